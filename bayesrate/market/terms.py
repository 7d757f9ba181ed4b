"""The terms that give each company its own tariff."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import match
from bayesrate.data.table import Column, group
from bayesrate.errors import DataError, SpecError
from bayesrate.machine.memory import NUMBER, Need, limits, passed_limit
from bayesrate.priors import Prior, Scalar
from bayesrate.terms.base import Block, Context, Effects, Term
from bayesrate.terms.encodings import Design, Encoding, Levels, cross_grids, cross_locate
from bayesrate.terms.intercept import Everywhere

_SPREAD_START = 0.2
"""Times the prior scale. From below, departures can pass for noise."""
_LEVEL_SD = 2.0
"""Times the prior scale, for an unpooled company's level."""


@dataclass(frozen=True, repr=False)
class ByCompany(Encoding):
    """The effects of another encoding, once for each company."""

    companies: Levels
    inner: Encoding

    nested = ("companies", "inner")

    def columns(self) -> list[Column]:
        return [*self.companies.columns(), *self.inner.columns()]

    def name(self, company: str, effect: str) -> str:
        """Of one company's effect. A company's level goes by the company's name alone."""
        return f"{company} | {effect}" if self._has_inner_columns else company

    @cached_property
    def _has_inner_columns(self) -> bool:
        return bool(self.inner.columns())

    @cached_property
    def names(self) -> Sequence[str]:
        return [self.name(company, name) for company in self.companies.levels for name in self.inner.names]

    def design(self, cells: pd.DataFrame) -> Design:
        by_company = self.companies.design(cells)
        inner = self.inner.design(cells)
        pair_of_cell, examples = group([by_company.codes, inner.codes], len(cells))
        company = by_company.codes[examples]
        if inner.matrix is None:
            codes, new = self._codes(company, inner.codes[examples], by_company.new, inner.new)
            return Design(codes[pair_of_cell], new=new)
        # Each pair takes its row of the inner matrix, moved to its company's columns.
        rows = inner.matrix[inner.codes[examples]]
        company_of_entry = np.repeat(company, np.diff(rows.indptr))
        codes, new = self._codes(company_of_entry, rows.indices, by_company.new, inner.new)
        shape = (len(examples), len(self.names) + len(new))
        return Design(pair_of_cell, sparse.csr_array((rows.data, codes, rows.indptr), shape=shape), new)

    def _codes(
        self,
        company: np.ndarray,
        effect: np.ndarray,
        new_companies: Sequence[str],
        new_effects: Sequence[str],
    ) -> tuple[np.ndarray, list[str]]:
        """The code of each pair of a company and an inner effect, and the names of the pairs never seen."""
        company_names = [*self.companies.levels, *new_companies]
        effect_names = [*self.inner.names, *new_effects]
        codes = company * len(self.inner.names) + effect
        is_unseen = (company >= len(self.companies.levels)) | (effect >= len(self.inner.names))
        pairs = company * len(effect_names) + effect
        unseen_pairs, positions = np.unique(pairs[is_unseen], return_inverse=True)
        codes[is_unseen] = len(self.names) + positions
        new = []
        for pair in unseen_pairs:
            its_company, its_effect = divmod(pair, len(effect_names))
            new.append(self.name(company_names[its_company], effect_names[its_effect]))
        return codes, new

    def grid(self) -> pd.DataFrame:
        if not self.inner.columns():
            return self.companies.grid()
        return cross_grids([self.companies.grid(), self.inner.grid()])

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        axes = [self.companies, self.inner] if self.inner.columns() else [self.companies]
        return cross_locate(axes, cells)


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
    """Of a fit saved in format 1: a shape over the levels, of which each company had a multiple."""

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
        if self.term is None:
            return ByCompany(companies, Everywhere())
        return ByCompany(companies, context.encodings[self.term.name])

    def spreads(self, context: Context) -> list[Scalar]:
        if not self.pooled:
            return []
        if self.term is None:
            return [self.learned_spread(context, "spread", "standard deviation between companies' levels")]
        narrow = replace(context, scale=context.scale / 2)
        spread = self.learned_spread(narrow, "spread", "standard deviation of companies' departures")
        return [replace(spread, start=_SPREAD_START * context.scale)]

    def effects(self, encoding: ByCompany, context: Context) -> Effects:
        if self.pooled:
            return self.pooled_effects(encoding.names, context)
        companies = encoding.companies.levels
        if self.term is None:
            return Effects([Block(len(companies), sd=_LEVEL_SD * context.scale)])
        lacks_term = np.isin(np.arange(len(companies)), match(self.lacking, companies))
        own = self.term.effects(encoding.inner, context)
        self._require_memory(own, len(companies))
        new_level = own.new_level and replace(own.new_level, centre=0.0)
        return Effects([_for_each_company(block, ~lacks_term) for block in own.blocks], new_level=new_level)

    def _require_memory(self, own: Effects, companies: int) -> None:
        """The basis of all the companies' tables is a dense matrix, which is built before any fit is weighed."""
        need = Need(
            NUMBER * companies**2 * sum(block.basis.size for block in own.blocks if block.basis is not None)
        )
        limit = passed_limit(need, limits())
        if limit is not None:
            raise DataError(
                f"With pooled=False, the term {self.name!r} of {companies:,} companies needs "
                f"{limit.shortfall(need)}. Leave out pooled=False, or give the term fewer levels."
            )

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> np.ndarray | float | None:
        if self.pooled:
            pattern_variance = np.mean(np.square(self.pattern)) if self.pattern else 0.0
            return spreads[f"{self.name}_spread"] * np.sqrt(1 + pattern_variance)
        if self.term is None:
            return None
        return self.term.unseen_sd(spreads, scale)

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Callable[..., np.ndarray]) -> np.ndarray:
        return eta(rows, without=self.name)


