"""What to advise when a key does not tell policies apart, or the claims lack a part of it."""

from collections.abc import Collection, Sequence

import pandas as pd

from bayesrate.data.engines import frames
from bayesrate.data.source import Data, is_file, read
from bayesrate.data.table import Column
from bayesrate.files import read_columns

_LEFT_REPEATED = 0.05
"""A longer key is advised if it leaves no more than this share of the repeats."""
_FIRST_VALUES = 20
"""So many of a column's values show whether it holds dates or years."""
_ISO_DATE = r"\d{4}-\d\d-\d\d(?:[ T].*)?"
_YEAR = r"(?:19|20)\d\d"


def advice_on_repeats(policies: Data, claims: Data, key: Sequence[str], figures: Collection[str]) -> str:
    """The way out when policies share a `key`. The columns named in `figures` can be no part of one."""
    table, of_claims = _whole(policies, key), _whole(claims, key)
    others = [name for name in table if name not in key and name not in figures]
    in_both = [name for name in others if name in of_claims]
    if longer := _longer_key(table, key, in_both):
        return f"Tell them apart with policy={longer}"
    years = [name for name in others if _all_match(table[name], _YEAR)]
    if longer := _longer_key(table, key, years):
        return f"Tell them apart with policy={longer}. {_how_to_add(longer[-1], table, of_claims)}"
    return (
        "Keep one row of each that is a copy. If they are periods of a policy, add the column that tells them "
        "apart to policy="
    )


def advice_on_absent(name: str, policies: Data, claims: Data, key: Sequence[str]) -> str:
    """The way out when the claims lack the column `name` of the key."""
    return _how_to_add(name, _whole(policies, key), _whole(claims, key))


def _how_to_add(name: str, policies: pd.DataFrame, claims: pd.DataFrame) -> str:
    dates = [other for other in claims if _all_match(claims[other], _ISO_DATE)]
    if not (dates and _all_match(policies[name], _YEAR)):
        return f"Give the claims their policies' {name!r}"
    return (
        f"Give the claims that column: if it is the year of {dates[0]!r}, "
        f"claims[{name!r}] = pd.to_datetime(claims[{dates[0]!r}]).dt.year"
    )


def _longer_key(table: pd.DataFrame, key: Sequence[str], choices: Sequence[str]) -> list[str] | None:
    """The key with the choices that most help to tell rows apart, if they part nearly all."""
    longer = list(key)
    repeats = at_first = int(table.duplicated(longer).sum())
    while repeats and choices:
        left = {name: int(table.duplicated([*longer, name]).sum()) for name in choices}
        best = min(left, key=left.__getitem__)
        if left[best] == repeats:
            break
        longer.append(best)
        repeats = left[best]
    return longer if at_first and repeats <= _LEFT_REPEATED * at_first else None


def _all_match(column: pd.Series, pattern: str) -> bool:
    texts = column.dropna().head(_FIRST_VALUES).astype("str")
    return bool(len(texts) and texts.str.fullmatch(pattern).all())


def _whole(data: Data, key: Sequence[str]) -> pd.DataFrame:
    """Every column, with those of the key under the names that it gives them."""
    if is_file(data):
        return read_columns(data, labels=key, optional=key, keep_others=True)
    names = list(data.columns) if isinstance(data, pd.DataFrame) else frames.column_names(data)
    others = [name for name in names if isinstance(name, str) and names.count(name) == 1]
    return read(data, [Column(name, as_is=True) for name in [*key, *others]], optional=key).frame
