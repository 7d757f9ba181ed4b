"""The shape of a tariff for one or more fits: its tables, with their levels and points, before any values."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from operator import and_

import numpy as np
import pandas as pd

from bayesrate.data.labels import label, label_numbers, natural_order
from bayesrate.data.not_recorded import NOT_RECORDED, NotRecorded, as_base, as_numbers
from bayesrate.data.table import Column, merge_columns
from bayesrate.errors import SpecError
from bayesrate.rating.table import BLANK, JUST_BESIDE, NEW, Curve, Key, RateTable
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.results.rows import MOST_NUMBERS
from bayesrate.results.unseen import AVERAGE
from bayesrate.terms.encodings import Crossed, absent_from, band_levels, cell_labels, near_range
from bayesrate.terms.time.periods import Periods

_LAYER_POINTS = 20
"""In the curve of a deductible or a limit that has too many values to be listed."""
_LEAST_SHARE = 0.1
"""A curve that cannot reach zero, as a logarithm cannot, ends at this share of the least fitted number."""


@dataclass(frozen=True)
class _Reader:
    """A term of some part, and whether it can price a level never seen."""

    fitted: Fitted
    takes_new_levels: bool

    @property
    def columns(self) -> list[Column]:
        return self.fitted.encoding.columns()

    @property
    def lists_combinations(self) -> bool:
        """True if its table has only the combinations that occurred, which multiply the others as they stand."""
        encoding = self.fitted.encoding
        return isinstance(encoding, Crossed) and not encoding.complete


class Outline:
    """For some fits, and the cells that are to be charged. The first fit that has a column gives its base."""

    def __init__(self, results: Sequence[Result], cells: pd.DataFrame, exposure: np.ndarray) -> None:
        self.results = results
        self.cells = cells
        self.exposure = exposure
        self.offsets = tuple(reduce(and_, (Counter(result.offsets) for result in results)).elements())
        """Those that all the fits share. Any other gets a curve."""
        self._readers = [
            _Reader(fitted, part.unseen_sd(fitted) is not None)
            for result in results
            for part in result.parts.values()
            for fitted in part.rating_terms
        ]
        self.terms: dict[str, Fitted] = {}
        for reader in self._readers:
            if reader.fitted.name not in self.offsets:
                self.terms.setdefault(reader.fitted.name, reader.fitted)
        self.listed = {reader.fitted.name for reader in self._readers if reader.lists_combinations}
        """The terms whose tables are not stated against a base."""

    @cached_property
    def base(self) -> dict[str, str | float]:
        """Of each column. A base that some fit cannot price gives way to the value in the largest cell."""
        base: dict[str, str | float] = {}
        for result in reversed(self.results):
            base |= result.base
        base |= dict.fromkeys(self.offsets, 1.0)
        for name, fitted in self.terms.items():
            if fitted.encoding.has_base:
                axis = self._axis(name, self._feeding(name))
                if isinstance(axis, Key) and axis.locate(pd.Series([base[name]]))[0] < 0:
                    base[name] = as_base(self.cells[name].iloc[int(np.argmax(self.exposure))])
        return base

    def profiles(self, table: RateTable | None = None) -> pd.DataFrame:
        """A risk for each level of a table, with the other columns at their base; or the base risk itself."""
        risks = pd.DataFrame(index=range(1)) if table is None else self._examples(table)
        return risks.assign(**{name: value for name, value in self.base.items() if name not in risks})

    def _examples(self, table: RateTable) -> pd.DataFrame:
        risks = table.examples()
        if table.name in self.listed and table.default_row >= 0:
            for column, value in zip(table.column_names, next(self._unlisted(table)), strict=True):
                risks.loc[table.default_row, column] = value
        for key in table.keys:
            if not key.is_banded:
                risks[key.column] = risks[key.column].replace(NEW, AVERAGE)
                risks = risks.assign(**self._places(key, risks[key.column]))
        return risks

    def _places(self, key: Key, areas: pd.Series) -> dict[str, np.ndarray]:
        """The coordinates that the cells give some areas, by which a map prices those that are new to it."""
        maps = [reader.fitted.term for reader in self._readers if reader.fitted.name == key.column]
        names = [name for term in maps for name in term.coordinate_columns if name in self.cells]
        names = [name for name in dict.fromkeys(names) if name not in self.base]
        if not names:
            return {}
        centres = self.cells[names].groupby(key.locate(self.cells[key.column])).mean()
        found = centres.reindex(np.where(areas == AVERAGE, -2, key.locate(areas)))
        return {name: found[name].to_numpy() for name in names}

    # The tables

    def table(self, name: str) -> RateTable:
        """A term's table, of ones."""
        own = [reader for reader in self._readers if reader.fitted.name == name]
        columns = dict.fromkeys(column.name for column in own[0].columns)
        axes = [self._axis(column, self._feeding(name)) for column in columns]
        keys = [axis for axis in axes if isinstance(axis, Key)]
        curves = [axis for axis in axes if isinstance(axis, Curve)]
        if len(curves) > 1:
            raise SpecError(
                f"The term {name!r} is a curve in one column for one part, and in the other for the other part, so "
                "no table can hold it. Give it the same form in both."
            )
        if name in self.listed:
            return self._of_combinations(name, keys, own)
        table = RateTable.crossing(name, keys, *curves)
        if not self.terms[name].encoding.has_base:
            return table
        if table.curve is not None:
            base = as_numbers(self.profiles()[name])
            table = table.with_points(base[~np.isnan(base)])
            return replace(table, base=int(np.searchsorted(table.examples()[name].to_numpy(), base[0])))
        return replace(table, base=int(table.locate(self.profiles())[0]))

    def _feeding(self, name: str) -> list[_Reader]:
        """The terms that a table's values come from. A main table also holds its interactions at the base."""
        if not self.terms[name].encoding.has_base:
            return [reader for reader in self._readers if reader.fitted.name == name]
        return [reader for reader in self._reading(name) if not reader.lists_combinations]

    def _reading(self, column: str) -> list[_Reader]:
        return [reader for reader in self._readers if any(each.name == column for each in reader.columns)]

    def _axis(self, name: str, readers: Sequence[_Reader]) -> Key | Curve:
        """The coarsest way to read a column that tells apart all that the `readers` do."""
        readings = [column for reader in readers for column in reader.columns if column.name == name]
        (column,) = merge_columns(readings)
        if not all(reading.numeric for reading in readings):
            return self._levels(name)
        if column.cuts:
            bands = band_levels(column.cuts)
            is_priced = self.can_price(name, bands.to_numpy())
            if all(reader.fitted.term.is_surface for reader in readers):  # It has every band.
                is_priced |= bands.notna().to_numpy()
            return Key(name, tuple(bands.index[is_priced]), is_banded=True)
        return Curve(name, self._points(column, readings, readers), self._takes_blanks(name))

    def _takes_blanks(self, name: str) -> bool:
        """Whether every term that reads a column has the level "not recorded"."""
        readings = [
            column for reader in self._reading(name) for column in reader.columns if column.name == name
        ]
        return all(column.not_recorded is NotRecorded.IF_BLANK for column in readings)

    def _levels(self, name: str) -> Key:
        """Every level that all the terms can price: those of the fits, those in the cells, and perhaps any other."""
        readers = self._reading(name)
        labels: list[str] = []
        for reader in readers:
            for part in reader.fitted.encoding.level_parts:
                if part.column == name and not part.bands:
                    labels += absent_from(labels, part.levels)
        labels += absent_from(labels, natural_order(cell_labels(self.cells[name], None).categories))
        if not any(column.numeric for reader in readers for column in reader.columns if column.name == name):
            labels.append(NEW)
        candidates = np.array(labels, dtype=object)
        return Key(name, tuple(candidates[self.can_price(name, candidates)]))

    def can_price(self, name: str, values: np.ndarray) -> np.ndarray:
        """Which values of a column every term has a price for."""
        is_blank = pd.isna(values) | (pd.Series(values) == NOT_RECORDED).to_numpy()
        is_known = ~is_blank | self._takes_blanks(name)
        for reader in self._reading(name):
            if isinstance(reader.fitted.encoding, Periods):
                is_known &= reader.fitted.encoding.starts_of(pd.DataFrame({name: values})) >= 0
            for part in () if reader.takes_new_levels else reader.fitted.encoding.level_parts:
                if part.column == name:
                    is_known &= part.locate(pd.DataFrame({name: values})) >= 0
        return is_known

    def _points(self, column: Column, readings: Sequence[Column], readers: Sequence[_Reader]) -> np.ndarray:
        """The terms' own points, every corner and step, and two ends as far out as is not marked by `predict`."""
        curves = [curve for reader in readers if (curve := reader.fitted.encoding.curve) is not None]
        shown = np.concatenate([curve.points for curve in curves if curve.column == column.name])
        low, high = _ends(shown, self.cells[column.name].dropna().to_numpy(dtype=float), column)
        cuts = [cut for reading in readings for cut in reading.cuts or ()]
        turns = [*cuts, *(cut + JUST_BESIDE * max(abs(cut), 1) for cut in cuts)]
        turns += [corner for curve in curves if curve.column == column.name for corner in curve.corners]
        points = np.union1d(shown, np.clip([low, high, *turns], low, high))
        return points[self.can_price(column.name, points)]

    def _of_combinations(self, name: str, keys: Sequence[Key], own: Sequence[_Reader]) -> RateTable:
        """A row for each combination that a fit has seen, and one for any other."""
        keys = [key if NEW in key.labels else replace(key, labels=(*key.labels, NEW)) for key in keys]
        seen = [reader.fitted.encoding.grid() for reader in own] + [self.cells]
        rows = np.vstack([np.column_stack([key.locate(each[key.column]) for key in keys]) for each in seen])
        default = [key.position(NEW) for key in keys]
        rows = np.unique(rows[((rows >= 0) & (rows != default)).all(axis=1)], axis=0)
        table = RateTable(name, tuple(keys), np.vstack([rows, default]), np.ones((len(rows) + 1, 1)))
        if next(self._unlisted(table), None) is None:
            return replace(table, rows=rows, values=table.values[:-1])
        return table

    def _unlisted(self, table: RateTable) -> Iterator[Sequence[object]]:
        """Risks that the fits can price, and whose combinations are not among the table's rows."""
        listed = {tuple(row) for row in table.rows[:-1].tolist()}
        examples = [key.examples() for key in table.keys]
        if len(table.keys) == 1 and not table.keys[0].is_banded:
            yield from ([label(number)] for number in self._unlisted_numbers(table.keys[0]))
            return
        choices = []
        for key in table.keys:
            takes_any = not key.is_banded and NEW in self._levels(key.column).labels
            named = [position for position, text in enumerate(key.labels) if text != NEW]
            choices.append([key.position(NEW), *named] if takes_any else named)
        for codes in product(*choices):
            if codes not in listed:
                yield [values[code] for values, code in zip(examples, codes, strict=True)]

    def _unlisted_numbers(self, key: Key) -> np.ndarray:
        """For a table of departures from a curve: numbers that have none of their own, and can be priced."""
        listed = np.sort(label_numbers([key.labels[position] for position in key.listed]))
        between = (listed[1:] + listed[:-1]) / 2
        return between[self.can_price(key.column, between)]

    def layer_tables(self) -> list[RateTable]:
        """Tables of ones for the deductibles and limits that cut a price, and are not terms."""
        names = [column.name for result in self.results for column in result.layer_columns.columns]
        names += [result.first.passing.column for result in self.results if result.first.passing is not None]
        tables = [self._layer_table(name) for name in dict.fromkeys(names) if name not in self.terms]
        return [table for table in tables if table is not None]

    def _layer_table(self, name: str) -> RateTable | None:
        """None for a limit with too many values to list, and with blanks, which no curve can hold."""
        values = self.cells[name].to_numpy(dtype=float)
        distinct = np.unique(values)
        if len(distinct) <= MOST_NUMBERS:
            labels = [BLANK if np.isnan(value) else label(value) for value in distinct]
            table = RateTable.crossing(name, [Key(name, tuple(labels))])
        elif np.isfinite(distinct).all():
            points = np.quantile(distinct, np.linspace(0, 1, _LAYER_POINTS), method="nearest")
            table = RateTable.crossing(name, [], Curve(name, points))
        else:
            return None
        level, _ = table.between(self.cells)
        return replace(table, base=int(np.argmax(np.bincount(level, self.exposure))))


def _ends(shown: np.ndarray, charged: np.ndarray, column: Column) -> tuple[float, float]:
    """Short numbers that take in the `near_range`, and every cell that is charged."""
    low, high = near_range(shown.min(), shown.max())
    if low == high:  # A sum insured may be the same in every row.
        high = 2 * high
    unit = 10.0 ** (math.floor(math.log10(high - low)) - 2)
    if np.all(shown % 1 == 0):
        unit = max(unit, 1.0)
    low = float(f"{math.floor(low / unit) * unit:.12g}")
    high = float(f"{math.ceil(high / unit) * unit:.12g}")
    if column.above is not None and low <= column.above:
        low = float(f"{shown.min() * _LEAST_SHARE:.1g}")
    return charged.min(initial=low), charged.max(initial=high)
