"""Large Parquet and CSV files as DuckDB scans, which hold only a part of the file at a time."""

import csv
import glob
import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import narwhals as nw
import pandas as pd
import pyarrow as pa

from bayesrate.data.engines.frames import project
from bayesrate.data.engines.query import EngineRows
from bayesrate.data.table import Column
from bayesrate.files import File, file_format, header, limits
from bayesrate.files.columns import whole_codes
from bayesrate.files.dialect import Dialect, dialect
from bayesrate.files.file import local_path
from bayesrate.files.grid import tidy
from bayesrate.files.numbers import MISSING
from bayesrate.files.parquet import know_pandas_types
from bayesrate.files.totals import total_words

_BLOCK = 2**22
_TAIL = 2**18


class Untidy(Exception):
    """The file needs the careful reader. The message completes "... because"."""


def is_large(file: File) -> bool:
    """Whether the file is one to sum, and not to load."""
    import pyarrow.parquet as pq

    kind, path = file_format(file), local_path(file)
    if kind != "parquet":
        return kind == "text" and path.stat().st_size > limits.LARGE_TEXT_BYTES
    try:
        with pa.OSFile(str(path)) as stream:
            return bool(pq.read_metadata(stream).num_rows > limits.LARGE_PARQUET_ROWS)
    except (pa.ArrowException, OSError):
        return False  # The careful reader explains the damage.


@contextmanager
def scan(file: File, columns: Sequence[Column]) -> Iterator[tuple[EngineRows, int | None]]:
    """The file's rows, and for a text file how many there must be."""
    import duckdb

    with tempfile.TemporaryDirectory(prefix="bayesrate") as spill:
        settings: dict[str, Any] = {
            "memory_limit": f"{limits.ENGINE_MEMORY_BYTES}B",
            "temp_directory": spill,
            "autoinstall_known_extensions": False,
        }
        with closing(duckdb.connect(config=settings)) as connection:
            connection.execute("SET enable_progress_bar = false")
            try:
                if file_format(file) == "parquet":
                    yield _parquet(connection, file, columns), None
                else:
                    yield _text(connection, file, columns)
            except (duckdb.InvalidInputException, duckdb.ConversionException, duckdb.IOException) as error:
                said = " ".join(line.strip() for line in str(error).split("Possible")[0].splitlines()[:4])
                raise Untidy(f"DuckDB cannot read it ({said[:300].strip()})") from None


def _exactly(file: File) -> str:
    """The path in a form that DuckDB cannot take for a pattern or an address."""
    return glob.escape(str(local_path(file).resolve()))


def _parquet(connection: Any, file: File, columns: Sequence[Column]) -> EngineRows:
    import pyarrow.parquet as pq

    with pa.OSFile(str(local_path(file))) as stream:
        know_pandas_types()
        reader = pq.ParquetFile(stream)
        schema = reader.schema_arrow
        found = header.locate(schema.names, [column.name for column in columns], (), str(file))
        orders = {}
        for i, column in enumerate(columns):
            kind = schema.field(found[column.name])
            if not column.numeric and pa.types.is_dictionary(kind.type) and kind.type.ordered:
                batches = reader.iter_batches(2**20, columns=[kind.name])
                orders[f"c{i}"] = list({v: 0 for b in batches for v in b.column(0).dictionary.to_pylist()})
    table = connection.read_parquet(_exactly(file), hive_partitioning=False)
    frames = _plain_and_numbered(project(table, list(found.values())), 0)
    kinds = {name: schema.field(position).type for name, position in found.items()}
    return EngineRows(*frames, orders=orders, restore=lambda name, values: _as_stored(values, kinds[name]))


