"""The effects of levels that a fit has never seen.

Their draws depend on the level, the term and the part of the model, and on nothing else. So a level gets one
price whatever is priced with it, and its effects in different parts are independent.
"""

from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.errors import DataError, listing
from bayesrate.lazy import special
from bayesrate.terms.base import NewLevel, Term
from bayesrate.terms.encodings import Encoding, Levels
from bayesrate.terms.nearby import Map

AVERAGE = "(average)"
"""A label whose price is, in each draw, the average over all the levels that a pooled term might have."""

type Piece = tuple[sparse.csr_array, np.ndarray]
"""A matrix and some effects, whose product is cells by draws."""


class FittedTerm(Protocol):
    """What is needed of one term of a fit."""

    @property
    def name(self) -> str: ...

    @property
    def term(self) -> Term: ...

    @property
    def encoding(self) -> Encoding: ...

    @property
    def effects(self) -> np.ndarray: ...

    @property
    def expected(self) -> np.ndarray | None: ...

    @property
    def new_level(self) -> NewLevel | None: ...


class Part(Protocol):
    """What is needed of the posterior that has the term."""

    @property
    def size(self) -> int: ...

    @property
    def scalars(self) -> Mapping[str, np.ndarray]: ...

    @property
    def stream(self) -> str: ...

    @property
    def is_multiplicative(self) -> bool: ...

    def spreads_of(self, fitted: Any) -> Mapping[str, np.ndarray]: ...

    def unseen_sd(self, fitted: Any) -> np.ndarray | float | None: ...


def unseen_effects(part: Part, fitted: FittedTerm, labels: Sequence[str]) -> np.ndarray:
    """Draws for new levels, around their complement."""
    own_sds = fitted.term.unseen_sds(labels, part.spreads_of(fitted))
    if own_sds is not None:
        return own_sds * normal_draws(part, fitted, labels)
    sd = _spread(part, fitted, labels)
    effects = sd * normal_draws(part, fitted, labels)
    effects[np.array(labels) == AVERAGE] = sd**2 / 2 if part.is_multiplicative else 0.0
    return effects if fitted.new_level is None else effects + fitted.new_level.centre


def unseen_pieces(
    part: Part, fitted: FittedTerm, labels: Sequence[str], to_cells: sparse.csr_array, cells: pd.DataFrame
) -> list[Piece]:
    """What new levels add to the predictor of `cells`. `to_cells` is the matrix from their effects.

    A new area with coordinates takes the surface of the areas around it. Its uncertainty is its own departure,
    and the error of that interpolation. Far from every area, it fades into one with no coordinates.
    """
    positions = _positions(fitted, cells)
    if positions is None:
        return [(to_cells, unseen_effects(part, fitted, labels))]
    is_new = np.diff(to_cells.indptr) > 0
    points = cells[list(fitted.term.coordinate_columns)].to_numpy(dtype=float)
    areas = Map(positions)
    nearby = areas.around(np.where(is_new[:, None], points, np.nan))
    surface = fitted.effects if fitted.expected is None else fitted.expected

    departure_sd = part.scalars[f"{fitted.name}_spread"] if fitted.term.credibility_spread else 0.0
    near_sd = np.hypot(departure_sd, areas.error(surface))
    normal = normal_draws(part, fitted, labels)
    to_near_cells = (sparse.diags_array(nearby.closeness) @ to_cells).tocsr()
    return [
        (nearby.weights, surface),
        (to_near_cells, near_sd * normal),
        (to_cells - to_near_cells, unseen_effects(part, fitted, labels)),
    ]


def _positions(fitted: FittedTerm, cells: pd.DataFrame) -> np.ndarray | None:
    """Where the fitted areas are. None unless they make a map, and the cells have columns of coordinates."""
    columns = fitted.term.coordinate_columns
    if not (columns and set(columns) <= set(cells) and isinstance(fitted.encoding, Levels)):
        return None
    positions = np.array(fitted.encoding.positions)
    return positions if np.ptp(positions, axis=0).any() else None


def _spread(part: Part, fitted: FittedTerm, labels: Sequence[str]) -> np.ndarray | float:
    sd = part.unseen_sd(fitted)
    if sd is None:
        raise DataError(f"{fitted.term!r} was not fitted on {listing(labels, quote=True)}.")
    return sd


def normal_draws(part: Part, fitted: FittedTerm, labels: Sequence[str]) -> np.ndarray:
    """For each label, evenly spaced normal quantiles in an order of its own."""
    owner = fitted.name
    if part.stream:
        owner += f"\0of\0{part.stream}"
    quantiles = special.ndtri((np.arange(part.size) + 0.5) / part.size)
    shuffled = []
    for text in labels:
        digest = sha256(f"{owner}\0{text}".encode()).digest()
        rng = np.random.default_rng(int.from_bytes(digest[:8]))
        shuffled.append(rng.permutation(quantiles))
    return np.array(shuffled)
