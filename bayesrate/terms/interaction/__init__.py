"""`Interaction`: departures from the main effects."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.arguments import column_name, whole_number
from bayesrate.data.labels import label, match
from bayesrate.data.not_recorded import NOT_RECORDED, NotRecorded, as_numbers
from bayesrate.data.table import Column, group
from bayesrate.errors import DataError, SpecError, suggestion
from bayesrate.priors import Centred, Scalar
from bayesrate.spec import FrozenDict
from bayesrate.terms.base import Block, Context, Effects, Eta, NewLevel, Term, new_level_blocks
from bayesrate.terms.default_priors import DEPARTURE_SHARE
from bayesrate.terms.encodings import (
    BETWEEN_LEVELS,
    Crossed,
    CurveAxis,
    Design,
    Encoding,
    Grouped,
    Levels,
    cross_grids,
    cross_locate,
)
from bayesrate.terms.ranged_prior import on_levels
from bayesrate.terms.shape import NumberTerm, Shape


@dataclass(frozen=True, repr=False)
class ShapeByLevel(Encoding):
    """A curve's effects, once for each level of a factor."""

    levels: Levels
    shape: Shape

    nested = ("levels", "shape")

    @property
    def curve(self) -> CurveAxis:
        return self.shape.curve

    @property
    def level_parts(self) -> Sequence[Levels]:
        return (self.levels,)

    def columns(self) -> list[Column]:
        return [*self.levels.columns(), *self.shape.columns()]

    def _names(self, levels: Sequence[str]) -> list[str]:
        return [f"{level} | {name}" for level in levels for name in self.shape.names]

    @property
    def names(self) -> Sequence[str]:
        return self._names(self.levels.levels)

    def design(self, cells: pd.DataFrame) -> Design:
        by_level = self.levels.design(cells)
        x = as_numbers(cells[self.shape.term.column])
        row_of_cell, examples = group([by_level.codes, x], len(x))
        new = self._names(by_level.new)

        # Each row of the matrix holds the curve's functions, in the columns of that row's level.
        width = len(self.shape.names)
        values = self.shape.basis(x[examples])
        columns = by_level.codes[examples, None] * width + np.arange(width)
        row_starts = np.arange(len(examples) + 1) * width
        matrix = sparse.csr_array(
            (values.ravel(), columns.ravel(), row_starts), shape=(len(examples), len(self.names) + len(new))
        )
        return Design(row_of_cell, matrix, new)

    def grid(self) -> pd.DataFrame:
        return cross_grids([self.levels.grid(), self.shape.grid()])

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return cross_locate([self.levels, self.shape], cells)


