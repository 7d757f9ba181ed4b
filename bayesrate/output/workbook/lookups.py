"""The tariff as a spreadsheet can work it out: point values to look up, and how near they come to `predict`.

A multiplicative fit multiplies a base rate by relativities. Any other goes part by part, and a part that is
not multiplicative adds up scores, on the scale where its effects add, and converts the sum to a rate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.output.columns import exact_number_columns
from bayesrate.results.draws import chunks, evenly_spaced
from bayesrate.results.posterior import LAYER, Fitted
from bayesrate.results.result import Result
from bayesrate.tariff.prediction import grid_terms
from bayesrate.tariff.relativities import base_rate_draws, relativity_draws
from bayesrate.terms.encodings import CurveAxis, Levels, cross_grids

type PointValues = Callable[[Result, Fitted, pd.DataFrame], np.ndarray]
"""Gives a term's value at each row of a grid of its columns."""

_MOST_RATES = 10_000
"""The most combinations of levels that are each listed with their exact rate."""
_CELLS_COMPARED = 2000
"""The most fitted cells on which the quotes are set against `predict`."""

# The rows that are put between a curve's own points.
_ROWS_IN_CURVE = 400
_ROWS_IN_ALL_CURVES = 50_000
"""For a term that has a curve for each level of a factor."""
_MOST_STEPS = 50
"""From one of a curve's own points to the next."""
_JUST_ABOVE = 1e-9
"""How far above a band's cut, in proportion, the row after its step lies."""
_SAME_VALUE = 1e-11
"""Rows that are nearer than this, in proportion, are merged."""

# The table that converts scores to rates.
_SCORES = 1001
_SCORE_MARGIN = 1e-6
"""Beyond the lowest and the highest total score, so that rounding cannot put a quote outside the table."""
_CONVERSION_DRAWS = 200


@dataclass(frozen=True)
class Lookup:
    """One term's point values: for each row of its table, or along its curve for each level."""

    fitted: Fitted
    values: np.ndarray
    along: np.ndarray | None = None
    """For a curve, the values of its number at which it is given."""

    @property
    def factors(self) -> Sequence[Levels]:
        """Those whose levels choose the row of the table, or the curve."""
        return self.fitted.encoding.level_parts

    @property
    def column(self) -> str:
        """The number that a curve runs along. Only a curve has one."""
        curve = self.fitted.encoding.curve
        assert curve is not None
        return curve.column

    def rows(self, cells: pd.DataFrame) -> np.ndarray:
        """The row of the table, or of the levels that have a curve each; -1 if there is none."""
        if self.along is None:
            return self.fitted.encoding.locate(cells)
        if self.factors:
            return self.factors[0].locate(cells)
        return np.zeros(len(cells), int)

    def at(self, cells: pd.DataFrame) -> np.ndarray:
        """The value for each cell, as the calculator finds it."""
        rows = self.rows(cells)
        if self.along is None:
            return np.where(rows < 0, np.nan, self.values[rows])
        numbers = cells[self.column].to_numpy(dtype=float)
        curves = self.values.reshape(-1, len(self.along))
        return np.array([np.interp(x, self.along, curves[row]) for x, row in zip(numbers, rows, strict=True)])


@dataclass(frozen=True)
class Conversion:
    """Total scores in rising order, and the rate that each gives."""

    scores: np.ndarray
    rates: np.ndarray


@dataclass(frozen=True)
class SheetTariff:
    """A base rate and relativities; or a base score, scores, and their conversion to a rate."""

    base: float
    lookups: list[Lookup]
    conversion: Conversion | None = None

    def combined(self, cells: pd.DataFrame) -> np.ndarray:
        """The product of the relativities, or the sum of the scores."""
        values = [np.full(len(cells), self.base), *(lookup.at(cells) for lookup in self.lookups)]
        if self.conversion is None:
            return np.prod(values, axis=0)
        return np.sum(values, axis=0)

    def quote(self, cells: pd.DataFrame) -> np.ndarray:
        combined = self.combined(cells)
        if self.conversion is None:
            return combined
        return np.interp(combined, self.conversion.scores, self.conversion.rates)


def by_relativities(result: Result) -> SheetTariff:
    lookups = [_lookup(result, fitted, _relativities) for fitted in result.terms.values()]
    return SheetTariff(float(base_rate_draws(result).mean()), lookups)


def by_scores(result: Result) -> SheetTariff:
    """For a fit of one part. A total score is ``unit * (1 + eta)``, which in an additive model is the rate."""
    part = result.first
    unit = part.family.effect_unit
    lookups = [_lookup(result, fitted, _scores) for fitted in result.terms.values()]
    base_eta = part.eta(result.profiles(), result.outside_base()).mean()
    base = unit * (1 + base_eta)

    lowest = base + sum(lookup.values.min() for lookup in lookups)
    highest = base + sum(lookup.values.max() for lookup in lookups)
    margin = _SCORE_MARGIN * unit
    scores = np.linspace(lowest - margin, highest + margin, _SCORES)
    thinned = part.thin(_CONVERSION_DRAWS)
    eta = np.repeat(scores[:, None] / unit - 1, thinned.size, axis=1)
    rates = np.median(thinned.price(eta), axis=1)
    return SheetTariff(float(base), lookups, Conversion(scores, rates))


