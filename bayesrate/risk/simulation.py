"""Process risk: how a segment's total varies around its mean when the parameters are known.

Where claims were capped, the cost above the cap is a Poisson number of the excesses in the fitted data,
in proportion to the capped cost and with the mean that the loading gives.

Future outcomes, with both parameter and process risk.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrate.data.source import Data
from bayesrate.data.table import group
from bayesrate.errors import DataError, SpecError
from bayesrate.families.base import Family, Params
from bayesrate.plan import MEAN
from bayesrate.results.posterior import CHUNK, Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import read_future
from bayesrate.results.segments import Portfolio, add_rows
from bayesrate.spec import whole_number


def pooled(result: Result, rows: Portfolio) -> Portfolio:
    """The rows that have weight; summed within each cell and segment where that changes no distribution."""
    family, some = result.first.family, rows.weight > 0
    cell, segment, weight = rows.cell[some], rows.segment[some], rows.weight[some]
    if family.rows_add:
        which, example = group([segment, cell], len(cell))
        cell, segment, weight = cell[example], segment[example], np.bincount(which, weight)
    return Portfolio(rows.cells, cell, weight, segment, rows.labels)


def excesses(result: Result) -> np.ndarray:
    """What the cap cut from each fitted row that it touched."""
    amounts = result.last.table.for_likelihood.extra.get("excess", np.zeros(0))
    return amounts[amounts > 0] if result.last.loading is not None else np.zeros(0)


def moments(result: Result, rows: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the process variance of each segment's total, averaged over some of the draws."""
    result = result.thin(max(CHUNK // len(rows.cell), 25))
    means, variances = np.zeros((2, len(rows.labels), result.size))
    parts = list(result.parts.values())
    for (block, eta, p), *later in zip(*(part.blocks(rows.cells, rows.cell) for part in parts), strict=True):
        w, family = rows.weight[block, None], parts[0].family
        mean, variance = w * family.mean(eta, p, w), w**2 * family.variance(eta, p, w)
        for part, (_, eta, p) in zip(parts[1:], later, strict=True):
            size = part.family.mean(eta, p)
            mean, variance = (
                mean * size,
                mean * part.family.variance(eta, p, np.ones(())) + variance * size**2,
            )
        add_rows(means, rows.segment[block], mean)
        add_rows(variances, rows.segment[block], np.broadcast_to(variance, mean.shape))
    if (loading := result.last.loading) is not None and len(large := excesses(result)):
        variances = loading**2 * variances + (loading - 1) * means * (large @ large / large.sum())
        means = loading * means
    return means.mean(axis=1), variances.mean(axis=1)


def scatter(part: Posterior) -> float:
    """The squared errors of the fitted rows' totals, over the variance that the model gives them."""
    table = part.table
    eta, p = part.rows_at_mean()
    w = table.weight
    errors = table.total - w * part.family.mean(eta, p, w)
    return float(errors @ errors / np.sum(w**2 * part.family.variance(eta, p, w)))


def simulate_totals(
    result: Result, rows: Portfolio, repeats: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's expected total for each draw, and `repeats` simulated totals for each draw."""
    means = np.zeros((len(rows.labels), result.size))
    totals = np.zeros((repeats, *means.shape))
    sizes = result.last if len(result.parts) > 1 else None
    in_claims = result.model._weight_column()[1]
    for segment, eta, p, w, size in _blocks(result, rows, sizes):
        family = result.first.family
        mean = w * family.mean(eta, p, w)
        add_rows(means, segment, mean * sizes.family.mean(*size) if sizes else mean)
        for total in totals:
            drawn = (
                _claim_totals(family, eta, p, w, rng) if in_claims else family.sample_total(rng, eta, p, w)
            )
            drawn = np.rint(drawn) if family.counts else drawn
            add_rows(total, segment, _claim_totals(sizes.family, *size, drawn, rng) if sizes else drawn)
    if (loading := result.last.loading) is not None and len(large := excesses(result)):
        means *= loading
        for total in totals:
            total += _resampled(rng.poisson((loading - 1) * total / large.mean()), large, rng)
    return means, np.hstack(list(totals))


type _Block = tuple[np.ndarray, np.ndarray, Params, np.ndarray, tuple[np.ndarray, Params]]


def _blocks(result: Result, rows: Portfolio, sizes: Posterior | None) -> Iterator[_Block]:
    """Blocks of (segment, eta, parameters, weight, the claim size's eta and parameters).

    Counts that add up depend on their expected number alone. So all the cells of a segment whose claims have
    one distribution of size become one row, at an eta of 0 and with the weight that expects as many claims.
    """
    first = result.first
    merges = first.family.counts and first.family.additive_rows
    columns = sizes.columns(all_predictors=True) if sizes else []
    alike = group([rows.cells[c.name].factorize()[0] for c in columns], len(rows.cells))[0]
    key = group([rows.segment, alike[rows.cell]], len(rows.cell))[0] if merges else np.arange(len(rows.cell))
    order = np.argsort(key, kind="stable")
    rows = replace(rows, cell=rows.cell[order], weight=rows.weight[order], segment=rows.segment[order])
    at_size = _evaluator(sizes, rows.cells) if sizes else None
    for block, eta, p in first.blocks(rows.cells, rows.cell):
        w = rows.weight[block, None]
        if first.family.impossible(eta, p):
            raise DataError(
                "Some draws give these rows a rate that is zero, negative or infinite, so their total cannot "
                "be simulated. predict() shows which rows; the multiplicative form keeps every rate positive."
            )
        _, starts, own = np.unique(key[order[block]], return_index=True, return_inverse=True)
        if len(starts) < len(w):
            expected, eta = w * first.family.mean(eta, p), np.zeros((len(starts), result.size))
            w = np.zeros_like(eta)
            add_rows(w, own, expected)
            w /= first.family.mean(eta, p)
        yield (
            rows.segment[block][starts],
            eta,
            p,
            w,
            at_size(rows.cell[block][starts]) if at_size else (eta, p),
        )


def _evaluator(part: Posterior, cells: pd.DataFrame) -> Callable[[np.ndarray], tuple[np.ndarray, Params]]:
    """A function from some of the cells to their eta and parameters, as in `Posterior.blocks`."""
    mean = part.predictor(cells)
    others = {t.predictor: part.predictor(cells, t.predictor) for t in part.terms if t.predictor != MEAN}
    return lambda at: (
        mean[at],
        {**part.scalars, **{name: part.scalars[name] * np.exp(own[at]) for name, own in others.items()}},
    )


def _claim_totals(
    family: Family, eta: np.ndarray, p: Params, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The cost of so many claims, cells by draws. Only the cells that have claims are visited."""
    counts = np.broadcast_to(counts, eta.shape).ravel()
    some, totals = np.flatnonzero(counts > 0), np.zeros(eta.size)
    for batch in [slice(None)] if family.additive_rows else _batches(counts[some]):
        at = some[batch]
        draw = at % eta.shape[1]
        own = {name: values[draw] if values.ndim == 1 else values.take(at) for name, values in p.items()}
        if family.additive_rows:
            totals[at] = family.outcome(eta.take(at), own, counts[at]).sample(rng) * counts[at]
        else:
            totals[at] = family.sample_total(rng, eta.take(at), own, counts[at])
    return totals.reshape(eta.shape)


def _resampled(counts: np.ndarray, amounts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each count, the sum of so many of `amounts`, drawn with replacement."""
    sums = np.zeros(counts.size)
    for batch in _batches(counts.ravel()):
        own = counts.ravel()[batch]
        owner = np.repeat(np.arange(len(own)), own)
        sums[batch] = np.bincount(owner, rng.choice(amounts, len(owner)), len(own))
    return sums.reshape(counts.shape)


def _batches(counts: np.ndarray) -> list[slice]:
    """Runs of the counts that each add up to about `CHUNK`."""
    edges = np.flatnonzero(np.diff(np.cumsum(counts) // CHUNK)) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *edges, len(counts)]) if stop > start]


_USUAL_VALUES = 20_000_000
_MOST_VALUES = 250_000_000


def simulate_blocks(
    result: Result, cells: pd.DataFrame, cell: np.ndarray, weight: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[slice, Mapping[str, np.ndarray]]]:
    """Yield each part's totals, in blocks of rows by draws. A part's totals are the next part's weights."""
    for blocks in zip(*(part.blocks(cells, cell) for part in result.parts.values()), strict=True):
        rows, totals = blocks[0][0], {}
        current = weight[rows, None]
        for (name, part), (_, eta, p) in zip(result.parts.items(), blocks, strict=True):
            _refuse_impossible(part.family.impossible(eta, p))
            current = part.family.sample_total(rng, eta, p, current)
            current = np.rint(current) if part.family.counts else current
            totals[name] = current if part.loading is None else current * part.loading
        yield rows, totals


def _refuse_impossible(impossible: bool) -> None:
    if impossible:
        raise DataError(
            "Some draws give these rows a rate that is zero, negative or infinite, so their outcomes cannot be "
            "simulated. predict() shows which rows; the multiplicative form keeps every rate positive."
        )


def with_draws(result: Result, draws: int) -> Result:
    """Exactly `draws` draws, evenly spaced; repeated if there are too few."""
    chosen = np.arange(draws) * result.size // draws
    return replace(result, parts={name: part.take(chosen) for name, part in result.parts.items()})


def simulate(result: Result, data: Data, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
    rows, weight = read_future(result, data)
    count = max(len(weight), 1)
    draws = (
        min(1000, max(_USUAL_VALUES // count, 1)) if draws is None else whole_number("draws", draws, least=1)
    )
    if count * draws > _MOST_VALUES:
        raise SpecError(
            f"{count:,} rows by {draws:,} draws would take {count * draws * 8e-9:.0f} GB. Ask for fewer draws, "
            "or use forecast() for totals."
        )
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, least=0))
    values = np.empty((len(weight), draws))
    for block, totals in simulate_blocks(with_draws(result, draws), rows.cells, rows.cell, weight, rng):
        values[block] = list(totals.values())[-1]
    if result.model.outcome_is_average:
        values /= np.where(weight > 0, weight, np.nan)[:, None]
    return pd.DataFrame(values, index=rows.source.frame.index, copy=False).rename_axis(columns="draw")
