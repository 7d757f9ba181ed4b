"""Levels are text. This module turns any column into labels, one for each value, and matches them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, time
from decimal import Decimal
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayesrate.data.ordering import natural_order
from bayesrate.data.spellings import (
    MOST_DIGITS,
    TRUTHS,
    level_key,
    may_be_one,
    plain_digits,
    readings,
    visible,
    without_noise,
)
from bayesrate.errors import listing
from bayesrate.files.limits import MAX_LEVELS, MAX_QUOTED_EXAMPLES

_PLAIN_DIGITS = r"0*[1-9][0-9]*"
_PLAIN_WORD = r"[A-Za-z][A-Za-z0-9_/.-]+"
"""Most identifiers are one of these, whose keys can be found for a whole column at once."""


def label(value: object) -> str:
    """The text of one value: 7, 7.0 and " 7" are all ``"7"``, and "007" stays as it is."""
    if isinstance(value, float | np.floating) and math.isfinite(value) and value == int(value):
        return str(int(value))
    if isinstance(value, Decimal) and value.is_finite():
        return plain_digits(value)
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime) and value is not pd.NaT and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, bytes):
        return _decoded(value).strip()
    return str(value).strip()


def _decoded(stored: bytes) -> str:
    """Every byte is a letter in Latin-1, which SAS and Stata often write."""
    try:
        return stored.decode()
    except UnicodeDecodeError:
        return stored.decode("latin-1")


def _distinct_texts(column: pd.Series, *, sort: bool = False) -> tuple[np.ndarray, list[str]]:
    """The `label` of each distinct value, and each row's position among them. A missing value has -1."""
    value_of_row, values = pd.factorize(column, sort=sort)
    if column.dtype == object:  # True equals 1, so both would go by whichever came first.
        truths = [i for i, value in enumerate(values.tolist()) if value in (0, 1)]
        if truths:
            objects = column.to_numpy(copy=True)
            is_truth = np.isin(value_of_row, truths)
            objects[is_truth] = [label(value) for value in objects[is_truth]]
            value_of_row, values = pd.factorize(pd.Series(objects, dtype=object))
    return value_of_row, [label(value) for value in values.tolist()]


def level_keys(column: pd.Series) -> pd.Series:
    """The `level_key` of each row, missing for a blank. It is quick even on millions of distinct identifiers."""
    if column.dtype.kind in "iu":
        return column.astype("str")
    if isinstance(column.dtype, pd.StringDtype):
        value_of_row, values = pd.factorize(column)
        texts = pd.Series(values, dtype="str")
    else:
        value_of_row, spellings = _distinct_texts(column)
        texts = pd.Series(spellings, dtype="str")
    keys = texts.str.lower()
    is_digits = texts.str.fullmatch(_PLAIN_DIGITS) & (texts.str.len() <= MOST_DIGITS)
    is_word = texts.str.fullmatch(_PLAIN_WORD) & ~keys.isin([*TRUTHS["1"], *TRUTHS["0"]])
    keys = keys.mask(is_digits, texts.str.lstrip("0"))
    is_other = ~(is_digits | is_word)
    keys[is_other] = [level_key(text) for text in texts[is_other].tolist()]
    of_rows = keys.where(keys != "").array.take(value_of_row, allow_fill=True)
    return pd.Series(of_rows, index=column.index)


def label_numbers(texts: Sequence[str]) -> np.ndarray:
    """The number that each text is, with a decimal point or comma. NaN for any other text."""
    written = pd.Series(texts, dtype=object)
    numbers = pd.to_numeric(written, errors="coerce").to_numpy(dtype=float, copy=True)
    has_comma = np.array(["," in text for text in texts], bool)
    numbers[has_comma] = pd.to_numeric(written[has_comma].map(level_key), errors="coerce")
    return numbers


# One level for each value


def to_labels(column: pd.Series, apart: Collection[str] = ()) -> pd.Categorical:
    """A column as labels, with one level for each value that occurs. Blank and missing values get code -1.

    An ordered categorical keeps its order; anything else is put in natural order. The spellings in `apart` are
    levels of their own.
    """
    labels, _ = _labels_and_spellings(column, apart)
    return labels


def noted_labels(
    column: pd.Series,
    name: str,
    *,
    apart: Collection[str] = (),
    sizes: np.ndarray | None = None,
    keep_declared: bool = False,
) -> tuple[pd.Categorical, list[str]]:
    """`to_labels`, and notes on the spellings in the column `name` that were merged or are almost alike.

    `sizes` says how many rows each entry stands for, where that is not one. `keep_declared` keeps the categories of
    an ordered categorical that no row has.
    """
    labels, spellings = _labels_and_spellings(column, apart, sizes, keep_declared)
    return labels, [*_merged_notes(name, spellings), *_almost_alike_notes(name, list(spellings))]


def _labels_and_spellings(
    column: pd.Series,
    apart: Collection[str] = (),
    sizes: np.ndarray | None = None,
    keep_declared: bool = False,
) -> tuple[pd.Categorical, dict[str, list[str]]]:
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.cat.ordered)
    if is_ordered and keep_declared:
        value_of_row = column.cat.codes.to_numpy(dtype=np.intp)
        texts = [label(value) for value in column.cat.categories.tolist()]
    else:
        value_of_row, texts = _distinct_texts(column, sort=is_ordered)
    by_value = _by_value(texts, apart)

    rows: Counter[str] = Counter()
    if len(by_value) < len(texts):
        rows_of_value = np.bincount(value_of_row + 1, sizes, len(texts) + 1)[1:]
        for text, count in zip(texts, rows_of_value.tolist(), strict=True):
            rows[text] += count
    spellings = {_name(alike, rows, apart): alike for alike in by_value}

    levels = list(spellings) if is_ordered else natural_order(spellings)
    level_of_text = {text: position for position, level in enumerate(levels) for text in spellings[level]}
    # Code -1 takes the blank.
    level_of_value = np.array([level_of_text.get(text, -1) for text in [*texts, ""]])
    categories = pd.Index(levels, dtype=object)
    return pd.Categorical.from_codes(level_of_value[value_of_row], categories, is_ordered), spellings


