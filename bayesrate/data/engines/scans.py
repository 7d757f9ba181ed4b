"""Large Parquet and CSV files as DuckDB scans, which hold only a part of the file at a time."""

import glob
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.data.engines.frames import LazyFrame, pick_in_duckdb, slot, text_slot
from bayesrate.data.engines.query import CELLS, EngineRows
from bayesrate.data.source import wanted_of
from bayesrate.data.table import Column
from bayesrate.errors import DataError
from bayesrate.files import File, file_format, header, limits
from bayesrate.files.dialect import Dialect, Untidy, decimal_mark, read_dialect
from bayesrate.files.file import local_path
from bayesrate.files.grid import tidy
from bayesrate.files.levels import whole_codes
from bayesrate.files.numbers import MISSING, OTHER_MARK
from bayesrate.files.parquet import (
    is_bytes,
    is_text,
    register_pandas_types,
    stored_labels,
    unused_text,
    value_type,
    written_numbers,
)
from bayesrate.files.wanted import Wanted

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection, DuckDBPyRelation
    from pyarrow.parquet import ParquetFile

_BLOCK_BYTES = 2**22
_BATCH_ROWS = 2**20
"""How much is held at a time, in a pass over a text file or over a Parquet column."""
_HEAD_ROWS = 2**16
"""These decide the decimal mark of a Parquet column that holds numbers as text."""
_R_QUOTE = b'\\"'
"""How R writes a quotation mark inside a quoted field."""
_QUOTED_ERROR_LINES = 4
_QUOTED_ERROR_CHARACTERS = 300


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

    with _spill_folder() as spill_folder:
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
            except duckdb.InterruptException:
                raise
            except duckdb.Error as error:
                raise Untidy(f"DuckDB cannot read it ({_in_brief(error)})") from None


def _spill_folder() -> AbstractContextManager[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="bayesrate")
    except OSError:
        return nullcontext("")  # DuckDB then works in memory alone.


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
        marks = {}
        for i, column in enumerate(columns):
            field = fields[column.name]
            if not column.numeric and pa.types.is_dictionary(field.type) and field.type.ordered:
                orders[slot(i)] = _stored_order(reader, field.name)
            if column.numeric and is_text(field.type):
                marks[i] = _stored_mark(reader, field.name, file, wanted_of([column]))
    whole = connection.read_parquet(_literal_path(file), hive_partitioning=False)
    picked = [*positions.values(), *unused_text(schema, positions.values())]
    slots = [_number_slots(i, slot(i), marks[i]) if i in marks else slot(i) for i in range(len(picked))]
    table = pick_in_duckdb(whole, picked).project(", ".join(slots))
    return EngineRows(
        nw.from_native(table),
        _numbered(table, first=0),
        orders=orders,
        restore=lambda name, values: _as_stored(name, values, fields[name].type, file),
    )


def _stored_order(reader: "ParquetFile", name: str) -> list[object]:
    """The levels of an ordered column. Each batch has a dictionary of its own."""
    levels: dict[object, None] = {}
    for batch in reader.iter_batches(_BATCH_ROWS, columns=[name]):
        levels |= dict.fromkeys(batch.column(0).dictionary.to_pylist())
    return list(levels)


def _stored_mark(reader: "ParquetFile", name: str, file: File, wanted: Wanted) -> str | None:
    """The decimal mark of a column of text, by the rules of the careful reader."""
    head = pa.chunked_array([next(reader.iter_batches(_HEAD_ROWS, columns=[name])).column(0)])
    try:
        return decimal_mark(
            file, written_numbers(wanted.numbers[0], head, np.arange(len(head)), file, wanted)
        )
    except DataError as error:
        raise Untidy(f"its first rows leave its numbers in doubt ({error})") from None


