"""A whole table of policies or claims, with its dates and money read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesrate.data.engines import frames
from bayesrate.data.rules import fault_sentence
from bayesrate.data.source import Data, Source, find_columns, is_file, read
from bayesrate.data.table import Column
from bayesrate.data.time.dates import DateColumn, as_days, has_day_first
from bayesrate.data.time.spans import days_of
from bayesrate.errors import DataError
from bayesrate.files import FileLike, read_columns
from bayesrate.files.columns import read_marked
from bayesrate.files.file import TYPED_FORMATS, as_file, file_format
from bayesrate.files.wanted import Wanted

_PLAIN_NUMBER = r"-?(?:0|[1-9]\d{0,14})(?:[.,]\d+)*"
"""Not a code such as 007, nor one too long for a float."""


@dataclass(frozen=True)
class Dated:
    frame: pd.DataFrame
    """Every column. Those that were named have the names that were given."""
    dates: dict[str, DateColumn]
    day_first: bool
    notes: tuple[str, ...]

    @classmethod
    def read(
        cls,
        data: Data,
        *,
        dates: Sequence[str],
        key: Sequence[str],
        money: Sequence[str],
        day_first: bool | None,
    ) -> Self:
        frame = _every_column(data, [*dates, *key], money)
        notes = tuple(frame.attrs.get("notes", ())) if is_file(data) else ()
        amounts = read(frame, [Column(name, numeric=True) for name in money]).frame
        table = frame.assign(**{name: amounts[name].to_numpy() for name in money})
        table.attrs = {}
        columns = {name: DateColumn.of(name, table[name]) for name in dates}
        dated = cls(table, columns, has_day_first(list(columns.values()), day_first), notes)
        for name in money:
            dated.refuse(
                ~np.isfinite(table[name].to_numpy()), "a missing or infinite value", name, "Fill them in"
            )
        return dated

    def days(self, name: str, *, last: bool = False) -> np.ndarray:
        """A column's dates. A year, quarter or month stands for its first day, or its `last`."""
        column = self.dates[name]
        periods = {text: days[last] for text in column.texts if (days := days_of(text))}
        return as_days(column, day_first=self.day_first, others=periods)

    def has_periods(self, name: str) -> bool:
        """Whether a column holds years, quarters or months in place of dates."""
        return all(days_of(text) for text in self.dates[name].texts if text)

    def require_free(self, names: Sequence[str], table: str) -> None:
        """Raise if the table has any of these columns, which are to be added."""
        for name in names:
            if name in self.frame:
                raise DataError(
                    f"The {table} have a column {name!r} already, and earning adds one. Rename or drop it."
                )

    def refuse(self, rows: np.ndarray, problem: str, column: str, advice: str = "Correct them") -> None:
        """Raise if there are any such rows."""
        if rows.any():
            raise DataError(fault_sentence(Source(self.frame), rows, problem, column, advice=advice))


def _every_column(data: Data, labels: Sequence[str], money: Sequence[str]) -> pd.DataFrame:
    if is_file(data):
        return _of_file(data, labels, money)
    if not isinstance(data, pd.DataFrame):
        data = read(data, [Column(name, as_is=True) for name in frames.column_names(data)]).frame
    names = list(data.columns)
    for name, position in find_columns(names, list(dict.fromkeys([*labels, *money]))).items():
        names[position] = name
    return data.set_axis(names, axis=1)


def _of_file(file: FileLike, labels: Sequence[str], money: Sequence[str]) -> pd.DataFrame:
    """The other columns have the file's own types; or if it has none, are numbers where that loses nothing."""
    frame = read_columns(file, labels=labels, numbers=money, keep_others=True)
    others = [name for name in frame if name not in (*labels, *money)]
    if file_format(as_file(file)) in TYPED_FORMATS:
        typed = read_marked(file, Wanted(labels=others)).frame if others else frame
        return frame.assign(**{name: typed[name] for name in others})
    texts = {name: pd.Series(frame[name].dropna().unique(), dtype="str") for name in others}
    plain = [name for name in others if len(texts[name]) and texts[name].str.fullmatch(_PLAIN_NUMBER).all()]
    with suppress(DataError):  # A column may look like numbers, and yet not be in the file's format.
        numbers = read_marked(file, Wanted(numbers=plain)).frame.loc[frame.index] if plain else frame
        for name in plain:
            values = numbers[name]
            if values.nunique() == len(texts[name]):
                frame[name] = values.astype(np.int64) if np.all(values % 1 == 0) else values
    return frame
