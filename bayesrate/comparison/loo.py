"""The predictive density of each row: left out by Pareto-smoothed importance sampling, or truly unseen.

The method is that of Vehtari, Gelman and Gabry (2017), and the smoothing is ArviZ's.
"""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayesrate.comparison.executors import run_all
from bayesrate.comparison.log_density import Detail, ScoredRows, log_densities, thinned
from bayesrate.data.table import Table
from bayesrate.results.result import Result

_EVEN = 2.0
"""If no draw has more than this multiple of an equal share of a row's weight, there is no tail to smooth."""
_MOST_VARIANCE = 0.4
"""Of a row's log density over the draws. A row that alone settles a parameter has a variance of 0.5."""


@dataclass(frozen=True)
class Predictive:
    """Each row's log predictive density under a fit that did not see it."""

    elpd: np.ndarray
    mcse: float
    """The standard error of the sum that comes from having only so many draws."""
    draws: int
    sound: bool = True
    """False if the sampler had trouble in a refit."""
    effective_parameters: float = np.nan
    refitted: int = 0
    unreliable: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """The rows whose Pareto k is too high and that were not refitted, worst first."""


@dataclass(frozen=True)
class _Estimates:
    elpd: np.ndarray
    in_sample: np.ndarray
    k: np.ndarray
    doubtful: np.ndarray
    """Marks rows that all but settle a parameter by themselves. The estimate of k runs low for these."""
    mcse: float


def _smooth(fitted: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Weights that undo each row's part in the fit, and their Pareto k: minus infinity if they are even."""
    from arviz_stats.base import array_stats

    weights = np.exp(fitted.min(axis=1, keepdims=True) - fitted)
    share = weights.mean(axis=1)
    weights /= share[:, None] * fitted.shape[1]
    k = np.full(len(fitted), -np.inf)
    for row in np.flatnonzero(~(share * _EVEN >= 1)):
        try:
            logs, k[row] = array_stats.psislw(fitted[row], r_eff=efficiency)
            weights[row] = np.exp(logs)
        except ValueError:  # Too few distinct draws to fit a tail.
            k[row] = np.inf
    return weights, np.where(np.isnan(k), np.inf, k)


def _estimate(
    result: Result, rows: ScoredRows, which: np.ndarray, count: np.ndarray, detail: Detail, *, leave_out: bool
) -> _Estimates:
    """For the rows `which`, each of which stands for `count` rows."""
    elpd, in_sample, k = np.empty(len(which)), np.empty(len(which)), np.full(len(which), -np.inf)
    doubtful, influence, even = np.zeros(len(which), bool), np.zeros(result.size), 1 / result.size
    efficiency = float(np.fmin(result.diagnostics.min_ess / result.size, 1))
    for at, fitted, target in log_densities(result, rows, which, detail):
        with np.errstate(all="ignore"):
            top = np.nan_to_num(target.max(axis=1), neginf=0.0)
            density = np.exp(target - top[:, None])
            in_sample[at] = top + np.log(density.mean(axis=1))
            weights: Any = even
            if leave_out:
                weights, k[at] = _smooth(fitted, efficiency)
                heavy = k[at] > 0.5
                doubtful[at[heavy]] = fitted[heavy].var(axis=1) > _MOST_VARIANCE
            density *= weights
            mean = density.sum(axis=1)
            elpd[at] = top + np.log(np.nan_to_num(mean))
            influence += np.einsum("i,ij->j", count[at], density / mean[:, None] - weights)
    return _Estimates(elpd, in_sample, k, doubtful, float(np.sqrt(np.sum(influence**2) / efficiency)))


def held_out(result: Result, rows: ScoredRows, detail: Detail) -> Predictive:
    """For rows that `result` was not fitted to."""
    (number, example), few = rows.alike, thinned(result, rows, detail)
    found = _estimate(few, rows, example, np.bincount(number), detail, leave_out=False)
    return Predictive(found.elpd[number], found.mcse, few.size)


def most_k(draws: int) -> float:
    """The largest Pareto k at which this many draws give a reliable estimate."""
    return min(1 - 1 / np.log10(draws), 0.7)


def seeds(seed: int, count: int) -> list[int]:
    return [int(value) for value in np.random.SeedSequence(seed).generate_state(count) >> 1]


def _without(refit: Any, tables: Mapping[str, Table], row: int, detail: Detail, seed: int) -> Predictive:
    rows = ScoredRows(tables)
    alone = np.arange(len(rows)) == row
    result = refit(rows.take(~alone).tables, seed=seed)
    return replace(held_out(result, rows.take(alone), detail), sound=result.diagnostics.ok)


def leave_one_out(
    result: Result,
    detail: Detail = "fitted",
    *,
    refits: int = 0,
    seed: int = 0,
    executor: Executor | None = None,
) -> Predictive:
    """Up to `refits` of the rows that weighting cannot leave out are left out by fitting again, worst first."""
    rows = ScoredRows(result.tables)
    (number, example), few = rows.alike, thinned(result, rows, detail)
    count = np.bincount(number)
    found = _estimate(few, rows, example, count, detail, leave_out=True)
    elpd, in_sample, k = found.elpd, found.in_sample, found.k
    bad = np.flatnonzero(k > most_k(few.size))
    if few.size < result.size and len(bad):
        again = _estimate(result, rows, example[bad], count[bad], detail, leave_out=True)
        elpd[bad], in_sample[bad], k[bad] = again.elpd, again.in_sample, again.k
        bad = bad[again.k > most_k(result.size)]
    doubtful = np.union1d(bad, np.flatnonzero(found.doubtful))
    doubtful = doubtful[np.argsort(-k[doubtful], kind="stable")]
    only_loss = (rows.total[example[doubtful]] > 0) & (np.count_nonzero(rows.total) == 1)
    chosen = doubtful[~only_loss][:refits]
    tasks = [
        partial(_without, result.refitter(), rows.tables, example[one], detail, own)
        for one, own in zip(chosen, seeds(seed, len(chosen)), strict=True)
    ]
    exact = run_all(tasks, executor)
    elpd[chosen] = [each.elpd[0] for each in exact]
    left = np.flatnonzero(np.isin(number, np.setdiff1d(bad, chosen)))
    return Predictive(
        elpd[number],
        math.hypot(found.mcse, *(count[chosen] * [each.mcse for each in exact])),
        few.size,
        sound=all(each.sound for each in exact),
        effective_parameters=float(np.sum(count * (in_sample - elpd))),
        refitted=int(count[chosen].sum()),
        unreliable=left[np.argsort(-k[number[left]], kind="stable")],
    )
