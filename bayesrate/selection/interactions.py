"""The interactions that a fit might gain, and what each would be worth."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from bayesrate.selection.approximation import Approximation
from bayesrate.selection.forms import Values
from bayesrate.selection.pieces import Group, Piece
from bayesrate.terms import Interaction
from bayesrate.terms.encodings import Encoding, Levels
from bayesrate.terms.interaction.surface import Surface, in_bands
from bayesrate.terms.lists import makes_surface
from bayesrate.terms.shape import Shape

_BANDS_BESIDE_FACTOR = 10
_MOST_COMBINATIONS = 1200
_MOST_COEFFICIENTS = 600
"""A larger table is no longer one to read, and its fit is slow."""
_FEWEST_ROWS_A_COMBINATION = 2
"""On average. With fewer, an interaction cannot be told from the scatter of the rows."""
_SPREADS = np.geomspace(1e-3, 2, 60)
"""Those that are tried, as shares of the scale of their prior."""


@dataclass(frozen=True)
class Side:
    levels: Levels
    codes: np.ndarray
    """Of each cell."""
    exposure: np.ndarray
    """Of each level."""


class Main:
    """A column that can be crossed with others, by the encoding of its main term."""

    def __init__(self, name: str, encoding: Encoding, values: Values) -> None:
        self.name = name
        self.encoding = encoding
        self._values = values
        self._sides: dict[int, Side] = {}

    def side(self, bands: int) -> Side:
        """Its levels in an interaction that cuts numbers into so many bands."""
        key = bands if self.encoding.is_curve else 0
        if key not in self._sides:
            context = self._values.context
            levels = self.encoding
            if isinstance(levels, Shape):
                levels = in_bands(levels, context, bands)
            assert isinstance(levels, Levels)
            of_values = np.maximum(levels.locate(context.cells), 0).astype(np.int32)
            exposure = np.bincount(of_values, context.exposure, len(levels.levels))
            self._sides[key] = Side(levels, of_values[self._values.codes], exposure)
        return self._sides[key]


@dataclass(frozen=True)
class Worth:
    """What a candidate would add to a fit, in deviance over dispersion."""

    gain: float
    evidence: float
    spread: float


@dataclass(frozen=True, eq=False)
class Candidate:
    mains: Sequence[Main]
    prior_scale: float

    @property
    def columns(self) -> list[str]:
        return [main.name for main in self.mains]

    @cached_property
    def is_surface(self) -> bool:
        return any(main.encoding.is_curve or main.encoding.is_banded for main in self.mains)

    @cached_property
    def term(self) -> Interaction:
        """With `segments` only where it would not be a surface without."""
        plain = Interaction(*self.columns)
        curves = [main.name for main in self.mains if main.encoding.is_curve]
        if makes_surface(plain, curves) or not self.is_surface:
            return plain
        return Interaction(*self.columns, segments=_BANDS_BESIDE_FACTOR)

    @cached_property
    def _surface(self) -> Surface:
        return Surface(*self.columns, segments=self.term.segments)

    @cached_property
    def _sides(self) -> list[Side]:
        return [main.side(self._surface.most_bands) for main in self.mains]

    @property
    def _size(self) -> int:
        return math.prod(len(side.levels.levels) for side in self._sides)

    def _basis(self) -> np.ndarray | None:
        """None where each combination has a coefficient."""
        if not self.is_surface:
            return None
        sides = self._sides
        return self._surface.basis([side.levels for side in sides], [side.exposure for side in sides])

    def _codes(self) -> np.ndarray:
        codes = self._sides[0].codes
        for side in self._sides[1:]:
            codes = codes * np.int32(len(side.levels.levels)) + side.codes
        return codes

    @property
    def is_readable(self) -> bool:
        return self._size <= (_MOST_COMBINATIONS if self.is_surface else _MOST_COEFFICIENTS)

    def piece(self, spread: float) -> Piece:
        basis = self._basis()
        matrix = sparse.eye_array(self._size, format="csr") if basis is None else sparse.csr_array(basis)
        return Piece(self.term.name, self._codes(), [Group(matrix, spread, self.prior_scale, basis is None)])

    def worth(self, fit: Approximation, *, roughly: bool = False) -> Worth:
        """From the slope and the curvature of the fit's likelihood. `roughly` holds its other coefficients still."""
        codes = self._codes()
        score = np.bincount(codes, fit.slopes.score, self._size) / fit.dispersion
        of_levels = np.bincount(codes, fit.slopes.information, self._size) / fit.dispersion
        if (
            len(fit.outcomes) < _FEWEST_ROWS_A_COMBINATION * np.count_nonzero(of_levels)
            and not self.is_surface
        ):
            return Worth(0.0, 0.0, 0.0)
        basis = self._basis()
        if basis is None and roughly:
            return self._at_best_spread(of_levels, score)
        if basis is None:
            basis = np.eye(self._size)[:, of_levels > 0]
        information = basis.T @ (of_levels[:, None] * basis)
        if not roughly:
            across = fit.design.by_group(codes, fit.slopes.information) / fit.dispersion
            information -= fit.solution.explained(across.T @ basis[: across.shape[0]])
        values, vectors = np.linalg.eigh(information)
        return self._at_best_spread(np.maximum(values, 0), (score @ basis) @ vectors)

    def _at_best_spread(self, information: np.ndarray, score: np.ndarray) -> Worth:
        """For independent directions, each with its information and its score."""
        variance = (self.prior_scale * _SPREADS[:, None]) ** 2
        gain = 1 + variance * information
        means = variance * score / gain
        evidence = (means * score - np.log(gain)).sum(axis=1) - _SPREADS**2
        best = int(np.argmax(evidence))
        fitted = 2 * means[best] @ score - means[best] ** 2 @ information
        parameters = np.sum(1 - 1 / gain[best])
        return Worth(float(fitted - 2 * parameters), float(evidence[best]), self.prior_scale * _SPREADS[best])


def crossings(mains: Mapping[str, Main], size: int, prior_scale: float) -> Iterator[Candidate]:
    """Those of so many columns whose tables could be read."""
    for chosen in combinations(mains.values(), size):
        candidate = Candidate(chosen, prior_scale)
        if candidate.is_readable:
            yield candidate
