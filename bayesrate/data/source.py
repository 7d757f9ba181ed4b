"""Fetch the columns that a model names, from a file or a frame, as labels and numbers."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeGuard

import numpy as np
import pandas as pd

from bayesrate.data.edges import onto_edges
from bayesrate.data.labels import noted_labels
from bayesrate.data.not_recorded import STATED, UNKNOWN_WORDS, NotRecorded, says_unknown, with_level
from bayesrate.data.table import Column, LeftOut, band_values, merge_columns
from bayesrate.errors import MOST_LISTED, DataError, NoSuchColumn, counted, listing, plural, suggestion
from bayesrate.files import File, FileLike
from bayesrate.files.columns import read_marked
from bayesrate.files.totals import Judge, Rows, Totals, has_total_word
from bayesrate.files.wanted import Wanted

CARRIED_NOTES = "bayesrate_notes"
"""The key in a data frame's ``attrs`` of notes on how it was made, which a fit repeats."""


class EngineFrame(Protocol):
    """A Polars, DuckDB or Spark frame, described so that none of them need be imported or installed."""

    @property
    def columns(self) -> Sequence[str]: ...


@dataclass(frozen=True)
class KeptApart:
    """Data to be read for a fit that has several spellings of one value as levels of their own."""

    data: "Data"
    spellings: Mapping[str, frozenset[str]]
    """By column."""


type Data = pd.DataFrame | EngineFrame | FileLike | KeptApart
"""A pandas, Polars, DuckDB or Spark frame, a file's path, or a `File`."""


@dataclass(frozen=True)
class Source:
    """The asked-for columns on the data's own index: labels as categoricals, numbers as floats.

    An engine's groups of rows are a source too, and answer every method but `rating` in their own way.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...] = ()
    found_totals: Totals | None = field(default=None, kw_only=True)

    def where(self, mask: np.ndarray, columns: Sequence[str]) -> str:
        """``column 'duration', rows 12, 88``."""
        return locate(self.frame.index, mask, columns)

    def count(self, mask: np.ndarray) -> int:
        return int(mask.sum())

    def figure(self, role: str, column: str) -> np.ndarray:
        """Each row's exposure, claims or amount, by its role and the column that plays it."""
        return self.frame[column].to_numpy()

    def left_out(self, reason: str, mask: np.ndarray, *, invalid: bool) -> LeftOut:
        return LeftOut.of(reason, self.frame.index, mask, invalid=invalid)

    @property
    def totals(self) -> Totals:
        """Which rows are totals of others. None is, unless the rows were read with a judge."""
        return self.found_totals or Totals.none(len(self.frame))

    def breaking(self, number: int, test: Callable[[], object]) -> np.ndarray:
        """The rows that break the rule of this number, which `test` finds."""
        with np.errstate(all="ignore"):
            return np.asarray(test())

    def rating(self, columns: Sequence[Column]) -> pd.DataFrame:
        """The rating columns, with each banded number replaced by one that stands for its band.

        Blank labels have the level "not recorded" where their column gives it to them.
        """
        frame = self.frame[[column.name for column in columns]]
        for column in columns:
            if column.cuts:
                values = frame[column.name].to_numpy()
                band = np.searchsorted(column.cuts, values)
                frame[column.name] = np.where(np.isfinite(values), band_values(column.cuts)[band], np.nan)
            elif column.not_recorded is NotRecorded.IF_BLANK and frame[column.name].dtype == "category":
                frame[column.name] = with_level(frame[column.name].array)
        return frame


def locate(index: pd.Index, mask: np.ndarray, columns: Sequence[str]) -> str:
    """Name some columns and rows as the user knows them: by index label, or by line of a file."""
    rows = np.flatnonzero(mask)
    noun = "line" if index.name == "line" else "row"
    labels = listing([index[row] for row in rows[:MOST_LISTED]], total=len(rows))
    named_rows = f"{plural(len(rows), noun)} {labels}"
    if not columns:
        return named_rows
    return f"{named_columns(columns)}, {named_rows}"


def named_columns(columns: Sequence[str]) -> str:
    """``column 'duration'``, or ``columns 'claims', 'amount'``."""
    return f"{plural(len(columns), 'column')} {listing(columns, quote=True)}"


def is_file(data: Data) -> TypeGuard[FileLike]:
    return isinstance(data, str | os.PathLike | File)


def read(
    data: Data, columns: Sequence[Column], *, optional: Sequence[str] = (), judge: Judge | None = None
) -> Source:
    """Read `columns` of every row. Those named in `optional` may be absent. A `judge` marks the rows of totals."""
    if isinstance(data, KeptApart):
        asked = [replace(column, apart=data.spellings.get(column.name, column.apart)) for column in columns]
        return read(data.data, asked, optional=optional, judge=judge)
    columns = merge_columns(columns)
    wanted = wanted_of(columns, optional)
    if is_file(data):
        marked = read_marked(data, wanted, judge)
        source = _converted(marked.frame, columns, optional)
        return replace(source, notes=(*marked.notes, *source.notes), found_totals=marked.totals)
    if isinstance(data, pd.DataFrame):
        frame = data
        used = find_columns(list(frame.columns), wanted.names, optional).values()
        others = [frame.iloc[:, i] for i in range(frame.shape[1]) if i not in used]
    else:
        frame, others = _from_engine(data, wanted.names, optional, with_words=judge is not None)
    source = _converted(frame, columns, optional)
    source = replace(source, notes=(*frame.attrs.get(CARRIED_NOTES, ()), *source.notes))
    if judge is None:
        return source
    totals = judge.totals(Rows(source.frame, wanted.labels, list(filter(has_total_word, others))))
    return replace(source, notes=(*source.notes, *totals.notes), found_totals=totals)


