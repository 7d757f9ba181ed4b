"""Labels that name ranges of a number, as tariffs write them: "<=25", "(25, 40]", "18-24", "65+"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bayesrate.data.labels import label
from bayesrate.data.spellings import level_key

_NUMBER = r"(-?(?:(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?|inf))"
_PLAIN_NUMBER = r"(-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf))"
"""Inside brackets a comma parts the two ends, so it cannot part thousands."""
_BRACKETED = re.compile(rf"([(\[])\s*{_PLAIN_NUMBER}\s*[,;]\s*{_PLAIN_NUMBER}\s*([)\]])")
_FROM_TO = re.compile(rf"{_NUMBER}\s*(?:-|–|—|to)\s*{_NUMBER}")
_ONE_VALUE = re.compile(_NUMBER)
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_BELOW = re.compile(rf"(?:<|under|below|less than)\s*{_NUMBER}")
_UP_TO = re.compile(rf"(?:<=|≤|up to)\s*{_NUMBER}|{_NUMBER}\s*(?:and|or) (?:under|below|less)")
_ABOVE = re.compile(rf"(?:>|over|above|more than)\s*{_NUMBER}")
_FROM = re.compile(rf"(?:>=|≥|from)\s*{_NUMBER}|{_NUMBER}\s*(?:\+|(?:and|or) (?:over|above|more|up))")


@dataclass(frozen=True)
class Range:
    """The numbers between two ends, either of which may be infinite."""

    low: float
    high: float
    has_low: bool = True
    has_high: bool = True

    @property
    def inside(self) -> float:
        """One of its numbers. Beside an open end it is a whole one if it can be, as "25-59" and "60+" expect."""
        if self.has_high and math.isfinite(self.high):
            return self.high
        if self.has_low and math.isfinite(self.low):
            return self.low
        if math.isfinite(self.low):
            whole = math.floor(self.low) + 1.0
            return whole if whole < self.high else (self.low + self.high) / 2
        return math.ceil(self.high) - 1.0 if math.isfinite(self.high) else 0.0

    @property
    def label(self) -> str:
        """As the bands of a term are written."""
        low, high = label(self.low), label(self.high)
        if self.low == self.high:
            return low
        if self.low == -math.inf:
            return f"{'<=' if self.has_high else '<'}{high}"
        if self.high == math.inf:
            return f"{'>=' if self.has_low else '>'}{low}"
        return f"{'[' if self.has_low else '('}{low}, {high}{']' if self.has_high else ')'}"

    @property
    def has_whole_number(self) -> bool:
        if self.low == -math.inf:
            return True
        first = math.ceil(self.low) if self.has_low else math.floor(self.low) + 1
        return first < self.high or (first == self.high and self.has_high)

    def shared_with(self, other: "Range") -> "Range | None":
        """The numbers that are in both, if there are any."""
        if self.ends_before(other) or other.ends_before(self):
            return None
        low, lacks_low = max((each.low, not each.has_low) for each in (self, other))
        high, has_high = min((each.high, each.has_high) for each in (self, other))
        return Range(low, high, not lacks_low, has_high)

    def cut_at(self, cuts: Sequence[float]) -> list["Range"]:
        """Its parts, of which each but the last ends with one of these rising cuts."""
        parts = []
        rest = self
        for cut in cuts:
            if cut < rest.high and (cut > rest.low or (cut == rest.low and rest.has_low)):
                parts.append(replace(rest, high=cut, has_high=True))
                rest = replace(rest, low=cut, has_low=False)
        return [*parts, rest]

    def ends_before(self, other: "Range") -> bool:
        shares_an_end = self.has_high and other.has_low
        return self.high < other.low or (self.high == other.low and not shares_an_end)


def read_range(written: str) -> Range | None:
    """The range that a label names. A plain number is a range of one value. None for any other text."""
    text = level_key(written) if _DECIMAL_COMMA.fullmatch(written) else written.casefold()
    if found := _BRACKETED.fullmatch(text):
        return Range(float(found[2]), float(found[3]), found[1] == "[", found[4] == "]")
    if found := _FROM_TO.fullmatch(text) or _ONE_VALUE.fullmatch(text):
        ends = _numbers(found)
        return Range(ends[0], ends[-1]) if ends[0] <= ends[-1] else None
    if found := _BELOW.fullmatch(text) or _UP_TO.fullmatch(text):
        return Range(-math.inf, _numbers(found)[0], has_high=found.re is _UP_TO)
    if found := _ABOVE.fullmatch(text) or _FROM.fullmatch(text):
        return Range(_numbers(found)[0], math.inf, has_low=found.re is _FROM)
    return None


def _numbers(found: re.Match[str]) -> list[float]:
    return [float(text.replace(",", "")) for text in found.groups() if text is not None]


def number_in(written: str) -> float:
    """The number that a label is, or one in the range that it names. NaN for any other text."""
    found = read_range(written)
    return math.nan if found is None else found.inside


def read_ranges(labels: Sequence[str]) -> list[Range] | None:
    """The range of each label, if all have one, some hold more than one value, and no number is in two."""
    ranges = []
    for text in labels:
        found = read_range(text)
        if found is None:
            return None
        ranges.append(found)
    rising = sorted(ranges, key=lambda each: (each.low, not each.has_low))
    are_apart = all(one.ends_before(other) for one, other in pairwise(rising))
    return ranges if are_apart and any(each.low < each.high for each in ranges) else None


def locate_in_ranges(ranges: Sequence[Range], numbers: np.ndarray) -> np.ndarray:
    """The position of the range that holds each number, or -1."""
    least = np.array([each.low if each.has_low else np.nextafter(each.low, np.inf) for each in ranges])
    greatest = np.array([each.high if each.has_high else np.nextafter(each.high, -np.inf) for each in ranges])
    rising = np.argsort(least)
    position = rising[np.searchsorted(least[rising], numbers, side="right") - 1]
    is_inside = np.isfinite(numbers) & (least[position] <= numbers) & (numbers <= greatest[position])
    return np.where(is_inside, position, -1)
