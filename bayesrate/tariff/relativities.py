"""Relativities: each level's expected value over the base level's, with the other columns at their base."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.data.labels import label, match
from bayesrate.data.not_recorded import as_base
from bayesrate.errors import SpecError, suggestion
from bayesrate.results.draws import Columns, chunks, in_blocks, summarise
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result, level_totals
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.means import Means

THIN = 0.2
"""A level is thin when its own data fixes its rate no better than this relative error: 25 Poisson claims."""
_MOST_COMPARED = 1000
"""Levels in a table of exceedance, whose work grows with their square."""
_SLIGHT = 1e-3
"""A gap in a price, in proportion, that is below the error of the draws."""
_ROUNDING = 1e-12

NOT_MULTIPLICATIVE = (
    "This model is not multiplicative, so a relativity depends on the other factors: these hold with the "
    "others at their base levels, and do not multiply to a price. `difference` is in the rate's own units."
)
_COLUMN_TYPES = {
    "term": str,
    "level": str,
    "mean": float,
    "lower": float,
    "upper": float,
    "exposure": float,
    "thin": bool,
}


@dataclass(frozen=True)
class _LevelPrices:
    """One part's draws of the price at some rows of a term's table, and of what they are stated against."""

    level: np.ndarray
    reference: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """One that differs from 1 only by rounding is 1, as at the base levels of an interaction."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = self.level / self.reference
        ratio[np.abs(ratio - 1) < _ROUNDING] = 1.0
        return ratio


def _level_prices(result: Result, fitted: Fitted, grid: pd.DataFrame) -> dict[str, _LevelPrices]:
    """For each part, the prices at these rows of the term's table."""
    rows = result.profiles(grid)
    base = result.profiles()
    outside = result.outside_base(fitted.name)
    if result.multiplicative:
        outside = _outside_ratio(result, fitted, grid)

    def of_part(part: Posterior) -> _LevelPrices:
        def eta(profiles: pd.DataFrame, without: str | None = None) -> np.ndarray:
            return part.eta(profiles, [*outside, without] if without else outside)

        reference = fitted.term.reference(rows, base, eta)
        return _LevelPrices(part.price(eta(rows)), part.price(reference))

    return {name: of_part(part) for name, part in result.parts.items()}


def _outside_ratio(result: Result, fitted: Fitted, grid: pd.DataFrame) -> list[str]:
    """What a multiplicative table leaves out, and the terms that cancel in it.

    Those are the ones that read none of its columns, and in a surface the main terms, which may have no price at
    the number that stands for a band.
    """
    unrelated = [
        name
        for name, other in result.terms.items()
        if all(column.name not in grid for column in other.encoding.columns())
        or (fitted.term.is_surface and other.is_main_or_nested)
    ]
    return [*result.outside_table(fitted.name), *unrelated]


def _product(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply, arrays)


def relativity_draws(result: Result, fitted: Fitted, grid: pd.DataFrame | None = None) -> np.ndarray:
    """Levels by draws, for the rows of `grid` or the term's whole table."""
    if grid is None:
        grid = fitted.encoding.grid()
    return _product(prices.ratio for prices in _level_prices(result, fitted, grid).values())


def base_rate_draws(result: Result) -> np.ndarray:
    """Draws of the price of the base profile."""
    prices = result.prices(result.profiles(), without=result.outside_base())
    return prices(slice(0, 1))[0]


def relativity_means(result: Result, means: Means, fitted: Fitted, grid: pd.DataFrame) -> np.ndarray:
    """The relativities of a multiplicative fit that multiply to its mean prices, for the rows of `grid`."""
    outside = _outside_ratio(result, fitted, grid)

    def eta(profiles: pd.DataFrame, without: str | None = None) -> np.ndarray:
        return means.log_price(profiles, [*outside, without] if without else outside)

    rows = result.profiles(grid)
    logs = eta(rows) - fitted.term.reference(rows, result.profiles(), eta)
    return np.exp(np.where(np.abs(logs) < _ROUNDING, 0.0, logs))


