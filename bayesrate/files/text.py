"""CSV and TSV files: their layout, and their cells."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayesrate.errors import DataError
from bayesrate.files import header
from bayesrate.files.encoding import decode
from bayesrate.files.file import SAVE_AS_TABLE, File, read_bytes
from bayesrate.files.grid import Grid, on_lines, tidy, to_columns, trim
from bayesrate.files.header import Finder, Row, count_filled

_SEPARATORS = (",", ";", "\t", "|")
_DECLARATION = re.compile(r'"?sep=([^\w\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
"""A first line such as ``sep=;``, by which a file tells Excel its separator."""
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_LINE_BREAK = re.compile(r"\r\n|\r|\n")
_DOS_END_OF_FILE = "\x1a"

_MARKUP = re.compile(r'\s*(?:<\?xml|<!doctype|<html|<table|\[?\s*\{\s*")', re.IGNORECASE)
_MARKUP_SAMPLE = 200
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_CONTROL_SAMPLE = 2000
_MOST_CONTROLS = 10
"""A file with more control characters in its first `_CONTROL_SAMPLE` is taken to be binary."""

_OVERLONG_FIELD_KEPT = 100
_FOOT_CHARACTERS = 5000
"""The end of a file, where footnotes make lines ragged. The rest may still be regular enough for Arrow."""


@dataclass(frozen=True, kw_only=True)
class TextLayout:
    """Where a text file's table starts, and how its fields are separated."""

    separator: str
    header_line: int
    header_end: int
    """The last line of the header, which is not its first if a name holds a line break."""
    cells: list[str]
    """The header, as it is written."""
    above: list[Row]
    notes: list[str]

    @property
    def width(self) -> int:
        return len(self.cells)

    @property
    def first_line(self) -> int:
        """The line after the header."""
        return self.header_end + 1


def read_text(file: File, wanted: Collection[str], find: Finder | None = None) -> Grid:
    """The table in a text file. Its header is found by `find`, or else by the `wanted` names."""
    decoded = decode(read_bytes(file), str(file), file.encoding)
    layout = find_layout(decoded.text, file, wanted, find)
    return to_grid(decoded.text, file, replace(layout, notes=decoded.notes + layout.notes))


def split_every_way(text: str, file: File, *, as_written: bool) -> dict[str, list[Row]]:
    """All the rows of a text with no one header, under each separator that it may have.

    Rows are numbered as a spreadsheet shows them. Spaces after a separator are kept only if `as_written`.
    """
    _refuse_other_formats(text, file)
    lines = [*io.StringIO(text.rstrip("\r\n" + _DOS_END_OF_FILE) + "\n", newline=""), "\n"]
    if _DECLARATION.match(text):
        lines[0] = "\n"
    splits = {}
    failures = []
    for separator in _possible_separators(text, file):
        try:
            splits[separator] = _free_rows(lines, file, separator, as_written=as_written)
        except DataError as error:
            failures.append((text.count(separator), error))
    most_used = max((text.count(separator) for separator in splits), default=-1)
    for count, failure in failures:
        if count > most_used:
            raise failure
    return splits


def _free_rows(lines: Sequence[str], file: File, separator: str, *, as_written: bool) -> list[Row]:
    skips_spaces = separator != " " and not as_written
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=skips_spaces)
    rows: list[Row] = []
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:  # Only a field that is properly quoted may hold a line break.
                spanned = lines[start : reader.line_num]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=skips_spaces, strict=True))
            rows.append((len(rows) + 1, cells))
            start = reader.line_num
    except csv.Error:
        raise _unclosed_quote(file, start + 1) from None
    return rows


@dataclass(frozen=True, order=True, kw_only=True)
class _Merit:
    """How well a separator suits a file. Each field only breaks a tie in those before it."""

    wanted_names: int
    is_table: bool
    """True for several columns, with most rows as wide as the header."""
    regular_share: float
    width: int


