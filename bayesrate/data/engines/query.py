"""The query that checks and sums the rows in one pass, written once for every engine."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partialmethod, reduce
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from narwhals.dtypes import DType

from bayesrate.data.edges import span_of
from bayesrate.data.engines.frames import (
    LazyFrame,
    Orders,
    fetch,
    fetch_sums,
    is_text,
    slot,
    text_slot,
    total_word,
)
from bayesrate.data.not_recorded import STATED, UNKNOWN_WORDS
from bayesrate.data.rules import Schema
from bayesrate.data.table import MERGED, Column, band_values, merge_columns
from bayesrate.errors import DataError
from bayesrate.files.totals import Figures

PASSED = -1
"""The status of a row that breaks no rule. Any other row has the number of the first rule that it breaks."""

CELLS = "cells"
"""In the scan of a text file, the column that counts each row's filled cells."""

_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_SPLITTER = 1.5 * 2.0**32
"""Floats of this size are 2**-20 apart, so adding it and taking it off again rounds to a multiple of that."""
_MOST_LEVELS_IN_FILTER = 100
_MOST_GROUPS_IN_FILTER = 20
_STATED_KEY = -math.inf
"""The key of a number that is said to be not recorded. Any infinite number has the key +inf."""

type _Operation = Callable[[Any, Any], nw.Expr]


@dataclass(frozen=True)
class EngineRows:
    """A model's columns inside an engine, in slots that follow the order of `merge_columns`.

    A column of numbers that was text has a companion in its `text_slot`. Any further slots hold the
    columns of text that the model does not use.
    """

    frame: LazyFrame
    numbered: LazyFrame | None = None
    """The same with each row's number as ``row``, where rows have an order."""
    noun: str = "row"
    """What messages call a row."""
    orders: Orders = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    restore: Callable[[str, pd.Series], pd.Series] | None = None
    """Turns a named column's levels, as the engine returns them, into what `read_columns` would give."""


class _Number:
    """An engine's expression with NumPy's logic: a comparison with a missing value is false, never null."""

    def __init__(self, expression: nw.Expr) -> None:
        self.expression = expression

    def _apply(self, operation: _Operation, other: "_Number | float") -> nw.Expr:
        operand = other.expression if isinstance(other, _Number) else float(other)
        return operation(self.expression, operand)

    def _compare(self, operation: _Operation, other: "_Number | float") -> nw.Expr:
        return self._apply(operation, other).fill_null(False)

    def _combine(self, operation: _Operation, other: "_Number | float") -> "_Number":
        return _Number(self._apply(operation, other))

    __eq__: Any = partialmethod(_compare, operator.eq)
    __lt__ = partialmethod(_compare, operator.lt)
    __le__ = partialmethod(_compare, operator.le)
    __gt__ = partialmethod(_compare, operator.gt)
    __ge__ = partialmethod(_compare, operator.ge)
    __add__ = __radd__ = partialmethod(_combine, operator.add)
    __mul__ = __rmul__ = partialmethod(_combine, operator.mul)
    __sub__ = partialmethod(_combine, operator.sub)

    def __rsub__(self, other: float) -> "_Number":
        return _Number(float(other) - self.expression)

    def __mod__(self, divisor: float) -> "_Number":
        """With the sign of the divisor, where SQL gives that of the dividend."""
        remainder = self._apply(operator.mod, divisor)
        return _Number(nw.when(remainder * divisor < 0).then(remainder + divisor).otherwise(remainder))


