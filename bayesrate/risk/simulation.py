"""The one simulator of future totals, with parameter and process risk.

`simulate`, `forecast`, `base_premium` and the bands of `actual_vs_expected` all use it. It draws numbers of claims,
and then the claims from the law that `layer_factors` prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrate.arguments import generator
from bayesrate.claims.laws import MOST_DRAWN_SINGLY, Paid
from bayesrate.data.source import Data
from bayesrate.data.table import group
from bayesrate.errors import DataError
from bayesrate.families.base import Params
from bayesrate.results.draws import CHUNK, chunks, draws_to_simulate
from bayesrate.results.layer import Layer
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import coordinate_names, read_rows
from bayesrate.results.segments import Portfolio, add_rows
from bayesrate.risk.widening import widened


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
    result = result.with_draws(draws)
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
    expected = np.zeros((len(rows.labels), result.size))
    totals = np.zeros((repeats, *expected.shape))
    for block in _blocks(result, rows, layer):
        add_rows(expected, block.segment, _expected(result, block))
        for total in totals:
            add_rows(total, block.segment, _outcomes(result, block, rng))

    excesses = resampled_excesses(result.last)
    if len(excesses) and result.last.loading is not None:
        for total in totals:
            large_losses = rng.poisson((result.last.loading - 1) * total / excesses.mean())
            total += _resampled(large_losses, excesses, rng)
    return Years(expected, np.hstack(list(totals)))


def simulate_recorded(
    result: Result, rows: Portfolio, layer: Layer | None, rng: np.random.Generator
) -> np.ndarray:
    """One total for each segment and draw, with each claim cut to its cell's `layer`."""
    result = widened(result)
    totals = np.zeros((len(rows.labels), result.size))
    for block in _blocks(result, rows, layer):
        add_rows(totals, block.segment, _outcomes(result, block, rng))
    return totals


def years_to_simulate(result: Result, rows: Portfolio, numbers: float) -> int:
    """How many years take so many random numbers."""
    numbers_a_year = float(len(rows.cell))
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
        mean = rng.gamma(mean / beyond_poisson, beyond_poisson)
    return rng.poisson(mean)


def _blocks(result: Result, rows: Portfolio, layer: Layer | None) -> Iterator[_Block]:
    """The rows in blocks, with those that `_alike` finds merged into one.

    A merged row has an eta of 0, and the weight that expects as many claims as its rows do.
    """
    family = result.first.family
    key = _alike(result, rows, layer)
    order = np.argsort(key, kind="stable")
    size_at = result.last.evaluator(rows.cells) if len(result.parts) > 1 else None
    for span, eta, p in result.first.blocks(rows.cells, rows.cell[order]):
        if family.impossible(eta, p):
            raise DataError(
                "Some draws give these rows a rate that is zero, negative or infinite, so their outcomes cannot "
                "be simulated. predict() shows which rows; the multiplicative form keeps every rate positive."
            )
        members = order[span]
        weight = rows.weight[members, None]
        _, starts, merged = np.unique(key[members], return_index=True, return_inverse=True)
        if len(starts) < len(members):
            claims = np.zeros((len(starts), result.size))
            add_rows(claims, merged, weight * family.mean(eta, p))
            eta = np.zeros_like(claims)
            weight = claims / family.mean(eta, p)
        example = members[starts]
        size = None if size_at is None else size_at(rows.cell[example])
        its_layer = None if layer is None else layer.take(rows.cell[example])
        yield _Block(rows.segment[example], eta, p, weight, size, its_layer)


def _alike(result: Result, rows: Portfolio, layer: Layer | None) -> np.ndarray:
    """A number for each row, shared by the rows that can be drawn as one.

    Counts that add up depend on their expected number alone. So all the rows of a segment whose claims have
    one distribution of size are alike.
    """
    family = result.first.family
    if not (family.counts and family.additive_rows):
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
