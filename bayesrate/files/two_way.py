"""Two-way tables, with one factor down the side and another across the top, read as cells."""

from collections.abc import Mapping, Sequence
from functools import partial
from statistics import median_low

import numpy as np
import pandas as pd

from bayesrate.errors import DataError, SpecError, counted, listing
from bayesrate.files import limits
from bayesrate.files.columns import read_grid
from bayesrate.files.file import TYPED_FORMATS, FileLike, as_file, file_format
from bayesrate.files.grid import Grid, on_lines
from bayesrate.files.header import Row, count_filled, count_matches, single_spaced
from bayesrate.files.numbers import grid_numbers, not_numbers
from bayesrate.files.totals import could_be_total
from bayesrate.files.totals.margins import TwoWayTable, drop_margins, ends_in_sum

_COLUMN_NUMBERS = {"(1)", "(2)"}
"""A row with these cells numbers the columns of an exhibit, and does not name levels."""


def read_two_way(
    source: FileLike | Mapping[str, FileLike], *, rows: str, columns: str, values: str | None = None
) -> pd.DataFrame:
    """The cells of a two-way table, one row each, without its margins of totals or averages.

    A two-way table has the levels of one factor down its side and those of another across its top, as
    in a rate filing's exhibit. Titles above it and footnotes below it are skipped. A last row or column that
    is called "Total" but shows no other sign of being a margin is kept as a level, with a warning.

    Parameters
    ----------
    source : str, path-like, File or mapping
        A CSV, TSV or Excel file. To join tables with the same levels, such as rates and exposures, pass a
        mapping from each value's name to its file. A `File` picks one sheet of a workbook.
    rows : str
        A name for the factor down the side. The file need not have it.
    columns : str
        A name for the factor across the top. The file need not have it.
    values : str, optional
        A name for the numbers in a single file, which needs one. Leave it out with a mapping, whose keys are
        the names.

    Returns
    -------
    pandas.DataFrame
        One row for each cell, numbered from 0, in the order in which the first table reads: along its first
        row, and then the next. The columns named by `rows` and `columns` hold the levels as text, and a column
        for each table holds its numbers. A cell that is blank in every table has no row; one that is blank in
        some is NaN there. ``attrs["notes"]`` lists in sentences what was left out or assumed.

    Examples
    --------
    >>> import bayesrate as br
    >>> from pathlib import Path
    >>> _ = Path("rates.csv").write_text("area,young,old\\ncity,410,220\\ntown,300,150\\n")
    >>> _ = Path("years.csv").write_text("area,young,old,Total\\ncity,20,80,100\\ntown,15,45,60\\n")
    >>> cells = br.read_two_way({"rate": "rates.csv", "exposure": "years.csv"}, rows="area", columns="age")
    >>> cells
       area    age   rate  exposure
    0  city  young  410.0      20.0
    1  city    old  220.0      80.0
    2  town  young  300.0      15.0
    3  town    old  150.0      45.0
    >>> cells.attrs["notes"]
    ["Left out the column 'Total' of years.csv as a margin."]
    """
    sources = _named_sources(source, values)
    names = [rows, columns, *sources]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise SpecError(f"rows, columns and the values each need one name of their own, not {names}.")
    tables = {name: _read_table(file, rows, columns) for name, file in sources.items()}
    drop_margins(list(tables.values()))
    first, *others = tables.values()
    for other in others:
        _check_same_levels(rows, first, other, axis=0)
        _check_same_levels(columns, first, other, axis=1)

    side, top = first.values.axes
    cells = pd.MultiIndex.from_product([side, top], names=[rows, columns]).to_frame(index=False)
    notes = []
    for name, table in tables.items():
        cells[name] = table.values.loc[side, top].to_numpy().ravel()
        notes += table.notes
    is_blank = cells[list(tables)].isna().all(axis=1)
    if is_blank.any():
        notes.append(f"Left out {counted(int(is_blank.sum()), 'blank cell')}.")
    cells = cells[~is_blank].reset_index(drop=True)
    cells.attrs["notes"] = notes
    return cells


def _named_sources(source: FileLike | Mapping[str, FileLike], values: str | None) -> dict[str, FileLike]:
    if isinstance(source, Mapping):
        if source and values is None:
            return dict(source)
    elif isinstance(values, str):
        return {values: source}
    raise SpecError(
        'Pass one file and a name, as in values="exposure", or else a mapping such as '
        '{"rate": "rates.csv", "exposure": "exposures.csv"} and no values=.'
    )


