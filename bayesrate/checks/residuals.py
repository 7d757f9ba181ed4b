"""Where each row falls in its own predictive distribution: the data behind the check plots.

`residuals`, `quantiles` and `rootogram` take a part as it was fitted. The other functions take it as it is `judged`.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrate.checks.predictive import chance_of_no_claim, judged, range_under_law, replicates
from bayesrate.data.table import Table
from bayesrate.families.outcomes import Outcome
from bayesrate.lazy import special
from bayesrate.results.draws import FEWEST_CHECK_DRAWS, RESIDUAL_VALUES, chunks
from bayesrate.results.posterior import Posterior
from bayesrate.risk.moments import block_extra, moments

SMALLEST_TAIL = 1e-15
"""The smallest tail that a distribution function near 1 can show. It holds residuals within about 8."""
_MOST_DRAWS = 400
_SEED = 1986
"""Any would do. It is fixed so that residuals are the same at every call."""

_ROWS_TRIED_FOR_ZEROS = 200
"""Of the lightest rows, and again of the rows that are zero."""
_REAL_CHANCE = 1e-6

_MOST_ROOTOGRAM_ROWS = 20_000
_SIMULATED_TABLES = 40
"""At least so many, for the classes of a part that draws claims from its own law."""
_MOST_SINGLE_COUNTS = 30
"""Up to this count, each has a class of its own."""
_FEW_VALUES = 200
_CLASSES_FOR_FEW = 9
_CLASSES_FOR_MANY = 16
_FIRST_CLASS_SHARE = 0.02
"""Of the positive values. The classes then widen in equal ratios up to the largest."""
_BAND_TOP = 0.95
"""The upper end of a 90% band."""
_LEAST_EXPECTED = 1e-12
"""Stands in for a class that expects no rows."""


def _thinned(part: Posterior, rows: int) -> Posterior:
    return part.thin(int(np.clip(RESIDUAL_VALUES // max(rows, 1), FEWEST_CHECK_DRAWS, _MOST_DRAWS)))


def _outcomes(part: Posterior, table: Table) -> Iterator[tuple[slice, Outcome]]:
    """Blocks of rows, each with the distribution of its averages as they were recorded."""
    for rows, eta, p in part.blocks(table.cells, table.cell):
        yield rows, part.family.as_recorded(eta, p, table.weight[rows, None], block_extra(table, rows))


def zero_chance(part: Posterior, table: Table) -> np.ndarray:
    """The probability of exactly nothing, rows by draws."""
    if part.has_own_law:
        return chance_of_no_claim(part, table)
    chance = np.empty((len(table), part.size))
    zero = np.zeros((1, 1))
    for rows, outcome in _outcomes(part, table):
        with np.errstate(all="ignore"):
            if part.family.counts:
                chance[rows] = np.exp(outcome.logpdf(zero))
            else:
                chance[rows] = outcome.cdf(zero) - outcome.below(zero)
    return chance


def has_zeros(part: Posterior) -> bool:
    """Whether the model gives some fitted row a real chance of exactly nothing."""
    if part.family.counts:
        return True
    table = part.table
    lightest = np.argsort(table.weight)[:_ROWS_TRIED_FOR_ZEROS]
    seen_as_zero = np.flatnonzero(table.total == 0)[:_ROWS_TRIED_FOR_ZEROS]
    likeliest = table.take(np.union1d(lightest, seen_as_zero))
    return bool(np.nanmax(zero_chance(part.thin(FEWEST_CHECK_DRAWS), likeliest)) > _REAL_CHANCE)


def probability_range(part: Posterior, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The probability of less than each row's outcome, and of at most it, rows by draws."""
    if part.has_own_law:
        return range_under_law(part, table)
    below = np.empty((len(table), part.size))
    upto = np.empty((len(table), part.size))
    for rows, outcome in _outcomes(part, table):
        y = table.y[rows, None]
        with np.errstate(all="ignore"):
            below[rows] = outcome.below(y)
            upto[rows] = outcome.cdf(y)
    if table.is_capped:
        upto[table.extra["excess"] > 0] = 1.0  # All that a capped row says is that it reached the cap.
    return below, upto


def to_normal(share: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(share, SMALLEST_TAIL, 1 - SMALLEST_TAIL))


def _percentiles(part: Posterior, table: Table) -> np.ndarray:
    """Each row's place in its distribution, by draws. One with a probability of its own falls at random in it."""
    below, upto = probability_range(part, table)
    place = np.random.default_rng(_SEED).random((len(table), 1))
    return below + place * (upto - below)


def normal_scores(part: Posterior, table: Table, *, given_loss: bool = False) -> np.ndarray:
    """Quantile residuals under each draw. `given_loss` places rows among the outcomes above zero."""
    share = _percentiles(part, table)
    if given_loss:
        zero = zero_chance(part, table)
        share = (share - zero) / np.maximum(1 - zero, SMALLEST_TAIL)
    return to_normal(share)


def residuals(part: Posterior, table: Table | None = None) -> pd.DataFrame:
    """For each row, by its position in the data: `weight`, `actual`, `fitted`, `pit` and `residual`.

    `actual` and `fitted` are averages. `pit` is the posterior predictive probability of a smaller outcome, and
    `residual` its normal quantile (Dunn and Smyth's quantile residual).
    """
    if table is None:
        table = part.table
    part = judged(part)
    pit = _percentiles(_thinned(part, len(table)), table).mean(axis=1)
    columns = {
        "weight": table.weight,
        "actual": table.y,
        "fitted": moments([part], table).expected / table.weight,
        "pit": pit,
        "residual": to_normal(pit),
    }
    return pd.DataFrame(columns, index=pd.Index(table.position, name="position"))


