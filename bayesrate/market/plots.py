"""`fit.plot` of a market."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayesrate.arguments import number
from bayesrate.data.source import Data
from bayesrate.errors import SpecError, listing
from bayesrate.market import tables
from bayesrate.market.credibility import credibility, terms_with_levels
from bayesrate.market.output import figures
from bayesrate.market.prediction import read_profiles
from bayesrate.market.reading import MARKET
from bayesrate.market.tariffs import Company, company_name, tariff
from bayesrate.output.plots import Plots, style
from bayesrate.output.plots.pooling import credibility_figure
from bayesrate.rating.tariff import Tariff


class MarketPlots(Plots):
    """The figures of a fitted market, reached as ``fit.plot``.

    Each method returns a Matplotlib figure. A notebook shows it; in a script, call its `savefig`.
    """

    def __repr__(self) -> str:
        methods = [f".{name}()" for name in dir(self) if not name.startswith("_")]
        return f"Plots: {', '.join(methods)}"

    def relativities(
        self, term: str | None = None, *, prob: float = 0.9, company: Company | None = None
    ) -> Figure:
        """Every company's relativities around the market's, or one company's with their intervals.

        Parameters
        ----------
        term : str, optional
            The one term to show. By default, every term.
        prob : float, default 0.9
            The probability that each interval holds.
        company : str or number, optional
            One company, or "market", to show alone above bars of its quotes. By default, all of them.

        Returns
        -------
        Figure
            A panel for each term.
        """
        one_tariff = tariff(self._result, company_name(self._result, company))
        if company is not None or not one_tariff.terms:  # With no terms, this raises the usual error.
            return Plots(one_tariff).relativities(term, prob=prob)
        table = tables.relativities(self._result, prob)
        if term is not None:
            table = table[table["term"] == one_tariff.term(term).name]
        return figures.tariffs_figure(one_tariff, table, prob)

    def review(
        self,
        tariff: Tariff,
        current: Tariff | None = None,
        *,
        term: str | None = None,
        prob: float = 0.9,
        company: Company | None = None,
    ) -> Figure:
        """A tariff's relativities beside those of the market, or of one company.

        Parameters
        ----------
        tariff : Tariff
            The selected tariff, whose base levels every figure is stated against.
        current : Tariff, optional
            The tariff that is charged today.
        term : str, optional
            The one term to show. By default, every term.
        prob : float, default 0.9
            The probability that each interval holds.
        company : str or number, optional
            The company to set it against. By default, the market.

        Returns
        -------
        Figure
            A panel for each term of `review`.
        """
        return self._of(company).review(tariff, current, term=term, prob=prob)

    def _of(self, company: Company | None) -> Plots:
        return Plots(tariff(self._result, company_name(self._result, company)))

    def credibility(
        self, term: str | None = None, *, prob: float = 0.9, company: Company | None = None
    ) -> Figure:
        """One company's levels, each moving from what its quotes say towards what the market implies.

        Parameters
        ----------
        term : str, optional
            The name of a term with levels. It may be left out if the model has only one.
        prob : float, default 0.9
            The probability that each interval holds.
        company : str or number, optional
            The company to show. Without one this raises a `SpecError`, since the market has no credibility.

        Returns
        -------
        Figure
            A row for each level of `MarketFit.credibility`, with its credibility Z and its number of quotes.
        """
        terms = terms_with_levels(self._result)
        if company is None or (term is None and len(terms) != 1):
            raise SpecError(
                "A market's credibility is of one company's levels. Name company=, and one of the terms "
                f"{listing(terms, quote=True)}."
            )
        term = terms[0] if term is None else term
        figure = credibility_figure(credibility(self._result, term, prob, company), "premium", "quotes", prob)
        style.title(figure.axes[0], style.shorten(term, 24))
        figure.suptitle(
            style.shorten(company_name(self._result, company), 60), color=style.MUTED, fontsize=10
        )
        return figure

    def map(self, term: str | None = None) -> Figure:
        """The market's relativities of a `Spatial` term, as a map.

        Parameters
        ----------
        term : str, optional
            The term's name. It may be left out if the model has only one spatial term.

        Returns
        -------
        Figure
            The levels at their coordinates, or laid out by their neighbours.
        """
        return Plots(tariff(self._result)).map(term)

    def companies(self, *, prob: float = 0.9) -> Figure:
        """Each company's price level against the market's.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.

        Returns
        -------
        Figure
            The `level` of `MarketFit.companies`, from the cheapest company down to the dearest.
        """
        return figures.levels_figure(tables.companies(self._result, prob), prob)

    def steepness(self, *, prob: float = 0.9) -> Figure:
        """Who is steeper than the market, and who is flatter, in each term.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds.

        Returns
        -------
        Figure
            A panel for each term of `MarketFit.steepness`, with a row for each company.
        """
        return figures.steepness_figure(tables.steepness(self._result, prob), prob)

    def sisters(self) -> Figure:
        """Who prices like whom.

        Returns
        -------
        Figure
            A grid of companies by companies, coloured by the probability that they are sisters. Sisters are
            side by side.
        """
        return figures.sisters_figure(tables.sisters(self._result))

    def correlations(self) -> Figure:
        """The correlations between companies' errors on one profile.

        Returns
        -------
        Figure
            A grid of companies by companies, coloured by the posterior mean.
        """
        return figures.correlations_figure(tables.correlations(self._result))

    def prices(
        self,
        profile: Data | dict[str, Any] | pd.Series,
        *,
        price: float | None = None,
        prob: float = 0.9,
        seed: int | None = 0,
    ) -> Figure:
        """Each company's quote for one profile, and its chance of being cheapest.

        Parameters
        ----------
        profile : dict, Series, DataFrame, path or File
            The rating values of one risk.
        price : float, optional
            Your own price in money, to mark with a line. By default there is no line.
        prob : float, default 0.9
            The probability that each interval holds. A quote that is in the fit has none.
        seed : int or None, default 0
            Of the simulated quotes. With None they differ at each call.

        Returns
        -------
        Figure
            A point and an interval for each company, from the cheapest down to the dearest.
        """
        if isinstance(profile, dict | pd.Series):
            profile = pd.DataFrame([profile])
        cells = read_profiles(self._result, profile).cells
        if len(cells) != 1:
            raise SpecError(f"This plot shows one profile, and the data has {len(cells):,}. Choose one row.")
        if price is not None:
            price = number("price", price, above=0)
        return figures.prices_figure(self._result, cells, price, prob, seed)

    def new_company(self, *, prob: float = 0.9) -> Figure:
        """The relativities to expect of a company not yet seen, beside those of the known ones.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that the new company's intervals hold.

        Returns
        -------
        Figure
            A panel for each term.
        """
        known = tables.relativities(self._result, prob)
        newcomer = tables.new_company(self._result, prob).iloc[1:]  # The first row is its base rate.
        # The newcomer takes the market's place in the figure.
        table = pd.concat([newcomer.assign(company=MARKET), known[known["company"] != MARKET]])
        return figures.tariffs_figure(tariff(self._result), table, prob, centre_name="a new company")
