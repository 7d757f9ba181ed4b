"""The quotes' errors, given the tariffs: their variances and correlations, and each profile's factors."""

import math

import numpy as np

from bayesrate.market.likelihood.student import FREEDOM
from bayesrate.market.sampler.steps.algebra import (
    LARGE_PRODUCT,
    Array,
    at_zero,
    dot,
    draw,
    eliminate,
    index,
    kernel,
    leaf,
    step,
)
from bayesrate.market.sampler.steps.errors import (
    factor_part,
    log_variances,
    set_correlations,
    set_variances,
    tariff_at,
)
from bayesrate.market.sampler.steps.forms import draw_cells
from bayesrate.market.sampler.steps.lone import (
    Errors,
    errors_of,
    held_deviance,
    move_variances,
    propose_trade,
)
from bayesrate.market.sampler.steps.metropolis import is_learned, propose, restore, settle
from bayesrate.market.sampler.steps.state import (
    CORRELATION,
    DISPERSION,
    EVEN,
    HELD,
    JOINT,
    LONE,
    VECTORS,
    Quotes,
    Scalars,
    Tariffs,
    Wide,
)


@kernel
def _integrate_factors(
    quotes: Quotes, found: Errors, scale: float, draws_them: bool, rng: np.random.Generator
) -> float:
    """The deviance with the factors integrated out, if the first wide term's spread were `scale` times as large."""
    profiles, rank = quotes.factors.shape
    forms = np.zeros((profiles, rank + 1, rank + 1))
    deviance = log_variances(quotes) + held_deviance(found, scale)
    product = 1.0
    for c in range(len(quotes.unique)):
        precision = 1 / quotes.unique[c]
        loadings = quotes.loadings[c]
        for i in range(index(quotes.start[c]), index(quotes.start[c + 1])):
            growth = 1 + quotes.weight[i] * precision * found.variance[i] * scale**2
            weight = quotes.weight[i] * precision / growth
            error = found.errors[i] - found.expected[i] * scale
            deviance += weight * error**2
            profile = index(quotes.profile[i])
            forms[profile, 0, 0] += weight * loadings[0] ** 2
            forms[profile, 0, rank] -= weight * loadings[0] * error
            for k in range(1, rank):
                forms[profile, k, rank] -= weight * loadings[k] * error
                for j in range(k + 1):
                    forms[profile, j, k] += weight * loadings[j] * loadings[k]
            product *= growth
            if product > LARGE_PRODUCT:
                deviance += math.log(product)
                product = 1.0

    ones = np.ones(rank)
    factors = at_zero(rank + 1)
    for profile, form in enumerate(forms):
        deviance += eliminate(form, ones) + form[rank, rank]
        if draws_them:
            draw(form, rank, factors, rng)
            for k in range(rank):
                quotes.factors[profile, k] = factors[k]
    return deviance + math.log(product)


@kernel
def _move_with_factors_integrated(
    quotes: Quotes,
    wide: Wide,
    scalars: Scalars,
    found: Errors,
    moved: Array,
    trades: int,
    rng: np.random.Generator,
) -> None:
    """Move some scalars and make some trades. Then draw the factors."""
    spread = scalars.values[wide.spread]
    deviance = _integrate_factors(quotes, found, 1.0, np.bool_(False), rng)
    for turn in range(len(moved) + trades):
        values = scalars.values.copy()
        if turn < len(moved):
            which = moved[turn]
            move = (
                JOINT if which >= VECTORS and not quotes.is_full else HELD
            )  # A loading has a held move too.
            _, log_ratio = propose(scalars, which, move, rng)
        else:
            which, move = DISPERSION, LONE if turn % 2 else EVEN
            log_ratio = propose_trade(quotes, wide, scalars, move, rng)
        set_correlations(quotes, scalars)
        proposed = _integrate_factors(
            quotes, found, scalars.values[wide.spread] / spread, np.bool_(False), rng
        )
        if settle(scalars, which, move, values[which], log_ratio + (deviance - proposed) / 2, rng):
            deviance = proposed
        else:
            restore(scalars, values)
    set_correlations(quotes, scalars)
    _integrate_factors(quotes, found, scalars.values[wide.spread] / spread, np.bool_(True), rng)


