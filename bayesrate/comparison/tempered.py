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
    """A term of each row's score: `multiple` times the logarithm of a density's average over the draws."""

    log_density: np.ndarray
    """Rows by draws, and tempered."""
    multiple: float
    widening: float
    """The overdispersion less 1, or 0 if another piece counts that."""


def overdispersions(result: Result) -> list[float]:
    """What each part's log likelihood was divided by."""
    return [part.overdispersion or 1.0 for part in result.parts.values()]


def is_tempered(result: Result) -> bool:
    return any(ratio != 1 for ratio in overdispersions(result))


def tempered(result: Result, block: LogDensities) -> tuple[np.ndarray, list[Piece]]:
    """Each row's share of the log likelihood that was sampled, and the pieces of its score."""
    ratios = overdispersions(result)
    ratio_of_count = ratios[0]
    ratio_of_size = ratios[-1]
    if block.of_count is None or ratio_of_count == ratio_of_size:
        ratio = ratio_of_count
        if ratio == 1:
            return block.fitted, [Piece(block.target, 1.0, 0.0)]
        return block.fitted / ratio, [Piece(block.target / ratio, ratio, ratio - 1)]

    untempered_count = np.where(np.isfinite(block.of_count), block.of_count, 0.0)
    of_count = untempered_count / ratio_of_count
    of_size = (block.target - untempered_count) / ratio_of_size
    # The parts are averaged together once, as in any other fit, and then each alone for the rest of its multiple.
    pieces = [Piece(of_count + of_size, 1.0, 0.0)]
    for log_density, ratio in ((of_count, ratio_of_count), (of_size, ratio_of_size)):
        if ratio != 1:
            pieces.append(Piece(log_density, ratio - 1, ratio - 1))
    return of_count + (block.fitted - untempered_count) / ratio_of_size, pieces
