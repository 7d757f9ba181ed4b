"""The market's observed variable in ordinary PyTensor, for `Market.to_pymc`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.data.table import Table
from bayesrate.families.base import Params, Tensor, unpower
from bayesrate.families.boxcox import transform_graph
from bayesrate.market.family import POWERS, Quoted
from bayesrate.market.quote_errors import from_score


def _correlation(family: Quoted, common: Tensor, own: Tensor) -> Tensor:
    count = len(family.companies)
    if family.rank is None:
        centre = pt.log((1 + (count - 1) * common) / (1 - common)) / count
        below = pt.zeros((count, count))[np.tril_indices(count, -1)].set(centre + own - own.mean())
        # The exponential by scaling and squaring, whose gradient holds where eigenvalues repeat.
        small, matrix = (below + below.T) / 256, pt.eye(count)
        for order in range(6, 0, -1):
            matrix = pt.eye(count) + small @ matrix / order
        for _ in range(8):
            matrix = matrix @ matrix
        sd = pt.sqrt(pt.diag(matrix))
        return matrix / pt.outer(sd, sd)
    raw, rest, matrix = own.reshape((family.rank, count)), pt.ones(count), pt.zeros((count, count))
    for k in range(family.rank):
        partial = pt.tanh(raw[k] if k else raw[0] - raw[0].mean() + pt.arctanh(pt.sqrt(common)))
        matrix += pt.outer(partial * pt.sqrt(rest), partial * pt.sqrt(rest))
        rest *= 1 - partial**2
    return matrix + pt.diag(rest)


def observe(family: Quoted, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
    """All the quotes are one draw of one variable. A missing quote gets a score of 0 that is tied to no other."""
    model, (low, high) = pm.modelcontext(None), POWERS
    model.add_coords(dict.fromkeys(("company", "rival"), family.companies))
    own, power = p["dispersion_departure"], pt.ones(len(family.companies)) * p["power"]
    correlation = _correlation(family, p["correlation"], p["correlation_departure"])
    inflation = family.inflation(p["correlation"], 2 * pt.log(pt.diag(pt.linalg.cholesky(correlation))).sum())
    variance = p["dispersion"] * inflation * pt.exp(own - own.mean())
    if family.own_powers:
        centre, own = pt.log((power - low) / (high - power)), p["power_departure"]
        power = low + (high - low) * pt.sigmoid(centre + own - own.mean())
        power = pm.Deterministic("company_power", power, dims="company")
    sd = pm.Deterministic("residual_sd", pt.sqrt(variance), dims="company")
    correlation = pm.Deterministic("residual_correlation", correlation, dims=("company", "rival"))
    grid, company = family.grid(table).T, family.company_codes(table.cells)[table.cell]
    quoted, place = grid >= 0, np.argsort(grid.ravel())[-len(table) :]

    def logp(y: Tensor, eta: Tensor, sd: Tensor, power: Tensor, correlation: Tensor) -> Tensor:
        log_ratio = pt.log(y / family.scale)
        z = (transform_graph(log_ratio, power) - eta) / sd
        total = pt.sum(power * log_ratio - pt.log(y * sd * np.sqrt(2 * np.pi)))
        if family.student:
            root, t = pt.sqrt(4 + z**2), z
            tail = (4 / (root * (root + pt.abs(t)))) ** 2 * (2 + pt.abs(t) / root) / 4
            z = pt.sign(t) * np.sqrt(2) * pt.erfcinv(2 * tail)
            total += pt.sum(np.log(12 * np.sqrt(2 * np.pi)) - 5 * pt.log(root) + z**2 / 2)
        blocks = pt.switch(quoted[:, :, None] & quoted[:, None], correlation, np.eye(grid.shape[1]))
        roots = pt.linalg.cholesky(blocks)
        white = pt.linalg.solve_triangular(roots, z[grid] * quoted, lower=True, b_ndim=1)
        return total - pt.sum(white**2) / 2 - pt.log(pt.diagonal(roots, axis1=1, axis2=2)).sum()

    def random(
        eta: Any, sd: Any, power: Any, correlation: Any, *, rng: np.random.Generator, size: Any
    ) -> Any:
        shape = eta.shape[:-1] if size is None else tuple(size)
        z = rng.standard_normal((*shape, *grid.shape)) @ np.linalg.cholesky(correlation).mT
        z = z.reshape(*shape, -1)[..., place]
        errors = sd * (from_score(z) if family.student else z)
        return np.minimum(family.scale * unpower(eta + errors, power), family.ceiling)

    parameters = eta, sd[company], power[company], correlation
    signature = "(n),(n),(n),(c,c)->(n)"
    pm.CustomDist(
        name, *parameters, logp=logp, random=random, signature=signature, observed=table.y, dims=dims
    )
