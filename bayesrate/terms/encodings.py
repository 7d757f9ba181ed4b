"""What a term learned about its columns: which levels exist, and how a cell finds its effect.

An encoding is plain data and is saved with the fit, so prices never depend on learning it again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import label, match, to_labels
from bayesrate.data.table import Column, band_values, group
from bayesrate.spec import Spec

_MOST_SHOWN = 10_000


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
    return [f"<={ends[0]}", *(f"({low}, {high}]" for low, high in pairwise(ends)), f">{ends[-1]}"]


def cell_labels(values: pd.Series, bands: Sequence[float] | None) -> pd.Categorical:
    """The level of each cell: its own label, or its band's."""
    if not bands:
        return values.array if isinstance(values.dtype, pd.CategoricalDtype) else to_labels(values)
    codes = np.searchsorted(bands, values.to_numpy(dtype=float))
    return pd.Categorical.from_codes(codes, band_labels(bands), ordered=True).remove_unused_categories()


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
        return [Column(self.column, numeric=bool(self.bands), cuts=tuple(self.bands) if self.bands else None)]

    @property
    def names(self) -> Sequence[str]:
        return self.levels

    def design(self, cells: pd.DataFrame) -> Design:
        labels = cell_labels(cells[self.column], self.bands)
        found = match(list(labels.categories), self.levels)
        used = np.bincount(labels.codes, minlength=len(found)) > 0
        unseen = np.flatnonzero((found < 0) & used)
        found[unseen] = len(self.levels) + np.arange(len(unseen))
        return Design(found[labels.codes], new=list(labels.categories[unseen]))

    def grid(self) -> pd.DataFrame:
        index = pd.Index(self.levels, dtype=object)
        if not self.bands:
            return pd.DataFrame({self.column: pd.Categorical(index, categories=index)}, index=index)
        values = band_values(self.bands)[match(self.levels, band_labels(self.bands))]
        return pd.DataFrame({self.column: values}, index=index)


@dataclass(frozen=True, repr=False)
class Crossed(Encoding):
    """One effect for each combination of levels that occurred."""

    parts: Sequence[Levels]
    combinations: Sequence[Sequence[int]]
    complete: bool = False
    """Whether tables show the combinations that did not occur as well."""

    nested = ("parts",)

    @property
    def level_parts(self) -> Sequence[Levels]:
        return self.parts

    @classmethod
    def learn(cls, parts: Sequence[Levels], cells: pd.DataFrame, *, complete: bool = False) -> "Crossed":
        codes = np.column_stack([part.design(cells).codes for part in parts])
        complete = complete and math.prod(len(part.levels) for part in parts) <= _MOST_SHOWN
        return cls(tuple(parts), codes[group(codes.T, len(codes))[1]].tolist(), complete)

    def columns(self) -> list[Column]:
        return [column for part in self.parts for column in part.columns()]

    @cached_property
    def names(self) -> Sequence[str]:
        return [self._name([part.levels for part in self.parts], codes) for codes in self.combinations]

    @staticmethod
    def _name(levels: Sequence[Sequence[str]], codes: Sequence[int]) -> str:
        return " | ".join(labels[code] for labels, code in zip(levels, codes, strict=True))

    @cached_property
    def _positions(self) -> dict[tuple[int, ...], int]:
        return {tuple(codes): i for i, codes in enumerate(self.combinations)}

    def design(self, cells: pd.DataFrame) -> Design:
        designs = [part.design(cells) for part in self.parts]
        codes = np.column_stack([design.codes for design in designs])
        which, example = group(codes.T, len(codes))
        found = np.array([self._positions.get(tuple(row), -1) for row in codes[example].tolist()], dtype=int)
        unseen = np.flatnonzero(found < 0)
        found[unseen] = len(self.combinations) + np.arange(len(unseen))
        levels = [[*part.levels, *design.new] for part, design in zip(self.parts, designs, strict=True)]
        return Design(found[which], new=[self._name(levels, codes[example[i]]) for i in unseen])

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return cross_locate(self.parts, cells) if self.complete else super().locate(cells)

    def grid(self) -> pd.DataFrame:
        if self.complete:
            return cross_grids([part.grid() for part in self.parts])
        codes = np.array(self.combinations)
        columns = {p.column: p.grid()[p.column].array[codes[:, i]] for i, p in enumerate(self.parts)}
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
        codes = [part.design(cells).codes for part in self.parts]
        inside = [np.all(list(map(np.isin, codes, block)), axis=0) for block in self.groups.values()]
        return np.column_stack(inside).astype(np.int64)

    def design(self, cells: pd.DataFrame) -> Design:
        members = self._members(cells)
        which, example = group(members.T, len(members))
        return Design(which, sparse.csr_array(members[example].astype(float)))

    def grid(self) -> pd.DataFrame:
        return cross_grids([part.grid() for part in self.parts])

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return cross_locate(self.parts, cells)


def cross_grids(grids: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Every combination of the rows of some grids, the last varying fastest."""
    rows = np.indices([len(grid) for grid in grids]).reshape(len(grids), -1)
    columns: dict[str, Any] = {}
    for grid, taken in zip(grids, rows, strict=True):
        columns |= {name: grid[name].array[taken] for name in grid}
    labels = zip(*(grid.index[taken] for grid, taken in zip(grids, rows, strict=True)), strict=True)
    return pd.DataFrame(columns, index=pd.Index([" | ".join(each) for each in labels], dtype=object))


def cross_locate(parts: Sequence[Encoding], cells: pd.DataFrame) -> np.ndarray:
    """The row of `cross_grids` that each cell counts towards, or -1."""
    rows = np.array([part.locate(cells) for part in parts])
    flat = np.ravel_multi_index(tuple(np.maximum(rows, 0)), [len(part.grid()) for part in parts])
    return np.where((rows < 0).any(axis=0), -1, flat)
