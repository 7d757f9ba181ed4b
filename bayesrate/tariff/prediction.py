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
from bayesrate.results.draws import chunks, in_blocks, summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import read_rows
from bayesrate.terms.encodings import cross_grids, cross_locate


def price_cells(result: Result, cells: pd.DataFrame, prob: float) -> dict[str, np.ndarray]:
    check_prob(prob)
    prices = result.prices(cells)
    return in_blocks(lambda rows: summarise(prices(rows), prob), chunks(len(cells), result.size))


def _warn_if_impossible(table: pd.DataFrame) -> None:
    wrong = ~((table["mean"] > 0) & np.isfinite(table["mean"])).to_numpy()
    if wrong.any():
        warnings.warn(
            f"{rows_have(wrong, 'a rate that is zero, negative or infinite')} ({locate(table.index, wrong, ())}). "
            "Do not charge these. The multiplicative form keeps every rate positive.",
            BayesrateWarning,
            stacklevel=4,
        )


def predict(result: Result, data: Data, prob: float = 0.9) -> pd.DataFrame:
    rows = read_rows(result, data)
    columns = price_cells(result, rows.cells, prob) | ({} if rows.new is None else {"new_level": rows.new})
    table = pd.DataFrame(
        {name: values[rows.cell] for name, values in columns.items()}, index=rows.source.frame.index
    )
    _warn_if_impossible(table)
    return table


def grid_terms(result: Result) -> list[str]:
    """The terms whose tables are crossed to make the grid of cells: a nested term stands for its parents."""
    terms = result.terms
    parents = {
        name for fitted in terms.values() if not fitted.term.in_base_rate for name in fitted.term.builds_on
    }
    return [
        name
        for name, fitted in terms.items()
        if name not in parents and (fitted.encoding.has_base or not fitted.term.in_base_rate)
    ]


def rates(result: Result, prob: float = 0.9) -> pd.DataFrame:
    terms = result.terms
    axes = [terms[name].encoding for name in grid_terms(result)]
    grids = [encoding.grid() for encoding in axes]
    if (size := math.prod(map(len, grids))) > MAX_GRID_CELLS:
        raise SpecError(
            f"The grid has {size:,} cells, and the limit is {MAX_GRID_CELLS:,}. Use predict() on the cells you need."
        )
    cells = cross_grids(grids).reset_index(drop=True) if axes else pd.DataFrame(index=range(1))
    at = cross_locate(axes, result.cells) if axes else np.zeros(len(result.cells), int)
    weight, total = (
        np.bincount(at[at >= 0], values[at >= 0], size)
        for values in (result.first.table.cell_weight, result.cell_totals())
    )
    observed = np.divide(total, weight, out=np.full(size, np.nan), where=weight > 0)
    figures = pd.DataFrame({"exposure": weight, "observed": observed} | price_cells(result, cells, prob))
    _warn_if_impossible(figures)
    for column in cells:
        encoding = terms[column].encoding
        if encoding.has_base and encoding.columns()[0].cuts:
            cells[column] = encoding.grid().index[encoding.locate(cells)]
    cells = cells.astype(dict.fromkeys(cells.select_dtypes(exclude="number"), str))
    return cells.rename(columns={name: f"{name}_level" for name in figures}).join(figures)
