"""The workbook's first sheet: the steps from a fit's tables to its quote."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bayesrate.output.words import measure, percent, plain_warnings
from bayesrate.output.workbook.all_rates import AllRates
from bayesrate.output.workbook.layers import NO_LIMIT, PlacedLayer
from bayesrate.output.workbook.parts import QuoteError, Scores
from bayesrate.output.workbook.tables import PlacedPart
from bayesrate.rating.workbook import formulas
from bayesrate.rating.workbook.calculator import RATE_DIGITS, SPARE_CELL, Calculator
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.placed import VALUES
from bayesrate.rating.workbook.sheets import FOUR_PLACES, Book, Sheet
from bayesrate.rating.workbook.workings import Figure, product
from bayesrate.results.result import Result
from bayesrate.results.segments import mean_prices

_GROUND_UP = "Cost from the ground up"
_NO_LAYER = (
    "The quote is from the ground up, before any deductible or limit. For what is paid, multiply it by the risk's "
    "factor from layer_factors(deductible=, limit=, data=), or use predict()."
)
_ABOUT_BALANCE = "The balancing factor gives the quotes the same total as the model's own estimates."


class FitCalculator:
    """The quote is looked up among `all_rates` where they list the risk, and is otherwise the product of `parts`."""

    def __init__(
        self,
        book: Book,
        sheet: Sheet,
        result: Result,
        parts: Sequence[PlacedPart],
        all_rates: AllRates | None,
        layer: PlacedLayer | None,
    ) -> None:
        self._result = result
        self._parts = parts
        self._all_rates = all_rates
        self._layer = layer
        self._notes: list[str] = []
        tables = [placed for part in parts for placed in part.tables]
        if all_rates is not None and not parts:
            tables.append(all_rates.placed)
        self._sheet = Calculator(book, sheet, tables, result.offsets)
        self._layer_cells = {} if layer is None else self._layer_inputs(layer)
        self._error = QuoteError.of(result, [placed.part for placed in parts])
        self._balance = 1.0 if result.multiplicative or not parts else self._error.balance
        self._balanced = replace(self._error, quoted=self._balance * self._error.quoted)

    def write(self) -> None:
        if warnings := plain_warnings(self._result):
            self._sheet.warn(" ".join(warnings))
        if self._all_rates is None:
            rate = self._rate(self._from_tables())
            self._notes.append(_how_near(self._rate_name, self._balanced))
            self._paid(rate, self._balanced)
        else:
            self._by_lookup(self._all_rates)
        if self._parts and not self._result.multiplicative:
            self._notes.append(_ABOUT_BALANCE)
        if self._result.is_of_payments and self._layer is None:
            self._notes.insert(0, _NO_LAYER)
        self._sheet.finish([*self._notes, measure(self._result).caveat])

    # Looking up a rate

    def _by_lookup(self, all_rates: AllRates) -> None:
        """The quote comes first. The steps that it falls back on are below it."""
        sheet = self._sheet
        line = sheet.workings.line(all_rates.placed)
        offsets = [sheet.workings.offset(name) for name in self._result.offsets]

        def looked_up(field: str, column: str) -> Figure:
            example = all_rates.rows[column].iloc[int(line.example) - 1] if line.example > 0 else math.nan
            return product(
                Figure(formulas.at_line(all_rates.placed.ranges[field], line.formula), example), *offsets
            )

        listed = looked_up(VALUES, "mean")
        if self._parts:
            by_parts = self._balance * math.prod(placed.part.at(sheet.example)[0] for placed in self._parts)
            formula = f"IF(ISNUMBER({line.formula}),{listed.formula},{SPARE_CELL})"
            listed = Figure(formula, listed.example if line.example > 0 else by_parts)
        rate = self._rate(listed)
        for end in ("lower", "upper"):
            sheet.line(
                f"90% interval: {end}", looked_up(end, end), _rate_format(rate), otherwise="not listed"
            )
        times = ", times the offset" if offsets else ""
        self._notes.append(
            f'{self._rate_name} is the model\'s own estimate, looked up in the sheet "All rates"{times}.'
        )
        self._paid(rate, replace(self._error, quoted=self._error.exact))
        if self._parts:
            sheet.fill_spare_cell("Rate from the tables", self._from_tables())
            if any(placed.takes_new_levels for placed in self._parts):
                self._notes.append(
                    "A new level is not listed there. It is priced from the tables, with no interval."
                )
            what = "The product of the tables" if self._result.multiplicative else "The rate from the tables"
            self._notes.append(_how_near(what, self._balanced))

    # Working out a rate

    def _from_tables(self) -> Figure:
        rates = [self._steps(placed) for placed in self._parts]
        if not self._result.multiplicative:
            rates.append(self._sheet.constant("Balancing factor", self._balance, FOUR_PLACES))
        return product(*rates)

    def _steps(self, placed: PlacedPart) -> Figure:
        """The base and each table's value. Returns the cell of the rate that they make."""
        sheet = self._sheet
        part = placed.part
        sheet.heading("From the tables" if placed.name is None else f"The {placed.name}, from its tables")
        if not isinstance(part, Scores):
            return sheet.rate(
                "Product", sheet.multiply(sheet.base_rate(part.base_rate), placed.tables, part.offsets)
            )
        assert placed.conversion is not None
        scores = [sheet.constant("Base score", part.base, FOUR_PLACES)]
        scores += [sheet.table_line("plus", table) for table in placed.tables]
        added = Figure("+".join(each.formula for each in scores), sum(each.example for each in scores))
        total = sheet.line("Total score", added, FOUR_PLACES, bold=True)
        return sheet.rate("Converted to a rate", sheet.workings.value(placed.conversion, total))

    @property
    def _rate_name(self) -> str:
        """What a note calls the figure of `_rate`."""
        return "The quote" if self._layer is None else f"The {_GROUND_UP.lower()}"

    def _rate(self, figure: Figure) -> Figure:
        """What the tables give, which is the quote unless a layer is still to be taken of it."""
        if self._layer is None:
            return self._quote(figure, ", from the ground up" if self._result.is_of_payments else "")
        self._sheet.heading("Before the deductible and limit")
        return self._sheet.rate(_GROUND_UP, figure)

    def _quote(self, figure: Figure, basis: str) -> Figure:
        words = measure(self._result)
        self._sheet.heading(f"Expected {words.noun}{basis}")
        return self._sheet.quote(figure, _rate_format(figure), words.unit)

    # The layer

    def _layer_inputs(self, layer: PlacedLayer) -> dict[str, str]:
        """The cell of each, by its role. The example has no deductible and no limit."""
        cells = {}
        for role, name in layer.columns.roles.items():
            is_limit = role == "limit"
            hint = "the most that is paid; blank for none" if is_limit else "the deductible"
            rule = {"validate": "decimal", "criteria": ">" if is_limit else ">=", "value": 0}
            cells[role] = self._sheet.input(name, "" if is_limit else 0.0, hint, rule)
        return cells

    def _paid(self, rate: Figure, ground_up: QuoteError) -> None:
        """Quote the layer's share of `rate`, if there is a layer, and note how near that comes to `predict`."""
        layer = self._layer
        if layer is None:
            return
        mean_claim = self._steps(layer.mean_claim).formula
        deductible = self._layer_cells.get("deductible", "0")
        top = str(NO_LIMIT)
        if limit := self._layer_cells.get("limit"):
            top = f'IF({limit}="",{NO_LIMIT},MIN(({deductible}+{limit})/{mean_claim},{NO_LIMIT}))'

        self._sheet.heading("The share that is paid")
        above_floor = self._share_above(
            layer, "Deductible", Figure(f"MIN({deductible}/{mean_claim},{NO_LIMIT})", 0.0)
        )
        above_top = self._share_above(layer, "Top of the layer", Figure(top, NO_LIMIT))
        share = Figure(
            f"({above_floor.formula}-{above_top.formula})", above_floor.example - above_top.example
        )
        self._quote(product(rate, share), ", as paid")
        quoted = ground_up.quoted * layer.share_paid(ground_up.cells)
        paid = replace(ground_up, quoted=quoted, exact=mean_prices(self._result, ground_up.cells))
        self._notes.append(_how_near("The quote", paid))

    def _share_above(self, layer: PlacedLayer, name: str, multiple: Figure) -> Figure:
        """Two lines: an amount over the mean claim, and the share of cost above it."""
        sheet = self._sheet
        cell = sheet.line(f"{name}, in mean claims", multiple, "#,##0.000")
        return sheet.line("Share of cost above it", sheet.workings.value(layer.shares, cell), FOUR_PLACES)


def _rate_format(figure: Figure) -> str:
    return number_format(figure.example, RATE_DIGITS)


def _how_near(what: str, error: QuoteError) -> str:
    average, largest = error.gaps()
    return (
        f"{what} differs from the model's own estimate by {percent(average, 2)} on average and "
        f"{percent(largest, 2)} at most, over {len(error.exact):,} combinations that are in the data."
    )