def find_layout(text: str, file: File, wanted: Collection[str], find: Finder | None = None) -> TextLayout:
    """Pick the separator that shows the most wanted names, and then gives the most regular table."""
    _refuse_other_formats(text, file)
    layouts = {}
    merits = {}
    for separator in _possible_separators(text, file):
        rows = _head_rows(text, file, separator)
        header_row = header.find_header(rows, wanted, file.header_row, find)
        if header_row is None:
            continue
        layout = _layout(separator, header_row, rows)
        header.check_width(str(file), layout.width)
        layouts[separator] = layout
        merits[separator] = _merit(layout, rows, wanted)
    if not layouts:
        raise header.no_header(str(file), file.header_row)
    return max(layouts.values(), key=lambda layout: merits[layout.separator])


def _refuse_other_formats(text: str, file: File) -> None:
    if _MARKUP.match(text[:_MARKUP_SAMPLE]):
        raise DataError(f"{file} holds HTML, XML or JSON, and not a table of text. {SAVE_AS_TABLE}")
    if len(_CONTROL.findall(text[:_CONTROL_SAMPLE])) > _MOST_CONTROLS:
        raise DataError(f"{file} is not a text file, a workbook or a Parquet file. {SAVE_AS_TABLE}")


def _possible_separators(text: str, file: File) -> Sequence[str]:
    if file.separator is not None:
        return [file.separator]
    declared = _DECLARATION.match(text)
    if declared:
        return [declared[1]]
    return _SEPARATORS


def _first_lines(text: str, count: int) -> list[str]:
    """Each with its line break. The rest of the text is not looked at."""
    return [line.group() for line in islice(_LINE.finditer(text), count)]


def _head_rows(text: str, file: File, separator: str) -> list[Row]:
    """The rows in which a header is looked for, less a first line that only declares the separator."""
    lines = _first_lines(text, header.rows_to_search(file))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    rows: list[Row] = []
    while reader.line_num < len(lines):
        line = reader.line_num + 1
        try:
            cells = next(reader)
        except csv.Error:
            # Under the wrong separator a wide line is one over-long field.
            cells = [lines[line - 1][:_OVERLONG_FIELD_KEPT]]
        rows.append((line, cells))
    return rows[1:] if _DECLARATION.match(text) else rows


def _layout(separator: str, header_row: Row, rows: Sequence[Row]) -> TextLayout:
    header_line, header_cells = header_row
    breaks_in_names = sum(len(_LINE_BREAK.findall(cell)) for cell in header_cells)
    return TextLayout(
        separator=separator,
        header_line=header_line,
        header_end=header_line + breaks_in_names,
        cells=header_cells,
        above=[(line, cells) for line, cells in rows if line < header_line],
        notes=header.title_notes(rows, header_line),
    )


def _merit(layout: TextLayout, rows: Sequence[Row], wanted: Collection[str]) -> _Merit:
    widths = [len(cells) for line, cells in rows if line >= layout.header_line and count_filled(cells)]
    regular_share = widths.count(layout.width) / len(widths)
    return _Merit(
        wanted_names=header.count_matches(layout.cells, wanted),
        is_table=layout.width > 1 and regular_share > 0.5,
        regular_share=regular_share,
        width=layout.width,
    )


def to_grid(text: str, file: File, layout: TextLayout) -> Grid:
    """The rows below the header. Arrow reads the regular lines, and Python's `csv` any that are left."""
    body_start = sum(len(line) for line in _first_lines(text, layout.header_end))
    body = text[body_start:].rstrip("\r\n" + _DOS_END_OF_FILE)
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
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=layout.separator != " ")
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                _check_quotes(lines[start : reader.line_num], layout)
            yield first_line + start, cells
            start = reader.line_num
    except csv.Error:
        raise _unclosed_quote(file, first_line + start) from None


def _unclosed_quote(file: File, line: int) -> DataError:
    return DataError(
        f'{file} has a quotation mark (") on line {line} that is not closed in its field, '
        "and would swallow the lines after it. Close or remove it."
    )


def _check_quotes(lines: Sequence[str], layout: TextLayout) -> None:
    """Tell a field with a line break from a stray quotation mark that joins whole rows into one.

    `lines` were read as one row. Raises `csv.Error` if they should not have been.
    """
    strict_reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True)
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
