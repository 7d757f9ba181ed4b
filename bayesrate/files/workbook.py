"""Excel workbooks: choosing the sheet, and reading its cells as they are shown."""

import datetime
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import numpy as np

from bayesrate.errors import BayesrateError, DataError, listing, suggestion
from bayesrate.files import header, limits
from bayesrate.files.file import FORMATS, File, local_path
from bayesrate.files.grid import Grid, to_columns, trim
from bayesrate.files.header import Finder, Row

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that was saved without its result."""

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_NO_RESULT = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*)><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, ValueError, TypeError, SyntaxError)


def read_workbook(file: File, wanted: Collection[str], find: Finder | None = None) -> Grid:
    """The table on one sheet. Its header is found by the `wanted` names, or else by `find`."""
    with _opened(file) as book:
        sheet, notes = _choose_sheet(book, file, wanted)
        name = f"{file} (sheet {sheet.title!r})"
        head = _head(sheet, file)
        top = (find and find(head)) or header.find_header(head, wanted, file.header_row)
        if top is None:
            raise header.no_header(name, file.header_row)
        rows, values = [], []
        merged: dict[int, list[int]] = {}
        for line, cells in enumerate(sheet.iter_rows(min_row=top[0] + 1), top[0] + 1):
            texts = _texts(cells)
            if texts:
                rows.append((line, texts))
                values.append([c.value if type(c.value) in (int, float) else math.nan for c in cells])
        width = max(len(cells) for _, cells in [top, *rows])
        _check_area(name, len(rows), width)
        notes += header.title_notes(head, top[0]) + _fill_gaps(sheet, rows, width, merged)
    stored = {
        i: np.array([row[i] if i < len(row) else math.nan for row in values], float) for i in range(width)
    }
    names = [header.tidy_name(cell) for cell in top[1]] + [""] * (width - len(top[1]))
    lines = np.array([line for line, _ in rows], int)
    columns, above = to_columns(rows, width), head[: top[0] - 1]
    return trim(Grid(name, top[0], names, columns, lines, notes, None, above, stored, merged))


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    import openpyxl

    try:
        with local_path(file).open("rb") as stream, warnings.catch_warnings():
            # openpyxl warns of the features that it would lose on saving, and nothing is saved here.
            warnings.filterwarnings("ignore", module="openpyxl")
            parts = zipfile.ZipFile(stream).infolist()
            if not any(re.search(r"workbook\d*\.xml$", part.filename) for part in parts):
                raise DataError(f"{file} is a zip, .ods or .xlsb file, and not an .xlsx workbook. {FORMATS}")
            if (size := sum(part.file_size for part in parts)) > limits.MAX_WORKBOOK_BYTES:
                raise DataError(
                    f"{file} unpacks to {size / 1e6:,.0f} MB, and the limit is "
                    f"{limits.MAX_WORKBOOK_BYTES / 1e6:,.0f} MB. Save the sheet as CSV or Parquet."
                )
            with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
                yield book
    except BayesrateError:
        raise
    except _DAMAGE as error:
        raise DataError(f"{file} is a damaged workbook ({error}). Open it and save it again.") from error


def _choose_sheet(book: Any, file: File, wanted: Collection[str]) -> tuple[Any, list[str]]:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if file.sheet is not None:
        folded = {title.strip().casefold(): sheet for title, sheet in sheets.items()}
        if (sheet := sheets.get(file.sheet, folded.get(file.sheet.strip().casefold()))) is None:
            raise DataError(f"{file} has no sheet {file.sheet!r}. {suggestion(file.sheet, sheets)}")
        return sheet, []
    scores = {}
    for title, sheet in sheets.items():
        if sheet.sheet_state == "visible":
            top = header.find_header(_head(sheet, file), wanted, file.header_row)
            scores[title] = header.count_matches(top[1], wanted) if top else -1
    most = max(scores.values())
    best = [title for title, score in scores.items() if score == most]
    if len(best) > 1 and most >= 0:
        raise DataError(
            f"{file} has several sheets that could hold the table: {listing(best, 12, quote=True)}. "
            f'Choose one, as in sheet="{best[0]}".'
        )
    several = sum(score >= 0 for score in scores.values()) > 1
    return sheets[best[0]], [f"Read the sheet {best[0]!r}, whose columns match best."] if several else []


def _head(sheet: Any, file: File) -> list[Row]:
    # Some programs record a sheet's size wrongly, and the rows beyond it would be lost.
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(), limits.HEADER_SEARCH_ROWS + (file.header_row or 0))
    return [(line, _texts(cells)) for line, cells in enumerate(rows, 1)]


def _texts(cells: Any) -> list[str]:
    texts = ["" if cell.value is None else _shown(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, str):
        return value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if type(value) in (int, float):
        if not float(value).is_integer():
            return f"{value:.15g}"
        # A code such as 01067 is often the number 1067 under the format 00000.
        pattern = cell.number_format
        return str(int(value)).zfill(0 if pattern.strip("0") else len(pattern))
    return str(value)


def _check_area(name: str, rows: int, columns: int) -> None:
    """A far-flung cell makes a small workbook a huge table. A cell takes at least 20 bytes of XML."""
    if rows * columns > limits.MAX_WORKBOOK_BYTES / 20:
        raise DataError(
            f"{name} spans {rows:,} rows of {columns:,} columns, and the limit is "
            f"{limits.MAX_WORKBOOK_BYTES // 20:,} cells. Clear the stray cells beside the table."
        )


def _fill_gaps(sheet: Any, rows: list[Row], width: int, merged: dict[int, list[int]]) -> list[str]:
    """Fill the cells that read as blank but are not: merged labels, and formulas with no saved result.

    openpyxl's streaming reader reports neither, so they are looked up in the sheet's XML.
    """
    from openpyxl.utils import column_index_from_string

    if all(len(cells) == width and all(cells) for _, cells in rows):
        return []
    with sheet._get_source() as stream:
        xml = stream.read()
    by_line = dict(rows)
    for cells in by_line.values():
        cells.extend([""] * (width - len(cells)))
    for letters, line, attributes in _NO_RESULT.findall(xml):
        i = column_index_from_string(letters.decode()) - 1
        if int(line) in by_line and i < width and b't="str"' not in attributes:
            by_line[int(line)][i] = UNCALCULATED
    for letters, first, last in _MERGED.findall(xml):
        i = column_index_from_string(letters.decode()) - 1
        if int(first) in by_line and i < width:
            for below in range(int(first) + 1, min(int(last), rows[-1][0]) + 1):
                if below in by_line:
                    by_line[below][i] = by_line[int(first)][i]
                    merged.setdefault(i, []).append(below)
    return ["A label in cells merged over several rows was given to each of those rows."] if merged else []
