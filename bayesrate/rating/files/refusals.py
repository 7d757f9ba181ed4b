"""What is wrong or doubtful in a tariff's file, whatever its layout."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from bayesrate.errors import DataError, listing
from bayesrate.files.sheets import Cell, place, quoted
from bayesrate.rating.table import BETWEEN_LEVELS, RateTable

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_SHORT_DATE = re.compile(rf"(?i)\d\d?[-. ]+(?:{_MONTH})|(?:{_MONTH})[-. ]\d\d")
_FULL_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def require_positive(values: Mapping[Cell, float]) -> None:
    if wrong := [cell for cell, value in values.items() if value <= 0]:
        raise DataError(
            f"A base rate and its relativities multiply, so each must be above 0, but found {quoted(wrong)} in "
            f"{place(wrong)}. Write no change as 1, and a discount of 10% as 0.9."
        )


def refuse_repeats(name: str, levels: Sequence[tuple[str, ...]], cells: Sequence[Cell]) -> None:
    counts = Counter(levels)
    twice = [BETWEEN_LEVELS.join(level) for level, count in counts.items() if count > 1]
    if twice:
        repeated = [cell for level, cell in zip(levels, cells, strict=True) if counts[level] > 1]
        raise DataError(
            f"The table {name!r} has {listing(twice, quote=True)} more than once, in {place(repeated)}. Give each "
            "level once. If the file has the tariffs of several companies, covers or years, keep the rows of one."
        )


def date_notes(tables: Iterable[RateTable], *, in_full: bool) -> list[str]:
    """A spreadsheet turns the band 1-5 into a date, which CSV shows as "05-Jan" and a workbook holds `in_full`."""
    notes = []
    for table in tables:
        labels = [text for key in table.keys for text in key.labels]
        dates = [
            text for text in labels if _SHORT_DATE.fullmatch(text) or (in_full and _FULL_DATE.fullmatch(text))
        ]
        if 0 < len(dates) < len(labels):
            notes.append(
                f"The table {table.name!r} has dates among its levels: {listing(dates, quote=True)}. If a spreadsheet "
                "made them out of bands such as 1-5, write those as '1 to 5'."
            )
    return notes
