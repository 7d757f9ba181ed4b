"""The fitted book in the levels of any tariff, whose columns and bands need not be the fit's.

A fit keeps only its own rating columns, and of a banded number only the band. Where a tariff cuts through such a
band, nothing says how much of it lies on each side.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.data.ranges import Range, locate_in_ranges, number_in, read_range, read_ranges
from bayesrate.errors import DataError, listing
from bayesrate.rating.restating import Risks, text_of
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import NEW, Key, RateTable
from bayesrate.results.result import Result
from bayesrate.terms.encodings import cell_labels

_MOST_NUMBERS = 100
"""In one level. More are merged into this many groups of equal exposure, to bound the work."""
_SLIVER = 1e-12
"""The share of a range that one of its ends stands for, where numbers need not be whole."""


@dataclass(frozen=True)
class _Values:
    """The distinct values of one column in the fitted cells."""

    of_cell: np.ndarray
    texts: np.ndarray
    numbers: np.ndarray
    ranges: list[Range] | None
    """Set if each value stands for a range, but for a last that is blank.

    A column that the fit lacks has one, of every number.
    """

    @classmethod
    def of(cls, result: Result, name: str) -> "_Values":
        if name not in result.cells:
            everything = [Range(-math.inf, math.inf)]
            return cls(
                np.zeros(len(result.cells), int), np.array([""], object), np.array([np.nan]), everything
            )
        values = result.cells[name]
        of_cell, distinct = pd.factorize(values.mask(values == NOT_RECORDED))
        cuts = {column.name: column.cuts for column in result.columns(all_predictors=True)}.get(name)
        texts = list(cell_labels(pd.Series(distinct), cuts))
        are_exact = not cuts and distinct.dtype.kind == "f"
        numbers = distinct.to_numpy() if are_exact else _numbers(texts)
        ranges = None if are_exact else read_ranges(texts)
        if (of_cell < 0).any():
            of_cell = np.where(of_cell < 0, len(texts), of_cell)
            texts.append("")
            numbers = np.append(numbers, np.nan)
        return cls(of_cell, np.array(texts, object), numbers, ranges)


def _numbers(texts: Sequence[str] | np.ndarray) -> np.ndarray:
    return np.array([number_in(text) for text in texts], dtype=float)


def _ranges(key: Key) -> list[Range]:
    """Those that its labels name, single numbers included."""
    return [found for text in key.labels if (found := read_range(text)) is not None]


def _pieces(ranges: Sequence[Range]) -> tuple[np.ndarray, np.ndarray]:
    """A number in each piece that the ends of `ranges` cut the line into, and the size of that piece.

    Where every end is whole, the size counts whole numbers. An endless piece has the average size.
    """
    ends = np.unique([end for each in ranges for end in (each.low, each.high) if math.isfinite(end)])
    gaps = np.diff(ends)
    middles = ends[:-1] + gaps / 2
    usual = gaps.mean() if len(gaps) else 1.0
    end_size = _SLIVER * usual
    if np.all(ends % 1 == 0):
        middles = np.floor(middles)
        gaps = gaps - 1
        end_size = 1.0
    numbers = np.concatenate([ends, middles, [ends[0] - 1, ends[-1] + 1]])
    sizes = np.concatenate([np.full(len(ends), end_size), gaps, [usual, usual]])
    return numbers[sizes > 0], sizes[sizes > 0]


class _Labelled:
    """One column of the fitted book, under the labels of a key. `others` are ranges of it that also matter."""

    def __init__(self, result: Result, key: Key, others: Sequence[Range] = ()) -> None:
        self.key = key
        values = _Values.of(result, key.column)
        pieces = self._cut(values, [*_ranges(key), *others])
        risks = Risks({key.column: pieces["text"].to_numpy()}, {key.column: pieces["number"].to_numpy()})
        pieces["label"] = key.locate(risks.for_key(key))
        # What a range holds beyond the tariff's own, such as ages below 18, is taken to be empty.
        is_listed = ~pieces["label"].isin([-1, key.position(NEW)])
        has_listed = is_listed.groupby(pieces["value"]).transform("any")
        pieces = pieces[(pieces["label"] >= 0) & (is_listed | ~has_listed)]

        by_value = pieces.groupby("value")
        is_split = by_value["label"].transform("nunique") > 1
        self.is_known = np.full(len(key.labels), key.column in result.cells)
        """For each label, whether the cells say which of them have it."""
        self.is_known[pieces["label"][is_split]] = False
        label_of_value = np.full(len(values.texts), -1)
        label_of_value[pieces["value"][~is_split]] = pieces["label"][~is_split]
        self.of_cell = label_of_value[values.of_cell]
        """The position of each cell's label, or -1."""

        exposure = np.bincount(values.of_cell, result.first.exposure)[pieces["value"]]
        weight = exposure * pieces["size"] / by_value["size"].transform("sum")
        is_value = (pieces["text"] != "") | pieces["number"].notna() | (key.column in result.cells)
        self._pieces = pieces.assign(weight=weight)[(weight > 0) & is_value]
        self._are_numbers = key.column in result.cells and result.cells[key.column].dtype.kind == "f"

    def _cut(self, values: _Values, ranges: Sequence[Range]) -> pd.DataFrame:
        """A row for each value, or for each piece of it that lies within or without each of the `ranges`."""
        value = np.arange(len(values.texts))
        numbers = values.numbers
        sizes = np.ones(len(value))
        if values.ranges is not None and _ranges(self.key):
            numbers, sizes = _pieces([*values.ranges, *ranges])
            value = locate_in_ranges(values.ranges, numbers)
            if len(values.texts) > len(values.ranges):
                value = np.append(value, len(values.ranges))
                numbers = np.append(numbers, np.nan)
                sizes = np.append(sizes, 1.0)
        texts = [
            text or ("" if np.isnan(x) else label(x))
            for text, x in zip(values.texts[value], numbers, strict=True)
        ]
        pieces = {"value": value, "text": np.array(texts, object), "number": numbers, "size": sizes}
        return pd.DataFrame(pieces)[value >= 0].reset_index(drop=True)

    @cached_property
    def members(self) -> pd.DataFrame:
        """The `text`, `number` and `weight` of the values under each `label`. One with no exposure has itself."""
        members = self._pieces.sort_values(["label", "number"])[["label", "text", "number", "weight"]]
        if self._are_numbers:
            members = _with_fewer_numbers(members)
        empty = np.setdiff1d(np.arange(len(self.key.labels)), members["label"])
        texts = [text_of(self.key.labels[i]) for i in empty]
        own = {"label": empty, "text": np.array(texts, object), "number": _numbers(texts), "weight": 1.0}
        return pd.concat([members, pd.DataFrame(own)], ignore_index=True)


