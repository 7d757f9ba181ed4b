"""Telling a row of totals from a real level that happens to be called "Total"."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.files.grid import mask

_TOTAL = "totals?|totaal|totale|totalt|totaux|totales|gesamt|summe|summa|sum"
_CERTAIN = (
    r"grand totals?|sub[ -]?totals?|sous-total|total g[ée]n[ée]ral|gesamtergebnis|gesamtsumme|zwischensumme"
    r"|eindtotaal|(?:.* )?weighted (?:average|avg|mean)"
)
_ALONE = (
    f"{_TOTAL}|insgesamt|suma|razem|celkem|yhteensä|i alt|итого|всего|合計|合计|총계|합계|all|overall|average"
)
_TOTAL_WORDS = rf"(?i)^[ *(]*(?:{_CERTAIN}|{_ALONE}|(?:{_TOTAL})[ :(].*|.* (?:{_TOTAL}|average))[ :.*)]*$"
TOLERANCE = 0.002
"""How far a total may be from the sum of its rounded parts, as a share of it."""
_ORDINARY, _BLANK, _PHRASE, _WORD, _SURE = range(5)


def total_words(text: pa.Array) -> list[str]:
    """The distinct values that could name a total."""
    values = text.unique()
    return values.filter(pc.match_substring_regex(values, _TOTAL_WORDS)).to_pylist()


def could_be_total(text: str) -> bool:
    """Whether one label could name a total."""
    return bool(re.match(_TOTAL_WORDS, text))


def is_sure(text: str) -> bool:
    """Whether a label, such as "Grand total", can name nothing but a margin."""
    return bool(re.fullmatch(rf"\W*(?:{_CERTAIN})\W*", text, re.IGNORECASE))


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
    totals = np.zeros(len(frame), bool)
    if not any(total_words(_distinct_text(frame[name])) for name in labels):
        return totals
    codes, kinds = (
        np.column_stack(part) for part in zip(*(_classify(frame[n]) for n in labels), strict=True)
    )
    candidates = np.flatnonzero((kinds >= _PHRASE).any(axis=1))
    numbers = frame.drop(columns=labels).select_dtypes("number").to_numpy(float, na_value=0.0)
    shapes = pd.DataFrame(np.where(kinds[candidates] == _WORD, -1 - codes[candidates], kinds[candidates]))
    groups = shapes.groupby(list(shapes)).indices.values()
    alike = sorted((candidates[group] for group in groups), key=lambda rows: -(kinds[rows[0]] == 0).sum())
    # Rows with the most ordinary labels go first, so that real levels are known before the grand total.
    body = np.ones(len(frame), bool)
    body[candidates] = False
    for rows in alike:
        kind = kinds[rows[0]]
        if (
            (kind == _SURE).any()
            or _adds_up(rows, body, codes[:, kind == _ORDINARY], numbers)
            or _stands_alone(rows, body, codes, kinds)
        ):
            totals[rows] = True
        else:
            body[rows] = True
    # A file with a real level "Total" can still end in a total.
    if len(candidates) and candidates[-1] == len(frame) - 1 and not totals[-1]:
        body[-1] = False
        totals[-1] = not (kinds[-1] == _ORDINARY).any() and _adds_up(
            candidates[-1:], body, codes[:, :0], numbers
        )
    return totals


def _distinct_text(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _as_text(column.cat.categories)
    return _as_text(column.unique() if column.dtype.kind in "OU" else column.iloc[:0])


def _as_text(values: Iterable[object]) -> pa.Array:
    return pc.utf8_trim_whitespace(pa.array(pd.Series(values).astype("str"), pa.large_string()))


def _classify(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each row's level as a code, and whether it is ordinary, blank or some word for a total."""
    codes, values = pd.factorize(column)
    text = _as_text(values)
    kinds = np.where(mask(pc.equal(text, "")), _BLANK, _ORDINARY)
    for i in np.flatnonzero(mask(pc.match_substring_regex(text, _TOTAL_WORDS))):
        word = text[i].as_py()
        alone = re.fullmatch(rf"\W*(?:{_ALONE})\W*", word, re.IGNORECASE)
        kinds[i] = _SURE if is_sure(word) else _WORD if alone else _PHRASE
    return codes, np.append(kinds, _BLANK).astype(np.int8)[codes]


def _stands_alone(rows: np.ndarray, body: np.ndarray, codes: np.ndarray, kinds: np.ndarray) -> bool:
    """Whether `rows` lack the labels that other rows have, and bear a word that no other row does."""
    kind = kinds[rows[0]]
    if (kind == _ORDINARY).any() or pd.DataFrame(codes[rows]).duplicated().any():
        return False
    gaps = ((kinds[body][:, kind == _BLANK] == _BLANK).sum(axis=0) < body.sum() / 10).any()
    in_use = all(np.isin(column[rows], column[body]).any() for column in codes[:, kind >= _PHRASE].T)
    return bool(gaps or (kind == _WORD).sum() > 1) and not in_use


def _adds_up(rows: np.ndarray, body: np.ndarray, keys: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether `rows` are sums of `body` rows: of the blocks above them, or of those with the same keys."""
    if not numbers.size or body.sum() <= len(rows):
        return False
    if _sums_match(np.searchsorted(rows, np.arange(len(body))), rows, body, numbers):
        return True
    # Split by a column that is not in the frame, totals still come to the whole, closer than chance allows.
    whole, own = numbers[body].sum(axis=0), numbers[rows].sum(axis=0)
    if 2 * len(rows) <= body.sum() and (np.isclose(own, whole, rtol=1e-5) & (whole >= 1000)).any():
        return True
    if not keys.shape[1]:
        return len(rows) == 1 and _sums_match(np.zeros(len(body), int), rows, body, numbers)
    if pd.DataFrame(keys[rows]).duplicated().any():
        return False
    group = pd.DataFrame(keys).groupby(list(range(keys.shape[1]))).ngroup().to_numpy()
    return _sums_match(group, rows, body, numbers)


def _sums_match(group: np.ndarray, rows: np.ndarray, body: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether in some column each of `rows` is the sum of its group, of more than one part."""
    size, own, members = group.max() + 1, group[rows], group[body]
    matched = False
    for column in numbers.T:
        sums = np.bincount(members, column[body], size)[own]
        parts = np.bincount(members, column[body] != 0, size)[own]
        if parts.max() > 1 and np.allclose(column[rows], sums, rtol=TOLERANCE, atol=0):
            matched = True
    return matched
