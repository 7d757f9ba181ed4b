"""Split rows into segments by any columns, and sum over them a block at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.arguments import column_name, column_names
from bayesrate.data.labels import to_labels
from bayesrate.data.not_recorded import with_level
from bayesrate.data.rules import fault_sentence
from bayesrate.data.source import Data, Source, is_file, read
from bayesrate.data.table import Column, group
from bayesrate.errors import DataError, SpecError, suggestion
from bayesrate.rating.tariff import Tariff, record_of
from bayesrate.results.draws import chunks, in_blocks
from bayesrate.results.result import Result
from bayesrate.results.rows import BLANK_LEVEL, MOST_NUMBERS, rating_values, read_rows
from bayesrate.terms.encodings import cell_labels

type By = str | Sequence[str] | None
type Premium = str | Tariff
"""The column with each row's premium for its exposure, or the tariff that gives its rate."""

MISSING = "(missing)"
MOST_SEGMENTS = 50_000
"""Each holds a row of draws, so this bounds the memory."""
_BANDS = 10


def as_levels(values: pd.Series, band_by: np.ndarray | None = None) -> pd.Categorical:
    """A column as levels, with blanks as the level that the fit gives them, or else `MISSING`.

    Given a weight for each row in `band_by`, a measurement is cut into bands of about equal weight.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = pd.Categorical(values)
    elif band_by is not None and values[np.isfinite(values)].nunique() > MOST_NUMBERS:
        levels = _in_bands(values.to_numpy(), band_by)
    else:
        levels = to_labels(values)
    return with_level(levels, values.attrs.get(BLANK_LEVEL, MISSING))


def _in_bands(values: np.ndarray, weight: np.ndarray) -> pd.Categorical:
    known = np.isfinite(values)
    shares = np.arange(1, _BANDS) / _BANDS
    cuts = np.quantile(values[known], shares, weights=weight[known], method="inverted_cdf")
    # Labels are rounded to a hundredth of the range of the cuts, or to whole numbers.
    decimals = max(int(np.ceil(-np.log10(np.ptp(cuts) or 1))) + 2, 0)
    rounded = np.unique(cuts.round(decimals)).tolist()
    labels = cell_labels(pd.Series(np.where(known, values, cuts[0])), rounded)
    return pd.Categorical.from_codes(np.where(known, labels.codes, -1), dtype=labels.dtype)


def split(
    columns: Mapping[str, pd.Series], weight: np.ndarray, *, whole: pd.Index, bands: bool = False
) -> tuple[np.ndarray, pd.Index]:
    """What ``by=`` means everywhere: each row's segment, and the segments' labels.

    With no columns the rows form one segment, labelled `whole`. `bands` cuts measurements into bands, where
    otherwise each value is a segment.
    """
    if not columns:
        return np.zeros(len(weight), np.int64), whole
    levels = [as_levels(values, weight if bands else None) for values in columns.values()]
    segment, example = group([level.codes for level in levels], len(weight))
    labels = [np.asarray(level[example], dtype=object) for level in levels]
    index = pd.MultiIndex.from_arrays(labels, names=list(columns))
    return segment, index if len(columns) > 1 else index.get_level_values(0)


@dataclass(frozen=True)
class Portfolio:
    """Rows that the fit can price. `weight` is their exposure, or their claims for a severity model."""

    cells: pd.DataFrame
    cell: np.ndarray
    weight: np.ndarray
    segment: np.ndarray
    labels: pd.Index
    """Of the segments."""
    premium: np.ndarray | None = None

    def by_segment(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each row over each segment."""
        return np.bincount(self.segment, values, len(self.labels))


def portfolio(result: Result, data: Data | None, by: By = None, premium: Premium | None = None) -> Portfolio:
    """The rows of `data`, or the fitted ones, in segments. With no `by` they form one, called "total"."""
    names = column_names("by", by)
    of_rows = result if data is None else result.ultimate
    rating = [column.name for column in of_rows.columns(all_predictors=True)]
    others = [name for name in names if name not in rating]
    if data is None:
        if isinstance(premium, Tariff):
            raise SpecError("A tariff gives the premiums of the rows in data=, so pass the policies too.")
        if premium is not None:
            raise SpecError(f"A fit does not keep the column {premium!r}. Pass the data that has it.")
        if others:
            raise SpecError(
                f"A fit keeps only its rating columns, so pass the data to split by {others[0]!r}. "
                f"{suggestion(others[0], rating)}"
            )
        table = result.first.table
        columns = rating_values(result, names, table.cells, table.cell)
        return Portfolio(table.cells, table.cell, table.weight, *_segments(columns, table.weight))

    also = [Column(name) for name in others]
    if isinstance(premium, Tariff):
        of_tariff = [column.name for column in record_of("premium", premium).selected.columns()]
        data = in_one_order(result, data, [*others, *of_tariff])
    elif premium is not None:
        also.append(Column(column_name("premium", premium), numeric=True))
    rows = read_rows(result, data, also, whole=True, weighted=True)
    if not rows.weight.any():
        raise DataError("The data has no row with any exposure or claims, so there is nothing to add up.")
    rated = rating_values(result, [name for name in names if name in rating], rows.cells, rows.cell)
    columns = {name: rated[name] if name in rated else rows.source.frame[name] for name in names}
    segment, labels = _segments(columns, rows.weight)
    if isinstance(premium, Tariff):
        schedule = record_of("premium", premium).selected
        paid = rows.weight * schedule.price(rows.sifted.read(data, schedule.columns()))
    else:
        paid = None if premium is None else _premiums(rows.source, premium)
    return Portfolio(rows.cells, rows.cell, rows.weight, segment, labels, paid)


