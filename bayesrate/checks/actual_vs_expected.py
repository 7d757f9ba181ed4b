"""Actual against expected, by any columns, on the fitted rows or on new ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_names
from bayesrate.data.source import Data
from bayesrate.data.table import group
from bayesrate.lazy import special, stats
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import Experience, read_experience
from bayesrate.results.segments import split
from bayesrate.risk.moments import moments


def actual_vs_expected(
    result: Result,
    by: str | Sequence[str] | None = None,
    data: Data = None,
    *,
    prob: float = 0.9,
    claims: Data = None,
) -> pd.DataFrame:
    """`exposure`, `actual`, `expected` and `ratio` for each level of `by`, or for all the rows.

    If the model is right, the ratio falls between `lower` and `upper` with probability `prob`; `unusual` marks
    those that do not. With two parts, `frequency` times `size` times `mix` is the ratio. With a cap, actual
    and expected are both capped and `excess` is the cost that was cut off.
    """
    check_prob(prob)
    rows = read_experience(result, data, claims, columns=column_names("by", by))
    groups, labels = split(rows.columns, rows.first.weight, whole=pd.Index(["all"]), bands=True)
    return pd.DataFrame(_figures(result, rows, groups, prob), index=labels)


def _figures(result: Result, rows: Experience, groups: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    first, last = rows.first, list(rows.tables.values())[-1]
    size, owner = int(groups.max()) + 1, rows.owners(last)
    found = moments(list(result.parts.values()), first, groups)
    actual, expected = np.bincount(groups[owner], last.total, size), np.bincount(groups, found.expected)
    variance = found.group_variance
    if last.is_layered:  # The table holds losses from the ground up, and the user's column what was paid.
        retained = np.bincount(groups, last.extra["floor"])
        actual, expected = actual - retained, expected - retained
    low, high = (_quantile(result.last, expected, variance, (1 + side * prob) / 2) for side in (-1, 1))
    divisor = np.where(expected > 0, expected, np.nan)
    figures = {
        "exposure": np.bincount(groups, first.weight),
        "actual": actual.astype(float),
        "expected": expected,
        "ratio": actual / divisor,
        "lower": low / divisor,
        "upper": high / divisor,
        "unusual": (actual < low) | (actual > high),
    }
    if last is not first:
        frequency, claim_size = _split(result, rows, groups, found.expected)
        figures |= {"frequency": frequency, "size": claim_size}
        figures["mix"] = figures["ratio"] / (frequency * claim_size)
    if last.is_capped:
        figures["excess"] = np.bincount(groups[owner], last.extra["excess"], size)
    return figures


def _quantile(part: Posterior, mean: np.ndarray, variance: np.ndarray, share: float) -> np.ndarray:
    """Of a total with these moments: negative binomial for counts, normal if it can be negative, else gamma."""
    mean = np.where(mean > 0, mean, np.nan)
    if part.family.counts:
        variance = np.maximum(variance, mean * (1 + 1e-6))
        return stats.nbinom.ppf(share, mean**2 / (variance - mean), mean / variance)
    _, eta, p = next(part.thin(1).blocks(part.table.cells.iloc[part.table.cell[:1]]))
    with np.errstate(all="ignore"):
        signed = np.any(part.family.outcome(eta, p, np.array(part.family.unit * 1e-6)).below(np.zeros(1)) > 0)
    if signed:
        return mean + special.ndtri(share) * np.sqrt(variance)
    quantile = special.gammaincinv(mean**2 / variance, share) * variance / mean
    return np.where(quantile < 1e-3 * mean, 0.0, quantile) if share < 0.5 else quantile


def _split(
    result: Result, rows: Experience, groups: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The frequency and size ratios of Taylor (1997), equation 7.41b.

    Size weighs each cell's average claim by its expected number of claims. A cell with no claim has no
    average, so it is left out of both the top and the bottom of that ratio.
    """
    first, last = rows.tables.values()
    number = moments([result.first], first, groups).expected
    cell, example = group([groups, first.cell], len(first))
    losses = cell[rows.owners(last)]
    amount, count = (np.bincount(losses, values, len(example)) for values in (last.total, last.weight))
    average = amount / np.where(count > 0, count, np.inf)
    top = np.bincount(groups[example], np.bincount(cell, number) * average)
    bottom = np.bincount(groups[example], np.bincount(cell, cost) * (count > 0))
    frequency = np.bincount(groups, first.total) / np.bincount(groups, number)
    return frequency, top / np.where(bottom > 0, bottom, np.nan)
