"""The one simulator of future totals, with parameter and process risk.

`simulate`, `forecast`, `base_premium` and the bands of `actual_vs_expected` all use it. It draws numbers of claims,
and then the claims from the law that `layer_factors` prices.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrate.arguments import generator
from bayesrate.claims.laws import MOST_DRAWN_SINGLY, Paid
from bayesrate.data.source import Data
from bayesrate.data.table import group
from bayesrate.errors import DataError
from bayesrate.families import rare_counts
from bayesrate.families.base import Family, Params
from bayesrate.families.poisson import are_whole
from bayesrate.results.draws import CHUNK, MOST_THREADS, TABLE_VALUES, chunks, draws_to_simulate
from bayesrate.results.layer import Layer
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import coordinate_names, read_rows
from bayesrate.results.segments import Portfolio, add_rows, summing_matrix
from bayesrate.risk.widening import widened
from bayesrate.threads import in_threads

_ROWS_SUMMED_A_NUMBER = 200
"""About as many rows are summed by the compiled pass in the time of one random number."""
_ROWS_A_KIND = 4
"""That pass merges alike rows if there are so many of each kind."""


@dataclass(frozen=True)
class Years:
    """Simulated futures of a portfolio's segments."""

    expected: np.ndarray
    """Each segment's expected total, segments by draws."""
    totals: np.ndarray
    """Each segment's simulated total, segments by years. Every draw gives the same number of years."""


