"""One table of a tariff, and how a risk finds its relativity in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrate.data.edges import is_short, onto_edges
from bayesrate.data.labels import label, label_numbers, match
from bayesrate.data.not_recorded import NOT_RECORDED, NotRecorded, as_numbers
from bayesrate.data.ranges import Range, locate_in_ranges, number_in, read_ranges
from bayesrate.data.table import Column, group
from bayesrate.terms.encodings import BETWEEN_LEVELS
from bayesrate.terms.pooled import VALUES_SUFFIX

NEW = "(new level)"
"""The label of the row for any level that a table does not list. A table without one has no rate for those."""
BLANK = "(blank)"
"""The label of the row for a missing value, such as no limit. A table without one has no rate for that."""
UNLISTED = (NEW, BLANK, NOT_RECORDED)
"""The labels that name no value of their column."""
_AROUND_CURVE = ""
"""No column can have this name."""
JUST_BESIDE = 1e-9
"""In proportion. A curve makes a step between a point at a cut and one this far beyond it."""


@dataclass(frozen=True)
class Key:
    """A column whose level chooses among the rows of a table.

    A value finds the label that is the same text or number. Failing that, a number finds the range that holds
    it, if the labels are `ranges`. Failing that, any value but a blank finds `NEW`, if that is a label. A
    blank finds `BLANK`, or failing that "not recorded".
    """

    column: str
    labels: tuple[str, ...]
    is_banded: bool = False
    """True if the column must hold numbers, which are found by their ranges alone."""

    @cached_property
    def listed(self) -> list[int]:
        """The positions of the labels other than the `UNLISTED`."""
        return [position for position, text in enumerate(self.labels) if text not in UNLISTED]

    @cached_property
    def ranges(self) -> list[Range] | None:
        """Of the `listed` labels, if they are all ranges of a number."""
        return read_ranges([self.labels[position] for position in self.listed])

    @cached_property
    def edges(self) -> tuple[float, ...]:
        """The finite ends of the `ranges`."""
        ends = {end for each in self.ranges or () for end in (each.low, each.high)}
        return tuple(sorted(ends - {-np.inf, np.inf}))

    def position(self, text: str) -> int:
        """Of exactly this label, or -1."""
        return self.labels.index(text) if text in self.labels else -1

    @property
    def blank(self) -> int:
        """The position of the label that a blank finds, or -1."""
        return self.position(BLANK if BLANK in self.labels else NOT_RECORDED)

    def locate(self, values: pd.Series) -> np.ndarray:
        """The position of each value's label, or -1."""
        if self.is_banded:
            numbers = as_numbers(values)
            return np.where(np.isnan(numbers), self.blank, self._in_ranges(numbers))
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, distinct = values.array.codes, values.cat.categories
        else:
            codes, distinct = pd.factorize(values)
        texts = [*(label(value) for value in distinct), ""]  # A missing value has the code -1.
        return self._of_texts(texts)[codes]

    def _of_texts(self, texts: Sequence[str]) -> np.ndarray:
        positions = match(texts, self.labels)
        if self.ranges is not None:
            numbers = onto_edges(label_numbers(texts), self.edges)
            positions = np.where(positions < 0, self._in_ranges(numbers), positions)
        positions[positions < 0] = self.position(NEW)
        positions[[not text for text in texts]] = self.blank
        return positions

    def _in_ranges(self, numbers: np.ndarray) -> np.ndarray:
        assert self.ranges is not None
        return np.append(self.listed, -1)[locate_in_ranges(self.ranges, numbers)]

    def examples(self) -> np.ndarray:
        """For each label, a value that finds it."""
        if not self.is_banded:
            return np.array(["" if text == BLANK else text for text in self.labels], dtype=object)
        return np.array([number_in(text) for text in self.labels])


@dataclass(frozen=True, eq=False)
class Curve:
    """A number along which relativities are given at some points, with straight lines between them.

    There is no rate below the first point or above the last.
    """

    column: str
    points: np.ndarray
    """Two or more, rising."""
    has_not_recorded: bool = False
    """True if the points are followed by a relativity for the level "not recorded", which a blank finds."""

    @property
    def examples(self) -> np.ndarray:
        """For each of its relativities, the number that finds it."""
        return np.append(self.points, np.nan) if self.has_not_recorded else self.points

    @property
    def labels(self) -> np.ndarray:
        """The same, with the level by its name."""
        return (
            np.array([*self.points.tolist(), NOT_RECORDED], object) if self.has_not_recorded else self.points
        )

    @property
    def edges(self) -> tuple[float, ...]:
        """Its ends, and the points at which it makes a step."""
        points = self.points.tolist()
        steps = [
            pair for pair in pairwise(points) if pair[1] - pair[0] < 2 * JUST_BESIDE * max(abs(pair[0]), 1)
        ]
        return (points[0], *(point for pair in steps for point in pair if is_short(point)), points[-1])


