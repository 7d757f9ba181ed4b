"""Look for an orthogonal array by tabu search over swaps within balanced columns.

Two rows' likeness is the sum of the sizes of the factors on which they agree. The sum of its squares
reaches a known floor exactly when the array is orthogonal.
"""

from collections.abc import Sequence

import numpy as np

_MOST_ROWS = 150
"""No larger array is searched for."""
_MOST_STEPS = 4000
_MOST_SWAPS_WEIGHED = 100_000_000
"""Over all steps, each of which weighs every pair of rows in every factor. A count, so that seeds repeat."""
_SHORTEST_REST = 2
_LONGEST_REST = 6
"""An entry that was swapped may move again after a random number of steps between these."""


def search_for_array(rows: int, sizes: Sequence[int], rng: np.random.Generator) -> np.ndarray | None:
    """An orthogonal array with this many rows, or None if none is found."""
    if rows > _MOST_ROWS:
        return None
    factors = len(sizes)
    steps = min(_MOST_STEPS, _MOST_SWAPS_WEIGHED // (rows * rows * factors))
    degrees_of_freedom = sum(sizes) - factors
    floor = rows * rows * (factors * factors + degrees_of_freedom)

    # These run over factors first, and then over rows or pairs of rows.
    columns = np.array([rng.permutation(np.arange(rows) % size) for size in sizes])
    agree = columns[:, :, None] == columns[:, None, :]
    weight = np.array(sizes, dtype=float)[:, None, None]
    rests_until = np.zeros((factors, rows), int)

    for step in range(steps):
        likeness_by_factor = weight * agree
        likeness = likeness_by_factor.sum(axis=0)
        if (likeness**2).sum() == floor:
            return columns.T
        change = weight * _change_by_swap(likeness - likeness_by_factor, agree)
        is_resting = rests_until > step
        change[agree | is_resting[:, :, None] | is_resting[:, None, :]] = np.inf
        best_swaps = np.flatnonzero(change == change.min())
        factor, first, second = np.unravel_index(rng.choice(best_swaps), change.shape)
        columns[factor, [first, second]] = columns[factor, [second, first]]
        agree[factor] = columns[factor, :, None] == columns[factor]
        rests_until[factor, [first, second]] = step + rng.integers(_SHORTEST_REST, _LONGEST_REST + 1, size=2)
    return None


def _change_by_swap(likeness_elsewhere: np.ndarray, agree: np.ndarray) -> np.ndarray:
    """For each factor and two rows, what swapping their levels adds to the sum of squares.

    It is in units of four times the factor's size. `likeness_elsewhere` leaves that factor out, and has its
    diagonal cleared here.
    """
    every_row = np.arange(agree.shape[1])
    likeness_elsewhere[:, every_row, every_row] = 0
    # The first row's likeness to the rows that have the second's level, less that to those with its own.
    pull = likeness_elsewhere @ agree
    pull -= np.einsum("faa->fa", pull)[:, :, None]
    return pull + pull.transpose(0, 2, 1) - 2 * likeness_elsewhere
