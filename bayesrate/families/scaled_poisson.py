"""Poisson-like errors: the variance is proportional to the mean.

A row is a Poisson count times a step, and the factorial is extended to every real number. The equations
for the effects are then exactly those of the balanced (quasi-Poisson) method. That likelihood integrates to 1
only within exp(-k), where k = mean**2 / variance, so the dispersion is reliable once k is above 5 or so.

The density that scores predictions keeps the Poisson's mass at zero, and scales the rest so that the whole is 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesrate.families.base import Dispersed, Extra, Params, Tensor
from bayesrate.lazy import pt, special

_MEAN_COUNTS = (1e-300, 50.0)
"""The range of the table of areas. Above it the area is 1 to rounding."""
_TABLE_KNOTS = 1000
_LEGENDRE_NODES = 100
"""Together they give each area to about nine digits."""
_TAIL_SDS = 10
_TAIL_DECAY = 40
"""An area is taken to so many standard deviations above the mean, and on until it has fallen by exp(-40)."""


def _log_poisson(count: np.ndarray, mean_count: np.ndarray) -> np.ndarray:
    """The log of the Poisson's probability, extended to counts that are not whole."""
    return special.xlogy(count, mean_count) - mean_count - special.gammaln(count + 1)


@cache
def _log_area() -> Callable[[np.ndarray], np.ndarray]:
    """The log of the area under the extended probability, as a function of the log of the mean count."""
    from scipy.interpolate import CubicSpline

    # The knots lie closest near a mean of 1, where the function bends most.
    first, last = np.arcsinh(np.log(_MEAN_COUNTS))
    log_means = np.sinh(np.linspace(first, last, _TABLE_KNOTS))
    means = np.exp(log_means)
    rate_of_decay = np.maximum(-log_means, 1)
    ends = means + _TAIL_SDS * np.sqrt(means) + _TAIL_DECAY / rate_of_decay
    nodes, weights = np.polynomial.legendre.leggauss(_LEGENDRE_NODES)
    heights = np.exp(_log_poisson(np.outer(ends, (nodes + 1) / 2), means[:, None]))
    return CubicSpline(log_means, np.log(heights @ weights * ends / 2))


@dataclass(frozen=True)
class _Steps:
    """A Poisson count times `step`, with a mass at zero and a smooth density above it."""

    mean_count: np.ndarray
    step: np.ndarray

    def log_likelihood(self, y: np.ndarray) -> np.ndarray:
        """As it is fitted. Its total mass is above 1."""
        return _log_poisson(y / self.step, self.mean_count) - np.where(y > 0, np.log(self.step), 0)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        mean_count = np.clip(self.mean_count, *_MEAN_COUNTS)
        log_chance_positive = np.log(-np.expm1(-mean_count))
        rescaling = log_chance_positive - _log_area()(np.log(mean_count))
        return self.log_likelihood(y) + np.where(y > 0, rescaling, 0)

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
    likelihood_is_density = False

    def variance_power(self, p: Params) -> float:
        return 1.0

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> _Steps:
        step = self.scale * self.row_dispersion(p, w)
        return _Steps(self.centre(eta, p) / step, step)

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        return self.outcome(eta, p, w).log_likelihood(y)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        step = self.scale * self.row_dispersion(p, w)
        count = y / step
        mean_count = self.centre_graph(eta, p) / step
        log_mass = count * pt.log(mean_count) - mean_count - pt.gammaln(count + 1)
        return log_mass - pt.gt(y, 0) * pt.log(step)
