"""Large Parquet and CSV files as DuckDB scans, which hold only a part of the file at a time."""

import csv
import glob
import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import narwhals as nw
import pandas as pd
import pyarrow as pa

from bayesrate.data.engines.frames import LazyFrame, pick_in_duckdb, slot, text_slot
from bayesrate.data.engines.query import EngineRows
from bayesrate.data.table import Column
from bayesrate.files import File, file_format, header, limits
from bayesrate.files.dialect import Dialect, read_dialect
from bayesrate.files.file import local_path
from bayesrate.files.grid import tidy
from bayesrate.files.levels import whole_codes
from bayesrate.files.numbers import MISSING, OTHER_MARK
from bayesrate.files.parquet import register_pandas_types, value_type
from bayesrate.files.totals import total_words

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection, DuckDBPyRelation
    from pyarrow.parquet import ParquetFile

_BLOCK_BYTES = 2**22
_BATCH_ROWS = 2**20
"""How much is held at a time, in a pass over a text file or over a Parquet column."""
_TAIL_BYTES = 2**18
"""The end of a text file, in which rows of totals are looked for."""
_QUOTED_ERROR_LINES = 4
_QUOTED_ERROR_CHARACTERS = 300


class Untidy(Exception):
    """The file needs the careful reader, `read_columns`. The message completes "... because"."""


def is_large(file: File) -> bool:
    """Whether the file is one to sum, and not to load."""
    import pyarrow.parquet as pq

    kind = file_format(file)
    if kind not in ("text", "parquet"):
        return False
    path = local_path(file)
    if kind == "text":
        return path.stat().st_size > limits.LARGE_TEXT_BYTES
    try:
        with pa.OSFile(str(path)) as stream:
            return bool(pq.read_metadata(stream).num_rows > limits.LARGE_PARQUET_ROWS)
    except (pa.ArrowException, OSError):
        return False  # The careful reader explains the damage.


@contextmanager
def scan(file: File, columns: Sequence[Column]) -> Iterator[tuple[EngineRows, int | None]]:
    """The file's rows, and for a text file how many there must be. They can be queried only inside the block."""
    import duckdb

    with tempfile.TemporaryDirectory(prefix="bayesrate") as spill_folder:
        settings: dict[str, Any] = {
            "memory_limit": f"{limits.ENGINE_MEMORY_BYTES}B",
            "temp_directory": spill_folder,
            "autoinstall_known_extensions": False,
        }
        with closing(duckdb.connect(config=settings)) as connection:
            connection.execute("SET enable_progress_bar = false")
            try:
                if file_format(file) == "parquet":
                    yield _scan_parquet(connection, file, columns), None
                else:
                    yield _scan_text(connection, file, columns)
            except (duckdb.InvalidInputException, duckdb.ConversionException, duckdb.IOException) as error:
                raise Untidy(f"DuckDB cannot read it ({_in_brief(error)})") from None


def _in_brief(error: Exception) -> str:
    """The start of DuckDB's message on one line, without its "Possible fixes", which are options of its own."""
    problem, _, _ = str(error).partition("Possible")
    lines = [line.strip() for line in problem.splitlines()[:_QUOTED_ERROR_LINES]]
    return " ".join(lines)[:_QUOTED_ERROR_CHARACTERS].strip()


def _literal_path(file: File) -> str:
    """The path in a form that DuckDB cannot take for a pattern or an address."""
    return glob.escape(str(local_path(file).resolve()))


def _numbered(table: "DuckDBPyRelation", *, first: int) -> LazyFrame:
    return nw.from_native(table.project(f'*, row_number() OVER () + {first - 1} AS "row"'))


def _scan_parquet(connection: "DuckDBPyConnection", file: File, columns: Sequence[Column]) -> EngineRows:
    import pyarrow.parquet as pq

    register_pandas_types()
    with pa.OSFile(str(local_path(file))) as stream:
        reader = pq.ParquetFile(stream)
        schema = reader.schema_arrow
        positions = header.locate(schema.names, [column.name for column in columns], (), str(file))
        fields = {name: schema.field(position) for name, position in positions.items()}
        orders = {}
        for i, column in enumerate(columns):
            field = fields[column.name]
            if not column.numeric and pa.types.is_dictionary(field.type) and field.type.ordered:
                orders[slot(i)] = _stored_order(reader, field.name)
    whole = connection.read_parquet(_literal_path(file), hive_partitioning=False)
    table = pick_in_duckdb(whole, list(positions.values()))
    return EngineRows(
        nw.from_native(table),
        _numbered(table, first=0),
        orders=orders,
        restore=lambda name, values: _as_stored(values, fields[name].type),
    )


def _stored_order(reader: "ParquetFile", name: str) -> list[object]:
    """The levels of an ordered column. Each batch has a dictionary of its own."""
    levels: dict[object, None] = {}
    for batch in reader.iter_batches(_BATCH_ROWS, columns=[name]):
        levels |= dict.fromkeys(batch.column(0).dictionary.to_pylist())
    return list(levels)


def _as_stored(values: pd.Series, kind: pa.DataType) -> pd.Series:
    """Give back what only Arrow's part of the file records, such as a time zone or a pandas period."""
    kind = value_type(kind)
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or isinstance(kind, pa.ExtensionType):
        column = pa.table({"values": values}).column("values")
        return column.cast(kind).to_pandas()
    return values


