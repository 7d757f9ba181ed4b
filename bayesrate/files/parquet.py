"""Parquet files, whose columns have types of their own."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import DataError
from bayesrate.files import header
from bayesrate.files.file import File, local_path
from bayesrate.files.grid import tidy
from bayesrate.files.numbers import not_numbers, parse_numbers


def know_pandas_types() -> None:
    """Make pandas register its types with Arrow, which would otherwise read the period 2024 as the number 54."""
    pa.array(pd.PeriodIndex([], freq="Y").array)


def read_parquet(
    file: File, labels: Sequence[str], numbers: Sequence[str], optional: Collection[str], keep_others: bool
) -> pd.DataFrame:
    """The wanted columns under the wanted names, indexed by row from 0."""
    import pyarrow.parquet as pq

    know_pandas_types()
    try:
        with pa.OSFile(str(local_path(file))) as stream:
            schema = pq.ParquetFile(stream).schema_arrow
            header.check_width(str(file), len(schema))
            found = header.locate(schema.names, [*labels, *numbers], optional, str(file))
            if keep_others:
                taken = {*found.values()}
                others = {n: i for i, n in enumerate(schema.names) if i not in taken and n[:8] != "__index_"}
                found = dict(sorted((others | found).items(), key=lambda item: item[1]))
            coded = [schema.names[i] for n, i in found.items() if n in labels and _is_text(schema.types[i])]
            table = pq.ParquetFile(stream, read_dictionary=coded).read(
                [schema.names[i] for i in set(found.values())]
            )
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{file} is a damaged Parquet file ({error}). Export it again.") from None
    columns = {}
    notes: list[str] = []
    for name, i in found.items():
        column = table.column(schema.names[i])
        if name in numbers:
            columns[name] = _numbers(name, column, file, notes)
        elif name in labels:
            columns[name] = _labels(name, table.select([schema.names[i]]), file)
        else:
            columns[name] = _text(column)
    frame = pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows), copy=False)
    frame.attrs["notes"] = notes
    return frame


def _is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def _labels(name: str, table: pa.Table, file: File) -> pd.Series:
    kind = table.schema.types[0]
    if pa.types.is_nested(kind):
        raise DataError(f"Column {name!r} of {file} holds {kind}, and a level must be a single value.")
    if pa.types.is_integer(kind) and table.column(0).null_count:
        # As floats, long codes would lose their last digits.
        return table.column(0).to_pandas(types_mapper=pd.ArrowDtype)
    return table.column(0).to_pandas()


def _text(column: pa.ChunkedArray) -> pd.Series:
    try:
        return column.cast(pa.large_string()).to_pandas()
    except pa.ArrowException:
        return column.to_pandas().map(str, na_action="ignore").astype("str")


def _numbers(name: str, column: pa.ChunkedArray, file: File, notes: list[str]) -> np.ndarray:
    if _is_text(column.type):
        text, rows = tidy(column.cast(pa.large_string()).combine_chunks()), np.arange(len(column))
        parsed = parse_numbers(
            {name: text}, rows, str(file), decimal=file.decimal, separator=None, noun="row"
        )
        if (bad := parsed.bad[name]).any():
            raise not_numbers(name, text.filter(bad), rows[bad], str(file), parsed.marks.get(name), "row")
        notes += parsed.notes
        return parsed.values[name]
    try:
        return np.array(column.cast(pa.float64(), safe=False).to_numpy())
    except pa.ArrowException:
        raise DataError(f"Column {name!r} of {file} must hold numbers, but holds {column.type}.") from None
