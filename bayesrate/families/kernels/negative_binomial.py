"""The costly sum of the quadratic negative binomial, and its gradient."""

import math

import numpy as np

from bayesrate.families.kernels import OpWithDerivatives
from bayesrate.machine.compiling import cached_jit

_CHUNK = 512
"""Groups taken together, so that the scratch arrays stay in the processor's cache."""
_SERIES_BELOW = 0.5
"""Up to here the series for log1p is exact to rounding."""


@cached_jit(error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def risk_sum(
    relative: np.ndarray,
    dispersion: np.ndarray,
    cell: np.ndarray,
    expected: np.ndarray,
    rows: np.ndarray,
    claims: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """sum((rows / a + claims) * log1p(a * expected * relative[cell])), and its derivatives in the first two.

    `a` is the dispersion, and the last four have an element for each group of rows. Logarithms come from the
    series in s = x / (2 + x), which vectorises. Large arguments use the library's. The steps have a loop each,
    so that those with no look-up and no call can be vectorised.
    """
    a = dispersion.item()
    total = 0.0
    by_a = 0.0
    by_relative = np.zeros(len(relative))
    x = np.empty(_CHUNK)
    logs = np.empty(_CHUNK)
    slopes = np.empty(_CHUNK)
    for start in range(0, len(cell), _CHUNK):
        stop = min(start + _CHUNK, len(cell))
        chunk_cell = cell[start:stop]
        chunk_expected = expected[start:stop]
        chunk_rows = rows[start:stop]
        chunk_claims = claims[start:stop]
        for i in range(len(chunk_cell)):
            x[i] = a * chunk_expected[i] * relative[chunk_cell[i]]
        for i in range(len(chunk_cell)):
            s = x[i] / (2 + x[i])
            q = s * s
            tail = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19 + q / 21))))
            logs[i] = 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * tail)))))
        for i in range(len(chunk_cell)):
            if not 0 <= x[i] < _SERIES_BELOW:
                logs[i] = math.log1p(x[i])
        size = 1 / a
        for i in range(len(chunk_cell)):
            weight = chunk_rows[i] * size + chunk_claims[i]
            by_x = weight / (1 + x[i])
            total += weight * logs[i]
            by_a += size * (by_x * x[i] - chunk_rows[i] * size * logs[i])
            slopes[i] = by_x * a * chunk_expected[i]
        for i in range(len(chunk_cell)):
            by_relative[chunk_cell[i]] += slopes[i]
    return np.asarray(total), by_relative, np.asarray(by_a)


class RiskSum(OpWithDerivatives):
    kernel = risk_sum
    ranks = (0, 1, 0)
    differentiable = 2
