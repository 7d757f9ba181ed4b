"""`MarketFit`: the result of a `Market`, with the questions that only a market can answer."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.fit import Fit, Path
from bayesrate.indication import Indication
from bayesrate.lazy import heavy_import
from bayesrate.market import competition, credibility, prediction, tables
from bayesrate.market.next_quotes import next_quotes
from bayesrate.market.output.idata import inference_data
from bayesrate.market.tariffs import Company, company_name, tariff
from bayesrate.priors import Prior
from bayesrate.quotes.proposal import QuoteProposal
from bayesrate.rating.tariff import Tariff
from bayesrate.tariff.indicated import fitted_book, portfolio_book, tariff_on
from bayesrate.tariff.relativities import rebased

if TYPE_CHECKING:
    from xarray import DataTree

    from bayesrate.market.plots import MarketPlots


class MarketFit(Fit):
    """A fitted market, as `Market.fit` and `load` return it.

    In a column of companies, "market" is the tariff that they all depart from. Intervals have equal tails. The
    methods that need claims, such as `forecast`, raise a `SpecError`.
    """

    def _tariff(self, company: Company | None) -> Fit:
        return Fit(tariff(self._result, company_name(self._result, company)))

    # The tariffs

    def relativities(
        self, prob: float = 0.9, *, base: Mapping[str, Any] | None = None, company: Company | None = None
    ) -> pd.DataFrame:
        """Each company's price for a level over its own price for the base level, and the market's.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.
        base : dict, optional
            Other base levels, ``{term: level}``, in place of the fit's. Every company has the same ones.
        company : str or number, optional
            One company, or "market". By default the market comes first, then every company.

        Returns
        -------
        DataFrame
            A row for each `company`, `term` and `level`, with the relativity's `mean`, `lower` and `upper`.
            `exposure` is the number of quotes, and `thin` marks levels whose own quotes say little. Where the
            form is not multiplicative the other factors are at their base, and `difference`,
            `difference_lower` and `difference_upper` give the gap in money.
        """
        return tables.relativities(rebased(self._result, base), prob, company)

    def parameters(self, prob: float = 0.9, *, company: Company | None = None) -> pd.DataFrame:
        """The base rate, slopes and other scalars of the market, or of one company.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.
        company : str or number, optional
            The company whose tariff to describe. By default, the market as a whole.

        Returns
        -------
        DataFrame
            Indexed by name, with `mean`, `sd`, `lower` and `upper`. The rows include `base_rate`,
            `residual_sd`, the spreads that pool the companies, and for the whole market the average
            `correlation`.
        """
        if company is None:
            return super().parameters(prob)
        return self._tariff(company).parameters(prob)

    def rates(self, prob: float = 0.9, *, company: Company | None = None) -> pd.DataFrame:
        """Each tariff's premium for every combination of levels.

        Unlike `predict`, it uses no rival's quote.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.
        company : str or number, optional
            One company, or "market". By default the market comes first, then every company.

        Returns
        -------
        DataFrame
            A row for each `company` and combination of the rating columns. `exposure` is the number of quotes,
            `observed` is their average, and `mean`, `lower` and `upper` are the tariff's premium in money.
        """
        return tables.rates(self._result, prob, company)

    def exceedance(
        self, term: str, levels: Sequence[Any] | None = None, *, company: Company | None = None
    ) -> pd.DataFrame:
        """The probability that one level costs more than another, in the market or at a company.

        Parameters
        ----------
        term : str
            The name of the term.
        levels : list, optional
            The levels to compare. By default, all of them.
        company : str or number, optional
            The company whose tariff to use. By default, the market's.

        Returns
        -------
        DataFrame
            Levels by levels: the probability that the row's costs more than the column's. The diagonal is NaN.
        """
        return self._tariff(company).exceedance(term, levels)

    def tariff(
        self, data: Data | None = None, *, claims: Data | None = None, company: Company | None = None
    ) -> Tariff:
        """One company's tariff, or the market's, as plain tables that add up to its fitted quotes.

        Unlike `predict`, it uses no rival's quote. Where the form is not multiplicative it is the nearest tariff
        that is, and the first of its `steps` says how far off that is.

        Parameters
        ----------
        data : DataFrame, path or File, optional
            The risks that it must cover and be nearest on, with the rating columns. By default, those quoted.
        claims : DataFrame, path or File, optional
            Leave this out. A market has no claims, and raises a `SpecError` if given any.
        company : str or number, optional
            The company whose tariff to give. By default, the market's.

        Returns
        -------
        Tariff
            Its prices are premiums, in money.
        """
        if claims is not None:
            self._not_for_quotes()
        result = self._tariff(company)._result
        return tariff_on(result, fitted_book(result) if data is None else portfolio_book([result], data))

    def review(
        self,
        tariff: Tariff,
        current: Tariff | None = None,
        prob: float = 0.9,
        *,
        company: Company | None = None,
    ) -> pd.DataFrame:
        """A tariff's relativities beside those of one company or the market, and beside the current ones.

        Parameters
        ----------
        tariff : Tariff
            The selected tariff, whose base levels every figure is stated against.
        current : Tariff, optional
            The tariff that is charged today.
        prob : float, default 0.9
            The probability that each interval holds.
        company : str or number, optional
            The company whose relativities are `indicated`. By default, the market's.

        Returns
        -------
        DataFrame
            As `Fit.review` gives it. `exposure` counts the company's quotes, `observed` is of their average, and
            `probability_too_low` is that the company's relativity is above the selected.
        """
        return self._tariff(company).review(tariff, current, prob)

    def as_priors(self, *, sd: float, scale: float = 1.0, company: Company | None = None) -> dict[str, Prior]:
        """Priors for an insurer's own model, centred on a multiplicative tariff of the market or a company.

        Parameters
        ----------
        sd : float
            Their strength, on the log scale: 0.1 says that each relativity and the base rate is within about
            10% of this tariff's.
        scale : float, default 1.0
            Multiplies the base rate: the loss ratio, if the premiums are for one unit of your exposure.
        company : str or number, optional
            The company whose tariff to use. By default, the market's.

        Returns
        -------
        dict
            For a model's ``priors=``: a `LogNormal` under "base_rate", and a `Centred` for each estimated term
            that has a table of relativities.
        """
        return self._tariff(company).as_priors(sd=sd, scale=scale)

    def credibility(self, term: str, prob: float = 0.9, *, company: Company | None = None) -> pd.DataFrame:
        """How far a company's own quotes for each level are believed, in a pooled market.

        Parameters
        ----------
        term : str
            The name of a term with levels.
        prob : float, default 0.9
            The probability that each interval holds.
        company : str or number, optional
            One company. By default all of them, with the company as a first level of the index.

        Returns
        -------
        DataFrame
            Indexed by level. Premiums are in money, with the other factors at their base.

            - `observed`: what the company's quotes for the level say, given the rest of its tariff. NaN with none.
            - `complement`: what the market, the company's steepness and its sisters' quotes imply.
            - `z`: the credibility of `observed`, from 0 to 1.
            - `mean`, `lower`, `upper`: the premium, which lies between those two, and its interval.
            - `exposure`: the number of quotes.
        """
        return credibility.credibility(self._result, term, prob, company)

    def exposure_for_credibility(
        self, term: str, z: float, prob: float = 0.9, *, company: Company | None = None
    ) -> pd.Series:
        """The quotes that one level needs from one company to reach a given credibility.

        It takes the rest of the tariff and the rivals' quotes as known, and no sister to have quoted the level.

        Parameters
        ----------
        term : str
            The name of a term with levels.
        z : float
            The credibility to reach, between 0 and 1.
        prob : float, default 0.9
            The probability that the interval holds.
        company : str or number, optional
            One company. By default, the median company.

        Returns
        -------
        Series
            The `median` number of quotes, and its interval from `lower` to `upper`.
        """
        return credibility.exposure_for_credibility(self._result, term, z, prob, company)

    # The companies

    def companies(self, prob: float = 0.9) -> pd.DataFrame:
        """Each company's price level, and how closely its tariff follows its quotes.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            Indexed by company.

            - `quotes` and `declined` are counts.
            - `base_rate` is the premium of the base risk, in money.
            - `level` is the price over the fitted profiles, where the companies' geometric mean is 1.
            - `residual_sd` is the scatter of single quotes: a share of the premium, or money if additive.
            - `power` is the company's Box-Cox power, with ``shared_power=False`` only.
            - `correction` is the slope through the origin of its quotes on its back-transformed fitted values.
              `predict` needs no correction.
            - `r_squared` is the share of its quotes' variance that the corrected values explain.

            `base_rate`, `level` and `power` have intervals, such as `level_lower` and `level_upper`.
        """
        return tables.companies(self._result, prob)

    def steepness(self, prob: float = 0.9) -> pd.DataFrame:
        """Each company's multiplier on each of the market's terms, in a pooled market.

        At 1.2, a company's log relativities are 1.2 times the market's, before its departures in single levels.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each `company` and `term`, with `mean`, `lower` and `upper`, and `probability_steeper`: that
            the multiplier is above 1.
        """
        return tables.steepness(self._result, prob)

    def sisters(self) -> pd.DataFrame:
        """The probability that two companies price alike, in a pooled market.

        Sisters have nearly the same relativities, each at its own price level, so one's quotes sharpen the other's
        tariff. They are learned from the quotes alone, and need not have one owner.

        Returns
        -------
        DataFrame
            Companies by companies, with 1 on the diagonal.
        """
        return tables.sisters(self._result)

    def correlations(self, *, quantile: float | None = None) -> pd.DataFrame:
        """The correlations between companies' errors on one profile.

        Parameters
        ----------
        quantile : float, optional
            A quantile of the posterior, such as 0.05 for the lower end of a 90% interval. By default, the mean.

        Returns
        -------
        DataFrame
            Companies by companies.
        """
        return tables.correlations(self._result, quantile)

    def new_company(self, prob: float = 0.9) -> pd.DataFrame:
        """The base rate and relativities to expect of a company not yet seen, in a pooled market.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            `term`, `level`, `mean`, `lower` and `upper`, with the columns of `difference` where `relativities`
            has them. The first row is the base rate, in money, under the term "base_rate".
        """
        return tables.new_company(self._result, prob)

    def suspects(self) -> pd.DataFrame:
        """Quotes too far from their tariff and their rivals to be chance, the worst first.

        Clean data has a suspect about one time in twenty. The fit learns nothing from one that it takes for
        mistyped, which is out by a factor of 2 or more; `notes` lists those.

        Returns
        -------
        DataFrame
            Indexed by `position` in the data, from 0. The company, profile and rating columns come first. Then
            `premium` is the quote, `expected` its mean given the rivals' quotes that are not suspect, `ratio`
            the one over the other, and `score` the distance as a normal deviate.
        """
        return tables.suspects(self._result)

    # Quotes for new rows

    def predict(self, data: Data, prob: float = 0.9) -> pd.DataFrame:
        """The expected quote of each row, in money.

        It uses the other companies' fitted quotes for the same profile. For the quote itself, with its error,
        use `simulate`.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows with the rating columns. With no column of companies they get the market's tariff. If the
            model has a `profile` id, rows need it to be matched with fitted quotes.
        prob : float, default 0.9
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            On the data's index: `mean`, `lower` and `upper`. `new_level` marks the rows whose company, or whose
            pooled level, was never seen, and those with a level that their company never quoted and may not offer.
            An unpooled market has that column only if some row can be marked.
        """
        return prediction.predict(self._result, data, prob)

    def simulate(self, data: Data, *, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """Quotes drawn around `predict`, with their errors.

        Those not yet made for one profile are correlated.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows as for `predict`.
        draws : int, optional
            The number of quotes for each row. By default 1,000, and fewer above 20,000 rows.
        seed : int, optional
            The same seed gives the same quotes. By default they differ at each call.

        Returns
        -------
        DataFrame
            On the data's index, a column of premiums for each draw.
        """
        return prediction.simulate(self._result, data, draws, seed)

    def price_range(self, data: Data, prob: float = 0.9, *, seed: int | None = 0) -> pd.DataFrame:
        """The cheapest, median and dearest quote for each row's profile, if every company quotes.

        A quote that is in the fit is taken as it stands, and the others are simulated.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows with the rating columns. A column of companies is ignored.
        prob : float, default 0.9
            The probability that each interval holds.
        seed : int or None, default 0
            Of the simulation. With None it differs at each call.

        Returns
        -------
        DataFrame
            On the data's index, in money: the means `cheapest`, `median` and `dearest`, each with its
            interval, such as `cheapest_lower` and `cheapest_upper`.
        """
        return competition.price_range(self._result, data, prob, seed)

    def cheapest(self, data: Data, *, seed: int | None = 0) -> pd.DataFrame:
        """Each company's probability of quoting the least for each row's profile, if all of them quote.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows as for `price_range`.
        seed : int or None, default 0
            Of the simulation. With None it differs at each call.

        Returns
        -------
        DataFrame
            On the data's index, a column for each company. Each row sums to 1, as a tie is shared.
        """
        return competition.cheapest(self._result, data, seed)

    def rank(
        self, data: Data, *, price: str | float, prob: float = 0.9, seed: int | None = 0
    ) -> pd.DataFrame:
        """Where a price would come among the companies' quotes for each row's profile, if all of them quote.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows as for `price_range`.
        price : str or float
            The column of prices, or one price for every row, in money.
        prob : float, default 0.9
            The probability that each interval holds, at least.
        seed : int or None, default 0
            Of the simulation. With None it differs at each call.

        Returns
        -------
        DataFrame
            On the data's index: the mean `rank`, where 1 is the cheapest, its interval from `lower` to `upper`
            in whole ranks, and `probability_cheapest`, that no company quotes less.
        """
        return competition.rank(self._result, data, price, prob, seed)

    def next_quotes(
        self,
        budget: int,
        *,
        candidates: Data | None = None,
        impossible: Iterable[Mapping[str, Any]] = (),
        seed: int | None = 0,
    ) -> QuoteProposal:
        """The further profiles whose quotes would sharpen the companies' tariffs the most.

        Parameters
        ----------
        budget : int
            The number of profiles, each to be quoted by every company.
        candidates : DataFrame, path or File, optional
            The profiles to choose from. By default, all combinations of the fitted values. One that was asked
            for already, or has a level never seen, is not chosen.
        impossible : list of dict, optional
            Without `candidates`, the combinations that cannot occur, written as for `design_quotes`:
            ``[{"age": 19, "bonus": [4, 5]}]``. By default all can.
        seed : int or None, default 0
            Of the sample that is weighed where there are more than 2,000 candidates, and more than twice the
            budget.

        Returns
        -------
        QuoteProposal
            The `profiles`, the most useful first, and the `error` of a tariff to expect after each.
        """
        return next_quotes(self._result, budget, candidates, impossible, seed)

    # What a market cannot answer

    def _not_for_quotes(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available for a market, which models quotes and not claims."""
        raise SpecError(
            "This needs a model of claims, and a Market models quotes. Compare prices with rank(), or carry the "
            "market's tariff into your own model with as_priors()."
        )

    forecast = dislocation = base_premium = layer_factors = worth = merges = _not_for_quotes
    indication = backtest = _not_for_quotes

    # Output

    @cached_property
    def idata(self) -> "DataTree":
        """The draws as ArviZ takes them: the market's tariff, each company's, and the correlations."""
        return inference_data(self._result)

    @property
    def plot(self) -> "MarketPlots":
        """Matplotlib figures: ``fit.plot.relativities()``, `companies`, `steepness`, `sisters` and others."""
        with heavy_import():
            from bayesrate.market.plots import MarketPlots

        return MarketPlots(self._result)

    def report(
        self,
        path: Path,
        *,
        title: str | None = None,
        data: Data | None = None,
        premium: str | Tariff | None = None,
        loss_ratio: float | None = None,
        tariff: Tariff | None = None,
        current: Tariff | None = None,
        indication: Indication | None = None,
    ) -> None:
        """Write one offline HTML file that compares the companies.

        Parameters
        ----------
        path : str or path
            The file to write.
        title : str, optional
            The report's heading. By default, "Market report".
        data : DataFrame, path or File, optional
            Leave this out. A market's report takes no portfolio, and raises a `SpecError` if given one.
        premium : str, optional
            Leave this out, as `data`.
        loss_ratio : float, optional
            Leave this out, as `data`.
        tariff : Tariff, optional
            Leave this out, and use `review`, which takes a company.
        current : Tariff, optional
            Leave this out, as `tariff`.
        indication : Indication, optional
            Leave this out, as `data`.
        """
        with heavy_import():
            from bayesrate.market.output.report import write_market_report

        if data is not None or premium is not None or loss_ratio is not None or indication is not None:
            self._not_for_quotes()
        if tariff is not None or current is not None:
            raise SpecError("A market's report reviews no tariff. Use review(), with company=.")
        write_market_report(self._result, path, title)

    def to_excel(self, path: Path, *, company: Company | None = None) -> None:
        """Write a workbook of one tariff with its calculator, and the tables that compare all the companies.

        Parameters
        ----------
        path : str or path
            The .xlsx file to write.
        company : str or number, optional
            The company whose tariff the calculator prices. By default, the market's.
        """
        from bayesrate.market.output.workbook import write_market_workbook

        write_market_workbook(self._result, path, company)
