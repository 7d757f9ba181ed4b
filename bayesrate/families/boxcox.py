"""Box-Cox: a power of the rate, divided by its geometric mean, is normal around the effects.

A normal error can leave the range of the transform, and with a negative power the mean would then be
infinite. Means and simulations therefore hold the rate between 0 and `ceiling`, and the share of the error
that falls outside is reported. The likelihood is the usual one, with its Jacobian. The density that scores
predictions is divided by the chance that the error stays within the transform's range.
"""

from dataclasses import dataclass

import numpy as np

from bayesrate.families.base import (
    SERIES_BELOW,
    Dispersed,
    Extra,
    Params,
    Tensor,
    Value,
    nonzero_power,
    unpower,
)
from bayesrate.lazy import pt, special

_FAR = 7.0
"""Standard deviations beyond which a bound is ignored."""
_HERMITE_NODES = 8
"""For the quick quadrature over an error that no bound cuts."""
_MOST_HERMITE_SD = 0.6
"""The quick quadrature is used up to this standard deviation of the error times the order of the moment."""
_LEGENDRE_NODES = 48
"""For the quadrature between the bounds, which serves every other error."""


def transform(ratio: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    """(ratio ** power - 1) / power, continuous at a power of 0."""
    power = nonzero_power(power)
    with np.errstate(divide="ignore", over="ignore"):
        return np.expm1(power * np.log(ratio)) / power


def transform_graph(log_ratio: Tensor, power: Tensor) -> Tensor:
    """`transform` of exp(log_ratio), with a gradient that is accurate near a power of 0."""
    x = power * log_ratio
    is_small = pt.lt(pt.abs(x), SERIES_BELOW)
    # A branch that is not taken still enters the gradient, so it must stay finite.
    safe_x = pt.switch(is_small, 1.0, x)
    expm1_over_x = pt.switch(is_small, 1 + x / 2 + x * x / 6, pt.expm1(safe_x) / safe_x)
    return log_ratio * expm1_over_x


@dataclass(frozen=True)
class Transformed:
    """The distribution of y when transform(y / scale) is normal, with y below `ceiling`."""

    eta: np.ndarray
    sd: np.ndarray
    power: np.ndarray | float
    scale: np.ndarray | float
    ceiling: float

    def _standard(self, y: np.ndarray | float) -> np.ndarray:
        """The standard normal error that gives a rate of `y`."""
        return (transform(np.asarray(y / self.scale), self.power) - self.eta) / self.sd

    def _rate(self, z: np.ndarray | float) -> np.ndarray:
        """The inverse of `_standard`, held at the ceiling."""
        return np.minimum(self.scale * unpower(self.eta + self.sd * z, self.power), self.ceiling)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of the standard error, kept within reach of floating point."""
        highest_rate = np.where(self.power == 0, np.inf, self.ceiling)  # The logarithm's range has no end.
        low = np.minimum(self._standard(0.0), _FAR)
        high = np.maximum(self._standard(highest_rate), -_FAR)
        return low, high

    def _bound_probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self._bounds()
        return special.ndtr(low), special.ndtr(high)

    def outside(self) -> np.ndarray:
        """The probability that the normal error passes a bound."""
        low, high = self._bounds()
        return special.ndtr(low) + special.ndtr(-high)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        """It integrates to 1 over the positive rates, so that one above the ceiling can still be scored."""
        sds_inside = (1 + self.power * self.eta) / np.abs(nonzero_power(self.power) * self.sd)
        return self.log_likelihood(y) - special.log_ndtr(sds_inside)

    def log_likelihood(self, y: np.ndarray) -> np.ndarray:
        """As it is fitted. Its mass is the chance that 1 + power * transform is positive."""
        log_jacobian = self.power * np.log(y / self.scale) - np.log(y)
        return log_jacobian - 0.5 * self._standard(y) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        low, high = self._bound_probabilities()
        return np.clip((special.ndtr(self._standard(y)) - low) / (high - low), 0, 1)

    def below(self, y: np.ndarray) -> np.ndarray:
        return self.cdf(y)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        low, high = self._bound_probabilities()
        return self._rate(special.ndtri(rng.uniform(low, high)))

    def moment(self, order: int = 1) -> np.ndarray:
        """E[y ** order] by quadrature over the error."""
        if np.all(self.power == 0):
            return self.scale**order * np.exp(order * self.eta + (order * self.sd) ** 2 / 2)
        moment = self._unbounded_moment(order)
        low, high = self._bounds()
        needs_care = (low > -_FAR) | (high < _FAR) | (order * self.sd > _MOST_HERMITE_SD)
        if not np.any(needs_care):
            return moment

        def select(values: np.ndarray | float) -> np.ndarray:
            return np.broadcast_to(values, needs_care.shape)[needs_care]

        selected = Transformed(
            select(self.eta), select(self.sd), select(self.power), select(self.scale), self.ceiling
        )
        moment = np.array(moment)  # A single number becomes an array that can be written to.
        moment[needs_care] = selected._bounded_moment(order, select(low), select(high))
        return moment

    def _unbounded_moment(self, order: int) -> np.ndarray:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
        total = sum(weight * self._rate(z) ** order for z, weight in zip(nodes, weights, strict=True))
        return np.divide(total, weights.sum())

    def _bounded_moment(self, order: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        # Narrow the range to where the integrand matters. The rate's growth moves that part upwards.
        high = np.minimum(high, np.maximum(low, 0) + _FAR + order * self.sd)
        low = np.maximum(low, np.minimum(high, 0) - _FAR)
        nodes, weights = np.polynomial.legendre.leggauss(_LEGENDRE_NODES)
        total = np.zeros(len(low))
        mass = np.zeros(len(low))
        for node, weight in zip(nodes, weights, strict=True):
            z = low + (high - low) * (node + 1) / 2
            density = weight * np.exp(-z * z / 2)
            total += density * self._rate(z) ** order
            mass += density
        return total / mass


@dataclass(frozen=True, repr=False, kw_only=True)
class BoxCox(Dispersed):
    ceiling: float = 1e300
    """The highest rate that a mean or a simulation allows. The default is in effect none."""

    likelihood_is_density = False
    mean_is_centre = False

    def variance_power(self, p: Params) -> float:
        return 2.0  # The dispersion belongs to the scaled transform, which has no units.

    def reported(self, p: Params) -> dict[str, Value]:
        return {"power": p["power"]} | super().reported(p)

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Transformed:
        sd = np.sqrt(self.row_dispersion(p, w))
        return Transformed(eta, sd, p["power"], self.scale, self.ceiling)

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        return self.outcome(eta, p, w).log_likelihood(y)

    def mean(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> np.ndarray:
        if w is None:
            w = np.asarray(self.unit)
        return self.outcome(eta, p, w).moment()

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        outcome = self.outcome(eta, p, w)
        return outcome.moment(2) - outcome.moment() ** 2

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return np.ones_like(eta) / self.row_dispersion(p, w)

    def score(self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return (transform(y / self.scale, p["power"]) - eta) / self.row_dispersion(p, w)

    @property
    def wall(self) -> None:
        return None

    def impossible(self, eta: np.ndarray, p: Params) -> bool:
        return False

    def out_of_range(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return self.outcome(eta, p, w).outside()

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        log_ratio = pt.log(y / self.scale)
        variance = self.row_dispersion(p, w)
        error = transform_graph(log_ratio, p["power"]) - eta
        log_jacobian = p["power"] * log_ratio - pt.log(y)
        return log_jacobian - 0.5 * (error**2 / variance + pt.log(2 * np.pi * variance))
