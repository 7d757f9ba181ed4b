"""The prior that ties sisters together.

In units of its spread, a company's departure is ``sqrt(1 - gap**2)`` times its family's standard normal, plus
`gap` times its own.
"""

import math

import numpy as np

from bayesrate.market.sampler.steps.algebra import Array, dot, inlined, kernel, leaf
from bayesrate.market.sampler.steps.errors import factor_part, tariff_at
from bayesrate.market.sampler.steps.metropolis import unit_jump
from bayesrate.market.sampler.steps.state import GAP, JOINT, Quotes, Scalars, Tariffs, Wide
from bayesrate.market.structure import INDIVIDUALITY_SD


@inlined
def given_sisters(count: float, total: float, gap: float) -> tuple[float, float]:
    """The mean and variance of a departure, given the `total` of so many sisters'. All are in spreads."""
    shared = 1 - gap**2
    precision = gap**2 + count * shared
    return shared * total / precision, gap**2 * (1 + shared / precision)


@inlined
def column_sd(tariffs: Tariffs, scalars: Scalars, c: int, column: int) -> float:
    sd = tariffs.sd[c, column] * scalars.values[tariffs.spread[column]]
    return sd * tariffs.individuality[c] if tariffs.is_shared[column] else sd


@leaf
def column_prior(tariffs: Tariffs, scalars: Scalars, c: int, mean: Array, sd: Array) -> None:
    """Of one company's normal columns, given its sisters'."""
    for j in range(len(sd)):
        mean[j] = 0.0
    count = 0.0
    for sister in range(len(tariffs.family)):
        if sister != c and tariffs.family[sister] == tariffs.family[c]:
            count += 1
            for j in range(len(sd)):
                mean[j] += tariffs.own[sister, j]
    pull, variance = given_sisters(count, 1.0, scalars.values[GAP])
    for j in range(len(sd)):
        sd[j] = column_sd(tariffs, scalars, c, j)
        if tariffs.is_shared[j]:
            mean[j] *= pull
            sd[j] *= math.sqrt(variance)
        else:
            mean[j] = 0.0


@leaf
def cell_prior(wide: Wide, tariffs: Tariffs, scalars: Scalars, c: int) -> None:
    """Set that of one company's cells, given its sisters'."""
    cells = range(wide.start[c], wide.start[c + 1])
    for cell in cells:  # At first these count the sisters, and sum their departures.
        wide.prior_mean[cell] = wide.prior_variance[cell] = 0.0
    for sister in range(len(tariffs.family)):
        if wide.is_shared and sister != c and tariffs.family[sister] == tariffs.family[c]:
            for cell in cells:
                other = wide.cell_at[sister, wide.level[cell]]
                if other >= 0:
                    wide.prior_variance[cell] += 1
                    wide.prior_mean[cell] += wide.own[other]
    for cell in cells:
        mean, variance = given_sisters(wide.prior_variance[cell], wide.prior_mean[cell], scalars.values[GAP])
        wide.prior_mean[cell] = mean
        wide.prior_variance[cell] = (
            variance * (wide.sd[c, wide.level[cell]] * scalars.values[wide.spread]) ** 2
        )


