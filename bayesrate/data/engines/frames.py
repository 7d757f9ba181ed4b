"""Polars, DuckDB and Spark frames, under column names that are safe in every engine.

Columns are picked by position and renamed ``c0``, ``c1``, ..., so no user's text is ever parsed as a query.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals as nw
import pandas as pd
import pyarrow as pa

from bayesrate.errors import DataError


def is_engine_frame(data: Any) -> bool:
    """Whether `data` is a frame of an engine that bayesrate can sum in."""
    if isinstance(data, pd.DataFrame):
        return False
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return False
    engine = frame.implementation
    return engine.is_polars() or engine.is_duckdb() or engine.is_pyspark() or engine.is_pyspark_connect()


def column_names(data: Any) -> list[str]:
    """The frame's own names, which may repeat."""
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise DataError(f"Data must be a data frame or a file's path, not a {type(data).__name__}.")
    own = frame.implementation.is_duckdb() or frame.implementation.is_spark_like()
    return list(frame.to_native().columns) if own else frame.collect_schema().names()


def pick(data: Any, positions: Sequence[int]) -> nw.LazyFrame[Any]:
    """The columns at `positions`, as ``c0``, ``c1``, ..."""
    frame = nw.from_native(data)
    native, engine = frame.to_native(), frame.implementation
    if engine.is_duckdb():
        return nw.from_native(project(native, positions))
    if engine.is_spark_like():
        frame = nw.from_native(native.toDF(*(f"p{p}" for p in range(len(native.columns)))))
    return frame.lazy().select(nw.nth(p).alias(f"c{i}") for i, p in enumerate(positions))


def project(relation: Any, positions: Sequence[int]) -> Any:
    """`pick` for a DuckDB relation.

    Parquet's statistics ignore NaN, and DuckDB trusts them so far as to answer isnan() without looking.
    ``nextafter(x, x)`` is x with no statistics.
    """
    kinds, fields = [str(kind) for kind in relation.types], []
    for i, position in enumerate(positions):
        field = f"#{position + 1}"
        field = f"nextafter({field}, {field})" if kinds[position] in ("FLOAT", "DOUBLE") else field
        fields.append(f"{field} AS c{i}")
    return relation.project(", ".join(fields))


def level_orders(frame: nw.LazyFrame[Any]) -> dict[str, Sequence[str]]:
    """The levels of each column of an enumerated type, in their order."""
    return {
        name: kind.categories for name, kind in frame.collect_schema().items() if isinstance(kind, nw.Enum)
    }


def fetch(frame: nw.LazyFrame[Any]) -> pd.DataFrame:
    """Run a query, and bring its rows back."""
    options: dict[str, Any] = {"engine": "streaming"} if frame.implementation.is_polars() else {}
    table = frame.collect(**options).to_arrow()
    return pd.DataFrame({name: _series(table.column(name)) for name in table.column_names}, copy=False)


def _series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) and column.null_count:
        # As floats, long codes would lose their last digits.
        return column.to_pandas(types_mapper=pd.ArrowDtype)
    return column.to_pandas()


def with_orders(frame: pd.DataFrame, orders: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """The frame with these columns as ordered categoricals."""
    kinds = {name: pd.CategoricalDtype(list(levels), ordered=True) for name, levels in orders.items()}
    return frame.astype({name: kind for name, kind in kinds.items() if name in frame})
