"""Expected values for new rows, and for the whole grid of cells."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.analysis.summary import check_prob, in_blocks, summarise
from bayesrate.data.source import Data, Source, locate, read
from bayesrate.data.table import Column, distinct_cells, merge_columns
from bayesrate.data.validation import have, rating_faults
from bayesrate.errors import BayesrateWarning, DataError, SpecError, listing, suggestion
from bayesrate.files.limits import MAX_GRID_CELLS
from bayesrate.plan import MEAN
from bayesrate.posterior import chunks
from bayesrate.result import Result
from bayesrate.terms.encodings import Design, cross_grids, cross_locate


@dataclass(frozen=True)
class Priced:
    """Rows of new data that the fit can price."""

    source: Source
    cells: pd.DataFrame
    cell: np.ndarray
    new: np.ndarray | None
    """Which cells have a level never seen. None if the model could not price one."""


def read_rows(
    result: Result,
    data: Data,
    also: Sequence[Column] = (),
    *,
    optional: Sequence[str] = (),
    whole: bool = False,
) -> Priced:
    """Read the rating columns and `also`. `whole` includes the columns that only the variance needs."""
    columns = result.columns(all_predictors=whole)
    source = read(data, [*columns, *also], optional=optional)
    columns = [c for c in merge_columns([*columns, *also]) if c.name in {column.name for column in columns}]
    faults = rating_faults(source, columns)
    errors = [
        f"{have(mask, problem)} ({source.where(mask, [name])}). Correct them."
        for mask, problem, name in faults
    ]
    usable = ~np.any([np.zeros(len(source.frame), bool), *(mask for mask, _, _ in faults)], axis=0)
    rating = source.rating(columns)
    cell, cells = distinct_cells(rating[usable] if faults else rating)
    new = check_levels(
        result, cells, cell, rating.index[usable] if faults else rating.index, errors, whole=whole
    )
    return Priced(source, cells, cell, new)


def check_levels(
    result: Result,
    cells: pd.DataFrame,
    cell: np.ndarray,
    index: pd.Index,
    errors: Sequence[str] = (),
    *,
    whole: bool = False,
) -> np.ndarray | None:
    """Which cells have a new level that pooling can price. Raises for any other, and for `errors`."""
    found, new = list(errors), None
    for part in result.parts.values():
        for fitted in part.terms[1:]:
            if not whole and fitted.predictor != MEAN:
                continue
            design, known = fitted.encoding.design(cells), len(fitted.effects)
            unseen = _uses_new(design, known)
            if part.unseen_sd(fitted) is not None:
                new = unseen if new is None else new | unseen
            elif design.new:
                rows = unseen[cell]
                near = suggestion(design.new[0], fitted.encoding.names)
                found.append(
                    f"{have(rows, 'a level that was not in the fitted data')}: {listing(design.new, quote=True)} "
                    f"({locate(index, rows, [fitted.term.name])}). {near} To price new levels, fit the column "
                    "with br.Pooled."
                )
    if found:
        raise DataError("\n".join(dict.fromkeys(found)))
    return new


def _uses_new(design: Design, known: int) -> np.ndarray:
    if design.matrix is None:
        return design.codes >= known
    return (np.diff(design.matrix[:, known:].indptr) > 0)[design.codes]


def price_cells(result: Result, cells: pd.DataFrame, prob: float) -> dict[str, np.ndarray]:
    check_prob(prob)
    prices = result.prices(cells)
    return in_blocks(lambda rows: summarise(prices(rows), prob), chunks(len(cells), result.size))


def _warn_if_impossible(table: pd.DataFrame) -> None:
    wrong = ~((table["mean"] > 0) & np.isfinite(table["mean"])).to_numpy()
    if wrong.any():
        warnings.warn(
            f"{have(wrong, 'a rate that is zero, negative or infinite')} ({locate(table.index, wrong, ())}). "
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
