"""Sample a plan, and return draws of its scalars and coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrate.plan import Plan
from bayesrate.sampling import backend, kernels
from bayesrate.sampling.backend import Density
from bayesrate.sampling.graph import WHITENING
from bayesrate.sampling.layout import Layout
from bayesrate.sampling.search import Search
from bayesrate.threads import one_thread


@dataclass(frozen=True)
class Draws:
    """Each array's last axis runs over the chains, one after the other."""

    scalars: dict[str, np.ndarray]
    coefficients: dict[tuple[str, int], np.ndarray]
    """By the name of the term and the position of the block in it."""
    statistics: dict[str, np.ndarray]
    """The sampler's own, by chain and draw."""


class Sampler:
    """Compiles and whitens once, then samples as often as asked."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.layout = plan, Layout(plan)
        # The matrices are small, and one thread makes the result the same on any number of cores.
        with one_thread():
            self.density = Search(self.layout).whitened()

    def sample(
        self,
        *,
        draws: int,
        chains: int,
        care: int,
        thin: int,
        seed: np.random.SeedSequence,
        progress: Callable[[float], None],
    ) -> Draws:
        """`care` of 0 suits a nearly normal posterior; 1 and 2 warm up for longer and take shorter steps."""
        simple = self.density.free == 0
        tune, accept = ((150, 0.8) if simple else (300, 0.85), (600, 0.95), (1000, 0.99))[care]
        z, statistics = backend.run(
            self.density,
            draws=draws,
            tune=tune,
            thin=thin,
            chains=chains,
            target_accept=accept,
            seed=seed,
            progress=progress,
        )
        values = _unwhiten(self.density, z)
        scalars = {scalar.name: row for scalar, row in zip(self.plan.scalars, values, strict=True)}
        coefficients = {}
        for placed in self.layout.blocks:
            position = [block is placed.block for block in placed.planned.prior.blocks].index(True)
            coefficients[placed.planned.name, position] = z[placed.span]
        return Draws(scalars, coefficients, statistics)


def _unwhiten(density: Density, z: np.ndarray) -> np.ndarray:
    """Overwrite the first rows of `z` with the coefficients, and return the scalars."""
    data = {name: density.data[name] for name in WHITENING} | {"offset": np.zeros(0)}
    size, scalars = density.size - density.free, np.empty((len(data["scalars"]), z.shape[1]))
    for start in range(0, z.shape[1], 64):
        batch = np.ascontiguousarray(z[:, start : start + 64].T)
        for i, draw in enumerate(batch):
            _, scalars[:, start + i], _, tape = kernels.unwhiten(draw, *data.values())
            draw[:size] = tape[-1, :size]
        z[:, start : start + 64] = batch.T
    return scalars
