"""`Spatial`: nearby areas are alike."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from bayesrate.arguments import column_name, number
from bayesrate.data.labels import label, match, one_of_each, without_own
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.priors import Scalar
from bayesrate.spec import FrozenDict
from bayesrate.terms.base import Block, Context, Effects, Missing
from bayesrate.terms.encodings import Levels, absent_from
from bayesrate.terms.factor import LevelTerm

_MOST_PATTERNS = 200
"""The surface keeps this many of its smoothest patterns, and this many of the largest parts have a level."""
_MOST_DENSE_AREAS = 2000
"""A piece of the map with more areas is not decomposed whole: a sparse solver finds only the patterns kept."""
_SHIFT = -1e-6
"""That solver finds the eigenvalues nearest to this. It cannot be 0, where the Laplacian is singular."""


@dataclass(frozen=True, repr=False)
class Spatial(LevelTerm):
    """A term for areas on a map, in which nearby areas are alike.

    It is a smooth surface, plus a pooled departure for each area (Besag, York and Mollié). Their standard
    deviations are the parameters "<column>_spatial_spread" and "<column>_spread". Both parts are scaled as in
    BYM2, so the two can be compared. The surface keeps its 200 smoothest patterns, and leaves finer detail to
    the departures.

    Give either `coordinates` or `neighbours`. An area that they list but that has no data is priced from its
    neighbours. So is an area that the fit has never seen, if its row has the columns of `coordinates`; otherwise
    it is priced at the complement. Each part of a map in several parts, such as an island, has its own level.
    ``fit.plot.map(column)`` draws the result.

    Parameters
    ----------
    column : str
        The column of areas, such as postcodes.
    base : str or float, optional
        The area that relativities are stated against. By default, the one with most exposure that is not thin, or if
        all are thin their average. It changes no price.
    bands : None, optional
        Not allowed, since areas are not numbers.
    coordinates : (str, str) or dict, optional
        The names of two number columns, such as ``("long", "lat")``, which are averaged over each area's cells;
        or ``{area: (x, y)}`` for every area. Neighbours then come from a Delaunay triangulation.
    neighbours : dict, optional
        ``{area: [areas that it touches]}``, in which every area must appear. One direction is enough, and an
        island has an empty list.

    Examples
    --------
    Nine districts lie along a coast, and claims rise from one end to the other. District 8 has no experience:

    >>> import bayesrate as br
    >>> import pandas as pd
    >>> cells = pd.DataFrame({"district": [1, 2, 3, 4, 5, 6, 7, 9], "exposure": 5000})
    >>> cells["claims"] = [400, 430, 420, 500, 560, 550, 680, 790]
    >>> coast = br.Spatial("district", neighbours={district: [district + 1] for district in range(1, 9)})
    >>> fit = br.Frequency([coast], claims="claims", exposure="exposure").fit(cells, seed=1, progress=False)
    >>> relativity = fit.relativities().set_index("level")["mean"]
    >>> print(relativity["6"] < relativity["8"] < relativity["9"])
    True
    """

    _: KW_ONLY
    coordinates: Sequence[str] | Mapping[Any, Sequence[float]] | None = None
    neighbours: Mapping[Any, Sequence[Any]] | None = None
    missing: Missing = field(default="raise", init=False)

    is_free = False
    is_spatial = True

    def __post_init__(self) -> None:
        super().__post_init__()
        has_one_map = (self.coordinates is None) != (self.neighbours is None)
        if not has_one_map or self.bands:
            raise SpecError(
                f"Spatial({self.column!r}) takes either coordinates= or neighbours=, and no bands."
            )
        if self.neighbours is not None:
            self._set(neighbours=_checked_neighbours(self.neighbours))
        else:
            self._set(coordinates=_checked_coordinates(self.coordinates))

    @property
    def coordinate_columns(self) -> tuple[str, ...]:
        return self.coordinates if isinstance(self.coordinates, tuple) else ()

    def _listed_areas(self) -> list[str]:
        """The areas that a mapping of coordinates or of neighbours names."""
        if self.neighbours is not None:
            touched = [area for near in self.neighbours.values() for area in near]
            return [*self.neighbours, *one_of_each(absent_from(list(self.neighbours), touched))]
        return list(self.coordinates) if isinstance(self.coordinates, Mapping) else []

    def columns(self) -> list[Column]:
        coordinates = [Column(name, numeric=True) for name in self.coordinate_columns]
        return [Column(self.column), *coordinates]

    def learn(self, context: Context) -> Levels:
        listed = self._listed_areas()
        encoding = self.levels(context, listed)
        if self.coordinate_columns:
            area_of_cell = encoding.design(context.cells).codes
            centres = context.cells[list(self.coordinate_columns)].groupby(area_of_cell).mean()
            return replace(encoding, positions=centres.to_numpy().tolist())

        absent = without_own(listed, encoding.levels)
        if absent:
            raise DataError(
                f"The map lacks {listing(absent, quote=True)} of column {self.column!r}. Add them to it; "
                "an island has an empty list of neighbours."
            )
        if not isinstance(self.coordinates, Mapping):
            return encoding
        points = list(self.coordinates.values())
        return replace(encoding, positions=[list(points[i]) for i in match(encoding.levels, listed)])

    def adjacency(self, encoding: Levels) -> sparse.csr_array:
        """The symmetric matrix with a one for each pair of neighbours."""
        if self.neighbours is None:
            start, end = _triangulate(np.array(encoding.positions)).T
        else:
            pairs = [(area, other) for area, near in self.neighbours.items() for other in near]
            start = match([area for area, _ in pairs], encoding.levels)
            end = match([other for _, other in pairs], encoding.levels)
        size = len(encoding.levels)
        joins_two_areas = start != end
        links = sparse.csr_array((joins_two_areas.astype(float), (start, end)), shape=(size, size))
        return ((links + links.T) > 0).astype(float)

    def spreads(self, context: Context) -> list[Scalar]:
        return [
            self.learned_spread(context, "spatial_spread", "standard deviation of the smooth surface"),
            self.learned_spread(context, "spread", "standard deviation of areas around the surface"),
        ]

    def effects(self, encoding: Levels, context: Context) -> Effects:
        areas = len(encoding.levels)
        adjacency = self.adjacency(encoding)
        exposure = np.bincount(encoding.design(context.cells).codes, context.exposure, areas)
        with_data, without_data = _parts(adjacency, exposure)
        surface_spread, departure_spread = self.spreads(context)

        # A part with no data is as uncertain as an area never seen.
        patterns = np.hstack([_smooth_patterns(adjacency), without_data])
        blocks = [Block(patterns.shape[1], patterns, spread=surface_spread)]
        if with_data.shape[1] > 1:
            blocks.append(Block(with_data.shape[1], _part_levels(with_data), sd=self.spread_scale(context)))
        blocks.append(Block(areas, spread=departure_spread))
        return self.around_table(blocks, encoding.levels, context)

    @property
    def credibility_spread(self) -> str:
        return f"{self.name}_spread"

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray:
        return np.hypot(spreads[self.credibility_spread], spreads[f"{self.name}_spatial_spread"])


def _checked_neighbours(neighbours: object) -> FrozenDict:
    if not isinstance(neighbours, Mapping) or any(np.isscalar(near) for near in neighbours.values()):
        raise SpecError('neighbours must map each area to a list of areas: {"A": ["B", "C"]}.')
    return FrozenDict({label(area): tuple(map(label, near)) for area, near in neighbours.items()})


def _checked_coordinates(coordinates: object) -> FrozenDict | tuple[str, ...]:
    if isinstance(coordinates, Mapping):
        return FrozenDict({label(area): _checked_point(area, point) for area, point in coordinates.items()})
    if isinstance(coordinates, tuple | list) and len(coordinates) == 2:
        return tuple(column_name("coordinates", name) for name in coordinates)
    raise SpecError('coordinates must be two column names, such as ("long", "lat"), or {area: (x, y)}.')


def _checked_point(area: object, point: Sequence[float]) -> tuple[float, ...]:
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
    sides = [mesh.simplices[:, ends] for ends in ([0, 1], [1, 2], [0, 2])]
    twins = mesh.coplanar[:, [0, 2]]  # Each point left out of the mesh, and the nearest one in it.
    return np.vstack([*sides, twins])


def _parts(adjacency: sparse.csr_array, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Areas by connected parts of the map, true where the area is in the part: those with data, and the others.

    A map with no neighbours at all is given no parts, so that its areas are simply pooled.
    """
    from scipy.sparse import csgraph

    _, part_of_area = csgraph.connected_components(adjacency, directed=False)
    sizes = np.bincount(part_of_area)
    most = _MOST_PATTERNS if sizes.max() > 1 else 0
    largest = np.argsort(-sizes, kind="stable")[:most]
    is_in_part = part_of_area[:, None] == largest
    has_data = exposure @ is_in_part > 0
    return is_in_part[:, has_data], is_in_part[:, ~has_data]


