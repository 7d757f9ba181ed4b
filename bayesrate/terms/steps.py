"""The prior of a monotone term's steps, which allows a plateau, a jump and a steady climb.

Each of n steps is the spread times a chi variable with d degrees of freedom. At d = 1 the steps are half-normal,
and the curve climbs steadily. At d = 1/n it makes about one jump of that size, and is all but flat elsewhere.
The data chooses: d is log-uniform from `least_freedom`, which is lower still, up to 1.

A walk is n + 1 coefficients of a `positive` block. The first is a standard normal, the *evenness*, which sets d
and has no effect of its own. The steps follow it.
"""

from typing import Literal

import numpy as np

from bayesrate.lazy import special
from bayesrate.priors import Scalar
from bayesrate.terms.base import Block, Effects

Direction = Literal["increasing", "decreasing"]

_FEWEST_RISES = 0.25
"""The least of n d. It is below 1 so that a curve that has made its jump need not make another."""
_LEAST_FREEDOM = 0.01
"""The least of d itself. The sampler's work grows with 1/d."""
_POINTS_OF_FREEDOM = 50
"""In an average over d."""
LEAST_STEP = 1e-6
"""Added to every step, as a share of the spread, so that rounding cannot turn a flat stretch downhill."""
_LEAST_ROOM = 0.1
"""The mean of a monotone step where its table is flat, as a share of the table's `sd`."""


def walk_matrix(size: int, direction: Direction | None) -> np.ndarray:
    """From the steps to so many effects, which average 0. Each effect is the sum of the steps before it."""
    walk = np.tril(np.ones((size, size - 1)), -1)
    if direction == "decreasing":
        walk = -walk
    return walk - walk.mean(axis=0)


def monotone_around(centre: np.ndarray, walk: np.ndarray, spread: Scalar, sd: float) -> Effects:
    """A monotone prior whose mean is the `centre`, which keeps to the walk's direction, give or take `sd`.

    Steps can only be added. So the centre gives up a part of each, which the prior puts back on average.
    """
    given_up = np.minimum(np.abs(np.diff(centre)), sd)
    sizes = np.maximum(given_up, _LEAST_ROOM * sd) / mean_step(len(given_up), sd)
    return Effects([monotone_block(walk * sizes, spread)], centre - walk @ given_up)


def monotone_block(walk: np.ndarray, spread: Scalar) -> Block:
    """`walk` is the matrix from the steps to the effects."""
    levels, steps = walk.shape
    return Block(steps + 1, np.column_stack([np.zeros(levels), walk]), spread=spread, positive=True)


def least_freedom(steps: int) -> float:
    """The lower end of d."""
    return max(_FEWEST_RISES / steps, _LEAST_FREEDOM)


def mean_step(steps: int, spread_scale: float) -> float:
    """The prior mean of one step, where the spread is half-normal with this scale."""
    freedom = least_freedom(steps) ** ((np.arange(_POINTS_OF_FREEDOM) + 0.5) / _POINTS_OF_FREEDOM)
    mean_chi = np.sqrt(2) * np.exp(special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2))
    return float(spread_scale * np.sqrt(2 / np.pi) * mean_chi.mean())


def steps_in_walk(block: Block) -> int:
    return block.size // block.walks - 1


def draw_walks(block: Block, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The block's coefficients from their prior, one column for each draw of the spread."""
    steps = steps_in_walk(block)
    evenness = rng.standard_normal((block.walks, 1, len(spread)))
    freedom = least_freedom(steps) ** special.ndtr(-evenness)
    chi = np.sqrt(rng.chisquare(freedom, (block.walks, steps, len(spread))))
    return np.concatenate([evenness, spread * (chi + LEAST_STEP)], axis=1).reshape(block.size, -1)
