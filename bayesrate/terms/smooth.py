"""`Smooth`: a penalised spline."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayesrate.arguments import whole_number
from bayesrate.errors import DataError
from bayesrate.priors import Scalar
from bayesrate.terms.base import Block, Context
from bayesrate.terms.curve import NumberTerm, Shape


@dataclass(frozen=True, repr=False)
class Smooth(NumberTerm):
    """A cubic spline whose wiggliness is learned (a P-spline with a second-difference penalty).

    Its `segments` hold equal shares of the column's distinct values, so a skewed column needs no
    transformation. Beyond the range of the data the curve is flat.
    """

    _: KW_ONLY
    segments: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(segments=whole_number("segments", self.segments, least=2))

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        from scipy.interpolate import BSpline, PchipInterpolator

        count = len(knots) - 1
        position = PchipInterpolator(knots, np.arange(count + 1.0))(np.clip(x, knots[0], knots[-1]))
        return BSpline.design_matrix(np.clip(position, 0, count), np.arange(-3.0, count + 4), 3).toarray()

    def learn(self, context: Context) -> Shape:
        values = np.unique(context.cells[self.column].to_numpy(dtype=float))
        if len(values) < 4:
            raise DataError(
                f"Smooth needs at least 4 distinct values, and column {self.column!r} has {len(values)}. "
                "Use br.Linear or br.Factor."
            )
        shares = np.linspace(0, 1, min(self.segments, len(values) - 1) + 1)
        return self.centred_shape(context, np.quantile(values, shares).tolist())

    def spreads(self, context: Context) -> list[Scalar]:
        return [self.learned_spread(context, "spread", "typical distance of the curve from its trend")]

    def blocks(self, encoding: Shape, context: Context) -> list[Block]:
        size = len(encoding.names)
        line = np.linspace(-1, 1, size)[:, None]
        bends = np.linalg.pinv(np.diff(np.eye(size), 2, axis=0))
        bends /= np.sqrt((bends**2).sum(axis=1).mean())
        (spread,) = self.spreads(context)
        return [Block(1, line, self.normal_prior(context).sd), Block(size - 2, bends, spread=spread)]
