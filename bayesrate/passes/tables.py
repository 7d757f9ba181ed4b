"""Between cells and their terms' levels. `columns` is terms by cells, and holds positions of effects."""

from collections.abc import Callable

import numpy as np

from bayesrate.passes.compiled import Array, index, kernel
from bayesrate.passes.lanes import LANES, empty_rows, load, same, total
from bayesrate.threads import in_threads

_CELLS_OF_THREAD = 2**17
"""Fewer are not worth a thread."""


def _over_cells(add: Callable[..., None], of_effects: Array, columns: Array, of_cells: Array) -> None:
    """Run a kernel on stretches of the cells, on all the cores."""

    def of_stretch(start: int) -> None:
        add(of_effects, columns, start, min(start + _CELLS_OF_THREAD, len(of_cells)), of_cells)

    list(in_threads(of_stretch, range(0, len(of_cells), _CELLS_OF_THREAD)))


def _in_lanes(some: Array) -> Array:
    """Some columns, with zeros in the lanes that they leave."""
    lanes = empty_rows(len(some))
    lanes[:, : some.shape[1]] = some
    lanes[:, some.shape[1] :] = 0.0
    return lanes


def to_cells(effects: Array, columns: Array) -> Array:
    """The sum of each cell's effects."""
    eta = np.empty(columns.shape[1])
    _over_cells(_to_cells, effects, columns, eta)
    return eta


@kernel
def _to_cells(effects: Array, columns: Array, start: int, stop: int, eta: Array) -> None:
    for cell in range(index(start), index(stop)):
        of_cell = 0.0
        for term in range(len(columns)):
            of_cell += effects[columns[term, cell]]
        eta[cell] = of_cell


@kernel
def to_levels(values: Array, columns: Array, effects: int) -> Array:
    """For each effect, the sum of the `values` of the cells that have it."""
    totals = np.zeros(effects)
    for cell in range(len(values)):
        if values[cell] != 0:
            for term in range(len(columns)):
                totals[columns[term, cell]] += values[cell]
    return totals


@kernel
def add_crossed(values: Array, rows: Array, first_row: int, columns: Array, table: Array) -> None:
    """Add each cell's value to its row of the table, in each of its `columns`."""
    for cell in range(len(values)):
        value = values[cell]
        if value != 0:
            row = index(rows[cell] - first_row)
            for term in range(len(columns)):
                table[row, columns[term, cell]] += value


def summed_squares(effects: Array, columns: Array) -> Array:
    """For each cell, the sum of the squares of its predictor under every column of `effects`."""
    squares = np.zeros(columns.shape[1])
    for start in range(0, effects.shape[1], LANES):
        _over_cells(_add_squares, _in_lanes(effects[:, start : start + LANES]), columns, squares)
    return squares


@kernel
def _add_squares(effects: Array, columns: Array, start: int, stop: int, squares: Array) -> None:
    for cell in range(index(start), index(stop)):
        eta = same(0.0)
        for term in range(len(columns)):
            eta = eta + load(effects, columns[term, cell])
        squares[cell] += total(eta * eta)


def summed_products(factors: Array, weights: Array, columns: Array) -> Array:
    """For each cell, the weighted sum of the products of its factors in every column of `factors`."""
    sums = np.zeros(columns.shape[1])
    for start in range(0, len(weights), LANES):
        lanes = _in_lanes(np.vstack([factors[:, start : start + LANES], weights[start : start + LANES]]))
        _over_cells(_add_products, lanes, columns, sums)
    return sums


@kernel
def _add_products(factors: Array, columns: Array, start: int, stop: int, sums: Array) -> None:
    """The last row of `factors` is in every product."""
    for cell in range(index(start), index(stop)):
        product = load(factors, len(factors) - 1)
        for term in range(len(columns)):
            product = product * load(factors, columns[term, cell])
        sums[cell] += total(product)
