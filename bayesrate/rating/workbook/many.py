"""A sheet that prices a risk on each row, by formulas that can be filled down."""

from collections.abc import Sequence
from itertools import count
from typing import Any

import pandas as pd

from bayesrate.rating.workbook.calculator import INPUT
from bayesrate.rating.workbook.placed import PlacedTable
from bayesrate.rating.workbook.sheets import (
    FOUR_PLACES,
    GENERAL,
    HEAD,
    NOTE,
    TEXT,
    TOP_ROW,
    Book,
    Sheet,
    column_letters,
    keep_headings_in_view,
)
from bayesrate.rating.workbook.workings import Figure, Workings, product

_FIRST_ROW = TOP_ROW + 1
_COLUMN_WIDTH = 15
_HEADING_HEIGHT = 47
"""Three lines."""


def many_risks_sheet(book: Book) -> Sheet:
    note = "Paste risks under the headings of the yellow cells. Fill down the rest of the first row, from Quote on."
    return book.sheet("Many risks", note)


class ManyRisks:
    """Writes the first row: the inputs, the quote, the value in each table, and then the workings."""

    def __init__(self, book: Book, sheet: Sheet, example: pd.DataFrame) -> None:
        self._book = book
        self._sheet = sheet
        self._example = example
        keep_headings_in_view(sheet)
        sheet.set_landscape()
        sheet.set_row(TOP_ROW, _HEADING_HEIGHT)

    def write(
        self, base_rate: Figure, tables: Sequence[PlacedTable], offsets: Sequence[str], rate_format: str
    ) -> None:
        inputs = {name: self._input(column, name) for column, name in enumerate(self._example)}
        quote_column = len(inputs)
        working_columns = count(quote_column + 1 + len(tables))

        def keep(heading: str, formula: str, result: str | float) -> str:
            return self._formula(next(working_columns), heading, formula, result, **NOTE)

        workings = Workings(inputs, self._example, keep)
        factors = [base_rate]
        for column, placed in enumerate(tables, quote_column + 1):
            value = workings.value(placed)
            cell = self._formula(
                column, f"times {placed.table.name}", *value.stored(), num_format=FOUR_PLACES
            )
            factors.append(Figure(cell, value.example))
        factors += [workings.offset(name) for name in offsets]
        self._formula(quote_column, "Quote", *product(*factors).stored(), num_format=rate_format, bold=True)

    def _input(self, column: int, name: str) -> str:
        """A column of levels is text all the way down, so that "007" and "5-9" stay as they are typed."""
        example = self._example[name].iloc[0]
        num_format = TEXT if isinstance(example, str) else GENERAL
        self._book.put(self._sheet, _FIRST_ROW, column, example, num_format=num_format, **INPUT)
        return self._head(column, name, num_format)

    def _formula(self, column: int, heading: str, formula: str, result: str | float, **look: Any) -> str:
        self._book.formula(self._sheet, _FIRST_ROW, column, formula, result, align="right", **look)
        return self._head(column, heading, GENERAL)

    def _head(self, column: int, heading: str, num_format: str) -> str:
        """Returns the column's first cell, named so that it moves down with a formula."""
        self._book.put(self._sheet, TOP_ROW, column, heading, align="right", **HEAD)
        self._sheet.set_column(
            column, column, _COLUMN_WIDTH, self._book.look(num_format=num_format, align="right")
        )
        return f"${column_letters(column)}{_FIRST_ROW + 1}"