def _for_each_company(block: Block, has_term: np.ndarray) -> Block:
    """A copy of the block for each company. One that lacks the term gets a prior sd of 0."""
    companies = len(has_term)
    basis = None if block.basis is None else np.kron(np.eye(companies), block.basis)
    sd = np.kron(has_term.astype(float), np.broadcast_to(block.sd, block.size))
    return replace(block, size=block.size * companies, basis=basis, sd=sd, walks=block.walks * companies)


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
    def coordinate_columns(self) -> tuple[str, ...]:
        return self.term.coordinate_columns

    @property
    def in_base_rate(self) -> bool:
        return self.term.in_base_rate

    @property
    def is_monotone(self) -> bool:
        return self.term.is_monotone

    @property
    def is_free(self) -> bool:
        return self.term.is_free and self.everywhere

    def columns(self) -> list[Column]:
        return self.term.columns()

    def spreads(self, context: Context) -> list[Scalar]:
        return self.term.spreads(context)

    def stated_prior(self, context: Context) -> Prior | None:
        return self.term.stated_prior(context)

    def describe_prior(self, context: Context) -> str:
        return self.term.describe_prior(context)

    def learn(self, context: Context) -> Encoding:
        return self.term.learn(context)

    def effects(self, encoding: Encoding, context: Context) -> Effects:
        effects = replace(self.term.effects(encoding, context), blocks=[])
        if not self.everywhere and np.any(effects.centre):
            raise SpecError(f"Only some companies have {self.name!r}, so it cannot be centred on a table.")
        return replace(effects, new_level=effects.new_level and replace(effects.new_level, sd=0.0))

    def base_value(self, encoding: Encoding) -> str | float | None:
        return self.term.base_value(encoding)

    def parameters(self, encoding: Encoding, effects: np.ndarray) -> dict[str, np.ndarray]:
        return self.term.parameters(encoding, effects)

    def unseen_sd(self, spreads: Mapping[str, np.ndarray], scale: float) -> float | None:
        """A new level's spread lies wholly in each company's `Departure`."""
        return None if self.term.unseen_sd(spreads, scale) is None else 0.0

    def reference(self, rows: pd.DataFrame, base: pd.DataFrame, eta: Callable[..., np.ndarray]) -> np.ndarray:
        return self.term.reference(rows, base, eta)
