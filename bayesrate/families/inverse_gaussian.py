"""Inverse Gaussian: the variance grows with the cube of the mean."""

from dataclasses import dataclass

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import ExpSum, Graph, Params, Statistics, Tensor, Value
from bayesrate.families.claim_size import ClaimSize, Scores, log_normal_cdf
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pm, pt, special, stats


@dataclass(frozen=True, repr=False, kw_only=True)
class InverseGaussian(ClaimSize):
    additive_rows = True
    linear_score = True

    def variance_power(self, p: Params) -> float:
        return 3.0

    def _shape(self, p: Params, w: Value) -> Value:
        return self.scale / self.row_dispersion(p, w)

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        shape = self._shape(p, w)
        return Continuous(stats.invgauss(self.centre(eta, p) / shape, scale=shape))

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        mean = self.centre(eta, p)
        shape = self._shape(p, 1.0)
        root = np.sqrt(shape / x)
        mirrored = np.exp(2 * shape / mean + special.log_ndtr(-root * (x / mean + 1)))
        return special.ndtr(root * (1 - x / mean)) + mirrored

    def scores_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        """The chance of a larger claim is a direct normal term less a mirrored one, as in `log_survival`."""
        ratio = x / self.centre(eta, p)
        information = self.information(eta, p, np.ones(()))
        root = np.sqrt(information / ratio)
        # Each term over the normal density that they share, so that neither underflows.
        direct = np.sqrt(np.pi / 2) * special.erfcx(root * (ratio - 1) / np.sqrt(2))
        mirrored = np.sqrt(np.pi / 2) * special.erfcx(root * (ratio + 1) / np.sqrt(2))
        chance = direct - mirrored
        mean = 2 * information * mirrored / chance
        mean_square = information * (1 + 2 * root * ratio / chance) + mean * (1 - 2 * information)
        return Scores(mean, mean_square - mean**2)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        shape = self._shape(p, w)
        log_ratio = pt.log(y / self.centre_graph(eta, p))
        return 0.5 * (pt.log(shape / (2 * np.pi * y**3)) - shape * pt.expm1(log_ratio) ** 2 / y)

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        """The probability is a direct normal term less a mirrored one, and both may be very small."""
        mean = self.scale * pt.exp(eta)
        shape = self.scale / (p["dispersion"] * self.unit)
        root = pt.sqrt(shape / x)
        log_direct = log_normal_cdf(root * (1 - x / mean))
        log_mirrored = 2 * shape / mean + log_normal_cdf(-root * (x / mean + 1))
        return log_direct + pt.log(-pt.expm1(log_mirrored - log_direct))

    def compress(self, table: Table) -> Statistics:
        w = table.weight / self.unit
        y = table.y / self.scale
        return {
            "amounts": ExpSum(table.by_cell(w * y), powers=(-2.0, -2.0)),
            "weights": ExpSum(table.by_cell(w), powers=(-1.0, -1.0)),
            "inverses": np.sum(w / y),
            "size": float(len(table)),
            "constant": np.sum(0.5 * np.log(w / (2 * np.pi * y**3)) - np.log(self.scale)),
        }

    def compressed(self, graph: Graph) -> Tensor:
        deviance = graph.exp_sum("amounts", -2.0) - 2 * graph.exp_sum("weights", -1.0) + graph["inverses"]
        dispersion = graph.p["dispersion"]
        return graph["constant"] - 0.5 * (deviance / dispersion + graph["size"] * pt.log(dispersion))

    def observe_whole(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        pm.Wald(name, self.centre_graph(eta, p), self._shape(p, table.weight), observed=table.y, dims=dims)
