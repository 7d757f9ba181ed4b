"""Gamma: a constant coefficient of variation."""

from dataclasses import dataclass

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import Dot, ExpSum, Graph, Params, Statistics, Tensor, tally
from bayesrate.families.claim_size import ClaimSize, Scores, log_upper_gamma
from bayesrate.families.gamma_scores import gamma_scores_above
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pm, pt, special, stats


@dataclass(frozen=True, repr=False, kw_only=True)
class Gamma(ClaimSize):
    additive_rows = True
    linear_score = True

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        shape = 1 / self.row_dispersion(p, w)
        return Continuous(stats.gamma(shape, scale=self.centre(eta, p) / shape))

    def observed_curvature(self, eta: np.ndarray, p: Params, table: Table) -> np.ndarray | None:
        if table.is_layered or not self.contracts(plain=False):
            return None
        return table.cell_total / (self.centre(eta, p) * p["dispersion"] * self.unit)

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        shape = 1 / self.row_dispersion(p, 1.0)
        return special.gammaincc(shape + 1, shape * x / self.centre(eta, p))

    def scores_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        shape = 1 / self.row_dispersion(p, 1.0)
        return gamma_scores_above(shape * x / self.centre(eta, p), shape)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        shape = 1 / self.row_dispersion(p, w)
        x = shape * y / self.centre_graph(eta, p)
        return shape * pt.log(x) - x - pt.gammaln(shape) - pt.log(y)

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        shape = 1 / (p["dispersion"] * self.unit)
        return log_upper_gamma(shape, shape * x / self.scale * pt.exp(-eta))

    def compress(self, table: Table) -> Statistics:
        w = table.weight / self.unit
        y = table.y / self.scale
        weights, count = tally(w)
        return {
            "eta": Dot(table.by_cell(w)),
            "ratios": ExpSum(table.by_cell(w * y), powers=(-1.0, -1.0)),
            "weights": weights,
            "count": count,
            "logs": w @ np.log(y),
            "constant": -np.log(table.y).sum(),
        }

    def compressed(self, graph: Graph) -> Tensor:
        shapes = graph["weights"] / graph.p["dispersion"]
        fit = (graph["logs"] - graph["eta"] - graph.exp_sum("ratios", -1.0)) / graph.p["dispersion"]
        normaliser = pt.sum(graph["count"] * (shapes * pt.log(shapes) - pt.gammaln(shapes)))
        return fit + normaliser + graph["constant"]

    def observe_whole(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        shape = 1 / self.row_dispersion(p, table.weight)
        pm.Gamma(name, shape, shape / self.centre_graph(eta, p), observed=table.y, dims=dims)
