"""Checks of how widely experience scatters around the rates."""

from dataclasses import dataclass

import numpy as np

from bayesrate.checks.evidence import FEWEST_SIZED_ROWS, Evidence
from bayesrate.checks.finding import Finding, percent
from bayesrate.checks.p_values import normal_p_value, replicated_tails, two_sided
from bayesrate.families.poisson import are_whole
from bayesrate.lazy import special
from bayesrate.risk.overdispersion import overdispersion_of

_MATERIAL_VARIANCE = 0.1
"""As a share of the model's."""
_MATERIAL_ZEROS = 0.05
"""As a share of the rarer kind of row: those with a claim, or those without."""
_MATERIAL_WIDTH = 1.2
"""The width of one half's residuals over the other's."""
_ZEROS_SLACK = 1
_ZEROS_ADDED_VARIANCE = 0.25
"""A count is not normal. With these two, a gap of a row or so is no evidence, however sure the model is."""
_FLAT = 1e-9
"""Values that vary less than this are the same everywhere."""
_VARIANCE_OF_RELATIVE_SIZE = np.pi / 2 - 1
"""Of the absolute value of a normal, over its mean."""
_LOCATION_BANDS = 10
_CELLS_STRAY = "Cells stray further than the model allows."


def chi_square(evidence: Evidence) -> Finding:
    """Bailey and Simon's chi-square, for each cell and on the variance that the model claims."""
    misfit = evidence.discrepancies.chi_square
    observed = misfit.observed.mean()
    expected = misfit.replicated.mean()
    upper_tail, _ = replicated_tails(misfit.observed, misfit.replicated)
    return Finding(
        observed=observed,
        expected=expected,
        p_value=upper_tail,
        material=observed > expected * (1 + _MATERIAL_VARIANCE),
        fact=f"The cells' squared errors in {evidence.subject} are {observed / expected:,.2f} times the "
        "expected size",
        advice=f"{_CELLS_STRAY} {evidence.advice.for_cells}",
    )


def absolute_difference(evidence: Evidence) -> Finding | None:
    """Bailey and Simon's average absolute difference between the cells and their rates."""
    if not evidence.table.total.any():
        return None
    misfit = evidence.discrepancies.absolute_difference
    observed = misfit.observed.mean()
    expected = misfit.replicated.mean()
    upper_tail, _ = replicated_tails(misfit.observed, misfit.replicated)
    return Finding(
        observed=observed,
        expected=expected,
        p_value=upper_tail,
        material=observed > expected * np.sqrt(1 + _MATERIAL_VARIANCE),
        fact=f"A cell's actual {evidence.subject} differs from expected by {percent(observed)} on average, "
        f"where chance alone gives {percent(expected)}",
        advice=f"{_CELLS_STRAY} {evidence.advice.for_cells}",
    )


def overdispersion(evidence: Evidence) -> Finding | None:
    """The fit's one figure for the scatter of its counts. Unless it is robust, Dean and Lawless's test judges it."""
    if not evidence.of_counts:
        return None
    ratio = overdispersion_of(evidence.part)
    fact = f"Claim counts have {ratio:,.2f} times the variance that their family expects"
    if evidence.is_robust:
        remark = "The ranges follow that."
        return Finding(
            ratio, ratio, p_value=1.0, material=False, fact=fact, advice=remark, is_allowed_for=True
        )
    misfit = evidence.discrepancies.dispersion
    if ratio > 1:
        advice = f"Rates are less certain than they look. {evidence.advice.for_overdispersion}"
    else:
        advice = "Counts are more even than the model allows. Check whether they were capped or smoothed."
    return Finding(
        observed=ratio,
        expected=1.0,
        p_value=two_sided(*replicated_tails(misfit.observed, misfit.replicated)),
        material=abs(ratio - 1) > _MATERIAL_VARIANCE,
        fact=fact,
        advice=advice,
    )


