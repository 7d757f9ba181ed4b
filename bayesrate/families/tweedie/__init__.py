"""Tweedie: a Poisson number of gamma claims, with a variance power between 1 and 2."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import Dispersed, ExpSum, Extra, Graph, Params, Statistics, Tensor, Value, tally
from bayesrate.families.gamma import Gamma
from bayesrate.families.poisson import observe_poisson
from bayesrate.families.tweedie import density
from bayesrate.lazy import pm, pt, special
from bayesrate.priors import Normal, Scalar


@dataclass(frozen=True)
class _Compound:
    """The Tweedie distribution as an `Outcome`."""

    mean: np.ndarray
    dispersion: np.ndarray
    power: np.ndarray | float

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
    linear_score = True
    power_name: ClassVar[str] = "variance_power"
    """The name of `power` among the parameters."""

    @property
    def is_skewed(self) -> bool:
        return True

    def variance_power(self, p: Params) -> Value:
        return p[self.power_name]

    def scalars(self) -> list[Scalar]:
        power = Scalar(
            self.power_name,
            Normal(1.5, 0.3),
            "power of the mean that the variance grows with",
            start=1.5,
            lower=1.01,
            upper=1.99,
            given=self.power,
        )
        return [*super().scalars(), power]

    def reported(self, p: Params) -> dict[str, Value]:
        return super().reported(p) | {self.power_name: p[self.power_name]}

    def _dispersion_in_money(self, p: Params, w: Value) -> Value:
        return self.row_dispersion(p, w) * self.scale ** (2 - p[self.power_name])

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> _Compound:
        return _Compound(self.centre(eta, p), self._dispersion_in_money(p, w), p[self.power_name])

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        outcome = self.outcome(eta, p, w)
        if "claims" not in extra:
            return outcome.logpdf(y)
        return density.joint_logpdf(y, extra["claims"], outcome.mean, outcome.dispersion, outcome.power)

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        from bayesrate.families.tweedie.ops import log_normaliser

        power = p[self.power_name]
        dispersion = self.row_dispersion(p, w)
        relative_y = y / self.scale
        log_mean = pt.log(self.centre_graph(eta, p) / self.scale)
        of_amount = relative_y * pt.exp((1 - power) * log_mean) / (1 - power)
        of_mean = pt.exp((2 - power) * log_mean) / (2 - power)
        unit_free = (of_amount - of_mean) / dispersion + log_normaliser(relative_y, dispersion, power)
        return unit_free - pt.gt(y, 0) * pt.log(self.scale)  # The mass at zero has no units.

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        from bayesrate.families.tweedie.distribution import TweedieDistribution

        mean = self.centre_graph(eta, p)
        dispersion = self._dispersion_in_money(p, table.weight)
        power = p[self.power_name]
        if "claims" not in table.extra:
            TweedieDistribution(name, mu=mean, phi=dispersion, p=power, observed=table.y, dims=dims)
            return
        parts = density.poisson_gamma(mean, dispersion, power)
        claims = table.extra["claims"]
        observe_poisson("claims", parts.mean_claims, claims, dims)
        loss_rows = np.flatnonzero(table.total)
        loss_dims = f"{dims}_with_loss"
        pm.modelcontext(None).add_coord(loss_dims, table.position[loss_rows])
        shape = claims[loss_rows] * (2 - power) / (power - 1)
        pm.Gamma(name, shape, 1 / parts.scale[loss_rows], observed=table.y[loss_rows], dims=loss_dims)


@dataclass(frozen=True, repr=False, kw_only=True)
class CompoundPoisson(TweedieErrors):
    """For portfolios, under the log link: the mean enters two contracted sums, and the series not at all."""

    link_name = "link_power"
    power_name = "power"
    compound = True

    def single_claim(self, eta: np.ndarray, p: Params) -> tuple[Gamma, np.ndarray, Params]:
        power = p["power"]
        claim_eta = (power - 1) * eta + np.log(p["dispersion"] * self.unit * (2 - power))
        claim_p = {"dispersion": (power - 1) / (2 - power), "exposure_power": np.ones(())}
        return Gamma(scale=self.scale), claim_eta, claim_p

    def observed_curvature(self, eta: np.ndarray, p: Params, table: Table) -> np.ndarray | None:
        power = p["power"]
        of_means = (2 - power) * table.cell_weight * np.exp((2 - power) * eta)
        of_amounts = (power - 1) / self.scale * table.cell_total * np.exp((1 - power) * eta)
        return (of_means + of_amounts) / (p["dispersion"] * self.unit)

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        losses = table.take(table.total > 0)
        y = losses.y / self.scale
        w = losses.weight / self.unit
        least, most = (1.0, 2.0) if self.power is None else (self.power, self.power)
        sums: Statistics = {
            "amounts": ExpSum(losses.by_cell(w * y), (1 - most, 1 - least), lambda p: 1 - p["power"]),
            "weights": ExpSum(table.cell_weight / self.unit, (2 - most, 2 - least), lambda p: 2 - p["power"]),
        }
        if "claims" not in table.extra:
            distinct = density.prepare(y, w)
            return sums | {
                "log_y": distinct.log_y,
                "log_w": distinct.log_weight,
                "count": distinct.repeats,
                "constant": -len(losses) * np.log(self.scale),
            }
        claims = losses.extra["claims"]
        distinct_claims, count = tally(claims)
        return sums | {
            "distinct": distinct_claims,
            "count": count,
            "claims": claims.sum(),
            "log_y": claims @ np.log(y),
            "log_w": claims @ np.log(w),
            "constant": -np.sum(special.gammaln(claims + 1) + np.log(losses.y)),
        }

    def log_likelihood(self, graph: Graph) -> Tensor:
        power = graph.p["power"]
        of_amounts = graph.exp_sum("amounts", 1 - power) / (1 - power)
        of_means = graph.exp_sum("weights", 2 - power) / (2 - power)
        fit = (of_amounts - of_means) / graph.p["dispersion"]
        return fit + _log_normaliser(graph) + graph["constant"]


def _log_normaliser(graph: Graph) -> Tensor:
    """The part of the log likelihood that is free of the mean. Known counts pick one term of its series."""
    from bayesrate.families.tweedie.ops import summed_log_normaliser

    power = graph.p["power"]
    dispersion = graph.p["dispersion"]
    if "claims" not in graph:
        return summed_log_normaliser(graph["log_y"], graph["log_w"], graph["count"], dispersion, power)
    shape = (2 - power) / (power - 1)
    per_claim = (1 + shape) * pt.log(dispersion) + shape * pt.log(power - 1) + pt.log(2 - power)
    linear = shape * graph["log_y"] + (1 + shape) * graph["log_w"] - graph["claims"] * per_claim
    return linear - pt.sum(graph["count"] * pt.gammaln(graph["distinct"] * shape))
