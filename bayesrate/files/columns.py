"""The one reader behind `fit`, `predict` and the command line."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import DataError, counted, listing
from bayesrate.files import header
from bayesrate.files.file import TYPED_FORMATS, File, FileLike, as_file, file_format
from bayesrate.files.grid import Grid, on_lines
from bayesrate.files.header import Finder
from bayesrate.files.levels import level_notes, whole_codes
from bayesrate.files.limits import MAX_QUOTED_EXAMPLES
from bayesrate.files.numbers import Parsed, grid_numbers, not_numbers
from bayesrate.files.parquet import Words, read_parquet, read_words
from bayesrate.files.text import read_text
from bayesrate.files.totals import total_rows, total_words
from bayesrate.files.workbook import read_workbook

_UNIT = re.compile(r"\(\D+\)|\[\D+\]")
_RULE = re.compile(r":?[-=]{2,}:?")
_FIRST_CELLS = 100
"""These are tried before the whole column, since they usually show that it is not numeric."""


@dataclass(frozen=True)
class _WithTotals:
    """A file's columns, before its rows of totals are left out."""

    frame: pd.DataFrame
    notes: list[str]
    is_total: np.ndarray


def read_columns(
    source: FileLike,
    *,
    labels: Iterable[str] = (),
    numbers: Iterable[str] = (),
    optional: Iterable[str] = (),
    keep_others: bool = False,
    words: Words | None = None,
) -> pd.DataFrame:
    """Read named columns from a text, Excel, Parquet, R or SAS file, without its rows of totals.

    Parameters
    ----------
    source : str, path-like or File
        The file.
    labels : iterable of str, optional
        Columns to read as text. Those of a Parquet file keep their type, with text as categoricals.
    numbers : iterable of str, optional
        Columns to read as float64. A name that is also in `labels` is read as a number.
    optional : iterable of str, optional
        Those of `labels` and `numbers` that the file may lack.
    keep_others : bool, default False
        Also return every other column as text, with all columns in the file's order.
    words : mapping, optional
        For some of `numbers`, the value that each of some words stands for, in any letter case.

    Returns
    -------
    pandas.DataFrame
        The columns under the names asked for. The index, named "line", holds the file's line numbers; for
        Parquet it counts rows from 0, and for R and SAS from 1.
        ``attrs["notes"]`` lists in sentences what was skipped or assumed.
    """
    file = as_file(source)
    numbers = list(dict.fromkeys(numbers))
    labels = [name for name in dict.fromkeys(labels) if name not in numbers]
    if file_format(file) in TYPED_FORMATS:
        table = _from_parquet(file, labels, numbers, set(optional), keep_others, words or {})
        noun = "row"
    else:
        table = _from_grid(file, labels, numbers, set(optional), keep_others, words or {})
        noun = "line"

    frame = table.frame
    notes = list(table.notes)
    if table.is_total.any():
        places = frame.index[table.is_total].to_numpy()
        notes.append(f"Left out {counted(len(places), 'row')} of totals ({on_lines(places, noun)}).")
        frame = frame[~table.is_total]
    if not len(frame):
        raise DataError(f"{file} has column names but no rows of data.")
    for name in labels:
        if name in frame:
            notes += level_notes(name, frame[name])
    frame.attrs["notes"] = notes
    return frame


def read_as_written(file: File, wanted: Collection[str]) -> pd.DataFrame:
    """Every column as text under the file's own names, indexed as by `read_columns`.

    `wanted` only finds the header and the sheet.
    """
    if file_format(file) in TYPED_FORMATS:
        return read_columns(file, keep_others=True)
    grid = _without_units(read_grid(file, wanted), [])
    return _to_frame(grid, {name: _text(grid.columns[i]) for name, i in _with_others(grid, {}).items()})


def read_grid(file: File, wanted: Collection[str], find: Finder | None = None) -> Grid:
    """The table in a text file or a workbook. Its header is found by `find`, or else by the `wanted` names."""
    if file_format(file) == "text":
        return read_text(file, wanted, find)
    return read_workbook(file, wanted, find)


def locate_in(grid: Grid, wanted: Sequence[str], optional: Collection[str] = ()) -> dict[str, int]:
    """The position in `grid` of each wanted column."""
    option = "sheet" if grid.separator is None else "separator"
    hint = f"Line {grid.header_line} was taken as the header; if that is wrong, set header_row= or {option}=."
    return header.locate(grid.names, wanted, optional, grid.name, hint)


def _from_parquet(
    file: File,
    labels: Sequence[str],
    numbers: Sequence[str],
    optional: Collection[str],
    keep_others: bool,
    words: Words,
) -> _WithTotals:
    frame, notes = read_parquet(file, labels, numbers, optional, keep_others, words)
    return _WithTotals(frame, notes, total_rows(frame, [name for name in labels if name in frame]))