def _as_stored(name: str, values: pd.Series, kind: pa.DataType, file: File) -> pd.Series:
    """Give back what only Arrow's part of the file records, such as a time zone or a pandas period."""
    kind = value_type(kind)
    if is_bytes(kind):
        return stored_labels(name, pa.chunked_array([pa.array(values, kind)]), file)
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
    if not dialect.is_plain:
        raise Untidy("its columns are aligned with spaces")
    last_line = _last_filled_line(local_path(file))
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
    table = whole.project(f"{_slots_sql(columns, dialect)}, {_filled_cells_sql(dialect)}")
    rows = EngineRows(
        nw.from_native(table),
        _numbered(table, first=dialect.first_line),
        noun="line",
        notes=dialect.notes,
        restore=_tidied,
    )
    return rows, last_line - dialect.first_line + 1


def _field(position: int) -> str:
    """What the scan calls a column of the text file."""
    return f"p{position}"


def _slots_sql(columns: Sequence[Column], dialect: Dialect) -> str:
    """SQL that puts each column in its slot, and after them those that the model does not use."""
    used = [dialect.positions[column.name] for column in columns]
    unused = [position for position in range(len(dialect.names)) if position not in used]
    selected = []
    for i, position in enumerate([*used, *unused]):
        if i < len(columns) and columns[i].numeric:
            selected.append(_number_slots(i, _field(position), dialect.decimal))
        else:
            selected.append(f"{_field(position)} AS {slot(i)}")
    return ", ".join(selected)


def _number_slots(number: int, field: str, decimal: str | None) -> str:
    """SQL that puts a field of text in a slot as a number, and in the text slot if it is neither that nor missing.

    A field with a mark that the head of the file did not prove is no number.
    """
    refused_marks = [".", ","] if decimal is None else [OTHER_MARK[decimal]]
    refused_marks.append("_")  # DuckDB would read 1_000 as a number.
    is_refused = " OR ".join(f"contains({field}, '{mark}')" for mark in refused_marks)
    digits = f"replace({field}, ',', '.')" if decimal == "," else field
    cast = f"cast{number}"
    missing_words = ", ".join(f"'{word}'" for word in ["", *MISSING])
    text = f"CASE WHEN lower(trim({field})) NOT IN ({missing_words}) THEN {field} END"
    return (
        f"CASE WHEN NOT ({is_refused}) THEN TRY_CAST({digits} AS DOUBLE) END AS {cast}, "
        f"{cast} AS {slot(number)}, "
        f"CASE WHEN {cast} IS NULL OR NOT isfinite({cast}) THEN {text} END AS {text_slot(number)}"
    )


def _filled_cells_sql(dialect: Dialect) -> str:
    is_filled = "coalesce(regexp_matches({}, '[!-~]|\\pL'), false)::INTEGER"
    cells = ", ".join(is_filled.format(_field(position)) for position in range(len(dialect.names)))
    return f"list_sum([{cells}]) AS {CELLS}"


def _last_filled_line(path: Path) -> int:
    """The number of the last line that is not empty."""
    line_breaks = 0
    breaks_at_end = 0
    last_byte = b""
    with path.open("rb") as stream:
        for block in iter(lambda: stream.read(_BLOCK_BYTES), b""):
            has_backslash = b"\\" in block  # Far quicker to rule out than the pair.
            if (has_backslash and _R_QUOTE in block) or last_byte + block[:1] == _R_QUOTE:
                raise Untidy("it has a backslash before a quotation mark")
            line_breaks += block.count(b"\n")
            filled = len(block.rstrip(b"\r\n"))
            breaks_at_end = block.count(b"\n", filled) + (0 if filled else breaks_at_end)
            last_byte = block[-1:]
    return line_breaks - breaks_at_end + 1


def _tidied(name: str, values: pd.Series) -> pd.Series:
    """The distinct fields of a text file, tidied as the careful reader tidies them."""
    codes, distinct = pd.factorize(values)
    tidied = whole_codes(tidy(pa.array(distinct, pa.large_string())))
    if any(text.startswith('"') for text in tidied.drop_null().to_pylist()):
        raise Untidy(f"column {name!r} has stray quotation marks")
    return pd.Series(pd.array(tidied, dtype="str").take(codes, allow_fill=True))
