"""Orthogonal arrays of strength two: every pair of columns holds every pair of levels equally often.

Many arrays of one size are drawn from `constructions`, and the least aliased is kept. Sizes that no
construction reaches are left to `search`.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayesrate.quotes.orthogonal.constructions import can_build, draw_array, may_exist
from bayesrate.quotes.orthogonal.search import search_for_array

_MOST_DRAWN = 400
"""Counting those that hold an impossible profile."""
_FEWEST_COMPARED = 10
_MOST_COMPARED = 200
_ROWS_COMPARED = 8000
"""Between those limits, the arrays compared have this many rows in all: a larger one costs more to judge."""
_ROWS_JUDGED = 1000
"""Aliasing is judged on this many of an array's rows, since every pair of them is compared."""


class _Aberration(NamedTuple):
    """What is wrong with an array, the worst fault first.

    The moments are those of the likeness of two rows, and grow with the aliasing of two-way interactions.
    """

    repeated_rows: int
    third_moment: float
    fourth_moment: float


def is_orthogonal(codes: np.ndarray, sizes: Sequence[int]) -> bool:
    """Whether every level, and every pair of levels of two factors, occurs equally often."""
    for column, size in zip(codes.T, sizes, strict=True):
        if not _is_balanced(column, size):
            return False
    for first, second in combinations(range(len(sizes)), 2):
        pairs = codes[:, first] * sizes[second] + codes[:, second]
        if not _is_balanced(pairs, sizes[first] * sizes[second]):
            return False
    return True


def _is_balanced(column: np.ndarray, size: int) -> bool:
    counts = np.bincount(column, minlength=size)
    return bool(counts.min() == counts.max())


def orthogonal_array(
    rows: int, sizes: Sequence[int], allowed: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> np.ndarray | None:
    """An array with this many rows, all of them `allowed`, or None if none is found."""
    if not may_exist(rows, sizes):
        return None
    if can_build(rows, sizes):
        return _least_aliased(rows, sizes, allowed, rng)
    codes = search_for_array(rows, sizes, rng)
    if codes is None or not allowed(codes).all():
        return None
    return codes


def _least_aliased(
    rows: int, sizes: Sequence[int], allowed: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> np.ndarray | None:
    wanted = max(_FEWEST_COMPARED, min(_MOST_COMPARED, _ROWS_COMPARED // rows))
    usable = []
    for _ in range(_MOST_DRAWN):
        codes = draw_array(rows, sizes, rng)
        if allowed(codes).all():
            usable.append(codes)
        if len(usable) == wanted:
            break
    return min(usable, key=lambda codes: _aberration(codes, sizes), default=None)


def _aberration(codes: np.ndarray, sizes: Sequence[int]) -> _Aberration:
    judged = codes[:_ROWS_JUDGED]
    # Two rows' likeness is the sum of the sizes of the factors on which they agree.
    likeness = np.zeros((len(judged), len(judged)))
    for column, size in zip(judged.T, sizes, strict=True):
        likeness += size * (column[:, None] == column)
    squares = likeness * likeness
    return _Aberration(
        repeated_rows=len(codes) - len(np.unique(codes, axis=0)),
        third_moment=(squares * likeness).sum(),
        fourth_moment=(squares * squares).sum(),
    )
