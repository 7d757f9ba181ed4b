"""Lone quotes: those that are a company's only one in a level of the first wide term.

A lone quote tells only the sum of its error and its departure. So the departure is integrated out, and the
companies' variances trade with the term's spread.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrate.market.sampler.steps.algebra import Array, kernel, leaf
from bayesrate.market.sampler.steps.errors import follow, mean_of, own_variance, set_variances, tariff_at
from bayesrate.market.sampler.steps.metropolis import assign, propose, restore, settle, trade, unit_jump
from bayesrate.market.sampler.steps.state import (
    DISPERSION,
    EVEN,
    JOINT,
    LONE,
    VECTORS,
    Quotes,
    Scalars,
    Tariffs,
    Wide,
)

_GROUPS_A_SWEEP = 2500
"""About how many groups `move_variances` reads for each kind of move, within these numbers of rounds."""
_LEAST_ROUNDS = 3
_MOST_ROUNDS = 30


class Errors(NamedTuple):
    """Each row's error, with the factors. That of a lone quote has its cell's own departure too."""

    errors: Array
    expected: Array
    variance: Array
    """The prior of that departure at the spread with which the sweep began, and 0 for other rows."""
    held: Array
    """Over the cells of several quotes, of each departure x with prior mean m and variance v: the sums of 1,
    x**2 / v and x m / v."""


@kernel
def errors_of(quotes: Quotes, tariffs: Tariffs, wide: Wide) -> Errors:
    rows = len(quotes.y)
    found = Errors(np.empty(rows), np.zeros(rows), np.zeros(rows), np.zeros(3))
    for i, cell in enumerate(wide.cell):
        found.errors[i] = quotes.y[i] - tariff_at(tariffs, i, tariffs.own[quotes.company[i]])
        own, mean, variance = wide.own[cell], wide.prior_mean[cell], wide.prior_variance[cell]
        if (i > 0 and wide.cell[i - 1] == cell) or variance == 0:
            continue
        if i == rows - 1 or wide.cell[i + 1] != cell:
            found.errors[i] += own
            found.expected[i], found.variance[i] = mean, variance
        else:
            found.held[0] += 1
            found.held[1] += own**2 / variance
            found.held[2] += own * mean / variance
    return found


@leaf
def held_deviance(found: Errors, scale: float) -> float:
    """Of the departures that are not integrated out, if the term's spread were `scale` times as large."""
    count, squares, products = found.held[0], found.held[1], found.held[2]
    return 2 * count * math.log(scale) + squares / scale**2 - 2 * products / scale


@leaf
def _mean_variance(quotes: Quotes, values: Array) -> float:
    """Over the companies, given these values of the scalars."""
    departures = values[VECTORS : VECTORS + len(quotes.unique)]
    total = 0.0
    for departure in departures:
        total += math.exp(departure)
    return values[DISPERSION] * total / len(departures) / math.exp(mean_of(departures))


@leaf
def _trade_evenly(quotes: Quotes, wide: Wide, scalars: Scalars, rng: np.random.Generator) -> float:
    """Take one amount from every company's variance, and give it to the square of the spread.

    Returns the log of the priors' ratio and of the Jacobian.
    """
    companies = len(quotes.unique)
    departures = scalars.values[VECTORS : VECTORS + companies]
    dispersion, centre = scalars.values[DISPERSION], mean_of(departures)
    total = scalars.values[wide.spread] ** 2 + _mean_variance(quotes, scalars.values)
    amount = scalars.steps[DISPERSION, EVEN] * unit_jump(rng) * total
    mean_change = 0.0
    for departure in departures:
        mean_change += math.log1p(-amount / (dispersion * math.exp(departure - centre))) / companies
    if not math.isfinite(mean_change):
        return -math.inf
    log_ratio = trade(scalars, wide.spread, amount) - companies * mean_change
    for c in range(companies):
        change = math.log1p(-amount / (dispersion * math.exp(departures[c] - centre)))
        log_ratio += assign(scalars, VECTORS + c, departures[c] + change - mean_change)
    log_ratio += assign(scalars, DISPERSION, dispersion * math.exp(mean_change)) + mean_change
    return log_ratio


