"""A base rate and its tables: all of a tariff that a price needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.data.rules import fault_sentence, rating_faults, rows_have
from bayesrate.data.source import Source
from bayesrate.data.table import Column, merge_columns
from bayesrate.errors import DataError, SpecError, listing, suggestion
from bayesrate.rating.table import Key, RateTable

_ADD_IT = "Correct them, or add it to the tariff's file, or to its tables() and give those to br.Tariff()"


@dataclass(frozen=True, eq=False)
class Schedule:
    """A price is the base rate, times a relativity from each table, times each offset."""

    base_rate: float
    tables: tuple[RateTable, ...]
    offsets: tuple[str, ...] = ()
    """The columns that hold known multipliers. One that is applied twice is listed twice."""

    def columns(self) -> list[Column]:
        of_tables = [column for table in self.tables for column in table.columns()]
        return merge_columns([*of_tables, *self._offset_columns()])

    def _offset_columns(self) -> list[Column]:
        return [Column(name, numeric=True, above=0) for name in dict.fromkeys(self.offsets)]

    def table(self, name: str) -> RateTable:
        by_name = {table.name: table for table in self.tables}
        if not isinstance(name, str) or name not in by_name:
            raise SpecError(f"The tariff has no table {name!r}. {suggestion(name, by_name)}")
        return by_name[name]

    def with_table(self, new: RateTable) -> "Schedule":
        """With `new` in place of the table of its name."""
        return replace(self, tables=tuple(new if table.name == new.name else table for table in self.tables))

    def scaled(self, factor: float) -> "Schedule":
        return replace(self, base_rate=self.base_rate * float(factor))

    def at(self, risks: pd.DataFrame) -> np.ndarray:
        """The price of each risk. It is NaN where some table has no rate."""
        price = np.full(len(risks), self.base_rate)
        for table in self.tables:
            price *= table.at(risks)
        for name in self.offsets:
            price *= risks[name].to_numpy(dtype=float)
        return price

    def price(self, source: Source) -> np.ndarray:
        """As `at`, for rows read with `columns`. One error names every row that has no price."""
        price = self.at(source.frame)
        faults = rating_faults(source, self._offset_columns())
        problems = [fault_sentence(source, fault.rows, fault.problem, fault.column) for fault in faults]
        if np.isnan(price).any():
            problems += [sentence for table in self.tables for sentence in _unrated(table, source)]
        if problems:
            raise DataError("\n".join(dict.fromkeys(problems)))
        return price


def _unrated(table: RateTable, source: Source) -> list[str]:
    """A sentence for each reason that some rows have no rate in a table."""
    unrated = np.isnan(table.at(source.frame))
    if not unrated.any():
        return []
    problems: list[str] = []
    for key in table.keys:
        unknown = key.locate(source.frame[key.column]) < 0
        unrated &= ~unknown
        problems += _unknown_levels(key, source, unknown, _advice_on_blanks(table))
    if table.curve is not None:
        low, high = table.curve.points[[0, -1]]
        numbers = source.frame[table.curve.column].to_numpy()
        outside = (numbers < low) | (numbers > high)
        is_blank = np.isnan(numbers) & (not table.curve.has_not_recorded)
        unrated &= ~(outside | is_blank)
        if is_blank.any():
            advice = _advice_on_blanks(table)
            problems.append(
                fault_sentence(source, is_blank, "a missing value", table.curve.column, advice=advice)
            )
        if outside.any():
            problem = f"a number outside the tariff's range of {label(low)} to {label(high)}"
            advice = "Correct them, or extend the table with select()"
            problems.append(fault_sentence(source, outside, problem, table.curve.column, advice=advice))
    if unrated.any():
        problem = f"a combination of levels that the table {table.name!r} lacks"
        advice = _ADD_IT
        problems.append(fault_sentence(source, unrated, problem, *table.column_names, advice=advice))
    return problems


def _advice_on_blanks(table: RateTable) -> str:
    if len(table.column_names) > 1:
        return f"The table {table.name!r} lacks the level {NOT_RECORDED!r}. {_ADD_IT}"
    return f"Fill them in, or give them a relativity: select({table.name!r}, {{{NOT_RECORDED!r}: 1.1}}, reason=...)"


def _unknown_levels(key: Key, source: Source, unknown: np.ndarray, advice_on_blanks: str) -> Sequence[str]:
    values = source.frame[key.column]
    texts = np.full(len(values), "", dtype=object)
    is_given = unknown & values.notna().to_numpy()
    texts[is_given] = [label(value) for value in values[is_given]]
    is_blank = unknown & (texts == "")
    is_new = unknown & ~is_blank
    problems = []
    if is_blank.any():
        problems.append(
            fault_sentence(source, is_blank, "a missing level", key.column, advice=advice_on_blanks)
        )
    if is_new.any():
        levels = list(dict.fromkeys(texts[is_new]))
        problems.append(
            f"{rows_have(is_new, 'a level that the tariff lacks')}: {listing(levels, quote=True)} "
            f"({source.where(is_new, [key.column])}). {suggestion(levels[0], key.labels)} "
            f"{_ADD_IT}."
        )
    return problems
