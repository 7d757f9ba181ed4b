"""Place each claim in the cover and period of its accident, and account for those that have none."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesrate.data.source import locate
from bayesrate.data.table import CAUTION
from bayesrate.data.time.covers import Covers, covering_rows
from bayesrate.data.time.dated import Dated
from bayesrate.data.time.pieces import Pieces
from bayesrate.errors import counted

_NO_POLICY = "no such policy"
_NO_COVER = "no cover on that day"
_NOT_ASKED_FOR = "not between since and until"
_SHARE_UNREPORTED = 0.01
_CHANCE_OF_NONE = 1e-4
"""Exposure before the first claim or after the last is warned of if it has this share, and chance is no excuse."""


@dataclass(frozen=True)
class Placed:
    totals: dict[str, np.ndarray] = field(default_factory=dict)
    """The number of claims in each piece, and their cost."""
    single: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The claims that fell in a piece."""
    outside: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["reason"]))
    notes: Sequence[str] = ()


def place_claims(
    losses: Dated,
    amount: str | None,
    keys: tuple[np.ndarray, np.ndarray],
    covers: Covers,
    pieces: Pieces,
    window: tuple[int, int],
) -> Placed:
    """`keys` number the policy of each cover and of each claim. `window` has the first day to earn, and the stop."""
    losses.require_free(["cover", "period", "reason"], "claims")
    (date,) = losses.dates
    key, claim_key = keys
    day = losses.days(date).astype(np.int32)
    row = covering_rows(covers, key, claim_key, day)
    is_covered = row >= 0
    piece = pieces.containing(row[is_covered], day[is_covered])
    totals = {"claims": np.bincount(piece, minlength=len(pieces.row))}
    cost = np.zeros(len(day))
    if amount is not None:
        cost = losses.frame[amount].to_numpy()
        totals[amount] = np.bincount(piece, cost[is_covered], len(pieces.row)).astype(float)

    first, stop = window
    is_asked_for = (day >= first) & (day < stop)
    reason = np.select([~is_asked_for, np.isin(claim_key, key)], [_NOT_ASKED_FOR, _NO_COVER], _NO_POLICY)
    notes = [*losses.notes, *_cautions_on_dates(day, covers)]
    if unasked := int(np.sum(~is_asked_for)):
        notes.append(f"Left out {counted(unasked, 'claim')} dated before since or after until.")
    if np.any(is_asked_for & ~is_covered):
        notes.append(_caution_on_outside(losses.frame.index, is_asked_for & ~is_covered, is_asked_for, cost))
    return Placed(
        totals=totals,
        single=losses.frame[is_covered].assign(cover=piece, period=pieces.labels[piece]),
        outside=losses.frame[~is_covered].assign(reason=reason[~is_covered]),
        notes=notes,
    )


def _caution_on_outside(
    index: pd.Index, is_outside: np.ndarray, is_asked_for: np.ndarray, cost: np.ndarray
) -> str:
    share = f"{is_outside.sum() / is_asked_for.sum():.1%} of the claims"
    if cost[is_asked_for].sum() > 0:
        share += f" and {cost[is_outside].sum() / cost[is_asked_for].sum():.1%} of the cost"
    claims = counted(int(is_outside.sum()), "claim")
    return (
        f"{CAUTION}{claims} fell outside any cover ({locate(index, is_outside, ())}): {share}. Leaving them out is "
        "right if their policies are missing too; otherwise prices are too low."
    )


def _cautions_on_dates(day: np.ndarray, covers: Covers) -> list[str]:
    """Of exposure that the table of claims does not seem to reach."""
    if not len(day):
        return []
    days = float(np.sum(covers.stop - covers.first))
    first = int(day.min())
    last = int(day.max())
    before = np.sum(np.minimum(covers.stop, first) - np.minimum(covers.first, first))
    after = np.sum(np.maximum(covers.stop, last + 1) - np.maximum(covers.first, last + 1))
    least_share = max(_SHARE_UNREPORTED, 1 - _CHANCE_OF_NONE ** (1 / len(day)))
    ends = [(before, "before the first", first, "since"), (after, "after the last", last, "until")]
    return [
        f"{CAUTION}{beyond / days:.1%} of the exposure lies {where} claim, of {np.datetime64(end, 'D')}. If its "
        f"claims are not in the table, prices are too low: pass {argument}= to leave it out."
        for beyond, where, end, argument in ends
        if beyond > days * least_share
    ]
