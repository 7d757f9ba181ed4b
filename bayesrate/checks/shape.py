"""Checks of the shape of the errors, on residuals that are standard normal if the model is right."""

import numpy as np

from bayesrate.checks.evidence import Evidence, Finding, two_sided
from bayesrate.checks.residuals import probability_range, to_normal
from bayesrate.errors import counted
from bayesrate.lazy import special, stats

_LEAST_ROWS = 20
_SHAPE_ADVICE = (
    "Ranges for single outcomes will be off, even if the rates are sound. Try another family or form."
)


def largest_residual(evidence: Evidence) -> Finding:
    """Harrington's largest standardised residual, with Lund's bound replaced by its exact distribution."""
    table = evidence.table
    below, upto = probability_range(evidence.thinned(len(table)), table)
    tail = np.nan_to_num(np.minimum(upto, 1 - below).clip(0, 0.5), nan=0.5)
    with np.errstate(divide="ignore"):
        p_value = np.abs(np.expm1(len(table) * np.log1p(-2 * tail.min(axis=0)))).mean()
    errors = table.total - evidence.moments.expected
    row = int(np.lexsort([-np.abs(errors), np.maximum(tail.mean(axis=1), 1e-15)])[0])
    size, usual = -float(to_normal(tail[row].mean())), -special.ndtri((1 - 0.5 ** (1 / len(table))) / 2)
    where = f" ({place})" if (place := evidence.describe(table.cell[row])) else ""
    return Finding(
        size,
        usual,
        p_value,
        abs(errors[row]) > 0.001 * table.total.sum(),
        f"The most unusual {evidence.subject}{where} is {'at least ' * (size > 7.9)}{size:.1f} standard errors "
        f"{'above' if errors[row] > 0 else 'below'} expected; {usual:.1f} is usual for the largest of {len(table):,}",
        "Check that row for a mistake or a large loss.",
    )


def skewness(evidence: Evidence) -> Finding | None:
    if len(evidence.sized) < _LEAST_ROWS:
        return None
    skew, z = stats.skew(evidence.scores).mean(), stats.skewtest(evidence.scores).statistic
    return Finding(
        skew,
        0.0,
        two_sided(special.ndtr(-z), special.ndtr(z)),
        abs(skew) > 0.25,
        f"Errors in {evidence.subject} lean to the {'high' if skew > 0 else 'low'} side, with a skewness of "
        f"{skew:.2f} where 0 is expected",
        _SHAPE_ADVICE,
    )


def kurtosis(evidence: Evidence) -> Finding | None:
    if len(evidence.sized) < _LEAST_ROWS:
        return None
    excess, z = stats.kurtosis(evidence.scores).mean(), stats.kurtosistest(evidence.scores).statistic
    return Finding(
        excess,
        0.0,
        two_sided(special.ndtr(-z), special.ndtr(z)),
        abs(excess) > 0.5,
        f"Extreme errors in {evidence.subject} are {'more' if excess > 0 else 'less'} common than the model "
        f"expects, with an excess kurtosis of {excess:.2f}",
        _SHAPE_ADVICE,
    )


def tail(evidence: Evidence) -> Finding | None:
    """How many losses pass a far percentile of their own distribution: the top of Taylor's quantile plot."""
    of_losses = evidence.has_zeros and not evidence.result.model.outcome_is_average
    if evidence.part.family.counts or not (evidence.of_claim_sizes or of_losses):
        return None
    is_capped = np.any(evidence.table.extra.get("excess", 0))  # The tail is then a loading, not the family's.
    if (size := len(evidence.sized)) < _LEAST_ROWS or is_capped:
        return None
    odds = 1000 if size >= 5000 else 100 if size >= 500 else 20
    beyond = np.sum(evidence.scores > -special.ndtri(1 / odds), axis=0)
    observed, expected = float(beyond.mean()), size / odds
    heavier = "Large losses are understated, and so are high layers. Try a heavier-tailed family, or a cap."
    return Finding(
        observed,
        expected,
        two_sided(stats.binom.sf(beyond - 1, size, 1 / odds), stats.binom.cdf(beyond, size, 1 / odds)),
        not 0.8 < observed / expected < 1.25,
        f"A size that the model puts at 1 in {odds:,} is passed by {counted(round(observed), 'row')} with a loss, "
        f"against {expected:,.0f} expected",
        heavier if observed > expected else "Large losses are overstated. Try a lighter-tailed family.",
    )
