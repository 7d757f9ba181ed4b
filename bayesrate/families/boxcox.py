"""Box-Cox: a power of the rate, divided by its geometric mean, is normal around the effects.

A normal error can leave the range of the transform, and with a negative power the mean would then be
infinite. Means and simulations therefore hold the rate between 0 and `ceiling`, and the share of the error
that falls outside is reported. The likelihood is the usual one, with its Jacobian.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.families.base import Dispersed, Params, Tensor, unpower
from bayesrate.lazy import pt, special

_FAR = 7.0
"""Standard deviations beyond which a bound is ignored."""


def transform(ratio: np.ndarray, power: Any) -> np.ndarray:
    """(ratio ** power - 1) / power, continuous at a power of 0."""
    power = np.where(np.abs(power) < 1e-100, 1e-100, power)
    with np.errstate(divide="ignore", over="ignore"):
        return np.expm1(power * np.log(ratio)) / power


def transform_graph(log_ratio: Tensor, power: Tensor) -> Tensor:
    """`transform` of exp(log_ratio), with a gradient that is accurate near a power of 0."""
    x = power * log_ratio
    small = pt.lt(pt.abs(x), 1e-5)
    safe = pt.switch(small, 1.0, x)
    return log_ratio * pt.switch(small, 1 + x / 2 + x * x / 6, pt.expm1(safe) / safe)


@dataclass(frozen=True)
class Transformed:
    """The distribution of y when transform(y / scale) is normal, with y below `ceiling`."""

    eta: np.ndarray
    sd: np.ndarray
    power: Any
    scale: Any
    ceiling: float

    def _standard(self, y: Any) -> np.ndarray:
        return (transform(y / self.scale, self.power) - self.eta) / self.sd

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of the standard error, kept within reach of floating point."""
        high = self._standard(np.where(self.power == 0, np.inf, self.ceiling))
        return np.minimum(self._standard(0.0), _FAR), np.maximum(high, -_FAR)

    def outside(self) -> np.ndarray:
        low, high = self._bounds()
        return special.ndtr(low) + special.ndtr(-high)

    def _rate(self, z: Any) -> np.ndarray:
        return np.minimum(self.scale * unpower(self.eta + self.sd * z, self.power), self.ceiling)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        jacobian = self.power * np.log(y / self.scale) - np.log(y)
        return jacobian - 0.5 * self._standard(y) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        low, high = map(special.ndtr, self._bounds())
        return np.clip((special.ndtr(self._standard(y)) - low) / (high - low), 0, 1)

    def below(self, y: np.ndarray) -> np.ndarray:
        return self.cdf(y)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        low, high = map(special.ndtr, self._bounds())
        return self._rate(special.ndtri(rng.uniform(low, high)))

    def moment(self, order: int = 1) -> np.ndarray:
        """E[y ** order] by quadrature over the error."""
        if np.all(self.power == 0):
            return self.scale**order * np.exp(order * self.eta + (order * self.sd) ** 2 / 2)
        low, high = self._bounds()
        nodes, weights = np.polynomial.hermite_e.hermegauss(8)
        value: Any = (
            sum(w * self._rate(z) ** order for z, w in zip(nodes, weights, strict=True)) / weights.sum()
        )
        near = (low > -_FAR) | (high < _FAR) | (order * self.sd > 0.6)
        if np.any(near):
            eta, sd, power, scale, low, high = (
                np.broadcast_to(x, near.shape)[near]
                for x in (self.eta, self.sd, self.power, self.scale, low, high)
            )
            value = np.array(value)
            value[near] = Transformed(eta, sd, power, scale, self.ceiling)._bounded_moment(order, low, high)
        return value

    def _bounded_moment(self, order: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        high = np.minimum(high, np.maximum(low, 0) + _FAR + order * self.sd)
        low = np.maximum(low, np.minimum(high, 0) - _FAR)
        total, mass = np.zeros(len(low)), np.zeros(len(low))
        for node, weight in zip(*np.polynomial.legendre.leggauss(48), strict=True):
            z = low + (high - low) * (node + 1) / 2
            density = weight * np.exp(-z * z / 2)
            total += density * self._rate(z) ** order
            mass += density
        return total / mass


@dataclass(frozen=True, repr=False, kw_only=True)
class BoxCox(Dispersed):
    ceiling: float = 1e300

    def variance_power(self, p: Params) -> float:
        return 2.0  # The dispersion belongs to the scaled transform, which has no units.

    def reported(self, p: Params) -> dict[str, Any]:
        return {"power": p["power"]} | super().reported(p)

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Transformed:
        return Transformed(eta, np.sqrt(self.row_dispersion(p, w)), p["power"], self.scale, self.ceiling)

    def mean(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> np.ndarray:
        return self.outcome(eta, p, np.asarray(self.unit) if w is None else w).moment()

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        outcome = self.outcome(eta, p, w)
        return outcome.moment(2) - outcome.moment() ** 2

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return np.ones_like(eta) / self.row_dispersion(p, w)

    @property
    def wall(self) -> None:
        return None

    def impossible(self, eta: np.ndarray, p: Params) -> bool:
        return False

    def out_of_range(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return self.outcome(eta, p, w).outside()

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        log_ratio, variance = pt.log(y / self.scale), self.row_dispersion(p, w)
        error = transform_graph(log_ratio, p["power"]) - eta
        return p["power"] * log_ratio - pt.log(y) - 0.5 * (error**2 / variance + pt.log(2 * np.pi * variance))
