"""Normal errors around the mean: weighted least squares."""

from dataclasses import dataclass

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import Dispersed, Params, Tensor
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pm, pt, stats


@dataclass(frozen=True, repr=False, kw_only=True)
class NormalErrors(Dispersed):
    additive_rows = True
    linear_score = True

    def variance_power(self, p: Params) -> float:
        return 0.0

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        return Continuous(stats.norm(self.centre(eta, p), np.sqrt(self.variance(eta, p, w))))

    @property
    def wall(self) -> float | None:
        if self.link_power == 1:
            return None  # An additive mean may be negative.
        return super().wall

    def impossible(self, eta: np.ndarray, p: Params) -> bool:
        return not np.isfinite(self.centre(eta, p)).all()

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        variance = self.scale**2 * self.row_dispersion(p, w)
        error = y - self.centre_graph(eta, p)
        return -0.5 * (error**2 / variance + pt.log(2 * np.pi * variance))

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        sd = self.scale * pt.sqrt(self.row_dispersion(p, table.weight))
        pm.Normal(name, self.centre_graph(eta, p), sd, observed=table.y, dims=dims)
