"""Burr XII claims, and the Pareto from zero (the Lomax), which is the Burr with a power of 1.

A claim exceeds x with probability (1 + (x / s) ** power) ** -shape. Far out that falls as x ** -tail_index,
where tail_index = shape * power, and the mean is finite only for an index above 1. Both families are written
in terms of that mean, which gives s, and hold the index above `LEAST_TAIL_INDEX`. As the index grows the Burr
becomes the Weibull, and the Pareto the exponential.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrate.families.base import Params, Tensor, Value
from bayesrate.families.claim_size import ClaimSize, Scores
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pt, special, stats
from bayesrate.priors import LogNormal, Scalar

LEAST_TAIL_INDEX = 1.1
"""The mean grows as 1 / (index - 1), so with a bound of 1 its posterior mean could be infinite.

At this index half of a Pareto's cost already comes from fewer than one claim in 2,000.
"""
_TAIL_WEIGHT_PRIOR = LogNormal(0.5, 1.5)
"""Of 1 / (index - bound): nine times in ten the index is between 1.3 and 25.

Its density falls to zero at the bound. One that is flat there leaves a long, bent ridge between the index and
the base rate, which the sampler crosses slowly.
"""
_BURR_DISPERSION_PRIOR = LogNormal(0.5, 1.5)
"""Nine times in ten the power is between 0.4 and 5."""
_LEAST_TAIL_WEIGHT = 1e-8
"""Keeps the sampler off an exact zero, where the index is infinite."""
_NEAR_BOUND = 1.2
"""Between the bound and this index, a Pareto's mean changes by a factor of two."""
_MOST_NEAR_BOUND = 0.1
"""If more than this share of the draws is near the bound, the mean rests on it."""
_FAR_OUT = 40.0
"""Beyond this, exp(-z) is lost beside 1, and the incomplete beta function is the first term of its series."""


@dataclass(frozen=True)
class _BurrClaim(Continuous):
    """The frozen distribution is the exponential one of log(1 + (claim / s) ** power).

    SciPy's own Burr works with the power itself, which overflows where its logarithm does not.
    """

    log_scale: np.ndarray
    power: np.ndarray | float

    def standard(self, y: np.ndarray) -> np.ndarray:
        """z = log((y / s) ** power)."""
        with np.errstate(divide="ignore"):
            return self.power * (np.log(y) - self.log_scale)

    def _exponential(self, y: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, self.standard(y))

    def _claim(self, exponential: np.ndarray) -> np.ndarray:
        """The inverse of `_exponential`."""
        with np.errstate(divide="ignore"):
            z = exponential + np.log(-np.expm1(-exponential))
        return np.exp(self.log_scale + z / self.power)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        log_jacobian = special.log_expit(self.standard(y)) + np.log(self.power / y)
        return self.frozen.logpdf(self._exponential(y)) + log_jacobian

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.cdf(self._exponential(y))

    def sf(self, y: np.ndarray) -> np.ndarray:
        return self.frozen.sf(self._exponential(y))

    def isf(self, share: np.ndarray) -> np.ndarray:
        return self._claim(self.frozen.isf(share))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self._claim(super().sample(rng))


