"""A first look at the columns that a search is offered: which are numbers, and which cannot be used."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayesrate.data.not_recorded import NotRecorded, says_unknown
from bayesrate.data.source import Data, is_file, read
from bayesrate.data.table import Column
from bayesrate.errors import DataError
from bayesrate.files.limits import MAX_LEVELS
from bayesrate.selection.suspects import as_identifier
from bayesrate.terms import Linear, Ordered
from bayesrate.terms.base import Term

_WRITTEN_NUMBER = re.compile(r"[^\w]*\d[\d.,'\s]*(?:e[-+]?\d+)?[^\w]*", re.IGNORECASE)
"""Digits in any format, with perhaps a sign, a currency or a percentage. The reader decides."""
_DATES = ("date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64")


@dataclass
class Columns:
    readers: dict[str, Term] = field(default_factory=dict)
    """For each column that can be tried, a term that reads it as every form needs."""
    refused: dict[str, str] = field(default_factory=dict)
    """Why each of the others cannot."""


def look_at(data: Data, names: Sequence[str]) -> Columns:
    columns = Columns()
    frame = read(data, [Column(name, as_is=True) for name in names]).frame if names else pd.DataFrame()
    numbers = _numbers(data, frame)
    for name in names:
        values = numbers.get(name, frame[name])
        if reason := _unusable(name, values):
            columns.refused[name] = reason
        else:
            kind = Linear if name in numbers else Ordered
            columns.readers[name] = kind(name, missing="level")
    return columns


def _unusable(name: str, values: pd.Series) -> str | None:
    if pd.api.types.infer_dtype(values) in _DATES:
        return (
            "It holds dates or times. Work out a number from them, such as an age or a year, and offer that."
        )
    if values.isna().all():
        return "No row has a value."
    if reason := as_identifier(name, values):
        return reason
    if values.dtype.kind != "f" and values.nunique() > MAX_LEVELS:
        return f"It has more than {MAX_LEVELS:,} levels, which no term takes."
    return None


def _numbers(data: Data, frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns that hold numbers, even as text. A frame's categoricals are labels, whatever they say."""
    is_declared = not is_file(data)
    likely = [name for name in frame if _looks_like_numbers(frame[name], is_declared=is_declared)]
    try:
        return _read_numbers(data, likely)
    except DataError:  # Some are codes, such as "1.2.3".
        numbers: dict[str, pd.Series] = {}
        for name in likely:
            try:
                numbers |= _read_numbers(data, [name])
            except DataError:
                continue
        return numbers


def _looks_like_numbers(values: pd.Series, *, is_declared: bool) -> bool:
    if values.dtype.kind in "fiu":
        return True
    if values.dtype.kind in "bmM" or (is_declared and isinstance(values.dtype, pd.CategoricalDtype)):
        return False
    texts = (str(value).strip() for value in values.dropna().unique())
    return all(not text or says_unknown(text) or _WRITTEN_NUMBER.fullmatch(text) for text in texts)


def _read_numbers(data: Data, names: Sequence[str]) -> dict[str, pd.Series]:
    if not names:
        return {}
    frame = read(
        data, [Column(name, numeric=True, not_recorded=NotRecorded.IF_BLANK) for name in names]
    ).frame
    return {name: frame[name] for name in names}
