"""One company at a time, given the market and the other companies: its family, its errors and its slips.

Its own effects are integrated out of every move here. They could otherwise fit a few quotes exactly, and then
nothing else could move.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrate.market.likelihood.slips import LEAST_SLIP
from bayesrate.market.sampler.steps.algebra import (
    Array,
    add_to,
    at_zero,
    dot,
    draw,
    eliminate,
    kernel,
    leaf,
    step,
)
from bayesrate.market.sampler.steps.errors import (
    factor_part,
    follow,
    set_correlations,
    set_power,
    set_variances,
    tariff_at,
    transform,
)
from bayesrate.market.sampler.steps.forms import draw_cells, summarise
from bayesrate.market.sampler.steps.metropolis import (
    accepts,
    assign,
    is_learned,
    pick,
    propose,
    settle,
    unit_jump,
)
from bayesrate.market.sampler.steps.sisters import (
    cell_prior,
    cell_prior_by_quotes,
    column_prior,
    families_to_join,
    scale_individuality,
)
from bayesrate.market.sampler.steps.slips import (
    chances,
    decide,
    exchange,
    log_density,
    reconsider,
    turn_about,
)
from bayesrate.market.sampler.steps.state import (
    COLLAPSED,
    DISPERSION,
    GAP,
    POWER,
    VECTORS,
    Quotes,
    Scalars,
    Tariffs,
    Wide,
)
from bayesrate.market.sampler.steps.walks import move_walk_spreads, move_walks
from bayesrate.market.sampler.steps.wide import redraw_departures

_MOST_CHECKED = 6
"""Of a company's quotes, that one sweep checks for slips."""
_LONGEST_LEAP = 4.0
"""In the log of a company's dispersion, between taking a quote for a slip and taking it for noise."""


class _Work(NamedTuple):
    """What `_evidence` leaves of the company in hand."""

    mean: Array
    sd: Array
    """The prior of its columns."""
    form: Array
    """Eliminated, in the columns less their `mean`."""
    vector: Array
    """Room for one of the form's."""


@leaf
def _evidence(quotes: Quotes, tariffs: Tariffs, wide: Wide, scalars: Scalars, c: int, work: _Work) -> float:
    """The deviance of a company's quotes."""
    for j in range(len(work.sd), len(work.mean)):
        work.mean[j] = tariffs.own[c, j]
    column_prior(tariffs, scalars, c, work.mean, work.sd)
    deviance = summarise(quotes, tariffs, wide, c, work.mean, work.form, work.vector)
    return deviance + eliminate(work.form, work.sd) + work.form[-1, -1]


@kernel
def _set_own_errors(quotes: Quotes, scalars: Scalars, c: int, typical: int) -> None:
    """After a change in one company's departure from the scalar `typical`."""
    if typical == DISPERSION:
        set_variances(quotes, scalars)
    elif typical == POWER:
        set_power(quotes, scalars, c)
    else:
        set_correlations(quotes, scalars)


@leaf
def _without_itself(quotes: Quotes, tariffs: Tariffs, row: int, work: _Work) -> tuple[float, float]:
    """The mean and sd of a transformed quote, given its company's others and its wide departures."""
    solved, form = work.vector, work.form
    normal = len(work.sd)
    for j in range(len(solved)):
        solved[j] = 0.0
    for entry in range(tariffs.columns.shape[1]):
        solved[tariffs.columns[row, entry]] += tariffs.entries[row, entry]
    for j in range(normal):
        solved[j] *= form[j, j]
        if solved[j] != 0:
            add_to(solved[j + 1 :], -solved[j], form[j, j + 1 :])
    noise = quotes.unique[quotes.company[row]] / quotes.weight[row]
    unexplained = max(1 - dot(solved[:normal], solved[:normal]) / noise, 1e-15)
    fitted = tariff_at(tariffs, row, work.mean) + factor_part(quotes, row) + solved[-1]
    return quotes.y[row] - (quotes.y[row] - fitted) / unexplained, math.sqrt(noise / unexplained)


