"""The tilt that keeps a mean price from rising with its own uncertainty. docs/priors.md gives the reasons.

Where the variance grows as mean ** power, a wide prior on the log scale puts a price's posterior mean above its
mode by (power - 1) times the variance of its logarithm. Pooled terms learn their priors, and need no correction.
"""

import numpy as np
from scipy import linalg, sparse

from bayesrate.families.base import Params
from bayesrate.plan import MEAN, Plan, Planned
from bayesrate.priors import Centred
from bayesrate.sampling.layout import Layout, Placed
from bayesrate.sampling.scatter import variance_power
from bayesrate.terms.base import Block

_MOST_DENSE = 1000
"""Coefficients. Beyond so many, the largest terms are taken to be independent of the others."""
_CELLS_AT_ONCE = 2000


def is_tilted(plan: Plan) -> bool:
    return plan.family.is_skewed and plan.family.multiplicative


def tilt(layout: Layout, eta: np.ndarray, p: Params, overdispersion: float) -> np.ndarray | None:
    """A slope of the log density in each cell's predictor, from a fit near the mode. None if there is none."""
    plan = layout.plan
    blocks = [placed for placed in layout.blocks if is_wide(placed.planned, placed.block)]
    if not (is_tilted(plan) and blocks):
        return None
    with np.errstate(all="ignore"):
        information = np.nan_to_num(plan.family.curvature(eta, p, plan.table)) / overdispersion
    used = np.flatnonzero(information > 0)
    leverage = np.zeros(len(information))
    leverage[used] = _leverage(layout, blocks, used, information[used])
    return -(variance_power(plan.family, p) - 1) * leverage


def is_wide(planned: Planned, block: Block) -> bool:
    """True for unpooled effects on the mean, unless the user has stated their distribution."""
    is_unpooled = block.spread is None and not block.of_new_levels
    return is_unpooled and planned.predictor == MEAN and isinstance(planned.stated, Centred | None)


def _leverage(layout: Layout, blocks: list[Placed], cells: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The share of each cell's error that these blocks take up, in a model that has no others."""
    by_size = sorted(blocks, key=lambda placed: placed.block.size)
    is_dense = np.cumsum([placed.block.size for placed in by_size]) <= _MOST_DENSE
    to_cells = sparse.diags_array(np.sqrt(information)) @ layout.incidence[MEAN][cells]
    designs = [sparse.csr_array(to_cells @ layout.to_effects[:, placed.span]) for placed in by_size]

    leverage = np.zeros(len(cells))
    for design in designs[is_dense.sum() :]:
        squares = design.multiply(design)
        leverage += squares @ (1 / (squares.sum(axis=0) + 1))
    if is_dense.any():
        design = sparse.hstack(designs[: is_dense.sum()], format="csr")
        size = design.shape[1]
        root = linalg.cholesky((design.T @ design).toarray() + np.eye(size))
        whitening = linalg.solve_triangular(root, np.eye(size))
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            rows = slice(start, start + _CELLS_AT_ONCE)
            leverage[rows] += np.sum((design[rows] @ whitening) ** 2, axis=1)
    return np.minimum(leverage, 1.0)
