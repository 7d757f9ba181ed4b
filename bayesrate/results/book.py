"""How the terms of one posterior lie over its fitted cells, each cell weighted by its expected total."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.passes.coded import CodedMatrix
from bayesrate.results.predictor import coded_design
from bayesrate.terms.encodings import Design


@dataclass(frozen=True)
class BookShares:
    """Averages over the book of the design's columns, and of their products. Nothing here grows with the cells."""

    spans: Sequence[slice]
    """Of each term's effects among the columns."""
    single: np.ndarray
    crossed: sparse.csr_array

    @classmethod
    def of(cls, designs: Sequence[Design], effects: Sequence[np.ndarray], exposure: np.ndarray) -> Self:
        """`effects` are each term's posterior means."""
        design = CodedMatrix.side_by_side(
            [coded_design(*term) for term in zip(designs, map(len, effects), strict=True)]
        )
        eta = design @ np.concatenate(effects)
        weight = exposure * np.exp(eta - eta.max())
        weight = weight / weight.sum() if weight.any() else np.full(len(eta), 1 / len(eta))
        starts = np.cumsum([0, *map(len, effects)])
        return cls([slice(*span) for span in pairwise(starts)], design.sums(weight), design.crossed(weight))
