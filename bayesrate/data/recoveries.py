"""Net the recoveries in a table of single claims, so that the claims which remain add up to the net cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.errors import DataError, counted

_MOST_SPREAD = 0.5
"""As a share of the claims' cost. More than this is no recoveries, but payments with the other sign."""
_CRUMB = 1e-9
"""A smaller share of a policy's payments is what rounding left of nothing."""


@dataclass(frozen=True)
class Netted:
    amounts: np.ndarray
    """Each claim's net amount. Recoveries, and amounts that are not finite, stay as they were."""
    notes: tuple[str, ...] = ()


def net_recoveries(amounts: np.ndarray, policy: np.ndarray, *, is_fixed: np.ndarray, column: str) -> Netted:
    """Take each negative amount off the positive ones.

    A recovery cancels a claim of its `policy` that has the same size. Any other comes off its policy's claims, in
    proportion to them. What they cannot bear comes off all claims in proportion, but for those that `is_fixed`
    marks: a claim at its limit must stay there, or it would pass for a whole loss.
    """
    is_recovery = np.isfinite(amounts) & (amounts < 0)
    if not is_recovery.any():
        return Netted(amounts)
    is_claim = np.isfinite(amounts) & (amounts > 0)
    is_open = (is_claim | is_recovery) & ~_reversals(amounts, policy)
    paid = np.where(is_claim & is_open, amounts, 0.0)
    recovered = np.where(is_recovery & is_open, -amounts, 0.0)

    paid_by_policy = np.bincount(policy, paid)
    net_by_policy = paid_by_policy - np.bincount(policy, recovered)
    net_by_policy[np.abs(net_by_policy) <= _CRUMB * paid_by_policy] = 0.0
    kept = np.divide(net_by_policy, paid_by_policy, out=np.zeros(len(net_by_policy)), where=net_by_policy > 0)
    net = paid * kept[policy]

    total = -amounts[is_recovery].sum()
    note = (
        f"Recoveries are netted against their policies' claims, so prices are of the net cost: "
        f"{counted(int(is_recovery.sum()), 'negative amount')} in column {column!r}, {total:,.0f} in all."
    )
    unborne = -net_by_policy[net_by_policy < 0].sum()
    if unborne > 0:
        can_bear = ~(is_fixed & (net == amounts))
        share = _share_to_spread(unborne, net[can_bear].sum(), column)
        net[can_bear] *= 1 - share
        note += (
            f" Of that, {unborne:,.0f} is beyond its own policy's claims. It takes {share:.1%} off the other "
            "claims alike, and so moves no relativity."
        )
    return Netted(np.where(is_claim, net, amounts), (note,))


def _reversals(amounts: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """The rows that pair off: a claim and a recovery of one size, on one policy."""
    rows = pd.DataFrame({"policy": policy, "size": np.abs(amounts), "is_recovery": amounts < 0})
    rows["turn"] = rows.groupby(list(rows), dropna=False).cumcount()
    return rows.duplicated(["policy", "size", "turn"], keep=False).to_numpy()


def _share_to_spread(unborne: float, cost: float, column: str) -> float:
    if unborne > _MOST_SPREAD * cost:
        raise DataError(
            f"The negative amounts in column {column!r} of the claims table pass their own policies' claims by "
            f"{unborne:,.0f}, and the other claims cost {cost:,.0f}. That is too much to net as recoveries. If "
            "payments are written as negative, reverse every sign. If not, add the claims that were recovered."
        )
    return unborne / cost
