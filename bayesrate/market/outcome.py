"""The distribution of one quote, given what is known of its normal score.

A quote's error is `sd` times a normal score, or times the Student-t variable with the same quantile. Scores
of one profile are jointly normal, so rivals' quotes move a score's mean to `shift` and its sd to `width`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.families.base import unpower
from bayesrate.families.boxcox import Transformed, transform
from bayesrate.lazy import special

MOST_ERROR = 8.61
"""Student-t errors are held at this size in means, which would be infinite otherwise. 1 in 1,000 is larger."""


def to_score(t: np.ndarray) -> np.ndarray:
    """From Student's t with 4 degrees of freedom to the normal score with the same quantile."""
    t = np.clip(t, -1e30, 1e30)
    root = np.sqrt(4 + t * t)
    tail = (4 / (root * (root + np.abs(t)))) ** 2 * (2 + np.abs(t) / root) / 4
    return -np.sign(t) * special.ndtri(tail)


def from_score(z: np.ndarray) -> np.ndarray:
    """The inverse of `to_score`."""
    root = 2 * np.sqrt(special.ndtr(z) * special.ndtr(-z)).clip(1e-150, 0.5)
    return 2 * np.sign(z) * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))


@dataclass(frozen=True)
class HeavyTailed:
    """A quote with a Student-t error on the transformed scale, held between 0 and `ceiling`."""

    eta: np.ndarray
    sd: np.ndarray
    power: Any
    scale: float
    ceiling: float
    shift: Any
    width: Any

    def _error(self, y: Any) -> np.ndarray:
        return (transform(y / self.scale, self.power) - self.eta) / self.sd

    def _premium(self, error: np.ndarray) -> np.ndarray:
        premium = self.scale * unpower(self.eta + self.sd * error, self.power)
        return np.clip(premium, np.finfo(float).tiny, self.ceiling)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        error = self._error(y)
        z = to_score(error)
        copula = (z**2 - ((z - self.shift) / self.width) ** 2) / 2 - np.log(self.width)
        jacobian = self.power * np.log(y / self.scale) - np.log(y * self.sd)
        return np.log(12) - 2.5 * np.log(4 + error**2) + copula + jacobian

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return special.ndtr((to_score(self._error(y)) - self.shift) / self.width)

    def below(self, y: np.ndarray) -> np.ndarray:
        return self.cdf(y)

    def outside(self) -> np.ndarray:
        return self.cdf(np.zeros(())) + 1 - self.cdf(np.asarray(self.ceiling))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        shape = np.broadcast_shapes(*map(np.shape, (self.eta, self.sd, self.shift)))
        return self._premium(from_score(self.shift + self.width * rng.standard_normal(shape)))

    def moment(self, order: int = 1) -> np.ndarray:
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        errors = (from_score(self.shift + self.width * z).clip(-MOST_ERROR, MOST_ERROR) for z in nodes)
        total = sum(w * self._premium(e) ** order for e, w in zip(errors, weights, strict=True))
        return np.asarray(total / weights.sum())


type Quote = Transformed | HeavyTailed
