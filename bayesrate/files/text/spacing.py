"""Tables that are laid out with spaces.

Each way to read one rewrites it line for line, with one space between fields and quotation marks where CSV
would have them. It gives None if the text is no table of its kind.
"""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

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


def lines_up(text: str, header_line: int) -> bool:
    """Whether a table is padded into columns. To count its words would then prove nothing."""
    below_titles = [line.expandtabs().rstrip() for line in _lines(text)[header_line - 1 :]]
    lines = [line for line in below_titles if line and not _is_note(line)]
    return any(_RUN in line for line in lines) and not _hold_runs(_spans(lines), lines)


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

    @property
    def is_whole(self) -> bool:
        """False for what may be one word of a longer name, or of levels such as "Zone A"."""
        return self.has_name and self.has_values

    def cells(self, lines: Sequence[str]) -> list[str]:
        return [line[self.start : self.end].ljust(self.end - self.start) for line in lines]


def _united(spans: Sequence[_Span]) -> _Span:
    has_name = any(span.has_name for span in spans)
    has_values = any(span.has_values for span in spans)
    return _Span(spans[0].start, spans[-1].end, has_name, has_values)


def _columns(lines: Sequence[str]) -> list[_Span] | None:
    """The columns of a header and its rows, or None unless they line up in only one way."""
    spans = _spans(lines)
    if len(spans) < 2 or _hold_runs(spans, lines):
        return None
    first_cells = [cell.strip() for cell in spans[0].cells(lines[1:])]
    may_be_row_names = not spans[0].has_name and len(set(first_cells)) == len(first_cells)
    if may_be_row_names and not _are_row_names(first_cells, spans[0], spans[1], lines):
        return None
    row_names = spans[:1] if may_be_row_names else []
    named = _whole_phrases(spans[len(row_names) :], lines)
    if named is None:
        return None
    is_shifted = may_be_row_names and not all(column.has_values for column in named)
    columns = [*row_names, *named]
    if len(columns) < 2 or is_shifted or not all(column.has_name for column in named):
        return None
    return None if _hold_runs(columns, lines) else columns


def _hold_runs(spans: Sequence[_Span], lines: Sequence[str]) -> bool:
    return any(_RUN in line[span.start : span.end].strip() for span in spans for line in lines)


def _are_row_names(cells: Sequence[str], span: _Span, following: _Span, lines: Sequence[str]) -> bool:
    """Whether distinct cells under no name are surely not the first words of levels, such as "5 years"."""
    stand_apart = following.start - span.end > 1
    count_rows = list(cells) == [str(row) for row in range(1, len(cells) + 1)]
    only_name_is_beside_them = all(cell.startswith(" ") for cell in following.cells(lines[1:]))
    return stand_apart or count_rows or (only_name_is_beside_them and all(map(str.isdigit, cells)))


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


def _whole_phrases(spans: Sequence[_Span], lines: Sequence[str]) -> list[_Span] | None:
    """Join each word to the column that it is one place from. None if one could belong to either of two.

    Between two such columns, it belongs to the later if the table is flush right, and to the earlier if left.
    """
    cells = [cell for span in spans if span.is_whole for cell in span.cells(lines) if cell.strip()]
    is_flush_left = not any(cell.startswith(" ") for cell in cells)
    is_flush_right = not any(cell.endswith(" ") for cell in cells)
    columns = []
    for group in _touching(spans):
        starts = [0]
        for earlier, later in pairwise(i for i, span in enumerate(group) if span.is_whole):
            words = group[earlier + 1 : later]
            if not words or (is_flush_left and not is_flush_right):
                starts.append(later)
            elif is_flush_right and not is_flush_left and not _may_run_on(group[earlier], words, lines):
                starts.append(earlier + 1)
            else:
                return None
        columns += [_united(group[start:end]) for start, end in pairwise([*starts, len(group)])]
    return columns


def _may_run_on(span: _Span, words: Sequence[_Span], lines: Sequence[str]) -> bool:
    """Whether the words may end its levels: text is often flush left where numbers are flush right."""
    cells = [cell for cell in span.cells(lines) if cell.strip()]
    is_flush_left = not any(cell.startswith(" ") for cell in cells)
    return is_flush_left and any(word.has_values for word in words)


def _touching(spans: Sequence[_Span]) -> list[list[_Span]]:
    """The spans in groups, within which they are one place apart."""
    groups: list[list[_Span]] = []
    for span in spans:
        if groups and span.start - groups[-1][-1].end == 1:
            groups[-1].append(span)
        else:
            groups.append([span])
    return groups