def _lookup(result: Result, fitted: Fitted, point_values: PointValues) -> Lookup:
    encoding = fitted.encoding
    curve = encoding.curve
    if curve is None:
        return Lookup(fitted, point_values(result, fitted, encoding.grid()))
    curve_count = math.prod(len(factor.levels) for factor in encoding.level_parts)
    along = _along(result, curve, curve_count)
    line = pd.DataFrame({curve.column: along}, index=along.astype(str))
    grid = cross_grids([*(factor.grid() for factor in encoding.level_parts), line])
    return Lookup(fitted, point_values(result, fitted, grid), along)


def _along(result: Result, curve: CurveAxis, curve_count: int) -> np.ndarray:
    """Values near enough to each other for straight lines between them, with every corner and step."""
    points = np.array(curve.points)
    row_count = min(_ROWS_IN_CURVE, _ROWS_IN_ALL_CURVES // curve_count)
    steps = int(np.clip(row_count // len(points), 1, _MOST_STEPS))
    fractional_positions = np.arange((len(points) - 1) * steps) / steps
    between = np.interp(fractional_positions, np.arange(len(points)), points)

    added = [*between, *_corners_and_steps(result, curve.column)]
    without_rounding_error = [float(f"{value:.12g}") for value in added]
    along = np.union1d(points, np.clip(without_rounding_error, points[0], points[-1]))
    is_apart = np.diff(along) > _SAME_VALUE * np.abs(along[1:])
    along = along[np.append(True, is_apart)]
    if len(along) == 1:
        return np.append(along, along + 1)  # The formula for a straight line needs two rows.
    return along


def _corners_and_steps(result: Result, column_name: str) -> list[float]:
    """The values of a column at which some term's curve bends, and those each side of some band's cut."""
    values: list[float] = []
    for part in result.parts.values():
        for fitted in part.rating_terms:
            curve = fitted.encoding.curve
            if curve is not None and curve.column == column_name:
                values += curve.corners
            for factor in fitted.encoding.level_parts:
                if factor.column == column_name and factor.bands:
                    values += factor.bands
                    values += [cut + _JUST_ABOVE * max(abs(cut), 1) for cut in factor.bands]
    return values


def _relativities(result: Result, fitted: Fitted, grid: pd.DataFrame) -> np.ndarray:
    blocks = chunks(len(grid), result.size)
    return np.concatenate([relativity_draws(result, fitted, grid.iloc[rows]).mean(axis=1) for rows in blocks])


def _scores(result: Result, fitted: Fitted, grid: pd.DataFrame) -> np.ndarray:
    part = result.first
    outside_base = result.outside_base(fitted.name)

    def mean_eta(profiles: pd.DataFrame, without: str | None = None) -> np.ndarray:
        left_out = outside_base if without is None else [*outside_base, without]
        return part.predictor(profiles, without=left_out).mean()

    rows = result.profiles(grid)
    reference = fitted.term.reference(rows, result.profiles(), mean_eta)
    return part.family.effect_unit * (mean_eta(rows) - reference)


def rate_axes(result: Result) -> list[str] | None:
    """The terms whose rows `rates` crosses, or None if its table cannot give every quote."""
    terms = result.terms
    axes = grid_terms(result)
    rate_count = math.prod(len(terms[name].encoding.grid()) for name in axes)
    if exact_number_columns(result) or rate_count > _MOST_RATES:
        return None
    return axes


@dataclass(frozen=True)
class QuoteError:
    """Quotes from point values beside the model's own, on some of the fitted cells."""

    cells: pd.DataFrame
    quoted: np.ndarray
    exact: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, result: Result, tariffs: Sequence[SheetTariff]) -> "QuoteError":
        """For quotes that are the product of those of `tariffs`, which are from the ground up."""
        exposed = np.flatnonzero(result.first.exposure > 0)
        compared = exposed[evenly_spaced(len(exposed), _CELLS_COMPARED)]
        cells = result.cells.iloc[compared]
        quoted = np.prod([tariff.quote(cells) for tariff in tariffs], axis=0)
        prices = result.prices(cells, [LAYER] if result.is_of_payments else ())
        exact = np.concatenate([prices(rows).mean(axis=1) for rows in chunks(len(cells), result.size)])
        return cls(cells, quoted, exact, result.first.exposure[compared])

    @property
    def balance(self) -> float:
        """The factor that gives the quotes the model's total. A product of means runs a little high."""
        with np.errstate(all="ignore"):
            factor = float(self.exposure @ self.exact / (self.exposure @ self.quoted))
        return factor if 0 < factor < math.inf else 1.0

    def gaps(self, factor: float = 1.0) -> tuple[float, float]:
        """The average and the largest relative gap, once the quotes are multiplied by `factor`."""
        with np.errstate(all="ignore"):
            gaps = np.abs(factor * self.quoted / self.exact - 1)
        return float(np.average(gaps, weights=self.exposure)), float(gaps.max())
