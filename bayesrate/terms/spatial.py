"""`Spatial`: nearby areas are alike."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bayesrate.arguments import column_name, number
from bayesrate.data.labels import label, match
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.priors import Scalar
from bayesrate.spec import FrozenDict
from bayesrate.terms.base import Block, Context, Effects
from bayesrate.terms.encodings import Levels
from bayesrate.terms.factor import LevelTerm

MOST_PATTERNS = 200


@dataclass(frozen=True, repr=False)
class Spatial(LevelTerm):
    """A smooth surface over the map, plus a pooled departure for each area (Besag, York and Mollié).

    Give one of:

    - `coordinates`: two column names, or ``{area: (x, y)}``. Neighbours come from a Delaunay triangulation.
    - `neighbours`: ``{area: [areas that it touches]}``. One direction is enough.

    Areas that are listed but have no data are priced from their neighbours. An island has only its own
    departure. Both parts are scaled as in BYM2, so their spreads can be compared.
    """

    _: KW_ONLY
    coordinates: Sequence[str] | Mapping[Any, Sequence[float]] | None = None
    neighbours: Mapping[Any, Sequence[Any]] | None = None

    is_free = False

    is_spatial = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.coordinates is None) == (self.neighbours is None) or self.bands:
            raise SpecError(
                f"Spatial({self.column!r}) takes either coordinates= or neighbours=, and no bands."
            )
        if self.neighbours is not None:
            if not isinstance(self.neighbours, Mapping) or any(map(np.isscalar, self.neighbours.values())):
                raise SpecError('neighbours must map each area to a list of areas: {"A": ["B", "C"]}.')
            lists = {label(area): tuple(map(label, near)) for area, near in self.neighbours.items()}
            self._set(neighbours=FrozenDict(lists))
        elif isinstance(self.coordinates, Mapping):
            self._set(coordinates=FrozenDict({label(k): _point(k, v) for k, v in self.coordinates.items()}))
        elif isinstance(self.coordinates, tuple | list) and len(self.coordinates) == 2:
            self._set(coordinates=tuple(column_name("coordinates", name) for name in self.coordinates))
        else:
            raise SpecError(
                'coordinates must be two column names, such as ("long", "lat"), or {area: (x, y)}.'
            )

    def columns(self) -> list[Column]:
        named = self.coordinates if isinstance(self.coordinates, tuple) else ()
        return [*super().columns(), *(Column(name, numeric=True) for name in named)]

    def learn(self, context: Context) -> Levels:
        if isinstance(self.coordinates, tuple):
            encoding = self.levels(context)
            points = (
                context.cells[list(self.coordinates)].groupby(encoding.design(context.cells).codes).mean()
            )
            return replace(encoding, positions=points.to_numpy().tolist())
        if isinstance(self.coordinates, Mapping):
            listed = list(self.coordinates)
        else:
            lists = self.neighbours or {}
            listed = list(dict.fromkeys([*lists, *(area for near in lists.values() for area in near)]))
        encoding = self.levels(context, listed)
        found = match(encoding.levels, listed)
        if absent := [area for area, at in zip(encoding.levels, found, strict=True) if at < 0]:
            raise DataError(
                f"The map lacks {listing(absent, quote=True)} of column {self.column!r}. Add them to it; "
                "an island has an empty list of neighbours."
            )
        if isinstance(self.coordinates, Mapping):
            return replace(encoding, positions=[list(self.coordinates[listed[at]]) for at in found])
        return encoding

    def adjacency(self, encoding: Levels) -> sparse.csr_array:
        """The symmetric matrix with a one for each pair of neighbours."""
        if self.neighbours is None:
            start, end = _triangulate(np.array(encoding.positions)).T
        else:
            start = match([area for area, near in self.neighbours.items() for _ in near], encoding.levels)
            end = match([area for near in self.neighbours.values() for area in near], encoding.levels)
        size = len(encoding.levels)
        links = sparse.csr_array(((start != end).astype(float), (start, end)), shape=(size, size))
        return ((links + links.T) > 0).astype(float)

    def spreads(self, context: Context) -> list[Scalar]:
        return [
            self.learned_spread(context, "spatial_spread", "standard deviation of the smooth surface"),
            self.learned_spread(context, "spread", "standard deviation of areas around the surface"),
        ]

    def effects(self, encoding: Levels, context: Context) -> Effects:
        patterns = _smooth_patterns(self.adjacency(encoding))
        smooth, own = self.spreads(context)
        blocks = Block(patterns.shape[1], patterns, spread=smooth), Block(len(patterns), spread=own)
        return Effects(blocks, self.table_centre(encoding.levels, context)[0])

    @property
    def credibility_spread(self) -> str:
        return f"{self.name}_spread"

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray:
        return np.hypot(spreads[self.credibility_spread], spreads[f"{self.name}_spatial_spread"])


def _point(area: Any, point: Any) -> tuple[float, ...]:
    if np.shape(point) != (2,):
        raise SpecError(f"The coordinates of area {area!r} must be two numbers, not {point!r}.")
    return tuple(number(f"A coordinate of area {area!r}", value) for value in point)


def _triangulate(points: np.ndarray) -> np.ndarray:
    """Pairs of neighbours. Points on one line form a chain; a repeated point joins its twin."""
    from scipy.spatial import Delaunay, QhullError

    try:
        mesh = Delaunay(points - points.mean(axis=0))
    except QhullError:
        order = np.lexsort(points.T)
        return np.column_stack([order[:-1], order[1:]])
    corners = mesh.simplices
    return np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]], mesh.coplanar[:, [0, 2]]])


def _smooth_patterns(adjacency: sparse.csr_array) -> np.ndarray:
    """A basis whose standard normal coefficients give an intrinsic autoregression with mean variance 1.

    It holds the graph Laplacian's eigenvectors over the roots of their eigenvalues. On a large map only
    the smoothest are kept: the rest are local, and the areas' own departures take their place.
    """
    from scipy.sparse import csgraph, linalg

    laplacian = csgraph.laplacian(adjacency).tocsc()
    pieces, piece = csgraph.connected_components(adjacency, directed=False)
    found = []
    for members in (np.flatnonzero(piece == which) for which in range(pieces)):
        if len(members) < 2:
            continue
        block = laplacian[members][:, members]
        if len(members) <= 2000:
            values, vectors = np.linalg.eigh(block.toarray())
        else:
            values, vectors = linalg.eigsh(block, MOST_PATTERNS + 1, sigma=-1e-6, v0=np.cos(members))
        found += [(values[i], members, vectors[:, i]) for i in np.argsort(values)[1 : MOST_PATTERNS + 1]]
    found = sorted(found, key=lambda pattern: pattern[0])[:MOST_PATTERNS]
    basis = np.zeros((len(piece), len(found)))
    for i, (value, members, vector) in enumerate(found):
        basis[members, i] = vector / np.sqrt(value)
    variance = (basis**2).sum(axis=1)
    return basis / np.sqrt(variance[variance > 0].mean()) if found else basis
