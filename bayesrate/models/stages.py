"""The stages of a fit: each part's posterior, and then what builds on it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bayesrate.claims.description import LargeLosses
from bayesrate.models.balancing import priced_with
from bayesrate.models.claim_shape import with_claim_shape
from bayesrate.models.deductibles import of_all_losses, thinned_plan
from bayesrate.models.large_losses import with_large_losses
from bayesrate.plan import BASE_RATE_WIDTH, Plan
from bayesrate.results.posterior import Passing, Posterior
from bayesrate.terms.base import Block

type Sample = Callable[[str, Plan], Posterior]
"""Draws the posterior of a plan that belongs to the named part."""


def posteriors(
    plans: Mapping[str, Plan], sample: Sample, rng: np.random.Generator, deductible: str | None
) -> dict[str, Posterior]:
    """Of every part. `deductible` names the column that the losses of the first part had to pass."""
    (first, first_plan), *others = plans.items()
    if not others:
        return {first: posterior(first_plan, partial(sample, first), rng)}

    ((second, second_plan),) = others
    if deductible is None:
        counts = posterior(first_plan, partial(sample, first), rng)
        sizes = posterior(priced_with(second_plan, first_plan, counts), partial(sample, second), rng)
        return {first: counts, second: replace(sizes, stream=second)}
    sizes = replace(posterior(second_plan, partial(sample, second), rng), stream=second)
    passing = Passing(sizes, deductible)
    plan, divisor = thinned_plan(first_plan, passing)
    counts = posterior(plan, partial(sample, first), rng)
    return {first: of_all_losses(counts, first_plan, passing, divisor), second: sizes}


def posterior(plan: Plan, sample: Callable[[Plan], Posterior], rng: np.random.Generator) -> Posterior:
    """Of one part, with the shape of its claims and its large losses.

    A stated base rate is of the whole price, and the family's mean may be lower by a loading. That loading comes
    from a first fit, in which the base rate is left to the data.
    """
    may_be_loaded = plan.table.is_capped or (plan.table.is_layered and plan.robust)
    if not (plan.has_stated_base_rate and may_be_loaded):
        return _with_claims(plan, sample, rng)
    intercept, *others = plan.terms
    wide = replace(intercept.prior, blocks=[Block(1, sd=BASE_RATE_WIDTH * plan.prior_scale)])
    first = _with_claims(replace(plan, terms=[replace(intercept, prior=wide), *others]), sample, rng)
    if first.loading is None:
        return _with_claims(plan, sample, rng)
    lowered = replace(intercept.prior, centre=intercept.prior.centre - np.log(first.loading.mean()))
    unloaded = replace(plan, terms=[replace(intercept, prior=lowered), *others])
    return _with_claims(unloaded, sample, rng, like=first.future_claims.large)


def _with_claims(
    plan: Plan, sample: Callable[[Plan], Posterior], rng: np.random.Generator, like: LargeLosses | None = None
) -> Posterior:
    part = with_claim_shape(sample(plan), rng)
    if part.table.is_capped:
        return with_large_losses(part, plan, sample, rng, like)
    return part
