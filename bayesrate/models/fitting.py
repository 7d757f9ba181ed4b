"""From plans to a diagnosed result."""

import secrets
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from bayesrate.arguments import whole_number
from bayesrate.checks.convergence import MOST_RHAT, diagnose
from bayesrate.errors import BayesrateWarning
from bayesrate.plan import Plan
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Diagnostics, Result, choose_base
from bayesrate.sampling.progress import progress_bar
from bayesrate.sampling.row_level import draw_prior


def choose_seed(seed: int | None) -> int:
    """The user's seed, or a new one that is recorded so that the fit can be repeated."""
    return secrets.randbelow(2**31) if seed is None else whole_number("seed", seed, least=0)


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("bayesrate", "pymc", "pytensor", "nutpie", "numpy")}


def sample(
    model: Any, plans: Mapping[str, Plan], *, seed: int | None, draws: int, chains: int, progress: bool
) -> Result:
    seed = choose_seed(seed)
    draws, chains = whole_number("draws", draws, least=10), whole_number("chains", chains, least=1)
    base = choose_base(list(plans.values()))
    sampled = {}
    with progress_bar(progress) as show:
        for (name, plan), own in zip(
            plans.items(), np.random.SeedSequence(seed).spawn(len(plans)), strict=True
        ):
            template = Result(model._components()[name], {}, base, chains, seed)
            sampled[name] = _sample_part(template, name, plan, draws, own, show)
    parts = {name: each.first for name, each in sampled.items()}
    result = Result(model, parts, base, chains, seed, versions=_versions())
    diagnostics = sampled[model.measure].diagnostics if len(parts) == 1 else diagnose(result)
    return model._diagnosed(replace(result, diagnostics=diagnostics))


def _sample_part(
    template: Result,
    name: str,
    plan: Plan,
    draws: int,
    seed: np.random.SeedSequence,
    show: Callable[..., None],
) -> Result:
    """Sample, and if that goes badly sample afresh with more care. Only the last run is kept."""
    show("Preparing (compiles once on a machine)", 0)
    from bayesrate.sampling.sampler import Sampler

    sampler, thin = Sampler(plan), 1
    small = sampler.density.size <= 500
    for care, own in enumerate(seed.spawn(3)):
        stage = f"Sampling {name.replace('_', ' ')}" + (", with more care" if care else "")
        result = template  # Frees the previous run's draws first.
        run = sampler.sample(
            draws=draws, chains=template.chains, care=care, thin=thin, seed=own, progress=partial(show, stage)
        )
        part = replace(Posterior.from_draws(plan, run.scalars, run.coefficients), statistics=run.statistics)
        result = replace(template, parts={name: _with_loading(part, np.random.default_rng(own))})
        result = replace(result, diagnostics=diagnose(result))
        del run, part
        if not _worth_repeating(result.diagnostics, result.size, care, small):
            break
        if small:
            thin = int(
                np.clip(np.nan_to_num(np.ceil(0.4 * thin * result.size / result.diagnostics.min_ess)), 1, 4)
            )
    return result


def _worth_repeating(diagnostics: Diagnostics, size: int, care: int, small: bool) -> bool:
    if diagnostics.divergences:
        return care == 0 or diagnostics.divergences < 0.01 * size
    slow = diagnostics.max_rhat > MOST_RHAT or diagnostics.min_ess < (0.25 if small else 0.1) * size
    return slow and size >= 2000 and (small or care == 0)


def _with_loading(part: Posterior, rng: np.random.Generator) -> Posterior:
    """Where claims were capped, draw all cost over capped cost by the Bayesian bootstrap."""
    if not part.table.is_capped:
        return part
    table = part.table.for_likelihood
    losses = table.take(table.total > 0)
    sums = np.zeros((2, part.size))
    for rows in chunks(len(losses), part.size):
        amounts = np.array([losses.extra["excess"][rows], losses.total[rows]])
        sums += amounts @ rng.standard_exponential((amounts.shape[1], part.size))
    return replace(part, loading=1 + sums[0] / sums[1])


def from_prior(model: Any, plans: Mapping[str, Plan], *, seed: int | None, draws: int) -> Result:
    seed, draws = choose_seed(seed), whole_number("draws", draws, least=1)
    rng = np.random.default_rng(seed)
    parts = {name: Posterior.from_draws(plan, *draw_prior(plan, draws, rng)) for name, plan in plans.items()}
    independent = Diagnostics(True, float(draws), 1.0, 0)
    return Result(model, parts, choose_base(list(plans.values())), 1, seed, independent, _versions(), True)


def warn_once(result: Result, prefix: str = "") -> None:
    """One warning for everything that should be read before the fit is used."""
    if cautions := [*result.diagnostics.problems, *result.cautions]:
        warnings.warn(prefix + " ".join(cautions), BayesrateWarning, stacklevel=3)
