"""Where proposals come from: a standard normal with heavy tails mixed in, bent and placed to follow the posterior.

A point u is bent one coordinate at a time, to ``u + skew * square(u) + tails * cube(u)``. Those two functions are u**2
and u**3 near zero, and straight far from it. The result t is placed at ``centre + scale * t + t[:free] @ slopes``.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesrate.machine.compiling import cached_jit
from bayesrate.sampling.metropolis.marginals import Marginals

_BEND = 2.0
"""About where the square and the cube turn into straight lines."""
_LEAST_SLOPE = 0.2
"""Of the bend, anywhere. It keeps the map one to one."""
_MOST_TAILS = 0.1

_TAIL_START = 2.0
_TAIL_END = 12.0
_TAIL_POWER = 3
"""In a share of the proposals, one coefficient is drawn from a Pareto tail of this power between those distances."""
_TAIL_MASS = 1 - (_TAIL_START / _TAIL_END) ** _TAIL_POWER
_TAIL_SHARE = 0.03
_FACTORS_A_LOGARITHM = 128
"""So many slopes are multiplied before a logarithm is taken. Their product cannot underflow."""

_kernel = cached_jit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


def gradients_of_bends(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a unit of skew, and of tails, adds to the gradient of the log density at u, to first order.

    For a bend f that is the derivative of u f - f'.
    """
    near = _BEND / np.sqrt(_BEND**2 + u * u)  # 1 at zero, and falling.
    cubed = near * near * near
    of_square = 2 * _BEND**2 * (1 / near - 1) + 2 * u * u * near - 2 * cubed
    of_cube = u * (2 * _BEND**2 * (2 - near - cubed) - 6 * cubed * near * near)
    return of_square, of_cube


@dataclass(frozen=True)
class Proposal:
    centre: np.ndarray
    scale: np.ndarray
    """Zero for the scalars, whose own scales are among the slopes."""
    slopes: np.ndarray
    """Scalars by coordinates."""
    skew: np.ndarray
    tails: np.ndarray
    marginals: Marginals | None = None
    """Of the scalars' u. None for nearly normal ones."""

    @classmethod
    def standard(cls, size: int, free: int) -> Self:
        scale = (np.arange(size) >= free).astype(float)
        return cls(np.zeros(size), scale, np.eye(free, size), np.zeros(size), np.zeros(size))

    @property
    def free(self) -> int:
        return len(self.slopes)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points as rows, and their log density up to a constant."""
        free = self.free
        u = rng.standard_normal((count, len(self.centre)))
        in_tail = np.flatnonzero(rng.random(count) < _TAIL_SHARE)
        distance = _TAIL_START * (1 - _TAIL_MASS * rng.random(len(in_tail))) ** (-1 / _TAIL_POWER)
        u[in_tail, rng.integers(free, u.shape[1], len(in_tail))] = (
            rng.choice([-1.0, 1.0], len(in_tail)) * distance
        )
        u[:, :free], of_scalars = (self.marginals or Marginals.normal(free)).draw(rng, count)
        log_density = of_scalars + _log_density(u, free)
        return u, log_density - self.move(u)

    def move(self, u: np.ndarray) -> np.ndarray:
        """Bend and place each row, overwriting it. Returns the log Jacobian of each, up to a constant."""
        return _move(u, self.centre, self.scale, self.slopes, self.skew, self.tails)

    def excess_gradients(self, u: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """From gradients of a log density at the moved rows, to those in u with the Jacobian, less a normal's."""
        by_bent = self.scale * gradients
        by_bent[:, : self.free] = gradients @ self.slopes.T
        _back_through_bends(u, self.skew, self.tails, by_bent)
        return by_bent

    def corrected(self, inner: Self) -> Self:
        """To first order in the bends, the map that applies `inner` first."""
        free = self.free
        centre = self.centre + self.scale * inner.centre + inner.centre[:free] @ self.slopes
        slopes = self.scale * inner.slopes + inner.slopes[:, :free] @ self.slopes
        skew = self.skew + inner.skew
        tails = np.minimum(self.tails + inner.tails, _MOST_TAILS)
        most_fall = 2 * _BEND * np.abs(skew) + 2 * _BEND**2 * np.maximum(-tails, 0)
        allowed = 1 / np.maximum(most_fall / (1 - _LEAST_SLOPE), 1)
        return type(self)(centre, self.scale * inner.scale, slopes, allowed * skew, allowed * tails)


@_kernel
def _log_density(u: np.ndarray, free: int) -> np.ndarray:
    """Of each row's coefficients under the mixture: the normal's, times each part's share of it over the normal."""
    of_tail = 0.5 * _TAIL_POWER * _TAIL_START**_TAIL_POWER / _TAIL_MASS * math.sqrt(2 * math.pi)
    log_density = np.empty(len(u))
    for row in range(len(u)):
        point = u[row, free:]
        squares = 0.0
        for i in range(len(point)):
            squares += point[i] * point[i]
        tails = 0.0
        for i in range(len(point)):
            distance = abs(point[i])
            if _TAIL_START <= distance <= _TAIL_END:
                tails += math.exp(0.5 * distance * distance) / distance ** (_TAIL_POWER + 1)
        ratio = 1 - _TAIL_SHARE + _TAIL_SHARE * of_tail * tails / len(point)
        log_density[row] = math.log(ratio) - 0.5 * squares
    return log_density


@_kernel
def _move(
    u: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
    slopes: np.ndarray,
    skew: np.ndarray,
    tails: np.ndarray,
) -> np.ndarray:
    size = u.shape[1]
    bent = np.empty(size)
    log_jacobian = np.zeros(len(u))
    for row in range(len(u)):
        point = u[row]
        for start in range(0, size, _FACTORS_A_LOGARITHM):
            product = 1.0
            for i in range(np.uint64(start), np.uint64(min(start + _FACTORS_A_LOGARITHM, size))):
                far = math.sqrt(1 + point[i] * point[i] / _BEND**2)
                near = 1 / far
                bent[i] = point[i] + 2 * _BEND**2 * (skew[i] * (far - 1) + tails[i] * point[i] * (1 - near))
                product *= (
                    1 + 2 * skew[i] * point[i] * near + 2 * _BEND**2 * tails[i] * (1 - near * near * near)
                )
            log_jacobian[row] += math.log(product)
        for i in range(size):
            point[i] = centre[i] + scale[i] * bent[i]
        for scalar in range(len(slopes)):
            for i in range(size):
                point[i] += bent[scalar] * slopes[scalar, i]
    return log_jacobian


@_kernel
def _back_through_bends(u: np.ndarray, skew: np.ndarray, tails: np.ndarray, gradients: np.ndarray) -> None:
    """Overwrite the gradients in the bent points with the excess ones in u."""
    for row in range(len(u)):
        point = u[row]
        for i in range(len(point)):
            near = 1 / math.sqrt(1 + point[i] * point[i] / _BEND**2)
            cubed = near * near * near
            slope = 1 + 2 * skew[i] * point[i] * near + 2 * _BEND**2 * tails[i] * (1 - cubed)
            curve = 2 * skew[i] * cubed + 6 * tails[i] * point[i] * cubed * near * near
            gradients[row, i] = gradients[row, i] * slope + curve / slope + point[i]
