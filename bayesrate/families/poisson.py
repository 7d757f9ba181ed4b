"""Poisson claim counts: the mean count is exposure times the rate."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families import rare_counts
from bayesrate.families.base import At, Dot, ExpSum, Extra, Family, Graph, Params, Statistics, Tensor
from bayesrate.families.outcomes import Counted, counts_of
from bayesrate.lazy import pm, pt, special, stats


def count_constant(table: Table, scale: float) -> float:
    """The sum over rows of claims * log(exposure * scale) - log(claims!)."""
    has_claims = table.total > 0
    claims = table.total[has_claims]
    log_expected = np.log(table.weight[has_claims] * scale)
    return float(claims @ log_expected - special.gammaln(claims + 1).sum())


def are_whole(counts: np.ndarray) -> bool:
    return bool(counts.dtype.kind in "iu" or np.array_equal(counts, np.rint(counts)))


def observe_poisson(name: str, mean_count: Tensor, counts: np.ndarray, dims: str) -> None:
    """Developed counts, which PyMC would cut to whole numbers, get the same log density as a potential."""
    if are_whole(counts):
        pm.Poisson(name, mean_count, observed=counts.astype(int), dims=dims)
    else:
        pm.Potential(name, counts * pt.log(mean_count) - mean_count - special.gammaln(counts + 1), dims=dims)


@dataclass(frozen=True, repr=False, kw_only=True)
class Poisson(Family):
    additive_rows = True
    linear_score = True
    counts = True

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return self.centre(eta, p) / w

    def observed_curvature(self, eta: np.ndarray, p: Params, table: Table) -> np.ndarray | None:
        return table.cell_weight * self.centre(eta, p) if self.multiplicative else None

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Counted:
        mean_count = w * self.centre(eta, p)
        return Counted(stats.poisson(mean_count), w, partial(rare_counts.poisson, mean=mean_count))

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        """SciPy's, which would find the factorial again for every draw."""
        claims = counts_of(y, w)
        mean_count = w * self.centre(eta, p)
        log_density = special.xlogy(claims, mean_count) - mean_count - special.gammaln(claims + 1)
        return log_density if self.multiplicative else np.where(mean_count >= 0, log_density, np.nan)

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        claims = table.cell_total
        expected = table.cell_weight * self.scale
        constant = count_constant(table, self.scale)
        if self.multiplicative:
            return {"claims": Dot(claims), "expected": ExpSum(expected), "constant": constant}
        used = np.flatnonzero(table.cell_rows)
        return {"cells": At(used), "claims": claims[used], "expected": expected[used], "constant": constant}

    def log_likelihood(self, graph: Graph) -> Tensor:
        if "cells" not in graph:
            return graph["claims"] - graph.exp_sum("expected") + graph["constant"]
        relative = self.centre_graph(graph["cells"], graph.p) / self.scale
        return pt.sum(graph["claims"] * pt.log(relative) - graph["expected"] * relative) + graph["constant"]

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        mean_count = table.weight * self.centre_graph(eta, p)
        observe_poisson(name, mean_count, table.total, dims)
