"""A wide term, given the others. Its levels are independent, and each is a small tree: market, families, cells."""

import math
from typing import NamedTuple

import numpy as np

from bayesrate.market.sampler.steps.algebra import LARGE_PRODUCT, Array, dot, inlined, kernel, leaf, step
from bayesrate.market.sampler.steps.coefficients import draw_coefficients, stretch
from bayesrate.market.sampler.steps.errors import factor_part, log_variances, set_variances, tariff_at
from bayesrate.market.sampler.steps.metropolis import is_learned, propose, settle, trade
from bayesrate.market.sampler.steps.sisters import (
    column_deviance,
    given_sisters,
    scale_steepness,
    stretch_jump,
)
from bayesrate.market.sampler.steps.slips import reconsider
from bayesrate.market.sampler.steps.state import (
    COLLAPSED,
    CORRELATION,
    DISPERSION,
    GAP,
    JOINT,
    Quotes,
    Scalars,
    Tariffs,
    Wide,
)

_LEVELS_A_CHECK = 8
"""A sweep checks one quote for a slip for so many levels."""


class _Work(NamedTuple):
    """What one sweep knows of the term."""

    others: Array
    """Each row's predictor without the term."""
    weight: Array
    target: Array
    """The precision and the mean of each cell's quotes, less `others` and the factors."""
    expected: Array
    """Each level's market effect without its own part."""
    steepness: Array
    """Of each company."""
    family: Array
    tally: Array
    """Room for families by 3. It is left at 0."""


@inlined
def wide_steepness(wide: Wide, tariffs: Tariffs, c: int) -> float:
    return 1 + tariffs.own[c, wide.steepness] if wide.steepness >= 0 else 1.0


@leaf
def set_wide(wide: Wide, tariffs: Tariffs) -> None:
    """Work out the market's effects from their coefficients, and what the term adds to each row."""
    for level in range(len(wide.effects)):
        wide.effects[level] = wide.centre[level] + dot(wide.basis[level], wide.patterns.values)
        wide.effects[level] += wide.level_sd[level] * wide.levels.values[level]
    entry = wide.steepness + tariffs.columns.shape[1] - len(tariffs.spread)
    for i, cell in enumerate(wide.cell):
        effect = wide.effects[wide.level[cell]]
        tariffs.rest[i] += effect + wide.own[cell] - wide.added[i]
        wide.added[i] = effect + wide.own[cell]
        if wide.steepness >= 0:
            tariffs.entries[i, entry] = effect


@leaf
def _summarise_cells(quotes: Quotes, wide: Wide, work: _Work) -> float:
    """Fill in `weight` and `target`. Returns the deviance within the cells."""
    for cell in range(len(work.weight)):
        work.weight[cell] = work.target[cell] = 0.0
    deviance = log_variances(quotes)
    for i, cell in enumerate(wide.cell):
        weight = quotes.weight[i] / quotes.unique[quotes.company[i]]
        distance = quotes.y[i] - work.others[i] - factor_part(quotes, i) - work.target[cell]
        share = weight / (work.weight[cell] + weight)
        deviance += share * work.weight[cell] * distance**2
        work.target[cell] += share * distance
        work.weight[cell] += weight
    return deviance


