"""Which points of a curve a review shows, and which of its tables are nested."""

from collections.abc import Sequence

import numpy as np

from bayesrate.rating.alignment import counterpart
from bayesrate.rating.record import Record
from bayesrate.rating.table import RateTable
from bayesrate.results.draws import evenly_spaced
from bayesrate.results.result import Result

_MOST_OWN_POINTS = 50
"""Of a curve that did not come from this fit."""
_MOST_JUDGED_POINTS = 12
"""Added to the fit's own, to show what judgement did to a curve. Rounding alone would add every point."""
_LEAST_JUDGEMENT = 1e-4


def at_few_points(result: Result, table: RateTable, record: Record) -> RateTable:
    """A curve at the fit's own points, at its base, and where judgement changed it."""
    if table.curve is None:
        return table
    own = table.curve.points
    curves = [fitted.encoding.curve for fitted in result.terms.values()]
    of_fit = np.unique(
        [x for each in curves if each and each.column == table.curve.column for x in each.points]
    )
    points = of_fit[(own[0] <= of_fit) & (of_fit <= own[-1])]
    if len(points) < 2 or not np.isin(of_fit, own).all():
        points = np.union1d(points, own[evenly_spaced(len(own), _MOST_OWN_POINTS)])
    if table.base is not None:
        points = np.union1d(points, own[np.arange(len(own)) == table.base % table.values.shape[1]])
    before = counterpart(table, record.indicated)
    if before is not None and before.curve is not None and len(before.rows) == len(table.rows):
        unjudged = np.array([np.interp(own, before.curve.points, row) for row in before.along_curve])
        points = _with_turns(points, own, np.log(table.along_curve / unjudged))
    return table.at_points(points)


def _with_turns(points: np.ndarray, along: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The `points`, and those of `along` where straight lines between them miss the `curves` most."""
    for _ in range(_MOST_JUDGED_POINTS):
        lines = [np.interp(along, points, np.interp(points, along, curve)) for curve in curves]
        misses = np.abs(curves - lines).max(axis=0)
        if misses.max() < _LEAST_JUDGEMENT:
            break
        points = np.union1d(points, [along[np.argmax(misses)]])
    return points


def nested_tables(result: Result, tables: Sequence[RateTable]) -> frozenset[frozenset[str]]:
    """The fit's nested terms, and tables that list only some combinations under another table's levels."""
    is_nested = {
        frozenset(column.name for column in fitted.encoding.columns()): fitted.is_nested
        for fitted in result.terms.values()
        if not fitted.term.is_around_curve
    }
    main = {table.column_names[0] for table in tables if len(table.column_names) == 1}
    for table in tables:
        has_gaps = table.default_row < 0 and len(table.rows) < np.prod(
            [len(key.listed) for key in table.keys]
        )
        is_nested.setdefault(frozenset(table.column_names), bool(has_gaps and main & set(table.column_names)))
    return frozenset(columns for columns, nested in is_nested.items() if nested)
