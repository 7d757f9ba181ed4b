"""Decide whether a robust fit's claims are shaped as its family says, and if not take their shape from the data."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bayesrate.claims.capping import (
    MOST_CLAIMS_IN_ROW,
    Losses,
    anderson_darling,
    are_mostly_single,
    claim_counts,
)
from bayesrate.claims.counts import frequency_slope
from bayesrate.claims.description import Claims
from bayesrate.claims.laws import FamilyLaw
from bayesrate.claims.residuals import Residuals, fit_residuals
from bayesrate.data.table import Table
from bayesrate.families.base import Params
from bayesrate.families.poisson import Poisson
from bayesrate.results.draws import evenly_spaced
from bayesrate.results.posterior import Posterior
from bayesrate.sampling.scatter import cell_sums, overdispersion, variance_power

_FEWEST_RESIDUALS = 20
_MOST_MISFIT = 1.1
"""The Anderson-Darling statistic of a right family passes this about one time in a hundred."""
_MOST_OVERDISPERSION = 1.25
"""More than this shows a heavier tail than the family's, even if too few claims are in it for that statistic."""
_MOST_TESTED = 5000
"""Rows. A misfit that so many cannot show is too small to matter."""
_DRAWS_FOR_PULL = 200
_MOST_PULL = 3.0
"""On the log scale. The estimate is linear, and runs away for a row that all but sets its level."""
_ROWS_FOR_BALANCE = 300
_BALANCED = 0.02
"""A gap between expected and actual payments that is left alone. Under low limits the tail hardly bears on it."""
_MOST_TAIL_FACTOR = 4.0
_DIGITS = 12
"""Residuals that agree to so many digits differ by rounding alone."""


@dataclass(frozen=True)
class _FittedLosses:
    """The rows with a cost, beside what the posterior mean expects of them."""

    table: Table
    losses: Losses
    eta: np.ndarray
    p: Params
    claims: np.ndarray
    """The number in each row, or where that is not recorded the number to expect."""
    usual_claim: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """Each row's average claim over the usual one."""
        return self.table.uncapped_total / self.claims / self.usual_claim


def with_claim_shape(part: Posterior, rng: np.random.Generator) -> Posterior:
    """The part with its `claims`: residuals if it is robust, has single claims and these do not fit the family."""
    part = replace(part, claims=Claims())
    if part.overdispersion is None or part.family.counts or part.varying:
        return part
    fitted = _fitted_losses(part)
    if not are_mostly_single(fitted.claims) or _family_fits(part, fitted):
        return part
    claims = Claims()
    if part.family.compound:
        claims = Claims(size_slope=_size_slope(part))
        fitted = _fitted_losses(replace(part, claims=claims))
    is_few = fitted.claims <= MOST_CLAIMS_IN_ROW

    # A fit hides part of a row's error, and a fit without the row adds as much. Halfway between, it is unbiased.
    unhidden = np.exp(_own_pull(part, fitted) / 2)
    usual_claim = fitted.usual_claim / unhidden
    ratio = fitted.ratio * unhidden
    # Claims of one row err independently, so one of them is taken to hold all that the row is above its mean.
    size = ratio + (fitted.claims - 1) * np.maximum(ratio - 1, 0)
    floor = fitted.losses.floor / usual_claim
    is_at_limit = fitted.losses.average >= fitted.losses.ceiling
    ceiling = np.where(is_at_limit, size, fitted.losses.ceiling / usual_claim)
    distinct_exact = np.unique(np.log(size[is_few & (size < ceiling)]).round(_DIGITS))
    if len(distinct_exact) < _FEWEST_RESIDUALS:
        return part
    unseen_hazard = _family_hazard(part, fitted, floor.min())
    residuals = fit_residuals(size[is_few], floor[is_few], ceiling[is_few], unseen_hazard, rng)

    level = _log_level(part, fitted.table)
    if part.table.is_layered:
        # The family's mean leans on its own tail, beyond the limits and the cap. So the residuals set the level.
        residuals = replace(residuals, factor=np.exp(level.mean() - level))
        if not part.table.is_capped:
            residuals = _with_tail_as_paid(part, fitted, residuals)
        return _led_by(part, residuals)
    claims = replace(claims, residuals=_of_mean_one(residuals, level))
    if part.family.compound:
        size_factor = np.average(
            fitted.table.total / fitted.claims / fitted.usual_claim, weights=fitted.claims
        )
        claims = replace(claims, size=float(size_factor))
        claims = replace(claims, count_dispersion=_count_dispersion(part, claims))
    return replace(part, claims=claims)


def _led_by(part: Posterior, residuals: Residuals) -> Posterior:
    return replace(part, claims=Claims(residuals), loading=residuals.mean)


def _with_tail_as_paid(part: Posterior, fitted: _FittedLosses, residuals: Residuals) -> Residuals:
    """Scale the tail, alike in every draw, so that the fitted losses are expected to cost what was paid.

    The body stays as it is, and with it the chance of passing a deductible. If no scale will do, none is applied.
    """
    from scipy.optimize import brentq

    losses = fitted.losses
    paid = np.average(np.minimum(losses.average, losses.ceiling) - losses.floor, weights=losses.claims)
    by_layer = np.lexsort([fitted.eta, losses.ceiling, losses.floor])
    rows = by_layer[evenly_spaced(len(by_layer), _ROWS_FOR_BALANCE)]
    floor, ceiling = losses.floor[rows, None], losses.ceiling[rows, None]
    blocks = list(part.blocks(fitted.table.cells.iloc[fitted.table.cell[rows]]))

    def scaled(log_factor: float) -> Residuals:
        return replace(
            residuals, tail=replace(residuals.tail, scale=residuals.tail.scale * np.exp(log_factor))
        )

    @cache
    def gap(log_factor: float) -> float:
        tried = _led_by(part, scaled(log_factor))
        expected = np.zeros(len(rows))
        for some, eta, p in blocks:
            law = tried.law(eta, p)
            in_layer = law.mean * law.share_between(floor[some], ceiling[some])
            expected[some] = np.mean(in_layer / law.sf(floor[some]), axis=1)
        return float(np.log(np.average(expected, weights=losses.claims[rows]) / paid))

    if not abs(gap(0.0)) > _BALANCED:
        return residuals
    furthest = float(-np.sign(gap(0.0)) * np.log(_MOST_TAIL_FACTOR))
    if not gap(0.0) * gap(furthest) < 0:
        return residuals
    return scaled(brentq(gap, 0.0, furthest, xtol=_BALANCED / 10))