def in_one_order(result: Result, data: Data, needed: Sequence[str]) -> Data:
    """Data that a fit, and a reader of the `needed` columns, can each read. An engine's rows have no order."""
    if is_file(data) or isinstance(data, pd.DataFrame):
        return data
    columns = [Column(name, as_is=True) for name in dict.fromkeys([*needed, *result.data_columns])]
    return read(data, columns, optional=[name for name in result.data_columns if name not in needed]).frame


def _segments(columns: Mapping[str, pd.Series], weight: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    segment, labels = split(columns, weight, whole=pd.Index(["total"], name="segment"))
    if len(labels) > MOST_SEGMENTS:
        raise SpecError(
            f"That makes {len(labels):,} segments, and the limit is {MOST_SEGMENTS:,}. Split by coarser "
            "columns, or use predict() for single rows."
        )
    return segment, labels


def _premiums(source: Source, name: str) -> np.ndarray:
    values = source.frame[name].to_numpy()
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise DataError(fault_sentence(source, wrong, "a missing or negative premium", name))
    if not values.any():
        raise DataError(f"Every premium in column {name!r} is zero. Name the column of current premiums.")
    return values


def with_total(labels: pd.Index) -> pd.Index:
    """The labels and then "total", which gains brackets if a segment has that name."""
    name = "total"
    while name in labels.get_level_values(0):
        name = f"({name})"
    if labels.nlevels == 1:
        return pd.Index([*labels, name], name=labels.name)
    blanks = [""] * (labels.nlevels - 1)
    return pd.MultiIndex.from_tuples([*labels, (name, *blanks)], names=labels.names)


def and_total(values: np.ndarray) -> np.ndarray:
    """Figures for each segment and then their sum, to go with `with_total`."""
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])


def add_rows(totals: np.ndarray, segment: np.ndarray, values: np.ndarray) -> None:
    """Add each row of `values` to its segment's row of `totals`."""
    present, summing = summing_matrix(segment)
    totals[present] += summing @ values


def summing_matrix(segment: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The segments that some rows are in, and the matrix that sums the rows over those."""
    present, position = np.unique(segment, return_inverse=True)
    return present, sparse.csr_array((np.ones(len(segment)), (position, np.arange(len(segment)))))


def priced_totals(result: Result, rows: Portfolio) -> np.ndarray:
    """Weight times price, summed over each segment: segments by draws."""
    if products := result.products(rows.cells):
        return products.of_cells(rows.cell).totals(rows.weight, rows.segment, len(rows.labels))
    shape = (len(rows.labels), len(rows.cells))
    weights = sparse.csc_array((rows.weight, (rows.segment, rows.cell)), shape=shape)
    prices = result.prices(rows.cells)
    totals = np.zeros((len(rows.labels), result.size))
    for block in chunks(len(rows.cells), result.size):
        block_weights = weights[:, block].tocsr()
        present = np.flatnonzero(np.diff(block_weights.indptr))
        totals[present] += block_weights[present] @ prices(block)
    return totals


def fitted_book_totals(result: Result) -> np.ndarray:
    """Draws of the prices summed over the fitted rows."""
    weight = result.first.table.cell_weight
    used = np.flatnonzero(weight)
    each = np.arange(len(used))
    rows = Portfolio(result.cells.iloc[used], each, weight[used], np.zeros_like(each), pd.RangeIndex(1))
    return priced_totals(result, rows)[0]


def mean_prices(result: Result, cells: pd.DataFrame) -> np.ndarray:
    """The posterior mean price of each cell."""
    if products := result.products(cells):
        return products.means()
    prices = result.prices(cells)
    means = in_blocks(lambda rows: {"mean": prices(rows).mean(axis=1)}, chunks(len(cells), result.size))
    return means["mean"]
