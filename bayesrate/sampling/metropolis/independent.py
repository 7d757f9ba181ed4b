"""Chains that accept or refuse independent proposals, and how long they must run to be trusted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesrate.passes.lanes import LANES
from bayesrate.sampling.metropolis.guided import FEWEST_COORDINATES
from bayesrate.sampling.metropolis.proposal import Proposal
from bayesrate.sampling.metropolis.run import Run, copy_transposed
from bayesrate.sampling.metropolis.scoring import Scorer
from bayesrate.sampling.metropolis.weights import Weights
from bayesrate.threads import in_threads

LEAST_ACCEPTANCE = 0.3
MOST_PARETO_K = 0.7
"""Above this the weights' tail is so heavy that the chain may not yet have met the points where it would stick."""
_MOST_DOUBLINGS = 3
"""A run that falls short is made twice as long. That also makes its k, which is noisy, better known."""

_WARM_UP = 256
"""Proposals from which the chains' starts are drawn, and the number of steps is first chosen."""
_FEWEST_JUDGED = 2000
"""Proposals. A short run takes more steps to a draw, so that it has enough weights to be judged by."""
_LEAST_EFFICIENCY = 0.55
_USUAL_EFFICIENCY = 0.75
_HIGH_EFFICIENCY = 0.9
"""The steps are chosen for the usual efficiency, and the run is made longer if it shows less than the least."""
_SPARE_WORK = 1e8
"""In cells of a gradient. The high efficiency is sought as far as it costs no more than this."""
_GRADIENTS_OF_NUTS = 10
_GRADIENTS_IF_GUIDED = 3
"""About what one draw costs by the sampler that comes next."""
_MOST_STEPS = 16
_BLOCK_VALUES = 200_000
_LARGEST_BLOCK = 256
"""A block of proposals holds about so many numbers, from two sets of lanes up to so many points."""
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class _Points:
    """Some proposals, a row for each."""

    values: np.ndarray
    """The scalars and then the coefficients."""
    log_density: np.ndarray
    log_weight: np.ndarray
    log_chance: np.ndarray
    """Of a uniform number, against which the proposal is accepted."""

    def take(self, rows: Sequence[int]) -> "_Points":
        return _Points(
            self.values[rows], self.log_density[rows], self.log_weight[rows], self.log_chance[rows]
        )


