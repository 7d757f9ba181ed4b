"""The multiplicative tariff nearest to prices that are no product of tables (Taylor 1997, section 5.2).

Nearest means least squares on the log of the price, weighted by expected cost. Levels with no exposure keep the
values that they start with.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesrate.data.not_recorded import as_numbers
from bayesrate.errors import DataError
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import RateTable
from bayesrate.tariff.outline import Outline

_RIDGE = 1e-12
"""Where main tables overlap, this picks one answer."""
_DEPARTURE_RIDGE = 1e-6
"""Larger, so that the main tables are left what the levels of a nested term or an interaction share."""


def require_positive(prices: np.ndarray) -> None:
    if not np.all((prices > 0) & np.isfinite(prices)):
        raise DataError(
            "Some of these rows get a rate that is zero, negative or infinite, so no multiplicative tariff is near "
            "it. Fit in the multiplicative form."
        )


class Projection:
    """Corrections to the log relativities of a schedule, on the cells of an outline that have exposure."""

    def __init__(self, start: Schedule, outline: Outline, prices: np.ndarray) -> None:
        from scipy.sparse.linalg import splu

        require_positive(prices)
        self.start = start
        self._outline = outline
        self._prices = prices
        self.cost = outline.exposure * prices
        self.shares = [level_shares(table, outline) for table in start.tables]
        self._to_levels = [
            _to_levels(table, outline.exposure @ shares, _is_free(table, outline))
            for table, shares in zip(start.tables, self.shares, strict=True)
        ]
        blocks = [shares @ to_levels for shares, to_levels in zip(self.shares, self._to_levels, strict=True)]
        self.design = sparse.hstack([sparse.csr_array(np.ones((len(prices), 1))), *blocks], format="csr")
        """Cells by corrections, of which the first is to the base rate."""

        normal = self.design.T @ sparse.diags_array(self.cost) @ self.design
        ridges = [0.0, *(_DEPARTURE_RIDGE if table.base is None else _RIDGE for table in start.tables)]
        ridge = np.repeat(ridges, [1, *(block.shape[1] for block in blocks)]) * normal.diagonal()
        matrix = sparse.csc_array(normal + sparse.diags_array(ridge))
        self._factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def corrections(self, sums: np.ndarray) -> list[np.ndarray]:
        """For each table's levels. `sums` is `design` transposed, times cost, times the gaps in log price."""
        ends = np.cumsum([1, *(to_levels.shape[1] for to_levels in self._to_levels)])
        _, *solved, _ = np.split(self._factors.solve(sums), ends)
        return [to_levels @ own for to_levels, own in zip(self._to_levels, solved, strict=True)]

    def nearest(self) -> Schedule:
        """With the same total as the prices."""
        cells = self._outline.cells
        gaps = np.log(self._prices / self.start.at(cells))
        corrections = self.corrections(self.design.T @ (self.cost * gaps))
        tables = [
            table.with_relativities(table.relativities * np.exp(correction))
            for table, correction in zip(self.start.tables, corrections, strict=True)
        ]
        corrected = replace(self.start, tables=tuple(tables))
        return corrected.scaled(self.cost.sum() / (self._outline.exposure @ corrected.at(cells)))


def level_shares(table: RateTable, outline: Outline) -> sparse.csr_array:
    """Cells by levels. A number between two of a curve's points takes a share of each."""
    below, way_up = table.between(outline.cells)
    cells = np.arange(len(below))
    above = np.where(way_up > 0, below + 1, below)
    places = np.append(cells, cells), np.append(below, above)
    return sparse.csr_array((np.append(1 - way_up, way_up), places), shape=(len(cells), table.values.size))


def _is_free(table: RateTable, outline: Outline) -> np.ndarray:
    """The levels whose relativity is not 1 by definition."""
    if table.base is not None:
        return np.arange(table.values.size) != table.base
    if table.name in outline.listed:
        return np.ones(table.values.size, bool)
    base = outline.profiles()
    examples = table.examples()
    moved = [key.locate(examples[key.column]) != key.locate(base[key.column])[0] for key in table.keys]
    if table.curve is not None:
        numbers = examples[table.curve.column].to_numpy()
        moved.append(
            ~np.isclose(numbers, as_numbers(base[table.curve.column]), rtol=0, atol=0, equal_nan=True)
        )
    return np.sum(moved, axis=0) > 1


def _to_levels(table: RateTable, exposure: np.ndarray, is_free: np.ndarray) -> sparse.csr_array:
    """Levels by corrections. A point of a curve that has no exposure moves with those beside it."""
    corrected = np.flatnonzero(is_free & (exposure > 0))
    if table.curve is None:
        return sparse.eye_array(len(exposure), format="csc")[:, corrected].tocsr()
    points = table.curve.points
    blocks = []
    for is_anchor in (~is_free | (exposure > 0)).reshape(table.values.shape)[:, : len(points)]:
        block = np.zeros((len(points), len(points)))
        for anchor, own in zip(np.flatnonzero(is_anchor), np.eye(is_anchor.sum()), strict=True):
            block[:, anchor] = np.interp(points, points[is_anchor], own)
        blocks.append(sparse.csr_array(block))
        if table.curve.has_not_recorded:
            blocks.append(sparse.eye_array(1, format="csr"))
    return sparse.block_diag(blocks, format="csc")[:, corrected].tocsr()