def wanted_of(columns: Sequence[Column], optional: Sequence[str] = ()) -> Wanted:
    """What to ask of a file's reader."""
    stated = dict.fromkeys(UNKNOWN_WORDS, STATED)
    return Wanted(
        labels=[column.name for column in columns if not column.numeric],
        numbers=[column.name for column in columns if column.numeric],
        optional=optional,
        words={column.name: stated for column in columns if column.takes_words},
    )


def _converted(frame: pd.DataFrame, columns: Sequence[Column], optional: Sequence[str]) -> Source:
    positions = find_columns(list(frame.columns), [column.name for column in columns], optional)
    values = {}
    notes = []
    for column in columns:
        if column.name in positions:
            values[column.name], its_notes = _convert(frame.iloc[:, positions[column.name]], column)
            notes += its_notes
    return Source(pd.DataFrame(values, index=frame.index, copy=False), tuple(notes))


def find_columns(
    present: Sequence[object], wanted: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, int]:
    """The position of each wanted column, matched exactly or else despite spaces and letter case."""
    positions = {}
    for name in wanted:
        matches = [i for i, other in enumerate(present) if other == name]
        if not matches:
            matches = [i for i, other in enumerate(present) if _loose(other) == _loose(name)]
        if len(matches) > 1:
            raise DataError(f"The data has {len(matches)} columns named {name!r}. Keep one of them.")
        if matches:
            positions[name] = matches[0]
        elif name not in optional:
            raise NoSuchColumn(f"The data has no column {name!r}. {suggestion(name, present)}", name)
    return positions


def _loose(name: object) -> str:
    return str(name).strip().casefold()


def _from_engine(
    data: Data, wanted: Sequence[str], optional: Sequence[str], *, with_words: bool
) -> tuple[pd.DataFrame, list[pd.Series]]:
    """The wanted columns in pandas, under the frame's own names; and any words for totals in the others."""
    from bayesrate.data.engines import frames

    present = frames.column_names(data)
    positions = sorted(set(find_columns(present, wanted, optional).values()))
    if not positions:
        positions = [0]  # Any column, so that the rows are counted.
    fetched = frames.collect(data, positions, with_words=with_words)
    frame = fetched.iloc[:, : len(positions)].set_axis([present[i] for i in positions], axis=1)
    return frame, [words for _, words in fetched.iloc[:, len(positions) :].items()]


def _convert(
    values: pd.Series, column: Column
) -> tuple[np.ndarray | pd.api.extensions.ExtensionArray, list[str]]:
    """The values as the column asks for them, and notes on them."""
    if column.as_is:
        return values.array, []
    if column.numeric:
        return onto_edges(_to_numbers(values, takes_words=column.takes_words), column.every_edge), []
    return column_labels(values, column)


def column_labels(
    values: pd.Series, column: Column, sizes: np.ndarray | None = None
) -> tuple[pd.Categorical, list[str]]:
    """As `noted_labels`, for the levels that a column asks for."""
    return noted_labels(
        values, column.name, apart=column.apart, sizes=sizes, keep_declared=column.keeps_declared
    )


def _to_numbers(column: pd.Series, *, takes_words: bool) -> np.ndarray:
    """`takes_words` allows those that say a number was not recorded."""
    if column.dtype == np.float64:  # As it is, so that a file's `STATED` keeps its bits.
        return column.to_numpy()
    if column.dtype.kind in "fiub":  # Real numbers and truth values.
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mMc":  # Durations, dates and complex numbers.
        raise DataError(f"Column {column.name!r} holds {column.dtype} values. Convert them to plain numbers.")
    codes, distinct = pd.factorize(column)
    texts = pd.Series([str(value).strip() for value in distinct], dtype=object)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
    is_word = np.array([takes_words and says_unknown(text) for text in texts], bool)
    faulty_codes = np.flatnonzero(np.isnan(numbers) & (texts != "").to_numpy() & ~is_word)
    if len(faulty_codes):
        is_faulty = np.isin(codes, faulty_codes)
        place = locate(column.index, is_faulty, [str(column.name)])
        raise DataError(
            f"Found text where numbers are needed in {counted(int(is_faulty.sum()), 'row')} "
            f"({place}): {listing(texts[faulty_codes], quote=True)}. "
            "Correct them, or pass the file's path so that its number format is recognised."
        )
    return np.append(np.where(is_word, STATED, numbers), np.nan)[codes]  # A missing value has the code -1.
