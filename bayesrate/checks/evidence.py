"""The quantities that the checks of one part share. Each is worked out once, when first needed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrate.checks.advice import Advice
from bayesrate.checks.predictive import judged, recorded_means, replicates
from bayesrate.checks.residuals import has_zeros, normal_scores, zero_chance
from bayesrate.checks.score_tests import ScoreTest
from bayesrate.data.table import Table
from bayesrate.results.draws import CHECK_VALUES, FEWEST_CHECK_DRAWS
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.risk.moments import Moments, moments
from bayesrate.terms.encodings import cell_labels

FEWEST_SIZED_ROWS = 20
"""For any check of the residuals' width or shape."""
_MOST_DRAWS = 200
_FEWEST_REPLICATES = 24
"""Simulated data sets. With fewer draws than this, each draw gives several."""
_LEAST_COUNT_WITH_SHAPE = 3
"""The median expected count at which the shape of counts is checked."""
_MOST_COLUMNS_NAMED = 6
"""In the description of a cell."""
_TINY = 1e-300
"""Stands in for a variance of zero."""


@dataclass(frozen=True)
class Totals:
    """Of each of some groups of rows."""

    actual: np.ndarray
    expected: np.ndarray
    variance: np.ndarray

    def take(self, groups: int | slice | np.ndarray) -> "Totals":
        return Totals(self.actual[groups], self.expected[groups], self.variance[groups])


@dataclass(frozen=True)
class Discrepancy:
    """A measure of misfit in each simulated data set, and in the real one under the same draw."""

    observed: np.ndarray
    replicated: np.ndarray


@dataclass(frozen=True)
class Discrepancies:
    chi_square: Discrepancy
    absolute_difference: Discrepancy
    dispersion: Discrepancy


