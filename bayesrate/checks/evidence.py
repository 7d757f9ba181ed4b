"""The quantities that the checks of one part share. Each is worked out once, when first needed.

What one check found, and the tail probabilities that several checks share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrate.checks.residuals import has_zeros, normal_scores, zero_chance
from bayesrate.checks.score_tests import AddedEffects
from bayesrate.data.table import Table
from bayesrate.lazy import special, stats
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.risk.moments import Moments, block_extra, moments
from bayesrate.terms.encodings import cell_labels

_BUDGET = 300_000
"""Rows times draws. With more rows the parameters are better known, and fewer draws are needed."""
_LEAST_REPLICATES = 24


@dataclass(frozen=True)
class Discrepancies:
    """Measures of misfit: the data's in the first row and a replicate's in the second, under each draw."""

    chi_square: np.ndarray
    absolute_difference: np.ndarray
    dispersion: np.ndarray


@dataclass(frozen=True)
class Evidence:
    result: Result
    name: str

    @property
    def part(self) -> Posterior:
        return self.result.parts[self.name]

    @property
    def table(self) -> Table:
        return self.part.table

    @property
    def of_claim_sizes(self) -> bool:
        return self.result.only(self.name).weighs_by_claims

    @property
    def subject(self) -> str:
        """What the rows measure, as a singular noun."""
        if self.part.family.counts:
            return "number of claims"
        if self.of_claim_sizes:
            return "claim size"
        return "cost" if self.name == "pure_premium" else self.name.replace("_", " ")

    def describe(self, cell: int) -> str:
        """A cell by its levels: ``area 'city', age 31``."""
        words = []
        for column in self.part.columns()[:6]:
            value = cell_labels(self.table.cells[column.name].iloc[[cell]], column.cuts)[0]
            words.append(f"{column.name} {value!r}")
        return ", ".join(words) + (", ..." if len(self.part.columns()) > 6 else "")

    def thinned(self, rows: int) -> Posterior:
        return self.part.thin(int(np.clip(_BUDGET // max(rows, 1), 3, 200)))

    @cached_property
    def added(self) -> AddedEffects:
        return AddedEffects(self.part)

    @cached_property
    def moments(self) -> Moments:
        return moments([self.part], self.table)

    @cached_property
    def variance(self) -> np.ndarray:
        """Of each row, raised to the data's if that is more, so that wide scatter is not taken for bias."""
        squares, variance = (self.table.total - self.moments.expected) ** 2, self.moments.variance
        weight = np.minimum(self.table.weight / np.median(self.table.weight), 1) / np.maximum(
            variance, 1e-300
        )
        return variance * max(float(weight @ squares / (weight @ variance)), 1.0)

    @cached_property
    def has_zeros(self) -> bool:
        return has_zeros(self.part)

    @cached_property
    def sized(self) -> np.ndarray:
        """The rows whose size has a shape to check: those with a loss, and counts unless most are tiny."""
        if self.part.family.counts:
            return np.arange(len(self.table) if np.median(self.moments.expected) >= 3 else 0)
        return np.flatnonzero(self.table.total > 0) if self.has_zeros else np.arange(len(self.table))

    @cached_property
    def scores(self) -> np.ndarray:
        """Quantile residuals of the `sized` rows, by draws. Under a right model each column is standard normal."""
        given_loss = self.has_zeros and not self.part.family.counts
        return normal_scores(
            self.thinned(len(self.sized)), self.table.take(self.sized), given_loss=given_loss
        )

    @cached_property
    def zero_chance(self) -> np.ndarray:
        """Each row's probability of nothing, by draws."""
        return zero_chance(self.thinned(len(self.table)), self.table)

    @cached_property
    def means(self) -> np.ndarray:
        """Each row's expected total, by the same draws."""
        table, part = self.table, self.thinned(len(self.table))
        means = np.empty((len(table), part.size))
        for rows, eta, p in part.blocks(table.cells, table.cell):
            w = table.weight[rows, None]
            means[rows] = part.family.mean_as_recorded(eta, p, w, block_extra(table, rows)) * w
        return means

    @cached_property
    def discrepancies(self) -> Discrepancies:
        table, part, rng = self.table, self.thinned(len(self.table)), np.random.default_rng(0)
        repeats = -(-_LEAST_REPLICATES // part.size)
        totals = np.empty((1 + repeats, len(table), part.size))
        totals[0] = table.total[:, None]
        for rows, eta, p in part.blocks(table.cells, table.cell):
            w, extra = table.weight[rows, None], block_extra(table, rows)
            outcome = part.family.as_recorded(eta, p, w, extra)
            for replicate in totals[1:]:
                replicate[rows] = outcome.sample(rng) * w
        measured = np.array([self._measure(total - self.means) for total in totals])
        observed, replicated = np.tile(measured[0], repeats), np.concatenate(measured[1:], axis=1)
        return Discrepancies(*np.stack([observed, replicated], axis=1))

    def _measure(self, errors: np.ndarray) -> np.ndarray:
        table, variance = self.table, self.moments.variance
        by_cell = np.column_stack([table.by_cell(column) for column in errors.T])
        chi_square = self._cell_weights @ by_cell**2
        difference = np.abs(by_cell).sum(axis=0) / self.moments.expected.sum()
        # Taking off the plain sum, whose mean is zero, removes most of the noise of sparse counts.
        weights = 1 / (1 + variance)
        squares = weights @ (errors * (errors - 1))
        return np.array([chi_square, difference, squares / (weights @ variance)])

    @cached_property
    def _cell_weights(self) -> np.ndarray:
        """Weights that make a mean of squared standardised errors. Cells that expect under one loss count less."""
        variance, expected = map(self.table.by_cell, (self.moments.variance, self.moments.expected))
        with np.errstate(all="ignore"):
            share = np.minimum(expected**2 / variance, 1) if self.has_zeros else np.ones(len(variance))
            weights = np.where(variance > 0, share / variance, 0.0)
        return weights / (weights @ variance)


@dataclass(frozen=True)
class Finding:
    """A figure of the data beside the model's, before the verdict allows for the number of checks."""

    observed: float
    expected: float
    p_value: float
    material: bool
    """Whether a gap of this size would matter, if it is real."""
    fact: str
    """The figures in plain words, with no full stop."""
    advice: str
    """What a failure means and what to try, as sentences."""


def two_sided(upper: float | np.ndarray, lower: float | np.ndarray) -> float:
    """The p-value from the two tail probabilities under each draw."""
    return min(2 * float(min(np.mean(upper), np.mean(lower))), 1.0)


def total_p_value(actual: np.ndarray, expected: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Two-sided, for totals whose shape is not known: the largest under a normal, a gamma and a scaled Poisson."""
    with np.errstate(all="ignore"):
        step = variance / expected
        seen, mean, above = actual / step, expected / step, actual > expected
        normal = special.ndtr(-np.abs(actual - expected) / np.sqrt(variance))
        gamma = np.where(above, special.gammaincc(mean, seen), special.gammainc(mean, seen))
        poisson = np.where(above, special.gammainc(seen, mean), special.gammaincc(seen + 1, mean))
    return np.fmin(2 * np.fmax(normal, np.fmax(gamma, poisson)), 1.0)


def replicated_tails(observed: np.ndarray, replicated: np.ndarray) -> tuple[float, float]:
    """The chances that a replicate is above, and below, the data's figure under the same draw.

    Verdicts need smaller probabilities than a count of replicates can show, so they are read from the
    differences' moments: the larger of Student's t and a shifted gamma.
    """
    gaps = replicated - observed
    if not (sd := gaps.std(ddof=1)) > 0:
        return 1.0, 1.0
    z, skew = -gaps.mean() / (sd * np.sqrt(1 + 1 / len(gaps))), np.mean((gaps - gaps.mean()) ** 3) / sd**3
    upper = max(special.stdtr(len(gaps) - 1, -z), stats.pearson3.sf(z, skew), np.mean(gaps >= 0))
    lower = max(special.stdtr(len(gaps) - 1, z), stats.pearson3.cdf(z, skew), np.mean(gaps <= 0))
    return float(upper), float(lower)


def gap(ratio: float) -> str:
    """``12% above``, ``0.4% below``."""
    return f"{percent(abs(ratio - 1))} {'above' if ratio >= 1 else 'below'}"


def percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.0995 else f"{share:.1%}"
