"""The log density of each row of experience at each draw, on a scale that models of different kinds share.

A row's density is that of its average (amount over exposure) in the user's units, or a probability where the
outcome is a count or a zero. It is the density of the family, on amounts as they were fitted: after any cap.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesrate.comparison.scored_rows import Detail, ScoredRows
from bayesrate.families.base import Extra, Family, Params
from bayesrate.results.draws import FEWEST_SCORING_DRAWS, PASS_VALUES, chunks
from bayesrate.results.result import Result
from bayesrate.risk.moments import block_extra

_TERMS = 10
"""About how many densities it takes to sum the count out of one amount."""
_WIDE_BELL = 8
"""In claims. A sum over the count skips terms if their standard deviation is at least this."""
_CLEAR_OF_ZERO = 8
"""In standard deviations. The bell must also lie this far above zero, where the sum is cut off."""
_TERMS_IN_A_SD = 2
"""Those that are kept, where terms are skipped."""
_NEGLIGIBLE = 16
"""A term whose logarithm is this far below the sum's adds about one part in ten million."""


@dataclass(frozen=True)
class LogDensities:
    """Of a block of rows, each rows by draws."""

    places: np.ndarray
    """Where the rows stand among those asked for."""
    fitted: np.ndarray
    """Of all that the model was fitted to."""
    target: np.ndarray
    """Of the `Detail` asked for."""
    of_count: np.ndarray | None = None
    """The share of `fitted` that is the number of claims', where a second part gives their sizes."""


