"""Everything that a fit knows, as data. Every table, check, plot and report starts from a `Result`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.dropping import left_out_cautions
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.data.rules import CANNOT_DROP
from bayesrate.data.source import Data, KeptApart
from bayesrate.data.table import CAUTION, Column, LeftOut, Table, merge_columns
from bayesrate.errors import SpecError, listing, suggestion
from bayesrate.families.base import Params
from bayesrate.plan import NUTS, Plan, Planned
from bayesrate.priors import Centred, Prior
from bayesrate.results.balance import Balance, balance_advice, draws_for_total, summed_prices
from bayesrate.results.draws import FEWEST_DRAWS, PASS_VALUES, stretches
from bayesrate.results.layer import Layer, LayerColumns
from bayesrate.results.posterior import LAYER, Fitted, Local, Posterior
from bayesrate.results.predictor import RowIndex
from bayesrate.results.products import Products
from bayesrate.results.readings import blank_together_notes, finer
from bayesrate.results.remarks import OF_PAYMENTS, bound_remarks, given_twice_in_time, numbered_periods
from bayesrate.terms.base import Term
from bayesrate.terms.encodings import Levels
from bayesrate.terms.intercept import BASE_RATE
from bayesrate.threads import in_threads


class _NoSuchPart(SpecError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `inspect` can look at any fit."""


@dataclass(frozen=True)
class Diagnostics:
    """Whether the draws can be trusted.

    Attributes
    ----------
    ok : bool
        True with no divergences, an R-hat of at most 1.01, an effective sample size of at least 400, and
        rates that make sense.
    min_ess : float
        The least bulk effective sample size, over every relativity and parameter.
    max_rhat : float
        The largest rank-normalised split R-hat, over the same.
    divergences : int
        The number of draws at which the sampler diverged.
    problems : tuple of str
        What failed, in plain sentences.
    sampler : str
        "Metropolis" where independent proposals served. Where they did not, "NUTS", or for thousands of levels
        "guided Metropolis". A fit of several models lists each that ran, as in "Metropolis and NUTS". A market
        has "Metropolis within Gibbs", and draws from the priors have "none".
    acceptance : float or None
        The share of its proposals that Metropolis accepts; the least, with several models.
    pareto_k : float or None
        How heavy the tail of the independent proposals' weights is; the largest, with several models. Above
        0.7, another sampler is used instead.
    """

    ok: bool
    min_ess: float
    max_rhat: float
    divergences: int
    problems: tuple[str, ...] = ()
    sampler: str = NUTS
    acceptance: float | None = None
    pareto_k: float | None = None


class ModelOfResult(Protocol):
    """All that a result asks of its model.

    Most members start with an underscore, since users see a model's other names. Outside the models only this
    module calls them, and the rest of the package asks the `Result`.
    """

    @property
    def measure(self) -> str:
        """What the model predicts, as a name."""

    @property
    def outcome_is_average(self) -> bool:
        """True if the outcome column is a rate, not a total."""

    @property
    def _weight_column(self) -> str | None:
        """The column that says how much of each future row there is. With none, each row counts as 1."""

    @property
    def _weighs_by_claims(self) -> bool:
        """True if that is a number of claims, not an exposure."""

    @property
    def _takes_claims(self) -> bool:
        """True if the claims come in a table of their own."""

    @property
    def _layer_columns(self) -> LayerColumns:
        """The columns that cut what a row is priced at."""

    def _data_columns(self) -> list[str]:
        """The names of the columns that the model may read from its data."""

    def _components(self) -> Mapping[str, "ComponentOfResult"]:
        """The model of each part, by what it measures."""

    def _tables(self, data: Data, invalid: str, *, claims: Data | None = None) -> dict[str, Table]:
        """The checked rows of each part, over the same cells."""

    def _with_term(self, term: Term) -> Self:
        """The model with `term` in place of the one of that name."""

    def _plans(self, tables: Mapping[str, Table], *, refit: bool = False) -> dict[str, Plan]:
        """Each part set up on its table."""

    def _refit(self, tables: Mapping[str, Table], *, seed: int | None, draws: int, chains: int) -> "Result":
        """Fit rows that are checked already, such as a fold."""

    def prior_table(self) -> pd.DataFrame:
        """Every prior, by name."""