def zeros(evidence: Evidence) -> Finding | None:
    """The share of rows with nothing, given the total, as in van den Broek's score test.

    Developing a count raises its mean and leaves its zeros, so developed counts are not tested.
    """
    if not evidence.has_zeros or (evidence.of_counts and not are_whole(evidence.table.total)):
        return None
    rows = len(evidence.table)
    observed = int(np.sum(evidence.table.total == 0))
    expected, variance = _moments_of_zeros(evidence)
    z = max(abs(observed - expected) - _ZEROS_SLACK, 0) / np.sqrt(variance + _ZEROS_ADDED_VARIANCE)
    expected = float(np.clip(expected, 0, rows))
    return Finding(
        observed=observed / rows,
        expected=expected / rows,
        p_value=2 * special.ndtr(-z),
        material=abs(observed - expected) > _MATERIAL_ZEROS * min(expected, rows - expected),
        fact=f"{observed / rows:.2%} of rows have no claim, against {expected / rows:.2%} expected",
        advice=f"The model misjudges how often a risk is free of claims. {evidence.advice.for_zeros}",
    )


def _moments_of_zeros(evidence: Evidence) -> tuple[float, float]:
    """The mean and variance of the number of rows with nothing."""
    chance = evidence.zero_chance
    expected = chance.sum(axis=0)
    process_variance = float(np.sum(chance * (1 - chance), axis=0).mean())
    if not evidence.of_counts:
        return float(expected.mean()), process_variance + expected.var()

    # The fit follows the total count, so compare with what each draw expects given that total.
    covariance = -np.sum(chance * evidence.means, axis=0)
    total_variance = evidence.moments.variance.sum()
    extra_claims = evidence.table.total.sum() - evidence.means.sum(axis=0)
    given_total = expected + covariance / total_variance * extra_claims
    return float(given_total.mean()), max(process_variance - covariance.mean() ** 2 / total_variance, 0.0)


@dataclass(frozen=True, order=True)
class _Trend:
    """How the residuals widen along one quantity. The least has the strongest evidence."""

    p_value: float
    width_ratio: float
    """Of the rows in the upper half of the quantity, over the rest."""
    upper_half: str
    """Those rows, in words."""
    cure: str


def even_spread(evidence: Evidence) -> Finding | None:
    """Whether residuals widen with the fitted rate or with the weight, as in Glejser's test."""
    rows = evidence.sized
    if evidence.of_counts or len(rows) < FEWEST_SIZED_ROWS:
        return None
    table = evidence.table
    rate = evidence.part.predictor(table.cells).mean()[table.cell[rows]]
    by_rate = _trend(
        _without_location(evidence.residuals, rate) if evidence.judged.has_own_law else evidence.residuals,
        along=rate,
        upper_half="the highest rates",
        cure=evidence.advice.for_spread_by_rate,
    )
    by_weight = _trend(
        evidence.residuals,
        along=np.log(table.weight[rows]),
        upper_half="the most claims" if evidence.of_claim_sizes else "the most exposure",
        cure=evidence.advice.for_spread_by_weight,
    )
    trends = [trend for trend in (by_rate, by_weight) if trend is not None]
    if not trends:
        return None
    worst = min(trends)
    return Finding(
        observed=worst.width_ratio,
        expected=1.0,
        p_value=min(worst.p_value * len(trends), 1.0),
        material=max(worst.width_ratio, 1 / worst.width_ratio) > _MATERIAL_WIDTH,
        fact=f"Standardised errors in {evidence.subject} are {worst.width_ratio:.2f} times as wide in the rows "
        f"with {worst.upper_half} as in the rest",
        advice=f"The model trusts some rows too much and others too little. {worst.cure}",
    )


def _without_location(residuals: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Less their mean in each band of rates. One large claim lifts a rate, and so lowers its other rows alike."""
    band = np.searchsorted(np.quantile(rate, np.arange(1, _LOCATION_BANDS) / _LOCATION_BANDS), rate)
    centred = residuals.copy()
    for number in np.unique(band):
        centred[band == number] -= residuals[band == number].mean(axis=0)
    return centred


def _trend(residuals: np.ndarray, *, along: np.ndarray, upper_half: str, cure: str) -> _Trend | None:
    if along.std() < _FLAT:
        return None
    x = (along - along.mean()) / along.std()
    size = np.abs(residuals)
    relative_size = size / size.mean(axis=0)
    slope = x @ relative_size / len(x)
    z = slope * np.sqrt(len(x) / np.maximum(relative_size.var(axis=0), _VARIANCE_OF_RELATIVE_SIZE))

    is_upper = x > np.median(x)
    if not is_upper.any():  # Most rows tie at the top.
        is_upper = x >= np.median(x)
    width_ratio = float(np.sqrt(np.mean(residuals[is_upper] ** 2) / np.mean(residuals[~is_upper] ** 2)))
    return _Trend(normal_p_value(z), width_ratio, upper_half, cure)
