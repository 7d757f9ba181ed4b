"""An engine's groups of rows as a `Source`, so that the same code checks them as checks single rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.data.edges import onto_edges
from bayesrate.data.engines.frames import with_orders
from bayesrate.data.engines.query import Query
from bayesrate.data.labels import label
from bayesrate.data.source import Source, column_labels, named_columns
from bayesrate.data.table import LeftOut, most_labels
from bayesrate.errors import MOST_LISTED, counted, listing, plural
from bayesrate.files.limits import MAX_QUOTED_CELL
from bayesrate.files.totals import total_rows, total_words

_MOST_LISTED_BY_VALUES = 3
"""A row that has no number is named by all its values, which is long."""
_ROWS_FETCHED_FOR_MESSAGE = 100
"""More than are listed, since some that the engine returns may belong to other groups."""


@dataclass(frozen=True, kw_only=True)
class GroupedSource(Source):
    """A source whose every row stands for a group of rows in an engine."""

    query: Query
    groups: pd.DataFrame
    """As `Query.groups` gives them."""

    @property
    def label_columns(self) -> list[str]:
        return list(self.frame.select_dtypes("category"))

    def count(self, mask: np.ndarray) -> int:
        return int(self.groups["size"].to_numpy()[mask].sum())

    def where(self, mask: np.ndarray, columns: Sequence[str]) -> str:
        rows = self.query.members(self.groups[mask], _ROWS_FETCHED_FOR_MESSAGE)
        return _place(self.query, rows, self.count(mask), columns)

    def left_out(self, reason: str, mask: np.ndarray, *, invalid: bool) -> LeftOut:
        rows = self.query.members(self.groups[mask], most_labels(invalid=invalid))
        return LeftOut(reason, self.count(mask), tuple(_row_names(self.query, rows)), invalid)

    def figure(self, role: str, column: str) -> np.ndarray:
        return self.groups[f"sum_{role}"].to_numpy(dtype=float, na_value=np.nan)

    def breaking(self, number: int, test: Callable[[], object]) -> np.ndarray:
        return self.groups["status"].to_numpy() == number

    def levels_like_totals(self) -> dict[str, list[str]]:
        """The levels that could name a total, for each column that has any."""
        by_column = {}
        for name in self.label_columns:
            levels = list(self.frame[name].cat.categories)
            words = total_words(pa.array(levels, pa.large_string()))
            if words:
                by_column[name] = words
        return by_column

    def totals(self, labels: Sequence[str]) -> np.ndarray:
        """Judged as if the totals came last. A group of several rows counts as two, so it is never one total."""
        is_suspect = np.zeros(len(self.frame), bool)
        for name, words in self.levels_like_totals().items():
            is_suspect |= self.frame[name].isin(words).to_numpy()
        if not is_suspect.any():
            return is_suspect
        suspects_last = np.argsort(is_suspect, kind="stable")
        copies = np.minimum(self.groups["size"].to_numpy(), 2)
        group_of_row = np.repeat(suspects_last, copies[suspects_last])
        numbers = self.groups.filter(like="sum_").div(copies, axis=0)
        texts = {f"label {i}": self.frame[name] for i, name in enumerate(self.label_columns)}
        is_total = total_rows(numbers.assign(**texts).iloc[group_of_row], texts)
        return np.bincount(group_of_row, is_total, len(self.frame)) > 0


def as_source(query: Query, groups: pd.DataFrame) -> GroupedSource:
    """The groups' rating columns, as labels and numbers."""
    columns = {}
    notes = [*query.rows.notes, *query.mend_notes(groups)]
    edges = {column.name: column.edges for column in query.schema.rating}
    for name, values in query.rating(groups).items():
        if query.columns[name].numeric:
            columns[name] = onto_edges(values.to_numpy(), edges[name])
        else:
            columns[name], its_notes = _labels(query, name, values, groups["size"].to_numpy())
            notes += its_notes
    frame = pd.DataFrame(columns, index=groups.index, copy=False)
    return GroupedSource(frame, tuple(notes), query=query, groups=groups)


def _labels(
    query: Query, name: str, values: pd.Series, sizes: np.ndarray
) -> tuple[pd.Categorical, list[str]]:
    if query.rows.restore is not None:
        values = query.rows.restore(name, values)
    slot = query.slots[name]
    ordered = with_orders(values.to_frame(slot), query.rows.orders)
    return column_labels(ordered[slot], query.columns[name], sizes)


def text_among_numbers(query: Query, groups: pd.DataFrame) -> str | None:
    """``text where numbers are needed in 2 rows (...)``, for the first column that has any."""
    for name, text_slot in query.text_slots.items():
        count = int(groups[text_slot].sum()) if text_slot in groups else 0
        if count:
            rows = query.with_text(name, MOST_LISTED)
            texts = [text[:MAX_QUOTED_CELL] for text in rows[text_slot].unique().tolist()]
            return (
                f"text where numbers are needed in {counted(count, 'row')} "
                f"({_place(query, rows, count, [name])}): {listing(texts, quote=True)}"
            )
    return None


def _place(query: Query, rows: pd.DataFrame, count: int, columns: Sequence[str]) -> str:
    """As `locate`, for `count` rows of which `rows` are the first."""
    parts = []
    if columns:
        parts.append(named_columns(columns))
    if len(rows):
        most = MOST_LISTED if "row" in rows else _MOST_LISTED_BY_VALUES
        names = listing(_row_names(query, rows), most, total=count)
        parts.append(f"{plural(count, query.rows.noun)} {names}")
    return ", ".join(parts)


def _row_names(query: Query, rows: pd.DataFrame) -> list[str]:
    """Rows by number, or else by their values: ``[area='city', exposure=-1]``."""
    if "row" in rows:
        return [str(number) for number in rows["row"]]
    columns = []
    for name, slot in query.slots.items():
        columns.append([f"{name}={_shown(value)}" for value in rows[slot].tolist()])
    return [f"[{', '.join(row)}]" for row in zip(*columns, strict=True)]


def _shown(value: object) -> str:
    if pd.isna(value):
        return "missing"
    if isinstance(value, str):
        return repr(value)
    return label(value)
