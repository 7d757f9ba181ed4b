"""The smaller pieces of a chain's arrays: its scalars, coefficients, walks and translations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.sampler.steps import state
from bayesrate.market.sampler.steps.state import Coefficients, Scalars, Translation, Walks
from bayesrate.market.structure import GAP
from bayesrate.plan import Plan
from bayesrate.priors import LogNormal, Normal, Scalar
from bayesrate.terms.base import Block
from bayesrate.terms.steps import LEAST_STEP, least_freedom

_FIRST_STEP = 0.1
"""Of a Metropolis move, before it adapts."""
_FIRST_WALK_STEP = 0.01
_LEAST_SINGULAR = 1e-6
"""As a share of the largest singular value. A direction below it is taken for none."""


class ScalarTable:
    """A plan's scalars, in the places that `state` gives them."""

    def __init__(self, plan: Plan) -> None:
        family = cast(QuoteErrors, plan.family)
        kept = {scalar.name for scalar in family.structure.elements()}
        planned = {scalar.name: scalar for scalar in plan.scalars if scalar.name not in kept}
        each = range(len(family.companies))
        names = ["", "power", "dispersion", "correlation", GAP]
        names += [f"{vector}_departure[{c}]" for vector in ("dispersion", "power") for c in each]
        names += family.correlation_vector().element_names()
        self.place = {name: place for place, name in enumerate(dict.fromkeys([*names, *planned]))}
        self.planned = list(planned)
        absent = Scalar("", Normal(0, 1), "", start=1.0, given=1.0)
        self._scalars = [planned.get(name, absent) for name in self.place]
        vectors = [vector.element_names() for vector in family.vectors() if vector.scalar.given is None]
        count = None if family.rank is None else len(each)  # Of the loadings, those of the first factor.
        self.centred = [[self.place[name] for name in names[:count]] for names in vectors]
        """The places of each vector whose elements count against their mean."""

    def of_block(self, block: Block) -> int:
        return state.ONE if block.spread is None else self.place[block.spread.name]

    def learned_among(self, places: Iterable[int]) -> np.ndarray:
        return np.array(
            [place for place in dict.fromkeys(places) if self._scalars[place].given is None], np.int64
        )

    def arrays(self) -> Scalars:
        """With every scalar at its start."""
        rows = []
        for scalar in self._scalars:
            prior = scalar.prior
            centre = np.log(prior.median) if isinstance(prior, LogNormal) else prior.mean
            if scalar.given is None:
                rows.append((scalar.start, centre, prior.sd, scalar.lower, scalar.upper))
            else:
                rows.append((scalar.given, centre, prior.sd, scalar.given, scalar.given))
        values, centres, sd, lower, upper = np.array(rows, float).T.copy()
        is_log = np.array([isinstance(scalar.prior, LogNormal) for scalar in self._scalars])
        steps = np.full((len(rows), state.MOVES), _FIRST_STEP)
        return Scalars(values, is_log, centres, sd, lower, upper, steps, np.zeros(1))


@dataclass(frozen=True)
class Source:
    """One block of one of the market's terms."""

    key: tuple[str, int]
    """The name of the term, and the position of the block."""
    block: Block
    term: int
    """The column of the term's steepness, or -1."""
    used: np.ndarray
    """The block's coefficients that have an effect."""
    basis: np.ndarray
    """From those to the effects."""
    first: int = 0
    """Their place in `Coefficients.values`."""

    @classmethod
    def of(cls, key: tuple[str, int], block: Block, term: int, place: slice, effects: int) -> Self:
        """The term's effects have this `place` among so many `effects`."""
        own = (np.eye(block.size) if block.basis is None else block.basis) * block.sd
        used = np.arange(1, block.size) if block.positive else np.flatnonzero(own.any(axis=0))
        basis = np.zeros((effects, len(used)))
        basis[place] = own[:, used]
        return cls(key, block, term, used, basis)

    def coefficients(self, values: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The block's, from draws of `Coefficients.values` and of its spread."""
        coefficients = np.zeros((self.block.size, values.shape[1]))
        coefficients[self.used] = values[self.first : self.first + len(self.used)]
        if self.block.positive:
            coefficients[self.used] += LEAST_STEP * spread
        return coefficients


def coefficients_of(
    sources: Sequence[Source], effects: int, scalars: ScalarTable, leading: Sequence[int] = ()
) -> tuple[np.ndarray, Coefficients, list[Source]]:
    """The basis, the coefficients and each source with its place. `leading` are spreads of places left free."""
    placed = []
    spreads = list(leading)
    terms = [-1] * len(leading)
    for source in sorted(sources, key=lambda source: source.block.positive):
        placed.append(replace(source, first=len(terms)))
        terms += [source.term] * len(source.used)
        if not source.block.positive:
            spreads += [scalars.of_block(source.block)] * len(source.used)
    steps = [(0, each.first, each.block, len(each.used)) for each in placed if each.block.positive]
    values = np.where(np.arange(len(terms)) < len(spreads), 0.0, _FIRST_WALK_STEP)
    coefficients = Coefficients(
        values,
        np.array(spreads, np.int64),
        np.array(terms, np.int64),
        scalars.learned_among(spreads[len(leading) :]),
        walks_of(steps, scalars),
    )
    basis = np.hstack([np.zeros((effects, len(leading))), *(source.basis for source in placed)])
    return np.ascontiguousarray(basis), coefficients, placed


def walks_of(walks: Sequence[tuple[int, int, Block, int]], scalars: ScalarTable) -> Walks:
    """From the owner, the first place, the block and the number of steps of each."""
    walks = [walk for walk in walks if walk[3]]
    rows = [(owner, first, size, scalars.of_block(block)) for owner, first, block, size in walks]
    owner, first, size, spread = np.array(rows, np.int64).reshape(-1, 4).T.copy()
    log_steps = np.full((len(rows), size.max(initial=0)), np.log(_FIRST_WALK_STEP))
    freedom = np.array([least_freedom(steps) for steps in size], float)
    return Walks(owner, first, size, spread, freedom, np.zeros(len(rows)), log_steps)


def translation(design: np.ndarray, group: np.ndarray, groups: int, unit: float = 1.0) -> Translation:
    """In the columns of `design` that have one value in each group of rows. A group's effect is times `unit`."""
    by_group = np.zeros((groups, design.shape[1]))
    by_group[group] = design
    by_group[:, (by_group[group] != design).any(axis=0)] = 0.0
    of_groups, sizes, of_columns = np.linalg.svd(by_group, full_matrices=False)
    is_kept = sizes > _LEAST_SINGULAR * sizes.max()
    return Translation(
        np.ascontiguousarray(of_groups.T[is_kept]),
        np.ascontiguousarray(unit * of_columns[is_kept] / sizes[is_kept, None]),
    )
