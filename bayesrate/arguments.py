"""Checks of the arguments that users pass. Each returns the value in its plain form, or raises a `SpecError`."""

import math
import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bayesrate.errors import SpecError


def column_name(argument: str, value: object) -> str:
    """Check that an argument names a column."""
    if isinstance(value, str) and value:
        return value
    shown = repr(value) if np.isscalar(value) or value is None else f"a {type(value).__name__}"
    raise SpecError(f"{argument} must be the name of a column, not {shown}.")


def column_names(argument: str, value: object) -> list[str]:
    """Check that an argument names no column (None), one, or a list of them. Each is returned once."""
    if value is None:
        return []
    if isinstance(value, str):
        return [column_name(argument, value)]
    if not isinstance(value, Sequence) or not all(isinstance(name, str) and name for name in value):
        raise SpecError(f"{argument} must be a column's name or a list of names.")
    return list(dict.fromkeys(value))


def number(
    argument: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
) -> float:
    """Check that an argument is a finite number strictly between `above` and `below`, and no less than `least`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        plain = float(value)
        if above < plain < below and plain >= least:
            return plain
    bounds = []
    if math.isfinite(least):
        bounds.append(f" of at least {least:g}")
    if math.isfinite(above):
        bounds.append(f" above {above:g}")
    if math.isfinite(below):
        bounds.append(f" below {below:g}")
    raise SpecError(f"{argument} must be a number{' and'.join(bounds)}, not {value!r}.")


def whole_number(argument: str, value: object, *, least: int) -> int:
    """Check that an argument is an integer, no smaller than `least`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise SpecError(f"{argument} must be a whole number of at least {least}, not {value!r}.")


def flag(argument: str, value: object) -> bool:
    """Check that an argument is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise SpecError(f"{argument} must be True or False, not {value!r}.")


def increasing(argument: str, values: object) -> tuple[float, ...]:
    """Check that an argument is a list of numbers in rising order."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise SpecError(f"{argument} must be a list of numbers, such as [25, 40, 60], not {values!r}.")
    points = tuple(number(f"Each of {argument}", value) for value in values)
    if np.any(np.diff(points) <= 0):
        raise SpecError(f"{argument} must rise, with no repeats: {list(points)}.")
    return points


def check_prob(prob: object) -> float:
    """Check the probability that an interval holds."""
    return number("prob", prob, above=0, below=1)


def generator(seed: object) -> np.random.Generator:
    """The random numbers of a user's `seed`. With None they differ from call to call."""
    if seed is None:
        return np.random.default_rng()
    return np.random.default_rng(whole_number("seed", seed, least=0))


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path with its leading ``~`` expanded. In a name such as ``~draft.csv``, which is no user's, it stays."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