@leaf
def propose_trade(quotes: Quotes, wide: Wide, scalars: Scalars, move: int, rng: np.random.Generator) -> float:
    """By an `EVEN` amount, or else in proportion. Returns the log of Metropolis's ratio without the likelihood."""
    if move == EVEN:
        return _trade_evenly(quotes, wide, scalars, rng)
    before = _mean_variance(quotes, scalars.values)
    _, log_ratio = propose(scalars, np.int64(DISPERSION), move, rng)
    return log_ratio + trade(scalars, wide.spread, before - _mean_variance(quotes, scalars.values))


class _Groups(NamedTuple):
    """A company's rows that have one weight and one variance of their departure, summed."""

    start: Array
    """Of each company's groups, and then the end."""
    weight: Array
    variance: Array
    sums: Array
    """Of 1, and with e an error and m what is expected of its departure, of e**2, e m and m**2."""


@kernel
def _grouped(quotes: Quotes, found: Errors) -> _Groups:
    rows = len(quotes.y)
    groups = _Groups(
        np.zeros(len(quotes.start), np.int64), np.empty(rows), np.empty(rows), np.zeros((rows, 4))
    )
    count = 0
    for c in range(len(quotes.unique)):
        for i in range(quotes.start[c], quotes.start[c + 1]):
            group = count
            for recent in range(max(groups.start[c], count - 2), count):
                if groups.weight[recent] == quotes.weight[i] and groups.variance[recent] == found.variance[i]:
                    group = recent
            count = max(count, group + 1)
            groups.weight[group], groups.variance[group] = quotes.weight[i], found.variance[i]
            groups.sums[group, 0] += 1
            groups.sums[group, 1] += found.errors[i] ** 2
            groups.sums[group, 2] += found.errors[i] * found.expected[i]
            groups.sums[group, 3] += found.expected[i] ** 2
        groups.start[c + 1] = count
    return groups


@leaf
def _company_deviance(groups: _Groups, c: int, noise: float, scale: float) -> float:
    deviance = 0.0
    for group in range(groups.start[c], groups.start[c + 1]):
        sums = groups.sums[group]
        variance = noise / groups.weight[group] + groups.variance[group] * scale**2
        deviance += (
            sums[0] * math.log(variance) + (sums[1] - 2 * scale * sums[2] + scale**2 * sums[3]) / variance
        )
    return deviance


@leaf
def _deviance(quotes: Quotes, found: Errors, groups: _Groups, scale: float) -> float:
    deviance = held_deviance(found, scale)
    for c in range(len(quotes.unique)):
        deviance += _company_deviance(groups, c, quotes.unique[c], scale)
    return deviance


@kernel
def move_variances(
    quotes: Quotes, wide: Wide, scalars: Scalars, found: Errors, rng: np.random.Generator
) -> None:
    """For errors with no correlation. Trades and companies' own variances hold each other back, so both repeat."""
    companies = len(quotes.unique)
    groups = _grouped(quotes, found)
    spread = scalars.values[wide.spread]
    for _ in range(min(max(_GROUPS_A_SWEEP // groups.start[-1], _LEAST_ROUNDS), _MOST_ROUNDS)):
        deviance = _deviance(quotes, found, groups, scalars.values[wide.spread] / spread)
        for move in (LONE, EVEN):
            values = scalars.values.copy()
            log_ratio = propose_trade(quotes, wide, scalars, move, rng)
            set_variances(quotes, scalars)
            proposed = _deviance(quotes, found, groups, scalars.values[wide.spread] / spread)
            if settle(
                scalars,
                np.int64(DISPERSION),
                move,
                values[DISPERSION],
                log_ratio + (deviance - proposed) / 2,
                rng,
            ):
                deviance = proposed
            else:
                restore(scalars, values)
        set_variances(quotes, scalars)

        scale = scalars.values[wide.spread] / spread
        for c in range(companies):
            typical = scalars.values[DISPERSION]
            old, log_ratio = propose(scalars, VECTORS + c, np.int64(JOINT), rng)
            log_ratio += follow(
                scalars, np.int64(DISPERSION), (scalars.values[VECTORS + c] - old) / companies
            )
            noise = own_variance(quotes, scalars, c)
            log_ratio += (
                _company_deviance(groups, c, quotes.unique[c], scale)
                - _company_deviance(groups, c, noise, scale)
            ) / 2
            if settle(scalars, VECTORS + c, np.int64(JOINT), old, log_ratio, rng):
                quotes.unique[c] = noise
            else:
                scalars.values[DISPERSION] = typical
