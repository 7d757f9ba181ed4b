"""The form that an `Interaction` takes across numbers: a smooth surface, held as a table of bands.

Each column gives a few patterns over its bands or levels, and the surface is a sum of their products. A table of
bands, unlike a spline of two numbers, is exact in a tariff, in SQL and in a workbook.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from bayesrate.data.not_recorded import NOT_RECORDED, as_numbers
from bayesrate.data.ranges import read_ranges
from bayesrate.data.table import distinct_values
from bayesrate.errors import DataError, SpecError
from bayesrate.priors import Scalar
from bayesrate.terms.base import Block, Context, Effects
from bayesrate.terms.encodings import BETWEEN_LEVELS, Crossed, Encoding, Levels, band_labels, band_levels
from bayesrate.terms.interaction import Interaction
from bayesrate.terms.interaction.bands import even_cuts
from bayesrate.terms.shape import NumberTerm, Shape
from bayesrate.terms.smooth import Smooth

_BANDS_OF_PAIR = 20
_BANDS_OF_MORE = 8
"""The default for each number, in a surface of two columns and of three or more."""
_MOST_ROWS = 5000
"""Of the table. Its prior is a dense matrix with so many rows."""
_DECAY = 1.0
"""The k-th smoothest pattern of a number has a standard deviation of 1 over k to this power."""
_MOST_PATTERNS = 60
"""The products of the numbers' patterns that are kept. The rougher ones have too little variance to matter."""
_USUAL_COEFFICIENTS = 150
_FEWEST_PATTERNS = 3
"""With factors, each level has its own coefficients, and so fewer patterns."""


