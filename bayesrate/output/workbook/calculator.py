"""The workbook's first sheet: inputs, and the formulas that turn them into a quote.

Every formula is stored with its value for an example risk, for viewers that do not calculate.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_rowcol_to_cell
from xlsxwriter.worksheet import Worksheet

from bayesrate.data.labels import label
from bayesrate.output.columns import table_columns
from bayesrate.output.words import measure, percent, plain_warnings
from bayesrate.output.workbook import formulas
from bayesrate.output.workbook.formulas import PlacedTariff
from bayesrate.output.workbook.layers import PlacedLayer
from bayesrate.output.workbook.lookups import Lookup, QuoteError, SheetTariff
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.sheets import (
    FOUR_PLACES,
    GENERAL,
    HEAD,
    NOTE,
    RATIO,
    RULED,
    TEXT,
    TOP_ROW,
    Book,
    Look,
    Ranges,
)
from bayesrate.results.result import Result
from bayesrate.results.segments import mean_prices

# The columns that are shown.
_NAME = 0
_VALUE = 1
_REMARK = 2
# The hidden ones, which hold positions in the tables.
_MATCHED_ROW = 4
_ROW_TO_READ = 5
_CHOICE_COUNT = 6
_LAST_CHOICE = 7

_WIDTHS = {_NAME: 36, _VALUE: 24, _REMARK: 38}
_WARNING_ROW = TOP_ROW - 1
_FIRST_INPUT_ROW = TOP_ROW + 1
_RATE_DIGITS = 5
_INPUT: Look = {"bg_color": "#fff6d6", "border": 1, "border_color": "#d9c77e", "align": "right"}
_QUOTE: Look = {"bg_color": "#e8f0fa", "valign": "vcenter"}
_NO_RATE = "no rate"
_GROUND_UP = "Cost from the ground up"
_NO_LAYER = (
    "The quote is from the ground up, before any deductible or limit. For what is paid, multiply it by the risk's "
    "factor from layer_factors(deductible=, limit=, data=), or use predict()."
)
_ANY_NUMBER = {"validate": "decimal", "criteria": ">", "value": -1e300}
"""Excel's rules for a number all need a bound."""


