"""A rate table on a sheet: a line for each relativity, with what a formula needs to find it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesrate.data.labels import label
from bayesrate.data.ranges import read_range
from bayesrate.rating.spelt import PLAIN_NUMBER, Spelt
from bayesrate.rating.table import Key, RateTable
from bayesrate.rating.workbook.sheets import FOUR_PLACES, GENERAL, Book, Field, Ranges, Sheet

# The keys of a table's fields. `LEVEL`, `NUMBER` and the `ENDS` are for each column of levels: see `field_key`.
VALUES = "values"
POINTS = "points"
LEVEL = "level"
NUMBER = "number"
ENDS = {"from": "from", "above": "above", "to": "up to and including", "below": "below"}
"""The headings of the four ways in which a range can end."""

_LEAST_NUMBER = -1e307
"""Near the least that a spreadsheet holds. It is the end of a range that has no other."""


def field_key(kind: str, position: int) -> str:
    """For the table's column of levels at `position`."""
    return f"{kind}_{position + 1}"


@dataclass(frozen=True, eq=False)
class PlacedTable:
    """A table, and where its fields are."""

    table: RateTable
    ranges: Ranges

    def cells(self, kind: str, position: int) -> str | None:
        """A field of the column of levels at `position`, if it has one of this kind."""
        return self.ranges.get(field_key(kind, position))

    def labels(self, position: int) -> str:
        return self.ranges[field_key(LEVEL, position)]


def place_table(
    book: Book,
    sheet: Sheet,
    table: RateTable,
    heading: str = "relativity",
    number_format: str = FOUR_PLACES,
    *,
    beside: Sequence[Field] = (),
    left: int = 0,
) -> PlacedTable:
    """Write the levels, the values, the fields `beside` them, and last the numbers that the levels stand for."""
    lines = table.labels()
    fields = []
    of_numbers = []
    for position, key in enumerate(table.keys):
        labels = lines[key.column].tolist()
        fields.append(Field(field_key(LEVEL, position), key.column, labels))
        for field in _number_fields(key, labels):
            title = field.heading if len(table.keys) == 1 else f"{key.column}: {field.heading}"
            of_numbers.append(replace(field, key=field_key(field.key, position), heading=title))
    if table.curve is not None:
        fields.append(Field(POINTS, table.curve.column, lines[table.curve.column], GENERAL))
    fields.append(Field(VALUES, heading, table.relativities, number_format, bold=True))
    return PlacedTable(table, book.table(sheet, [*fields, *beside, *of_numbers], left=left))


def _number_fields(key: Key, labels: Sequence[str]) -> list[Field]:
    """The ends of ranges; or the number that finds each level, if some are not written as a whole number is."""
    if key.ranges is not None:
        of_label = {text: range_ends(text) for text in key.labels}
        used = [end for end in ENDS if any(end in ends for ends in of_label.values())]
        return [
            Field(end, ENDS[end], [of_label[text].get(end, np.nan) for text in labels], GENERAL)
            for end in used
        ]
    numerals = {text: number[NUMBER] for text in key.labels if (number := as_a_number(text))}
    if all("." not in text and text == label(number) for text, number in numerals.items()):
        return []
    found = {key.labels[position] for position in Spelt(key.labels).numbers.values()}
    values = [numerals.get(text, np.nan) if text in found else np.nan for text in labels]
    return [Field(NUMBER, "as a number", values, GENERAL)]


def as_a_number(text: str) -> dict[str, float]:
    """The one number that a label is, under the key `NUMBER`. Any other label has none."""
    numbers = [float(text)] if PLAIN_NUMBER.fullmatch(text) else list(Spelt([text]).numbers)
    return {NUMBER: numbers[0]} if len(numbers) == 1 else {}


def range_ends(text: str) -> dict[str, float]:
    """The finite ends of the range that a label names, by their keys in `ENDS`. Any other label has none."""
    found = read_range(text)
    if found is None:
        return {}
    ends = {"from" if found.has_low else "above": found.low, "to" if found.has_high else "below": found.high}
    return {end: value for end, value in ends.items() if math.isfinite(value)} or {"from": _LEAST_NUMBER}
