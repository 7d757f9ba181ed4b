"""From a market's plan to a diagnosed result."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesrate.checks.convergence import MOST_RHAT
from bayesrate.errors import counted, listing
from bayesrate.lazy import heavy_import
from bayesrate.market.diagnostics import with_company_diagnostics, with_market_diagnostics
from bayesrate.market.sampler.memory import need_of_market
from bayesrate.models.fitting import checked_settings, versions
from bayesrate.plan import Plan
from bayesrate.results.base_choice import choose_base
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import ModelOfResult, Result
from bayesrate.sampling.progress import progress_bar
from bayesrate.sampling.size import require_memory
from bayesrate.tariff.base import with_firm_base

_FIRST_THINNING = 2
"""At first one sweep in this many is kept."""
_MOST_THINNING = 64
_SLOW_SHARE = 0.1
"""A run mixes slowly if its least effective sample size is below this share of its draws."""
_FEWEST_JUDGED = 500
"""A run with fewer draws in all is not made longer."""
_FEWEST_FOR_RHAT = 2000
"""With fewer draws, even independent ones may pass the limit of R-hat, so the limit here widens in proportion."""


def sample(
    model: ModelOfResult, name: str, plan: Plan, *, seed: int | None, draws: int, chains: int, progress: bool
) -> Result:
    """Sample the posterior. While the draws are too alike, run as long again and keep every other one."""
    seed, draws, chains = checked_settings(seed, draws, chains)
    require_memory([plan], partial(need_of_market, plan), draws=draws, chains=chains)
    template = Result(model, {}, choose_base([plan]), chains, seed, versions=versions())
    with progress_bar(progress) as show:
        show("Preparing (compiles once on a machine)", 0)
        with heavy_import():
            from bayesrate.market.sampler.run import Chains

        running = Chains(plan, chains, np.random.SeedSequence(seed))
        running.warm_up(partial(show, "Preparing (compiles once on a machine)"))
        thin = _FIRST_THINNING
        part = running.sample(draws, thin, partial(show, "Sampling quotes"))
        while True:
            result = _with_draws(template, name, part, running.chance_of_slip())
            may_go_on = thin < _MOST_THINNING and result.size >= _FEWEST_JUDGED
            result = with_market_diagnostics(result)
            # The companies' tables are the most work to judge, so they wait until the rest has settled.
            if not (may_go_on and _mixes_slowly(with_company_diagnostics(result, tariffs=False))):
                result = with_company_diagnostics(result)
                if not (may_go_on and _mixes_slowly(result)):
                    return result
            thin *= 2
            more = running.sample(draws // 2, thin, partial(show, f"Sampling quotes, {thin} sweeps a draw"))
            _carry_on(part, more, chains)
            del more


def _with_draws(template: Result, name: str, part: Posterior, chance_of_slip: np.ndarray) -> Result:
    diverging = np.zeros((template.chains, part.size // template.chains), bool)  # Only NUTS can diverge.
    table = replace(part.table, notes=(*part.table.notes, *_slip_notes(part, chance_of_slip)))
    part = replace(part, table=table, statistics={"diverging": diverging})
    return with_firm_base(replace(template, parts={name: part}))


def _slip_notes(part: Posterior, chance: np.ndarray) -> list[str]:
    positions = [str(position) for position in np.sort(part.table.position[chance > 0.5])]
    if not positions:
        return []
    return [
        f"The fit takes {counted(len(positions), 'quote')} for mistyped, being out by a factor of 2 or more, and "
        f"learns nothing from such a quote. The positions in the data, from 0: {listing(positions)}. "
        "suspects() has what was expected. If the prices are real, add the term that explains them."
    ]


def _mixes_slowly(result: Result) -> bool:
    most_rhat = 1 + (MOST_RHAT - 1) * max(_FEWEST_FOR_RHAT / result.size, 1)
    return result.diagnostics.max_rhat > most_rhat or result.diagnostics.min_ess < _SLOW_SHARE * result.size


def _carry_on(part: Posterior, more: Posterior, chains: int) -> None:
    """In each chain of `part`, keep every other draw and follow them with those of `more`. It is done in place."""
    draws, added = part.size // chains, more.size // chains
    for old, new in zip(_arrays(part), _arrays(more), strict=True):
        if not old.flags.writeable:  # It is the same in every draw.
            continue
        for chain in range(chains):
            its = old[..., chain * draws : (chain + 1) * draws]
            its[..., : draws - added] = its[..., 1 - draws % 2 :: 2]
            its[..., draws - added :] = new[..., chain * added : (chain + 1) * added]


def _arrays(part: Posterior) -> list[np.ndarray]:
    expected = [fitted.expected for fitted in part.terms if fitted.expected is not None]
    return [*part.scalars.values(), *(fitted.effects for fitted in part.terms), *expected]