def simulate(result: Result, data: Data, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
    """Each row's outcome, as a segment of its own: rows by draws."""
    rows = read_rows(result, data, whole=True, weighted=True, one_by_one=True)
    draws = draws_to_simulate(len(rows.cell), draws, "Ask for fewer draws, or use forecast() for totals")
    rng = generator(seed)
    result = result.ultimate.with_draws(draws)
    values = np.empty((len(rows.cell), draws))
    for block in chunks(len(rows.cell), draws):
        cells = rows.cells.iloc[rows.cell[block]]
        each = np.arange(len(cells))
        singly = Portfolio(cells, each, rows.weight[block], each, pd.Index(each))
        values[block] = simulate_years(result, singly, rng).totals
    if result.model.outcome_is_average:
        values /= np.where(rows.weight > 0, rows.weight, np.nan)[:, None]
    table = pd.DataFrame(values, index=rows.index, copy=False).rename_axis(columns="draw")
    return rows.sifted.in_every_row(table)


def simulate_years(result: Result, rows: Portfolio, rng: np.random.Generator, repeats: int = 1) -> Years:
    """Simulate each segment's total `repeats` times for each draw."""
    result = widened(result)
    layer = result.layer(rows.cells)

    def of_block(block: _Block, rng: np.random.Generator) -> Iterator[np.ndarray]:
        yield _expected(result, block)
        for _ in range(repeats):
            yield _outcomes(result, block, rng)

    expected, *totals = _by_segment(result, rows, layer, rng, of_block, 1 + repeats)
    excesses = resampled_excesses(result.last)
    if len(excesses) and result.last.loading is not None:
        for total in totals:
            large_losses = rng.poisson((result.last.loading - 1) * total / excesses.mean())
            total += _resampled(large_losses, excesses, rng)
    return Years(expected.copy(), np.hstack(totals))


def simulate_recorded(
    result: Result, rows: Portfolio, layer: Layer | None, rng: np.random.Generator
) -> np.ndarray:
    """One total for each segment and draw, with each claim cut to its cell's `layer`."""
    result = widened(result)
    (totals,) = _by_segment(result, rows, layer, rng, lambda block, rng: [_outcomes(result, block, rng)], 1)
    return totals


def _by_segment(
    result: Result,
    rows: Portfolio,
    layer: Layer | None,
    rng: np.random.Generator,
    figures: Callable[["_Block", np.random.Generator], Iterable[np.ndarray]],
    count: int,
) -> np.ndarray:
    """Sum each of so many `figures` of the blocks, on a few threads: figures by segments by draws."""
    blocks = _blocks(result, rows, layer)
    # Each block has a generator of its own, so it does not matter which thread takes it.
    generators = [rng] if len(blocks) == 1 else rng.spawn(len(blocks))

    def of_block(number: int) -> tuple[np.ndarray, list[np.ndarray]]:
        block = blocks[number]()
        present, summing = summing_matrix(block.segment)
        return present, [summing @ values for values in figures(block, generators[number])]

    sums = np.zeros((count, len(rows.labels), result.size))
    for present, of_segments in in_threads(of_block, range(len(blocks)), MOST_THREADS):
        sums[:, present] += of_segments
    return sums


def years_to_simulate(result: Result, rows: Portfolio, numbers: float) -> int:
    """How many years take so many random numbers."""
    numbers_a_year = float(len(rows.cell))
    if len(result.parts) == 1 and _counts_add(result) and result.first.is_multiplicative:
        numbers_a_year = len(rows.labels) + len(rows.cell) / _ROWS_SUMMED_A_NUMBER
        numbers_a_year = min(numbers_a_year, len(rows.cell))
    sizes = result.last
    if result.draws_claims_singly or (result.has_claim_sizes and not sizes.family.additive_rows):
        table = sizes.table.for_likelihood
        fitted_claims = np.count_nonzero(table.total) if sizes.family.compound else table.weight.sum()
        numbers_a_year += fitted_claims * rows.weight.sum() / result.first.table.weight.sum()
    return int(numbers / numbers_a_year)


def resampled_excesses(part: Posterior) -> np.ndarray:
    """What the cap cut from each row, in a fit saved in format 1. That has no other model of large losses.

    Its cost above the cap is a Poisson number of these, in proportion to the capped cost.
    """
    table = part.table.for_likelihood
    if part.loading is None or part.claims is not None or not table.is_capped:
        return np.zeros(0)
    amounts = table.extra["excess"]
    return amounts[amounts > 0]


def merged_risks(result: Result, rows: Portfolio) -> Portfolio:
    """The rows that have weight; summed within each cell and segment where that changes no distribution."""
    has_weight = rows.weight > 0
    cell = rows.cell[has_weight]
    segment = rows.segment[has_weight]
    weight = rows.weight[has_weight]
    if not result.first.family.rows_add:
        return Portfolio(rows.cells, cell, weight, segment, rows.labels)
    merged, example = group([segment, cell], len(cell))
    return Portfolio(rows.cells, cell[example], np.bincount(merged, weight), segment[example], rows.labels)


@dataclass(frozen=True)
class _Block:
    """Some rows by all the draws, as the first part's family takes them."""

    segment: np.ndarray
    eta: np.ndarray
    p: Params
    weight: np.ndarray
    size: tuple[np.ndarray, Params] | None
    """The predictor and parameters of the claim size, if a second part gives one."""
    layer: Layer | None
    """Of each of these rows."""


def _expected(result: Result, block: _Block) -> np.ndarray:
    """The expected totals of a block."""
    family = result.first.family
    sizes = result.last
    # The mean of a row with no weight does not matter, but some families divide by the weight to find it.
    some_weight = np.where(block.weight > 0, block.weight, family.unit)
    expected = block.weight * family.mean(block.eta, block.p, some_weight)
    if block.size is not None and block.layer is not None:
        return expected * block.layer.paid(sizes.law(*block.size), slice(None)).mean
    if block.size is not None:
        expected = expected * sizes.family.mean(*block.size)
    return expected if sizes.loading is None else expected * sizes.loading


def _outcomes(result: Result, block: _Block, rng: np.random.Generator) -> np.ndarray:
    """One simulated total for each row and draw of a block."""
    part = result.first
    family = part.family
    if result.weighs_by_claims:
        return _claim_totals(part, block.eta, block.p, block.weight, block.layer, rng)
    if family.compound and (part.has_own_law or block.layer is not None):
        counts = _compound_counts(part, block, rng)
        return _claim_totals(part, block.eta, block.p, counts, block.layer, rng)
    drawn = family.sample_total(rng, block.eta, block.p, block.weight)
    if family.counts:
        drawn = np.rint(drawn)
    if block.size is None:
        return drawn
    return _claim_totals(result.last, *block.size, drawn, block.layer, rng)


def _compound_counts(part: Posterior, block: _Block, rng: np.random.Generator) -> np.ndarray:
    """The numbers of claims behind a compound family's totals."""
    claims = part.future_claims
    mean = block.weight * claims.frequency(part.family, block.eta, block.p, np.arange(part.size))
    beyond_poisson = claims.count_dispersion - 1
    if beyond_poisson > 0:
        return rare_counts.negative_binomial(rng, mean / beyond_poisson, np.asarray(beyond_poisson))
    return rare_counts.poisson(rng, mean)


def _blocks(result: Result, rows: Portfolio, layer: Layer | None) -> list[Callable[[], _Block]]:
    """Functions that each make a block of the rows, with those that `_alike` finds merged into one.

    A merged row has an eta of 0, and the weight that expects as many claims as its rows do.
    """
    part = result.first
    key = _alike(result, rows, layer)
    size_at = result.last.evaluator(rows.cells) if len(result.parts) > 1 else None

    def block(example: np.ndarray, eta: np.ndarray, p: Params, weight: np.ndarray) -> _Block:
        size = None if size_at is None else size_at(rows.cell[example])
        its_layer = None if layer is None else layer.take(rows.cell[example])
        return _Block(rows.segment[example], eta, p, weight, size, its_layer)

    weights = _merged_in_one_pass(part, rows, key) if _counts_add(result) else None
    if weights is not None:
        example = np.empty(len(weights), np.int64)
        example[key] = np.arange(len(key))
        return [
            partial(block, example[kinds], np.zeros_like(weights[kinds]), part.scalars, weights[kinds])
            for kinds in chunks(len(weights), part.size)
        ]
    evaluate = part.evaluator(rows.cells)

    def merged_block(members: np.ndarray) -> _Block:
        eta, p = evaluate(rows.cell[members])
        starts, eta, weight = _merged(part.family, key[members], eta, p, rows.weight[members, None])
        return block(members[starts], eta, p, weight)

    order = np.argsort(key, kind="stable")
    return [partial(merged_block, order[span]) for span in chunks(len(order), part.size)]


def _merged_in_one_pass(part: Posterior, rows: Portfolio, key: np.ndarray) -> np.ndarray | None:
    """The weight of each kind of row, by draws. None unless the kinds are few, and the compiled pass can sum them."""
    kinds = int(key.max(initial=0)) + 1
    if kinds * _ROWS_A_KIND > len(key) or kinds * part.size > TABLE_VALUES:
        return None
    products = part.products(rows.cells)
    if products is None:
        return None
    weights = products.of_cells(rows.cell).totals(rows.weight, key, kinds) / part.family.scale
    return weights if np.isfinite(weights).all() else None


def _merged(
    family: Family, key: np.ndarray, eta: np.ndarray, p: Params, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first row of each kind in a block, and the kinds' eta and weight."""
    if family.impossible(eta, p):
        raise DataError(
            "Some draws give these rows a rate that is zero, negative or infinite, so their outcomes cannot "
            "be simulated. predict() shows which rows; the multiplicative form keeps every rate positive."
        )
    _, starts, kind = np.unique(key, return_index=True, return_inverse=True)
    if len(starts) == len(key):
        return starts, eta, weight
    claims = np.zeros((len(starts), eta.shape[1]))
    add_rows(claims, kind, weight * family.mean(eta, p))
    eta = np.zeros_like(claims)
    return starts, eta, claims / family.mean(eta, p)


def _counts_add(result: Result) -> bool:
    family = result.first.family
    return family.counts and family.additive_rows


def _alike(result: Result, rows: Portfolio, layer: Layer | None) -> np.ndarray:
    """A number for each row, shared by the rows that can be drawn as one.

    Counts that add up depend on their expected number alone. So all the rows of a segment whose claims have
    one distribution of size are alike.
    """
    if not _counts_add(result):
        return np.arange(len(rows.cell))
    size_columns = result.last.columns(all_predictors=True) if len(result.parts) > 1 else []
    names = [column.name for column in size_columns] + coordinate_names([result], rows.cells)
    codes = [rows.cells[name].factorize(use_na_sentinel=False)[0] for name in names]
    if layer is not None:
        codes += [layer.floor, layer.ceiling]
    size_group, _ = group(codes, len(rows.cells))
    key, _ = group([rows.segment, size_group[rows.cell]], len(rows.cell))
    return key


def _claim_totals(
    part: Posterior,
    eta: np.ndarray,
    p: Params,
    counts: np.ndarray,
    layer: Layer | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """The cost of so many claims, cells by draws. Only the entries that have claims are visited."""
    family = part.family
    counts = np.broadcast_to(counts, eta.shape).ravel()
    if not are_whole(counts):  # Developed counts, each of which becomes a whole one with the same mean.
        counts = np.floor(counts + rng.random(len(counts)))
    with_claims = np.flatnonzero(counts > 0)
    totals = np.zeros(eta.size)
    needs_law = part.has_own_law or layer is not None
    is_closed_form = family.additive_rows and not needs_law
    numbers = np.minimum(counts[with_claims], MOST_DRAWN_SINGLY) if needs_law else counts[with_claims]
    for batch in [slice(None)] if is_closed_form else _batches(numbers):
        at = with_claims[batch]
        cell, draw = np.divmod(at, eta.shape[1])
        # A parameter has one value for each draw, or with terms of its own one for each cell and draw.
        own_p = {name: values[draw] if values.ndim == 1 else values.take(at) for name, values in p.items()}
        if needs_law:
            law = part.law(eta.take(at), own_p, draw)
            if layer is not None:
                law = Paid(law, layer.floor[cell], layer.ceiling[cell])
            totals[at] = law.sample_sums(counts[at], rng)
        elif is_closed_form:
            average = family.outcome(eta.take(at), own_p, counts[at]).sample(rng)
            totals[at] = average * counts[at]
        else:
            totals[at] = family.sample_total(rng, eta.take(at), own_p, counts[at])
    return totals.reshape(eta.shape)


def _resampled(counts: np.ndarray, amounts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each count, the sum of so many of `amounts`, drawn with replacement."""
    flat = counts.ravel()
    sums = np.zeros(len(flat))
    for batch in _batches(flat):
        size = batch.stop - batch.start
        owner = np.repeat(np.arange(size), flat[batch])
        sums[batch] = np.bincount(owner, rng.choice(amounts, len(owner)), size)
    return sums.reshape(counts.shape)


def _batches(counts: np.ndarray) -> list[slice]:
    """Runs of the counts that each add up to about `CHUNK`."""
    edges = np.flatnonzero(np.diff(np.cumsum(counts) // CHUNK)) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *edges, len(counts)]) if stop > start]
