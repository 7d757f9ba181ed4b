"""What a term learned about its columns: which levels exist, and how a cell finds its effect.

An encoding is plain data and is saved with the fit, so prices never depend on learning it again.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, pairwise
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import Known, kept_apart, label, match, to_labels
from bayesrate.data.not_recorded import NOT_RECORDED, as_numbers, with_level
from bayesrate.data.spellings import BETWEEN_LEVELS
from bayesrate.data.table import Column, band_values, group
from bayesrate.spec import Spec

_MOST_SHOWN = 10_000
"""Where levels cross to more combinations than this, tables show only those that occurred."""
_FAR_BEYOND = 0.25
"""As a share of a number's fitted range."""


@dataclass(frozen=True)
class Design:
    """How cells get their effect: cell i takes row ``codes[i]`` of `matrix` times the term's effects.

    With no matrix, the code picks one effect. Codes past the known effects stand for the labels in `new`.
    """

    codes: np.ndarray
    matrix: sparse.csr_array | None = None
    new: Sequence[str] = ()


@dataclass(frozen=True)
class CurveAxis:
    """The number that a curve runs along."""

    column: str
    points: Sequence[float]
    """The values that tables show."""
    corners: Sequence[float]
    """Where the slope may jump, so that straight lines between other values would cut across."""
    has_not_recorded: bool = False
    """True if tables show the level "not recorded" after the points of each curve."""

    @property
    def rows(self) -> int:
        """Of one curve's table."""
        return len(self.points) + self.has_not_recorded


def near_range(low: float, high: float) -> tuple[float, float]:
    """The numbers that are not far outside a fitted range: within a share of it, and not across zero.

    Where a range starts well above zero, as ages do, neither is less than half its start.
    """
    margin = _FAR_BEYOND * (high - low)
    if low < 0:
        return low - margin, high + margin
    least = low / 2 if low > margin / 2 else 0.0
    return max(low - margin, least), high + margin


@dataclass(frozen=True, repr=False)
class Encoding(Spec):
    """Base of the encodings."""

    has_base: ClassVar[bool] = False
    """True for a main effect, whose relativities are stated against a base value of its column."""

    @property
    def curve(self) -> CurveAxis | None:
        """The number along which the effect is a curve, or one curve for each level. None for a table of levels."""
        return None

    @property
    def is_curve(self) -> bool:
        return self.curve is not None

    @property
    def level_parts(self) -> Sequence["Levels"]:
        """The factors whose levels are crossed to make the rows of its table, or to give each curve."""
        return ()

    @property
    def is_banded(self) -> bool:
        """True if the levels are the bands of one number."""
        return False

    def columns(self) -> list[Column]:
        """The columns needed to price a row."""
        raise NotImplementedError

    @property
    def names(self) -> Sequence[str]:
        """A name for each effect."""
        raise NotImplementedError

    def design(self, cells: pd.DataFrame) -> Design:
        """How these cells get their effects. They need not be the cells that were fitted."""
        raise NotImplementedError

    def grid(self) -> pd.DataFrame:
        """The rows of the term's rate table: values of its columns, indexed by level."""
        raise NotImplementedError

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        """The row of `grid` that each cell counts towards, or -1."""
        codes = self.design(cells).codes
        return np.where(codes < len(self.names), codes, -1)


def band_labels(cuts: Sequence[float]) -> list[str]:
    """``<=25``, ``(25, 40]``, ``>40``."""
    ends = [label(cut) for cut in cuts]
    inner = [f"({low}, {high}]" for low, high in pairwise(ends)]
    return [f"<={ends[0]}", *inner, f">{ends[-1]}"]


def band_levels(cuts: Sequence[float]) -> pd.Series:
    """Each level that a banded number can have, "not recorded" last, with a value that has it."""
    return pd.Series(np.append(band_values(cuts), np.nan), [*band_labels(cuts), NOT_RECORDED])