class _Source:
    """Scored proposals. Each block has a seed of its own, so it does not matter which thread makes it."""

    def __init__(self, scorer: Scorer, proposal: Proposal, seed: np.random.SeedSequence) -> None:
        self._scorer = scorer
        self._proposal = proposal
        self._seed = seed
        self.block = LANES * int(np.clip(_BLOCK_VALUES // scorer.width // LANES, 2, _LARGEST_BLOCK // LANES))

    def blocks(self, counts: Sequence[int]) -> Iterator[_Points]:
        return in_threads(self._points, zip(counts, self._seed.spawn(len(counts)), strict=True))

    def _points(self, order: tuple[int, np.random.SeedSequence]) -> _Points:
        count, seed = order
        rng = np.random.default_rng(seed)
        z, of_proposal = self._proposal.draw(rng, count)
        log_density, values = self._scorer(z)
        return _Points(values, log_density, log_density - of_proposal, -rng.standard_exponential(count))


class _Chains:
    """The draws so far, and where each chain stands."""

    def __init__(self, source: _Source, starts: list[_Points], draws: int) -> None:
        self._source = source
        self._current = starts
        shape = len(starts), draws
        self.values = np.empty((starts[0].values.shape[1], *shape))
        self.statistics = {name: np.empty(shape) for name in ("lp", "energy", "acceptance_rate")}
        self.log_weights: list[np.ndarray] = []
        """Of every proposal."""

    def fill(self, first: int, steps: int, progress: Callable[[float], None]) -> None:
        """Draw from the `first` draw of each chain to its end."""
        chains, draws = self.values.shape[1:]
        at_once = max(self._source.block // steps, 1)
        spans = [slice(start, min(start + at_once, draws)) for start in range(first, draws, at_once)]
        places = [(chain, span) for chain in range(chains) for span in spans]
        blocks = self._source.blocks([(span.stop - span.start) * steps for _, span in places])
        for done, (points, (chain, span)) in enumerate(zip(blocks, places, strict=True), 1):
            self._advance(chain, span, points, steps)
            progress(done / len(places))

    def _advance(self, chain: int, span: slice, points: _Points, steps: int) -> None:
        start = self._current[chain]
        self.log_weights.append(points.log_weight)
        state = _states(start.log_weight[0], points)
        kept = state[steps::steps]
        rows = points.values[kept]
        rows[kept < 0] = start.values
        copy_transposed(rows, self.values[:, chain, span])
        if kept[-1] >= 0:
            self._current[chain] = points.take([kept[-1]])

        # A state of -1 now finds the start.
        log_density = np.append(points.log_density, start.log_density)
        with np.errstate(invalid="ignore"):
            of_proposal = log_density - np.append(points.log_weight, start.log_weight)
        is_accepted = state[1:] != state[:-1]
        # As in Hamiltonian terms, the momentum is the point that the last step left or refused.
        other = np.where(is_accepted, state[:-1], np.arange(len(is_accepted)))[steps - 1 :: steps]
        other = np.where(np.isfinite(of_proposal[other]), other, kept)
        self.statistics["lp"][chain, span] = log_density[kept]
        self.statistics["energy"][chain, span] = -log_density[kept] - of_proposal[other]
        self.statistics["acceptance_rate"][chain, span] = is_accepted.reshape(-1, steps).mean(axis=1)

    def halve(self) -> int:
        """Keep every second draw, the last included, at the start of each chain. Returns how many that leaves."""
        draws = self.values.shape[2]
        kept = np.arange(draws)[::-2][::-1]
        for start in range(0, len(self.values), _ROWS_AT_ONCE):
            rows = self.values[start : start + _ROWS_AT_ONCE]
            rows[..., : len(kept)] = rows[..., kept]
        for values in self.statistics.values():
            values[:, : len(kept)] = values[:, kept]
        return len(kept)


def _states(log_weight: float, points: _Points) -> np.ndarray:
    """The proposal at which the chain stands before each step and after the last; -1 while it is at its start."""
    states = [-1]
    for position, (proposed, log_chance) in enumerate(
        zip(points.log_weight.tolist(), points.log_chance.tolist(), strict=True)
    ):
        if log_chance < proposed - log_weight:
            log_weight = proposed
            states.append(position)
        else:
            states.append(states[-1])
    return np.array(states)


@dataclass(frozen=True)
class _Budget:
    """Limits on the steps from one draw to the next."""

    least: int
    spare: int
    """So many cost too little to be worth saving."""
    most: int
    """More would cost as much as the next sampler."""

    def steps(self, weights: Weights) -> int | None:
        """How many these weights need. None if that is too many."""
        if weights.acceptance < LEAST_ACCEPTANCE or weights.efficiency(self.most) < _LEAST_EFFICIENCY:
            return None
        for steps in range(self.least, self.most):
            if weights.efficiency(steps) >= (_HIGH_EFFICIENCY if steps < self.spare else _USUAL_EFFICIENCY):
                return steps
        return max(self.most, self.least)


def is_costly(scorer: Scorer, draws: int) -> bool:
    """Whether so many draws in all take long enough for a shorter run to be worth its setting up."""
    return scorer.work * draws > _SPARE_WORK


def _budget(scorer: Scorer, draws: int, least_steps: int) -> _Budget:
    density = scorer.density
    gradients = _GRADIENTS_OF_NUTS if density.size < FEWEST_COORDINATES else _GRADIENTS_IF_GUIDED
    return _Budget(
        least=max(least_steps, -(-_FEWEST_JUDGED // draws)),
        spare=int(_SPARE_WORK / scorer.work / draws),
        most=int(np.clip(gradients * density.work / scorer.work, 1, _MOST_STEPS)),
    )


def run(
    scorer: Scorer,
    proposal: Proposal,
    *,
    draws: int,
    chains: int,
    least_steps: int,
    seed: np.random.SeedSequence,
    progress: Callable[[float], None],
) -> Run | None:
    """None if the proposals are too poor to be trusted."""
    own_seed, proposal_seed = seed.spawn(2)
    rng = np.random.default_rng(own_seed)
    source = _Source(scorer, proposal, proposal_seed)
    budget = _budget(scorer, draws * chains, least_steps)
    started = _warm_up(source, chains, rng)
    if started is None:
        return None
    starts, weights = started
    steps = budget.steps(weights)
    if steps is None:
        return None

    made = _Chains(source, starts, draws)
    made.fill(0, steps, progress)
    weights = Weights(np.concatenate(made.log_weights))
    for _ in range(_MOST_DOUBLINGS):
        if _is_trusted(weights, steps) or 2 * steps > budget.most or budget.steps(weights) is None:
            break
        steps *= 2
        made.fill(made.halve(), steps, progress)
        weights = Weights(np.concatenate(made.log_weights))
    return _finished(made, steps, weights) if _is_trusted(weights, steps) else None


def _is_trusted(weights: Weights, steps: int) -> bool:
    is_efficient = weights.acceptance >= LEAST_ACCEPTANCE and weights.efficiency(steps) >= _LEAST_EFFICIENCY
    return is_efficient and weights.pareto_k <= MOST_PARETO_K


def _warm_up(source: _Source, chains: int, rng: np.random.Generator) -> tuple[list[_Points], Weights] | None:
    """A start for each chain, drawn by weight from some proposals. None if none of those is possible."""
    at_once = min(source.block, _WARM_UP // 2)
    starts: dict[int, _Points] = {}
    highest = np.full(chains, -np.inf)
    log_weights = []
    for points in source.blocks([at_once] * (_WARM_UP // at_once)):
        log_weights.append(points.log_weight)
        # The largest log weight plus a Gumbel number is a draw by weight.
        scores = points.log_weight + rng.gumbel(size=(chains, at_once))
        for chain in np.flatnonzero(scores.max(axis=1) > highest).tolist():
            highest[chain] = scores[chain].max()
            starts[chain] = points.take([int(scores[chain].argmax())])
    if not starts:
        return None
    return [starts[chain] for chain in range(chains)], Weights(np.concatenate(log_weights))


def _finished(made: _Chains, steps: int, weights: Weights) -> Run:
    shape = made.values.shape[1:]
    statistics = made.statistics | {
        "diverging": np.zeros(shape, bool),
        "n_steps": np.full(shape, steps),
        "step_size": np.full(shape, np.nan),
        "depth": np.zeros(shape, int),
    }
    return Run(made.values, statistics, weights.acceptance, weights.pareto_k)
