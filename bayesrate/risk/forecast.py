"""A portfolio's future total, with parameter and process risk apart."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_names, generator, number, whole_number
from bayesrate.data.source import Data
from bayesrate.data.time.pieces import ENDS_EARLY
from bayesrate.errors import SpecError
from bayesrate.results.draws import FEWEST_DRAWS, PASS_VALUES, summarise
from bayesrate.results.remarks import describe_claims
from bayesrate.results.result import Result
from bayesrate.results.segments import By, Portfolio, Premium, and_total, portfolio, with_total
from bayesrate.results.timeline import trend_periods
from bayesrate.risk.moments import future_moments
from bayesrate.risk.next_year import Outlook, a_year_on, as_they_are, is_of_the_past
from bayesrate.risk.overdispersion import overdispersion_of
from bayesrate.risk.simulation import (
    Years,
    merged_risks,
    resampled_excesses,
    simulate_years,
    years_to_simulate,
)

_USUAL_CONFIDENCE = 0.95
_MOST_YEARS = 20_000
"""Unless the confidence asks for more."""
_YEARS_IN_PASS = 4_000
"""A fit with fewer draws repeats them up to about this many, so that it takes few passes over the rows."""
_YEARS_IN_TAIL = 20
"""The fewest simulated years beyond the value at risk."""
_HIGHEST_CONFIDENCE = 0.99995
"""It takes 400,000 years to see that tail."""
_RANDOM_NUMBERS = PASS_VALUES / 4
"""Rows times years. Drawing an outcome costs more than pricing a row, so there are fewer than in other passes."""
_MOST_TOTALS = 2 * PASS_VALUES
"""Segments times years, all of which are held at once."""
_MUCH_SCATTER = 2.0
"""The observed variance over the model's at which the note says so."""


def forecast(
    result: Result,
    data: Data | None = None,
    *,
    by: By = None,
    premium: Premium | None = None,
    confidence: float = _USUAL_CONFIDENCE,
    prob: float = 0.9,
    seed: int = 0,
) -> pd.DataFrame:
    """One row for each segment, then "total". `Fit.forecast` describes the columns."""
    check_prob(prob)
    result.require_independent("A forecast")
    confidence = number("confidence", confidence, above=0, below=_HIGHEST_CONFIDENCE)
    rng = generator(whole_number("seed", seed, least=0))
    if premium is not None:
        result.require_cost("A comparison with premiums")
    outlook = outlook_of(
        result, portfolio(result, data, by, premium), is_fitted=data is None, moves_on=data is None
    )
    return forecast_of(
        result, outlook, rng, confidence=confidence, prob=prob, is_split=bool(column_names("by", by))
    )


def outlook_of(result: Result, rows: Portfolio, *, is_fitted: bool, moves_on: bool) -> Outlook:
    """With a trend, `moves_on` takes the latest year of past rows to the next."""
    periods = trend_periods(result)
    if periods is None:
        return Outlook(rows, "all the fitted exposure again" if is_fitted else "all the rows given")
    if not (moves_on and is_of_the_past(rows, periods)):
        return as_they_are(rows, periods)
    outlook = a_year_on(rows, periods)
    if ENDS_EARLY in result.first.table.notes:
        return replace(
            outlook, subject=f"{outlook.subject}, which is only a part of a year", is_next_year=False
        )
    return outlook