def base_rate_mean(result: Result) -> float:
    """The base rate that goes with the means of `relativities`.

    That is the base risk's own price, unless the tables miss that risk by enough to move every other.
    """
    own_price = float(base_rate_draws(result).mean())
    if not result.multiplicative or result.first.family.has_several_tariffs:
        return own_price
    by_tables = float(np.exp(Means(result).log_price(result.profiles(), result.outside_base())[0]))
    return own_unless_far(own_price, by_tables)


def own_unless_far(own_price: float, by_tables: float) -> float:
    return own_price if abs(own_price / by_tables - 1) < _SLIGHT else by_tables


def base_rate(result: Result, prob: float, prefix: str = "") -> dict[str, float]:
    """Its mean and interval, named as `summarise` names them."""
    figures = {name: float(value) for name, value in summarise(base_rate_draws(result), prob, prefix).items()}
    return figures | {prefix or "mean": base_rate_mean(result)}


def base_levels(result: Result) -> dict[str, str]:
    """The base of each main term, as its table labels it."""
    base = result.profiles()
    levels = {}
    for name, fitted in result.terms.items():
        encoding = fitted.encoding
        if not encoding.has_base:
            continue
        if encoding.is_curve or result.base[name] == AVERAGE:
            levels[name] = label(result.base[name])
        else:
            levels[name] = encoding.grid().index[encoding.locate(base)[0]]
    return levels


def rebased(result: Result, base: Mapping[str, Any] | None) -> Result:
    """The same fit, reported against other base values."""
    values = dict(result.base)
    for name, value in (base or {}).items():
        fitted = result.term(name)
        if not fitted.encoding.has_base:
            raise SpecError(f"{name!r} departs from other terms, so it has no base of its own.")
        if fitted.encoding.is_curve:
            values[name] = number(f"The base of {name!r}", value)
        else:
            values[name] = as_base(fitted.encoding.grid()[name].iloc[level_position(fitted, value)])
    return replace(result, base=values)


def level_position(fitted: Fitted, level: Any) -> int:
    """The row of the term's table that has this level."""
    levels = list(fitted.encoding.grid().index)
    position = int(match([label(level)], levels)[0])
    if position < 0:
        raise SpecError(f"Term {fitted.name!r} has no level {label(level)!r}. {suggestion(level, levels)}")
    return position


def relative_errors(result: Result) -> dict[str, np.ndarray]:
    """For each term, the relative standard error of each level's rate if only its own data were used."""
    terms = result.terms
    variances = dict.fromkeys(terms, np.zeros(1))
    for part in result.parts.values():
        information = _information_on_log_rate(part.as_fitted(), result.cells)
        for fitted in [fitted for fitted in part.rating_terms if not fitted.term.is_offset]:
            by_level = level_totals(terms[fitted.name], result.cells, information)
            with np.errstate(all="ignore"):
                variances[fitted.name] = variances[fitted.name] + 1 / by_level
    return {name: np.sqrt(values) for name, values in variances.items()}


def _information_on_log_rate(part: Posterior, cells: pd.DataFrame) -> np.ndarray:
    """What each cell's rows say of the logarithm of its rate, at the posterior mean."""
    eta, p = part.at_mean(cells)
    with np.errstate(all="ignore"):
        curvature = part.family.curvature(eta, p, part.table)
        on_eta = curvature if curvature.ndim == 1 else curvature.diagonal()
        eta_for_log_rate = part.family.centre(eta, p) / part.family.slope(eta, p)
        return np.nan_to_num(on_eta * eta_for_log_rate**2) * part.information_scale()


def means_of(result: Result) -> Means | None:
    """None unless the fit is multiplicative."""
    return Means(result) if result.multiplicative else None


