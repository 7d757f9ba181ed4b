"""Checks of the shape of the errors, on residuals that are standard normal if the model is right."""

import numpy as np

from bayesrate.checks.evidence import FEWEST_SIZED_ROWS, Evidence
from bayesrate.checks.finding import Finding
from bayesrate.checks.p_values import normal_p_value, two_sided
from bayesrate.checks.residuals import SMALLEST_TAIL, probability_range, to_normal
from bayesrate.errors import counted
from bayesrate.lazy import special, stats

_MATERIAL_ERROR = 0.001
"""Of one row, as a share of the total."""
_MATERIAL_SKEWNESS = 0.25
_MATERIAL_KURTOSIS = 0.5
_MATERIAL_TAIL = 1.25
"""The number of far losses over the expected number, or the other way round."""
_LARGEST_EXACT_RESIDUAL = 7.9
"""`SMALLEST_TAIL` holds residuals just above this, so a larger one may be larger still."""
_TAIL_ODDS = (1000, 100, 20)
_EXPECTED_IN_TAIL = 5
"""The tail is the furthest of `_TAIL_ODDS` that should hold this many losses, or else the nearest."""
_RANGES_OFF = "Ranges for single outcomes will be off, even if the rates are sound."


def largest_residual(evidence: Evidence) -> Finding:
    """Harrington's largest standardised residual, with Lund's bound replaced by its exact distribution."""
    table = evidence.table
    rows = len(table)
    below, upto = probability_range(evidence.thinned(rows), table)
    if evidence.judged.has_own_law:  # It is coarse among the smallest claims, which cost next to nothing.
        upto = np.ones_like(upto)
    nearer_tail = np.nan_to_num(np.minimum(upto, 1 - below).clip(0, 0.5), nan=0.5)
    with np.errstate(divide="ignore"):
        log_chance_of_none_further = rows * np.log1p(-2 * nearer_tail.min(axis=0))
    p_value = np.abs(np.expm1(log_chance_of_none_further)).mean()

    # Among rows too far out to tell apart, the one with the largest error is named.
    errors = (
        table.uncapped_total if evidence.judged.has_own_law else table.total
    ) - evidence.moments.expected
    row = int(np.lexsort([-np.abs(errors), np.maximum(nearer_tail.mean(axis=1), SMALLEST_TAIL)])[0])
    size = -float(to_normal(nearer_tail[row].mean()))
    median_size = -special.ndtri((1 - 0.5 ** (1 / rows)) / 2)

    place = evidence.describe(table.cell[row])
    subject = f"{evidence.subject} ({place})" if place else evidence.subject
    distance = f"at least {size:.1f}" if size > _LARGEST_EXACT_RESIDUAL else f"{size:.1f}"
    side = "above" if errors[row] > 0 else "below"
    return Finding(
        observed=size,
        expected=median_size,
        p_value=p_value,
        material=abs(errors[row]) > _MATERIAL_ERROR * table.total.sum(),
        fact=f"The most unusual {subject} is {distance} standard errors {side} expected; "
        f"{median_size:.1f} is usual for the largest of {rows:,}",
        advice="Check that row for a mistake or a large loss.",
    )


def _has_shape_to_check(evidence: Evidence) -> bool:
    return evidence.claims_family_shape and len(evidence.sized) >= FEWEST_SIZED_ROWS


def skewness(evidence: Evidence) -> Finding | None:
    if not _has_shape_to_check(evidence):
        return None
    skew = stats.skew(evidence.residuals).mean()
    side = "high" if skew > 0 else "low"
    return Finding(
        observed=skew,
        expected=0.0,
        p_value=normal_p_value(stats.skewtest(evidence.residuals).statistic),
        material=abs(skew) > _MATERIAL_SKEWNESS,
        fact=f"Errors in {evidence.subject} lean to the {side} side, with a skewness of {skew:.2f} where 0 is "
        "expected",
        advice=f"{_RANGES_OFF} {evidence.advice.for_shape}",
    )


def kurtosis(evidence: Evidence) -> Finding | None:
    if not _has_shape_to_check(evidence):
        return None
    excess = stats.kurtosis(evidence.residuals).mean()
    how_common = "more common" if excess > 0 else "less common"
    return Finding(
        observed=excess,
        expected=0.0,
        p_value=normal_p_value(stats.kurtosistest(evidence.residuals).statistic),
        material=abs(excess) > _MATERIAL_KURTOSIS,
        fact=f"Extreme errors in {evidence.subject} are {how_common} than the model expects, with an excess "
        f"kurtosis of {excess:.2f}",
        advice=f"{_RANGES_OFF} {evidence.advice.for_shape}",
    )


def tail(evidence: Evidence) -> Finding | None:
    """How many losses pass a far percentile of their own distribution: the top of Taylor's quantile plot."""
    if not _has_tail_to_check(evidence):
        return None
    losses = len(evidence.sized)
    odds = next((odds for odds in _TAIL_ODDS if losses >= _EXPECTED_IN_TAIL * odds), _TAIL_ODDS[-1])
    beyond = np.sum(evidence.residuals > -special.ndtri(1 / odds), axis=0)
    observed = float(beyond.mean())
    expected = losses / odds
    chance_of_as_many = stats.binom.sf(beyond - 1, losses, 1 / odds)
    chance_of_as_few = stats.binom.cdf(beyond, losses, 1 / odds)
    if observed > expected:
        advice = f"Large losses are understated, and so are high layers. {evidence.advice.for_heavy_tail}"
    else:
        advice = f"Large losses are overstated. {evidence.advice.for_light_tail}"
    return Finding(
        observed=observed,
        expected=expected,
        p_value=two_sided(chance_of_as_many, chance_of_as_few),
        material=not 1 / _MATERIAL_TAIL < observed / expected < _MATERIAL_TAIL,
        fact=f"A size that the model puts at 1 in {odds:,} is passed by {counted(round(observed), 'row')} with "
        f"a loss, against {expected:,.0f} expected",
        advice=advice,
    )


def _has_tail_to_check(evidence: Evidence) -> bool:
    of_total_losses = evidence.has_zeros and not evidence.result.model.outcome_is_average
    if evidence.of_counts or not (evidence.of_claim_sizes or of_total_losses):
        return False
    table = evidence.table
    is_cut = table.is_capped and table.extra["excess"].any()
    if is_cut and not evidence.judged.has_own_law:  # The family says nothing of the tail.
        return False
    return len(evidence.sized) >= FEWEST_SIZED_ROWS
