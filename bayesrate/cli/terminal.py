"""Lines and tables for a terminal, which must show a file's text and never obey it."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesrate.errors import DataError
from bayesrate.files.writing import NO_ROOM

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
"""Control characters but the line feed, and the marks that reorder text."""
_REDIRECTED_WIDTH = 160
"""The width of a table that goes to a file or a pipe."""


def escaped(text: object) -> str:
    """Text with its control characters written out, as in a Python string."""
    return _CONTROL.sub(lambda match: repr(match.group()).strip("'"), str(text))


def show(text: object) -> None:
    """Print a result."""
    print(escaped(text))


def say(text: object) -> None:
    """Print progress, a note or an error, after the results so far. A log on a full disk does not stop the work."""
    with suppress(OSError):
        sys.stdout.flush()
    with suppress(OSError):
        print(escaped(text), file=sys.stderr)


@contextmanager
def standard_output_checked() -> Iterator[None]:
    """Raise a `DataError` if the results were sent to a file on a full disk. Other files name themselves."""
    try:
        try:
            yield
        finally:
            with suppress(BrokenPipeError):  # The reader has all that it wants, as after ``| head``.
                sys.stdout.flush()
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        sys.stdout = io.StringIO()  # Else Python would try what is left again as it exits, and complain.
        raise DataError(
            f"Standard output cannot be written: {error.strerror}. Make room there, or send it to another place."
        ) from error


def show_table(frame: pd.DataFrame, *, aligned: bool = True) -> None:
    """Print a frame without its index. `aligned` gives a column's numbers the same decimals."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns = []
    for name, column in frame.items():
        is_numeric = column.dtype.kind in "fiu"
        table.add_column(Text(escaped(name)), justify="right" if is_numeric else "left", overflow="fold")
        columns.append(_cells(column, aligned=aligned))
    for row in zip(*columns, strict=True):
        table.add_row(*(Text(cell) for cell in row))  # As `Text`, a cell is not read as markup.
    width = None if sys.stdout.isatty() else _REDIRECTED_WIDTH
    Console(width=width).print(table, "")


def _cells(column: pd.Series, *, aligned: bool) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if value else "" for value in column]
    if column.dtype.kind != "f":
        return [escaped(value).replace("\n", "\\n") for value in column.fillna("")]
    if aligned:
        largest = column.abs().max()
        return [_figure(value, largest) for value in column]
    return [_figure(value, abs(value)) for value in column]


def _figure(value: float, size: float) -> str:
    """A number with the decimals that suit numbers of this size."""
    if pd.isna(value):
        return ""
    if size >= 10_000:
        return f"{value:,.0f}"
    if size >= 20:
        return f"{value:,.2f}"
    if size >= 0.1:
        return f"{value:.3f}"
    return f"{value:.3g}"
