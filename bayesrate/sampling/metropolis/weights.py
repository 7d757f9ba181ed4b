"""What the proposals' weights say of the chain. A weight is the posterior's density over the proposal's."""

import numpy as np

from bayesrate.lazy import special

_FEWEST_IN_TAIL = 5
_PRIOR_WEIGHTS = 10
"""The Pareto k is drawn towards a half, as if so many more weights had shown that."""


class Weights:
    def __init__(self, log_weights: np.ndarray) -> None:
        """One of them at least must be finite."""
        weights = np.sort(np.exp(log_weights - log_weights.max()))
        weights /= weights.sum()
        self._shares = weights[weights > 0]
        self._count = len(weights)
        # The chain leaves a point for any heavier proposal, and for a lighter one in proportion to its weight.
        heavier = np.arange(len(self._shares))[::-1]
        self._leaving = np.minimum((np.cumsum(self._shares) / self._shares + heavier) / self._count, 1.0)

    @property
    def acceptance(self) -> float:
        return float(np.sum(self._shares * self._leaving))

    def efficiency(self, steps: int) -> float:
        """The effective sample size of a typical quantity over the draws, if one step in `steps` is kept."""
        staying = (1 - self._leaving) ** steps
        return float(1 / np.sum(self._shares * (1 + staying) / (1 - staying)))

    @property
    def pareto_k(self) -> float:
        """The shape of the largest weights, by the method of Zhang and Stephens (2009), as in ArviZ.

        ArviZ itself takes longer to import than a fit does. Minus infinity if those weights are all alike.
        """
        size = min(int(min(self._count / 5, 3 * self._count**0.5)), len(self._shares) - 1)
        if size < _FEWEST_IN_TAIL:
            return np.inf
        excess = self._shares[-size:] - self._shares[-size - 1]
        quartile = excess[int(size / 4 + 0.5) - 1]
        if not quartile > 0:
            return -np.inf
        points = 30 + int(size**0.5)
        rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
        shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
        log_likelihood = size * (np.log(-rates / shapes) - shapes - 1)
        rate = np.sum(special.softmax(log_likelihood) * rates)
        shape = np.log1p(-rate * excess).mean()
        return float((size * shape + _PRIOR_WEIGHTS / 2) / (size + _PRIOR_WEIGHTS))
