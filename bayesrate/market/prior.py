"""Draws from the prior of a pooled market, whose companies are not independent."""

from dataclasses import replace

import numpy as np

from bayesrate.market.structure import FAMILIES_PER_COMPANY, GAP, INDIVIDUALITY_SD, wide_terms
from bayesrate.market.tariffs import family_of, with_steepness
from bayesrate.results.result import Result


def with_drawn_structure(result: Result) -> Result:
    """Draw the families and each company's steepness, for a result whose departures are drawn independently."""
    part = result.first
    family = family_of(result)
    structure = family.structure
    if not structure.terms:
        return result
    rng = np.random.default_rng([result.seed, 1])
    shape = (structure.companies, part.size)
    labels = FAMILIES_PER_COMPANY * structure.companies
    families = rng.integers(labels, size=shape)
    while (is_whole_market := np.ptp(families, axis=0) == 0).any():
        families[:, is_whole_market] = rng.integers(labels, size=(structure.companies, is_whole_market.sum()))
    eldest = np.argmax(families[:, None] == families, axis=1)
    individuality = np.take_along_axis(np.exp(INDIVIDUALITY_SD * rng.standard_normal(shape)), eldest, axis=0)
    gap = part.scalars[GAP]

    def with_sisters(own: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """`own` is companies by effects by draws."""
        shared = np.take_along_axis(spread * rng.standard_normal(own.shape), eldest[:, None], axis=0)
        return gap * own + np.sqrt(1 - gap**2) * shared

    wide = wide_terms(part.terms, structure.terms, part.table)
    by_name = {fitted.name: fitted for fitted in part.terms}
    steepness = {}
    for term in structure.terms:
        spread = part.scalars[structure.spread_name(term)]
        own = spread * rng.standard_normal((structure.companies, 1, part.size))
        steepness[term] = 1 + individuality * with_sisters(own, spread)[:, 0]

        name = f"{family.company}:{term}"
        departures = by_name[name].effects.reshape(structure.companies, -1, part.size)
        if term not in wide[1:]:
            departures[:] = with_sisters(departures, part.scalars[f"{name}_spread"])
        if term not in wide:
            departures *= individuality[:, None]
    scalars = {**part.scalars, **structure.as_scalars(steepness, families, individuality)}
    return replace(result, parts=dict.fromkeys(result.parts, with_steepness(replace(part, scalars=scalars))))
