"""Negative binomial claim counts. With m = exposure * rate and dispersion a:

- linear variance, m (1 + a): rows add up, so policies and their cells give the same fit;
- quadratic variance, m (1 + a m): each row has its own gamma risk for all of its exposure, so rows are policies.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesrate.data.table import Table, group
from bayesrate.families import rare_counts
from bayesrate.families.base import (
    At,
    Dot,
    ExpSum,
    Extra,
    Family,
    Graph,
    Params,
    RiskSum,
    Statistics,
    Tensor,
    Value,
    tally,
)
from bayesrate.families.outcomes import Counted, counts_of
from bayesrate.families.poisson import are_whole, count_constant
from bayesrate.lazy import pm, pt, special, stats
from bayesrate.priors import LogNormal, Scalar

_LEAST_DISPERSION = 1e-8
"""Keeps the sampler off an exact zero, where the size is infinite."""


@dataclass(frozen=True, repr=False, kw_only=True)
class NegativeBinomial(Family):
    """What the two kinds share. They differ in `size`."""

    counts = True

    def size(self, mean_count: Value, p: Params) -> Value:
        """The size parameter of a row that expects `mean_count` claims."""
        raise NotImplementedError

    def scalars(self) -> list[Scalar]:
        dispersion = Scalar(
            "dispersion",
            LogNormal(0.2, 2.5),
            "variance beyond the Poisson's",
            start=0.2,
            lower=_LEAST_DISPERSION,
        )
        return [*super().scalars(), dispersion]

    def reported(self, p: Params) -> dict[str, Value]:
        return super().reported(p) | {"dispersion": p["dispersion"]}

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        mean_count = w * self.centre(eta, p)
        return mean_count * (1 + mean_count / self.size(mean_count, p)) / w**2

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Counted:
        mean_count = w * self.centre(eta, p)
        size = self.size(mean_count, p)
        draw = partial(rare_counts.negative_binomial, size=size, odds=mean_count / size)
        return Counted(stats.nbinom(size, size / (size + mean_count)), w, draw)

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        """SciPy's, which has none for developed counts."""
        claims = counts_of(y, w)
        mean_count = w * self.centre(eta, p)
        size = self.size(mean_count, p)
        log_ways = special.gammaln(claims + size) - special.gammaln(size) - special.gammaln(claims + 1)
        odds = mean_count / size
        log_density = log_ways + special.xlogy(claims, odds) - (size + claims) * np.log1p(odds)
        return log_density if self.multiplicative else np.where(mean_count > 0, log_density, np.nan)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        claims = y * w
        mean_count = w * self.centre_graph(eta, p)
        size = self.size(mean_count, p)
        log_ways = pt.gammaln(claims + size) - pt.gammaln(size) - pt.gammaln(claims + 1)
        return log_ways + claims * pt.log(mean_count / size) - (size + claims) * pt.log1p(mean_count / size)

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        if not are_whole(table.total):
            pm.Potential(name, self.logp(table.y, eta, p, table.weight), dims=dims)
            return
        mean_count = table.weight * self.centre_graph(eta, p)
        size = self.size(mean_count, p)
        pm.NegativeBinomial(name, mu=mean_count, alpha=size, observed=table.total.astype(int), dims=dims)


