"""Sample a plan, and return draws of its scalars and coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrate.plan import GUIDED_METROPOLIS, METROPOLIS, NUTS, Plan, Tempering
from bayesrate.sampling import backend
from bayesrate.sampling.backend import Density, Settings
from bayesrate.sampling.layout import Layout
from bayesrate.sampling.metropolis import guided, independent
from bayesrate.sampling.metropolis.matching import match
from bayesrate.sampling.metropolis.proposal import Proposal
from bayesrate.sampling.metropolis.run import Run
from bayesrate.sampling.metropolis.scoring import Scorer
from bayesrate.sampling.search import Search
from bayesrate.sampling.tempering import tempered
from bayesrate.threads import one_thread

_BATCH = 64
"""Draws that are copied together into rows, as the kernel needs them, so that `z` is never copied whole."""


@dataclass(frozen=True)
class _Effort:
    warm_up: int
    target_accept: float
    """A higher one makes the steps shorter."""


_COEFFICIENTS_ONLY = _Effort(warm_up=150, target_accept=0.8)
"""For a first run with no learned scalars, whose whitened posterior is the nearest to normal."""
_EFFORT_BY_CARE = (
    _Effort(warm_up=300, target_accept=0.85),
    _Effort(warm_up=600, target_accept=0.95),
    _Effort(warm_up=1000, target_accept=0.99),
)
LEVELS_OF_CARE = len(_EFFORT_BY_CARE)


def settings_for(plan: Plan, *, draws: int, chains: int, care: int, thin: int = 1) -> Settings:
    """`care` of 0 suits a nearly normal posterior; 1 and 2 warm up for longer and take shorter steps."""
    effort = _EFFORT_BY_CARE[care]
    if care == 0 and all(scalar.given is not None for scalar in plan.scalars):
        effort = _COEFFICIENTS_ONLY
    return Settings(draws, chains, thin, effort.warm_up, effort.target_accept)


@dataclass(frozen=True)
class Draws:
    """Each array's last axis runs over the chains, one after the other."""

    scalars: dict[str, np.ndarray]
    coefficients: dict[tuple[str, int], np.ndarray]
    """By the name of the term and the position of the block in it."""
    statistics: dict[str, np.ndarray]
    """The sampler's own, by chain and draw."""
    sampler: str = NUTS
    acceptance: float | None = None
    pareto_k: float | None = None
    """As in a fit's diagnostics."""


class Sampler:
    """Compiles and whitens once, then samples as often as asked."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.layout = Layout(plan)
        # The matrices are small, and one thread makes the result the same on any number of cores.
        with one_thread():
            self._search = Search(self.layout)
            self.density = tempered(self._search)
        self._proposal: Proposal | None = None

    @property
    def tempering(self) -> Tempering:
        return self._search.tempering

    def add_tilt(self, added: np.ndarray) -> None:
        """Sample from now on with this slope in each cell's predictor too."""
        assert self.tempering.tilt is not None
        self._search.temper(replace(self.tempering, tilt=self.tempering.tilt + added))
        with one_thread():
            self.density = self._search.whitened()
        self._proposal = None

    def is_costly(self, draws: int) -> bool:
        return independent.is_costly(Scorer(self.layout, self.density), draws)

    def by_metropolis(
        self,
        *,
        draws: int,
        chains: int,
        least_steps: int,
        seed: np.random.SeedSequence,
        progress: Callable[[float], None],
    ) -> Draws | None:
        """None if independent proposals do not suit this posterior."""
        scorer = Scorer(self.layout, self.density)
        with one_thread():
            run = independent.run(
                scorer,
                self._matched(seed),
                draws=draws,
                chains=chains,
                least_steps=least_steps,
                seed=seed,
                progress=progress,
            )
        return self._of_run(run, METROPOLIS)

    def by_guided_metropolis(
        self, *, draws: int, chains: int, seed: np.random.SeedSequence, progress: Callable[[float], None]
    ) -> Draws | None:
        """None if the model is too small to gain by it, or guided proposals do not suit its posterior either."""
        if self.density.size < guided.FEWEST_COORDINATES:
            return None
        with one_thread():
            run = guided.run(
                self.density, self._matched(seed), draws=draws, chains=chains, seed=seed, progress=progress
            )
        return self._of_run(run, GUIDED_METROPOLIS)

    def _matched(self, seed: np.random.SeedSequence) -> Proposal:
        """It is matched once to each density."""
        if self._proposal is None:
            self._proposal = match(Scorer(self.layout, self.density), np.random.default_rng(*seed.spawn(1)))
        return self._proposal

    def _of_run(self, run: Run | None, sampler: str) -> Draws | None:
        if run is None:
            return None
        values = run.values.reshape(len(run.values), -1)
        scalars = len(self.plan.scalars)
        named = self._named(values[:scalars].copy(), values[scalars:], run.statistics)
        return replace(named, sampler=sampler, acceptance=run.acceptance, pareto_k=run.pareto_k)

    def by_nuts(
        self,
        *,
        draws: int,
        chains: int,
        care: int,
        thin: int,
        seed: np.random.SeedSequence,
        progress: Callable[[float], None],
    ) -> Draws:
        settings = settings_for(self.plan, draws=draws, chains=chains, care=care, thin=thin)
        z, statistics = backend.run(self.density, settings, seed, progress)
        return self._named(_unwhiten(self.density, z), z, statistics)

    def _named(self, scalar_draws: np.ndarray, rows: np.ndarray, statistics: dict[str, np.ndarray]) -> Draws:
        """`rows` starts with the coefficients."""
        scalars = {scalar.name: row for scalar, row in zip(self.plan.scalars, scalar_draws, strict=True)}
        coefficients = {}
        for placed in self.layout.blocks:
            coefficients[placed.planned.name, placed.position] = rows[placed.span]
        return Draws(scalars, coefficients, statistics)


def _unwhiten(density: Density, z: np.ndarray) -> np.ndarray:
    """Overwrite the first rows of `z` with the coefficients, and return the scalars."""
    count = len(density.data["scalars"])
    draws = z.shape[1]
    scalars = np.empty((count, draws))
    for start in range(0, draws, _BATCH):
        columns = slice(start, start + _BATCH)
        _, values, _ = density.unwhiten(np.ascontiguousarray(z[:, columns].T), with_effects=False)
        scalars[:, columns] = values[:, :count].T
        z[: density.size - density.free, columns] = values[:, count:].T
    return scalars