@dataclass(frozen=True, repr=False, init=False)
class Interaction(Term):
    """A term for departures from the main effects of two or more columns.

    Between factors there is one departure for each combination of levels. Between a factor and a number, each
    level gets its own slopes. Two numbers, or a number and two other columns, get a surface: the numbers are cut
    into bands, and the departures of neighbouring bands are alike, by a penalty whose strength is learned.

    The term is named "a:b", and its levels "x | y". Its relativity is 1 wherever either column is at its base, so
    in a multiplicative model the base rate times all the tables is the price. A combination that the fit has never
    seen has no departure on average. `Fit.screen_interactions` ranks the pairs that are worth trying. Where a main
    effect has the level "not recorded", that has departures too.

    Parameters
    ----------
    *columns : str, Linear, Curve or Smooth
        Two or more numbers, or factors that are not nested. Each must be a term of the model
        too. A number's slopes are those of its main term, or of a term passed in place of its name:
        ``br.Interaction("sex", br.Curve("age", cap=25))`` lets the sexes differ in slope only up to 25.
    pooled : bool, default True
        Whether to shrink the departures by a learned spread, the parameter "a:b_spread", which gives every
        cell its credibility. Otherwise each has a prior half as wide as that of a `Factor`'s level.
    groups : dict, optional
        Blocks of levels that each get one departure, as in Harrington (1986), with levels for every column:
        ``{"young urban": {"class": ["20", "22"], "territory": [13, 14, 15]}}``. Other cells then have none.
        They are for factors only, and are never pooled. By default every combination has its own departure.
    segments : int, optional
        The most bands that a surface cuts each number into, of about equal exposure; at least 2. By default 20 for
        two columns, and 8 for more. Giving it also makes a surface of a factor and a number, or of banded terms.
    of : list, optional
        The columns as one list, as a model file gives them. It is read only if there are no `columns`.

    Examples
    --------
    Young men in the three dearest territories cost less than the main effects say, by 0.3 on the log scale:

    >>> import bayesrate as br
    >>> cells = br.datasets.load("massachusetts_compulsory")
    >>> groups = {"young urban": {"territory": [13, 14, 15], "driver_class": ["20&40", "22&42"]}}
    >>> terms = ["territory", "driver_class", br.Interaction("territory", "driver_class", groups=groups)]
    >>> model = br.CellModel(terms, rate="pure_premium", exposure="exposure")
    >>> fit = model.fit(cells, seed=1, progress=False)
    >>> print(fit.parameters().loc["territory:driver_class[young urban]", "mean"].round(1))
    -0.3
    """

    of: Sequence[str | NumberTerm]
    _: KW_ONLY
    pooled: bool = True
    groups: Mapping[str, Mapping[str, Any]] | None = None
    segments: int | None = None

    nested = ("of",)

    def __init__(
        self,
        *columns: str | NumberTerm,
        pooled: bool = True,
        groups: Mapping[str, Mapping[str, Any]] | None = None,
        segments: int | None = None,
        of: Sequence[str | NumberTerm] = (),
    ) -> None:
        parts = tuple(columns if columns else of)
        for part in parts:
            if not isinstance(part, NumberTerm):
                column_name("Each part of an Interaction", part)
            elif part.is_monotone:
                raise SpecError(f"Departures may go either way, so an Interaction cannot take {part!r}.")
        if segments is not None:
            segments = whole_number("segments", segments, least=2)
            if groups is not None:
                raise SpecError("groups are for factors, and segments for numbers. Give one of them.")
        self._set(of=parts, pooled=pooled, groups=None, segments=segments)
        has_repeats = len(set(self.builds_on)) < len(parts)
        if len(parts) < 2 or has_repeats:
            raise SpecError('An Interaction needs two or more different columns: Interaction("a", "b").')
        if not isinstance(pooled, bool):
            raise SpecError(f"pooled must be true or false, not {pooled!r}.")
        if groups is not None:
            if not isinstance(groups, Mapping) or not groups:
                raise SpecError('groups must name each block: {"name": {"column": [levels], ...}}.')
            blocks = {str(name): self._checked_block(name, block) for name, block in groups.items()}
            self._set(pooled=False, groups=FrozenDict(blocks))

    def _checked_block(self, name: str, block: object) -> FrozenDict:
        """The labels of a block's levels, by column."""
        if not isinstance(block, Mapping) or set(block) != set(self.builds_on):
            raise SpecError(
                f"Group {name!r} must give levels for each of {list(self.builds_on)}, and nothing else."
            )
        labels = {}
        for column, given in block.items():
            levels = [given] if np.isscalar(given) else given
            labels[column] = tuple(map(label, levels))
        return FrozenDict(labels)

    def __repr__(self) -> str:
        arguments = [repr(part) for part in self.of]
        if self.groups is not None:
            arguments.append(f"groups={self.groups!r}")
        elif not self.pooled:
            arguments.append("pooled=False")
        if self.segments is not None:
            arguments.append(f"segments={self.segments}")
        return f"Interaction({', '.join(arguments)})"

    @property
    def builds_on(self) -> tuple[str, ...]:
        return tuple(part if isinstance(part, str) else part.column for part in self.of)

    @property
    def name(self) -> str:
        return ":".join(self.builds_on)

    def columns(self) -> list[Column]:
        """Those of the curves passed in place of a name. The main effects read the rest, and judge blanks."""
        curves = [part for part in self.of if isinstance(part, NumberTerm)]
        columns = [column for curve in curves for column in curve.columns()]
        return [replace(column, not_recorded=NotRecorded.IF_BLANK) for column in columns]

    def companions(self, terms: Sequence[Term]) -> list[Term]:
        for column in self.builds_on:
            if all(term.name != column for term in terms):
                raise SpecError(
                    f"{self!r} departs from main effects, so add {column!r} to the terms as well."
                )
        return []

    def table_prior(self, context: Context) -> Centred | None:
        table = super().table_prior(context)
        parts = [context.encodings.get(part) if isinstance(part, str) else None for part in self.of]
        factors = [part for part in parts if isinstance(part, Levels)]
        if table is None or self.groups is not None or len(factors) < len(parts):
            return table
        return on_levels(table, [factor.levels for factor in factors], self.name)

    def learn(self, context: Context) -> Encoding:
        parts = [_encoding_of(part, context) for part in self.of]
        factors = [part for part in parts if isinstance(part, Levels)]
        shapes = [part for part in parts if isinstance(part, Shape)]
        if len(factors) == len(parts):
            if self.groups is None:
                return Crossed.learn(factors, context.cells, self._in_table(context), complete=True)
            return _grouped(factors, self.groups)
        if len(parts) == 2 and factors and shapes and self.groups is None:
            is_stated = (
                self.has_stated_normal(context) or f"{context.prefix}{self.name}_spread" in context.priors
            )
            return ShapeByLevel(factors[0], shapes[0].term.scaled(shapes[0], context, to_sd=is_stated))
        if self.groups is not None:
            raise SpecError(f"The groups of {self!r} need factors that are not nested. Give a number bands=.")
        raise SpecError(f"{self!r} must cross numbers, or factors that are not nested.")

    def effects(self, encoding: Encoding, context: Context) -> Effects:
        if isinstance(encoding, ShapeByLevel):
            return self._slopes(encoding, context)
        if self.pooled:
            return self.pooled_effects(encoding.names, context)
        return self.free_effects(encoding, context)

    def _in_table(self, context: Context) -> list[str]:
        table = self.table_prior(context)
        return [] if table is None else list(table.relativities)

    def default_sd(self, context: Context) -> float:
        """Chosen blocks are few, and are expected to differ."""
        return DEPARTURE_SHARE * context.scale if self.groups is None else context.scale

    def _slopes(self, encoding: ShapeByLevel, context: Context) -> Effects:
        """Each level's curve is centred on the nearest to the user's table, whose height goes to the factor."""
        levels = encoding.levels.levels
        width = len(encoding.shape.names)
        heights = np.zeros(len(levels))
        centre = np.zeros((len(levels), width))
        in_table = np.zeros(centre.shape, bool)
        unconstrained = encoding.shape.term.either_way
        for position, curve in self._curves_of_table(levels, context).items():
            heights[position], centre[position] = unconstrained.nearest_curve(curve, encoding.shape)
            in_table[position] = True

        stated = self.new_level(context)
        new_level = None if stated is None else replace(stated, centre=0.0)
        if self.pooled:
            pooled = Block(centre.size, spread=self.spreads(context)[0])
            blocks = [pooled, *new_level_blocks(in_table.ravel(), new_level)]
        else:
            sd = self.normal_prior(context).sd
            new_level = new_level or NewLevel(0.0, self.default_sd(context) if in_table.any() else sd)
            blocks = [Block(centre.size, sd=np.where(in_table.ravel(), sd, new_level.sd))]
        for_factor = {encoding.levels.column: heights} if in_table.any() else {}
        return Effects(blocks, centre.ravel(), for_parents=for_factor, new_level=new_level)

    def _curves_of_table(self, levels: Sequence[str], context: Context) -> dict[int, dict[str, float]]:
        """The relativities at numbers, by the position of their level."""
        table = self.table_prior(context)
        if table is None:
            return {}
        named = [name.rpartition(BETWEEN_LEVELS) for name in table.relativities]
        positions = match([level for level, _, _ in named], levels)
        curves: dict[int, dict[str, float]] = {}
        for position, (_, _, point), relativity in zip(
            positions, named, table.relativities.values(), strict=True
        ):
            if position >= 0:
                curves.setdefault(position, {})[point] = relativity
        if not curves:
            raise SpecError(
                f"The prior of {self.name!r} names none of its levels. Write each with a number, as in relativities()."
            )
        return curves

    @property
    def is_free(self) -> bool:
        return not self.pooled

    def spreads(self, context: Context) -> list[Scalar]:
        if not self.pooled:
            return []
        return [self.learned_spread(context, "spread", "standard deviation of the departures")]

    @property
    def credibility_spread(self) -> str | None:
        return f"{self.name}_spread" if self.pooled else None

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray | float:
        return spreads[f"{self.name}_spread"] if self.pooled else scale

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Eta) -> np.ndarray:
        """The sum of the main effects as they are reported, so that the tables multiply to the price."""
        at_base = base.iloc[np.zeros(len(rows), int)].set_axis(rows.index)
        one_column_moved = (at_base.assign(**{column: rows[column]}) for column in self.builds_on)
        main_effects = sum(eta(profiles) for profiles in one_column_moved)
        extra_bases = len(self.of) - 1  # Each column's predictor includes the base, which should count once.
        return main_effects - extra_bases * eta(base)

    def parameters(self, encoding: Encoding, effects: np.ndarray) -> dict[str, np.ndarray]:
        if self.groups is None:
            return {}
        return {f"{self.name}[{name}]": effect for name, effect in zip(encoding.names, effects, strict=True)}


def _encoding_of(part: str | NumberTerm, context: Context) -> Encoding:
    """A curve that is passed in place of a name has the level "not recorded" if the main effect has."""
    if isinstance(part, str):
        return context.encodings[part]
    return replace(part.learn(context), has_not_recorded=NOT_RECORDED in context.encodings[part.column].names)


def _grouped(factors: Sequence[Levels], groups: Mapping[str, Mapping[str, Sequence[str]]]) -> Grouped:
    positions = {}
    for name, block in groups.items():
        positions[name] = [_level_positions(name, block[factor.column], factor) for factor in factors]
    return Grouped(tuple(factors), positions)


def _level_positions(group_name: str, levels: Sequence[str], factor: Levels) -> list[int]:
    positions = match(levels, factor.levels).tolist()
    for level, position in zip(levels, positions, strict=True):
        if position < 0:
            raise DataError(
                f"Group {group_name!r} names level {level!r}, which column {factor.column!r} lacks. "
                f"{suggestion(level, factor.levels)}"
            )
    return positions
