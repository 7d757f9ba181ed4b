"""`Interaction`: departures from the main effects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.arguments import column_name
from bayesrate.data.labels import label, match
from bayesrate.data.table import Column, group
from bayesrate.errors import DataError, SpecError, suggestion
from bayesrate.priors import Scalar
from bayesrate.spec import FrozenDict
from bayesrate.terms.base import Context, Effects, Term
from bayesrate.terms.curve import NumberTerm, Shape
from bayesrate.terms.encodings import (
    Crossed,
    CurveAxis,
    Design,
    Encoding,
    Grouped,
    Levels,
    cross_grids,
    cross_locate,
)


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
        x = cells[self.shape.term.column].to_numpy(dtype=float)
        which, example = group([by_level.codes, x], len(x))
        width, new = len(self.shape.names), self._names(by_level.new)
        columns = by_level.codes[example, None] * width + np.arange(width)
        parts = self.shape.basis(x[example]).ravel(), columns.ravel(), np.arange(len(example) + 1) * width
        return Design(which, sparse.csr_array(parts, shape=(len(example), len(self.names) + len(new))), new)

    def grid(self) -> pd.DataFrame:
        return cross_grids([self.levels.grid(), self.shape.grid()])

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return cross_locate([self.levels, self.shape], cells)


@dataclass(frozen=True, repr=False, init=False)
class Interaction(Term):
    """Departures from the main effects of two or more columns, each of which must be a term too.

    Between factors there is one departure for each combination of levels. `pooled` shrinks them by a
    learned spread, which gives every cell its credibility. `groups` allows departures for chosen blocks
    only, as Harrington does: ``{"young urban": {"class": ["20", "22"], "territory": [13, 14, 15]}}``;
    these are never pooled.

    Between a factor and a number, each level gets its own slopes: of the number's main term, or of a
    `Curve` passed in place of its name.
    """

    of: Sequence[str | NumberTerm]
    _: KW_ONLY
    pooled: bool = True
    groups: Mapping[str, Mapping[str, Any]] | None = None

    nested = ("of",)

    def __init__(
        self,
        *columns: str | NumberTerm,
        pooled: bool = True,
        groups: Mapping[str, Mapping[str, Any]] | None = None,
        of: Sequence[str | NumberTerm] = (),
    ) -> None:
        parts = [
            p if isinstance(p, NumberTerm) else column_name("Each part of an Interaction", p)
            for p in columns or of
        ]
        self._set(of=tuple(parts), pooled=pooled, groups=None)
        if len(set(self.builds_on)) < max(len(parts), 2):
            raise SpecError('An Interaction needs two or more different columns: Interaction("a", "b").')
        if not isinstance(pooled, bool):
            raise SpecError(f"pooled must be true or false, not {pooled!r}.")
        if groups is not None:
            if not isinstance(groups, Mapping) or not groups:
                raise SpecError('groups must name each block: {"name": {"column": [levels], ...}}.')
            self._set(pooled=False, groups=FrozenDict({str(k): self._block(k, v) for k, v in groups.items()}))

    def _block(self, name: str, block: Any) -> FrozenDict:
        if not isinstance(block, Mapping) or set(block) != set(self.builds_on):
            raise SpecError(
                f"Group {name!r} must give levels for each of {list(self.builds_on)}, and nothing else."
            )
        listed = {key: [value] if np.isscalar(value) else value for key, value in block.items()}
        return FrozenDict({key: tuple(map(label, levels)) for key, levels in listed.items()})

    def __repr__(self) -> str:
        option = f", groups={self.groups!r}" if self.groups else "" if self.pooled else ", pooled=False"
        return f"Interaction({', '.join(map(repr, self.of))}{option})"

    @property
    def builds_on(self) -> tuple[str, ...]:
        return tuple(part if isinstance(part, str) else part.column for part in self.of)

    @property
    def name(self) -> str:
        return ":".join(self.builds_on)

    def columns(self) -> list[Column]:
        return [column for part in self.of if isinstance(part, NumberTerm) for column in part.columns()]

    def companions(self, terms: Sequence[Term]) -> list[Term]:
        for column in self.builds_on:
            if all(term.name != column for term in terms):
                raise SpecError(
                    f"{self!r} departs from main effects, so add {column!r} to the terms as well."
                )
        return []

    def learn(self, context: Context) -> Encoding:
        parts = [
            context.encodings[part] if isinstance(part, str) else part.learn(context) for part in self.of
        ]
        levels = [part for part in parts if isinstance(part, Levels)]
        shapes = [part for part in parts if isinstance(part, Shape)]
        if len(levels) == len(parts):
            return (
                self._grouped(levels) if self.groups else Crossed.learn(levels, context.cells, complete=True)
            )
        if len(parts) != 2 or not levels or not shapes or self.groups:
            raise SpecError(
                f"{self!r} must cross factors that are not nested, or one factor with one number."
            )
        return ShapeByLevel(levels[0], shapes[0])

    def _grouped(self, parts: Sequence[Levels]) -> Grouped:
        def positions(name: str, part: Levels, levels: Sequence[str]) -> list[int]:
            found = match(levels, part.levels)
            if (found < 0).any():
                wrong = levels[int(np.argmin(found))]
                raise DataError(
                    f"Group {name!r} names level {wrong!r}, which column {part.column!r} lacks. "
                    f"{suggestion(wrong, part.levels)}"
                )
            return found.tolist()

        blocks = (self.groups or {}).items()
        return Grouped(
            tuple(parts), {k: [positions(k, p, block[p.column]) for p in parts] for k, block in blocks}
        )

    def effects(self, encoding: Encoding, context: Context) -> Effects:
        if self.table_prior(context) and not isinstance(encoding, Crossed):
            raise SpecError(f"{self!r} cannot be centred on a table. Give it br.Normal(0, sd).")
        return (self.pooled_effects if self.pooled else self.free_effects)(encoding.names, context)

    @property
    def is_free(self) -> bool:
        return not self.pooled

    def spreads(self, context: Context) -> list[Scalar]:
        return [self.learned_spread(context, "spread", "standard deviation of the departures")] * self.pooled

    @property
    def credibility_spread(self) -> str | None:
        return f"{self.name}_spread" if self.pooled else None

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray | float:
        return spreads[f"{self.name}_spread"] if self.pooled else scale

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Callable[..., np.ndarray]) -> np.ndarray:
        """The sum of the main effects as they are reported, so that the tables multiply to the price."""
        at_base = base.iloc[np.zeros(len(rows), int)].set_axis(rows.index)
        alone = sum(eta(at_base.assign(**{column: rows[column]})) for column in self.builds_on)
        return alone - (len(self.of) - 1) * eta(base)

    def parameters(self, encoding: Encoding, effects: np.ndarray) -> dict[str, np.ndarray]:
        names = encoding.names if isinstance(encoding, Grouped) else ()
        return {f"{self.name}[{name}]": effects[i] for i, name in enumerate(names)}
