"""Excel workbooks: choosing the sheet, and reading its cells as they are shown."""

import datetime
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import IO, Any

import numpy as np

from bayesrate.errors import BayesrateError, DataError, listing
from bayesrate.files import choice, header, limits
from bayesrate.files.file import SAVE_AS_TABLE, File, local_path
from bayesrate.files.grid import Grid, to_columns, trim
from bayesrate.files.header import Finder, Row

# openpyxl declares no types, and is imported only to read a workbook.
type _Book = Any
type _Sheet = Any
type _Cell = Any

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that was saved without its result."""

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
"""In a sheet's XML, merged cells: their first column, and their first and last rows."""
_NO_RESULT = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*)><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
"""In a sheet's XML, a formula with no value: its column, its row and its other attributes."""
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, ValueError, TypeError, SyntaxError, AttributeError, OverflowError),
)
"""What the reading of a damaged workbook can raise."""
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
"""How a workbook holds a character that XML cannot, such as a carriage return."""
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "an .xlsb workbook",
    "content.xml": "an OpenDocument file, such as .ods",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "a file of Apple's Numbers or Pages",
}
"""Other kinds of zip file, by a part that each has."""
_LEAST_CELL_BYTES = 20
"""The XML that a cell takes, at least."""


def read_workbook(file: File, wanted: Collection[str], find: Finder | None = None) -> Grid:
    """The table on one sheet. Its header is found by `find`, or else by the `wanted` names."""
    with opened(file) as book:
        sheet, notes = _choose_sheet(book, file, wanted)
        name = f"{file} (sheet {sheet.title!r})"
        head = _head_rows(sheet, file)
        header_row = header.find_header(head, wanted, file.header_row, find)
        if header_row is None:
            raise header.no_header(name, file.header_row)
        header_line, header_cells = header_row
        rows, numbers = _read_body(sheet, header_line + 1)
        width = max(len(cells) for _, cells in [header_row, *rows])
        _check_area(name, len(rows), width)
        merged = _fill_gaps(sheet, rows, width)
    notes += header.title_notes(head, header_line)
    if merged:
        notes.append("A label in cells merged over several rows was given to each of those rows.")
    unnamed = [""] * (width - len(header_cells))
    grid = Grid(
        name=name,
        header_line=header_line,
        names=[header.tidy_name(cell) for cell in header_cells] + unnamed,
        columns=to_columns(rows, width),
        lines=np.array([line for line, _ in rows], int),
        notes=notes,
        above=head[: header_line - 1],
        stored={i: _number_column(numbers, i) for i in range(width)},
        merged=merged,
    )
    return trim(grid)


def read_every_sheet(file: File) -> tuple[dict[str, tuple[list[Row], list[list[float]]]], list[str]]:
    """The rows of the sheet that `file` names, or else of each visible one, and the names of the hidden sheets.

    Rows come as text, and as the numbers stored in them. Merged cells have their value in the first alone.
    """
    contents = {}
    with opened(file) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if file.sheet is None:
            chosen = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
            hidden = [title for title, sheet in sheets.items() if sheet not in chosen]
        else:
            chosen = [sheets[choice.named(sheets, file, file.sheet, "sheet")]]
            hidden = []
        for sheet in chosen:
            sheet.reset_dimensions()
            rows, numbers = _read_body(sheet, 1)
            with sheet._get_source() as stream:
                xml = stream.read()
            formula_ends = [_position(letters) + 1 for letters, _, _ in _NO_RESULT.findall(xml)]
            width = max([0, *formula_ends, *(len(cells) for _, cells in rows)])
            _check_area(f"{file} (sheet {sheet.title!r})", len(rows), width)
            for _, cells in rows:
                cells.extend([""] * (width - len(cells)))
            _mark_uncalculated(xml, dict(rows), width)
            contents[sheet.title] = rows, numbers
    return contents, hidden


@contextmanager
def opened(file: File) -> Iterator[_Book]:
    """Sheets are parsed as they are read, so damage that shows inside the block is explained too."""
    try:
        with local_path(file).open("rb") as stream, warnings.catch_warnings():
            # openpyxl warns of the features that it would lose on saving, and nothing is saved here.
            warnings.filterwarnings("ignore", module="openpyxl")
            _check_archive(file, zipfile.ZipFile(stream).infolist())
            with closing(_load(stream)) as book:
                yield book
    except BayesrateError:
        raise
    except _DAMAGE as error:
        raise DataError(f"{file} is a damaged workbook ({error}). Open it and save it again.") from error


def _load(stream: IO[bytes]) -> _Book:
    """As `openpyxl.load_workbook`, which strips the guard from text such as "_x0041_" and so makes it an escape."""
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
    from openpyxl.xml.functions import iterparse

    class Reader(ExcelReader):
        def read_strings(self) -> None:
            part = self.package.find(SHARED_STRINGS)
            if part is None:
                return
            with self.archive.open(part.PartName.removeprefix("/")) as xml:
                for _, node in iterparse(xml):
                    if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                        self.shared_strings.append(Text.from_tree(node).content)
                        node.clear()

    reader = Reader(stream, read_only=True, data_only=True, keep_links=False)
    reader.read()
    return reader.wb


