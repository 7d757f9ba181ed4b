"""Polars, DuckDB and Spark frames, under column names that are safe in every engine.

Columns are picked by position and renamed to their slots ``c0``, ``c1``, ..., so no user's text is ever parsed
as a query. The engines' own objects are typed `Any`, since none of them is imported here.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import narwhals as nw
import pandas as pd
from narwhals.dtypes import DType

from bayesrate.errors import DataError
from bayesrate.files.parquet import to_series, value_type
from bayesrate.files.totals.words import UNTIDY_TOTAL_WORDS
from bayesrate.machine.interrupts import interrupts_restored

type LazyFrame = nw.LazyFrame[Any]
type Orders = Mapping[str, Sequence[object]]
"""By slot, the levels of each column that has an order of its own."""


def slot(number: int) -> str:
    """The name of a picked column."""
    return f"c{number}"


def text_slot(number: int) -> str:
    """The name of its companion, if it holds numbers as text: the values that are no number."""
    return f"text{number}"


def is_engine_frame(data: Any) -> bool:
    """Whether `data` is a frame of an engine that bayesrate can sum in."""
    if isinstance(data, pd.DataFrame):
        return False
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return False
    engine = frame.implementation
    return engine.is_polars() or engine.is_duckdb() or engine.is_pyspark() or engine.is_pyspark_connect()


def has_row_order(data: Any) -> bool:
    """Whether an engine's frame is held in memory, so that its rows have numbers."""
    return isinstance(nw.from_native(data), nw.DataFrame)


def column_names(data: Any) -> list[str]:
    """The frame's own names, which may repeat."""
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise DataError(f"Data must be a data frame or a file's path, not a {type(data).__name__}.")
    names_may_repeat = frame.implementation.is_duckdb() or frame.implementation.is_spark_like()
    if names_may_repeat:
        return list(frame.to_native().columns)
    return frame.collect_schema().names()


def pick(data: Any, positions: Sequence[int]) -> LazyFrame:
    """The columns at `positions`, in their slots."""
    frame = nw.from_native(data)
    native = frame.to_native()
    if frame.implementation.is_duckdb():
        return nw.from_native(pick_in_duckdb(native, positions))
    if frame.implementation.is_spark_like():
        safe_names = [f"p{position}" for position in range(len(native.columns))]
        frame = nw.from_native(native.toDF(*safe_names))
    return frame.lazy().select(nw.nth(position).alias(slot(i)) for i, position in enumerate(positions))


def unused_text(data: Any, used: Collection[int]) -> list[int]:
    """The positions of the other columns of text, in which a total may have its word."""
    others = [i for i in range(len(column_names(data))) if i not in used]
    kinds = pick(data, others).collect_schema().dtypes() if others else []
    return [i for i, kind in zip(others, kinds, strict=True) if is_text(kind)]


def is_text(kind: DType) -> bool:
    return kind in (nw.String, nw.Categorical, nw.Enum)


def total_word(name: str) -> nw.Expr:
    """A column of text where it could name a total, and null elsewhere."""
    text = nw.col(name).cast(nw.String)
    return nw.when(text.str.contains(UNTIDY_TOTAL_WORDS)).then(text)


def fetch_sums(frame: LazyFrame, texts: Sequence[str], **numbers: nw.Expr) -> pd.Series:
    """How many rows have a `total_word` in each of the `texts`, and the sum of each of the `numbers`."""
    values = frame.select(*(total_word(name).alias(name) for name in texts), **numbers)
    sums = [*(nw.col(name).count() for name in texts), *(nw.col(name).sum() for name in numbers)]
    return fetch(values.select(sums)).iloc[0]


def collect(data: Any, positions: Sequence[int], *, with_words: bool) -> pd.DataFrame:
    """The columns at `positions` in pandas, under their slots. `with_words` adds each unused `total_word`."""
    unused = unused_text(data, positions) if with_words else []
    picked = pick(data, [*positions, *unused])
    names = picked.collect_schema().names()
    kept = [*map(nw.col, names[: len(positions)]), *(total_word(n).alias(n) for n in names[len(positions) :])]
    picked = picked.select(kept)
    return with_orders(fetch(picked), level_orders(picked))


def pick_in_duckdb(relation: Any, positions: Sequence[int]) -> Any:
    """`pick`, from a DuckDB relation to another.

    Parquet's statistics ignore NaN, and DuckDB trusts them so far as to answer isnan() without looking.
    ``nextafter(x, x)`` is x with no statistics.
    """
    kinds = [str(kind) for kind in relation.types]
    fields = []
    for i, position in enumerate(positions):
        field = f"#{position + 1}"
        if kinds[position] in ("FLOAT", "DOUBLE"):
            field = f"nextafter({field}, {field})"
        fields.append(f"{field} AS {slot(i)}")
    return relation.project(", ".join(fields))


def level_orders(frame: LazyFrame) -> Orders:
    """The levels of each column of an enumerated type, in their order."""
    return {
        name: kind.categories for name, kind in frame.collect_schema().items() if isinstance(kind, nw.Enum)
    }


def fetch(frame: LazyFrame) -> pd.DataFrame:
    """Run a query, and bring its rows back."""
    options: dict[str, Any] = {"engine": "streaming"} if frame.implementation.is_polars() else {}
    with interrupts_restored():
        table = frame.collect(**options).to_arrow()
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        columns[name] = to_series(column.cast(value_type(column.type)))
    return pd.DataFrame(columns, copy=False)


def with_orders(frame: pd.DataFrame, orders: Orders) -> pd.DataFrame:
    """The frame with these columns as ordered categoricals."""
    kinds = {
        name: pd.CategoricalDtype(list(levels), ordered=True)
        for name, levels in orders.items()
        if name in frame
    }
    return frame.astype(kinds)
