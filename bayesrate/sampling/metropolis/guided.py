"""Metropolis with proposals that gradients guide, for thousands of levels that independent proposals would all miss.

Each level's small misfit adds to the variance of the weights. Hamiltonian motion corrects that misfit on the way.
Under a standard normal that motion is a rotation, and a quarter turn gives an independent point. So the normal part
is followed exactly, and only the excess of the gradient is applied in steps (Shahbaba and others, 2014). NUTS takes
steps for the normal part too, and needs more of them the more coordinates there are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesrate.sampling.backend import Density
from bayesrate.sampling.metropolis.proposal import Proposal
from bayesrate.sampling.metropolis.run import Run, copy_transposed
from bayesrate.threads import in_threads

FEWEST_COORDINATES = 1000
"""With fewer, NUTS is about as quick."""
_QUARTER_TURN = math.pi / 2
_JITTER = 0.2
"""Each turn is longer or shorter by up to this share, so that no direction comes back to where it was."""
_WARM_UP = 80
_TARGET_ACCEPTANCE = 0.88
_LEAST_ACCEPTANCE = 0.7
_FIRST_STEPS = 4
_MOST_STEPS = 24
"""In a turn. NUTS would take no more."""
_DIVERGENCE = 1000.0
"""An error in the energy that shows the steps to be too long somewhere, as in NUTS."""
_DRAWS_AT_ONCE = 32


@dataclass(frozen=True)
class _State:
    u: np.ndarray
    z: np.ndarray
    log_density: float
    """Of the whitened coordinates, z."""
    log_jacobian: float
    excess: np.ndarray
    """The gradient in u, less a standard normal's."""

    def energy(self, momentum: np.ndarray) -> float:
        return float(momentum @ momentum / 2 - self.log_density - self.log_jacobian)


class _Chain:
    def __init__(self, density: Density, proposal: Proposal, seed: np.random.SeedSequence) -> None:
        self._density = density
        self._proposal = proposal
        self._rng = np.random.default_rng(seed)
        self._state = self._at(self._rng.standard_normal(density.size))

    def _at(self, u: np.ndarray) -> _State:
        z = u[None].copy()
        (log_jacobian,) = self._proposal.move(z)
        log_density, gradient = self._density(z[0])
        (excess,) = self._proposal.excess_gradients(u[None], gradient[None])
        return _State(u, z[0], log_density, log_jacobian, excess)

    def _step(self, steps: int) -> dict[str, float]:
        """Propose a turn, and accept or refuse it. Returns the statistics."""
        angle = _QUARTER_TURN * self._rng.uniform(1 - _JITTER, 1 + _JITTER) / steps
        momentum = self._rng.standard_normal(self._density.size)
        energy = self._state.energy(momentum)
        end = self._state
        for _ in range(steps):
            momentum += angle / 2 * end.excess
            u = math.cos(angle) * end.u + math.sin(angle) * momentum
            momentum *= math.cos(angle)
            momentum -= math.sin(angle) * end.u
            end = self._at(u)
            if not math.isfinite(end.log_density):
                break
            momentum += angle / 2 * end.excess
        error = float(np.nan_to_num(end.energy(momentum) - energy, nan=np.inf))
        if self._rng.standard_exponential() > error:
            self._state = end
            energy += error
        return {
            "lp": self._state.log_density,
            "energy": energy,
            "acceptance_rate": math.exp(-max(error, 0.0)),
            "diverging": error > _DIVERGENCE,
            "step_size": angle,
        }

    def warm_up(self) -> float:
        """Returns the steps in a turn that give the target acceptance."""
        log_steps = [math.log(_FIRST_STEPS)]
        for number in range(_WARM_UP):
            acceptance = self._step(round(math.exp(log_steps[-1])))["acceptance_rate"]
            move = (_TARGET_ACCEPTANCE - acceptance) / math.sqrt(1 + number / 4)
            log_steps.append(float(np.clip(log_steps[-1] + move, 0, math.log(2 * _MOST_STEPS))))
        return math.exp(np.mean(log_steps[_WARM_UP // 2 :]))

    def sample(self, count: int, steps: int) -> tuple[np.ndarray, list[dict[str, float]]]:
        """A row of scalars and coefficients for each draw, and its statistics."""
        z = np.empty((count, self._density.size))
        statistics = []
        for draw in range(count):
            statistics.append(self._step(steps))
            z[draw] = self._state.z
        _, values, _ = self._density.unwhiten(z, with_effects=False)
        return values, statistics


def run(
    density: Density,
    proposal: Proposal,
    *,
    draws: int,
    chains: int,
    seed: np.random.SeedSequence,
    progress: Callable[[float], None],
) -> Run | None:
    """None if the turns need too many steps, are too often refused, or diverge."""
    running = [_Chain(density, proposal, own_seed) for own_seed in seed.spawn(chains)]
    with np.errstate(all="ignore"):
        steps = math.ceil(np.median(list(in_threads(_Chain.warm_up, running))))
        if steps > _MOST_STEPS:
            return None
        values = np.empty((len(density.data["scalars"]) + density.size - density.free, chains, draws))
        records: list[list[dict[str, float]]] = [[] for _ in running]
        for start in range(0, draws, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, draws - start)
            sampled = in_threads(partial(_Chain.sample, count=count, steps=steps), running)
            for chain, (rows, new_records) in enumerate(sampled):
                if any(record["diverging"] for record in new_records):
                    return None
                copy_transposed(rows, values[:, chain, start : start + count])
                records[chain] += new_records
            progress((start + count) / draws)
    statistics = {
        name: np.array([[record[name] for record in own] for own in records]) for name in records[0][0]
    }
    statistics |= {"n_steps": np.full((chains, draws), steps), "depth": np.zeros((chains, draws), int)}
    acceptance = float(statistics["acceptance_rate"].mean())
    return Run(values, statistics, acceptance, pareto_k=None) if acceptance >= _LEAST_ACCEPTANCE else None
