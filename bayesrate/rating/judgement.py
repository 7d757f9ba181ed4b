"""The changes that an actuary makes to a tariff's tables. Each gives the new schedule, and says what it did."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from bayesrate.arguments import number
from bayesrate.data.labels import label, match
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.errors import SpecError, counted, listing, suggestion
from bayesrate.rating.alignment import spelt_like
from bayesrate.rating.limits import Comparison
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import BETWEEN_LEVELS, RateTable

type Change = tuple[Schedule, str]

_ROUNDING = 1e-12


def select(schedule: Schedule, term: str, values: object, reason: object) -> Change:
    table = schedule.table(term)
    if not isinstance(values, Mapping | pd.Series) or len(values) == 0:
        raise SpecError('Give the selected values as a mapping from level to relativity: {"city": 1.25}.')
    if not isinstance(reason, str) or not reason.strip():
        raise SpecError(
            'A selection is recorded with its reason. Give one as text: reason="capped for renewals".'
        )
    levels = [_level_name(level) for level, _ in values.items()]
    selected = [
        number(f"The relativity of level {level!r}", value, above=0) for level, value in values.items()
    ]
    if NOT_RECORDED in levels:
        table = table.with_not_recorded()
    if table.curve is not None:
        at_numbers = [level for level in levels if level.rpartition(BETWEEN_LEVELS)[-1] != NOT_RECORDED]
        table = table.with_points(np.array([_point(table, level) for level in at_numbers]))
    positions = match(levels, table.levels)
    for level, position in zip(levels, positions, strict=True):
        if position < 0:
            raise SpecError(f"The table {term!r} has no level {level!r}. {suggestion(level, table.levels)}")
    if len(set(positions)) < len(positions):
        raise SpecError(f"The selection names a level of {term!r} twice. Give each level once.")

    relativities = table.relativities.copy()
    moves = [
        f"{table.levels[position]} from {relativities[position]:.4g} to {value:.6g}"
        for position, value in zip(positions, selected, strict=True)
    ]
    relativities[positions] = selected
    return schedule.with_table(table.with_relativities(relativities)), (
        f"Selected {term} {', '.join(moves)}. Reason: {reason.strip()}"
    )


def _level_name(level: object) -> str:
    return BETWEEN_LEVELS.join(map(label, level)) if isinstance(level, tuple) else label(level)


def _point(table: RateTable, level: str) -> float:
    """The number that ends the name of a level of a curve."""
    point = pd.to_numeric(level.rpartition(BETWEEN_LEVELS)[-1], errors="coerce")
    if not np.isfinite(point):
        raise SpecError(
            f"The table {table.name!r} is a curve, so select at a number, as in {table.levels[0]!r}, not at {level!r}."
        )
    return float(level.rpartition(BETWEEN_LEVELS)[-1])


def round_to(schedule: Schedule, step: object) -> Change:
    size = number("step", step, above=0)
    if size > 1:
        raise SpecError(f"step is the unit to round to, such as 0.01 for two decimals, not {step!r}.")
    decimals = -int(Decimal(repr(size)).as_tuple().exponent)
    tables = []
    raised = []
    for table in schedule.tables:
        multiples = np.floor(table.relativities / size + 0.5 + _ROUNDING)
        raised += [f"{table.name} {table.levels[position]}" for position in np.flatnonzero(multiples == 0)]
        tables.append(table.with_relativities(np.round(np.maximum(multiples, 1) * size, decimals)))
    sentence = f"Rounded every relativity to a multiple of {size:g}."
    if raised:
        sentence += f" These would have been 0, and are {size:g}: {listing(raised)}."
    return replace(schedule, tables=tuple(tables)), sentence


def limit(schedule: Schedule, current: Schedule, change: object) -> Change:
    share = number("change", change, above=0)
    if share >= 1:
        raise SpecError(f"change is a share, such as 0.1 for 10%, not {change!r}.")
    comparison = Comparison(schedule, spelt_like(current, schedule))
    tables = []
    held = []
    without_current = []
    for table in comparison.tables:
        moves = comparison.moves(table)
        correction = np.nan_to_num(np.clip(moves, 1 - share, 1 + share) / moves, nan=1.0)
        is_held = np.abs(correction - 1) > _ROUNDING
        limited = np.where(is_held, table.relativities * correction, table.relativities)
        held += [f"{table.name} {table.levels[position]}" for position in np.flatnonzero(is_held)]
        without_current += [
            f"{table.name} {table.levels[position]}" for position in np.flatnonzero(np.isnan(moves))
        ]
        is_own = any(table.name == own.name for own in schedule.tables)
        if is_own or is_held.any():
            tables.append(table.with_relativities(limited))

    sentence = f"Limited each relativity to within {share * 100:.4g}% of the current tariff's"
    sentence += (
        f", which held {counted(len(held), 'level')}: {listing(held)}."
        if held
        else ". None had moved further."
    )
    if without_current:
        sentence += f" These have no current value, and were not limited: {listing(without_current)}."
    return replace(schedule, tables=tuple(tables)), sentence
