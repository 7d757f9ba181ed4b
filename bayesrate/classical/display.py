"""How the classical results print their tables, and pass on what the reader of a file noted."""

from collections.abc import Sequence

import pandas as pd

_ROWS_SHOWN = 60
_WITHOUT_DECIMALS = 1e4
"""From here up, a whole number has five figures."""


def show(table: pd.DataFrame, *, index: bool = True) -> str:
    """A table as text, to five figures and without exponents for large amounts."""
    return table.to_string(index=index, max_rows=_ROWS_SHOWN, float_format=_five_figures, na_rep="")


def _five_figures(value: float) -> str:
    if abs(value) >= _WITHOUT_DECIMALS:
        return f"{value:,.0f}"
    return f"{value:,.5g}"


def with_notes[T: (pd.Series, pd.DataFrame)](result: T, notes: Sequence[str]) -> T:
    """Put what was skipped or assumed in reading a file, if anything, in ``attrs["notes"]``."""
    if notes:
        result.attrs["notes"] = list(notes)
    return result
