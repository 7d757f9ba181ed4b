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
from bayesrate.results.posterior import design_matrix
from bayesrate.terms.encodings import Levels

_PENALTY = 0.1
"""The variance of a quote's error over that of a departure, in the ridge regression."""
_MARGIN = 1.5
"""How far the largest eigenvalue must exceed the largest that independent departures would give."""
_MOST_EFFECTS = 1000


def leading_pattern(departures: np.ndarray) -> np.ndarray | None:
    """From companies by levels, a vector v such that their covariance is near a multiple of I + vv'."""
    companies, levels = np.subtract(departures.shape, 1)
    if (spare := (companies - 1) * (levels - 1)) < 12:
        return None
    centred = departures - departures.mean(axis=0)
    _, values, vectors = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    noise = np.sum(values[1:] ** 2) / spare + 1e-4
    if values[0] ** 2 <= _MARGIN * noise * (np.sqrt(companies) + np.sqrt(levels)) ** 2:
        return None
    return vectors[0] * np.sqrt(values[0] ** 2 / companies / noise - 1)


def with_patterns(plan: Plan) -> Plan:
    from scipy.sparse.linalg import cg

    table, sizes = plan.table, [len(item.encoding.names) for item in plan.terms]
    pieces = [
        design_matrix(item.encoding.design(table.cells), size)
        for item, size in zip(plan.terms, sizes, strict=True)
    ]
    design = sparse.hstack(pieces, format="csr")[table.cell]
    centre = np.concatenate(
        [np.broadcast_to(item.prior.centre, n) for item, n in zip(plan.terms, sizes, strict=True)]
    )
    penalties = [
        1e9 if t.term.is_given else _PENALTY if isinstance(t.term, Departure) and t.term.term else 1e-3
        for t in plan.terms
    ]
    normal = design.T @ design + sparse.diags_array(np.repeat(penalties, sizes))
    y = transform(table.y / plan.family.scale, plan.family.link_power or 0.0) - design @ centre
    effects = cg(normal, design.T @ y, rtol=1e-9, M=sparse.diags_array(1 / normal.diagonal()))[0]
    terms = list(map(_shaped, plan.terms, np.split(effects, np.cumsum(sizes))))
    notes = [
        f"Several companies depart from the market in {item.term.builds_on[0]!r} in one shared way. That shape "
        "was estimated from these quotes first and is then taken as known, so intervals leave out its uncertainty."
        for item, before in zip(terms, plan.terms, strict=True)
        if item is not before
    ]
    return replace(plan, terms=terms, table=replace(table, notes=(*table.notes, *notes)))


def _shaped(item: Planned, effects: np.ndarray) -> Planned:
    encoding, term = item.encoding, item.term
    if not (
        isinstance(term, Departure) and isinstance(encoding, ByCompany) and isinstance(encoding.inner, Levels)
    ):
        return item
    count = len(encoding.companies.levels)
    if len(effects) > _MOST_EFFECTS or (pattern := leading_pattern(effects.reshape(count, -1))) is None:
        return item
    root = np.eye(len(pattern)) + np.outer(pattern, pattern) / (1 + np.sqrt(1 + pattern @ pattern))
    blocks = [replace(item.prior.blocks[0], basis=np.kron(np.eye(count), root))]
    return replace(
        item, term=replace(term, pattern=tuple(pattern.tolist())), prior=replace(item.prior, blocks=blocks)
    )
