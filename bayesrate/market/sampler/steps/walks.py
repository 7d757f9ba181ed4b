"""Metropolis moves on the steps of monotone terms, whose prior is in `bayesrate.terms.steps`."""

import math

import numpy as np

from bayesrate.market.sampler.steps.algebra import Array, kernel, leaf
from bayesrate.market.sampler.steps.metropolis import accepts, is_learned, propose, settle, unit_jump
from bayesrate.market.sampler.steps.state import HELD, Scalars, Walks

_ROUNDS = 4
"""Of every move, in a sweep. They are cheap, since they read no quotes."""
_FLAT = -4.0
"""The log of a step over its spread, below which the step hardly shows in a price."""


@leaf
def _freedom(walks: Walks, walk: int, evenness: float) -> float:
    return walks.least_freedom[walk] ** (0.5 * math.erfc(evenness / math.sqrt(2)))


@leaf
def _log_chi(log_value: float, freedom: float) -> float:
    """The log density of the logarithm of a chi variable."""
    constant = (freedom / 2 - 1) * math.log(2) + math.lgamma(freedom / 2)
    return freedom * log_value - math.exp(2 * log_value) / 2 - constant


@leaf
def _log_prior(walks: Walks, walk: int, spread: float, evenness: float) -> float:
    freedom = _freedom(walks, walk, evenness)
    total = -(evenness**2) / 2
    for i in range(walks.size[walk]):
        total += _log_chi(walks.log_steps[walk, i] - math.log(spread), freedom)
    return total


@leaf
def _shift(form: Array, slopes: Array, first: int, column: int, change: float) -> float:
    """Bring the form's `slopes` up to date with a change in one column. Returns the change in deviance."""
    added = change * (2 * slopes[column] + change * form[column, column])
    for j in range(first, len(form) - 1):
        slopes[j] += change * form[min(j, column), max(j, column)]
    return added


@leaf
def _try(
    walks: Walks,
    walk: int,
    proposed: Array,
    log_ratio: float,
    form: Array,
    slopes: Array,
    first: int,
    rng: np.random.Generator,
) -> bool:
    """Take the `proposed` log steps or put the present ones in their place. `log_ratio` lacks the likelihood."""
    present = walks.log_steps[walk]
    for i in range(walks.size[walk]):
        if proposed[i] != present[i]:
            change = math.exp(proposed[i]) - math.exp(present[i])
            log_ratio -= _shift(form, slopes, first, walks.first[walk] + i, change) / 2
    is_kept = accepts(log_ratio, rng)
    for i in range(walks.size[walk]):
        if is_kept:
            present[i] = proposed[i]
        elif proposed[i] != present[i]:
            _shift(form, slopes, first, walks.first[walk] + i, math.exp(present[i]) - math.exp(proposed[i]))
            proposed[i] = present[i]
    return is_kept


@kernel
def _move_walk(
    walks: Walks, walk: int, spread: float, form: Array, slopes: Array, first: int, rng: np.random.Generator
) -> None:
    present = walks.log_steps[walk]
    proposed = present.copy()
    size = walks.size[walk]
    log_spread = math.log(spread)
    freedom = _freedom(walks, walk, walks.evenness[walk])
    for i in range(size):
        column = walks.first[walk] + i

        # A step from its prior, in a form that does not underflow.
        log_square = math.log(2 * rng.standard_gamma(freedom / 2 + 1))
        proposed[i] = log_spread + log_square / 2 + math.log(rng.random()) / freedom
        _try(walks, walk, proposed, 0.0, form, slopes, first, rng)

        # A jump of about what the quotes allow: in this step alone, and then at the cost of the next.
        for later in range(i, min(i + 2, size)):
            curvature = form[column, column]
            if later > i:
                curvature += form[column + 1, column + 1] - 2 * form[column, column + 1]
            jump = 2 * unit_jump(rng) / math.sqrt(max(curvature, 0.0) + 1 / spread**2)
            log_ratio = 0.0
            for j in range(i, later + 1):
                new = math.exp(present[j]) + (jump if j == i else -jump)
                if new <= 0:
                    log_ratio = -math.inf
                    break
                proposed[j] = math.log(new)
                log_ratio += (freedom - 1) * (proposed[j] - present[j])
                log_ratio -= (new**2 - math.exp(2 * present[j])) / (2 * spread**2)
            _try(walks, walk, proposed, log_ratio, form, slopes, first, rng)

        # Neighbours change places.
        if i + 1 < size:
            proposed[i], proposed[i + 1] = present[i + 1], present[i]
            _try(walks, walk, proposed, 0.0, form, slopes, first, rng)

    # The evenness, with the flat steps stretched to suit it. Held, they would hold it too.
    evenness = walks.evenness[walk] + unit_jump(rng)
    new_freedom = _freedom(walks, walk, evenness)
    log_ratio = (walks.evenness[walk] ** 2 - evenness**2) / 2
    for i in range(size):
        depth = present[i] - log_spread - _FLAT
        if depth < 0:
            proposed[i] = log_spread + _FLAT + depth * freedom / new_freedom
            log_ratio += math.log(freedom / new_freedom)
        log_ratio += _log_chi(proposed[i] - log_spread, new_freedom) - _log_chi(
            present[i] - log_spread, freedom
        )
    if _try(walks, walk, proposed, log_ratio, form, slopes, first, rng):
        walks.evenness[walk] = evenness


@kernel
def move_walks(
    walks: Walks,
    owner: int,
    scalars: Scalars,
    form: Array,
    first: int,
    values: Array,
    changes: Array,
    rng: np.random.Generator,
) -> None:
    """Move one owner's steps, which are its `values` from `first` on. The form is in their `changes`."""
    slopes = form[:, -1].copy()
    for _ in range(_ROUNDS):
        for walk in range(len(walks.owner)):
            if walks.owner[walk] == owner:
                _move_walk(walks, walk, scalars.values[walks.spread[walk]], form, slopes, first, rng)
    for walk in range(len(walks.owner)):
        if walks.owner[walk] == owner:
            for i in range(walks.size[walk]):
                column = walks.first[walk] + i
                changes[column] = math.exp(walks.log_steps[walk, i]) - values[column]
                values[column] += changes[column]


@leaf
def move_walk_spreads(walks: Walks, scalars: Scalars, rng: np.random.Generator) -> None:
    for walk in range(len(walks.owner)):
        which = walks.spread[walk]
        if not is_learned(scalars, which) or (walk > 0 and walks.spread[walk - 1] == which):
            continue
        for _ in range(_ROUNDS):
            old, log_ratio = propose(scalars, which, HELD, rng)
            for other in range(len(walks.owner)):
                if walks.spread[other] == which:
                    log_ratio += _log_prior(walks, other, scalars.values[which], walks.evenness[other])
                    log_ratio -= _log_prior(walks, other, old, walks.evenness[other])
            settle(scalars, which, HELD, old, log_ratio, rng)
