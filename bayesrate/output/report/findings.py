"""The figures behind a report. Each is worked out once, and only if a section asks for it."""

import importlib
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.checks import check
from bayesrate.comparison.scored_rows import can_be_refitted
from bayesrate.data.source import Data
from bayesrate.errors import BayesrateError, warn
from bayesrate.level.backtest import backtest
from bayesrate.level.loadings import Loadings
from bayesrate.level.need import Need, Request
from bayesrate.output.columns import exact_number_columns, table_columns
from bayesrate.output.words import Measure, measure, rate_places
from bayesrate.rating.tariff import Tariff
from bayesrate.results.result import Result
from bayesrate.results.segments import Premium, fitted_book_totals, mean_prices, portfolio, priced_totals
from bayesrate.results.timeline import at_next_period, trend_periods
from bayesrate.risk.forecast import forecast_of, outlook_of
from bayesrate.risk.next_year import Outlook
from bayesrate.tariff.dislocation import dislocation
from bayesrate.tariff.relativities import base_levels, base_rate
from bayesrate.tariff.review import Review
from bayesrate.tariff.steering import Steered, marked_relativities, steered_levels
from bayesrate.terms.encodings import Levels

PROB = 0.9
"""What every range in a report holds. Its sentences and headings say so in words."""
_VALUES_FOR_MEANS = 5_000_000
"""Cells times draws, in a pass for the mean rate of every cell."""
_FEWEST_DRAWS_FOR_MEANS = 100
_MOST_TESTED = 8
"""The periods of a backtest, each of which takes a refit."""