def _read_table(source: FileLike, rows: str, columns: str) -> TwoWayTable:
    file = as_file(source)
    kind = file_format(file)
    if kind in TYPED_FORMATS:
        raise DataError(
            f"{file} is {TYPED_FORMATS[kind]}. Two-way tables are read from CSV, TSV and Excel files."
        )
    find = partial(_find_header, rows=rows, columns=columns) if file.header_row is None else None
    grid = read_grid(file, (), find)
    side, across = _side_and_across(grid)
    top_levels = [_top_level(grid, i) for i in across]

    names = []
    for level, i in zip(top_levels, across, strict=True):
        is_repeated = top_levels.count(level) > 1
        names.append(f"{level} (column {i + 1})".strip() if is_repeated or not level else level)
    positions = dict(zip(names, across, strict=True))
    parsed = grid_numbers(grid, positions, file.decimal)
    for name, i in positions.items():
        is_bad = parsed.bad[name]
        if is_bad.any():
            cells = grid.columns[i].filter(is_bad)
            raise not_numbers(name, cells, grid.lines[is_bad], grid.name, parsed.marks.get(name))
    numbers = np.column_stack([parsed.values[name] for name in names])
    side_levels = _with_autosum(grid.columns[side].fill_null("").to_pylist(), numbers)
    top_levels = _with_autosum(top_levels, numbers.T)
    _require_levels(grid, rows, side_levels, dict(zip(across, top_levels, strict=True)))
    values = pd.DataFrame(numbers, index=side_levels, columns=top_levels)
    # Each column may have a note on the decimal mark, and the first speaks for all.
    return TwoWayTable(grid.name, values, grid.notes + parsed.notes[:1])


def _find_header(head: Sequence[Row], rows: str, columns: str) -> Row | None:
    """The row of levels, and not a title, a row that names the top factor, or one that numbers columns."""
    head = [(line, cells) for line, cells in head if count_filled(cells)]
    if not head:
        return None
    body = [cells for _, cells in head[len(head) // 2 :]]  # The lower half, as titles stand at the top.
    _refuse_one_row_a_cell(head, max(count_filled(cells) for cells in body), rows, columns)
    side = median_low(_first_filled(cells) for cells in body)
    usual_values = median_low(count_filled(cells[side + 1 :]) for cells in body)
    least_levels = max(2, usual_values // 2 + 1)

    candidates = []
    for line, cells in head:
        top = cells[side + 1 :]
        if count_filled(top) >= least_levels and not count_matches(top, [columns]):
            candidates.append((line, cells))
    for line, cells in candidates:
        corner = cells[side]
        if count_matches([corner], [rows]):
            return line, cells
    for line, cells in candidates:
        if not _COLUMN_NUMBERS.issubset(cell.strip() for cell in cells):
            return line, cells
    return None


def _first_filled(cells: Sequence[str]) -> int:
    return next(i for i, cell in enumerate(cells) if cell.strip())


def _refuse_one_row_a_cell(head: Sequence[Row], width: int, rows: str, columns: str) -> None:
    for line, cells in head:
        if count_matches(cells, [rows, columns]) == 2 and count_filled(cells) >= width:
            raise DataError(
                f"Line {line} names both {rows!r} and {columns!r} as columns, so the table is already one "
                "row a cell. Pass the file to fit as it is."
            )


def _side_and_across(grid: Grid) -> tuple[int, list[int]]:
    """The position of the column of levels, and those after it that have a name or a value."""
    filled = [i for i in range(len(grid.columns)) if not grid.is_blank(i)]
    if len(filled) < 2:
        raise DataError(f"{grid.name} has no table below line {grid.header_line}. Set header_row=.")
    side = filled[0]
    across = [i for i in range(side + 1, len(grid.names)) if grid.names[i] or not grid.is_blank(i)]
    size = len(grid.lines) * len(across)
    if size > limits.MAX_GRID_CELLS:
        raise DataError(f"{grid.name} has {size:,} cells, and the limit is {limits.MAX_GRID_CELLS:,}.")
    return side, across


def _top_level(grid: Grid, position: int) -> str:
    """A column's name, or "". A margin often has none in the header, since it stands in the rows above."""
    if grid.names[position]:
        return grid.names[position]
    cells_above = [cells[position] for _, cells in grid.above if position < len(cells)]
    name = single_spaced(" ".join(cells_above))
    return name if could_be_total(name) else ""


def _with_autosum(levels: list[str], numbers: np.ndarray) -> list[str]:
    """The levels of the rows of `numbers`, with a name for a last row that has none and is their sum."""
    return [*levels[:-1], "Total"] if not levels[-1] and ends_in_sum(numbers) else levels


def _require_levels(grid: Grid, factor: str, side_levels: list[str], top_levels: Mapping[int, str]) -> None:
    """`top_levels` are by position in the grid."""
    is_blank = np.array(side_levels) == ""
    if is_blank.any():
        raise DataError(
            f"{grid.name} has no level of {factor!r} on {on_lines(grid.lines[is_blank])}. "
            'Fill it in ("Total", if it is one) or, if that line holds the column levels, set header_row=.'
        )
    for position, level in top_levels.items():
        if not level:
            raise DataError(
                f"Column {position + 1} of {grid.name} has values but no level on line {grid.header_line}. "
                'Name it ("Total", if it is one), or set header_row= if that line is not the header.'
            )


def _check_same_levels(factor: str, first: TwoWayTable, second: TwoWayTable, *, axis: int) -> None:
    differences = []
    for table, other in ((first, second), (second, first)):
        unshared = table.values.axes[axis].difference(other.values.axes[axis], sort=False)
        if len(unshared):
            differences.append(f"{listing(unshared, quote=True)} only in {table.name}")
    if differences:
        raise DataError(
            f"The tables differ in the levels of {factor!r}: {'; '.join(differences)}. Make them agree."
        )
