"""`Pooled`: levels that share a learned spread."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, number
from bayesrate.errors import SpecError
from bayesrate.priors import Scalar
from bayesrate.terms.base import Context, Effects, Term
from bayesrate.terms.encodings import Crossed, Encoding, Levels
from bayesrate.terms.factor import LevelTerm


@dataclass(frozen=True, repr=False)
class Pooled(LevelTerm):
    """Levels drawn from one normal distribution whose spread is learned: credibility.

    `within` nests the levels in a parent column, such as model within make. Their relativities are then
    departures from the parent, which is pooled too unless it is a term of its own.
    `spread` gives the standard deviation between levels instead of learning it: on the log scale in a
    multiplicative model, and in money in an additive one.
    """

    _: KW_ONLY
    within: str | None = None
    spread: float | None = None

    is_free = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spread is not None:
            self._set(spread=number("spread", self.spread, above=0))
        if self.within is not None:
            if column_name("within", self.within) == self.column:
                raise SpecError(f"Pooled({self.column!r}) cannot be nested within itself.")
            if self.base is not None:
                raise SpecError(f"A nested term is stated against its parent. Set base= on {self.within!r}.")

    def companions(self, terms: Sequence[Term]) -> list[Term]:
        absent = self.within is not None and all(term.name != self.within for term in terms)
        return [Pooled(str(self.within))] if absent else []

    @property
    def builds_on(self) -> tuple[str, ...]:
        return () if self.within is None else (self.within,)

    def learn(self, context: Context) -> Encoding:
        if self.within is None:
            return super().learn(context)
        parent = context.encodings[self.within]
        if not isinstance(parent, Levels | Crossed):
            raise SpecError(
                f"{self.column!r} can only be nested within a term with levels, which {self.within!r} is not."
            )
        parents = parent.parts if isinstance(parent, Crossed) else [parent]
        return Crossed.learn([*parents, self.levels(context)], context.cells)

    @property
    def in_base_rate(self) -> bool:
        return self.within is None

    def spreads(self, context: Context) -> list[Scalar]:
        return [self.learned_spread(context, "spread", "standard deviation between levels", self.spread)]

    def effects(self, encoding: Encoding, context: Context) -> Effects:
        return self.pooled_effects(encoding.names, context)

    @property
    def credibility_spread(self) -> str:
        return f"{self.name}_spread"

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray:
        return spreads[self.credibility_spread]

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Callable[..., np.ndarray]) -> np.ndarray:
        return eta(base) if self.within is None else eta(rows, without=self.name)