@dataclass(frozen=True, eq=False)
class RateTable:
    """A relativity for each row, or with a `curve` for each point of each row.

    A row is one label of each of the `keys`. With no keys there is one row. A combination of labels that is no
    row takes the row in which every label is `NEW`, if there is one.
    """

    name: str
    keys: tuple[Key, ...]
    rows: np.ndarray
    """Rows by keys: the position of each label."""
    values: np.ndarray
    """Rows by the labels of the curve, or by one column where there is none."""
    curve: Curve | None = None
    base: int | None = None
    """The position among the `levels` that the others are stated against, if there is one."""

    @classmethod
    def crossing(cls, name: str, keys: Sequence[Key], curve: Curve | None = None) -> "RateTable":
        """A table of ones, with a row for every combination of the labels."""
        rows = np.zeros((1, 0), int)
        if keys:
            rows = np.indices([len(key.labels) for key in keys]).reshape(len(keys), -1).T
        return cls(
            name, tuple(keys), rows, np.ones((len(rows), 1 if curve is None else len(curve.labels))), curve
        )

    @property
    def relativities(self) -> np.ndarray:
        """One for each of the `levels`."""
        return self.values.ravel()

    @property
    def along_curve(self) -> np.ndarray:
        """The `values` at the points of the curve, without those of the level "not recorded"."""
        assert self.curve is not None
        return self.values[:, : len(self.curve.points)]

    def with_relativities(self, relativities: np.ndarray) -> "RateTable":
        return replace(self, values=np.reshape(relativities, self.values.shape))

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns()]

    @property
    def is_around_curve(self) -> bool:
        """True for the departures of a number's values from its curve, which has another table."""
        is_of_one_key = len(self.keys) == 1 and self.curve is None
        return is_of_one_key and self.name.casefold() == (self.keys[0].column + VALUES_SUFFIX).casefold()

    @property
    def scope(self) -> frozenset[str]:
        """What tells it from a tariff's other tables: its columns, and one more name if it `is_around_curve`."""
        return frozenset([*self.column_names, _AROUND_CURVE] if self.is_around_curve else self.column_names)

    def columns(self) -> list[Column]:
        columns = [
            _number_column(key.column, key.edges, has_level=key.blank >= 0)
            if key.is_banded
            else Column(key.column, as_is=True, not_recorded=NotRecorded.IF_BLANK, edges=key.edges)
            for key in self.keys
        ]
        curve = self.curve
        if curve is not None:
            columns.append(_number_column(curve.column, curve.edges, has_level=curve.has_not_recorded))
        return columns

    def labels(self) -> pd.DataFrame:
        """For each of the `levels`, the label of each key, and the curve's point as a number."""
        of_keys = [np.array(key.labels, dtype=object) for key in self.keys]
        return self._by_level(of_keys, None if self.curve is None else self.curve.labels)

    def examples(self) -> pd.DataFrame:
        """For each of the `levels`, a risk that has it."""
        of_keys = [key.examples() for key in self.keys]
        return self._by_level(of_keys, None if self.curve is None else self.curve.examples)

    def _by_level(self, of_keys: Sequence[np.ndarray], of_curve: np.ndarray | None) -> pd.DataFrame:
        row_count, point_count = self.values.shape
        columns = {}
        for key, values, codes in zip(self.keys, of_keys, self.rows.T, strict=True):
            columns[key.column] = np.repeat(values[codes], point_count)
        if self.curve is not None and of_curve is not None:
            columns[self.curve.column] = np.tile(of_curve, row_count)
        return pd.DataFrame(columns)

    @cached_property
    def levels(self) -> list[str]:
        """The name of each relativity, as `Fit.relativities` writes it. A curve's points vary fastest."""
        rows = self.labels().itertuples(index=False, name=None)
        return [BETWEEN_LEVELS.join(map(label, parts)) for parts in rows]

    @cached_property
    def default_row(self) -> int:
        """The row in which every label is `NEW`, or -1."""
        found = np.flatnonzero((self.rows == [key.position(NEW) for key in self.keys]).all(axis=1))
        return int(found[0]) if self.keys and len(found) else -1

    def locate(self, risks: pd.DataFrame) -> np.ndarray:
        """The row of each risk, or -1."""
        if not self.keys:
            return np.zeros(len(risks), int)
        codes = [key.locate(risks[key.column]) for key in self.keys]
        if len(codes) == 1:
            row_of_label = np.full(len(self.keys[0].labels) + 1, -1)
            row_of_label[self.rows[:, 0]] = np.arange(len(self.rows))
            return row_of_label[codes[0]]
        # The table's own rows and the risks are numbered together, so that equal combinations share a number.
        together = [np.append(own, found) + 1 for own, found in zip(self.rows.T, codes, strict=True)]
        combination, examples = group(together, len(self.rows) + len(risks))
        row_of_combination = np.full(len(examples), self.default_row)
        row_of_combination[combination[: len(self.rows)]] = np.arange(len(self.rows))
        return np.where(np.min(codes, axis=0) < 0, -1, row_of_combination[combination[len(self.rows) :]])

    def between(self, risks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The position among the `levels` at or below each risk, or -1; and how far it is towards the next."""
        row = self.locate(risks)
        if self.curve is None:
            return row, np.zeros(len(row))
        points = self.curve.points
        x = as_numbers(risks[self.curve.column])
        below = np.clip(np.searchsorted(points, x, side="right") - 1, 0, len(points) - 2)
        is_on_curve = (row >= 0) & (x >= points[0]) & (x <= points[-1])
        is_apart = (row >= 0) & np.isnan(x) & self.curve.has_not_recorded
        way_up = (x - points[below]) / np.diff(points)[below]
        level = row * self.values.shape[1] + np.where(is_apart, len(points), below)
        return np.where(is_on_curve | is_apart, level, -1), np.where(is_on_curve, way_up, 0.0)

    def at(self, risks: pd.DataFrame) -> np.ndarray:
        """The relativity of each risk. It is NaN where the table has none."""
        relativities = np.append(self.relativities, np.nan)
        if self.curve is None:
            return relativities[self.locate(risks)]
        below, way_up = self.between(risks)
        above = np.where(way_up > 0, below + 1, below)
        return relativities[below] + way_up * (relativities[above] - relativities[below])

    def with_points(self, points: np.ndarray) -> "RateTable":
        """The same curves, given at these points too. Beyond its ends a curve is flat."""
        assert self.curve is not None
        old = self.curve.points
        new = np.union1d(old, points)
        along = [np.interp(new, old, row) for row in self.along_curve]
        values = np.hstack([along, self.values[:, len(old) :]])
        return self._on_curve(replace(self.curve, points=new), values)

    def at_points(self, points: np.ndarray) -> "RateTable":
        """The same curves, given at these rising points alone, among which is any base."""
        everywhere = self.with_points(points)
        assert everywhere.curve is not None
        numbers = everywhere.curve.examples
        is_kept = np.isin(numbers, points) | np.isnan(numbers)
        return everywhere._on_curve(replace(everywhere.curve, points=points), everywhere.values[:, is_kept])

    def _on_curve(self, curve: Curve, values: np.ndarray) -> "RateTable":
        """With another curve, and the base at the same number."""
        assert self.curve is not None
        base = self.base
        if base is not None:
            row, point = divmod(base, self.values.shape[1])
            base = row * values.shape[1] + int(np.searchsorted(curve.examples, self.curve.examples[point]))
        return replace(self, curve=curve, values=values, base=base)

    def with_not_recorded(self) -> "RateTable":
        """A table of one column with that level, whose relativity is 1 if it is new. Any other is as it was."""
        if len(self.column_names) > 1 or NOT_RECORDED in self.levels:
            return self
        values = np.append(self.relativities, 1.0)
        if self.curve is not None:
            return replace(self, curve=replace(self.curve, has_not_recorded=True), values=values[None, :])
        (key,) = self.keys
        keys = (replace(key, labels=(*key.labels, NOT_RECORDED)),)
        return replace(
            self, keys=keys, rows=np.vstack([self.rows, [len(key.labels)]]), values=values[:, None]
        )


def _number_column(name: str, edges: tuple[float, ...], *, has_level: bool) -> Column:
    return Column(name, numeric=True, edges=edges).as_fitted(has_level=has_level)
