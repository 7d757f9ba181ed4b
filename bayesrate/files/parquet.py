"""Parquet, R and SAS files, whose columns have types of their own."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import DataError
from bayesrate.files import header
from bayesrate.files.binary.frames import read_frame
from bayesrate.files.file import File, file_format, local_path
from bayesrate.files.grid import tidy
from bayesrate.files.numbers import Parsed, not_numbers, parse_numbers
from bayesrate.files.totals import has_total_word
from bayesrate.files.wanted import Wanted

_PANDAS_INDEX_PREFIX = "__index_"
"""How the name starts under which pandas stores an index that has none."""


@dataclass(frozen=True)
class TypedColumns:
    frame: pd.DataFrame
    """The wanted columns under the wanted names."""
    notes: list[str]
    unused: list[pd.Series]
    """Other columns that have a word for a total."""


def register_pandas_types() -> None:
    """Make pandas register its types with Arrow, which would otherwise read the period 2024 as the number 54."""
    pa.array(pd.PeriodIndex([], freq="Y").array)


def value_type(kind: pa.DataType) -> pa.DataType:
    """The type of a column's values, whether or not they are coded in a dictionary."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def to_series(column: pa.ChunkedArray) -> pd.Series:
    """A column in pandas. Integers stay so beside missing values: as floats, long codes would lose digits."""
    if pa.types.is_integer(column.type) and column.null_count:
        return column.to_pandas(types_mapper=pd.ArrowDtype)
    return column.to_pandas()


def read_parquet(file: File, wanted: Wanted, *, with_unused: bool) -> TypedColumns:
    """Rows are counted from 0 in Parquet, and from 1 in R and SAS, as those programs show them."""
    if file_format(file) == "parquet":
        table, unused = _parquet_columns(file, wanted, with_unused=with_unused)
        notes: list[str] = []
        rows = pd.RangeIndex(table.num_rows)
    else:
        whole, notes = read_frame(file, wanted.names)
        positions, others = _locate(whole.schema, file, wanted)
        table = whole.select(list(positions.values())).rename_columns(list(positions))
        unused = _with_total_words(whole.column(i) for i in others) if with_unused else []
        rows = pd.RangeIndex(1, whole.num_rows + 1)

    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in wanted.numbers and is_text(column.type):
            parsed = written_numbers(name, column, rows.to_numpy(), file, wanted)
            columns[name] = parsed.values[name]
            notes += parsed.notes
        elif name in wanted.numbers:
            columns[name] = _stored_numbers(name, column, file)
        elif name in wanted.labels:
            columns[name] = stored_labels(name, column, file)
        else:
            columns[name] = _text(column)
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False).set_axis(rows)
    return TypedColumns(frame, notes, unused)


def _locate(schema: pa.Schema, file: File, wanted: Wanted) -> tuple[dict[str, int], list[int]]:
    """The positions of the columns to return, and of the columns of text that were not asked for."""
    header.check_width(str(file), len(schema))
    positions = header.locate(schema.names, wanted.names, wanted.optional, str(file))
    others = unused_text(schema, positions.values())
    return (_with_others(schema.names, positions) if wanted.keep_others else positions), others


def unused_text(schema: pa.Schema, used: Collection[int]) -> list[int]:
    """The positions of the other columns of text, in which a total may have its word."""
    return [i for i, kind in enumerate(schema.types) if i not in used and is_text(kind)]


def _with_total_words(columns: Iterable[pa.ChunkedArray]) -> list[pd.Series]:
    return list(filter(has_total_word, map(to_series, columns)))


def _parquet_columns(file: File, wanted: Wanted, *, with_unused: bool) -> tuple[pa.Table, list[pd.Series]]:
    """The wanted columns under the wanted names. Any others are read one at a time, and kept if they have words."""
    import pyarrow.parquet as pq

    register_pandas_types()
    try:
        with pa.OSFile(str(local_path(file))) as stream:
            schema = pq.ParquetFile(stream).schema_arrow
            positions, others = _locate(schema, file, wanted)
            fields = {name: schema.field(i) for name, i in positions.items()}
            text_labels = [
                field.name for name, field in fields.items() if name in wanted.labels and is_text(field.type)
            ]
            reader = pq.ParquetFile(stream, read_dictionary=text_labels)
            stored_names = [field.name for field in fields.values()]
            table = reader.read(stored_names)
            table.validate(full=True)
            other_columns = (reader.read([schema.names[i]]).column(0) for i in others)
            unused = _with_total_words(other_columns) if with_unused else []
            return table.select(stored_names).rename_columns(list(fields)), unused
    except (pa.ArrowException, OSError, UnicodeDecodeError, KeyError) as error:
        raise DataError(f"{file} is a damaged Parquet file ({error}). Export it again.") from None


def _with_others(names: Sequence[str], positions: Mapping[str, int]) -> dict[str, int]:
    asked_for = set(positions.values())
    others = {
        name: i
        for i, name in enumerate(names)
        if i not in asked_for and not name.startswith(_PANDAS_INDEX_PREFIX)
    }
    return header.in_file_order({**others, **positions})


def is_text(kind: pa.DataType) -> bool:
    kind = value_type(kind)
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def is_bytes(kind: pa.DataType) -> bool:
    kind = value_type(kind)
    return pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind)


def stored_labels(name: str, column: pa.ChunkedArray, file: File) -> pd.Series:
    """A column of labels in pandas. Bytes are text, which is how Hive and Impala store it."""
    if is_bytes(column.type):
        try:
            column = column.cast(pa.large_binary()).cast(pa.large_string())
        except pa.ArrowInvalid:
            raise DataError(
                f"Column {name!r} of {file} holds bytes that are not text. Export it as text."
            ) from None
    if pa.types.is_nested(column.type):
        raise DataError(f"Column {name!r} of {file} holds {column.type}, and a level must be a single value.")
    return to_series(column)


def _text(column: pa.ChunkedArray) -> pd.Series:
    try:
        return column.cast(pa.large_string()).to_pandas()
    except pa.ArrowException:
        return column.to_pandas().map(str, na_action="ignore").astype("str")


def written_numbers(
    name: str, column: pa.ChunkedArray, rows: np.ndarray, file: File, wanted: Wanted
) -> Parsed:
    """A column of text as numbers."""
    text = tidy(column.cast(pa.large_string()).combine_chunks())
    parsed = parse_numbers({name: text}, rows, str(file), decimal=file.decimal, separator=None, noun="row")
    wanted.read_words(parsed, name, text)
    is_bad = parsed.bad[name]
    if is_bad.any():
        raise not_numbers(name, text.filter(is_bad), rows[is_bad], str(file), parsed.marks.get(name), "row")
    return parsed


def _stored_numbers(name: str, column: pa.ChunkedArray, file: File) -> np.ndarray:
    try:
        return np.array(column.cast(pa.float64(), safe=False).to_numpy())
    except pa.ArrowException:
        raise DataError(f"Column {name!r} of {file} must hold numbers, but holds {column.type}.") from None
