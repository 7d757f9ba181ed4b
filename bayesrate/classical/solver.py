"""The one weighted solver: sum of w (y - mu) / mu**p times d mu / d beta = 0, with mu**power linear.

Every form is written as eta = (mu**power - 1) / power, which is log(mu) at power 0 and continuous there.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_STEPS = 200
_TOLERANCE = 1e-9
"""The search ends when a step would change no mean by this share of itself."""
_LARGEST_CHANGE = 3
"""A step is first shortened until, to first order, it changes no log mean by more than this."""
_STEP_LENGTHS = 40
"""It is then halved until the loss does not rise. This many lengths are tried."""
_LOSS_SLACK = 1e-12
"""Lets the last steps through, whose gain is smaller than the loss's rounding error."""


class NotConvergedError(ArithmeticError):
    """The equations were not solved. `mean` holds the last fitted values."""

    def __init__(self, mean: np.ndarray) -> None:
        super().__init__("the weighted equations did not converge")
        self.mean = mean


def link(mean: np.ndarray, power: float) -> np.ndarray:
    """The Box-Cox transform."""
    if power == 0:
        return np.log(mean)
    return np.expm1(power * np.log(mean)) / power


def inverse_link(eta: np.ndarray, power: float) -> np.ndarray:
    """The inverse of `link`: NaN outside its range, except that the additive form may go below zero."""
    if power == 1:
        return 1 + eta
    with np.errstate(all="ignore"):
        if power == 0:
            return np.exp(eta)
        return np.where(power * eta > -1, np.exp(np.log1p(power * eta) / power), np.nan)


def is_linear(power: float, variance_power: float) -> bool:
    """Whether the equations are those of additive least squares, whose means need not be positive."""
    return power == 1 and variance_power == 0


def _weighted_solve(matrix: "csr_array", weights: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Solve X'WX b = X' score. Raises `LinAlgError` unless X'WX is positive definite."""
    from scipy import linalg

    gram = (matrix.T @ matrix.multiply(weights[:, None])).toarray()
    cholesky = linalg.cho_factor(gram, check_finite=False)
    return linalg.cho_solve(cholesky, matrix.T @ score, check_finite=False)


def least_squares(matrix: "csr_array", response: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The linear case, which takes one step."""
    return _weighted_solve(matrix, weights, weights * response)


def solve(
    matrix: "csr_array", response: np.ndarray, weights: np.ndarray, *, power: float, variance_power: float
) -> np.ndarray:
    """The coefficients, by Newton steps that never lower the quasi-likelihood.

    `response` should be of order 1, as the search starts from a mean of 1 in every row.
    """
    if is_linear(power, variance_power):
        return least_squares(matrix, response - 1, weights)

    equations = _Equations(matrix, response, weights / weights.sum(), power, variance_power)
    coefficients = np.zeros(matrix.shape[1])
    mean = np.ones(len(response))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            slope = mean ** (1 - power)  # Of the mean against eta.
            step = equations.newton_step(mean, slope)
            change = np.abs(matrix @ step * slope / mean).max()
            if change < _TOLERANCE:
                return coefficients + step
            longest = min(1.0, _LARGEST_CHANGE / change)
            coefficients, mean = equations.line_search(coefficients, mean, step, longest)
    raise NotConvergedError(mean)


@dataclass(frozen=True, eq=False)
class _Equations:
    """What `solve` was given, with weights that sum to 1."""

    matrix: "csr_array"
    response: np.ndarray
    weights: np.ndarray
    power: float
    variance_power: float

    def loss(self, mean: np.ndarray) -> float:
        """Minus the quasi-likelihood."""
        by_row = link(mean, 2 - self.variance_power) - self.response * link(mean, 1 - self.variance_power)
        return float(self.weights @ by_row)

    def newton_step(self, mean: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """With the observed information where that is positive definite, and otherwise with the expected."""
        error_weight = self.weights * slope / mean**self.variance_power
        score = error_weight * (self.response - mean)
        expected = error_weight * slope
        observed = expected - score * (1 - self.power - self.variance_power) * slope / mean
        for information in (observed, expected):
            try:
                return _weighted_solve(self.matrix, information, score)
            except np.linalg.LinAlgError:
                continue
        raise NotConvergedError(mean)

    def line_search(
        self, coefficients: np.ndarray, mean: np.ndarray, step: np.ndarray, longest: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and means after as much of `step` as keeps the means positive and the loss down."""
        loss = self.loss(mean)
        ceiling = loss + _LOSS_SLACK * (1 + abs(loss))
        for length in longest * 0.5 ** np.arange(_STEP_LENGTHS):
            trial = coefficients + length * step
            trial_mean = inverse_link(self.matrix @ trial, self.power)
            if (trial_mean > 0).all() and self.loss(trial_mean) <= ceiling:
                return trial, trial_mean
        raise NotConvergedError(mean)
