"""Telling a row of totals from a real level that happens to be called "Total"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.files.grid import mask

TOLERANCE = 0.002
"""How far a total may be from the sum of its rounded parts, as a share of it."""
_WHOLE_TOLERANCE = 1e-5
_LEAST_WHOLE = 1000
"""Two sums at least this large are unlikely to agree within `_WHOLE_TOLERANCE` by chance."""

_TOTAL = "totals?|totaal|totale|totalt|totaux|totales|gesamt|summe|summa|sum"
"""Words for a total, alone or at either end of a phrase."""
_CERTAIN = (
    r"grand totals?|sub[ -]?totals?|sous-total|total g[ée]n[ée]ral|gesamtergebnis|gesamtsumme|zwischensumme"
    r"|eindtotaal|(?:.* )?weighted (?:average|avg|mean)"
)
"""Names that no real level has."""
_ALONE = (
    f"{_TOTAL}|insgesamt|suma|razem|celkem|yhteensä|i alt|итого|всего|合計|合计|총계|합계|all|overall|average"
)
"""Words that can name a total when they fill a cell."""
_TOTAL_WORDS = rf"(?i)^[ *(]*(?:{_CERTAIN}|{_ALONE}|(?:{_TOTAL})[ :(].*|.* (?:{_TOTAL}|average))[ :.*)]*$"

# The kinds of label. From `_PHRASE` up, they could name a total.
_ORDINARY = 0
_BLANK = 1
_PHRASE = 2  # "Total North"
_WORD = 3  # "Total"
_SURE = 4  # "Grand total"


def total_words(text: pa.Array) -> list[str]:
    """The distinct values that could name a total."""
    values = text.unique()
    return values.filter(pc.match_substring_regex(values, _TOTAL_WORDS)).to_pylist()


def could_be_total(text: str) -> bool:
    """Whether one label could name a total."""
    return bool(re.match(_TOTAL_WORDS, text))


def is_surely_total(text: str) -> bool:
    """Whether a label, such as "Grand total", can name nothing but a margin."""
    return _is_only(_CERTAIN, text)


def _is_only(words: str, text: str) -> bool:
    """Whether `text` is one of `words`, but for punctuation and letter case."""
    return bool(re.fullmatch(rf"\W*(?:{words})\W*", text, re.IGNORECASE))


@dataclass(frozen=True)
class _Cells:
    """A frame as matrices with one row for each of its rows."""

    codes: np.ndarray
    """For each column of labels, the number of the level."""
    kinds: np.ndarray
    """For each column of labels, the kind of label."""
    numbers: np.ndarray
    """The numeric columns, with 0 for a missing value."""


def total_rows(frame: pd.DataFrame, labels: Iterable[str]) -> np.ndarray:
    """Mark the rows that are totals or subtotals of other rows.

    A word such as "Total" in one of the `labels` columns is not enough, since it can be a kind of cover.
    The row must also show one of these:

    - the word is one that no level has, such as "Grand total" or "Subtotal";
    - in one of the frame's numeric columns, it and every row like it is the sum of the rows above it,
      or of the rows that share its other labels;
    - its other labels are all blank or totals too, and no ordinary row has the word.
    """
    labels = list(dict.fromkeys(labels))
    is_total = np.zeros(len(frame), bool)
    if not any(total_words(_distinct_text(frame[name])) for name in labels):
        return is_total
    cells = _to_cells(frame, labels)
    is_suspect = (cells.kinds >= _PHRASE).any(axis=1)
    is_data = ~is_suspect
    for rows in _rows_alike(cells, np.flatnonzero(is_suspect)):
        if _are_totals(cells, rows, is_data):
            is_total[rows] = True
        else:
            is_data[rows] = True

    # A file with a real level "Total" can still end in a total.
    last = len(frame) - 1
    if is_suspect.any() and is_suspect[last] and not is_total[last] and _ORDINARY not in cells.kinds[last]:
        is_data[last] = False
        is_total[last] = _adds_up(cells, np.array([last]), is_data)
    return is_total


def _distinct_text(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _as_text(column.cat.categories)
    if column.dtype.kind in "OU":
        return _as_text(column.unique())
    return pa.array([], pa.large_string())


def _as_text(values: Iterable[object]) -> pa.Array:
    return pc.utf8_trim_whitespace(pa.array(pd.Series(values).astype("str"), pa.large_string()))


def _to_cells(frame: pd.DataFrame, labels: list[str]) -> _Cells:
    codes = []
    kinds = []
    for name in labels:
        level_codes, levels = pd.factorize(frame[name])
        level_kinds = np.append(_kinds(_as_text(levels)), _BLANK)  # A missing label has the code -1.
        codes.append(level_codes)
        kinds.append(level_kinds.astype(np.int8)[level_codes])
    numbers = frame.drop(columns=labels).select_dtypes("number").to_numpy(float, na_value=0.0)
    return _Cells(np.column_stack(codes), np.column_stack(kinds), numbers)


def _kinds(levels: pa.Array) -> np.ndarray:
    kinds = np.where(mask(pc.equal(levels, "")), _BLANK, _ORDINARY)
    for i in np.flatnonzero(mask(pc.match_substring_regex(levels, _TOTAL_WORDS))):
        level = levels[i].as_py()
        if is_surely_total(level):
            kinds[i] = _SURE
        elif _is_only(_ALONE, level):
            kinds[i] = _WORD
        else:
            kinds[i] = _PHRASE
    return kinds


def _rows_alike(cells: _Cells, suspects: np.ndarray) -> list[np.ndarray]:
    """Group rows that have the same kind of label in each column, and the same word where it is a `_WORD`.

    Rows with the most ordinary labels go first, so that real levels are known before the grand total.
    """
    kinds = cells.kinds[suspects]
    word_numbers = -1 - cells.codes[suspects]  # Negative, so that none equals a kind.
    patterns = pd.DataFrame(np.where(kinds == _WORD, word_numbers, kinds))
    groups = [suspects[members] for members in patterns.groupby(list(patterns)).indices.values()]
    return sorted(groups, key=lambda rows: (cells.kinds[rows[0]] == _ORDINARY).sum(), reverse=True)


def _are_totals(cells: _Cells, rows: np.ndarray, is_data: np.ndarray) -> bool:
    """The three tests of `total_rows`, for rows that are alike."""
    is_sure = _SURE in cells.kinds[rows[0]]
    return is_sure or _adds_up(cells, rows, is_data) or _stands_alone(cells, rows, is_data)


def _stands_alone(cells: _Cells, rows: np.ndarray, is_data: np.ndarray) -> bool:
    """Whether `rows` lack the labels that other rows have, and bear a word that no other row does."""
    kinds = cells.kinds[rows[0]]
    if _ORDINARY in kinds or _has_repeats(cells.codes[rows]):
        return False
    blanks_in_data = (cells.kinds[is_data][:, kinds == _BLANK] == _BLANK).sum(axis=0)
    is_seldom_blank = blanks_in_data < is_data.sum() / 10
    lacks_labels = is_seldom_blank.any() or (kinds == _WORD).sum() > 1
    columns_with_word = cells.codes[:, kinds >= _PHRASE].T
    words_are_levels = all(np.isin(codes[rows], codes[is_data]).any() for codes in columns_with_word)
    return bool(lacks_labels) and not words_are_levels


def _adds_up(cells: _Cells, rows: np.ndarray, is_data: np.ndarray) -> bool:
    """Whether `rows` are sums of the data: of the blocks above them, or of rows with their ordinary labels."""
    numbers = cells.numbers
    if not numbers.size or is_data.sum() <= len(rows):
        return False
    block = np.searchsorted(rows, np.arange(len(numbers)))
    if _sums_match(numbers, rows, is_data, block) or _come_to_the_whole(numbers, rows, is_data):
        return True
    keys = cells.codes[:, cells.kinds[rows[0]] == _ORDINARY]
    if not keys.shape[1]:
        one_group = np.zeros(len(numbers), int)
        return len(rows) == 1 and _sums_match(numbers, rows, is_data, one_group)
    if _has_repeats(keys[rows]):
        return False
    group = pd.DataFrame(keys).groupby(list(range(keys.shape[1]))).ngroup().to_numpy()
    return _sums_match(numbers, rows, is_data, group)


def _has_repeats(matrix: np.ndarray) -> bool:
    return bool(pd.DataFrame(matrix).duplicated().any())


def _come_to_the_whole(numbers: np.ndarray, rows: np.ndarray, is_data: np.ndarray) -> bool:
    """Split by a column that is not in the frame, totals still come to the whole, closer than chance allows."""
    if 2 * len(rows) > is_data.sum():  # A total has at least two parts.
        return False
    whole = numbers[is_data].sum(axis=0)
    agrees = np.isclose(numbers[rows].sum(axis=0), whole, rtol=_WHOLE_TOLERANCE)
    return bool((agrees & (whole >= _LEAST_WHOLE)).any())


def _sums_match(numbers: np.ndarray, rows: np.ndarray, is_data: np.ndarray, group: np.ndarray) -> bool:
    """Whether in some column each of `rows` is the sum of the data in its group, of more than one part."""
    group_count = group.max() + 1
    group_of_data = group[is_data]
    group_of_rows = group[rows]
    for column in numbers.T:
        sums = np.bincount(group_of_data, column[is_data], group_count)[group_of_rows]
        parts = np.bincount(group_of_data, column[is_data] != 0, group_count)[group_of_rows]
        if parts.max() > 1 and np.allclose(column[rows], sums, rtol=TOLERANCE, atol=0):
            return True
    return False
