"""Check and sum rows inside the engine that holds them, so that only cells and claims come back.

The engine groups rows by their raw rating values. Labels are then made from the groups by the same code that
reads a pandas frame, which is why every engine gives the same cells.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.data.engines import scans
from bayesrate.data.engines.frames import column_names, is_engine_frame, level_orders, pick, with_orders
from bayesrate.data.engines.query import EngineRows, Query
from bayesrate.data.engines.scans import Untidy
from bayesrate.data.labels import label, to_labels
from bayesrate.data.rules import Checked, Schema, check_rows
from bayesrate.data.source import Data, Source, find_columns, is_file
from bayesrate.data.table import LeftOut, merge_columns
from bayesrate.errors import DataError, counted, listing, require_choice
from bayesrate.files import File, file_format, limits, total_rows
from bayesrate.files.columns import kept_total, level_notes
from bayesrate.files.file import as_file, local_path
from bayesrate.files.totals import total_words


def sum_rows(data: Data, schema: Schema, invalid: str = "raise") -> Checked:
    """As `check_rows`, but an engine's frame or a large file is reduced in place, as `schema` allows."""
    require_choice("invalid", invalid, ("raise", "drop"))
    if schema.apart is not None and is_file(data):
        if scans.is_large(file := as_file(data)):
            return _sum_file(file, schema, invalid)
    elif schema.apart is not None and is_engine_frame(data):
        return _sum_frame(data, schema, invalid)
    return check_rows(data, schema, invalid)


def _sum_frame(data: Any, schema: Schema, invalid: str) -> Checked:
    found = find_columns(column_names(data), [column.name for column in merge_columns(schema.columns)])
    frame = pick(data, list(found.values()))
    in_order = isinstance(nw.from_native(data), nw.DataFrame)
    numbered = nw.from_native(frame.to_native().with_row_index("row")) if in_order else None
    query = Query(EngineRows(frame, numbered, orders=level_orders(frame)), schema)
    groups = query.groups()
    if text := _text_for_numbers(query, groups):
        raise DataError(f"Found {text}. Correct them, or convert the column to numbers.")
    return _checked(_as_source(query, groups), invalid)


def _sum_file(file: File, schema: Schema, invalid: str) -> Checked:
    try:
        with scans.scan(file, merge_columns(schema.columns)) as (rows, expected):
            query = Query(rows, schema)
            groups = query.groups()
            if expected is not None and groups["size"].sum() != expected:
                raise Untidy("it has empty lines, line breaks inside fields or stray quotation marks")
            if text := _text_for_numbers(query, groups):
                raise Untidy(f"it has {text}")
            source = _as_source(query, groups)
            slips = [n for name in source.labelled for n in level_notes(name, source.frame[name])]
            source = replace(source, notes=(*source.notes, *slips))
            return _checked(source, invalid)
    except Untidy as untidy:
        reason = str(untidy)
    if _too_large_to_load(file):
        raise DataError(
            f"{file} is too large to load whole, and cannot be summed as it is read, because {reason}. Export "
            "it again as Parquet with columns of numbers, or as UTF-8 CSV with one row a line and plain numbers."
        )
    checked = check_rows(file, schema, invalid)
    return checked.noting(f"{file} was loaded whole, and not summed as it was read, because {reason}.")


def _too_large_to_load(file: File) -> bool:
    most = limits.MAX_LOADED_BYTES if file_format(file) == "text" else limits.MAX_LOADED_BYTES // 4
    return local_path(file).stat().st_size > most


def _text_for_numbers(query: Query, groups: pd.DataFrame) -> str | None:
    for name in query.columns:
        if (slot := query.text_slot(name)) in groups and (count := int(groups[slot].sum())):
            rows, texts = query.with_text(name, 6)
            return (
                f"text where numbers are needed in {counted(count, 'row')} "
                f"({_place(query, rows, count, [name])}): {listing([t[:40] for t in texts], quote=True)}"
            )
    return None


def _names(query: Query, rows: pd.DataFrame) -> list[str]:
    """Rows by number, or else by their values."""
    if "row" in rows:
        return [str(number) for number in rows["row"]]

    def shown(value: Any) -> str:
        return "missing" if pd.isna(value) else repr(value) if isinstance(value, str) else label(value)

    fields = [[f"{name}={shown(v)}" for v in rows[slot].tolist()] for name, slot in query.slots.items()]
    return [f"[{', '.join(row)}]" for row in zip(*fields, strict=True)]


