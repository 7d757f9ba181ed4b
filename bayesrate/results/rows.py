"""Sort rows of experience into the levels of any columns."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.labels import to_labels
from bayesrate.data.rules import have, rating_faults
from bayesrate.data.source import Data, Source, is_file, locate, read
from bayesrate.data.table import Column, Table, distinct_cells, merge_columns
from bayesrate.errors import DataError, SpecError, listing, suggestion
from bayesrate.plan import MEAN
from bayesrate.results.result import Result
from bayesrate.terms.encodings import Design, cell_labels

_MOST_NUMBERS = 50
_BANDS = 10
MISSING = "(missing)"


@dataclass(frozen=True)
class Experience:
    """Checked rows with outcomes, and the asked-for columns for each row of the first table."""

    tables: Mapping[str, Table]
    columns: Mapping[str, pd.Series]
    """Labels as categoricals, and numbers as floats."""

    @property
    def first(self) -> Table:
        return next(iter(self.tables.values()))

    def owners(self, table: Table) -> np.ndarray:
        """For each row of one of the tables, its row in the first."""
        return owners(self.first, table)

    def levels(self, name: str) -> pd.Categorical:
        """A column as levels. Many distinct numbers are cut into bands of about equal exposure."""
        values = self.columns[name]
        if not isinstance(values.dtype, pd.CategoricalDtype):
            values = pd.Series(_banded(values.to_numpy(), self.first.weight))
        if values.isna().any():
            values = values.cat.set_categories(list(dict.fromkeys([*values.cat.categories, MISSING])))
        return pd.Categorical(values.fillna(MISSING) if values.isna().any() else values)


def owners(first: Table, table: Table) -> np.ndarray:
    """For each row of `table`, the row of `first` that stood at the same place in the user's data."""
    if table is first:
        return np.arange(len(first))
    order = np.argsort(first.position, kind="stable")
    return order[np.searchsorted(first.position, table.position, sorter=order)]


def column_names(argument: str, value: str | Sequence[str] | None) -> list[str]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise SpecError(f"{argument} must be a column's name or a list of names.")
    return list(dict.fromkeys(names))


def read_experience(result: Result, names: Sequence[str], data: Data, claims: Data = None) -> Experience:
    """The fitted rows, or those of `data`, with the columns in `names`."""
    rating = {column.name: column for column in result.columns(all_predictors=True)}
    others = [name for name in names if name not in rating]
    if data is None and claims is not None:
        raise SpecError("claims= is the table of claims that goes with data=. Give both, or neither.")
    if data is None and others:
        raise DataError(
            f"A fit keeps only its rating columns, and {listing(others, quote=True)} is not among them. "
            f"{suggestion(others[0], rating)} For any other column, pass the rows as data=."
        )
    if data is not None and not (is_file(data) or isinstance(data, pd.DataFrame)):
        data = _collected(result, data, others)
    tables = result.tables if data is None else _new_tables(result, data, claims)
    first = next(iter(tables.values()))
    columns = {}
    for name in names:
        if name in rating:
            values, cuts = first.cells[name], rating[name].cuts
            values = pd.Series(cell_labels(values, cuts)) if cuts else values
            columns[name] = values.iloc[first.cell].reset_index(drop=True)
        else:
            columns[name] = _other_column(data, name).iloc[first.position].reset_index(drop=True)
    return Experience(tables, columns)


def _new_tables(result: Result, data: Data, claims: Data) -> dict[str, Table]:
    model = result.model
    if claims is not None and getattr(model, "policy", None) is None:
        raise SpecError("claims= belongs to a FrequencySeverity model that names a policy= column.")
    tables = model._tables(data) if claims is None else model._tables(data, claims=claims)
    first = next(iter(tables.values()))
    if len(first.cells.columns):
        index = read(data, [Column(first.cells.columns[0], as_is=True)]).frame.index
        check_levels(result, first.cells, first.cell, index[first.position], whole=True)
    return tables


def _collected(result: Result, data: Data, others: Sequence[str]) -> pd.DataFrame:
    """A query engine's frame has no order of rows, so it is fetched once."""
    used = [column.name for part in result.model._components().values() for column in part._schema().columns]
    for setting in vars(result.model).values():  # Such as the column that joins claims to policies.
        used += [
            name for name in (setting if isinstance(setting, tuple) else [setting]) if isinstance(name, str)
        ]
    return read(
        data,
        [Column(name, as_is=True) for name in dict.fromkeys([*used, *others])],
        optional=[n for n in used if n not in others],
    ).frame


def _other_column(data: Data, name: str) -> pd.Series:
    """Floats for a column of many numbers, and labels for any other."""
    values = read(data, [Column(name, as_is=True)]).frame[name]
    if values.nunique() > _MOST_NUMBERS and (values.dtype.kind in "fiu" or is_file(data)):
        with suppress(DataError):  # A file's column may turn out to hold text.
            return read(data, [Column(name, numeric=True)]).frame[name]
    return pd.Series(to_labels(values))


def _banded(values: np.ndarray, weight: np.ndarray) -> pd.Categorical:
    known = np.isfinite(values)
    if len(pd.unique(values[known])) <= _MOST_NUMBERS:
        return to_labels(pd.Series(values))
    shares = np.arange(1, _BANDS) / _BANDS
    cuts = np.quantile(values[known], shares, weights=weight[known], method="inverted_cdf")
    digits = max(int(np.ceil(-np.log10(np.ptp(cuts) or 1))) + 2, 0)
    labels = cell_labels(pd.Series(np.where(known, values, cuts[0])), np.unique(cuts.round(digits)).tolist())
    return pd.Categorical.from_codes(np.where(known, labels.codes, -1), dtype=labels.dtype)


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


def read_future(result: Result, data: Data, also: tuple[Column, ...] = ()) -> tuple[Priced, np.ndarray]:
    """New rows with their weights: exposure, or claims for a severity model; 1 if the model names none."""
    name, in_claims = result.model._weight_column()
    rows = read_rows(result, data, [*also, *([Column(name, numeric=True)] if name else [])], whole=True)
    if name is None:
        return rows, np.ones(len(rows.cell))
    weight = rows.source.frame[name].to_numpy()
    wrong = ~(np.isfinite(weight) & (weight >= 0)) | (in_claims & (weight != np.rint(weight)))
    if wrong.any():
        problem = "a missing, negative or fractional count" if in_claims else "a missing or negative exposure"
        raise DataError(f"{have(wrong, problem)} ({rows.source.where(wrong, [name])}). Correct them.")
    return rows, weight
