"""Whether the number of claims tells of their size, which a product of two models assumes it does not."""

from dataclasses import replace

import numpy as np

from bayesrate.checks.bias import MATERIAL_BIAS
from bayesrate.checks.evidence import Evidence, Totals
from bayesrate.checks.finding import Finding, gap
from bayesrate.checks.p_values import total_p_value
from bayesrate.results.rows import owners

_FEWEST_ROWS = 5
"""On each side of the comparison."""
_LEAST_CHANCE = 1e-12
"""Stands in for a chance of a claim that rounds to zero."""


def dependence(frequency: Evidence, severity: Evidence) -> Finding | None:
    """Claim sizes where there were more claims than expected of a row with any, against the other rows'."""
    owner = owners(frequency.table, severity.table)
    chance_of_any = np.maximum(1 - frequency.zero_chance[owner].mean(axis=1), _LEAST_CHANCE)
    usual_count = frequency.moments.expected[owner] / chance_of_any
    has_many = frequency.table.total[owner] > np.maximum(usual_count, 1)
    if min(has_many.sum(), (~has_many).sum()) < _FEWEST_ROWS:
        return None
    totals = _totals(severity, has_many)
    rest = totals.take(0)
    many = totals.take(1)
    ratio_in_rest = rest.actual / rest.expected
    ratio = float(many.actual / many.expected / ratio_in_rest)
    variance = many.variance + rest.variance * (many.expected / rest.expected) ** 2
    return Finding(
        observed=ratio,
        expected=1.0,
        p_value=float(total_p_value(many.actual, many.expected * ratio_in_rest, variance)),
        material=abs(ratio - 1) > MATERIAL_BIAS,
        fact=f"Where claims are unusually many, their average size is {gap(ratio)} that of like risks",
        advice="Frequency and severity are not independent, so the total cost is more or less variable than "
        "shown. Look for a missing factor that drives both.",
    )


def _totals(severity: Evidence, has_many: np.ndarray) -> Totals:
    if not severity.judged.has_own_law:
        return severity.totals(has_many, 2)
    totals = severity.cautious_totals(has_many.astype(np.int64), 2)
    if severity.table.is_capped and severity.table.weight.max() > 1:
        # A cap on a row's average cuts less from several claims than from one.
        return replace(totals, expected=np.bincount(has_many, severity.replicates().mean(axis=(0, 2)), 2))
    return totals
