"""The order of levels."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_MINUS = r"(?<![\w.)\]])-"
"""A hyphen that does not join two things, as that in "5-9" does."""
_NUMBER = re.compile(rf"(?:{_MINUS})?(?:\d{{1,3}}(?:,\d{{3}})+(?!\d)|\d+)(?:\.\d+)?")
_BELOW = re.compile(r"^(?:<=?|≤|under|below|less than|up to|upto|[(\[]-inf,)")
_ABOVE = re.compile(r"^(?:>=?|≥|over|above|more than)")
_DECORATION = " ([$£€"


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
