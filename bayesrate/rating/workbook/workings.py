"""The cells that lead from one risk's inputs to its value in each table.

Every formula is stored with its result for an example risk, for viewers that do not calculate.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from bayesrate.rating.spelt import PLAIN_NUMBER
from bayesrate.rating.workbook import formulas
from bayesrate.rating.workbook.placed import VALUES, PlacedTable

NO_RATE = "no rate"


class Figure(NamedTuple):
    """A formula or the name of a cell, and its result for the example risk: NaN where there is none."""

    formula: str
    example: float

    def stored(self, otherwise: str = NO_RATE) -> tuple[str, str | float]:
        """The formula and its result, with some words in place of an error."""
        result = float(self.example) if math.isfinite(self.example) else otherwise
        return formulas.or_else(self.formula, otherwise), result


def product(*factors: Figure) -> Figure:
    return Figure("*".join(each.formula for each in factors), math.prod(each.example for each in factors))


type Keep = Callable[[str, str, str | float], str]
"""Writes a heading, a formula and its result somewhere on the sheet, and returns the name of the cell."""


class Workings:
    """Writes each step once, when it is first needed. A step that finds nothing is empty."""

    def __init__(self, inputs: Mapping[str, str], example: pd.DataFrame, keep: Keep) -> None:
        """`inputs` has the cell of each column, and `example` the one risk that they hold."""
        self._inputs = inputs
        self._example = example
        self._keep = keep
        self._numbers: dict[str, Figure] = {}
        self._levels: dict[tuple[PlacedTable, int], str] = {}

    def number(self, column: str) -> Figure:
        """The cell that has an input as a number."""
        if column not in self._numbers:
            value = self._example[column].iloc[0]
            is_number = not isinstance(value, str) or PLAIN_NUMBER.fullmatch(value)
            figure = Figure(formulas.as_number(self._inputs[column]), float(value) if is_number else math.nan)
            self._numbers[column] = self.step(f"{column}: as a number", figure)
        return self._numbers[column]

    def step(self, heading: str, figure: Figure) -> Figure:
        """A cell of its own for a figure."""
        return Figure(self._keep(heading, *figure.stored("")), figure.example)

    def level(self, placed: PlacedTable, position: int) -> str:
        """The cell that has the label which the risk finds, in one of a table's columns of levels."""
        if (placed, position) not in self._levels:
            table = placed.table
            key = table.keys[position]
            number = self.number(key.column).formula if formulas.reads_numbers(key) else None
            formula = formulas.or_else(formulas.level(placed, position, self._inputs[key.column], number), "")
            heading = f"{table.name}: level" + (f" of {key.column}" if len(table.keys) > 1 else "")
            self._levels[placed, position] = self._keep(
                heading, formula, self.example_level(placed, position)
            )
        return self._levels[placed, position]

    def example_level(self, placed: PlacedTable, position: int) -> str:
        key = placed.table.keys[position]
        (found,) = key.locate(self._example[key.column])
        return key.labels[found] if found >= 0 else ""

    def line(self, placed: PlacedTable, along: Figure | None = None) -> Figure:
        """The cell that has the position of the risk's line in a table, from 1. A curve needs its number."""
        levels = [self.level(placed, position) for position in range(len(placed.table.keys))]
        (below,), (way_up,) = placed.table.between(self._risk(placed, along))
        is_at_last_point = way_up == 1
        example = below + 1 + int(is_at_last_point) if below >= 0 else math.nan
        formula = formulas.line(placed, levels, None if along is None else along.formula)
        return self.step(f"{placed.table.name}: line", Figure(formula, example))

    def value(self, placed: PlacedTable, along: Figure | None = None) -> Figure:
        """The risk's value in a table. `along` is the cell of a curve's number, if that is not an input."""
        table = placed.table
        if table.curve is not None and along is None:
            return self._on_curve_or_apart(placed, table.curve.column)
        line = self.line(placed, along).formula
        (example,) = table.at(self._risk(placed, along))
        if along is None:
            return Figure(formulas.at_line(placed.ranges[VALUES], line), example)
        return Figure(formulas.on_curve(placed, line, along.formula), example)

    def _on_curve_or_apart(self, placed: PlacedTable, column: str) -> Figure:
        """The line for "not recorded" is looked for in every curve, since a user may add it."""
        on_curve = self.value(placed, self.number(column))
        levels = [self.level(placed, position) for position in range(len(placed.table.keys))]
        apart = formulas.at_line(placed.ranges[VALUES], formulas.not_recorded_line(placed, levels))
        is_apart = formulas.is_not_recorded(self._inputs[column])
        return Figure(f"IF({is_apart},{apart},{on_curve.formula})", on_curve.example)

    def offset(self, column: str) -> Figure:
        number = self.number(column)
        return Figure(formulas.above_zero(number.formula), number.example if number.example > 0 else math.nan)

    def _risk(self, placed: PlacedTable, along: Figure | None) -> pd.DataFrame:
        risk = self._example.copy()
        if placed.table.curve is not None and along is not None:
            risk[placed.table.curve.column] = along.example
        return risk
