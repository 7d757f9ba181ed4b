"""Any product of factors, restated as the tables of one tariff."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import BLANK, NEW, Key, RateTable


def with_missing(tables: Sequence[RateTable], others: Sequence[RateTable]) -> list[RateTable]:
    """The `tables`, and as tables of ones those of the `others` that they lack."""
    shown = list(tables)
    for other in sorted(others, key=lambda table: len(table.scope)):
        is_shown = any(other.scope == table.scope for table in shown)
        is_within_another = len(other.scope) == 1 and any(
            other.scope < set(table.column_names) for table in shown
        )
        if not (is_shown or is_within_another):
            name = other.name
            while any(name == table.name for table in shown):
                name += " (not in the tariff)"
            shown.append(replace(other, name=name, values=np.ones_like(other.values)))
    return shown


def text_of(level: object) -> str:
    """The text of a risk that has this level. It is empty for a blank, whatever a table calls that."""
    return "" if level in (BLANK, NOT_RECORDED) else label(level)


@dataclass(frozen=True)
class Risks:
    """Values that tables of any form can look up: each is a text, and also a number unless that is NaN."""

    texts: Mapping[str, np.ndarray]
    numbers: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, table: RateTable) -> "Risks":
        """A risk for each level of a table."""
        labels = table.labels()
        texts = {}
        numbers = {}
        for name in table.column_names:
            texts[name] = np.array([text_of(each) for each in labels[name]], object)
            numbers[name] = pd.to_numeric(labels[name], errors="coerce").to_numpy(dtype=float)
        for key in table.keys:
            if key.ranges is not None:
                inside = {key.labels[i]: each.inside for i, each in zip(key.listed, key.ranges, strict=True)}
                numbers[key.column] = labels[key.column].map(inside).to_numpy(dtype=float)
        return cls(texts, numbers)

    def __len__(self) -> int:
        return len(next(iter(self.texts.values()), [""]))

    def __or__(self, other: "Risks") -> "Risks":
        return Risks({**self.texts, **other.texts}, {**self.numbers, **other.numbers})

    def take(self, rows: np.ndarray, columns: Collection[str] | None = None) -> "Risks":
        names = self.texts if columns is None else columns
        return Risks(
            {name: self.texts[name][rows] for name in names},
            {name: self.numbers[name][rows] for name in names},
        )

    def for_number(self, column: str) -> np.ndarray:
        """NaN for a blank, and for text that is no number an infinity, which no table has a rate for."""
        numbers = self.numbers[column]
        return np.where(np.isnan(numbers) & (self.texts[column] != ""), np.inf, numbers)

    def for_key(self, key: Key) -> pd.Series:
        """The text where the key lists it, and otherwise the number."""
        numbers = self.numbers[key.column]
        if key.is_banded:
            return pd.Series(self.for_number(key.column))
        texts = pd.Series(self.texts[key.column], dtype=object, copy=True)
        is_unlisted = np.isin(key.locate(texts), [-1, key.position(NEW)]) & np.isfinite(numbers)
        texts[is_unlisted] = [label(number) for number in numbers[is_unlisted]]
        return texts

    def for_table(self, table: RateTable) -> pd.DataFrame:
        risks = pd.DataFrame({key.column: self.for_key(key) for key in table.keys})
        if table.curve is not None:
            risks[table.curve.column] = self.for_number(table.curve.column)
        return risks


@dataclass(frozen=True)
class Multiplier:
    """One factor of a price."""

    columns: frozenset[str]
    """As the `scope` of a table."""
    log: Callable[[Risks], np.ndarray]
    """Risks by draws, or by one column where there are none. NaN where there is no rate."""


@dataclass(frozen=True)
class Product:
    """A price as a constant times some multipliers and offsets: a tariff's, or a fit's mean or draws."""

    log_constant: np.ndarray
    """One for each draw."""
    multipliers: Sequence[Multiplier]
    offsets: Sequence[str]

    @classmethod
    def of(cls, schedule: Schedule) -> "Product":
        def log(table: RateTable, risks: Risks) -> np.ndarray:
            return np.log(table.at(risks.for_table(table)))[:, None]

        multipliers = [Multiplier(each.scope, partial(log, each)) for each in schedule.tables]
        return cls(np.log([schedule.base_rate]), multipliers, schedule.offsets)

    def with_tables_for(self, columns: Collection[str]) -> "Product":
        """The same prices, with any offset among these columns as a multiplier."""

        def log(name: str, risks: Risks) -> np.ndarray:
            return np.log(np.where(risks.numbers[name] > 0, risks.numbers[name], np.nan))[:, None]

        added = [
            Multiplier(frozenset([name]), partial(log, name)) for name in self.offsets if name in columns
        ]
        others = sorted(name for name in self.offsets if name not in columns)
        return Product(self.log_constant, [*self.multipliers, *added], others)


@dataclass(frozen=True)
class Layout:
    """Which tables a price is split among, and the base risk that they are stated against.

    A table of one column holds all that the column does with the others at their base. A table of several holds
    what those leave. A nested table is stated against its parent, and so is taken as it stands. So is one
    around a curve.
    """

    tables: frozenset[frozenset[str]]
    """The `scope` of each."""
    nested: frozenset[frozenset[str]]
    base: Risks

    @classmethod
    def of(
        cls, tables: Sequence[RateTable], nested: frozenset[frozenset[str]], bases: Sequence[Risks]
    ) -> "Layout":
        """`bases` has one risk for each table."""
        columns = [table.scope for table in tables]
        nested |= {table.scope for table in tables if table.is_around_curve}
        base = Risks({}, {})
        # A column's own table comes last, and so has the last word on its base.
        for its_columns, its_base in sorted(zip(columns, bases, strict=True), key=lambda pair: -len(pair[0])):
            if its_columns not in nested:
                base |= its_base
        return cls(frozenset(columns), nested, base)

    def main_columns(self, columns: Collection[str]) -> list[str]:
        """Those that have a table of their own."""
        return [name for name in sorted(columns) if frozenset([name]) in self.tables]

    def multipliers(self, product: Product, columns: frozenset[str]) -> list[Multiplier]:
        """Those that bear on the table of these columns."""
        if columns in self.nested:
            return [each for each in product.multipliers if each.columns == columns]
        sharing = [each for each in self._in_base_rate(product) if each.columns & columns]
        if len(columns) == 1:
            return sharing
        has_other_table = self.tables - {columns}
        return [
            each
            for each in sharing
            if each.columns not in has_other_table and each.columns & columns not in has_other_table
        ]

    def _in_base_rate(self, product: Product) -> list[Multiplier]:
        return [
            each
            for each in product.multipliers
            if each.columns not in self.nested and each.columns <= set(self.base.texts)
        ]

    def relativities(self, product: Product, columns: frozenset[str], risks: Risks) -> np.ndarray:
        """Risks by draws, in the table of these columns. One of a single column is yet to be divided by its base."""
        every_row = np.arange(len(risks))
        base = self.base.take(np.zeros(len(risks), int))
        logs = np.zeros((len(risks), len(product.log_constant)))
        for each in self.multipliers(product, columns):
            logs += each.log(base | risks)
            if len(columns) > 1 and columns not in self.nested:
                at_base = each.log(self.base)
                logs -= at_base
                for name in self.main_columns(columns):
                    logs -= each.log(base | risks.take(every_row, [name])) - at_base
        return np.exp(logs)

    def base_rate(self, product: Product, divisors: Sequence[np.ndarray]) -> np.ndarray:
        """By draw. `divisors` are what the tables of single columns were divided by."""
        log = product.log_constant + sum(np.log(divisor) for divisor in divisors)
        for each in self._in_base_rate(product):
            times_counted = len(self.main_columns(each.columns))
            if times_counted != 1:
                log = log + (1 - times_counted) * each.log(self.base)[0]
        return np.exp(log)