class ComponentOfResult(ModelOfResult, Protocol):
    """A model with one family."""

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The priors that the user gave."""

    @property
    def observed_name(self) -> str:
        """The name of the observed variable, in PyMC and ArviZ."""

    @property
    def _outcome(self) -> str:
        """The column that the model describes."""

    def _tables_with(self, data: Data, columns: Sequence[Column]) -> dict[str, Table]:
        """As `_tables`, over cells that also have these columns."""


def takes_claims(model: ModelOfResult) -> bool:
    """Whether a model reads its claims from a table of their own."""
    return model._takes_claims


class Refit(Protocol):
    """Fits a result's model to other rows, with as many draws."""

    def __call__(self, tables: Mapping[str, Table], *, seed: int) -> "Result": ...


@dataclass(frozen=True)
class Result:
    """One posterior, or several over the same cells whose means multiply draw by draw."""

    model: ModelOfResult
    parts: Mapping[str, Posterior]
    """By what each measures. The first has the exposure, and the last has the outcome's totals."""
    base: Mapping[str, Any]
    """The base value of each rating column: a label or a number."""
    chains: int
    seed: int
    diagnostics: Diagnostics = field(default_factory=lambda: Diagnostics(True, np.nan, np.nan, 0))
    versions: Mapping[str, str] = field(default_factory=dict)
    from_prior: bool = False

    # The parts and their data

    @property
    def first(self) -> Posterior:
        return next(iter(self.parts.values()))

    @property
    def last(self) -> Posterior:
        return list(self.parts.values())[-1]

    @property
    def size(self) -> int:
        """The number of draws."""
        return self.first.size

    @property
    def cells(self) -> pd.DataFrame:
        return self.first.table.cells

    @property
    def tables(self) -> dict[str, Table]:
        return {name: part.table for name, part in self.parts.items()}

    @property
    def multiplicative(self) -> bool:
        return all(part.family.multiplicative for part in self.parts.values())

    def only(self, name: str) -> "Result":
        """One part, on the same base."""
        if name not in self.parts:
            raise _NoSuchPart(f"This fit has no {name} part; only a FrequencySeverity fit has.")
        if len(self.parts) == 1:
            return self
        return replace(self, model=self.component(name), parts={name: self.parts[name]})

    def columns(self, *, all_predictors: bool = False) -> list[Column]:
        """The rating columns needed for a mean, or with `all_predictors` for a whole distribution."""
        of_parts = [part.columns(all_predictors=all_predictors) for part in self.parts.values()]
        if self.is_of_payments:
            of_parts += [self.last.ultimate.columns(all_predictors=True), self.layer_columns.columns]
        return merge_columns(column for columns in of_parts for column in columns)

    @property
    def is_of_payments(self) -> bool:
        """True if a row's price is of what its deductible and limit leave, and tables are from the ground up."""
        return bool(self.layer_columns.roles)

    @property
    def is_ground_up(self) -> bool:
        """True if prices are of whole losses, though deductibles or limits cut those that were fitted."""
        return self.last.table.has_policy_layers and not self.is_of_payments

    @property
    def can_balance(self) -> bool:
        """True if prices summed over the fitted rows should be near their actual total."""
        return not (self.from_prior or self.is_ground_up) and bool(self.last.table.total.any())

    @property
    def layer_columns(self) -> LayerColumns:
        return self.model._layer_columns

    def recorded_layer(self, cells: pd.DataFrame) -> Layer | None:
        """The layer of each cell that its experience shows: that of its price, cut at any cap."""
        layer = self.layer(cells)
        cap = self.last.table.cap
        if cap is None:
            return layer
        return (layer or Layer(np.zeros(len(cells)), np.full(len(cells), np.inf))).up_to(cap)

    def layer(self, cells: pd.DataFrame) -> Layer | None:
        """The layer of each cell that its price is of. None if that is from the ground up."""
        return self.layer_columns.of(cells)

    def cell_totals(self) -> np.ndarray:
        """The outcome in each cell, developed, with any cost above a cap. `first.table.cell_weight` is its exposure."""
        return self.reported_totals() * self.development(self.cells)

    def reported_totals(self) -> np.ndarray:
        """The same as it is reported so far."""
        table = self.last.table
        return table.by_cell(table.paid if self.is_of_payments else table.uncapped_total)

    @property
    def ultimate(self) -> "Result":
        """The fit of claims once they are fully developed. `prices` and `products` are always of those."""
        parts = {name: part.ultimate for name, part in self.parts.items()}
        return (
            self
            if all(parts[name] is part for name, part in self.parts.items())
            else replace(self, parts=parts)
        )

    def development(self, cells: pd.DataFrame) -> np.ndarray | float:
        """For cells of experience, the mean factor from claims as reported to final ones."""
        factor: np.ndarray | float = 1.0
        for part in self.parts.values():
            for fitted in part.development_terms:
                factor = factor * np.exp(-fitted.effects).mean(axis=1)[fitted.encoding.design(cells).codes]
        return factor

    # What the model says

    def component(self, name: str) -> ComponentOfResult:
        """The model of one part."""
        return self.model._components()[name]

    @property
    def weight_column(self) -> str | None:
        """The column that says how much of each future row there is. With none, each row counts as 1."""
        return self.model._weight_column

    @property
    def outcome_column(self) -> str:
        """The column that prices describe."""
        return self.component(list(self.parts)[-1])._outcome

    @property
    def weighs_by_claims(self) -> bool:
        """True if prices are for one claim, not for one unit of exposure."""
        return self.model._weighs_by_claims

    @property
    def measures_cost(self) -> bool:
        """True if prices are money for each unit of exposure."""
        return not (self.last.family.counts or self.weighs_by_claims)

    @property
    def has_claim_sizes(self) -> bool:
        """True if the fit describes single claims."""
        return len(self.parts) > 1 or self.weighs_by_claims or self.last.family.compound

    @property
    def draws_claims_singly(self) -> bool:
        """True if a total of claims has no distribution in closed form, so that its quantiles need simulation."""
        sizes = self.last
        if sizes.claims is None or not self.has_claim_sizes:
            return False
        return sizes.has_own_law or self.is_of_payments or not sizes.family.additive_rows

    @property
    def takes_claims(self) -> bool:
        """True if the claims come in a table of their own."""
        return takes_claims(self.model)

    @property
    def data_columns(self) -> list[str]:
        """The names of the columns that the model may read from its data."""
        passing = self.first.passing
        of_deductible = [] if passing is None else [column.name for column in passing.columns()]
        return list(dict.fromkeys([*self.model._data_columns(), *of_deductible]))

    def checked_tables(self, data: Data, claims: Data | None = None) -> dict[str, Table]:
        """Other rows, checked by the model's rules. `read_experience` also checks that they can be priced."""
        if apart := {
            column.name: column.apart for column in self.columns(all_predictors=True) if column.apart
        }:
            data = KeptApart(data, apart)
        (name, part), *others = self.parts.items()
        if part.passing is not None and not others:  # Its own model knows nothing of the deductible.
            return self.component(name)._tables_with(data, part.passing.columns())
        return self.model._tables(data, CANNOT_DROP, claims=claims)

    def plans(self) -> dict[str, Plan]:
        """Each part set up again, with the priors that the draws do not keep."""
        return self.model._plans(self.tables, refit=True)

    def refitter(self, term: Term | None = None) -> Refit:
        """A function that fits the model again, with `term` in place of the one of that name.

        It holds no draws, so it is cheap to send to another process.
        """
        model = self.model if term is None else self.model._with_term(term)
        return partial(model._refit, draws=self.size // self.chains, chains=self.chains)

    def require_cost(self, purpose: str) -> None:
        """Raise unless the fit gives money for each unit of exposure."""
        if not self.measures_cost:
            raise SpecError(
                f"{purpose} needs the cost of a policy, and this fit gives only its {self.model.measure}. "
                "Fit a FrequencySeverity, a Tweedie or a CellModel."
            )

    def require_independent(self, purpose: str) -> None:
        """Raise if the rows are correlated given the parameters, as rivals' quotes for one profile are."""
        part = self.first.thin(1)
        eta, p = part.at_mean(self.cells)
        with np.errstate(all="ignore"):
            curvature = part.family.curvature(eta, p, part.table)
        if sparse.issparse(curvature):
            raise SpecError(
                f"{purpose} needs independent rows of experience, and this fit's rows are correlated. "
                "check() looks for interactions among them, and simulate() draws them together."
            )

    # What was noticed in the data

    @property
    def left_out(self) -> list[LeftOut]:
        return list(dict.fromkeys(item for table in self.tables.values() for item in table.left_out))

    @property
    def _notes_of_tables(self) -> list[str]:
        return list(dict.fromkeys(note for table in self.tables.values() for note in table.notes))

    @property
    def cautions_on_rows(self) -> list[str]:
        """Of what the rows lack or may mean."""
        noted = [note for note in self._notes_of_tables if note.startswith(CAUTION)]
        of_periods = numbered_periods(self.parts.values(), seem_shorter=True)
        return [*left_out_cautions(self.tables.values()), *noted, *of_periods]

    @property
    def notes(self) -> list[str]:
        notes = [note for note in self._notes_of_tables if not note.startswith(CAUTION)]
        if self.is_of_payments:
            notes.append(OF_PAYMENTS)
        notes += blank_together_notes(self.terms, self.cells)
        notes += numbered_periods(self.parts.values(), seem_shorter=False)
        return list(dict.fromkeys([*notes, *bound_remarks(self.last)]))

    @property
    def cautions(self) -> list[str]:
        """What is wrong with the data, though not enough to stop the fit."""
        found = self.cautions_on_rows
        # A cap or a limit bounds the price, whatever the family's own tail.
        if not (self.from_prior or self.is_of_payments or self.last.loading is not None):
            found += self.last.family.cautions(self.last.scalars)
        if self.balance is not None and self.balance.is_off:
            found.append(f"{self.balance.fact}. {self.balance_advice}")
        found += [
            f"Both parts multiply by the {'column' if name in self.offsets else 'given scale of'} {name!r}, so prices "
            "hold its square. Give it to one of them."
            for name in self._given_twice()
        ]
        found += given_twice_in_time(list(self.parts.values()))
        for name, part in self.parts.items():
            for fitted in part.rating_terms:
                if empty := self._levels_left_to_the_prior(name, fitted):
                    advice = "Merge such levels, or use br.Pooled."
                    if empty == [NOT_RECORDED]:
                        advice = "Choose its relativity yourself, with select() on the fit's tariff."
                    found.append(
                        f"No data bears on the {name.replace('_', ' ')} of {listing(empty, quote=True)} in column "
                        f"{fitted.name!r}, so it comes from a wide prior. {advice}"
                    )
        return found

    @cached_property
    def balance(self) -> Balance | None:
        """None where prices need not balance: a stated base rate is meant to hold them away from experience."""
        is_stated = any(BASE_RATE in self.component(name).priors for name in self.parts)
        if is_stated or not self.can_balance or isinstance(self.first.family, Local):
            return None
        weight = self.first.table.cell_weight
        if products := self.products(self.cells):
            (totals,) = products.thin(draws_for_total(weight)).totals(weight)
        else:
            few = self.thin(draws_for_total(weight))
            totals = summed_prices(few.prices, self.cells, weight, few.size)
        return Balance(totals, float(self.cell_totals().sum()), self.last.table.is_capped)

    @property
    def balance_advice(self) -> str:
        return balance_advice(fits_the_mean=self.last.family.linear_score or self.last.family.counts)

    def _given_twice(self) -> list[str]:
        """The columns whose scale or offset is the same in both of two parts."""
        if len(self.parts) == 1:
            return []
        given = {fitted.name: fitted for fitted in self.first.rating_terms if fitted.term.is_given}
        twice = []
        for fitted in self.last.rating_terms:
            if fitted.term.is_given and fitted.name in given:
                effects = [
                    replace(self.last, terms=[each]).thin(1).eta(self.cells)
                    for each in (fitted, given[fitted.name])
                ]
                if np.ptp(effects[0]) > 0 and np.allclose(
                    effects[0] - effects[0][0], effects[1] - effects[1][0]
                ):
                    twice.append(fitted.name)
        return twice

    def _levels_left_to_the_prior(self, part: str, fitted: Fitted) -> list[str]:
        """The unpooled levels of a main effect that have no rows in this part, and no table to centre them."""
        encoding = fitted.encoding
        is_factor = isinstance(encoding, Levels) and fitted.term.is_free
        stands_apart = encoding.has_base and (encoding.is_curve or fitted.term.in_order)
        if not (is_factor or (stands_apart and NOT_RECORDED in encoding.names)):
            return []
        if isinstance(self.component(part).priors.get(fitted.name), Centred):
            return []
        rows = level_totals(fitted, self.cells, self.parts[part].table.cell_rows)
        return [level for level in encoding.grid().index[rows == 0] if is_factor or level == NOT_RECORDED]

    # Terms and prices

    @property
    def terms(self) -> dict[str, Fitted]:
        """The terms that have tables, by name. Where two parts treat a column differently, the finer treatment."""
        found: dict[str, Fitted] = {}
        for part in self.parts.values():
            for fitted in part.rating_terms:
                if not fitted.term.is_offset:
                    found[fitted.name] = finer(found[fitted.name], fitted) if fitted.name in found else fitted
        return found

    @property
    def offsets(self) -> list[str]:
        """The columns that multiply a price and have no table, once for each part that has them."""
        terms = [fitted for part in self.parts.values() for fitted in part.rating_terms]
        with_tables = self.terms
        return [fitted.name for fitted in terms if fitted.name not in with_tables]

    def term(self, name: str) -> Fitted:
        if name not in self.terms:
            raise SpecError(f"The model has no term {name!r}. {suggestion(name, self.terms)}")
        return self.terms[name]

    def profiles(self, grid: pd.DataFrame | None = None) -> pd.DataFrame:
        """The rows of `grid` with every other column at its base; the base profile itself by default."""
        if grid is None:
            grid = pd.DataFrame(index=["base"])
        filled = {name: _repeated(value, len(grid)) for name, value in self.base.items() if name not in grid}
        return pd.concat([grid, pd.DataFrame(filled, index=grid.index)], axis=1)

    def outside_base(self, keeping: str | None = None) -> list[str]:
        """What a base profile leaves out: layer, development, and nested terms but for `keeping` and its parents."""
        terms = self.terms
        kept = set()
        waiting = [] if keeping is None else [keeping]
        while waiting:
            name = waiting.pop()
            kept.add(name)
            if name in terms:
                waiting.extend(terms[name].term.builds_on)
        nested = [name for name, fitted in terms.items() if fitted.is_nested and name not in kept]
        development = [fitted.name for part in self.parts.values() for fitted in part.development_terms]
        return [LAYER, *development, *nested]

    def outside_table(self, name: str) -> list[str]:
        """What one term's table leaves out. Interactions may overlap, so each leaves the others to their own."""
        outside = self.outside_base(name)
        terms = self.terms
        if not terms[name].is_main_or_nested:
            outside += [
                other for other, fitted in terms.items() if other != name and not fitted.is_main_or_nested
            ]
        return outside

    def prices(self, cells: pd.DataFrame, without: Collection[str] = ()) -> Callable[[RowIndex], np.ndarray]:
        """A function from some of `cells` to draws of their expected value for one unit of exposure."""
        layer = None if LAYER in without else self.layer(cells)
        if layer is None:
            factors = [part.ultimate.prices(cells, without) for part in self.parts.values()]
        else:
            factors = [part.ultimate.prices(cells, [*without, LAYER]) for part in self.parts.values()]
            factors.append(partial(_share_paid, self.last, self.last.ultimate.evaluator(cells), layer))
        return lambda rows: reduce(np.multiply, (factor(rows) for factor in factors))

    def products(self, cells: pd.DataFrame, without: Collection[str] = ()) -> Products | None:
        """The `prices` as the compiled passes take them. None if any part's are not to be taken so."""
        if LAYER not in without and self.layer(cells) is not None:
            return None
        parts = self.ultimate.parts.values()
        of_parts = [products for part in parts if (products := part.products(cells, without))]
        return reduce(Products.times, of_parts) if len(of_parts) == len(self.parts) else None

    # Fewer or other draws

    def take(self, draws: np.ndarray) -> "Result":
        """The fit with only these draws."""
        return replace(self, parts={name: part.take(draws) for name, part in self.parts.items()})

    def thin(self, count: int) -> "Result":
        """At most `count` evenly spaced draws."""
        return replace(self, parts={name: part.thin(count) for name, part in self.parts.items()})

    def with_draws(self, count: int) -> "Result":
        """Exactly `count` evenly spaced draws, repeated if there are too few."""
        return self.take(np.arange(count) * self.size // count)

    def thin_to_budget(self, cells: int) -> "Result":
        """As many draws as one pass over so many cells allows."""
        return self.thin(max(PASS_VALUES // max(cells, 1), FEWEST_DRAWS))


def _share_paid(
    sizes: Posterior, evaluate: Callable[[RowIndex], tuple[np.ndarray, Params]], layer: Layer, rows: RowIndex
) -> np.ndarray:
    """Draws of the share of some cells' cost that falls in their layers."""
    law = sizes.law(*evaluate(rows))
    return law.share_between(layer.floor[rows, None], layer.ceiling[rows, None])


def _repeated(value: str | float, count: int) -> pd.Categorical | np.ndarray:
    """A column of cells that holds one label or number."""
    if isinstance(value, str):
        return pd.Categorical.from_codes(np.zeros(count, np.int8), [value])
    return np.full(count, value)


def level_totals(fitted: Fitted | Planned, cells: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """Sum a value of each cell over each row of the term's table."""
    size = len(fitted.encoding.grid())

    def of_stretch(some: slice) -> np.ndarray:
        rows = fitted.encoding.locate(cells.iloc[some])
        # The first bin holds the cells that are in no row.
        return np.bincount(rows + 1, values[some], size + 1)[1:]

    return np.sum(list(in_threads(of_stretch, stretches(len(cells)))), axis=0)
