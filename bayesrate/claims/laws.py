"""The distribution of one claim, as every simulation, band and layer price reads it.

A law holds an array of distributions, and its methods broadcast. `take` needs one dimension.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.claims.pareto import Pareto
from bayesrate.families.base import Params
from bayesrate.families.claim_size import ClaimSize
from bayesrate.families.outcomes import Continuous

_TINY = 1e-300
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_FIRST_STRETCH = 0.02
"""As a share of the mean. Up to here the excess is all but straight."""
_FARTHEST_SHARE = 1e-12
"""Claims rarer than this add nothing to a variance that is finite."""

_SCALING_STEPS = 3
_SCALING_POWER = 1.3
"""The mean of the claims below a cap grows as about the inverse of this power of their scale."""
_MOST_SCALING = 10.0
_MOST_LARGE_SHARE = 0.95
"""Of a cell's cost. The rest is left for the claims below the cap."""

MOST_DRAWN_SINGLY = 100
_LARGEST_DRAWN = 20
"""Of more claims than the former, about the latter many, the largest, are drawn. The rest are summed as a gamma."""


class Law:
    """A subclass gives `mean`, `sf`, `isf`, `excess` and `take`."""

    @property
    def mean(self) -> np.ndarray:
        raise NotImplementedError

    def sf(self, x: np.ndarray) -> np.ndarray:
        """The probability of more than `x`."""
        raise NotImplementedError

    def isf(self, share: np.ndarray) -> np.ndarray:
        """The inverse of `sf`."""
        raise NotImplementedError

    def excess(self, x: np.ndarray) -> np.ndarray:
        """The expected part of a claim above `x`."""
        raise NotImplementedError

    def take(self, at: np.ndarray) -> Self:
        raise NotImplementedError

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.isf(1 - rng.random(self.mean.shape))

    @property
    def variance(self) -> np.ndarray:
        largest = self.isf(np.array(_FARTHEST_SHARE))
        return np.maximum(self.limited_square(largest) - self.mean**2, 0)

    def share_between(self, floor: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        """The share of cost that lies between two amounts."""
        above_floor = self.excess(floor) if np.any(floor > 0) else self.mean
        above_ceiling = self.excess(ceiling) if np.any(ceiling < np.inf) else 0.0
        return np.clip((above_floor - above_ceiling) / self.mean, 0, 1)

    def limited_square(self, x: np.ndarray) -> np.ndarray:
        """The mean square of the lesser of a claim and `x`: twice the integral of the excess, in log steps."""
        x = np.maximum(x, _TINY)
        start = _FIRST_STRETCH * np.minimum(np.maximum(self.mean, _TINY), x)
        half_length = np.log(x / start) / 2
        beyond = self.excess(x)
        integral = start * (self.excess(start / 2) - beyond)
        for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            point = start * np.exp(half_length * (node + 1))
            integral = integral + weight * half_length * point * (self.excess(point) - beyond)
        return 2 * integral

    def sample_between(self, low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Claims that lie above `low` and at or below `high`. Only those that a plain draw misses are inverted."""
        claims = self.sample(rng)
        missed = np.flatnonzero((claims <= low) | (claims > high))
        if len(missed):
            law = self.take(missed)
            above_low = law.sf(_at(low, missed))
            above_high = law.sf(_at(high, missed))
            share = above_low - rng.random(len(missed)) * (above_low - above_high)
            claims[missed] = np.clip(law.isf(np.maximum(share, _TINY)), _at(low, missed), _at(high, missed))
        return claims

    def sample_sums(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The cost of so many claims from each distribution."""
        counts = counts.astype(np.int64)
        is_many = counts > MOST_DRAWN_SINGLY
        owner = np.repeat(np.arange(len(counts)), np.where(is_many, 0, counts))
        sums = np.bincount(owner, self.take(owner).sample(rng), len(counts)).astype(float)
        if is_many.any():
            many = np.flatnonzero(is_many)
            sums[many] = self.take(many)._sums_of_many(counts[many], rng)
        return sums

    def _sums_of_many(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        share = _LARGEST_DRAWN / counts
        largest = rng.binomial(counts, share)
        owner = np.repeat(np.arange(len(counts)), largest)
        sizes = self.take(owner).isf(share[owner] * (1 - rng.random(len(owner))))

        edge = self.isf(share)
        mean = (self.mean - self.excess(edge) - edge * share) / (1 - share)
        square = (self.limited_square(edge) - edge**2 * share) / (1 - share)
        scale = np.maximum(square / mean - mean, _FARTHEST_SHARE * mean)
        rest = rng.gamma((counts - largest) * mean / scale, scale)
        return np.bincount(owner, sizes, len(counts)) + rest


def _at(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Some entries of a vector. One number for all of them stays as it is."""
    return values[at] if np.ndim(values) else values


@dataclass(frozen=True)
class FamilyLaw(Law):
    """A claim as its family describes it."""

    family: ClaimSize
    eta: np.ndarray
    p: Params

    @cached_property
    def _outcome(self) -> Continuous:
        return self.family.outcome(self.eta, self.p, np.ones(()))

    @cached_property
    def mean(self) -> np.ndarray:
        return self.family.mean(self.eta, self.p)

    @property
    def variance(self) -> np.ndarray:
        return self.family.variance(self.eta, self.p, np.ones(()))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self._outcome.sf(x)

    def isf(self, share: np.ndarray) -> np.ndarray:
        return self._outcome.isf(share)

    def excess(self, x: np.ndarray) -> np.ndarray:
        return self.family.excess(x, self.eta, self.p)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self._outcome.sample(rng)

    def take(self, at: np.ndarray) -> Self:
        return replace(self, eta=self.eta[at], p={name: _at(value, at) for name, value in self.p.items()})


@dataclass(frozen=True)
class Scaled(Law):
    """Another law's claims, times a factor."""

    law: Law
    factor: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        return self.factor * self.law.mean

    @property
    def variance(self) -> np.ndarray:
        return self.factor**2 * self.law.variance

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self.law.sf(x / self.factor)

    def isf(self, share: np.ndarray) -> np.ndarray:
        return self.factor * self.law.isf(share)

    def excess(self, x: np.ndarray) -> np.ndarray:
        return self.factor * self.law.excess(x / self.factor)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.factor * self.law.sample(rng)

    def take(self, at: np.ndarray) -> Self:
        return replace(self, law=self.law.take(at), factor=self.factor[at])


@dataclass(frozen=True)
class Paid(Law):
    """What is paid on a loss that is known to pass `floor`: its part between that and `ceiling`."""

    loss: Law
    floor: np.ndarray
    ceiling: np.ndarray

    @cached_property
    def _chance_seen(self) -> np.ndarray:
        return np.maximum(self.loss.sf(self.floor), _TINY)

    @cached_property
    def _beyond(self) -> np.ndarray:
        return self.loss.excess(self.ceiling)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.excess(np.zeros(()))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.floor + x < self.ceiling, self.loss.sf(self.floor + x) / self._chance_seen, 0.0)

    def isf(self, share: np.ndarray) -> np.ndarray:
        loss = self.loss.isf(np.maximum(share * self._chance_seen, _TINY))
        return np.clip(loss, self.floor, self.ceiling) - self.floor

    def excess(self, x: np.ndarray) -> np.ndarray:
        in_layer = self.loss.excess(np.minimum(self.floor + x, self.ceiling)) - self._beyond
        return np.maximum(in_layer, 0) / self._chance_seen

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        loss = self.loss.sample_between(self.floor, np.array(np.inf), rng)
        return np.minimum(loss, self.ceiling) - self.floor

    def take(self, at: np.ndarray) -> Self:
        return replace(
            self, loss=self.loss.take(at), floor=_at(self.floor, at), ceiling=_at(self.ceiling, at)
        )


@dataclass(frozen=True)
class Spliced(Law):
    """With probability `chance`, the cap plus a Pareto excess. Otherwise a claim of `body` that is within the cap."""

    body: Law
    cap: float
    chance: np.ndarray
    tail: Pareto
    """In multiples of the cap."""

    @classmethod
    def with_mean(cls, mean: np.ndarray, body: Law, cap: float, chance: np.ndarray, tail: Pareto) -> Law:
        """The law with exactly this mean. The body is rescaled to give it, and the chance takes up what is left."""
        large_loss = cap * (1 + tail.mean)
        chance = np.minimum(chance, _MOST_LARGE_SHARE * np.minimum(mean / large_loss, 1))
        wanted = (mean - chance * large_loss) / (1 - chance)
        spliced = cls(Scaled(body, np.ones(mean.shape)), cap, chance, tail)
        factor = np.ones(mean.shape)
        for _ in range(_SCALING_STEPS):
            factor = factor * (wanted / spliced._body_mean) ** _SCALING_POWER
            factor = np.clip(factor, 1 / _MOST_SCALING, _MOST_SCALING)
            spliced = replace(spliced, body=Scaled(body, factor))
        small_claim = spliced._body_mean
        needed = (mean - small_claim) / (large_loss - small_claim)
        spliced = replace(spliced, chance=np.clip(needed, 0, 1))
        # No chance can give a mean above that of a large loss, for one. Then every claim is stretched.
        return Scaled(spliced, np.where(spliced.chance == needed, 1.0, mean / spliced.mean))

    @cached_property
    def _body_above(self) -> np.ndarray:
        return np.minimum(self.body.sf(np.array(self.cap)), 1 - _FARTHEST_SHARE)

    @cached_property
    def _body_beyond(self) -> np.ndarray:
        return self.body.excess(np.array(self.cap))

    def _body_excess(self, x: np.ndarray) -> np.ndarray:
        """Of the claims within the cap, for `x` within it."""
        in_layer = self.body.excess(x) - self._body_beyond
        return np.clip(
            (in_layer - (self.cap - x) * self._body_above) / (1 - self._body_above), 0, self.cap - x
        )

    @cached_property
    def _body_mean(self) -> np.ndarray:
        within_cap = self.body.mean - self._body_beyond - self.cap * self._body_above
        return np.clip(within_cap / (1 - self._body_above), _FARTHEST_SHARE * self.cap, self.cap)

    @cached_property
    def mean(self) -> np.ndarray:
        return (1 - self.chance) * self._body_mean + self.chance * self.cap * (1 + self.tail.mean)

    def sf(self, x: np.ndarray) -> np.ndarray:
        of_body = np.maximum(self.body.sf(x) - self._body_above, 0) / (1 - self._body_above)
        of_tail = self.tail.sf(x / self.cap - 1)
        return (1 - self.chance) * np.where(x < self.cap, of_body, 0.0) + self.chance * of_tail

    def isf(self, share: np.ndarray) -> np.ndarray:
        in_tail = np.minimum(share / np.maximum(self.chance, _TINY), 1)
        in_body = np.maximum(share - self.chance, _TINY) / np.maximum(1 - self.chance, _TINY)
        small = self.body.isf(np.minimum(self._body_above + in_body * (1 - self._body_above), 1))
        return np.where(
            share < self.chance, self.cap * (1 + self.tail.isf(in_tail)), np.minimum(small, self.cap)
        )

    def excess(self, x: np.ndarray) -> np.ndarray:
        within = np.minimum(x, self.cap)
        of_tail = self.cap - within + self.cap * self.tail.excess(np.maximum(x / self.cap - 1, 0))
        return (1 - self.chance) * self._body_excess(within) + self.chance * of_tail

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        claims = self.body.sample_between(np.zeros(()), np.array(self.cap), rng)
        large = np.flatnonzero(rng.random(len(claims)) < self.chance)
        claims[large] = self.cap * (1 + self.tail.take(large).isf(1 - rng.random(len(large))))
        return claims

    def take(self, at: np.ndarray) -> Self:
        return replace(self, body=self.body.take(at), chance=self.chance[at], tail=self.tail.take(at))
