"""From the claims that were reported to those that are expected, and where the doubt in those comes from."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result
from bayesrate.results.segments import fitted_book_totals, mean_prices
from bayesrate.results.timeline import at_time, future_effect, new_segment_shocks, trend_term, with_trend_at

_NEGLIGIBLE = 1e-7
"""A step with a smaller share is rounding."""
_ROUNDING = 1e-9


def _fitted_total(result: Result) -> float:
    return float(fitted_book_totals(result).mean())


def _follows_experience(result: Result) -> bool:
    """False for a fit with a model of large losses, a stated base rate, or weights other than the exposure."""
    rows_add = all(part.family.rows_add for part in result.parts.values())
    return result.balance is not None and rows_add and not result.last.table.is_capped


def _with_trends_at(result: Result, time: float, names: Collection[str]) -> Result:
    parts = {
        name: with_trend_at(part, time) if name in names else part for name, part in result.parts.items()
    }
    return replace(result, parts=parts)


def balancing_scale(result: Result, time: float | None) -> float | None:
    """What brings prices to the actual total, once it is developed and trended. None where they need not agree."""
    if not _follows_experience(result):
        return None
    then = mean_prices(result, result.cells)
    now = then if time is None else mean_prices(_with_trends_at(result, time, result.parts), result.cells)
    return float(result.cell_totals() @ (now / then) / (result.first.table.cell_weight @ now))


def steps_of_cost(result: Result, time: float | None, scale: float | None) -> dict[str, float]:
    """What each step adds to the fitted book's cost, as a share of its cost at `time`. The shares add up to 1."""
    totals = {
        "claims as reported": float(result.reported_totals().sum()),
        "development": float(result.cell_totals().sum()),
    }
    if scale is None:
        scale = 1.0
        totals["large losses" if result.last.table.is_capped else "smoothing by the model"] = _fitted_total(
            result
        )
    if time is not None:
        moved = []
        for name in [name for name, part in result.parts.items() if trend_term(part)]:
            moved.append(name)
            cause = f"{name} trend" if len(result.parts) > 1 else "trend"
            totals[cause] = scale * _fitted_total(_with_trends_at(result, time, moved))
        totals["unusual periods"] = scale * _fitted_total(at_time(result, time))
    so_far = np.array(list(totals.values()))
    shares = np.diff(so_far, prepend=0) / so_far[-1]
    return {
        name: float(share) for name, share in zip(totals, shares, strict=True) if abs(share) > _NEGLIGIBLE
    }


def shares_of_variance(result: Result, time: float | None, cost: np.ndarray) -> dict[str, float]:
    """Of the draws of a total cost, by source. They add up to 1.

    The sources overlap, since the trend is read from developed claims. Each in turn takes what it explains of the
    logarithm of the cost, beyond those before it. The rest is the doubt in the rates themselves.
    """
    parts = result.parts.values()
    large = result.last.large
    sources = {
        "development": [row for part in parts for fitted in part.development_terms for row in fitted.effects],
        "large losses": [] if large is None else [np.log(large.loading)],
        "trend": [] if time is None else _trend_changes(result, time),
    }
    target = np.log(cost) if np.all(cost > 0) else cost
    target = target - target.mean()
    left = 1.0
    shares = {}
    columns: list[np.ndarray] = []
    for name, rows in sources.items():
        varying = [(row - row.mean()) / row.std() for row in rows if np.ptp(row) > _ROUNDING]
        columns += varying
        shares[name] = 0.0
        if varying:
            design = np.column_stack(columns)
            residual = target - design @ np.linalg.lstsq(design, target)[0]
            shares[name] = left - float(residual.var() / target.var())
            left -= shares[name]
    return {"rates": left, **{name: shares[name] for name in ("trend", "development", "large losses")}}


def _trend_changes(result: Result, time: float) -> list[np.ndarray]:
    """For each term of time, draws of its effect at `time` less that which it had, on average over the fitted book."""
    shares = result.first.exposure / result.first.exposure.sum()

    def average(part: Posterior, fitted: Fitted) -> np.ndarray:
        return replace(part, terms=[fitted], passing=None).predictor(result.cells).total(shares)

    changes = []
    for part in result.parts.values():
        if trend := trend_term(part):
            fitted, periods = trend
            changes.append(future_effect(part, fitted, periods, time) - average(part, fitted))
        for fitted in part.rating_terms:
            if fitted.term.is_segment_shock:
                changes.append(average(part, new_segment_shocks(part, fitted)) - average(part, fitted))
    return changes
