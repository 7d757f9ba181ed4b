"""Check an argument that has a number for each of some periods or dates."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import pandas as pd

from bayesrate.arguments import number
from bayesrate.data.labels import label
from bayesrate.errors import SpecError
from bayesrate.spec import FrozenDict


@runtime_checkable
class _Triangle(Protocol):
    """As chainladder has it."""

    def to_frame(self, *, origin_as_datetime: bool) -> pd.DataFrame: ...

    @property
    def latest_diagonal(self) -> object: ...


def by_period(argument: str, table: object, *, blank: float | None = None, **bounds: float) -> FrozenDict:
    """A mapping, a Series, or a data frame or triangle of one column, keyed by label.

    `bounds` are those of `number`. `blank` stands for a missing value: chainladder has no error of zero.
    """
    if isinstance(table, _Triangle):
        table = table.to_frame(origin_as_datetime=False)
    if isinstance(table, pd.DataFrame) and table.shape[1] == 1:
        table = table.iloc[:, 0]
    if isinstance(table, pd.Series) and blank is not None:
        table = table.fillna(blank)
    if not isinstance(table, Mapping | pd.Series) or len(table) == 0:
        raise SpecError(
            f"{argument} must have one number for each period or date: a dict, a Series, or a table of one column."
        )
    checked = {
        label(key): number(f"In {argument}, the value for {label(key)}", value, **bounds)
        for key, value in table.items()
    }
    if len(checked) < len(table):
        raise SpecError(f"{argument} names a period twice. Give each once.")
    return FrozenDict(checked)
