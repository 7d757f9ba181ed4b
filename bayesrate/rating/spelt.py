"""How `match` finds a table's labels, in terms that SQL and a spreadsheet have: exact text, numbers, lower case."""

import re
import string
import unicodedata
from collections.abc import Sequence
from functools import cached_property

from bayesrate.data.labels import Lookup, kept_apart
from bayesrate.data.spellings import MOST_DIGITS, TRUTHS, level_key, readings, visible

PLAIN_NUMBER = re.compile(rf"-?\d{{1,{MOST_DIGITS}}}(\.\d+)?", re.ASCII)

_WITH_EXPONENT = re.compile(r"[-+]?[\d.,]+[eE][-+]?\d+")
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class Spelt:
    """The ways in which each label is found, by its position."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = labels
        self._lookup = Lookup(labels)
        self.keys = [level_key(text) for text in labels]

    @property
    def has_twins(self) -> bool:
        """Whether the labels tell "a" from "A", or "1.1" from "1.10"."""
        return bool(self._lookup.twins)

    @cached_property
    def numbers(self) -> dict[float, int]:
        """The label that each number finds."""
        return {
            float(reading): position
            for position, key in enumerate(self.keys)
            for reading in sorted(readings(key))
            if PLAIN_NUMBER.fullmatch(reading) and self._lookup.position(reading) == position
        }

    @cached_property
    def exact(self) -> set[int]:
        """The labels that only their own text finds."""
        apart = kept_apart(self._labels)
        by_number = set(self.numbers.values())
        exact = set()
        for position, (text, key) in enumerate(zip(self._labels, self.keys, strict=True)):
            is_doubtful = readings(key) != {key} or (len(key) == 1 and key.isalpha())
            only_seems_a_number = _WITH_EXPONENT.fullmatch(text) and position not in by_number
            if text in apart or (self.has_twins and is_doubtful) or only_seems_a_number:
                exact.add(position)
        return exact

    @cached_property
    def in_lower_case(self) -> dict[str, int]:
        """The label that each text finds once a database has put it in lower case. Plain numbers are left out."""
        found = {}
        is_flag = set(self.numbers) <= {0, 1}
        for position, (text, key) in enumerate(zip(self._labels, self.keys, strict=True)):
            if position in self.exact:
                continue
            if is_flag and key in TRUTHS:
                found[TRUTHS[key][0]] = position
            if not PLAIN_NUMBER.fullmatch(text):
                spellings = [each for each in _lowered(text, key) if not PLAIN_NUMBER.fullmatch(each)]
                found |= dict.fromkeys(spellings, position)
        return found


def _lowered(text: str, key: str) -> list[str]:
    """SQLite lowers only ASCII letters, and no database is sure to compose accents."""
    if text.isascii():
        return [text.lower(), key.lower()]
    seen = " ".join(visible(text).split())
    cases = [text, seen, seen.lower(), seen.upper(), seen.title()]
    forms = [*cases, *(unicodedata.normalize("NFD", each) for each in cases)]
    return [lowered for each in forms for lowered in (each.lower(), each.translate(_ASCII_LOWER))]
