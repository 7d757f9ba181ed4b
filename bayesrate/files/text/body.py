"""The cells below a text file's header."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayesrate.errors import DataError
from bayesrate.files import header
from bayesrate.files.file import File
from bayesrate.files.grid import Grid, on_lines, tidy, to_columns, trim
from bayesrate.files.header import Row, count_filled
from bayesrate.files.text.layout import DOS_END_OF_FILE, SPACE, TextLayout, first_lines

_FOOT_CHARACTERS = 5000
"""The end of a file, where footnotes make lines ragged. The rest may still be regular enough for Arrow."""


def to_grid(text: str, file: File, layout: TextLayout) -> Grid:
    """The rows below the header. Arrow reads the regular lines, and Python's `csv` any that are left."""
    text = layout.delimited(text, file)
    body_start = sum(len(line) for line in first_lines(text, layout.header_end))
    body = text[body_start:].rstrip("\r\n" + DOS_END_OF_FILE)
    columns, rest = _split_off_regular(body, layout)
    rest_line = layout.first_line + len(columns[0])
    lines = np.arange(layout.first_line, rest_line)

    rows = [row for row in _rows_one_by_one(rest, rest_line, file, layout) if "".join(row[1]).strip()]
    if rows:
        _refuse_long_rows(rows, file, layout)
        pairs = zip(columns, to_columns(rows, layout.width), strict=True)
        columns = [pa.concat_arrays(pair) for pair in pairs]
        lines = np.append(lines, [line for line, _ in rows])

    grid = Grid(
        name=str(file),
        header_line=layout.header_line,
        names=[header.tidy_name(cell) for cell in layout.cells],
        columns=columns,
        lines=lines,
        notes=layout.notes,
        above=layout.above,
        separator=layout.separator,
    )
    grid = trim(grid)
    _refuse_short_rows(rows, grid, file, layout)
    return grid


def _split_off_regular(body: str, layout: TextLayout) -> tuple[list[pa.Array], str]:
    """The columns that Arrow can read, and the text left over: none, the last lines, or all of it."""
    columns = _read_regular(body, layout)
    if columns is not None:
        return columns, ""
    foot_start = body.rfind("\n", 0, max(len(body) - _FOOT_CHARACTERS, 0))
    if foot_start > 0:
        columns = _read_regular(body[:foot_start].removesuffix("\r"), layout)
        if columns is not None:
            return columns, body[foot_start + 1 :]
    return to_columns([], layout.width), body


def _read_regular(body: str, layout: TextLayout) -> list[pa.Array] | None:
    """The columns by Arrow's parser, or None unless every line is one whole row."""
    data = body.encode("utf-8", "replace")
    if _has_awkward_quotes(data, layout.separator):
        return None
    table = _parse_with_arrow(data, layout)
    if table is None or table.num_rows != _count_lines(data):
        return None
    columns = [column.combine_chunks() for column in table.columns]
    is_plain = body.isascii() and b"\0" not in data and b"'" not in data
    if is_plain and not _has_spaces(body, layout.separator):
        return columns
    return [tidy(column, plain=is_plain) for column in columns]


def _has_awkward_quotes(data: bytes, separator: str) -> bool:
    """Whether a quotation mark opens after a space, where Arrow takes it for text, or is never closed."""
    if b'"' not in data:
        return False
    return f'{separator} "'.encode() in data or data.count(b'"') % 2 == 1


def _parse_with_arrow(data: bytes, layout: TextLayout) -> pa.Table | None:
    names = [str(i) for i in range(layout.width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _count_lines(data: bytes) -> int:
    breaks = data.count(b"\n")
    if b"\r" in data:
        breaks += data.count(b"\r") - data.count(b"\r\n")
    return breaks + 1


def _has_spaces(body: str, separator: str) -> bool:
    return any(space in body for space in " \t\v\f" if space != separator)


def _rows_one_by_one(body: str, first_line: int, file: File, layout: TextLayout) -> Iterator[Row]:
    """For a file with ragged lines or with line breaks inside fields."""
    # With a line to spare, a quotation mark left open on the last line spans lines like any other.
    lines = [*io.StringIO(body + "\n", newline=""), "\n"]
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=layout.separator != SPACE)
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                _check_quotes(lines[start : reader.line_num], layout)
            yield first_line + start, cells
            start = reader.line_num
    except csv.Error:
        raise unclosed_quote(file, first_line + start) from None


def unclosed_quote(file: File, line: int) -> DataError:
    return DataError(
        f'{file} has a quotation mark (") on line {line} that is not closed in its field, '
        "and would swallow the lines after it. Close or remove it."
    )


def _check_quotes(lines: Sequence[str], layout: TextLayout) -> None:
    """Tell a field with a line break from a stray quotation mark that joins whole rows into one.

    `lines` were read as one row. Raises `csv.Error` if they should not have been.
    """
    strict_reader = csv.reader(
        lines, delimiter=layout.separator, skipinitialspace=layout.separator != SPACE, strict=True
    )
    list(strict_reader)
    separators_in_row = layout.width - 1
    ends_are_rows = all(line.count(layout.separator) >= separators_in_row for line in (lines[0], lines[-1]))
    if separators_in_row > 0 and ends_are_rows:
        raise csv.Error


def _refuse_long_rows(rows: Sequence[Row], file: File, layout: TextLayout) -> None:
    """Blank fields beyond the header do no harm."""
    width = layout.width
    long_lines = [line for line, cells in rows if len(cells) > width and count_filled(cells[width:])]
    if long_lines:
        advice = f"Put quotation marks round a number or text that holds {layout.separator!r}"
        if all(len(cells) == width + 1 for _, cells in rows):
            advice += ". If the first field holds R's row names, put a name for it at the start of the header"
        raise _ragged(file, layout, long_lines, "more", advice)


def _refuse_short_rows(rows: Sequence[Row], grid: Grid, file: File, layout: TextLayout) -> None:
    """A row must reach the last column that has a name, unless `grid` left it out as a footnote."""
    named_width = max((i + 1 for i, name in enumerate(grid.names) if name), default=0)
    short_lines = np.array([line for line, cells in rows if len(cells) < named_width], int)
    short_lines = short_lines[np.isin(short_lines, grid.lines)]
    if len(short_lines):
        advice = "Complete or remove them, and check that the file was not cut short"
        raise _ragged(file, layout, short_lines.tolist(), "fewer", advice)


def _ragged(
    file: File, layout: TextLayout, lines: list[int], amount: Literal["more", "fewer"], advice: str
) -> DataError:
    return DataError(
        f"{file} has {amount} fields on {on_lines(lines)} than the {layout.width} in its header on "
        f"line {layout.header_line}. {advice}. If the header is wrong, set header_row= or separator=."
    )
