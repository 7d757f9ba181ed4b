"""What the head of a text file shows, for an engine that will stream the rest."""

from collections.abc import Iterable
from dataclasses import dataclass

from bayesrate.errors import DataError
from bayesrate.files.columns import locate_in
from bayesrate.files.encoding import decode
from bayesrate.files.file import File, FileLike, as_file, file_format, read_bytes
from bayesrate.files.numbers import Parsed, grid_numbers
from bayesrate.files.text import find_layout, to_grid

HEAD_BYTES = 2**20


class Untidy(Exception):
    """The file needs the careful reader, `read_columns`. The message completes "... because"."""


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a text file is written, judged by its first megabyte."""

    encoding: str
    """Python's name for it. UTF-8 is ``"utf-8"``, with a byte-order mark or without."""
    separator: str
    is_plain: bool
    """False if the columns are aligned with runs of spaces."""
    decimal: str | None
    """As `decimal_mark` gives it."""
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
    text = _whole_lines(decoded.text) if is_partial else decoded.text

    layout = find_layout(text, file, wanted)
    try:
        grid = to_grid(text, file, layout)
    except DataError as error:  # The head may end inside a quoted field.
        raise Untidy(f"its first lines are irregular ({error})") from None
    positions = locate_in(grid, wanted)
    try:
        parsed = grid_numbers(grid, {name: positions[name] for name in numbers}, file.decimal)
    except DataError as error:  # The rest of the file may show its decimal mark.
        raise Untidy(f"its first lines leave its numbers in doubt ({error})") from None
    return Dialect(
        encoding=decoded.encoding,
        separator=layout.separator,
        is_plain=layout.is_plain,
        decimal=decimal_mark(file, parsed) or ("." if layout.separator == "," else None),
        header_line=layout.header_line,
        first_line=layout.first_line,
        names=tuple(layout.cells),
        positions=positions,
        notes=(*decoded.notes, *grid.notes, *parsed.notes),
    )


def decimal_mark(file: File, head: Parsed) -> str | None:
    """The mark that is given, or that the first numbers show. With none, a later 1.234 would be ambiguous."""
    if file.decimal is not None or not head.marks:
        return file.decimal
    return "," if "," in head.marks.values() else "."


def _whole_lines(text: str) -> str:
    last_line_end = max(text.rfind("\n"), text.rfind("\r"))
    return text[: last_line_end + 1] or text
