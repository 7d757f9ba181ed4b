"""What a survey's quotes cannot tell apart, and what a plan does about it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from bayesrate.errors import DataError
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.structure import wide_terms
from bayesrate.market.terms import Average
from bayesrate.plan import Plan, Planned
from bayesrate.priors import LogNormal, Scalar
from bayesrate.terms.confounding import refuse_confounded

_FEWEST_PROFILES_A_LEVEL = 1.25
"""On average. With fewer, a term's effects and the profiles' shared errors are all but the same thing."""
_SCALE_PRIOR = LogNormal(0.5, 1.0)


def refuse_confounded_in_a_company(plan: Plan, company_terms: Mapping[str, Sequence[str]]) -> None:
    """Two terms that the data confounds may both be in the model, so long as no company has both."""
    free_terms = {
        planned.name: planned.encoding
        for planned in plan.terms
        if isinstance(planned.term, Average) and planned.term.term.is_free and planned.encoding.has_base
    }
    term_lists = [tuple(names) for names in company_terms.values()]
    if len(company_terms) < len(
        cast(QuoteErrors, plan.family).companies
    ):  # The companies that are not named have every term.
        term_lists.append(tuple(free_terms))
    for names in dict.fromkeys(term_lists):
        refuse_confounded({name: free_terms[name] for name in names if name in free_terms}, plan.table.cells)


def despite_confounding(plan: Plan, confounded: DataError) -> Plan:
    """The plan with a note, if an average company has fewer quotes than the terms have levels. Else raise."""
    free = [planned for planned in plan.terms if planned.term.is_free and planned.encoding.has_base]
    levels = sum(len(planned.encoding.names) for planned in free)
    if len(plan.table) >= len(cast(QuoteErrors, plan.family).companies) * levels:
        raise confounded
    return _noted(
        plan, f"{confounded} With so few quotes that may be chance, so the fit keeps both, with wide ranges."
    )


def without_duplicate_factor(plan: Plan) -> Plan:
    """The plan with independent errors, if a wide term has a level for nearly every profile.

    A common factor could then take over the term's effects, and leave every tariff flat in it.
    """
    family = cast(QuoteErrors, plan.family)
    table = plan.table
    profiles = len(np.unique(family.profile_codes(table.cells)[table.cell]))
    encodings = {planned.name: planned.encoding for planned in plan.terms}
    for name in wide_terms(plan.terms, family.steep_terms, table):
        levels = len(np.unique(encodings[name].design(table.cells).codes[table.cell]))
        if profiles < _FEWEST_PROFILES_A_LEVEL * levels:
            family = replace(family, independent=True, rank=1)
            stated = {scalar.name: scalar.prior for scalar in plan.family_scalars}
            scalars = [scalar.with_prior(stated) for scalar in family.scalars()]
            return _noted(
                replace(plan, family=family, family_scalars=scalars),
                f"Most levels of {name!r} have one profile, so all that its quotes share is put down to {name!r}, and "
                "errors have no correlation. To learn one, ask for two or more profiles in each level.",
            )
    return plan


def with_learned_scales(plan: Plan) -> Plan:
    """The plan in which each term that has a steepness learns how much of its prior's width it needs.

    Quotes show only the product of a steepness and the market's effects. If those had a prior that is too wide,
    they would grow to fill it while every company's steepness fell towards 0, and the more so the more levels.
    """
    steep = cast(QuoteErrors, plan.family).steep_terms
    return replace(plan, terms=[_scaled(each) if each.name in steep else each for each in plan.terms])


def _scaled(planned: Planned) -> Planned:
    about = "the share of their prior's standard deviation that the market's effects take"
    scale = Scalar(f"{planned.name}_scale", _SCALE_PRIOR, about, start=0.3, lower=0.0, upper=1.0)
    blocks = list(planned.prior.blocks)
    for position, block in enumerate(blocks):
        if block.spread is None and block.size > 1 and not block.of_new_levels:
            blocks[position] = replace(block, spread=scale)
    return replace(planned, prior=replace(planned.prior, blocks=blocks))


def _noted(plan: Plan, note: str) -> Plan:
    return replace(plan, table=replace(plan.table, notes=(*plan.table.notes, note)))
