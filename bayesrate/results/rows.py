"""Read rows against a fit: `read_rows` for those to be priced, and `read_experience` for those with outcomes."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.dropping import left_out_cautions
from bayesrate.data.labels import to_labels
from bayesrate.data.not_recorded import NOT_RECORDED, NotRecorded
from bayesrate.data.outcomes import whole_counts
from bayesrate.data.rules import fault_sentence, rating_faults, rows_have
from bayesrate.data.source import Data, Source, is_file, locate, read
from bayesrate.data.table import Column, Table, distinct_cells, merge_columns
from bayesrate.data.totals import Sifted, risks_judge, sift
from bayesrate.errors import DataError, SpecError, listing, suggestion, warn
from bayesrate.files.totals import Figures, Judge
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import ModelOfResult, Result, takes_claims
from bayesrate.terms.encodings import Design, cell_labels, near_range
from bayesrate.terms.time.periods import Periods

MOST_NUMBERS = 50
"""A column with more distinct numbers than this is a measurement, and one with fewer is a set of levels."""
BLANK_LEVEL = "blank level"


@dataclass(frozen=True)
class NewRows:
    """Rows without outcomes, all of which the fit can price."""

    sifted: Sifted
    cells: pd.DataFrame
    cell: np.ndarray
    new: np.ndarray | None
    """Which cells have a level never seen, or a number far from those seen. None if the model could price neither."""
    weight: np.ndarray
    """Each row's exposure, or its claims for a severity model; 1 if it was not read."""

    @property
    def source(self) -> Source:
        """Without any rows of totals."""
        return self.sifted.source

    @property
    def index(self) -> pd.Index:
        return self.source.frame.index

    def by_row(self, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """Figures for each cell as a table on the data's index, with `new_level` if there can be one."""
        if self.new is not None:
            columns = {**columns, "new_level": self.new}
        table = pd.DataFrame({name: values[self.cell] for name, values in columns.items()}, index=self.index)
        return self.sifted.in_every_row(table)


def read_rows(
    results: Result | Sequence[Result],
    data: Data,
    also: Sequence[Column] = (),
    *,
    identifying: Sequence[Column] = (),
    optional: Sequence[str] = (),
    whole: bool = False,
    weighted: bool = False,
    one_by_one: bool = False,
) -> NewRows:
    """Read and check rows to be priced.

    Parameters
    ----------
    results
        The fit, or several that must all price the rows. The cells then serve them all.
    also
        Further columns to read into the source, unchecked.
    identifying
        Further columns that tell cells apart, and so are checked as rating columns are.
    optional
        The names of the columns that may be absent.
    whole
        Whether to read the columns that only the variance needs, too.
    weighted
        Whether to read the first fit's weight column. The rows are then a book, whose totals are left out.
    one_by_one
        Whether weighted rows are answered one by one, so that none that has a price may be left out.
    """
    results = [result.ultimate for result in ([results] if isinstance(results, Result) else results)]
    needed = [column for result in results for column in result.columns(all_predictors=whole)]
    rating_names = {column.name for column in [*identifying, *needed]}
    weight_column = results[0].weight_column if weighted else None
    wanted = [*identifying, *needed, *also]
    if weight_column is not None:
        wanted.append(Column(weight_column, numeric=True))
    levels = _known_levels(results)
    judge = risks_judge(data, levels)
    if weight_column is not None and not one_by_one:
        judge = Figures([weight_column], levels=levels)
    defaults = {column.name: column.if_absent for column in merge_columns(wanted) if column.if_absent}
    as_read = _read_with_coordinates(results, data, wanted, [*optional, *defaults], judge, whole=whole)
    sifted = sift(_with_defaults(as_read, defaults), judge)
    source = sifted.source
    rating = [c for c in merge_columns(wanted) if c.name in rating_names and c.name in source.frame]

    # Every fault goes into one error, so the rows with none are searched for unknown levels as well.
    problems = []
    usable = np.ones(len(source.frame), bool)
    for fault in rating_faults(source, rating):
        problems.append(fault_sentence(source, fault.rows, fault.problem, fault.column, advice=fault.advice))
        usable &= ~fault.rows
    frame = source.rating(rating)
    if problems:
        frame = frame[usable]
    cell, cells = distinct_cells(frame)
    problems += _unknown_levels(results, cells, cell, frame.index, whole=whole)
    _raise_all(problems)
    if places := _places_of_new_areas(results, source, cells, cell, whole=whole):
        cell, cells = distinct_cells(frame.assign(**places))

    weight = np.ones(len(cell))
    if weight_column is not None:
        weight = _weights(source, weight_column, are_claims=results[0].weighs_by_claims)
    return NewRows(sifted, cells, cell, _new_levels(results, cells, whole=whole), weight)


def _with_defaults(source: Source, defaults: Mapping[str, str]) -> Source:
    """The source with one level throughout each of these columns that it lacks."""
    codes = np.zeros(len(source.frame), np.int8)
    absent = [name for name in defaults if name not in source.frame]
    added = {name: pd.Categorical.from_codes(codes, [defaults[name]]) for name in absent}
    return replace(source, frame=source.frame.assign(**added)) if added else source


def _known_levels(results: Sequence[Result]) -> list[str]:
    tables = [result.cells.select_dtypes("category") for result in results]
    return [level for table in tables for name in table for level in table[name].cat.categories]


def coordinate_names(results: Sequence[Result], frame: pd.DataFrame) -> list[str]:
    """The columns of `frame` that say where an area is. The price of a new area depends on them."""
    return [name for name in _coordinates(_terms(results, whole=True, pooled=True)) if name in frame]


def _coordinates(terms: Iterable[Fitted]) -> list[str]:
    return list(dict.fromkeys(name for fitted in terms for name in fitted.term.coordinate_columns))


def _read_with_coordinates(
    results: Sequence[Result],
    data: Data,
    wanted: Sequence[Column],
    optional: Sequence[str],
    judge: Judge | None,
    *,
    whole: bool,
) -> Source:
    """The `wanted` columns, and any coordinates. Faulty coordinates matter only to rows in new areas."""
    maps = [fitted for fitted in _terms(results, whole=whole, pooled=True) if fitted.term.coordinate_columns]
    if not maps:
        return read(data, wanted, optional=optional, judge=judge)
    names = _coordinates(maps)
    unasked = [name for name in names if all(column.name != name for column in wanted)]
    coordinates = [Column(name, numeric=True) for name in names]
    try:
        return read(data, [*wanted, *coordinates], optional=[*optional, *unasked], judge=judge)
    except DataError:
        source = read(data, wanted, optional=optional, judge=judge)
        if any(fitted.encoding.design(source.frame.dropna(subset=fitted.term.name)).new for fitted in maps):
            raise
        return source


def _places_of_new_areas(
    results: Sequence[Result], source: Source, cells: pd.DataFrame, cell: np.ndarray, *, whole: bool
) -> dict[str, np.ndarray]:
    """Each row's coordinates, by column. They are blank in a known area, whose rows then still share cells."""
    is_needed: dict[str, np.ndarray] = {}
    for fitted in _terms(results, whole=whole, pooled=True):
        names = fitted.term.coordinate_columns
        if not names or not set(names) <= set(source.frame):
            continue
        is_new = _uses_new(fitted.encoding.design(cells), len(fitted.effects))[cell]
        if is_new.any():
            is_needed |= {name: is_new | is_needed.get(name, False) for name in names}
    return {
        name: np.where(rows | (name in cells), source.frame[name], np.nan) for name, rows in is_needed.items()
    }


def _raise_all(problems: Sequence[str]) -> None:
    if problems:
        raise DataError("\n".join(dict.fromkeys(problems)))


def _weights(source: Source, column: str, *, are_claims: bool) -> np.ndarray:
    weight = source.frame[column].to_numpy()
    if are_claims:
        weight = whole_counts(weight)
    wrong = ~(np.isfinite(weight) & (weight >= 0))
    problem = "a missing or negative exposure"
    if are_claims:
        wrong |= weight != np.rint(weight)
        problem = "a missing, negative or fractional count"
    if wrong.any():
        raise DataError(fault_sentence(source, wrong, problem, column))
    return weight


def _terms(results: Sequence[Result], *, whole: bool, pooled: bool) -> list[Fitted]:
    """The terms that can price a level never seen, or those that cannot. `whole` adds the variance's."""
    found = []
    for result in results:
        for part in result.parts.values():
            terms = part.terms[1:] if whole else part.rating_terms
            found += [fitted for fitted in terms if (part.unseen_sd(fitted) is not None) == pooled]
    return found


def _unknown_levels(
    results: Sequence[Result], cells: pd.DataFrame, cell: np.ndarray, index: pd.Index, *, whole: bool
) -> list[str]:
    """A sentence for each term that meets a level which it cannot price."""
    problems = []
    for fitted in _terms(results, whole=whole, pooled=True):
        if isinstance(fitted.encoding, Periods) and np.any(is_odd := fitted.encoding.starts_of(cells) < 0):
            texts = listing(pd.unique(cells[fitted.term.name][is_odd]), quote=True)
            problems.append(
                f"{rows_have(is_odd[cell], 'a period that the trend cannot reach')}: {texts} "
                f"({locate(index, is_odd[cell], [fitted.term.name])}). {fitted.encoding.advice_on_labels}."
            )
    for fitted in _terms(results, whole=whole, pooled=False):
        design = fitted.encoding.design(cells)
        if not design.new:
            continue
        rows = _uses_new(design, len(fitted.effects))[cell]
        advice = fitted.term.advice_on_new_levels
        if not fitted.encoding.is_banded:  # A band that is spelt alike is no correction.
            advice = f"{suggestion(design.new[0], fitted.encoding.names)} {advice}"
        problems.append(
            f"{rows_have(rows, 'a level that was not in the fitted data')}: {listing(design.new, quote=True)} "
            f"({locate(index, rows, [fitted.term.name])}). {advice}"
        )
    return problems


def _new_levels(results: Sequence[Result], cells: pd.DataFrame, *, whole: bool) -> np.ndarray | None:
    """Which cells have a new level of a pooled term, or a number far off a curve. None with no such terms."""
    pooled = _terms(results, whole=whole, pooled=True)
    marks = [_uses_new(fitted.encoding.design(cells), len(fitted.effects)) for fitted in pooled]
    for fitted in [*pooled, *_terms(results, whole=whole, pooled=False)]:
        curve = fitted.encoding.curve
        if curve is not None and not fitted.term.is_given:
            low, high = near_range(min(curve.points), max(curve.points))
            numbers = cells[curve.column].to_numpy()
            marks.append((numbers < low) | (numbers > high))
    return np.any(marks, axis=0) if marks else None


def _uses_new(design: Design, known: int) -> np.ndarray:
    """Which cells take an effect past the `known` ones."""
    if design.matrix is None:
        return design.codes >= known
    new_entries = np.diff(design.matrix[:, known:].indptr)
    return (new_entries > 0)[design.codes]


@dataclass(frozen=True)
class Experience:
    """Checked rows with outcomes, and the asked-for columns for each row of the first table."""

    tables: Mapping[str, Table]
    columns: Mapping[str, pd.Series]
    """Labels as categoricals, and measurements as floats."""

    @property
    def first(self) -> Table:
        return next(iter(self.tables.values()))

    @property
    def last(self) -> Table:
        return list(self.tables.values())[-1]

    def owners(self, table: Table) -> np.ndarray:
        """For each row of one of the tables, its row in the first."""
        return owners(self.first, table)


def owners(first: Table, table: Table) -> np.ndarray:
    """For each row of `table`, the row of `first` that stood at the same place in the user's data."""
    if table is first:
        return np.arange(len(first))
    order = np.argsort(first.position, kind="stable")
    return order[np.searchsorted(first.position, table.position, sorter=order)]


def read_experience(
    result: Result, data: Data | None = None, claims: Data | None = None, *, columns: Sequence[str] = ()
) -> Experience:
    """The fitted rows, or those of `data` checked by the rules of the fit, with the named `columns`."""
    require_claims_used(claims, data, [result.model])
    rating = {column.name for column in result.columns(all_predictors=True)}
    others = [name for name in columns if name not in rating]
    if data is None:
        if others:
            raise DataError(
                f"A fit keeps only its rating columns, and {listing(others, quote=True)} is not among them. "
                f"{suggestion(others[0], rating)} For any other column, pass the rows as data=."
            )
        first = result.first.table
        return Experience(result.tables, rating_values(result, columns, first.cells, first.cell))

    if not (is_file(data) or isinstance(data, pd.DataFrame)):
        data = _collected(result, data, others)
    tables = _checked_tables(result, data, claims)
    first = next(iter(tables.values()))
    found = rating_values(result, [name for name in columns if name in rating], first.cells, first.cell)
    for name in others:
        found[name] = _other_column(data, name).iloc[first.position].reset_index(drop=True)
    return Experience(tables, {name: found[name] for name in columns})


def require_claims_used(claims: Data | None, data: Data | None, models: Iterable[ModelOfResult]) -> None:
    """Raise if a table of `claims` is given that none of the models would read."""
    if claims is None:
        return
    if not any(takes_claims(model) for model in models):
        raise SpecError("claims= is a table of single claims, for a FrequencySeverity model with policy=.")
    if data is None:
        raise SpecError("claims= needs the policies too, as data=. Give both, or neither.")


def rating_values(
    result: Result, names: Sequence[str], cells: pd.DataFrame, cell: np.ndarray
) -> dict[str, pd.Series]:
    """Some rating columns for each row. One that the fit holds in bands gives its bands.

    A column of numbers with the level "not recorded" says so in its ``attrs``, under `BLANK_LEVEL`.
    """
    columns = {column.name: column for column in result.columns(all_predictors=True)}
    found = {}
    for name in names:
        column = columns[name]
        values = pd.Series(cell_labels(cells[name], column.cuts)) if column.cuts else cells[name]
        found[name] = values.iloc[cell].reset_index(drop=True)
        if column.not_recorded is NotRecorded.IF_BLANK:
            found[name].attrs[BLANK_LEVEL] = NOT_RECORDED
    return found


def without_empty_cells(tables: Mapping[str, Table]) -> Mapping[str, Table]:
    """The same rows, over only the cells in which the first table has any."""
    first = next(iter(tables.values()))
    used = first.cell_rows > 0
    if used.all():
        return tables
    renumbered = np.zeros(len(used), np.int64)
    renumbered[used], cells = distinct_cells(first.cells[used])
    return {name: replace(table, cells=cells, cell=renumbered[table.cell]) for name, table in tables.items()}


def _checked_tables(result: Result, data: Data, claims: Data | None) -> Mapping[str, Table]:
    tables = without_empty_cells(result.checked_tables(data, claims))
    for caution in left_out_cautions(tables.values()):
        warn(caution)
    first = next(iter(tables.values()))
    if _unknown_levels([result], first.cells, first.cell, pd.Index(first.position), whole=True):
        # Only now is it worth reading the data again, so that the error names rows as the user knows them.
        rating = [Column(column.name, as_is=True) for column in result.columns(all_predictors=True)]
        index = read(data, rating, optional=[column.name for column in rating]).frame.index
        _raise_all(_unknown_levels([result], first.cells, first.cell, index[first.position], whole=True))
    return tables


def _collected(result: Result, data: Data, others: Sequence[str]) -> pd.DataFrame:
    """A query engine's frame has no order of rows, so it is fetched once."""
    used = result.data_columns
    columns = [Column(name, as_is=True) for name in dict.fromkeys([*used, *others])]
    return read(data, columns, optional=[name for name in used if name not in others]).frame


def _other_column(data: Data, name: str) -> pd.Series:
    """Floats for a column of many numbers, and labels for any other."""
    values = read(data, [Column(name, as_is=True)]).frame[name]
    if values.nunique() > MOST_NUMBERS and (values.dtype.kind in "fiu" or is_file(data)):
        with suppress(DataError):  # A file's column may turn out to hold text.
            return read(data, [Column(name, numeric=True)]).frame[name]
    return pd.Series(to_labels(values))
