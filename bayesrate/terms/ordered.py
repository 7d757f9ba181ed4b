"""`Ordered`: neighbouring levels are alike."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayesrate.data.labels import label, match
from bayesrate.errors import DataError, SpecError, listing, require_choice
from bayesrate.priors import Scalar
from bayesrate.terms.base import Block, Context, Effects
from bayesrate.terms.encodings import Levels, cell_labels
from bayesrate.terms.factor import LevelTerm

MOST_LEVELS = 500


@dataclass(frozen=True, repr=False)
class Ordered(LevelTerm):
    """A random walk over the levels: each differs from the one before by a step of learned size.

    `monotone` ("increasing" or "decreasing") forces the direction of every step. Levels are ordered by
    the numbers in them, as single letters, as an ordered categorical has them, or as `order` lists them.
    """

    _: KW_ONLY
    monotone: str | None = None
    order: Sequence[Any] | None = None

    is_free = False

    in_order = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.monotone is not None:
            require_choice("monotone", self.monotone, ("increasing", "decreasing"))
        if self.order is not None:
            order = tuple(map(label, self.order))
            if isinstance(self.order, str) or len(set(order)) < len(order) or self.bands:
                raise SpecError("order must list each level once, and cannot be used with bands.")
            self._set(order=order)

    def learn(self, context: Context) -> Levels:
        table = self.table_prior(context)
        encoding = self.levels(context, table.relativities if table else ())
        levels = encoding.levels
        if len(levels) > MOST_LEVELS:
            raise DataError(
                f"Column {self.column!r} has {len(levels):,} levels, and Ordered takes {MOST_LEVELS}. "
                "Give it bands=, or use br.Smooth."
            )
        if self.order is not None:
            if absent := [text for text, at in zip(levels, match(levels, self.order), strict=True) if at < 0]:
                raise DataError(
                    f"order= lacks {listing(absent, quote=True)} of column {self.column!r}. Add them."
                )
            return replace(encoding, levels=self.order)
        words = [text for text in levels if len(text) > 1 and not any(c.isdigit() for c in text)]
        if words and not cell_labels(context.cells[self.column], self.bands).ordered:
            raise DataError(
                f"The order of {listing(words, quote=True)} in column {self.column!r} cannot be told from "
                "their names. List the levels in order=[...]."
            )
        return encoding

    def spreads(self, context: Context) -> list[Scalar]:
        return [self.learned_spread(context, "spread", "size of the step between neighbouring levels")]

    def effects(self, encoding: Levels, context: Context) -> Effects:
        count = len(encoding.levels)
        if self.monotone and self.table_prior(context):
            raise SpecError(f"{self.name!r} cannot be both monotone and centred on a table. Choose one.")
        steps = np.tril(np.ones((count, count - 1)), -1) * (-1 if self.monotone == "decreasing" else 1)
        (spread,) = self.spreads(context)
        block = Block(count - 1, steps - steps.mean(axis=0), spread=spread, positive=bool(self.monotone))
        return Effects([block], self.table_centre(encoding.levels, context)[0])
