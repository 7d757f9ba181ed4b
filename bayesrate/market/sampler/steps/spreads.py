"""How far companies depart from the market in the narrow terms, and how much is left to their errors."""

import math

import numpy as np

from bayesrate.market.sampler.steps.algebra import Array, at_zero, clear, kernel, leaf, step
from bayesrate.market.sampler.steps.errors import set_correlations
from bayesrate.market.sampler.steps.families import (
    Room,
    all_families,
    is_eldest,
    one_family,
    room_for,
    summarise_all,
)
from bayesrate.market.sampler.steps.metropolis import (
    accepts,
    assign,
    is_learned,
    pick,
    propose,
    settle,
    trade,
    unit_jump,
)
from bayesrate.market.sampler.steps.sisters import column_deviance, families_to_join, scale_individuality
from bayesrate.market.sampler.steps.state import (
    COLLAPSED,
    DISPERSION,
    GAP,
    HELD,
    ONE,
    TRADE,
    Quotes,
    Scalars,
    Tariffs,
    Wide,
)
from bayesrate.market.structure import INDIVIDUALITY_SD

_INDIVIDUALITY_STEP = 0.5
"""In its logarithm."""


@leaf
def _evidence(
    tariffs: Tariffs,
    scalars: Scalars,
    forms: Array,
    room: Room,
    top: Array,
    only: int,
    rng: np.random.Generator,
) -> float:
    """The forms' deviance with every normal column integrated out. `only` is a family's eldest, or -1 for all."""
    clear(top)
    nothing = room.vector[:0]
    if only < 0:
        return all_families(tariffs, scalars, forms, room, top, nothing, rng) + top[-1, -1]
    return one_family(tariffs, scalars, forms, room, only, top, nothing, rng) + top[-1, -1]


@leaf
def _eldest(tariffs: Tariffs, family: int) -> int:
    c = 0
    while tariffs.family[c] != family:
        c += 1
    return c


@kernel
def _choose_family(
    tariffs: Tariffs, scalars: Scalars, forms: Array, room: Room, top: Array, rng: np.random.Generator
) -> None:
    """A Gibbs step for one company, with the columns of whole families integrated out.

    It is for odd companies above all. One can hardly join a sister whose own odd columns are held.
    """
    for c in range(len(forms) if scalars.adaptation[0] > 0 else 0):
        tariffs.oddness[c] += tariffs.individuality[c] ** 2
    c = pick(tariffs.oddness, rng)
    individuality, weight = families_to_join(tariffs, c, rng)
    chosen, best = 0, -math.inf
    for family in range(tariffs.families):
        if weight[family]:
            tariffs.family[c], tariffs.individuality[c] = family, individuality[family]
            score = math.log(weight[family] / -math.log(rng.random()))
            score -= _evidence(tariffs, scalars, forms, room, top, _eldest(tariffs, family), rng) / 2
            if weight[family] == 1:  # It has other members.
                tariffs.family[c] = -1
                score += _evidence(tariffs, scalars, forms, room, top, _eldest(tariffs, family), rng) / 2
            if score > best:
                chosen, best = family, score
    tariffs.family[c], tariffs.individuality[c] = chosen, individuality[chosen]


@kernel
def _move_individuality(
    tariffs: Tariffs, scalars: Scalars, forms: Array, room: Room, top: Array, rng: np.random.Generator
) -> None:
    """Each family's. Then all of them against the spreads, which leaves every column's prior as it is."""
    for c in range(len(forms)):
        if is_eldest(tariffs.family, c):
            jump = _INDIVIDUALITY_STEP * unit_jump(rng)
            log_ratio = _evidence(tariffs, scalars, forms, room, top, c, rng) / 2
            log_ratio += scale_individuality(tariffs, c, jump)
            if not accepts(log_ratio - _evidence(tariffs, scalars, forms, room, top, c, rng) / 2, rng):
                scale_individuality(tariffs, c, -jump)

    values = scalars.values.copy()
    jump = 2 * INDIVIDUALITY_SD / math.sqrt(len(forms)) * unit_jump(rng)
    log_ratio = 0.0
    for j in range(len(tariffs.spread)):
        which = tariffs.spread[j]
        if tariffs.is_shared[j] and which != tariffs.spread[j - 1]:
            log_ratio += assign(scalars, which, values[which] * math.exp(-jump)) - jump
    for c in range(len(forms)):
        if is_eldest(tariffs.family, c):
            log_ratio += scale_individuality(tariffs, c, jump)
    if not accepts(log_ratio, rng):
        for which in tariffs.learned:
            scalars.values[which] = values[which]
        for c in range(len(forms)):
            if is_eldest(tariffs.family, c):
                scale_individuality(tariffs, c, -jump)


