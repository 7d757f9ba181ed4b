"""Checks on the arguments and columns that every classical method reads."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.labels import to_labels
from bayesrate.errors import DataError, SpecError, counted, listing, suggestion


def column_names(argument: str, value: Any) -> list[str]:
    """One column name or several, as a list with no repeats."""
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    for position, name in enumerate(names):
        if not isinstance(name, str):
            raise SpecError(f"{argument} takes column names as text, not {name!r}.")
        if name in names[:position]:
            raise SpecError(f"{argument} names {name!r} twice. Name it once.")
    return names


def require_number(argument: str, value: Any) -> float:
    """`value` as a float, if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SpecError(f"{argument} must be a finite number, not {value!r}.")
    return float(value)


def require_columns(data: Any, names: Sequence[str]) -> None:
    """Raise unless `data` is a pandas frame that holds each name once, and each name has one role."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a pandas data frame, not {type(data).__name__}. Read or convert it first."
        )
    for position, name in enumerate(names):
        if not isinstance(name, str):
            raise SpecError(f"A column is given by its name as text, not by a {type(name).__name__}.")
        if name in names[:position]:
            raise SpecError(f"Column {name!r} is given two roles. Use a different column for each.")
        found = list(data.columns).count(name)
        if found == 0:
            raise DataError(f"The data has no column {name!r}. {suggestion(name, data.columns)}")
        if found > 1:
            raise DataError(f"The data has {found} columns named {name!r}. Rename all but one.")


def reject(data: pd.DataFrame, bad: np.ndarray, column: str, fault: str, remedy: str) -> None:
    """Raise a `DataError` that names the rows where `bad` is true, if there are any."""
    if count := int(bad.sum()):
        verb, noun = ("has", "row") if count == 1 else ("have", "rows")
        where = f"column {column!r}, {noun} {listing(data.index[bad])}"
        raise DataError(f"{counted(count, 'row')} {verb} {fault} ({where}). {remedy}")


def numbers(data: pd.DataFrame, name: str, *, needed: np.ndarray | bool = True) -> np.ndarray:
    """A column as finite floats. Only rows that are not `needed` may be missing, and come back as NaN."""
    column = data[name]
    if column.dtype.kind not in "biuf":
        column = column.astype(object).map(lambda value: None if str(value).strip() == "" else value)
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    missing = column.isna().to_numpy()
    reject(data, np.isnan(values) & ~missing, name, "a value that is not a number", "Use plain numbers.")
    reject(data, missing & needed, name, "a missing value", "Fill in the values, or remove the rows.")
    reject(data, np.isinf(values), name, "an infinite value", "Look for a division by zero.")
    return values


def levels(data: pd.DataFrame, name: str, *, needed: np.ndarray | bool = True) -> pd.Categorical:
    """A column as labels. Only rows that are not `needed` may be blank."""
    labels = to_labels(data[name])
    remedy = "Give the blanks a level of their own, or remove the rows."
    reject(data, (labels.codes < 0) & needed, name, "no level", remedy)
    return labels


def experience(data: pd.DataFrame, rate: str, exposure: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's rate and exposure. A row with no exposure needs no rate."""
    weights = numbers(data, exposure)
    reject(data, weights < 0, exposure, "negative exposure", "Correct the values, or remove the rows.")
    if not weights.any():
        raise DataError(f"No row has any exposure (column {exposure!r}), so there is nothing to fit.")
    rates = numbers(data, rate, needed=weights > 0)
    reject(data, rates < 0, rate, "a negative rate", "Correct the values, or remove the rows.")
    return rates, weights
