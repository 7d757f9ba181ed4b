"""Checks of how widely experience scatters around the rates.

Whether the number of claims tells of their size, which a product of two models assumes it does not.
"""

import numpy as np

from bayesrate.checks.bias import MATERIAL_BIAS
from bayesrate.checks.evidence import (
    Evidence,
    Finding,
    gap,
    percent,
    replicated_tails,
    total_p_value,
    two_sided,
)
from bayesrate.lazy import special
from bayesrate.results.rows import owners

MATERIAL_VARIANCE = 0.1
_CELLS_ADVICE = "Cells stray further than the model allows. Look for a missing factor, or try another family."


def chi_square(evidence: Evidence) -> Finding:
    """Bailey and Simon's chi-square, for each cell and on the family's own variance."""
    pair = evidence.discrepancies.chi_square
    observed, expected = pair.mean(axis=1)
    return Finding(
        observed,
        expected,
        replicated_tails(*pair)[0],
        observed > expected * (1 + MATERIAL_VARIANCE),
        f"The cells' squared errors in {evidence.subject} are {observed / expected:,.2f} times the expected size",
        _CELLS_ADVICE,
    )


def absolute_difference(evidence: Evidence) -> Finding | None:
    """Bailey and Simon's average absolute difference between the cells and their rates."""
    if not evidence.table.total.any():
        return None
    pair = evidence.discrepancies.absolute_difference
    observed, expected = pair.mean(axis=1)
    return Finding(
        observed,
        expected,
        replicated_tails(*pair)[0],
        observed > expected * np.sqrt(1 + MATERIAL_VARIANCE),
        f"A cell's actual {evidence.subject} differs from expected by {percent(observed)} on average, "
        f"where chance alone gives {percent(expected)}",
        _CELLS_ADVICE,
    )


def overdispersion(evidence: Evidence) -> Finding | None:
    """The variance of the rows' counts over the model's, as in Dean and Lawless's score test."""
    if not evidence.part.family.counts:
        return None
    pair = evidence.discrepancies.dispersion
    observed, expected = pair.mean(axis=1)
    more = "Rates are less certain than they look. Try a negative binomial, or its other kind of variance."
    less = "Counts are more even than the model allows. Check whether they were capped or smoothed."
    return Finding(
        observed,
        expected,
        two_sided(*replicated_tails(*pair)),
        abs(observed - expected) > MATERIAL_VARIANCE,
        f"Claim counts have {observed / expected:,.2f} times the variance that the model expects",
        more if observed > expected else less,
    )


def zeros(evidence: Evidence) -> Finding | None:
    """The share of rows with nothing, given the total, as in van den Broek's score test."""
    if not evidence.has_zeros:
        return None
    chance, found, size = evidence.zero_chance, evidence.moments, len(evidence.table)
    observed, expected = int(np.sum(evidence.table.total == 0)), float(chance.sum(axis=0).mean())
    variance = float(np.sum(chance * (1 - chance), axis=0).mean())
    if evidence.part.family.counts:
        # The fit follows the total count, so compare with what each draw expects given that total.
        covariance = np.sum(chance * evidence.means, axis=0)
        excess = evidence.table.total.sum() - evidence.means.sum(axis=0)
        expected = float(np.mean(chance.sum(axis=0) - covariance / found.variance.sum() * excess))
        variance = max(variance - covariance.mean() ** 2 / found.variance.sum(), 0.0)
    else:
        variance += chance.sum(axis=0).var()
    z = max(abs(observed - expected) - 1, 0) / np.sqrt(variance + 0.25)
    expected = float(np.clip(expected, 0, size))
    return Finding(
        observed / size,
        expected / size,
        2 * special.ndtr(-z),
        abs(observed - expected) > 0.05 * min(expected, size - expected),
        f"{observed / size:.2%} of rows have no claim, against {expected / size:.2%} expected",
        "The model misjudges how often a risk is free of claims. Try a negative binomial for counts, "
        "and model frequency and severity apart.",
    )


def even_spread(evidence: Evidence) -> Finding | None:
    """Whether residuals widen with the fitted rate or with the weight, as in Glejser's test."""
    rows, table = evidence.sized, evidence.table
    if evidence.part.family.counts or len(rows) < 20:
        return None
    squares, found = evidence.scores**2, []
    rate = evidence.part.predictor(table.cells).mean()[table.cell[rows]]
    weights = "the most claims" if evidence.of_claim_sizes else "the most exposure"
    for values, which, cure in (
        (rate, "the highest rates", "Try errors whose variance grows differently with the mean."),
        (np.log(table.weight[rows]), weights, "Check the weights; a CellModel can learn its exposure_power."),
    ):
        if values.std() < 1e-9:
            continue
        x = (values - values.mean()) / values.std()
        relative = np.sqrt(squares) / np.sqrt(squares).mean(axis=0)
        slope = x @ relative / len(x)
        z = slope * np.sqrt(len(x) / np.maximum(relative.var(axis=0), np.pi / 2 - 1))
        high = x > np.median(x) if np.any(x > np.median(x)) else x >= np.median(x)
        ratio = float(np.sqrt(squares[high].mean() / squares[~high].mean()))
        found.append((two_sided(special.ndtr(-z), special.ndtr(z)), ratio, which, cure))
    if not found:
        return None
    p_value, ratio, which, cure = min(found)
    return Finding(
        ratio,
        1.0,
        min(p_value * len(found), 1.0),
        max(ratio, 1 / ratio) > 1.2,
        f"Standardised errors in {evidence.subject} are {ratio:.2f} times as wide in the rows with {which} "
        "as in the rest",
        f"The model trusts some rows too much and others too little. {cure}",
    )


_LEAST_ROWS = 5


def dependence(frequency: Evidence, severity: Evidence) -> Finding | None:
    """Claim sizes where there were more claims than expected of a row with any, against the other rows'."""
    owner = owners(frequency.table, severity.table)
    usual = frequency.moments.expected[owner] / np.maximum(
        1 - frequency.zero_chance[owner].mean(axis=1), 1e-12
    )
    many = frequency.table.total[owner] > np.maximum(usual, 1)
    if min(many.sum(), (~many).sum()) < _LEAST_ROWS:
        return None
    rows = severity.table.total, severity.moments.expected, severity.variance
    actual, expected, variance = (np.bincount(many, values) for values in rows)
    ratios = actual / expected
    spread = variance[1] + variance[0] * (expected[1] / expected[0]) ** 2
    ratio = ratios[1] / ratios[0]
    return Finding(
        ratio,
        1.0,
        float(total_p_value(actual[1], expected[1] * ratios[0], spread)),
        abs(ratio - 1) > MATERIAL_BIAS,
        f"Where claims are unusually many, their average size is {gap(ratio)} that of like risks",
        "Frequency and severity are not independent, so the total cost is more or less variable than shown. "
        "Look for a missing factor that drives both.",
    )
