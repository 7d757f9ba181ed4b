"""Log gamma: log(claim / threshold) is gamma with shape 1 / dispersion. A shape of 1 is the Pareto.

With gamma scale s the mean claim is threshold * (1 - s) ** -shape. The family is written in terms of that
mean, so it is always finite and the tariff is multiplicative.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrate.families.base import Params, Tensor
from bayesrate.families.claim_size import ClaimSize, log_upper_gamma
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pt, special, stats
from bayesrate.priors import LogNormal, Scalar


@dataclass(frozen=True)
class _Exponentiated(Continuous):
    threshold: float

    def _log(self, y: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(y / self.threshold, 0.5))

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.logpdf(self._log(y)) - self._log(y) - np.log(self.threshold)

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
        about = "squared coefficient of variation of the log claim"
        own = {"prior": LogNormal(0.1, 2), "start": 0.1, "about": about}
        return [replace(s, **own) if s.name == "dispersion" else s for s in super().scalars()]  # type: ignore[arg-type]

    def reported(self, p: Params) -> dict[str, Any]:
        return {"dispersion": p["dispersion"], "shape": 1 / p["dispersion"], "threshold": self.threshold}

    def _gamma_scale(self, eta: Tensor, p: Params, xp: Any = np) -> Tensor:
        return -xp.expm1(-p["dispersion"] * (xp.log(self.scale / self.threshold) + eta))

    def _held(self, eta: np.ndarray, p: Params) -> np.ndarray:
        """A mean at or below the threshold can only come from a level with no data: it is the threshold."""
        return np.maximum(self._gamma_scale(eta, p), 1e-12)

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        s = self._held(eta, p)
        with np.errstate(divide="ignore"):
            relative = ((1 - s) ** 2 / np.maximum(1 - 2 * s, 0)) ** (1 / p["dispersion"]) - 1
        return self.centre(eta, p) ** 2 * relative / w

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return w * p["dispersion"] * (1 / self._held(eta, p) - 1) ** 2

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        return _Exponentiated(stats.gamma(1 / p["dispersion"], scale=self._held(eta, p)), self.threshold)

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        log = np.log(np.maximum(x / self.threshold, 1))
        return special.gammaincc(1 / p["dispersion"], log * (1 / self._held(eta, p) - 1))

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        shape, log = 1 / p["dispersion"], pt.log(y / self.threshold)
        x = log / self._gamma_scale(eta, p, pt)
        return shape * pt.log(x) - x - pt.gammaln(shape) - pt.log(log * y)

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        log = pt.log(pt.maximum(x / self.threshold, 1))
        return log_upper_gamma(1 / p["dispersion"], log / self._gamma_scale(eta, p, pt))
