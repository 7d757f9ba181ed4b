"""A model in plain PyMC: each part's rows, with what tempers a robust one and the tail above a cap."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bayesrate.lazy import garbage_collector_paused, pm, pt
from bayesrate.models import fitting
from bayesrate.models.deductibles import thinned_plan
from bayesrate.models.large_losses import fitted_excesses
from bayesrate.models.stages import posterior, unloaded
from bayesrate.plan import Plan, Tempering, anchored, log_hold
from bayesrate.results.posterior import Passing, Posterior
from bayesrate.sampling.row_level import add_plan, add_scalar
from bayesrate.sampling.tilt import is_tilted


def plans_as_sampled(model: fitting.SampledModel, plans: Mapping[str, Plan]) -> Mapping[str, Plan]:
    """Some plans depend on a fit: a frequency's on the severity under deductibles, and a loaded one on its own."""
    rng = np.random.default_rng(0)
    as_sampled = {name: unloaded(plan, partial(_few_draws, model, name), rng) for name, plan in plans.items()}
    deductible = model._layer_columns.deductible
    if deductible is None:
        return as_sampled
    (of_counts, counts), (of_sizes, sizes) = plans.items()
    fitted_sizes = posterior(sizes, partial(_few_draws, model, of_sizes), rng)
    thinned, _ = thinned_plan(counts, Passing(fitted_sizes, deductible))
    return {**as_sampled, of_counts: thinned}


def _few_draws(model: fitting.SampledModel, name: str, plan: Plan) -> Posterior:
    return fitting.short_run(model, name, plan)[0]


def tempering_as_sampled(model: fitting.SampledModel, name: str, plan: Plan) -> Tempering:
    if is_tilted(plan):
        return fitting.short_run(model, name, plan)[1]
    if not plan.robust:
        return Tempering()
    with garbage_collector_paused():
        from bayesrate.sampling.sampler import Sampler
    return Sampler(plan).tempering


def add_part(plan: Plan, tempering: Tempering, observed: str, label: str = "") -> None:
    """Add one part to the PyMC model in context. `label` keeps the dims of several parts apart."""
    model = pm.modelcontext(None)
    earlier = len(model.observed_RVs)
    eta, p = add_plan(plan, observed, label)
    if tempering.overdispersion != 1:
        outcomes = model.observed_RVs[earlier:]
        log_likelihood = sum(pm.logp(rv, model.rvs_to_values[rv]).sum() for rv in outcomes)
        hold = tempering.hold(len(anchored(plan.family)))
        added = (1 / tempering.overdispersion - 1) * log_likelihood
        added += log_hold(plan.family, p, hold.centre, hold.precision)
        pm.Potential("robust", added)
    if tempering.tilt is not None:
        table = plan.table
        pm.Potential("tilt", pt.sum(eta * (tempering.tilt / np.maximum(table.cell_rows, 1))[table.cell]))
    if plan.table.is_capped:
        excesses, _, _ = fitted_excesses(plan)
        if len(excesses):
            excesses.observe(*(add_scalar(scalar, scalar.name) for scalar in excesses.priors))
