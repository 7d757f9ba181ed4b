"""A market as a PyMC model. It is the one that `bayesrate.market.sampler` samples."""

from dataclasses import replace
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.families.base import Params, Tensor
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.likelihood.row_level import observe
from bayesrate.market.structure import FAMILIES_PER_COMPANY, GAP, INDIVIDUALITY_SD, average_design, wide_terms
from bayesrate.plan import Plan, Planned
from bayesrate.sampling.row_level import add_effects, add_scalars, variable_name


def build(plan: Plan, observed: str) -> pm.Model:
    family = cast(QuoteErrors, plan.family)
    structure = family.structure
    elements = {scalar.name for scalar in structure.elements()}
    priors = [scalar for scalar in plan.family_scalars if scalar.name not in elements]
    departures = [f"{family.company}:{term}" for term in structure.terms]
    with pm.Model(coords={"company": family.companies, "rival": family.companies}, model=None) as model:
        p = add_scalars(replace(plan, family_scalars=priors), "")
        tied = {family.company, *departures} if structure.terms else set()
        effects = {each.name: add_effects(each, p, "") for each in plan.terms if each.name not in tied}
        if structure.terms:
            effects |= _Companies(plan, p).effects(effects)
        eta = pt.zeros(len(plan.table.cells))
        for planned in plan.terms:
            design = planned.encoding.design(plan.table.cells)
            its = effects[planned.name]
            eta += (its if design.matrix is None else pt.dot(design.matrix.toarray(), its))[design.codes]
        observe(family, observed, eta[plan.table.cell], p, plan.table)
    return model


class _Companies:
    """Adds the families, the steepness and the departures of `bayesrate.market.structure`."""

    def __init__(self, plan: Plan, p: Params) -> None:
        self._plan = plan
        self._p = p
        self._errors = cast(QuoteErrors, plan.family)
        self._terms = {planned.name: planned for planned in plan.terms}
        companies = len(self._errors.companies)
        labels = FAMILIES_PER_COMPANY * companies
        pm.modelcontext(None).add_coord("family_label", range(labels))
        self._family = pm.Categorical(
            "company_family", np.full(labels, 1 / labels), dims="company", initval=np.arange(companies)
        )
        pm.Potential("several_families", pt.switch(pt.ptp(self._family) > 0, 0.0, -np.inf))
        individuality = pm.LogNormal("family_individuality", 0, INDIVIDUALITY_SD, dims="family_label")
        self._individuality = individuality[self._family]

    def effects(self, market: dict[str, Tensor]) -> dict[str, Tensor]:
        """Of the departures, by name."""
        company, structure = self._errors.company, self._errors.structure
        wide = wide_terms(self._plan.terms, structure.terms, self._plan.table)
        levels = self._standard(self._terms[company]) * self._p[f"{company}_spread"]
        effects = {}
        for term in structure.terms:
            name = variable_name(f"{term}_steepness")
            own = pm.Normal(f"{name}_z", dims="company")
            extra = self._with_sisters(own, name) * self._individuality * self._p[structure.spread_name(term)]
            pm.Deterministic(name, 1 + extra, dims="company")

            departure = self._terms[f"{company}:{term}"]
            standard = self._standard(departure).reshape((structure.companies, -1))
            if term not in wide[1:]:
                standard = self._with_sisters(
                    standard, variable_name(departure.name), f"{variable_name(term)}_level"
                )
            if term not in wide:
                standard *= self._individuality[:, None]
                levels -= extra * pt.dot(
                    average_design(self._terms[term].encoding, self._plan.table), market[term]
                )
            own_part = standard * self._p[f"{departure.name}_spread"]
            effects[departure.name] = (own_part + pt.outer(extra, market[term])).ravel()
        effects[company] = levels
        return {
            name: pm.Deterministic(f"{variable_name(name)}_effect", its, dims=f"{variable_name(name)}_level")
            for name, its in effects.items()
        }

    def _standard(self, departure: Planned) -> Tensor:
        name = variable_name(departure.name)
        pm.modelcontext(None).add_coord(f"{name}_level", list(departure.encoding.names))
        return pm.Normal(f"{name}_z", dims=f"{name}_level")

    def _with_sisters(self, own: Tensor, name: str, *dims: str) -> Tensor:
        shared = pm.Normal(f"{name}_family_z", dims=("family_label", *dims))
        return self._p[GAP] * own + pt.sqrt(1 - self._p[GAP] ** 2) * shared[self._family]
