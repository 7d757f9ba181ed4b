"""The one reader behind `fit`, `predict` and the command line."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import DataError, counted, listing, plural
from bayesrate.files import header
from bayesrate.files.file import TYPED_FORMATS, File, FileLike, as_file, file_format
from bayesrate.files.grid import Grid
from bayesrate.files.header import Finder
from bayesrate.files.levels import level_notes, whole_codes
from bayesrate.files.limits import MAX_QUOTED_EXAMPLES
from bayesrate.files.numbers import Parsed, grid_numbers, not_numbers
from bayesrate.files.parquet import read_parquet
from bayesrate.files.text import read_text
from bayesrate.files.totals import Figures, Judge, Rows, Totals, has_total_word
from bayesrate.files.wanted import Wanted
from bayesrate.files.workbook import read_workbook

_UNIT = re.compile(r"\(\D+\)|\[\D+\]")
_RULE = re.compile(r":?[-=]{2,}:?")
_FIRST_CELLS = 100
"""These are tried before the whole column, since they usually show that it is not numeric."""


@dataclass(frozen=True)
class Marked:
    """Every row of a file, with its rows of totals marked."""

    frame: pd.DataFrame
    notes: list[str]
    totals: Totals


def read_columns(
    source: FileLike,
    *,
    labels: Iterable[str] = (),
    numbers: Iterable[str] = (),
    optional: Iterable[str] = (),
    keep_others: bool = False,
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

    Returns
    -------
    pandas.DataFrame
        The columns under the names asked for. The index, named "line", holds the file's line numbers; for
        Parquet it counts rows from 0, and for R and SAS from 1.
        ``attrs["notes"]`` lists in sentences what was skipped or assumed.
    """
    numbers = list(dict.fromkeys(numbers))
    labels = [name for name in dict.fromkeys(labels) if name not in numbers]
    wanted = Wanted(labels, numbers, optional=set(optional), keep_others=keep_others)
    table = read_marked(source, wanted, Figures(sums=numbers))
    frame = table.frame[~table.totals.is_total] if table.totals.is_total.any() else table.frame
    frame.attrs["notes"] = table.notes
    return frame


def read_marked(source: FileLike, wanted: Wanted, judge: Judge | None = None) -> Marked:
    """As `read_columns`, but with every row. With no `judge`, none is taken for a total."""
    file = as_file(source)
    is_typed = file_format(file) in TYPED_FORMATS
    table = _from_parquet(file, wanted, judge) if is_typed else _from_grid(file, wanted, judge)
    is_total = table.totals.is_total
    if is_total.all():
        raise DataError(f"{file} has column names but no rows of data.")
    notes = [*table.notes, *table.totals.notes]
    if isinstance(judge, Figures) and is_total.any():
        places = table.frame.index[is_total].tolist()
        notes.append(totals_note(len(places), places, "row" if is_typed else "line"))
    for name in wanted.labels:
        if name in table.frame:
            notes += level_notes(name, table.frame[name])
    return replace(table, notes=notes)


def totals_note(count: int, first_places: Sequence[object], noun: str) -> str:
    """``Left out 2 rows of totals (lines 5, 9).``"""
    places = listing(first_places, total=count)
    return f"Left out {counted(count, 'row')} of totals ({plural(count, noun)} {places})."


def read_as_written(file: File, wanted: Collection[str]) -> pd.DataFrame:
    """Every column as text under the file's own names, indexed as by `read_columns`.

    `wanted` only finds the header and the sheet.
    """
    if file_format(file) in TYPED_FORMATS:
        return read_marked(file, Wanted(keep_others=True)).frame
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


def _from_parquet(file: File, wanted: Wanted, judge: Judge | None) -> Marked:
    table = read_parquet(file, wanted, with_unused=judge is not None)
    return Marked(table.frame, table.notes, _judged(table.frame, wanted, table.unused, judge))


def _from_grid(file: File, wanted: Wanted, judge: Judge | None) -> Marked:
    grid = read_grid(file, wanted.names)
    positions = locate_in(grid, wanted.names, wanted.optional)
    number_positions = {name: i for name, i in positions.items() if name in wanted.numbers}
    grid = _without_units(grid, number_positions.values())
    parsed = grid_numbers(grid, number_positions, file.decimal)

    columns = {}
    for name, i in (_with_others(grid, positions) if wanted.keep_others else positions).items():
        if name in number_positions:
            wanted.read_words(parsed, name, grid.columns[i])
            columns[name] = parsed.values[name]
        elif name in positions:
            columns[name] = _text(whole_codes(grid.columns[i]))
        else:
            columns[name] = _text(grid.columns[i])
    frame = _to_frame(grid, columns)

    totals = _judged(frame, wanted, _unused_words(grid, positions, parsed), judge)
    for name, i in number_positions.items():
        is_bad = parsed.bad[name] & ~totals.is_total
        if is_bad.any():
            raise _text_among_numbers(grid, name, i, is_bad, parsed.marks.get(name))
    return Marked(frame, grid.notes + parsed.notes, totals)


def _judged(frame: pd.DataFrame, wanted: Wanted, unused: Iterable[pd.Series], judge: Judge | None) -> Totals:
    if judge is None:
        return Totals.none(len(frame))
    asked_for = frame[[name for name in wanted.names if name in frame]]
    return judge.totals(Rows(asked_for, wanted.labels, list(unused)))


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


def _unused_words(grid: Grid, positions: Mapping[str, int], parsed: Parsed) -> Iterator[pd.Series]:
    """The columns that are not read as labels and have a word for a total. One of numbers may have it too."""
    read_whole = {i for name, i in positions.items() if name not in parsed.bad or not parsed.bad[name].any()}
    for i, column in enumerate(grid.columns):
        if i not in read_whole and not _is_numeric(column):
            values = pd.Series(_text(column))
            if has_total_word(values):
                yield values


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
