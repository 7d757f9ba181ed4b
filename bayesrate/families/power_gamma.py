"""Power gamma: a power of the claim is gamma. A power of 1 is the gamma, and near 0 it is the lognormal.

The gamma's shape is 1 / (dispersion * power**2). Written so, the dispersion stays near the variance of the
log claim whatever the power, and the two are learned almost independently.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrate.families.base import Params, Tensor, Value
from bayesrate.families.claim_size import ClaimSize, Scores, log_upper_gamma
from bayesrate.families.gamma_scores import gamma_scores_above
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pt, special, stats
from bayesrate.priors import LogNormal, Scalar


def _shape(p: Params) -> Value:
    return 1 / (p["dispersion"] * p["power"] ** 2)


def _log_moment(p: Params, order: float, gammaln: Callable[[Value], Value]) -> Value:
    """log E[G ** (order / power)] for a gamma variable G of scale 1. `gammaln` is SciPy's or PyTensor's."""
    return gammaln(_shape(p) + order / p["power"]) - gammaln(_shape(p))


@dataclass(frozen=True, repr=False, kw_only=True)
class PowerGamma(ClaimSize):
    power: float | None = None

    link_name = "link_power"

    def scalars(self) -> list[Scalar]:
        power = Scalar(
            "power",
            LogNormal(0.5, 1),
            "power of the claim that is gamma: 1 is the gamma, and near 0 the lognormal",
            start=0.5,
            lower=0.02,
            given=self.power,
        )
        return [*super().scalars(), power]

    def reported(self, p: Params) -> dict[str, Value]:
        bias = np.exp(_log_moment(p, 1, special.gammaln) - np.log(_shape(p)) / p["power"])
        return {
            "power": p["power"],
            "dispersion": p["dispersion"],
            "shape": _shape(p),
            "bias_correction": bias,
        }

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        log_first_moment = _log_moment(p, 1, special.gammaln)
        log_second_moment = _log_moment(p, 2, special.gammaln)
        relative_variance = np.expm1(log_second_moment - 2 * log_first_moment)
        return self.centre(eta, p) ** 2 * relative_variance / w

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return np.ones_like(eta) * w / p["dispersion"]

    def _log_scale(self, eta: np.ndarray, p: Params) -> np.ndarray:
        """The log of s, where a claim is s * G ** (1 / power)."""
        return np.log(self.scale) + eta - _log_moment(p, 1, special.gammaln)

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        scale = np.exp(self._log_scale(eta, p))
        return Continuous(stats.gengamma(_shape(p), p["power"], scale=scale))

    def _gamma(self, y: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        """The gamma variable G that gives a claim of `y`."""
        return np.exp(p["power"] * (np.log(y) - self._log_scale(eta, p)))

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        return special.gammaincc(_shape(p) + 1 / p["power"], self._gamma(x, eta, p))

    def score(self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return p["power"] * (self._gamma(y, eta, p) - _shape(p))

    def scores_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        return gamma_scores_above(self._gamma(x, eta, p), _shape(p), p["power"])

    def _log_gamma(self, y: Tensor, eta: Tensor, p: Params) -> Tensor:
        """The log of `_gamma`, in PyTensor."""
        return p["power"] * (pt.log(y / self.scale) - eta + _log_moment(p, 1, pt.gammaln))

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        log_gamma = self._log_gamma(y, eta, p)
        log_density_of_log = _shape(p) * log_gamma - pt.exp(log_gamma) - pt.gammaln(_shape(p))
        return log_density_of_log + pt.log(p["power"]) - pt.log(y)

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        return log_upper_gamma(_shape(p), pt.exp(self._log_gamma(x, eta, p)))
