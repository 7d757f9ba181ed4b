"""What R's `write.table` does that CSV does not: row names with no heading, and a backslash before a quote."""

import re
from collections.abc import Sequence

from bayesrate.files.header import Row, count_filled

_ESCAPED_QUOTE = '\\"'
_LINE_WITH_ESCAPE = re.compile(r'(?<![^\r\n])[^\r\n]*\\"[^\r\n]*')
_QUOTED_AS_CSV = r'"(?:[^"]|"")*+"'
_ROW_NUMBER = re.compile(r"[1-9]\d*(?:\.\d+)?")
"""R numbers rows from 1, and calls the copy of a row 12.1."""
_DECIMAL_COMMA = re.compile(r"(?:^|,)-?\d+,\d+(?:,|$)")


def with_doubled_quotes(text: str, separator: str) -> str:
    r"""Write ``"5\" rim"`` as CSV does. A line that is sound CSV stays, since a path may end in a backslash."""
    if _ESCAPED_QUOTE not in text:
        return text
    sign = re.escape(separator)
    field = rf'(?:{_QUOTED_AS_CSV}|[^"{sign}]*+)'
    sound_line = re.compile(rf"{field}(?:{sign}{field})*+")

    def doubled(match: re.Match[str]) -> str:
        line = match.group()
        mended = line.replace(_ESCAPED_QUOTE, '""')
        return mended if sound_line.fullmatch(mended) and not sound_line.fullmatch(line) else line

    return _LINE_WITH_ESCAPE.sub(doubled, text)


def header_above_row_names(rows: Sequence[Row], lines: Sequence[str], separator: str) -> int | None:
    """The line of a header that names every column but the first, if that one surely holds row names.

    `rows` were read from `lines`. Every row is also one field too long if the header lacks its last name, or
    if a column has commas and no quotation marks, so the first fields must look as R writes them.
    """
    table = [(line, cells) for line, cells in rows if count_filled(cells) > 1]
    if len(table) < 2:
        return None
    width = len(table[-1][1])
    narrow = [i for i, (_, cells) in enumerate(table) if len(cells) != width]
    if not narrow or len(table[narrow[-1]][1]) != width - 1:
        return None
    (header_line, names), *body = table[narrow[-1] :]
    row_names = [cells[0] for _, cells in body]
    are_distinct = all(row_names) and len(set(row_names)) == len(row_names)
    only_ends_in_separator = not any(cells[-1].strip() for _, cells in body)
    if not all(names) or not are_distinct or only_ends_in_separator:
        return None

    written = [lines[line - 1].rstrip("\r\n") for line, _ in table[narrow[-1] :]]
    are_quoted = all(line.startswith('"') for line in written) and written[0].endswith('"')
    are_numbers = all(_ROW_NUMBER.fullmatch(name) for name in row_names)
    if separator == ",":
        may_be_decimal_commas = all(_DECIMAL_COMMA.search(line) for line in written[1:])
        are_row_names = are_quoted and (are_numbers or not may_be_decimal_commas)
    else:
        are_row_names = are_quoted or are_numbers
    return header_line if are_row_names else None


def with_blank_heading(rows: Sequence[Row], header_line: int | None) -> list[Row]:
    """The rows, with a blank before the names on `header_line`, as `write.csv` has."""
    return [(line, ["", *cells] if line == header_line else cells) for line, cells in rows]
