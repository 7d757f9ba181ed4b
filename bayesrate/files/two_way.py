"""Two-way tables, with one factor down the side and another across the top, read as cells."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median_low

import numpy as np
import pandas as pd

from bayesrate.errors import BayesrateWarning, DataError, SpecError, counted, listing
from bayesrate.files import limits
from bayesrate.files.columns import grid_numbers
from bayesrate.files.file import FileLike, as_file, file_format
from bayesrate.files.grid import Grid, on_lines
from bayesrate.files.header import Row, count_matches, filled
from bayesrate.files.numbers import not_numbers
from bayesrate.files.text import read_text
from bayesrate.files.totals import TOLERANCE, could_be_total, is_sure
from bayesrate.files.workbook import read_workbook


@dataclass
class _Table:
    """One table's values, with its levels as index and columns."""

    name: str
    values: pd.DataFrame
    notes: list[str]


def read_two_way(
    source: FileLike | Mapping[str, FileLike], *, rows: str, columns: str, values: str | None = None
) -> pd.DataFrame:
    """Read a two-way table as one row a cell, without its margins of totals or averages.

    Parameters
    ----------
    source
        A CSV, TSV or Excel file, as a path or a `File`. To join tables with the same levels, such as
        rates and exposures, pass a mapping from each value's name to its file.
    rows, columns
        Names for the factor down the side and the factor across the top.
    values
        A name for the numbers in a single table.

    Returns
    -------
    A data frame with the two factors as text and a column of numbers for each table. A cell that is blank
    in every table has no row. ``attrs["notes"]`` lists in sentences what was left out or assumed.
    """
    if isinstance(source, Mapping) and source and values is None:
        sources = dict(source)
    elif not isinstance(source, Mapping) and isinstance(values, str):
        sources = {values: source}
    else:
        raise SpecError(
            'Pass one file and a name, as in values="exposure", or else a mapping such as '
            '{"rate": "rates.csv", "exposure": "exposures.csv"} and no values=.'
        )
    names = [rows, columns, *sources]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise SpecError(f"rows, columns and the values each need one name of their own, not {names}.")
    tables = {name: _read(file, rows, columns) for name, file in sources.items()}
    _drop_margins(list(tables.values()))
    first, *others = tables.values()
    for other in others:
        _check_levels(rows, first, other, 0)
        _check_levels(columns, first, other, 1)
    side, top = first.values.axes
    cells = pd.MultiIndex.from_product([side, top], names=[rows, columns]).to_frame(index=False)
    for name, table in tables.items():
        cells[name] = table.values.loc[side, top].to_numpy().ravel()
    notes = [note for table in tables.values() for note in table.notes]
    if (blank := cells[list(tables)].isna().all(axis=1)).any():
        notes.append(f"Left out {counted(int(blank.sum()), 'blank cell')}.")
    cells = cells[~blank].reset_index(drop=True)
    cells.attrs["notes"] = notes
    return cells


