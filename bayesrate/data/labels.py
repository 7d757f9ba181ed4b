"""Levels are text. This module turns any column into labels, orders them and matches them."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

_MINUS = r"(?<![\w.)\]])-"
"""A hyphen that does not join two things, as that in "5-9" does."""
_NUMBER = re.compile(rf"(?:{_MINUS})?(?:\d{{1,3}}(?:,\d{{3}})+(?!\d)|\d+)(?:\.\d+)?")
_BELOW = re.compile(r"^(?:<=?|≤|under|below|less than|up to|upto|[(\[]-inf,)")
_ABOVE = re.compile(r"^(?:>=?|≥|over|above|more than)")
_DECORATION = " ([$£€"
_EXACT_NUMBER = re.compile(r"-?\d{1,15}(\.\d+)?")
"""A float holds every whole number of up to 15 digits, so two such codes are never taken for one."""


def label(value: object) -> str:
    """The text of one level: 7, 7.0 and " 7" are all ``"7"``, and "007" stays as it is."""
    if isinstance(value, float | np.floating) and math.isfinite(value) and value == int(value):
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    return str(value).strip()


class _SortKey(NamedTuple):
    """Each field only breaks a tie in those before it."""

    leading_words: str
    first_number: list[float]
    """Empty if the label has no number, which then comes first."""
    side: int
    """-1 for "under 25", 0 for "25" and "25-29", and 1 for "over 25"."""
    later_numbers: list[float]
    later_words: list[str]
    text: str


def _sort_key(text: str) -> _SortKey:
    side, rest = _split_side(text.casefold())
    numbers = [float(number.replace(",", "")) for number in _NUMBER.findall(rest)]
    words = _NUMBER.split(rest)
    return _SortKey(words[0], numbers[:1], side, numbers[1:], words[1:], text)


def _split_side(text: str) -> tuple[int, str]:
    """Which side of its first number a label lies on, and the label without the words that say so."""
    for side, pattern in ((-1, _BELOW), (1, _ABOVE)):
        words = pattern.match(text)
        if words:
            rest = text[words.end() :].lstrip(_DECORATION)
            if _NUMBER.match(rest):
                return side, rest
    return 0, text.lstrip(_DECORATION)


def natural_order(labels: Iterable[str]) -> list[str]:
    """Sort as a reader would: "<5", "5-9", "10-14", "15+", and "B2" before "B10"."""
    return sorted(labels, key=_sort_key)


def to_labels(column: pd.Series) -> pd.Categorical:
    """A column as labels, with only the levels that occur. Blank and missing values get code -1.

    An ordered categorical keeps its order; anything else is put in natural order.
    """
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.cat.ordered)
    value_of_row, values = pd.factorize(column, sort=is_ordered)
    texts = [label(value) for value in values]
    distinct = [text for text in dict.fromkeys(texts) if text]
    levels = pd.Index(distinct if is_ordered else natural_order(distinct), dtype=object)
    level_of_value = levels.get_indexer(pd.Index(texts, dtype=object))
    level_of_row = np.append(level_of_value, -1)[value_of_row]  # A missing value is -1 in both.
    return pd.Categorical.from_codes(level_of_row, categories=levels, ordered=is_ordered)


def match(labels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The position of each label among `known`, or -1.

    A label with no exact match takes the one known level that is the same number, so that "7.0" from
    a spreadsheet finds "7", and 1067 finds the postcode "01067".
    """
    by_text = {level: position for position, level in enumerate(known)}
    positions = np.array([by_text.get(text, -1) for text in labels], dtype=np.intp)
    unmatched_numbers = [
        i for i in np.flatnonzero(positions < 0).tolist() if _EXACT_NUMBER.fullmatch(labels[i])
    ]
    if unmatched_numbers:
        by_number = _positions_by_number(known)
        for i in unmatched_numbers:
            positions[i] = by_number.get(float(labels[i]), -1)
    return positions


def _positions_by_number(levels: Sequence[str]) -> dict[float, int]:
    """The position of each level that is a number, or -1 where several are the same number."""
    positions: dict[float, int] = {}
    for position, level in enumerate(levels):
        if _EXACT_NUMBER.fullmatch(level):
            number = float(level)
            positions[number] = -1 if number in positions else position
    return positions