@leaf
def cell_prior_by_quotes(quotes: Quotes, tariffs: Tariffs, wide: Wide, scalars: Scalars, c: int) -> None:
    """As `cell_prior`, but given its sisters' quotes, with their cells integrated out."""
    spread, gap = scalars.values[wide.spread], scalars.values[GAP]
    cells = range(wide.start[c], wide.start[c + 1])
    for (
        cell
    ) in cells:  # At first these sum the quotes' precisions about the family's departure, and their pulls.
        wide.prior_mean[cell] = wide.prior_variance[cell] = 0.0
    for sister in range(len(tariffs.family)):
        if wide.is_shared and sister != c and tariffs.family[sister] == tariffs.family[c]:
            end = quotes.start[sister + 1]
            weight = pull = 0.0
            for row in range(quotes.start[sister], end):
                other = wide.cell[row]
                cell = wide.cell_at[c, wide.level[other]]
                if cell < 0:
                    continue
                error = (
                    quotes.y[row] - tariff_at(tariffs, row, tariffs.own[sister]) - factor_part(quotes, row)
                )
                weight += quotes.weight[row] / quotes.unique[sister]
                pull += quotes.weight[row] / quotes.unique[sister] * (error + wide.own[other])
                if row == end - 1 or wide.cell[row + 1] != other:
                    growth = 1 + weight * (wide.sd[sister, wide.level[other]] * spread * gap) ** 2
                    wide.prior_variance[cell] += weight / growth
                    wide.prior_mean[cell] += pull / growth
                    weight = pull = 0.0
    for cell in cells:
        variance = (wide.sd[c, wide.level[cell]] * spread) ** 2
        of_family = variance * (1 - gap**2)
        of_family /= 1 + of_family * wide.prior_variance[cell]
        wide.prior_mean[cell] *= of_family
        wide.prior_variance[cell] = of_family + variance * gap**2


@leaf
def column_deviance(tariffs: Tariffs, scalars: Scalars, column: int, tally: Array) -> float:
    """Of the prior of one column, over the companies. `tally` is room for families by 2."""
    for family in tariffs.family:
        tally[family, 0] = tally[family, 1] = 0.0
    deviance = 0.0
    for c, family in enumerate(tariffs.family):
        sd = column_sd(tariffs, scalars, c, column)
        if sd > 0:
            mean, variance = given_sisters(tally[family, 0], tally[family, 1], scalars.values[GAP])
            departure = tariffs.own[c, column] / sd
            deviance += (departure - mean) ** 2 / variance + math.log(variance * sd**2)
            if tariffs.is_shared[column]:
                tally[family, 0] += 1
                tally[family, 1] += departure
    return deviance


@kernel
def scale_steepness(tariffs: Tariffs, scalars: Scalars, column: int, times: float) -> float:
    """Multiply every company's steepness in a term. Returns the log of the priors' ratio and of the Jacobian."""
    tally = np.empty((tariffs.families, 2))
    before = column_deviance(tariffs, scalars, column, tally)
    for c in range(len(tariffs.own)):
        tariffs.own[c, column] = (1 + tariffs.own[c, column]) * times - 1
    return (before - column_deviance(tariffs, scalars, column, tally)) / 2 + len(tariffs.own) * math.log(
        times
    )


@leaf
def stretch_jump(tariffs: Tariffs, scalars: Scalars, column: int, rng: np.random.Generator) -> float:
    """A proposal for `scale_steepness`. The prior holds the companies' mean to about its standard error."""
    return math.exp(scalars.steps[tariffs.spread[column], JOINT] * unit_jump(rng))


@leaf
def scale_individuality(tariffs: Tariffs, member: int, jump: float) -> float:
    """Add to the logarithm of a family's. Returns the log of the priors' ratio."""
    old = math.log(tariffs.individuality[member])
    for c in range(len(tariffs.family)):
        if tariffs.family[c] == tariffs.family[member]:
            tariffs.individuality[c] = math.exp(old + jump)
    return (old**2 - (old + jump) ** 2) / (2 * INDIVIDUALITY_SD**2)


@kernel
def families_to_join(tariffs: Tariffs, c: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The individuality and the prior weight of each label. One free label stands for all that are free."""
    individuality = np.zeros(tariffs.families)
    weight = np.zeros(tariffs.families)
    for other, family in enumerate(tariffs.family):
        if other != c:
            individuality[family] = tariffs.individuality[other]
            weight[family] = 1.0
    is_alone = weight[tariffs.family[c]] == 0
    free = 0
    while weight[free]:
        free += 1
    weight[free] = tariffs.families - dot(weight, weight)
    others_are_one_family = weight[free] == tariffs.families - 1
    if others_are_one_family:  # No family may be the whole market.
        weight[tariffs.family[c - 1]] = 0.0
    fresh = math.exp(INDIVIDUALITY_SD * rng.standard_normal())
    individuality[free] = tariffs.individuality[c] if is_alone else fresh
    return individuality, weight
