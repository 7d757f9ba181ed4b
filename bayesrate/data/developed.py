"""Tell counts that are not whole because they were developed from rates, and from slips."""

import numpy as np

from bayesrate.data.rules import Values
from bayesrate.data.table import CAUTION
from bayesrate.errors import counted

_LEAST_DEVELOPED = 0.75
"""One claim times a factor is hardly less."""
_FEWEST_ROWS = 3
_LEAST_SHARE = 0.01
"""Of the rows with claims. Fewer fractions than these are slips, unless each is the count of a large cell."""
_LARGE_CELL = 10
_NEAR_WHOLE = 0.02
"""A rate times its exposure is so near a count, though both were rounded."""
_MOST_DECIMALS = 4
"""A count times a factor has no more, or else it is seldom whole when multiplied by an exposure."""
_NEARLY_ALL = 0.9


def as_developed(values: Values, is_fraction: np.ndarray) -> str | None:
    """The caution under which these counts are fitted as they are. None if they do not look developed."""
    counts = values["claims"]
    fractions = counts[is_fraction]
    is_constant = len(counts) > 1 and np.all(counts == counts[0])
    are_many = len(fractions) >= max(_FEWEST_ROWS, _LEAST_SHARE * np.sum(counts > 0))
    if fractions.min() < _LEAST_DEVELOPED or is_constant or not (are_many or fractions.min() > _LARGE_CELL):
        return None
    if "exposure" in values and _are_rates(fractions, values["exposure"][is_fraction]):
        return None
    return (
        f"{CAUTION}the number of claims is not whole in {counted(len(fractions), 'row')}. These are taken as developed "
        "counts, with factors that are certain; a br.Development term on the reported counts would carry their "
        "uncertainty. If they are rates, multiply them by the exposure."
    )


def _are_rates(fractions: np.ndarray, exposure: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        claims = fractions * exposure
        is_whole = np.abs(claims - np.rint(claims)) < _NEAR_WHOLE
    is_quotient = ~np.isclose(fractions, fractions.round(_MOST_DECIMALS), rtol=1e-9, atol=0)
    return bool(is_whole.mean() > _NEARLY_ALL and np.mean(is_quotient | (exposure < 1)) > 0.5)
