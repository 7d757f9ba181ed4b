"""Lognormal claims. The dispersion is the variance of the log; the mean is exp(dispersion / 2) medians."""

from dataclasses import dataclass

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import At, Graph, Params, Statistics, Tensor, Value
from bayesrate.families.claim_size import ClaimSize, Scores, log_normal_cdf
from bayesrate.families.outcomes import Continuous
from bayesrate.lazy import pm, pt, special, stats


@dataclass(frozen=True, repr=False, kw_only=True)
class Lognormal(ClaimSize):
    def reported(self, p: Params) -> dict[str, Value]:
        return {"dispersion": p["dispersion"], "bias_correction": np.exp(p["dispersion"] / 2)}

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return self.centre(eta, p) ** 2 * np.expm1(p["dispersion"]) / w

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return np.ones_like(eta) * w / p["dispersion"]

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        median = self.centre(eta - p["dispersion"] / 2, p)
        return Continuous(stats.lognorm(np.sqrt(p["dispersion"]), scale=median))

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        log_ratio = np.log(self.centre(eta, p) / x)
        return special.ndtr((log_ratio + p["dispersion"] / 2) / np.sqrt(p["dispersion"]))

    def score(self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return (np.log(y / self.scale) - eta) / p["dispersion"] + 0.5

    def scores_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        sd = np.sqrt(p["dispersion"])
        z = sd * self.score(x, eta, p, np.ones(()))
        hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
        return Scores(hazard / sd, (1 + hazard * (z - hazard)) / p["dispersion"])

    def _standard(self, y: Tensor, eta: Tensor, p: Params) -> Tensor:
        """The standard normal variable that gives a claim of `y`."""
        return (pt.log(y / self.scale) - eta + p["dispersion"] / 2) / pt.sqrt(p["dispersion"])

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        return -0.5 * (self._standard(y, eta, p) ** 2 + pt.log(2 * np.pi * p["dispersion"])) - pt.log(y)

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        return log_normal_cdf(-self._standard(x, eta, p))

    def compress(self, table: Table) -> Statistics:
        logs = np.log(table.y / self.scale)
        used = np.flatnonzero(table.cell_rows)
        means = table.by_cell(logs) / np.maximum(table.cell_rows, 1)
        return {
            "cells": At(used),
            "means": means[used],
            "count": table.cell_rows[used].astype(float),
            "within": np.sum((logs - means[table.cell]) ** 2),
            "size": float(len(table)),
            "constant": -np.log(table.y).sum(),
        }

    def compressed(self, graph: Graph) -> Tensor:
        variance = graph.p["dispersion"]
        cell_errors = graph["means"] - graph["cells"] + variance / 2
        squares = graph["within"] + pt.sum(graph["count"] * cell_errors**2)
        return graph["constant"] - 0.5 * (squares / variance + graph["size"] * pt.log(2 * np.pi * variance))

    def observe_whole(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        log_median = np.log(self.scale) + eta - p["dispersion"] / 2
        pm.LogNormal(name, log_median, pt.sqrt(p["dispersion"]), observed=table.y, dims=dims)
