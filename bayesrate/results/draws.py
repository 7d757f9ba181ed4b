"""Work on draws a block at a time: how large a block may be, and means and intervals."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bayesrate.arguments import check_prob, whole_number
from bayesrate.errors import SpecError
from bayesrate.threads import in_threads

# The limits on rows times draws. Each is a count of numbers, at 8 bytes a number.

CHUNK = 1_000_000
"""In one block. Nothing larger is built while summing over a portfolio."""
TABLE_VALUES = 8_000_000
"""In the table of one term's levels that a pass looks up. A wider term is worked out a block at a time."""
COMPILED_VALUES = 4_000_000
"""From here a pass is compiled. A smaller one is over before Numba could be imported."""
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

_ARRAYS_IN_CHUNK = 4
"""Longer stretches of cells would each take fresh memory from the system, which costs more than the work on them."""

MOST_THREADS = 4
"""Each thread holds a block, so this bounds the memory on a machine with many cores."""

type Columns = dict[str, np.ndarray]


def chunks(rows: int, draws: int) -> list[slice]:
    """Split `rows` rows into blocks of at most `CHUNK` numbers."""
    step = max(CHUNK // draws, 1)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def stretches(cells: int) -> list[slice]:
    """Split cells for work in one draw. There is one stretch at least."""
    return chunks(cells, _ARRAYS_IN_CHUNK) or [slice(0, 0)]


def in_blocks(work: Callable[[slice], Columns], blocks: Sequence[slice]) -> Columns:
    """Run `work` on each block of rows, on a few threads, and join its columns."""
    if len(blocks) <= 1:
        return work(blocks[0] if blocks else slice(0, 0))
    return join(in_threads(work, blocks, MOST_THREADS))


def join(blocks: Iterable[Columns]) -> Columns:
    done = list(blocks)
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


def summarise_block(draws: np.ndarray, prob: float) -> Columns:
    """As `summarise` of rows by draws, in a compiled pass."""
    from bayesrate.passes.quantiles import padded

    rows = padded(draws)
    return summarise_rows(rows, rows[:0], np.arange(len(rows))[:, None], draws.shape[1], prob)


def summarise_rows(
    first: np.ndarray, table: np.ndarray, codes: np.ndarray, draws: int, prob: float
) -> Columns:
    """As `summarise`, of the products of rows that `passes.quantiles.mean_and_ranks` takes."""
    from bayesrate.passes.quantiles import mean_and_ranks

    tail = (1 - check_prob(prob)) / 2
    positions = np.array([tail, 1 - tail]) * (draws - 1)
    ranks = np.minimum(positions.astype(np.int64), draws - 2)
    mean, found = mean_and_ranks(first, table, np.ascontiguousarray(codes, np.uint32), draws, ranks)
    lower, upper = _between(found[..., 0], found[..., 1], positions - ranks).T
    columns = {"mean": mean, "lower": lower, "upper": upper}
    left = np.flatnonzero(np.isnan(lower + upper))
    for some in chunks(len(left), draws):
        cells = left[some]
        product = first[codes[cells, 0], :draws]
        for own in codes[cells, 1:].T:
            product *= table[own, :draws]
        for name, values in summarise(product, prob).items():
            columns[name][cells] = values
    return columns


def _quantile(ordered: np.ndarray, share: float) -> np.ndarray:
    """As `np.quantile` of sorted draws."""
    last = ordered.shape[-1] - 1
    position, weight = divmod(share * last, 1)
    return _between(ordered[..., int(position)], ordered[..., min(int(position) + 1, last)], weight)


def _between(low: np.ndarray, high: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """On the straight line, but infinite between two infinite draws, where that gives NaN."""
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + weight * (high - low))
