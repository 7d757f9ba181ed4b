"""Every cell of a text file or a workbook, for layouts that are not one table under one header."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow as pa

from bayesrate.errors import DataError, listing, plural
from bayesrate.files.encoding import decode
from bayesrate.files.file import File, file_format, read_bytes
from bayesrate.files.grid import mend, on_lines
from bayesrate.files.header import Row, count_filled, without_guard
from bayesrate.files.limits import HEADER_SEARCH_ROWS, MAX_QUOTED_CELL, MAX_QUOTED_EXAMPLES
from bayesrate.files.numbers import parse_numbers, rough_numbers
from bayesrate.files.text import split_every_way
from bayesrate.files.workbook import read_every_sheet

NO_ROW = 0
"""The row of a cell that comes from a file without rows."""

_OTHER_SEPARATOR = re.compile(r"[;\t]|\S\|\S")
"""In the cell before a number, a sign that the line was split at a decimal comma."""


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell that is not blank."""

    text: str
    sheet: str
    """What messages call the file, or the file and its sheet."""
    row: int
    """Counted from 1."""
    column: int
    """Counted from 0."""
    size: float
    """Its number, or NaN. Unless it `is_stored`, that is a guess until the file's decimal mark is known."""
    is_stored: bool = False
    """True if the file holds it as a number, and not as text."""

    @property
    def is_number(self) -> bool:
        return not math.isnan(self.size)


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, or the whole of a text file."""

    name: str
    """What messages call it."""
    title: str | None
    """Its name in a workbook."""
    rows: dict[int, dict[int, Cell]]
    """By row and then by column, both rising."""


@dataclass(frozen=True)
class Sheets:
    sheets: list[Sheet]
    separator: str | None = None
    """None for a workbook."""
    notes: list[str] = field(default_factory=list)


def read_sheets(file: File, *, as_written: bool = False) -> Sheets:
    """The cells of a text file, or of a workbook's visible sheets. Their text is tidied unless `as_written`."""
    if file_format(file) == "excel":
        contents, hidden = read_every_sheet(file)
        sheets = [
            to_sheet(f"{file} (sheet {title!r})", title, rows, numbers, as_written=as_written)
            for title, (rows, numbers) in contents.items()
        ]
        notes = [f"Skipped the hidden {plural(len(hidden), 'sheet')} {listing(hidden, quote=True)}."]
        return Sheets(sheets, notes=notes if hidden else [])
    decoded = decode(read_bytes(file), str(file), file.encoding)
    splits = split_every_way(decoded.text, file, as_written=as_written)
    separator = max(splits, key=lambda each: _merit(splits[each]))
    sheet = to_sheet(str(file), None, splits[separator], as_written=as_written)
    return Sheets([sheet], separator, decoded.notes)


def _merit(rows: Sequence[Row]) -> tuple[int, int]:
    """How many of the first rows have a number that is well parted from the cell before, and how many cells."""
    head = rows[:HEADER_SEARCH_ROWS]
    parted = [
        (row, cell.strip())
        for row, cells in head
        for before, cell in pairwise(cells)
        if not _OTHER_SEPARATOR.search(before)
    ]
    sizes = rough_numbers([text for _, text in parted])
    with_number = {row for (row, _), size in zip(parted, sizes, strict=True) if not math.isnan(size)}
    return len(with_number), sum(count_filled(cells) for _, cells in head)


def to_sheet(
    name: str,
    title: str | None,
    rows: Sequence[Row],
    numbers: Sequence[Sequence[float]] | None = None,
    *,
    as_written: bool = False,
) -> Sheet:
    """From rows of text, and the `numbers` that the file stores in them, with NaN for other cells."""
    clean = without_guard if as_written else mend
    cleaned = {text: clean(text) for text in {text for _, texts in rows for text in texts}}
    sizes = dict(
        zip(cleaned, rough_numbers([text.strip() for text in cleaned.values()]).tolist(), strict=True)
    )
    filled: dict[int, dict[int, Cell]] = {}
    for position, (row, texts) in enumerate(rows):
        stored = [] if numbers is None else numbers[position]
        for column, text in enumerate(texts):
            if cleaned[text]:
                is_stored = column < len(stored) and not math.isnan(stored[column])
                size = float(stored[column]) if is_stored else sizes[text]
                filled.setdefault(row, {})[column] = Cell(cleaned[text], name, row, column, size, is_stored)
    return Sheet(name, title, filled)


def place(cells: Iterable[Cell]) -> str:
    """``rates.xlsx (sheet 'area'), rows 4, 9``."""
    rows: dict[str, set[int]] = {}
    for cell in cells:
        rows.setdefault(cell.sheet, set()).add(cell.row)
    return " and ".join(
        sheet if found == {NO_ROW} else f"{sheet}, {on_lines(sorted(found), 'row')}"
        for sheet, found in rows.items()
    )


def quoted(cells: Iterable[Cell]) -> str:
    """The first few of the cells' texts."""
    texts = dict.fromkeys(cell.text[:MAX_QUOTED_CELL] for cell in cells)
    return listing(texts, MAX_QUOTED_EXAMPLES, quote=True)


@dataclass(frozen=True)
class Numbers:
    """The values of some cells, read under one decimal mark."""

    values: dict[Cell, float]
    mark: str | None
    """None if no cell shows it."""
    notes: list[str]


def read_numbers(cells: Sequence[Cell], file: File, separator: str | None, *, heading: str) -> Numbers:
    """Read cells that must all be numbers. A message on the decimal mark calls their column `heading`."""
    written = [cell for cell in cells if not cell.is_stored]
    texts = pa.array([cell.text.strip() for cell in written], pa.large_string())
    rows = np.array([cell.row for cell in written], int)
    where = " and ".join(dict.fromkeys(cell.sheet for cell in written))
    parsed = parse_numbers(
        {heading: texts}, rows, where, decimal=file.decimal, separator=separator, noun="row"
    )
    values = {cell: cell.size for cell in cells if cell.is_stored}
    values |= zip(written, parsed.values[heading].tolist(), strict=True)
    mark = parsed.marks.get(heading)
    if wrong := [cell for cell, value in values.items() if not math.isfinite(value)]:
        advice = "Correct them."
        if wrong[0].is_number and not wrong[0].is_stored:
            advice = (
                f'The file was read with decimal="{mark}". Write every number with the same decimal mark.'
            )
        elif wrong[0].text.startswith("#"):
            advice = (
                "A spreadsheet left that in place of a value. Recalculate or mend the cell, and save again."
            )
        raise DataError(f"Expected a number, but found {quoted(wrong)} in {place(wrong)}. {advice}")
    return Numbers(values, mark, parsed.notes)
