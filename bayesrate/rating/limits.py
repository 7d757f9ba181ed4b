"""Hold each relativity of a tariff near the current tariff's, restated on the same base."""

import math

import numpy as np

from bayesrate.errors import SpecError, listing
from bayesrate.rating.alignment import counterpart, no_common_level, refined
from bayesrate.rating.restating import Layout, Product, Risks, with_missing
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import RateTable


class Comparison:
    """A schedule's tables, with those that only the current one has, cut so that each level has one current value."""

    def __init__(self, schedule: Schedule, current: Schedule) -> None:
        self._current = current
        crossed = [table for table in schedule.tables if not _is_nested(table)]
        dropped = [table for table in current.tables if counterpart(table, schedule) is None]
        missing = with_missing(crossed, dropped)[len(crossed) :]
        self.tables = [refined(table, current) for table in [*schedule.tables, *missing]]

        nested = frozenset(table.scope for table in self.tables if _is_nested(table))
        bases = [Risks.of(table).take(np.array([_base_or_nearest(table)])) for table in self.tables]
        self._layout = Layout.of(self.tables, nested, bases)
        self._new = Product.of(schedule).with_tables_for(self._layout.base.texts)
        self._old = Product.of(current).with_tables_for(self._layout.base.texts)
        _require_same_offsets(self._new, self._old)

    def moves(self, table: RateTable) -> np.ndarray:
        """Each relativity of one of the `tables` over the current one. It is NaN where there is none."""
        risks = Risks.of(table)
        new = self._layout.relativities(self._new, table.scope, risks)[:, 0]
        moves = new / self._layout.relativities(self._old, table.scope, risks)[:, 0]
        old = counterpart(table, self._current)
        if np.isnan(moves).all():
            if old is not None and np.isnan(old.at(risks.for_table(old))).all():
                raise no_common_level(table, old)
            return moves
        if len(table.scope) > 1:
            return moves
        if table.base is not None and not np.isnan(moves[table.base]):
            return moves / moves[table.base] * table.relativities[table.base]
        # With no base in common, the two tables are made to agree on average.
        return moves / np.exp(np.nanmean(np.log(moves)))


def _is_nested(table: RateTable) -> bool:
    """A table that lacks some combinations of its levels cannot be put on another base, so it stands as it is."""
    is_listed = [np.isin(codes, key.listed) for key, codes in zip(table.keys, table.rows.T, strict=True)]
    combinations = math.prod(len(key.listed) for key in table.keys)
    return len(table.keys) > 1 and int(np.all(is_listed, axis=0).sum()) < combinations


def _base_or_nearest(table: RateTable) -> int:
    return int(np.argmin(np.abs(np.log(table.relativities)))) if table.base is None else table.base


def _require_same_offsets(new: Product, old: Product) -> None:
    if unshared := sorted(set(new.offsets) ^ set(old.offsets)):
        raise SpecError(
            f"Only one of the two tariffs is multiplied by {listing(unshared, quote=True)}, so their tables do not "
            "measure the same thing. Give the current tariff the same offsets. If the offset is today's price, the "
            f"tables are already changes from it: limit against br.Tariff(1, {{}}, offsets={list(new.offsets)!r})."
        )
