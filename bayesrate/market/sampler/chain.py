"""One chain: its start, its sweeps, and the draws that are kept of it."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numba
import numpy as np

from bayesrate.market.sampler.layout import Layout
from bayesrate.market.sampler.regrouping import Regrouping
from bayesrate.market.sampler.schedule import Schedule
from bayesrate.market.sampler.steps import state
from bayesrate.market.sampler.steps.companies import sweep_companies, sweep_slips
from bayesrate.market.sampler.steps.errors import set_errors
from bayesrate.market.sampler.steps.narrow import sweep_narrow
from bayesrate.market.sampler.steps.noise import sweep_errors
from bayesrate.market.sampler.steps.spreads import sweep_spreads
from bayesrate.market.sampler.steps.wide import fill_departures, sweep_wide

_START_SCATTER = 0.5
"""The standard deviation of the logarithm of a factor on each positive scalar's start."""
_LEAST_START_DISPERSION = 1e-4


class Chain:
    """It starts with errors as wide as the quotes themselves, and needs no search for a mode."""

    def __init__(self, layout: Layout, seed: np.random.SeedSequence) -> None:
        self._compiled: dict[object, Callable[..., None]] = {}
        self._rng = np.random.default_rng(seed)
        arrays = (layout.quotes, layout.tariffs, layout.narrow, layout.wide, layout.first_wide)
        self.quotes, self.tariffs, self.narrow, self.wide, self._first_wide = deepcopy(arrays)
        self.scalars = layout.scalars.arrays()
        self._schedule = Schedule(layout)
        self._regrouping = None
        if self._schedule.regroups:
            self._regrouping = Regrouping(
                self.quotes, self.tariffs, self._first_wide, self.scalars, self._rng
            )
        self._centred = layout.scalars.centred
        self._start()

    def _call(self, function: Any, *arguments: object) -> None:
        """Call a compiled step. Numba would work out the types at every call, which holds up the other chains."""
        if function not in self._compiled:
            self._compiled[function] = function.compile(tuple(numba.typeof(each) for each in arguments))
        self._compiled[function](*arguments)

    def _start(self) -> None:
        scalars = self.scalars
        values = scalars.values
        values[state.DISPERSION] = max(self.quotes.written.var(), _LEAST_START_DISPERSION)
        scattered = values * np.exp(_START_SCATTER * self._rng.standard_normal(len(values)))
        values[:] = np.where((scalars.lower < scattered) & (scattered < scalars.upper), scattered, values)
        self._call(set_errors, self.quotes, scalars)
        self._call(sweep_narrow, self.quotes, self.tariffs, self.narrow, self._first_wide, scalars, self._rng)

    def sweep(self, adaptation: float = 0.0) -> None:
        """Update everything once. The order matters: `sweep_wide` sets the cells' priors for the next three."""
        quotes, tariffs, scalars, rng = self.quotes, self.tariffs, self.scalars, self._rng
        schedule = self._schedule
        scalars.adaptation[0] = adaptation
        if self._regrouping and next(schedule.is_turn_of_regrouping):
            self._regrouping.choose()
        for wide, moved in zip(self.wide, schedule.of_wide, strict=True):
            self._call(sweep_wide, quotes, tariffs, wide, scalars, moved, rng)
        arrays = (quotes, tariffs, self._first_wide, scalars)
        self._call(sweep_spreads, *arrays, *next(schedule.of_spreads), rng)
        self._call(sweep_narrow, quotes, tariffs, self.narrow, self._first_wide, scalars, rng)
        self._call(sweep_errors, *arrays, next(schedule.of_errors), schedule.trades, rng)
        self._call(sweep_companies, *arrays, schedule.chance_of_choice, next(schedule.own_scalars), rng)
        if adaptation or schedule.checks_slips(quotes.doubt):
            self._call(sweep_slips, *arrays, rng)

    def part_sisters(self) -> None:
        """Make every company a family of its own. It is no move of the sampler, so it is for the warm-up alone."""
        self.tariffs.family[:] = np.arange(len(self.tariffs.family))

    def _draw_means(self) -> None:
        """Some vectors count only against their own mean. No quote bears on that, so it is drawn from its prior."""
        scalars = self.scalars
        for places in self._centred:
            first = places[0]
            mean = self._rng.normal(scalars.centre[first], scalars.sd[first] / np.sqrt(len(places)))
            scalars.values[places] += mean - scalars.values[places].mean()

    def present(self) -> dict[str, np.ndarray]:
        """All that a draw keeps, by the names that `draws.posterior` reads."""
        self._draw_means()
        arrays = {
            "scalars": self.scalars.values,
            "narrow": self.narrow.coefficients.values,
            "own": self.tariffs.own,
            "family": self.tariffs.family,
            "individuality": self.tariffs.individuality,
        }
        for number, wide in enumerate(self.wide):
            departures = np.empty(wide.sd.shape)
            self._call(fill_departures, self.tariffs, wide, self.scalars, departures, self._rng)
            arrays[f"departures {number}"] = departures
            arrays[f"patterns {number}"] = wide.patterns.values
            arrays[f"levels {number}"] = wide.levels.values
        return arrays
