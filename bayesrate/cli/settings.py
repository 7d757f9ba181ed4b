"""The tables of a model file other than [model], and the type of each of their keys."""

import datetime
import difflib
from collections.abc import Collection, Mapping, Sequence

from bayesrate.errors import suggestion

LOADINGS = ("claims_handling", "fixed_expense", "reinsurance", "variable_expense", "profit")
_FILE: dict[str, object] = {
    "file": str,
    "encoding": str,
    "separator": str,
    "decimal": str,
    "sheet": str,
    "header_row": int,
}
_ALL_BUT_A_LETTER = 0.85
_DATE = str | datetime.date | int
_NAMES = str | Sequence[str]
SETTINGS: dict[str, dict[str, object]] = {
    "data": {"dataset": str, **_FILE},
    "claims": _FILE,
    "fit": {"seed": int, "draws": int, "chains": int, "invalid": str},
    "report": {"title": str, "premium": str, "loss_ratio": float},
    "earn": {
        **dict.fromkeys(["start", "end", "period", "date", "premium", "amount", "cancelled", "overlap"], str),
        **dict.fromkeys(["since", "until"], _DATE),
        **dict.fromkeys(["end_day_counts", "day_first"], bool),
        "policy": _NAMES,
    },
    "indication": {
        **dict.fromkeys(["premium", "tariff", "period"], str),
        **dict.fromkeys(["term", "in_force", "chosen", *LOADINGS], float),
        "by": _NAMES,
        "effective": _DATE,
        "rate_changes": Mapping[str, float],
    },
}


def advice_on_key(key: str, known: Collection[str]) -> str:
    """For an unknown key: its table, if it is a setting in the wrong one, or else the nearest known key."""
    is_misspelt = bool(difflib.get_close_matches(key, known, cutoff=_ALL_BUT_A_LETTER))
    tables = [f"[{table}]" for table, keys in SETTINGS.items() if key in keys]
    if tables and not is_misspelt:
        return f"It belongs under {' or '.join(tables)}."
    return suggestion(key, known)
