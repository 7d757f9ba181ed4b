"""A sheet that prices one risk: inputs, a line for each step, and a quote."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrate.data.not_recorded import NOT_RECORDED, NotRecorded
from bayesrate.rating.table import BETWEEN_LEVELS, NEW
from bayesrate.rating.workbook import formulas
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.example import example_risk
from bayesrate.rating.workbook.placed import PlacedTable
from bayesrate.rating.workbook.sheets import (
    FOUR_PLACES,
    GENERAL,
    HEAD,
    NOTE,
    RULED,
    TEXT,
    TOP_ROW,
    Book,
    Look,
    Sheet,
    cell_name,
)
from bayesrate.rating.workbook.workings import NO_RATE, Figure, Workings, product

type Rule = dict[str, Any]
"""What an input accepts, as XlsxWriter takes it."""

RATE_DIGITS = 5
INPUT: Look = {"bg_color": "#fff6d6", "border": 1, "border_color": "#d9c77e", "align": "right"}

# The columns that are shown.
_NAME = 0
_VALUE = 1
_REMARK = 2
# The hidden ones: the workings, and then the list of any drop-down that no table gives.
_WORKING_NAME = 4
_WORKING = 5

_SPARE_ROW = TOP_ROW - 1
SPARE_CELL = cell_name(_SPARE_ROW, _WORKING)
"""A hidden cell, through which a line can read a figure that is worked out below it."""

_WIDTHS = {_NAME: 36, _VALUE: 24, _REMARK: 38}
_WARNING_ROW = TOP_ROW - 1
_QUOTE_HEIGHT = 26
_QUOTE: Look = {"bg_color": "#e8f0fa", "valign": "vcenter"}
_ANY_NUMBER: Rule = {"validate": "decimal", "criteria": ">", "value": -1e300}
"""Excel's rules for a number all need a bound."""


def calculator_sheet(book: Book) -> Sheet:
    """It comes first in the workbook, but is filled in only when the tables have their places."""
    return book.sheet("Calculator", "Choose a level, or type a number, in each yellow cell.")


