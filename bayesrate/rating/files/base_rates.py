"""A base rate that is stated outside any table: in a title, or beside or under its name."""

import re
from dataclasses import replace

from bayesrate.files.numbers import rough_numbers
from bayesrate.files.sheets import Cell
from bayesrate.rating.files import words
from bayesrate.rating.files.page import Page, is_value

_YEAR = r"(?:19|20)\d\d"
_IN_TEXT = re.compile(
    rf"(?i)(?:{words.BASE_RATE})(?:\s+{_YEAR}(?=\s*[:=]))?(?:\s*\([^()\d]*\))?"
    r"(?P<joint>\s*(?:[:=]|is\b|of\b)?\s*(?:[$£€¥]|(?-i:[A-Z]{3}))?\s*)"
    r"(?P<number>\d+(?:[.,'’]\d+| \d{3}(?!\d))*)(?![.,/-]?\d|\s*[%‰]|[a-z])"
)
_CELLS_ACROSS = 2
"""The number may be the second cell after the name, since a unit or a word such as "all" can stand between."""


def take_base_rate(page: Page, cell: Cell) -> bool:
    """Record the base rate, if this cell states it or names it."""
    if stated := _in_text(cell):
        page.findings.base_rates.extend(stated)
        if not _IN_TEXT.fullmatch(cell.text):
            page.note(f"Read nothing but the base rate in the text {cell.text!r}.")
        page.take([cell])
        return True
    if not words.is_base_rate(cell.text) and not (
        words.may_be_base_rate(cell.text) and _stands_alone(page, cell)
    ):
        return False
    beside = [other for column, other in page.free[cell.row].items() if column > cell.column][:_CELLS_ACROSS]
    below = page.cell(cell.row + 1, cell.column)
    is_adjacent = bool(beside) and beside[0].column == cell.column + 1
    candidates = [*beside, below] if is_adjacent else [below, *beside]
    value = next((other for other in candidates if is_value(other)), None)
    if value is None:
        return False
    page.findings.base_rates.append(value)
    page.take([cell, value])
    return True


def _stands_alone(page: Page, cell: Cell) -> bool:
    """With rows next to it, "base" may be a level."""
    return not any(cell.column in page.sheet.rows.get(row, {}) for row in (cell.row - 1, cell.row + 1))


def _in_text(cell: Cell) -> list[Cell]:
    """The number in "Motor tariff, base rate: £200", as a cell of its own. In "Base rate 2025" there is none."""
    return [
        replace(cell, text=found["number"], size=float(rough_numbers([found["number"]])[0]))
        for found in _IN_TEXT.finditer(cell.text)
        if found["joint"].strip() or not re.fullmatch(_YEAR, found["number"])
    ]
