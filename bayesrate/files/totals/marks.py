"""What makes rows suspects: a word for a total in some column, or a blank where other rows have a value."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.files.grid import mask
from bayesrate.files.totals.words import form_of, is_total_word


@dataclass(frozen=True, eq=False)
class Mark:
    """The rows that have one form of word in one column, or a blank there. They are judged together."""

    column: str
    word: str
    """As one of the rows has it. Empty for a blank."""
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class MarkedColumn:
    name: str
    is_blank: np.ndarray
    words: list[Mark]
    labels: pd.Series | None = None
    """Set for a column that the model reads as labels, by which rows can be grouped."""

    @classmethod
    def of_labels(cls, name: str, values: pd.Series, levels: Collection[str]) -> Self:
        """`levels` are known to be real."""
        if not _may_hold_text(values):
            return cls(name, values.isna().to_numpy(), [], values)
        codes, texts = _coded(values)
        is_empty = np.append(mask(pc.equal(texts, "")), True)  # A missing value has the code -1.
        return cls(name, is_empty[codes], _word_marks(name, codes, texts, levels), values)

    @classmethod
    def of_numbers(cls, name: str, values: pd.Series) -> Self:
        return cls(name, values.isna().to_numpy(), [])

    @classmethod
    def of_unused(cls, name: str, values: pd.Series) -> Self:
        """Only its words count, since the model does not mind its blanks."""
        return cls(name, np.zeros(len(values), bool), _word_marks(name, *_coded(values)))

    @property
    def marks(self) -> list[Mark]:
        blanks = [Mark(self.name, "", self.is_blank)] if self.is_blank.any() else []
        return [*self.words, *blanks]

    @property
    def is_marked(self) -> np.ndarray:
        return in_any(self.marks, len(self.is_blank))


def in_any(marks: Iterable[Mark], rows: int) -> np.ndarray:
    """Which of so many rows have any of the marks."""
    marked = np.zeros(rows, bool)
    for mark in marks:
        marked |= mark.rows
    return marked


def has_total_word(values: pd.Series) -> bool:
    """Whether a column of any type has a value that could name a total."""
    if not _may_hold_text(values):
        return False
    try:
        _, texts = _coded(values)
    except (TypeError, UnicodeError):  # Lists and the like, or text that no file could hold.
        return False
    return bool(pc.any(is_total_word(texts)).as_py())


def _may_hold_text(values: pd.Series) -> bool:
    return values.dtype.kind in "OU"


def _coded(values: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """Each row's position among the distinct values, and those as trimmed text: null for any other type."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, distinct = values.cat.codes.to_numpy(), values.cat.categories
    else:
        codes, distinct = pd.factorize(values)
    if not isinstance(distinct.dtype, pd.StringDtype):
        distinct = pd.Index([value if isinstance(value, str) else None for value in distinct], dtype=object)
    return codes, pc.utf8_trim_whitespace(pa.array(distinct, pa.large_string()))


def _word_marks(name: str, codes: np.ndarray, texts: pa.Array, levels: Collection[str] = ()) -> list[Mark]:
    positions = np.flatnonzero(mask(is_total_word(texts)))
    real = {level.casefold() for level in levels} if len(positions) else set()
    forms: dict[str, dict[str, list[int]]] = {}
    for position, text in zip(positions.tolist(), texts.take(positions).to_pylist(), strict=True):
        if text.casefold() not in real:
            forms.setdefault(form_of(text), {}).setdefault(text, []).append(position)
    marks = []
    for _, spellings in sorted(forms.items()):
        rows = np.isin(codes, np.concatenate(list(spellings.values())))
        if rows.any():
            marks.append(Mark(name, min(spellings), rows))
    return marks
