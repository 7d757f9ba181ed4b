"""Tweedie: a Poisson number of gamma claims, with a variance power between 1 and 2."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import Dispersed, ExpSum, Extra, Graph, Params, Statistics, Tensor, tally
from bayesrate.families.gamma import Gamma
from bayesrate.families.tweedie import density
from bayesrate.lazy import pm, pt, special
from bayesrate.priors import Normal, Scalar


@dataclass(frozen=True)
class _Compound:
    mean: np.ndarray
    dispersion: np.ndarray
    power: Any

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        return density.logpdf(y, self.mean, self.dispersion, self.power)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return density.cdf(y, self.mean, self.dispersion, self.power)

    def below(self, y: np.ndarray) -> np.ndarray:
        return np.where(y > 0, self.cdf(y), 0.0)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return density.sample(rng, self.mean, self.dispersion, self.power)


@dataclass(frozen=True, repr=False, kw_only=True)
class TweedieErrors(Dispersed):
    """Around any form of mean. A table with the extra ``claims`` is fitted by the joint density."""

    power: float | None = None

    additive_rows = True
    power_name: ClassVar[str] = "variance_power"

    def variance_power(self, p: Params) -> Any:
        return p[self.power_name]

    def scalars(self) -> list[Scalar]:
        about = "power of the mean that the variance grows with"
        power = Scalar(
            self.power_name, Normal(1.5, 0.3), about, 1.5, lower=1.01, upper=1.99, given=self.power
        )
        return [*super().scalars(), power]

    def reported(self, p: Params) -> dict[str, Any]:
        return super().reported(p) | {self.power_name: p[self.power_name]}

    def _in_money(self, p: Params, w: Tensor) -> Tensor:
        return self.row_dispersion(p, w) * self.scale ** (2 - p[self.power_name])

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> _Compound:
        return _Compound(self.centre(eta, p), self._in_money(p, w), p[self.power_name])

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        outcome = self.outcome(eta, p, w)
        if "claims" not in extra:
            return outcome.logpdf(y)
        return density.joint_logpdf(y, extra["claims"], outcome.mean, outcome.dispersion, outcome.power)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        from bayesrate.families.tweedie.ops import log_normaliser

        power, dispersion = p[self.power_name], self.row_dispersion(p, w)
        ratio, log_mean = y / self.scale, pt.log(self.centre_graph(eta, p) / self.scale)
        fit = ratio * pt.exp((1 - power) * log_mean) / (1 - power) - pt.exp((2 - power) * log_mean) / (
            2 - power
        )
        return fit / dispersion + log_normaliser(ratio, dispersion, power) - pt.gt(y, 0) * pt.log(self.scale)

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        from bayesrate.families.tweedie.distribution import TweedieDistribution

        mean, dispersion, power = (
            self.centre_graph(eta, p),
            self._in_money(p, table.weight),
            p[self.power_name],
        )
        if "claims" not in table.extra:
            TweedieDistribution(name, mu=mean, phi=dispersion, p=power, observed=table.y, dims=dims)
            return
        claims, loss = table.extra["claims"], np.flatnonzero(table.total)
        count = mean ** (2 - power) / (dispersion * (2 - power))
        pm.Poisson("claims", count, observed=claims.astype(int), dims=dims)
        pm.modelcontext(None).add_coord(f"{dims}_with_loss", table.position[loss])
        shape, scale = (
            claims[loss] * (2 - power) / (power - 1),
            dispersion * (power - 1) * mean ** (power - 1),
        )
        pm.Gamma(name, shape, 1 / scale[loss], observed=table.y[loss], dims=f"{dims}_with_loss")


@dataclass(frozen=True, repr=False, kw_only=True)
class CompoundPoisson(TweedieErrors):
    """For portfolios, under the log link: the mean enters two contracted sums, and the series not at all."""

    link_name = "link_power"
    power_name = "power"
    compound = True

    def single_claim(self, eta: np.ndarray, p: Params) -> tuple[Gamma, np.ndarray, Params]:
        power = p["power"]
        eta = (power - 1) * eta + np.log(p["dispersion"] * self.unit * (2 - power))
        own = {"dispersion": (power - 1) / (2 - power), "exposure_power": np.ones(())}
        return Gamma(scale=self.scale), eta, own

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        loss = table.take(table.total > 0)
        y, w = loss.y / self.scale, loss.weight / self.unit
        sums: Statistics = {
            "amounts": ExpSum(loss.by_cell(w * y)),
            "weights": ExpSum(table.cell_weight / self.unit),
        }
        if "claims" not in table.extra:
            series = dict(zip(("log_y", "log_w", "count"), density.prepare(y, w), strict=True))
            return sums | series | {"constant": -len(loss) * np.log(self.scale)}
        claims = loss.extra["claims"]
        values, count = tally(claims)
        return sums | {
            "distinct": values,
            "count": count,
            "claims": claims.sum(),
            "log_y": claims @ np.log(y),
            "log_w": claims @ np.log(w),
            "constant": -np.sum(special.gammaln(claims + 1) + np.log(loss.y)),
        }

    def log_likelihood(self, graph: Graph) -> Tensor:
        from bayesrate.families.tweedie.ops import summed_log_normaliser

        power, dispersion = graph.p["power"], graph.p["dispersion"]
        fit = graph.exp_sum("amounts", 1 - power) / (1 - power) - graph.exp_sum("weights", 2 - power) / (
            2 - power
        )
        if "claims" in graph:
            shape = (2 - power) / (power - 1)
            each = (1 + shape) * pt.log(dispersion) + shape * pt.log(power - 1) + pt.log(2 - power)
            rest = shape * graph["log_y"] + (1 + shape) * graph["log_w"] - graph["claims"] * each
            rest -= pt.sum(graph["count"] * pt.gammaln(graph["distinct"] * shape))
        else:
            rest = summed_log_normaliser(graph["log_y"], graph["log_w"], graph["count"], dispersion, power)
        return fit / dispersion + rest + graph["constant"]
