"""Credibility in the actuary's terms. docs/credibility.md defines each column."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.data.labels import match
from bayesrate.errors import SpecError, listing
from bayesrate.families.claim_size import ClaimSize
from bayesrate.priors import Centred
from bayesrate.results.draws import Columns, chunks, evenly_spaced, in_blocks, summarise
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.predictor import design_matrix
from bayesrate.results.result import Result, level_totals
from bayesrate.risk.moments import block_extra
from bayesrate.sampling.scatter import variance_power

_SAMPLED_ROWS = 200
"""Enough to see how the information varies from draw to draw, which is much the same in every row."""
_NODES = 3
"""Exact for a rate that is a polynomial in its predictor up to degree 5, and never far beyond the spread."""
_ROUNDING = 1e-12


def pooled_terms(result: Result) -> list[tuple[str, str]]:
    """The (part, term) pairs that have a credibility table."""
    return [
        (name, fitted.name)
        for name, part in result.parts.items()
        for fitted in part.rating_terms
        if fitted.term.credibility_spread and fitted.has_one_effect_a_cell(result.cells)
    ]


@dataclass(frozen=True)
class _OwnExperience:
    """What each level's own rows say."""

    information: np.ndarray
    """About the level's effect, at the posterior mean."""
    residual: np.ndarray
    """How far the rows are from the fit, on the scale of effects."""
    odds: np.ndarray
    """For each draw, Z / (1 - Z) for one unit of that information."""


def _part_that_pools(result: Result, term: str) -> Result:
    result.term(term)  # Raises for a name that is no term.
    pooled = pooled_terms(result)
    parts = [part for part, name in pooled if name == term]
    if len(parts) > 1:
        raise SpecError(f"{term!r} is pooled in both parts. Ask fit.frequency or fit.severity.")
    if parts:
        return result.only(parts[0])
    names = sorted({name for _, name in pooled})
    way_out = f"These are: {listing(names, quote=True)}." if names else f"Fit it as br.Pooled({term!r})."
    raise SpecError(f"The levels of {term!r} are not pooled, so they have no credibility. {way_out}")


def _own_experience(part: Posterior, fitted: Fitted) -> _OwnExperience:
    part = part.as_fitted()
    table = part.table
    family = part.family
    eta, p = part.rows_at_mean()
    row_information = family.information_as_recorded(eta, p, table.weight, table.extra)
    # What was paid says little of the mean from the ground up, and a family of claims such as the lognormal weighs
    # them otherwise than their mean does. There the score stands for the experience.
    goes_by_score = table.is_layered or (isinstance(family, ClaimSize) and not family.linear_score)
    if goes_by_score:
        row_score = family.score_as_recorded(table.y, eta, p, table.weight, table.extra)
    else:
        row_score = row_information * (table.y - family.mean(eta, p, table.weight)) / family.slope(eta, p)

    information = level_totals(fitted, table.cells, table.by_cell(row_information))
    score = level_totals(fitted, table.cells, table.by_cell(row_score))
    residual = np.divide(score, information, out=np.full(len(score), np.nan), where=information > 0)
    if goes_by_score:
        residual = np.expm1(residual)  # A step in the log rate, which cannot take the rate below zero.
    spread = part.scalars[str(fitted.term.credibility_spread)]
    odds = spread**2 * _information_gain(part, row_information) * part.information_scale()
    return _OwnExperience(information, residual, odds)


def _information_gain(part: Posterior, at_mean: np.ndarray) -> np.ndarray:
    """For each draw, the rows' information over its value at the posterior mean."""
    table = part.table
    sample = evenly_spaced(len(table), _SAMPLED_ROWS)
    first_block, eta, p = next(part.blocks(table.cells.iloc[table.cell[sample]]))
    sample = sample[first_block]
    by_draw = part.family.information_as_recorded(
        eta, p, table.weight[sample, None], block_extra(table, sample)
    )
    return by_draw.sum(axis=0) / at_mean[sample].sum()


