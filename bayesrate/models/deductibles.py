"""Frequency under deductibles. Only the losses that pass theirs are counted, and severity says what share that is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.plan import Plan
from bayesrate.results.draws import evenly_spaced
from bayesrate.results.posterior import Passing, Posterior

_SAMPLED_CLAIMS = 500
_NUDGE = 0.01


def thinned_plan(plan: Plan, passing: Passing) -> tuple[Plan, float]:
    """The plan with each exposure times its chance of passing, over a divisor; and that divisor.

    It is the average chance, since the default prior is centred on the frequency of paid claims. A prior that the
    user states is of all losses.
    """
    table = plan.table
    chance = np.exp(passing.mean_log_chance(table.cells))[table.cell]
    divisor = 1.0 if plan.has_stated_base_rate else float(np.average(chance, weights=table.weight))
    return replace(plan, table=replace(table, weight=table.weight * chance / divisor)), divisor


def of_all_losses(counts: Posterior, plan: Plan, passing: Passing, divisor: float) -> Posterior:
    """The posterior of a `thinned_plan` as that of all losses, on the table of `plan`.

    The counts fix the frequency of paid claims. So in a draw where more losses pass, there must be fewer of them:
    overall, and in each level of a term that both parts have.
    """
    sizes = passing.sizes
    cells = plan.table.cells.iloc[np.sort(sizes.table.cell)[evenly_spaced(len(sizes.table), _SAMPLED_CLAIMS)]]
    slope = _slope_of_log_chance(passing, cells)
    size_terms = {fitted.name: fitted for fitted in sizes.rating_terms}
    terms = list(counts.terms)
    for position, fitted in enumerate(terms[1:], start=1):
        other = size_terms.get(fitted.name)
        is_free_to_move = not (fitted.term.is_given or plan.terms[position].prior.is_monotone)
        if is_free_to_move and other is not None and other.encoding == fitted.encoding:
            error = other.effects - other.effects.mean(axis=1, keepdims=True)
            terms[position] = replace(fitted, effects=fitted.effects - slope * error)

    moved = replace(counts, terms=terms, table=plan.table, passing=passing)
    as_sampled = counts.predictor(cells)
    as_moved = moved.predictor(cells)
    plugged_in = passing.mean_log_chance(cells)[:, None] - np.log(divisor)
    too_many = np.exp(as_moved[:] - as_sampled[:] - plugged_in).mean(axis=0)
    terms[0] = replace(terms[0], effects=terms[0].effects - np.log(too_many))
    return replace(moved, terms=terms)


def _slope_of_log_chance(passing: Passing, cells: pd.DataFrame) -> float:
    """In the severity's predictor, on average."""
    intercept, *others = passing.sizes.terms
    raised = replace(passing.sizes, terms=[replace(intercept, effects=intercept.effects + _NUDGE), *others])
    change = replace(passing, sizes=raised).mean_log_chance(cells) - passing.mean_log_chance(cells)
    return float(change.mean() / _NUDGE)
