"""A plan with no compression and no whitening: as ordinary PyMC, and as independent draws from its priors.

The PyMC model has named priors, one row for each observation, and no custom sums.
"""

from collections.abc import Mapping
from itertools import groupby

import numpy as np

from bayesrate.families.base import Tensor, is_element, parameter_name
from bayesrate.lazy import pm, pt, stats
from bayesrate.plan import MEAN, Plan, Planned
from bayesrate.priors import NEGLIGIBLE_BOUND, LogNormal, Scalar
from bayesrate.terms.base import Block
from bayesrate.terms.steps import LEAST_STEP, draw_walks, least_freedom, steps_in_walk


def add_plan(plan: Plan, observed: str, label: str = "") -> tuple[Tensor, dict[str, Tensor]]:
    """Add the plan to the PyMC model in context, and return the cells' predictor and the family's scalars.

    `label` keeps the dims of several plans apart.
    """
    table = plan.table
    scalars = add_scalars(plan, label)
    predictors: dict[str, Tensor] = dict.fromkeys(plan.predictors, 0.0)
    for planned in plan.terms:
        design = planned.encoding.design(table.cells)
        effects = add_effects(planned, scalars, label)
        if design.matrix is not None:
            effects = pt.dot(design.matrix.toarray(), effects)
        predictors[planned.predictor] += effects[design.codes]
    eta = predictors.pop(MEAN)
    p = {name: scalars[name] for name in map(parameter_name, plan.family_scalars)}
    for name, predictor in predictors.items():
        p[name] = p[name] * pt.exp(predictor[table.cell])
    row_dim = f"{label}row"
    pm.modelcontext(None).add_coord(row_dim, range(len(table)))
    plan.family.observe(observed, eta[table.cell], p, table, row_dim)
    return eta, scalars


def variable_name(name: str) -> str:
    """A name that PyMC and xarray accept."""
    return name.replace("/", "_").replace("::", ":").strip(":")


def add_scalars(plan: Plan, label: str) -> dict[str, Tensor]:
    """The elements of a family's vector, such as ``"loading[3]"``, share a normal prior and are one variable."""
    elements = [scalar for scalar in plan.family_scalars if is_element(scalar)]
    variables = {}
    for scalar in plan.scalars:
        if scalar not in elements:
            variables[scalar.name] = add_scalar(scalar, variable_name(scalar.name))
    for name, members in groupby(elements, parameter_name):
        vector = list(members)
        dim = f"{label}{name}_element"
        pm.modelcontext(None).add_coord(dim, range(len(vector)))
        variables[name] = add_scalar(vector[0], name, dim)
    return variables


def add_scalar(scalar: Scalar, name: str, dims: str | None = None) -> Tensor:
    if scalar.given is not None:
        return pt.constant(scalar.given, dtype="float64")
    prior = scalar.prior
    lower = scalar.lower if np.isfinite(scalar.lower) else None
    upper = scalar.upper if np.isfinite(scalar.upper) else None
    if isinstance(prior, LogNormal):
        if upper is None and scalar.lower < NEGLIGIBLE_BOUND:
            return pm.LogNormal(name, np.log(prior.median), prior.sd)
        return pm.Truncated(name, pm.LogNormal.dist(np.log(prior.median), prior.sd), lower, upper)
    if lower is None:
        return pm.Normal(name, prior.mean, prior.sd, dims=dims)
    if lower == prior.mean == 0 and upper is None:
        return pm.HalfNormal(name, prior.sd)
    return pm.TruncatedNormal(name, prior.mean, prior.sd, lower=lower, upper=upper)


