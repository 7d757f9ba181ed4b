"""Parquet, R and SAS files, whose columns have types of their own."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.errors import DataError
from bayesrate.files import header
from bayesrate.files.binary.frames import read_frame
from bayesrate.files.file import File, file_format, local_path
from bayesrate.files.grid import mask, tidy
from bayesrate.files.numbers import Parsed, not_numbers, parse_numbers

_PANDAS_INDEX_PREFIX = "__index_"
"""How the name starts under which pandas stores an index that has none."""


type Words = Mapping[str, Mapping[str, float]]
"""By column of numbers, the value that each of some words stands for."""


def read_words(parsed: Parsed, name: str, text: pa.Array, words: Words) -> None:
    """Give the cells of one column that hold such a word their value."""
    for word, value in words.get(name, {}).items():
        if parsed.bad[name].any():
            is_word = mask(pc.equal(pc.utf8_lower(text), word))
            parsed.values[name] = np.where(is_word, value, parsed.values[name])
            parsed.bad[name] = parsed.bad[name] & ~is_word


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


def read_parquet(
    file: File,
    labels: Sequence[str],
    numbers: Sequence[str],
    optional: Collection[str],
    keep_others: bool,
    words: Words,
) -> tuple[pd.DataFrame, list[str]]:
    """The wanted columns under the wanted names, and the notes on them.

    Rows are counted from 0 in Parquet, and from 1 in R and SAS, as those programs show them.
    """
    wanted = [*labels, *numbers]

    def locate(names: Sequence[str]) -> dict[str, int]:
        header.check_width(str(file), len(names))
        positions = header.locate(names, wanted, optional, str(file))
        return _with_others(names, positions) if keep_others else positions

    if file_format(file) == "parquet":
        table = _parquet_columns(file, locate, labels)
        notes: list[str] = []
        rows = pd.RangeIndex(table.num_rows)
    else:
        whole, notes = read_frame(file, wanted)
        positions = locate(whole.column_names)
        table = whole.select(list(positions.values())).rename_columns(list(positions))
        rows = pd.RangeIndex(1, whole.num_rows + 1)

    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in numbers and _is_text(column.type):
            columns[name], column_notes = _written_numbers(name, column, rows.to_numpy(), file, words)
            notes += column_notes
        elif name in numbers:
            columns[name] = _stored_numbers(name, column, file)
        elif name in labels:
            columns[name] = _labels(name, column, file)
        else:
            columns[name] = _text(column)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False).set_axis(rows), notes


def _parquet_columns(
    file: File, locate: Callable[[Sequence[str]], dict[str, int]], labels: Collection[str]
) -> pa.Table:
    """Only the columns that `locate` finds, under the names that it gives them."""
    import pyarrow.parquet as pq

    register_pandas_types()
    try:
        with pa.OSFile(str(local_path(file))) as stream:
            schema = pq.ParquetFile(stream).schema_arrow
            fields = {name: schema.field(i) for name, i in locate(schema.names).items()}
            text_labels = [
                field.name for name, field in fields.items() if name in labels and _is_text(field.type)
            ]
            stored_names = [field.name for field in fields.values()]
            table = pq.ParquetFile(stream, read_dictionary=text_labels).read(stored_names)
            table.validate(full=True)
            return table.select(stored_names).rename_columns(list(fields))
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


def _is_text(kind: pa.DataType) -> bool:
    kind = value_type(kind)
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def _labels(name: str, column: pa.ChunkedArray, file: File) -> pd.Series:
    if pa.types.is_nested(column.type):
        raise DataError(f"Column {name!r} of {file} holds {column.type}, and a level must be a single value.")
    return to_series(column)


def _text(column: pa.ChunkedArray) -> pd.Series:
    try:
        return column.cast(pa.large_string()).to_pandas()
    except pa.ArrowException:
        return column.to_pandas().map(str, na_action="ignore").astype("str")


def _written_numbers(
    name: str, column: pa.ChunkedArray, rows: np.ndarray, file: File, words: Words
) -> tuple[np.ndarray, list[str]]:
    """A column of text as numbers, and the notes on it."""
    text = tidy(column.cast(pa.large_string()).combine_chunks())
    parsed = parse_numbers({name: text}, rows, str(file), decimal=file.decimal, separator=None, noun="row")
    read_words(parsed, name, text, words)
    is_bad = parsed.bad[name]
    if is_bad.any():
        raise not_numbers(name, text.filter(is_bad), rows[is_bad], str(file), parsed.marks.get(name), "row")
    return parsed.values[name], parsed.notes


def _stored_numbers(name: str, column: pa.ChunkedArray, file: File) -> np.ndarray:
    try:
        return np.array(column.cast(pa.float64(), safe=False).to_numpy())
    except pa.ArrowException:
        raise DataError(f"Column {name!r} of {file} must hold numbers, but holds {column.type}.") from None