@dataclass(frozen=True, repr=False, kw_only=True)
class PowerTailed(ClaimSize):
    """What the two families share. They differ in how their parameters give `tail_index` and `power`."""

    link_name = "link_power"

    def tail_index(self, p: Params) -> Value:
        raise NotImplementedError

    def power(self, p: Params) -> Value:
        raise NotImplementedError

    def shape(self, p: Params) -> Value:
        return self.tail_index(p) / self.power(p)

    def reported(self, p: Params) -> dict[str, Value]:
        return {
            "tail_index": self.tail_index(p),
            "scale_over_mean": np.exp(-self._log_moment(p, 1, special.gammaln)),
            "dispersion": p["dispersion"],
        }

    def cautions(self, p: Params) -> list[str]:
        near_bound = float(np.mean(self.tail_index(p) < _NEAR_BOUND))
        if near_bound <= _MOST_NEAR_BOUND:
            return []
        return [
            f"The fitted tail is so heavy that the mean claim rests on the bound of {LEAST_TAIL_INDEX} on the "
            f"tail index, not on the data: {near_bound:.0%} of the draws are below {_NEAR_BOUND}, and at 1 the "
            "mean is infinite. Pass cap= to price the large losses apart, or price only up to a limit, with "
            "layer_factors(limit=)."
        ]

    def _log_moment(self, p: Params, order: float, gammaln: Callable[[Value], Value]) -> Value:
        """log E[(claim / s) ** order], for an order below the index. `gammaln` is SciPy's or PyTensor's."""
        step = order / self.power(p)
        return gammaln(self.shape(p) - step) + gammaln(1 + step) - gammaln(self.shape(p))

    # In NumPy

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        """Infinite up to a tail index of 2."""
        log_first_moment = self._log_moment(p, 1, special.gammaln)
        log_second_moment = np.where(self.tail_index(p) > 2, self._log_moment(p, 2, special.gammaln), np.inf)
        return self.centre(eta, p) ** 2 * np.expm1(log_second_moment - 2 * log_first_moment) / w

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return np.ones_like(eta) * w * self.power(p) ** 2 * self.shape(p) / (self.shape(p) + 2)

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> _BurrClaim:
        log_scale = np.log(self.scale) + eta - self._log_moment(p, 1, special.gammaln)
        exponential = stats.expon(scale=np.broadcast_to(1 / self.shape(p), np.shape(log_scale)))
        return _BurrClaim(exponential, log_scale, self.power(p))

    def _standard(self, y: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        return self.outcome(eta, p, np.ones(())).standard(y)

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        """Weighted by cost, 1 / (1 + exp(z)) is a beta variable with parameters `a` and `b`."""
        a = (self.tail_index(p) - 1) / self.power(p)
        b = 1 + 1 / self.power(p)
        z = self._standard(x, eta, p)
        far_out = np.exp(-a * np.maximum(z, _FAR_OUT) - special.betaln(a, b)) / a
        return np.where(z > _FAR_OUT, far_out, special.betainc(a, b, special.expit(-z)))

    def score(self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return self.power(p) * ((self.shape(p) + 1) * special.expit(self._standard(y, eta, p)) - 1)

    def scores_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        z = self._standard(x, eta, p)
        of_all = self.information(eta, p, np.ones(()))
        return Scores(self.tail_index(p) * special.expit(z), of_all * special.expit(-z) ** 2)

    # In PyTensor

    def _standard_graph(self, y: Tensor, eta: Tensor, p: Params) -> Tensor:
        return self.power(p) * (pt.log(y / self.scale) - eta + self._log_moment(p, 1, pt.gammaln))

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        z = self._standard_graph(y, eta, p)
        return pt.log(self.tail_index(p)) - pt.log(y) + z - (self.shape(p) + 1) * pt.softplus(z)

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        return -self.shape(p) * pt.softplus(self._standard_graph(x, eta, p))


@dataclass(frozen=True, repr=False, kw_only=True)
class Pareto(PowerTailed):
    """The tail index is its bound plus 1 / dispersion, so terms of the dispersion cannot take it below that."""

    def tail_index(self, p: Params) -> Value:
        return LEAST_TAIL_INDEX + 1 / p["dispersion"]

    def power(self, p: Params) -> float:
        return 1.0

    def scalars(self) -> list[Scalar]:
        about = f"weight of the tail, whose index is {LEAST_TAIL_INDEX} + 1 / dispersion"
        return _with_dispersion(super().scalars(), _TAIL_WEIGHT_PRIOR, about)


@dataclass(frozen=True, repr=False, kw_only=True)
class Burr(PowerTailed):
    """The dispersion is 1 / power ** 2. Its terms widen the body of the claims and leave the tail index alone."""

    def tail_index(self, p: Params) -> Value:
        return LEAST_TAIL_INDEX + 1 / p["tail_weight"]

    def power(self, p: Params) -> Value:
        return p["dispersion"] ** -0.5

    def scalars(self) -> list[Scalar]:
        tail_weight = Scalar(
            "tail_weight",
            _TAIL_WEIGHT_PRIOR,
            f"weight of the tail, whose index is {LEAST_TAIL_INDEX} + 1 / tail_weight",
            start=_TAIL_WEIGHT_PRIOR.median,
            lower=_LEAST_TAIL_WEIGHT,
        )
        about = "spread of the log claim: 1 / power ** 2, where a power of 1 is the Pareto"
        return [*_with_dispersion(super().scalars(), _BURR_DISPERSION_PRIOR, about), tail_weight]

    def reported(self, p: Params) -> dict[str, Value]:
        return {"shape": self.shape(p), "power": self.power(p)} | super().reported(p)


def _with_dispersion(scalars: list[Scalar], prior: LogNormal, about: str) -> list[Scalar]:
    """Neither family's information is inversely proportional to its dispersion."""
    changed = []
    for scalar in scalars:
        if scalar.name == "dispersion":
            scalar = replace(scalar, prior=prior, start=prior.median, about=about, divides_information=False)
        changed.append(scalar)
    return changed
