"""The log density of each row of experience at each draw, on a scale that models of different kinds share.

A row is a row of the first table: a policy with all of its claims, a cell, a claim or a quote. Its density is
that of its average (amount over exposure) in the user's units, or a probability where the outcome is a count
or a zero.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayesrate.data.table import Table, group
from bayesrate.families.base import Family, Params
from bayesrate.results.draws import chunks
from bayesrate.results.result import Result

type Detail = Literal["fitted", "counts", "amount"]
"""What a density is of: all that the model was fitted to, a row's count and amount, or its amount alone."""

MOST_VALUES = 20_000_000
"""Distinct rows times draws, above which the draws are thinned."""
FEWEST_DRAWS = 250
_TERMS = 10
"""About how many densities it takes to sum the count out of one amount."""


@dataclass(frozen=True)
class ScoredRows:
    """A model's checked tables, seen as one list of rows."""

    tables: Mapping[str, Table]

    def __len__(self) -> int:
        return len(self.first)

    @property
    def first(self) -> Table:
        return next(iter(self.tables.values()))

    @property
    def last(self) -> Table:
        return list(self.tables.values())[-1]

    @property
    def compound(self) -> bool:
        """True if the first table counts claims and the last has their sizes."""
        return len(self.tables) > 1

    @cached_property
    def owner(self) -> np.ndarray:
        """The row that each row of the last table belongs to."""
        if not self.compound:
            return np.arange(len(self))
        return np.searchsorted(self.first.position, self.last.position)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owner, values, len(self))

    @cached_property
    def total(self) -> np.ndarray:
        """Each row's outcome as it is fitted: capped, or from the ground up."""
        return self._summed(self.last.total)

    @cached_property
    def actual(self) -> np.ndarray:
        """Each row's outcome as the user gave it."""
        extra = self.last.extra
        return self._summed(self.last.total + extra.get("excess", 0.0) - extra.get("floor", 0.0))

    @property
    def claims(self) -> np.ndarray | None:
        """The counts, if they are fitted beside the amounts."""
        return self.first.total if self.compound else self.first.extra.get("claims")

    @property
    def itemised(self) -> bool:
        """True if some row has several claims that are known one by one."""
        return self.compound and len(self.last) > int(np.count_nonzero(self.first.total))

    def take(self, mask: np.ndarray) -> "ScoredRows":
        """The rows of a mask, each with its claims, over the same cells."""
        masks = (mask, mask[self.owner])
        return ScoredRows({name: t.take(m) for (name, t), m in zip(self.tables.items(), masks, strict=False)})

    @cached_property
    def alike(self) -> tuple[np.ndarray, np.ndarray]:
        """Number the rows so that those with one density share a number. Also, a row for each number."""
        table = self.first
        columns = [table.cell, table.weight, table.total, *table.extra.values()]
        if self.compound:
            several = np.bincount(self.owner, minlength=len(self)) > 1
            columns += [self.total, np.cumsum(several) * several]
        return group(columns, len(self))


