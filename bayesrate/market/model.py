"""`Market`: competitors' tariffs from their quotes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayesrate.arguments import column_name, whole_number
from bayesrate.data.labels import label, match
from bayesrate.data.rules import Rule
from bayesrate.data.source import Data, read
from bayesrate.data.table import Column, Table, merge_columns
from bayesrate.errors import DataError, SpecError, counted, listing, require_choice, suggestion
from bayesrate.market.family import Quoted
from bayesrate.market.fit import MarketFit
from bayesrate.market.patterns import with_patterns
from bayesrate.market.reading import RULES, read_table, stack
from bayesrate.market.tables import with_company_diagnostics
from bayesrate.market.tariffs import averaged
from bayesrate.market.terms import Average, Departure
from bayesrate.models import fitting
from bayesrate.models.base import Component, as_terms, complete, link_power
from bayesrate.plan import MEAN, Plan
from bayesrate.results.result import Result
from bayesrate.spec import FrozenDict
from bayesrate.terms.base import Term
from bayesrate.terms.confounding import refuse_confounded

MOST_FULL = 8
"""The most companies that get a full correlation matrix by default."""


@dataclass(frozen=True, repr=False)
class Market(Component):
    """Each company's tariff, and the market's, from one row a quote. A blank premium is a declined quote.

    - `premium` names the column of premiums and `company` that of companies. For a wide table, give
      `premium` a list of columns, one for each company.
    - `profile` names the column or columns that identify a risk: by default, the rating columns. Errors of
      one profile are correlated across companies.
    - `pooled` draws each company's level and relativities towards the market's, with a learned spread for
      each term. Without it the model is a seemingly unrelated regression, and `company_terms` may list the
      names of the terms that some companies have: ``{"Alder": ["age"]}``. The others have them all.
    - `form` is "multiplicative" (the log scale), "additive" or "boxcox". The Box-Cox `power` is learned
      unless given; `shared_power=False` learns one for each company.
    - `errors` is "normal", or "student" to discount mistyped quotes.
    - `rank` is "full" for a full correlation matrix, or a number of common factors. By default it is full
      for up to 8 companies, and 1 for more.
    """

    _: KW_ONLY
    premium: str | Sequence[str]
    company: str = "company"
    profile: str | Sequence[str] | None = None
    pooled: bool = True
    company_terms: Mapping[Any, Sequence[str]] | None = None
    form: str = "multiplicative"
    power: float | None = None
    shared_power: bool = True
    errors: str = "normal"
    rank: int | str | None = None

    measure = observed_name = "premium"
    outcome_is_average = True
    roles = ("_outcome",)

    def __post_init__(self) -> None:
        require_choice("form", self.form, ("multiplicative", "additive", "boxcox"))
        require_choice("errors", self.errors, ("normal", "student"))
        for name in ("pooled", "shared_power"):
            if not isinstance(getattr(self, name), bool):
                raise SpecError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if self.power is not None and self.form != "boxcox":
            raise SpecError(f'form={self.form!r} has its power already. Use form="boxcox" to choose one.')
        if self._power is not None and not self.shared_power:
            raise SpecError('shared_power=False learns the powers, so it needs form="boxcox" and no power=.')
        if self.rank not in (None, "full"):
            self._set(rank=whole_number('rank, unless it is "full",', self.rank, least=1))
        if isinstance(self.terms, Mapping):
            raise SpecError(
                'List every term once, and give each company its own with pooled=False, company_terms={"A": ["age"]}.'
            )
        self._set(terms=as_terms(self.terms), premium=_columns("premium", self.premium))
        if self.profile is not None:
            self._set(profile=_columns("profile", self.profile))
        column_name("company", self.company)
        self._check_columns()
        if self.company_terms is not None:
            self._set(company_terms=self._checked_company_terms())
        super().__post_init__()

    def _check_columns(self) -> None:
        premiums, used = _listed(self.premium), [*self._profile(), *(c.name for c in self._factors())]
        if not isinstance(self.premium, str) and len(premiums) < 2:
            raise SpecError("A list in premium= names a column for each company, so it needs two or more.")
        if self.company in used:
            raise SpecError(
                f"Each company gets its own level and relativities already. Take {self.company!r} out of the "
                "terms and the profile."
            )
        for name in {*premiums, self._outcome} & {self.company, *used}:
            raise SpecError(f"Column {name!r} holds premiums, so it cannot have another role as well.")
        if not self._profile():
            raise SpecError("With no terms, nothing says which quotes are for one risk. Name it in profile=.")

    def _checked_company_terms(self) -> FrozenDict:
        if self.pooled or not isinstance(self.company_terms, Mapping):
            raise SpecError('company_terms needs pooled=False, and maps companies to names: {"A": ["age"]}.')
        terms = {term.name: term for term in complete(self.terms)}
        own = {label(k): tuple([v] if isinstance(v, str) else v) for k, v in self.company_terms.items()}
        for company, names in own.items():
            for name in names:
                if not isinstance(name, str) or name not in terms:
                    raise SpecError(
                        f"{name!r} of company {company!r} is not the name of a term. {suggestion(name, terms)}"
                    )
            if given := [name for name, term in terms.items() if term.is_given and name not in names]:
                raise SpecError(f"A fixed scale holds for every company. Add {given[0]!r} to {company!r}.")
        return FrozenDict(own)

    @property
    def _power(self) -> float | None:
        return link_power(self.form, self.power, ["boxcox"])

    @property
    def _outcome(self) -> str:
        """The column of premiums, once a wide table is stacked."""
        return self.premium if isinstance(self.premium, str) else "premium"

    def _rules(self) -> list[Rule]:
        return RULES

    def _factors(self) -> list[Column]:
        """The rating columns, unbanded: two ages in one band are two risks."""
        return [
            replace(c, cuts=None) for c in merge_columns(c for t in complete(self.terms) for c in t.columns())
        ]

    def _profile(self) -> list[str]:
        return [column.name for column in self._factors()] if self.profile is None else _listed(self.profile)

    def _rating(self) -> list[Column]:
        """The company is last, so that the cells of one profile are together."""
        factors = {column.name: column for column in self._factors()}
        return [*({name: Column(name) for name in self._profile()} | factors).values(), Column(self.company)]

    def _data_columns(self) -> list[str]:
        return [*super()._data_columns(), *_listed(self.premium)]

    def _tables(
        self, data: Data, invalid: str = "raise", *, claims: Data | None = None, summed: bool = False
    ) -> dict[str, Table]:
        """Quotes are never summed."""
        schema = self._schema()
        wide = not isinstance(self.premium, str)
        source = stack(data, schema, self.company, self.premium) if wide else read(data, schema.columns)
        return {self.measure: read_table(source, schema, self.company, self._profile(), invalid)}

    def _predictors(self) -> dict[str, list[Term]]:
        market, own = [], [Departure(self.company, pooled=self.pooled)]
        for term in complete(self.terms):
            lacking = [name for name, names in (self.company_terms or {}).items() if term.name not in names]
            market.append(term if self.pooled or term.is_given else Average(term, not lacking))
            if not term.is_given:
                own.append(Departure(self.company, term, self.pooled, tuple(lacking)))
        return {MEAN: [*market, *own]}

    def _plans(
        self, tables: Mapping[str, Table], *, refit: bool = False, patterns: bool = True
    ) -> dict[str, Plan]:
        cells = tables[self.measure].cells
        companies = list(cells[self.company].cat.categories)
        if len(companies) < 2:
            raise DataError(
                f"Column {self.company!r} has only {listing(companies, quote=True)}, and a market needs two "
                'or more companies. For one tariff, use br.CellModel with form="boxcox".'
            )
        named = list(self.company_terms or {})
        for name, at in zip(named, match(named, companies), strict=True):
            if at < 0:
                raise DataError(
                    f"company_terms names {name!r}, which has no quotes. {suggestion(name, companies)}"
                )
        plans = super()._plans(tables, refit=refit)
        if named and not refit:
            free = {
                item.name: item.encoding
                for item in plans[self.measure].terms
                if isinstance(item.term, Average) and item.term.term.is_free and item.encoding.has_base
            }
            for names in {
                *(self.company_terms or {}).values(),
                *[tuple(free)] * (len(named) < len(companies)),
            }:
                refuse_confounded({name: free[name] for name in names if name in free}, cells)
        return {self.measure: with_patterns(plans[self.measure])} if self.pooled and patterns else plans

    def _family(self, table: Table | None) -> Quoted:
        family = Quoted(
            link_power=self._power,
            company=self.company,
            student=self.errors == "student",
            own_powers=not self.shared_power,
            pooled=self.pooled,
            priors=FrozenDict({k: v for k, v in self.priors.items() if k.endswith("_departure")}),
        )
        if table is None:
            return family
        cells, profile, power = table.cells, self._profile(), self._power
        companies = tuple(cells[self.company].cat.categories)
        rank = self.rank or ("full" if len(companies) <= MOST_FULL else 1)
        if isinstance(rank, int) and rank >= len(companies):
            raise SpecError(
                f'rank={rank} is too many for {counted(len(companies), "company")}. Use rank="full".'
            )
        # An id that comes back with other rating values is another risk.
        within = cells.groupby(profile, observed=True).nunique().max()
        ratio = table.y / table.y.mean()
        typical = np.mean(ratio**power) ** (1 / power) if power else np.exp(np.log(ratio).mean())
        return replace(
            family,
            scale=float(typical * table.y.mean()),
            ceiling=100 * float(table.y.max()),
            companies=companies,
            rivals=len(table) / len(cells[profile].iloc[table.cell].drop_duplicates()) - 1,
            profile=(*profile, *(name for name, count in within.items() if count == 1)),
            rank=None if isinstance(rank, str) else rank,
        )

    def _wrap(self, result: Result) -> MarketFit:
        return MarketFit(result if self.pooled else averaged(result))

    def _diagnosed(self, result: Result) -> Result:
        return with_company_diagnostics(result)

    def sample_prior(
        self, data: Data, seed: int | None = None, draws: int = 1000, *, invalid: str = "raise"
    ) -> MarketFit:
        """Draws from the priors alone, as a fit. `data` supplies only the levels and the units."""
        plans = self._plans(self._tables(data, invalid), patterns=False)
        return self._wrap(fitting.from_prior(self, plans, seed=seed, draws=draws))


def _columns(argument: str, value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple):
        return column_name(argument, value)
    names = tuple(column_name(f"Each of {argument}", name) for name in value)
    if not names or len(set(names)) < len(names):
        raise SpecError(f"{argument} must name each of its columns once, not {list(names)}.")
    return names


def _listed(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(value)