class Query:
    """Groups the rows by their keys, by `status`, and by the numbers of rows kept apart.

    A key is a rating value, or the number of its band. The keys are named ``k0``, ``k1``, ...
    So that totals can be found, rows are also grouped by any word for one in the `watched` slots, and a row
    whose first figure is at least `giant` is a group of its own.
    """

    def __init__(
        self, rows: EngineRows, schema: Schema, watched: Sequence[str] = (), giant: float | None = None
    ) -> None:
        self.rows = rows
        self.schema = schema
        self.columns = {column.name: column for column in merge_columns(schema.columns)}
        self.slots = {name: slot(i) for i, name in enumerate(self.columns)}
        self.text_slots = {name: text_slot(i) for i, name in enumerate(self.columns)}
        self.keys = {f"k{i}": column for i, column in enumerate(schema.rating)}
        self.words = {f"word_{name}": total_word(name) for name in watched}
        self.figures = Figures.of(schema.roles)
        self.marks = dict(self.words)
        if giant is not None:
            self.marks["giant"] = nw.when(self._first_figure >= giant).then(self._first_figure)
        self.identity = [*self.keys, *self.marks, "status"]
        self.mends = {f"mended{i}": mend for i, mend in enumerate(schema.mends)}

    def groups(self) -> pd.DataFrame:
        """One row a group.

        Beside the keys and `status`, it has its `size`, whether it is kept `apart`, and for each role its
        `sum_`, its `largest_` and, if kept apart, its `own_` value. Each text slot counts the values that are
        no number, and each of `mends` the rows that it mended.
        """
        frame = self._judged(self.rows.frame)
        present = frame.collect_schema().names()
        text_slots = [name for name in self.text_slots.values() if name in present]
        grouped_by = list(self.identity)
        own_values = {}
        if self.schema.apart:
            frame = frame.with_columns(apart=self._is_apart())
            for role, value in self._role_columns().items():
                own_values[f"own_{role}"] = nw.when(nw.col("apart")).then(value)
            grouped_by += [*own_values, "apart"]

        # Engines add in no fixed order. Split at 2**-20, each part sums without rounding, so a seed repeats.
        parts = {}
        summed = self._role_columns() | self._products()
        for role, value in summed.items():
            coarse = (value + _SPLITTER) - _SPLITTER
            parts[f"sum_{role}"] = coarse
            parts[f"fine_{role}"] = value - coarse
        sums = [nw.col(name).sum() for name in parts]
        counts = [nw.col(name).count() for name in [*text_slots, *self.mends]]
        largest = [value.max().alias(f"largest_{role}") for role, value in self._role_columns().items()]
        frame = frame.with_columns(**own_values, **parts)
        groups = fetch(frame.group_by(*grouped_by).agg(nw.len().alias("size"), *sums, *counts, *largest))

        for role in summed:
            groups[f"sum_{role}"] += groups.pop(f"fine_{role}")
        if not self.schema.apart:
            groups["apart"] = False
        return groups.astype({"size": np.int64})

    def rating(self, groups: pd.DataFrame) -> dict[str, pd.Series]:
        """The groups' rating columns under the model's names; a band as a number inside it."""
        columns = {}
        for key, column in self.keys.items():
            is_numeric = self.columns[column.name].numeric
            columns[column.name] = _numbers_of_key(groups[key], column) if is_numeric else groups[key]
        return columns

    def mend_notes(self, groups: pd.DataFrame) -> list[str]:
        counts = {mend: int(groups[name].sum()) for name, mend in self.mends.items()}
        return [mend.sentence(count) for mend, count in counts.items() if count]

    def has_remarks(self, groups: pd.DataFrame) -> bool:
        """Whether a text file has a row with no figures and one cell at most: an empty row, or a footnote."""
        lacks_figures = groups[[f"largest_{role}" for role in self.schema.roles]].isna().all(axis=1)
        return bool(lacks_figures.any() and len(fetch(self.rows.frame.filter(nw.col(CELLS) < 2).head(1))))

    def words_in_first_rows(self, count: int) -> list[str]:
        """The unused slots that have a word for a total there."""
        if not self._unused:
            return []
        return self._with_words(fetch_sums(self.rows.frame.head(count), self._unused))

    def large_rows(self, least: float) -> tuple[float, list[str]]:
        """Of the rows whose first figure is at least this: its sum, and the unused slots with a word for a total."""
        rows = self._judged(self.rows.frame).filter(self._first_figure >= least)
        sums = fetch_sums(rows, self._unused, figure=self._first_figure)
        return float(sums["figure"]), self._with_words(sums)

    def _with_words(self, counts: pd.Series) -> list[str]:
        return [name for name in self._unused if counts[name] > 0]

    @property
    def _unused(self) -> list[str]:
        present = self.rows.frame.collect_schema().names()
        return [slot(i) for i in range(len(self.columns), len(present)) if slot(i) in present]

    @property
    def _first_figure(self) -> nw.Expr:
        return nw.col(self.slots[self.figures.sums[0]])

    def members(self, groups: pd.DataFrame, most: int) -> pd.DataFrame:
        """Up to `most` of the rows that make up these groups: the first, where rows have an order."""
        wanted = groups[self.identity].drop_duplicates()
        singly = len(wanted) <= _MOST_GROUPS_IN_FILTER
        parts = [wanted.iloc[[i]] for i in range(len(wanted))] if singly else [wanted]
        rows = self._first_rows(reduce(operator.or_, map(_could_belong, parts)), most)
        joined = rows[self.identity].astype(object).merge(wanted.astype(object), how="left", indicator=True)
        belongs = joined["_merge"] == "both"
        return rows[belongs.to_numpy()]

    def with_text(self, name: str, most: int) -> pd.DataFrame:
        """Up to `most` rows that have text in a column of numbers, with that text in the column's own slot."""
        rows = self._first_rows(~nw.col(self.text_slots[name]).is_null(), most)
        rows[self.slots[name]] = rows[self.text_slots[name]]
        return rows

    def _first_rows(self, condition: nw.Expr, most: int) -> pd.DataFrame:
        frame = self.rows.frame if self.rows.numbered is None else self.rows.numbered
        return fetch(self._judged(frame).filter(condition).head(most))

    def _role_columns(self) -> dict[str, nw.Expr]:
        return {role: nw.col(self.slots[name]) for role, name in self.schema.roles.items()}

    def _products(self) -> dict[str, nw.Expr]:
        """Those of `MERGED` whose roles the model has, if any rows are merged."""
        if self.schema.apart is True:
            return {}
        columns = self._role_columns()
        pairs = {name: roles for name, roles in MERGED.items() if set(roles) <= set(columns)}
        return {name: columns[one] * columns[other] for name, (one, other) in pairs.items()}

    def _rule_values(self) -> dict[str, _Number]:
        return {role: _Number(column) for role, column in self._role_columns().items()}

    def _is_apart(self) -> nw.Expr:
        has_passed = nw.col("status") == PASSED
        if callable(self.schema.apart):
            return has_passed & self.schema.apart(self._rule_values())
        return has_passed

    def _judged(self, frame: LazyFrame) -> LazyFrame:
        """The rows with numbers as floats, null for NaN, and with their keys and `status`."""
        kinds = frame.collect_schema()
        for name, column in self.columns.items():
            frame = frame.with_columns(**self._converted(column, kinds[self.slots[name]]))
        keys = {key: self._key(column) for key, column in self.keys.items()}
        frame = frame.with_columns(**keys) if keys else frame
        frame = self._mended(self._with_stated(frame))
        values = self._rule_values()
        status = _first_true([rule.test(values) for rule in self.schema.in_order])
        return frame.with_columns(**self.marks, status=status)

    def _with_stated(self, frame: LazyFrame) -> LazyFrame:
        """Move the words for a number that was not recorded from the text slot to the key."""
        present = frame.collect_schema().names()
        for key, column in self.keys.items():
            name = self.text_slots[column.name]
            if name in present and self.columns[column.name].takes_words:
                is_word = nw.col(name).str.strip_chars().str.to_lowercase().is_in(UNKNOWN_WORDS)
                frame = frame.with_columns(
                    nw.when(is_word).then(nw.lit(_STATED_KEY)).otherwise(nw.col(key)).alias(key),
                    nw.when(~is_word).then(nw.col(name)).alias(name),
                )
        return frame

    def _mended(self, frame: LazyFrame) -> LazyFrame:
        """Make the schema's mends. Each gets a column that is null but in the rows that it changed."""
        values = self._rule_values()
        for name, mend in self.mends.items():
            own_slot = self.slots[self.schema.roles[mend.role]]
            value = mend.value(values)
            mended = value.expression if isinstance(value, _Number) else nw.lit(value)
            frame = frame.with_columns(nw.when(mend.test(values)).then(mended).cast(nw.Float64).alias(name))
            frame = frame.with_columns(nw.coalesce(name, own_slot).alias(own_slot))
        return frame

    def _key(self, column: Column) -> nw.Expr:
        value = nw.col(self.slots[column.name])
        if not self.columns[column.name].numeric:
            return value
        is_finite = (value > -math.inf) & (value < math.inf)
        number = _band(value, column.cuts).cast(nw.Float64) if column.cuts else value
        return nw.when(is_finite).then(number).otherwise(value.abs())

    def _converted(self, column: Column, kind: DType) -> dict[str, nw.Expr]:
        """A column's slot as the rules need it, and its text slot if it has one."""
        own_slot = self.slots[column.name]
        value = nw.col(own_slot)
        if kind.is_nested() or kind == nw.Object:
            raise DataError(f"Column {column.name!r} holds {kind} values, and each must be a single value.")
        if column.numeric:
            if kind.is_temporal() or kind == nw.Binary:
                raise DataError(f"Column {column.name!r} holds {kind} values. Convert them to plain numbers.")
            if is_text(kind):
                text = value.cast(nw.String).str.replace_all(r"^\s+|\s+$", "")
                is_number = text.str.contains(_NUMBER)
                return {
                    own_slot: nw.when(is_number).then(text).cast(nw.Float64),
                    self.text_slots[column.name]: nw.when(~is_number & (text != "")).then(text),
                }
            value = value.cast(nw.Float64)
        if kind.is_float():
            value = value.fill_nan(None)
        return {own_slot: value}


