"""Where a text file's table starts, and how its fields are separated."""

import csv
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from bayesrate.errors import DataError
from bayesrate.files import header
from bayesrate.files.file import SAVE_AS_TABLE, File
from bayesrate.files.header import Finder, Row, count_filled
from bayesrate.files.text import r_tables, spacing
from bayesrate.files.text.spacing import Respacing

SPACE = " "
_SEPARATORS = (",", ";", "\t", "|")
DECLARATION = re.compile(r'"?sep=([^\w\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
"""A first line such as ``sep=;``, by which a file tells Excel its separator."""
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_LINE_BREAK = re.compile(r"\r\n|\r|\n")
DOS_END_OF_FILE = "\x1a"

_MARKUP = re.compile(r'\s*(?:<\?xml|<!doctype|<html|<table|\[?\s*\{\s*")', re.IGNORECASE)
_MARKUP_SAMPLE = 200

_OVERLONG_FIELD_KEPT = 100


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
    respacing: Respacing | None = None
    """For a table that is laid out with runs of spaces, what puts one between its fields."""

    @property
    def is_plain(self) -> bool:
        """Whether a reader of CSV can split the lines as they stand."""
        return self.respacing is None

    @property
    def width(self) -> int:
        return len(self.cells)

    @property
    def first_line(self) -> int:
        """The line after the header."""
        return self.header_end + 1

    def delimited(self, text: str, file: File) -> str:
        """The text as CSV with this separator, line for line."""
        if self.respacing is None:
            return r_tables.with_doubled_quotes(text, self.separator)
        respaced = self.respacing(text)
        if respaced is None:
            raise DataError(
                f"The columns of {file} are aligned with spaces in its first lines, but not further down. "
                f"{SAVE_AS_TABLE}"
            )
        return respaced


@dataclass(frozen=True, order=True, kw_only=True)
class _Merit:
    """How well a separator suits a file. Each field only breaks a tie in those before it."""

    wanted_names: int
    is_table: bool
    """True for several columns, with most rows as wide as the header."""
    regular_share: float
    width: int


@dataclass(frozen=True)
class _Trial:
    layout: TextLayout
    merit: _Merit
    is_sure: bool = True
    """False if the table lines up in columns, but was split by its words, whose count may fit by chance."""


def find_layout(text: str, file: File, wanted: Collection[str], find: Finder | None = None) -> TextLayout:
    """Pick the separator that shows the most wanted names, and then gives the most regular table.

    Spaces also stand between words, so they are taken for the separator only where no other will do.
    """
    refuse_markup(text, file)
    head = "".join(first_lines(text, header.rows_to_search(file)))
    separators = possible_separators(text, file)
    trials = [_try_separator(head, file, separator, wanted, find) for separator in separators]
    best = max(filter(None, trials), key=lambda trial: trial.merit, default=None)
    if best is None:
        raise header.no_header(str(file), file.header_row)
    is_settled = best.merit.is_table and (best.merit.wanted_names > 0 or not wanted)
    if len(separators) > 1 and not is_settled:
        spaced = _try_spaces(head, file, wanted, find)
        if spaced is not None and _spaces_do_better(spaced, best.merit):
            best = spaced
    if not best.is_sure:
        raise DataError(
            f"{file} is aligned with spaces, but its names or levels have spaces too, and it is unclear where "
            "each column ends. Put two spaces or more between the columns, or save the table as CSV."
        )
    header.check_width(str(file), best.layout.width)
    return best.layout


def _spaces_do_better(spaced: _Trial, other: _Merit) -> bool:
    merit = spaced.merit
    if merit.wanted_names > other.wanted_names:
        return merit.is_table or not spaced.is_sure
    is_only_table = merit.is_table and merit.regular_share == 1 and not other.is_table
    return other.wanted_names == 0 and is_only_table


def _try_separator(
    head: str, file: File, separator: str, wanted: Collection[str], find: Finder | None
) -> _Trial | None:
    if separator == SPACE:
        return _try_spaces(head, file, wanted, find)
    return _try(head, file, separator, wanted, find)


def _try_spaces(head: str, file: File, wanted: Collection[str], find: Finder | None) -> _Trial | None:
    """The way to read spaces that suits best, and of those that suit alike, the one least likely to do so by chance."""
    respacings = (spacing.by_place, spacing.at_wide_gaps, spacing.at_every_space)
    is_from_r = head.startswith('"')  # There, a second space follows an empty field.
    ways = [None, *respacings] if is_from_r or "  " not in head else [*respacings, None]
    trials = []
    for respacing in ways:
        respaced = head if respacing is None else respacing(head)
        trial = None if respaced is None else _try(respaced, file, SPACE, wanted, find)
        if trial is None or (respacing is None and not all(trial.layout.cells[1:])):
            continue
        is_exact = respacing is spacing.by_place or (respacing is None and is_from_r)
        is_sure = is_exact or not spacing.lines_up(head, trial.layout.header_line)
        trials.append(_Trial(replace(trial.layout, respacing=respacing), trial.merit, is_sure))

    def rank(trial: _Trial) -> tuple[int, bool, bool, float]:
        return trial.merit.wanted_names, trial.merit.is_table, trial.is_sure, trial.merit.regular_share

    return max(trials, key=rank, default=None)


def _try(
    head: str, file: File, separator: str, wanted: Collection[str], find: Finder | None
) -> _Trial | None:
    """None if the head has no header under this separator."""
    lines = first_lines(r_tables.with_doubled_quotes(head, separator), header.rows_to_search(file))
    rows = _head_rows(lines, separator)
    above_row_names = r_tables.header_above_row_names(rows, lines, separator)
    rows = r_tables.with_blank_heading(rows, above_row_names)
    header_row = header.find_header(rows, wanted, file.header_row, find)
    if header_row is None:
        return None
    layout = _layout(separator, header_row, rows)
    if layout.header_line == above_row_names:
        note = "The header has no name for the first column, which was taken for R's row names."
        layout = replace(layout, notes=[*layout.notes, note])
    return _Trial(layout, _merit(layout, rows, wanted))


def refuse_markup(text: str, file: File) -> None:
    if _MARKUP.match(text[:_MARKUP_SAMPLE]):
        raise DataError(f"{file} holds HTML, XML or JSON, and not a table of text. {SAVE_AS_TABLE}")


def possible_separators(text: str, file: File) -> Sequence[str]:
    if file.separator is not None:
        return [file.separator]
    declared = DECLARATION.match(text)
    if declared:
        return [declared[1]]
    return _SEPARATORS


def first_lines(text: str, count: int) -> list[str]:
    """Each with its line break. The rest of the text is not looked at."""
    return [line.group() for line in islice(_LINE.finditer(text), count)]


def _head_rows(lines: Sequence[str], separator: str) -> list[Row]:
    """The rows in which a header is looked for, less a first line that only declares the separator."""
    rows: list[Row] = []
    start = 0
    while start < len(lines):
        cells, line_count = _first_row(lines[start:], separator)
        rows.append((start + 1, cells))
        start += line_count
    return rows[1:] if lines and DECLARATION.match(lines[0]) else rows


def _first_row(lines: Sequence[str], separator: str) -> tuple[list[str], int]:
    """Its cells, and how many lines it takes. A quotation mark that is left open, as in a title, is text."""
    skips_spaces = separator != SPACE
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=skips_spaces)
    try:
        cells = next(reader)
        if reader.line_num > 1:
            next(csv.reader(lines, delimiter=separator, skipinitialspace=skips_spaces, strict=True))
    except csv.Error:  # Also for a wide line, which under the wrong separator is one over-long field.
        return [cell[:_OVERLONG_FIELD_KEPT] for cell in lines[0].rstrip("\r\n").split(separator)], 1
    return cells, reader.line_num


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
