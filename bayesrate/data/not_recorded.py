"""The level "not recorded": which values of a rating column have it, and how they are held.

In cells it is that label in a column of labels, and NaN in a column of numbers.
"""

from enum import IntEnum

import numpy as np
import pandas as pd

NOT_RECORDED = "not recorded"

UNKNOWN_WORDS = ("unknown", NOT_RECORDED)
"""In any letter case, these say that a number was not recorded, where a blank may be an oversight."""

_STATED_BITS = np.uint64(0x7FF8_0000_0000_0B1A)
STATED = float(_STATED_BITS.view(np.float64))
"""What those words are read as: a NaN with bits of its own, so that the rules can tell it from a blank."""


class NotRecorded(IntEnum):
    """When a value of a column has the level. Where a column is read in several ways, the lowest holds."""

    NEVER = 0
    """No term reads the column, or none that can have the level. The words are text like any other."""
    NOT_FITTED = 1
    """The fit or the tariff lacks the level, so the words are a fault, as a blank is."""
    IF_STATED = 2
    """The words have it in a column of numbers, and a blank is a fault."""
    IF_BLANK = 3
    """Blanks have it too."""


def says_unknown(text: str) -> bool:
    return text.casefold() in UNKNOWN_WORDS


def is_stated(numbers: np.ndarray) -> np.ndarray:
    """Which numbers were read from one of the words."""
    return numbers.view(np.uint64) == _STATED_BITS


def refused_numbers(numbers: np.ndarray, reading: NotRecorded) -> np.ndarray:
    """Which numbers are missing, and do not have the level."""
    if reading is NotRecorded.IF_BLANK:
        return np.zeros(len(numbers), bool)
    if reading is NotRecorded.IF_STATED:
        return np.isnan(numbers) & ~is_stated(numbers)
    return np.isnan(numbers)


def with_level(labels: pd.Categorical, level: str = NOT_RECORDED) -> pd.Categorical:
    """The labels, with the level in place of each blank. It comes last, unless they have it already."""
    if not (labels.codes < 0).any():
        return labels
    if level not in labels.categories:
        labels = labels.add_categories([level])
    return labels.fillna(level)


def as_numbers(values: pd.Series) -> np.ndarray:
    """A column of cells as floats. It may hold labels, where another term reads the column as levels."""
    if values.dtype.kind in "fiub":
        return values.to_numpy(dtype=float)
    return values.astype(object).mask(values == NOT_RECORDED).to_numpy(dtype=float)


def as_base(value: object) -> str | float:
    """A value of a column of cells, as a fit keeps its base."""
    if isinstance(value, str):
        return value
    number = float(np.asarray(value))
    return NOT_RECORDED if np.isnan(number) else number
