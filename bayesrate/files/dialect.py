"""What the head of a text file shows, for an engine that will stream the rest."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayesrate.errors import DataError
from bayesrate.files.columns import grid_numbers, locate_in
from bayesrate.files.encoding import decode
from bayesrate.files.file import FileLike, as_file, file_format, read_bytes
from bayesrate.files.text import find_layout, to_grid

HEAD_BYTES = 2**20


@dataclass(frozen=True)
class Dialect:
    """How a text file is written, judged by its first megabyte."""

    encoding: str
    """Python's name for it. UTF-8 is ``"utf-8"``, with a byte-order mark or without."""
    separator: str
    decimal: str
    header_line: int
    """Counted from 1."""
    first_line: int
    """The line after the header."""
    names: tuple[str, ...]
    """Every column's name as the file spells it, stray spaces at its end included."""
    positions: dict[str, int]
    """Where in `names` each wanted column is."""
    notes: tuple[str, ...]
    decimal_is_known: bool
    """False if `decimal` is only the default, so that a later 1.234 would be ambiguous."""


def dialect(
    source: FileLike, *, labels: Iterable[str] = (), numbers: Iterable[str] = (), optional: Iterable[str] = ()
) -> Dialect:
    """Sniff a CSV or TSV file from its head, by the rules of `read_columns`."""
    file, numbers = as_file(source), list(numbers)
    if file_format(file) != "text":
        raise DataError(f"{file} is not a text file, so it has no dialect.")
    wanted = list(dict.fromkeys([*labels, *numbers]))
    head = read_bytes(file, HEAD_BYTES)
    partial = len(head) == HEAD_BYTES
    text, encoding, notes = decode(head, str(file), file.encoding, partial=partial)
    if partial:
        text = _whole_rows(text)
    layout = find_layout(text, file, wanted)
    grid = to_grid(text, file, layout)
    positions = locate_in(grid, wanted, optional)
    numeric = {name: i for name, i in positions.items() if name in numbers}
    parsed = grid_numbers(grid, numeric, file.decimal)
    decimal = file.decimal or ("," if "," in parsed.marks.values() else ".")
    notes += grid.notes + parsed.notes
    return Dialect(
        encoding,
        layout.separator,
        decimal,
        layout.header_line,
        layout.header_end + 1,
        tuple(layout.cells),
        positions,
        tuple(notes),
        bool(file.decimal or parsed.marks or layout.separator == ","),
    )


def _whole_rows(text: str) -> str:
    """Cut at the last line end that is outside quotation marks."""
    lines = text.splitlines(keepends=True)[:-1]
    closed = np.flatnonzero(np.cumsum([line.count('"') for line in lines]) % 2 == 0)
    return "".join(lines[: closed[-1] + 1]) if len(closed) else text
