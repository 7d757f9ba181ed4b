"""The market's observed variable in ordinary PyTensor, for `Market.to_pymc`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.data.table import Table
from bayesrate.families.base import Params, Tensor, unpower
from bayesrate.families.boxcox import transform_graph
from bayesrate.market.likelihood.parameters import LEAST_POWER, MOST_POWER, QuoteErrors
from bayesrate.market.likelihood.slips import LEAST_SLIP, MOST_SLIP, SLIP_CHANCE, slip_density
from bayesrate.market.likelihood.student import FREEDOM

_SQUARINGS = 8
"""A matrix is halved this many times before its exponential is taken as a series."""
_SERIES_ORDER = 6
_ALL_BUT_ROUNDING = 1 - 1e-8
_LEAST_DENSITY = 1e-300


def observe(family: QuoteErrors, name: str, eta: Tensor, p: Params, table: Table) -> None:
    """Add each profile's factors to the current model, and the quotes, which are independent given them."""
    _, profile = np.unique(family.profile_codes(table.cells)[table.cell], return_inverse=True)
    correlation, loadings = _correlation_and_loadings(family, p)
    factor_count = len(family.companies) if family.rank is None else family.rank
    coords = {"row": len(table), "quoted_profile": int(profile.max()) + 1, "common_factor": factor_count}
    pm.modelcontext(None).add_coords({dim: range(size) for dim, size in coords.items()})
    pm.Deterministic("residual_correlation", correlation, dims=("company", "rival"))
    power = _powers(family, p)
    if family.own_powers:
        power = pm.Deterministic("company_power", power, dims="company")
    departures = p["dispersion_departure"]
    variance = p["dispersion"] * pt.exp(departures - departures.mean())
    sd = pm.Deterministic("residual_sd", pt.sqrt(variance), dims="company")

    factors = pm.Normal("profile_factors", dims=("quoted_profile", "common_factor"))
    company = family.row_companies(table)
    centre = eta + sd[company] * (loadings[company] * factors[profile]).sum(axis=1)
    own_sd = sd * pt.sqrt(1 - (loadings**2).sum(axis=1))
    quote = _Quote(family)
    parameters = (centre, own_sd[company], power[company])
    pm.CustomDist(name, *parameters, logp=quote.logp, random=quote.random, observed=table.y, dims="row")


class _Quote:
    """The distribution of one quote around its `centre`, with its chance of being a slip."""

    def __init__(self, family: QuoteErrors) -> None:
        self._family = family

    def logp(self, y: Tensor, centre: Tensor, sd: Tensor, power: Tensor) -> Tensor:
        def error(premium: Tensor) -> Tensor:
            return (transform_graph(pt.log(premium / self._family.scale), power) - centre) / sd

        def cdf(premium: Tensor) -> Tensor:
            t = error(premium)
            if self._family.student:
                return 0.5 + t * (6 + t**2) / (2 * (4 + t**2) ** 1.5)
            return pt.erfc(-t / np.sqrt(2)) / 2

        standard = pm.StudentT.dist(FREEDOM) if self._family.student else pm.Normal.dist()
        jacobian = power * pt.log(y / self._family.scale) - pt.log(y * sd)
        as_written = np.log1p(-SLIP_CHANCE) + pm.logp(standard, error(y)) + jacobian
        slip = pt.maximum(SLIP_CHANCE * slip_density(y, cdf), _LEAST_DENSITY)
        return pt.logaddexp(as_written, pt.log(slip))

    def random(
        self,
        centre: np.ndarray,
        sd: np.ndarray,
        power: np.ndarray,
        *,
        rng: np.random.Generator,
        size: tuple[int, ...] | None,
    ) -> np.ndarray:
        shape = centre.shape if size is None else tuple(size)
        errors = rng.standard_t(FREEDOM, shape) if self._family.student else rng.standard_normal(shape)
        meant = np.minimum(self._family.scale * unpower(centre + sd * errors, power), self._family.ceiling)
        slips = rng.choice([-1, 1], shape) * rng.uniform(LEAST_SLIP, MOST_SLIP, shape)
        return meant * np.exp(slips * (rng.random(shape) < SLIP_CHANCE))


def _powers(family: QuoteErrors, p: Params) -> Tensor:
    shared = pt.ones(len(family.companies)) * p["power"]
    if not family.own_powers:
        return shared
    centre = pt.log((shared - LEAST_POWER) / (MOST_POWER - shared))
    departures = p["power_departure"]
    return LEAST_POWER + (MOST_POWER - LEAST_POWER) * pt.sigmoid(centre + departures - departures.mean())


def _correlation_and_loadings(family: QuoteErrors, p: Params) -> tuple[Tensor, Tensor]:
    companies = len(family.companies)
    common, departures = p["correlation"], p["correlation_departure"]
    if family.independent:
        return pt.eye(companies), pt.zeros((companies, 1))
    if family.rank is not None:
        loadings = _low_rank_loadings(common, departures, companies, family.rank)
        return pt.fill_diagonal(loadings @ loadings.T, 1.0), loadings
    # As in `Factors.full`, the least eigenvalue is every company's own. Any root of the rest serves as loadings.
    correlation = _full_correlation(common, departures, companies)
    own = pt.linalg.eigh(correlation)[0].min() * _ALL_BUT_ROUNDING
    return correlation, pt.linalg.cholesky(correlation - own * pt.eye(companies))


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


def _low_rank_loadings(common: Tensor, departures: Tensor, companies: int, rank: int) -> Tensor:
    """Those of `Factors.low_rank`."""
    by_factor = departures.reshape((rank, companies))
    loadings = []
    unique = pt.ones(companies)
    for factor in range(rank):
        fisher = by_factor[factor]
        if factor == 0:
            fisher = fisher - fisher.mean() + pt.arctanh(pt.sqrt(common))
        partial = pt.tanh(fisher)
        loadings.append(partial * pt.sqrt(unique))
        unique *= 1 - partial**2
    return pt.stack(loadings, axis=1)
