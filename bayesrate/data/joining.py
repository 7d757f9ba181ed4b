"""Match the rows of a claims table to their policies."""

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.rules import rows_have
from bayesrate.data.source import Source
from bayesrate.errors import DataError


def _keys(column: pd.Series) -> pd.Index:
    """Identifiers as text, so that 7, 7.0 and "7" are one policy. Blank ones are missing."""
    if column.dtype.kind in "iu":
        text = column.astype("str")
    elif column.dtype.kind == "f" or column.dtype == object:
        text = column.map(label, na_action="ignore").astype("str")
    else:
        text = column.astype("str").str.strip()
    return pd.Index(text.where(text != ""))


def owners(policies: Source, claims: Source, column: str) -> np.ndarray:
    """For each claim, the position of its policy, or -1."""
    keys = _keys(policies.frame[column])
    for mask, problem, advice in (
        (keys.isna(), "no policy identifier", "Fill them in"),
        (
            keys.duplicated(keep=False),
            "the same identifier as another",
            "Give each policy and period its own",
        ),
    ):
        if mask.any():
            raise DataError(
                f"In the policies, {rows_have(mask, problem)} ({policies.where(mask, [column])}). {advice}."
            )
    found = keys.get_indexer(_keys(claims.frame[column]))
    if not np.any(found >= 0):
        raise DataError(
            f"No claim matches a policy by column {column!r}. Check that both tables write it alike."
        )
    return found
