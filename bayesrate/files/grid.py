"""The cells below a header, as text. Text files and workbooks both come to this form."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.errors import counted, listing, plural
from bayesrate.files.header import Row, count_filled, tidy_name, without_guard, without_invisible
from bayesrate.files.limits import MAX_QUOTED_LINE

_FOOTNOTE = re.compile(r"(?i)```|\*|#\s|(?:sources?|notes?|quelle)\s*:|\(\d+ rows?\b|end of (?:report|file)")
_FOOTNOTE_SEARCH_ROWS = 30
"""How far up from the foot of a table remarks are looked for."""
_MAY_NEED_MENDING = r"[^ -~]|^\s*'"
"""A character beyond printable ASCII, or a leading apostrophe."""
_NO_BREAK_AND_THIN_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Column names, one array of tidy text for each (null where blank), and each row's line number."""

    name: str
    """What messages call the file, or the file and its sheet."""
    header_line: int
    names: list[str]
    columns: list[pa.Array]
    lines: np.ndarray
    notes: list[str]
    above: list[Row]
    """The rows above the header."""
    separator: str | None = None
    """None for a workbook."""
    stored: dict[int, np.ndarray] = field(default_factory=dict)
    """By column, the numbers that a workbook holds as numbers, and NaN for its other cells."""
    merged: dict[int, list[int]] = field(default_factory=dict)
    """By column, the lines whose cell is merged with the one above, and repeats its text."""

    def without(self, drop: np.ndarray, note: str | None = None) -> "Grid":
        """The grid less the rows marked in `drop`. `note` is recorded if there are any."""
        if not drop.any():
            return self
        keep = ~drop
        return replace(
            self,
            columns=[column.filter(keep) for column in self.columns],
            lines=self.lines[keep],
            notes=[*self.notes, note] if note else self.notes,
            stored={i: values[keep] for i, values in self.stored.items()},
        )

    def row(self, position: int) -> list[str]:
        """The cells of one row, with blanks as empty text."""
        cells = [column[position].as_py() for column in self.columns]
        return ["" if cell is None else cell for cell in cells]

    def is_blank(self, position: int) -> bool:
        """Whether a column has nothing below the header."""
        column = self.columns[position]
        return column.null_count == len(column)


def mask(condition: pa.Array) -> np.ndarray:
    """An Arrow condition as NumPy booleans, false where it is null."""
    return condition.fill_null(False).to_numpy(zero_copy_only=False)


def on_lines(lines: np.ndarray | Sequence[int], noun: str = "line") -> str:
    """``line 4``, or ``lines 4, 9``."""
    return f"{plural(len(lines), noun)} {listing(np.asarray(lines).tolist())}"


def tidy(column: pa.Array, *, plain: bool = False) -> pa.Array:
    """Trim text and make blanks null. Unless it is `plain`, also undo what the eye cannot see."""
    if not plain:
        column = _mend_cells(column)
    column = pc.ascii_trim_whitespace(column)
    is_empty = pc.equal(pc.binary_length(column), 0)
    if pc.any(is_empty).as_py():
        return pc.if_else(is_empty, None, column)
    return column


def _mend_cells(column: pa.Array) -> pa.Array:
    """Each distinct text that may need mending goes through Python once."""
    is_suspect = pc.match_substring_regex(column, _MAY_NEED_MENDING)
    if not pc.any(is_suspect).as_py():
        return column
    suspects = column.filter(is_suspect).dictionary_encode()
    mended = pa.array([mend(text) for text in suspects.dictionary.to_pylist()], column.type)
    return pc.replace_with_mask(column, is_suspect, mended.take(suspects.indices))


def mend(text: str) -> str:
    """One cell without outer spaces, what the eye cannot see, or the guard that `write_csv` adds."""
    spaced = _NO_BREAK_AND_THIN_SPACES.sub(" ", without_invisible(text))
    return without_guard(spaced.strip())


def to_columns(rows: Sequence[Row], width: int) -> list[pa.Array]:
    """Rows of cells as `width` tidy columns."""
    columns = []
    for i in range(width):
        texts = [cells[i] if i < len(cells) else "" for _, cells in rows]
        columns.append(tidy(pa.array(texts, pa.large_string())))
    return columns


def trim(grid: Grid) -> Grid:
    """Leave out empty rows, footnotes and repeats of the header."""
    grid = _without_empty_rows(grid)
    if count_filled(grid.names) < 2:  # In a single column, neither can be told from data.
        return grid
    return _without_repeated_header(_without_footnotes(grid))


def _without_empty_rows(grid: Grid) -> Grid:
    if any(column.null_count == 0 for column in grid.columns):
        return grid
    blanks = [mask(column.is_null()) for column in grid.columns]
    return grid.without(np.logical_and.reduce(blanks))


def _without_footnotes(grid: Grid) -> Grid:
    """Among the last rows that have one cell each, leave out all from the first that is a remark."""
    count = len(grid.lines)
    first_remark = None
    for i in range(count - 1, max(count - _FOOTNOTE_SEARCH_ROWS, 0), -1):
        cells = grid.row(i)
        if count_filled(cells) != 1:
            break
        follows_gap = grid.lines[i] > grid.lines[i - 1] + 1
        if is_remark("".join(cells).strip(), follows_gap=follows_gap):
            first_remark = i
    if first_remark is None:
        return grid
    quoted = "".join(grid.row(first_remark))[:MAX_QUOTED_LINE]
    note = (
        f"Left out {counted(count - first_remark, 'line')} of remarks below the table, "
        f"from {quoted!r} on line {grid.lines[first_remark]}."
    )
    return grid.without(np.arange(count) >= first_remark, note)


def is_remark(text: str, *, follows_gap: bool) -> bool:
    """Whether a lone cell is marked as a remark, or is several words set apart from the table."""
    return bool(_FOOTNOTE.match(text)) or (follows_gap and " " in text)


def _without_repeated_header(grid: Grid) -> Grid:
    repeats = np.ones(len(grid.lines), bool)
    for name, column in zip(grid.names, grid.columns, strict=True):
        if name and repeats.any():
            repeats &= mask(pc.equal(column, tidy_name(name)))
    note = f"Left out the header where it is repeated ({on_lines(grid.lines[repeats])})."
    return grid.without(repeats, note)
