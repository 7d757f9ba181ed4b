"""The market's narrow terms and the shared power, with the companies' departures integrated out."""

import numpy as np

from bayesrate.market.sampler.steps.algebra import Array, add_to, clear, dot, kernel, leaf, step
from bayesrate.market.sampler.steps.coefficients import draw_coefficients, integrated, stretch
from bayesrate.market.sampler.steps.errors import set_power
from bayesrate.market.sampler.steps.families import all_families, room_for, summarise_all
from bayesrate.market.sampler.steps.forms import draw_cells
from bayesrate.market.sampler.steps.metropolis import is_learned, propose, settle
from bayesrate.market.sampler.steps.sisters import scale_steepness, stretch_jump
from bayesrate.market.sampler.steps.state import (
    COLLAPSED,
    JOINT,
    POWER,
    Narrow,
    Quotes,
    Scalars,
    Tariffs,
    Wide,
)
from bayesrate.market.sampler.steps.wide import set_wide, wide_steepness


@leaf
def _set_narrow(narrow: Narrow, tariffs: Tariffs) -> None:
    """Work out the market's effects from its coefficients, and the entries of steepness from those."""
    for j in range(len(tariffs.market)):
        tariffs.market[j] = narrow.centre[j] + dot(narrow.basis[j], narrow.coefficients.values)
    if tariffs.first_steepness == len(tariffs.spread):
        return
    rows, entries = tariffs.columns.shape
    to_entry = entries - len(tariffs.spread)
    for column in range(tariffs.first_steepness, len(tariffs.spread)):
        average = 0.0
        is_narrow = False
        for j in range(tariffs.first_steepness):
            if narrow.steepness[j] == column:
                average += narrow.average[j] * tariffs.market[j]
                is_narrow = True
        for i in range(rows if is_narrow else 0):
            tariffs.entries[i, column + to_entry] = -average
    for i in range(rows):
        for entry in range(1, tariffs.first_steepness + to_entry):
            j = tariffs.columns[i, entry]
            if narrow.steepness[j] >= 0:
                tariffs.entries[i, narrow.steepness[j] + to_entry] += (
                    tariffs.entries[i, entry] * tariffs.market[j]
                )


@leaf
def _lifting(
    quotes: Quotes, tariffs: Tariffs, narrow: Narrow, wide: Wide, c: int, factor: int, lift: Array
) -> None:
    """Fill in the matrix from a company's departures and the market's coefficients to the vector of its form."""
    count = tariffs.first_steepness
    coefficients = narrow.coefficients
    profile_count = len(narrow.profiles.of_columns)
    clear(lift)
    for j in range(count):
        lift[j, j] = 1.0
        extra = tariffs.own[c, narrow.steepness[j]] if narrow.steepness[j] >= 0 else 0.0
        add_to(lift[j, count:-1], 1 + extra, narrow.basis[j])
        add_to(lift[0, count:-1], -extra * narrow.average[j], narrow.basis[j])
        for k in range(profile_count):
            lift[j, count + k] = quotes.loadings[c, factor] * narrow.profiles.of_columns[k, j]
        for k in range(len(narrow.levels.of_columns)):
            lift[j, count + profile_count + k] = (
                wide_steepness(wide, tariffs, c) * narrow.levels.of_columns[k, j]
            )
    normal = len(coefficients.spread)
    for j in range(count):  # The form has the normal coefficients at their present values.
        lift[j, -1] = -dot(lift[j, count : count + normal], coefficients.values)
    for j in range(count, len(tariffs.spread)):
        lift[j, -1] = tariffs.own[c, j]
    lift[-1, -1] = 1.0


