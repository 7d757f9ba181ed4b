"""Next year's total, with parameter and process risk apart."""

import math

import numpy as np
import pandas as pd

from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.results.draws import check_prob, summarise
from bayesrate.results.result import Result
from bayesrate.results.segments import (
    FEWEST_DRAWS,
    VALUES,
    By,
    Portfolio,
    read_portfolio,
    require_cost,
    require_independent,
    segment_columns,
    with_total,
)
from bayesrate.risk import simulation
from bayesrate.risk.simulation import with_draws
from bayesrate.spec import number, whole_number

_MOST_DRAWS = 20_000
_IN_PASS = 4_000
_IN_TAIL = 20
"""The fewest simulated years beyond the value at risk."""
_SCATTER = 2.0
"""The observed variance over the model's at which the note says so."""


def forecast(
    result: Result,
    data: Data = None,
    *,
    by: By = None,
    premium: str | None = None,
    confidence: float = 0.95,
    prob: float = 0.9,
    seed: int = 0,
) -> pd.DataFrame:
    """One row for each segment, then "total". ``attrs`` has the number of `draws` and a `note`."""
    check_prob(prob)
    require_independent(result, "A forecast")
    confidence = number("confidence", confidence, above=0, below=0.99995)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    if premium is not None:
        require_cost(result, "A comparison with premiums")
    rows = read_portfolio(result, data, by, premium)
    risks = simulation.pooled(result, rows)
    wanted = _draws(result, risks, confidence)
    # Every draw is used equally often. Few draws are repeated, so that each pass simulates many years.
    some = with_draws(result, min(wanted, result.size * max(min(wanted, _IN_PASS) // result.size, 1)))
    means, totals = simulation.simulate_totals(some, risks, math.ceil(wanted / some.size), rng)
    split = bool(segment_columns(by))

    def and_total(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, values.sum(axis=0, keepdims=True)]) if split else values

    means, totals = and_total(means), np.sort(and_total(totals), axis=1)
    variance, interval = and_total(simulation.moments(result, risks)[1]), summarise(totals, prob)
    at_risk, beyond = _tail(totals, confidence)
    table = pd.DataFrame(
        {
            "exposure": and_total(rows.by_segment(rows.weight)),
            "expected": means.mean(axis=1),
            "parameter_sd": means.std(axis=1),
            "process_sd": np.sqrt(variance),
            "total_sd": np.sqrt(means.var(axis=1) + variance),
            "lower": interval["lower"],
            "upper": interval["upper"],
            "value_at_risk": at_risk,
            "tail_value_at_risk": beyond,
        },
        index=with_total(rows.labels) if split else rows.labels,
    )
    if rows.premium is not None:
        table["premium"] = paid = and_total(rows.by_segment(rows.premium))
        for name, source in (("", "expected"), ("_lower", "lower"), ("_upper", "upper")):
            table[f"loss_ratio{name}"] = table[source] / paid
        table["probability_short"] = (totals > paid[:, None]).mean(axis=1)
        table["premium_needed"] = at_risk
    table.attrs = {"draws": totals.shape[1], "note": _note(result, totals.shape[1])}
    return table


def _draws(result: Result, rows: Portfolio, confidence: float) -> int:
    """Many for a small portfolio, whose total is skewed; for any, enough to see the tail."""
    work, claims = float(len(rows.cell)), result.last.table.weight.sum()
    drawn_singly = len(result.parts) > 1 or result.model._weight_column()[1]
    if drawn_singly and not result.last.family.additive_rows:
        work += claims * rows.weight.sum() / result.first.table.weight.sum()
    fewest = max(FEWEST_DRAWS, round(_IN_TAIL / (1 - confidence)))
    if fewest * len(rows.labels) > 2 * VALUES:
        raise SpecError(
            f"A confidence of {confidence} needs {fewest:,} simulated years, which is too many for "
            f"{len(rows.labels):,} segments. Lower it, or split by coarser columns."
        )
    return max(min(int(VALUES / 4 / work), _MOST_DRAWS), fewest)


def _tail(ordered: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The value at risk, and the mean of the worst 1 - `confidence` of years, even where many years tie."""
    at_risk = ordered[:, max(math.ceil(confidence * ordered.shape[1] - 1e-9) - 1, 0)]
    return at_risk, at_risk + np.maximum(ordered - at_risk[:, None], 0).mean(axis=1) / (1 - confidence)


def _note(result: Result, draws: int) -> str:
    note = (
        f"From {draws:,} simulated years. Inflation, trend and events that strike many policies are left out."
    )
    if len(large := simulation.excesses(result)):
        note += (
            f" Cost above the cap is drawn from the excesses in the fitted data ({len(large):,} of them), so no "
            f"claim exceeds the cap by more than {large.max():,.0f} and the far tail is understated."
        )
    for name, part in result.parts.items():
        if "floor" in part.table.extra:
            note += " These are losses from the ground up, before any deductible or limit."
        elif not result.from_prior and (ratio := simulation.scatter(part)) > _SCATTER:
            note += (
                f" The fitted rows vary {ratio:,.1f} times as much as the {name.replace('_', ' ')} model allows, "
                "so these figures understate the risk: choose a family with a longer tail, or cap large claims."
            )
    return note
