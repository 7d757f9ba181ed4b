"""The coefficients of the market's terms, given a form that holds all that the quotes say of them."""

import math

import numpy as np

from bayesrate.market.sampler.steps.algebra import (
    Array,
    at_zero,
    copy,
    draw,
    eliminate,
    inlined,
    kernel,
    leaf,
)
from bayesrate.market.sampler.steps.metropolis import is_learned, log_prior_ratio, propose, settle
from bayesrate.market.sampler.steps.state import COLLAPSED, Coefficients, Scalars
from bayesrate.market.sampler.steps.walks import move_walk_spreads, move_walks


@kernel
def integrated(coefficients: Coefficients, scalars: Scalars, form: Array, work: Array) -> float:
    """The deviance with the normal coefficients integrated out. `work` is left as the eliminated form."""
    sd = np.empty(len(coefficients.spread))
    for j in range(len(sd)):
        sd[j] = scalars.values[coefficients.spread[j]]
    copy(form, work)
    return eliminate(work, sd) + work[-1, -1]


@kernel
def draw_coefficients(
    coefficients: Coefficients, scalars: Scalars, form: Array, rng: np.random.Generator
) -> Array:
    """Move the spreads and the coefficients. The form is in normal ones and in changes of steps.

    Returns its vector.
    """
    work = np.empty(form.shape)
    deviance = integrated(coefficients, scalars, form, work)
    is_current = True
    for which in coefficients.learned:
        old, log_ratio = propose(scalars, which, COLLAPSED, rng)
        proposed = integrated(coefficients, scalars, form, work)
        is_current = settle(scalars, which, COLLAPSED, old, log_ratio + (deviance - proposed) / 2, rng)
        if is_current:
            deviance = proposed
    if not is_current:
        integrated(coefficients, scalars, form, work)

    normal = len(coefficients.spread)
    vector = at_zero(len(form))
    move_walks(coefficients.walks, np.int64(0), scalars, work, normal, coefficients.values, vector, rng)
    move_walk_spreads(coefficients.walks, scalars, rng)
    draw(work, normal, vector, rng)
    for j in range(normal):
        coefficients.values[j] = vector[j]
    return vector


@inlined
def _spread_of(coefficients: Coefficients, j: int) -> int:
    if j < len(coefficients.spread):
        return coefficients.spread[j]
    walks = coefficients.walks
    for walk in range(len(walks.first)):
        if walks.first[walk] <= j < walks.first[walk] + walks.size[walk]:
            return walks.spread[walk]
    return -1


@leaf
def stretch(
    coefficients: Coefficients, scalars: Scalars, term: int, times: float, is_for_real: bool
) -> float:
    """Multiply one term's coefficients and learned spreads, if `is_for_real`.

    Returns the log of the priors' ratio and of the Jacobian.
    """
    log_ratio = 0.0
    last_spread = -1
    for j in range(len(coefficients.values)):
        if coefficients.term[j] != term:
            continue
        which = _spread_of(coefficients, j)
        if not is_learned(scalars, which):
            log_ratio += (
                math.log(times) - (times**2 - 1) * (coefficients.values[j] / scalars.values[which]) ** 2 / 2
            )
        elif which != last_spread:
            log_ratio += math.log(times) + log_prior_ratio(scalars, which, times * scalars.values[which])
            if is_for_real:
                scalars.values[which] *= times
        last_spread = which
        if is_for_real:
            coefficients.values[j] *= times
    walks = coefficients.walks
    for walk in range(len(walks.first)):
        if is_for_real and coefficients.term[walks.first[walk]] == term:
            for i in range(walks.size[walk]):
                walks.log_steps[walk, i] += math.log(times)
    return log_ratio
