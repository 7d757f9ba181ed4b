"""Set the strength of a fit's tilt so that its prices balance, where the usual strength leaves them off.

The usual one is right to first order in a price's variance. That is not enough on a very small book, or where the
variance grows steeply with the mean.
"""

from dataclasses import replace

import numpy as np

from bayesrate.plan import Plan
from bayesrate.results.balance import draws_for_total, summed_prices
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Posterior

MOST_RETILTS = 4
_NEAR = 0.02
_ERRORS = 2
"""A gap in the total is left if it is within `_NEAR`, or within so many standard errors of the draws."""
_STRONGEST = 8.0
_LEAST_GAIN = 0.01
"""No run is repeated for less. Where prices are well fixed, a gap is the family's own and no tilt closes it."""


def priced_with(sizes: Plan, counts: Plan, frequency: Posterior) -> Plan:
    """A plan of claim sizes that is to balance over the claims which a frequency expects.

    Those lie in cells that had no claim too, where a size is less sure and so its mean is higher.
    """
    if counts.has_stated_base_rate:
        return sizes
    exposure = counts.table.cell_weight
    few = frequency.thin(draws_for_total(exposure))
    prices = few.prices(counts.table.cells)
    rates = np.concatenate([prices(rows).mean(axis=1) for rows in chunks(len(exposure), few.size)])
    return replace(sizes, priced_weight=exposure * np.where(exposure > 0, rates, 0.0))


def next_strength(part: Posterior, plan: Plan, tilt: np.ndarray | None, strength: float) -> float | None:
    """By Newton's method, from draws under `strength` times the usual `tilt`. None if they should stand."""
    table = plan.table
    if tilt is None or plan.has_stated_base_rate or table.is_layered or not plan.family.linear_score:
        return None
    weight = table.cell_weight if plan.priced_weight is None else plan.priced_weight
    few = part.thin(draws_for_total(weight))
    totals = summed_prices(few.prices, table.cells, weight, few.size)
    gap = np.log(totals.mean() / table.total.sum())
    if abs(gap) < max(_NEAR, _ERRORS * totals.std() / totals.mean() / np.sqrt(few.size)):
        return None
    # The slope of a posterior mean in a tilt's strength is its covariance with the tilt.
    slope = np.cov(totals, few.predictor(table.cells).total(tilt))[0, 1] / totals.mean()
    if not slope < 0:
        return None
    wanted = float(np.clip(strength - gap / slope, 0, _STRONGEST))
    return wanted if abs((wanted - strength) * slope) > _LEAST_GAIN else None