@dataclass(frozen=True)
class Findings:
    result: Result
    data: Data | None = None
    premium: Premium | None = None
    loss_ratio: float | None = None
    selected: Tariff | None = None
    current: Tariff | None = None
    given_need: Need | None = None

    @cached_property
    def words(self) -> Measure:
        return measure(self.result)

    @cached_property
    def base(self) -> dict[str, str]:
        """The base level of each main term."""
        return base_levels(self.result)

    @cached_property
    def next_period(self) -> Result:
        """The fit for prices, without its terms of time: at the period after the last, if it has a trend."""
        return at_next_period(self.result)

    @cached_property
    def base_rate(self) -> dict[str, float]:
        """Its `mean`, `lower` and `upper`."""
        return base_rate(self.result, PROB)

    @property
    def rate_places(self) -> int:
        """The decimals to which rates are shown."""
        return rate_places(self.base_rate["mean"])

    @cached_property
    def factors(self) -> dict[str, Levels]:
        """The main terms that have a rate for each level of one column, which curves and nested terms do not."""
        return {
            name: fitted.encoding.level_parts[0]
            for name, fitted in self.result.terms.items()
            if fitted.encoding.has_base and not (fitted.encoding.is_curve or fitted.term.is_trend)
        }

    @cached_property
    def steered(self) -> list[Steered]:
        return steered_levels(self.result)

    @cached_property
    def relativities(self) -> pd.DataFrame:
        return marked_relativities(self.result, PROB, self.steered)

    @cached_property
    def main_levels(self) -> pd.DataFrame:
        """The relativities without those of interactions and of periods."""
        column_names = [column.name for column in table_columns(self.next_period)]
        return self.relativities[self.relativities["term"].isin(column_names)]

    @cached_property
    def levels_with_own_rate(self) -> pd.DataFrame:
        """The main levels that can be thin: not those of a given scale, nor points on a curve."""
        given = {name for name, fitted in self.result.terms.items() if fitted.term.is_given}
        never_thin = given | exact_number_columns(self.result)
        return self.main_levels[~self.main_levels["term"].isin(never_thin)]

    @cached_property
    def few_draws(self) -> Result:
        """The fit with enough draws for a mean in every cell, which on a large book is not many."""
        return self.result.thin(max(_VALUES_FOR_MEANS // len(self.result.cells), _FEWEST_DRAWS_FOR_MEANS))

    @cached_property
    def cell_rates(self) -> np.ndarray:
        return self.rates_of(self.next_period)

    def rates_of(self, priced: Result) -> np.ndarray:
        """The mean price of each fitted cell at some time. With a trend, their level needs more than a few draws."""
        cells = self.result.cells
        rates = mean_prices(priced.thin(self.few_draws.size), cells)
        if trend_periods(self.result) is None:
            return rates
        return rates * fitted_book_totals(priced).mean() / (self.result.first.table.cell_weight @ rates)

    @cached_property
    def is_usable(self) -> bool:
        """Whether the rates come from data and are possible, so that they can be checked and added up."""
        if self.result.from_prior:
            return False
        return bool(np.all((self.cell_rates > 0) & (self.cell_rates < np.inf)))

    def start_checks(self) -> Future[pd.DataFrame] | None:
        """Run the checks on a thread of their own, once: they take as long as the rest of a report."""
        return self._running_checks

    @cached_property
    def _running_checks(self) -> Future[pd.DataFrame] | None:
        if not self.is_usable:
            return None
        importlib.import_module("scipy.stats")  # Two threads must not both be the first to import it.
        pool = ThreadPoolExecutor(1)
        future = pool.submit(check, self.result)
        pool.shutdown(wait=False)
        return future

    @property
    def checks(self) -> pd.DataFrame | None:
        """The table of `check`, once it is ready. None unless the rates are usable."""
        running = self.start_checks()
        return None if running is None else running.result()

    @cached_property
    def need(self) -> Need | None:
        """The indication that was given, or that of the premiums. None unless the fit has usable rates of cost."""
        if not (self.is_usable and self.result.measures_cost):
            return None
        if self.given_need is not None or self.premium is None or self.data is None:
            return self.given_need
        request = Request(
            premium=self.premium, loadings=Loadings(loss_ratio=self.loss_ratio), prob=PROB, is_balanced=False
        )
        return Need.of(self.result, self.data, request)

    @property
    def loaded_need(self) -> Need | None:
        """The same, if it allows for expenses."""
        return self.need if self.need is not None and self.need.request.loadings.are_given else None

    @cached_property
    def backtest(self) -> pd.DataFrame | None:
        """Of the latest periods that have claims before them. None if there are none, or no refit is possible."""
        periods = trend_periods(self.result)
        if periods is None or not can_be_refitted(self.result):
            return None
        claimed = periods.starts_of(self.result.cells)[self.result.reported_totals() > 0]
        testable = [start for start in periods.starts if start > claimed.min(initial=periods.next_start)]
        if not testable:
            return None
        first = periods.label(testable[-_MOST_TESTED:][0])
        try:
            return backtest(self.result, periods.column, first=first, prob=PROB)
        except BayesrateError as error:  # The fit itself is sound, so its report is still wanted.
            warn(f"The report has no backtest, since the earlier periods could not be fitted alone. {error}")
            return None

    @cached_property
    def outlook(self) -> Outlook:
        """The rows to forecast, with any premiums at today's level."""
        rows = portfolio(self.result, self.data, premium=self.premium if self.result.measures_cost else None)
        if self.need is not None and rows.premium is not None:
            rows = replace(rows, premium=rows.premium * self.need.on_level)
        return outlook_of(self.result, rows, is_fitted=self.data is None, moves_on=True)

    @cached_property
    def forecast(self) -> pd.Series | None:
        """The one row of `forecast`. None unless the rates are usable."""
        if not self.is_usable:
            return None
        return forecast_of(self.result, self.outlook, np.random.default_rng(0), prob=PROB).iloc[0]

    @cached_property
    def review(self) -> Review:
        """For a report that was given a `selected` tariff."""
        assert self.selected is not None
        return Review(self.result, self.selected, self.current, PROB)

    @cached_property
    def _ratio_for_moves(self) -> float | None:
        """The loss ratio at which the draws that a dislocation takes give the premium that is needed."""
        need = self.loaded_need
        if need is None:
            return None
        cost = priced_totals(need.future.thin_to_budget(len(need.rows.cells)), need.rows)
        return float(cost.sum(axis=0).mean() / need.total["needed"])

    def dislocation(self, by: str | None = None) -> pd.DataFrame:
        """For a report that was given `data` and its `premium`."""
        assert self.data is not None and self.premium is not None
        need = self.need
        if need is None:
            return dislocation(
                self.result, self.data, premium=self.premium, by=by, loss_ratio=self.loss_ratio, prob=PROB
            )
        return dislocation(
            need.future,
            need.data,
            premium=self.premium,
            by=by,
            loss_ratio=self._ratio_for_moves,
            prob=PROB,
            on_level=need.on_level,
        )