def _fitted_losses(part: Posterior) -> _FittedLosses:
    table = part.table.for_likelihood
    family = part.family
    losses = Losses.of(table, claim_counts(table, are_weights=not family.compound))
    table = table.take(losses.rows)
    cell_eta, p = part.at_mean(table.cells)
    eta = cell_eta[table.cell]
    usual_claim = part.future_claims.usual_claim(family, eta, p)
    claims = losses.claims
    if family.compound and "claims" not in table.extra:
        expected = table.weight * family.mean(eta, p) / usual_claim
        claims = expected / -np.expm1(-expected)
    return _FittedLosses(table, losses, eta, p, claims, usual_claim)


def _size_slope(part: Posterior) -> float:
    """What the counts add to the power of the rate that a compound family's claims grow with, which stays in 0 to 1."""
    table = part.table.for_likelihood
    eta, p = part.at_mean(table.cells)
    frequency = Claims().fitted_frequency(part.family, eta, p)
    of_family = variance_power(part.family, p) - 1
    return float(np.clip(-frequency_slope(table, frequency, eta), -of_family, 1 - of_family))


def _own_pull(part: Posterior, fitted: _FittedLosses) -> np.ndarray:
    """About how far each row moved its own predictor."""
    table = fitted.table
    cells, cell = np.unique(table.cell, return_inverse=True)
    variance = part.thin(_DRAWS_FOR_PULL).predictor(table.cells.iloc[cells]).variance()[cell]
    score = part.family.score_as_recorded(table.y, fitted.eta, fitted.p, table.weight, table.extra)
    return np.clip(score * variance * part.information_scale(), -_MOST_PULL, _MOST_PULL)


def _family_fits(part: Posterior, fitted: _FittedLosses) -> bool:
    table = fitted.table
    has_mass_at_cap = table.is_capped and not table.is_layered and table.extra["excess"].any()
    if has_mass_at_cap or (part.overdispersion or 1.0) > _MOST_OVERDISPERSION:
        return False
    by_size = np.lexsort([table.weight, fitted.ratio])
    tested = by_size[evenly_spaced(len(by_size), _MOST_TESTED)]
    return anderson_darling(_percentiles(part, fitted, tested)) <= _MOST_MISFIT


def _percentiles(part: Posterior, fitted: _FittedLosses, rows: np.ndarray) -> np.ndarray:
    """The place of some rows among those with a cost, under the family. One at its limit falls at random."""
    table = fitted.table.take(rows)
    eta = fitted.eta[rows]
    if part.family.compound and "claims" in table.extra:
        family, claim_eta, claim_p = part.family.single_claim(eta, fitted.p)
        claims = table.extra["claims"]
        return family.outcome(claim_eta, claim_p, claims).cdf(table.total / claims)
    outcome = part.family.as_recorded(eta, fitted.p, table.weight, table.extra)
    with np.errstate(all="ignore"):
        nothing = outcome.cdf(np.zeros(len(rows))) if part.family.compound else 0.0
        below = outcome.below(table.y)
        place = below + np.random.default_rng(0).random(len(rows)) * (outcome.cdf(table.y) - below)
        return np.nan_to_num((place - nothing) / (1 - nothing), nan=1.0)


def _family_hazard(part: Posterior, fitted: _FittedLosses, residual: float) -> np.ndarray:
    """Draws of minus the log chance that a typical claim passes a residual, as the family has it."""
    typical = np.argsort(fitted.eta, kind="stable")[len(fitted.eta) // 2]
    _, eta, p = next(part.blocks(part.table.cells.iloc[fitted.table.cell[[typical]]]))
    law = FamilyLaw(*part.family.single_claim(eta, p))
    with np.errstate(divide="ignore"):
        return -np.log(law.sf(residual * fitted.usual_claim[typical]))[0]


def _log_level(part: Posterior, losses: Table) -> np.ndarray:
    """Draws of the average predictor of the rows with a cost."""
    return part.predictor(losses.cells).total(losses.cell_rows / len(losses))


def _of_mean_one(residuals: Residuals, level: np.ndarray) -> Residuals:
    """The draws with the heavier tails go to those with the higher prices, as large claims are behind both."""
    rank_of_level = np.argsort(np.argsort(level, kind="stable"))
    paired = residuals.take(np.argsort(residuals.mean, kind="stable")[rank_of_level])
    return replace(paired, factor=1 / paired.mean)


def _count_dispersion(part: Posterior, claims: Claims) -> float:
    """Of a compound family's counts, where they are recorded. Otherwise each row's cost holds that scatter."""
    table = part.table.for_likelihood
    if "claims" not in table.extra:
        return 1.0
    eta, p = part.at_mean(table.cells)
    rate = claims.fitted_frequency(part.family, eta, p)
    counts = replace(table, total=table.extra["claims"])
    sums = cell_sums(Poisson(), counts, np.log(rate), {Poisson.link_name: 0.0})
    return max(overdispersion(sums, np.zeros(len(rate)), power=1.0), 1.0)
