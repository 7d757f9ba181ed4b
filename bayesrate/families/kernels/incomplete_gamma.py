"""log Q(a, x) and its two derivatives, for claims that a deductible truncates or a limit censors."""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from bayesrate.families.kernels import KernelOp

_MOST_STEPS = 5000


@numba.njit(cache=True, error_model="numpy")
def _digamma(a: float) -> float:
    shift = 0.0
    while a < 12:
        shift -= 1 / a
        a += 1
    r = 1 / (a * a)
    return (
        shift + math.log(a) - 0.5 / a - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    )


@numba.njit(cache=True, error_model="numpy")
def _series(a: float, x: float) -> tuple[float, float]:
    """S with P(a, x) = S x**a exp(-x) / Gamma(a), and the derivative of log S in a."""
    term = total = 1 / a
    rate = -1 / a
    slope = term * rate
    for n in range(1, _MOST_STEPS):
        term *= x / (a + n)
        rate -= 1 / (a + n)
        total += term
        slope += term * rate
        if term < 1e-16 * total:
            return total, slope / total
    return math.nan, math.nan


@numba.njit(cache=True, error_model="numpy")
def _fraction(a: float, x: float) -> tuple[float, float]:
    """F with Q(a, x) = x**a exp(-x) / (F Gamma(a)) by Lentz's method, and the derivative of log F in a."""
    b = x + 1 - a
    value, slope = b, -1 / b
    c, dc, d, dd = b, -1.0, 0.0, 0.0
    for n in range(1, _MOST_STEPS):
        step = n * (a - n)
        b += 2
        inverse, dinverse = b + step * d, n * d + step * dd - 1
        d, dd = 1 / inverse, -dinverse / inverse**2
        c, dc = b + step / c, n / c - step * dc / c**2 - 1
        change = dc / c + dd / d
        value *= c * d
        slope += change
        if abs(c * d - 1) < 1e-15 and abs(change) < 1e-13:
            return value, slope
    return math.nan, math.nan


@numba.njit(cache=True, error_model="numpy")
def log_upper_gamma(shapes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    value, by_shape, by_point = np.zeros(len(points)), np.zeros(len(points)), np.zeros(len(points))
    last = log_gamma = psi = math.nan
    for i in range(len(points)):
        a, x = shapes[i], points[i]
        if not (0 < a < 1e7 and x < 1e300):
            value[i] = math.nan
        elif x > 0:
            if a != last:
                last, log_gamma, psi = a, math.lgamma(a), _digamma(a)
            front, dfront = a * math.log(x) - x - log_gamma, math.log(x) - psi
            if x < a + 2:
                total, slope = _series(a, x)
                lower = math.exp(front) * total
                value[i], by_shape[i] = math.log1p(-lower), -lower * (dfront + slope) / (1 - lower)
            else:
                total, slope = _fraction(a, x)
                value[i], by_shape[i] = front - math.log(total), dfront - slope
            by_point[i] = -math.exp(front - value[i]) / x
    return value, by_shape, by_point


class LogUpperGamma(KernelOp):
    kernel = log_upper_gamma
    ranks = (1, 1, 1)
    differentiable = 2

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1], cotangents[0] * outputs[2]]
