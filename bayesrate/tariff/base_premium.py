"""The base premium that balances the relativities to aggregate cost (Taylor 1997, equations 3.6 and 3.7)."""

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_name
from bayesrate.data.source import Data
from bayesrate.errors import DataError, SpecError
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience
from bayesrate.results.segments import Portfolio, priced_totals, split, with_total
from bayesrate.risk.moments import future_moments
from bayesrate.risk.simulation import merged_risks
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
    result.require_independent("A base premium")
    if result.last.table.is_layered:
        raise SpecError(
            "This fit describes losses from the ground up, and its claims were cut by a deductible or limit, so "
            "their total cannot balance it. Use its base_rate with layer_factors()."
        )
    rows, actual = _experience(result, data, period, claims)
    result = result.thin_to_budget(len(rows.cells))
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
        *future_moments(result, merged_risks(result, rows)),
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
    found = read_experience(
        result, data, claims, columns=[] if period is None else [column_name("period", period)]
    )
    first, last = found.first, found.last
    codes, labels = split(found.columns, first.weight, whole=pd.Index(["total"], name="period"))
    if len(labels) > _MOST_PERIODS:
        raise SpecError(f"Column {period!r} has {len(labels):,} values. Name a year, quarter or month.")
    cost = np.bincount(codes[found.owners(last)], last.uncapped_total, len(labels))
    return Portfolio(first.cells, first.cell, first.weight, codes, labels), cost
