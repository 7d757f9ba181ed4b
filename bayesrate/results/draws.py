"""Work on draws a block at a time: how large a block may be, and means and intervals."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayesrate.arguments import check_prob, whole_number
from bayesrate.errors import SpecError
from bayesrate.threads import usable_cores

# The limits on rows times draws. Each is a count of numbers, at 8 bytes a number.

CHUNK = 1_000_000
"""In one block. Nothing larger is built while summing over a portfolio."""
PASS_VALUES = 20_000_000
"""In one pass over a portfolio for a figure that users read, unless that leaves fewer than `FEWEST_DRAWS`."""
MOMENT_VALUES = 4_000_000
"""In a pass for means and variances, which need fewer draws than quantiles do."""
SIMULATED_VALUES = 20_000_000
"""In the table that `simulate` returns by default."""
MOST_SIMULATED_VALUES = 250_000_000
"""In the largest table that `simulate` returns when asked."""
CHECK_VALUES = 300_000
"""In each table behind `check`. With more rows the parameters are better known, and fewer draws are needed."""
RESIDUAL_VALUES = 1_000_000
"""In the table of percentiles behind a check plot, which is held whole."""

FEWEST_DRAWS = 400
"""For an interval: 20 draws then lie beyond each end of a 90% one."""
FEWEST_SCORING_DRAWS = 250
"""For the predictive density of rows, whose errors from too few draws largely cancel in their sum."""
FEWEST_CHECK_DRAWS = 3
"""For residuals. Only a very large table comes down to so few, and its parameters hardly vary."""
USUAL_DRAWS = 1000

_MOST_THREADS = 4
"""Each thread holds a block, so this bounds the memory on a machine with many cores."""

type Columns = dict[str, np.ndarray]


def chunks(rows: int, draws: int) -> list[slice]:
    """Split `rows` rows into blocks of at most `CHUNK` numbers."""
    step = max(CHUNK // draws, 1)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def in_blocks(work: Callable[[slice], Columns], blocks: Sequence[slice]) -> Columns:
    """Run `work` on each block of rows, on a few threads, and join its columns."""
    if len(blocks) <= 1:
        return work(blocks[0] if blocks else slice(0, 0))
    with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool:
        done = list(pool.map(work, blocks))
    return {name: np.concatenate([each[name] for each in done]) for name in done[0]}


def evenly_spaced(size: int, count: int) -> np.ndarray:
    """At most `count` positions among `size`, the first and the last included."""
    return np.unique(np.linspace(0, size - 1, count).astype(int))


def draws_to_simulate(rows: int, asked: int | None, way_out: str = "Ask for fewer draws") -> int:
    """The number of columns in a simulation of so many rows: the user's, or as many as fit in memory."""
    rows = max(rows, 1)
    if asked is None:
        draws = min(USUAL_DRAWS, max(SIMULATED_VALUES // rows, 1))
    else:
        draws = whole_number("draws", asked, least=1)
    if rows * draws > MOST_SIMULATED_VALUES:
        gigabytes = rows * draws * 8 / 1e9
        raise SpecError(f"{rows:,} rows by {draws:,} draws would take {gigabytes:.0f} GB. {way_out}.")
    return draws


def summarise(draws: np.ndarray, prob: float, prefix: str = "") -> Columns:
    """`mean`, `lower` and `upper` (equal tails) over the last axis. A prefix names them for another quantity."""
    tail = (1 - check_prob(prob)) / 2
    ordered = np.sort(draws, axis=-1)
    mean = draws.mean(axis=-1)
    lower = _quantile(ordered, tail)
    upper = _quantile(ordered, 1 - tail)
    if prefix:
        return {prefix: mean, f"{prefix}_lower": lower, f"{prefix}_upper": upper}
    return {"mean": mean, "lower": lower, "upper": upper}


def _quantile(ordered: np.ndarray, share: float) -> np.ndarray:
    """As `np.quantile` of sorted draws, but infinite between two infinite draws, where that gives NaN."""
    last = ordered.shape[-1] - 1
    position, weight = divmod(share * last, 1)
    low = ordered[..., int(position)]
    high = ordered[..., min(int(position) + 1, last)]
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + weight * (high - low))
