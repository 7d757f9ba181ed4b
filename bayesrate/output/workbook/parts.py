"""A fit as the tables that a spreadsheet can work out, and how near they come to `predict`.

A multiplicative fit is one `Schedule`. Any other goes part by part, and a part that is not multiplicative adds up
scores, on the scale where its effects add, and converts the sum to a rate.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import Curve, RateTable
from bayesrate.results.draws import chunks, evenly_spaced
from bayesrate.results.posterior import LAYER
from bayesrate.results.result import Result
from bayesrate.tariff.indicated import ground_up_schedule
from bayesrate.tariff.outline import Outline
from bayesrate.tariff.tabulation import tabulate

_CELLS_COMPARED = 2000
"""The most fitted cells on which the quotes are set against `predict`."""

# The points that are put between those of a curve of scores.
_POINTS_IN_CURVE = 400
_POINTS_IN_ALL_CURVES = 50_000
"""For a term that has a curve for each level of a factor."""
_MOST_STEPS = 50
"""From one of a curve's own points to the next."""
_STEP_WIDTH = 1e-8
"""In proportion. Two points that are nearer than this make a step, and get none between them."""

# The table that converts scores to rates.
_TOTAL_SCORE = "total score"
_SCORES = 1001
_SCORE_MARGIN = 1e-6
"""Beyond the lowest and the highest total score, so that rounding cannot put a quote outside the table."""
_CONVERSION_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Scores:
    """A base score, a score from each table, and a curve that converts their sum to a rate."""

    base: float
    tables: tuple[RateTable, ...]
    conversion: RateTable

    def at(self, risks: pd.DataFrame) -> np.ndarray:
        """The rate of each risk. It is NaN where some table has none."""
        total = sum((table.at(risks) for table in self.tables), np.full(len(risks), self.base))
        return self.conversion.at(pd.DataFrame({_TOTAL_SCORE: total}))


type Part = Schedule | Scores


def part_of(result: Result) -> Part:
    """For a fit that is multiplicative, or has one part. Its rates are from the ground up."""
    return ground_up_schedule(result) if result.multiplicative else _scores(result)


def _scores(result: Result) -> Scores:
    """A total score is ``unit * (1 + eta)``, which in an additive model is the rate."""
    part = result.first
    unit = part.family.effect_unit

    def mean_eta(profiles: pd.DataFrame, without: Collection[str]) -> np.ndarray:
        return part.predictor(profiles, without=[LAYER, *without]).mean()

    # The exponential of eta is a product of one factor for each term, so it has the tables of a tariff.
    factors = tabulate(_FineOutline([result], result.cells, part.exposure), mean_eta, exact=False)
    tables = tuple(table.with_relativities(unit * np.log(table.relativities)) for table in factors.tables)
    base = unit * (1 + math.log(factors.base_rate))

    lowest = base + sum(table.values.min() for table in tables) - _SCORE_MARGIN * unit
    highest = base + sum(table.values.max() for table in tables) + _SCORE_MARGIN * unit
    scores = np.linspace(lowest, highest, _SCORES)
    thinned = part.thin(_CONVERSION_DRAWS)
    eta = np.repeat(scores[:, None] / unit - 1, thinned.size, axis=1)
    rates = np.median(thinned.price(eta), axis=1)
    has_rate = np.isfinite(rates)
    return Scores(base, tables, curve_table(_TOTAL_SCORE, scores[has_rate], rates[has_rate]))


def curve_table(column: str, points: np.ndarray, values: np.ndarray) -> RateTable:
    """One curve, named after its number."""
    return RateTable.crossing(column, [], Curve(column, points)).with_relativities(values)


class _FineOutline(Outline):
    """Its curves have points near enough to each other for straight lines between them."""

    def table(self, name: str) -> RateTable:
        table = super().table(name)
        if table.curve is None:
            return table
        points = table.curve.points
        wanted = min(_POINTS_IN_CURVE, _POINTS_IN_ALL_CURVES // len(table.rows))
        steps = int(np.clip(wanted // len(points), 1, _MOST_STEPS))
        gaps = np.diff(points)
        is_wide = gaps > _STEP_WIDTH * np.maximum(np.abs(points[1:]), 1)
        between = points[:-1][is_wide, None] + gaps[is_wide, None] * np.arange(1, steps) / steps
        rounded = np.array([float(f"{value:.12g}") for value in between.ravel()])
        return table.with_points(rounded[self.can_price(table.curve.column, rounded)])


@dataclass(frozen=True)
class QuoteError:
    """Quotes from the tables beside the model's own, on some of the fitted cells."""

    cells: pd.DataFrame
    quoted: np.ndarray
    exact: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, result: Result, parts: Sequence[Part]) -> "QuoteError":
        """For quotes that are the product of the rates of `parts`, which are from the ground up."""
        exposed = np.flatnonzero(result.first.exposure > 0)
        compared = exposed[evenly_spaced(len(exposed), _CELLS_COMPARED)]
        cells = result.cells.iloc[compared]
        prices = result.prices(cells, [LAYER] if result.is_of_payments else ())
        exact = np.concatenate([prices(rows).mean(axis=1) for rows in chunks(len(cells), result.size)])
        quoted = np.prod([part.at(cells) for part in parts], axis=0)
        return cls(cells, quoted, exact, result.first.exposure[compared])

    @property
    def balance(self) -> float:
        """The factor that gives the quotes the model's total. The rate of a mean score is not the mean rate."""
        with np.errstate(all="ignore"):
            factor = float(self.exposure @ self.exact / (self.exposure @ self.quoted))
        return factor if 0 < factor < math.inf else 1.0

    def gaps(self) -> tuple[float, float]:
        """The average and the largest relative gap."""
        with np.errstate(all="ignore"):
            gaps = np.abs(self.quoted / self.exact - 1)
        return float(np.average(gaps, weights=self.exposure)), float(gaps.max())
