"""How a point that a fit has never seen takes a map's surface from the areas around it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

_NEIGHBOURS = 6
"""As many as an area has on average, in a triangulation. A point takes one more: the area that it is nearest."""
_MOST_TRIED = 200
"""Areas on which the interpolation is tried, to measure its error."""
_SAME_PLACE = 1e-9
"""As a share of the map's radius. No distance is taken to be less, so that every weight is finite."""


@dataclass(frozen=True)
class Nearby:
    weights: sparse.csr_array
    """Points by areas. Each row sums to the point's `closeness`."""
    closeness: np.ndarray
    """1 for a point among the areas. It falls to 0 far from them all, and is 0 for one with no coordinates."""


class Map:
    """Areas at their coordinates. At least two must be in different places."""

    def __init__(self, positions: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self._positions = positions
        self._tree: Any = KDTree(positions)
        self._neighbours = min(_NEIGHBOURS, len(positions) - 1)
        self._radius = np.sqrt(positions.var(axis=0).sum())

    def _nearest(self, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The distances and the areas, each points by `count`."""
        distances, areas = self._tree.query(points, np.arange(1, count + 1))
        return np.maximum(distances, _SAME_PLACE * self._radius), areas

    def around(self, points: np.ndarray) -> Nearby:
        """The nearest areas of each point, weighted by their inverse square distance."""
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        distances, areas = self._nearest(points[placed], self._neighbours + 1)
        # A point is among the areas if it is no further from the nearest than that one's own neighbours are.
        around_nearest, _ = self._nearest(self._positions[areas[:, 0]], self._neighbours + 1)
        beyond = np.maximum(distances[:, 0] - around_nearest[:, -1], 0)
        closeness = np.zeros(len(points))
        closeness[placed] = np.exp(-beyond / self._radius)

        weights = _inverse_square_shares(distances) * closeness[placed, None]
        places = np.repeat(placed, areas.shape[1]), areas.ravel()
        matrix = sparse.csr_array((weights.ravel(), places), shape=(len(points), len(self._positions)))
        return Nearby(matrix, closeness)

    def error(self, surface: np.ndarray) -> np.ndarray:
        """For each draw of the surface, the root mean square error of finding an area's value from the others."""
        tried = np.unique(np.linspace(0, len(surface) - 1, _MOST_TRIED).astype(int))
        distances, areas = self._nearest(self._positions[tried], self._neighbours + 1)
        shares = _inverse_square_shares(np.where(areas == tried[:, None], np.inf, distances))
        found = sum(share[:, None] * surface[area] for share, area in zip(shares.T, areas.T, strict=True))
        return np.sqrt(np.mean((surface[tried] - found) ** 2, axis=0))


def _inverse_square_shares(distances: np.ndarray) -> np.ndarray:
    weights = distances**-2.0
    return weights / weights.sum(axis=1, keepdims=True)
