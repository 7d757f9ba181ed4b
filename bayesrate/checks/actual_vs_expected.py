"""Actual against expected, by any columns, on the fitted rows or on new ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_names
from bayesrate.claims.capping import are_mostly_single, claim_counts
from bayesrate.data.source import Data
from bayesrate.data.table import Table, group
from bayesrate.lazy import special, stats
from bayesrate.results.draws import FEWEST_DRAWS, PASS_VALUES, summarise
from bayesrate.results.layer import Layer
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import Experience, read_experience
from bayesrate.results.segments import By, Portfolio, split
from bayesrate.risk.moments import moments
from bayesrate.risk.simulation import merged_risks, simulate_recorded, years_to_simulate

_LEAST_OVERDISPERSION = 1e-6
"""A negative binomial needs a variance above its mean. With this little more it is a Poisson."""
_TINY_WEIGHT = 1e-6
"""As a share of a typical one. So light a row scatters widely enough to fall below zero, if any can."""
_NEXT_TO_NOTHING = 1e-3
"""As a share of the mean. A gamma never reaches zero, so a lower end below this is taken for zero."""


_RANDOM_NUMBERS = PASS_VALUES / 4
_MOST_YEARS = 8_000


def actual_vs_expected(
    result: Result,
    by: By = None,
    data: Data | None = None,
    *,
    prob: float = 0.9,
    claims: Data | None = None,
) -> pd.DataFrame:
    """`exposure`, `actual`, `expected` and `ratio` for each level of `by`, or for all the rows.

    If the model is right, the ratio falls between `lower` and `upper` with probability `prob`; `unusual` marks
    those that do not. With two parts, `frequency` times `size` times `mix` is the ratio. With a cap, actual
    and expected are both capped and `excess` is the cost that was cut off.
    """
    check_prob(prob)
    rows = read_experience(result, data, claims, columns=column_names("by", by))
    segment, labels = split(rows.columns, rows.first.weight, whole=pd.Index(["all"]), bands=True)
    return pd.DataFrame(_figures(result, rows, segment, prob), index=labels)


def _figures(result: Result, rows: Experience, segment: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    outcomes = rows.last
    segment_count = int(segment.max()) + 1
    outcome_segment = segment[rows.owners(outcomes)]
    layer = result.recorded_layer(rows.first.cells)
    predicted = moments(list(result.parts.values()), rows.first, segment, layer)
    actual = np.bincount(outcome_segment, outcomes.total, segment_count)
    expected = np.bincount(segment, predicted.expected)
    if outcomes.is_layered:  # The table holds losses from the ground up, and the user's column what was paid.
        retained = np.bincount(outcome_segment, outcomes.extra["floor"], segment_count)
        actual = actual - retained
        if outcomes is rows.first:
            expected = expected - retained

    positive_expected = np.where(expected > 0, expected, np.nan)
    if result.has_claim_sizes and result.last.claims is not None:
        lower, upper = _simulated_band(result, rows.first, segment, prob)
    else:
        lower = _quantile(result.last, positive_expected, predicted.group_variance, (1 - prob) / 2)
        upper = _quantile(result.last, positive_expected, predicted.group_variance, (1 + prob) / 2)
    upper = np.where(
        upper <= lower, lower + _one_claim(result, positive_expected, predicted.group_variance), upper
    )
    figures = {
        "exposure": np.bincount(segment, rows.first.weight),
        "actual": actual.astype(float),
        "expected": expected,
        "ratio": actual / positive_expected,
        "lower": lower / positive_expected,
        "upper": upper / positive_expected,
        "unusual": (actual < lower) | (actual > upper),
    }
    if len(rows.tables) > 1:
        frequency, size = _frequency_and_size(result, rows, segment, predicted.expected)
        figures["frequency"] = frequency
        figures["size"] = size
        figures["mix"] = figures["ratio"] / (frequency * size)
    if outcomes.is_capped:
        figures["excess"] = np.bincount(outcome_segment, outcomes.extra["excess"], segment_count)
    return figures


def _simulated_band(
    result: Result, table: Table, segment: np.ndarray, prob: float
) -> tuple[np.ndarray, np.ndarray]:
    """The quantiles of each segment's simulated total, with its claims cut as those of the table are."""
    labels = pd.RangeIndex(int(segment.max()) + 1)
    rows = Portfolio(table.cells, table.cell, table.weight, segment, labels)
    layer = result.recorded_layer(table.cells)
    sizes = result.last
    claims = claim_counts(sizes.table.for_likelihood, are_weights=not sizes.family.compound)
    if not are_mostly_single(claims):  # A cap on the average of many claims cuts next to nothing.
        layer = result.layer(table.cells)
    if table.is_layered:  # Each row has a layer of its own, and so becomes a cell.
        rows = replace(rows, cells=table.cells.iloc[table.cell], cell=np.arange(len(table)))
        layer = Layer(table.extra["floor"], table.extra["ceiling"])
    risks = merged_risks(result, rows)
    years = int(np.clip(years_to_simulate(result, risks, _RANDOM_NUMBERS), FEWEST_DRAWS, _MOST_YEARS))
    totals = simulate_recorded(result.with_draws(years), risks, layer, np.random.default_rng(0))
    band = summarise(totals, prob)
    return band["lower"], band["upper"]


