"""The figures behind a report. Each is worked out once, and only if a section asks for it."""

import importlib
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.checks import check
from bayesrate.data.source import Data
from bayesrate.output.words import Measure, measure
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.results.segments import mean_prices
from bayesrate.risk.forecast import forecast
from bayesrate.tariff.dislocation import dislocation
from bayesrate.tariff.relativities import base_levels, base_rate_draws, relativities

PROB = 0.9


@dataclass(frozen=True)
class Findings:
    result: Result
    data: Data = None
    premium: str | None = None
    loss_ratio: float | None = None

    @cached_property
    def words(self) -> Measure:
        return measure(self.result)

    @cached_property
    def base(self) -> dict[str, str]:
        return base_levels(self.result)

    @cached_property
    def base_rate(self) -> dict[str, float]:
        return {name: float(value) for name, value in summarise(base_rate_draws(self.result), PROB).items()}

    @cached_property
    def relativities(self) -> pd.DataFrame:
        return relativities(self.result, PROB)

    @cached_property
    def main_levels(self) -> pd.DataFrame:
        """The relativities without those of interactions."""
        return self.relativities[self.relativities["term"].isin([c.name for c in self.result.columns()])]

    @cached_property
    def levels_with_own_rate(self) -> pd.DataFrame:
        """The main levels that can be thin: not those of a given scale, nor points on a curve."""
        by_level = [c.name for c in self.result.columns() if not c.numeric or c.cuts]
        estimated = [
            name for name, f in self.result.terms.items() if name in by_level and not f.term.is_given
        ]
        return self.relativities[self.relativities["term"].isin(estimated)]

    @cached_property
    def few_draws(self) -> Result:
        """The fit with enough draws for a mean in every cell, which on a large book is not many."""
        return self.result.thin(max(5_000_000 // len(self.result.cells), 100))

    @cached_property
    def cell_rates(self) -> np.ndarray:
        return mean_prices(self.few_draws, self.result.cells)

    @cached_property
    def is_usable(self) -> bool:
        """Whether the rates come from data and are possible, so that they can be checked and added up."""
        return not self.result.from_prior and bool(np.all((self.cell_rates > 0) & (self.cell_rates < np.inf)))

    @cached_property
    def checking(self) -> Future[pd.DataFrame] | None:
        """The checks, started on a thread of their own: they take as long as the rest of a report."""
        if not self.is_usable:
            return None
        importlib.import_module("scipy.stats")  # Two threads must not both be the first to import it.
        pool = ThreadPoolExecutor(1)
        future = pool.submit(check, self.result)
        pool.shutdown(wait=False)
        return future

    @property
    def checks(self) -> pd.DataFrame | None:
        return None if self.checking is None else self.checking.result()

    @cached_property
    def forecast(self) -> pd.Series | None:
        if not self.is_usable:
            return None
        is_cost = self.result.measures_cost
        return forecast(self.result, self.data, premium=self.premium if is_cost else None, prob=PROB).iloc[0]

    def dislocation(self, by: str | None = None) -> pd.DataFrame:
        return dislocation(
            self.result, self.data, premium=str(self.premium), by=by, loss_ratio=self.loss_ratio, prob=PROB
        )
