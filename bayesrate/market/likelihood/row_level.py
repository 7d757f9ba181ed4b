"""The market's observed variable in ordinary PyTensor, for `Market.to_pymc`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.data.table import Table
from bayesrate.families.base import Params, Tensor, unpower
from bayesrate.families.boxcox import transform_graph
from bayesrate.market.likelihood.parameters import LEAST_POWER, MOST_POWER, QuoteErrors
from bayesrate.market.likelihood.student import from_score

_SQUARINGS = 8
"""A matrix is halved this many times before its exponential is taken as a series."""
_SERIES_ORDER = 6


def observe(family: QuoteErrors, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
    """Add all the quotes to the current model, as one draw of one variable."""
    pm.modelcontext(None).add_coords({"company": family.companies, "rival": family.companies})
    correlation = _correlation(family, p)
    power = _powers(family, p)
    if family.own_powers:
        power = pm.Deterministic("company_power", power, dims="company")
    sd = pm.Deterministic("residual_sd", pt.sqrt(_variances(family, p, correlation)), dims="company")
    correlation = pm.Deterministic("residual_correlation", correlation, dims=("company", "rival"))

    quotes = _Quotes(family, family.grid(table).T)
    company = family.row_companies(table)
    pm.CustomDist(
        name,
        eta,
        sd[company],
        power[company],
        correlation,
        logp=quotes.logp,
        random=quotes.random,
        signature="(n),(n),(n),(c,c)->(n)",
        observed=table.y,
        dims=dims,
    )


class _Quotes:
    """The joint distribution of the fitted rows. `row_of` has the row of each profile and company, or -1."""

    def __init__(self, family: QuoteErrors, row_of: np.ndarray) -> None:
        self._family = family
        self._row_of = row_of
        self._is_quoted = row_of >= 0
        gaps = np.count_nonzero(~self._is_quoted)
        self._place_of_row = np.argsort(row_of.ravel())[gaps:]

    def logp(self, y: Tensor, eta: Tensor, sd: Tensor, power: Tensor, correlation: Tensor) -> Tensor:
        log_ratio = pt.log(y / self._family.scale)
        errors = (transform_graph(log_ratio, power) - eta) / sd
        total = pt.sum(power * log_ratio - pt.log(y * sd * np.sqrt(2 * np.pi)))
        scores = errors
        if self._family.student:
            scores, log_slopes = _normal_scores(errors)
            total += pt.sum(log_slopes)

        # A missing quote gets a score of 0 that is tied to no other.
        both_quoted = self._is_quoted[:, :, None] & self._is_quoted[:, None]
        roots = pt.linalg.cholesky(pt.switch(both_quoted, correlation, np.eye(len(self._family.companies))))
        by_profile = scores[self._row_of] * self._is_quoted
        whitened = pt.linalg.solve_triangular(roots, by_profile, lower=True, b_ndim=1)
        return total - pt.sum(whitened**2) / 2 - pt.log(pt.diagonal(roots, axis1=1, axis2=2)).sum()

    def random(
        self,
        eta: np.ndarray,
        sd: np.ndarray,
        power: np.ndarray,
        correlation: np.ndarray,
        *,
        rng: np.random.Generator,
        size: tuple[int, ...] | None,
    ) -> np.ndarray:
        shape = eta.shape[:-1] if size is None else tuple(size)
        by_profile = rng.standard_normal((*shape, *self._row_of.shape)) @ np.linalg.cholesky(correlation).mT
        scores = by_profile.reshape(*shape, -1)[..., self._place_of_row]
        errors = from_score(scores) if self._family.student else scores
        return np.minimum(self._family.scale * unpower(eta + sd * errors, power), self._family.ceiling)


def _normal_scores(t: Tensor) -> tuple[Tensor, Tensor]:
    """`student.to_score`, and the log of its derivative."""
    root = pt.sqrt(4 + t**2)
    tail = (4 / (root * (root + pt.abs(t)))) ** 2 * (2 + pt.abs(t) / root) / 4
    scores = pt.sign(t) * np.sqrt(2) * pt.erfcinv(2 * tail)
    return scores, np.log(12 * np.sqrt(2 * np.pi)) - 5 * pt.log(root) + scores**2 / 2


def _variances(family: QuoteErrors, p: Params, correlation: Tensor) -> Tensor:
    log_determinant = 2 * pt.log(pt.diag(pt.linalg.cholesky(correlation))).sum()
    typical = p["dispersion"] * family.inflation(p["correlation"], log_determinant)
    departures = p["dispersion_departure"]
    return typical * pt.exp(departures - departures.mean())


def _powers(family: QuoteErrors, p: Params) -> Tensor:
    shared = pt.ones(len(family.companies)) * p["power"]
    if not family.own_powers:
        return shared
    centre = pt.log((shared - LEAST_POWER) / (MOST_POWER - shared))
    departures = p["power_departure"]
    return LEAST_POWER + (MOST_POWER - LEAST_POWER) * pt.sigmoid(centre + departures - departures.mean())


def _correlation(family: QuoteErrors, p: Params) -> Tensor:
    companies = len(family.companies)
    if family.rank is None:
        return _full_correlation(p["correlation"], p["correlation_departure"], companies)
    return _low_rank_correlation(p["correlation"], p["correlation_departure"], companies, family.rank)


def _full_correlation(common: Tensor, departures: Tensor, companies: int) -> Tensor:
    """The matrix of `Factors.full`."""
    centre = pt.log((1 + (companies - 1) * common) / (1 - common)) / companies
    entries = centre + departures - departures.mean()
    below_diagonal = pt.zeros((companies, companies))[np.tril_indices(companies, -1)].set(entries)

    # The exponential by scaling and squaring, whose gradient holds where eigenvalues repeat.
    scaled = (below_diagonal + below_diagonal.T) / 2**_SQUARINGS
    exponential = pt.eye(companies)
    for order in range(_SERIES_ORDER, 0, -1):
        exponential = pt.eye(companies) + scaled @ exponential / order
    for _ in range(_SQUARINGS):
        exponential = exponential @ exponential
    sd = pt.sqrt(pt.diag(exponential))
    return exponential / pt.outer(sd, sd)


def _low_rank_correlation(common: Tensor, departures: Tensor, companies: int, rank: int) -> Tensor:
    """The matrix of `Factors.low_rank`."""
    by_factor = departures.reshape((rank, companies))
    shared = pt.zeros((companies, companies))
    unique = pt.ones(companies)
    for factor in range(rank):
        fisher = by_factor[factor]
        if factor == 0:
            fisher = fisher - fisher.mean() + pt.arctanh(pt.sqrt(common))
        partial = pt.tanh(fisher)
        loadings = partial * pt.sqrt(unique)
        shared += pt.outer(loadings, loadings)
        unique *= 1 - partial**2
    return shared + pt.diag(unique)
