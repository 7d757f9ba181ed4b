"""The PyMC model's log density at many points, with its sums over cells taken for all of them in one pass.

The model's own kernel finds each point's prior, scalars and effects. Its compiled function is then given those
effects and the sums, in place of the coefficients and the cells. So no family states its likelihood a second time.
"""

from collections.abc import Mapping

import numpy as np

from bayesrate.families.base import ExpSum, RiskSum
from bayesrate.passes.grouping import Grouping
from bayesrate.passes.sums import exp_sums, risk_sums
from bayesrate.sampling import kernels
from bayesrate.sampling.backend import Density
from bayesrate.sampling.contraction import RISK_SUM
from bayesrate.sampling.graph import named_scalars
from bayesrate.sampling.kernel_data import Arrays, Runs, stack_runs
from bayesrate.sampling.layout import Layout

_EXP_SUM_SPEED = 12
_RISK_SUM_SPEED = 2
"""About how many cells of a batched sum take the time of one in a gradient."""
_SHARE_OF_WHITENING = 0.5
"""Of a gradient's work outside the cells, what a value needs."""


class Scorer:
    """Call it on points, as rows. It may be called on several threads at once."""

    def __init__(self, layout: Layout, density: Density) -> None:
        self.density = density
        self.width = max(density.size, len(layout.offset))
        """The most numbers that any array holds for one point."""
        self._scalar_positions = named_scalars(layout.plan.family)
        self._sums = {
            name: wanted for name, wanted in layout.statistics.items() if isinstance(wanted, ExpSum | RiskSum)
        }
        nothing = Grouping.of_nothing()._asdict()
        no_cells = {
            f"{name}.{part}": nothing.get(part, np.zeros(0))
            for name in self._sums
            for part in RISK_SUM
            if f"{name}.{part}" in density.data
        }
        self._given = density.with_data(no_cells | _no_coefficients(len(layout.offset)))
        self.work = _SHARE_OF_WHITENING * density.with_data(no_cells).work
        """Of one point, in cells of a gradient."""
        for name, wanted in self._sums.items():
            speed = _EXP_SUM_SPEED if isinstance(wanted, ExpSum) else _RISK_SUM_SPEED
            self.work += len(density.data[f"{name}.weights"]) / speed

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density, or minus infinity where that is not finite; and the scalars and then the coefficients."""
        prior, values, effects = self.density.unwhiten(z, with_effects=True)
        p = {name: values[:, position] for name, position in self._scalar_positions.items()}
        numbers = np.tile(self._given.data["numbers"], (len(z), 1))
        with np.errstate(all="ignore"):
            for name in self._sums:
                numbers[:, self._given.numbers.index(f"{name}.given")] = self._sum(name, effects, p)

            # With no coefficients, the function's prior is that of the scalars alone. The whole one replaces it.
            free = np.ascontiguousarray(z[:, : self.density.free])
            log_density, _ = self._given.at_each(free, numbers=numbers, offset=effects)
            of_scalars, _, _ = self._given.unwhiten(free, with_effects=False)
            log_density += prior - of_scalars
        return np.where(np.isfinite(log_density), log_density, -np.inf), values

    def _sum(self, name: str, effects: np.ndarray, p: Mapping[str, np.ndarray]) -> np.ndarray:
        data = self.density.data
        wanted = self._sums[name]
        cells = Grouping(*(data[f"{name}.{part}"] for part in Grouping._fields))
        weights = data[f"{name}.weights"]
        if isinstance(wanted, RiskSum):
            return risk_sums(
                effects, p["dispersion"], cells, weights, data[f"{name}.rows"], data[f"{name}.claims"]
            )
        if f"{name}.nodes" in data:
            effects = np.hstack([effects, np.tile(data[f"{name}.nodes"], (len(effects), 1))])
        return exp_sums(effects, cells, weights, wanted.power(p))


def _no_coefficients(effects: int) -> Arrays:
    """A whitening under which the effects are its offset."""
    curves = np.zeros((kernels.CURVE_ROWS, 0))
    kinds = np.zeros((kernels.KIND_ROWS, 0), np.int64)
    return {"curves": curves, "kinds": kinds, **stack_runs([Runs.empty(effects)])}
