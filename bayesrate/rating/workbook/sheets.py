"""A workbook whose sheets look alike, and in which users' text is never a formula, a number or a link.

Rows and columns count from 0 here, as in XlsxWriter.
"""

import math
import os
import re
import string
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesrate.errors import SpecError
from bayesrate.files.writing import new_workbook

if TYPE_CHECKING:  # XlsxWriter is imported only to write a workbook.
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

type Sheet = Worksheet
type Look = dict[str, Any]
"""The properties of a format, as XlsxWriter takes them."""
type Ranges = dict[str, str]
"""For the key of each field of a table, its cells as a formula names them."""

# Number formats.
TEXT = "@"
GENERAL = "General"
RATIO = "0.000"
FOUR_PLACES = "0.0000"

TITLE: Look = {"bold": True, "font_size": 15, "font_color": "#1c2733"}
NOTE: Look = {"font_color": "#5d6b7a"}
HEAD: Look = {
    "bold": True,
    "font_color": "white",
    "bg_color": "#1f5fa8",
    "text_wrap": True,
    "valign": "vcenter",
}
RULED: Look = {"bottom": 1, "bottom_color": "#e3e8ee"}

TOP_ROW = 3
"""Where a sheet's content starts: below its title, its note and an empty row."""

_MOST_ROWS = 1_048_576
"""Excel's limit."""
_LONGEST_NAME = 27
"""Excel allows a sheet's name 31 characters. This leaves room for a space and three digits."""
_HIDDEN_ON_SCREEN_AND_PAPER = 2

# Heights, in points.
_TITLE_HEIGHT = 24
_HEADING_HEIGHT = 32
_LINE_HEIGHT = 15
_PARAGRAPH_GAP = 4
_TALLEST_ROW = 400
"""Just under Excel's limit."""

# Widths, in characters.
_NUMBER_WIDTH = 11
_HEADING_WRAPS_AT = 16
_NARROWEST_CONTENT = 8
_COLUMN_MARGINS = 4
_WIDEST_COLUMN = 60


@dataclass(frozen=True)
class Field:
    """A column of a table."""

    key: str
    """Its name in the table's `Ranges`."""
    heading: str
    values: ArrayLike
    number_format: str = TEXT
    bold: bool = False


def column_letters(column: int) -> str:
    """``A`` for the first column, and ``AA`` for the 27th."""
    rounds, letter = divmod(column, len(string.ascii_uppercase))
    return (column_letters(rounds - 1) if rounds else "") + string.ascii_uppercase[letter]


def cell_name(row: int, column: int) -> str:
    """As a formula names it: ``$B$5``."""
    return f"${column_letters(column)}${row + 1}"


def on_sheet(sheet: Sheet, cells: str) -> str:
    """As a formula on another sheet names them."""
    return f"'{sheet.name}'!{cells}"


def keep_headings_in_view(sheet: Sheet) -> None:
    """On the screen, and on every printed page."""
    sheet.freeze_panes(TOP_ROW + 1, 0)
    sheet.repeat_rows(TOP_ROW)


