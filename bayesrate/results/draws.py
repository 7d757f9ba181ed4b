"""Means and intervals of draws, a block at a time."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayesrate.spec import number


def check_prob(prob: float) -> float:
    return number("prob", prob, above=0, below=1)


def summarise(draws: np.ndarray, prob: float, prefix: str = "") -> dict[str, np.ndarray]:
    """`mean`, `lower` and `upper` (equal tails) over the last axis. A prefix names them for another quantity."""
    ordered, last = np.sort(draws, axis=-1), draws.shape[-1] - 1

    def quantile(share: float) -> np.ndarray:
        at, weight = divmod(share * last, 1)
        low, high = ordered[..., int(at)], ordered[..., min(int(at) + 1, last)]
        with np.errstate(invalid="ignore"):
            return np.where(low == high, low, low + weight * (high - low))

    tail = (1 - check_prob(prob)) / 2
    names = (prefix, f"{prefix}_lower", f"{prefix}_upper") if prefix else ("mean", "lower", "upper")
    return dict(zip(names, (draws.mean(axis=-1), quantile(tail), quantile(1 - tail)), strict=True))


def in_blocks(
    work: Callable[[slice], dict[str, np.ndarray]], blocks: Sequence[slice]
) -> dict[str, np.ndarray]:
    """Run `work` on each block of rows, on a few threads, and join its columns."""
    if len(blocks) <= 1:
        return work(blocks[0] if blocks else slice(0, 0))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        done = list(pool.map(work, blocks))
    return {name: np.concatenate([each[name] for each in done]) for name in done[0]}
