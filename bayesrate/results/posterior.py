"""The draws of one family's fit, and the predictor that they give for any cells."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.claims.description import LARGE_LOSS, Claims, LargeLosses
from bayesrate.claims.laws import Law
from bayesrate.data.not_recorded import NotRecorded
from bayesrate.data.table import Column, Table, merge_columns
from bayesrate.families.base import Family, Params
from bayesrate.plan import MEAN, Plan, Planned, prefix
from bayesrate.results.book import BookShares
from bayesrate.results.draws import COMPILED_VALUES, chunks, in_blocks, stretches
from bayesrate.results.predictor import Piece, Predictor, RowIndex, coded_design, design_matrix
from bayesrate.results.products import Products
from bayesrate.results.unseen import unseen_effects, unseen_pieces
from bayesrate.terms.base import NewLevel, Term
from bayesrate.terms.encodings import Encoding

LAYER = ""
"""Among the names of terms to leave out, it stands for the deductible and limit. No column can have this name."""

_LEAST_CHANCE = 1e-100
_DRAWS_FOR_CHANCE = 50


class LocalParameters(Protocol):
    """A function from some cells to their own parameters, each cells by draws.

    Given a generator, it draws what rows have in common, so that they are independent given its result.
    """

    def __call__(self, rows: RowIndex, rng: np.random.Generator | None = None) -> Params: ...


def no_local_parameters(rows: RowIndex, rng: np.random.Generator | None = None) -> Params:
    return {}


@runtime_checkable
class Local(Protocol):
    """A family with parameters that depend on the cell in a way that no term describes."""

    def local(self, posterior: "Posterior", cells: pd.DataFrame) -> LocalParameters: ...

    def unseen_pieces(
        self,
        posterior: "Posterior",
        fitted: "Fitted",
        labels: Sequence[str],
        to_cells: sparse.csr_array,
        cells: pd.DataFrame,
    ) -> list[tuple[sparse.csr_array, np.ndarray]]:
        """In place of the function of that name."""


@dataclass(frozen=True)
class Fitted:
    """One term, with draws of its effects (effects by draws)."""

    term: Term
    encoding: Encoding
    effects: np.ndarray
    predictor: str = MEAN
    expected: np.ndarray | None = None
    """For a pooled term, the effects without each level's own departure: its complement. None for zero."""
    new_level: NewLevel | None = None
    """The prior of a level never seen, besides any learned spread."""

    @property
    def name(self) -> str:
        return prefix(self.predictor) + self.term.name

    @property
    def is_nested(self) -> bool:
        """True if its levels lie within those of another term, which the base rate stops at."""
        return not self.term.in_base_rate

    @property
    def is_main_or_nested(self) -> bool:
        """True unless it is a departure from other terms, as an interaction is."""
        return self.encoding.has_base or self.is_nested

    def columns(self) -> list[Column]:
        """Those of its encoding. Where the term could be given a level for blanks, the way out says how."""
        advice = {
            column.name: f"Fill them in, or fit again. {column.advice_on_blanks}"
            for column in self.term.columns()
            if column.not_recorded is NotRecorded.IF_STATED
        }
        return [
            replace(column, advice_on_blanks=advice[column.name]) if column.name in advice else column
            for column in self.encoding.columns()
        ]

    def has_one_effect_a_cell(self, cells: pd.DataFrame) -> bool:
        """Whether each cell takes the effect of its level, and not a mix of effects as under a curve."""
        return self.encoding.design(cells.iloc[:1]).matrix is None


