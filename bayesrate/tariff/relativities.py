"""Relativities: each level's expected value over the base level's, with the other columns at their base."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.data.labels import label, match
from bayesrate.errors import SpecError, suggestion
from bayesrate.results.draws import chunks, in_blocks, summarise
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result, level_totals
from bayesrate.terms.encodings import Levels

THIN = 0.2
"""A level is thin when its own data fixes its rate no better than this relative error: 25 Poisson claims."""

NOT_MULTIPLICATIVE = (
    "This model is not multiplicative, so a relativity depends on the other factors: these hold with the "
    "others at their base levels, and do not multiply to a price. `difference` is in the rate's own units."
)


def level_prices(
    result: Result, fitted: Fitted, grid: pd.DataFrame
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each part, draws of the price at rows of the term's grid, and of what they are stated against."""
    rows, base, outside = result.profiles(grid), result.profiles(), result.outside_base(fitted.name)

    def of(part: Posterior) -> tuple[np.ndarray, np.ndarray]:
        def eta(profiles: pd.DataFrame, without: str | None = None) -> np.ndarray:
            return part.eta(profiles, [*outside, without] if without else outside)

        return part.price(eta(rows)), part.price(fitted.term.reference(rows, base, eta))

    return {name: of(part) for name, part in result.parts.items()}


def relativity_draws(result: Result, fitted: Fitted, grid: pd.DataFrame | None = None) -> np.ndarray:
    """Levels by draws."""
    prices = level_prices(result, fitted, fitted.encoding.grid() if grid is None else grid)
    return reduce(np.multiply, (_ratio(*pair) for pair in prices.values()))


def _ratio(level: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """A ratio that differs from 1 only by rounding is 1, as at the base levels of an interaction."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = level / reference
    ratio[np.abs(ratio - 1) < 1e-12] = 1.0
    return ratio


def base_rate_draws(result: Result) -> np.ndarray:
    return result.prices(result.profiles(), result.outside_base())(slice(0, 1))[0]


def base_levels(result: Result) -> dict[str, str]:
    """The base of each main term, as its table labels it."""
    base, found = result.profiles(), {}
    for name, fitted in result.terms.items():
        if isinstance(fitted.encoding, Levels):
            found[name] = fitted.encoding.levels[fitted.encoding.locate(base)[0]]
        elif fitted.encoding.has_base:
            found[name] = label(result.base[name])
    return found


def rebased(result: Result, base: Mapping[str, Any] | None) -> Result:
    """The same fit, reported against other base values."""
    values = dict(result.base)
    for name, value in (base or {}).items():
        encoding = result.term(name).encoding
        if not encoding.has_base:
            raise SpecError(f"{name!r} departs from other terms, so it has no base of its own.")
        if not isinstance(encoding, Levels):
            values[name] = number(f"The base of {name!r}", value)
            continue
        values[name] = encoding.grid()[name].iloc[level_position(result.term(name), value)]
    return replace(result, base=values)


def level_position(fitted: Fitted, level: Any) -> int:
    """The row of the term's table that has this level."""
    levels = list(fitted.encoding.grid().index)
    at = int(match([label(level)], levels)[0])
    if at < 0:
        raise SpecError(f"Term {fitted.name!r} has no level {label(level)!r}. {suggestion(level, levels)}")
    return at


def relative_errors(result: Result) -> dict[str, np.ndarray]:
    """For each term, the relative standard error of each level's rate if only its own data were used."""
    squares = dict.fromkeys(result.terms, np.zeros(1))
    for part in result.parts.values():
        eta, p = part.at_mean(result.cells)
        with np.errstate(all="ignore"):
            own = part.family.curvature(eta, p, part.table)
            relative = (part.family.centre(eta, p) / part.family.slope(eta, p)) ** 2
            information = np.nan_to_num((own if own.ndim == 1 else own.diagonal()) * relative)
            for name in {fitted.name for fitted in part.rating_terms}:
                squares[name] = squares[name] + 1 / level_totals(
                    result.terms[name], result.cells, information
                )
    return {name: np.sqrt(values) for name, values in squares.items()}


def term_table(result: Result, fitted: Fitted, prob: float) -> pd.DataFrame:
    grid = fitted.encoding.grid()

    def block(rows: slice) -> dict[str, np.ndarray]:
        prices = level_prices(result, fitted, grid.iloc[rows])
        ratios = {name: _ratio(*pair) for name, pair in prices.items()}
        columns = summarise(reduce(np.multiply, ratios.values()), prob)
        if len(ratios) > 1:
            for name, ratio in ratios.items():
                columns |= summarise(ratio, prob, name)
        if not result.multiplicative:
            level, reference = (reduce(np.multiply, side) for side in zip(*prices.values(), strict=True))
            with np.errstate(invalid="ignore"):  # Prior draws of an inverse form can be infinite.
                columns |= summarise(level - reference, prob, "difference")
        return columns

    table = pd.DataFrame(
        {"term": fitted.name, "level": list(grid.index)} | in_blocks(block, chunks(len(grid), result.size))
    )
    table.insert(5, "exposure", level_totals(fitted, result.cells, result.first.exposure))
    return table


def relativities(result: Result, prob: float = 0.9) -> pd.DataFrame:
    check_prob(prob)
    errors, tables = relative_errors(result), []
    for name, fitted in result.terms.items():
        table = term_table(result, fitted, prob)
        # A curve borrows from its whole range, and a given scale needs no data.
        by_level = not fitted.term.is_given and all(
            not c.numeric or c.cuts for c in fitted.encoding.columns()
        )
        table.insert(6, "thin", (errors[name] > THIN) & by_level)
        tables.append(table)
    kinds = {
        "term": str,
        "level": str,
        "mean": float,
        "lower": float,
        "upper": float,
        "exposure": float,
        "thin": bool,
    }
    empty = pd.DataFrame(columns=list(kinds)).astype(kinds)
    table = pd.concat(tables, ignore_index=True) if tables else empty
    if not result.multiplicative:
        table.attrs["note"] = NOT_MULTIPLICATIVE
    return table


def exceedance(result: Result, term: str, levels: Any = None) -> pd.DataFrame:
    """The probability that the row's level has a higher rate than the column's."""
    fitted = result.term(term)
    grid = fitted.encoding.grid()
    if levels is not None:
        grid = grid.iloc[
            [level_position(fitted, level) for level in ([levels] if np.isscalar(levels) else levels)]
        ]
    if len(grid) > 1000:
        raise SpecError(
            f"Term {term!r} has {len(grid):,} levels. Choose up to 1,000 to compare with levels=[...]."
        )
    draws = relativity_draws(result, fitted, grid)
    shares = np.array([(row > draws).mean(axis=1) for row in draws])
    np.fill_diagonal(shares, np.nan)
    return pd.DataFrame(shares, index=grid.index.rename("level"), columns=grid.index.rename("exceeds"))
