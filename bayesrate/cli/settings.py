"""The tables of a model file other than [model], and the type of each of their keys."""

from collections.abc import Iterable

from bayesrate.errors import suggestion

_FILE = {"file": str, "encoding": str, "separator": str, "decimal": str, "sheet": str, "header_row": int}
SETTINGS: dict[str, dict[str, type]] = {
    "data": {"dataset": str, **_FILE},
    "claims": _FILE,
    "fit": {"seed": int, "draws": int, "chains": int, "invalid": str},
    "report": {"title": str, "premium": str, "loss_ratio": float},
}


def advice_on_key(key: str, known: Iterable[str]) -> str:
    """For an unknown key: its table, if it is a setting in the wrong one, or else the nearest known key."""
    for table, keys in SETTINGS.items():
        if key in keys:
            return f"It belongs under [{table}]."
    return suggestion(key, known)
