"""Match the rows of a claims table to their policies, by a key of one column or several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.labels import label, match
from bayesrate.data.source import named_columns
from bayesrate.data.table import group
from bayesrate.errors import DataError, listing

_QUOTED_VALUES = 3


@dataclass(frozen=True)
class Matches:
    owner: np.ndarray
    """For each claim, the position of its policy, or -1. Of several policies with one key, it is one of them."""
    is_blank: np.ndarray
    """Which policies lack a part of their key."""
    is_repeated: np.ndarray
    """Which policies have the same key as another."""


def match_claims(policies: pd.DataFrame, claims: pd.DataFrame, key: Sequence[str]) -> Matches:
    """Find each claim's policy. Values match as levels do, so that 7, 7.0 and "7" are one policy."""
    codes = [_shared_codes(policies[name], claims[name]) for name in key]
    is_blank = np.any([column < 0 for column in codes], axis=0)
    key_number, _ = group([column + 1 for column in codes], len(is_blank))
    of_policy, of_claim = np.split(key_number, [len(policies)])
    keyed = np.flatnonzero(~is_blank[: len(policies)])

    policy_of_key = np.full(len(key_number), -1)
    policy_of_key[of_policy[keyed]] = keyed
    owner = policy_of_key[of_claim]
    if len(keyed) and not np.any(owner >= 0):
        raise _no_match(policies, claims, key)
    rows_with_key = np.bincount(of_policy[keyed], minlength=len(key_number))
    return Matches(owner, is_blank[: len(policies)], rows_with_key[of_policy] > 1)


def _shared_codes(policies: pd.Series, claims: pd.Series) -> np.ndarray:
    """A code for each policy and then each claim. It is -1 for a blank, and for a value that no policy has."""
    if policies.dtype.kind in "iu" and claims.dtype == policies.dtype:
        policy_codes, known = pd.factorize(policies)
        return np.append(policy_codes, known.get_indexer(claims))
    policy_codes, known_labels = _coded(policies)
    claim_codes, claim_labels = _coded(claims)
    position = np.append(match(claim_labels, known_labels), -1)  # A blank has the code -1.
    return np.append(policy_codes, position[claim_codes])


def _coded(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the column's distinct labels, or -1 if it is blank; and those labels."""
    value_of_row, values = pd.factorize(column)
    texts = np.array([label(value) or None for value in values.tolist()], dtype=object)
    label_of_value, labels = pd.factorize(texts)
    return np.append(label_of_value, -1)[value_of_row], labels.tolist()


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