def _one_claim(result: Result, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """About the size of one claim: the width of a band whose total is nearly always the same, such as nothing."""
    if result.last.family.counts:
        return np.ones(len(mean))
    table = result.last.table.for_likelihood
    if not (result.has_claim_sizes and table.total.any()):
        return variance / mean
    costs = table.paid[table.total > 0]
    if not result.last.family.compound:
        costs = costs / table.weight[table.total > 0]
    return np.full(len(mean), np.median(costs))


def _quantile(part: Posterior, mean: np.ndarray, variance: np.ndarray, share: float) -> np.ndarray:
    """Of a total with these moments: negative binomial for counts, normal if it can be negative, else gamma."""
    if part.family.counts:
        variance = np.maximum(variance, mean * (1 + _LEAST_OVERDISPERSION))
        return stats.nbinom.ppf(share, mean**2 / (variance - mean), mean / variance)
    if _can_be_negative(part):
        return mean + special.ndtri(share) * np.sqrt(variance)
    quantile = special.gammaincinv(mean**2 / variance, share) * variance / mean
    is_lower_end = share < 0.5
    if is_lower_end:
        return np.where(quantile < _NEXT_TO_NOTHING * mean, 0.0, quantile)
    return quantile


def _can_be_negative(part: Posterior) -> bool:
    one_cell = part.table.cells.iloc[part.table.cell[:1]]
    _, eta, p = next(part.thin(1).blocks(one_cell))
    with np.errstate(all="ignore"):
        outcome = part.family.outcome(eta, p, np.array(part.family.unit * _TINY_WEIGHT))
        return bool(np.any(outcome.below(np.zeros(1)) > 0))


def _frequency_and_size(
    result: Result, rows: Experience, segment: np.ndarray, expected_cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The frequency and size ratios of Taylor (1997), equation 7.41b.

    Size weighs each cell's average claim by its expected number of claims. A cell with no claim has no
    average, so it is left out of both the top and the bottom of that ratio.
    """
    policies = rows.first
    losses = rows.last
    expected_claims = moments([result.first], policies, segment).expected
    frequency = np.bincount(segment, policies.total) / np.bincount(segment, expected_claims)

    # A cell that lies in several segments is a different cell in each.
    cell, example = group([segment, policies.cell], len(policies))
    cell_segment = segment[example]
    loss_cell = cell[rows.owners(losses)]
    amount = np.bincount(loss_cell, losses.total - losses.extra.get("floor", 0.0), len(example))
    claims = np.bincount(loss_cell, losses.weight, len(example))
    has_claims = claims > 0
    average_claim = amount / np.where(has_claims, claims, np.inf)
    at_actual_sizes = np.bincount(cell_segment, np.bincount(cell, expected_claims) * average_claim)
    at_expected_sizes = np.bincount(cell_segment, np.where(has_claims, np.bincount(cell, expected_cost), 0.0))
    return frequency, at_actual_sizes / np.where(at_expected_sizes > 0, at_expected_sizes, np.nan)
