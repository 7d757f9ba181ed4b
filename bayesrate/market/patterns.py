"""Find a shape that several companies' departures in a term share, as those of sister companies do.

Such a shape tells what a company charges for a level that it never quoted. It is estimated beforehand, by
ridge regression, and only shapes the covariance of the departures' prior.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesrate.families.boxcox import transform
from bayesrate.market.terms import ByCompany, Departure
from bayesrate.plan import Plan, Planned
from bayesrate.results.predictor import design_matrix
from bayesrate.terms.base import Term
from bayesrate.terms.encodings import Levels

_DEPARTURE_PENALTY = 0.1
"""The variance of a quote's error over that of a departure, in the ridge regression."""
_GIVEN_PENALTY = 1e9
"""Holds a given scale where it is."""
_FREE_PENALTY = 1e-3
"""Leaves the market's terms and the companies' levels almost free."""
_TOLERANCE = 1e-9

_MARGIN = 1.5
"""How far the largest eigenvalue must exceed the largest that independent departures would give."""
_LEAST_DEGREES_OF_FREEDOM = 12
"""Left beside the shape, to measure the noise."""
_LEAST_NOISE = 1e-4
"""Added to the variance of the noise, so that departures of less than about 1% make no shape."""
_MOST_EFFECTS = 1000
"""A shape takes a dense basis, whose cost grows with the square of the term's effects."""


def with_patterns(plan: Plan) -> Plan:
    """The plan, with each term's departures widened along any shape that they share, and a note of it."""
    terms = []
    notes = list(plan.table.notes)
    for planned, effects in zip(plan.terms, _ridge_effects(plan), strict=True):
        shaped = _shaped(planned, effects)
        if shaped is None:
            terms.append(planned)
            continue
        terms.append(shaped)
        notes.append(
            f"Several companies depart from the market in {planned.term.builds_on[0]!r} in one shared way. That "
            "shape was estimated from these quotes first and is then taken as known, so intervals leave out its "
            "uncertainty."
        )
    return replace(plan, terms=terms, table=replace(plan.table, notes=tuple(notes)))


def leading_pattern(departures: np.ndarray) -> np.ndarray | None:
    """From companies by levels, a vector v such that their covariance is near a multiple of I + vv'."""
    free_companies = departures.shape[0] - 1
    free_levels = departures.shape[1] - 1
    degrees_of_freedom = (free_companies - 1) * (free_levels - 1)
    if degrees_of_freedom < _LEAST_DEGREES_OF_FREEDOM:
        return None
    centred = departures - departures.mean(axis=0)
    centred = centred - centred.mean(axis=1, keepdims=True)
    _, values, vectors = np.linalg.svd(centred, full_matrices=False)
    noise = np.sum(values[1:] ** 2) / degrees_of_freedom + _LEAST_NOISE
    largest_by_chance = (np.sqrt(free_companies) + np.sqrt(free_levels)) ** 2
    if values[0] ** 2 <= _MARGIN * noise * largest_by_chance:
        return None
    return vectors[0] * np.sqrt(values[0] ** 2 / free_companies / noise - 1)


def _ridge_effects(plan: Plan) -> list[np.ndarray]:
    """Each term's effects, less the centre of their prior."""
    from scipy.sparse.linalg import cg

    table = plan.table
    sizes = [len(planned.encoding.names) for planned in plan.terms]
    matrices = []
    centres = []
    for planned, size in zip(plan.terms, sizes, strict=True):
        matrices.append(design_matrix(planned.encoding.design(table.cells), size))
        centres.append(np.broadcast_to(planned.prior.centre, size))
    design = sparse.hstack(matrices, format="csr")[table.cell]
    power = 0.0 if plan.family.link_power is None else plan.family.link_power
    response = transform(table.y / plan.family.scale, power) - design @ np.concatenate(centres)

    penalties = np.repeat([_penalty(planned.term) for planned in plan.terms], sizes)
    normal_matrix = design.T @ design + sparse.diags_array(penalties)
    preconditioner = sparse.diags_array(1 / normal_matrix.diagonal())
    effects, _ = cg(normal_matrix, design.T @ response, rtol=_TOLERANCE, M=preconditioner)
    return np.split(effects, np.cumsum(sizes)[:-1])


def _penalty(term: Term) -> float:
    if term.is_given:
        return _GIVEN_PENALTY
    if isinstance(term, Departure) and term.term is not None:
        return _DEPARTURE_PENALTY
    return _FREE_PENALTY


def _shaped(planned: Planned, effects: np.ndarray) -> Planned | None:
    """Departures in a factor, with their prior widened along their shape. None if there is no such shape."""
    term = planned.term
    encoding = planned.encoding
    if not (isinstance(term, Departure) and isinstance(encoding, ByCompany)):
        return None
    if not isinstance(encoding.inner, Levels) or len(effects) > _MOST_EFFECTS:
        return None
    companies = len(encoding.companies.levels)
    pattern = leading_pattern(effects.reshape(companies, -1))
    if pattern is None:
        return None
    # The square root of I + vv'.
    root = np.eye(len(pattern)) + np.outer(pattern, pattern) / (1 + np.sqrt(1 + pattern @ pattern))
    block = replace(planned.prior.blocks[0], basis=np.kron(np.eye(companies), root))
    return replace(
        planned,
        term=replace(term, pattern=tuple(pattern.tolist())),
        prior=replace(planned.prior, blocks=[block]),
    )