def thinned(result: Result, rows: ScoredRows, detail: Detail) -> Result:
    """As many draws as the rows can afford.

    Every row gets the same ones: errors from too few draws then cancel in the sum over rows.
    """
    effort = len(rows.alike[1]) + _TERMS * int(np.count_nonzero(rows.total)) * (detail == "amount")
    return result.thin(max(MOST_VALUES // effort, FEWEST_DRAWS))


def log_densities(
    result: Result, rows: ScoredRows, which: np.ndarray, detail: Detail
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield, in blocks: some positions in `which`, their log density as fitted, and that of `detail`."""
    table, family = rows.first, result.first.family
    with_loss = rows.total[which] > 0
    for loss in (False, True):
        places = np.flatnonzero(with_loss == loss)
        cell = table.cell[which[places]]
        sizes = result.last.blocks(table.cells, cell) if loss and rows.compound else None
        for block, eta, p in result.first.blocks(table.cells, cell) if len(cell) else ():
            at = which[places[block]]
            extra = {name: values[at, None] for name, values in table.extra.items()}
            y, w = table.y[at, None], table.weight[at, None]
            with np.errstate(all="ignore"):
                fitted = target = _possible(family.row_logpdf(y, eta, p, w, extra))
                if sizes is not None:
                    both = _Compound(_Draws(family, eta, p), _Draws(result.last.family, *next(sizes)[1:]), w)
                    fitted, target = both.densities(rows, at, fitted, detail)
                elif loss and detail == "amount" and "claims" in extra:
                    target = _possible(family.as_recorded(eta, p, w, extra).logpdf(y))
            yield places[block], fitted, target


def _possible(log_density: np.ndarray) -> np.ndarray:
    """A row has no chance under a rate that its family cannot have, or a deductible that no loss passes."""
    undefined = ~(log_density < np.inf)
    return np.where(undefined, -np.inf, log_density) if undefined.any() else log_density


@dataclass(frozen=True)
class _Draws:
    """One part's predictor and parameters for a block of rows."""

    family: Family
    eta: np.ndarray
    p: Params

    def logpdf(self, rows: np.ndarray, total: np.ndarray, weight: np.ndarray) -> np.ndarray:
        p = {name: values[rows] if np.ndim(values) == 2 else values for name, values in self.p.items()}
        return _possible(self.family.outcome(self.eta[rows], p, weight).logpdf(total / weight))


@dataclass(frozen=True)
class _Compound:
    """Frequency and severity for a block of rows that all have a loss."""

    count: _Draws
    size: _Draws
    exposure: np.ndarray

    def densities(
        self, rows: ScoredRows, at: np.ndarray, of_count: np.ndarray, detail: Detail
    ) -> tuple[np.ndarray, np.ndarray]:
        every, claims, amount = np.arange(len(at)), rows.first.total[at, None], rows.total[at, None]
        itemised = of_count + self._each_claim(rows, at) if rows.itemised else None
        if itemised is not None and detail == "fitted":
            return itemised, itemised
        joint = of_count + self._given_count(every, claims, amount)
        target = self._any_count(claims, amount, joint) if detail == "amount" else joint
        return joint if itemised is None else itemised, target

    def _each_claim(self, rows: ScoredRows, at: np.ndarray) -> np.ndarray:
        """The density of amount / exposure and of how the amount splits into claims."""
        place = np.full(len(rows), -1)
        place[at] = np.arange(len(at))
        table, summed = rows.last.take(place[rows.owner] >= 0), np.zeros(self.size.eta.shape)
        owner = place[rows.owner][place[rows.owner] >= 0]
        for some in chunks(len(table), summed.shape[1]):
            values = self.size.logpdf(owner[some], table.total[some, None], table.weight[some, None])
            np.add.at(summed, owner[some], values)
        return summed + np.log(self.exposure)

    def _given_count(self, rows: np.ndarray, claims: np.ndarray, amount: np.ndarray) -> np.ndarray:
        """The density of amount / exposure, from that of amount / claims."""
        return self.size.logpdf(rows, amount[rows], claims) + np.log(self.exposure[rows] / claims)

    def _any_count(self, claims: np.ndarray, amount: np.ndarray, joint: np.ndarray) -> np.ndarray:
        """Sum the joint density over the count, walking both ways from the observed one until terms vanish.

        The terms form a smooth bell. Where it is wide, every few terms give the same sum as all of them.
        """
        count, size = self.count, self.size
        precision = 1 / (count.family.variance(count.eta, count.p, self.exposure) * self.exposure**2)
        each = size.family.mean(size.eta, size.p) / claims
        precision += each**2 / size.family.variance(size.eta, size.p, claims)
        spread = precision.max(axis=1, keepdims=True) ** -0.5
        stride = np.where((spread >= 8) & (claims >= 8 * spread), np.floor(spread / 2), 1.0)
        total = joint.copy()
        for step in (-stride, stride):
            n = claims + step
            rows = np.flatnonzero(n >= 1)
            while rows.size:
                term = count.logpdf(rows, n[rows], self.exposure[rows])
                term += self._given_count(rows, n[rows], amount)
                total[rows] = np.logaddexp(total[rows], term)
                n += step
                rows = rows[np.any(term > total[rows] - 16, axis=1) & (n[rows, 0] >= 1)]
        return total + np.log(stride)
