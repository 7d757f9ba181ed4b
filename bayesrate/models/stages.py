"""The stages of a fit: each part's posterior, and then what builds on it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bayesrate.models.claim_shape import with_claim_shape
from bayesrate.models.deductibles import of_all_losses, thinned_plan
from bayesrate.models.large_losses import with_large_losses
from bayesrate.plan import Plan
from bayesrate.results.posterior import Passing, Posterior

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
    sizes = replace(posterior(second_plan, partial(sample, second), rng), stream=second)
    if deductible is None:
        return {first: posterior(first_plan, partial(sample, first), rng), second: sizes}
    passing = Passing(sizes, deductible)
    plan, divisor = thinned_plan(first_plan, passing)
    counts = posterior(plan, partial(sample, first), rng)
    return {first: of_all_losses(counts, first_plan, passing, divisor), second: sizes}


def posterior(plan: Plan, sample: Callable[[Plan], Posterior], rng: np.random.Generator) -> Posterior:
    """Of one part, with the shape of its claims and its large losses."""
    part = with_claim_shape(sample(plan), rng)
    if part.table.is_capped:
        return with_large_losses(part, plan, sample, rng)
    return part
