"""Columns of labels as files hold them: codes written as floats, and levels that may be slips."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.errors import listing
from bayesrate.files.limits import MAX_LEVELS
from bayesrate.files.workbook import UNCALCULATED

_SHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", UNCALCULATED}
_CODE_AS_FLOAT = r"^-?(0|[1-9]\d*)[.,]0$"
_FIRST_CELLS = 100
"""These are tried before the whole column, since they usually show that it holds no such codes."""


def whole_codes(column: pa.Array) -> pa.Array:
    """Read 1.0, 2.0, ... or 1,0, 2,0, ... as 1, 2, ...: programs write codes so once they hold them as floats."""
    for cells in (column[:_FIRST_CELLS], column):
        if not pc.all(pc.match_substring_regex(cells, _CODE_AS_FLOAT), min_count=0).as_py():
            return column
    return pc.utf8_slice_codeunits(column, 0, -len(".0"))


def level_notes(name: str, column: pd.Series) -> list[str]:
    """Notes on levels that are kept as they stand, but may be slips."""
    levels = _text_levels(column)
    notes = []
    errors = [level for level in levels if level in _SHEET_ERRORS]
    if errors:
        notes.append(f"Column {name!r} has spreadsheet errors as levels: {listing(errors, quote=True)}.")
    return notes


def _text_levels(column: pd.Series) -> list[str]:
    """The distinct texts of a column, or none if it has more than a term can take."""
    if column.dtype.kind != "O":
        return []
    distinct = column.unique()
    if len(distinct) > MAX_LEVELS:
        return []
    return list(dict.fromkeys(level.strip() for level in distinct.tolist() if isinstance(level, str)))
