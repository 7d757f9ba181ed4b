"""The order in which the whitening places the levels of a monotone term.

The data fixes levels, not steps, so the steps of a well-known stretch are tied to each other by their sum. The
best-known level therefore comes first, and each later one either opens a gap beyond those placed so far, or
splits the gap between two of them. A thin level is then a share of a known gap, and can never break the order.
"""

from dataclasses import dataclass

import numpy as np

_LEAST_INFORMATION = 1e-6
"""Added to that of every level, so that levels with no data are placed from the middle outwards."""


@dataclass(frozen=True)
class Placement:
    """One level. It opens a gap of `own` steps from the step `first`, or splits one into `own` and `other` steps."""

    first: int
    own: int
    other: int = 0


def placements(information: np.ndarray) -> list[Placement]:
    """As many as there are steps, each after those that it depends on. `information` is about the steps."""
    steps = len(information)
    raises_one_level = np.eye(steps + 1, steps, -1) - np.eye(steps + 1, steps)
    of_level = np.sum((raises_one_level @ information) * raises_one_level, axis=1)
    of_level = np.maximum(of_level, 0) + _LEAST_INFORMATION

    def best_between(low: int, high: int) -> int:
        """Of levels that are equally well known, the one in the middle."""
        levels = np.arange(low + 1, high)
        return int(levels[np.argmax(of_level[levels] * (levels - low) * (high - levels))])

    placed = []
    root = best_between(-1, steps + 1)
    # Stretches of levels that are yet to be placed, by their neighbours. -1 and steps + 1 are the open ends.
    waiting = [(-1, root), (root, steps + 1)]
    while waiting:
        low, high = waiting.pop(0)
        if high - low < 2:
            continue
        level = best_between(low, high)
        if low < 0:
            placed.append(Placement(level, high - level))
        elif high > steps:
            placed.append(Placement(low, level - low))
        else:
            placed.append(Placement(low, level - low, high - level))
        waiting += [(low, level), (level, high)]
    return placed


@dataclass(frozen=True)
class Bridge:
    """A variable for each placement: its own gap, less its `share` of the gap that it splits.

    If the steps were independent normals, so would these variables be.
    """

    to_steps: np.ndarray
    """The matrix from the variables to the steps."""
    share: np.ndarray
    mean: np.ndarray
    precision: np.ndarray


def bridge(placed: list[Placement], step_means: np.ndarray, step_variances: np.ndarray) -> Bridge:
    """The variables for a normal stand-in for the prior of the steps."""
    count = len(placed)
    to_steps = np.zeros((count, count))
    share = np.zeros(count)
    mean = np.zeros(count)
    precision = np.zeros(count)
    for variable, placement in enumerate(placed):
        own = slice(placement.first, placement.first + placement.own)
        own_variance = step_variances[own].sum()
        to_steps[own, variable] = step_variances[own] / own_variance
        mean[variable] = step_means[own].sum()
        precision[variable] = 1 / own_variance
        if placement.other:
            other = slice(own.stop, own.stop + placement.other)
            other_variance = step_variances[other].sum()
            to_steps[other, variable] = -step_variances[other] / other_variance
            share[variable] = own_variance / (own_variance + other_variance)
            mean[variable] -= share[variable] * step_means[own.start : other.stop].sum()
            precision[variable] += 1 / other_variance
    return Bridge(to_steps, share, mean, precision)
