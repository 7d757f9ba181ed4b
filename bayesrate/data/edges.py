"""Numbers that storage has moved a little: 1.6 held in single precision, or 0.1 + 0.2."""

import math
from collections.abc import Sequence

import numpy as np

ROUNDING = 1e-12
"""In proportion. Arithmetic moves a number by less, and a cent on a billion is more."""
_IN_TEXT = 1e-14
"""In proportion. Writing a number in 15 digits, as R and Excel do, moves it by less."""
SINGLE_PRECISION = 6e-8
"""In proportion. Single precision moves a number by less."""
_SINGLE_DIGITS = 7
"""The digits that single precision keeps."""
_WRITTEN_DIGITS = 10
"""A number that is within `ROUNDING` of one this short is taken for it."""
_ALWAYS_WHOLE = 2.0**23
"""From here on single precision holds no fractions."""


def as_meant(number: float) -> float:
    """The short decimal that a number stands for: 1.6 for 1.600000023841858. Any other is returned as it is."""
    short = _to_digits(number, _WRITTEN_DIGITS)
    if short == number or not abs(number) < _ALWAYS_WHOLE:
        return number
    if math.isclose(_widened(number), number, rel_tol=_IN_TEXT):
        return float(str(np.float32(number)))
    return short if math.isclose(short, number, rel_tol=ROUNDING) else number


def is_short(number: float) -> bool:
    """Whether single precision keeps all of a number's digits."""
    return number == _to_digits(number, _SINGLE_DIGITS)


def is_moved_by_storage(number: float) -> bool:
    """Whether single precision keeps a number's digits but not its value, as with 1.6 and unlike 1.5."""
    return abs(number) < _ALWAYS_WHOLE and is_short(number) and _widened(number) != number


def _to_digits(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def _widened(number: float) -> float:
    """What a program reads from single precision."""
    return float(np.float32(number))


def span_of(edge: float) -> tuple[float, float]:
    """The least and the greatest number that count as being on an edge."""
    if not math.isfinite(edge):
        return edge, edge
    meant = as_meant(edge)
    forms = [edge, meant]
    if is_moved_by_storage(meant):
        forms.append(_widened(meant))
    margin = ROUNDING * abs(edge) if edge else ROUNDING
    return min(forms) - margin, max(forms) + margin


def onto_edges(numbers: np.ndarray, edges: Sequence[float]) -> np.ndarray:
    """The numbers, with each that counts as being on an edge moved exactly onto it."""
    if not len(edges):
        return numbers
    rising = np.unique(edges)
    least, greatest = np.array([span_of(edge) for edge in rising.tolist()]).T
    nearest = np.minimum(np.searchsorted(np.maximum.accumulate(greatest), numbers), len(rising) - 1)
    is_on_edge = (least[nearest] <= numbers) & (numbers <= greatest[nearest])
    return np.where(is_on_edge, rising[nearest], numbers)
