"""The base premium that balances the relativities to aggregate cost (Taylor 1997, equations 3.6 and 3.7)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import to_labels
from bayesrate.data.source import Data
from bayesrate.errors import DataError, SpecError
from bayesrate.results.draws import check_prob, summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience
from bayesrate.results.segments import Portfolio, affordable, priced_totals, require_independent, with_total
from bayesrate.risk import simulation
from bayesrate.spec import column_name
from bayesrate.tariff.relativities import base_rate_draws

_MOST_PERIODS = 5_000


def base_premium(
    result: Result, data: Data = None, *, period: str | None = None, prob: float = 0.9, claims: Data = None
) -> pd.DataFrame:
    """Actual cost over exposure times relativity, for each period and then in "total".

    The interval has the uncertainty of the relativities and the chance in the actual cost. The latter is a gamma
    distribution around that cost with the model's process variance, which is exact for Poisson counts.
    """
    check_prob(prob)
    require_independent(result, "A base premium")
    if "floor" in result.last.table.extra:
        raise SpecError(
            "This fit describes losses from the ground up, and its claims were cut by a deductible or limit, so "
            "their total cannot balance it. Use its base_rate with layer_factors()."
        )
    rows, actual = _experience(result, data, period, claims)
    result = affordable(result, len(rows.cells))
    units = priced_totals(result, rows) / base_rate_draws(result)
    if not np.all(np.isfinite(units) & (units > 0)):
        raise DataError(
            "Some draws give the base risk or these rows a rate that is zero, negative or infinite. Choose another "
            "base, or the multiplicative form."
        )
    figures = [
        rows.by_segment(rows.weight),
        actual,
        units,
        *simulation.moments(result, simulation.pooled(result, rows)),
    ]
    if period is not None:
        figures = [np.concatenate([values, values.sum(axis=0, keepdims=True)]) for values in figures]
    exposure, actual, units, expected, variance = figures
    # A period with no cost counts as half a claim, so that its interval still has a width.
    step = np.where(np.isfinite(variance), variance / expected, np.nan)[:, None]
    cost = np.random.default_rng(0).gamma(np.fmax(actual[:, None] / step, 0.5), 1.0, units.shape) * step
    mean, interval = actual * (1 / units).mean(axis=1), summarise(cost / units, prob)
    return pd.DataFrame(
        {
            "exposure": exposure,
            "actual": actual,
            "average_relativity": units.mean(axis=1) / exposure,
            "mean": mean,
            "lower": np.minimum(interval["lower"], mean),
            "upper": interval["upper"],
        },
        index=rows.labels if period is None else with_total(rows.labels),
    )


def _experience(result: Result, data: Data, period: str | None, claims: Data) -> tuple[Portfolio, np.ndarray]:
    """The rows by period, and each period's cost, that above any cap included."""
    found = read_experience(result, [] if period is None else [column_name("period", period)], data, claims)
    first, last = found.first, list(found.tables.values())[-1]
    codes, labels = np.zeros(len(first), int), pd.Index(["total"], name="period")
    if period is not None:
        found = replace(found, columns={period: pd.Series(to_labels(found.columns[period]))})
        levels = found.levels(period).remove_unused_categories()
        codes, labels = levels.codes.astype(int), levels.categories.rename(period)
        if len(labels) > _MOST_PERIODS:
            raise SpecError(f"Column {period!r} has {len(labels):,} values. Name a year, quarter or month.")
    cost = np.bincount(codes[found.owners(last)], last.total + last.extra.get("excess", 0.0), len(labels))
    return Portfolio(first.cells, first.cell, first.weight, codes, labels), cost
