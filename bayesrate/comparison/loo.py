"""The predictive density of each row: left out by Pareto-smoothed importance sampling, or truly unseen.

The method is that of Vehtari, Gelman and Gabry (2017), and the smoothing is ArviZ's. `tempered.py` says what
changes for a robust fit.
"""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bayesrate.comparison.executors import run_all, task_seeds
from bayesrate.comparison.log_density import log_densities, thinned
from bayesrate.comparison.scored_rows import Detail, ScoredRows, can_be_refitted
from bayesrate.comparison.tempered import Piece, tempered
from bayesrate.data.table import Table
from bayesrate.results.result import Refit, Result

_EVEN = 2.0
"""If no draw has more than this multiple of an equal share of a row's weight, there is no tail to smooth."""
_HEAVY_K = 0.5
"""Above this Pareto k, the weights have no finite variance."""
_MOST_K = 0.7
"""Above this, no practical number of draws gives a reliable estimate."""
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
    forgone: float = 0.0
    """About how much higher the sum would be for the same model with ``robust=False``."""


@dataclass(frozen=True)
class _Estimates:
    """For each kind of row. Rows of one kind have one density."""

    elpd: np.ndarray
    in_sample: np.ndarray
    k: np.ndarray
    doubtful: np.ndarray
    """Marks rows that all but settle a parameter by themselves. The estimate of k runs low for these."""
    mcse: float
    forgone: float

    def worst_first(self, kinds: np.ndarray) -> np.ndarray:
        """The order that sorts these kinds by falling k."""
        return np.argsort(-self.k[kinds], kind="stable")


def held_out(result: Result, rows: ScoredRows, detail: Detail) -> Predictive:
    """For rows that `result` was not fitted to."""
    kind, example = rows.alike
    few_draws = thinned(result, rows, detail)
    estimates = _estimate(few_draws, rows, example, np.bincount(kind), detail, leave_out=False)
    return Predictive(estimates.elpd[kind], estimates.mcse, few_draws.size, forgone=estimates.forgone)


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
    kind, example = rows.alike
    count = np.bincount(kind)
    few_draws = thinned(result, rows, detail)
    estimates = _estimate(few_draws, rows, example, count, detail, leave_out=True)
    unreliable = np.flatnonzero(estimates.k > _most_k(few_draws.size))
    if few_draws.size < result.size and len(unreliable):  # These rows get all the draws.
        again = _estimate(result, rows, example[unreliable], count[unreliable], detail, leave_out=True)
        estimates.elpd[unreliable] = again.elpd
        estimates.in_sample[unreliable] = again.in_sample
        estimates.k[unreliable] = again.k
        unreliable = unreliable[again.k > _most_k(result.size)]

    if not can_be_refitted(result):
        refits = 0
    refitted = _worth_refitting(rows, estimates, unreliable)[:refits]
    tasks = [
        partial(_refit_without, result.refitter(), rows.tables, row, detail, task_seed)
        for row, task_seed in zip(example[refitted], task_seeds(seed, len(refitted)), strict=True)
    ]
    exact = run_all(tasks, executor)
    estimates.elpd[refitted] = [each.elpd[0] for each in exact]
    refit_errors = count[refitted] * [each.mcse for each in exact]
    rows_left = np.flatnonzero(np.isin(kind, np.setdiff1d(unreliable, refitted)))
    return Predictive(
        elpd=estimates.elpd[kind],
        mcse=math.hypot(estimates.mcse, *refit_errors),
        draws=few_draws.size,
        sound=all(each.sound for each in exact),
        effective_parameters=float(np.sum(count * (estimates.in_sample - estimates.elpd))),
        refitted=int(count[refitted].sum()),
        unreliable=rows_left[estimates.worst_first(kind[rows_left])],
        forgone=estimates.forgone,
    )


def _most_k(draws: int) -> float:
    """The largest Pareto k at which this many draws give a reliable estimate."""
    return min(1 - 1 / np.log10(draws), _MOST_K)


def _worth_refitting(rows: ScoredRows, estimates: _Estimates, unreliable: np.ndarray) -> np.ndarray:
    """The unreliable and the doubtful kinds of row, worst first. Without the only loss there is nothing to fit."""
    _, example = rows.alike
    kinds = np.union1d(unreliable, np.flatnonzero(estimates.doubtful))
    kinds = kinds[estimates.worst_first(kinds)]
    is_only_loss = (rows.total[example[kinds]] > 0) & (np.count_nonzero(rows.total) == 1)
    return kinds[~is_only_loss]


