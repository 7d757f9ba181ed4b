"""Levels are text. This module turns any column into labels, orders them and matches them."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

_NUMBER = re.compile(r"(?:(?<![\w.)\]])-)?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?")
_BELOW = re.compile(r"^(?:<=?|≤|under|below|less than|up to|upto|[(\[]-inf,)")
_ABOVE = re.compile(r"^(?:>=?|≥|over|above|more than)")
_DECORATION = " ([$£€"


def label(value: Any) -> str:
    """The text of one level: 7, 7.0 and " 7" are all ``"7"``, and "007" stays as it is."""
    if isinstance(value, float | np.floating) and math.isfinite(value) and value == int(value):
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    return str(value).strip()


def _sort_key(text: str) -> tuple[Any, ...]:
    rest, side = text.casefold(), 0
    for pattern, direction in ((_BELOW, -1), (_ABOVE, 1)):
        if (word := pattern.match(rest)) and _NUMBER.match(rest[word.end() :].lstrip(_DECORATION)):
            rest, side = rest[word.end() :], direction
    rest = rest.lstrip(_DECORATION)
    numbers = [float(found.replace(",", "")) for found in _NUMBER.findall(rest)]
    words = _NUMBER.split(rest)
    return (words[0], numbers[:1], side, numbers[1:], words[1:], text)


def natural_order(labels: Iterable[str]) -> list[str]:
    """Sort as a reader would: "<5", "5-9", "10-14", "15+", and "B2" before "B10"."""
    return sorted(labels, key=_sort_key)


def to_labels(column: pd.Series) -> pd.Categorical:
    """A column as labels, with only the levels that occur. Blank and missing values get code -1.

    An ordered categorical keeps its order; anything else is put in natural order.
    """
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.cat.ordered)
    codes, values = pd.factorize(column, sort=ordered)
    texts = [label(value) for value in values]
    distinct = [text for text in dict.fromkeys(texts) if text]
    levels = pd.Index(distinct if ordered else natural_order(distinct), dtype=object)
    recode = np.append(levels.get_indexer(pd.Index(texts, dtype=object)), -1)
    return pd.Categorical.from_codes(recode[codes], categories=levels, ordered=ordered)


def _as_number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"-?\d{1,15}(\.\d+)?", text) else None


def match(labels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The position of each label among `known`, or -1.

    A label with no exact match takes the one known level that is the same number, so that "7.0" from
    a spreadsheet finds "7", and 1067 finds the postcode "01067".
    """
    found = pd.Index(known, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    unmatched = [(i, _as_number(labels[i])) for i in np.flatnonzero(found < 0).tolist()]
    if any(number is not None for _, number in unmatched):
        by_number: dict[float | None, int] = {}
        for position, text in enumerate(known):
            number = _as_number(text)
            by_number[number] = -1 if number is None or number in by_number else position
        for i, number in unmatched:
            found[i] = by_number.get(number, -1)
    return found
