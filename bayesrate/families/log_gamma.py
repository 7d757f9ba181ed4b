"""Log gamma: log(claim / threshold) is gamma with shape 1 / dispersion. A shape of 1 is the Pareto.

With gamma scale s the mean claim is threshold * (1 - s) ** -shape. The family is written in terms of that
mean, so it is always finite and the tariff is multiplicative.
"""

from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from bayesrate.families.base import Params, Tensor, Value
from bayesrate.families.claim_size import ClaimSize, Scores, log_upper_gamma
from bayesrate.families.gamma_scores import gamma_scores_above
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pt, special, stats
from bayesrate.priors import LogNormal, Scalar

_BELOW_THRESHOLD = 0.5
"""Stands in for smaller ratios of a claim to the threshold: all are impossible, and its logarithm is finite."""
_LEAST_GAMMA_SCALE = 1e-12
"""Positive, as a scale must be, and so small that every claim is in effect the threshold."""


@dataclass(frozen=True)
class _Exponentiated(Continuous):
    """The threshold times the exponential of the frozen distribution."""

    threshold: float

    def _log(self, y: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(y / self.threshold, _BELOW_THRESHOLD))

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        log_ratio = self._log(y)
        return self.frozen.logpdf(log_ratio) - log_ratio - np.log(self.threshold)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.cdf(self._log(y))

    def sf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.sf(self._log(y))

    def isf(self, share: np.ndarray) -> np.ndarray:
        return self.threshold * np.exp(self.frozen.isf(share))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.threshold * np.exp(super().sample(rng))


@dataclass(frozen=True, repr=False, kw_only=True)
class LogGamma(ClaimSize):
    threshold: float = 1.0

    constants = ("scale", "unit", "threshold")

    def scalars(self) -> list[Scalar]:
        scalars = []
        for scalar in super().scalars():
            if scalar.name == "dispersion":
                about = "squared coefficient of variation of the log claim"
                scalar = replace(scalar, prior=LogNormal(0.1, 2), start=0.1, about=about)
            scalars.append(scalar)
        return scalars

    def reported(self, p: Params) -> dict[str, Value]:
        return {"dispersion": p["dispersion"], "shape": 1 / p["dispersion"], "threshold": self.threshold}

    def _gamma_scale(self, eta: Value, p: Params, library: ModuleType) -> Value:
        """The scale that gives the mean at `eta`. `library` is `np` or `pt`."""
        log_mean_ratio = library.log(self.scale / self.threshold) + eta
        return -library.expm1(-p["dispersion"] * log_mean_ratio)

    def _positive_scale(self, eta: np.ndarray, p: Params) -> np.ndarray:
        """A mean at or below the threshold can only come from a level with no data: it is the threshold."""
        return np.maximum(self._gamma_scale(eta, p, np), _LEAST_GAMMA_SCALE)

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        """Infinite from a gamma scale of 1/2 upwards."""
        scale = self._positive_scale(eta, p)
        with np.errstate(divide="ignore"):
            relative_variance = ((1 - scale) ** 2 / np.maximum(1 - 2 * scale, 0)) ** (1 / p["dispersion"]) - 1
        return self.centre(eta, p) ** 2 * relative_variance / w

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return w * p["dispersion"] * (1 / self._positive_scale(eta, p) - 1) ** 2

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        log_ratio = stats.gamma(1 / p["dispersion"], scale=self._positive_scale(eta, p))
        return _Exponentiated(log_ratio, self.threshold)

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        log_ratio = np.log(np.maximum(x / self.threshold, 1))
        return special.gammaincc(1 / p["dispersion"], log_ratio * (1 / self._positive_scale(eta, p) - 1))

    def _gamma(self, y: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        """The gamma variable of scale 1 that gives a claim of `y`."""
        return np.log(np.maximum(y / self.threshold, 1)) / self._positive_scale(eta, p)

    def _log_scale_slope(self, eta: np.ndarray, p: Params) -> np.ndarray:
        """The derivative in eta of the logarithm of the gamma scale."""
        return p["dispersion"] * (1 / self._positive_scale(eta, p) - 1)

    def score(self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return self._log_scale_slope(eta, p) * (self._gamma(y, eta, p) - 1 / p["dispersion"])

    def scores_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        return gamma_scores_above(self._gamma(x, eta, p), 1 / p["dispersion"], self._log_scale_slope(eta, p))

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        shape = 1 / p["dispersion"]
        log_ratio = pt.log(y / self.threshold)
        x = log_ratio / self._gamma_scale(eta, p, pt)
        return shape * pt.log(x) - x - pt.gammaln(shape) - pt.log(log_ratio * y)

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        log_ratio = pt.log(pt.maximum(x / self.threshold, 1))
        return log_upper_gamma(1 / p["dispersion"], log_ratio / self._gamma_scale(eta, p, pt))
