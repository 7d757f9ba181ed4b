"""The cells below a header, as text. Text files and workbooks both come to this form."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.errors import counted, listing
from bayesrate.files.header import Row, filled, tidy_name

_FOOTNOTE = re.compile(r"(?i)```|\*|#\s|(?:sources?|notes?|quelle)\s*:|\(\d+ rows?\b|end of (?:report|file)")


@dataclass(frozen=True)
class Grid:
    """Column names, one array of tidy text for each (null where blank), and each row's line number."""

    name: str
    header_line: int
    names: list[str]
    columns: list[pa.Array]
    lines: np.ndarray
    notes: list[str]
    separator: str | None = None
    above: list[Row] = field(default_factory=list)
    """The rows above the header."""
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
        """The cells of one row."""
        return [column[position].as_py() or "" for column in self.columns]


def mask(condition: pa.Array) -> np.ndarray:
    """An Arrow condition as NumPy booleans, false where it is null."""
    return condition.fill_null(False).to_numpy(zero_copy_only=False)


def on_lines(lines: np.ndarray | Sequence[int], noun: str = "line") -> str:
    """``line 4``, or ``lines 4, 9``."""
    return f"{noun}{'' if len(lines) == 1 else 's'} {listing(np.asarray(lines).tolist())}"


def tidy(column: pa.Array, *, plain: bool = False) -> pa.Array:
    """Trim text and make blanks null. Unless it is `plain`, also undo what the eye cannot see."""
    if not plain:
        odd = pc.match_substring_regex(column, r"[^ -~]|^\s*'")
        if pc.any(odd).as_py():
            coded = column.filter(odd).dictionary_encode()
            mended = pa.array([_mend(text) for text in coded.dictionary.to_pylist()], column.type)
            column = pc.replace_with_mask(column, odd, mended.take(coded.indices))
    column = pc.ascii_trim_whitespace(column)
    blank = pc.equal(pc.binary_length(column), 0)
    return pc.if_else(blank, None, column) if pc.any(blank).as_py() else column


def _mend(text: str) -> str:
    text = re.sub("[\0\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    text = re.sub("[\u00a0\u2007\u2009\u202f]", " ", text).strip()
    return re.sub(r"^'(?='*\s*[=+@-])", "", text)


def to_columns(rows: Sequence[Row], width: int) -> list[pa.Array]:
    """Rows of cells as `width` tidy columns."""
    return [
        tidy(pa.array([cells[i] if i < len(cells) else "" for _, cells in rows], pa.large_string()))
        for i in range(width)
    ]


def is_footnote(cells: Sequence[str], *, after_gap: bool) -> bool:
    """Whether a row at the foot of a table is a remark: one cell, marked as one or set apart in words."""
    if filled(cells) != 1:
        return False
    text = "".join(cells).strip()
    return bool(_FOOTNOTE.match(text)) or (after_gap and " " in text)


def trim(grid: Grid) -> Grid:
    """Leave out empty rows, footnotes and repeats of the header."""
    if all(column.null_count for column in grid.columns):
        grid = grid.without(np.logical_and.reduce([mask(column.is_null()) for column in grid.columns]))
    if filled(grid.names) < 2:
        return grid
    grid = _without_footnotes(grid)
    repeats = np.ones(len(grid.lines), bool)
    for name, column in zip(grid.names, grid.columns, strict=True):
        if name and repeats.any():
            repeats &= mask(pc.equal(column, tidy_name(name)))
    return grid.without(
        repeats, f"Left out the header where it is repeated ({on_lines(grid.lines[repeats])})."
    )


def _without_footnotes(grid: Grid) -> Grid:
    count = start = len(grid.lines)
    for i in range(count - 1, max(count - 30, 0), -1):
        cells = grid.row(i)
        if filled(cells) != 1:
            break
        if is_footnote(cells, after_gap=grid.lines[i] > grid.lines[i - 1] + 1):
            start = i
    if start == count:
        return grid
    note = (
        f"Left out {counted(count - start, 'line')} of remarks below the table, "
        f"from {''.join(grid.row(start))[:60]!r} on line {grid.lines[start]}."
    )
    return grid.without(np.arange(count) >= start, note)
