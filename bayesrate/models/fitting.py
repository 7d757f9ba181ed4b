"""From plans to a diagnosed result."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import metadata

import numpy as np

from bayesrate.arguments import whole_number
from bayesrate.checks.convergence import diagnose
from bayesrate.errors import BayesrateWarning
from bayesrate.models.runs import SHORT_CHAINS, SHORT_DRAWS, Job
from bayesrate.models.stages import posteriors
from bayesrate.plan import Plan, Tempering
from bayesrate.results.base_choice import choose_base
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Diagnostics, ModelOfResult, Result
from bayesrate.sampling.memory import need_of_nuts, need_of_prior
from bayesrate.sampling.progress import progress_bar
from bayesrate.sampling.row_level import draw_prior
from bayesrate.sampling.size import require_memory
from bayesrate.tariff.base import with_firm_base
from bayesrate.threads import one_thread

_SEED_LIMIT = 2**31
"""A new seed is below this, so that it fits a signed 32-bit integer."""
FEWEST_CHAIN_DRAWS = 10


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
    is_one_plan = len(plans) == 1 and not any(plan.table.is_capped for plan in plans.values())
    runs: list[Result] = []
    with progress_bar(progress) as show, one_thread():

        def sample_plan(name: str, plan: Plan) -> Posterior:
            template = Result(model._components()[name], {}, base, chains, seed)
            run, _ = Job(template, name, draws, seed_of_part[name], show, moves_base=is_one_plan).run(plan)
            runs.append(run)
            return runs[-1].first

        rng = np.random.default_rng(claims_seed)
        parts = posteriors(plans, sample_plan, rng, model._layer_columns.deductible)

    result = Result(model, parts, base, chains, seed, versions=versions())
    is_as_sampled = len(runs) == len(parts) and all(
        part.loading is None and part.passing is None for part in parts.values()
    )
    if is_as_sampled and is_one_plan:
        return replace(result, base=runs[0].base, diagnostics=runs[0].diagnostics)
    result = with_firm_base(result)
    of_parts = [run.diagnostics for run in runs] if is_as_sampled and result.base == base else []
    diagnostics = diagnose(result, of_parts=of_parts)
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
    template = Result(model._components()[name], {}, choose_base([plan]), SHORT_CHAINS, seed=0)
    run, tempering = Job(template, name, SHORT_DRAWS, np.random.SeedSequence(0), lambda *_: None).run(plan)
    return run.first, tempering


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
