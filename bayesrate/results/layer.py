"""The part of a loss that is paid: the columns of deductibles and limits, and their values in some cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.claims.laws import Law, Paid
from bayesrate.data.table import Column
from bayesrate.results.predictor import RowIndex


@dataclass(frozen=True)
class Layer:
    """For each of some cells, the two amounts between which a loss is paid."""

    floor: np.ndarray
    ceiling: np.ndarray

    def take(self, cells: RowIndex) -> "Layer":
        return Layer(self.floor[cells], self.ceiling[cells])

    def up_to(self, cap: float) -> "Layer":
        return Layer(self.floor, np.maximum(np.minimum(self.ceiling, cap), self.floor))

    def paid(self, loss: Law, cells: RowIndex) -> Paid:
        """What is paid on a claim in some of the cells, whose losses are cells by draws."""
        return Paid(loss, self.floor[cells, None], self.ceiling[cells, None])


@dataclass(frozen=True)
class LayerColumns:
    """The names of the columns of deductibles and limits, where there are any."""

    deductible: str | None = None
    limit: str | None = None

    @property
    def roles(self) -> dict[str, str]:
        named = {"deductible": self.deductible, "limit": self.limit}
        return {role: name for role, name in named.items() if name is not None}

    @property
    def columns(self) -> list[Column]:
        columns = []
        if self.deductible is not None:
            columns.append(Column(self.deductible, numeric=True, least=0.0))
        if self.limit is not None:
            columns.append(Column(self.limit, numeric=True, above=0.0, may_be_blank=True))
        return columns

    def of(self, cells: pd.DataFrame) -> Layer | None:
        """None if there are no such columns, or the cells lack them."""
        if not self.roles or not set(self.roles.values()) <= set(cells):
            return None
        floor = np.zeros(len(cells))
        if self.deductible is not None:
            floor = cells[self.deductible].to_numpy(dtype=float)
        if self.limit is None:
            return Layer(floor, np.full(len(cells), np.inf))
        return Layer(floor, floor + cells[self.limit].astype(float).fillna(np.inf).to_numpy())
