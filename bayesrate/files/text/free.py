"""All the rows of a text that is not one table under one header, such as a tariff."""

import csv
import io

from bayesrate.errors import DataError
from bayesrate.files.file import File
from bayesrate.files.header import Row
from bayesrate.files.text import r_tables
from bayesrate.files.text.body import unclosed_quote
from bayesrate.files.text.layout import (
    DECLARATION,
    DOS_END_OF_FILE,
    SPACE,
    find_layout,
    possible_separators,
    refuse_markup,
)


def split_every_way(text: str, file: File, *, as_written: bool) -> dict[str, list[Row]]:
    """All the rows of a text with no one header, under each separator that it may have.

    Rows are numbered as a spreadsheet shows them. Spaces after a separator are kept only if `as_written`.
    """
    refuse_markup(text, file)
    splits = {}
    failures = []
    for separator, delimited in _delimited_texts(text, file).items():
        try:
            splits[separator] = _free_rows(delimited, file, separator, as_written=as_written)
        except DataError as error:
            failures.append((text.count(separator), error))
    most_used = max((text.count(separator) for separator in splits), default=-1)
    for count, failure in failures:
        if count > most_used:
            raise failure
    return splits


def _delimited_texts(text: str, file: File) -> dict[str, str]:
    """The text as CSV, by each separator that it may have."""
    texts = {each: r_tables.with_doubled_quotes(text, each) for each in possible_separators(text, file)}
    if file.separator == SPACE or (text.strip() and not any(separator in text for separator in texts)):
        layout = find_layout(text, file, ())
        texts[layout.separator] = layout.delimited(text, file)
    return texts


def _free_rows(text: str, file: File, separator: str, *, as_written: bool) -> list[Row]:
    lines = [*io.StringIO(text.rstrip("\r\n" + DOS_END_OF_FILE) + "\n", newline=""), "\n"]
    if DECLARATION.match(text):
        lines[0] = "\n"
    skips_spaces = separator != SPACE and not as_written
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=skips_spaces)
    rows: list[Row] = []
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:  # Only a field that is properly quoted may hold a line break.
                spanned = lines[start : reader.line_num]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=skips_spaces, strict=True))
            rows.append((len(rows) + 1, cells))
            start = reader.line_num
    except csv.Error:
        raise unclosed_quote(file, start + 1) from None
    return r_tables.with_blank_heading(rows, r_tables.header_above_row_names(rows, lines, separator))