def _numbers_of_key(keys: pd.Series, column: Column) -> pd.Series:
    numbers = keys.to_numpy(dtype=float, na_value=np.nan, copy=True)
    is_finite = np.isfinite(numbers)
    if column.cuts:
        numbers[is_finite] = band_values(column.cuts)[numbers[is_finite].astype(int)]
    numbers[numbers == _STATED_KEY] = STATED
    return pd.Series(numbers)


def _first_true(tests: Sequence[nw.Expr]) -> nw.Expr:
    """The number of the first test that is true, or `PASSED`."""
    status = nw.lit(PASSED)
    for number in reversed(range(len(tests))):
        status = nw.when(tests[number]).then(nw.lit(number)).otherwise(status)
    return status


def _band(value: nw.Expr, cuts: Sequence[float], first: int = 0) -> nw.Expr:
    """The number of the band, counted from `first`. By bisection, so that many cuts make no deep expression."""
    if not cuts:
        return nw.lit(first)
    middle = len(cuts) // 2
    below = _band(value, cuts[:middle], first)
    above = _band(value, cuts[middle + 1 :], first + middle + 1)
    _, on_cut = span_of(float(cuts[middle]))
    return nw.when(value <= on_cut).then(below).otherwise(above)


def _could_belong(groups: pd.DataFrame) -> nw.Expr:
    """A test that the rows of these groups pass. The more groups, the more other rows pass it too."""
    has_status = nw.col("status").is_in(groups["status"].unique().tolist())
    has_keys = [_could_be_among(key, groups[key]) for key in groups if key != "status"]
    return reduce(operator.and_, has_keys, has_status)


def _could_be_among(key: str, values: pd.Series) -> nw.Expr:
    """A test that these values of a key pass, and few others."""
    column = nw.col(key)
    distinct = values.dropna().unique()
    if not len(distinct):
        return column.is_null()
    if values.dtype == "str" and len(distinct) <= _MOST_LEVELS_IN_FILTER:
        test = column.cast(nw.String).is_in(distinct.tolist())
    elif values.dtype == np.float64 or values.dtype.kind == "i":
        numbers = distinct.tolist()
        test = column.is_between(min(numbers), max(numbers))
    else:
        test = ~column.is_null()
    if values.hasnans:
        return column.is_null() | test
    return test
