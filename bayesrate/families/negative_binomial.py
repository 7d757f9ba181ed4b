"""Negative binomial claim counts. With m = exposure * rate and dispersion a:

- linear variance, m (1 + a): rows add up, so policies and their cells give the same fit;
- quadratic variance, m (1 + a m): each row has its own gamma risk for all of its exposure, so rows are policies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.data.table import Table, group
from bayesrate.families.base import At, Dot, ExpSum, Family, Graph, Params, Statistics, Tensor, tally
from bayesrate.families.outcomes import Counted
from bayesrate.families.poisson import count_constant
from bayesrate.lazy import pm, pt, stats
from bayesrate.priors import LogNormal, Scalar


@dataclass(frozen=True, repr=False, kw_only=True)
class NegativeBinomial(Family):
    """What the two kinds share. They differ in `size`."""

    counts = True

    def size(self, count: Tensor, p: Params) -> Tensor:
        """The size parameter of a row that expects `count` claims."""
        raise NotImplementedError

    def scalars(self) -> list[Scalar]:
        dispersion = Scalar(
            "dispersion", LogNormal(0.2, 2.5), "variance beyond the Poisson's", 0.2, lower=1e-8
        )
        return [*super().scalars(), dispersion]

    def reported(self, p: Params) -> dict[str, Any]:
        return super().reported(p) | {"dispersion": p["dispersion"]}

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        count = w * self.centre(eta, p)
        return count * (1 + count / self.size(count, p)) / w**2

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Counted:
        count = w * self.centre(eta, p)
        size = self.size(count, p)
        return Counted(stats.nbinom(size, size / (size + count)), w)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        claims, count = y * w, w * self.centre_graph(eta, p)
        size = self.size(count, p)
        ways = pt.gammaln(claims + size) - pt.gammaln(size) - pt.gammaln(claims + 1)
        return ways + claims * pt.log(count / size) - (size + claims) * pt.log1p(count / size)

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        count = table.weight * self.centre_graph(eta, p)
        pm.NegativeBinomial(
            name, mu=count, alpha=self.size(count, p), observed=table.total.astype(int), dims=dims
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class LinearNegativeBinomial(NegativeBinomial):
    """Rows with no claim contract as the Poisson does, and a row's first claim is linear in the effects."""

    additive_rows = True

    def size(self, count: Tensor, p: Params) -> Tensor:
        return count / p["dispersion"]

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        some, many = table.take(table.total > 0), table.take(table.total > 1)
        which, example = group([many.cell, many.weight, many.total], len(many))
        shared: Statistics = {
            "many": At(many.cell[example]),
            "many_expected": many.weight[example] * self.scale,
            "many_claims": many.total[example],
            "many_count": np.bincount(which).astype(float),
            "claims": some.total.sum(),
            "later_claims": some.total.sum() - len(some),
            "constant": count_constant(some, self.scale)
            - (some.total - 1) @ np.log(some.weight * self.scale),
        }
        first, expected = some.cell_rows.astype(float), table.cell_weight * self.scale
        if self.multiplicative:
            return shared | {"first": Dot(first), "expected": ExpSum(expected)}
        used = np.flatnonzero(table.cell_rows)
        return shared | {"cells": At(used), "first": first[used], "expected": expected[used]}

    def log_likelihood(self, graph: Graph) -> Tensor:
        a = graph.p["dispersion"]
        if "cells" in graph:
            relative, many = (
                self.centre_graph(graph[name], graph.p) / self.scale for name in ("cells", "many")
            )
            first, expected = pt.sum(graph["first"] * pt.log(relative)), pt.sum(graph["expected"] * relative)
        else:
            first, expected, many = graph["first"], graph.exp_sum("expected"), pt.exp(graph["many"])
        size = graph["many_expected"] * many / a
        later = pt.sum(graph["many_count"] * (pt.gammaln(size + graph["many_claims"]) - pt.gammaln(size + 1)))
        later += graph["later_claims"] * pt.log(a)
        return first + later - (expected / a + graph["claims"]) * pt.log1p(a) + graph["constant"]


@dataclass(frozen=True, repr=False, kw_only=True)
class QuadraticNegativeBinomial(NegativeBinomial):
    """One logarithm is needed for each distinct exposure in each cell, so this kind is the slower."""

    def size(self, count: Tensor, p: Params) -> Tensor:
        return 1 / p["dispersion"]

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        used = np.flatnonzero(table.cell_rows)
        which, example = group([table.cell, table.weight], len(table))
        values, count = tally(table.total[table.total > 0])
        return {
            "cells": At(used),
            "claims": table.by_cell(table.total)[used],
            "group_cell": np.searchsorted(used, table.cell[example]).astype(np.uint32),
            "group_expected": table.weight[example] * self.scale,
            "group_rows": np.bincount(which).astype(float),
            "group_claims": np.bincount(which, table.total),
            "distinct": values,
            "count": count,
            "constant": count_constant(table, self.scale),
        } | ({"linear": Dot(table.by_cell(table.total))} if self.multiplicative else {})

    def log_likelihood(self, graph: Graph) -> Tensor:
        from bayesrate.families.kernels.negative_binomial import RiskSum

        a, values = graph.p["dispersion"], graph["distinct"]
        if "linear" in graph:
            relative, linear = pt.exp(graph["cells"]), graph["linear"]
        else:
            relative = self.centre_graph(graph["cells"], graph.p) / self.scale
            linear = pt.sum(graph["claims"] * pt.log(relative))
        ways = pt.sum(graph["count"] * (pt.gammaln(values + 1 / a) - pt.gammaln(1 / a) + values * pt.log(a)))
        groups = (graph[f"group_{name}"] for name in ("cell", "expected", "rows", "claims"))
        return linear + ways - RiskSum()(relative, a, *groups)[0] + graph["constant"]
