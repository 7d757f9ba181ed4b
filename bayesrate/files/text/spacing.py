"""Tables that are laid out with spaces.

Each way to read one rewrites it line for line, with one space between fields and quotation marks where CSV
would have them. It gives None if the text is no table of its kind.
"""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesrate.files.grid import is_remark

type Respacing = Callable[[str], str | None]

_RUN = "  "
_QUOTED = r'"(?:\\"|""|[^"])*"(?!\S)'
_WORD = re.compile(rf"{_QUOTED}|\S+")
_PHRASE = re.compile(rf"{_QUOTED}|\S+(?: \S+)*")
_MOST_TITLES = 20
"""The lines of text that may stand above a table whose columns are told by their places."""
_ROWS_THAT_FIND_HEADER = 200


def at_every_space(text: str) -> str:
    """Any run of spaces ends a field."""
    return _split_by(_WORD, text)


def at_wide_gaps(text: str) -> str:
    """Two spaces or more end a field, so that one may hold several words."""
    return _split_by(_PHRASE, text)


def by_place(text: str) -> str | None:
    """Columns lie between the places that are blank in every line, so a field may hold words, or nothing."""
    lines = [line.expandtabs() for line in _lines(text)]
    filled = [i for i, line in enumerate(lines) if line.strip() and not _is_note(line)]
    for titles in range(min(_MOST_TITLES, len(filled) - 1)):
        if _columns([lines[i] for i in filled[titles : titles + _ROWS_THAT_FIND_HEADER]]) is not None:
            break
    else:
        return None
    columns = _columns([lines[i] for i in filled[titles:]])
    if columns is None:
        return None
    rows = [[line] for line in lines]
    for i in filled[titles:]:
        rows[i] = [lines[i][column.start : column.end] for column in columns]
    return _joined(rows)


def _lines(text: str) -> list[str]:
    return [line.rstrip("\r\n\x1a") for line in io.StringIO(text, newline="")]


def _is_note(line: str) -> bool:
    return is_remark(line, follows_gap=False) and _RUN not in line.strip()


def _split_by(field: re.Pattern[str], text: str) -> str:
    return _joined([[line] if _is_note(line) else field.findall(line) for line in _lines(text)])


def _joined(rows: Sequence[Sequence[str]]) -> str:
    return "".join(" ".join(_as_field(cell.strip()) for cell in cells) + "\n" for cells in rows)


def _as_field(cell: str) -> str:
    if cell.startswith('"') and re.fullmatch(_QUOTED, cell):
        return '"' + cell[1:-1].replace('\\"', '""') + '"'
    if " " in cell or '"' in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


@dataclass(frozen=True)
class _Span:
    """A stretch of places in which some line has text."""

    start: int
    end: int
    has_name: bool
    has_values: bool

    def joined(self, later: "_Span") -> "_Span":
        return _Span(
            self.start, later.end, self.has_name or later.has_name, self.has_values or later.has_values
        )


def _columns(lines: Sequence[str]) -> list[_Span] | None:
    """The columns of a header and its rows, or None unless they line up."""
    spans = _spans(lines)
    first_cells = [line[spans[0].start : spans[0].end].strip() for line in lines[1:]]
    has_row_names = not spans[0].has_name and len(set(first_cells)) == len(first_cells)
    row_names = spans[:1] if has_row_names else []
    named = _whole_phrases(spans[len(row_names) :])
    columns = [*row_names, *named]

    is_shifted = has_row_names and not all(column.has_values for column in named)
    if len(columns) < 2 or is_shifted or not all(column.has_name for column in named):
        return None
    for column in columns:
        if any(_RUN in line[column.start : column.end].strip() for line in lines):
            return None
    return columns


def _spans(lines: Sequence[str]) -> list[_Span]:
    width = max(len(line) for line in lines)
    in_header = _is_filled(lines[0], width)
    in_rows = np.zeros(width, bool)
    for line in lines[1:]:
        in_rows |= _is_filled(line, width)
    edges = np.flatnonzero(np.diff(in_header | in_rows, prepend=False, append=False)).tolist()
    return [
        _Span(start, end, bool(in_header[start:end].any()), bool(in_rows[start:end].any()))
        for start, end in zip(edges[::2], edges[1::2], strict=True)
    ]


def _is_filled(line: str, width: int) -> np.ndarray:
    characters = np.frombuffer(line.ljust(width).encode("ascii", "replace"), np.uint8)
    return characters != ord(" ")


def _whole_phrases(spans: Sequence[_Span]) -> list[_Span]:
    """Join the words of a name, or of levels such as "Zone A", which leave one blank place between them.

    Such a word lacks values below it or a name above it, and is one place from only one of its neighbours.
    """
    columns: list[_Span] = []
    joins_next = False
    for i, span in enumerate(spans):
        touches_last = i > 0 and span.start - spans[i - 1].end == 1
        touches_next = i + 1 < len(spans) and spans[i + 1].start - span.end == 1
        is_word = not (span.has_name and span.has_values)
        if joins_next or (is_word and touches_last and not touches_next):
            columns[-1] = columns[-1].joined(span)
        else:
            columns.append(span)
        joins_next = is_word and touches_next and (joins_next or not touches_last)
    return columns