@leaf
def _leap(
    quotes: Quotes,
    tariffs: Tariffs,
    wide: Wide,
    scalars: Scalars,
    row: int,
    deviance: float,
    work: _Work,
    rng: np.random.Generator,
) -> None:
    """A far quote is a slip, or its company is noisy or unlike the others. So move those with the slip summed out.

    `deviance` and `work` are the present ones, from `_evidence`.
    """
    c = quotes.company[row]
    written, meant, power = quotes.written[row], quotes.meant[row], quotes.power[c]
    mean, sd = _without_itself(quotes, tariffs, row, work)
    score = rng.standard_normal() if meant == written else (quotes.y[row] - mean) / sd
    as_written, mistyped = chances(written, power, mean, sd, score)
    log_ratio = deviance / 2 + log_density(meant, power, mean, sd) - math.log(as_written + mistyped)

    departure, typical, individuality = (
        scalars.values[VECTORS + c],
        scalars.values[DISPERSION],
        tariffs.individuality[c],
    )
    members = 0
    for family in tariffs.family:
        members += family == tariffs.family[c]
    if members == 1 and is_learned(scalars, GAP) and rng.random() < 0.5:
        leap = _LONGEST_LEAP / 2 * rng.random() * unit_jump(rng)
        log_ratio += scale_individuality(tariffs, c, leap)
    else:
        leap = _LONGEST_LEAP * rng.random() * unit_jump(rng)
        log_ratio += assign(scalars, VECTORS + c, departure + leap)
        log_ratio += follow(scalars, np.int64(DISPERSION), leap / len(tariffs.own))
    set_variances(quotes, scalars)

    log_ratio -= _evidence(quotes, tariffs, wide, scalars, c, work) / 2
    mean, sd = _without_itself(quotes, tariffs, row, work)
    as_written, mistyped = chances(written, power, mean, sd, score)
    if accepts(log_ratio + math.log(as_written + mistyped) - log_density(meant, power, mean, sd), rng):
        decide(quotes, row, mean, sd, score, rng)
    else:
        scalars.values[VECTORS + c], scalars.values[DISPERSION], tariffs.individuality[c] = (
            departure,
            typical,
            individuality,
        )
        set_variances(quotes, scalars)


@kernel
def _turn_a_level(
    quotes: Quotes,
    tariffs: Tariffs,
    wide: Wide,
    scalars: Scalars,
    c: int,
    work: _Work,
    rng: np.random.Generator,
) -> None:
    """If the company has slips, try the opposite view of the quotes that share a level with one of them."""
    first, end = quotes.start[c], quotes.start[c + 1]
    slips = np.flatnonzero(quotes.meant[first:end] != quotes.written[first:end])
    if len(slips) == 0:
        return
    slip = first + slips[int(rng.random() * len(slips))]
    levels = tariffs.columns[:, int(rng.random() * tariffs.columns.shape[1])]
    meant, y = quotes.meant[first:end].copy(), quotes.y[first:end].copy()
    log_ratio = _evidence(quotes, tariffs, wide, scalars, c, work) / 2
    log_ratio += turn_about(quotes, slip, levels, rng)
    if not accepts(log_ratio - _evidence(quotes, tariffs, wide, scalars, c, work) / 2, rng):
        for row in range(first, end):
            quotes.meant[row], quotes.y[row] = meant[row - first], y[row - first]


@kernel
def _draw_columns(tariffs: Tariffs, scalars: Scalars, c: int, work: _Work, rng: np.random.Generator) -> None:
    normal = len(work.sd)
    vector = at_zero(len(work.form))
    move_walks(tariffs.walks, c, scalars, work.form, normal, tariffs.own[c], vector, rng)
    draw(work.form, normal, vector, rng)
    for j in range(normal):
        tariffs.own[c, j] = work.mean[j] + vector[j]


@kernel
def _choose_family(
    quotes: Quotes,
    tariffs: Tariffs,
    wide: Wide,
    scalars: Scalars,
    c: int,
    work: _Work,
    rng: np.random.Generator,
) -> None:
    """A Gibbs step, by the largest of Gumbel scores.

    Every company's cells are integrated out. Held, those of a sister would have followed this company's quotes,
    and would keep it in the family.
    """
    before = tariffs.family[c]
    individuality, weight = families_to_join(tariffs, c, rng)
    chosen, best = 0, -math.inf
    for family in range(tariffs.families):
        if weight[family]:
            tariffs.family[c], tariffs.individuality[c] = family, individuality[family]
            cell_prior_by_quotes(quotes, tariffs, wide, scalars, c)
            score = math.log(weight[family] / -math.log(rng.random()))
            score -= _evidence(quotes, tariffs, wide, scalars, c, work) / 2
            if score > best:
                chosen, best = family, score
    tariffs.family[c], tariffs.individuality[c] = chosen, individuality[chosen]
    if wide.is_shared and chosen != before:
        cell_prior_by_quotes(quotes, tariffs, wide, scalars, c)
        _evidence(quotes, tariffs, wide, scalars, c, work)
        _draw_columns(tariffs, scalars, c, work, rng)
        redraw_departures(quotes, tariffs, wide, scalars, rng)


