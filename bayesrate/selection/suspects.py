"""Columns that are no rating factors: a row's identifier, or one that gives the outcome away.

Each test looks for what a risk's characteristics cannot do, however strong they are. Only among single claims does
one go by how much a column explains, since on a table of cells one factor may explain nearly everything.
"""

import re

import numpy as np
import pandas as pd

from bayesrate.data.table import Table, distinct_values, group
from bayesrate.families.base import Family
from bayesrate.families.claim_size import ClaimSize

_NAME_OF_KEY = re.compile(r"(?:^|[\W_])(?i:id|key)(?:$|[\W_])|^ID[a-z]|[a-z](?:ID|Id)$")
_FEWEST_ROWS = 200
"""A shorter table may have one row for each age or territory."""
_MOSTLY = 0.5
_FEWEST_TIES = 20
_SHARE_OF_TIES = 0.1
"""Whole numbers are keys if measurements as close together would tie often, and these tie under this share of that."""

_BANDS = 40
_FEWEST_IN_GROUP = 20
_NEARLY_ALL = 0.97
_FEWEST_WITHOUT = 7
_MARGIN = 10
"""With counts, their own frequency must leave so many of such rows without a claim, and so many for each that is."""
_MOST_OF_BOOK = 0.3
"""Without counts, the book's frequency must give at most this share."""
_SAME_RANKS = 0.95
"""The share of the variance of the claims' ranks that a column must give."""
_SAME_RATIO = 0.02
"""The spread of a column's log ratio to the outcome, as a share of that of the outcome's logarithm."""
_FEWEST_KINDS_OF_STEP = 10
_RANKS_OF_TOTAL = 0.85
_RANKS_OF_SIZE = 0.7
"""A total has at least these rank correlations with the outcome's total, and with the weight."""


def as_identifier(name: str, values: pd.Series) -> str | None:
    """Why a column of numbers or labels seems to identify the rows, if it does."""
    recorded = values.dropna()
    is_number = recorded.dtype.kind in "fiu"
    if len(recorded) < _FEWEST_ROWS or (is_number and np.any(recorded.to_numpy(dtype=float) % 1)):
        return None
    distinct = recorded.unique()
    if len(distinct) <= _MOSTLY * len(recorded):
        return None
    if is_number and not (_NAME_OF_KEY.search(name) or _are_serial(recorded.to_numpy(dtype=float))):
        return None
    return f"It seems to identify the rows: it has {len(distinct):,} values in {len(recorded):,} rows."


def _are_serial(numbers: np.ndarray) -> bool:
    """Whether whole numbers never tie though they lie close together, or count the rows in their order."""
    if np.all(np.diff(numbers) > 0):
        return True
    gaps = np.diff(np.sort(numbers))
    around = np.convolve(gaps, np.full(_FEWEST_TIES, 1 / _FEWEST_TIES), "valid")
    by_chance = np.sum(0.5 / np.maximum(around, 1))
    return bool(by_chance >= _FEWEST_TIES and np.sum(gaps == 0) < _SHARE_OF_TIES * by_chance)


def as_leak(column: pd.Series, table: Table, family: Family) -> str | None:
    """Why a column of a table's cells seems to give its outcome away, if it does."""
    is_number = not isinstance(column.dtype, pd.CategoricalDtype)
    numbers = column.to_numpy(dtype=float)[table.cell] if is_number else None
    if numbers is not None and _is_proportional(numbers, table):
        return "It gives the outcome away: it is in proportion to it."
    if numbers is not None and _is_a_total(numbers, table):
        return (
            "It gives the outcome away: it seems to be a total, which grows with each row's size and outcome."
        )
    groups = _groups(column)[table.cell]
    if _tells_of_claims(groups, table, counts=family.counts):
        return "It gives the outcome away: at some of its values nearly every row has a claim."
    if isinstance(family, ClaimSize) and _tells_of_sizes(groups, table):
        return "It gives the outcome away: it all but sorts the claims by their size."
    return None