def forecast_of(
    result: Result,
    outlook: Outlook,
    rng: np.random.Generator,
    *,
    confidence: float = _USUAL_CONFIDENCE,
    prob: float,
    is_split: bool = False,
) -> pd.DataFrame:
    """As `forecast`, for rows that are read already."""
    result = result.ultimate
    rows = outlook.rows

    def shown(values: np.ndarray) -> np.ndarray:
        return and_total(values) if is_split else values

    risks = merged_risks(result, rows)
    years = simulated_years(result, risks, rng, confidence)
    expected = shown(years.expected)
    totals = np.sort(shown(years.totals), axis=1)
    _, process_variance = future_moments(result, risks)
    process_variance = shown(process_variance)
    interval = summarise(totals, prob)
    value_at_risk, tail_value_at_risk = _tail(totals, confidence)
    table = pd.DataFrame(
        {
            "exposure": shown(rows.by_segment(rows.weight)),
            "expected": expected.mean(axis=1),
            "parameter_sd": expected.std(axis=1),
            "process_sd": np.sqrt(process_variance),
            "total_sd": np.sqrt(expected.var(axis=1) + process_variance),
            "lower": interval["lower"],
            "upper": interval["upper"],
            "value_at_risk": value_at_risk,
            "tail_value_at_risk": tail_value_at_risk,
        },
        index=with_total(rows.labels) if is_split else rows.labels,
    )
    if rows.premium is not None:
        paid = shown(rows.by_segment(rows.premium))
        table["premium"] = paid
        table["loss_ratio"] = table["expected"] / paid
        table["loss_ratio_lower"] = table["lower"] / paid
        table["loss_ratio_upper"] = table["upper"] / paid
        table["probability_short"] = (totals > paid[:, None]).mean(axis=1)
        table["premium_needed"] = value_at_risk
    table.attrs = {"draws": totals.shape[1], "note": _note(result, outlook, totals.shape[1])}
    return table


def simulated_years(
    result: Result, risks: Portfolio, rng: np.random.Generator, confidence: float = _USUAL_CONFIDENCE
) -> Years:
    """Enough years, with every draw used equally often."""
    wanted = _years_wanted(result, risks, confidence)
    copies = max(min(wanted, _YEARS_IN_PASS) // result.size, 1)
    in_pass = min(wanted, copies * result.size)
    return simulate_years(result.with_draws(in_pass), risks, rng, repeats=math.ceil(wanted / in_pass))


def _years_wanted(result: Result, risks: Portfolio, confidence: float) -> int:
    """Many for a small portfolio, whose total is skewed; for any, enough to see the tail."""
    fewest = max(FEWEST_DRAWS, round(_YEARS_IN_TAIL / (1 - confidence)))
    if fewest * len(risks.labels) > _MOST_TOTALS:
        raise SpecError(
            f"A confidence of {confidence} needs {fewest:,} simulated years, which is too many for "
            f"{len(risks.labels):,} segments. Lower it, or split by coarser columns."
        )
    affordable = min(years_to_simulate(result, risks, _RANDOM_NUMBERS), _MOST_YEARS)
    return max(affordable, fewest)


def _tail(ordered: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The value at risk, and the mean of the worst 1 - `confidence` of years, even where many years tie."""
    rank = math.ceil(confidence * ordered.shape[1] - 1e-9)  # A product that should be whole may round up.
    value_at_risk = ordered[:, max(rank - 1, 0)]
    mean_excess = np.maximum(ordered - value_at_risk[:, None], 0).mean(axis=1)
    return value_at_risk, value_at_risk + mean_excess / (1 - confidence)


def _note(result: Result, outlook: Outlook, years: int) -> str:
    about_time = "Inflation, trend and events that strike many policies are left out."
    if trend_periods(result) is not None:
        about_time = "Parameter risk includes the trend and the shock of each period."
    sentences = [f"The total is of {outlook.subject}.", f"From {years:,} simulated years.", about_time]
    excesses = resampled_excesses(result.last)
    if len(excesses):
        sentences.append(
            f"Cost above the cap is drawn from the excesses in the fitted data ({len(excesses):,} of them), so no "
            f"claim exceeds the cap by more than {excesses.max():,.0f} and the far tail is understated."
        )
    sentences += describe_claims(result.last)
    if result.last.table.has_policy_layers and not result.is_of_payments:
        sentences.append("These are losses from the ground up, before any deductible or limit.")
    for name, part in result.parts.items():
        is_trusted = part.overdispersion is None and not result.from_prior
        if is_trusted and (ratio := overdispersion_of(part)) > _MUCH_SCATTER:
            could_be_robust = part.family.counts or result.has_claim_sizes
            way_out = "fit it with robust=True" if could_be_robust else "choose other errors"
            sentences.append(
                f"The fitted rows vary {ratio:,.1f} times as much as the {name.replace('_', ' ')} model allows, "
                f"so these figures understate the risk: {way_out}."
            )
    return " ".join(sentences)