@dataclass(frozen=True, repr=False, kw_only=True)
class LinearNegativeBinomial(NegativeBinomial):
    """Rows with no claim contract as the Poisson does, and a row's first claim is linear in the effects.

    So only the rows with many claims, which is two or more, are kept.
    """

    additive_rows = True

    def size(self, mean_count: Value, p: Params) -> Value:
        return mean_count / p["dispersion"]

    def score(self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        size_of_unit_rate = self.size(w, p)
        size = size_of_unit_rate * self.centre(eta, p)
        by_size = special.digamma(size + counts_of(y, w)) - special.digamma(size) - np.log1p(p["dispersion"])
        return by_size * size_of_unit_rate * self.slope(eta, p)

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        claimed = table.take(table.total > 0)
        many = claimed.take(claimed.total != 1)
        group_of_row, example = group([many.cell, many.weight, many.total], len(many))
        # The Poisson's constant has the exposure once for every claim. Here only a first claim brings it.
        later_exposures = (claimed.total - 1) @ np.log(claimed.weight * self.scale)
        in_any_form: Statistics = {
            "many": At(many.cell[example]),
            "many_expected": many.weight[example] * self.scale,
            "many_claims": many.total[example],
            "many_count": np.bincount(group_of_row).astype(float),
            "claims": claimed.total.sum(),
            "later_claims": claimed.total.sum() - len(claimed),
            "constant": count_constant(claimed, self.scale) - later_exposures,
        }
        first_claims = claimed.cell_rows.astype(float)
        expected = table.cell_weight * self.scale
        if self.multiplicative:
            return in_any_form | {"first": Dot(first_claims), "expected": ExpSum(expected)}
        used = np.flatnonzero(table.cell_rows)
        return in_any_form | {"cells": At(used), "first": first_claims[used], "expected": expected[used]}

    def log_likelihood(self, graph: Graph) -> Tensor:
        dispersion = graph.p["dispersion"]
        if "cells" in graph:
            relative = self.centre_graph(graph["cells"], graph.p) / self.scale
            many_relative = self.centre_graph(graph["many"], graph.p) / self.scale
            of_first_claims = pt.sum(graph["first"] * pt.log(relative))
            expected = pt.sum(graph["expected"] * relative)
        else:
            many_relative = pt.exp(graph["many"])
            of_first_claims = graph["first"]
            expected = graph.exp_sum("expected")
        size = graph["many_expected"] * many_relative / dispersion
        log_ways = pt.gammaln(size + graph["many_claims"]) - pt.gammaln(size + 1)
        of_later_claims = pt.sum(graph["many_count"] * log_ways) + graph["later_claims"] * pt.log(dispersion)
        of_all_rows = (expected / dispersion + graph["claims"]) * pt.log1p(dispersion)
        return of_first_claims + of_later_claims - of_all_rows + graph["constant"]


@dataclass(frozen=True, repr=False, kw_only=True)
class QuadraticNegativeBinomial(NegativeBinomial):
    """One logarithm is needed for each distinct exposure in each cell, so this kind is the slower."""

    linear_score = True

    def size(self, mean_count: Value, p: Params) -> Value:
        return 1 / p["dispersion"]

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        group_of_row, example = group([table.cell, table.weight], len(table))
        cells = table.cell[example]
        expected = table.weight[example] * self.scale
        rows = np.bincount(group_of_row).astype(float)
        claims = np.bincount(group_of_row, table.total)
        distinct_claims, count = tally(table.total[table.total > 0])
        in_any_form: Statistics = {
            "distinct": distinct_claims,
            "count": count,
            "constant": count_constant(table, self.scale),
        }
        if self.multiplicative:
            linear = Dot(table.by_cell(table.total))
            return in_any_form | {"linear": linear, "risk": RiskSum(cells, expected, rows, claims)}
        return in_any_form | {"groups": At(cells), "expected": expected, "rows": rows, "claims": claims}

    def log_likelihood(self, graph: Graph) -> Tensor:
        dispersion = graph.p["dispersion"]
        if "linear" in graph:
            linear = graph["linear"]
            of_all_rows = graph.risk_sum("risk")
        else:
            relative = self.centre_graph(graph["groups"], graph.p) / self.scale
            linear = pt.sum(graph["claims"] * pt.log(relative))
            logs = pt.log1p(dispersion * graph["expected"] * relative)
            of_all_rows = pt.sum((graph["rows"] / dispersion + graph["claims"]) * logs)
        claims = graph["distinct"]
        log_ways = pt.gammaln(claims + 1 / dispersion) - pt.gammaln(1 / dispersion)
        of_claims = pt.sum(graph["count"] * (log_ways + claims * pt.log(dispersion)))
        return linear + of_claims - of_all_rows + graph["constant"]
