"""Check and sum rows inside the engine that holds them, so that only cells and claims come back.

The engine groups rows by their raw rating values. Labels are then made from the groups by the same code that
reads a pandas frame, which is why every engine gives the same cells.
"""

from dataclasses import replace

import narwhals as nw
import numpy as np

from bayesrate.data.engines import frames, scans
from bayesrate.data.engines.groups import GroupedSource, as_source, grouped, text_among_numbers
from bayesrate.data.engines.query import EngineRows
from bayesrate.data.rules import Checked, Schema, check_invalid, check_rows, waived
from bayesrate.data.source import Data, find_columns, is_file, read
from bayesrate.data.table import MERGED, SORTED_BY_ENGINE, Column, merge_columns
from bayesrate.data.totals import TOTAL
from bayesrate.errors import DataError, counted
from bayesrate.files import File, file_format, limits
from bayesrate.files.columns import totals_note
from bayesrate.files.dialect import Untidy
from bayesrate.files.file import as_file, local_path
from bayesrate.files.levels import level_notes

_PARQUET_COMPRESSION = 4
"""A Parquet file is taken to hold as much as a text file of this many times its size."""


def sum_rows(data: Data, schema: Schema, invalid: str = "raise") -> Checked:
    """As `check_rows`, but an engine's frame or a large file is reduced in place, as `schema` allows."""
    check_invalid(invalid)
    if schema.apart is None:
        return check_rows(data, schema, invalid)
    if is_file(data):
        file = as_file(data)
        if scans.is_large(file):
            return _sum_or_load_file(file, schema, invalid)
    elif frames.is_engine_frame(data):
        return _sum_frame(data, schema, invalid)
    return check_rows(data, schema, invalid)


def _sum_frame(data: Data, schema: Schema, invalid: str) -> Checked:
    wanted = [column.name for column in merge_columns(schema.columns)]
    positions = find_columns(frames.column_names(data), wanted)
    used = list(positions.values())
    frame = frames.pick(data, [*used, *frames.unused_text(data, used)])
    numbered = None
    if frames.has_row_order(data):
        numbered = nw.from_native(frame.to_native().with_row_index("row"))
    query, groups = grouped(EngineRows(frame, numbered, orders=frames.level_orders(frame)), schema)
    problem = text_among_numbers(query, groups)
    if problem is not None:
        raise DataError(f"Found {problem}. Correct them, or convert the column to numbers.")
    source = as_source(query, groups)
    if groups["size"].sum() <= limits.MAX_COLLECTED_ROWS and (reason := _reason_to_load(source, data)):
        checked = check_rows(data, schema, invalid)
        return checked.noting(f"The rows were collected, and not summed in their engine, because {reason}.")
    return _check_groups(source, invalid)


def _reason_to_load(source: GroupedSource, data: Data) -> str | None:
    """Why the rows can be judged only one by one, if that is so."""
    if source.totals.needs_order:
        return "only their place can show whether some rows are totals"
    schema = source.query.schema
    for number, rule in enumerate(schema.in_order):
        if rule.waiver is not None and (source.groups["status"] == number).any():
            figures = read(data, [Column(name, numeric=True) for name in schema.roles.values()])
            if rule not in waived(figures, schema)[1].rules:
                return f"some rows have {rule.problem}"
    return None


def _sum_or_load_file(file: File, schema: Schema, invalid: str) -> Checked:
    try:
        return _sum_file(file, schema, invalid)
    except Untidy as untidy:
        reason = str(untidy)
    if _is_too_large_to_load(file):
        raise DataError(
            f"{file} is too large to load whole, and cannot be summed as it is read, because {reason}. Export "
            "it again as Parquet with columns of numbers, or as UTF-8 CSV with one row a line and plain numbers."
        )
    checked = check_rows(file, schema, invalid)
    return checked.noting(f"{file} was loaded whole, and not summed as it was read, because {reason}.")


def _sum_file(file: File, schema: Schema, invalid: str) -> Checked:
    with scans.scan(file, merge_columns(schema.columns)) as (rows, expected_rows):
        query, groups = grouped(rows, schema)
        if expected_rows is not None and groups["size"].sum() != expected_rows:
            raise Untidy("it has empty lines, line breaks inside fields or stray quotation marks")
        if expected_rows is not None and query.has_remarks(groups):
            raise Untidy("it has empty rows or remarks")
        problem = text_among_numbers(query, groups)
        if problem is not None:
            raise Untidy(f"it has {problem}")
        source = as_source(query, groups)
        if not _is_too_large_to_load(file) and (reason := _reason_to_load(source, file)):
            raise Untidy(reason)
        notes = list(source.notes)
        for name in source.label_columns:
            notes += level_notes(name, source.frame[name])
        checked = _check_groups(replace(source, notes=tuple(notes)), invalid)
    for item in checked.left_out:
        if item.reason == TOTAL:
            return checked.noting(totals_note(item.count, item.rows, rows.noun))
    return checked


def _is_too_large_to_load(file: File) -> bool:
    most_bytes = limits.MAX_LOADED_BYTES
    if file_format(file) == "parquet":
        most_bytes //= _PARQUET_COMPRESSION
    return local_path(file).stat().st_size > most_bytes


def _check_groups(source: GroupedSource, invalid: str) -> Checked:
    """Check the groups, and give each row that was kept apart its place again."""
    schema = source.query.schema
    checked = check_rows(source, schema, invalid)
    groups = source.groups.iloc[checked.position]
    is_apart = groups["apart"].to_numpy(dtype=bool)
    size = groups["size"].to_numpy()
    values = {}
    for role in schema.roles:
        own_value = groups.get(f"own_{role}", np.nan)
        values[role] = np.where(is_apart, own_value, groups[f"sum_{role}"])

    # An order that no engine decides. By cell first, so that `compare` never pairs unlike rows that tie.
    order = np.lexsort([*values.values(), checked.cell])
    copies = np.where(is_apart, size, 1)
    group_of_row = np.repeat(order, copies[order])

    is_merged = schema.apart is not True
    if is_merged:
        values["rows"] = (size / copies).astype(float)
        values |= {name: np.asarray(groups.get(f"sum_{name}", 0.0) / copies) for name in MERGED}
    notes = list(checked.notes)
    if is_merged:
        cell_count = len(np.unique(checked.cell))
        notes.append(
            f"{counted(int(size.sum()), 'row')} came summed into {counted(cell_count, 'cell')}. "
            "The posterior is that of the rows; checks, comparisons and folds take each cell as one observation."
        )
    else:
        notes.append(SORTED_BY_ENGINE)
    return replace(
        checked,
        cell=checked.cell[group_of_row],
        values={role: column[group_of_row] for role, column in values.items()},
        position=np.arange(len(group_of_row)),
        notes=tuple(dict.fromkeys(notes)),
        merged=is_merged,
    )
