"""Add to a fit's tilt so that its prices balance, where the usual tilt leaves them off.

The usual one is right to first order in a price's variance. That is not enough on a small book, or where the
variance grows steeply with the mean. What is added is in proportion to each cell's share of the total, which is the
least change to the posterior that moves the total, and leaves the relativities all but alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesrate.plan import BASE_RATE_WIDTH, Plan
from bayesrate.results.balance import draws_for_total
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Posterior
from bayesrate.results.predictor import Predictor

MOST_RETILTS = 4
_NEAR = 0.01
_ERRORS = 2
"""A gap in the total is left if it is within `_NEAR`, or within so many standard errors of the draws."""
_FAR = 0.05
_WITHIN_DOUBT = 2.0
"""A gap below `_FAR` is left too if it is more standard deviations of the total than this. A GLM has it as well."""
_COST_OF_SILENCING = 4.0
"""In log density, for each row with a cost: about the least that so large a dispersion loses."""
_DEEP_VALLEY = 25.0
"""In log density. No chain crosses one so deep."""


def priced_with(sizes: Plan, counts: Plan, frequency: Posterior) -> Plan:
    """A plan of claim sizes that is to balance over the claims which a frequency expects.

    Those lie in cells that had no claim too, where a size is less sure and so its mean is higher.
    """
    if counts.has_stated_base_rate:
        return sizes
    exposure = counts.table.cell_weight
    return replace(sizes, priced_weight=_Totals.of(frequency, exposure).by_cell)


@dataclass(frozen=True)
class _Totals:
    """Weight times price over a fit's cells. A large book is priced in a few draws, and corrected by all of them."""

    by_cell: np.ndarray
    """The mean of each."""
    draws: np.ndarray
    """Of the sum."""
    tilted: np.ndarray
    """The same draws of the average predictor, with each cell weighted by its share of the sum."""

    @classmethod
    def of(cls, part: Posterior, weight: np.ndarray) -> "_Totals":
        if products := part.products(part.table.cells):
            few = products.thin(draws_for_total(weight))
            by_cell = weight * few.means()
            (draws,) = few.totals(weight)
        else:
            by_cell, draws = _in_blocks(part.thin(draws_for_total(weight)), weight)
        predictor = part.predictor(part.table.cells) if products is None else Predictor(products.pieces)
        tilted = predictor.total(by_cell / by_cell.sum())
        few_tilted = tilted[np.arange(len(draws)) * part.size // len(draws)]
        if len(draws) == part.size or not part.family.multiplicative:
            return cls(by_cell, draws, few_tilted)
        # The sum is all but proportional to the exponential of that, which is cheap in every draw.
        draws = np.exp(tilted) * np.mean(draws / np.exp(few_tilted))
        return cls(by_cell * draws.mean() / by_cell.sum(), draws, tilted)


def _in_blocks(part: Posterior, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each cell's total, and draws of their sum."""
    used = np.flatnonzero(weight)
    prices = part.prices(part.table.cells.iloc[used])
    by_cell = np.zeros(len(weight))
    draws = np.zeros(part.size)
    for rows in chunks(len(used), part.size):
        block = weight[used[rows], None] * prices(rows)
        by_cell[used[rows]] = block.mean(axis=1)
        draws += block.sum(axis=0)
    return by_cell, draws


def added_tilt(part: Posterior, plan: Plan) -> np.ndarray | None:
    """A slope in each cell's predictor that should balance these draws, by Newton's method. None if they stand."""
    table = plan.table
    if plan.has_stated_base_rate or table.is_layered or not plan.family.rows_add:
        return None
    totals = _Totals.of(part, table.cell_weight if plan.priced_weight is None else plan.priced_weight)
    mean = totals.draws.mean()
    sd = totals.draws.std() / mean
    gap = np.log(mean / table.total.sum())
    is_near = abs(gap) < max(_NEAR, _ERRORS * sd / np.sqrt(part.size))
    if is_near or _WITHIN_DOUBT * sd < abs(gap) < _FAR:
        return None
    shares = totals.by_cell / mean
    # The slope of a posterior mean in a tilt's strength is its covariance with the tilt.
    slope = np.cov(totals.draws, totals.tilted)[0, 1] / mean
    if not slope > 0 or _could_outweigh_the_data(gap / slope, gap, plan):
        return None
    return -gap / slope * shares


def _could_outweigh_the_data(strength: float, gap: float, plan: Plan) -> bool:
    """Whether a tilt would make another mode within reach, where a huge dispersion silences the rows.

    That takes few rows that each hold many claims, as in a table of cells.
    """
    rows = np.count_nonzero(plan.table.for_likelihood.total)
    prior_variance = (BASE_RATE_WIDTH**2 + len(plan.terms) - 1) * plan.prior_scale**2
    gain_there = strength**2 * prior_variance / 2
    # On the way, the tilt gains in proportion to the dispersion, and the rows lose by its logarithm.
    valley = rows / 2 * (np.log(rows / (strength * gap)) - 1)
    return bool(gain_there > _COST_OF_SILENCING * rows and valley < _DEEP_VALLEY)