def quantiles(part: Posterior) -> np.ndarray:
    """The rows' PIT values in rising order, averaged over draws. They lie evenly if the model is right.

    Sorting within each draw keeps their full spread, which the posterior predictive values of fitted rows lack.
    """
    scores = normal_scores(_thinned(judged(part), len(part.table)), part.table)
    return special.ndtr(np.sort(scores, axis=0).mean(axis=1))


def rootogram(part: Posterior) -> pd.DataFrame:
    """How many rows are `observed` and `expected` in each class of outcome, with a 90% band for the former.

    The classes are counts of claims, or ranges of the rows' averages with one class for zero. The index is their
    label. Rows above 20,000 are represented in `expected` by that many, evenly spaced in order of their mean,
    unless the part has its own law of claims: every row is then simulated.
    """
    part = judged(part)
    counts = part.family.counts
    values = part.table.total if counts else part.table.y
    edges = _edges(values, counts=counts, zeros=has_zeros(part))
    expected, sd = _simulated_classes(part, edges) if part.has_own_law else _rows_in_classes(part, edges)
    # Counts are near normal on the square-root scale, where a rootogram draws them.
    root = np.sqrt(expected)
    margin = special.ndtri(_BAND_TOP) * sd / (2 * np.sqrt(np.maximum(expected, _LEAST_EXPECTED)))
    columns = {
        "observed": np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1),
        "expected": expected,
        "lower": np.maximum(root - margin, 0) ** 2,
        "upper": (root + margin) ** 2,
    }
    return pd.DataFrame(columns, index=pd.Index(_class_labels(edges, counts=counts), name="outcome"))


def _rows_in_classes(part: Posterior, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The predictive mean and standard deviation of the number of rows in each class."""
    sample = _representative_rows(part)
    stands_for = len(part.table) / len(sample)
    part = _thinned(part, len(sample) * len(edges))
    expected = np.zeros((len(edges) + 1, part.size))
    variance = np.zeros((len(edges) + 1, part.size))
    for rows, outcome in _outcomes(part, sample):
        # An outcome is an average, so an edge that is a count is divided by the row's weight.
        divisor = sample.weight[rows, None] if part.family.counts else np.ones((1, 1))
        with np.errstate(all="ignore"):
            upto = [outcome.cdf(edge / divisor) for edge in edges]
        chance = np.diff(upto, axis=0, prepend=0, append=1).clip(0, 1)
        expected += stands_for * chance.sum(axis=1)
        variance += stands_for * (chance * (1 - chance)).sum(axis=1)
    return expected.mean(axis=1), np.sqrt(variance.mean(axis=1) + expected.var(axis=1))


def _simulated_classes(part: Posterior, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_rows_in_classes`, from whole simulated tables."""
    table = part.table
    few = part.thin(int(np.clip(RESIDUAL_VALUES // len(table), _SIMULATED_TABLES, _MOST_DRAWS)))
    in_class = np.zeros((len(edges) + 1, few.size))
    rng = np.random.default_rng(_SEED)
    for block in chunks(len(table), few.size):
        rows = table.take(np.arange(block.start, block.stop))
        (totals,) = replicates(few, rows, 1, rng)
        classes = np.searchsorted(edges, totals / rows.weight[:, None])
        in_class += np.column_stack([np.bincount(column, minlength=len(edges) + 1) for column in classes.T])
    return in_class.mean(axis=1), in_class.std(axis=1)


def _representative_rows(part: Posterior) -> Table:
    """The middle row of each of some equal runs, in order of the rows' means."""
    table = part.table
    order = np.argsort(moments([part], table).expected, kind="stable")
    count = min(len(table), _MOST_ROOTOGRAM_ROWS)
    middles = (2 * np.arange(count) + 1) * len(table) // (2 * count)
    return table.take(order[middles])


def _edges(values: np.ndarray, *, counts: bool, zeros: bool) -> np.ndarray:
    """The upper end of each class but the last, which is open."""
    if counts and values.max() <= _MOST_SINGLE_COUNTS:
        return np.arange(max(values.max(), 1.0) + 1)
    positive = values[values > 0]
    classes = _CLASSES_FOR_MANY if len(positive) > _FEW_VALUES else _CLASSES_FOR_FEW
    steps = np.geomspace(np.quantile(positive, _FIRST_CLASS_SHARE), positive.max(), classes)[:-1]
    edges = np.array([float(f"{step:.2g}") for step in steps])
    if counts:
        edges = np.floor(edges)
    if zeros:
        edges = np.append(0.0, edges)
    return np.unique(edges)


def _class_labels(edges: np.ndarray, *, counts: bool) -> list[str]:
    def text(value: float) -> str:
        return f"{value:,.10g}"

    *starts, last_start = np.append(0.0, edges + 1 if counts else edges)
    labels = []
    for start, end in zip(starts, edges, strict=True):
        labels.append(text(end) if start == end else f"{text(start)} to {text(end)}")
    labels.append(f"{text(last_start)}+" if counts else f"over {text(last_start)}")
    return labels
