"""Match the rows of a claims table to their policies, by a key of one column or several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.labels import label, level_keys
from bayesrate.data.source import named_columns
from bayesrate.data.table import group
from bayesrate.errors import DataError, listing

_QUOTED_VALUES = 3

type _Texts = Callable[[pd.Series], pd.Series]


@dataclass(frozen=True)
class Matches:
    owner: np.ndarray
    """For each claim, the position of its policy, or -1. Of several policies with one key, it is one of them."""
    is_blank: np.ndarray
    """Which policies lack a part of their key."""
    is_repeated: np.ndarray
    """Which policies have the same key as another."""


def match_claims(policies: pd.DataFrame, claims: pd.DataFrame, key: Sequence[str]) -> Matches:
    """Find each claim's policy.

    Values match as levels do, so 7, 7.0 and "007" are one policy. If it takes the spelling to tell some policies
    apart, every value must be spelt alike.
    """
    matches = _match(policies, claims, key, level_keys)
    if matches.is_repeated.any():
        as_spelt = _match(policies, claims, key, _as_spelt)
        if as_spelt.is_repeated.sum() < matches.is_repeated.sum():
            matches = as_spelt
    if not (matches.is_blank.all() or np.any(matches.owner >= 0)):
        raise _no_match(policies, claims, key)
    return matches


def key_numbers(
    policies: pd.DataFrame, claims: pd.DataFrame, key: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """A number for the key of each policy and of each claim, or -1 for a blank. A policy may have many rows.

    Values match as in `match_claims`.
    """
    codes = []
    for name in key:
        shared = _shared_codes(policies[name], claims[name], level_keys)
        if shared[: len(policies)].max() + 1 < policies[name].nunique():
            shared = _shared_codes(policies[name], claims[name], _as_spelt)
        codes.append(shared)
    number, _ = group([column + 1 for column in codes], len(policies) + len(claims))
    number[np.any([column < 0 for column in codes], axis=0)] = -1
    of_policy, of_claim = np.split(number, [len(policies)])
    if len(claims) and not np.isin(of_claim[of_claim >= 0], of_policy).any():
        raise _no_match(policies, claims, key)
    return of_policy, of_claim


def _match(policies: pd.DataFrame, claims: pd.DataFrame, key: Sequence[str], texts: _Texts) -> Matches:
    codes = [_shared_codes(policies[name], claims[name], texts) for name in key]
    key_number, _ = group([column + 1 for column in codes], len(policies) + len(claims))
    of_policy, of_claim = np.split(key_number, [len(policies)])
    is_blank = np.any([column[: len(policies)] < 0 for column in codes], axis=0)
    keyed = np.flatnonzero(~is_blank)

    policy_of_key = np.full(len(key_number), -1)
    policy_of_key[of_policy[keyed]] = keyed
    rows_with_key = np.bincount(of_policy[keyed], minlength=len(key_number))
    return Matches(policy_of_key[of_claim], is_blank, is_repeated=rows_with_key[of_policy] > 1)


def _shared_codes(policies: pd.Series, claims: pd.Series, texts: _Texts) -> np.ndarray:
    """A code for each policy and then each claim. It is -1 for a blank."""
    are_integers = policies.dtype.kind in "iu" and claims.dtype == policies.dtype
    both = [policies, claims] if are_integers else [texts(policies), texts(claims)]
    codes, _ = pd.factorize(pd.concat(both))
    return codes


def _as_spelt(column: pd.Series) -> pd.Series:
    texts = column.astype(object).map(label, na_action="ignore").astype("str")
    return texts.where(texts != "")


def _no_match(policies: pd.DataFrame, claims: pd.DataFrame, key: Sequence[str]) -> DataError:
    if not len(claims):
        return DataError("The claims table has no rows.")
    examples = []
    for frame in (policies, claims):
        rows = frame[list(key)].head(_QUOTED_VALUES).itertuples(index=False)
        examples.append(listing([" ".join(map(label, row)) for row in rows], quote=True))
    return DataError(
        f"No claim matches a policy by {named_columns(key)}: the policies have {examples[0]}, and the claims "
        f"{examples[1]}. Write the key alike in both tables."
    )
