"""What follows from the scalars of the errors: each company's variance, loadings and power."""

import math

import numpy as np

from bayesrate.market.likelihood.parameters import LEAST_POWER, MOST_POWER
from bayesrate.market.sampler.steps.algebra import Array, dot, index, inlined, kernel, leaf, step
from bayesrate.market.sampler.steps.metropolis import assign, is_learned
from bayesrate.market.sampler.steps.state import (
    CORRELATION,
    DISPERSION,
    POWER,
    VECTORS,
    Quotes,
    Scalars,
    Tariffs,
)

_LEAST_UNIQUE = 1e-9
"""About what rounding to cents leaves. Quotes that follow their tariffs exactly would otherwise have no end of
information, and would drive the correlation to 1."""


@inlined
def mean_of(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@leaf
def correlation_count(quotes: Quotes) -> int:
    companies, rank = quotes.loadings.shape
    return companies * (companies - 1) // 2 if quotes.is_full else companies * rank


@leaf
def _low_rank(common: float, departures: Array, loadings: Array) -> None:
    """As `Factors.low_rank`."""
    companies, rank = loadings.shape
    centre = math.atanh(math.sqrt(common)) - mean_of(departures[:companies])
    for c in range(companies):
        left = 1.0
        for k in range(rank):
            partial = math.tanh(departures[k * companies + c] + (centre if k == 0 else 0.0))
            loadings[c, k] = partial * math.sqrt(left)
            left *= 1 - partial**2


@kernel
def _full(common: float, departures: Array, loadings: Array) -> None:
    """As `Factors.full`."""
    companies = len(loadings)
    centre = math.log((1 + (companies - 1) * common) / (1 - common)) / companies - mean_of(departures)
    matrix = np.zeros((companies, companies))
    pair = 0
    for i in range(companies):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = centre + departures[pair]
            pair += 1
    values, vectors = np.linalg.eigh(matrix)
    roots = np.empty((companies, companies))
    for i in range(companies):
        for j in range(companies):
            roots[i, j] = vectors[i, j] * math.exp(values[j] / 2)
        length = math.sqrt(dot(roots[i], roots[i]))
        for j in range(companies):
            roots[i, j] /= length
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = dot(roots[i], roots[j])
    values, vectors = np.linalg.eigh(matrix)
    for k in range(1, companies):
        size = math.copysign(math.sqrt(values[k] - values[0]), vectors[0, k])
        for i in range(companies):
            loadings[i, k - 1] = vectors[i, k] * size


@leaf
def set_variances(quotes: Quotes, scalars: Scalars) -> None:
    companies, rank = quotes.loadings.shape
    departures = scalars.values[VECTORS : VECTORS + companies]
    typical = scalars.values[DISPERSION] * math.exp(-mean_of(departures))
    for c in range(companies):
        variance = typical * math.exp(departures[c])
        quotes.unique[c] = max(
            variance * (1 - dot(quotes.correlated[c], quotes.correlated[c])), _LEAST_UNIQUE
        )
        for k in range(rank):
            quotes.loadings[c, k] = quotes.correlated[c, k] * math.sqrt(variance)


@leaf
def own_variance(quotes: Quotes, scalars: Scalars, c: int) -> float:
    """What `set_variances` would make of one company's `unique`, if errors have no correlation."""
    departures = scalars.values[VECTORS : VECTORS + len(quotes.unique)]
    return max(scalars.values[DISPERSION] * math.exp(departures[c] - mean_of(departures)), _LEAST_UNIQUE)


@kernel
def set_correlations(quotes: Quotes, scalars: Scalars) -> None:
    first = VECTORS + 2 * len(quotes.unique)
    departures = scalars.values[first : first + correlation_count(quotes)]
    if quotes.is_full:
        _full(scalars.values[CORRELATION], departures, quotes.correlated)
    else:
        _low_rank(scalars.values[CORRELATION], departures, quotes.correlated)
    set_variances(quotes, scalars)


@inlined
def transform(log_y: float, power: float) -> float:
    return log_y if power == 0 else math.expm1(power * log_y) / power


@leaf
def power_logit(power: float) -> float:
    return math.log((power - LEAST_POWER) / (MOST_POWER - power))


@leaf
def power_of_logit(logit: float) -> float:
    return LEAST_POWER + (MOST_POWER - LEAST_POWER) / (1 + math.exp(-logit))


@leaf
def set_power(quotes: Quotes, scalars: Scalars, c: int) -> None:
    """Of one company, with its transformed quotes."""
    companies = len(quotes.power)
    first = VECTORS + companies
    power = scalars.values[POWER]
    if is_learned(scalars, first):
        departures = scalars.values[first : first + companies]
        power = power_of_logit(power_logit(power) + departures[c] - mean_of(departures))
    quotes.power[c] = power
    for i in range(quotes.start[c], quotes.start[c + 1]):
        quotes.y[i] = transform(quotes.meant[i], power)


@inlined
def tariff_at(tariffs: Tariffs, row: int, own: Array) -> float:
    """The predictor of a row, if its company's columns held `own`."""
    total = tariffs.rest[row]
    for entry in range(index(tariffs.columns.shape[1])):
        column = tariffs.columns[row, entry]
        total += tariffs.entries[row, entry] * (tariffs.market[column] + own[column])
    return total


@inlined
def factor_part(quotes: Quotes, row: int) -> float:
    company, profile = index(quotes.company[row]), index(quotes.profile[row])
    total = quotes.loadings[company, 0] * quotes.factors[profile, 0]
    for k in range(index(1), index(quotes.factors.shape[1])):
        total += quotes.loadings[company, k] * quotes.factors[profile, k]
    return total


@leaf
def log_variances(quotes: Quotes) -> float:
    """The part of the deviance that no form holds."""
    total = 0.0
    for c in range(len(quotes.unique)):
        total += (quotes.start[c + 1] - quotes.start[c]) * math.log(quotes.unique[c])
    return total


@step
def set_errors(quotes: Quotes, scalars: Scalars) -> None:
    """Work out all that follows from the scalars."""
    set_correlations(quotes, scalars)
    for c in range(len(quotes.power)):
        set_power(quotes, scalars, c)


@leaf
def follow(scalars: Scalars, typical: int, shift: float) -> float:
    """Move a typical value on the scale of its departures. Returns the log of the priors' ratio and the Jacobian.

    Departures count against their mean. So when one company's moves, this keeps the others where they were.
    """
    old = scalars.values[typical]
    if typical == DISPERSION:
        return assign(scalars, typical, old * math.exp(shift)) + shift
    if typical == POWER:
        logit = power_logit(old)
        jacobian = (1 + math.cosh(logit)) / (1 + math.cosh(logit + shift))
        return assign(scalars, typical, power_of_logit(logit + shift)) + math.log(jacobian)
    loading = math.tanh(math.atanh(math.sqrt(old)) + shift)
    jacobian = loading * (1 - loading**2) / (math.sqrt(old) * (1 - old))
    return assign(scalars, typical, math.copysign(loading**2, loading)) + math.log(jacobian)
