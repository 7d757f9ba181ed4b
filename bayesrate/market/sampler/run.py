"""The chains of a market: warmed up once, and then run until their draws settle the answer."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from bayesrate.market.sampler.chain import Chain
from bayesrate.market.sampler.draws import posterior
from bayesrate.market.sampler.layout import Layout
from bayesrate.plan import Plan
from bayesrate.results.posterior import Posterior
from bayesrate.threads import one_thread, usable_cores

type Progress = Callable[[float], None]

_WARM_UP = 400
"""Sweeps."""
_WITHOUT_SISTERS = 100
"""The first so many end with no sisters. While the spreads are still too wide, companies would crowd into two
families, from which no single move leads back."""
_ADAPTATION_DECAY = 0.5
"""The adaptation falls as this power of the number of sweeps."""
_PROGRESS_SECONDS = 0.1


class Chains:
    """Each call of `sample` goes on from where the last one ended."""

    def __init__(self, plan: Plan, chains: int, seed: np.random.SeedSequence) -> None:
        with one_thread():
            self._layout = Layout(plan)
            self._chains = [Chain(self._layout, its_seed) for its_seed in seed.spawn(chains)]
        self._slips = np.zeros((chains, len(plan.table)))
        self._kept = 0

    def warm_up(self, progress: Progress) -> None:
        """Sweep with steps that adapt, and keep nothing."""

        def sweep(number: int, turn: int) -> None:
            self._chains[number].sweep(adaptation=(1 + turn) ** -_ADAPTATION_DECAY)
            if turn < _WITHOUT_SISTERS:
                self._chains[number].part_sisters()

        self._repeat(sweep, _WARM_UP, progress)

    def sample(self, draws: int, thin: int, progress: Progress) -> Posterior:
        """Keep one sweep in `thin`."""
        shapes = {name: array.shape for name, array in self._chains[0].present().items()}
        kept = {name: np.empty((*shape, draws * len(self._chains))) for name, shape in shapes.items()}

        def draw(number: int, turn: int) -> None:
            chain = self._chains[number]
            for _ in range(thin):
                chain.sweep()
            for name, array in chain.present().items():
                kept[name][..., number * draws + turn] = array
            self._slips[number] += chain.quotes.meant != chain.quotes.written

        self._repeat(draw, draws, progress)
        self._kept += draws * len(self._chains)
        with one_thread():
            return posterior(self._layout, kept)

    def chance_of_slip(self) -> np.ndarray:
        """Of each of the table's rows, over all the draws so far."""
        return self._slips.sum(axis=0)[np.argsort(self._layout.order)] / self._kept

    def _repeat(self, work: Callable[[int, int], None], turns: int, progress: Progress) -> None:
        """Call `work` with each chain's number and each turn. Chains run side by side."""
        done = np.zeros(len(self._chains))
        is_stopped = threading.Event()

        def run(number: int) -> None:
            while done[number] < turns and not is_stopped.is_set():
                work(number, int(done[number]))
                done[number] += 1

        with one_thread(), ThreadPoolExecutor(usable_cores()) as pool:
            futures = [pool.submit(run, number) for number in range(len(self._chains))]
            try:
                while wait(futures, _PROGRESS_SECONDS).not_done:
                    progress(done.mean() / turns)
            finally:
                is_stopped.set()
        for future in futures:
            future.result()
