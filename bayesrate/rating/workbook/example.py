"""The risk that a workbook's inputs hold when it is opened."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayesrate.data.ranges import number_in
from bayesrate.rating.table import UNLISTED, RateTable


def example_risk(tables: Sequence[RateTable], offsets: Sequence[str]) -> pd.DataFrame:
    """One row, with a float in each column that must hold a number, and text in the others.

    It has the base levels where they go together, and otherwise the first levels that do. Each offset is 1.
    """
    columns = [column for table in tables for column in table.columns()]
    numeric = {*offsets, *(column.name for column in columns if column.numeric)}
    risk: dict[str, str | float] = {}
    for table in sorted(tables, key=lambda table: len(table.column_names)):
        risk |= _best_line(table, risk, numeric)
    names = dict.fromkeys([*(column.name for column in columns), *offsets])
    return pd.DataFrame({name: [risk.get(name, 1.0)] for name in names}, index=range(1))


def _best_line(
    table: RateTable, chosen: dict[str, str | float], numeric: Collection[str]
) -> dict[str, str | float]:
    """Values of a table's columns that have a rate. They keep those already `chosen`, if any can."""
    if not table.column_names:
        return {}
    lines = table.labels()
    is_listed = ~lines.isin(UNLISTED).any(axis=1).to_numpy()
    if table.curve is not None:
        lines[table.curve.column] = table.examples()[table.curve.column]
    for key in table.keys:
        if key.column in numeric:
            lines[key.column] = lines[key.column].map({text: number_in(text) for text in key.labels})
    keeping = lines.copy()
    for name in chosen.keys() & set(lines):
        keeping[name] = chosen[name]
    rows = table.locate(keeping)
    has_rate = np.isfinite(table.at(keeping))
    has_own_row = has_rate & (rows != table.default_row)
    is_base = np.arange(len(lines)) == table.base
    has_blank = keeping.isna().any(axis=1).to_numpy()
    best = np.lexsort([~is_base, ~is_listed, ~has_own_row, ~has_rate, has_blank])[0]  # The last counts most.
    return (keeping if has_rate[best] else lines).iloc[best].to_dict()