@kernel
def _move_spreads_held(tariffs: Tariffs, scalars: Scalars, rng: np.random.Generator) -> None:
    tally = np.empty((tariffs.families, 2))
    for which in tariffs.learned:
        log_ratio = 0.0
        for j in range(len(tariffs.spread)):
            if tariffs.spread[j] == which:
                log_ratio += column_deviance(tariffs, scalars, j, tally) / 2
        old, log_prior_ratio = propose(scalars, which, HELD, rng)
        for j in range(len(tariffs.spread)):
            if tariffs.spread[j] == which:
                log_ratio -= column_deviance(tariffs, scalars, j, tally) / 2
        settle(scalars, which, HELD, old, log_ratio + log_prior_ratio, rng)


@step
def sweep_spreads(
    quotes: Quotes,
    tariffs: Tariffs,
    wide: Wide,
    scalars: Scalars,
    of_errors: Array,
    traded: Array,
    of_columns: Array,
    rng: np.random.Generator,
) -> None:
    """Move these scalars of the errors and of the columns, with the columns integrated out. Then draw those.

    The dispersion also trades with each spread in `traded`: few quotes can hardly tell a departure from an error.
    """
    companies, width = tariffs.own.shape
    everyone = np.int64(-1)
    forms = np.empty((companies, width + 1, width + 1))
    proposed_forms = np.empty(forms.shape)
    count = len(tariffs.spread)
    room = room_for(tariffs, forms, count)
    top = np.empty((width + 1 - count, width + 1 - count))
    rest = summarise_all(quotes, tariffs, wide, forms)
    deviance = _evidence(tariffs, scalars, forms, room, top, everyone, rng)
    for turn in range(len(of_errors) + len(traded)):
        is_trade = turn >= len(of_errors)
        which = DISPERSION if is_trade else of_errors[turn]
        partner = traded[turn - len(of_errors)] if is_trade else ONE
        move = TRADE if is_trade else COLLAPSED
        spread = scalars.values[partner]
        old, log_ratio = propose(scalars, which, move, rng)
        if is_trade:
            log_ratio += trade(scalars, partner, old - scalars.values[which])
        set_correlations(quotes, scalars)
        proposed_rest = summarise_all(quotes, tariffs, wide, proposed_forms)
        proposed = _evidence(tariffs, scalars, proposed_forms, room, top, everyone, rng)
        log_ratio += (rest + deviance - proposed_rest - proposed) / 2
        if settle(scalars, which, move, old, log_ratio, rng):
            rest, deviance = proposed_rest, proposed
            forms, proposed_forms = proposed_forms, forms
        else:
            scalars.values[partner] = spread
    set_correlations(quotes, scalars)
    for which in of_columns:
        old, log_ratio = propose(scalars, which, COLLAPSED, rng)
        proposed = _evidence(tariffs, scalars, forms, room, top, everyone, rng)
        if settle(scalars, which, COLLAPSED, old, log_ratio + (deviance - proposed) / 2, rng):
            deviance = proposed
    if is_learned(scalars, GAP):
        _move_individuality(tariffs, scalars, forms, room, top, rng)
        if not len(wide.effects):
            _choose_family(tariffs, scalars, forms, room, top, rng)

    all_families(tariffs, scalars, forms, room, top, at_zero(len(top)), rng)
    _move_spreads_held(tariffs, scalars, rng)
