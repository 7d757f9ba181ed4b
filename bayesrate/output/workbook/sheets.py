"""A workbook whose sheets look alike, and in which users' text is never a formula, a number or a link."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range_abs

from bayesrate.errors import SpecError
from bayesrate.output.words import decimals

_MOST_ROWS = 1_048_576
TEXT, RATIO = "@", "0.000"
TITLE: dict[str, Any] = {"bold": True, "font_size": 15, "font_color": "#1c2733"}
NOTE: dict[str, Any] = {"font_color": "#5d6b7a"}
HEAD = {"bold": True, "font_color": "white", "bg_color": "#1f5fa8", "text_wrap": True, "valign": "vcenter"}
RULED = {"bottom": 1, "bottom_color": "#e3e8ee"}


@dataclass(frozen=True)
class Field:
    """A column of a table."""

    key: str
    heading: str
    values: Any
    number_format: str = TEXT
    bold: bool = False


def number_format(value: float, digits: int = 4) -> str:
    """Thousands apart, and enough decimals for a number of this size."""
    return ("#,##0." + "0" * decimals(value, digits)).rstrip(".")


class Book:
    def __init__(self, workbook: Workbook) -> None:
        self._workbook, self._formats = workbook, dict[str, Any]()
        self._names = {"history"}  # Excel keeps this name for itself.

    def look(self, **properties: Any) -> Any:
        key = repr(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self._workbook.add_format(properties)
        return self._formats[key]

    def sheet(self, title: str, note: str = "", *, reserved: Sequence[str] = ()) -> Any:
        """A new sheet under its title, named as near to it as Excel allows."""
        stem = re.sub(r"[^\w -]+", " ", title.replace(":", " x "))[:27].strip() or "Term"
        names = (f"{stem} {i}" if i > 1 else stem for i in range(1, 1000))
        name = next(n for n in names if n.casefold() not in {*self._names, *map(str.casefold, reserved)})
        self._names.add(name.casefold())
        sheet = self._workbook.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
        sheet.set_row(0, 24)
        self.put(sheet, 0, 0, title, **TITLE)
        self.put(sheet, 1, 0, note, **NOTE)
        return sheet

    def put(self, sheet: Any, row: int, column: int, value: Any, **properties: Any) -> None:
        _put(sheet, row, column, value, self.look(**properties))

    def paragraph(self, sheet: Any, row: int, last: int, text: str, *, width: int = 90, **look: Any) -> None:
        """Wrapped text across the columns up to `last`, which hold about `width` characters."""
        wrapped = self.look(text_wrap=True, valign="top", **look)
        sheet.merge_range(row, 0, row, last, "", wrapped)
        _put(sheet, row, 0, text, wrapped)
        sheet.set_row(row, min(15 * math.ceil(len(text) / width) + 4, 400))

    def table(self, sheet: Any, fields: Sequence[Field], *, top: int = 3, left: int = 0) -> dict[str, str]:
        """Write a table, and give the range of each field as a formula names it."""
        count, ranges = len(fields[0].values), {}
        if top + count >= _MOST_ROWS:
            raise SpecError(
                f"Sheet {sheet.name!r} needs {count:,} rows, more than a worksheet holds. "
                "Write relativities() to a CSV file instead."
            )
        for column, field in enumerate(fields, left):
            is_text, values = field.number_format == TEXT, np.asarray(field.values, dtype=object).tolist()
            side = {"align": "left" if is_text else "right", "indent": 1}
            self.put(sheet, top, column, field.heading, **HEAD, **side)
            look = self.look(num_format=field.number_format, bold=field.bold, **RULED, **side)
            for row, value in enumerate(values, top + 1):
                _put(sheet, row, column, value, look)
            longest = max(map(len, values), default=0) if is_text else 11
            sheet.set_column(column, column, min(max(longest, min(len(field.heading), 16), 8) + 4, 60))
            ranges[field.key] = f"'{sheet.name}'!{xl_range_abs(top + 1, column, top + count, column)}"
        sheet.set_row(top, 32)
        return ranges


def _put(sheet: Any, row: int, column: int, value: Any, look: Any) -> None:
    if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
        sheet.write_rich_string(row, column, *value[:2], value[2:], look)  # XlsxWriter would take it for XML.
    elif isinstance(value, str) and value:
        sheet.write_string(row, column, value, look)
    elif not isinstance(value, str) and math.isfinite(value):
        sheet.write_number(row, column, value, look)
    elif value and math.isinf(value):
        sheet.write_string(row, column, "unbounded", look)
    else:
        sheet.write_blank(row, column, None, look)