@dataclass(frozen=True)
class Posterior:
    """The last axis of every array of draws runs over the chains, one after the other."""

    table: Table
    family: Family
    terms: Sequence[Fitted]
    """The intercept first."""
    scalars: Mapping[str, np.ndarray]
    """The family's parameters and the terms' spreads, free of units."""
    exposure: np.ndarray
    """Of each of the table's cells, as tables show it."""
    prior_scale: float
    statistics: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The sampler's own, by chain and draw."""
    loading: np.ndarray | None = None
    """A price over the family's mean, as where cost above a cap is put back."""
    overdispersion: float | None = None
    """What the log likelihood was divided by. None unless the fit is robust."""
    claims: Claims | None = None
    """How future claims are drawn. None for draws from the priors, and in a fit saved in format 1."""
    passing: "Passing | None" = None
    """For counts of the losses that pass a deductible. The terms then describe all losses."""
    stream: str = ""
    """Differs between posteriors that are multiplied or summed, so that a new level has its own draws in each."""

    @classmethod
    def from_draws(
        cls, plan: Plan, scalars: Mapping[str, np.ndarray], coefficients: Mapping[tuple[str, int], np.ndarray]
    ) -> "Posterior":
        """`coefficients` are by term name and position of the block. They are overwritten."""
        draws = coefficients["base_rate", 0].shape[1]
        terms = [_fitted(planned, coefficients, draws) for planned in plan.terms]
        return cls(plan.table, plan.family, terms, scalars, plan.exposure, plan.prior_scale)

    @property
    def size(self) -> int:
        """The number of draws."""
        return self.terms[0].effects.shape[1]

    @property
    def is_multiplicative(self) -> bool:
        return self.family.multiplicative

    @property
    def rating_terms(self) -> list[Fitted]:
        """The terms of a price, without the intercept."""
        return [fitted for fitted in self.ultimate.terms[1:] if fitted.predictor == MEAN]

    @property
    def development_terms(self) -> list[Fitted]:
        return [fitted for fitted in self.terms if fitted.term.is_development]

    @property
    def ultimate(self) -> "Posterior":
        """The posterior of claims once they are fully developed. This one is of claims as reported."""
        passing = self.passing
        if passing is not None and passing.sizes.development_terms:
            passing = replace(passing, sizes=passing.sizes.ultimate)
        if passing is self.passing and not self.development_terms:
            return self
        terms = [fitted for fitted in self.terms if not fitted.term.is_development]
        return replace(self, terms=terms, passing=passing)

    @property
    def varying(self) -> list[str]:
        """The names of the family's parameters that have terms of their own."""
        return list(dict.fromkeys(fitted.predictor for fitted in self.terms if fitted.predictor != MEAN))

    @cached_property
    def book_shares(self) -> BookShares:
        """Of the intercept and the `rating_terms`. Every table of mean relativities needs them."""
        terms = [self.terms[0], *self.rating_terms]
        designs = [fitted.encoding.design(self.table.cells) for fitted in terms]
        return BookShares.of(designs, [fitted.effects.mean(axis=1) for fitted in terms], self.exposure)

    def columns(self, *, all_predictors: bool = False) -> list[Column]:
        """The columns needed for a mean, or with `all_predictors` for a whole distribution."""
        terms = self.terms if all_predictors else self.rating_terms
        columns = [column for fitted in terms for column in fitted.columns()]
        return merge_columns(columns if self.passing is None else [*columns, *self.passing.columns()])

    def take(self, draws: np.ndarray) -> "Posterior":
        """The posterior with only these draws."""

        def some(array: np.ndarray | None) -> np.ndarray | None:
            return None if array is None else array[..., draws]

        terms = [replace(t, effects=t.effects[:, draws], expected=some(t.expected)) for t in self.terms]
        scalars = {name: values[draws] for name, values in self.scalars.items()}
        claims = None if self.claims is None else self.claims.take(draws)
        passing = (
            None if self.passing is None else replace(self.passing, sizes=self.passing.sizes.take(draws))
        )
        return replace(
            self,
            terms=terms,
            scalars=scalars,
            loading=some(self.loading),
            statistics={},
            claims=claims,
            passing=passing,
        )

    @property
    def future_claims(self) -> Claims:
        """`claims`, or without them the family's own."""
        return self.claims or Claims()

    @property
    def large(self) -> LargeLosses | None:
        return self.future_claims.large

    @property
    def has_own_law(self) -> bool:
        """True if future claims are not simply the family's."""
        return self.future_claims.has_own_law

    def law(self, eta: np.ndarray, p: Params, draw: np.ndarray | None = None) -> Law:
        """One claim from the ground up. `draw` gives each entry's, unless the last axis runs over the draws."""
        if draw is None:
            draw = np.arange(self.size)
        loading = np.ones(self.size) if self.loading is None else self.loading
        return self.future_claims.law(self.family, eta, p, draw, loading)

    def as_fitted(self) -> "Posterior":
        """The posterior whose family describes the table: the effects hold nothing of the large losses."""
        large = self.large
        if large is None:
            return self
        departures = {t.term.name: t.effects for t in self.terms if t.predictor == LARGE_LOSS}
        terms = []
        for fitted in self.terms:
            if fitted.predictor == MEAN and fitted.name in departures:
                terms.append(replace(fitted, effects=fitted.effects - large.share * departures[fitted.name]))
            elif fitted.predictor != LARGE_LOSS:
                terms.append(fitted)
        return replace(self, terms=terms, claims=Claims())

    def information_scale(self) -> float:
        """What the fit takes of the information that the family finds in the rows."""
        return 1 / (self.overdispersion or 1.0)

    def thin(self, count: int) -> "Posterior":
        """At most `count` evenly spaced draws."""
        if count >= self.size:
            return self
        return self.take(np.arange(count) * self.size // count)

    def spreads_of(self, fitted: Fitted) -> dict[str, np.ndarray]:
        """The scalars of a term's predictor, under the names that the term knows."""
        start = prefix(fitted.predictor)
        return {
            name.removeprefix(start): values
            for name, values in self.scalars.items()
            if name.startswith(start)
        }

    def unseen_sd(self, fitted: Fitted) -> np.ndarray | float | None:
        """The standard deviation of the effect of a level never seen, or None if the term cannot price one."""
        spreads = self.spreads_of(fitted)
        if fitted.new_level is None:
            return fitted.term.unseen_sd(spreads, self.prior_scale)
        learned = fitted.term.unseen_sd(spreads, 0.0)
        return None if learned is None else np.hypot(learned, fitted.new_level.sd)

    def predictor(self, cells: pd.DataFrame, name: str = MEAN, without: Collection[str] = ()) -> Predictor:
        """The linear predictor of these cells, ready to evaluate a block at a time."""
        pieces = []
        for fitted in self.terms:
            if fitted.predictor != name or fitted.term.name in without:
                continue
            design = fitted.encoding.design(cells)
            if not design.new:
                pieces.append(Piece(design.codes, design.matrix, fitted.effects))
                continue
            known = len(fitted.effects)
            pieces.append(Piece(*coded_design(design, known), fitted.effects))
            to_new = design_matrix(design, known)[:, known:]
            find = self.family.unseen_pieces if isinstance(self.family, Local) else unseen_pieces
            unseen = find(self, fitted, design.new, to_new, cells)
            pieces += [Piece.of_cells(*piece) for piece in unseen]
        if self.passing is None or name != MEAN or LAYER in without or self.passing.column not in cells:
            return Predictor(pieces)
        return _ThinnedPredictor(pieces, self.passing, cells)

    def unseen_effects(self, fitted: Fitted, labels: Sequence[str]) -> np.ndarray:
        """Draws for levels never seen."""
        return unseen_effects(self, fitted, labels)

    def eta(self, cells: pd.DataFrame, without: Collection[str] = ()) -> np.ndarray:
        """The predictor of the mean, cells by draws. For many cells use `blocks`."""
        return self.predictor(cells, without=without)[:]

    def price(self, eta: np.ndarray, local: Params | None = None) -> np.ndarray:
        """The expected value for one unit of weight, with any large-loss loading.

        A `Local` family gives that of a typical cell, unless it has the cells' `local` parameters.
        """
        mean = self.family.mean(eta, {**self.scalars, **(local or {})})
        return mean if self.loading is None else mean * self.loading

    def prices(self, cells: pd.DataFrame, without: Collection[str] = ()) -> Callable[[RowIndex], np.ndarray]:
        """A function from some of `cells` to draws of their `price`. With terms left out, a cell is typical."""
        predictor = self.predictor(cells, without=without)
        local = no_local_parameters if without else self.local(cells)
        return lambda rows: self.price(predictor[rows], local(rows))

    def products(self, cells: pd.DataFrame, without: Collection[str] = ()) -> Products | None:
        """The `prices` as the compiled passes take them.

        None if there are too few to be worth that, or they are not products of their terms' factors.
        """
        family = self.family
        is_product = family.multiplicative and family.mean_is_centre and not isinstance(family, Local)
        is_thinned = self.passing is not None and LAYER not in without and self.passing.column in cells
        if len(cells) * self.size < COMPILED_VALUES or not is_product or is_thinned:
            return None
        (unit,) = self.price(np.zeros((1, self.size)))
        return Products(self.predictor(cells, without=without).pieces, unit)

    def local(self, cells: pd.DataFrame) -> LocalParameters:
        """A function from some of `cells` to the parameters that a `Local` family gives them."""
        if isinstance(self.family, Local):
            return self.family.local(self, cells)
        return no_local_parameters

    def evaluator(self, cells: pd.DataFrame) -> Callable[[RowIndex], tuple[np.ndarray, Params]]:
        """A function from some of `cells` to their eta and parameters, as the family's methods take them."""
        mean = self.predictor(cells)
        others = {name: self.predictor(cells, name) for name in self.varying}
        local = self.local(cells)

        def evaluate(at: RowIndex) -> tuple[np.ndarray, Params]:
            varying = {name: self.scalars[name] * np.exp(own[at]) for name, own in others.items()}
            return mean[at], {**self.scalars, **varying, **local(at)}

        return evaluate

    def blocks(
        self, cells: pd.DataFrame, cell: np.ndarray | None = None
    ) -> Iterator[tuple[slice, np.ndarray, Params]]:
        """Yield (rows, eta, parameters) in blocks of rows by draws.

        The rows are the cells, or if `cell` is given, rows that lie in those cells.
        """
        evaluate = self.evaluator(cells)
        for rows in chunks(len(cells) if cell is None else len(cell), self.size):
            eta, p = evaluate(rows if cell is None else cell[rows])
            yield rows, eta, p

    def at_mean(self, cells: pd.DataFrame) -> tuple[np.ndarray, Params]:
        """The predictor of each cell and the parameters, each at its posterior mean."""
        p = {name: values.mean() for name, values in self.scalars.items()}
        for name in self.varying:
            log_mean = np.log(self.scalars[name]).mean() + self.predictor(cells, name).mean()
            p[name] = np.exp(log_mean)
        if isinstance(self.family, Local):
            local = self._as_one_draw().local(cells)(slice(None))
            p |= {name: values[:, 0] for name, values in local.items()}
        eta = in_blocks(lambda some: {"eta": self.predictor(cells.iloc[some]).mean()}, stretches(len(cells)))
        return eta["eta"], p

    def _as_one_draw(self) -> "Posterior":
        """The posterior mean of the effects and scalars, as the only draw."""
        terms = [replace(t, effects=t.effects.mean(axis=1, keepdims=True)) for t in self.terms]
        scalars = {name: values.mean(keepdims=True) for name, values in self.scalars.items()}
        return replace(self, terms=terms, scalars=scalars)

    def rows_at_mean(self) -> tuple[np.ndarray, Params]:
        """`at_mean` for each fitted row."""
        eta, p = self.at_mean(self.table.cells)
        cell = self.table.cell
        return eta[cell], {name: value[cell] if np.ndim(value) else value for name, value in p.items()}


@dataclass(frozen=True)
class Passing:
    """The chance that a loss passes its deductible, and so is counted."""

    sizes: Posterior
    column: str

    def columns(self) -> list[Column]:
        return [*self.sizes.ultimate.columns(all_predictors=True), Column(self.column, numeric=True)]

    def log_chance(self, cells: pd.DataFrame) -> Callable[[RowIndex], np.ndarray]:
        """A function from some of `cells` to its draws."""
        evaluate = self.sizes.evaluator(cells)
        deductible = cells[self.column].to_numpy(dtype=float)

        def at(rows: RowIndex) -> np.ndarray:
            chance = self.sizes.law(*evaluate(rows)).sf(deductible[rows, None])
            return np.log(np.maximum(chance, _LEAST_CHANCE))

        return at

    def mean_log_chance(self, cells: pd.DataFrame) -> np.ndarray:
        few = replace(self, sizes=self.sizes.thin(_DRAWS_FOR_CHANCE))
        log_chance = few.log_chance(cells)
        return np.concatenate([log_chance(rows).mean(axis=1) for rows in chunks(len(cells), few.sizes.size)])


def _fitted(planned: Planned, coefficients: Mapping[tuple[str, int], np.ndarray], draws: int) -> Fitted:
    """A term's effects: its prior's centre plus each of its blocks. The work is in place, to spare memory."""
    centre = np.reshape(planned.prior.centre, (-1, 1))
    effects = np.broadcast_to(centre, (len(planned.encoding.names), draws))
    expected = None
    for position, block in enumerate(planned.prior.blocks):
        if not block.size:
            continue
        is_own_departure = (
            block.basis is None and block.spread is not None and planned.term.credibility_spread
        )
        departs_from_something = position > 0 or centre.any()
        if is_own_departure and departs_from_something:
            expected = effects
        added = coefficients[planned.name, position]
        added *= np.reshape(block.sd, (-1, 1))
        if block.basis is not None:
            added = block.basis @ added
        added += effects
        effects = added
    return Fitted(
        planned.term, planned.encoding, effects, planned.predictor, expected, planned.prior.new_level
    )


class _ThinnedPredictor(Predictor):
    """That of the losses which pass their deductible."""

    def __init__(self, pieces: Sequence[Piece], passing: Passing, cells: pd.DataFrame) -> None:
        super().__init__(pieces)
        self._log_chance = passing.log_chance(cells)
        self._mean_log_chance = partial(passing.mean_log_chance, cells)

    def __getitem__(self, cells: RowIndex) -> np.ndarray:
        return super().__getitem__(cells) + self._log_chance(cells)

    def mean(self) -> np.ndarray:
        return super().mean() + self._mean_log_chance()
