"""Sample one plan: by which sampler, with how much care, and under which tilt."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesrate.checks.convergence import MOST_RHAT, diagnose
from bayesrate.lazy import heavy_import
from bayesrate.machine.memory import limits, passed_limit
from bayesrate.models.balancing import MOST_RETILTS, added_tilt
from bayesrate.plan import Plan, Tempering
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.sampling.memory import need_of_nuts
from bayesrate.tariff.base import with_firm_base

if TYPE_CHECKING:
    from bayesrate.sampling.sampler import Draws, Sampler

SHORT_DRAWS = 500
SHORT_CHAINS = 2
"""Of a run that only finds a tilt."""
_METROPOLIS_RUNS = 2
_SMALL_MODEL = 500
"""In parameters. A model no larger is cheap to sample again, so more is asked of it, and it may be thinned."""
_FEW_DIVERGENCES = 0.01
"""As a share of the draws. If a careful run has more, still more care is not tried."""
_FEWEST_JUDGED = 2000
"""A run with fewer draws in all is not repeated for mixing slowly."""
_SLOW_SHARES_OF_METROPOLIS = {"small": 0.375, "large": 0.25}
_SLOW_SHARES_OF_NUTS = {"small": 0.25, "large": 0.1}
"""A run mixes slowly if its least effective sample size is below this share of its draws, by the model's size."""
_THINNED_SHARE = 0.4
"""Thinning aims to bring the effective sample size to this share of the draws that are kept."""
_MOST_THINNING = 4
"""At least one draw in this many is kept."""


@dataclass(frozen=True)
class Job:
    template: Result
    """The result to be, without any draws."""
    name: str
    """Of the part."""
    draws: int
    seed: np.random.SeedSequence
    show: Callable[[str, float], None]
    moves_base: bool = False
    """True for a model's only part, which is diagnosed on the base that it will be shown on."""

    def run(self, plan: Plan) -> tuple[Result, Tempering]:
        """Sample, and again under another tilt for as long as that would balance the prices. The last run is kept."""
        self.show("Preparing (compiles once on a machine)", 0)
        with heavy_import():
            from bayesrate.sampling.sampler import Sampler

        sampler = Sampler(plan)
        is_tilted = sampler.tempering.tilt is not None
        if is_tilted and sampler.is_costly(self.draws * self.template.chains):
            self._retilt_by_short_run(sampler)
        result = self._by_best_sampler(sampler)
        for _ in range(MOST_RETILTS):
            added = added_tilt(result.first, plan) if is_tilted else None
            if added is None:
                break
            sampler.add_tilt(added)
            del result
            result = self._by_best_sampler(sampler)
        return result, sampler.tempering

    def _retilt_by_short_run(self, sampler: "Sampler") -> None:
        """So that a whole run need seldom be thrown away for its tilt."""
        (seed,) = self.seed.spawn(1)
        run = sampler.by_metropolis(
            draws=SHORT_DRAWS, chains=SHORT_CHAINS, least_steps=1, seed=seed, progress=lambda _: None
        )
        if run is None:
            return
        added = added_tilt(Posterior.from_draws(sampler.plan, run.scalars, run.coefficients), sampler.plan)
        if added is not None:
            sampler.add_tilt(added)

    def _by_best_sampler(self, sampler: "Sampler") -> Result:
        return self._by_metropolis(sampler) or self._by_guided_metropolis(sampler) or self._by_nuts(sampler)

    def _by_metropolis(self, sampler: "Sampler") -> Result | None:
        """A run that mixes slowly is repeated with twice the steps."""
        least_steps = 1
        for seed in self.seed.spawn(_METROPOLIS_RUNS):
            run = sampler.by_metropolis(
                draws=self.draws,
                chains=self.template.chains,
                least_steps=least_steps,
                seed=seed,
                progress=self._progress(""),
            )
            if run is None:
                break
            least_steps = 2 * int(run.statistics["n_steps"].max())
            result = self._diagnosed(sampler, run)
            if not _is_slow(result, _SLOW_SHARES_OF_METROPOLIS[_size(sampler)]):
                return result
            del run, result
        return None

    def _by_guided_metropolis(self, sampler: "Sampler") -> Result | None:
        (seed,) = self.seed.spawn(1)
        run = sampler.by_guided_metropolis(
            draws=self.draws,
            chains=self.template.chains,
            seed=seed,
            progress=self._progress(" with gradients"),
        )
        if run is None:
            return None
        result = self._diagnosed(sampler, run)
        return None if _is_slow(result, _SLOW_SHARES_OF_METROPOLIS[_size(sampler)]) else result

    def _by_nuts(self, sampler: "Sampler") -> Result:
        """Sample, and if that goes badly sample afresh with more care, as far as there is memory for it."""
        from bayesrate.sampling.sampler import LEVELS_OF_CARE

        chains = self.template.chains
        is_small = _size(sampler) == "small"
        thin = 1
        in_force = limits()
        for care, seed in enumerate(self.seed.spawn(LEVELS_OF_CARE)):
            need = need_of_nuts([sampler.plan], draws=self.draws, chains=chains, care=care)
            if care > 0 and passed_limit(need, in_force):
                break
            result = self.template  # Frees the previous run's draws first.
            progress = self._progress(" by NUTS" if care == 0 else " by NUTS, with more care")
            run = sampler.by_nuts(
                draws=self.draws, chains=chains, care=care, thin=thin, seed=seed, progress=progress
            )
            result = self._diagnosed(sampler, run)
            del run
            if not _worth_repeating(result, is_first_run=care == 0, is_small=is_small):
                break
            if is_small:
                thin = _next_thinning(result, thin)
        return result

    def _progress(self, how: str) -> Callable[[float], None]:
        return partial(self.show, f"Sampling {self.name.replace('_', ' ')}{how}")

    def _diagnosed(self, sampler: "Sampler", run: "Draws") -> Result:
        overdispersion = sampler.tempering.overdispersion if sampler.plan.robust else None
        part = Posterior.from_draws(sampler.plan, run.scalars, run.coefficients)
        part = replace(part, statistics=run.statistics, overdispersion=overdispersion)
        result = replace(self.template, parts={self.name: part})
        if self.moves_base:
            result = with_firm_base(result)
        diagnostics = replace(
            diagnose(result),
            sampler=run.sampler,
            acceptance=run.acceptance,
            pareto_k=run.pareto_k,
        )
        return replace(result, diagnostics=diagnostics)


def _size(sampler: "Sampler") -> str:
    return "small" if sampler.density.size <= _SMALL_MODEL else "large"


def _worth_repeating(result: Result, *, is_first_run: bool, is_small: bool) -> bool:
    diagnostics = result.diagnostics
    if diagnostics.divergences:
        return is_first_run or diagnostics.divergences < _FEW_DIVERGENCES * result.size
    slow_share = _SLOW_SHARES_OF_NUTS["small" if is_small else "large"]
    return _is_slow(result, slow_share) and (is_small or is_first_run)


def _is_slow(result: Result, slow_share: float) -> bool:
    if result.size < _FEWEST_JUDGED:
        return False
    return result.diagnostics.max_rhat > MOST_RHAT or result.diagnostics.min_ess < slow_share * result.size


def _next_thinning(result: Result, thin: int) -> int:
    """Keep one draw in how many, given a run that kept one in `thin`."""
    needed = np.ceil(_THINNED_SHARE * thin * result.size / result.diagnostics.min_ess)
    return int(np.clip(np.nan_to_num(needed), 1, _MOST_THINNING))
