"""A model in plain PyMC: each part's rows, with what tempers a robust one and the tail above a cap."""

from collections.abc import Mapping

import numpy as np

from bayesrate.lazy import garbage_collector_paused, pm, pt
from bayesrate.models import fitting
from bayesrate.models.deductibles import thinned_plan
from bayesrate.models.large_losses import fitted_excesses
from bayesrate.plan import Plan, Tempering, anchored, log_hold
from bayesrate.results.posterior import Passing
from bayesrate.sampling.row_level import add_plan, add_scalar
from bayesrate.sampling.tilt import is_tilted

_FEW_DRAWS = 250


def plans_as_sampled(model: fitting.SampledModel, plans: Mapping[str, Plan]) -> Mapping[str, Plan]:
    """Some plans depend on a fit: a frequency's on the severity under deductibles, and a loaded one on its own."""
    deductible = model._layer_columns.deductible
    as_sampled = {
        name: fitting.without_loading(model, name, plan, _FEW_DRAWS) for name, plan in plans.items()
    }
    if deductible is None:
        return as_sampled
    (of_counts, counts), (of_sizes, sizes) = as_sampled.items()
    alone = model._components()[of_sizes]._refit({of_sizes: sizes.table}, seed=0, draws=_FEW_DRAWS, chains=2)
    thinned, _ = thinned_plan(counts, Passing(alone.first, deductible))
    return {of_counts: thinned, of_sizes: sizes}


def add_part(plan: Plan, observed: str, label: str = "") -> None:
    """Add one part to the PyMC model in context. `label` keeps the dims of several parts apart."""
    model = pm.modelcontext(None)
    earlier = len(model.observed_RVs)
    eta, p = add_plan(plan, observed, label)
    tempering = _tempering(plan)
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


def _tempering(plan: Plan) -> Tempering:
    if not (plan.robust or is_tilted(plan)):
        return Tempering()
    with garbage_collector_paused():
        from bayesrate.sampling.sampler import Sampler
    return Sampler(plan).tempering
