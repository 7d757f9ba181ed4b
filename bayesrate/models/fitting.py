"""From plans to a diagnosed result."""

import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from typing import TYPE_CHECKING

import numpy as np

from bayesrate.arguments import whole_number
from bayesrate.checks.convergence import MOST_RHAT, diagnose
from bayesrate.errors import BayesrateWarning
from bayesrate.lazy import heavy_import
from bayesrate.machine.memory import limits, passed_limit
from bayesrate.models.balancing import MOST_RETILTS, added_tilt
from bayesrate.models.stages import posteriors
from bayesrate.plan import Plan, Tempering
from bayesrate.results.base_choice import choose_base
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import METROPOLIS, NUTS, Diagnostics, ModelOfResult, Result
from bayesrate.sampling.memory import need_of_nuts, need_of_prior
from bayesrate.sampling.progress import progress_bar
from bayesrate.sampling.row_level import draw_prior
from bayesrate.sampling.size import require_memory
from bayesrate.tariff.base import with_firm_base

if TYPE_CHECKING:
    from bayesrate.sampling.sampler import Draws, Sampler

_SHORT_DRAWS = 500
_SHORT_CHAINS = 2
"""Of a run that only sets up a plain PyMC model."""
_SEED_LIMIT = 2**31
"""A new seed is below this, so that it fits a signed 32-bit integer."""
FEWEST_CHAIN_DRAWS = 10
_SMALL_MODEL = 500
"""In parameters. A model no larger is cheap to sample again, so more is asked of it, and it may be thinned."""
_FEW_DIVERGENCES = 0.01
"""As a share of the draws. If a careful run has more, still more care is not tried."""
_FEWEST_JUDGED = 2000
"""A run with fewer draws in all is not repeated for mixing slowly."""
_METROPOLIS_RUNS = 2
_SLOW_SHARE_OF_METROPOLIS = 0.375
_SLOW_SHARE_IF_SMALL = 0.25
_SLOW_SHARE_IF_LARGE = 0.1
"""A run mixes slowly if its least effective sample size is below this share of its draws."""
_THINNED_SHARE = 0.4
"""Thinning aims to bring the effective sample size to this share of the draws that are kept."""
_MOST_THINNING = 4
"""At least one draw in this many is kept."""


def choose_seed(seed: int | None) -> int:
    """The user's seed, or a new one that is recorded so that the fit can be repeated."""
    if seed is None:
        return secrets.randbelow(_SEED_LIMIT)
    return whole_number("seed", seed, least=0)


def checked_settings(seed: int | None, draws: int, chains: int) -> tuple[int, int, int]:
    return (
        choose_seed(seed),
        whole_number("draws", draws, least=FEWEST_CHAIN_DRAWS),
        whole_number("chains", chains, least=1),
    )


@cache
def versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("bayesrate", "pymc", "pytensor", "nutpie", "numpy")}


def sample(
    model: ModelOfResult,
    plans: Mapping[str, Plan],
    *,
    seed: int | None,
    draws: int,
    chains: int,
    progress: bool,
) -> Result:
    """Sample the posterior of each plan, one after another, and diagnose them together."""
    seed, draws, chains = checked_settings(seed, draws, chains)
    require_memory(plans.values(), partial(need_of_nuts, plans.values()), draws=draws, chains=chains)
    base = choose_base(list(plans.values()))
    *part_seeds, claims_seed = np.random.SeedSequence(seed).spawn(len(plans) + 1)
    seed_of_part = dict(zip(plans, part_seeds, strict=True))
    runs: list[Result] = []
    with progress_bar(progress) as show:

        def sample_plan(name: str, plan: Plan) -> Posterior:
            template = Result(model._components()[name], {}, base, chains, seed)
            run, _ = _sample_part(template, name, plan, draws, seed_of_part[name], show)
            runs.append(run)
            return runs[-1].first

        rng = np.random.default_rng(claims_seed)
        parts = posteriors(plans, sample_plan, rng, model._layer_columns.deductible)

    result = with_firm_base(Result(model, parts, base, chains, seed, versions=versions()))
    is_as_sampled = len(runs) == 1 and result.first.loading is None and result.base == base
    diagnostics = runs[0].diagnostics if is_as_sampled else diagnose(result)
    return replace(result, diagnostics=_with_samplers(diagnostics, [run.diagnostics for run in runs]))


def _with_samplers(whole: Diagnostics, runs: Sequence[Diagnostics]) -> Diagnostics:
    """Say which samplers made a fit, with the worst figures of those that were Metropolis."""
    return replace(
        whole,
        sampler=" and ".join(sorted({run.sampler for run in runs})),
        acceptance=min((run.acceptance for run in runs if run.acceptance is not None), default=None),
        pareto_k=max((run.pareto_k for run in runs if run.pareto_k is not None), default=None),
    )


def short_run(model: ModelOfResult, name: str, plan: Plan) -> tuple[Posterior, Tempering]:
    """A few draws of one part's plan, the same at every call, and the tempering that they end with."""
    template = Result(model._components()[name], {}, choose_base([plan]), _SHORT_CHAINS, seed=0)
    run, tempering = _sample_part(
        template, name, plan, _SHORT_DRAWS, np.random.SeedSequence(0), lambda *_: None
    )
    return run.first, tempering


def _sample_part(
    template: Result,
    name: str,
    plan: Plan,
    draws: int,
    seed: np.random.SeedSequence,
    show: Callable[[str, float], None],
) -> tuple[Result, Tempering]:
    """Sample, and again under another tilt for as long as that would balance the prices. The last run is kept.

    `template` is the result to be, without any draws.
    """
    show("Preparing (compiles once on a machine)", 0)
    with heavy_import():
        from bayesrate.sampling.sampler import Sampler

    sampler = Sampler(plan)
    result = _by_best_sampler(template, name, sampler, draws, seed, show)
    for _ in range(MOST_RETILTS):
        added = None if sampler.tempering.tilt is None else added_tilt(result.first, plan)
        if added is None:
            break
        sampler.add_tilt(added)
        del result
        result = _by_best_sampler(template, name, sampler, draws, seed, show)
    return result, sampler.tempering