def add_effects(planned: Planned, scalars: Mapping[str, Tensor], label: str) -> Tensor:
    """Standard coefficients, scaled and summed to the term's effects."""
    model = pm.modelcontext(None)
    name = variable_name(planned.name)
    levels = list(planned.encoding.names)
    level_dim = f"{label}{name}_level"
    model.add_coord(level_dim, levels)
    effects = pt.as_tensor(np.broadcast_to(planned.prior.centre, len(levels)).astype(float))
    for position, block in enumerate(planned.prior.blocks):
        if block.size == 0:
            continue
        block_name = f"{name}_z" if position == 0 else f"{name}_z{position + 1}"
        if block.positive:
            effects += pt.dot(block.basis, _add_walks(block, block_name, label, scalars))
        elif block.basis is None:
            effects += _add_coefficients(block, block_name, level_dim, scalars)
        else:
            pattern_dim = f"{label}{block_name}_pattern"
            model.add_coord(pattern_dim, range(block.size))
            effects += pt.dot(block.basis, _add_coefficients(block, block_name, pattern_dim, scalars))
    return pm.Deterministic(f"{name}_effect", effects, dims=level_dim)


def _add_coefficients(block: Block, name: str, dims: str, scalars: Mapping[str, Tensor]) -> Tensor:
    return pm.Normal(name, dims=dims) * block.sd * _spread(block, scalars)


def _spread(block: Block, scalars: Mapping[str, Tensor]) -> Tensor:
    return 1.0 if block.spread is None else scalars[block.spread.name]


def _add_walks(block: Block, name: str, label: str, scalars: Mapping[str, Tensor]) -> Tensor:
    """The coefficients of a monotone block.

    A chi variable with d degrees of freedom is one with d + 2 times exp(-E / d), where E is standard
    exponential. In that form no variable underflows, however small a step is.
    """
    steps = steps_in_walk(block)
    dims = walk_dim, step_dim = f"{label}{name}_walk", f"{label}{name}_step"
    model = pm.modelcontext(None)
    model.add_coord(walk_dim, range(block.walks))
    model.add_coord(step_dim, range(steps))
    evenness = pm.Normal(f"{name}_evenness", dims=walk_dim)[:, None]
    freedom = least_freedom(steps) ** pm.math.invprobit(-evenness)
    square = pm.ChiSquared(f"{name}_square", freedom + 2, dims=dims)
    flatness = pm.Exponential(f"{name}_flatness", 1.0, dims=dims)
    chi = pm.Deterministic(name, pt.sqrt(square) * pt.exp(-flatness / freedom), dims=dims)
    sizes = _spread(block, scalars) * (chi + LEAST_STEP)
    return pt.concatenate([evenness, sizes], axis=1).ravel() * block.sd


def draw_prior(
    plan: Plan, count: int, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], dict[tuple[str, int], np.ndarray]]:
    """Independent draws of the scalars and coefficients from their priors, keyed as in `sampler.Draws`."""
    scalars = {scalar.name: _draw_scalar(scalar, count, rng) for scalar in plan.scalars}
    coefficients = {}
    for planned in plan.terms:
        for position, block in enumerate(planned.prior.blocks):
            spread = np.ones(count) if block.spread is None else scalars[block.spread.name]
            if block.positive:
                values = draw_walks(block, spread, rng)
            else:
                values = rng.standard_normal((block.size, count)) * spread
            coefficients[planned.name, position] = values
    return scalars, coefficients


def _draw_scalar(scalar: Scalar, count: int, rng: np.random.Generator) -> np.ndarray:
    if scalar.given is not None:
        return np.full(count, scalar.given)
    prior = scalar.prior
    bounds = np.array([scalar.lower, scalar.upper])
    if isinstance(prior, LogNormal):
        with np.errstate(divide="ignore"):
            low, high = np.log(bounds / prior.median) / prior.sd
        log_ratios = stats.truncnorm.rvs(low, high, 0, prior.sd, size=count, random_state=rng)
        return prior.median * np.exp(log_ratios)
    low, high = (bounds - prior.mean) / prior.sd
    return stats.truncnorm.rvs(low, high, prior.mean, prior.sd, size=count, random_state=rng)
