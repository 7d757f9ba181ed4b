"""Poisson-like errors: the variance is proportional to the mean.

A row is a Poisson count times a step, and the factorial is extended to every real number. The equations
for the effects are then exactly those of the balanced (quasi-Poisson) method. The density integrates to 1
within exp(-k), where k = mean**2 / variance, so the dispersion is reliable once k is above 5 or so.
"""

from dataclasses import dataclass

import numpy as np

from bayesrate.families.base import Dispersed, Params, Tensor
from bayesrate.lazy import pt, special


@dataclass(frozen=True)
class _Steps:
    """A Poisson count times `step`, with a mass at zero and a smooth density above it."""

    mean_count: np.ndarray
    step: np.ndarray

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        count = y / self.step
        log_mass = special.xlogy(count, self.mean_count) - self.mean_count - special.gammaln(count + 1)
        return log_mass - np.where(y > 0, np.log(self.step), 0)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        # A Poisson count is at most k with probability Q(k + 1, mean). Spreading each count's mass over
        # half a step on either side makes that Q(k + 1/2, mean), which is held at the mass at zero or more.
        shape = np.where(y > 0, np.maximum(y / self.step + 0.5, 1), 1)
        return special.gammaincc(shape, self.mean_count)

    def below(self, y: np.ndarray) -> np.ndarray:
        return np.where(y > 0, self.cdf(y), 0)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(self.mean_count) * self.step


@dataclass(frozen=True, repr=False, kw_only=True)
class ScaledPoisson(Dispersed):
    additive_rows = True
    linear_score = True

    def variance_power(self, p: Params) -> float:
        return 1.0

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> _Steps:
        step = self.scale * self.row_dispersion(p, w)
        return _Steps(self.centre(eta, p) / step, step)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        step = self.scale * self.row_dispersion(p, w)
        count = y / step
        mean_count = self.centre_graph(eta, p) / step
        log_mass = count * pt.log(mean_count) - mean_count - pt.gammaln(count + 1)
        return log_mass - pt.gt(y, 0) * pt.log(step)
