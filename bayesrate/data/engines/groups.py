"""An engine's groups of rows as a `Source`, so that the same code checks them as checks single rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.edges import onto_edges
from bayesrate.data.engines.frames import with_orders
from bayesrate.data.engines.query import EngineRows, Query
from bayesrate.data.labels import label
from bayesrate.data.rules import Schema
from bayesrate.data.source import Source, column_labels, named_columns
from bayesrate.data.table import LeftOut, most_labels
from bayesrate.errors import MOST_LISTED, counted, listing, plural
from bayesrate.files.grid import mend
from bayesrate.files.limits import MAX_QUOTED_CELL
from bayesrate.files.totals import Rows, Totals
from bayesrate.files.totals.sizes import LEAST_GRAND_SHARE, halved_cells, large_row

_MOST_LISTED_BY_VALUES = 3
"""A row that has no number is named by all its values, which is long."""
_ROWS_FETCHED_FOR_MESSAGE = 100
"""More than are listed, since some that the engine returns may belong to other groups."""
_FIRST_ROWS = 10_000
"""Subtotals that do not show in these are of groups so large that their size gives them away."""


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


def grouped(rows: EngineRows, schema: Schema) -> tuple[Query, pd.DataFrame]:
    """Group the rows so that any totals among them stand apart. Ordinary data needs one pass.

    Unused columns are costly to search. Subtotals of small groups are many, and so show in the first rows, and
    other totals are large. Only a column with a word in one of those places is searched throughout.
    """
    watched = Query(rows, schema).words_in_first_rows(_FIRST_ROWS)
    query = Query(rows, schema, watched)
    groups = query.groups()
    role = next(role for role, name in schema.roles.items() if name == query.figures.sums[0])
    sums = groups[f"sum_{role}"].to_numpy(dtype=float, na_value=np.nan)
    whole = sums.sum(where=np.isfinite(sums))
    if whole <= 0:
        return query, groups

    largest = groups[f"largest_{role}"]
    large = large_row(whole, int(groups["size"].sum()))
    held_by_large, in_large_rows = query.large_rows(large) if (largest >= large).any() else (0.0, [])
    giant = LEAST_GRAND_SHARE * whole
    if held_by_large >= giant:
        giant = min(giant, large)
    giant = min([giant, *_halves_of_cells(query, groups, role)])
    if set(in_large_rows) - set(watched) or _hides_a_giant(query, groups, largest >= giant):
        query = Query(rows, schema, list(dict.fromkeys([*watched, *in_large_rows])), giant)
        groups = query.groups()
    return query, groups


def _halves_of_cells(query: Query, groups: pd.DataFrame, role: str) -> np.ndarray:
    """The first figure of each row that could be the subtotal of its own cell."""
    labels = [key for key, column in query.keys.items() if not column.numeric]
    if not labels or not (groups[f"largest_{role}"] > 1).any():
        return np.empty(0)
    cells = groups.groupby(labels, dropna=False, sort=False)
    largest = cells[f"largest_{role}"].max().to_numpy(dtype=float, na_value=np.nan)
    sums = cells[f"sum_{role}"].sum().to_numpy(dtype=float)
    return largest[halved_cells(largest, sums, cells["size"].sum().to_numpy())]


def _hides_a_giant(query: Query, groups: pd.DataFrame, has_giant: pd.Series) -> bool:
    """Whether a row that is large enough to be a total with no mark cannot be told from others."""
    if not has_giant.any():
        return False
    is_shared = (groups["size"] > 1) | groups.duplicated(query.identity, keep=False)
    return bool((has_giant & is_shared).any())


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
    totals = _totals(query, groups, frame)
    return GroupedSource(frame, (*notes, *totals.notes), found_totals=totals, query=query, groups=groups)


def _totals(query: Query, groups: pd.DataFrame, rating: pd.DataFrame) -> Totals:
    figures = {
        name: groups[f"sum_{role}"].where(groups[f"largest_{role}"].notna())
        for role, name in query.schema.roles.items()
    }
    words = [groups[name].map(mend, na_action="ignore") for name in query.words if groups[name].notna().any()]
    labels = list(rating.select_dtypes("category"))
    return query.figures.totals(Rows(rating.assign(**figures), labels, words, groups["size"].to_numpy()))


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
