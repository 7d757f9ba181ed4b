"""Fetch the columns that a model names, from a file or a frame, as labels and numbers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeGuard

import numpy as np
import pandas as pd

from bayesrate.data.labels import to_labels
from bayesrate.data.table import Column, LeftOut, band_values, merge_columns
from bayesrate.errors import DataError, counted, listing, suggestion
from bayesrate.files import File, FileLike, read_columns, total_rows


class EngineFrame(Protocol):
    """A Polars, DuckDB or Spark frame, described so that none of them need be imported or installed."""

    @property
    def columns(self) -> Sequence[str]: ...


type Data = pd.DataFrame | EngineFrame | FileLike
"""A pandas, Polars, DuckDB or Spark frame, a file's path, or a `File`."""


@dataclass(frozen=True)
class Source:
    """The asked-for columns on the data's own index: labels as categoricals, numbers as floats."""

    frame: pd.DataFrame
    notes: tuple[str, ...] = ()

    def where(self, mask: np.ndarray, columns: Sequence[str]) -> str:
        """``column 'duration', rows 12, 88``."""
        return locate(self.frame.index, mask, columns)

    # An engine's groups of rows answer these four, and `where`, in their own way.

    def count(self, mask: np.ndarray) -> int:
        return int(mask.sum())

    def left_out(self, reason: str, mask: np.ndarray, *, invalid: bool) -> LeftOut:
        return LeftOut.of(reason, self.frame.index, mask, invalid=invalid)

    def totals(self, labels: Sequence[str]) -> np.ndarray:
        """The rows that are totals of others."""
        return total_rows(self.frame, labels)

    def breaking(self, number: int, test: Callable[[], Any]) -> np.ndarray:
        """The rows that break the rule of this number, which `test` finds."""
        with np.errstate(all="ignore"):
            return np.asarray(test())

    def rating(self, columns: Sequence[Column]) -> pd.DataFrame:
        """The rating columns, with each banded number replaced by one that stands for its band."""
        frame = self.frame[[column.name for column in columns]]
        for column in columns:
            if column.cuts:
                values = frame[column.name].to_numpy()
                banded = band_values(column.cuts)[np.searchsorted(column.cuts, values)]
                frame[column.name] = np.where(np.isfinite(values), banded, np.nan)
        return frame


def locate(index: pd.Index, mask: np.ndarray, columns: Sequence[str]) -> str:
    """Name some columns and rows as the user knows them: by index label, or by line of a file."""
    rows = np.flatnonzero(mask)
    noun = "line" if index.name == "line" else "row"
    labels = [str(index[row]) for row in rows[:6]] + [""] * (len(rows) - 6)
    named = f"column{'s' * (len(columns) > 1)} {listing(columns, quote=True)}, " if columns else ""
    return f"{named}{noun}{'s' * (len(rows) > 1)} {listing(labels)}"


def is_file(data: Data) -> TypeGuard[FileLike]:
    return isinstance(data, str | os.PathLike | File)


def read(data: Data, columns: Sequence[Column], *, optional: Sequence[str] = ()) -> Source:
    """Read `columns`. Those named in `optional` may be absent."""
    columns = merge_columns(columns)
    notes: list[str] = []
    if is_file(data):
        labels = [column.name for column in columns if not column.numeric]
        numbers = [column.name for column in columns if column.numeric]
        frame = read_columns(data, labels=labels, numbers=numbers, optional=optional)
        notes = list(frame.attrs.get("notes", ()))
    elif isinstance(data, pd.DataFrame):
        frame = data
    else:
        frame = _collect(data, [column.name for column in columns], optional)
    found = find_columns(list(frame.columns), [column.name for column in columns], optional)
    values = {
        column.name: _convert(frame.iloc[:, found[column.name]], column)
        for column in columns
        if column.name in found
    }
    return Source(pd.DataFrame(values, index=frame.index, copy=False), tuple(notes))


def find_columns(
    present: Sequence[Any], wanted: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, int]:
    """The position of each wanted column, matched exactly or else despite spaces and letter case."""
    found = {}
    for name in wanted:
        exact = [i for i, have in enumerate(present) if have == name]
        loose = [
            i for i, have in enumerate(present) if str(have).strip().casefold() == name.strip().casefold()
        ]
        matches = exact or loose
        if len(matches) > 1:
            raise DataError(f"The data has {len(matches)} columns named {name!r}. Keep one of them.")
        if matches:
            found[name] = matches[0]
        elif name not in optional:
            raise DataError(f"The data has no column {name!r}. {suggestion(name, present)}")
    return found


def _collect(data: Data, wanted: Sequence[str], optional: Sequence[str]) -> pd.DataFrame:
    from bayesrate.data.engines import frames

    present = frames.column_names(data)
    positions = sorted(set(find_columns(present, wanted, optional).values())) or [0]
    picked = frames.pick(data, positions)
    collected = frames.with_orders(frames.fetch(picked), frames.level_orders(picked))
    return collected.set_axis([present[i] for i in positions], axis=1)


def _convert(values: pd.Series, column: Column) -> Any:
    if column.as_is:
        return values.array
    return _numbers(values) if column.numeric else to_labels(values)


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mMc":
        raise DataError(f"Column {column.name!r} holds {column.dtype} values. Convert them to plain numbers.")
    codes, values = pd.factorize(column)
    texts = pd.Series([str(value).strip() for value in values], dtype=object)
    parsed = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
    faulty = np.flatnonzero(np.isnan(parsed) & (texts != "").to_numpy())
    if len(faulty):
        mask = np.isin(codes, faulty)
        raise DataError(
            f"Found text where numbers are needed in {counted(int(mask.sum()), 'row')} "
            f"({locate(column.index, mask, [str(column.name)])}): {listing(list(texts[faulty]), quote=True)}. "
            "Correct them, or pass the file's path so that its number format is recognised."
        )
    return np.append(parsed, np.nan)[codes]