@leaf
def _deviance_given_factors(quotes: Quotes, forms: Array) -> float:
    """`forms` are whole matrices in each company's loadings."""
    companies, rank = quotes.loadings.shape
    deviance = log_variances(quotes)
    for c in range(companies):
        square = forms[c, rank, rank]
        for k in range(rank):
            square += quotes.loadings[c, k] * (2 * forms[c, k, rank] + dot(quotes.loadings[c], forms[c, k]))
        deviance += square / quotes.unique[c]
    return deviance


@kernel
def _move_companies(quotes: Quotes, scalars: Scalars, errors: Array, rng: np.random.Generator) -> None:
    """Each company's variance and loadings, given the factors."""
    companies, rank = quotes.loadings.shape
    forms = np.zeros((companies, rank + 1, rank + 1))
    for i in range(len(errors)):
        c = quotes.company[i]
        for k in range(rank):
            weighted = quotes.weight[i] * quotes.factors[quotes.profile[i], k]
            for j in range(rank):
                forms[c, k, j] += weighted * quotes.factors[quotes.profile[i], j]
            forms[c, k, rank] -= weighted * errors[i]
        forms[c, rank, rank] += quotes.weight[i] * errors[i] ** 2

    deviance = _deviance_given_factors(quotes, forms)
    for turn in range(companies * (1 + rank) if is_learned(scalars, CORRELATION) else companies):
        which = VECTORS + turn if turn < companies else VECTORS + companies + turn
        old, log_ratio = propose(scalars, which, HELD, rng)
        if turn < companies:
            set_variances(quotes, scalars)
        else:
            set_correlations(quotes, scalars)
        proposed = _deviance_given_factors(quotes, forms)
        if settle(scalars, which, HELD, old, log_ratio + (deviance - proposed) / 2, rng):
            deviance = proposed
    set_correlations(quotes, scalars)


@step
def sweep_errors(
    quotes: Quotes,
    tariffs: Tariffs,
    wide: Wide,
    scalars: Scalars,
    moved: Array,
    trades: int,
    rng: np.random.Generator,
) -> None:
    """Move the scalars in `moved` with the factors integrated out, draw the factors, and move each company's own.

    In the first wide term, a departure with a lone quote is at first integrated out too. Only its sum with the
    error is known, so the dispersion makes so many `trades` with the term's spread.
    """
    rows = len(quotes.y)
    found = errors_of(quotes, tariffs, wide)
    spread = scalars.values[wide.spread]
    if trades and not is_learned(scalars, CORRELATION):
        move_variances(quotes, wide, scalars, found, rng)
    else:
        _move_with_factors_integrated(quotes, wide, scalars, found, moved, trades, rng)
    scale = scalars.values[wide.spread] / spread

    errors = found.errors
    if len(wide.effects):
        for cell in range(len(wide.own)):
            wide.prior_mean[cell] *= scale
            wide.prior_variance[cell] *= scale**2
        for c in range(len(tariffs.own)):
            draw_cells(quotes, tariffs, wide, c, rng)
        for i in range(rows):
            errors[i] = quotes.y[i] - tariff_at(tariffs, i, tariffs.own[quotes.company[i]])
    if not quotes.is_full or not is_learned(scalars, CORRELATION):  # Otherwise `moved` has the variances.
        _move_companies(quotes, scalars, errors, rng)
    if quotes.is_student:
        for i in range(rows):
            square = (errors[i] - factor_part(quotes, i)) ** 2 / quotes.unique[quotes.company[i]]
            quotes.weight[i] = rng.standard_gamma((FREEDOM + 1) / 2) * 2 / (FREEDOM + square)
