"""What the head of a text file shows, for an engine that will stream the rest."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayesrate.errors import DataError
from bayesrate.files.columns import locate_in
from bayesrate.files.encoding import decode
from bayesrate.files.file import FileLike, as_file, file_format, read_bytes
from bayesrate.files.numbers import grid_numbers
from bayesrate.files.text import find_layout, to_grid

HEAD_BYTES = 2**20


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a text file is written, judged by its first megabyte."""

    encoding: str
    """Python's name for it. UTF-8 is ``"utf-8"``, with a byte-order mark or without."""
    separator: str
    decimal: str
    decimal_is_known: bool
    """False if `decimal` is only the default, so that a later 1.234 would be ambiguous."""
    header_line: int
    """Counted from 1."""
    first_line: int
    """The line after the header."""
    names: tuple[str, ...]
    """Every column's name as the file spells it, stray spaces at its end included."""
    positions: dict[str, int]
    """Where in `names` each wanted column is."""
    notes: tuple[str, ...]


def read_dialect(source: FileLike, *, labels: Iterable[str] = (), numbers: Iterable[str] = ()) -> Dialect:
    """Judge a CSV or TSV file by its head, with the rules of `read_columns`."""
    file = as_file(source)
    if file_format(file) != "text":
        raise DataError(f"{file} is not a text file, so it has no dialect.")
    numbers = list(numbers)
    wanted = list(dict.fromkeys([*labels, *numbers]))

    head = read_bytes(file, HEAD_BYTES)
    is_partial = len(head) == HEAD_BYTES
    decoded = decode(head, str(file), file.encoding, partial=is_partial)
    text = _whole_rows(decoded.text) if is_partial else decoded.text

    layout = find_layout(text, file, wanted)
    grid = to_grid(text, file, layout)
    positions = locate_in(grid, wanted)
    parsed = grid_numbers(grid, {name: i for name, i in positions.items() if name in numbers}, file.decimal)
    has_decimal_commas = file.decimal == "," or "," in parsed.marks.values()
    return Dialect(
        encoding=decoded.encoding,
        separator=layout.separator,
        decimal="," if has_decimal_commas else ".",
        decimal_is_known=file.decimal is not None or bool(parsed.marks) or layout.separator == ",",
        header_line=layout.header_line,
        first_line=layout.first_line,
        names=tuple(layout.cells),
        positions=positions,
        notes=(*decoded.notes, *grid.notes, *parsed.notes),
    )


def _whole_rows(text: str) -> str:
    """Cut at the last line end that is outside quotation marks."""
    whole_lines = text.splitlines(keepends=True)[:-1]
    quotes_so_far = np.cumsum([line.count('"') for line in whole_lines])
    row_ends = np.flatnonzero(quotes_so_far % 2 == 0)
    if not len(row_ends):
        return text
    return "".join(whole_lines[: row_ends[-1] + 1])