class Book:
    """Makes the sheets of a workbook, and writes on them."""

    def __init__(self, workbook: "Workbook") -> None:
        self._workbook = workbook
        self._formats: dict[str, Format] = {}
        self._taken_names = {"history"}  # Excel keeps this name for itself.

    def look(self, **properties: Any) -> "Format":
        """The workbook's one format with these properties."""
        key = repr(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self._workbook.add_format(properties)
        return self._formats[key]

    def sheet(self, title: str, note: str = "", *, reserved: Sequence[str] = ()) -> Sheet:
        """A new sheet under its title, named as near to it as Excel allows, but by none of the `reserved` names."""
        name = self._unused_name(title, reserved)
        self._taken_names.add(name.casefold())
        sheet = self._workbook.add_worksheet(name)
        sheet.hide_gridlines(_HIDDEN_ON_SCREEN_AND_PAPER)
        sheet.fit_to_pages(1, 0)  # One page wide, and as long as it takes.
        sheet.set_row(0, _TITLE_HEIGHT)
        self.put(sheet, 0, 0, title, **TITLE)
        self.put(sheet, 1, 0, note, **NOTE)
        return sheet

    def _unused_name(self, title: str, reserved: Sequence[str]) -> str:
        """Excel takes names that differ only in case to be the same."""
        taken = self._taken_names | {name.casefold() for name in reserved}
        plain_title = re.sub(r"[^\w -]+", " ", title.replace(":", " x "))
        stem = plain_title[:_LONGEST_NAME].strip()
        if not stem:
            stem = "Term"
        name = stem
        copies = 1
        while name.casefold() in taken:
            copies += 1
            name = f"{stem} {copies}"
        return name

    def put(self, sheet: Sheet, row: int, column: int, value: str | float, **properties: Any) -> None:
        _write(sheet, row, column, value, self.look(**properties))

    def formula(
        self, sheet: Sheet, row: int, column: int, formula: str, value: str | float, **properties: Any
    ) -> None:
        """`value` is its result, which viewers that do not calculate show."""
        sheet.write_formula(row, column, f"={formula}", self.look(**properties), value)

    def name(self, name: str, cells: str) -> None:
        """Name some cells. The name follows them when rows are inserted or their sheet is renamed."""
        self._workbook.define_name(name, f"={cells}")

    def paragraph(
        self, sheet: Sheet, row: int, last_column: int, text: str, *, width: int = 90, **properties: Any
    ) -> None:
        """Wrapped text across the columns up to `last_column`, which hold about `width` characters."""
        wrapped = self.look(text_wrap=True, valign="top", **properties)
        sheet.merge_range(row, 0, row, last_column, "", wrapped)
        _write(sheet, row, 0, text, wrapped)
        lines = math.ceil(len(text) / width)
        sheet.set_row(row, min(_LINE_HEIGHT * lines + _PARAGRAPH_GAP, _TALLEST_ROW))

    def table(self, sheet: Sheet, fields: Sequence[Field], *, left: int = 0) -> Ranges:
        """Write a table from the column `left` on, with its headings in `TOP_ROW`."""
        count = np.size(fields[0].values)
        if TOP_ROW + count >= _MOST_ROWS:
            raise SpecError(
                f"Sheet {sheet.name!r} needs {count:,} rows, more than a worksheet holds. "
                "Write the tables to a CSV file instead."
            )
        ranges = {}
        for column, field in enumerate(fields, left):
            self._column(sheet, column, field)
            cells = f"{cell_name(TOP_ROW + 1, column)}:{cell_name(TOP_ROW + count, column)}"
            ranges[field.key] = on_sheet(sheet, cells)
        sheet.set_row(TOP_ROW, _HEADING_HEIGHT)
        return ranges

    def _column(self, sheet: Sheet, column: int, field: Field) -> None:
        is_text = field.number_format == TEXT
        alignment = {"align": "left" if is_text else "right", "indent": 1}
        self.put(sheet, TOP_ROW, column, field.heading, **HEAD, **alignment)
        look = self.look(num_format=field.number_format, bold=field.bold, **RULED, **alignment)
        values = np.asarray(field.values, dtype=object).tolist()
        for row, value in enumerate(values, TOP_ROW + 1):
            _write(sheet, row, column, value, look)

        value_width = max(map(len, values), default=0) if is_text else _NUMBER_WIDTH
        heading_width = min(len(field.heading), _HEADING_WRAPS_AT)
        width = max(value_width, heading_width, _NARROWEST_CONTENT) + _COLUMN_MARGINS
        sheet.set_column(column, column, min(width, _WIDEST_COLUMN))


@contextmanager
def new_book(path: str | os.PathLike[str]) -> Iterator[Book]:
    """A workbook that takes the place of any file at `path` once it is finished."""
    if not os.fspath(path).lower().endswith(".xlsx"):
        raise SpecError(
            f"Excel opens this kind of workbook only if its name ends in .xlsx, and {path} does not."
        )
    with new_workbook(path) as workbook:
        yield Book(workbook)


def _write(sheet: Sheet, row: int, column: int, value: str | float, look: "Format") -> None:
    if isinstance(value, str):
        _write_text(sheet, row, column, value, look)
    elif math.isfinite(value):
        sheet.write_number(row, column, value, look)
    elif math.isinf(value):
        sheet.write_string(row, column, "unbounded", look)
    else:
        sheet.write_blank(row, column, None, look)


def _write_text(sheet: Sheet, row: int, column: int, text: str, look: "Format") -> None:
    if not text:
        sheet.write_blank(row, column, None, look)
    elif text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take it for the XML of rich text. As pieces of rich text, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], look)
    else:
        sheet.write_string(row, column, text, look)