def _refit_without(
    refit: Refit, tables: Mapping[str, Table], row: int, detail: Detail, seed: int
) -> Predictive:
    rows = ScoredRows(tables)
    is_left_out = np.arange(len(rows)) == row
    result = refit(rows.take(~is_left_out).tables, seed=seed)
    return replace(held_out(result, rows.take(is_left_out), detail), sound=result.diagnostics.ok)


def _estimate(
    result: Result, rows: ScoredRows, which: np.ndarray, count: np.ndarray, detail: Detail, *, leave_out: bool
) -> _Estimates:
    """For the rows `which`, each of which stands for `count` rows."""
    elpd = np.zeros(len(which))
    in_sample = np.zeros(len(which))
    k = np.full(len(which), -np.inf)
    doubtful = np.zeros(len(which), bool)
    influence = np.zeros(result.size)  # Of each draw, on the sum over the rows.
    forgone = 0.0
    efficiency = float(np.fmin(result.diagnostics.min_ess / result.size, 1))
    for block in log_densities(result, rows, which, detail):
        places = block.places
        likelihood, pieces = tempered(result, block)
        with np.errstate(all="ignore"):
            weights: float | np.ndarray = 1 / result.size
            if leave_out:
                weights, k[places] = _smoothed_weights(likelihood, efficiency)
                is_heavy = k[places] > _HEAVY_K
                doubtful[places[is_heavy]] = likelihood[is_heavy].var(axis=1) > _MOST_VARIANCE
            for piece in pieces:
                average = _average(piece, weights, count[places])
                elpd[places] += average.weighted
                in_sample[places] += average.plain
                influence += average.influence
                forgone += average.forgone
    elpd[np.isnan(elpd)] = -np.inf  # The pieces of an impossible row can be infinite with either sign.
    mcse = float(np.sqrt(np.sum(influence**2) / efficiency))
    return _Estimates(elpd, in_sample, k, doubtful, mcse, forgone)


@dataclass(frozen=True)
class _Average:
    """What one piece adds to each row's score: with the weights, and with every draw alike."""

    weighted: np.ndarray
    plain: np.ndarray
    influence: np.ndarray
    """Of each draw, on the sum of `weighted`."""
    forgone: float


def _average(piece: Piece, weights: float | np.ndarray, count: np.ndarray) -> _Average:
    # Densities are taken relative to each row's largest, so that they cannot all underflow.
    log_largest = np.nan_to_num(piece.log_density.max(axis=1), neginf=0.0)
    density = np.exp(piece.log_density - log_largest[:, None])
    plain = log_largest + np.log(density.mean(axis=1))
    density *= weights
    mean = density.sum(axis=1)
    weighted = log_largest + np.log(np.nan_to_num(mean))
    influence = np.einsum("i,ij->j", count, density / mean[:, None] - weights)
    forgone = 0.0
    if piece.widening > 0:
        # What averaging adds to the mean log density comes to half the number of parameters.
        half_the_parameters = count @ np.nan_to_num(plain - piece.log_density.mean(axis=1), posinf=0.0)
        forgone = float(piece.widening * half_the_parameters)
    return _Average(piece.multiple * weighted, piece.multiple * plain, piece.multiple * influence, forgone)


def _smoothed_weights(log_density: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Weights that undo each row's part in the fit, and their Pareto k: minus infinity if they are even."""
    from arviz_stats.base import array_stats

    weights = np.exp(log_density.min(axis=1, keepdims=True) - log_density)
    mean_over_largest = weights.mean(axis=1)
    weights /= mean_over_largest[:, None] * log_density.shape[1]
    is_even = mean_over_largest * _EVEN >= 1
    k = np.full(len(log_density), -np.inf)
    for row in np.flatnonzero(~is_even):
        try:
            log_weights, k[row] = array_stats.psislw(log_density[row], r_eff=efficiency)
            weights[row] = np.exp(log_weights)
        except ValueError:  # Too few distinct draws to fit a tail.
            k[row] = np.inf
    return weights, np.where(np.isnan(k), np.inf, k)