def cell_labels(
    values: pd.Series, bands: Sequence[float] | None, apart: Collection[str] = ()
) -> pd.Categorical:
    """The level of each cell: its own label, or its band's."""
    if bands:
        numbers = as_numbers(values)
        levels = [*band_labels(bands), NOT_RECORDED]
        codes = np.where(np.isnan(numbers), len(levels) - 1, np.searchsorted(bands, numbers))
        is_used = np.bincount(codes, minlength=len(levels)) > 0
        used = list(compress(levels, is_used))
        return pd.Categorical.from_codes((np.cumsum(is_used) - 1)[codes], used, ordered=True, validate=False)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return with_level(values.array)
    return with_level(to_labels(values, apart))


def level_column(name: str, bands: Sequence[float] | None) -> Column:
    """A column of labels, or a number of which only the band matters."""
    return Column(name, numeric=True, cuts=tuple(bands)) if bands else Column(name)


def absent_from(known: Sequence[str], labels: Sequence[str]) -> list[str]:
    """The labels that match none of `known`."""
    return [text for text, position in zip(labels, match(labels, known), strict=True) if position < 0]


@dataclass(frozen=True, repr=False)
class Levels(Encoding):
    """One effect for each level of one column."""

    column: str
    levels: Sequence[str]
    bands: Sequence[float] | None = None
    positions: Sequence[Sequence[float]] | None = None
    """Map coordinates of each level, where they are known."""

    has_base = True

    @property
    def level_parts(self) -> Sequence["Levels"]:
        return (self,)

    @property
    def is_banded(self) -> bool:
        return bool(self.bands)

    def columns(self) -> list[Column]:
        column = level_column(self.column, self.bands)
        return [replace(column, apart=self._apart).as_fitted(has_level=NOT_RECORDED in self.levels)]

    @cached_property
    def _apart(self) -> frozenset[str]:
        return frozenset() if self.bands else kept_apart(self.levels)

    @property
    def names(self) -> Sequence[str]:
        return self.levels

    def design(self, cells: pd.DataFrame) -> Design:
        labels = cell_labels(cells[self.column], self.bands, self._apart)
        occurs = np.zeros(len(labels.categories), bool)
        occurs[labels.codes] = True
        texts = labels.categories[occurs].tolist()
        effects = self._known.positions(texts)
        unseen = np.flatnonzero(effects < 0)
        effects[unseen] = len(self.levels) + np.arange(len(unseen))
        effect_of_label = np.zeros(len(occurs), np.intp)
        effect_of_label[occurs] = effects
        return Design(effect_of_label.take(labels.codes), new=[texts[i] for i in unseen])

    @cached_property
    def _known(self) -> Known:
        return Known(self.levels)

    def grid(self) -> pd.DataFrame:
        index = pd.Index(self.levels, dtype=object)
        if not self.bands:
            return pd.DataFrame({self.column: pd.Categorical(index, categories=index)}, index=index)
        return pd.DataFrame({self.column: band_levels(self.bands)[index].to_numpy()}, index=index)


