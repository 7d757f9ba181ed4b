"""Use one fit as the starting point of another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import number
from bayesrate.claims.description import LARGE_LOSS
from bayesrate.errors import SpecError
from bayesrate.plan import MEAN
from bayesrate.priors import Centred, LogNormal, Prior
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.predictor import design_matrix
from bayesrate.results.result import Result
from bayesrate.tariff.means import Means
from bayesrate.tariff.relativities import (
    means_of,
    relativities,
    term_table,
)
from bayesrate.terms import Factor, Fixed
from bayesrate.terms.encodings import Crossed, Encoding, Grouped
from bayesrate.terms.intercept import BASE_RATE
from bayesrate.terms.shape import Shape


def as_priors(result: Result, sd: float, scale: float = 1.0) -> dict[str, Prior]:
    """Priors under which a model with no data has this fit's mean prices.

    Each table is the term's own factor. So where terms interact, a main table holds at the book's average of its
    partner, and not at the partner's base as in `relativities`.
    """
    if not result.multiplicative:
        raise SpecError("Only a multiplicative fit has relativities that can serve as priors.")
    means = Means(result)
    base = result.profiles()
    log_base_rate = means.constant + np.log(number("scale", scale, above=0))
    log_base_rate += sum(means.log_factor(name, base)[0] for name in set(result.offsets))
    tables: dict[str, Prior] = {}
    for name, fitted in result.terms.items():
        at_base = means.log_factor(name, base)[0] if fitted.encoding.has_base else 0.0
        log_base_rate += at_base
        if not _is_given(result, name):
            tables[name] = _table(result, means, fitted, at_base, sd)
        elif fitted.encoding.is_curve and len(result.parts) == 1:
            tables[name] = Centred({result.base[name]: 1.0}, sd=sd)
        else:  # The next model applies a given scale as it stands, and not as rebased here.
            log_base_rate -= sum(_mean_effect(part, name, base)[0] for part in result.parts.values())
    if len(result.parts) == 1:
        tables |= _of_dispersion(result, sd)
    return {BASE_RATE: LogNormal(float(np.exp(log_base_rate)), sd)} | tables


def _is_given(result: Result, name: str) -> bool:
    terms = [fitted for part in result.parts.values() for fitted in part.rating_terms if fitted.name == name]
    return all(fitted.term.is_given for fitted in terms)


def _mean_effect(part: Posterior, name: str, profiles: pd.DataFrame) -> np.ndarray:
    """Of one term, on any predictor. It is 0 if the part has no such term."""
    terms = [replace(fitted, predictor=MEAN) for fitted in part.terms if fitted.name == name]
    if not terms:
        return np.zeros(len(profiles))
    return replace(part, terms=terms, passing=None).predictor(profiles).mean()


def _table(result: Result, means: Means, fitted: Fitted, at_base: float, sd: float) -> Centred:
    grid = _own_grid(fitted.encoding)
    logs = means.log_factor(fitted.name, result.profiles(grid)) - at_base
    levels = list(grid.index)
    if isinstance(fitted.encoding, Grouped):
        levels, logs = list(fitted.encoding.names), _by_group(fitted.encoding, grid, logs)
    relativities = dict(zip(levels, np.exp(logs), strict=True))
    if not fitted.encoding.level_parts or fitted.term.is_trend:
        return Centred(relativities, sd=sd)
    log_mean, spread = means.new_level(fitted.name)
    if spread == 0:  # The average of a market's unpooled companies, whose own terms hold all the spread.
        spread = sd
    new_level = LogNormal(float(np.exp(log_mean - at_base - spread**2 / 2)), spread)
    return Centred(relativities, sd=sd, new_level=new_level)


def _own_grid(encoding: Encoding) -> pd.DataFrame:
    """The rows of a term's table, without the combinations that have no effect of their own."""
    if isinstance(encoding, Shape):
        return replace(encoding, points=encoding.term.points_that_fix(encoding).tolist()).grid()
    return (replace(encoding, complete=False) if isinstance(encoding, Crossed) else encoding).grid()


def _by_group(encoding: Grouped, grid: pd.DataFrame, logs: np.ndarray) -> np.ndarray:
    """What each block adds to the log relativities of its cells."""
    members = design_matrix(encoding.design(grid), len(encoding.names)).toarray()
    return np.linalg.lstsq(np.column_stack([members, np.ones(len(grid))]), logs)[0][:-1]


def _of_dispersion(result: Result, sd: float) -> dict[str, Prior]:
    """The terms that multiply a parameter of the family, at their mean effects."""
    tables: dict[str, Prior] = {}
    for fitted in result.first.terms:
        if fitted.predictor in (MEAN, LARGE_LOSS) or fitted.term.is_given:
            continue
        grid = _own_grid(fitted.encoding)
        levels, logs = list(grid.index), _mean_effect(result.first, fitted.name, grid)
        if isinstance(fitted.encoding, Grouped):
            levels, logs = list(fitted.encoding.names), fitted.effects.mean(axis=1)
        tables[fitted.name] = Centred(dict(zip(levels, np.exp(logs), strict=True)), sd=sd)
    return tables


def justified_scale(result: Result, term: str, prob: float = 0.9) -> pd.DataFrame:
    """A fixed scale beside that of a refit in which it is free, both on one base."""
    fitted = result.term(term)
    if not isinstance(fitted.term, Fixed):
        raise SpecError(f"{term!r} is estimated already; justified_scale() is for a br.Fixed term.")
    refit = result.refitter(Factor(fitted.term.column, bands=fitted.term.bands, missing=fitted.term.missing))
    free = refit(result.tables, seed=result.seed)
    given = term_table(result, means_of(result), fitted, prob).set_index("level")["mean"]

    values_with_data = free.term(term).encoding.grid()[term]
    if result.base[term] in set(values_with_data):
        free = replace(free, base={**free.base, term: result.base[term]})
    else:
        base_level = values_with_data.index[values_with_data == free.base[term]][0]
        given = given / given[base_level]
    table = relativities(free, prob)
    justified = table[table["term"] == term].set_index("level")[
        ["mean", "lower", "upper", "exposure", "thin"]
    ]
    return given.rename("given").to_frame().join(justified).fillna({"exposure": 0.0})
