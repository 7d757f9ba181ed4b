"""Set a current tariff's relativities beside those of a new one, whose levels, bands and bases may differ."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.source import find_columns
from bayesrate.errors import SpecError, listing
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import JUST_BESIDE, Key, RateTable
from bayesrate.terms.encodings import band_labels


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
    return next((old for old in current.tables if set(old.column_names) == set(table.column_names)), None)


def current_relativities(table: RateTable, current: Schedule) -> np.ndarray:
    """The current relativity at each level of `table`, on its base. It is NaN where the current tariff has none.

    Columns that the current tariff does not rate have a relativity of 1.
    """
    old = counterpart(table, current)
    if old is None:
        return np.ones(table.values.size)
    before = old.at(_as_read_by(old, table))
    if np.isnan(before).all():
        raise no_common_level(table, old)
    if len(table.column_names) > 1:
        return before
    if table.base is not None and not np.isnan(before[table.base]):
        return before / before[table.base]
    # With no base in common, the two tables are made to agree on average.
    return before * np.exp(np.nanmean(np.log(table.relativities / before)))


def no_common_level(table: RateTable, old: RateTable) -> SpecError:
    return SpecError(
        f"The two tariffs have no level of {table.name!r} in common: one has {listing(table.levels, quote=True)}, "
        f"and the other {listing(old.levels, quote=True)}. Write them alike."
    )


def _as_read_by(old: RateTable, table: RateTable) -> pd.DataFrame:
    """A risk for each level of `table`, in the form that `old` can look up."""
    risks = table.examples()
    for key in table.keys:
        old_key = next((each for each in old.keys if each.column == key.column), None)
        if old_key is None or key.ranges is None or old_key.is_banded:
            continue
        # A range finds the same text, or else the range that holds one of its numbers.
        inside = {key.labels[i]: label(each.inside) for i, each in zip(key.listed, key.ranges, strict=True)}
        texts = table.labels()[key.column]
        risks[key.column] = [text if text in old_key.labels else inside.get(text, text) for text in texts]
    for column in old.columns():
        if column.numeric:
            risks[column.name] = _as_numbers(risks[column.name], table)
    return risks


def _as_numbers(values: pd.Series, table: RateTable) -> np.ndarray:
    for key in table.keys:
        if key.column == values.name and key.ranges is not None and not key.is_banded:
            inside = {key.labels[i]: each.inside for i, each in zip(key.listed, key.ranges, strict=True)}
            return values.map(inside).to_numpy(dtype=float)
    return pd.to_numeric(values, errors="coerce").to_numpy(dtype=float)


def refined(table: RateTable, current: Schedule) -> RateTable:
    """A table of one number with the same prices, cut wherever the current one is, so each level has one value."""
    old = counterpart(table, current)
    if old is None or len(table.column_names) > 1:
        return table
    if table.curve is not None:
        low, high = table.curve.points[[0, -1]]
        return table.with_points(np.array([x for x in _turning_points(old) if low <= x <= high]))
    (key,) = table.keys
    if key.is_banded and old.curve is None and old.keys[0].ranges is not None:
        return _in_finer_bands(table, _cuts(old.keys[0]))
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


def _cuts(key: Key) -> set[float]:
    """The upper end of each range. One that leaves out a whole number ends at the whole number before it."""
    ends = [(each.high, each.has_high) for each in key.ranges or () if math.isfinite(each.high)]
    return {high if has_high or high != int(high) else high - 1 for high, has_high in ends}


def _in_finer_bands(table: RateTable, cuts: set[float]) -> RateTable:
    (key,) = table.keys
    own_cuts = {end for each in key.ranges or () for end in (each.low, each.high) if math.isfinite(end)}
    if cuts <= own_cuts:
        return table
    every_band = Key(key.column, tuple(band_labels(sorted(own_cuts | cuts))), is_banded=True)
    row = table.locate(pd.DataFrame({key.column: every_band.examples()}))
    kept = np.flatnonzero(row >= 0)
    finer = RateTable.crossing(
        table.name, [replace(every_band, labels=tuple(every_band.labels[i] for i in kept))]
    )
    base = None if table.base is None else int(np.flatnonzero(row[kept] == table.base)[-1])
    return replace(finer, values=table.values[row[kept]], base=base)