@leaf
def _level_form(wide: Wide, work: _Work, spread: float, gap: float, level: int) -> tuple[float, float, float]:
    """With departures integrated out, the deviance of a market effect b is ``a b**2 - 2 h b + c``."""
    a = h = c = 0.0
    product = 1.0
    tally = work.tally
    cells = wide.by_level[wide.level_start[level] : wide.level_start[level + 1]]
    for cell in cells:
        company = wide.company[cell]
        variance = (wide.sd[company, level] * spread) ** 2
        growth = 1 + work.weight[cell] * variance * gap**2
        weight = work.weight[cell] / growth
        steepness, target = work.steepness[company], work.target[cell]
        a += weight * steepness**2
        h += weight * steepness * target
        c += weight * target**2
        family = work.family[company]
        tally[family, 0] += weight
        tally[family, 1] += weight * steepness
        tally[family, 2] += weight * target
        product *= growth
        if product > LARGE_PRODUCT:
            c += math.log(product)
            product = 1.0
    for cell in cells:
        family = work.family[wide.company[cell]]
        if tally[family, 0] > 0:
            variance = (wide.sd[wide.company[cell], level] * spread) ** 2 * (1 - gap**2)
            growth = 1 + tally[family, 0] * variance
            a -= tally[family, 1] ** 2 * variance / growth
            h -= tally[family, 1] * tally[family, 2] * variance / growth
            c -= tally[family, 2] ** 2 * variance / growth
            tally[family, 0] = tally[family, 1] = tally[family, 2] = 0.0
            product *= growth
            if product > LARGE_PRODUCT:
                c += math.log(product)
                product = 1.0
    return a, h, c + math.log(product)


@inlined
def _gap(wide: Wide, scalars: Scalars) -> float:
    return scalars.values[GAP] if wide.is_shared else 1.0


@inlined
def _level_variance(wide: Wide, scalars: Scalars, level: int) -> float:
    return (wide.level_sd[level] * scalars.values[wide.levels.spread[level]]) ** 2


@leaf
def _level_deviance(wide: Wide, work: _Work, scalars: Scalars, level: int) -> float:
    """With the level's own part of the market's effect integrated out too."""
    a, h, c = _level_form(wide, work, scalars.values[wide.spread], _gap(wide, scalars), level)
    expected = work.expected[level]
    variance = _level_variance(wide, scalars, level)
    growth = 1 + a * variance
    return (
        c + expected * (a * expected - 2 * h) - (h - a * expected) ** 2 * variance / growth + math.log(growth)
    )


@leaf
def _deviance(wide: Wide, work: _Work, scalars: Scalars) -> float:
    """Of the cells' means."""
    deviance = 0.0
    for level in range(len(work.expected)):
        deviance += _level_deviance(wide, work, scalars, level)
    return deviance


@kernel
def _move_scalars(
    quotes: Quotes,
    tariffs: Tariffs,
    wide: Wide,
    work: _Work,
    scalars: Scalars,
    moved: Array,
    rng: np.random.Generator,
) -> None:
    """Spreads, the gap between sisters, or the dispersion, which trades with the departures' spread."""
    within = _summarise_cells(quotes, wide, work)
    between = _deviance(wide, work, scalars)
    tally = np.empty((tariffs.families, 2))
    for which in moved:
        spread = scalars.values[wide.spread]
        of_columns = range(len(tariffs.spread) if which == GAP else 0)
        change = 0.0
        for column in of_columns:
            change -= column_deviance(tariffs, scalars, column, tally)
        move = JOINT if which == DISPERSION else COLLAPSED
        old, log_ratio = propose(scalars, which, move, rng)
        for column in of_columns:
            change += column_deviance(tariffs, scalars, column, tally)
        if which == DISPERSION:  # It is the last to move, since it alone changes the cells.
            if is_learned(scalars, wide.spread):
                log_ratio += trade(
                    scalars, wide.spread, (old - scalars.values[which]) * (1 - scalars.values[CORRELATION])
                )
            set_variances(quotes, scalars)
            change += _summarise_cells(quotes, wide, work) - within
        proposed = _deviance(wide, work, scalars)
        if settle(scalars, which, move, old, log_ratio - (change + proposed - between) / 2, rng):
            between = proposed
        elif which == DISPERSION:
            scalars.values[wide.spread] = spread
            set_variances(quotes, scalars)
            _summarise_cells(quotes, wide, work)


