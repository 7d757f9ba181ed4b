"""`Smooth`: a penalised spline."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import get_args

import numpy as np

from bayesrate.arguments import whole_number
from bayesrate.errors import DataError, require_choice
from bayesrate.priors import Scalar
from bayesrate.terms.base import Block, Context, Effects
from bayesrate.terms.shape import NumberTerm, Shape
from bayesrate.terms.steps import Direction, monotone_around, monotone_block, walk_matrix

_DEGREE = 3
"""The spline is cubic."""
FEWEST_VALUES = _DEGREE + 1
"""It takes four points to fix a cubic."""
_STEPS_IN_SEGMENT = 4


def _knots(values: np.ndarray, segments: int) -> np.ndarray:
    """The ends of segments that hold equal shares of these distinct values."""
    return np.quantile(values, np.linspace(0, 1, min(segments, len(values) - 1) + 1))


def _in_steps(knots: Sequence[float]) -> np.ndarray:
    positions = np.arange((len(knots) - 1) * _STEPS_IN_SEGMENT + 1) / _STEPS_IN_SEGMENT
    return np.interp(positions, np.arange(len(knots)), knots)


@dataclass(frozen=True, repr=False)
class Smooth(NumberTerm):
    """A term that is a smooth curve of a number, whose shape and wiggliness are both learned.

    It is a cubic P-spline with a second-difference penalty. The parameter "<column>_spread" is the typical
    distance of the curve from its trend. Beyond the range of the data the curve is flat.

    A monotone curve is the same spline, whose coefficients step in one direction as those of a monotone `Ordered`
    do. Every draw of it keeps to that direction. Its spread is the size of a step, where it is not flat.

    Parameters
    ----------
    column : str
        The rating column: a number with at least 4 distinct values.
    base : float, optional
        The value whose relativity is 1. By default, the exposure-weighted median among the values that tables
        show. It changes no price.
    missing : {"raise", "level"}, default "raise"
        What to do with blanks: raise a `DataError` that names them, or give them the level "not recorded",
        which stands beside the curve with a relativity of its own.
    segments : int, default 12
        The number of pieces of the spline; at least 2. Fewer are used if the column has too few values. They
        hold equal shares of its distinct values, so a skewed column needs no transformation. A table of priors
        with more points than this places them instead.
    monotone : {"increasing", "decreasing"}, optional
        The direction of the curve. By default it may go either way. A `Centred` prior then centres the term on
        the nearest curve that keeps to it. An `Interaction` with the column is not held to it.

    Examples
    --------
    Claims fall with age and then rise again:

    >>> import bayesrate as br
    >>> import numpy as np
    >>> import pandas as pd
    >>> cells = pd.DataFrame({"age": range(18, 81), "exposure": 10_000})
    >>> cells["claims"] = np.random.default_rng(1).poisson(1000 + (cells["age"] - 50) ** 2)
    >>> model = br.Frequency([br.Smooth("age", base=50)], claims="claims", exposure="exposure")
    >>> table = model.fit(cells, seed=1, progress=False).relativities()
    >>> table.set_index("level").loc[["20", "50", "70"], "mean"].round(1).tolist()
    [1.9, 1.0, 1.4]
    """

    _: KW_ONLY
    segments: int = 12
    monotone: Direction | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(segments=whole_number("segments", self.segments, least=2))
        if self.monotone is not None:
            require_choice("monotone", self.monotone, get_args(Direction))

    @property
    def is_monotone(self) -> bool:
        return self.monotone is not None

    @property
    def is_free(self) -> bool:
        """A monotone curve has no trend apart from its steps."""
        return not self.is_monotone

    @property
    def either_way(self) -> "Smooth":
        return replace(self, monotone=None)

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        from scipy.interpolate import BSpline, PchipInterpolator

        # The knots are mapped smoothly to 0, 1, 2, ..., where the spline's own knots are evenly spaced.
        segments = len(knots) - 1
        to_position = PchipInterpolator(knots, np.arange(segments + 1.0))
        position = to_position(np.clip(x, knots[0], knots[-1]))
        even_knots = np.arange(-_DEGREE, segments + _DEGREE + 1, dtype=float)
        return BSpline.design_matrix(np.clip(position, 0, segments), even_knots, _DEGREE).toarray()

    def learn_curve(self, context: Context) -> Shape:
        values = self.known_values(context)
        if len(values) < FEWEST_VALUES:
            raise DataError(
                f"Smooth needs at least {FEWEST_VALUES} distinct values, and column {self.column!r} has "
                f"{len(values)}. Use br.Linear or br.Factor."
            )
        in_table = self.table_points(context)
        if len(in_table) > max(self.segments, _DEGREE):
            return self.centred_shape(context, self._knots_of_table(in_table, values).tolist())
        return self.centred_shape(context, _knots(values, self.segments).tolist())

    def _knots_of_table(self, in_table: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A table of priors places the knots, so that its curve is kept whatever the rows. Rows beyond add some."""
        knots = _knots(in_table, self.segments)
        for beyond in (values[values <= in_table[0]], values[values >= in_table[-1]]):
            share = (len(beyond) - 1) / len(values)
            knots = np.union1d(knots, _knots(beyond, math.ceil(share * self.segments)))
        return knots

    def points_that_fix(self, encoding: Shape) -> np.ndarray:
        """The points of its tables if they give its knots again, and otherwise equal steps in each segment."""
        points = np.array(encoding.points, dtype=float)
        knots = _knots(points, self.segments)
        if len(knots) == len(encoding.knots) and np.allclose(knots, encoding.knots):
            return points
        return _in_steps(encoding.knots)

    def held_flat_at(self, encoding: Shape, table_x: np.ndarray) -> np.ndarray:
        x = _in_steps(encoding.knots)
        return x[(x < table_x.min()) | (x > table_x.max())]

    def spreads(self, context: Context) -> list[Scalar]:
        about = "typical distance of the curve from its trend"
        if self.is_monotone:
            about = "rise or fall of the curve over one segment, where it is not flat"
        return [self.learned_spread(context, "spread", about)]

    def least_squares(self, basis: np.ndarray, target: np.ndarray) -> np.ndarray:
        if not self.is_monotone:
            return super().least_squares(basis, target)
        from scipy.optimize import nnls

        walk = walk_matrix(basis.shape[1] - 1, self.monotone)
        of_steps = basis[:, 1:] @ walk
        steps, _ = nnls(of_steps - of_steps.mean(axis=0), target - target.mean())
        return np.append(np.mean(target - of_steps @ steps), walk @ steps)

    def around(self, centre: np.ndarray, encoding: Shape, context: Context) -> Effects:
        table = self.table_prior(context)
        if table is None or not self.is_monotone:
            return super().around(centre, encoding, context)
        (spread,) = self.spreads(context)
        return monotone_around(centre, walk_matrix(len(centre), self.monotone), spread, table.sd)

    def scaled(self, shape: Shape, context: Context, *, to_sd: bool) -> Shape:
        """Its functions lie between 0 and 1 already."""
        return shape

    def describe_prior(self, context: Context) -> str:
        if self.is_monotone:
            return "each step of the curve, around the table's"
        return "the curve's trend, from the middle to an end"

    def default_effects(self, encoding: Shape, context: Context) -> Effects:
        return Effects(self.blocks(encoding, context))

    def blocks(self, encoding: Shape, context: Context) -> list[Block]:
        """A straight trend with a fixed prior, and bends around it with a learned spread."""
        size = len(encoding.names)
        (spread,) = self.spreads(context)
        if self.is_monotone:
            return [monotone_block(walk_matrix(size, self.monotone), spread)]
        trend = np.linspace(-1, 1, size)[:, None]
        second_differences = np.diff(np.eye(size), 2, axis=0)
        bends = np.linalg.pinv(second_differences)
        mean_variance = (bends**2).sum(axis=1).mean()
        bends /= np.sqrt(mean_variance)
        return [Block(1, trend, sd=self.normal_prior(context).sd), Block(size - 2, bends, spread=spread)]
