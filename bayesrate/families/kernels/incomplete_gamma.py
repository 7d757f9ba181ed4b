"""log Q(a, x) and its two derivatives, for claims that a deductible truncates or a limit censors.

Q is the regularised upper incomplete gamma function of shape a, and P = 1 - Q. A name with `by` in it
is a derivative. The kernels never raise: where they cannot converge they give NaN.
"""

import math

import numpy as np

from bayesrate.families.kernels import OpWithDerivatives
from bayesrate.machine.compiling import cached_jit

_kernel = cached_jit(error_model="numpy")

_MOST_STEPS = 5000
_LARGEST_SHAPE = 1e7
"""The steps needed near x = a grow with the root of the shape, so larger ones are not tried."""
_LARGEST_POINT = 1e300
"""Near the end of floating point."""
_ASYMPTOTIC_FROM = 12
"""From here the asymptotic series of the digamma function is right to about 15 digits."""
_SERIES_TOLERANCE = 1e-16
"""A term below this share of the sum cannot change it."""
_FRACTION_TOLERANCE = 1e-15
_DERIVATIVE_TOLERANCE = 1e-13
"""The continued fraction ends once a step changes its logarithm, and the derivative of that, by less."""


@_kernel
def _digamma(a: float) -> float:
    shift = 0.0
    while a < _ASYMPTOTIC_FROM:
        shift -= 1 / a
        a += 1
    r = 1 / (a * a)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return shift + math.log(a) - 0.5 / a - series


@_kernel
def _series(a: float, x: float) -> tuple[float, float]:
    """S with P(a, x) = S x**a exp(-x) / Gamma(a), and the derivative of log S in a."""
    term = 1 / a
    log_term_by_a = -1 / a
    total = term
    total_by_a = term * log_term_by_a
    for n in range(1, _MOST_STEPS):
        term *= x / (a + n)
        log_term_by_a -= 1 / (a + n)
        total += term
        total_by_a += term * log_term_by_a
        if term < _SERIES_TOLERANCE * total:
            return total, total_by_a / total
    return math.nan, math.nan


@_kernel
def _fraction(a: float, x: float) -> tuple[float, float]:
    """F with Q(a, x) = x**a exp(-x) / (F Gamma(a)) by Lentz's method, and the derivative of log F in a.

    Each step multiplies F by c * d, the ratios of successive numerators and denominators of its convergents.
    """
    denominator = x + 1 - a
    value = denominator
    log_value_by_a = -1 / denominator
    c = denominator
    c_by_a = -1.0
    d = 0.0
    d_by_a = 0.0
    for n in range(1, _MOST_STEPS):
        numerator = n * (a - n)
        denominator += 2
        inverse_d = denominator + numerator * d
        inverse_d_by_a = n * d + numerator * d_by_a - 1
        d = 1 / inverse_d
        d_by_a = -inverse_d_by_a / inverse_d**2
        c_by_a = n / c - numerator * c_by_a / c**2 - 1
        c = denominator + numerator / c
        change = c_by_a / c + d_by_a / d
        value *= c * d
        log_value_by_a += change
        if abs(c * d - 1) < _FRACTION_TOLERANCE and abs(change) < _DERIVATIVE_TOLERANCE:
            return value, log_value_by_a
    return math.nan, math.nan


@_kernel
def log_upper_gamma(shapes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log Q for each element of two vectors, and its derivatives in each. All are 0 unless the point is positive."""
    value = np.zeros(len(points))
    by_shape = np.zeros(len(points))
    by_point = np.zeros(len(points))
    last_shape = log_gamma = digamma = math.nan
    for i in range(len(points)):
        a = shapes[i]
        x = points[i]
        if not (0 < a < _LARGEST_SHAPE and x < _LARGEST_POINT):
            value[i] = math.nan
        elif x > 0:
            if a != last_shape:  # Most often every claim has the same shape.
                last_shape = a
                log_gamma = math.lgamma(a)
                digamma = _digamma(a)
            log_front = a * math.log(x) - x - log_gamma  # The factor that both expansions share.
            log_front_by_a = math.log(x) - digamma
            if x < a + 2:  # The series converges quickly below the mean, and the fraction above it.
                series, log_series_by_a = _series(a, x)
                lower = math.exp(log_front) * series
                value[i] = math.log1p(-lower)
                by_shape[i] = -lower * (log_front_by_a + log_series_by_a) / (1 - lower)
            else:
                fraction, log_fraction_by_a = _fraction(a, x)
                value[i] = log_front - math.log(fraction)
                by_shape[i] = log_front_by_a - log_fraction_by_a
            by_point[i] = -math.exp(log_front - value[i]) / x
    return value, by_shape, by_point


class LogUpperGamma(OpWithDerivatives):
    kernel = log_upper_gamma
    ranks = (1, 1, 1)
    differentiable = 2
