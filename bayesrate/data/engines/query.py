"""The query that checks and sums the rows in one pass, written once for every engine."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partialmethod
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from bayesrate.data.engines.frames import fetch
from bayesrate.data.rules import Schema
from bayesrate.data.table import Column, band_values, merge_columns
from bayesrate.errors import DataError

PASSED = -1
"""The status of a row that breaks no rule. Any other row has the number of the first rule that it breaks."""

_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_SPLITTER = 1.5 * 2.0**32
_MOST_LISTED = 100


@dataclass(frozen=True)
class EngineRows:
    """A model's columns inside an engine: ``c0``, ``c1``, ... in the order of `merge_columns`.

    A column of numbers that was text has a companion, ``text0``, with the values that are no number.
    """

    frame: nw.LazyFrame[Any]
    numbered: nw.LazyFrame[Any] | None = None
    """The same with each row's number as ``row``, where rows have an order."""
    noun: str = "row"
    orders: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    restore: Callable[[str, pd.Series], pd.Series] | None = None
    """Turns a named column's levels, as the engine returns them, into what the careful reader would give."""


class _Number:
    """An engine's expression with NumPy's logic: a comparison with a missing value is false, never null."""

    def __init__(self, expression: nw.Expr) -> None:
        self.expression = expression

    def _with(self, operation: Callable[[Any, Any], nw.Expr], other: Any) -> nw.Expr:
        return operation(self.expression, other.expression if isinstance(other, _Number) else float(other))

    def _compare(self, operation: Callable[[Any, Any], nw.Expr], other: Any) -> nw.Expr:
        return self._with(operation, other).fill_null(False)

    def _combine(self, operation: Callable[[Any, Any], nw.Expr], other: Any) -> "_Number":
        return _Number(self._with(operation, other))

    __eq__: Any = partialmethod(_compare, operator.eq)
    __lt__ = partialmethod(_compare, operator.lt)
    __le__ = partialmethod(_compare, operator.le)
    __gt__ = partialmethod(_compare, operator.gt)
    __ge__ = partialmethod(_compare, operator.ge)
    __add__ = __radd__ = partialmethod(_combine, operator.add)
    __mul__ = __rmul__ = partialmethod(_combine, operator.mul)
    __sub__ = partialmethod(_combine, operator.sub)
    __rsub__ = partialmethod(_combine, lambda own, other: other - own)

    def __mod__(self, divisor: float) -> "_Number":
        """With the sign of the divisor, where SQL gives that of the dividend."""
        rest = self._with(operator.mod, divisor)
        return _Number(nw.when(rest * divisor < 0).then(rest + divisor).otherwise(rest))


def _first_true(tests: Sequence[nw.Expr]) -> nw.Expr:
    number = nw.lit(PASSED)
    for position, test in reversed(list(enumerate(tests))):
        number = nw.when(test).then(nw.lit(position)).otherwise(number)
    return number


def _band(value: nw.Expr, cuts: Sequence[float], first: int = 0) -> nw.Expr:
    """The number of the band, by bisection, so that many cuts make no deep expression."""
    if not cuts:
        return nw.lit(first)
    half = len(cuts) // 2
    below, above = _band(value, cuts[:half], first), _band(value, cuts[half + 1 :], first + half + 1)
    return nw.when(value <= float(cuts[half])).then(below).otherwise(above)