def credibility(result: Result, term: str, prob: float = 0.9) -> pd.DataFrame:
    check_prob(prob)
    result = _part_that_pools(result, term)
    part = result.first
    fitted = result.term(term)
    experience = _own_experience(part, fitted)
    grid = fitted.encoding.grid()
    # The level's own rate: departures of other columns from its main effect belong to those cells.
    departures = [name for name, other in result.terms.items() if term in other.term.builds_on]
    outside = [*result.outside_base(term), *departures]
    learned = part.scalars[str(fitted.term.credibility_spread)]
    stated = _stated_spreads(result, fitted, grid)

    def block(rows: slice) -> Columns:
        profiles = result.profiles(grid.iloc[rows])
        eta = part.eta(profiles, outside)
        centre = _centre(part, fitted, profiles, outside)
        spread = np.hypot(learned, stated[rows, None])
        observed = _observed(part, eta.mean(axis=1), experience.residual[rows])
        complement = _collective_mean(part, centre, spread)
        information = experience.information[rows] * _gain_at_complement(part, eta, complement)
        odds = information[:, None] * experience.odds * (spread / learned) ** 2
        rate = summarise(part.price(eta), prob)
        # A posterior mean is not quite linear in the experience, so where the two ends are near it can pass one.
        rate["mean"] = np.clip(rate["mean"], np.fmin(observed, complement), np.fmax(observed, complement))
        return {"observed": observed, "complement": complement, "z": (odds / (1 + odds)).mean(axis=1), **rate}

    figures = in_blocks(block, chunks(len(grid), result.size))
    figures["exposure"] = level_totals(fitted, result.cells, part.exposure)
    return pd.DataFrame(figures, index=grid.index.astype(str).rename("level"))


def _gain_at_complement(part: Posterior, eta: np.ndarray, complement: np.ndarray) -> np.ndarray | float:
    """A level's information at its complement over that at its own rate, where that goes by expected claims.

    Credibility then follows a level's exposure, and not its luck.
    """
    family = part.family
    if not (family.multiplicative and (family.counts or family.compound)):
        return 1.0
    own_rate = part.price(eta.mean(axis=1, keepdims=True)).mean(axis=1)
    power = variance_power(family, {name: values.mean() for name, values in part.scalars.items()})
    return (complement / own_rate) ** (2 - power)


def _stated_spreads(result: Result, fitted: Fitted, grid: pd.DataFrame) -> np.ndarray:
    """For each level, what a table of priors adds to the spread: nothing, unless the level is new to the table."""
    (part_name,) = result.parts
    table = result.component(part_name).priors.get(fitted.name)
    if not isinstance(table, Centred) or table.new_level is None:
        return np.zeros(len(grid))
    return np.where(match(list(grid.index), list(table.relativities)) < 0, table.new_level.sd, 0.0)


def _collective_mean(part: Posterior, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The mean rate over all the departures that a level might have, by Gauss-Hermite quadrature."""
    if part.family.multiplicative:
        return part.price(centre + spread**2 / 2).mean(axis=1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    rates = [part.price(centre + node * spread).mean(axis=1) for node in nodes]
    return np.average(rates, axis=0, weights=weights)


def _centre(part: Posterior, fitted: Fitted, profiles: pd.DataFrame, outside: list[str]) -> np.ndarray:
    """Draws of the predictor without each level's own departure."""
    eta = part.eta(profiles, [*outside, fitted.name])
    if fitted.expected is not None:
        known = len(fitted.effects)
        design = design_matrix(fitted.encoding.design(profiles), known)
        eta += design[:, :known] @ fitted.expected
        if fitted.new_level is not None:
            eta += fitted.new_level.centre * design[:, known:].sum(axis=1)[:, None]
    return eta


def _observed(part: Posterior, eta: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The fitted rate moved by each level's residual. A level with no claims gets exactly 0."""
    p = {name: values.mean() for name, values in part.scalars.items()}
    observed = part.family.mean(eta, p) + part.family.slope(eta, p) * residual
    observed = np.where(np.abs(observed) < _ROUNDING * part.family.scale, 0.0, observed)
    return observed if part.loading is None else observed * part.loading.mean()


def exposure_for_credibility(result: Result, term: str, z: float, prob: float = 0.9) -> pd.Series:
    z = number("z", z, above=0, below=1)
    result = _part_that_pools(result, term)
    experience = _own_experience(result.first, result.term(term))
    information_needed = z / (1 - z) / experience.odds
    needed = information_needed * result.first.exposure.sum() / experience.information.sum()
    interval = summarise(needed, prob)
    figures = {"median": np.median(needed), "lower": interval["lower"], "upper": interval["upper"]}
    return pd.Series(figures, name="exposure", dtype=float)
