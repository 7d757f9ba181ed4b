"""Places on a page for areas of which only the neighbours are known."""

import math

import numpy as np
from scipy import sparse

_GAP = 1.5
"""Between separate pieces. Neighbours are about 1 apart."""
_ROW_WIDTH = 1.3
"""Of a row of pieces, over the side of a square that would hold every area."""
_MOST_REFINED = 300
"""The most areas in a piece that is placed from the steps between every two, whose cost grows as the square."""
_PIVOTS = 50
"""A larger piece is placed from the steps to this many of its areas."""
_REFINEMENTS = 40
_JITTER = 0.05
"""It parts areas that have the same neighbours, which would otherwise stay on one spot."""


def layout(links: sparse.csr_array) -> np.ndarray:
    """Places where neighbours are about 1 apart. Separate pieces are set out in rows, the largest first."""
    count = links.shape[0]
    points = np.zeros((count, 2))
    row_width = _ROW_WIDTH * math.sqrt(count)
    row_height = 0.0
    left = 0.0
    top = 0.0
    for members in sorted(_pieces(links), key=len, reverse=True):
        piece = _place(links[members][:, members])
        piece -= piece.min(axis=0)
        width, height = piece.max(axis=0)
        if left > 0 and left + width > row_width:
            top = top + row_height + _GAP
            left = 0.0
            row_height = 0.0
        points[members] = piece + np.array([left, top])
        left = left + width + _GAP
        row_height = max(row_height, height)
        row_width = max(row_width, width)
    return points * [1, -1]  # The rows run down the page.


def _pieces(links: sparse.csr_array) -> list[np.ndarray]:
    """The areas of each connected piece."""
    from scipy.sparse import csgraph

    _, piece_of_area = csgraph.connected_components(links, directed=False)
    ends = np.cumsum(np.bincount(piece_of_area))
    return np.split(np.argsort(piece_of_area, kind="stable"), ends[:-1])


def _place(links: sparse.csr_array) -> np.ndarray:
    """Places for one connected piece, whose distances follow the number of steps between its areas."""
    from scipy.sparse import csgraph

    count = links.shape[0]
    if count == 1:
        return np.zeros((1, 2))
    is_small = count <= _MOST_REFINED
    pivots = np.arange(count) if is_small else np.linspace(0, count - 1, _PIVOTS).astype(int)
    steps = csgraph.shortest_path(links, unweighted=True, indices=pivots).T
    points = _multidimensional_scaling(steps)
    start, end = links.nonzero()
    points /= np.linalg.norm(points[start] - points[end], axis=1).mean()
    return _with_less_stress(points, steps) if is_small else points


def _multidimensional_scaling(steps: np.ndarray) -> np.ndarray:
    """Two coordinates for each area, from its steps to each pivot."""
    squares = steps**2
    centred = squares - squares.mean(axis=0)
    twice_centred = centred - centred.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(twice_centred, full_matrices=False)
    return vectors[:, :2] * np.sqrt(values[:2])


def _with_less_stress(points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Move each area, again and again, half way to where the others would have it. Near ones count most."""
    points = points + np.random.default_rng(0).normal(0, _JITTER, points.shape)
    weights = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)
    for _ in range(_REFINEMENTS):
        apart = points[:, None] - points
        distances = np.linalg.norm(apart, axis=2) + 1e-12  # An area is at no distance from itself.
        wanted_by_each = points + apart * (steps / distances)[..., None]
        wanted = np.einsum("ij,ijk->ik", weights, wanted_by_each) / weights.sum(axis=1)[:, None]
        points = (points + wanted) / 2
    return points
