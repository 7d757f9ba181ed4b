"""The distribution of a row's average at given parameters, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

_ROUNDING = 1e-9


class Outcome(Protocol):
    """Arrays of distributions. Every method broadcasts."""

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        """The log density, or the log probability where the distribution has a mass."""

    def cdf(self, y: np.ndarray) -> np.ndarray: ...

    def below(self, y: np.ndarray) -> np.ndarray:
        """The probability of strictly less than `y`."""

    def sample(self, rng: np.random.Generator) -> np.ndarray: ...


@dataclass(frozen=True)
class Continuous:
    """A frozen SciPy distribution."""

    frozen: Any

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.logpdf(y)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.cdf(y)

    def below(self, y: np.ndarray) -> np.ndarray:
        return self.cdf(y)

    def sf(self, y: np.ndarray) -> np.ndarray:
        """The probability of more than `y`."""
        return self.frozen.sf(y)

    def isf(self, share: np.ndarray) -> np.ndarray:
        """The inverse of `sf`."""
        return self.frozen.isf(share)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.frozen.rvs(random_state=rng, size=_shape(self.frozen))


def counts_of(y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The counts behind some rates, free of the division's rounding. Developed ones are not whole."""
    counts = y * exposure
    nearest = np.rint(counts)
    return np.where(np.abs(counts - nearest) <= _ROUNDING * nearest, nearest, counts)


@dataclass(frozen=True)
class Counted:
    """A frozen SciPy distribution of counts, divided by the exposure."""

    frozen: Any
    exposure: np.ndarray
    draw: Callable[[np.random.Generator], np.ndarray] | None = None
    """Draws the counts, if there is a quicker way than SciPy's."""

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.logpmf(np.rint(y * self.exposure))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.cdf(np.rint(y * self.exposure))

    def below(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.cdf(np.rint(y * self.exposure) - 1)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        if self.draw is not None:
            return self.draw(rng) / self.exposure
        return self.frozen.rvs(random_state=rng, size=_shape(self.frozen)) / self.exposure


@dataclass(frozen=True)
class Layer:
    """A loss that is seen only above `floor`, and is recorded as `ceiling` once it reaches that."""

    loss: Continuous
    floor: np.ndarray
    ceiling: np.ndarray

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            from_ground_up = np.where(y >= self.ceiling, np.log(self.loss.sf(y)), self.loss.logpdf(y))
            chance_seen = self.loss.sf(self.floor)  # Where it underflows, such a claim has no chance at all.
            return np.where(chance_seen > 0, from_ground_up - np.log(chance_seen), -np.inf)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return np.where(y >= self.ceiling, 1.0, self.below(y))

    def below(self, y: np.ndarray) -> np.ndarray:
        in_layer = np.clip(y, self.floor, self.ceiling)
        return 1 - self.loss.sf(in_layer) / self.loss.sf(self.floor)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        chance_seen = self.loss.sf(self.floor)
        uniform = 1 - rng.random(chance_seen.shape)  # Never 0, which would give an infinite loss.
        return np.minimum(self.loss.isf(chance_seen * uniform), self.ceiling)


def _shape(frozen: Any) -> tuple[int, ...]:
    """The shape to which the parameters of a frozen SciPy distribution broadcast."""
    parameters = [*frozen.args, *frozen.kwds.values()]
    return np.broadcast_shapes(*map(np.shape, parameters))