@kernel
def _top_form(
    quotes: Quotes,
    tariffs: Tariffs,
    narrow: Narrow,
    wide: Wide,
    scalars: Scalars,
    factor: int,
    lifted: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The form of the market's coefficients, and the rest of the deviance. Fills in each company's `lifted` form."""
    companies, width = tariffs.own.shape
    forms = np.empty((companies, width + 1, width + 1))
    deviance = summarise_all(quotes, tariffs, wide, forms)
    lift = np.empty((width + 1, lifted.shape[1]))
    for c in range(companies):
        for j in range(width + 1):
            for k in range(j):
                forms[c, j, k] = forms[c, k, j]
        _lifting(quotes, tariffs, narrow, wide, c, factor, lift)
        np.dot(lift.T, np.dot(forms[c], lift), lifted[c])
    size = lifted.shape[1] - tariffs.first_steepness
    top = np.zeros((size, size))
    room = room_for(tariffs, lifted, tariffs.first_steepness)
    deviance += all_families(tariffs, scalars, lifted, room, top, np.empty(0), rng)
    return top, deviance


@kernel
def _stretch_terms(tariffs: Tariffs, narrow: Narrow, scalars: Scalars, rng: np.random.Generator) -> None:
    """Make a term of the market steeper and every company less steep in it, so that no price moves."""
    coefficients = narrow.coefficients
    intercept = len(narrow.profiles.of_columns) + len(narrow.levels.of_columns)
    for column in narrow.stretched:
        times = stretch_jump(tariffs, scalars, column, rng)
        average = 0.0
        for j in range(tariffs.first_steepness):
            if narrow.steepness[j] == column:
                average += narrow.average[j] * tariffs.market[j]
        old = coefficients.values[intercept]
        new = old - (times - 1) * average / narrow.basis[0, intercept]
        log_ratio = (old**2 - new**2) / 2 + stretch(coefficients, scalars, column, times, False)
        log_ratio += scale_steepness(tariffs, scalars, column, 1 / times)
        which = tariffs.spread[column]
        if settle(scalars, which, JOINT, scalars.values[which], log_ratio, rng):
            stretch(coefficients, scalars, column, times, True)
            coefficients.values[intercept] = new
        else:
            scale_steepness(tariffs, scalars, column, times)


@step
def sweep_narrow(
    quotes: Quotes, tariffs: Tariffs, narrow: Narrow, wide: Wide, scalars: Scalars, rng: np.random.Generator
) -> None:
    """Draw the market's coefficients, and then the departures. `wide` is the first wide term.

    One of the profiles' factors, and the levels of `wide`, move with them in the directions that columns share.
    """
    companies = len(tariffs.own)
    values = narrow.coefficients.values
    factors = quotes.factors
    factor = int(rng.random() * factors.shape[1])
    profile_count = len(narrow.profiles.of_groups)
    level_count = len(narrow.levels.of_groups)
    for k in range(profile_count):
        values[k] = dot(narrow.profiles.of_groups[k], factors[:, factor])
    for k in range(level_count):
        values[profile_count + k] = dot(narrow.levels.of_groups[k], wide.levels.values)
    before = values.copy()

    size = tariffs.first_steepness + len(values) + 1
    lifted = np.empty((companies, size, size))
    top, deviance = _top_form(quotes, tariffs, narrow, wide, scalars, factor, lifted, rng)
    if is_learned(scalars, POWER):
        work = np.empty(top.shape)
        deviance += integrated(narrow.coefficients, scalars, top, work)
        old, log_ratio = propose(scalars, np.int64(POWER), np.int64(COLLAPSED), rng)
        for c in range(companies):
            set_power(quotes, scalars, c)
        proposed_lifted = np.empty(lifted.shape)
        proposed_top, proposed = _top_form(
            quotes, tariffs, narrow, wide, scalars, factor, proposed_lifted, rng
        )
        log_ratio += (deviance - proposed - integrated(narrow.coefficients, scalars, proposed_top, work)) / 2
        if settle(scalars, np.int64(POWER), np.int64(COLLAPSED), old, log_ratio, rng):
            top, lifted = proposed_top, proposed_lifted
        for c in range(companies):
            set_power(quotes, scalars, c)

    drawn = draw_coefficients(narrow.coefficients, scalars, top, rng)
    room = room_for(tariffs, lifted, tariffs.first_steepness)
    all_families(tariffs, scalars, lifted, room, np.zeros(top.shape), drawn, rng)
    for k in range(profile_count):
        add_to(factors[:, factor], values[k] - before[k], narrow.profiles.of_groups[k])
    for k in range(level_count):
        change = values[profile_count + k] - before[profile_count + k]
        add_to(wide.levels.values, change, narrow.levels.of_groups[k])
    if level_count:
        set_wide(wide, tariffs)
    _set_narrow(narrow, tariffs)
    _stretch_terms(tariffs, narrow, scalars, rng)
    _set_narrow(narrow, tariffs)
    for c in range(companies):
        draw_cells(quotes, tariffs, wide, c, rng)
