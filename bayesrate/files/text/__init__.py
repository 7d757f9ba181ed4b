"""Text files: how their fields are separated, where their table starts, and its cells."""

from collections.abc import Collection
from dataclasses import replace

from bayesrate.files.encoding import decode
from bayesrate.files.file import File, read_bytes
from bayesrate.files.grid import Grid
from bayesrate.files.header import Finder
from bayesrate.files.text.body import to_grid
from bayesrate.files.text.free import split_every_way
from bayesrate.files.text.layout import TextLayout, find_layout

__all__ = ["TextLayout", "find_layout", "read_text", "split_every_way", "to_grid"]


def read_text(file: File, wanted: Collection[str], find: Finder | None = None) -> Grid:
    """The table in a text file. Its header is found by `find`, or else by the `wanted` names."""
    decoded = decode(read_bytes(file), str(file), file.encoding)
    layout = find_layout(decoded.text, file, wanted, find)
    return to_grid(decoded.text, file, replace(layout, notes=decoded.notes + layout.notes))