@dataclass(frozen=True, repr=False)
class Crossed(Encoding):
    """One effect for each combination of levels that occurred."""

    parts: Sequence[Levels]
    combinations: Sequence[Sequence[int]]
    """For each effect, the position of its level in each part."""
    complete: bool = False
    """Whether tables show the combinations that did not occur as well."""

    nested = ("parts",)

    @property
    def level_parts(self) -> Sequence[Levels]:
        return self.parts

    @classmethod
    def learn(
        cls, parts: Sequence[Levels], cells: pd.DataFrame, also: Sequence[str] = (), *, complete: bool = False
    ) -> "Crossed":
        """The combinations in the cells, and those named in `also` whose levels are known."""
        codes = np.column_stack([part.design(cells).codes for part in parts])
        named = [levels for name in also if len(levels := name.split(BETWEEN_LEVELS)) == len(parts)]
        if named:
            by_part = zip(parts, zip(*named, strict=True), strict=True)
            more = np.column_stack([match(levels, part.levels) for part, levels in by_part])
            codes = np.vstack([codes, more[(more >= 0).all(axis=1)]])
        _, examples = group(codes.T, len(codes))
        possible = math.prod(len(part.levels) for part in parts)
        return cls(tuple(parts), codes[examples].tolist(), complete and possible <= _MOST_SHOWN)

    def columns(self) -> list[Column]:
        return [column for part in self.parts for column in part.columns()]

    @cached_property
    def names(self) -> Sequence[str]:
        levels = [part.levels for part in self.parts]
        return [self._name(levels, codes) for codes in self.combinations]

    @staticmethod
    def _name(levels: Sequence[Sequence[str]], codes: Sequence[int]) -> str:
        return BETWEEN_LEVELS.join(labels[code] for labels, code in zip(levels, codes, strict=True))

    @cached_property
    def _effect_of_codes(self) -> dict[tuple[int, ...], int]:
        return {tuple(codes): effect for effect, codes in enumerate(self.combinations)}

    def design(self, cells: pd.DataFrame) -> Design:
        designs = [part.design(cells) for part in self.parts]
        codes = np.column_stack([design.codes for design in designs])
        combination_of_cell, examples = group(codes.T, len(codes))
        combinations = codes[examples].tolist()
        effects = np.array([self._effect_of_codes.get(tuple(each), -1) for each in combinations], dtype=int)

        unseen = np.flatnonzero(effects < 0)
        effects[unseen] = len(self.combinations) + np.arange(len(unseen))
        levels = [[*part.levels, *design.new] for part, design in zip(self.parts, designs, strict=True)]
        new = [self._name(levels, combinations[i]) for i in unseen]
        return Design(effects[combination_of_cell], new=new)

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return cross_locate(self.parts, cells) if self.complete else super().locate(cells)

    def grid(self) -> pd.DataFrame:
        if self.complete:
            return cross_grids([part.grid() for part in self.parts])
        codes = np.array(self.combinations)
        columns = {}
        for part, its_codes in zip(self.parts, codes.T, strict=True):
            level_values = part.grid()[part.column].array
            columns[part.column] = level_values[its_codes]
        return pd.DataFrame(columns, index=pd.Index(self.names, dtype=object))


@dataclass(frozen=True, repr=False)
class Grouped(Encoding):
    """One effect for each named block of levels. A cell takes the effect of every block that it is in."""

    parts: Sequence[Levels]
    groups: Mapping[str, Sequence[Sequence[int]]] = field(hash=False)
    """For each block, the positions of its levels in each part."""

    nested = ("parts",)

    @property
    def level_parts(self) -> Sequence[Levels]:
        return self.parts

    def columns(self) -> list[Column]:
        return [column for part in self.parts for column in part.columns()]

    @property
    def names(self) -> Sequence[str]:
        return list(self.groups)

    def _members(self, cells: pd.DataFrame) -> np.ndarray:
        """Cells by blocks, with a one where the cell is in the block."""
        codes = [part.design(cells).codes for part in self.parts]
        in_blocks = []
        for block in self.groups.values():
            in_parts = [np.isin(its_codes, levels) for its_codes, levels in zip(codes, block, strict=True)]
            in_blocks.append(np.all(in_parts, axis=0))
        return np.column_stack(in_blocks).astype(np.int64)

    def design(self, cells: pd.DataFrame) -> Design:
        members = self._members(cells)
        row_of_cell, examples = group(members.T, len(members))
        return Design(row_of_cell, sparse.csr_array(members[examples].astype(float)))

    def grid(self) -> pd.DataFrame:
        return cross_grids([part.grid() for part in self.parts])

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return cross_locate(self.parts, cells)


def cross_grids(grids: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Every combination of the rows of some grids, the last varying fastest."""
    rows_of_grids = np.indices([len(grid) for grid in grids]).reshape(len(grids), -1)
    columns = {}
    labels_of_grids = []
    for grid, rows in zip(grids, rows_of_grids, strict=True):
        for name in grid:
            columns[name] = grid[name].array[rows]
        labels_of_grids.append(grid.index[rows])
    names = [BETWEEN_LEVELS.join(labels) for labels in zip(*labels_of_grids, strict=True)]
    return pd.DataFrame(columns, index=pd.Index(names, dtype=object))


def cross_locate(parts: Sequence[Encoding], cells: pd.DataFrame) -> np.ndarray:
    """The row of `cross_grids` that each cell counts towards, or -1."""
    rows_of_parts = np.array([part.locate(cells) for part in parts])
    is_outside = (rows_of_parts < 0).any(axis=0)
    sizes = [len(part.grid()) for part in parts]
    crossed_rows = np.ravel_multi_index(tuple(np.maximum(rows_of_parts, 0)), sizes)
    return np.where(is_outside, -1, crossed_rows)
