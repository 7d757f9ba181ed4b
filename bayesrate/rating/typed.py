"""Tables as users type them and read them: mappings and pandas Series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, number
from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.errors import SpecError, listing
from bayesrate.rating.table import BETWEEN_LEVELS, BLANK, Curve, Key, RateTable

_CURVE = "curve"
_BANDED = "banded"
"""The keys of a Series' ``attrs`` that name its column with a curve, and those in bands."""


def as_series(table: RateTable) -> pd.Series:
    """Indexed by level, with one part of the index for each column. `typed_table` gives the table back."""
    labels = table.labels()
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])
    series = pd.Series(table.relativities, index=index, name="relativity", copy=True)
    series.attrs[_BANDED] = [key.column for key in table.keys if key.is_banded]
    series.attrs[_CURVE] = None if table.curve is None else table.curve.column
    return series


def typed_table(name: object, relativities: object) -> RateTable:
    """From ``column: {level: relativity}``, or ``(column, column): {(level, level): relativity}``."""
    columns = _columns(name, relativities)
    title = name if isinstance(name, str) else ":".join(columns)
    if not isinstance(relativities, Mapping | pd.Series) or len(relativities) == 0:
        raise SpecError(
            f'Give the table {title!r} as a mapping from level to relativity, such as {{"A": 1.0, "B": 1.2}}.'
        )
    levels = [_level(title, level, len(columns)) for level, _ in relativities.items()]
    values = [
        number(f"The relativity of level {level!r} of {title!r}", value, above=0)
        for level, value in relativities.items()
    ]
    attrs = relativities.attrs if isinstance(relativities, pd.Series) else {}
    labels = pd.DataFrame(levels, columns=columns, dtype=object)
    return table_of(title, labels, np.array(values), banded=attrs.get(_BANDED, ()), curve=attrs.get(_CURVE))


def _columns(name: object, relativities: object) -> list[str]:
    """A Series with several parts to its index, or one from `as_series`, names its own columns."""
    if isinstance(relativities, pd.Series) and not isinstance(name, tuple):
        names = list(relativities.index.names)
        if len(names) > 1 or (_BANDED in relativities.attrs and names[0] is not None):
            column_name("Each key of the tables", name)
            name = tuple(names)
    parts = name if isinstance(name, tuple) else [name]
    columns = [column_name("Each key of the tables", part) for part in parts]
    if not columns or len(set(columns)) < len(columns):
        raise SpecError(f"A table of several columns must name each once, not {name!r}.")
    return columns


def _level(title: str, level: object, width: int) -> list[str]:
    """The label of each column."""
    parts: Sequence[object] = [level]
    if isinstance(level, tuple):
        parts = level
    elif width > 1:
        parts = str(level).split(BETWEEN_LEVELS)
    labels = ["" if pd.isna(part) is True else label(part) for part in parts]
    if len(labels) != width or not all(labels):
        raise SpecError(
            f"Level {level!r} of {title!r} must have one label for each of its columns, and no blank. "
            f"Write {NOT_RECORDED!r} for the level of blanks."
        )
    return labels


def table_of(
    name: str,
    labels: pd.DataFrame,
    values: np.ndarray,
    *,
    banded: Sequence[str] = (),
    curve: str | None = None,
) -> RateTable:
    """From a line for each relativity, with a label in each column. Its base is the first level at 1.

    The columns in `banded` must hold numbers when they are priced. The labels of `curve` are its points.
    """
    repeated = labels[labels.duplicated()].itertuples(index=False, name=None)
    if twice := [BETWEEN_LEVELS.join(map(label, parts)) for parts in repeated]:
        raise SpecError(f"The table {name!r} has {listing(twice, quote=True)} twice. Give each level once.")
    keys = []
    codes = np.zeros((len(labels), 0), int)
    for column in labels.columns.drop([] if curve is None else [curve]):
        positions, distinct = pd.factorize(labels[column])
        keys.append(_checked_key(name, Key(column, tuple(distinct), column in banded)))
        codes = np.column_stack([codes, positions])
    if curve is None:
        table = RateTable(name, tuple(keys), codes, values[:, None])
    else:
        table = _with_curve(name, keys, codes, labels[curve], values)
    at_one = np.flatnonzero(table.relativities == 1)
    return replace(table, base=int(at_one[0])) if len(at_one) and labels.shape[1] == 1 else table


def _checked_key(name: str, key: Key) -> Key:
    if key.is_banded and (key.ranges is None or BLANK in key.labels):
        raise SpecError(
            f"The bands of column {key.column!r} in the table {name!r} must be ranges that do not overlap, such as "
            f'"<=25" and "(25, 40]", not {listing(key.labels, quote=True)}.'
        )
    return key


def _with_curve(
    name: str, keys: Sequence[Key], codes: np.ndarray, along: pd.Series, values: np.ndarray
) -> RateTable:
    is_apart = (along == NOT_RECORDED).to_numpy()
    try:
        numbers = np.array([float(text) for text in along[~is_apart]])
    except ValueError:
        numbers = np.full(np.sum(~is_apart), np.nan)
    points = np.unique(numbers)
    curve = Curve(str(along.name), points, has_not_recorded=bool(is_apart.any()))
    point = np.full(len(along), len(points))
    point[~is_apart] = np.searchsorted(points, numbers)
    rows, row = np.unique(codes, axis=0, return_inverse=True)
    grid = np.full((len(rows), len(curve.labels)), np.nan)
    grid[row, point] = values
    if len(points) < 2 or not np.isfinite(points).all() or np.isnan(grid).any() or grid.size < len(values):
        raise SpecError(
            f"The curve {name!r} needs relativities at two or more numbers in column {along.name!r}, each once, and at "
            "the same numbers for every level."
        )
    return RateTable(name, tuple(keys), rows, grid, curve)