def _as_stored(values: pd.Series, kind: pa.DataType) -> pd.Series:
    """Give back what only Arrow's part of the file records, such as a time zone or a pandas period."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or isinstance(kind, pa.ExtensionType):
        return pa.table({"values": values})[0].cast(kind).to_pandas()
    return values


def _plain_and_numbered(table: Any, first: int) -> tuple[nw.LazyFrame[Any], nw.LazyFrame[Any]]:
    numbered = table.project(f'*, row_number() OVER () + {first - 1} AS "row"')
    return nw.from_native(table), nw.from_native(numbered)


def _text(connection: Any, file: File, columns: Sequence[Column]) -> tuple[EngineRows, int]:
    numbers = [column.name for column in columns if column.numeric]
    form = dialect(file, labels=[column.name for column in columns], numbers=numbers)
    if form.encoding != "utf-8":
        raise Untidy(f"it is in {form.encoding}, and not in UTF-8")
    path = local_path(file)
    tail = _tail(path)
    _refuse_unseen_totals(tail, form, numbers)
    table = connection.read_csv(
        _exactly(file),
        auto_detect=False,
        columns={f"p{i}": "VARCHAR" for i in range(len(form.names))},
        header=False,
        skiprows=form.first_line - 1,
        sep=form.separator,
        quotechar='"',
        escapechar='"',
        strict_mode=True,
        compression="none",
        hive_partitioning=False,
    )
    picked = []
    for i, column in enumerate(columns):
        field = f"p{form.positions[column.name]}"
        if column.numeric:
            missing = ", ".join(f"'{word}'" for word in ["", *MISSING])
            picked.append(f"{_as_number(field, form)} AS c{i}")
            picked.append(
                f"CASE WHEN c{i} IS NULL THEN CASE WHEN lower(trim({field})) NOT IN ({missing}) "
                f"THEN {field} END END AS text{i}"
            )
        else:
            picked.append(f"{field} AS c{i}")
    frames = _plain_and_numbered(table.project(", ".join(picked)), form.first_line)
    blank_at_end = tail[len(tail.rstrip("\r\n")) :].count("\n")
    rows = EngineRows(*frames, noun="line", notes=form.notes, restore=_tidied)
    return rows, _line_ends(path) - blank_at_end + 2 - form.first_line


def _as_number(field: str, form: Dialect) -> str:
    """SQL for a field as a number; null if it has a mark that the head of the file did not prove."""
    marks = "." if form.decimal == "," else ","
    marks = marks if form.decimal_is_known else ".,"
    refused = " OR ".join(f"contains({field}, '{mark}')" for mark in marks + "_")
    digits = f"replace({field}, ',', '.')" if form.decimal == "," else field
    return f"CASE WHEN NOT ({refused}) THEN TRY_CAST({digits} AS DOUBLE) END"


def _line_ends(path: Path) -> int:
    with path.open("rb") as stream:
        return sum(block.count(b"\n") for block in iter(lambda: stream.read(_BLOCK), b""))


def _tail(path: Path) -> str:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _TAIL, 0))
        return stream.read().decode("utf-8", "replace").partition("\n")[2]


def _refuse_unseen_totals(tail: str, form: Dialect, numbers: Sequence[str]) -> None:
    """Look at the file's end for totals whose word is in a column that the scan will not read."""
    try:
        lines = list(csv.reader(io.StringIO(tail, newline=""), delimiter=form.separator))
    except csv.Error:
        raise Untidy("it has a quotation mark that is not closed") from None
    rows = pd.DataFrame([row for row in lines if len(row) == len(form.names)], columns=range(len(form.names)))
    figures = pd.DataFrame(
        {
            name: pd.to_numeric(rows[form.positions[name]].str.replace(",", "."), errors="coerce")
            for name in numbers
        }
    )
    for i in sorted(set(range(len(form.names))) - set(form.positions.values())):
        text = rows[i].str.strip()
        words = total_words(pa.array(text, pa.large_string()))
        largest = figures[~text.isin(words)].max()
        for word in words:
            if (figures[text == word].min() > largest).any():
                raise Untidy(f"it seems to have rows of totals ({word!r} in column {form.names[i]!r})")


def _tidied(name: str, values: pd.Series) -> pd.Series:
    """The distinct fields of a text file, tidied as the careful reader tidies them."""
    codes, distinct = pd.factorize(values)
    tidied = whole_codes(tidy(pa.array(distinct, pa.large_string())))
    if any(text.startswith('"') for text in tidied.drop_null().to_pylist()):
        raise Untidy(f"column {name!r} has stray quotation marks")
    return pd.Series(pd.array(tidied, dtype="str").take(codes, allow_fill=True))