@dataclass(frozen=True)
class Evidence:
    result: Result
    name: str
    """Of the part."""

    @property
    def part(self) -> Posterior:
        return self.result.parts[self.name]

    @cached_property
    def judged(self) -> Posterior:
        """The part with the distribution that it claims for its rows."""
        return judged(self.part)

    @property
    def is_robust(self) -> bool:
        return self.part.overdispersion is not None

    @property
    def claims_family_shape(self) -> bool:
        """False for a robust fit that has found its rows to be other than the family's."""
        return not self.judged.has_own_law and self.part.overdispersion in (None, 1)

    @cached_property
    def advice(self) -> Advice:
        return Advice.of(self.result.only(self.name))

    @property
    def table(self) -> Table:
        return self.part.table

    @property
    def of_counts(self) -> bool:
        return self.part.family.counts

    @property
    def of_claim_sizes(self) -> bool:
        return self.result.only(self.name).weighs_by_claims

    @property
    def subject(self) -> str:
        """What the rows measure, as a singular noun."""
        if self.of_counts:
            return "number of claims"
        if self.of_claim_sizes:
            return "claim size"
        if self.name == "pure_premium":
            return "cost"
        return self.name.replace("_", " ")

    def describe(self, cell: int) -> str:
        """A cell by its levels: ``area 'city', age 31``."""
        columns = self.part.columns()
        words = []
        for column in columns[:_MOST_COLUMNS_NAMED]:
            level = cell_labels(self.table.cells[column.name].iloc[[cell]], column.cuts)[0]
            words.append(f"{column.name} {level!r}")
        if len(columns) > _MOST_COLUMNS_NAMED:
            words.append("...")
        return ", ".join(words)

    def thinned(self, rows: int) -> Posterior:
        """As many draws as so many rows can afford."""
        return self.judged.thin(int(np.clip(CHECK_VALUES // max(rows, 1), FEWEST_CHECK_DRAWS, _MOST_DRAWS)))

    @cached_property
    def score_test(self) -> ScoreTest:
        return ScoreTest.at_mean(self.part)

    @cached_property
    def moments(self) -> Moments:
        return moments([self.judged], self.table)

    @cached_property
    def variance(self) -> np.ndarray:
        """Of each row, raised to the data's if that is more, so that wide scatter is not taken for bias."""
        squares = (self.table.total - self.moments.expected) ** 2
        variance = self.moments.variance
        share_of_typical_row = np.minimum(self.table.weight / np.median(self.table.weight), 1)
        weight = share_of_typical_row / np.maximum(variance, _TINY)
        dispersion = float(weight @ squares / (weight @ variance))
        return variance * max(dispersion, 1.0)

    def totals(self, group: np.ndarray, count: int) -> Totals:
        """The rows summed over `count` groups."""
        return Totals(
            actual=np.bincount(group, self.table.total, count),
            expected=np.bincount(group, self.moments.expected, count),
            variance=np.bincount(group, self.variance, count),
        )

    def cautious_totals(self, group: np.ndarray, count: int) -> Totals:
        """One large loss is no proof of bias, so it widens its group's variance."""
        totals = self.totals(group, count)
        largest_error = np.zeros(count)
        np.maximum.at(largest_error, group, self.table.total - self.moments.expected)
        widened = np.maximum(totals.variance, largest_error**2)
        return replace(totals, variance=np.where(totals.actual > totals.expected, widened, totals.variance))

    @cached_property
    def has_zeros(self) -> bool:
        return has_zeros(self.judged)

    @cached_property
    def sized(self) -> np.ndarray:
        """The rows whose size has a shape to check: those with a loss, and counts unless most are tiny."""
        every_row = np.arange(len(self.table))
        if self.of_counts:
            have_shape = np.median(self.moments.expected) >= _LEAST_COUNT_WITH_SHAPE
            return every_row if have_shape else np.arange(0)
        if self.has_zeros:
            return np.flatnonzero(self.table.total > 0)
        return every_row

    @cached_property
    def residuals(self) -> np.ndarray:
        """Quantile residuals of the `sized` rows, by draws. Under a right model each column is standard normal."""
        part = self.thinned(len(self.sized))
        given_loss = self.has_zeros and not self.of_counts
        return normal_scores(part, self.table.take(self.sized), given_loss=given_loss)

    @cached_property
    def zero_chance(self) -> np.ndarray:
        """Each row's probability of nothing, by draws."""
        part = self.thinned(len(self.table))
        if part.family.compound and not part.has_own_law:
            # Its overdispersion is within what its family fits, and is no statement about the number of claims.
            part = self.part.as_fitted().thin(part.size)
        return zero_chance(part, self.table)

    @cached_property
    def means(self) -> np.ndarray:
        """Each row's expected total, by the same draws."""
        return recorded_means(self.thinned(len(self.table)), self.table)

    @cached_property
    def discrepancies(self) -> Discrepancies:
        simulated = self.replicates()
        observed = np.tile(self._misfit(self.table.total[:, None]), len(simulated))
        replicated = np.concatenate([self._misfit(totals) for totals in simulated], axis=1)
        return Discrepancies(*map(Discrepancy, observed, replicated))

    def replicates(self) -> np.ndarray:
        """Simulated totals, the same at every call: repeats by rows by the draws of `means`."""
        part = self.thinned(len(self.table))
        return replicates(
            part, self.table, math.ceil(_FEWEST_REPLICATES / part.size), np.random.default_rng(0)
        )

    def _misfit(self, totals: np.ndarray) -> np.ndarray:
        """The measures of `Discrepancies`, in their order, by draws."""
        errors = totals - self.means
        cell_errors = np.column_stack([self.table.by_cell(column) for column in errors.T])
        chi_square = self._cell_weights @ cell_errors**2
        absolute_difference = np.abs(cell_errors).sum(axis=0) / self.moments.expected.sum()

        variance = self.moments.variance
        weights = 1 / (1 + variance)
        # Taking off the plain sum, whose mean is zero, removes most of the noise of sparse counts.
        squares = weights @ (errors * (errors - 1))
        dispersion = squares / (weights @ variance)
        return np.array([chi_square, absolute_difference, dispersion])

    @cached_property
    def _cell_weights(self) -> np.ndarray:
        """Weights that make a mean of squared standardised errors. Cells that expect under one loss count less."""
        variance = self.table.by_cell(self.moments.variance)
        expected = self.table.by_cell(self.moments.expected)
        with np.errstate(all="ignore"):
            share = np.minimum(expected**2 / variance, 1) if self.has_zeros else np.ones(len(variance))
            weights = np.where(variance > 0, share / variance, 0.0)
        return weights / (weights @ variance)
