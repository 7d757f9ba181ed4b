"""A model in plain PyMC: each part's rows, with what tempers a robust one and the tail above a cap."""

from collections.abc import Mapping

import numpy as np

from bayesrate.lazy import heavy_import, pm, pt
from bayesrate.models import fitting
from bayesrate.models.large_losses import fitted_excesses
from bayesrate.models.stages import posteriors
from bayesrate.plan import Plan, Tempering, anchored, log_hold
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import ModelOfResult
from bayesrate.sampling.row_level import add_plan, add_scalar


def plans_as_sampled(model: ModelOfResult, plans: Mapping[str, Plan]) -> Mapping[str, Plan]:
    """The last plan of each part that a fit would sample. Those of two parts depend on each other's draws."""
    if len(plans) == 1 and not next(iter(plans.values())).has_stated_base_rate:
        return plans
    as_sampled = dict(plans)

    def sample(name: str, plan: Plan) -> Posterior:
        if type(plan.family) is type(plans[name].family):  # Otherwise it is of the chance of a large loss.
            as_sampled[name] = plan
        return fitting.short_run(model, name, plan)[0]

    posteriors(plans, sample, np.random.default_rng(0), model._layer_columns.deductible)
    return as_sampled


def tempering_as_sampled(model: ModelOfResult, name: str, plan: Plan) -> Tempering:
    if plan.is_tilted:
        return fitting.short_run(model, name, plan)[1]
    if not plan.robust:
        return Tempering()
    with heavy_import():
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
        pm.Potential("tilt", pt.sum(eta * tempering.tilt))
    if plan.table.is_capped:
        excesses, _, _ = fitted_excesses(plan)
        if len(excesses):
            excesses.observe(*(add_scalar(scalar, scalar.name) for scalar in excesses.priors))
