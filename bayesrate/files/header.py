"""Finding the header among a file's first rows, and the wanted columns in the header."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from statistics import median_low

from bayesrate.errors import DataError, NoSuchColumn, counted, listing, plural, suggestion
from bayesrate.files.file import File
from bayesrate.files.limits import HEADER_SEARCH_ROWS, MAX_COLUMNS, MAX_QUOTED_LINE

type Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

type Finder = Callable[[Sequence[Row]], Row | None]
"""Picks the header from a file's first rows."""

_INVISIBLE = re.compile("[\0\u200b\ufeff]")
_FORMULA_GUARD = re.compile(r"^'(?='*\s*[=+@-])")


def without_invisible(text: str) -> str:
    """Text with its accents composed, and without nulls, zero-width spaces and byte-order marks."""
    return _INVISIBLE.sub("", unicodedata.normalize("NFC", text))


def without_guard(text: str) -> str:
    """Text without the apostrophe that `write_csv` puts before what could be a formula."""
    return _FORMULA_GUARD.sub("", text)


def single_spaced(text: str) -> str:
    return " ".join(text.split())


def tidy_name(cell: str) -> str:
    """A header cell without invisible characters, stray spaces or the guard that `write_csv` adds."""
    return without_guard(single_spaced(without_invisible(cell)))


def _caseless_name(name: str) -> str:
    return tidy_name(name).casefold()


def _loosest_name(name: str) -> str:
    """One spelling for "Driver age", "driver_age" and "DriverAge"."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", tidy_name(name)).casefold())


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, tidy_name, _caseless_name, _loosest_name)
"""The ways in which a name may match, closest first."""


def count_filled(cells: Sequence[str]) -> int:
    """How many cells are not blank."""
    return sum(bool(cell.strip()) for cell in cells)


def count_matches(cells: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the wanted names are among `cells`."""
    present = {_loosest_name(cell) for cell in cells[:MAX_COLUMNS]}
    return sum(_loosest_name(name) in present for name in wanted)


def rows_to_search(file: File) -> int:
    """How many of a file's first rows `find_header` needs."""
    if file.header_row is None:
        return HEADER_SEARCH_ROWS
    return HEADER_SEARCH_ROWS + file.header_row


def find_header(
    rows: Sequence[Row], wanted: Collection[str], header_row: int | None, find: Finder | None = None
) -> Row | None:
    """The header among a file's first rows.

    It is the row that `find` picks, or else that on line `header_row`, or else the first with the most wanted
    names; failing that, the first that is as wide as the table.
    """
    if find is not None:
        picked = find(rows)
        if picked is not None:
            return picked
    filled_rows = {line: cells for line, cells in rows if count_filled(cells)}
    if header_row is not None:
        return (header_row, filled_rows[header_row]) if header_row in filled_rows else None
    if not filled_rows:
        return None
    least_width = _least_header_width([count_filled(cells) for cells in filled_rows.values()])

    def merit(row: Row) -> tuple[int, bool]:
        _, cells = row
        return count_matches(cells, wanted), count_filled(cells) >= least_width

    return max(filled_rows.items(), key=merit)


def _least_header_width(widths: Sequence[int]) -> int:
    """A header may leave one column unnamed, but one cell above a wider table is a title."""
    table_width = median_low(widths[len(widths) // 2 :])  # The lower half, as titles stand at the top.
    return table_width - 1 if table_width > 2 else table_width


def no_header(name: str, header_row: int | None) -> DataError:
    """The error for a file in which `find_header` found nothing."""
    if header_row is None:
        return DataError(f"{name} is empty.")
    return DataError(f"{name} has no column names on line {header_row}. Correct header_row=.")


def title_notes(rows: Sequence[Row], header_line: int) -> list[str]:
    """A note on the rows above the header, if any holds text."""
    titles = [cells for line, cells in rows if line < header_line and count_filled(cells)]
    if not titles:
        return []
    first = single_spaced(" ".join(titles[0]))[:MAX_QUOTED_LINE]
    return [f"Skipped {counted(len(titles), 'line')} above the header on line {header_line}, from {first!r}."]


def check_width(name: str, columns: int) -> None:
    """Refuse a file with more columns than the limit."""
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Check that it has one row a line, or remove the columns that the model does not use."
        )


def locate(
    names: Sequence[str], wanted: Sequence[str], optional: Collection[str], where: str, hint: str = ""
) -> dict[str, int]:
    """The position of each wanted name. A closer spelling beats a looser one, and a tie is an error.

    Errors call the file `where`, and add `hint` if it has none of the names.
    """
    positions: dict[str, int] = {}
    for spell in _SPELLINGS:
        unclaimed = {i: spell(name) for i, name in enumerate(names) if i not in positions.values()}
        for name in wanted:
            if name in positions:
                continue
            target = spell(name)
            matches = [i for i, spelling in unclaimed.items() if spelling == target]
            if len(matches) > 1:
                raise DataError(
                    f"{where} has more than one column named {name!r} "
                    f"(columns {listing([i + 1 for i in matches])}). Rename or remove all but one."
                )
            if matches:
                positions[name] = matches[0]
    missing = [name for name in wanted if name not in positions and name not in optional]
    if missing:
        advice = _offers(missing, names, positions)
        if hint and not positions:
            advice.append(hint)
        problem = f"{where} has no {plural(len(missing), 'column')} {listing(missing, quote=True)}."
        raise NoSuchColumn(" ".join([problem, *advice]), missing[0])
    return {name: positions[name] for name in wanted if name in positions}


def _offers(missing: Sequence[str], names: Sequence[str], positions: Mapping[str, int]) -> list[str]:
    """Sentences that offer names for the missing ones, from the unclaimed columns if there are any."""
    offered = [name for i, name in enumerate(names) if name and i not in positions.values()]
    if not offered:
        offered = [name for name in names if name]
    return list(dict.fromkeys(suggestion(name, offered) for name in missing))


def in_file_order(positions: Mapping[str, int]) -> dict[str, int]:
    return {name: positions[name] for name in sorted(positions, key=positions.__getitem__)}