class Query:
    """Groups the rows by rating values (``k0``, ...), by `status`, and by the numbers of rows kept apart."""

    def __init__(self, rows: EngineRows, schema: Schema) -> None:
        self.rows, self.schema = rows, schema
        self.columns = {column.name: column for column in merge_columns(schema.columns)}
        self.slots = {name: f"c{i}" for i, name in enumerate(self.columns)}
        self.keys = {f"k{i}": column for i, column in enumerate(schema.rating)}

    def groups(self) -> pd.DataFrame:
        """One row a group, with `size`, and for each role its `sum_` and, if kept apart, its `own_` value."""
        frame, roles = self._judged(self.rows.frame), self.schema.roles
        values = {role: nw.col(self.slots[name]) for role, name in roles.items()}
        apart, own = self.schema.apart, {}
        if apart:
            chosen = (nw.col("status") == PASSED) & (apart(self._values()) if callable(apart) else True)
            frame = frame.with_columns(apart=chosen)
            own = {f"own_{role}": nw.when(nw.col("apart")).then(value) for role, value in values.items()}
        # Engines add in no fixed order. Split at 2**-20, each part sums without rounding, so a seed repeats.
        parts: dict[str, nw.Expr] = {}
        for role, value in values.items():
            coarse = (value + _SPLITTER) - _SPLITTER
            parts |= {f"sum_{role}": coarse, f"fine_{role}": value - coarse}
        texts = [name for name in frame.collect_schema().names() if name.startswith("text")]
        found = fetch(
            frame.with_columns(**own, **parts)
            .group_by(*self.keys, "status", *own, *(["apart"] if apart else []))
            .agg(
                nw.len().alias("size"),
                *(nw.col(name).sum() for name in parts),
                *(nw.col(name).count() for name in texts),
            )
        )
        for role in roles:
            found[f"sum_{role}"] += found.pop(f"fine_{role}")
        return found.astype({"size": np.int64}).assign(apart=found.get("apart", False))

    def rating(self, groups: pd.DataFrame) -> dict[str, pd.Series]:
        """The groups' rating columns under the model's names; a band as a number inside it."""
        found = {}
        for key, column in self.keys.items():
            found[column.name] = values = groups[key]
            if column.cuts:
                band = values.to_numpy(dtype=np.int64, na_value=-1)
                found[column.name] = pd.Series(np.append(band_values(column.cuts), np.nan)[band])
        return found

    def members(self, groups: pd.DataFrame, most: int) -> pd.DataFrame:
        """Up to `most` of the rows that make up these groups: the first, where rows have an order."""
        wanted = nw.col("status").is_in(groups["status"].unique().tolist())
        for key in self.keys:
            wanted = wanted & _near(key, groups[key])
        found = fetch(self._listed().filter(wanted).head(most))
        identity = [*self.keys, "status"]
        exact = groups[identity].drop_duplicates().astype(object)
        matched = found[identity].astype(object).merge(exact, how="left", indicator=True)["_merge"] == "both"
        return found[matched.to_numpy()]

    def with_text(self, name: str, most: int) -> tuple[pd.DataFrame, list[str]]:
        """Up to `most` rows that have text in a column of numbers, and that text."""
        text = self.text_slot(name)
        found = fetch(self._listed().filter(~nw.col(text).is_null()).head(most))
        return found.assign(**{self.slots[name]: found[text]}), found[text].unique().tolist()

    def text_slot(self, name: str) -> str:
        return self.slots[name].replace("c", "text")

    def _listed(self) -> nw.LazyFrame[Any]:
        return self._judged(self.rows.frame if self.rows.numbered is None else self.rows.numbered)

    def _values(self) -> dict[str, _Number]:
        return {role: _Number(nw.col(self.slots[name])) for role, name in self.schema.roles.items()}

    def _judged(self, frame: nw.LazyFrame[Any]) -> nw.LazyFrame[Any]:
        """The rows with numbers as floats, null for NaN, and with their keys and `status`."""
        for name, kind in frame.collect_schema().items():
            for column in (c for c in self.columns.values() if self.slots[c.name] == name):
                frame = frame.with_columns(**self._read(column, kind))
        keys = {}
        for key, column in self.keys.items():
            keys[key] = value = nw.col(self.slots[column.name])
            if self.columns[column.name].numeric:
                finite = (value > -math.inf) & (value < math.inf)
                keys[key] = nw.when(finite).then(_band(value, column.cuts) if column.cuts else value)
        values = self._values()
        return frame.with_columns(**keys, status=_first_true([r.test(values) for r in self.schema.in_order]))

    def _read(self, column: Column, kind: Any) -> dict[str, nw.Expr]:
        slot = self.slots[column.name]
        value = nw.col(slot)
        if kind.is_nested() or kind == nw.Object:
            raise DataError(f"Column {column.name!r} holds {kind} values, and each must be a single value.")
        if not column.numeric:
            return {slot: value.fill_nan(None) if kind.is_float() else value}
        if kind.is_temporal() or kind == nw.Binary:
            raise DataError(f"Column {column.name!r} holds {kind} values. Convert them to plain numbers.")
        if kind in (nw.String, nw.Categorical, nw.Enum):
            text = value.cast(nw.String).str.replace_all(r"^\s+|\s+$", "")
            is_number = text.str.contains(_NUMBER)
            return {
                slot: nw.when(is_number).then(text).cast(nw.Float64),
                self.text_slot(column.name): nw.when(~is_number & (text != "")).then(text),
            }
        return {slot: value.cast(nw.Float64).fill_nan(None) if kind.is_float() else value.cast(nw.Float64)}


def _near(key: str, values: pd.Series) -> nw.Expr:
    """A test that these values pass, and few others."""
    column, given = nw.col(key), values.dropna().unique()
    if not len(given):
        return column.is_null()
    if values.dtype == "str" and len(given) <= _MOST_LISTED:
        test = column.cast(nw.String).is_in(given.tolist())
    elif values.dtype == np.float64 or values.dtype.kind == "i":
        test = column.is_between(min(given.tolist()), max(given.tolist()))
    else:
        test = ~column.is_null()
    return column.is_null() | test if values.hasnans else test
