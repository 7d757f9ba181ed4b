"""The tilt that keeps a mean price from rising with its own uncertainty. docs/priors.md gives the reasons.

Where the variance grows as mean ** power, a wide prior on the log scale puts a price's posterior mean above its
mode by (power - 1) times the variance of its logarithm. Pooled terms learn their priors, and need no correction.
"""

import numpy as np
from scipy import linalg, sparse

from bayesrate.families.base import Params
from bayesrate.passes.tables import summed_squares
from bayesrate.plan import MEAN, Planned
from bayesrate.priors import Centred
from bayesrate.sampling.layout import Layout, Placed
from bayesrate.sampling.scatter import variance_power
from bayesrate.terms.base import Block

_MOST_DENSE = 1000
"""Coefficients. Beyond so many, the largest terms are taken to be independent of the others."""


def tilt(layout: Layout, eta: np.ndarray, p: Params, overdispersion: float) -> np.ndarray | None:
    """A slope of the log density in each cell's predictor, from a fit near the mode. None if there is none."""
    plan = layout.plan
    blocks = [placed for placed in layout.blocks if is_wide(placed.planned, placed.block)]
    if not (plan.is_tilted and blocks):
        return None
    with np.errstate(all="ignore"):
        information = np.nan_to_num(plan.family.curvature(eta, p, plan.table)) / overdispersion
    return -(variance_power(plan.family, p) - 1) * _leverage(layout, blocks, np.maximum(information, 0))


def is_wide(planned: Planned, block: Block) -> bool:
    """True for unpooled effects on the mean, unless the user has stated their distribution."""
    is_narrow = planned.term.is_trend or planned.term.is_development
    is_unpooled = block.spread is None and not (block.of_new_levels or is_narrow)
    return is_unpooled and planned.predictor == MEAN and isinstance(planned.stated, Centred | None)


def _leverage(layout: Layout, blocks: list[Placed], information: np.ndarray) -> np.ndarray:
    """The share of each cell's error that these blocks take up, in a model that has no others."""
    by_size = sorted(blocks, key=lambda placed: placed.block.size)
    is_dense = np.cumsum([placed.block.size for placed in by_size]) <= _MOST_DENSE
    leverage = np.zeros(len(information))
    for placed in by_size[is_dense.sum() :]:
        to_cells = layout.incidence[MEAN] @ layout.to_effects[:, placed.span]
        design = sparse.diags_array(np.sqrt(information)) @ to_cells
        squares = design.multiply(design)
        leverage += squares @ (1 / (squares.sum(axis=0) + 1))
    if is_dense.any():
        dense = np.concatenate([np.arange(layout.size)[placed.span] for placed in by_size[: is_dense.sum()]])
        about_dense = layout.information({MEAN: information})[dense][:, dense].toarray()
        root = linalg.cholesky(about_dense + np.eye(len(dense)))
        whitened_effects = layout.to_effects[:, dense] @ linalg.solve_triangular(root, np.eye(len(dense)))
        leverage += information * summed_squares(whitened_effects, layout.codes[MEAN].T)
    return np.minimum(leverage, 1.0)
