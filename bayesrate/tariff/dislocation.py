"""What the fitted tariff would do to current premiums."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_name, column_names, number
from bayesrate.data.source import Data
from bayesrate.errors import DataError, SpecError, counted
from bayesrate.rating.tariff import Tariff
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.results.segments import By, Portfolio, Premium, mean_prices, portfolio, priced_totals
from bayesrate.results.timeline import at_next_period

_STEPS = (5, 10, 20, 50)
"""The edges of the bands of change, in percent, each way."""
_BANDS = [
    f"down more than {_STEPS[-1]}%",
    *reversed([f"down {low}% to {high}%" for low, high in pairwise(_STEPS)]),
    f"within {_STEPS[0]}%",
    *(f"up {low}% to {high}%" for low, high in pairwise(_STEPS)),
    f"up more than {_STEPS[-1]}%",
]
_HIGHEST_LOSS_RATIO = 5
"""Anything above this must have been meant as a percentage."""
_ROUNDING = 1e-9
"""A change this near to an edge, or to zero, is on it."""
_SAME = 1e-12
"""Premiums this near in proportion show no change at all."""


def dislocation(
    result: Result,
    data: Data,
    *,
    premium: Premium,
    by: By = None,
    loss_ratio: float | None = None,
    prob: float = 0.9,
    on_level: np.ndarray | float = 1.0,
) -> pd.DataFrame:
    """One row for each band of change that has any rows, or for each segment.

    The proposed premium is the expected cost over `loss_ratio`. With none, each draw is scaled to the current
    total, so that only the relativities are uncertain. `on_level` multiplies each row's premium. With a trend, every
    row is priced at the next period.
    """
    check_prob(prob)
    if loss_ratio is not None:
        if number("loss_ratio", loss_ratio, above=0) > _HIGHEST_LOSS_RATIO:
            raise SpecError(f"loss_ratio is a share, such as 0.65 for 65%, not {loss_ratio!r}.")
        result.require_cost("A loss ratio")
    if result.weighs_by_claims:
        result.require_cost("Dislocation")
    if not isinstance(premium, Tariff):
        column_name("premium", premium)
    result = at_next_period(result)
    rows = portfolio(result, data, by, premium)
    assert rows.premium is not None
    row_premium = rows.premium * on_level
    result = result.thin_to_budget(len(rows.cells))
    row_cost = _expected_costs(result, rows)
    ratio = row_cost.sum() / row_premium.sum() if loss_ratio is None else loss_ratio
    row_proposed = row_cost / ratio
    if not column_names("by", by):
        band, names = bands_of_change(_change(row_proposed, row_premium))
        rows = replace(rows, segment=band, labels=names)

    cost_draws = priced_totals(result, rows)
    ratio_draws = cost_draws.sum(axis=0) / row_premium.sum() if loss_ratio is None else loss_ratio
    current = rows.by_segment(row_premium)
    proposed = rows.by_segment(row_proposed)
    change_draws = _change(cost_draws / ratio_draws, current[:, None])
    interval = summarise(change_draws, prob)
    exposure = rows.by_segment(rows.weight)
    figures = {
        "rows": np.bincount(rows.segment),
        "exposure": exposure,
        "share": exposure / rows.weight.sum(),
        "premium": current,
        "proposed": proposed,
        "change": _change(proposed, current),
        "lower": interval["lower"],
        "upper": interval["upper"],
        "probability_underpriced": (change_draws > _ROUNDING).mean(axis=1),
    }
    table = pd.DataFrame(figures, index=rows.labels)
    table.attrs = {
        "loss_ratio": float(ratio),
        "change": float(_change(proposed.sum(), current.sum())),
        "draws": result.size,
    }
    return table


def _expected_costs(result: Result, rows: Portfolio) -> np.ndarray:
    cost = rows.weight * mean_prices(result, rows.cells)[rows.cell]
    wrong = (rows.weight > 0) & ~((cost > 0) & np.isfinite(cost))
    if wrong.any():
        raise DataError(
            f"The fit gives {counted(int(wrong.sum()), 'row')} a rate that is zero, negative or infinite. "
            "predict() shows which; the multiplicative form keeps every rate positive."
        )
    return cost


def _change(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Infinite where nothing was charged for some risk, and 0 where there is no risk either."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(new - old) <= _SAME * old, 0.0, new / old - 1)


def bands_of_change(change: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    """The position of each change among the bands that have any, and the names of those."""
    edges = np.array(_STEPS) / 100 + _ROUNDING
    steps_away = np.searchsorted(edges, np.abs(change))
    middle = len(_STEPS)
    band = np.where(change < 0, middle - steps_away, middle + steps_away)
    used, position = np.unique(band, return_inverse=True)
    return position, pd.Index([_BANDS[i] for i in used], name="band")