def _by_best_sampler(
    template: Result,
    name: str,
    sampler: "Sampler",
    draws: int,
    seed: np.random.SeedSequence,
    show: Callable[[str, float], None],
) -> Result:
    """Metropolis; again with twice the steps if its chains do not agree; and failing that NUTS."""
    least_steps = 1
    for run_seed in seed.spawn(_METROPOLIS_RUNS):
        progress = partial(show, _stage(name, care=0))
        run = sampler.by_metropolis(
            draws=draws, chains=template.chains, least_steps=least_steps, seed=run_seed, progress=progress
        )
        if run is None:
            break
        least_steps = 2 * int(run.statistics["n_steps"].max())
        result = _diagnosed(template, name, sampler, run)
        if not _is_slow(result, _SLOW_SHARE_OF_METROPOLIS):
            return result
        del run, result
    return _by_nuts(template, name, sampler, draws, seed, show)


def _diagnosed(template: Result, name: str, sampler: "Sampler", run: "Draws") -> Result:
    overdispersion = sampler.tempering.overdispersion if sampler.plan.robust else None
    part = Posterior.from_draws(sampler.plan, run.scalars, run.coefficients)
    part = replace(part, statistics=run.statistics, overdispersion=overdispersion)
    result = replace(template, parts={name: part})
    diagnostics = replace(
        diagnose(result),
        sampler=NUTS if run.acceptance is None else METROPOLIS,
        acceptance=run.acceptance,
        pareto_k=run.pareto_k,
    )
    return replace(result, diagnostics=diagnostics)


def _by_nuts(
    template: Result,
    name: str,
    sampler: "Sampler",
    draws: int,
    seed: np.random.SeedSequence,
    show: Callable[[str, float], None],
) -> Result:
    """Sample, and if that goes badly sample afresh with more care, as far as there is memory for it."""
    from bayesrate.sampling.sampler import LEVELS_OF_CARE

    plan = sampler.plan
    is_small = sampler.density.size <= _SMALL_MODEL
    thin = 1
    in_force = limits()
    for care, run_seed in enumerate(seed.spawn(LEVELS_OF_CARE)):
        need = need_of_nuts([plan], draws=draws, chains=template.chains, care=care)
        if care > 0 and passed_limit(need, in_force):
            break
        result = template  # Frees the previous run's draws first.
        progress = partial(show, _stage(name, care))
        run = sampler.by_nuts(
            draws=draws, chains=template.chains, care=care, thin=thin, seed=run_seed, progress=progress
        )
        result = _diagnosed(template, name, sampler, run)
        del run
        if not _worth_repeating(result, is_first_run=care == 0, is_small=is_small):
            break
        if is_small:
            thin = _next_thinning(result, thin)
    return result


def _stage(part: str, care: int) -> str:
    """What the progress bar says."""
    stage = f"Sampling {part.replace('_', ' ')}"
    return stage if care == 0 else f"{stage}, with more care"


def _worth_repeating(result: Result, *, is_first_run: bool, is_small: bool) -> bool:
    diagnostics = result.diagnostics
    if diagnostics.divergences:
        return is_first_run or diagnostics.divergences < _FEW_DIVERGENCES * result.size
    slow_share = _SLOW_SHARE_IF_SMALL if is_small else _SLOW_SHARE_IF_LARGE
    return _is_slow(result, slow_share) and (is_small or is_first_run)


def _is_slow(result: Result, slow_share: float) -> bool:
    if result.size < _FEWEST_JUDGED:
        return False
    return result.diagnostics.max_rhat > MOST_RHAT or result.diagnostics.min_ess < slow_share * result.size


def _next_thinning(result: Result, thin: int) -> int:
    """Keep one draw in how many, given a run that kept one in `thin`."""
    needed = np.ceil(_THINNED_SHARE * thin * result.size / result.diagnostics.min_ess)
    return int(np.clip(np.nan_to_num(needed), 1, _MOST_THINNING))


def from_prior(model: ModelOfResult, plans: Mapping[str, Plan], *, seed: int | None, draws: int) -> Result:
    """Independent draws from the priors of each plan."""
    seed = choose_seed(seed)
    draws = whole_number("draws", draws, least=1)
    require_memory(plans.values(), partial(need_of_prior, plans.values()), draws=draws, chains=None)
    rng = np.random.default_rng(seed)
    parts: dict[str, Posterior] = {}
    for name, plan in plans.items():
        scalars, coefficients = draw_prior(plan, draws, rng)
        parts[name] = replace(Posterior.from_draws(plan, scalars, coefficients), stream=name if parts else "")
    return Result(
        model,
        parts,
        choose_base(list(plans.values())),
        chains=1,
        seed=seed,
        diagnostics=Diagnostics(ok=True, min_ess=float(draws), max_rhat=1.0, divergences=0, sampler="none"),
        versions=versions(),
        from_prior=True,
    )


def warn_once(result: Result, prefix: str = "", *, stacklevel: int = 2) -> None:
    """One warning for everything that should be read before the fit is used.

    `stacklevel` is what the caller would pass to `warnings.warn`.
    """
    sentences = [*result.diagnostics.problems, *result.cautions]
    if sentences:
        warnings.warn(prefix + " ".join(sentences), BayesrateWarning, stacklevel=stacklevel + 1)
