"""The costly sum of the quadratic negative binomial, and its gradient."""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from pytensor.gradient import disconnected_type

from bayesrate.families.kernels import KernelOp

_CHUNK = 512


@numba.njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def risk_sum(
    relative: np.ndarray,
    dispersion: np.ndarray,
    cell: np.ndarray,
    expected: np.ndarray,
    rows: np.ndarray,
    claims: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """sum((rows / a + claims) * log1p(a * expected * relative[cell])), and its derivatives in the first two.

    Logarithms come from the series in s = x / (2 + x), which vectorises and is exact to rounding for
    x < 0.5. Larger arguments use the library's.
    """
    a = dispersion.item()
    total, by_a, by_relative = 0.0, 0.0, np.zeros(len(relative))
    x, logs, shares = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    for start in range(0, len(cell), _CHUNK):
        stop = min(start + _CHUNK, len(cell))
        at, m, n, k = cell[start:stop], expected[start:stop], rows[start:stop], claims[start:stop]
        for i in range(len(at)):
            x[i] = a * m[i] * relative[at[i]]
        for i in range(len(at)):
            s = x[i] / (2 + x[i])
            q = s * s
            tail = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19 + q / 21))))
            logs[i] = 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * tail)))))
        for i in range(len(at)):
            if not 0 <= x[i] < 0.5:
                logs[i] = math.log1p(x[i])
        size = 1 / a
        for i in range(len(at)):
            weight = n[i] * size + k[i]
            share = weight / (1 + x[i])
            total += weight * logs[i]
            by_a += size * (share * x[i] - n[i] * size * logs[i])
            shares[i] = share * a * m[i]
        for i in range(len(at)):
            by_relative[at[i]] += shares[i]
    return np.asarray(total), by_relative, np.asarray(by_a)


class RiskSum(KernelOp):
    kernel = risk_sum
    ranks = (0, 1, 0)
    differentiable = 2

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [
            cotangents[0] * outputs[1],
            cotangents[0] * outputs[2],
            *(disconnected_type() for _ in inputs[2:]),
        ]