def _scan_text(
    connection: "DuckDBPyConnection", file: File, columns: Sequence[Column]
) -> tuple[EngineRows, int]:
    numbers = [column.name for column in columns if column.numeric]
    dialect = read_dialect(file, labels=[column.name for column in columns], numbers=numbers)
    if dialect.encoding != "utf-8":
        raise Untidy(f"it is in {dialect.encoding}, and not in UTF-8")
    path = local_path(file)
    tail = _last_lines(path)
    _refuse_unseen_totals(tail, dialect, numbers)
    whole = connection.read_csv(
        _literal_path(file),
        auto_detect=False,
        columns={_field(position): "VARCHAR" for position in range(len(dialect.names))},
        header=False,
        skiprows=dialect.first_line - 1,
        sep=dialect.separator,
        quotechar='"',
        escapechar='"',
        strict_mode=True,
        compression="none",
        hive_partitioning=False,
    )
    table = whole.project(_slots_sql(columns, dialect))
    rows = EngineRows(
        nw.from_native(table),
        _numbered(table, first=dialect.first_line),
        noun="line",
        notes=dialect.notes,
        restore=_tidied,
    )
    return rows, _last_filled_line(path, tail) - dialect.first_line + 1


def _field(position: int) -> str:
    """What the scan calls a column of the text file."""
    return f"p{position}"


def _slots_sql(columns: Sequence[Column], dialect: Dialect) -> str:
    """SQL that puts each column in its slot, and what is neither a number nor missing in its text slot."""
    missing_words = ", ".join(f"'{word}'" for word in ["", *MISSING])
    selected = []
    for i, column in enumerate(columns):
        field = _field(dialect.positions[column.name])
        if column.numeric:
            text = f"CASE WHEN lower(trim({field})) NOT IN ({missing_words}) THEN {field} END"
            selected.append(f"{_number_sql(field, dialect)} AS {slot(i)}")
            selected.append(f"CASE WHEN {slot(i)} IS NULL THEN {text} END AS {text_slot(i)}")
        else:
            selected.append(f"{field} AS {slot(i)}")
    return ", ".join(selected)


def _number_sql(field: str, dialect: Dialect) -> str:
    """SQL for a field as a number; null if it has a mark that the head of the file did not prove."""
    refused_marks = [OTHER_MARK[dialect.decimal]] if dialect.decimal_is_known else [".", ","]
    refused_marks.append("_")  # DuckDB would read 1_000 as a number.
    is_refused = " OR ".join(f"contains({field}, '{mark}')" for mark in refused_marks)
    digits = f"replace({field}, ',', '.')" if dialect.decimal == "," else field
    return f"CASE WHEN NOT ({is_refused}) THEN TRY_CAST({digits} AS DOUBLE) END"


def _last_lines(path: Path) -> str:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        text = stream.read().decode("utf-8", "replace")
    _, _, whole_lines = text.partition("\n")
    return whole_lines


def _last_filled_line(path: Path, tail: str) -> int:
    """The number of the last line that is not empty. `tail` is the end of the file."""
    line_breaks = 0
    with path.open("rb") as stream:
        for block in iter(lambda: stream.read(_BLOCK_BYTES), b""):
            line_breaks += block.count(b"\n")
    after_last_row = tail[len(tail.rstrip("\r\n")) :]
    return line_breaks - after_last_row.count("\n") + 1


def _refuse_unseen_totals(tail: str, dialect: Dialect, numbers: Sequence[str]) -> None:
    """Look at the file's end for totals whose word is in a column that the scan will not read."""
    rows = _whole_rows(tail, dialect)
    figures = pd.DataFrame({name: _rough_numbers(rows[dialect.positions[name]]) for name in numbers})
    for position, name in enumerate(dialect.names):
        if position in dialect.positions.values():
            continue
        labels = rows[position].str.strip()
        words = total_words(pa.array(labels, pa.large_string()))
        largest_ordinary = figures[~labels.isin(words)].max()
        for word in words:
            smallest_with_word = figures[labels == word].min()
            if (smallest_with_word > largest_ordinary).any():
                raise Untidy(f"it seems to have rows of totals ({word!r} in column {name!r})")


def _whole_rows(text: str, dialect: Dialect) -> pd.DataFrame:
    """The rows that are as wide as the header, as text, with their columns numbered from 0."""
    width = len(dialect.names)
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=dialect.separator))
    except csv.Error:
        raise Untidy("it has a quotation mark that is not closed") from None
    return pd.DataFrame([row for row in rows if len(row) == width], columns=range(width))


def _rough_numbers(texts: pd.Series) -> pd.Series:
    return pd.to_numeric(texts.str.replace(",", "."), errors="coerce")


def _tidied(name: str, values: pd.Series) -> pd.Series:
    """The distinct fields of a text file, tidied as the careful reader tidies them."""
    codes, distinct = pd.factorize(values)
    tidied = whole_codes(tidy(pa.array(distinct, pa.large_string())))
    if any(text.startswith('"') for text in tidied.drop_null().to_pylist()):
        raise Untidy(f"column {name!r} has stray quotation marks")
    return pd.Series(pd.array(tidied, dtype="str").take(codes, allow_fill=True))
