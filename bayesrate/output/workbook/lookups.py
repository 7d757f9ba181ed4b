"""The tariff as a spreadsheet can work it out: point values to look up, and how near they come to `predict`.

A multiplicative fit multiplies a base rate by relativities. Any other goes part by part, and a part that is
not multiplicative adds up scores, on the scale where its effects add, and converts the sum to a rate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.results.segments import mean_prices
from bayesrate.tariff.prediction import grid_terms
from bayesrate.tariff.relativities import base_rate_draws, relativity_draws
from bayesrate.terms.curve import Shape
from bayesrate.terms.encodings import Levels, cross_grids

MOST_RATES = 10_000
"""The most combinations of levels that are each listed with their exact rate."""


@dataclass(frozen=True)
class Lookup:
    """One term's point values: for each row of its table, or along its curve for each level."""

    fitted: Fitted
    parts: list[Levels]
    values: np.ndarray
    column: str | None = None
    """The number that a curve runs along."""
    along: np.ndarray | None = None

    def rows(self, cells: pd.DataFrame) -> np.ndarray:
        """The row of the table, or of the levels that have a curve each; -1 if there is none."""
        if self.along is None:
            return self.fitted.encoding.locate(cells)
        return self.parts[0].locate(cells) if self.parts else np.zeros(len(cells), int)

    def at(self, cells: pd.DataFrame) -> np.ndarray:
        rows = self.rows(cells)
        if self.along is None:
            return np.where(rows < 0, np.nan, self.values[rows])
        x, curves = cells[str(self.column)].to_numpy(dtype=float), self.values.reshape(-1, len(self.along))
        return np.array(
            [np.interp(value, self.along, curves[row]) for value, row in zip(x, rows, strict=True)]
        )


@dataclass(frozen=True)
class SheetTariff:
    base: float
    lookups: list[Lookup]
    conversion: tuple[np.ndarray, np.ndarray] | None
    """Total scores and their rates, where the fit is not multiplicative."""

    def combined(self, cells: pd.DataFrame) -> np.ndarray:
        """The product of the relativities, or the sum of the scores."""
        values = [np.full(len(cells), self.base), *(lookup.at(cells) for lookup in self.lookups)]
        return np.prod(values, axis=0) if self.conversion is None else np.sum(values, axis=0)

    def quote(self, cells: pd.DataFrame) -> np.ndarray:
        combined = self.combined(cells)
        return combined if self.conversion is None else np.interp(combined, *self.conversion)


def by_relativities(result: Result) -> SheetTariff:
    lookups = [_lookup(result, fitted, _relativities) for fitted in result.terms.values()]
    return SheetTariff(float(base_rate_draws(result).mean()), lookups, None)


def by_scores(result: Result) -> SheetTariff:
    """For a fit of one part."""
    part, lookups = result.first, [_lookup(result, fitted, _scores) for fitted in result.terms.values()]
    unit = part.family.effect_unit
    base = unit * (1 + part.eta(result.profiles(), result.outside_base()).mean())
    low, high = (base + sum(end(lookup.values) for lookup in lookups) for end in (np.min, np.max))
    scores = np.linspace(low - 1e-6 * unit, high + 1e-6 * unit, 1001)
    rates = part.thin(200).price(np.repeat(scores[:, None] / unit - 1, min(part.size, 200), axis=1))
    return SheetTariff(float(base), lookups, (scores, np.median(rates, axis=1)))


def _lookup(result: Result, fitted: Fitted, values: Callable[..., np.ndarray]) -> Lookup:
    encoding: Any = fitted.encoding
    shape = getattr(encoding, "shape", encoding)
    if not isinstance(shape, Shape):
        return Lookup(
            fitted, list(getattr(encoding, "parts", [encoding])), values(result, fitted, encoding.grid())
        )
    parts = [] if shape is encoding else [encoding.levels]
    column, along = shape.term.column, _along(result, shape, math.prod(len(p.levels) for p in parts))
    line = pd.DataFrame({column: along}, index=along.astype(str))
    grid = cross_grids([*(part.grid() for part in parts), line])
    return Lookup(fitted, parts, values(result, fitted, grid), column, along)