def term_table(
    result: Result, means: Means | None, fitted: Fitted, prob: float, grid: pd.DataFrame | None = None
) -> pd.DataFrame:
    """`mean`, `lower` and `upper` of the relativities at the rows of `grid`, or of the term's whole table.

    `error` is the standard deviation of a relativity's logarithm, or 0 if the fit is not multiplicative.
    """
    if grid is None:
        grid = fitted.encoding.grid()

    def block(rows: slice) -> Columns:
        prices = _level_prices(result, fitted, grid.iloc[rows])
        ratios = {name: part.ratio for name, part in prices.items()}
        draws = _product(ratios.values())
        columns = summarise(draws, prob)
        columns["error"] = np.zeros(len(draws)) if means is None else np.log(draws).std(axis=1)
        if len(ratios) > 1:
            for name, ratio in ratios.items():
                columns |= summarise(ratio, prob, name)
        if not result.multiplicative:
            level = _product(part.level for part in prices.values())
            reference = _product(part.reference for part in prices.values())
            with np.errstate(invalid="ignore"):  # Prior draws of an inverse form can be infinite.
                columns |= summarise(level - reference, prob, "difference")
        return columns

    figures = in_blocks(block, chunks(len(grid), result.size))
    if means is not None and len(result.parts) > 1:
        for name in result.parts:
            figures[name] = relativity_means(result, means.only(name), fitted, grid)
    if means is not None:
        figures["mean"] = relativity_means(result, means, fitted, grid)
    return pd.DataFrame({"term": fitted.name, "level": list(grid.index)} | figures)


def relativities(result: Result, prob: float = 0.9) -> pd.DataFrame:
    """Every term's table. `Fit.relativities` describes the columns."""
    check_prob(prob)
    errors = relative_errors(result)
    means = means_of(result)
    tables = []
    for name, fitted in result.terms.items():
        table = term_table(result, means, fitted, prob)
        place = table.columns.get_loc("error")
        thin = _is_thin(result, fitted, errors[name], table.pop("error").to_numpy())
        table.insert(place, "exposure", level_totals(fitted, result.cells, result.first.exposure))
        table.insert(place + 1, "thin", thin)
        tables.append(table)
    if tables:
        joined = pd.concat(tables, ignore_index=True)
    else:
        joined = pd.DataFrame(columns=list(_COLUMN_TYPES)).astype(_COLUMN_TYPES)
    if not result.multiplicative:
        joined.attrs["note"] = NOT_MULTIPLICATIVE
    return joined


def _is_thin(
    result: Result, fitted: Fitted, own_error: np.ndarray, posterior_error: np.ndarray
) -> np.ndarray:
    """A level has too little data, or its data cannot tell its effect from those of other terms."""
    encoding = fitted.encoding
    if fitted.term.is_given or fitted.term.is_trend:
        return np.zeros(len(own_error), bool)
    if encoding.is_curve or fitted.term.is_surface:  # It borrows from its whole range.
        return posterior_error > THIN
    if not encoding.has_base:  # A departure sets its own cell against as many as three others.
        return (own_error > THIN) | (posterior_error > 2 * THIN)
    (base,) = encoding.locate(result.profiles())
    base_error = max(own_error[base] if base >= 0 else 0.0, THIN)
    return (own_error > THIN) | (posterior_error > np.hypot(THIN, base_error))


def exceedance(result: Result, term: str, levels: Any = None) -> pd.DataFrame:
    """The probability that the row's level has a higher rate than the column's."""
    fitted = result.term(term)
    grid = fitted.encoding.grid()
    if levels is not None:
        listed = [levels] if np.isscalar(levels) else levels
        grid = grid.iloc[[level_position(fitted, level) for level in listed]]
    if len(grid) > _MOST_COMPARED:
        raise SpecError(
            f"Term {term!r} has {len(grid):,} levels. Choose up to {_MOST_COMPARED:,} to compare with levels=[...]."
        )
    draws = relativity_draws(result, fitted, grid)
    shares = np.array([(row > draws).mean(axis=1) for row in draws])
    np.fill_diagonal(shares, np.nan)
    return pd.DataFrame(shares, index=grid.index.rename("level"), columns=grid.index.rename("exceeds"))