def _with_fewer_numbers(members: pd.DataFrame) -> pd.DataFrame:
    by_label = members.groupby("label")["weight"]
    is_crowded = by_label.transform("size") > _MOST_NUMBERS
    if not is_crowded.any():
        return members
    share_below = (by_label.cumsum() - members["weight"]) / by_label.transform("sum")
    crowded = members.assign(group=np.floor(share_below * _MOST_NUMBERS))[is_crowded]
    groups = crowded.groupby(["label", "group"])
    middles = crowded[groups.cumcount() == groups["weight"].transform("size") // 2]
    return pd.concat(
        [members[~is_crowded], middles.drop(columns="group").assign(weight=groups["weight"].sum().to_numpy())]
    )


class BookLevels:
    """The fitted book in the levels of one table. `others` are the tables that it will be set beside."""

    def __init__(self, result: Result, table: RateTable, others: Sequence[RateTable] = ()) -> None:
        self.table = table
        self._result = result
        other_keys = [key for other in others for key in other.keys if key.ranges is not None]
        self._keys = [
            _Labelled(
                result,
                key,
                [each for other in other_keys if other.column == key.column for each in _ranges(other)],
            )
            for key in table.keys
        ]

    @cached_property
    def _along_curve(self) -> np.ndarray | None:
        """The number of each cell, if the fit has it exactly."""
        assert self.table.curve is not None
        values = _Values.of(self._result, self.table.curve.column)
        if values.ranges is not None:
            return None
        name = self.table.curve.column
        return Risks({name: values.texts}, {name: values.numbers}).for_number(name)[values.of_cell]

    @cached_property
    def _cells(self) -> pd.DataFrame:
        """The cells as the table reads them. Where it cannot place one, `_is_placed` is False."""
        cells = pd.DataFrame({each.key.column: each.key.examples()[each.of_cell] for each in self._keys})
        if self.table.curve is not None:
            along = self._along_curve
            cells[self.table.curve.column] = (
                np.full(len(self._result.cells), np.inf) if along is None else along
            )
        return cells

    @cached_property
    def _is_placed(self) -> np.ndarray:
        return np.all([np.ones(len(self._cells), bool), *(each.of_cell >= 0 for each in self._keys)], axis=0)

    @cached_property
    def unknown_columns(self) -> list[str]:
        """Those that the fit lacks, or keeps in too little detail."""
        names = [each.key.column for each in self._keys if not each.is_known.all()]
        if self.table.curve is not None and self._along_curve is None:
            names.append(self.table.curve.column)
        return names

    def nearest_level(self, risks: pd.DataFrame) -> np.ndarray:
        """The position among the table's levels, or -1. A number counts towards the nearest point of a curve."""
        row = self.table.locate(risks)
        curve = self.table.curve
        if curve is None:
            return row
        along = risks[curve.column].to_numpy(dtype=float)
        point = np.searchsorted((curve.points[1:] + curve.points[:-1]) / 2, along)
        is_apart = np.isnan(along) & curve.has_not_recorded
        level = row * len(curve.labels) + np.where(is_apart, len(curve.points), point)
        return np.where((row >= 0) & (np.isfinite(along) | is_apart), level, -1)

    @cached_property
    def _level_of_cell(self) -> np.ndarray:
        return np.where(self._is_placed, self.nearest_level(self._cells), -1)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each cell over each level. It is NaN where the cells do not say which have the level."""
        level = self._level_of_cell
        totals = np.bincount(level[level >= 0], values[level >= 0], self.table.values.size)
        is_known = np.full(self.table.values.shape, self.table.curve is None or self._along_curve is not None)
        for each, labels in zip(self._keys, self.table.rows.T, strict=True):
            is_known &= each.is_known[labels][:, None]
        return np.where(is_known.ravel(), totals, np.nan)

    def relativities(self) -> np.ndarray:
        """The table's own, for each cell. NaN where it has none."""
        return np.where(self._is_placed, self.table.at(self._cells), np.nan)

    @cached_property
    def members(self) -> tuple[np.ndarray, Risks, np.ndarray]:
        """The risks that make up the levels: the level of each, rising; the risks; and their weights.

        A band is a mix of the numbers in it, by exposure. A point of a curve is only itself.
        """
        table = self.table
        level = np.arange(table.values.size)
        weight = np.ones(len(level))
        risks = Risks({}, {})
        point_count = table.values.shape[1]
        for each, labels in zip(self._keys, table.rows.T, strict=True):
            so_far = pd.DataFrame({"earlier": np.arange(len(level)), "label": labels[level // point_count]})
            joined = so_far.merge(each.members, on="label", how="left")
            earlier = joined["earlier"].to_numpy()
            name = each.key.column
            added = Risks({name: joined["text"].to_numpy(object)}, {name: joined["number"].to_numpy(float)})
            level = level[earlier]
            weight = weight[earlier] * joined["weight"].to_numpy()
            risks = risks.take(earlier) | added
        if table.curve is not None:
            point = level % point_count
            name = table.curve.column
            texts = np.array([text_of(each) for each in table.curve.labels], object)
            risks |= Risks({name: texts[point]}, {name: table.curve.examples[point]})
        return level, risks, weight

    def typical_risk(self, position: int) -> Risks:
        """The middle one of a level's members."""
        level, risks, weight = self.members
        own = np.flatnonzero(level == position)
        return risks.take(own[[np.searchsorted(np.cumsum(weight[own]), weight[own].sum() / 2)]])


def prices_of_cells(result: Result, schedule: Schedule) -> np.ndarray:
    """A tariff's price for each fitted cell, or NaN where it has none. Raises if the cells say too little."""
    prices = np.full(len(result.cells), schedule.base_rate)
    unknown = []
    for table in schedule.tables:
        levels = BookLevels(result, table)
        prices *= levels.relativities()
        unknown += levels.unknown_columns
    for name in schedule.offsets:
        values = _Values.of(result, name)
        prices *= values.numbers[values.of_cell]
        if values.ranges is not None:
            unknown.append(name)
    if unknown:
        names = listing(dict.fromkeys(unknown), quote=True)
        raise DataError(f"The fit does not keep {names} in the detail that the tariffs need.")
    return prices
