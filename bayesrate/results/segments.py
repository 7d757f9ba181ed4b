"""A portfolio split into segments, and sums over them a block at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import to_labels
from bayesrate.data.rules import have
from bayesrate.data.source import Data, Source
from bayesrate.data.table import Column, distinct_cells
from bayesrate.errors import DataError, SpecError, suggestion
from bayesrate.results.posterior import chunks
from bayesrate.results.result import Result
from bayesrate.results.rows import read_future
from bayesrate.spec import column_name
from bayesrate.terms.encodings import cell_labels

type By = str | Sequence[str] | None

MOST_SEGMENTS = 50_000
FEWEST_DRAWS = 400
VALUES = 20_000_000
"""Cells times draws in one pass over a portfolio, unless that would leave fewer than `FEWEST_DRAWS`."""


@dataclass(frozen=True)
class Portfolio:
    """Rows that the fit can price. `weight` is their exposure, or their claims for a severity model."""

    cells: pd.DataFrame
    cell: np.ndarray
    weight: np.ndarray
    segment: np.ndarray
    labels: pd.Index
    premium: np.ndarray | None = None

    def by_segment(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.segment, values, len(self.labels))


def read_portfolio(result: Result, data: Data, by: By = None, premium: str | None = None) -> Portfolio:
    """The rows of `data`, or the fitted ones. With no `by` they form one segment, called "total"."""
    names = segment_columns(by)
    if data is None:
        if premium is not None:
            raise SpecError(f"A fit does not keep the column {premium!r}. Pass the data that has it.")
        table = result.first.table
        segments = segment(result, names, table.cells, table.cell)
        return Portfolio(table.cells, table.cell, table.weight, *segments)
    rating = {column.name for column in result.columns(all_predictors=True)}
    also = [Column(name) for name in names if name not in rating]
    also += [] if premium is None else [Column(column_name("premium", premium), numeric=True)]
    rows, weight = read_future(result, data, tuple(also))
    if not weight.any():
        raise DataError("The data has no row with any exposure or claims, so there is nothing to add up.")
    segments = segment(result, names, rows.cells, rows.cell, rows.source)
    paid = None if premium is None else _premiums(rows.source, premium)
    return Portfolio(rows.cells, rows.cell, weight, *segments, paid)


def _premiums(source: Source, name: str) -> np.ndarray:
    values = source.frame[name].to_numpy()
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        raise DataError(
            f"{have(wrong, 'a missing or negative premium')} ({source.where(wrong, [name])}). Correct them."
        )
    if not values.any():
        raise DataError(f"Every premium in column {name!r} is zero. Name the column of current premiums.")
    return values


def segment_columns(by: By) -> list[str]:
    listed = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    return list(dict.fromkeys(column_name("by", name) for name in listed))


def segment(
    result: Result, names: Sequence[str], cells: pd.DataFrame, cell: np.ndarray, source: Source | None = None
) -> tuple[np.ndarray, pd.Index]:
    """Each row's segment, and the segments' labels. A banded rating column gives its bands."""
    if not names:
        return np.zeros(len(cell), int), pd.Index(["total"], name="segment")
    cuts = {column.name: column.cuts for column in result.columns(all_predictors=True)}
    labels = {}
    for name in names:
        if name in cells:
            labels[name] = cell_labels(cells[name], cuts[name])[cell]
        elif source is None:
            raise SpecError(
                f"A fit keeps only its rating columns, so pass the data to split by {name!r}. "
                f"{suggestion(name, cells.columns)}"
            )
        else:
            labels[name] = to_labels(source.frame[name])
            if (missing := labels[name].codes < 0).any():
                raise DataError(
                    f"{have(missing, 'a missing level')} ({source.where(missing, [name])}). "
                    'Give them a level such as "unknown".'
                )
    codes, distinct = distinct_cells(pd.DataFrame(labels))
    if len(distinct) > MOST_SEGMENTS:
        raise SpecError(
            f"That makes {len(distinct):,} segments, and the limit is {MOST_SEGMENTS:,}. Split by coarser "
            "columns, or use predict() for single rows."
        )
    index = pd.MultiIndex.from_frame(distinct.astype(object))
    return codes, index if len(names) > 1 else index.get_level_values(0)


def with_total(labels: pd.Index) -> pd.Index:
    """The labels and then "total", which gains brackets if a segment has that name."""
    name = "total"
    while name in labels.get_level_values(0):
        name = f"({name})"
    if labels.nlevels == 1:
        return pd.Index([*labels, name], name=labels.name)
    return pd.MultiIndex.from_tuples([*labels, (name, *[""] * (labels.nlevels - 1))], names=labels.names)


def affordable(result: Result, cells: int) -> Result:
    """The fit with as many draws as a pass over so many cells allows."""
    return result.thin(max(VALUES // max(cells, 1), FEWEST_DRAWS))


def add_rows(totals: np.ndarray, segment: np.ndarray, values: np.ndarray) -> None:
    """Add each row of `values` to its segment's row of `totals`."""
    present, own = np.unique(segment, return_inverse=True)
    totals[present] += sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own))))) @ values


def priced_totals(result: Result, rows: Portfolio) -> np.ndarray:
    """Weight times price, summed over each segment: segments by draws."""
    shape = len(rows.labels), len(rows.cells)
    weights = sparse.csc_array((rows.weight, (rows.segment, rows.cell)), shape=shape)
    prices, totals = result.prices(rows.cells), np.zeros((shape[0], result.size))
    for block in chunks(shape[1], result.size):
        own = weights[:, block].tocsr()
        present = np.flatnonzero(np.diff(own.indptr))
        totals[present] += own[present] @ prices(block)
    return totals


def mean_prices(result: Result, cells: pd.DataFrame) -> np.ndarray:
    """The posterior mean price of each cell."""
    prices = result.prices(cells)
    return np.concatenate([prices(block).mean(axis=1) for block in chunks(len(cells), result.size)])


def require_cost(result: Result, purpose: str) -> None:
    """Raise unless the fit gives money for each unit of exposure."""
    if result.last.family.counts or result.model._weight_column()[1]:
        raise SpecError(
            f"{purpose} needs the cost of a policy, and this fit gives only its {result.model.measure}. "
            "Fit a FrequencySeverity, a Tweedie or a CellModel."
        )


def require_independent(result: Result, purpose: str) -> None:
    """Raise if the rows are correlated given the parameters, as rivals' quotes for one profile are."""
    part = result.first.thin(1)
    with np.errstate(all="ignore"):
        curvature = part.family.curvature(*part.at_mean(result.cells), part.table)
    if sparse.issparse(curvature):
        raise SpecError(
            f"{purpose} needs independent rows of experience, and this fit's rows are correlated. "
            "check() looks for interactions among them, and simulate() draws them together."
        )
