"""CSV and TSV files: their dialect, and their cells."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayesrate.errors import DataError
from bayesrate.files import header
from bayesrate.files.encoding import decode
from bayesrate.files.file import FORMATS, File, read_bytes
from bayesrate.files.grid import Grid, on_lines, tidy, to_columns, trim
from bayesrate.files.header import Finder, Row, filled
from bayesrate.files.limits import HEADER_SEARCH_ROWS

_FOOT_CHARACTERS = 5000
_SEPARATORS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_DECLARATION = re.compile(r'"?sep=([^\w\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)


@dataclass(frozen=True)
class TextLayout:
    """Where a text file's table starts, and how its fields are separated."""

    separator: str
    header_line: int
    header_end: int
    """The last line of the header, which is not its first if a name holds a line break."""
    cells: list[str]
    above: list[Row]
    notes: list[str]


def read_text(file: File, wanted: Collection[str], find: Finder | None = None) -> Grid:
    """The table in a text file. Its header is found by the `wanted` names, or else by `find`."""
    text, _, notes = decode(read_bytes(file), str(file), file.encoding)
    layout = find_layout(text, file, wanted, find)
    return to_grid(text, file, replace(layout, notes=notes + layout.notes))


def _head_rows(text: str, file: File, separator: str) -> list[Row]:
    """The rows in which a header is looked for, less a first line that only declares the separator."""
    lines = [m.group() for m in islice(_LINE.finditer(text), HEADER_SEARCH_ROWS + (file.header_row or 0))]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    rows: list[Row] = []
    while reader.line_num < len(lines):
        line = reader.line_num + 1
        try:
            rows.append((line, next(reader)))
        except csv.Error:
            # Under the wrong separator a wide line is one over-long field.
            rows.append((line, [lines[line - 1][:100]]))
    return rows[1:] if _DECLARATION.match(text) else rows


def find_layout(text: str, file: File, wanted: Collection[str], find: Finder | None = None) -> TextLayout:
    """Pick the separator that shows the most wanted names, and then gives the most regular table."""
    if re.match(r'\s*(?:<\?xml|<!doctype|<html|<table|\[?\s*\{\s*")', text[:200], re.IGNORECASE):
        raise DataError(f"{file} holds HTML, XML or JSON, and not a table of text. {FORMATS}")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 10:
        raise DataError(f"{file} is not a text file, a workbook or a Parquet file. {FORMATS}")
    declared = _DECLARATION.match(text)
    options = []
    for separator in file.separator or (declared[1] if declared else _SEPARATORS):
        rows = _head_rows(text, file, separator)
        if top := (find and find(rows)) or header.find_header(rows, wanted, file.header_row):
            width = len(top[1])
            header.check_width(str(file), width)
            body = [len(cells) == width for line, cells in rows if line >= top[0] and filled(cells)]
            regular = sum(body) / len(body)
            score = (header.count_matches(top[1], wanted), width > 1 and regular > 0.5, regular, width)
            options.append((score, separator, top, rows))
    if not options:
        raise header.no_header(str(file), file.header_row)
    _, separator, (line, cells), rows = max(options, key=lambda option: option[0])
    breaks = sum(len(re.findall(r"\r\n|\r|\n", cell)) for cell in cells)
    above = [row for row in rows if row[0] < line]
    return TextLayout(separator, line, line + breaks, cells, above, header.title_notes(rows, line))


def to_grid(text: str, file: File, layout: TextLayout) -> Grid:
    """The rows below the header."""
    names = [header.tidy_name(cell) for cell in layout.cells]
    body = text[sum(len(m.group()) for m in islice(_LINE.finditer(text), layout.header_end)) :]
    body = body.rstrip("\r\n\x1a")
    first = layout.header_end + 1
    regular, rest = _split(body, layout)
    count = len(regular[0])
    records = _records(rest, first + count, str(file), layout)
    rows = [row for row in records if "".join(row[1]).strip()]
    if long := [line for line, cells in rows if len(cells) > len(names) and filled(cells[len(names) :])]:
        raise _ragged(file, layout, long, "more")
    columns = regular
    if rows:
        columns = [pa.concat_arrays(pair) for pair in zip(regular, to_columns(rows, len(names)), strict=True)]
    lines = np.append(np.arange(first, first + count), np.array([line for line, _ in rows], int))
    grid = trim(
        Grid(
            str(file), layout.header_line, names, columns, lines, layout.notes, layout.separator, layout.above
        )
    )
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    short = np.array([line for line, cells in rows if len(cells) < named], int)
    if len(short := short[np.isin(short, grid.lines)]):
        raise _ragged(file, layout, short.tolist(), "fewer")
    return grid


def _split(body: str, layout: TextLayout) -> tuple[list[pa.Array], str]:
    """The columns that Arrow can read, and the text left over: none, the last lines, or all of it."""
    if (columns := _read_regular(body, layout)) is not None:
        return columns, ""
    cut = body.rfind("\n", 0, max(len(body) - _FOOT_CHARACTERS, 0))
    if cut > 0 and (columns := _read_regular(body[:cut].removesuffix("\r"), layout)) is not None:
        return columns, body[cut + 1 :]
    return to_columns([], len(layout.cells)), body


def _read_regular(body: str, layout: TextLayout) -> list[pa.Array] | None:
    """The columns by Arrow's parser, or None unless every line is one whole row."""
    data = body.encode("utf-8", "replace")
    if b'"' in data and (f'{layout.separator} "'.encode() in data or data.count(b'"') % 2):
        return None
    keys = [str(i) for i in range(len(layout.cells))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=keys),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.large_string()),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    breaks = data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)
    if table.num_rows != breaks + 1:
        return None
    plain = body.isascii() and b"\0" not in data and b"'" not in data
    columns = [column.combine_chunks() for column in table.columns]
    if plain and not any(space in body for space in " \t\v\f" if space != layout.separator):
        return columns
    return [tidy(column, plain=plain) for column in columns]


def _records(body: str, first: int, name: str, layout: TextLayout) -> Iterator[Row]:
    """Rows one by one, for a file with ragged lines or with line breaks inside fields."""
    lines = [*io.StringIO(body + "\n", newline=""), "\n"]
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=layout.separator != " ")
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                _check_quotes(lines[start : reader.line_num], layout)
            yield first + start, cells
            start = reader.line_num
    except csv.Error:
        raise DataError(
            f'{name} has a quotation mark (") on line {first + start} that is not closed in its field, '
            "and would swallow the lines after it. Close or remove it."
        ) from None


def _check_quotes(lines: Sequence[str], layout: TextLayout) -> None:
    """Tell a field with a line break from a stray quotation mark that joins whole rows into one."""
    list(csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True))
    if all(line.count(layout.separator) >= len(layout.cells) - 1 > 0 for line in (lines[0], lines[-1])):
        raise csv.Error


def _ragged(file: File, layout: TextLayout, lines: list[int], amount: str) -> DataError:
    advice = (
        f"Put quotation marks round a number or text that holds {layout.separator!r}"
        if amount == "more"
        else "Complete or remove them, and check that the file was not cut short"
    )
    return DataError(
        f"{file} has {amount} fields on {on_lines(lines)} than the {len(layout.cells)} in its header on "
        f"line {layout.header_line}. {advice}. If the header is wrong, set header_row= or separator=."
    )
