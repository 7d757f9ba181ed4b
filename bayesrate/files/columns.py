"""The one reader behind `fit`, `predict` and the command line."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.errors import DataError, counted, listing
from bayesrate.files import header
from bayesrate.files.file import FileLike, as_file, file_format
from bayesrate.files.grid import Grid, mask, on_lines
from bayesrate.files.limits import MAX_LEVELS
from bayesrate.files.numbers import Parsed, not_numbers, parse_numbers
from bayesrate.files.parquet import read_parquet
from bayesrate.files.text import read_text
from bayesrate.files.totals import total_rows, total_words
from bayesrate.files.workbook import UNCALCULATED, read_workbook

_SHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", UNCALCULATED}


def read_columns(
    source: FileLike,
    *,
    labels: Iterable[str] = (),
    numbers: Iterable[str] = (),
    optional: Iterable[str] = (),
    keep_others: bool = False,
) -> pd.DataFrame:
    """Read named columns from a CSV, TSV, Excel or Parquet file, without its rows of totals.

    Parameters
    ----------
    labels
        Columns to read as text. Those of a Parquet file keep their type, with text as categoricals.
    numbers
        Columns to read as float64. A name that is also in `labels` is read as a number.
    optional
        Those of `labels` and `numbers` that the file may lack.
    keep_others
        Also return every other column as text, with all columns in the file's order.

    Returns
    -------
    The columns under the names asked for. The index, named "line", holds the file's line numbers; for
    Parquet it counts rows from 0. ``attrs["notes"]`` lists in sentences what was skipped or assumed.
    """
    file, numbers, optional = as_file(source), list(dict.fromkeys(numbers)), set(optional)
    labels = [name for name in dict.fromkeys(labels) if name not in numbers]
    kind = file_format(file)
    if kind == "parquet":
        frame = read_parquet(file, labels, numbers, optional, keep_others)
        notes, totals = frame.attrs["notes"], total_rows(frame, [name for name in labels if name in frame])
    else:
        grid = (read_text if kind == "text" else read_workbook)(file, labels + numbers)
        frame, notes, totals = from_grid(grid, labels, numbers, optional, file.decimal, keep_others)
    if totals.any():
        places = on_lines(frame.index[totals].to_numpy(), frame.index.name or "row")
        notes.append(f"Left out {counted(int(totals.sum()), 'row')} of totals ({places}).")
        frame = frame[~totals]
    if not len(frame):
        raise DataError(f"{file} has column names but no rows of data.")
    for name in labels:
        if name in frame:
            notes += level_notes(name, frame[name])
    frame.attrs["notes"] = notes
    return frame


def locate_in(grid: Grid, wanted: Sequence[str], optional: Iterable[str]) -> dict[str, int]:
    """The position in `grid` of each wanted column."""
    hint = f"Line {grid.header_line} was taken as the header; if that is wrong, set header_row="
    hint += " or separator=." if grid.separator else " or sheet=."
    return header.locate(grid.names, wanted, set(optional), grid.name, hint)


def from_grid(
    grid: Grid,
    labels: Sequence[str],
    numbers: Sequence[str],
    optional: Iterable[str],
    decimal: str | None,
    keep_others: bool,
) -> tuple[pd.DataFrame, list[str], np.ndarray]:
    """The wanted columns of a grid, the notes so far, and which rows are totals."""
    found = locate_in(grid, [*labels, *numbers], optional)
    numeric = {name: i for name, i in found.items() if name in numbers}
    grid = _without_units(grid, list(numeric.values()))
    parsed = grid_numbers(grid, numeric, decimal)
    totals = _totals(grid, [i for name, i in found.items() if name not in numeric], numeric, parsed)
    for name, i in numeric.items():
        if (bad := parsed.bad[name] & ~totals).any():
            if bad[0] and bad.sum() == 1 < len(bad) and not re.search(r"\d", "".join(grid.row(0))):
                raise DataError(
                    f"Line {grid.lines[0]} of {grid.name} seems to hold units or more of the header: column "
                    f"{name!r} has {grid.row(0)[i]!r} there, and not a number. Remove that line."
                )
            cells = grid.columns[i].filter(bad)
            raise not_numbers(name, cells, grid.lines[bad], grid.name, parsed.marks.get(name))
    for name in labels:
        if name in found:
            coded = [whole_codes(c) if i == found[name] else c for i, c in enumerate(grid.columns)]
            grid = replace(grid, columns=coded)
    if keep_others:
        found = _with_others(grid, found)
    columns = {n: parsed.values[n] if n in numeric else _text(grid.columns[i]) for n, i in found.items()}
    frame = pd.DataFrame(columns, index=pd.Index(grid.lines, name="line"), copy=False)
    return frame, grid.notes + parsed.notes, totals


def grid_numbers(grid: Grid, positions: Mapping[str, int], decimal: str | None) -> Parsed:
    """Columns as numbers. Those that a workbook stores as numbers are taken as they are."""
    texts = {name: grid.columns[i] for name, i in positions.items()}
    stored = {name: grid.stored[i] for name, i in positions.items() if i in grid.stored}
    for name, values in stored.items():
        if shared := grid.merged.get(positions[name]):
            raise DataError(
                f"Column {name!r} of {grid.name} has one number in cells merged over several rows "
                f"({on_lines(shared)}). Unmerge them, and give each row its own number."
            )
        texts[name] = pc.if_else(np.isnan(values), texts[name], None)
    parsed = parse_numbers(texts, grid.lines, grid.name, decimal=decimal, separator=grid.separator)
    for name, values in stored.items():
        parsed.values[name] = np.where(np.isnan(values), parsed.values[name], values)
    return parsed


def _text(column: pa.Array) -> pd.api.extensions.ExtensionArray:
    return pd.array(column, dtype="str")


def _without_units(grid: Grid, numeric: Sequence[int]) -> Grid:
    """Leave out a first row that only gives units, as "(years)", or rules off the header, as "-----"."""
    if len(grid.lines) < 2:
        return grid
    cells = grid.row(0)
    given = [cell for cell in cells if cell]
    units = all(re.fullmatch(r"\(\D+\)|\[\D+\]", cell) for cell in given) and any(cells[i] for i in numeric)
    if not (units or all(re.fullmatch(r":?[-=]{2,}:?", cell) for cell in given)):
        return grid
    note = f"Left out line {grid.lines[0]}, which belongs to the header: {listing(given, 3, quote=True)}."
    return grid.without(np.arange(len(grid.lines)) == 0, note)


def whole_codes(column: pa.Array) -> pa.Array:
    """Read a column of 1.0, 2.0, ... as 1, 2, ...: programs write codes so once they hold them as floats."""
    if not all(
        pc.all(pc.match_substring_regex(part, r"^-?(0|[1-9]\d*)\.0$"), min_count=0).as_py()
        for part in (column[:100], column)
    ):
        return column
    return pc.utf8_slice_codeunits(column, 0, -2)


def _totals(grid: Grid, labels: Sequence[int], numeric: Mapping[str, int], parsed: Parsed) -> np.ndarray:
    """The rows of totals. The word may stand in any column, whether or not that is wanted."""
    suspects = dict(enumerate(grid.columns))
    suspects |= {i: grid.columns[i].filter(parsed.bad[name]) for name, i in numeric.items()}
    marked = [i for i, column in suspects.items() if not is_numeric(column) and total_words(column)]
    if not marked:
        return np.zeros(len(grid.lines), bool)
    texts = {f"text {i}": _text(grid.columns[i]) for i in dict.fromkeys([*labels, *marked])}
    values = {f"number {i}": parsed.values[name] for name, i in numeric.items()}
    return total_rows(pd.DataFrame(texts | values, copy=False), texts)


def is_numeric(column: pa.Array) -> bool:
    """Whether a plain cast reads every cell."""
    try:
        for part in (column[:100], column):
            part.cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    return True


def _with_others(grid: Grid, found: Mapping[str, int]) -> dict[str, int]:
    """Add the columns not asked for, each under a name of its own."""
    every, taken = dict(found), set(found.values())
    for i, (name, column) in enumerate(zip(grid.names, grid.columns, strict=True)):
        if i not in taken and (name or mask(column.is_valid()).any()):
            name = name or f"column {i + 1}"
            while name in every:
                name += f" (column {i + 1})"
            every[name] = i
    return dict(sorted(every.items(), key=lambda item: item[1]))


def level_notes(name: str, column: pd.Series) -> list[str]:
    """Notes on levels that are kept as they stand, but may be slips."""
    if column.dtype.kind != "O" or len(distinct := column.unique()) > MAX_LEVELS:
        return []
    levels = dict.fromkeys(level.strip() for level in distinct.tolist() if isinstance(level, str))
    spellings: dict[str, list[str]] = {}
    for level in levels:
        key = " ".join(unicodedata.normalize("NFKC", level).casefold().split())
        spellings.setdefault(re.sub(r"\.0*$", "", key), []).append(level)
    notes = []
    if twins := [" and ".join(map(repr, group[:3])) for group in spellings.values() if len(group) > 1]:
        notes.append(f"Column {name!r} has levels spelt almost alike, which stay apart: {listing(twins, 3)}.")
    if errors := [level for level in levels if level in _SHEET_ERRORS]:
        notes.append(f"Column {name!r} has spreadsheet errors as levels: {listing(errors, quote=True)}.")
    if total := spellings.get("total"):
        notes.append(kept_total(total[0], name))
    return notes


def kept_total(level: str, column: str) -> str:
    """The note on a level that is named like a total."""
    return f"Kept {level!r} as a level of {column!r}, since its rows are not sums of the others."
