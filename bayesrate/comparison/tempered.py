"""How the overdispersion of a robust fit enters the score of a row.

A robust part's likelihood is its family's density to the power 1 / overdispersion. That is what leaving out a row
must undo. It is also what is averaged over the draws: they are wider than the family thinks, so the average of the
density itself would be a mixture whose tail grows heavier with every useless term. docs/comparison.md has the
formula.
"""

from dataclasses import dataclass

import numpy as np

from bayesrate.comparison.log_density import LogDensities
from bayesrate.results.result import Result


@dataclass(frozen=True)
class Piece:
    """One part's share of the log densities of a block of rows, each rows by draws and over `overdispersion`."""

    fitted: np.ndarray
    target: np.ndarray
    overdispersion: float


def overdispersions(result: Result) -> list[float]:
    """What each part's log likelihood was divided by."""
    return [part.overdispersion or 1.0 for part in result.parts.values()]


def is_tempered(result: Result) -> bool:
    return any(ratio != 1 for ratio in overdispersions(result))


def pieces(result: Result, block: LogDensities) -> list[Piece]:
    """The shares that are scored apart. Parts with one overdispersion stay together."""
    ratios = overdispersions(result)
    if block.of_count is None or ratios[0] == ratios[-1]:
        return [_tempered(block.fitted, block.target, ratios[0])]
    of_count = np.where(np.isfinite(block.of_count), block.of_count, 0.0)
    return [
        _tempered(of_count, of_count, ratios[0]),
        _tempered(block.fitted - of_count, block.target - of_count, ratios[-1]),
    ]


def _tempered(fitted: np.ndarray, target: np.ndarray, overdispersion: float) -> Piece:
    if overdispersion == 1:
        return Piece(fitted, target, overdispersion)
    return Piece(fitted / overdispersion, target / overdispersion, overdispersion)
