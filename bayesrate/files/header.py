"""Finding the header among a file's first rows, and the wanted columns in the header."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from statistics import median_low

from bayesrate.errors import DataError, counted, listing, suggestion
from bayesrate.files.limits import MAX_COLUMNS

type Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

type Finder = Callable[[Sequence[Row]], Row | None]
"""Picks the header from a file's first rows."""


def tidy_name(cell: str) -> str:
    """A header cell without invisible characters, stray spaces or the guard that `write_csv` adds."""
    visible = re.sub("[\0\u200b\ufeff]", "", unicodedata.normalize("NFC", cell))
    return re.sub(r"^'(?='*\s*[=+@-])", "", " ".join(visible.split()))


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", tidy_name(name)).casefold())


def filled(cells: Sequence[str]) -> int:
    """How many cells are not blank."""
    return sum(bool(cell.strip()) for cell in cells)


def count_matches(cells: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the wanted names are among `cells`."""
    keys = {_key(cell) for cell in cells[:MAX_COLUMNS]}
    return sum(_key(name) in keys for name in wanted)


def find_header(rows: Sequence[Row], wanted: Collection[str], header_row: int | None) -> Row | None:
    """The first row with the most wanted names; failing that, the first that is as wide as the table."""
    rows = [row for row in rows if filled(row[1])]
    if header_row is not None or not rows:
        return next((row for row in rows if row[0] == header_row), None)
    usual = median_low(filled(cells) for _, cells in rows[len(rows) // 2 :])
    wide = max(usual - 1, min(usual, 2))
    return max(rows, key=lambda row: (count_matches(row[1], wanted), filled(row[1]) >= wide))


def no_header(name: str, header_row: int | None) -> DataError:
    """The error for a file in which `find_header` found nothing."""
    if header_row is None:
        return DataError(f"{name} is empty.")
    return DataError(f"{name} has no column names on line {header_row}. Correct header_row=.")


def title_notes(rows: Sequence[Row], header_line: int) -> list[str]:
    """A note on the rows above the header, if any holds text."""
    above = [cells for line, cells in rows if line < header_line and filled(cells)]
    if not above:
        return []
    first = " ".join(" ".join(above[0]).split())[:60]
    return [f"Skipped {counted(len(above), 'line')} above the header on line {header_line}, from {first!r}."]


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
    """The position of each wanted name. A closer spelling beats a looser one, and a tie is an error."""
    spellings: list[Callable[[str], str]] = [str, tidy_name, lambda name: tidy_name(name).casefold(), _key]
    found: dict[str, int] = {}
    for spell in spellings:
        free = [(i, spell(name)) for i, name in enumerate(names) if i not in found.values()]
        for name in [name for name in wanted if name not in found]:
            target = spell(name)
            hits = [i for i, spelt in free if spelt == target]
            if len(hits) > 1:
                raise DataError(
                    f"{where} has more than one column named {name!r} "
                    f"(columns {listing([i + 1 for i in hits])}). Rename or remove all but one."
                )
            if hits:
                found[name] = hits[0]
    missing = [name for name in wanted if name not in found and name not in optional]
    if missing:
        others = [name for i, name in enumerate(names) if name and i not in found.values()]
        offers = dict.fromkeys(suggestion(name, others or filter(None, names)) for name in missing)
        raise DataError(
            f"{where} has no column{'s' if len(missing) > 1 else ''} {listing(missing, quote=True)}. "
            f"{' '.join(offers)} {'' if found else hint}".strip()
        )
    return {name: found[name] for name in wanted if name in found}
