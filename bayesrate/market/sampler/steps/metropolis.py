"""Random-walk Metropolis on one scalar, with a step that adapts during the warm-up."""

import math

import numpy as np

from bayesrate.market.sampler.steps.algebra import Array, inlined, leaf
from bayesrate.market.sampler.steps.state import Scalars

_ACCEPTANCE = 0.4
_OTHER_SHARE = 0.15
_OTHER_SIZE = 4.0
"""That share of jumps is so many times shorter, and as many are longer, since a posterior's width varies."""
_LONGEST_STEP = 5.0


@inlined
def unit_jump(rng: np.random.Generator) -> float:
    """Near 1 or -1: a jump near 0 would cost as much and go nowhere."""
    size = 1 + 0.3 * rng.standard_normal()
    kind = rng.random()
    if kind < _OTHER_SHARE:
        size /= _OTHER_SIZE
    elif kind > 1 - _OTHER_SHARE:
        size *= _OTHER_SIZE
    return size if rng.random() < 0.5 else -size


@inlined
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """A ratio that is not a number is refused."""
    return math.log(rng.random()) < log_ratio


@leaf
def pick(weights: Array, rng: np.random.Generator) -> int:
    """A position, in proportion to its weight. It is -1 if they are all 0."""
    chosen = -1
    total = 0.0
    for position, weight in enumerate(weights):
        total += weight
        if weight > 0 and rng.random() * total < weight:
            chosen = position
    return chosen


@inlined
def is_learned(scalars: Scalars, which: int) -> bool:
    return scalars.lower[which] < scalars.upper[which]


@leaf
def log_prior_ratio(scalars: Scalars, which: int, new: float) -> float:
    """Of the prior densities at `new` and at the present value."""
    if not scalars.lower[which] < new < scalars.upper[which]:
        return -math.inf
    old = scalars.values[which]
    log_ratio = 0.0
    if scalars.is_log[which]:
        old, new = math.log(old), math.log(new)
        log_ratio = old - new
    centre = scalars.centre[which]
    return log_ratio + ((old - centre) ** 2 - (new - centre) ** 2) / (2 * scalars.sd[which] ** 2)


@leaf
def assign(scalars: Scalars, which: int, new: float) -> float:
    """Set a scalar, unless `new` is out of its range, and return the `log_prior_ratio`."""
    log_ratio = log_prior_ratio(scalars, which, new)
    if log_ratio > -math.inf:
        scalars.values[which] = new
    return log_ratio


@leaf
def propose(scalars: Scalars, which: int, move: int, rng: np.random.Generator) -> tuple[float, float]:
    """Move a scalar. Returns its old value, and the log of Metropolis's ratio without the likelihood."""
    old = scalars.values[which]
    jump = scalars.steps[which, move] * unit_jump(rng)
    if scalars.is_log[which]:
        return old, assign(scalars, which, old * math.exp(jump)) + jump
    return old, assign(scalars, which, old + jump)


@leaf
def trade(scalars: Scalars, which: int, variance: float) -> float:
    """Add to the square of a spread. Returns the log of the priors' ratio and of the Jacobian."""
    old = scalars.values[which]
    if old**2 + variance <= 0:
        return -math.inf
    return assign(scalars, which, math.sqrt(old**2 + variance)) - math.log1p(variance / old**2) / 2


@leaf
def restore(scalars: Scalars, values: Array) -> None:
    for place in range(len(values)):
        scalars.values[place] = values[place]


@leaf
def settle(
    scalars: Scalars, which: int, move: int, old: float, log_ratio: float, rng: np.random.Generator
) -> bool:
    """Keep a proposal or put `old` back, and say whether it was kept."""
    is_kept = accepts(log_ratio, rng)
    if not is_kept:
        scalars.values[which] = old
    change = math.exp(scalars.adaptation[0] * (is_kept - _ACCEPTANCE))
    scalars.steps[which, move] = min(scalars.steps[which, move] * change, _LONGEST_STEP)
    return is_kept
