"""What the proposals' weights say of the chain. A weight is the posterior's density over the proposal's."""

import numpy as np

from bayesrate.passes.mixing import pareto_k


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
        return pareto_k(np.append(np.zeros(self._count - len(self._shares)), self._shares))