def _along(result: Result, shape: Shape, curves: int) -> np.ndarray:
    """Values near enough to each other for straight lines between them, with every corner and step."""
    column, points = shape.term.column, np.array(shape.points)
    steps = int(np.clip(min(400, 50_000 // curves) // len(points), 1, 50))
    between = np.interp(np.arange((len(points) - 1) * steps) / steps, np.arange(len(points)), points)
    corners: list[float] = []
    for fitted in (fitted for part in result.parts.values() for fitted in part.rating_terms):
        for cuts in (c.cuts for c in fitted.encoding.columns() if c.name == column and c.cuts):
            corners += [*cuts, *(cut + 1e-9 * max(abs(cut), 1) for cut in cuts)]
        term = getattr(getattr(fitted.encoding, "shape", fitted.encoding), "term", None)
        if getattr(term, "column", None) == column:
            listed = (getattr(term, name, None) for name in ("knots", "flat", "floor", "cap"))
            corners += [x for each in listed if each is not None for x in np.atleast_1d(each)]
    inner = np.clip([float(f"{x:.12g}") for x in [*between, *corners]], points[0], points[-1])
    along = np.union1d(points, inner)
    along = along[np.append(True, np.diff(along) > 1e-11 * np.abs(along[1:]))]
    return along if len(along) > 1 else np.append(along, along + 1)


def _relativities(result: Result, fitted: Fitted, grid: pd.DataFrame) -> np.ndarray:
    blocks = chunks(len(grid), result.size)
    return np.concatenate([relativity_draws(result, fitted, grid.iloc[rows]).mean(axis=1) for rows in blocks])


def _scores(result: Result, fitted: Fitted, grid: pd.DataFrame) -> np.ndarray:
    part, outside = result.first, result.outside_base(fitted.name)

    def eta(profiles: pd.DataFrame, without: str | None = None) -> np.ndarray:
        return part.predictor(profiles, without=[*outside, without] if without else outside).mean()

    rows = result.profiles(grid)
    return part.family.effect_unit * (eta(rows) - fitted.term.reference(rows, result.profiles(), eta))


def rate_axes(result: Result) -> list[str] | None:
    """The terms whose rows `rates` crosses, or None if its table cannot give every quote."""
    terms, axes = result.terms, grid_terms(result)
    curved = any(column.numeric and not column.cuts for column in result.columns())
    too_many = math.prod(len(terms[name].encoding.grid()) for name in axes) > MOST_RATES
    return None if curved or too_many else axes


@dataclass(frozen=True)
class QuoteError:
    """Quotes from point values beside `predict`, on some of the fitted cells."""

    quoted: np.ndarray
    exact: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, result: Result, tariffs: Sequence[SheetTariff]) -> "QuoteError":
        used = np.flatnonzero(result.first.exposure > 0)
        some = used[np.unique(np.linspace(0, len(used) - 1, 2000).astype(int))]
        cells = result.cells.iloc[some]
        quoted = np.prod([tariff.quote(cells) for tariff in tariffs], axis=0)
        return cls(quoted, mean_prices(result, cells), result.first.exposure[some])

    @property
    def balance(self) -> float:
        """The factor that gives the quotes the model's total. A product of means runs a little high."""
        with np.errstate(all="ignore"):
            factor = float(self.exposure @ self.exact / (self.exposure @ self.quoted))
        return factor if 0 < factor < math.inf else 1.0

    def gaps(self, factor: float = 1.0) -> tuple[float, float]:
        """The average and the largest relative gap."""
        with np.errstate(all="ignore"):
            gaps = np.abs(factor * self.quoted / self.exact - 1)
        return float(np.average(gaps, weights=self.exposure)), float(gaps.max())
