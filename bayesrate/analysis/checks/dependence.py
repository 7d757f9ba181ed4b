"""Whether the number of claims tells of their size, which a product of two models assumes it does not."""

import numpy as np

from bayesrate.analysis.checks.bias import MATERIAL_BIAS
from bayesrate.analysis.checks.evidence import Evidence
from bayesrate.analysis.checks.record import Finding, gap, total_p_value
from bayesrate.analysis.grouping import owners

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
