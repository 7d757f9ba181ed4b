"""The base premium that balances the relativities to aggregate cost (Taylor 1997, equations 3.6 and 3.7)."""

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_name
from bayesrate.data.source import Data
from bayesrate.errors import DataError, SpecError
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience
from bayesrate.results.segments import Portfolio, and_total, priced_totals, split, with_total
from bayesrate.risk.moments import future_moments
from bayesrate.risk.simulation import Years, merged_risks, simulate_years
from bayesrate.tariff.relativities import base_rate_draws, base_rate_mean

_MOST_PERIODS = 5_000
"""A column with more values is no period."""
_FEWEST_CLAIMS = 0.5
"""What a period with no cost counts as, so that its interval still has a width."""


_RARELY = 0.005
"""A share of simulated years that lies beyond any usual interval."""


def base_premium(
    result: Result,
    data: Data | None = None,
    *,
    period: str | None = None,
    prob: float = 0.9,
    claims: Data | None = None,
) -> pd.DataFrame:
    """Actual cost over exposure times relativity, for each period and then in "total"."""
    check_prob(prob)
    result.require_independent("A base premium")
    if result.is_ground_up:
        raise SpecError(
            "This fit describes losses from the ground up, and its claims were cut by a deductible or limit, so "
            "their total cannot balance it. Use its base_rate with layer_factors()."
        )
    rows, actual = _by_period(result, data, period, claims)
    result = result.ultimate
    base_rate = base_rate_mean(result)
    result = result.thin_to_budget(len(rows.cells))
    # Exposure times relativity: the number of base risks that each period is worth, periods by draws.
    totals = priced_totals(result, rows)
    base_risks = totals / base_rate_draws(result)
    if not np.all(np.isfinite(base_risks) & (base_risks > 0)):
        raise DataError(
            "Some draws give the base risk or these rows a rate that is zero, negative or infinite. Choose another "
            "base, or the multiplicative form."
        )
    exposure = rows.by_segment(rows.weight)
    by_tables = totals.mean(axis=1) / base_rate
    risks = merged_risks(result, rows)
    labels = rows.labels
    if period is not None:
        labels = with_total(labels)
        exposure, actual, base_risks, by_tables = map(and_total, (exposure, actual, base_risks, by_tables))

    mean = actual / by_tables
    if result.draws_claims_singly:
        years = simulate_years(result, risks, np.random.default_rng(0))
        cost = _by_simulation(actual, years, has_total=period is not None)
    else:
        moments = future_moments(result, risks)
        expected, variance = moments if period is None else map(and_total, moments)
        cost = _plausible_costs(actual, expected, variance, result.size)
    interval = summarise(cost / base_risks, prob)
    figures = {
        "exposure": exposure,
        "actual": actual,
        "average_relativity": by_tables / exposure,
        "mean": mean,
        "lower": np.minimum(interval["lower"], mean),
        "upper": interval["upper"],
    }
    return pd.DataFrame(figures, index=labels)


def _plausible_costs(
    actual: np.ndarray, expected: np.ndarray, variance: np.ndarray, draws: int
) -> np.ndarray:
    """Draws of each period's underlying cost, given the chance in its actual cost.

    They are gamma around the actual cost with the model's process variance, which is exact for Poisson counts.
    """
    claim_size = np.where(np.isfinite(variance), variance / expected, np.nan)[:, None]
    claims = np.fmax(actual[:, None] / claim_size, _FEWEST_CLAIMS)
    return np.random.default_rng(0).gamma(claims, 1.0, (len(actual), draws)) * claim_size


def _by_simulation(actual: np.ndarray, years: Years, *, has_total: bool) -> np.ndarray:
    """As `_plausible_costs`, for claims of any shape: the actual cost over simulated ratios of actual to expected.

    A period that could well have had no claim has no such ratios, and takes the gamma of its simulated variance.
    """
    expected = and_total(years.expected) if has_total else years.expected
    totals = and_total(years.totals) if has_total else years.totals
    variance = np.maximum(np.mean((totals - expected) ** 2, axis=1), expected.mean(axis=1) ** 2)
    cost = _plausible_costs(actual, expected.mean(axis=1), variance, totals.shape[1])
    for period in np.flatnonzero((actual > 0) & (np.mean(totals == 0, axis=1) < _RARELY)):
        ratios = totals[period] / expected[period]
        cost[period] = actual[period] / np.maximum(ratios, ratios[ratios > 0].min())
    return cost


def _by_period(
    result: Result, data: Data | None, period: str | None, claims: Data | None
) -> tuple[Portfolio, np.ndarray]:
    """The rows by period, and each period's developed cost, that above any cap included."""
    names = [] if period is None else [column_name("period", period)]
    experience = read_experience(result, data, claims, columns=names)
    first = experience.first
    last = experience.last
    segment, labels = split(experience.columns, first.weight, whole=pd.Index(["total"], name="period"))
    if len(labels) > _MOST_PERIODS:
        raise SpecError(f"Column {period!r} has {len(labels):,} values. Name a year, quarter or month.")
    developed = last.paid * np.broadcast_to(result.development(last.cells), len(last.cells))[last.cell]
    cost = np.bincount(segment[experience.owners(last)], developed, len(labels))
    return Portfolio(first.cells, first.cell, first.weight, segment, labels), cost
