"""The terms that give each company its own tariff."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import match
from bayesrate.data.table import Column, group
from bayesrate.errors import SpecError
from bayesrate.priors import Prior, Scalar
from bayesrate.terms.base import Block, Context, Effects, Term
from bayesrate.terms.encodings import Design, Encoding, Levels, cross_grids, cross_locate
from bayesrate.terms.intercept import Everywhere

_MOST_WHOLE = 700


@dataclass(frozen=True, repr=False)
class ByCompany(Encoding):
    """The effects of another encoding, once for each company."""

    companies: Levels
    inner: Encoding

    nested = ("companies", "inner")

    def columns(self) -> list[Column]:
        return [*self.companies.columns(), *self.inner.columns()]

    def name(self, company: str, effect: str) -> str:
        return f"{company} | {effect}" if self.inner.columns() else company

    @cached_property
    def names(self) -> Sequence[str]:
        return [self.name(company, name) for company in self.companies.levels for name in self.inner.names]

    def design(self, cells: pd.DataFrame) -> Design:
        outer, inner = self.companies.design(cells), self.inner.design(cells)
        which, example = group([outer.codes, inner.codes], len(cells))
        company, effect = outer.codes[example], inner.codes[example]
        if inner.matrix is not None:
            rows = inner.matrix[effect]
            company, effect = np.repeat(company, np.diff(rows.indptr)), rows.indices
        companies, effects = [*self.companies.levels, *outer.new], [*self.inner.names, *inner.new]
        codes = company * len(self.inner.names) + effect
        unseen = (company >= len(self.companies.levels)) | (effect >= len(self.inner.names))
        pairs, at = np.unique((company * len(effects) + effect)[unseen], return_inverse=True)
        codes[unseen] = len(self.names) + at
        new = [self.name(companies[pair // len(effects)], effects[pair % len(effects)]) for pair in pairs]
        if inner.matrix is None:
            return Design(codes[which], new=new)
        shape = len(example), len(self.names) + len(new)
        return Design(which, sparse.csr_array((rows.data, codes, rows.indptr), shape=shape), new)

    def grid(self) -> pd.DataFrame:
        companies = self.companies.grid()
        return cross_grids([companies, self.inner.grid()]) if self.inner.columns() else companies

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return cross_locate([self.companies, self.inner] if self.inner.columns() else [self.companies], cells)


@dataclass(frozen=True, repr=False)
class Departure(Term):
    """Each company's departure from the market in one term, or with no term, in its level.

    If not `pooled`, each company has the term's own prior instead. Those in `lacking` do not have the term.
    """

    company: str
    term: Term | None = None
    pooled: bool = True
    lacking: Sequence[str] = ()
    pattern: Sequence[float] = ()
    """A shape over the levels that companies share; see `patterns`."""

    nested = ("term",)
    in_base_rate = False
    is_free = False

    @property
    def name(self) -> str:
        return self.company if self.term is None else f"{self.company}:{self.term.name}"

    @property
    def builds_on(self) -> tuple[str, ...]:
        return () if self.term is None else (self.term.name,)

    def columns(self) -> list[Column]:
        return [Column(self.company)]

    def learn(self, context: Context) -> ByCompany:
        companies = Levels(self.company, tuple(context.cells[self.company].cat.categories))
        return ByCompany(companies, Everywhere() if self.term is None else context.encodings[self.term.name])

    def spreads(self, context: Context) -> list[Scalar]:
        if not self.pooled:
            return []
        if self.term is None:
            return [self.learned_spread(context, "spread", "standard deviation between companies' levels")]
        narrow = replace(context, scale=context.scale / 2)
        spread = self.learned_spread(narrow, "spread", "standard deviation of companies' departures")
        return [replace(spread, start=0.2 * context.scale)]  # From below, departures can pass for noise.

    def effects(self, encoding: ByCompany, context: Context) -> Effects:
        if self.pooled:
            effects, size = self.pooled_effects(encoding.names, context), len(encoding.names)
            # A basis has the sampler whiten the block as a whole, as correlated companies need.
            basis = np.eye(size) if size <= _MOST_WHOLE and self.term is not None else None
            return replace(effects, blocks=[replace(effects.blocks[0], basis=basis)])
        companies = encoding.companies.levels
        if self.term is None:
            return Effects([Block(len(companies), sd=2 * context.scale)])
        has = 1.0 - np.isin(np.arange(len(companies)), match(self.lacking, companies))
        return Effects(
            [
                replace(
                    block,
                    size=block.size * len(has),
                    basis=None if block.basis is None else np.kron(np.eye(len(has)), block.basis),
                    sd=np.kron(has, np.broadcast_to(block.sd, block.size)),
                )
                for block in self.term.effects(encoding.inner, context).blocks
            ]
        )

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray | float | None:
        if self.pooled:
            return spreads[f"{self.name}_spread"] * np.sqrt(1 + np.mean(np.square(self.pattern or 0.0)))
        return None if self.term is None else self.term.unseen_sd(spreads, scale)

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Callable[..., np.ndarray]) -> np.ndarray:
        return eta(rows, without=self.name)


@dataclass(frozen=True, repr=False)
class Average(Term):
    """The market's side of a term that is not pooled. It is not sampled: it becomes the companies' average."""

    term: Term
    everywhere: bool = True
    """Whether every company has the term."""

    nested = ("term",)

    @property
    def name(self) -> str:
        return self.term.name

    @property
    def builds_on(self) -> tuple[str, ...]:
        return self.term.builds_on

    @property
    def in_base_rate(self) -> bool:
        return self.term.in_base_rate

    @property
    def is_free(self) -> bool:
        return self.term.is_free and self.everywhere

    def columns(self) -> list[Column]:
        return self.term.columns()

    def spreads(self, context: Context) -> list[Scalar]:
        return self.term.spreads(context)

    def stated_prior(self, context: Context) -> Prior | None:
        return self.term.stated_prior(context)

    def learn(self, context: Context) -> Encoding:
        return self.term.learn(context)

    def effects(self, encoding: Encoding, context: Context) -> Effects:
        effects = replace(self.term.effects(encoding, context), blocks=[])
        if not self.everywhere and np.any(effects.centre):
            raise SpecError(f"Only some companies have {self.name!r}, so it cannot be centred on a table.")
        return effects

    def base_value(self, encoding: Encoding) -> Any:
        return self.term.base_value(encoding)

    def parameters(self, encoding: Encoding, effects: np.ndarray) -> dict[str, np.ndarray]:
        return self.term.parameters(encoding, effects)

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> float | None:
        return None if self.term.unseen_sd(spreads, scale) is None else 0.0

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Callable[..., np.ndarray]) -> np.ndarray:
        return self.term.reference(rows, base, eta)
