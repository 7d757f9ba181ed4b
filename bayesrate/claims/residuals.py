"""The shape of claims as the fitted ones show it. A residual is a claim over the claim that was expected of it.

Between knots at the residuals' quantiles the hazard is constant, which allows for deductibles and limits as a life
table does. Beyond the last knot it is that of a generalised Pareto, so claims can pass the largest seen.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.claims.laws import Law
from bayesrate.claims.pareto import BOUND_OVER_LARGEST, Excesses, Pareto
from bayesrate.lazy import special

_MOST_TAIL_SHARE = 0.25
_TAIL_OVER_ROOT = 3
"""Of n claims, this many times the root of n are the tail, as in Pareto-smoothed importance sampling."""
_FEWEST_STEPS = 3
_MOST_STEPS = 60
_MOST_HAZARD = 700.0
"""The chance of passing a larger cumulative hazard underflows."""


@dataclass(frozen=True)
class Residuals:
    """Draws of the distribution. The last axis of each array runs over them."""

    knots: np.ndarray
    """Rising from 0, and the same in every draw."""
    hazard: np.ndarray
    """Minus the logarithm of the chance of passing each knot."""
    tail: Pareto
    """In multiples of the last knot."""
    factor: np.ndarray
    """Multiplies all of these."""

    def take(self, draws: np.ndarray) -> "Residuals":
        return Residuals(self.knots, self.hazard[:, draws], self.tail.take(draws), self.factor[draws])

    @cached_property
    def rates(self) -> np.ndarray:
        """The hazard for each unit between one knot and the next."""
        return np.diff(self.hazard, axis=0) / np.diff(self.knots)[:, None]

    @cached_property
    def excess(self) -> np.ndarray:
        """The expected part above each knot."""
        steps = np.diff(self.hazard, axis=0)
        between = np.exp(-self.hazard[:-1]) * np.diff(self.knots)[:, None] * special.exprel(-steps)
        beyond = np.exp(-self.hazard[-1]) * self.knots[-1] * self.tail.mean
        return np.cumsum(np.vstack([between, beyond])[::-1], axis=0)[::-1]

    @cached_property
    def variance(self) -> np.ndarray:
        """Before the factor."""
        law = ResidualLaw(self, np.arange(len(self.factor)))
        largest = np.array(self.knots[-1] * (1 + self.tail.bound))
        return law.limited_square(largest) - law.mean**2

    @property
    def mean(self) -> np.ndarray:
        return self.factor * self.excess[0]


@dataclass(frozen=True)
class ResidualLaw(Law):
    """A residual, before its factor."""

    residuals: Residuals
    draw: np.ndarray
    """The draw that each entry belongs to."""

    @cached_property
    def mean(self) -> np.ndarray:
        return self.residuals.excess[0, self.draw]

    @property
    def variance(self) -> np.ndarray:
        return self.residuals.variance[self.draw]

    def _in_body(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lesser of `x` and the last knot, the step that holds it, and the hazard up to it."""
        table = self.residuals
        x = np.clip(x, 0, table.knots[-1])
        step = np.searchsorted(table.knots[1:-1], x)
        return x, step, table.hazard[step, self.draw] + table.rates[step, self.draw] * (x - table.knots[step])

    def _in_tail(self, x: np.ndarray) -> tuple[np.ndarray, Pareto, np.ndarray]:
        """Marks the entries past the last knot. For those alone, their tails and their excesses."""
        x, draw = np.broadcast_arrays(x, self.draw)
        threshold = self.residuals.knots[-1]
        is_past = x > threshold
        return is_past, self.residuals.tail.take(draw[is_past]), x[is_past] / threshold - 1

    def sf(self, x: np.ndarray) -> np.ndarray:
        _, _, hazard = self._in_body(x)
        chance = np.exp(-hazard)
        is_past, tail, past = self._in_tail(x)
        chance[is_past] *= tail.sf(past)
        return chance

    def excess(self, x: np.ndarray) -> np.ndarray:
        table = self.residuals
        within, step, hazard = self._in_body(x)
        chance = np.exp(-hazard)
        rate = table.rates[step, self.draw]
        to_next_knot = -chance * np.expm1(-rate * (table.knots[step + 1] - within)) / rate
        excess = to_next_knot + table.excess[step + 1, self.draw]
        is_past, tail, past = self._in_tail(x)
        excess[is_past] = chance[is_past] * table.knots[-1] * tail.excess(past)
        return excess

    def isf(self, share: np.ndarray) -> np.ndarray:
        return self._at_hazard(-np.log(share))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self._at_hazard(rng.standard_exponential(self.draw.shape))

    def _at_hazard(self, hazard: np.ndarray) -> np.ndarray:
        table = self.residuals
        hazard, draw = np.broadcast_arrays(np.minimum(hazard, _MOST_HAZARD), self.draw)
        step = self._step_at(hazard.ravel(), draw.ravel()).reshape(hazard.shape)
        beyond_knot = hazard - table.hazard[step, draw]
        last = len(table.knots) - 1
        x = table.knots[step] + beyond_knot / table.rates[np.minimum(step, last - 1), draw]
        is_large = step == last
        x[is_large] = table.knots[-1] * (
            1 + table.tail.take(draw[is_large]).isf(np.exp(-beyond_knot[is_large]))
        )
        return x

    def _step_at(self, hazard: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """The last knot that each hazard reaches: found in the average draw, and then corrected in its own."""
        padded = np.vstack([self.residuals.hazard, np.full(len(self.residuals.factor), np.inf)])
        step = np.searchsorted(padded[1:].mean(axis=1), hazard)
        unsettled = np.arange(len(step))
        while len(unsettled):
            here = step[unsettled]
            own = draw[unsettled]
            wanted = hazard[unsettled]
            move = (wanted >= padded[here + 1, own]).astype(int) - (wanted < padded[here, own]) * (here > 0)
            step[unsettled] += move
            unsettled = unsettled[move != 0]
        return step

    def take(self, at: np.ndarray) -> Self:
        return replace(self, draw=self.draw[at])


def fit_residuals(
    size: np.ndarray,
    floor: np.ndarray,
    ceiling: np.ndarray,
    unseen_hazard: np.ndarray,
    rng: np.random.Generator,
) -> Residuals:
    """Draws from the posterior, given residuals that were each seen above a floor and up to a ceiling.

    Nothing is known below the lowest floor, so `unseen_hazard` gives each draw's hazard up to there.
    """
    draws = len(unseen_hazard)
    is_exact = size < ceiling
    knots = _knots(size[is_exact], start=floor.min())
    events = np.histogram(-size[is_exact], -knots[::-1])[0][::-1]  # A step includes its upper end.
    at_risk = np.diff([np.sum(np.minimum(size, knot) - np.minimum(floor, knot)) for knot in knots])
    steps = rng.gamma(events[:, None], (np.diff(knots) / at_risk)[:, None], (len(events), draws))
    if knots[0] > 0:
        knots = np.append(0.0, knots)
        steps = np.vstack([np.clip(unseen_hazard, 1 / _MOST_HAZARD, _MOST_HAZARD / 2), steps])
    hazard = np.cumsum(np.vstack([np.zeros(draws), steps]), axis=0)

    excesses = Excesses.over(knots[-1], size, floor, ceiling)
    tail = excesses.sample(draws, BOUND_OVER_LARGEST * excesses.size.max(), rng)
    return Residuals(knots, hazard, tail, np.ones(draws))


def _knots(sizes: np.ndarray, start: float) -> np.ndarray:
    """From `start` to where the tail begins, at equal steps of hazard. Each step holds some of the sizes."""
    count = len(sizes)
    tail_share = min(_MOST_TAIL_SHARE, _TAIL_OVER_ROOT / np.sqrt(count))
    steps = int(np.clip(np.sqrt(count) / 2, _FEWEST_STEPS, _MOST_STEPS))
    shares = 1 - tail_share ** (np.arange(1, steps + 1) / steps)
    inner = np.unique(np.quantile(sizes, shares, method="lower"))
    below_largest = np.max(sizes[sizes < sizes.max()])
    return np.unique([start, *np.minimum(inner, below_largest)])
