"""What the families of claim sizes share: layers, and claims seen through a deductible or a limit.

Each is written in terms of its mean, so the bias of a transformation is corrected inside the density and
relativities are ratios of means in money.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrate.data.table import Table, group
from bayesrate.families.base import At, Dispersed, Extra, Graph, Params, Statistics, Tensor, by_name
from bayesrate.families.outcomes import Continuous, Layer, Outcome
from bayesrate.lazy import pm, pt

_FAR_LEFT = -20.0
"""Below this, log Phi(z) is taken from its asymptotic series, since Phi(z) underflows further out."""


@dataclass(frozen=True)
class Scores:
    """The moments of the score among the claims above some point."""

    mean: np.ndarray
    """It is also the derivative in eta of the log probability of such a claim."""
    variance: np.ndarray
    """It is also the information in a claim that is seen only if it is above the point."""


@dataclass(frozen=True, repr=False, kw_only=True)
class ClaimSize(Dispersed):
    """A subclass gives `cost_share_above`, `scores_above` and `log_survival` too, and may give `compress`.

    A table with the extras ``floor`` and ``ceiling`` holds single losses from the ground up, each known to
    exceed its floor and recorded as its ceiling once it reached that.
    """

    @property
    def is_skewed(self) -> bool:
        return True

    def variance_power(self, p: Params) -> float:
        return 2.0

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Continuous:
        raise NotImplementedError

    def cost_share_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        """The share of all cost that comes from claims larger than `x`."""
        raise NotImplementedError

    def excess(self, x: np.ndarray, eta: np.ndarray, p: Params) -> np.ndarray:
        """The expected part of one claim above `x`, E[max(Y - x, 0)]."""
        finite_x = np.where(np.isfinite(x), x, 0.0)
        mean = self.mean(eta, p)
        with np.errstate(divide="ignore", invalid="ignore"):
            cost_of_larger = mean * self.cost_share_above(finite_x, eta, p)
            chance_of_larger = self.outcome(eta, p, np.ones(())).sf(finite_x)
            excess = cost_of_larger - finite_x * chance_of_larger
        excess = np.where(x > 0, excess, mean)
        return np.where(np.isfinite(x), excess, 0.0)

    def single_claim(self, eta: np.ndarray, p: Params) -> tuple["ClaimSize", np.ndarray, Params]:
        return self, eta, p

    def as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> Outcome:
        loss = self.outcome(eta, p, w)
        if "floor" not in extra:
            return loss
        return Layer(loss, extra["floor"], extra["ceiling"])

    def mean_as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> np.ndarray:
        if "floor" not in extra:
            return self.mean(eta, p, w)
        paid = self.excess(extra["floor"], eta, p) - self.excess(extra["ceiling"], eta, p)
        return extra["floor"] + paid / self.outcome(eta, p, w).sf(extra["floor"])

    def scores_above(self, x: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        """Of single claims larger than `x`, which is positive and finite."""
        raise NotImplementedError

    def _scores_past(self, end: np.ndarray, eta: np.ndarray, p: Params) -> Scores:
        """`scores_above` a floor or a ceiling. Where there is none, they are the scores of all claims."""
        exists = (end > 0) & np.isfinite(end)
        with np.errstate(divide="ignore", invalid="ignore"):
            above = self.scores_above(np.where(exists, end, self.scale), eta, p)
        of_all = self.information(eta, p, np.ones(()))
        return Scores(np.where(exists, above.mean, 0.0), np.where(exists, above.variance, of_all))

    def score_as_recorded(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        if_exact = self.score(y, eta, p, w)
        if "floor" not in extra:
            return if_exact
        if_censored = self._scores_past(extra["ceiling"], eta, p).mean
        from_ground_up = np.where(y >= extra["ceiling"], if_censored, if_exact)
        return from_ground_up - self._scores_past(extra["floor"], eta, p).mean

    def information_as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> np.ndarray:
        """The variance of the scores above the floor, less the part that lies among the censored claims."""
        if "floor" not in extra:
            return self.information(eta, p, w)
        loss = self.outcome(eta, p, w)
        chance_censored = loss.sf(extra["ceiling"])
        with np.errstate(divide="ignore", invalid="ignore"):
            share_censored = chance_censored / loss.sf(extra["floor"])
            lost = share_censored * self._scores_past(extra["ceiling"], eta, p).variance
        above_floor = self._scores_past(extra["floor"], eta, p).variance
        return np.maximum(above_floor - np.where(chance_censored > 0, lost, 0.0), 0.0)

    def curvature(self, eta: np.ndarray, p: Params, table: Table) -> np.ndarray | sparse.csr_array:
        if not table.is_layered:
            return super().curvature(eta, p, table)
        row_p = {name: value[table.cell] if np.ndim(value) else value for name, value in p.items()}
        return table.by_cell(self.information_as_recorded(eta[table.cell], row_p, table.weight, table.extra))

    def sample_total(self, rng: np.random.Generator, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        """`w` is a number of claims. Where their sum has no closed form, each is drawn."""
        shape = np.broadcast_shapes(eta.shape, w.shape)
        has_claims = np.broadcast_to(w, shape) > 0

        def with_claims(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, shape)[has_claims]

        claims = with_claims(w)
        if self.additive_rows:
            row_of_draw = np.arange(len(claims))
            claims_in_draw = claims
        else:
            row_of_draw = np.repeat(np.arange(len(claims)), claims.astype(int))
            claims_in_draw = np.ones(int(claims.sum()))
        eta_of_draw = with_claims(eta)[row_of_draw]
        p_of_draw = {name: with_claims(values)[row_of_draw] for name, values in p.items()}
        averages = self.outcome(eta_of_draw, p_of_draw, claims_in_draw).sample(rng)
        totals = np.zeros(shape)
        totals[has_claims] = np.bincount(row_of_draw, averages * claims_in_draw)
        return totals

    def log_survival(self, x: Tensor, eta: Tensor, p: Params) -> Tensor:
        """The log probability that one claim exceeds `x`."""
        raise NotImplementedError

    def compress(self, table: Table) -> Statistics | None:
        """Statistics for `compressed`, if the family has any shorter than the rows."""
        return None

    def compressed(self, graph: Graph) -> Tensor:
        """The log likelihood from the statistics of `compress`."""
        raise NotImplementedError

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        survival: Statistics = {}
        if table.is_layered:
            survival = _survival_statistics(table)
            table = table.take(table.y < table.extra["ceiling"])  # A censored claim has no density.
        density = self.compress(table) if self.contracts(plain) else None
        if density is None:
            density = super().statistics(table)
        return survival | density

    def log_likelihood(self, graph: Graph) -> Tensor:
        total = super().log_likelihood(graph) if "rows" in graph else self.compressed(graph)
        if "layers" in graph:
            log_survival = self.log_survival(graph["x"], graph["layers"], graph.params("layers"))
            total += pt.sum(graph["sign"] * log_survival)
        return total

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        if not table.is_layered:
            self.observe_whole(name, eta, p, table, dims)
            return
        ceiling = table.extra["ceiling"]
        has_floor = table.extra["floor"] > 0
        # Where there is no floor the term is multiplied by zero, so any point serves that keeps it finite.
        floor = np.where(has_floor, table.extra["floor"], self.scale)

        def logp(y: Tensor, eta: Tensor, *values: Tensor) -> Tensor:
            params = by_name(p, values)
            if_censored = self.log_survival(y, eta, params)
            if_exact = self.logp(y, eta, params, 1.0)
            log_chance_seen = has_floor * self.log_survival(floor, eta, params)
            return pt.switch(pt.ge(y, ceiling), if_censored, if_exact) - log_chance_seen

        def random(
            eta: np.ndarray, *values: np.ndarray, rng: np.random.Generator, size: object
        ) -> np.ndarray:
            outcome = self.as_recorded(eta, by_name(p, values), table.weight, table.extra)
            return outcome.sample(rng)

        pm.CustomDist(name, eta, *p.values(), logp=logp, random=random, observed=table.y, dims=dims)

    def observe_whole(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        """`observe` for claims with no deductible or limit."""
        super().observe(name, eta, p, table, dims)


def _survival_statistics(table: Table) -> Statistics:
    """The cells, points and signed counts of the log survival probabilities in the likelihood.

    A truncated claim subtracts the one at its floor, and a censored claim adds the one at its ceiling.
    """
    floor = table.extra["floor"]
    ceiling = table.extra["ceiling"]
    truncated = np.flatnonzero(floor > 0)
    censored = np.flatnonzero(table.y >= ceiling)
    cells = table.cell[np.append(truncated, censored)]
    points = np.append(floor[truncated], ceiling[censored])
    signs = np.repeat([-1.0, 1.0], [len(truncated), len(censored)])
    group_of_term, example = group([cells, points], len(points))
    return {"layers": At(cells[example]), "x": points[example], "sign": np.bincount(group_of_term, signs)}


def log_upper_gamma(shape: Tensor, x: Tensor) -> Tensor:
    """The log of the regularised upper incomplete gamma function, with its gradient."""
    from bayesrate.families.kernels.incomplete_gamma import LogUpperGamma

    shape, x = pt.broadcast_arrays(pt.as_tensor(shape, dtype="float64"), x)
    return LogUpperGamma()(shape, x)[0]


def log_normal_cdf(z: Tensor) -> Tensor:
    """log Phi(z), accurate far into the left tail."""
    # Each branch sees only its own range, so that the one not taken stays finite.
    left = pt.minimum(z, _FAR_LEFT)
    right = pt.maximum(z, _FAR_LEFT)
    series = pt.log1p((-1 + (3 - 15 / left**2) / left**2) / left**2)
    in_tail = -0.5 * left**2 - pt.log(-left * np.sqrt(2 * np.pi)) + series
    elsewhere = pt.log(pt.erfc(-right / np.sqrt(2)) / 2)
    return pt.switch(pt.lt(z, _FAR_LEFT), in_tail, elsewhere)
