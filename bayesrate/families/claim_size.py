"""What the families of claim sizes share: layers, and claims seen through a deductible or a limit.

Each is written in terms of its mean, so the bias of a transformation is corrected inside the density and
relativities are ratios of means in money.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.data.table import Table, group
from bayesrate.families.base import At, Dispersed, Extra, Graph, Params, Statistics, Tensor
from bayesrate.families.outcomes import Continuous, Layer, Outcome
from bayesrate.lazy import pm, pt


@dataclass(frozen=True, repr=False, kw_only=True)
class ClaimSize(Dispersed):
    """A subclass gives `cost_share_above` and `log_survival` too, and may give `compress`.

    A table with the extras ``floor`` and ``ceiling`` holds single losses from the ground up, each known to
    exceed its floor and recorded as its ceiling once it reached that.
    """

    def variance_power(self, p: Params) -> float:
        return 2.0

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        raise NotImplementedError

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        """The share of all cost that comes from claims larger than `x`."""
        raise NotImplementedError

    def excess(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        """The expected part of one claim above `x`, E[max(Y - x, 0)]."""
        finite = np.where(np.isfinite(x), x, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            large = self.mean(eta, p) * self.cost_share_above(finite, eta, p)
            value = large - finite * self.outcome(eta, p, np.ones(())).sf(finite)
        return np.where(np.isfinite(x), np.where(x > 0, value, self.mean(eta, p)), 0.0)

    def single_claim(self, eta: np.ndarray, p: Params) -> tuple["ClaimSize", np.ndarray, Params]:
        return self, eta, p

    def as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> Outcome:
        loss = self.outcome(eta, p, w)
        return Layer(loss, extra["floor"], extra["ceiling"]) if "floor" in extra else loss

    def mean_as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> np.ndarray:
        if "floor" not in extra:
            return self.mean(eta, p, w)
        paid = self.excess(extra["floor"], eta, p) - self.excess(extra["ceiling"], eta, p)
        return extra["floor"] + paid / self.outcome(eta, p, w).sf(extra["floor"])

    def sample_total(self, rng: np.random.Generator, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        """`w` is a number of claims. Where their sum has no closed form, each is drawn."""
        shape = np.broadcast_shapes(eta.shape, w.shape)
        some = np.broadcast_to(w, shape) > 0
        eta, w, *values = (np.broadcast_to(x, shape)[some] for x in (eta, w, *p.values()))
        owner = np.arange(len(w))
        if not self.additive_rows:
            owner, w = np.repeat(owner, w.astype(int)), np.ones(int(w.sum()))
        own = {name: value[owner] for name, value in zip(p, values, strict=True)}
        totals = np.zeros(shape)
        totals[some] = np.bincount(owner, self.outcome(eta[owner], own, w).sample(rng) * w)
        return totals

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        """The log probability that one claim exceeds `x`."""
        raise NotImplementedError

    def compress(self, table: Table) -> Statistics | None:
        """Statistics for `compressed`, if the family has any shorter than the rows."""
        return None

    def compressed(self, graph: Graph) -> Tensor:
        raise NotImplementedError

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        layers: Statistics = {}
        if table.is_layered:
            cell, x, sign = _survival_terms(table)
            which, example = group([table.cell[cell], x], len(x))
            layers = {
                "layers": At(table.cell[cell][example]),
                "x": x[example],
                "sign": np.bincount(which, sign),
            }
            table = table.take(table.y < table.extra["ceiling"])
        short = self.compress(table) if self.contracts(plain) else None
        return layers | (short or super().statistics(table))

    def log_likelihood(self, graph: Graph) -> Tensor:
        value = super().log_likelihood(graph) if "rows" in graph else self.compressed(graph)
        if "layers" in graph:
            value += pt.sum(
                graph["sign"] * self.log_survival(graph["x"], graph["layers"], graph.params("layers"))
            )
        return value

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        if not table.is_layered:
            self.observe_whole(name, eta, p, table, dims)
            return
        floor, ceiling = table.extra["floor"], table.extra["ceiling"]

        def logp(y: Tensor, eta: Tensor, *values: Tensor) -> Tensor:
            q = dict(zip(p, values, strict=True))
            own = pt.switch(pt.ge(y, ceiling), self.log_survival(y, eta, q), self.logp(y, eta, q, 1.0))
            return own - (floor > 0) * self.log_survival(np.where(floor > 0, floor, self.scale), eta, q)

        def random(eta: np.ndarray, *values: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
            return self.as_recorded(eta, dict(zip(p, values, strict=True)), table.weight, table.extra).sample(
                rng
            )

        pm.CustomDist(name, eta, *p.values(), logp=logp, random=random, observed=table.y, dims=dims)

    def observe_whole(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        """`observe` for claims with no deductible or limit."""
        super().observe(name, eta, p, table, dims)


def _survival_terms(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, points and signs of the log survival probabilities in the likelihood."""
    floor, ceiling = table.extra["floor"], table.extra["ceiling"]
    truncated, censored = np.flatnonzero(floor > 0), np.flatnonzero(table.y >= ceiling)
    sign = np.repeat([-1.0, 1.0], [len(truncated), len(censored)])
    return np.append(truncated, censored), np.append(floor[truncated], ceiling[censored]), sign


def log_upper_gamma(shape: Tensor, x: Tensor) -> Tensor:
    """The log of the regularised upper incomplete gamma function, with its gradient."""
    from bayesrate.families.kernels.incomplete_gamma import LogUpperGamma

    shape, x = pt.broadcast_arrays(pt.as_tensor(shape, dtype="float64"), x)
    return LogUpperGamma()(shape, x)[0]


def log_normal_cdf(z: Tensor) -> Tensor:
    """log Phi(z), accurate far into the left tail."""
    left, right = pt.minimum(z, -20.0), pt.maximum(z, -20.0)
    series = pt.log1p((-1 + (3 - 15 / left**2) / left**2) / left**2)
    tail = -0.5 * left**2 - pt.log(-left * np.sqrt(2 * np.pi)) + series
    return pt.switch(pt.lt(z, -20.0), tail, pt.log(pt.erfc(-right / np.sqrt(2)) / 2))