@kernel
def _work_for(tariffs: Tariffs) -> _Work:
    width = len(tariffs.market)
    return _Work(
        np.empty(width), np.empty(len(tariffs.spread)), np.empty((width + 1, width + 1)), np.empty(width + 1)
    )


@step
def sweep_companies(
    quotes: Quotes,
    tariffs: Tariffs,
    wide: Wide,
    scalars: Scalars,
    chance_of_choice: float,
    typical: int,
    rng: np.random.Generator,
) -> None:
    """Each company chooses its family by chance, moves its departure from the scalar `typical`, and is drawn.

    `wide` is the first wide term.
    """
    companies = len(tariffs.own)
    work, proposed = _work_for(tariffs), _work_for(tariffs)
    first = VECTORS + companies * (0 if typical == DISPERSION else 1 if typical == POWER else 2)
    for c in range(companies):
        if rng.random() < chance_of_choice:
            _choose_family(quotes, tariffs, wide, scalars, c, work, rng)
        cell_prior(wide, tariffs, scalars, c)
        deviance = _evidence(quotes, tariffs, wide, scalars, c, work)
        old_typical = scalars.values[typical]
        old, log_ratio = propose(scalars, first + c, np.int64(COLLAPSED), rng)
        log_ratio += follow(scalars, typical, (scalars.values[first + c] - old) / companies)
        _set_own_errors(quotes, scalars, c, typical)
        log_ratio += (deviance - _evidence(quotes, tariffs, wide, scalars, c, proposed)) / 2
        is_kept = settle(scalars, first + c, np.int64(COLLAPSED), old, log_ratio, rng)
        if not is_kept:
            scalars.values[typical] = old_typical
            _set_own_errors(quotes, scalars, c, typical)
        _draw_columns(tariffs, scalars, c, proposed if is_kept else work, rng)
        draw_cells(quotes, tariffs, wide, c, rng)
    move_walk_spreads(tariffs.walks, scalars, rng)


@step
def sweep_slips(
    quotes: Quotes, tariffs: Tariffs, wide: Wide, scalars: Scalars, rng: np.random.Generator
) -> None:
    """Judge some quotes of each company by its others. `wide` is the first wide term, whose departures are held."""
    companies = len(tariffs.own)
    work = _work_for(tariffs)
    for cell in range(len(wide.own)):
        wide.prior_mean[cell], wide.prior_variance[cell] = wide.own[cell], 0.0
    for c in range(companies):
        _turn_a_level(quotes, tariffs, wide, scalars, c, work, rng)
        deviance = _evidence(quotes, tariffs, wide, scalars, c, work)
        doubtful = pick(quotes.doubt[quotes.start[c] : quotes.start[c + 1]], rng)
        if doubtful >= 0:
            _leap(quotes, tariffs, wide, scalars, quotes.start[c] + doubtful, deviance, work, rng)
            _evidence(quotes, tariffs, wide, scalars, c, work)
        count = quotes.start[c + 1] - quotes.start[c]
        first = int(rng.random() * count)
        for turn in range(min(count, _MOST_CHECKED)):
            row = quotes.start[c] + (first + turn) % count
            mean, sd = _without_itself(quotes, tariffs, row, work)
            is_outlying = abs(transform(quotes.written[row], quotes.power[c]) - mean) > LEAST_SLIP / 2
            if quotes.is_student and is_outlying and rng.random() < 0.5:
                has_changed = exchange(quotes, row, mean, sd, rng)
            else:
                has_changed = reconsider(quotes, row, mean, sd, rng)
            if has_changed:
                _evidence(quotes, tariffs, wide, scalars, c, work)
            is_far = is_outlying or quotes.meant[row] != quotes.written[row]
            quotes.doubt[row] += is_far and scalars.adaptation[0] > 0
        _draw_columns(tariffs, scalars, c, work, rng)
