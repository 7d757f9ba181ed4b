"""A plan as an approximate fit takes it: its outcomes and its terms, on the cells that have rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.data.table import Table, distinct_values, group
from bayesrate.plan import MEAN, Plan
from bayesrate.results.posterior import LAYER
from bayesrate.selection.outcomes import Outcomes
from bayesrate.selection.pieces import Group, Piece, within_limits

_LAYER_BANDS = 10
_LAYER_SPREAD = 0.2


@dataclass(frozen=True)
class Experience:
    outcomes: Outcomes
    cells: np.ndarray
    """For each cell of the outcomes, the plan's cell. It is there once for each band of deductible and limit."""
    pieces: Sequence[Piece]
    """Of the terms of the mean, the intercept's first."""
    rows: int
    """Of the user's. There may be fewer outcomes, where an engine has summed some."""
    cut: Sequence[str]
    """The terms that have only their largest levels."""

    @classmethod
    def of(cls, plan: Plan, scalars: Mapping[str, float], layer_columns: Sequence[str]) -> Self:
        """`scalars` has any spreads and parameters that are known. The others take their starting values.

        Deductibles and limits get a pooled piece named `LAYER`, so that no column wins by standing in for them.
        """
        table = plan.table.for_likelihood
        layer = _layer_of_rows(table, layer_columns)
        cell, examples = group([table.cell, layer], len(table))
        cells = table.cell[examples]
        frame = table.cells if np.array_equal(cells, np.arange(len(table.cells))) else table.cells.iloc[cells]
        pieces = [
            Piece.of(each.name, each.encoding.design(frame), each.prior, len(each.encoding.names), scalars)
            for each in plan.terms
            if each.predictor == MEAN
        ]
        if layer.any():
            levels = sparse.eye_array(layer.max() + 1, format="csr")
            pieces.append(
                Piece(LAYER, layer[examples], [Group(levels, _LAYER_SPREAD, 1.0, is_of_levels=True)])
            )
        p = {
            scalar.name: scalars.get(scalar.name, scalar.start) if scalar.given is None else scalar.given
            for scalar in plan.family_scalars
        }
        outcomes = Outcomes.of(replace(table, cells=frame, cell=cell), plan.family, p)
        limited = within_limits(pieces)
        cut = [piece.name for piece in limited if piece not in pieces]
        return cls(outcomes, cells, limited, int(table.rows_merged.sum()), cut)

    def for_a_row(self, deviance: float) -> float:
        """A deviance of all the outcomes, as an average in the user's units."""
        return deviance * self.outcomes.unit / self.rows

    @property
    def cell_rows(self) -> np.ndarray:
        return np.bincount(self.outcomes.cell, minlength=len(self.cells))


def _layer_of_rows(table: Table, layer_columns: Sequence[str]) -> np.ndarray:
    """A number for each combination of bands of the deductible and the limit."""
    if table.has_policy_layers:
        ends = list(table.policy_layer)
    else:
        ends = [table.cells[name].to_numpy(dtype=float)[table.cell] for name in layer_columns]
    layer, _ = group(map(_in_bands, ends), len(table))
    return layer


def _in_bands(values: np.ndarray) -> np.ndarray:
    codes, distinct = distinct_values(values)
    return codes * min(_LAYER_BANDS, len(distinct)) // len(distinct)
