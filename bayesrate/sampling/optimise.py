"""Numerical steps of the search that know nothing of models: climbing, line search, skew and linear solves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A log density and its gradient. The value is minus infinity where there is none."""

NUDGE = 1e-5
"""The step of a one-sided difference of gradients, in a scalar's raw value."""
TINY = 1e-300
"""Keeps a divisor, or the argument of a logarithm, off zero."""

_MOST_HALVINGS = 30
_SUFFICIENT_GAIN = 0.1
"""A step is taken if it gains this share of what the slope promises: Armijo's rule."""

_NEWTON_STEPS = 3
_LEAST_PROMISE = 0.01
"""A Newton step whose slope promises less than this in log density is not worth taking."""
_LEAST_CURVATURE = 0.05
"""Flatter directions are given this curvature, so that none has a standard deviation above about 4.5."""
_LEAST_RELATIVE_CURVATURE = 1e-12
"""Of the largest, so that the covariance can be factorised."""
_LONGEST_STEP = 1.0
"""In any one coordinate."""
_FALLBACK_SD = 0.1
"""For coordinates whose curvature cannot be measured."""

_PROBES = np.sinh(np.linspace(-3, 3, 31))
"""Where the density is read along a direction: densely near the middle, and out to 10 standard deviations."""
_FEWEST_PROBES = 8
"""With fewer finite values than this, the shape is taken to be normal."""
_FINE_POINTS = 1000
_LOWEST_LOG_DENSITY = -1e3
"""Below the highest. It stands in for minus infinity, which cannot be interpolated."""
_MATCHED_SCORE = 2.5
"""The warp matches the density's quantiles at this normal score, on both sides."""
_MOST_SKEW = 0.8
"""The warp is increasing only while the skew is below 1."""

_MOST_ITERATIONS = 500
_RELATIVE_RESIDUAL = 1e-20
"""Conjugate gradients end when each squared residual has fallen by this factor."""
_ZERO_RESIDUAL = 1e-290
"""Above `TINY`, so that a column of zeros counts as solved."""


@dataclass(frozen=True)
class Visit:
    """An objective's value and gradient at a point."""

    point: np.ndarray
    value: float
    gradient: np.ndarray


def backtrack(objective: Objective, start: Visit, step: np.ndarray) -> Visit | None:
    """Halve the step until it gains enough. None if it never does."""
    for share in 0.5 ** np.arange(_MOST_HALVINGS):
        point = start.point + share * step
        value, gradient = objective(point)
        if value > start.value + _SUFFICIENT_GAIN * share * (step @ start.gradient):
            return Visit(point, value, gradient)
    return None


@dataclass(frozen=True)
class Climb:
    move: np.ndarray
    gain: float
    root: np.ndarray
    """A triangular root of the covariance that the curvature implies."""


def climb(objective: Objective, size: int) -> Climb:
    """A few Newton steps from zero, in `size` coordinates."""
    origin = np.zeros(size)
    start = Visit(origin, *objective(origin))
    if size == 0 or not np.isfinite(start.value):
        return Climb(origin, 0.0, _FALLBACK_SD * np.eye(size))
    here = start
    for _ in range(_NEWTON_STEPS):
        covariance = _covariance(objective, here)
        step = covariance @ here.gradient
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        is_promising = step @ here.gradient > _LEAST_PROMISE
        higher = backtrack(objective, here, step) if is_promising else None
        if higher is None:
            break
        here = higher
    return Climb(here.point, here.value - start.value, np.linalg.cholesky(covariance))


def _covariance(objective: Objective, here: Visit) -> np.ndarray:
    """The inverse of the curvature, made positive definite."""
    nudges = NUDGE * np.eye(len(here.point))
    curvature = np.array([here.gradient - objective(here.point + nudge)[1] for nudge in nudges]) / NUDGE
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2)
    sizes = np.abs(values)
    least = max(_LEAST_CURVATURE, _LEAST_RELATIVE_CURVATURE * sizes.max())
    return (vectors / np.maximum(sizes, least)) @ vectors.T


@dataclass(frozen=True)
class Warp:
    """The kernel's map of a standard normal z: median + width * (z + skew * (sqrt(1 + z**2) - 1))."""

    median: float
    width: float
    skew: float


def fit_warp(
    log_density_of_rows: Callable[[np.ndarray], np.ndarray], start: np.ndarray, direction: np.ndarray
) -> Warp:
    """The warp that matches the density along one direction, in units of that direction."""
    values = log_density_of_rows(start + _PROBES[:, None] * direction)
    if np.isfinite(values).sum() < _FEWEST_PROBES:
        return Warp(median=0.0, width=1.0, skew=0.0)
    log_density = np.maximum(values - values.max(), _LOWEST_LOG_DENSITY)
    fine = np.linspace(_PROBES[0], _PROBES[-1], _FINE_POINTS)
    mass = np.cumsum(np.exp(np.interp(fine, _PROBES, log_density)))
    shares = special.ndtr([-_MATCHED_SCORE, 0, _MATCHED_SCORE])
    low, median, high = np.interp(shares, mass / mass[-1], fine)
    width = (high - low) / (2 * _MATCHED_SCORE)
    skew = ((high + low) / 2 - median) / (width * (np.hypot(1, _MATCHED_SCORE) - 1))
    return Warp(median, width, float(np.clip(skew, -_MOST_SKEW, _MOST_SKEW)))


def solve_sparse(matrix: sparse.csr_array, targets: np.ndarray) -> np.ndarray:
    """Conjugate gradients on every column at once. One step is exact for a diagonal matrix."""
    preconditioner = 1 / matrix.diagonal()[:, None]
    solution = np.zeros_like(targets)
    residual = targets.copy()
    direction = targets * preconditioner
    first_error = _column_products(residual, direction)
    error = first_error
    for _ in range(_MOST_ITERATIONS):
        image = matrix @ direction
        step = error / _column_products(direction, image)
        solution += step * direction
        residual -= step * image
        previous_error = error
        error = _column_products(residual, residual * preconditioner)
        if np.all(error <= _RELATIVE_RESIDUAL * first_error + _ZERO_RESIDUAL):
            break
        direction = residual * preconditioner + error / previous_error * direction
    return solution


def _column_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner product of each pair of columns, kept off zero."""
    return np.einsum("ij,ij->j", left, right) + TINY