def _from_grid(
    file: File,
    labels: Sequence[str],
    numbers: Sequence[str],
    optional: Collection[str],
    keep_others: bool,
    words: Words,
) -> _WithTotals:
    wanted = [*labels, *numbers]
    grid = read_grid(file, wanted)
    positions = locate_in(grid, wanted, optional)
    number_positions = {name: i for name, i in positions.items() if name in numbers}
    label_positions = [i for name, i in positions.items() if name not in numbers]

    grid = _without_units(grid, number_positions.values())
    parsed = grid_numbers(grid, number_positions, file.decimal)
    for name, i in number_positions.items():
        read_words(parsed, name, grid.columns[i], words)
    is_total = _find_totals(grid, label_positions, number_positions, parsed)
    for name, i in number_positions.items():
        is_bad = parsed.bad[name] & ~is_total
        if is_bad.any():
            raise _text_among_numbers(grid, name, i, is_bad, parsed.marks.get(name))

    if keep_others:
        positions = _with_others(grid, positions)
    columns = {}
    for name, i in positions.items():
        if name in number_positions:
            columns[name] = parsed.values[name]
        elif i in label_positions:
            columns[name] = _text(whole_codes(grid.columns[i]))
        else:
            columns[name] = _text(grid.columns[i])
    return _WithTotals(_to_frame(grid, columns), grid.notes + parsed.notes, is_total)


def _to_frame(grid: Grid, columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.Index(grid.lines, name="line"), copy=False)


def _text(column: pa.Array) -> pd.api.extensions.ExtensionArray:
    return pd.array(column, dtype="str")


def _without_units(grid: Grid, number_positions: Iterable[int]) -> Grid:
    """Leave out a first row that only gives units, as "(years)", or rules off the header, as "-----"."""
    if len(grid.lines) < 2:
        return grid
    cells = grid.row(0)
    filled = [cell for cell in cells if cell]
    gives_units = all(_UNIT.fullmatch(cell) for cell in filled) and any(cells[i] for i in number_positions)
    is_rule = all(_RULE.fullmatch(cell) for cell in filled)
    if not (gives_units or is_rule):
        return grid
    quoted = listing(filled, MAX_QUOTED_EXAMPLES, quote=True)
    note = f"Left out line {grid.lines[0]}, which belongs to the header: {quoted}."
    return grid.without(np.arange(len(grid.lines)) == 0, note)


def _find_totals(
    grid: Grid, label_positions: Sequence[int], number_positions: Mapping[str, int], parsed: Parsed
) -> np.ndarray:
    """The rows of totals. The word may stand in any column, whether or not that is wanted."""
    words = dict(enumerate(grid.columns))
    for name, i in number_positions.items():
        words[i] = grid.columns[i].filter(parsed.bad[name])
    with_total_word = [i for i, column in words.items() if not _is_numeric(column) and total_words(column)]
    if not with_total_word:
        return np.zeros(len(grid.lines), bool)
    text_positions = dict.fromkeys([*label_positions, *with_total_word])
    texts = {f"text {i}": _text(grid.columns[i]) for i in text_positions}
    values = {f"number {i}": parsed.values[name] for name, i in number_positions.items()}
    return total_rows(pd.DataFrame(texts | values, copy=False), texts)


def _is_numeric(column: pa.Array) -> bool:
    """Whether a plain cast reads every cell."""
    try:
        for cells in (column[:_FIRST_CELLS], column):
            cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    return True


def _text_among_numbers(
    grid: Grid, name: str, position: int, is_bad: np.ndarray, mark: str | None
) -> DataError:
    first_row = grid.row(0)
    only_first_is_bad = len(is_bad) > 1 and is_bad[0] and is_bad.sum() == 1
    if only_first_is_bad and not re.search(r"\d", "".join(first_row)):
        return DataError(
            f"Line {grid.lines[0]} of {grid.name} seems to hold units or more of the header: column "
            f"{name!r} has {first_row[position]!r} there, and not a number. Remove that line."
        )
    return not_numbers(name, grid.columns[position].filter(is_bad), grid.lines[is_bad], grid.name, mark)


def _with_others(grid: Grid, positions: Mapping[str, int]) -> dict[str, int]:
    """Add the columns not asked for, each under a name of its own, and put all in the file's order."""
    every = dict(positions)
    asked_for = set(positions.values())
    for i, name in enumerate(grid.names):
        if i in asked_for or (not name and grid.is_blank(i)):
            continue
        unique_name = name if name else f"column {i + 1}"
        while unique_name in every:
            unique_name += f" (column {i + 1})"
        every[unique_name] = i
    return header.in_file_order(every)
