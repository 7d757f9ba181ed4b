"""The prior of mistyped quotes.

A slip multiplies or divides a quote by a factor whose logarithm is uniform. No slip is small: otherwise the
exceptions to an exact tariff would all pass for slips, and its intervals would shrink to nothing.
"""

import math
from collections.abc import Callable

from bayesrate.families.base import Value

SLIP_CHANCE = 0.001
LEAST_SLIP = math.log(2)
MOST_SLIP = math.log(100_000)
SLIP_DENSITY = 1 / (2 * (MOST_SLIP - LEAST_SLIP))
"""Of the logarithm of the factor."""


def slip_density(y: Value, cdf: Callable[[Value], Value]) -> Value:
    """The density of a quote `y` if it is a slip, given the distribution of what was meant."""
    least, most = math.exp(LEAST_SLIP), math.exp(MOST_SLIP)
    return (cdf(y / least) - cdf(y / most) + cdf(y * most) - cdf(y * least)) * SLIP_DENSITY / y
