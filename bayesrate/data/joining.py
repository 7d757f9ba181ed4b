"""Match the rows of a claims table to their policies."""

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.rules import rows_have
from bayesrate.data.source import Source
from bayesrate.errors import DataError


def owners(policies: Source, claims: Source, column: str) -> np.ndarray:
    """For each claim, the position of its policy, or -1."""

    def refuse(rows: np.ndarray, problem: str, advice: str) -> None:
        if rows.any():
            place = policies.where(rows, [column])
            raise DataError(f"In the policies, {rows_have(rows, problem)} ({place}). {advice}.")

    identifiers = _identifiers(policies.frame[column])
    refuse(identifiers.isna(), "no policy identifier", "Fill them in")
    is_repeated = identifiers.duplicated(keep=False)
    refuse(is_repeated, "the same identifier as another", "Give each policy and period its own")
    positions = identifiers.get_indexer(_identifiers(claims.frame[column]))
    if not np.any(positions >= 0):
        raise DataError(
            f"No claim matches a policy by column {column!r}. Check that both tables write it alike."
        )
    return positions


def _identifiers(column: pd.Series) -> pd.Index:
    """As text, so that 7, 7.0 and "7" are one policy. Blank ones are missing."""
    if column.dtype.kind in "iu":
        text = column.astype("str")
    elif column.dtype.kind == "f" or column.dtype == object:
        text = column.map(label, na_action="ignore").astype("str")
    else:
        text = column.astype("str").str.strip()
    return pd.Index(text.where(text != ""))