def _find_header(head: Sequence[Row], rows: str, columns: str) -> Row | None:
    """The row of levels, and not a title, a row that names the top factor, or one that numbers columns."""
    head = [row for row in head if filled(row[1])]
    if not head:
        return None
    lower = [cells for _, cells in head[len(head) // 2 :]]
    side = median_low(next(i for i, cell in enumerate(cells) if cell.strip()) for cells in lower)
    for line, cells in head:
        if count_matches(cells, [rows, columns]) == 2 and filled(cells) >= max(map(filled, lower)):
            raise DataError(
                f"Line {line} names both {rows!r} and {columns!r} as columns, so the table is already one "
                "row a cell. Pass the file to fit as it is."
            )
    least = max(2, median_low(filled(cells[side + 1 :]) for cells in lower) // 2 + 1)
    candidates = [
        (line, cells)
        for line, cells in head
        if filled(top := cells[side + 1 :]) >= least and not count_matches(top, [columns])
    ]
    named = [row for row in candidates if count_matches(row[1][side : side + 1], [rows])]
    unnumbered = [row for row in candidates if not {"(1)", "(2)"} <= {cell.strip() for cell in row[1]}]
    return next(iter(named + unnumbered), None)


def _read(source: FileLike, rows: str, columns: str) -> _Table:
    file = as_file(source)
    if (kind := file_format(file)) == "parquet":
        raise DataError(f"{file} is a Parquet file. Two-way tables are read from CSV, TSV and Excel files.")
    find = None if file.header_row else partial(_find_header, rows=rows, columns=columns)
    grid = (read_text if kind == "text" else read_workbook)(file, (), find)
    used = [i for i, column in enumerate(grid.columns) if column.null_count < len(column)]
    if len(used) < 2:
        raise DataError(f"{grid.name} has no table below line {grid.header_line}. Set header_row=.")
    side, *across = used
    across = [i for i in range(side + 1, len(grid.names)) if grid.names[i] or i in across]
    if (size := len(grid.lines) * len(across)) > limits.MAX_GRID_CELLS:
        raise DataError(f"{grid.name} has {size:,} cells, and the limit is {limits.MAX_GRID_CELLS:,}.")
    if (unlabelled := grid.columns[side].is_null().to_numpy(zero_copy_only=False)).any():
        raise DataError(
            f"{grid.name} has no level of {rows!r} on {on_lines(grid.lines[unlabelled])}. "
            "Fill it in or, if that line holds the column levels, set header_row=."
        )
    top = [grid.names[i] or _margin_name(grid, i) for i in across]
    keys = [
        f"{level} (column {i + 1})" if top.count(level) > 1 else level
        for level, i in zip(top, across, strict=True)
    ]
    parsed = grid_numbers(grid, dict(zip(keys, across, strict=True)), file.decimal)
    for key, i in zip(keys, across, strict=True):
        if (bad := parsed.bad[key]).any():
            raise not_numbers(
                key, grid.columns[i].filter(bad), grid.lines[bad], grid.name, parsed.marks.get(key)
            )
    body = np.column_stack([parsed.values[key] for key in keys])
    table = pd.DataFrame(body, index=grid.columns[side].to_pylist(), columns=top)
    return _Table(grid.name, table, grid.notes + parsed.notes[:1])


def _margin_name(grid: Grid, position: int) -> str:
    """The name of a column that has none in the header. A margin's often stands in the rows above."""
    name = " ".join(" ".join(cells[position] for _, cells in grid.above if position < len(cells)).split())
    if not could_be_total(name):
        raise DataError(
            f"Column {position + 1} of {grid.name} has values but no level on line {grid.header_line}. "
            'Name it ("Total", if it is one), or set header_row= if that line is not the header.'
        )
    return name


def _drop_margins(tables: Sequence[_Table]) -> None:
    """Remove each table's margins. A level that is merely called "Total" stays, with a warning."""
    kinds = [[_margins(table, axis) for axis in (0, 1)] for table in tables]
    summed = any("sum" in found.values() for both in kinds for found in both)
    for table, both in zip(tables, kinds, strict=True):
        # A last row that lies among the others is an average if anything else shows that there are margins.
        margins = summed or all(set(found.values()) - {"level"} for found in both)
        keep = [np.ones(size, bool) for size in table.values.shape]
        for axis, found in enumerate(both):
            for i, kind in found.items():
                level = table.values.axes[axis][i]
                if kind in ("sum", "named") or (kind == "between" and margins):
                    keep[axis][i] = False
                    line = "column" if axis else "row"
                    table.notes.append(f"Left out the {line} {level!r} of {table.name} as a margin.")
                elif i == len(keep[axis]) - 1:
                    _warn(
                        table,
                        f"Kept {level!r} of {table.name} as a level, since it is not the sum of the "
                        'others. If it is a margin, remove it or call it "Grand total".',
                    )
        table.values = table.values.iloc[keep[0], keep[1]]
        for levels in table.values.axes:
            if levels.has_duplicates:
                raise DataError(
                    f"{table.name} repeats {listing(levels[levels.duplicated()].unique(), quote=True)}. "
                    "Give each level one row or column, and each table a file or sheet of its own."
                )


def _margins(table: _Table, axis: int) -> dict[int, str]:
    """For each row (or column) named like a margin: "sum", "named", "between" or "level"."""
    values = table.values.T if axis else table.values
    suspect = np.array([could_be_total(level) for level in values.index])
    grid = values.to_numpy()
    found: dict[int, str] = {}
    for i in np.flatnonzero(suspect).tolist():
        level, given = values.index[i], ~np.isnan(grid[i])
        margin, parts = grid[i, given], grid[~suspect][:, given]
        block = grid[max(found, default=-1) + 1 : i, given]
        adds = max(
            (
                np.isclose(np.nansum(rows, axis=0), margin, rtol=TOLERANCE) & (len(rows) > 1)
                for rows in (parts, block)
            ),
            key=np.sum,
        )
        between = (parts <= margin).any(axis=0) & (parts >= margin).any(axis=0)
        if (adds & (margin != 0)).sum() > (margin != 0).sum() / 2:
            found[i] = "sum"
            if not adds.all():
                off = listing(values.columns[given][~adds], quote=True)
                _warn(
                    table, f"In {table.name} the cells of {off} do not add up to their {level!r}. Check them."
                )
        elif is_sure(level):
            found[i] = "named"
        elif i == len(grid) - 1 and between.sum() > len(between) / 2:
            found[i] = "named" if re.search("(?i)average|overall", level) else "between"
        else:
            found[i] = "level"
    return found


def _warn(table: _Table, message: str) -> None:
    table.notes.append(message)
    warnings.warn(message, BayesrateWarning, skip_file_prefixes=(__file__.removesuffix(".py"),))


def _check_levels(factor: str, first: _Table, other: _Table, axis: int) -> None:
    lone = [
        f"{listing(extra, quote=True)} only in {a.name}"
        for a, b in ((first, other), (other, first))
        if len(extra := a.values.axes[axis].difference(b.values.axes[axis], sort=False))
    ]
    if lone:
        raise DataError(f"The tables differ in the levels of {factor!r}: {'; '.join(lone)}. Make them agree.")