def thinned(result: Result, rows: ScoredRows, detail: Detail) -> Result:
    """As many draws as the distinct rows can afford.

    Every row gets the same ones: errors from too few draws then cancel in the sum over rows.
    """
    _, distinct = rows.alike
    densities = len(distinct)
    if detail == "amount":
        densities += _TERMS * int(np.count_nonzero(rows.total))
    return result.thin(max(PASS_VALUES // densities, FEWEST_SCORING_DRAWS))


def log_densities(
    result: Result, rows: ScoredRows, which: np.ndarray, detail: Detail
) -> Iterator[LogDensities]:
    """For the rows `which`, in blocks: first those without a loss, and then those with one."""
    result = replace(result, parts={name: part.as_fitted() for name, part in result.parts.items()})
    has_loss = rows.total[which] > 0
    # Of a row with no loss, every detail says the same, and it says nothing of claim sizes.
    yield from _of_first_part(result, rows, which, np.flatnonzero(~has_loss), "fitted")
    if rows.compound:
        yield from _of_both_parts(result, rows, which, np.flatnonzero(has_loss), detail)
    else:
        yield from _of_first_part(result, rows, which, np.flatnonzero(has_loss), detail)


def _of_first_part(
    result: Result, rows: ScoredRows, which: np.ndarray, places: np.ndarray, detail: Detail
) -> Iterator[LogDensities]:
    if not len(places):
        return
    table = rows.first
    family = result.first.family
    for block, eta, p in result.first.blocks(table.cells, table.cell[which[places]]):
        block_rows = which[places[block]]
        y = table.y[block_rows, None]
        w = table.weight[block_rows, None]
        extra = block_extra(table, block_rows)
        with np.errstate(all="ignore"):
            fitted = _possible(family.row_logpdf(y, eta, p, w, extra))
            target = fitted
            if not family.likelihood_is_density or (detail == "amount" and "claims" in extra):
                target = _possible(family.as_recorded(eta, p, w, extra).logpdf(y))
        yield LogDensities(places[block], fitted, target)


def _of_both_parts(
    result: Result, rows: ScoredRows, which: np.ndarray, places: np.ndarray, detail: Detail
) -> Iterator[LogDensities]:
    if not len(places):
        return
    table = rows.first
    cell = table.cell[which[places]]
    blocks = zip(result.first.blocks(table.cells, cell), result.last.blocks(table.cells, cell), strict=True)
    for (block, count_eta, count_p), (_, size_eta, size_p) in blocks:
        block_rows = which[places[block]]
        compound = _Compound(
            count=_Draws(result.first.family, count_eta, count_p),
            size=_Draws(result.last.family, size_eta, size_p),
            exposure=table.weight[block_rows, None],
            claims=table.total[block_rows, None],
            amount=rows.total[block_rows, None],
        )
        with np.errstate(all="ignore"):
            fitted, target, of_count = compound.densities(rows, block_rows, detail)
        yield LogDensities(places[block], fitted, target, of_count)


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

    def logpdf(
        self, rows: np.ndarray, total: np.ndarray, weight: np.ndarray, extra: Extra | None = None
    ) -> np.ndarray:
        """Of total / weight, for some rows of the block. `extra` has their layers, if there are any."""
        p = {name: values[rows] if np.ndim(values) == 2 else values for name, values in self.p.items()}
        outcome = self.family.as_recorded(self.eta[rows], p, weight, extra or {})
        return _possible(outcome.logpdf(total / weight))


@dataclass(frozen=True)
class _Compound:
    """Frequency and severity for a block of rows that all have a loss. Each row's figures form a column."""

    count: _Draws
    size: _Draws
    exposure: np.ndarray
    claims: np.ndarray
    amount: np.ndarray

    def densities(
        self, rows: ScoredRows, block_rows: np.ndarray, detail: Detail
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As fitted, of `detail`, and of the count alone. `block_rows` says where the block stands in `rows`."""
        count = self.count
        extra = block_extra(rows.first, block_rows)
        frequency = self.claims / self.exposure
        of_count = _possible(count.family.row_logpdf(frequency, count.eta, count.p, self.exposure, extra))
        if detail == "fitted" and (rows.itemised or rows.last.is_layered):
            fitted = of_count + self._each_claim(rows, block_rows)
            return fitted, fitted, of_count
        joint = of_count + self._given_count(np.arange(len(block_rows)), self.claims)
        fitted = of_count + self._each_claim(rows, block_rows) if rows.itemised else joint
        target = self._any_count(joint) if detail == "amount" else joint
        return fitted, target, of_count

    def _each_claim(self, rows: ScoredRows, block_rows: np.ndarray) -> np.ndarray:
        """The density of amount / exposure and of how the amount splits into claims."""
        place_in_block = np.full(len(rows), -1)
        place_in_block[block_rows] = np.arange(len(block_rows))
        owner = place_in_block[rows.owner]
        in_block = owner >= 0
        owner = owner[in_block]
        losses = rows.last.take(in_block)
        summed = np.zeros(self.size.eta.shape)
        for chunk in chunks(len(losses), summed.shape[1]):
            amounts = losses.total[chunk, None]
            claims = losses.weight[chunk, None]
            of_losses = self.size.logpdf(owner[chunk], amounts, claims, block_extra(losses, chunk))
            np.add.at(summed, owner[chunk], of_losses)
        return summed + np.log(self.exposure)

    def _given_count(self, rows: np.ndarray, claims: np.ndarray) -> np.ndarray:
        """The density of amount / exposure, from that of amount / claims."""
        return self.size.logpdf(rows, self.amount[rows], claims) + np.log(self.exposure[rows] / claims)

    def _any_count(self, joint: np.ndarray) -> np.ndarray:
        """Sum the joint density over the count, walking both ways from the observed one until terms vanish."""
        stride = self._stride()
        total = joint.copy()
        for step in (-stride, stride):
            claims = self.claims + step
            walking = np.flatnonzero(claims >= 1)
            while walking.size:
                term = self.count.logpdf(walking, claims[walking], self.exposure[walking])
                term += self._given_count(walking, claims[walking])
                total[walking] = np.logaddexp(total[walking], term)
                claims += step
                still_matters = np.any(term > total[walking] - _NEGLIGIBLE, axis=1)
                walking = walking[still_matters & (claims[walking, 0] >= 1)]
        return total + np.log(stride)

    def _stride(self) -> np.ndarray:
        """The terms form a smooth bell. Where it is wide, every few terms give the same sum as all of them."""
        count = self.count
        size = self.size
        # The count is pinned down both by its own distribution and by the amount that it must add up to.
        from_count = 1 / (count.family.variance(count.eta, count.p, self.exposure) * self.exposure**2)
        slope_of_average = size.family.mean(size.eta, size.p) / self.claims
        from_amount = slope_of_average**2 / size.family.variance(size.eta, size.p, self.claims)
        sd = (from_count + from_amount).max(axis=1, keepdims=True) ** -0.5
        is_wide = (sd >= _WIDE_BELL) & (self.claims >= _CLEAR_OF_ZERO * sd)
        return np.where(is_wide, np.floor(sd / _TERMS_IN_A_SD), 1.0)
