"""The distribution that a fit claims for each row of a table, where that comes from its law of one claim.

A robust fit draws claims from residuals, or from a Pareto above its cap. A row of one claim then has a distribution
function, and a row of several is placed among simulated totals.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesrate.claims.laws import Law, Paid
from bayesrate.data.table import Table
from bayesrate.families.base import Params
from bayesrate.lazy import special
from bayesrate.results.layer import Layer
from bayesrate.results.posterior import Posterior
from bayesrate.risk.moments import block_extra
from bayesrate.risk.widening import widened_part

_SIMULATED_TOTALS = 100
"""At least so many, for each row of several claims. Its percentile is known to one part in so many."""
_LEAST_OVERDISPERSION = 1e-6
"""A negative binomial needs a variance above its mean. With this little more it is a Poisson."""
_JUST_BELOW = 1e-9
"""As a share of a payment."""
_TINY = 1e-300


def judged(part: Posterior) -> Posterior:
    """What the checks hold against the rows: a robust fit as it is simulated, and any other's family as fitted."""
    return part.as_fitted() if part.overdispersion is None else widened_part(part)


def recorded_means(part: Posterior, table: Table) -> np.ndarray:
    """Each row's expected total as the table records it, rows by draws."""
    is_paid_by_law = part.has_own_law and table.is_layered
    if not is_paid_by_law:
        part = part.as_fitted()
    means = np.empty((len(table), part.size))
    for rows, eta, p in part.blocks(table.cells, table.cell):
        w = table.weight[rows, None]
        extra = block_extra(table, rows)
        if is_paid_by_law:
            layer = Layer(table.extra["floor"], table.extra["ceiling"])
            means[rows] = extra["floor"] + layer.paid(part.law(eta, p), rows).mean
        else:
            means[rows] = part.family.mean_as_recorded(eta, p, w, extra) * w
    return means


def replicates(part: Posterior, table: Table, repeats: int, rng: np.random.Generator) -> np.ndarray:
    """Simulated totals as the table would record them: repeats by rows by draws."""
    simulated = np.empty((repeats, len(table), part.size))
    for rows, eta, p in part.blocks(table.cells, table.cell):
        if part.has_own_law:
            block = _Rows(part, table.take(np.arange(rows.start, rows.stop)), eta, p)
            for totals in simulated:
                totals[rows] = block.recorded_totals(rng)
        else:
            w = table.weight[rows, None]
            outcome = part.family.as_recorded(eta, p, w, block_extra(table, rows))
            for totals in simulated:
                totals[rows] = outcome.sample(rng) * w
    return simulated


def chance_of_no_claim(part: Posterior, table: Table) -> np.ndarray:
    """For a part with its own law, rows by draws."""
    chance = np.zeros((len(table), part.size))
    if part.family.compound:
        for rows, eta, p in part.blocks(table.cells, table.cell):
            chance[rows] = _Counts.of(part, table.weight[rows, None], eta, p).chance_of_none
    return chance


