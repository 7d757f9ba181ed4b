"""The distribution of one quote, given what is known of its normal score.

A quote's error is `sd` times a normal score, or times the Student-t variable with the same quantile. Scores
of one profile are jointly normal, so rivals' quotes move a score's mean to `shift` and its sd to `width`.

The residual correlations between companies, from their parameters. Draws are on the first axis.

Both forms have a `common` correlation, and departures from it that sum to zero. Neither depends on the
order of the companies.
"""

from dataclasses import dataclass
from functools import cached_property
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


@dataclass(frozen=True)
class Factors:
    """Scores are ``loadings @ factors`` plus independent noise, and have a variance of 1."""

    loadings: np.ndarray
    """Draws by companies by factors."""

    @classmethod
    def low_rank(cls, common: np.ndarray, own: np.ndarray, count: int) -> "Factors":
        """`own` moves each company's partial correlation with each factor, on Fisher's scale."""
        raw = own.reshape(len(own), -1, count).transpose(0, 2, 1).copy()
        raw[..., 0] += (np.arctanh(np.sqrt(common)) - raw[..., 0].mean(axis=1))[:, None]
        partial = np.tanh(raw)
        return cls(partial * np.sqrt(np.cumprod(1 - partial**2, axis=2) / (1 - partial**2)))

    @classmethod
    def full(cls, common: np.ndarray, own: np.ndarray, count: int) -> "Factors":
        """`own` moves the entries below the diagonal of the matrix's logarithm."""
        centre = np.log((1 + (count - 1) * common) / (1 - common)) / count - own.mean(axis=1)
        logarithm = np.zeros((len(own), count, count))
        logarithm[:, *np.tril_indices(count, -1)] = centre[:, None] + own
        values, vectors = np.linalg.eigh(logarithm)
        roots = vectors * np.exp(values / 2)[:, None]
        roots /= np.linalg.norm(roots, axis=2, keepdims=True)
        values, vectors = np.linalg.eigh(roots @ roots.mT)
        return cls(vectors[..., 1:] * np.sqrt(values[:, 1:] - values[:, :1])[:, None])

    @property
    def unique(self) -> np.ndarray:
        """The variance of each company's noise."""
        return 1 - (self.loadings**2).sum(axis=2)

    @cached_property
    def log_determinant(self) -> np.ndarray:
        scaled = self.loadings / np.sqrt(self.unique)[..., None]
        inner = np.eye(scaled.shape[2]) + scaled.mT @ scaled
        return np.log(self.unique).sum(axis=1) + np.linalg.slogdet(inner)[1]

    def matrix(self) -> np.ndarray:
        matrix, diagonal = self.loadings @ self.loadings.mT, np.arange(self.loadings.shape[1])
        matrix[:, diagonal, diagonal] = 1
        return matrix

    def average(self) -> np.ndarray:
        """The mean correlation over the pairs."""
        count = self.loadings.shape[1]
        total = (self.loadings.sum(axis=1) ** 2).sum(axis=1) - (self.loadings**2).sum(axis=(1, 2))
        return total / (count * (count - 1))

    def with_newcomer(self) -> "Factors":
        """One more company, with the average loadings."""
        return Factors(np.concatenate([self.loadings, self.loadings.mean(axis=1, keepdims=True)], axis=1))
