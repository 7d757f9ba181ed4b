"""`Market`: competitors' tariffs from their quotes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NoReturn, cast, get_args

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, whole_number
from bayesrate.data.labels import label, match
from bayesrate.data.rules import Rule
from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import Column, Table, merge_columns
from bayesrate.errors import DataError, SpecError, counted, listing, require_choice, suggestion
from bayesrate.files.totals import Figures
from bayesrate.lazy import heavy_import
from bayesrate.market.family import Quoted
from bayesrate.market.fit import MarketFit
from bayesrate.market.fitting import sample
from bayesrate.market.identifying import (
    despite_confounding,
    refuse_confounded_in_a_company,
    with_learned_scales,
    without_duplicate_factor,
)
from bayesrate.market.likelihood.parameters import VECTOR_SUFFIX
from bayesrate.market.prior import with_drawn_structure
from bayesrate.market.reading import PREMIUM_ROLE, RULES, read_table, stack
from bayesrate.market.tariffs import averaged
from bayesrate.market.terms import Average, Departure
from bayesrate.models import fitting
from bayesrate.models.base import Component, as_terms, complete, link_power
from bayesrate.plan import MEAN, Plan
from bayesrate.results.result import Result
from bayesrate.spec import FrozenDict
from bayesrate.terms.base import Term

if TYPE_CHECKING:
    import pymc

Form = Literal["multiplicative", "additive", "boxcox"]
Errors = Literal["normal", "student"]

MOST_FULL = 8
"""The most companies that get a full correlation matrix by default."""
_CEILING = 100
"""Times the highest quote. Means and simulations hold a quote below that, or some would be infinite."""


@dataclass(frozen=True, repr=False)
class Market(Component):
    """A model of each company's tariff, and of the market's, from their quotes.

    The data has one row a quote, or one column a company. A blank premium is a declined quote. The errors of
    one profile are correlated across companies, so each company's quote helps to predict the others'. A quote
    that is out by a factor of 2 or more is taken for mistyped, and moves nothing.

    Parameters
    ----------
    terms : list of str or term
        The rating factors: column names, or terms such as ``br.Curve("age", knots=[25, 50])``. Every company
        gets its own level and its own effects of each, so the company is not a term.
    priors : dict, optional
        Priors by name, in place of the defaults. ``print(model)`` lists the names.
    premium : str or list of str
        The column of premiums, in money. For a wide table, two or more columns, each named for its company.
    company : str, default "company"
        The column that says whose quote a row is. For a wide table, the name that new rows use for it.
    profile : str or list of str, optional
        The column or columns that identify a risk. By default the rating columns do, before any banding.
    pooled : bool, default True
        Whether to draw each company's level and relativities towards the market's, with its own steepness in
        each term, and to learn which companies are sisters. Without it the model is a seemingly unrelated
        regression, and the market is the companies' average.
    company_terms : dict, optional
        With ``pooled=False``, the names of the terms that some companies have: ``{"Alder": ["age"]}``. A
        company that is not named has them all.
    form : {"multiplicative", "additive", "boxcox"}, default "multiplicative"
        The scale on which effects and errors add: the logarithm of the premium, the premium, or a power of it.
    power : float, optional
        With ``form="boxcox"``, the power: 0 is multiplicative and 1 is additive. By default it is learned,
        between -1 and 1.5.
    shared_power : bool, default True
        Whether all companies have one power. False learns one for each, and needs ``form="boxcox"`` with no
        `power`.
    errors : {"normal", "student"}, default "normal"
        The distribution of a quote around its tariff. Student-t errors, with 4 degrees of freedom, also
        discount quotes that are out by less than a factor of 2.
    rank : int or "full", optional
        "full" for a full correlation matrix, or a number of common factors below the number of companies. By
        default it is full for up to 8 companies, and 1 for more.

    Examples
    --------
    >>> import bayesrate as br
    >>> quotes = br.datasets.simulate_market(60, seed=1)
    >>> model = br.Market(["age", "region", "vehicle", "bonus"], premium="premium")
    >>> fit = model.fit(quotes, seed=1, progress=False)
    >>> fit.companies()["quotes"].to_dict()
    {'Alder': 60, 'Birch': 60, 'Cedar': 60, 'Elm': 60, 'Fir': 60}
    >>> list(fit.relativities(company="Elm"))
    ['company', 'term', 'level', 'mean', 'lower', 'upper', 'exposure', 'thin']
    """

    _: KW_ONLY
    premium: str | Sequence[str]
    company: str = "company"
    profile: str | Sequence[str] | None = None
    pooled: bool = True
    company_terms: Mapping[Any, Sequence[str]] | None = None
    form: Form = "multiplicative"
    power: float | None = None
    shared_power: bool = True
    errors: Errors = "normal"
    rank: int | Literal["full"] | None = None

    measure = "premium"
    observed_name = "premium"
    outcome_is_average = True
    roles = (PREMIUM_ROLE,)

    def fit(
        self,
        data: Data,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        progress: bool = True,
        *,
        invalid: str = "raise",
    ) -> MarketFit:
        """The market fitted to quotes, by sampling the posterior.

        Parameters
        ----------
        data : DataFrame, path or File
            The quotes of two or more companies, with the rating columns.
        seed : int, optional
            The same seed gives the same fit. By default one is drawn, and kept as the fit's `seed`.
        draws : int, default 1000
            The number of draws in each chain.
        chains : int, default 4
            The number of independent chains.
        progress : bool, default True
            Whether to show the progress of sampling.
        invalid : {"raise", "drop"}, default "raise"
            What to do with faulty rows, such as a premium that is zero, negative or duplicated: raise a
            `DataError`, or leave them out and list them in the fit's `left_out` and its report.

        Returns
        -------
        MarketFit
            The tariffs of the market and of every company.
        """
        tables = self._tables(data, invalid)
        return cast(MarketFit, self._fit(tables, seed=seed, draws=draws, chains=chains, progress=progress))

    def sample_prior(
        self, data: Data, seed: int | None = None, draws: int = 1000, *, invalid: str = "raise"
    ) -> MarketFit:
        """Draws from the priors alone, as a fit.

        Parameters
        ----------
        data : DataFrame, path or File
            Quotes, as for `fit`. They supply only the companies, the levels and the units.
        seed : int, optional
            The same seed gives the same draws. By default one is drawn.
        draws : int, default 1000
            The number of draws.
        invalid : {"raise", "drop"}, default "raise"
            Whether faulty rows raise a `DataError` or are left out.

        Returns
        -------
        MarketFit
            Its `relativities`, `predict` and `simulate` show what the priors allow.
        """
        plans = self._plans(self._tables(data, invalid))
        return self._wrap(self._from_prior(plans, seed=seed, draws=draws))

    # Checking the settings

    def __post_init__(self) -> None:
        self._check_options()
        if self.rank not in (None, "full"):
            self._set(rank=whole_number('rank, unless it is "full",', self.rank, least=1))
        if isinstance(self.terms, Mapping):
            raise SpecError(
                'List every term once, and give each company its own with pooled=False, company_terms={"A": ["age"]}.'
            )
        self._set(terms=as_terms(self.terms), premium=_one_or_more_columns("premium", self.premium))
        if self.profile is not None:
            self._set(profile=_one_or_more_columns("profile", self.profile))
        column_name("company", self.company)
        self._check_columns()
        if self.company_terms is not None:
            self._set(company_terms=self._checked_company_terms())
        super().__post_init__()

    def _check_options(self) -> None:
        require_choice("form", self.form, get_args(Form))
        require_choice("errors", self.errors, get_args(Errors))
        for name, value in (("pooled", self.pooled), ("shared_power", self.shared_power)):
            if not isinstance(value, bool):
                raise SpecError(f"{name} must be true or false, not {value!r}.")
        if self.power is not None and self.form != "boxcox":
            raise SpecError(f'form={self.form!r} has its power already. Use form="boxcox" to choose one.')
        if self._power is not None and not self.shared_power:
            raise SpecError('shared_power=False learns the powers, so it needs form="boxcox" and no power=.')

    def _check_columns(self) -> None:
        premiums = _as_list(self.premium)
        if not isinstance(self.premium, str) and len(premiums) < 2:
            raise SpecError("A list in premium= names a column for each company, so it needs two or more.")
        describing = [*self._profile(), *(column.name for column in self._term_columns())]
        if self.company in describing:
            raise SpecError(
                f"Each company gets its own level and relativities already. Take {self.company!r} out of the "
                "terms and the profile."
            )
        for name in [*premiums, self._outcome]:
            if name == self.company or name in describing:
                raise SpecError(f"Column {name!r} holds premiums, so it cannot have another role as well.")
        if not self._profile():
            raise SpecError("With no terms, nothing says which quotes are for one risk. Name it in profile=.")

    def _checked_company_terms(self) -> FrozenDict:
        if self.pooled or not isinstance(self.company_terms, Mapping):
            raise SpecError('company_terms needs pooled=False, and maps companies to names: {"A": ["age"]}.')
        terms = {term.name: term for term in complete(self.terms)}
        by_company = {label(company): tuple(_as_list(names)) for company, names in self.company_terms.items()}
        for company, names in by_company.items():
            for name in names:
                if not isinstance(name, str) or name not in terms:
                    raise SpecError(
                        f"{name!r} of company {company!r} is not the name of a term. {suggestion(name, terms)}"
                    )
            for name, term in terms.items():
                if term.is_given and name not in names:
                    raise SpecError(f"A fixed scale holds for every company. Add {name!r} to {company!r}.")
        return FrozenDict(by_company)

    @property
    def _power(self) -> float | None:
        """None if it is learned."""
        return link_power(self.form, self.power, ["boxcox"])

    def _not_for_quotes(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available for a market, whose quotes are too few and too correlated to choose terms by."""
        raise SpecError(
            "A search needs independent rows, and a market's quotes are correlated. Search one company's quotes "
            "with a br.CellModel, or fit several markets and use br.compare."
        )

    search = _not_for_quotes

    # Reading the quotes

    @property
    def _outcome(self) -> str:
        """The column of premiums, once a wide table is stacked."""
        return self.premium if isinstance(self.premium, str) else "premium"

    def _rules(self) -> list[Rule]:
        return RULES

    def _term_columns(self) -> list[Column]:
        """The columns that the terms read, unbanded: two ages in one band are two risks."""
        columns = merge_columns(column for term in complete(self.terms) for column in term.columns())
        return [replace(column, cuts=None, edges=column.every_edge) for column in columns]

    def _profile(self) -> list[str]:
        if self.profile is None:
            return [column.name for column in self._term_columns()]
        return _as_list(self.profile)

    def _rating(self) -> list[Column]:
        """The company is last, so that the cells of one profile are together."""
        columns = {name: Column(name) for name in self._profile()}
        columns |= {column.name: column for column in self._term_columns()}
        return [*columns.values(), Column(self.company)]

    def _data_columns(self) -> list[str]:
        return [*super()._data_columns(), *_as_list(self.premium)]

    def _tables(
        self, data: Data, invalid: str = "raise", *, claims: Data | None = None, summed: bool = False
    ) -> dict[str, Table]:
        """Quotes are never summed."""
        schema = self._schema()
        source: Source
        if isinstance(self.premium, str):
            source = read(data, schema.columns, judge=Figures.of(schema.roles))
        else:
            source = stack(data, schema, self.company, self.premium)
        return {self.measure: read_table(source, schema, self.company, self._profile(), invalid)}

    # Planning the fit

    def _predictors(self) -> dict[str, list[Term]]:
        """The market's terms, then the companies' levels and their departures in each term."""
        market: list[Term] = []
        departures = [Departure(self.company, pooled=self.pooled)]
        for term in complete(self.terms):
            if term.is_trend or term.is_development:
                raise SpecError(
                    f"{term!r} is for claims. For quotes of several dates, make the date a factor."
                )
            if term.is_given:
                market.append(term)
                continue
            lacking = self._companies_lacking(term)
            market.append(term if self.pooled else Average(term, everywhere=not lacking))
            departures.append(Departure(self.company, term, self.pooled, lacking))
        return {MEAN: [*market, *departures]}

    def _companies_lacking(self, term: Term) -> tuple[str, ...]:
        if self.company_terms is None:
            return ()
        return tuple(company for company, names in self.company_terms.items() if term.name not in names)

    def _plans(self, tables: Mapping[str, Table], *, refit: bool = False) -> dict[str, Plan]:
        companies = self._companies(tables[self.measure])
        self._check_companies(companies)
        try:
            plan = super()._plans(tables, refit=refit)[self.measure]
            if self.company_terms and not refit:
                refuse_confounded_in_a_company(plan, self.company_terms)
        except DataError as confounded:
            plan = super()._plans(tables, refit=True)[self.measure]  # Raises any other fault again.
            plan = despite_confounding(plan, confounded)
        plan = with_learned_scales(plan)
        states_correlation = self.rank is not None or any(
            name.startswith("correlation") for name in self.priors
        )
        return {self.measure: plan if states_correlation else without_duplicate_factor(plan)}

    def _companies(self, table: Table) -> tuple[str, ...]:
        return tuple(table.cells[self.company].cat.categories)

    def _check_companies(self, companies: Sequence[str]) -> None:
        if len(companies) < 2:
            raise DataError(
                f"Column {self.company!r} has only {listing(companies, quote=True)}, and a market needs two "
                'or more companies. For one tariff, use br.CellModel with form="boxcox".'
            )
        if self.company_terms is None:
            return
        named = list(self.company_terms)
        for name, position in zip(named, match(named, companies), strict=True):
            if position < 0:
                raise DataError(
                    f"company_terms names {name!r}, which has no quotes. {suggestion(name, companies)}"
                )

    def _family(self, table: Table | None) -> Quoted:
        vector_priors = {name: prior for name, prior in self.priors.items() if name.endswith(VECTOR_SUFFIX)}
        family = Quoted(
            link_power=self._power,
            company=self.company,
            is_format_1=False,
            student=self.errors == "student",
            own_powers=not self.shared_power,
            pooled=self.pooled,
            priors=FrozenDict(vector_priors),
            steep_terms=tuple(
                term.name for term in complete(self.terms) if self.pooled and not term.is_given
            ),
        )
        if table is None:
            return family
        companies = self._companies(table)
        return replace(
            family,
            rank=self._factor_count(len(companies)),
            scale=_typical_premium(table.y, self._power),
            ceiling=_CEILING * float(table.y.max()),
            companies=companies,
            profile=_with_determined_columns(self._profile(), table.cells),
        )

    def _factor_count(self, companies: int) -> int | None:
        """None for a full correlation matrix."""
        if self.rank == "full":
            return None
        if self.rank is None:
            return None if companies <= MOST_FULL else 1
        if self.rank >= companies:
            raise SpecError(
                f'rank={self.rank} is too many for {counted(companies, "company")}. Use rank="full".'
            )
        return self.rank

    # Sampling

    def _sample(
        self, plans: Mapping[str, Plan], *, seed: int | None, draws: int, chains: int, progress: bool
    ) -> Result:
        plan = plans[self.measure]
        return sample(self, self.measure, plan, seed=seed, draws=draws, chains=chains, progress=progress)

    def _from_prior(self, plans: Mapping[str, Plan], *, seed: int | None, draws: int) -> Result:
        return with_drawn_structure(fitting.from_prior(self, plans, seed=seed, draws=draws))

    def _to_pymc(self, tables: Mapping[str, Table]) -> "pymc.Model":
        with heavy_import():
            from bayesrate.market.as_pymc import build

        return build(self._plans(tables)[self.measure], self.observed_name)

    def _wrap(self, result: Result) -> MarketFit:
        return MarketFit(result if self.pooled else averaged(result))


def _typical_premium(premiums: np.ndarray, power: float | None) -> float:
    """Their mean on the scale of `power`: the geometric mean if that is 0 or is to be learned."""
    ratios = premiums / premiums.mean()
    if power is None or power == 0:
        typical_ratio = np.exp(np.log(ratios).mean())
    else:
        typical_ratio = np.mean(ratios**power) ** (1 / power)
    return float(typical_ratio * premiums.mean())


def _with_determined_columns(profile: list[str], cells: pd.DataFrame) -> tuple[str, ...]:
    """Add each column that has one value in every profile: an id that comes back with others is another risk."""
    most_values = cells.groupby(profile, observed=True).nunique().max()
    return (*profile, *(str(name) for name, count in most_values.items() if count == 1))


def _one_or_more_columns(argument: str, value: str | Sequence[str]) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple):
        return column_name(argument, value)
    names = tuple(column_name(f"Each of {argument}", name) for name in value)
    if not names or len(set(names)) < len(names):
        raise SpecError(f"{argument} must name each of its columns once, not {list(names)}.")
    return names


def _as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
