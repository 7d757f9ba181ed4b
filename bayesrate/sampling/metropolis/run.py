"""The draws of a Metropolis sampler, and how they are stored."""

from dataclasses import dataclass

import numpy as np

from bayesrate.machine.compiling import cached_jit


@dataclass(frozen=True)
class Run:
    values: np.ndarray
    """The scalars and then the coefficients, by chain and draw."""
    statistics: dict[str, np.ndarray]
    """By chain and draw. Those that NUTS has are all given, so that code which reads them serves any sampler."""
    acceptance: float
    pareto_k: float | None
    """None for guided proposals, which have no weights."""


@cached_jit(nogil=True)
def copy_transposed(rows: np.ndarray, columns: np.ndarray) -> None:
    """Without holding up the threads that are making the next rows."""
    for value in range(rows.shape[1]):
        for draw in range(len(rows)):
            columns[value, draw] = rows[draw, value]
