"""The residual correlations between companies, from their parameters. Draws are on the first axis.

Both forms have a `common` correlation, and departures from it that sum to zero. Neither depends on the
order of the companies.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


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
