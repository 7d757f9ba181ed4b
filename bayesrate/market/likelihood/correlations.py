"""The correlations between companies' errors, from their parameters. Draws are on the first axis.

Both forms, full and low-rank, have a `common` correlation and departures from it that sum to zero. Neither
depends on the order of the companies.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Factors:
    """Normal scores are ``loadings @ factors`` plus independent noise, and have a variance of 1."""

    loadings: np.ndarray
    """Draws by companies by factors."""

    @classmethod
    def low_rank(cls, common: np.ndarray, departures: np.ndarray, companies: int) -> Self:
        """`departures` move each company's partial correlation with each factor, on Fisher's scale."""
        fisher = departures.reshape(len(departures), -1, companies).transpose(0, 2, 1).copy()
        first_centre = np.arctanh(np.sqrt(common)) - fisher[..., 0].mean(axis=1)
        fisher[..., 0] += first_centre[:, None]
        partial = np.tanh(fisher)
        left_by_earlier_factors = np.cumprod(1 - partial**2, axis=2) / (1 - partial**2)
        return cls(partial * np.sqrt(left_by_earlier_factors))

    @classmethod
    def full(cls, common: np.ndarray, departures: np.ndarray, companies: int) -> Self:
        """`departures` move the entries below the diagonal of the matrix's logarithm."""
        common_entry = np.log((1 + (companies - 1) * common) / (1 - common)) / companies
        centre = common_entry - departures.mean(axis=1)
        logarithm = np.zeros((len(departures), companies, companies))
        logarithm[:, *np.tril_indices(companies, -1)] = centre[:, None] + departures

        # A square root of the exponential, with rows of length 1, is one of the correlation matrix.
        log_values, log_vectors = np.linalg.eigh(logarithm)
        roots = log_vectors * np.exp(log_values / 2)[:, None]
        roots /= np.linalg.norm(roots, axis=2, keepdims=True)

        # The least eigenvalue is every company's noise, and each of the others gives a factor.
        values, vectors = np.linalg.eigh(roots @ roots.mT)
        return cls(vectors[..., 1:] * np.sqrt(values[:, 1:] - values[:, :1])[:, None])

    @property
    def unique(self) -> np.ndarray:
        """The variance of each company's noise."""
        return 1 - (self.loadings**2).sum(axis=2)

    @cached_property
    def log_determinant(self) -> np.ndarray:
        """Of the correlation matrix."""
        scaled = self.loadings / np.sqrt(self.unique)[..., None]
        factor_precision = np.eye(scaled.shape[2]) + scaled.mT @ scaled
        return np.log(self.unique).sum(axis=1) + np.linalg.slogdet(factor_precision).logabsdet

    def matrix(self) -> np.ndarray:
        """The correlations, draws by companies by companies."""
        matrix = self.loadings @ self.loadings.mT
        diagonal = np.arange(self.loadings.shape[1])
        matrix[:, diagonal, diagonal] = 1
        return matrix

    def average(self) -> np.ndarray:
        """The mean correlation over the pairs."""
        companies = self.loadings.shape[1]
        all_products = (self.loadings.sum(axis=1) ** 2).sum(axis=1)
        own_products = (self.loadings**2).sum(axis=(1, 2))
        return (all_products - own_products) / (companies * (companies - 1))

    def with_newcomer(self) -> "Factors":
        """One more company, with the average loadings."""
        newcomer = self.loadings.mean(axis=1, keepdims=True)
        return Factors(np.concatenate([self.loadings, newcomer], axis=1))


def factors_of(common: np.ndarray, departures: np.ndarray, companies: int, *, full: bool) -> Factors:
    """The factors of either form. The latest are kept, since every table of a fit asks for the same draws."""
    return _factors_of_bytes(common.tobytes(), departures.tobytes(), companies, full)


@lru_cache(2)
def _factors_of_bytes(common_bytes: bytes, departure_bytes: bytes, companies: int, full: bool) -> Factors:
    common = np.frombuffer(common_bytes)
    departures = np.frombuffer(departure_bytes).reshape(len(common), -1)
    if full:
        return Factors.full(common, departures, companies)
    return Factors.low_rank(common, departures, companies)