class Calculator:
    """Writes the sheet from the top down, starting with an input for each column of the tables and each offset."""

    def __init__(
        self, book: Book, sheet: Sheet, tables: Sequence[PlacedTable], offsets: Sequence[str]
    ) -> None:
        self._book = book
        self._sheet = sheet
        self._tables = tables
        self._offsets = offsets
        self._row = TOP_ROW
        """The next row to write."""
        self._working_row = TOP_ROW
        self._last_column = _WORKING
        self.example = example_risk([placed.table for placed in tables], offsets)
        inputs = {name: cell_name(row, _VALUE) for row, name in enumerate(self.example, TOP_ROW + 1)}
        self.workings = Workings(inputs, self.example, self._keep)

        self.heading("The risk")
        for name in inputs:
            example = self.example[name].iloc[0]
            hint, rule = self._level_rule(name) if isinstance(example, str) else self._number_rule(name)
            if not isinstance(example, str) and self._takes_blanks(name):
                hint += f"; empty if {NOT_RECORDED}"
            self.input(name, example, hint, rule, TEXT if isinstance(example, str) else GENERAL)

    # The inputs

    def input(self, name: str, example: str | float, hint: str, rule: Rule, num_format: str = GENERAL) -> str:
        """Returns its cell."""
        self._put(_NAME, name, **RULED)
        self._put(_VALUE, example, num_format=num_format, **INPUT)
        self._put(_REMARK, hint, indent=1, **NOTE, **RULED)
        self._sheet.data_validation(self._row, _VALUE, self._row, _VALUE, dict(rule))
        return self._end_row()

    def _takes_blanks(self, name: str) -> bool:
        readings = [
            column for placed in self._tables for column in placed.table.columns() if column.name == name
        ]
        return name not in self._offsets and all(
            each.not_recorded is NotRecorded.IF_BLANK for each in readings
        )

    def _number_rule(self, column: str) -> tuple[str, Rule]:
        curves = [placed.table.curve for placed in self._tables]
        ends = [curve.points[[0, -1]] for curve in curves if curve is not None and curve.column == column]
        if ends:
            low = max(first for first, _ in ends)
            high = min(last for _, last in ends)
            rule = {"validate": "decimal", "criteria": "between", "minimum": low, "maximum": high}
            return f"a number from {low:.12g} to {high:.12g}", rule
        if column in self._offsets:
            return "a multiplier above 0", {"validate": "decimal", "criteria": ">", "value": 0}
        return "a number", _ANY_NUMBER

    def _level_rule(self, column: str) -> tuple[str, Rule]:
        """The drop-down comes from the first of the tables that have the column, and fewest others."""
        having = [placed for placed in self._tables if column in placed.table.column_names]
        placed = min(having, key=lambda placed: len(placed.table.column_names))
        position = placed.table.column_names.index(column)
        key = placed.table.keys[position]
        hint = "choose from the list"
        if key.ranges is not None:
            hint += ", or type a number"
        elif NEW in key.labels:
            hint += ", or type a new level"
        is_closed = key.ranges is None and NEW not in key.labels
        return hint, {
            "validate": "list",
            "source": f"={self._choices(placed, position)}",
            "show_error": is_closed,
        }

    def _choices(self, placed: PlacedTable, position: int) -> str:
        """The cells of a drop-down."""
        table = placed.table
        if len(table.column_names) == 1:
            return placed.labels(position)
        if table.curve is None and position == len(table.keys) - 1 and _are_together(table.rows[:, :-1]):
            return self._choices_within_parents(placed)
        labels = table.keys[position].labels
        self._last_column += 1
        for row, text in enumerate(labels, TOP_ROW):
            self._book.put(self._sheet, row, self._last_column, text, num_format=TEXT)
        last_row = TOP_ROW + len(labels) - 1
        return f"{cell_name(TOP_ROW, self._last_column)}:{cell_name(last_row, self._last_column)}"

    def _choices_within_parents(self, placed: PlacedTable) -> str:
        """The levels of a table's last column that go with those chosen for the others."""
        table = placed.table
        parents = range(len(table.keys) - 1)
        levels = [self.workings.level(placed, position) for position in parents]
        example = [self.workings.example_level(placed, position) for position in parents]
        lines = np.flatnonzero((table.labels().to_numpy()[:, :-1] == example).all(axis=1)) + 1
        count = Figure(formulas.line_count(placed, levels), len(lines))
        last = Figure(formulas.last_line(placed, levels), lines[-1] if len(lines) else np.nan)
        return formulas.run_of_lines(
            placed.labels(len(parents)),
            self.workings.step(f"{table.name}: last choice", last).formula,
            self.workings.step(f"{table.name}: choices", count).formula,
        )

    # The steps to a quote. Each returns the cell that it wrote.

    def constant(self, name: str, value: float, num_format: str, remark: str = "") -> Figure:
        """A number that does not depend on the risk."""
        self._put(_NAME, name, **RULED)
        self._put(_VALUE, value, num_format=num_format, **RULED)
        self._put(_REMARK, remark, indent=1, **NOTE, **RULED)
        return Figure(self._end_row(), value)

    def line(
        self, name: str, figure: Figure, num_format: str, otherwise: str = NO_RATE, **look: Any
    ) -> Figure:
        look = RULED | look
        self._put(_NAME, name, **look)
        self._put(_REMARK, "", **look)
        formula, result = figure.stored(otherwise)
        self._book.formula(
            self._sheet, self._row, _VALUE, formula, result, num_format=num_format, align="right", **look
        )
        return Figure(self._end_row(), figure.example)

    def table_line(self, operation: str, placed: PlacedTable) -> Figure:
        """The risk's value in a table, and beside it the levels that it found."""
        figure = self.line(f"{operation} {placed.table.name}", self.workings.value(placed), FOUR_PLACES)
        positions = range(len(placed.table.keys))
        if positions:
            levels = f'&"{BETWEEN_LEVELS}"&'.join(self.workings.level(placed, at) for at in positions)
            self._remark(
                levels, BETWEEN_LEVELS.join(self.workings.example_level(placed, at) for at in positions)
            )
        return figure

    def multiply(self, base_rate: Figure, tables: Sequence[PlacedTable], offsets: Sequence[str]) -> Figure:
        """A line for each table and offset. Returns their product with the base rate, which is not yet written."""
        relativities = [self.table_line("times", placed) for placed in tables]
        multipliers = [
            self.line(f"times {name}", self.workings.offset(name), FOUR_PLACES) for name in offsets
        ]
        return product(base_rate, *relativities, *multipliers)

    def base_rate(self, value: float, remark: str = "") -> Figure:
        return self.constant("Base rate", value, number_format(value, RATE_DIGITS), remark)

    def rate(self, name: str, figure: Figure) -> Figure:
        return self.line(name, figure, number_format(figure.example, RATE_DIGITS), bold=True)

    def quote(self, figure: Figure, num_format: str, unit: str) -> Figure:
        self._sheet.set_row(self._row, _QUOTE_HEIGHT)
        quote = self.line("Quote", figure, num_format, bold=True, font_size=14, **_QUOTE)
        refusal = "Do not charge this."
        remark = f'IF(N({quote.formula})>0,"{unit}","{refusal}")'
        self._remark(remark, unit if quote.example > 0 else refusal, **_QUOTE)
        return quote

    def fill_spare_cell(self, heading: str, figure: Figure) -> None:
        self._book.put(self._sheet, _SPARE_ROW, _WORKING_NAME, heading)
        self._book.formula(self._sheet, _SPARE_ROW, _WORKING, *figure.stored())

    # Words

    def heading(self, text: str) -> None:
        """It has an empty row above it, unless it is the first."""
        if self._row > TOP_ROW:
            self._row += 1
        for column in _WIDTHS:
            self._put(column, text if column == _NAME else "", **HEAD | {"text_wrap": False})
        self._row += 1

    def warn(self, text: str) -> None:
        """Above the inputs."""
        self._book.paragraph(
            self._sheet, _WARNING_ROW, _REMARK, text, bold=True, font_color="#b3261e", width=85
        )

    def finish(self, notes: Sequence[str]) -> None:
        for text in [*notes, '"No rate" means that the tables do not cover the risk.']:
            self._row += 1
            self._book.paragraph(self._sheet, self._row, _REMARK, text, **NOTE)
        for column, width in _WIDTHS.items():
            self._sheet.set_column(column, column, width)
        self._sheet.set_column(_WORKING_NAME, self._last_column, options={"hidden": True})
        self._sheet.print_area(0, _NAME, self._row, _REMARK)

    # Rows and cells

    def _put(self, column: int, value: str | float, **look: Any) -> None:
        self._book.put(self._sheet, self._row, column, value, **look)

    def _remark(self, formula: str, result: str, **look: Any) -> None:
        """Beside the last line."""
        self._book.formula(
            self._sheet, self._row - 1, _REMARK, formula, result, indent=1, **NOTE | RULED | look
        )

    def _end_row(self) -> str:
        """Returns the cell of its value."""
        self._row += 1
        return cell_name(self._row - 1, _VALUE)

    def _keep(self, heading: str, formula: str, result: str | float) -> str:
        row = self._working_row
        self._working_row += 1
        self._book.put(self._sheet, row, _WORKING_NAME, heading)
        self._book.formula(self._sheet, row, _WORKING, formula, result)
        return cell_name(row, _WORKING)


def _are_together(rows: np.ndarray) -> bool:
    """Whether equal rows all follow one another."""
    runs = 1 + np.count_nonzero((rows[1:] != rows[:-1]).any(axis=1))
    return runs == len(np.unique(rows, axis=0))
