"""Set a current tariff's relativities beside those of a new one, whose levels, bands and bases may differ."""

import math
from dataclasses import replace

import numpy as np

from bayesrate.data.ranges import read_range
from bayesrate.data.source import find_columns
from bayesrate.errors import SpecError, listing
from bayesrate.rating.restating import Risks
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import JUST_BESIDE, Key, RateTable


def spelt_like(current: Schedule, new: Schedule) -> Schedule:
    """The current schedule, with its columns named as the new one names them where only case or spaces differ."""
    names = [column.name for column in new.columns()]

    def spelt(name: str) -> str:
        position = find_columns(names, [name], optional=[name]).get(name)
        return name if position is None else names[position]

    tables = []
    for table in current.tables:
        keys = tuple(replace(key, column=spelt(key.column)) for key in table.keys)
        curve = table.curve and replace(table.curve, column=spelt(table.curve.column))
        tables.append(replace(table, name=spelt(table.name), keys=keys, curve=curve))
    return replace(current, tables=tuple(tables), offsets=tuple(map(spelt, current.offsets)))


def counterpart(table: RateTable, current: Schedule) -> RateTable | None:
    """The current table of the same columns."""
    return next((old for old in current.tables if old.scope == table.scope), None)


def no_common_level(table: RateTable, old: RateTable) -> SpecError:
    return SpecError(
        f"The two tariffs have no level of {table.name!r} in common: one has {listing(table.levels, quote=True)}, "
        f"and the other {listing(old.levels, quote=True)}. Write them alike."
    )


def refined(table: RateTable, current: Schedule) -> RateTable:
    """A table of one number with the same prices, cut wherever the current one is, so each level has one value."""
    old = counterpart(table, current)
    if old is None or len(table.column_names) > 1:
        return table
    if table.curve is not None:
        low, high = table.curve.points[[0, -1]]
        return table.with_points(np.array([x for x in _turning_points(old) if low <= x <= high]))
    (key,) = table.keys
    if key.ranges is not None and old.curve is None:
        return _in_finer_bands(table, old)
    return table


def _turning_points(old: RateTable) -> list[float]:
    if old.curve is not None:
        return old.curve.points.tolist()
    points = []
    for each in old.keys[0].ranges or ():
        for end, is_inside, inwards in ((each.low, each.has_low, 1), (each.high, each.has_high, -1)):
            if math.isfinite(end):
                points.append(end if is_inside else end + inwards * JUST_BESIDE * max(abs(end), 1))
    return points


def _cuts(key: Key) -> list[float]:
    """The upper end of each range or number. One that leaves out a whole number ends at the whole number before."""
    ranges = [read_range(key.labels[position]) for position in key.listed]
    ends = [(each.high, each.has_high) for each in ranges if each is not None and math.isfinite(each.high)]
    return sorted({high if has_high or high != int(high) else high - 1 for high, has_high in ends})


def _in_finer_bands(table: RateTable, old: RateTable) -> RateTable:
    (key,) = table.keys
    cuts = _cuts(old.keys[0])
    labels: list[str] = []
    rows = []
    for row, position in enumerate(table.rows[:, 0]):
        whole = read_range(key.labels[position])
        parts = [] if whole is None else whole.cut_at(cuts)
        texts = [part.label for part in parts] if len(parts) > 1 else [key.labels[position]]
        labels += texts
        rows += [row] * len(texts)
    if len(labels) == len(table.rows):
        return table
    finer = RateTable.crossing(table.name, [replace(key, labels=tuple(labels))])
    finer = replace(finer, values=table.values[rows])
    if table.base is None:
        return finer
    # Of the base band's parts, the base is the one nearest to the current base.
    of_base = np.flatnonzero(np.array(rows) == table.base)
    distance = np.abs(np.log(old.at(Risks.of(finer).take(of_base).for_table(old))))
    return replace(finer, base=int(of_base[np.argmin(np.nan_to_num(distance, nan=np.inf))]))
