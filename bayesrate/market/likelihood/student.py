"""Quotes whose errors are Student-t with 4 degrees of freedom, for which the quantiles have a closed form.

Rivals' quotes move an error's centre to `shift` and its scale to `width`, both in units of `sd`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesrate.families.base import unpower
from bayesrate.families.boxcox import transform
from bayesrate.lazy import special

MOST_ERROR = 8.61
"""Student-t errors are held at this size in means, which would be infinite otherwise. 1 in 1,000 is larger."""

_LARGEST_T = 1e30
"""Keeps the tail's probability, which falls as the fourth power, within the range of floating point."""
_LEAST_TAIL_ROOT = 1e-150
"""Keeps an error finite where the normal tail rounds to zero."""
_QUADRATURE_NODES = 9
_SHARED_NODES = 3
FREEDOM = 4
_LOG_WEIGHTS = np.arange(-16, 2.6, 0.6)
"""A Student-t variable is a normal one over the root of a gamma weight. These cover errors up to about 1,000."""
_WEIGHT_CHANCES = np.exp(FREEDOM / 2 * (_LOG_WEIGHTS - np.exp(_LOG_WEIGHTS)))
_WEIGHT_CHANCES /= _WEIGHT_CHANCES.sum()


def to_score(t: np.ndarray) -> np.ndarray:
    """From Student's t to the normal score with the same quantile."""
    t = np.clip(t, -_LARGEST_T, _LARGEST_T)
    root = np.sqrt(4 + t * t)
    tail = (4 / (root * (root + np.abs(t)))) ** 2 * (2 + np.abs(t) / root) / 4
    return -np.sign(t) * special.ndtri(tail)


def from_score(z: np.ndarray | float) -> np.ndarray:
    """The inverse of `to_score`."""
    both_tails = special.ndtr(z) * special.ndtr(-z)
    root = 2 * np.sqrt(both_tails).clip(_LEAST_TAIL_ROOT, 0.5)
    quarter_t_squared = np.cos(np.arccos(root) / 3) / root - 1
    return 2 * np.sign(z) * np.sqrt(np.maximum(quarter_t_squared, 0))


@dataclass(frozen=True)
class HeavyTailed:
    """A quote with a Student-t error on the transformed scale, held between 0 and `ceiling`.

    The error is the Student-t variable with the quantile of a normal score, to which `shift` and `width` apply.
    Fits saved in format 1 have such errors.
    """

    eta: np.ndarray
    sd: np.ndarray
    power: np.ndarray | float
    scale: float
    ceiling: float
    shift: np.ndarray | float
    width: np.ndarray | float

    def _error(self, y: np.ndarray) -> np.ndarray:
        return (transform(y / self.scale, self.power) - self.eta) / self.sd

    def _premium(self, error: np.ndarray) -> np.ndarray:
        premium = self.scale * unpower(self.eta + self.sd * error, self.power)
        return np.clip(premium, np.finfo(float).tiny, self.ceiling)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        chance_in_range = self.cdf(np.asarray(np.inf)) - self.cdf(np.zeros(()))
        return self.log_likelihood(y) - np.log(chance_in_range)

    def log_likelihood(self, y: np.ndarray) -> np.ndarray:
        """As it is fitted. Its mass is the chance that the error stays within the transform's range."""
        error = self._error(y)
        score = to_score(error)
        student = np.log(12) - 2.5 * np.log(4 + error**2)
        copula = (score**2 - ((score - self.shift) / self.width) ** 2) / 2 - np.log(self.width)
        jacobian = self.power * np.log(y / self.scale) - np.log(y * self.sd)
        return student + copula + jacobian

    def cdf(self, y: np.ndarray) -> np.ndarray:
        score = to_score(self._error(y))
        return special.ndtr((score - self.shift) / self.width)

    def below(self, y: np.ndarray) -> np.ndarray:
        return self.cdf(y)

    def outside(self) -> np.ndarray:
        """The probability of an error that takes the quote below 0 or above `ceiling`."""
        return self.cdf(np.zeros(())) + 1 - self.cdf(np.asarray(self.ceiling))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(self.eta), np.shape(self.sd), np.shape(self.shift))
        score = self.shift + self.width * rng.standard_normal(shape)
        return self._premium(from_score(score))

    def moment(self, order: int = 1) -> np.ndarray:
        """E[y ** order] by quadrature over the score."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
        total = 0.0
        for node, weight in zip(nodes, weights, strict=True):
            error = from_score(self.shift + self.width * node).clip(-MOST_ERROR, MOST_ERROR)
            total = total + weight * self._premium(error) ** order
        return np.asarray(total / weights.sum())


@dataclass(frozen=True)
class PartlyHeavyTailed(HeavyTailed):
    """The error is a normal part, which rivals share, plus the company's own Student-t part."""

    unique: np.ndarray | float
    """The square of the own part's scale. The rest of the square of `width` is the normal part's variance."""

    @property
    def _shared_variance(self) -> np.ndarray:
        return np.maximum(self.width**2 - self.unique, 0.0)

    def _normals(self, y: np.ndarray) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """The error as a mixture of normal ones: the chance, the standard score and the sd of each."""
        distance = self._error(y) - self.shift
        shared = self._shared_variance
        for log_weight, chance in zip(_LOG_WEIGHTS, _WEIGHT_CHANCES, strict=True):
            sd = np.sqrt(shared + self.unique * np.exp(-log_weight))
            yield chance, distance / sd, sd

    def log_likelihood(self, y: np.ndarray) -> np.ndarray:
        density = sum(chance * np.exp(-(score**2) / 2) / sd for chance, score, sd in self._normals(y))
        jacobian = self.power * np.log(y / self.scale) - np.log(y * self.sd * np.sqrt(2 * np.pi))
        return np.log(np.maximum(density, np.finfo(float).tiny)) + jacobian

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return np.minimum(sum(chance * special.ndtr(score) for chance, score, _ in self._normals(y)), 1.0)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(self.eta), np.shape(self.sd), np.shape(self.shift))
        shared = np.sqrt(self._shared_variance) * rng.standard_normal(shape)
        return self._premium(self.shift + shared + np.sqrt(self.unique) * rng.standard_t(FREEDOM, shape))

    def moment(self, order: int = 1) -> np.ndarray:
        """E[y ** order] by quadrature over both parts."""
        own_nodes, own_weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
        shared_nodes, shared_weights = np.polynomial.hermite_e.hermegauss(_SHARED_NODES)
        own_sd, shared_sd = np.sqrt(self.unique), np.sqrt(self._shared_variance)
        total = 0.0
        for own, own_weight in zip(
            from_score(own_nodes).clip(-MOST_ERROR, MOST_ERROR), own_weights, strict=True
        ):
            for shared, shared_weight in zip(shared_nodes, shared_weights, strict=True):
                premium = self._premium(self.shift + own_sd * own + shared_sd * shared)
                total = total + own_weight * shared_weight * premium**order
        return np.asarray(total / own_weights.sum() / shared_weights.sum())