@leaf
def _check_for_slips(
    quotes: Quotes, wide: Wide, work: _Work, scalars: Scalars, rng: np.random.Generator
) -> None:
    """Judge some quotes, each by the others of its level. The deviance is a parabola in a quote."""
    for _ in range(len(work.expected) // _LEVELS_A_CHECK):
        row = int(rng.random() * len(wide.cell))
        cell = wide.cell[row]
        level = wide.level[cell]
        weight = quotes.weight[row] / quotes.unique[quotes.company[row]]
        share = weight / work.weight[cell]
        target = work.target[cell]
        middle = _level_deviance(wide, work, scalars, level)
        work.target[cell] = target + share
        above = _level_deviance(wide, work, scalars, level)
        work.target[cell] = target - share
        below = _level_deviance(wide, work, scalars, level)
        y = quotes.y[row]
        precision = (above + below) / 2 - middle + weight * (1 - share)
        slope = (above - below) / 4 + weight * (y - work.others[row] - factor_part(quotes, row) - target)
        if precision > 0:
            reconsider(quotes, row, y - slope / precision, 1 / math.sqrt(precision), rng)
        work.target[cell] = target + share * (quotes.y[row] - y)


@kernel
def _draw_market(wide: Wide, work: _Work, scalars: Scalars, rng: np.random.Generator) -> None:
    """The patterns, with each level's own part integrated out, and then those parts."""
    levels, patterns = wide.basis.shape
    a = np.empty(levels)
    h = np.empty(levels)
    for level in range(levels):
        a[level], h[level], _ = _level_form(
            wide, work, scalars.values[wide.spread], _gap(wide, scalars), level
        )
    if patterns:
        rows = np.zeros((levels, patterns + 1))
        for level in range(levels):
            if a[level] > 0:
                root = math.sqrt(a[level] / (1 + a[level] * _level_variance(wide, scalars, level)))
                for j in range(patterns):
                    rows[level, j] = root * wide.basis[level, j]
                rows[level, patterns] = root * (wide.centre[level] - h[level] / a[level])
        draw_coefficients(wide.patterns, scalars, np.dot(rows.T, rows), rng)
    for level in range(levels):
        expected = wide.centre[level] + dot(wide.basis[level], wide.patterns.values)
        sd = wide.level_sd[level]
        variance = scalars.values[wide.levels.spread[level]] ** 2
        variance /= 1 + a[level] * sd**2 * variance
        mean = variance * sd * (h[level] - a[level] * expected)
        wide.levels.values[level] = mean + math.sqrt(variance) * rng.standard_normal()
        wide.effects[level] = expected + sd * wide.levels.values[level]


@kernel
def _draw_departures(wide: Wide, work: _Work, scalars: Scalars, rng: np.random.Generator) -> None:
    """Each family's, and then each cell's. The cells' priors are left as they are given the families'."""
    tally = work.tally
    sizes = np.zeros(len(tally))
    for family in work.family:
        sizes[family] += 1
    for level in range(len(wide.effects)):
        cells = wide.by_level[wide.level_start[level] : wide.level_start[level + 1]]
        for cell in cells:
            company = wide.company[cell]
            family = work.family[company]
            gap = _gap(wide, scalars) if sizes[family] > 1 else 1.0
            wide.prior_variance[cell] = (wide.sd[company, level] * scalars.values[wide.spread] * gap) ** 2
            work.target[cell] -= work.steepness[company] * wide.effects[level]
            weight = work.weight[cell] / (1 + work.weight[cell] * wide.prior_variance[cell])
            tally[family, 0] += weight
            tally[family, 1] += weight * work.target[cell]
        for cell in cells:
            family = work.family[wide.company[cell]]
            if tally[family, 0] > 0 and sizes[family] > 1:
                variance = wide.prior_variance[cell] * (1 / _gap(wide, scalars) ** 2 - 1)
                variance /= 1 + variance * tally[family, 0]
                tally[family, 2] = variance * tally[family, 1] + math.sqrt(variance) * rng.standard_normal()
            tally[family, 0] = tally[family, 1] = 0.0
            mean = wide.prior_mean[cell] = tally[family, 2]
            variance = wide.prior_variance[cell] / (1 + work.weight[cell] * wide.prior_variance[cell])
            mean += variance * work.weight[cell] * (work.target[cell] - mean)
            wide.own[cell] = mean + math.sqrt(variance) * rng.standard_normal()
        for cell in cells:
            tally[work.family[wide.company[cell]], 2] = 0.0


@kernel
def _stretch_term(tariffs: Tariffs, wide: Wide, scalars: Scalars, rng: np.random.Generator) -> None:
    """Make the market's term steeper and every company less steep in it, so that no price moves."""
    column = wide.steepness
    times = stretch_jump(tariffs, scalars, column, rng)
    log_ratio = scale_steepness(tariffs, scalars, column, 1 / times)
    for coefficients in (wide.patterns, wide.levels):
        log_ratio += stretch(coefficients, scalars, column, times, False)
    which = tariffs.spread[column]
    if settle(scalars, which, JOINT, scalars.values[which], log_ratio, rng):
        for coefficients in (wide.patterns, wide.levels):
            stretch(coefficients, scalars, column, times, True)
    else:
        scale_steepness(tariffs, scalars, column, times)


@kernel
def _work_for(quotes: Quotes, tariffs: Tariffs, wide: Wide) -> _Work:
    work = _Work(
        np.empty(len(wide.cell)),
        np.empty(len(wide.own)),
        np.empty(len(wide.own)),
        np.empty(len(wide.effects)),
        np.empty(len(tariffs.own)),
        tariffs.family,
        np.zeros((tariffs.families, 3)),
    )
    for c in range(len(tariffs.own)):
        work.steepness[c] = wide_steepness(wide, tariffs, c)
    for level in range(len(wide.effects)):
        work.expected[level] = wide.effects[level] - wide.level_sd[level] * wide.levels.values[level]
    for i, cell in enumerate(wide.cell):
        c = quotes.company[i]
        term = work.steepness[c] * wide.effects[wide.level[cell]] + wide.own[cell]
        work.others[i] = tariff_at(tariffs, i, tariffs.own[c]) - term
    return work


@kernel
def redraw_departures(
    quotes: Quotes, tariffs: Tariffs, wide: Wide, scalars: Scalars, rng: np.random.Generator
) -> None:
    """Every company's, after a move that integrated out those of whole families."""
    work = _work_for(quotes, tariffs, wide)
    _summarise_cells(quotes, wide, work)
    _draw_departures(wide, work, scalars, rng)
    set_wide(wide, tariffs)


@step
def sweep_wide(
    quotes: Quotes, tariffs: Tariffs, wide: Wide, scalars: Scalars, moved: Array, rng: np.random.Generator
) -> None:
    """Move the scalars in `moved` with the term's effects integrated out, and then draw those."""
    work = _work_for(quotes, tariffs, wide)
    _move_scalars(quotes, tariffs, wide, work, scalars, moved, rng)
    _check_for_slips(quotes, wide, work, scalars, rng)
    _draw_market(wide, work, scalars, rng)
    _draw_departures(wide, work, scalars, rng)
    if wide.is_stretched:
        _stretch_term(tariffs, wide, scalars, rng)
    set_wide(wide, tariffs)


@step
def fill_departures(
    tariffs: Tariffs, wide: Wide, scalars: Scalars, departures: Array, rng: np.random.Generator
) -> None:
    """Companies by levels. Those with no quote are in no likelihood, so they are drawn only to be kept."""
    companies, levels = departures.shape
    tally = np.zeros((tariffs.families, 2))
    for level in range(levels):
        for is_quoted in (True, False):
            for c in range(companies):
                cell = wide.cell_at[c, level]
                if (cell >= 0) != is_quoted:
                    continue
                family = tariffs.family[c]
                if is_quoted:
                    departures[c, level] = wide.own[cell]
                else:
                    mean, variance = given_sisters(tally[family, 0], tally[family, 1], _gap(wide, scalars))
                    sd = wide.sd[c, level] * scalars.values[wide.spread] * math.sqrt(variance)
                    departures[c, level] = mean + sd * rng.standard_normal()
                tally[family, 0] += 1
                tally[family, 1] += departures[c, level]
        for family in tariffs.family:
            tally[family, 0] = tally[family, 1] = 0.0