def _by_value(texts: Sequence[str], apart: Collection[str] = ()) -> list[list[str]]:
    """The distinct texts that are not blank, in a group for each value."""
    groups = defaultdict(list)
    for text in dict.fromkeys(texts):
        if text in apart:
            groups[text, "apart"].append(text)
        elif key := level_key(text):
            groups[key, "merged"].append(text)
    return list(groups.values())


def _name(spellings: Sequence[str], rows: Mapping[str, int], apart: Collection[str]) -> str:
    """A code in plain digits with all its zeros, or else the spelling of most rows, as the eye sees it."""
    best = spellings[0]
    if codes := [text for text in spellings if text.isdigit()]:
        best = max(codes, key=len)
    elif len(spellings) > 1:
        best = min(spellings, key=lambda text: (-rows[text], len(text), text))
    shown = without_noise(visible(best))
    return best if best in apart or shown in apart else shown


def _merged_notes(column: str, spellings: Mapping[str, Sequence[str]]) -> list[str]:
    merged = [
        f"{' and '.join(map(repr, sorted(set(alike) - {level})[:MAX_QUOTED_EXAMPLES]))} as {level!r}"
        for level, alike in spellings.items()
        if len(alike) > 1
    ]
    if not merged:
        return []
    return [
        f"Column {column!r} spells some levels in several ways. Read {listing(sorted(merged))}. "
        "If they are distinct, give them names that differ by a letter."
    ]


def _almost_alike_notes(column: str, levels: Sequence[str]) -> list[str]:
    if len(levels) > MAX_LEVELS:
        return []
    alike = {tuple(sorted((levels[one], levels[other]))) for one, other in Lookup(levels).twins}
    listed = set(levels)
    alike |= {(level[:-1], level) for level in levels if level.endswith(".") and level[:-1] in listed}
    if not alike:
        return []
    twins = [" and ".join(map(repr, texts)) for texts in sorted(alike)]
    return [
        f"Column {column!r} has levels spelt almost alike, which stay apart: "
        f"{listing(twins, MAX_QUOTED_EXAMPLES)}. If they are one level, spell them alike."
    ]


def one_of_each(texts: Sequence[str]) -> list[str]:
    """The first spelling of each value."""
    return [spellings[0] for spellings in _by_value(texts)]


def kept_apart(levels: Sequence[str]) -> frozenset[str]:
    """The levels that are the same value as another, as those of an older fit or a typed table may be."""
    return frozenset(text for texts in _by_value(levels) if len(texts) > 1 for text in texts)


# Finding a label among known levels


def match(labels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The position of each label among `known`, or -1.

    A label takes the level with the same text; or else the one level that is the same value, so that 1067 finds the
    postcode "01067"; or else the one level that it may stand for, so that "1.50" finds "1.5".
    """
    return Known(known).positions(labels)


class Known:
    """Levels that many labels are to be matched to."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._levels = levels
        self._by_text = {level: position for position, level in enumerate(levels)}

    @cached_property
    def _lookup(self) -> "Lookup":
        return Lookup(self._levels)

    def positions(self, labels: Sequence[str]) -> np.ndarray:
        """As `match` finds them."""
        positions = np.array([self._by_text.get(text, -1) for text in labels], dtype=np.intp)
        unmatched = np.flatnonzero(positions < 0).tolist()
        positions[unmatched] = [self._lookup.position(labels[i]) for i in unmatched]
        return positions


def without_own(known: Sequence[str], labels: Sequence[str]) -> list[str]:
    """The labels that find none of `known`, or only one that another label is: "A", if "a" is among both."""
    if not labels:
        return []
    positions = match(labels, known)
    keys = set(map(level_key, labels))
    taken = {position for position, level in enumerate(known) if level_key(level) in keys}
    return [
        text
        for text, position in zip(labels, positions.tolist(), strict=True)
        if position < 0 or (position in taken and level_key(text) != level_key(known[position]))
    ]


class Lookup:
    """Finds a level under another spelling."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._keys = [level_key(level) for level in levels]
        self._by_key = defaultdict(list)
        for position, key in enumerate(self._keys):
            self._by_key[key].append(position)

    @cached_property
    def _by_reading(self) -> dict[str, list[int]]:
        by_reading = defaultdict(list)
        for position, key in enumerate(self._keys):
            for reading in readings(key):
                by_reading[reading].append(position)
        return by_reading

    @cached_property
    def twins(self) -> list[tuple[int, int]]:
        """The pairs of levels that may be one value, but are not so for certain: "a" and "A", or "1.1" and "1.10"."""
        pairs = (pair for positions in self._by_reading.values() for pair in combinations(positions, 2))
        keys = self._keys
        return [(i, j) for i, j in pairs if keys[i] != keys[j] and may_be_one(keys[i], keys[j])]

    def position(self, text: str) -> int:
        """Of the one level that `text` stands for, or -1. Levels with `twins` show that a likeness is not enough."""
        key = level_key(text)
        found = set(self._by_key.get(key, ()))
        if not found and not self.twins:
            likely = (i for reading in readings(key) for i in self._by_reading.get(reading, ()))
            found = {i for i in likely if may_be_one(key, self._keys[i])}
        return found.pop() if len(found) == 1 else -1