def range_under_law(part: Posterior, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The probability of less than each row's cost before any cap, and of at most it, rows by draws."""
    rng = np.random.default_rng(0)
    below = np.zeros((len(table), part.size))
    upto = chance_of_no_claim(part, table)
    with_loss = np.flatnonzero(table.total > 0)
    for span, eta, p in part.blocks(table.cells, table.cell[with_loss]):
        rows = with_loss[span]
        more, as_much = _Rows(part, table.take(rows), eta, p).chances_beyond(rng)
        below[rows] = 1 - as_much
        upto[rows] = 1 - more
    return below, upto


@dataclass(frozen=True)
class _Counts:
    """The numbers of claims behind a compound family's totals: negative binomial, with a linear variance."""

    mean: np.ndarray
    beyond_poisson: float

    @classmethod
    def of(cls, part: Posterior, exposure: np.ndarray, eta: np.ndarray, p: Params) -> Self:
        claims = part.future_claims
        mean = exposure * claims.frequency(part.family, eta, p, np.arange(part.size))
        return cls(mean, max(claims.count_dispersion - 1, _LEAST_OVERDISPERSION))

    @property
    def chance_of_none(self) -> np.ndarray:
        return np.exp(-self.mean * np.log1p(self.beyond_poisson) / self.beyond_poisson)

    @property
    def chance_of_one(self) -> np.ndarray:
        return self.chance_of_none * self.mean / (1 + self.beyond_poisson)

    @property
    def chance_of_several(self) -> np.ndarray:
        return special.betainc(2, self.mean / self.beyond_poisson, self._chance_of_another)

    @property
    def _chance_of_another(self) -> float:
        return self.beyond_poisson / (1 + self.beyond_poisson)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(rng.gamma(self.mean / self.beyond_poisson, self.beyond_poisson))

    def sample_several(self, rng: np.random.Generator) -> np.ndarray:
        """Counts that are known to be 2 or more. Those that a plain draw misses are found by inversion."""
        counts = self.sample(rng).ravel()
        waiting = np.flatnonzero(counts < 2)
        size = self.mean.ravel()[waiting] / self.beyond_poisson
        mass = self.chance_of_one.ravel()[waiting]
        left = rng.random(len(waiting)) * self.chance_of_several.ravel()[waiting]
        count = 1
        while len(waiting):
            mass = mass * (size + count) / (count + 1) * self._chance_of_another
            count += 1
            counts[waiting] = count
            left = left - mass
            goes_on = (left > 0) & (mass > _TINY)
            waiting, size, mass, left = (values[goes_on] for values in (waiting, size, mass, left))
        return counts.reshape(self.mean.shape)


@dataclass(frozen=True)
class _Rows:
    """A block of rows by draws. An entry is a position in that block, flattened."""

    part: Posterior
    table: Table
    eta: np.ndarray
    p: Params

    @property
    def _counts(self) -> _Counts:
        return _Counts.of(self.part, self.table.weight[:, None], self.eta, self.p)

    def _payment(self, entries: np.ndarray) -> Law:
        """What is paid on one claim, in each of some entries."""
        row, draw = np.divmod(entries, self.part.size)
        p = {
            name: values[draw] if values.ndim == 1 else values.take(entries)
            for name, values in self.p.items()
        }
        loss = self.part.law(self.eta.take(entries), p, draw)
        if not self.table.has_policy_layers:
            return loss
        floor, ceiling = self.table.policy_layer
        return Paid(loss, floor[row], ceiling[row])

    def recorded_totals(self, rng: np.random.Generator) -> np.ndarray:
        """One simulated total for each entry, from the ground up and capped as the table's are."""
        table = self.table
        is_compound = self.part.family.compound
        counts = (
            self._counts.sample(rng) if is_compound else np.repeat(table.weight[:, None], self.part.size, 1)
        )
        entries = np.flatnonzero(counts)
        paid = np.zeros(self.eta.shape)
        payment = self._payment(entries)
        if table.cap is not None and table.parts is not None:  # Its rows were capped before they were summed.
            payment = Paid(payment, np.zeros(()), np.array(table.cap))
        paid.flat[entries] = payment.sample_sums(counts.take(entries), rng)
        floor = table.policy_layer[0][:, None]
        if table.cap is None or table.parts is not None:
            return floor + paid
        has_counts = not is_compound or "claims" in table.extra
        return np.minimum(floor + paid, np.maximum(table.cap * (counts if has_counts else 1), floor))

    def chances_beyond(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Of more than each row's payment, and of at least as much. Every row has a loss."""
        table = self.table
        paid = np.repeat(table.paid, self.part.size)
        at_limit = (table.uncapped_total >= table.policy_layer[1])[:, None]
        law = self._payment(np.arange(self.eta.size))
        if table.has_policy_layers:
            # A payment at its limit is placed just below it, and then takes all the rest.
            as_much = law.sf(paid * (1 - _JUST_BELOW)).reshape(self.eta.shape)
            return np.where(at_limit, 0.0, as_much), as_much
        of_one = law.sf(paid).reshape(self.eta.shape)

        if self.part.family.compound:
            counts = self._counts
            repeated = [counts.sample_several(rng) for _ in range(self._repeats)]
            more, as_much = _place_among_totals(law, table.paid, repeated, rng)
            single = counts.chance_of_one * of_one
            return single + counts.chance_of_several * more, single + counts.chance_of_several * as_much

        more = of_one.copy()
        as_much = of_one.copy()
        several = np.flatnonzero(table.weight > 1)
        if len(several):
            entries = np.arange(self.eta.size).reshape(self.eta.shape)[several].ravel()
            repeated = [np.repeat(table.weight[several, None], self.part.size, 1)] * self._repeats
            more[several], as_much[several] = _place_among_totals(
                law.take(entries), table.paid[several], repeated, rng
            )
        return more, as_much

    @property
    def _repeats(self) -> int:
        return math.ceil(_SIMULATED_TOTALS / self.part.size)


def _place_among_totals(
    law: Law, cost: np.ndarray, repeated_counts: list[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Two columns that bound the chance of a larger total, from each cost's rank among simulated ones.

    A point at random between them is uniform if the law is right. A cost above all of them is bounded more closely:
    n claims cannot reach it unless one of them reaches an n-th of it.
    """
    rows, draws = repeated_counts[0].shape
    larger = np.zeros(rows)
    for counts in repeated_counts:
        larger += np.sum(law.sample_sums(counts.ravel(), rng).reshape(rows, draws) > cost[:, None], axis=1)
    ranks = len(repeated_counts) * draws + 1
    as_much = (larger + 1) / ranks

    top = np.flatnonzero(larger == 0)
    of_top = law.take(np.arange(rows * draws).reshape(rows, draws)[top].ravel())
    bound = np.zeros(len(top))
    for counts in repeated_counts:
        one_reaches = of_top.sf((cost[top, None] / counts[top]).ravel()).reshape(len(top), draws)
        bound += np.mean(counts[top] * one_reaches, axis=1) / len(repeated_counts)
    as_much[top] = np.minimum(as_much[top], bound)
    return (larger / ranks)[:, None], as_much[:, None]