def _part_levels(is_in_part: np.ndarray) -> np.ndarray:
    """A basis for the parts' levels, which no pattern holds. A small part's is a standard normal from the average."""
    shares = is_in_part.sum(axis=0) / is_in_part.sum()
    from_average = is_in_part - shares * is_in_part.any(axis=1, keepdims=True)
    return from_average / np.sqrt(1 + shares @ shares)


@dataclass(frozen=True)
class _Pattern:
    """An eigenvector of the Laplacian of one connected piece of the map."""

    eigenvalue: float
    """The smaller, the smoother."""
    areas: np.ndarray
    vector: np.ndarray


def _smooth_patterns(adjacency: sparse.csr_array) -> np.ndarray:
    """A basis whose standard normal coefficients give an intrinsic autoregression with mean variance 1.

    It holds the graph Laplacian's eigenvectors over the roots of their eigenvalues. On a large map only
    the smoothest are kept: the rest are local, and the areas' own departures take their place.
    """
    from scipy.sparse import csgraph

    laplacian = csgraph.laplacian(adjacency).tocsc()
    pieces, piece_of_area = csgraph.connected_components(adjacency, directed=False)
    patterns = []
    for piece in range(pieces):
        areas = np.flatnonzero(piece_of_area == piece)
        if len(areas) > 1:
            patterns += _patterns_of_piece(laplacian, areas)
    smoothest = sorted(patterns, key=lambda pattern: pattern.eigenvalue)[:_MOST_PATTERNS]

    basis = np.zeros((len(piece_of_area), len(smoothest)))
    if not smoothest:  # Every area is an island.
        return basis
    for column, pattern in enumerate(smoothest):
        basis[pattern.areas, column] = pattern.vector / np.sqrt(pattern.eigenvalue)
    variance = (basis**2).sum(axis=1)
    return basis / np.sqrt(variance[variance > 0].mean())


def _patterns_of_piece(laplacian: sparse.csc_array, areas: np.ndarray) -> list[_Pattern]:
    """The smoothest patterns over some connected areas, without the very first, which is a constant."""
    from scipy.sparse import linalg

    block = laplacian[areas][:, areas]
    if len(areas) <= _MOST_DENSE_AREAS:
        eigenvalues, vectors = np.linalg.eigh(block.toarray())
    else:
        start = np.cos(areas)  # The solver's own start is random, and fits must repeat.
        eigenvalues, vectors = linalg.eigsh(block, _MOST_PATTERNS + 1, sigma=_SHIFT, v0=start)
    kept = np.argsort(eigenvalues)[1 : _MOST_PATTERNS + 1]
    return [_Pattern(eigenvalues[i], areas, vectors[:, i]) for i in kept]
