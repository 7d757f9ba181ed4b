"""Whether a fit's prices, summed over its own rows, come to their actual total."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.results.draws import chunks
from bayesrate.results.predictor import RowIndex

_TOTAL_VALUES = 4_000_000
"""Cells times draws. The total of many cells is well fixed, so few draws give its mean."""
_FEWEST_DRAWS = 50

_ALWAYS_NEAR = 0.05
_NEVER_NEAR = 0.1
"""Between these, a gap is allowed if it is within `_ERRORS` standard deviations of the total."""
_ERRORS = 2


def draws_for_total(weight: np.ndarray) -> int:
    return max(_TOTAL_VALUES // int(np.count_nonzero(weight)), _FEWEST_DRAWS)


def summed_prices(
    prices_of: Callable[[pd.DataFrame], Callable[[RowIndex], np.ndarray]],
    cells: pd.DataFrame,
    weight: np.ndarray,
    draws: int,
) -> np.ndarray:
    """Draws of the sum of each cell's weight times its price."""
    used = np.flatnonzero(weight)
    prices = prices_of(cells.iloc[used])
    return np.sum([weight[used[rows]] @ prices(rows) for rows in chunks(len(used), draws)], axis=0)


@dataclass(frozen=True)
class Balance:
    totals: np.ndarray
    """Draws of the summed prices."""
    actual: float
    has_large_losses: bool
    """If so, prices allow for losses larger than any seen, and so may rightly differ by more."""

    @property
    def ratio(self) -> float:
        return float(self.totals.mean() / self.actual)

    @property
    def is_off(self) -> bool:
        chance = _ERRORS * self.totals.std() / self.totals.mean()
        allowed = max(chance if self.has_large_losses else min(chance, _NEVER_NEAR), _ALWAYS_NEAR)
        return not abs(self.ratio - 1) <= allowed

    @property
    def fact(self) -> str:
        return f"The prices do not balance: over the fitted rows they come to {self.ratio:.2f} times the actual total"


def balance_advice(*, fits_the_mean: bool) -> str:
    """`fits_the_mean` is true of families whose estimates answer to the average outcome, whatever its shape."""
    if fits_the_mean:
        way_out = "Pool or drop the terms that have thin levels"
    else:
        way_out = 'The family may have the wrong shape. Use one that fits the mean, such as "gamma"'
    return f"{way_out}; or charge fit.tariff(), which is balanced."
