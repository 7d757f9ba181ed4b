"""`MarketFit`: the result of a `Market`, with the questions that only a market can answer."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.fit import Fit, Path
from bayesrate.market import competition, prediction
from bayesrate.market import tables as answers
from bayesrate.market.next_quotes import next_quotes
from bayesrate.market.tables import inference_data
from bayesrate.market.tariffs import tariff
from bayesrate.priors import Prior
from bayesrate.quotes.proposal import QuoteProposal
from bayesrate.tariff.relativities import rebased

if TYPE_CHECKING:
    from bayesrate.market.plots import MarketPlots


class MarketFit(Fit):
    """A fitted market. In a column of companies, "market" is the tariff that they all depart from."""

    def _tariff(self, company: Any = None) -> Fit:
        return Fit(tariff(self._result, answers.chosen(self._result, company)[0]))

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ takes them: the market's tariff, each company's, and the correlations."""
        return inference_data(self._result)

    def relativities(
        self, prob: float = 0.9, *, base: Mapping[str, Any] | None = None, company: Any = None
    ) -> pd.DataFrame:
        """`company`, `term`, `level`, `mean`, `lower`, `upper` and `exposure` (quotes): of all, or of one `company`.

        Every company has the same base levels; `base` chooses others, ``{term: level}``.
        """
        return answers.relativities(rebased(self._result, base), prob, company)

    def parameters(self, prob: float = 0.9, *, company: Any = None) -> pd.DataFrame:
        """`base_rate`, slopes and the other scalars of the market, or of one `company`."""
        return super().parameters(prob) if company is None else self._tariff(company).parameters(prob)

    def rates(self, prob: float = 0.9, *, company: Any = None) -> pd.DataFrame:
        """Each tariff's premium for every combination of levels. Unlike `predict`, it uses no rival's quote."""
        return answers.rates(self._result, prob, company)

    def predict(self, data: Data, prob: float = 0.9) -> pd.DataFrame:
        """The expected quote of each row, in money: `mean`, `lower`, `upper`. For the quote itself, `simulate`.

        It uses the other companies' fitted quotes for the same profile. Rows with no company column get the
        market's tariff. `new_level` marks a company, or a pooled level, that was never seen.
        """
        return prediction.predict(self._result, data, prob)

    def simulate(self, data: Data, *, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """Quotes around `predict`, one column for each draw. Those not yet made for one profile are correlated."""
        return prediction.simulate(self._result, data, draws, seed)

    def companies(self, prob: float = 0.9) -> pd.DataFrame:
        """For each company: `quotes`, `declined`, `base_rate`, `level` against their average, and `residual_sd`.

        `correction` is the slope through the origin of its quotes on its back-transformed fitted values, and
        `r_squared` the share of their variance that the corrected values explain. `predict` needs no correction.
        """
        return answers.companies(self._result, prob)

    def correlations(self, *, quantile: float | None = None) -> pd.DataFrame:
        """The correlations between companies' errors on one profile: posterior means, or a `quantile`."""
        return answers.correlations(self._result, quantile)

    def new_company(self, prob: float = 0.9) -> pd.DataFrame:
        """The base rate and relativities to expect of a company not yet seen."""
        return answers.new_company(self._result, prob)

    def suspects(self) -> pd.DataFrame:
        """Quotes too far from their tariff and their rivals to be chance, by `position` in the data, worst first.

        `score` is the distance as a normal deviate. Clean data has a suspect about one time in twenty.
        """
        return answers.suspects(self._result)

    def price_range(self, data: Data, prob: float = 0.9, *, seed: int | None = 0) -> pd.DataFrame:
        """The `cheapest`, `median` and `dearest` quote for each row's profile, each with its interval."""
        return competition.price_range(self._result, data, prob, seed)

    def cheapest(self, data: Data, *, seed: int | None = 0) -> pd.DataFrame:
        """Each company's probability of quoting the least for each row's profile, if all of them quote."""
        return competition.cheapest(self._result, data, seed)

    def rank(
        self, data: Data, *, price: str | float, prob: float = 0.9, seed: int | None = 0
    ) -> pd.DataFrame:
        """Where `price`, a column or a number, would come: `rank` (1 is cheapest), and `probability_cheapest`."""
        return competition.rank(self._result, data, price, prob, seed)

    def next_quotes(
        self,
        budget: int,
        *,
        candidates: Data = None,
        impossible: Iterable[Mapping[str, Any]] = (),
        seed: int | None = 0,
    ) -> QuoteProposal:
        """The `budget` further profiles whose quotes would sharpen the companies' tariffs the most.

        They come from `candidates`, or from all combinations of the fitted values but the `impossible` ones,
        written as for `design_quotes`.
        """
        return next_quotes(self._result, budget, candidates, impossible, seed)

    def as_priors(self, *, sd: float, scale: float = 1.0, company: Any = None) -> dict[str, Prior]:
        """Priors for an insurer's own model: the market's tariff, or a `company`'s, times the loss ratio `scale`."""
        return self._tariff(company).as_priors(sd=sd, scale=scale)

    def exceedance(
        self, term: str, levels: Sequence[Any] | None = None, *, company: Any = None
    ) -> pd.DataFrame:
        """The probability that the row's level costs more than the column's, in the market or at a `company`."""
        return self._tariff(company).exceedance(term, levels)

    def _no_credibility(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for a market."""
        raise SpecError(answers.NO_CREDIBILITY)

    credibility = exposure_for_credibility = _no_credibility

    def _not_for_quotes(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for a market."""
        raise SpecError(
            "This needs a model of claims, and a Market models quotes. Compare prices with rank(), or carry the "
            "market's tariff into your own model with as_priors()."
        )

    forecast = dislocation = base_premium = layer_factors = _not_for_quotes

    @property
    def plot(self) -> "MarketPlots":
        """Matplotlib figures: ``fit.plot.relativities()``, `companies`, `correlations`, `prices` and others."""
        from bayesrate.market.plots import MarketPlots

        return MarketPlots(self._result)

    def report(
        self,
        path: Path,
        *,
        title: str | None = None,
        data: Data = None,
        premium: str | None = None,
        loss_ratio: float | None = None,
    ) -> None:
        """Write one offline HTML file that compares the companies. It takes no portfolio."""
        from bayesrate.market.report import write_market_report

        if data is not None or premium is not None or loss_ratio is not None:
            self._not_for_quotes()
        write_market_report(self._result, path, title)

    def to_excel(self, path: Path, *, company: Any = None) -> None:
        """Write the market's tariff, or a `company`'s, with its calculator, and the tables of all companies."""
        from bayesrate.market.report import write_market_workbook

        write_market_workbook(self._result, path, company)