@dataclass(frozen=True, repr=False, init=False)
class Surface(Interaction):
    """An `Interaction` of two numbers, of a number and two other columns, or with `segments`."""

    is_surface = True

    def learn(self, context: Context) -> Crossed:
        sides = [self._side(position, context) for position in range(len(self.of))]
        if not any(side.bands for side in sides):
            raise SpecError(f"{self!r} has no number to cut into bands. Leave out segments=.")
        shape = [len(side.levels) for side in sides]
        if math.prod(shape) > _MOST_ROWS:
            raise DataError(
                f"{self!r} would have {math.prod(shape):,} combinations, and the limit is {_MOST_ROWS:,}. "
                "Give it fewer segments=, or columns with fewer levels."
            )
        return Crossed(tuple(sides), np.indices(shape).reshape(len(shape), -1).T.tolist(), complete=True)

    @property
    def most_bands(self) -> int:
        """Of each number."""
        return self.segments or (_BANDS_OF_PAIR if len(self.of) == 2 else _BANDS_OF_MORE)

    def _side(self, position: int, context: Context) -> Levels:
        main = context.encodings[self.builds_on[position]]
        if isinstance(main, Levels) and isinstance(self.of[position], str):
            return replace(main, positions=None)
        if not isinstance(main, Shape):
            raise SpecError(
                f"{self!r} crosses numbers, and factors that are not nested. The main term of "
                f"{self.builds_on[position]!r} is neither, or is a factor where a curve was passed."
            )
        return in_bands(main, context, self.most_bands, self._cuts_of_table(position, context))

    def _cuts_of_table(self, position: int, context: Context) -> list[float]:
        """A table of priors keeps its bands, so that a fit can serve as the prior of another."""
        table = self.table_prior(context)
        named = [name.split(BETWEEN_LEVELS) for name in (table.relativities if table else ())]
        labels = {levels[position] for levels in named if len(levels) == len(self.of)} - {NOT_RECORDED}
        ranges = read_ranges(sorted(labels)) or []
        return sorted({each.high for each in ranges if math.isfinite(each.high)})

    def effects(self, encoding: Encoding, context: Context) -> Effects:
        sides = encoding.level_parts
        exposures = [
            np.bincount(side.locate(context.cells), context.exposure, len(side.levels)) for side in sides
        ]
        basis = self.basis(sides, exposures)
        if self.pooled:
            block = Block(basis.shape[1], basis, spread=self.spreads(context)[0])
        else:
            block = Block(basis.shape[1], basis, sd=self.normal_prior(context).sd)
        return self.around_table([block], encoding.names, context)

    def basis(self, sides: Sequence[Levels], exposures: Sequence[np.ndarray]) -> np.ndarray:
        """Combinations by coefficients. It averages 0 along each side, and has a mean variance of 1."""
        shares = [_shares(exposure) for exposure in exposures]
        patterns = [_patterns(side, part) for side, part in zip(sides, self.of, strict=True)]
        centred = [own.values - share @ own.values for own, share in zip(patterns, shares, strict=True)]
        sd = reduce(np.kron, [own.sd for own in patterns])

        level_count = math.prod(len(side.levels) for side in sides if not side.bands)
        pattern_count = np.clip(_USUAL_COEFFICIENTS // level_count, _FEWEST_PATTERNS, _MOST_PATTERNS)
        least_sd = np.sort(sd)[::-1][: pattern_count * level_count][-1]
        kept = np.flatnonzero(sd >= least_sd * (1 - 1e-9))
        of_sides = np.unravel_index(kept, [len(own.sd) for own in patterns])
        basis = sd[kept][None, :]
        for values, chosen in zip(centred, of_sides, strict=True):
            basis = (basis[:, None, :] * values[None, :, chosen]).reshape(-1, len(kept))
        variance = reduce(np.kron, shares) @ (basis**2).sum(axis=1)
        return basis / np.sqrt(variance) if variance > 0 else basis

    def spreads(self, context: Context) -> list[Scalar]:
        if not self.pooled:
            return []
        return [
            self.learned_spread(context, "spread", "typical distance of the surface from the main effects")
        ]

    @property
    def credibility_spread(self) -> None:
        """A band leans on those around it, so it has no credibility of its own."""
        return None


def in_bands(number: Shape, context: Context, bands: int, cuts: Sequence[float] = ()) -> Levels:
    """The side of a surface along a number: at these `cuts`, or else in at most so many bands."""
    column = number.term.column
    if not cuts:
        codes, values = distinct_values(as_numbers(context.cells[column]))
        is_recorded = ~np.isnan(values)
        cuts = even_cuts(values[is_recorded], np.bincount(codes, context.exposure)[is_recorded], bands)
    if not cuts:
        raise DataError(f"Column {column!r} has one value, so it cannot be part of an interaction.")
    levels = [*band_labels(cuts), NOT_RECORDED] if number.has_not_recorded else band_labels(cuts)
    return Levels(column, tuple(levels), tuple(cuts))


def _shares(exposure: np.ndarray) -> np.ndarray:
    return exposure / exposure.sum() if exposure.any() else np.full(len(exposure), 1 / len(exposure))


@dataclass(frozen=True)
class _Patterns:
    values: np.ndarray
    """Levels by patterns."""
    sd: np.ndarray


def _patterns(side: Levels, part: str | NumberTerm) -> _Patterns:
    """A factor's levels, and the level "not recorded", each go their own way."""
    count = len(side.levels)
    band_count = count - (NOT_RECORDED in side.levels)
    if not side.bands or band_count < 2:
        return _Patterns(np.eye(count), np.ones(count))
    if isinstance(part, str | Smooth):
        along = _smooth_patterns(band_count)
    else:
        along = _patterns_of_curve(part, band_levels(side.bands).to_numpy()[:band_count])
    if band_count == count:
        return along
    values = np.zeros((count, len(along.sd) + 1))
    values[:-1, :-1] = along.values
    values[-1, -1] = 1.0
    return _Patterns(values, np.append(along.sd, 1.0))


def _smooth_patterns(bands: int) -> _Patterns:
    """A straight trend, and then the bends in the order of their second differences."""
    second_differences = np.diff(np.eye(bands), 2, axis=0)
    _, vectors = np.linalg.eigh(second_differences.T @ second_differences)
    bends = vectors[:, 2:] * np.sign(vectors[0, 2:])
    values = np.column_stack([np.linspace(-1, 1, bands), bends])
    return _Patterns(values / values.std(axis=0), np.arange(1.0, bands) ** -_DECAY)


def _patterns_of_curve(curve: NumberTerm, upper_ends: np.ndarray) -> _Patterns:
    """The curve's own functions, in the middle of each band. The open bands lie as far out as those beside them."""
    cuts = upper_ends[:-1]
    inner = (cuts[1:] + cuts[:-1]) / 2
    middles = upper_ends
    if len(inner):
        lowest = 2 * cuts[0] - inner[0]
        middles = np.array(
            [lowest if curve.is_defined_at(lowest) else cuts[0], *inner, 2 * cuts[-1] - inner[-1]]
        )
    values = curve.functions(middles, ())
    scale = values.std(axis=0)
    return _Patterns((values - values.mean(axis=0)) / np.where(scale > 0, scale, 1.0), np.ones(len(scale)))
