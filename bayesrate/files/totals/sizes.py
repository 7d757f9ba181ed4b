"""Rows that only their size marks as suspects. An engine uses the same measures to set such rows apart."""

import numpy as np

LEAST_GRAND_SHARE = 0.15
"""A grand total, or one layer of subtotals, holds at least this share of all rows, under up to four more layers."""
_LARGE_ROW = 10
"""As a multiple of the average row."""
_HALF_TOLERANCE = 0.01


def large_row(whole: float, rows: int) -> float:
    """The first figure from which a row is large. A policy with one claim or one year never is."""
    return _LARGE_ROW * max(whole / rows, 1)


def halved_cells(largest: np.ndarray, sums: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The cells whose largest row is as large as several others together, if they hold most of the book."""
    is_halved = (rows > 2) & (sums > 0) & np.isclose(2 * largest, sums, rtol=_HALF_TOLERANCE)
    return is_halved & (2 * sums.sum(where=is_halved) > sums.sum())