class Calculator:
    """Writes the sheet from the top down: the inputs at once, and then the quote by one of two methods."""

    def __init__(
        self, book: Book, sheet: Worksheet, result: Result, tables: PlacedTariff, layer: PlacedLayer | None
    ) -> None:
        self._book = book
        self._sheet = sheet
        self._result = result
        self._tables = tables
        self._layer = layer
        self._example = _example(result, tables.tariff)
        self._rate_format = number_format(tables.tariff.base, _RATE_DIGITS)
        self._row = TOP_ROW
        """The next row to write, counted from 0."""

        rating_columns = {column.name for column in table_columns(result)}
        main_terms = [lookup for lookup in tables.tariff.lookups if lookup.fitted.name in rating_columns]
        self._input_rows = {
            lookup.fitted.name: row for row, lookup in enumerate(main_terms, _FIRST_INPUT_ROW)
        }
        self._input_cells = {name: _cell(row, _VALUE) for name, row in self._input_rows.items()}

        self._set_out_sheet()
        self._heading("The risk")
        for lookup in main_terms:
            self._input(lookup)
        if layer is not None:
            for role, name in layer.columns.roles.items():
                self._layer_input(role, name)
        self._skip_row()

    def by_lookup(self, axes: Sequence[str], all_rates: pd.DataFrame, ranges: Ranges) -> None:
        """Quote from the table of all rates, which crosses the rows of the terms in `axes`."""
        row_cell, example_row = self._row_in_all_rates(axes)
        example = all_rates.iloc[example_row]
        rate = self._rate(f"INDEX({ranges['mean']},{row_cell})", example["mean"])
        for end in ("lower", "upper"):
            formula = f"INDEX({ranges[end]},{row_cell})"
            self._line(f"90% interval: {end}", formula, example[end], self._rate_format)
        self._skip_row()
        notes = [f'{self._rate_name} is the model\'s own estimate, looked up in the sheet "All rates".']
        if self._layer is not None:
            error = QuoteError.of(self._result, [self._tables.tariff])
            notes.append(self._paid(self._layer, rate, example["mean"], replace(error, quoted=error.exact)))
        if self._result.multiplicative:
            self._steps(self._tables)
            error = QuoteError.of(self._result, [self._tables.tariff])
            notes.append(_how_near("The product of the tables", error))
        self._notes(notes)

    def by_steps(self, parts: Sequence[PlacedTariff]) -> None:
        """Quote the product of the rates that these tariffs give."""
        tariffs = [part.tariff for part in parts]
        error = QuoteError.of(self._result, tariffs)
        cells = [self._steps(part) for part in parts]
        cells.append(self._constant("Balancing factor", error.balance, FOUR_PLACES))
        self._skip_row()
        example_quote = error.balance * np.prod([tariff.quote(self._example)[0] for tariff in tariffs])
        rate = self._rate("*".join(cells), example_quote)
        self._skip_row()
        about_balance = "The balancing factor gives the quotes the same total as the model's own estimates."
        notes = [_how_near(self._rate_name, error, error.balance), about_balance]
        if self._layer is not None:
            balanced = replace(error, quoted=error.balance * error.quoted)
            notes.append(self._paid(self._layer, rate, example_quote, balanced))
        self._notes(notes)

    # The inputs

    def _set_out_sheet(self) -> None:
        for column, width in _WIDTHS.items():
            self._sheet.set_column(column, column, width)
        self._sheet.set_column(_MATCHED_ROW, _LAST_CHOICE, options={"hidden": True})
        warnings = plain_warnings(self._result)
        if warnings:
            text = " ".join(warnings)
            self._book.paragraph(
                self._sheet, _WARNING_ROW, _REMARK, text, bold=True, font_color="#b3261e", width=85
            )

    def _input(self, lookup: Lookup) -> None:
        name = lookup.fitted.name
        example = self._example[name].iloc[0]
        self._put(_NAME, name, **RULED)
        rule: dict[str, Any]
        if lookup.along is not None:
            low, high = lookup.along[[0, -1]]
            rule = {"validate": "decimal", "criteria": "between", "minimum": low, "maximum": high}
            hint = f"a number from {label(low)} to {label(high)}"
            self._put(_VALUE, float(example), num_format=GENERAL, **_INPUT)
        elif lookup.factors[-1].is_banded:
            rule = dict(_ANY_NUMBER)
            hint = "a number"
            self._put(_VALUE, float(example), num_format=GENERAL, **_INPUT)
        else:
            rule = {"validate": "list", "source": f"={self._choices(lookup)}"}
            hint = "choose from the list"
            self._put(_VALUE, label(example), num_format=TEXT, **_INPUT)
        self._put(_REMARK, hint, indent=1, **NOTE, **RULED)
        self._sheet.data_validation(self._row, _VALUE, self._row, _VALUE, rule)
        self._row += 1

    def _layer_input(self, role: str, name: str) -> None:
        """The example has no deductible and no limit."""
        is_limit = role == "limit"
        self._input_cells[name] = _cell(self._row, _VALUE)
        self._put(_NAME, name, **RULED)
        self._put(_VALUE, "" if is_limit else 0.0, num_format=GENERAL, **_INPUT)
        hint = "the most that is paid; blank for none" if is_limit else "the deductible"
        self._put(_REMARK, hint, indent=1, **NOTE, **RULED)
        rule = {"validate": "decimal", "criteria": ">" if is_limit else ">=", "value": 0}
        self._sheet.data_validation(self._row, _VALUE, self._row, _VALUE, rule)
        self._row += 1

    def _choices(self, lookup: Lookup) -> str:
        """The range of a drop-down. A nested column offers the levels of the parent that is chosen."""
        *parents, factor = lookup.factors
        ranges = self._tables.term_ranges[lookup.fitted.name]
        levels = ranges[f"level {factor.column}"]
        if not parents:
            return levels
        grid = lookup.fitted.encoding.grid()
        parent_codes = np.column_stack([parent.locate(grid) for parent in parents])
        example_codes = parent_codes[self._example_row(lookup)]
        example_choices = np.flatnonzero((parent_codes == example_codes).all(axis=1))

        matching = formulas.matches(parents, ranges, self._input_cells)
        count = self._formula(self._row, _CHOICE_COUNT, formulas.match_count(matching), len(example_choices))
        last = self._formula(
            self._row, _LAST_CHOICE, formulas.last_match(matching, levels), example_choices[-1] + 1
        )
        return formulas.run_of_rows(levels, last, count)

    # Reading the tables

    def _example_row(self, lookup: Lookup) -> int:
        return int(lookup.rows(self._example)[0])

    def _position(self, lookup: Lookup, ranges: Ranges, beside_row: int) -> str:
        """The last row of the term's table that has the chosen levels; an error if none has."""
        rows_for_level = 1 if lookup.along is None else len(lookup.along)
        if not lookup.factors:
            return str(rows_for_level)
        matching = formulas.matches(lookup.factors, ranges, self._input_cells)
        example = (self._example_row(lookup) + 1) * rows_for_level
        cell = self._formula(
            beside_row, _MATCHED_ROW, formulas.last_match(matching, ranges["values"]), example
        )
        return f"IF({cell}>0,{cell},NA())"

    def _row_in_all_rates(self, axes: Sequence[str]) -> tuple[str, int]:
        """The cell that has the risk's position in the table of all rates, and the example's row there."""
        lookups = {lookup.fitted.name: lookup for lookup in self._tables.tariff.lookups}
        rows_before = "0"
        example_row = 0
        for name in axes:  # The last varies fastest.
            lookup = lookups[name]
            size = len(lookup.values)
            position = self._position(lookup, self._tables.term_ranges[name], self._input_rows[name])
            rows_before = f"({rows_before})*{size}+{position}-1"
            example_row = example_row * size + self._example_row(lookup)
        return self._formula(self._row, _ROW_TO_READ, f"{rows_before}+1", example_row + 1), example_row

    def _interpolated(
        self,
        x: str,
        ranges: Ranges,
        along: np.ndarray,
        last: str,
        *,
        example_x: float,
        example_curve: int = 0,
    ) -> str:
        """A straight line between the points either side of the cell `x`, on the curve that ends at `last`."""
        count = len(along)
        within_curve = min(int(np.searchsorted(along, example_x, side="right")), count - 1)
        example = example_curve * count + within_curve
        row = self._formula(self._row, _ROW_TO_READ, formulas.row_below(x, ranges, last, count), example)
        return formulas.straight_line(x, ranges, row)

    def _term_value(self, lookup: Lookup, ranges: Ranges) -> str:
        """The formula of a term's relativity or score."""
        position = self._position(lookup, ranges, self._row)
        if lookup.along is None:
            return f"INDEX({ranges['values']},{position})"
        return self._interpolated(
            self._input_cells[lookup.column],
            ranges,
            lookup.along,
            position,
            example_x=float(self._example[lookup.column].iloc[0]),
            example_curve=self._example_row(lookup),
        )

    # The steps to a quote

    def _steps(self, part: PlacedTariff) -> str:
        """The base and each term's value. Returns the cell of the rate that they make."""
        if part.part_name is None:
            self._heading("From the tables")
        else:
            self._heading(f"The {part.part_name}, from its tables")
        rate_cell = self._multiply(part) if part.tariff.conversion is None else self._add_and_convert(part)
        self._skip_row()
        return rate_cell

    def _multiply(self, part: PlacedTariff) -> str:
        example_rate = float(part.tariff.quote(self._example)[0])
        rate_format = number_format(example_rate, _RATE_DIGITS)
        base = self._constant("Base rate", part.tariff.base, rate_format)
        relativities = self._term_lines(part, "times", RATIO)
        return self._line(
            "Product", "*".join(["1", base, *relativities]), example_rate, rate_format, bold=True
        )

    def _add_and_convert(self, part: PlacedTariff) -> str:
        tariff = part.tariff
        assert tariff.conversion is not None and part.conversion_ranges is not None
        example_score = float(tariff.combined(self._example)[0])
        example_rate = float(tariff.quote(self._example)[0])
        base = self._constant("Base score", tariff.base, FOUR_PLACES)
        scores = self._term_lines(part, "plus", FOUR_PLACES)
        total = self._line("Total score", "+".join([base, *scores]), example_score, FOUR_PLACES, bold=True)
        along = tariff.conversion.scores
        rate = self._interpolated(
            total, part.conversion_ranges, along, str(len(along)), example_x=example_score
        )
        rate_format = number_format(example_rate, _RATE_DIGITS)
        return self._line("Converted to a rate", rate, example_rate, rate_format, bold=True)

    def _term_lines(self, part: PlacedTariff, operation: str, num_format: str) -> list[str]:
        """A line for each term's value. Returns their cells."""
        cells = []
        for lookup in part.tariff.lookups:
            name = lookup.fitted.name
            formula = self._term_value(lookup, part.term_ranges[name])
            cells.append(self._line(f"{operation} {name}", formula, lookup.at(self._example)[0], num_format))
        return cells

    @property
    def _rate_name(self) -> str:
        """What a note calls the figure of `_rate`."""
        return "The quote" if self._layer is None else f"The {_GROUND_UP.lower()}"

    def _rate(self, formula: str, example: float) -> str:
        """What the tables give, which is the quote unless a layer is still to be taken of it. Returns its cell."""
        if self._layer is None:
            return self._quote(
                formula, example, ", from the ground up" if self._result.is_of_payments else ""
            )
        self._heading("Before the deductible and limit")
        return self._line(_GROUND_UP, formula, example, self._rate_format, bold=True)

    def _paid(self, layer: PlacedLayer, rate: str, example_rate: float, ground_up: QuoteError) -> str:
        """Quote the layer's share of the cell `rate`. Returns a note on how near that comes to `predict`."""
        mean_claim = self._steps(layer.mean_claim)
        end = float(layer.multiples[-1])
        deductible = "0" if layer.columns.deductible is None else self._input_cells[layer.columns.deductible]
        top = str(end)
        if layer.columns.limit is not None:
            limit = self._input_cells[layer.columns.limit]
            top = f'IF({limit}="",{end},MIN(({deductible}+{limit})/{mean_claim},{end}))'

        self._heading("The share that is paid")
        above_floor = self._share_above(layer, "Deductible", f"MIN({deductible}/{mean_claim},{end})", 0.0)
        above_top = self._share_above(layer, "Top of the layer", top, end)
        self._skip_row()
        self._quote(f"{rate}*({above_floor}-{above_top})", example_rate, ", as paid")
        self._skip_row()
        quoted = ground_up.quoted * layer.share_paid(ground_up.cells)
        paid = replace(ground_up, quoted=quoted, exact=mean_prices(self._result, ground_up.cells))
        return _how_near("The quote", paid)

    def _share_above(self, layer: PlacedLayer, name: str, multiple: str, example: float) -> str:
        """Two lines: an amount over the mean claim, and the share of cost above it. Returns the second's cell."""
        cell = self._line(f"{name}, in mean claims", multiple, example, "#,##0.000")
        last = str(len(layer.multiples))
        share = self._interpolated(cell, layer.ranges, layer.multiples, last, example_x=example)
        return self._line("Share of cost above it", share, float(layer.share_above(example)), FOUR_PLACES)

    def _quote(self, formula: str, example: float, basis: str) -> str:
        words = measure(self._result)
        self._heading(f"Expected {words.noun}{basis}")
        row = self._row
        self._sheet.set_row(row, 26)
        quote = self._line("Quote", formula, example, self._rate_format, bold=True, font_size=14, **_QUOTE)
        refusal = "Do not charge this."
        remark = f'IF(N({quote})>0,"{words.unit}","{refusal}")'
        example_remark = words.unit if example > 0 else refusal
        self._formula(row, _REMARK, remark, example_remark, indent=1, **_QUOTE, **NOTE)
        return quote

    def _notes(self, notes: Sequence[str]) -> None:
        closing = [measure(self._result).caveat, '"No rate" means that the tables do not cover the risk.']
        if self._result.is_of_payments and self._layer is None:
            notes = [_NO_LAYER, *notes]
        for text in [*notes, *closing]:
            self._book.paragraph(self._sheet, self._row, _REMARK, text, **NOTE)
            self._row += 1

    # Rows and cells

    def _skip_row(self) -> None:
        self._row += 1

    def _heading(self, text: str) -> None:
        self._plain_row(text, "", HEAD | {"text_wrap": False})

    def _constant(self, name: str, value: float, num_format: str) -> str:
        """A row with a number that does not depend on the risk. Returns its cell."""
        cell = _cell(self._row, _VALUE)
        self._plain_row(name, value, RULED | {"num_format": num_format})
        return cell

    def _plain_row(self, name: str, value: str | float, look: Look) -> None:
        self._put(_NAME, name, **look)
        self._put(_VALUE, value, **look)
        self._put(_REMARK, "", **look)
        self._row += 1

    def _line(self, name: str, formula: str, example: float, num_format: str, **look: Any) -> str:
        """A row with a formula, which says "no rate" in place of an error. Returns its cell."""
        look = RULED | look
        self._put(_NAME, name, **look)
        self._put(_REMARK, "", **look)
        guarded = f'IFERROR({formula},"{_NO_RATE}")'
        cell = self._formula(
            self._row, _VALUE, guarded, example, num_format=num_format, align="right", **look
        )
        self._row += 1
        return cell

    def _put(self, column: int, value: str | float, **look: Any) -> None:
        self._book.put(self._sheet, self._row, column, value, **look)

    def _formula(self, row: int, column: int, formula: str, example: str | float, **look: Any) -> str:
        """Write a formula with its value for the example. Returns its cell."""
        if not isinstance(example, str):
            example = float(example) if np.isfinite(example) else _NO_RATE
        self._sheet.write_formula(row, column, f"={formula}", self._book.look(**look), example)
        return _cell(row, column)


def _cell(row: int, column: int) -> str:
    """As a formula names it: ``$B$5``."""
    return xl_rowcol_to_cell(row, column, row_abs=True, col_abs=True)


def _how_near(what: str, error: QuoteError, factor: float = 1.0) -> str:
    average, largest = error.gaps(factor)
    return (
        f"{what} differs from the model's own estimate by {percent(average, 2)} on average and "
        f"{percent(largest, 2)} at most, over {len(error.exact):,} combinations that are in the data."
    )


def _example(result: Result, tariff: SheetTariff) -> pd.DataFrame:
    """The base risk; or the commonest one, if the bases of nested columns do not belong together."""
    risk = result.profiles()
    if np.isnan(tariff.combined(risk)[0]):
        commonest = int(np.argmax(result.first.exposure))
        risk = result.cells.iloc[[commonest]]
    for column in table_columns(result):
        if column.cuts and risk[column.name].iloc[0] > column.cuts[-1]:
            # The value that stands for a top band is a hair above its cut, which a spreadsheet would round away.
            risk = risk.assign(**{column.name: np.floor(column.cuts[-1]) + 1})
    return risk
