"""The one weighted solver: sum of w (y - mu) / mu**p times d mu / d beta = 0, with mu**power linear.

Every form is written as eta = (mu**power - 1) / power, which is log(mu) at power 0 and continuous there.
"""

from typing import Any

import numpy as np

_MOST_STEPS = 200
_TOLERANCE = 1e-9


class NotConvergedError(ArithmeticError):
    """The equations were not solved. `mean` holds the last fitted values."""

    def __init__(self, mean: np.ndarray) -> None:
        super().__init__("the weighted equations did not converge")
        self.mean = mean


def link(mean: np.ndarray, power: float) -> np.ndarray:
    """The Box-Cox transform."""
    return np.log(mean) if power == 0 else np.expm1(power * np.log(mean)) / power


def inverse_link(eta: np.ndarray, power: float) -> np.ndarray:
    """The inverse of `link`: NaN outside its range, except that the additive form may go below zero."""
    if power == 1:
        return 1 + eta
    with np.errstate(all="ignore"):
        if power == 0:
            return np.exp(eta)
        return np.where(power * eta > -1, np.exp(np.log1p(power * eta) / power), np.nan)


def _weighted_solve(matrix: Any, weights: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Solve X'WX b = X' score. Raises `LinAlgError` unless X'WX is positive definite."""
    from scipy import linalg

    gram = (matrix.T @ matrix.multiply(weights[:, None])).toarray()
    return linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), matrix.T @ score, check_finite=False)


def least_squares(matrix: Any, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The linear case, which takes one step."""
    return _weighted_solve(matrix, weights, weights * response)


def solve(
    matrix: Any, response: np.ndarray, weights: np.ndarray, *, power: float, variance_power: float
) -> np.ndarray:
    """The coefficients, by Newton steps that never lower the quasi-likelihood.

    `response` should be of order 1, as the search starts from a mean of 1 in every row.
    """
    if power == 1 and variance_power == 0:
        return least_squares(matrix, response - 1, weights)

    def loss(mean: np.ndarray) -> float:
        return float(weights @ (link(mean, 2 - variance_power) - response * link(mean, 1 - variance_power)))

    weights = weights / weights.sum()
    coefficients, mean = np.zeros(matrix.shape[1]), np.ones(len(response))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            slope = mean ** (1 - power)
            pull = weights * slope / mean**variance_power
            score, expected = pull * (response - mean), pull * slope
            observed = expected - score * (1 - power - variance_power) * slope / mean
            try:
                step = _weighted_solve(matrix, observed, score)
            except np.linalg.LinAlgError:
                try:
                    step = _weighted_solve(matrix, expected, score)
                except np.linalg.LinAlgError:
                    break
            change = np.abs(matrix @ step * slope / mean).max()
            if change < _TOLERANCE:
                return coefficients + step
            # The slack lets the last steps through, whose gain is smaller than the loss's rounding error.
            current = loss(mean)
            ceiling = current + 1e-12 * (1 + abs(current))
            for length in min(1.0, 3 / change) * 0.5 ** np.arange(40):
                trial = inverse_link(matrix @ (coefficients + length * step), power)
                if (trial > 0).all() and loss(trial) <= ceiling:
                    coefficients, mean = coefficients + length * step, trial
                    break
            else:
                break
    raise NotConvergedError(mean)
