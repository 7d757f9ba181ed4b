"""The order of levels: the one that their names prove, and else one in which they are easy to look up."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bayesrate.data.periods import readings_as_periods
from bayesrate.data.quantities import readings_as_quantities
from bayesrate.data.spellings import visible

_MOST_BANDS = 1000
"""More levels than this are codes or plain numbers, which are not worth taking apart."""
_PLAIN_MARKS = str.maketrans("‐‑‒–—−’", "------'")
_RANKED = re.compile(r"(?P<rank>\d{1,3}|[a-z])(?:[.):] |[):_]| \(| - |\.(?=[^\W\d])).+")
"""As people number levels so that they sort: "1. low", "b) 25-40", "03_high"."""
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii", "xiii", "xiv", "xv"]
_LEAST_SHARE_OF_RANKS = 2 / 3
"""Of the letters or numbers from the first to the last. With fewer they may be initials, as S, M and L are."""
_LEAST_RUN = 3
"""This many letters in a row are a scale, wherever they start. "L" and "M" may be large and medium."""

_MINUS = r"(?<![\w.)\]])-"
"""A hyphen that does not join two things, as that in "5-9" does."""
_NUMBER = re.compile(rf"(?:{_MINUS})?(?:\d{{1,3}}(?:,\d{{3}})+(?!\d)|\d+)(?:\.\d+)?")
_BELOW = re.compile(r"^(?:<=?|≤|under|below|less than|up to|upto|[(\[]-inf,)")
_ABOVE = re.compile(r"^(?:>=?|≥|over|above|more than)")
_DECORATION = " ([$£€"


def evident_order(labels: Iterable[str]) -> list[str] | None:
    """The labels from first to last, if their names prove an order, and None if they leave it in any doubt."""
    labels = list(labels)
    if len(labels) < 2:
        return labels
    texts = [" ".join(visible(text).casefold().translate(_PLAIN_MARKS).split()) for text in labels]
    readings: Sequence[Sequence[Any] | None] = (
        readings_as_periods(texts) or readings_as_quantities(texts) or [_ranks(_without_common_name(texts))]
    )
    orders = set()
    for places in readings:
        if places is None or len(set(places)) < len(labels):
            return None
        orders.add(tuple(text for _, text in sorted(zip(places, labels, strict=True))))
    return list(orders.pop()) if len(orders) == 1 else None


def _without_common_name(texts: Sequence[str]) -> list[str]:
    """From "group a" and "group b" to "a" and "b"."""
    name = re.match(r"[^\W\d_]{2,}[- _]", texts[0])
    if name and all(text.startswith(name[0]) for text in texts):
        return [text.removeprefix(name[0]) for text in texts]
    return list(texts)


def _ranks(texts: Sequence[str]) -> list[int] | None:
    """Of letters or Roman numerals, or of labels that start with a letter or a number of their own."""
    ranks = [found["rank"] if (found := _RANKED.fullmatch(text)) else text for text in texts]
    if all(rank in _ROMAN for rank in ranks) and max(map(len, ranks)) > 1:
        return [_ROMAN.index(rank) for rank in ranks]
    if all(re.fullmatch(r"[a-z]", rank) for rank in ranks):
        numbers = [ord(rank) - ord("a") + 1 for rank in ranks]
        if max(numbers) - min(numbers) + 1 == len(numbers) >= _LEAST_RUN:
            return numbers
    elif all(map(_RANKED.fullmatch, texts)) and all(rank.isdecimal() for rank in ranks):
        numbers = [int(rank) for rank in ranks]
    else:
        return None
    return numbers if len(numbers) >= _LEAST_SHARE_OF_RANKS * max(numbers) else None


def natural_order(labels: Iterable[str]) -> list[str]:
    """Sort as a reader would: in the `evident_order` with any words such as "other" last, or else as "B2", "B10"."""
    listed = sorted(labels, key=_sort_key)
    if len(listed) > _MOST_BANDS:
        return listed
    if whole := evident_order(listed):
        return whole
    words = [text for text in listed if not _NUMBER.search(text)]
    numbered = [text for text in listed if _NUMBER.search(text)]
    if words and (in_order := evident_order(numbered)) and in_order != numbered:
        return [*in_order, *words]
    return listed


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