def _groups(column: pd.Series) -> np.ndarray:
    """Each cell's level, or the band of its number. The lowest number, such as a cost of 0, and blanks stand apart."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes
    codes, distinct = distinct_values(column.to_numpy(dtype=float))
    count = len(distinct)
    band = 1 + np.arange(count) * min(_BANDS, count) // count
    band[0] = 0
    band[np.isnan(distinct)] = _BANDS + 1
    return band[codes]


def _is_proportional(numbers: np.ndarray, table: Table) -> bool:
    has_outcome = np.flatnonzero(table.total > 0)
    numbers = numbers[has_outcome]
    if len(numbers) < _FEWEST_IN_GROUP or np.mean(numbers > 0) < _NEARLY_ALL:
        return False
    totals = table.paid[has_outcome][numbers > 0]
    weights = table.weight[has_outcome][numbers > 0]
    logs = np.log(numbers[numbers > 0])
    for outcome in (np.log(totals), np.log(totals / weights)):
        if _middle_spread(logs - outcome) < _SAME_RATIO * _middle_spread(outcome):
            return True
    return False


def _is_a_total(numbers: np.ndarray, table: Table) -> bool:
    """On a table of cells. A number such as an age can go with their size too, but it moves in even steps."""
    if (
        np.count_nonzero(table.total) < max(_MOSTLY * len(table), _FEWEST_IN_GROUP)
        or np.ptp(table.weight) == 0
    ):
        return False
    steps = np.diff(np.unique(numbers[np.isfinite(numbers)]))
    if len(np.unique(steps.round(9))) < _FEWEST_KINDS_OF_STEP:
        return False
    ranks = pd.DataFrame({"column": numbers, "total": table.total, "weight": table.weight}).corr("spearman")
    return bool(
        ranks.loc["column", "total"] > _RANKS_OF_TOTAL and ranks.loc["column", "weight"] > _RANKS_OF_SIZE
    )


def _middle_spread(values: np.ndarray) -> float:
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high - low)


def _tells_of_claims(groups: np.ndarray, table: Table, *, counts: bool) -> bool:
    """Whether some groups have a claim in more of their rows than a high frequency could give."""
    has_claim = table.total > 0
    rows = np.bincount(groups)
    is_sure = np.bincount(groups, has_claim) >= _NEARLY_ALL * rows
    # Small groups are sure by chance. They count only together, and if they hold most of the rows with claims.
    is_in = is_sure[groups]
    if has_claim[is_in].sum() < _NEARLY_ALL * has_claim.sum():
        is_in &= rows[groups] >= _FEWEST_IN_GROUP
    if is_in.sum() < _FEWEST_IN_GROUP or is_in.all() or has_claim[~is_in].mean() > _MOSTLY:
        return False
    weight = table.weight[is_in]
    claims = table.total if counts else table.extra.get("claims")
    if claims is None:
        by_chance = -np.expm1(-weight * has_claim.sum() / table.weight.sum())
        return bool(by_chance.mean() <= _MOST_OF_BOOK)
    own = groups[is_in]
    frequency = np.bincount(own, claims[is_in])[own] / np.bincount(own, weight)[own]
    without_by_chance = np.exp(-weight * frequency).sum()
    return bool(without_by_chance >= _FEWEST_WITHOUT + _MARGIN * np.sum(~has_claim[is_in]))


def _tells_of_sizes(groups: np.ndarray, table: Table) -> bool:
    """Whether the groups give nearly all of the claims' ranks, or one of them is the largest claims."""
    groups, examples = group([groups], len(groups))
    rows = np.bincount(groups)
    if len(groups) < _FEWEST_ROWS or len(examples) < 2 or len(examples) > _MOSTLY * len(groups):
        return False
    sizes = table.paid / table.weight
    ranks = pd.Series(sizes).rank().to_numpy()
    within = ranks - (np.bincount(groups, ranks) / rows)[groups]
    if np.sum(within**2) / (len(ranks) - len(rows)) < (1 - _SAME_RANKS) * ranks.var():
        return True
    is_among_largest = ranks > len(ranks) - rows[groups]
    is_top = np.bincount(groups, is_among_largest) >= _NEARLY_ALL * rows
    return bool(np.any(is_top & (rows >= _FEWEST_IN_GROUP) & (rows <= _MOSTLY * len(ranks))))
