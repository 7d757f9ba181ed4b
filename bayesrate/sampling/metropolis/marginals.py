"""The distribution from which each scalar is proposed: a table of bins, mixed with Student's t.

A spread that the data cannot tell from zero has a long plateau on one side and a cliff on the other. No bend of a
normal follows that, and the weights would have a heavy tail.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

_REACH = 12.0
KNOTS = _REACH * np.sinh(np.linspace(-2.2, 2.2, 23)) / np.sinh(2.2)
"""Where the posterior is read: about half a standard deviation apart near the middle."""
_BINS = 480
_WIDTH = 2 * _REACH / _BINS
_MIDDLES = _WIDTH * (np.arange(_BINS) + 0.5) - _REACH
_LOWEST_EXCESS = -1e3
"""It stands in for minus infinity, which cannot be interpolated."""

_FREEDOM = 4
_SCALE = 1.5
"""Of Student's t."""
_SHARE_OF_T = 0.02
_MOST_SHARE_OF_T = 0.08
"""In each scalar's distribution, and summed over them all."""


@dataclass(frozen=True)
class Marginals:
    chances: np.ndarray
    """Scalars by bins."""

    @classmethod
    def of(cls, excess: np.ndarray) -> Self:
        """From each scalar's log density over a standard normal's, at the `KNOTS`."""
        excess = np.nan_to_num(excess, nan=_LOWEST_EXCESS, neginf=_LOWEST_EXCESS)
        chances = np.empty((len(excess), _BINS))
        for own, at_knots in zip(chances, excess, strict=True):
            log_density = np.interp(_MIDDLES, KNOTS, at_knots) - _MIDDLES**2 / 2
            own[:] = np.exp(log_density - log_density.max())
        return cls(chances / chances.sum(axis=1, keepdims=True))

    @classmethod
    def normal(cls, scalars: int) -> Self:
        return cls.of(np.zeros((scalars, len(KNOTS))))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A row of the scalars for each of so many points, and its log density."""
        scalars = len(self.chances)
        share = min(_SHARE_OF_T, _MOST_SHARE_OF_T / max(scalars, 1))
        for_bin, in_bin, for_t = rng.random((3, scalars, count))
        u = _SCALE * rng.standard_t(_FREEDOM, (scalars, count))
        for scalar, ends in enumerate(np.cumsum(self.chances, axis=1)):
            from_table = _WIDTH * (np.searchsorted(ends[:-1], for_bin[scalar]) + in_bin[scalar]) - _REACH
            u[scalar] = np.where(for_t[scalar] < share, u[scalar], from_table)

        bins = np.clip((u + _REACH) // _WIDTH, 0, _BINS - 1).astype(int)
        of_table = np.where(np.abs(u) < _REACH, np.take_along_axis(self.chances, bins, axis=1) / _WIDTH, 0.0)
        return u.T, np.log((1 - share) * of_table + share * _student_density(u)).sum(axis=0)


def _student_density(u: np.ndarray) -> np.ndarray:
    constant = math.gamma((_FREEDOM + 1) / 2) / (math.gamma(_FREEDOM / 2) * math.sqrt(_FREEDOM * math.pi))
    return constant / _SCALE * (1 + (u / _SCALE) ** 2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
