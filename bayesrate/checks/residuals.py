"""Where each row falls in its own predictive distribution: the data behind the check plots."""

import numpy as np
import pandas as pd

from bayesrate.data.table import Table
from bayesrate.lazy import special
from bayesrate.results.posterior import Posterior
from bayesrate.risk.moments import block_extra, moments

_BUDGET = 1_000_000
"""Rows times draws."""
_EDGE = 1e-15
"""The smallest tail that a distribution function near 1 can show. It holds residuals within about 8."""
_MOST_BARS = 30


def _thinned(part: Posterior, rows: int) -> Posterior:
    return part.thin(int(np.clip(_BUDGET // max(rows, 1), 3, 400)))


def zero_chance(part: Posterior, table: Table) -> np.ndarray:
    """The probability of exactly nothing, rows by draws."""
    chance, zero = np.empty((len(table), part.size)), np.zeros((1, 1))
    for rows, eta, p in part.blocks(table.cells, table.cell):
        outcome = part.family.as_recorded(eta, p, table.weight[rows, None], block_extra(table, rows))
        with np.errstate(all="ignore"):
            if part.family.counts:
                chance[rows] = np.exp(outcome.logpdf(zero))
            else:
                chance[rows] = outcome.cdf(zero) - outcome.below(zero)
    return chance


def has_zeros(part: Posterior) -> bool:
    """Whether the model gives some fitted row a real chance of exactly nothing."""
    table = part.table
    likeliest = np.union1d(np.argsort(table.weight)[:200], np.flatnonzero(table.total == 0)[:200])
    return bool(part.family.counts or np.nanmax(zero_chance(part.thin(3), table.take(likeliest))) > 1e-6)


def probability_range(part: Posterior, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The probability of less than each row's outcome, and of at most it, rows by draws."""
    below, upto = np.empty((2, len(table), part.size))
    for rows, eta, p in part.blocks(table.cells, table.cell):
        outcome = part.family.as_recorded(eta, p, table.weight[rows, None], block_extra(table, rows))
        y = table.y[rows, None]
        with np.errstate(all="ignore"):
            below[rows], upto[rows] = outcome.below(y), outcome.cdf(y)
    if table.is_capped:
        upto[table.extra["excess"] > 0] = 1.0  # All that a capped row says is that it reached the cap.
    return below, upto


def to_normal(share: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(share, _EDGE, 1 - _EDGE))


def _spread_evenly(below: np.ndarray, upto: np.ndarray) -> np.ndarray:
    """An outcome with a probability of its own takes a random place within it, the same at every call."""
    return below + np.random.default_rng(1986).random((len(below), 1)) * (upto - below)


def normal_scores(part: Posterior, table: Table, *, given_loss: bool = False) -> np.ndarray:
    """Quantile residuals under each draw. `given_loss` places rows among the outcomes above zero."""
    share = _spread_evenly(*probability_range(part, table))
    if given_loss:
        zero = zero_chance(part, table)
        share = (share - zero) / np.maximum(1 - zero, _EDGE)
    return to_normal(share)


def residuals(part: Posterior, table: Table | None = None) -> pd.DataFrame:
    """For each row, by its position in the data: `weight`, `actual`, `fitted`, `pit` and `residual`.

    `actual` and `fitted` are averages. `pit` is the posterior predictive probability of a smaller outcome, and
    `residual` its normal quantile (Dunn and Smyth's quantile residual).
    """
    table = part.table if table is None else table
    pit = _spread_evenly(*probability_range(_thinned(part, len(table)), table)).mean(axis=1)
    fitted = moments([part], table).expected / table.weight
    columns = {"weight": table.weight, "actual": table.y, "fitted": fitted, "pit": pit}
    return pd.DataFrame(
        columns | {"residual": to_normal(pit)}, index=pd.Index(table.position, name="position")
    )


def quantiles(part: Posterior) -> np.ndarray:
    """The rows' PIT values in rising order, averaged over draws. They lie evenly if the model is right.

    Sorting within each draw keeps their full spread, which the posterior predictive values of fitted rows lack.
    """
    shares = _spread_evenly(*probability_range(_thinned(part, len(part.table)), part.table))
    return special.ndtr(np.sort(to_normal(shares), axis=0).mean(axis=1))


def rootogram(part: Posterior) -> pd.DataFrame:
    """How many rows are `observed` and `expected` in each class of outcome, with a 90% band for the former.

    The classes are counts of claims, or ranges of the rows' averages with one class for zero. The index is their
    label. Rows above 20,000 are represented in `expected` by that many, evenly spaced in order of their mean.
    """
    table, counts = part.table, part.family.counts
    values = table.total if counts else table.y
    edges = _edges(values, counts=counts, zeros=has_zeros(part))
    order = np.argsort(moments([part], table).expected, kind="stable")
    size = min(len(table), 20_000)
    some, stands_for = (
        table.take(order[(2 * np.arange(size) + 1) * len(table) // (2 * size)]),
        len(table) / size,
    )
    part = _thinned(part, size * len(edges))
    expected, variance = np.zeros((2, len(edges) + 1, part.size))
    for rows, eta, p in part.blocks(some.cells, some.cell):
        w = some.weight[rows, None]
        outcome = part.family.as_recorded(eta, p, w, block_extra(some, rows))
        with np.errstate(all="ignore"):
            upto = [outcome.cdf(edge / w if counts else np.full((1, 1), edge)) for edge in edges]
        chance = np.diff(upto, axis=0, prepend=0, append=1).clip(0, 1)
        expected += stands_for * chance.sum(axis=1)
        variance += stands_for * (chance * (1 - chance)).sum(axis=1)
    mean, sd = expected.mean(axis=1), np.sqrt(variance.mean(axis=1) + expected.var(axis=1))
    # Counts are near normal on the square-root scale, where a rootogram draws them.
    root, half = np.sqrt(mean), special.ndtri(0.95) * sd / (2 * np.sqrt(np.maximum(mean, 1e-12)))
    columns = {
        "observed": np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1),
        "expected": mean,
        "lower": np.maximum(root - half, 0) ** 2,
        "upper": (root + half) ** 2,
    }
    return pd.DataFrame(columns, index=pd.Index(_class_labels(edges, counts=counts), name="outcome"))


def _edges(values: np.ndarray, *, counts: bool, zeros: bool) -> np.ndarray:
    """The upper end of each class but the last, which is open."""
    if counts and values.max() <= _MOST_BARS:
        return np.arange(max(values.max(), 1.0) + 1)
    positive = values[values > 0]
    steps = np.geomspace(np.quantile(positive, 0.02), positive.max(), 16 if len(positive) > 200 else 9)[:-1]
    steps = np.array([float(f"{step:.2g}") for step in steps])
    return np.unique([*([0.0] if zeros else []), *(np.floor(steps) if counts else steps)])


def _class_labels(edges: np.ndarray, *, counts: bool) -> list[str]:
    def text(value: float) -> str:
        return f"{value:,.10g}"

    starts = np.append(0.0, edges + counts)
    labels = [
        text(high) if low == high else f"{text(low)} to {text(high)}"
        for low, high in zip(starts, edges, strict=False)
    ]
    return [*labels, f"{text(starts[-1])}+" if counts else f"over {text(starts[-1])}"]
