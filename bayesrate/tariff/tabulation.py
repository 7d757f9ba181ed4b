"""Fill in the tables of an outline, from the prices of risks that differ from the base in one term."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import RateTable
from bayesrate.tariff.outline import Outline

type LogPrice = Callable[[pd.DataFrame, Collection[str]], np.ndarray]
"""The log of the price of some risks from the ground up, without the named terms."""

_CURVE_TOLERANCE = 2e-4
"""A curve gains points until the straight lines between them are this near to it, in proportion."""
_MOST_HALVINGS = 12
_MOST_VALUES = 200_000
"""A table with more gains no further points."""
_ROUNDING = 1e-12


def tabulate(outline: Outline, log_price: LogPrice, *, exact: bool) -> Schedule:
    """`exact` says that prices are a product of one factor for each term, which curves must then follow closely."""
    tables = []
    for name in outline.terms:
        table = _filled(outline, outline.table(name), log_price, exact=exact)
        if exact and table.curve is not None:
            table = _with_enough_points(outline, table, log_price)
        tables.append(table)
    base_rate = np.exp(log_price(outline.profiles(), outline.listed)[0])
    return Schedule(float(base_rate), tuple(tables), outline.offsets)


def _filled(outline: Outline, table: RateTable, log_price: LogPrice, *, exact: bool) -> RateTable:
    """A price that is not above zero, as an additive model can give far from its data, leaves a relativity at 1."""
    fitted = outline.terms[table.name]
    risks = outline.profiles(table)
    without = _outside(outline, table, exact=exact)

    def eta(profiles: pd.DataFrame) -> np.ndarray:
        return log_price(profiles, without)

    with np.errstate(invalid="ignore"):
        if table.name in outline.listed:
            logs = eta(risks) - log_price(risks, [*without, table.name])
        else:
            logs = eta(risks) - fitted.term.reference(risks, outline.profiles(), eta)
    return table.with_relativities(
        np.exp(np.where(np.isfinite(logs) & (np.abs(logs) > _ROUNDING), logs, 0.0))
    )


def _outside(outline: Outline, table: RateTable, *, exact: bool) -> list[str]:
    """The terms that a table leaves to their own. In an exact product, all that it does not need."""
    is_main = outline.terms[table.name].encoding.has_base
    outside = []
    for name, other in outline.terms.items():
        shares_a_column = any(column.name in table.column_names for column in other.encoding.columns())
        has_own_table = name in outline.listed or not (is_main or other.encoding.has_base)
        if name != table.name and (has_own_table or (exact and not (is_main and shares_a_column))):
            outside.append(name)
    return outside


def _with_enough_points(outline: Outline, table: RateTable, log_price: LogPrice) -> RateTable:
    assert table.curve is not None
    is_whole = bool(np.all(outline.cells[table.curve.column].dropna().to_numpy(dtype=float) % 1 == 0))
    for _ in range(_MOST_HALVINGS):
        assert table.curve is not None
        halfway = _halfway(table.curve.points, is_whole=is_whole)
        halfway = halfway[outline.can_price(table.curve.column, halfway)]
        if not len(halfway) or table.values.size > _MOST_VALUES:
            break
        straight = table.with_points(halfway)
        true = _filled(outline, straight, log_price, exact=True)
        assert true.curve is not None
        is_needed = (np.abs(straight.values / true.values - 1) > _CURVE_TOLERANCE).any(axis=0)
        if not is_needed.any():
            break
        table = true.at_points(np.union1d(table.curve.points, true.curve.examples[is_needed]))
    return table


def _halfway(points: np.ndarray, *, is_whole: bool) -> np.ndarray:
    """A short number near the middle of each gap, and a whole one if the column holds no others. A step has none."""
    gaps = np.diff(points)
    middles = points[:-1] + gaps / 2
    decimals = np.zeros(len(gaps), int) if is_whole else 1 - np.floor(np.log10(gaps)).astype(int)
    rounded = np.array(
        [round(float(middle), int(places)) for middle, places in zip(middles, decimals, strict=True)]
    )
    is_step = gaps < 1e-8 * np.maximum(np.abs(middles), 1)
    return rounded[(points[:-1] < rounded) & (rounded < points[1:]) & ~is_step]