def _check_archive(file: File, parts: Sequence[zipfile.ZipInfo]) -> None:
    names = [part.filename for part in parts]
    if not any(re.search(r"workbook\d*\.xml$", name) for name in names):
        for name, description in _OTHER_ARCHIVES.items():
            if name in names:
                raise DataError(f"{file} is {description}, and not an .xlsx workbook. {SAVE_AS_TABLE}")
        raise DataError(f"{file} is a zip archive of {listing(names, quote=True)}. Unpack it first.")
    size = sum(part.file_size for part in parts)
    if size > limits.MAX_WORKBOOK_BYTES:
        raise DataError(
            f"{file} unpacks to {size / 1e6:,.0f} MB, and the limit is "
            f"{limits.MAX_WORKBOOK_BYTES / 1e6:,.0f} MB. Save the sheet as CSV or Parquet."
        )


def _choose_sheet(book: _Book, file: File, wanted: Collection[str]) -> tuple[_Sheet, list[str]]:
    """The sheet that `file` names, or else the visible one with most wanted names, and a note on the choice."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if file.sheet is not None:
        return sheets[choice.named(sheets, file, file.sheet, "sheet")], []
    matches = {
        title: _count_wanted(sheet, file, wanted)
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    with_header = {title: count for title, count in matches.items() if count is not None}
    if not with_header:
        raise header.no_header(str(file), file.header_row)
    title, notes = choice.best(with_header, file, "sheet")
    return sheets[title], notes


def _count_wanted(sheet: _Sheet, file: File, wanted: Collection[str]) -> int | None:
    """None for a sheet with no header."""
    header_row = header.find_header(_head_rows(sheet, file), wanted, file.header_row)
    if header_row is None:
        return None
    _, cells = header_row
    return header.count_matches(cells, wanted)


def _head_rows(sheet: _Sheet, file: File) -> list[Row]:
    # Some programs record a sheet's size wrongly, and the rows beyond it would be lost.
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(), header.rows_to_search(file))
    return [(line, _texts(cells)) for line, cells in enumerate(rows, 1)]


def _read_body(sheet: _Sheet, first_line: int) -> tuple[list[Row], list[list[float]]]:
    """The rows that are not empty: as text, and as the numbers stored in them, with NaN for other cells."""
    rows = []
    numbers = []
    for line, cells in enumerate(sheet.iter_rows(min_row=first_line), first_line):
        texts = _texts(cells)
        if texts:
            rows.append((line, texts))
            numbers.append([cell.value if type(cell.value) in (int, float) else math.nan for cell in cells])
    return rows, numbers


def _number_column(rows: Sequence[Sequence[float]], position: int) -> np.ndarray:
    return np.array([row[position] if position < len(row) else math.nan for row in rows], float)


def _texts(cells: Iterable[_Cell]) -> list[str]:
    """A row as text, without the blanks at its end."""
    texts = ["" if cell.value is None else _shown(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _shown(cell: _Cell) -> str:
    value = cell.value
    if isinstance(value, str):
        return _unescaped(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if type(value) not in (int, float):  # Not `isinstance`, for which True is a number.
        return str(value)
    if not float(value).is_integer():
        return f"{value:.15g}"  # Excel shows 15 digits at most.
    digits = str(int(value))
    number_format = cell.number_format
    if number_format.strip("0"):
        return digits
    # A code such as 01067 is often the number 1067 under the format 00000.
    return digits.zfill(len(number_format))


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    # Joins a character's two halves.
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _check_area(name: str, rows: int, columns: int) -> None:
    """A far-flung cell makes a small workbook a huge table."""
    most_cells = limits.MAX_WORKBOOK_BYTES // _LEAST_CELL_BYTES
    if rows * columns > most_cells:
        raise DataError(
            f"{name} spans {rows:,} rows of {columns:,} columns, and the limit is "
            f"{most_cells:,} cells. Clear the stray cells beside the table."
        )


def _fill_gaps(sheet: _Sheet, rows: Sequence[Row], width: int) -> dict[int, list[int]]:
    """Fill in place the cells that read as blank but are not: merged labels, and formulas with no saved result.

    openpyxl's streaming reader reports neither, so they are looked up in the sheet's XML.
    Returns what `Grid.merged` holds.
    """
    if all(len(cells) == width and all(cells) for _, cells in rows):
        return {}
    with sheet._get_source() as stream:
        xml = stream.read()
    cells_by_line = dict(rows)
    for cells in cells_by_line.values():
        cells.extend([""] * (width - len(cells)))
    _mark_uncalculated(xml, cells_by_line, width)
    return _repeat_merged(xml, cells_by_line, width)


def _mark_uncalculated(xml: bytes, cells_by_line: Mapping[int, list[str]], width: int) -> None:
    for letters, digits, attributes in _NO_RESULT.findall(xml):
        position = _position(letters)
        line = int(digits)
        result_is_empty_text = b't="str"' in attributes
        if line in cells_by_line and position < width and not result_is_empty_text:
            cells_by_line[line][position] = UNCALCULATED


def _repeat_merged(xml: bytes, cells_by_line: Mapping[int, list[str]], width: int) -> dict[int, list[int]]:
    merged: dict[int, list[int]] = {}
    table_end = max(cells_by_line)
    for letters, first, last in _MERGED.findall(xml):
        position = _position(letters)
        first_line = int(first)
        last_line = min(int(last), table_end)
        if first_line not in cells_by_line or position >= width:
            continue
        for line in range(first_line + 1, last_line + 1):
            if line in cells_by_line:
                cells_by_line[line][position] = cells_by_line[first_line][position]
                merged.setdefault(position, []).append(line)
    return merged


def _position(letters: bytes) -> int:
    """0 for column A."""
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters.decode()) - 1
