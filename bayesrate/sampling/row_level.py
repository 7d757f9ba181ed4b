"""A plan as ordinary PyMC: named priors, one row for each observation, and no custom sums."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from bayesrate.lazy import pm, pt, stats
from bayesrate.plan import MEAN, Plan, Planned
from bayesrate.priors import LogNormal, Scalar


def variable_name(name: str) -> str:
    """A name that PyMC and xarray accept."""
    return name.replace("/", "_").replace("::", ":").strip(":")


def _scalar(scalar: Scalar, name: str, dims: str | None = None) -> Any:
    prior = scalar.prior
    lower = scalar.lower if np.isfinite(scalar.lower) else None
    upper = scalar.upper if np.isfinite(scalar.upper) else None
    if scalar.given is not None:
        return pt.constant(scalar.given, dtype="float64")
    if isinstance(prior, LogNormal):
        if upper is None and scalar.lower < 1e-6:  # Such a bound only keeps the sampler off an exact zero.
            return pm.LogNormal(name, np.log(prior.median), prior.sd)
        return pm.Truncated(name, pm.LogNormal.dist(np.log(prior.median), prior.sd), lower, upper)
    if lower is None:
        return pm.Normal(name, prior.mean, prior.sd, dims=dims)
    if lower == prior.mean == 0 and upper is None:
        return pm.HalfNormal(name, prior.sd)
    return pm.TruncatedNormal(name, prior.mean, prior.sd, lower=lower, upper=upper)


def _scalars(plan: Plan, label: str) -> dict[str, Any]:
    """The elements of a family's vector, such as ``"loading[3]"``, share a normal prior and are one variable."""
    own = [scalar for scalar in plan.family_scalars if scalar.name.endswith("]")]
    found = {s.name: _scalar(s, variable_name(s.name)) for s in plan.scalars if s not in own}
    for name, members in groupby(own, lambda scalar: scalar.name.rpartition("[")[0]):
        elements, dim = list(members), f"{label}{name}_element"
        pm.modelcontext(None).add_coord(dim, range(len(elements)))
        found[name] = _scalar(elements[0], name, dim)
    return found


def _effects(planned: Planned, scalars: Mapping[str, Any], label: str) -> Any:
    """Standard normal coefficients, scaled and summed to the term's effects."""
    model, name = pm.modelcontext(None), variable_name(planned.name)
    dim = f"{label}{name}_level"
    model.add_coord(dim, list(planned.encoding.names))
    effects = pt.as_tensor(np.broadcast_to(planned.prior.centre, len(planned.encoding.names)).astype(float))
    for position, block in enumerate(planned.prior.blocks):
        if not block.size:
            continue
        own = f"{name}_z" + (str(position + 1) if position else "")
        if block.basis is not None:
            model.add_coord(f"{label}{own}_pattern", range(block.size))
        dims = dim if block.basis is None else f"{label}{own}_pattern"
        values = (pm.HalfNormal if block.positive else pm.Normal)(own, dims=dims) * block.sd
        values *= scalars[block.spread.name] if block.spread else 1.0
        effects += values if block.basis is None else pt.dot(block.basis, values)
    return pm.Deterministic(f"{name}_effect", effects, dims=dim)


def add_plan(plan: Plan, observed: str, label: str = "") -> None:
    """Add the plan to the PyMC model in context. `label` keeps the dims of several plans apart."""
    table, scalars = plan.table, _scalars(plan, label)
    predictors: dict[str, Any] = dict.fromkeys(plan.predictors, 0.0)
    for planned in plan.terms:
        design, effects = planned.encoding.design(table.cells), _effects(planned, scalars, label)
        effects = effects if design.matrix is None else pt.dot(design.matrix.toarray(), effects)
        predictors[planned.predictor] += effects[design.codes[table.cell]]
    names = [scalar.name.partition("[")[0] for scalar in plan.family_scalars]
    eta, p = predictors.pop(MEAN), {name: scalars[name] for name in names}
    p |= {name: p[name] * pt.exp(values) for name, values in predictors.items()}
    pm.modelcontext(None).add_coord(f"{label}row", range(len(table)))
    plan.family.observe(observed, eta, p, table, f"{label}row")


def draw_prior(
    plan: Plan, count: int, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], dict[tuple[str, int], np.ndarray]]:
    """Independent draws of the scalars and coefficients from their priors."""
    scalars = {scalar.name: _draw_scalar(scalar, count, rng) for scalar in plan.scalars}
    coefficients = {}
    for planned in plan.terms:
        for position, block in enumerate(planned.prior.blocks):
            values = rng.standard_normal((block.size, count)) * (
                scalars[block.spread.name] if block.spread else 1.0
            )
            coefficients[planned.name, position] = np.abs(values) if block.positive else values
    return scalars, coefficients


def _draw_scalar(scalar: Scalar, count: int, rng: np.random.Generator) -> np.ndarray:
    if scalar.given is not None:
        return np.full(count, scalar.given)
    prior, bounds = scalar.prior, np.array([scalar.lower, scalar.upper])
    if isinstance(prior, LogNormal):
        with np.errstate(divide="ignore"):
            low, high = np.log(bounds / prior.median) / prior.sd
        return prior.median * np.exp(
            stats.truncnorm.rvs(low, high, 0, prior.sd, size=count, random_state=rng)
        )
    low, high = (bounds - prior.mean) / prior.sd
    return stats.truncnorm.rvs(low, high, prior.mean, prior.sd, size=count, random_state=rng)
