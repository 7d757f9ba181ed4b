"""How the number of claims behind a compound family's costs rises with the rate.

A Tweedie has one power for two things: the shape of a claim, and how much of a higher rate is larger claims and not
more of them. Real costs fit it to the first. The counts show the second.
"""

import numpy as np

from bayesrate.data.table import Table

_PRIOR_SD = 0.5
"""Of the slope. It matters only where the rates hardly differ, and so cannot show one."""
_MOST_IN_ROW = 500.0
"""Expected claims. So many are certain to give a cost, and more would overflow."""
_TOLERANCE = 1e-10


def frequency_slope(table: Table, frequency: np.ndarray, eta: np.ndarray) -> float:
    """The slope in `eta` of log(frequency seen / `frequency`), by Poisson regression. Both are given for each cell.

    Where counts are not recorded, a row shows only whether it has a claim.
    """
    from scipy.optimize import minimize

    has_cost = table.total > 0
    losses = table.take(has_cost)
    claim_free_weight = table.by_cell(table.weight * ~has_cost)
    centred = eta - np.average(eta, weights=table.cell_weight * frequency)

    def loss_and_gradient(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        level, slope = coefficients
        rate = frequency * np.exp(level + slope * centred)
        log_likelihood, score = _of_rows_with_cost(losses, losses.weight * rate[losses.cell])
        by_cell = losses.by_cell(score) - claim_free_weight * rate
        loss = claim_free_weight @ rate - log_likelihood + (slope / _PRIOR_SD) ** 2 / 2
        gradient = np.array([-by_cell.sum(), slope / _PRIOR_SD**2 - by_cell @ centred])
        return loss / len(losses), gradient / len(losses)

    return float(minimize(loss_and_gradient, np.zeros(2), jac=True, tol=_TOLERANCE).x[1])


def _of_rows_with_cost(losses: Table, expected: np.ndarray) -> tuple[float, np.ndarray]:
    """Their log likelihood, and its slope in the logarithm of each row's expected count."""
    if "claims" in losses.extra:
        claims = losses.extra["claims"]
        return float(claims @ np.log(expected) - expected.sum()), claims - expected
    expected = np.minimum(expected, _MOST_IN_ROW)
    return float(np.log(-np.expm1(-expected)).sum()), expected / np.expm1(expected)