def _place(query: Query, rows: pd.DataFrame, count: int, columns: Sequence[str]) -> str:
    names = _names(query, rows)[: 6 if "row" in rows else 3]
    parts = [f"column{'s' * (len(columns) > 1)} {listing(columns, quote=True)}"] if columns else []
    if names:
        more = f" and {count - len(names):,} more" if count > len(names) else ""
        parts.append(f"{query.rows.noun}{'s' * (count > 1)} {', '.join(names)}{more}")
    return ", ".join(parts)


@dataclass(frozen=True, kw_only=True)
class _Groups(Source):
    """A source whose every row stands for a group of rows in an engine."""

    query: Query
    groups: pd.DataFrame

    @property
    def labelled(self) -> list[str]:
        return list(self.frame.select_dtypes("category"))

    def count(self, mask: np.ndarray) -> int:
        return int(self.groups["size"].to_numpy()[mask].sum())

    def where(self, mask: np.ndarray, columns: Sequence[str]) -> str:
        return _place(self.query, self.query.members(self.groups[mask], 100), self.count(mask), columns)

    def left_out(self, reason: str, mask: np.ndarray, *, invalid: bool) -> LeftOut:
        rows = self.query.members(self.groups[mask], 10_000 if invalid else 100)
        return LeftOut(reason, self.count(mask), tuple(_names(self.query, rows)), invalid)

    def breaking(self, number: int, test: Callable[[], Any]) -> np.ndarray:
        return self.groups["status"].to_numpy() == number

    def total_like(self) -> dict[str, list[str]]:
        """The levels that could name a total, by column."""
        levels = {name: list(self.frame[name].cat.categories) for name in self.labelled}
        words = {name: total_words(pa.array(some, pa.large_string())) for name, some in levels.items()}
        return {name: some for name, some in words.items() if some}

    def totals(self, labels: Sequence[str]) -> np.ndarray:
        """Judged as if the totals came last. A group of several rows counts as two, so it is never one total."""
        marked = np.zeros(len(self.frame), bool)
        for name, words in self.total_like().items():
            marked |= self.frame[name].isin(words).to_numpy()
        if not marked.any():
            return marked
        order = np.argsort(marked, kind="stable")
        copies = np.minimum(self.groups["size"].to_numpy(), 2)
        rows = np.repeat(order, copies[order])
        sums = self.groups.filter(like="sum_").div(copies, axis=0)
        texts = {f"label {i}": self.frame[name] for i, name in enumerate(self.labelled)}
        found = total_rows(sums.assign(**texts).iloc[rows], texts)
        return np.bincount(rows, found, len(marked)) > 0


def _as_source(query: Query, groups: pd.DataFrame) -> _Groups:
    """The groups' rating columns, as labels and numbers."""
    columns: dict[str, Any] = {}
    for name, values in query.rating(groups).items():
        if query.columns[name].numeric:
            columns[name] = values.to_numpy(dtype=float, na_value=np.nan)
        else:
            slot = query.slots[name]
            values = query.rows.restore(name, values) if query.rows.restore else values
            columns[name] = to_labels(with_orders(values.to_frame(slot), query.rows.orders)[slot])
    frame = pd.DataFrame(columns, index=groups.index, copy=False)
    return _Groups(frame, query.rows.notes, query=query, groups=groups)


def _checked(source: _Groups, invalid: str) -> Checked:
    """Check the groups, and give each row that was kept apart its place again."""
    schema = source.query.schema
    checked = check_rows(source, schema, invalid)
    groups = source.groups.iloc[checked.position]
    apart, size = groups["apart"].to_numpy(dtype=bool), groups["size"].to_numpy()
    values = {
        role: np.where(apart, groups.get(f"own_{role}", np.nan), groups[f"sum_{role}"])
        for role in schema.roles
    }
    # An order that no engine decides. By cell first, so that `compare` never pairs unlike rows that tie.
    order = np.lexsort([*values.values(), checked.cell])
    rows = np.repeat(order, np.where(apart, size, 1)[order])
    merged = schema.apart is not True
    notes = [*checked.notes]
    for name, words in source.total_like().items():
        notes += [kept_total(word, name) for word in words if word in checked.cells[name].cat.categories]
    if merged:
        notes.append(
            f"{counted(int(size.sum()), 'row')} came summed into {counted(len(np.unique(checked.cell)), 'cell')}. "
            "The posterior is that of the rows; checks, comparisons and folds take each cell as one observation."
        )
    else:
        notes.append("The rows came sorted by cell, so their positions are not those in the data.")
    return replace(
        checked,
        cell=checked.cell[rows],
        values={role: column[rows] for role, column in values.items()},
        position=np.arange(len(rows)),
        notes=tuple(dict.fromkeys(notes)),
        merged=merged,
    )
