"""Expected values for new rows, and for the whole grid of cells."""

import math
import warnings

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob
from bayesrate.data.rules import rows_have
from bayesrate.data.source import Data, locate
from bayesrate.errors import BayesrateWarning, SpecError
from bayesrate.files.limits import MAX_GRID_CELLS
from bayesrate.results.draws import (
    COMPILED_VALUES,
    FEWEST_DRAWS,
    Columns,
    chunks,
    in_blocks,
    summarise,
    summarise_block,
)
from bayesrate.results.posterior import LAYER
from bayesrate.results.result import Result
from bayesrate.results.rows import read_rows
from bayesrate.terms.encodings import cross_grids, cross_locate

FROM_THE_GROUND_UP = (
    "These rates are of losses from the ground up, while `observed` is what was paid under deductibles and limits. "
    "Multiply a rate by layer_factors() for the price of a layer, or use predict()."
)


def price_cells(result: Result, cells: pd.DataFrame, prob: float, *, ground_up: bool = False) -> Columns:
    """The `mean`, `lower` and `upper` of each cell's price, or with `ground_up` of its cost before any layer."""
    check_prob(prob)
    without = [LAYER] if ground_up and result.is_of_payments else []
    is_large = len(cells) * result.size >= COMPILED_VALUES and result.size >= FEWEST_DRAWS
    if is_large and (products := result.products(cells, without)):
        return products.summary(prob)
    prices = result.prices(cells, without)
    summary = summarise_block if is_large else summarise
    return in_blocks(lambda rows: summary(prices(rows), prob), chunks(len(cells), result.size))


def predict(result: Result, data: Data, prob: float = 0.9) -> pd.DataFrame:
    rows = read_rows(result, data)
    table = rows.by_row(price_cells(result, rows.cells, prob))
    _warn_if_impossible(table[~rows.sifted.whole.totals.is_total])
    return table


def _warn_if_impossible(table: pd.DataFrame) -> None:
    mean = table["mean"].to_numpy()
    wrong = ~((mean > 0) & np.isfinite(mean))
    if wrong.any():
        warnings.warn(
            f"{rows_have(wrong, 'a rate that is zero, negative or infinite')} ({locate(table.index, wrong, ())}). "
            "Do not charge these. The multiplicative form keeps every rate positive.",
            BayesrateWarning,
            stacklevel=4,  # The user's call of a method of the fit.
        )


def grid_terms(result: Result) -> list[str]:
    """The terms whose tables are crossed to make the grid of cells: a nested term stands for its parents."""
    terms = [
        fitted
        for fitted in result.terms.values()
        if fitted.is_main_or_nested and not fitted.term.is_around_curve
    ]
    parents = {name for fitted in terms if fitted.is_nested for name in fitted.term.builds_on}
    return [fitted.name for fitted in terms if fitted.name not in parents]


def rates(result: Result, prob: float = 0.9) -> pd.DataFrame:
    """Every combination of levels, with its experience and its price."""
    cells, position = _grid(result)
    on_grid = position >= 0
    cell_weight = result.first.table.cell_weight
    offset = result.cells[result.offsets].to_numpy(dtype=float).prod(axis=1)
    weight = np.bincount(position[on_grid], cell_weight[on_grid], len(cells))
    with_offset = np.bincount(position[on_grid], (cell_weight * offset)[on_grid], len(cells))
    total = np.bincount(position[on_grid], result.cell_totals()[on_grid], len(cells))
    observed = np.divide(total, with_offset, out=np.full(len(cells), np.nan), where=weight > 0)
    prices = price_cells(result, cells.assign(**dict.fromkeys(result.offsets, 1.0)), prob, ground_up=True)
    figures = pd.DataFrame({"exposure": weight, "observed": observed} | prices)
    _warn_if_impossible(figures)

    terms = result.terms
    for column in cells:
        encoding = terms[column].encoding
        if encoding.is_banded:  # A cell holds a number inside its band, and users see the band's label.
            cells[column] = encoding.grid().index[encoding.locate(cells)]
    label_columns = cells.select_dtypes(exclude="number").columns
    table = beside_cells(cells.astype(dict.fromkeys(label_columns, str)), figures)
    notes = [FROM_THE_GROUND_UP] if result.is_of_payments else []
    if result.offsets:
        columns = " times ".join(map(repr, result.offsets))
        notes.append(
            f"These rates, and `observed`, are for an offset of 1. Multiply them by a row's {columns}."
        )
    if notes:
        table.attrs["note"] = " ".join(notes)
    return table


def beside_cells(cells: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """The cells and then their figures. A rating column with a figure's name gains ``_level``."""
    return cells.rename(columns={name: f"{name}_level" for name in figures}).join(figures)


def _grid(result: Result) -> tuple[pd.DataFrame, np.ndarray]:
    """The grid of cells, and the row of it that each fitted cell counts towards, or -1."""
    terms = result.terms
    encodings = [terms[name].encoding for name in grid_terms(result)]
    if not encodings:
        return pd.DataFrame(index=range(1)), np.zeros(len(result.cells), int)
    grids = [encoding.grid() for encoding in encodings]
    size = math.prod(len(grid) for grid in grids)
    if size > MAX_GRID_CELLS:
        raise SpecError(
            f"The grid has {size:,} cells, and the limit is {MAX_GRID_CELLS:,}. Use predict() on the cells you need."
        )
    return cross_grids(grids).reset_index(drop=True), cross_locate(encodings, result.cells)
