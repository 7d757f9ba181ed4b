"""Score tests: whether effects that a model lacks would explain its errors, with no refit.

A row's score is the slope of its log likelihood in eta at the posterior mean, and its information is the variance
of that slope. Every fitted effect is projected out as if it had no prior, so shrinkage is never mistaken for a
departure. Both are divided by a robust fit's overdispersion, as its log likelihood is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.families.base import Params
from bayesrate.lazy import special
from bayesrate.passes.coded import CodedMatrix, Matrix
from bayesrate.plan import MEAN
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.predictor import coded_design

_THIN = 5.0
"""The information at which a group counts for half: five Poisson claims."""
_MOST_FROM_ONE_ROW = 2.0
"""Of the statistic for groups, to which a well-filled group adds 1 on average."""
_FEWEST_WITHIN = 5
"""Degrees of freedom needed within the groups to estimate a dispersion there."""
_FEWEST_FOR_T = 3
"""Degrees of freedom given to Student's t, even if there are more effects than rows."""
_STEP = 1e-4
"""In eta, for a central difference."""
_TINY = 1e-300
"""Stands in for a divisor of zero."""
_LEAST_MEAN = 1e-9
"""Stands in for a statistic's mean where the fitted effects leave the rows nothing."""

# The terms overlap, so the effects' information is singular. Its diagonal is scaled to 1, and then:
_RIDGE = 1e-10
"""Added to that diagonal for the sparse solvers."""
_LEAST_EIGENVALUE = 1e-10
"""As a share of the largest. The dense inverse takes any below it for zero."""

_SOLVER_TOLERANCE = 1e-8
_SOLVER_STEPS = 2000

# A departure is untestable if the fitted effects leave it less information than this.
_LEAST_LEFT_FOR_T = 1e-6
"""As a share of its own."""
_LEAST_LEFT_FOR_F = 1e-9
"""As a share of its own."""
_LEAST_LEFT_IN_CONTRAST = 1e-7
"""As a share of all the rows'."""
_LEAST_LEFT_IN_GROUPS = 1e-6
"""In well-filled groups' worth."""


@dataclass(frozen=True)
class TestResult:
    __test__ = False  # Its name would have pytest collect it.

    statistic: float
    """On the scale of a chi-square with `df` degrees of freedom."""
    df: float
    p_value: float
    spread: float
    """The typical size of the departures: 0.05 is about 5% of the rate. Each test says how it is measured."""
    estimate: float = 0.0
    """Where one effect was tested, its coefficient after one step of scoring."""


UNTESTABLE = TestResult(statistic=0.0, df=0.0, p_value=1.0, spread=0.0)
"""The result where the fitted effects can express the departure already."""


@dataclass(frozen=True)
class _AddedEffect:
    """What is left of an effect once the fitted ones are projected out."""

    values: np.ndarray
    """In each cell."""
    weighted: np.ndarray
    """The cells' information times `values`."""
    information: float
    score: float

    @property
    def estimate(self) -> float:
        return self.score / self.information


@dataclass(frozen=True)
class _SingleRows:
    """The statistic of `independent_groups` with every row as a group of its own."""

    total: float
    mean: float
    """Of `total`, when the dispersion is right."""
    cell_means: np.ndarray
    """Each cell's part of `mean`, before allowing for the fitted effects."""
    df_per_mean: float
    kurtosis: float
    """The excess fourth moment of a row's score, for each unit of its information."""
    kurtosis_weight: float
    """What each unit of `kurtosis` adds to the variance of `total`."""


@dataclass(frozen=True)
class ScoreTest:
    """The scores of one posterior, the projection of its fitted effects, and five statistics made from them.

    - `one_effect` serves the checks. It takes terms of any number of levels, and correlated cells.
    - `one_effect_of_rows` serves the checks, for an effect that differs among a cell's independent rows.
    - `correlated_groups` serves the checks, for an interaction among correlated cells.
    - `independent_groups` serves the screen, whose combinations of levels may be many and thin.
    - `one_effect_by_f` serves the screen where there is only about one row for each combination.

    The last two need independent rows, and few enough effects to invert: see `allowing_for`.
    """

    part: Posterior
    eta: np.ndarray
    """Of each cell, at the posterior mean."""
    p: Params
    row_score: np.ndarray
    row_information: np.ndarray
    """Both are 0 for a row with an impossible mean."""
    chosen_effects: CodedMatrix | None = None

    @classmethod
    def at_mean(cls, part: Posterior) -> Self:
        """Tests that allow for every estimated term of the mean. With a cap, they are of the capped amounts."""
        part = part.as_fitted()
        table = part.table
        eta, p = part.at_mean(table.cells)
        row_eta = eta[table.cell]
        row_p = {name: value[table.cell] if np.ndim(value) else value for name, value in p.items()}
        with np.errstate(all="ignore"):
            low = part.family.row_logpdf(table.y, row_eta - _STEP, row_p, table.weight, table.extra)
            high = part.family.row_logpdf(table.y, row_eta + _STEP, row_p, table.weight, table.extra)
            score = part.information_scale() * (high - low) / (2 * _STEP)
            of_family = part.family.information_as_recorded(row_eta, row_p, table.weight, table.extra)
            information = part.information_scale() * of_family
        usable = np.isfinite(score) & np.isfinite(information) & (information > 0)
        return cls(part, eta, p, np.where(usable, score, 0.0), np.where(usable, information, 0.0))

    def allowing_for(self, effects: CodedMatrix) -> Self:
        """Tests that allow for these effects instead, as cells by effects. They are inverted densely."""
        return replace(self, chosen_effects=effects)

    # The information

    @cached_property
    def cell_information(self) -> np.ndarray:
        return self.part.table.by_cell(self.row_information)

    @cached_property
    def _curvature(self) -> np.ndarray | sparse.sparray:
        with np.errstate(all="ignore"):
            return self.part.family.curvature(self.eta, self.p, self.part.table)

    @property
    def is_correlated(self) -> bool:
        return sparse.issparse(self._curvature)

    def _informed(self, values: np.ndarray) -> np.ndarray:
        """The cells' information times one column of values, or many."""
        if self.is_correlated:
            return self._curvature @ values
        return (self.cell_information * values.T).T

    # Projecting out the fitted effects

    @property
    def _estimated_terms(self) -> list[Fitted]:
        return [fitted for fitted in self.part.terms if fitted.predictor == MEAN and not fitted.term.is_given]

    @cached_property
    def _design(self) -> CodedMatrix:
        """Cells by fitted effects."""
        if self.chosen_effects is not None:
            return self.chosen_effects
        return CodedMatrix.side_by_side([coded_term(fitted, self.part) for fitted in self._estimated_terms])

    @cached_property
    def _scaled_information(self) -> tuple[np.ndarray, sparse.csr_array]:
        """What scales each effect to one unit of information, and the scaled effects' information."""
        information = self._design.crossed(self.cell_information)
        norms = np.sqrt(information.diagonal())
        scale = 1 / np.where(norms > 0, norms, 1.0)
        if self.is_correlated:
            information = self._design.crossed(self._curvature)
        return scale, sparse.diags_array(scale) @ information @ sparse.diags_array(scale)

    @cached_property
    def _inverse_root(self) -> np.ndarray:
        """R such that R R' is a generalised inverse of the effects' information, with a column for each rank."""
        scale, information = self._scaled_information
        values, vectors = np.linalg.eigh(information.toarray())
        kept = values > _LEAST_EIGENVALUE * values[-1]
        return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])

    @cached_property
    def _ridged_information(self) -> sparse.sparray:
        """Of the scaled effects."""
        _, information = self._scaled_information
        return information + _RIDGE * sparse.eye_array(self._design.shape[1])

    @cached_property
    def _solve_by_factors(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.sparse.linalg import splu

        return splu(self._ridged_information.tocsc()).solve

    def _explained(self, effect_scores: np.ndarray) -> np.ndarray:
        """The change in each cell's eta by which the fitted effects would take up these scores of theirs."""
        from scipy.sparse.linalg import cg

        if self.chosen_effects is not None:
            return self._design @ (self._inverse_root @ (self._inverse_root.T @ effect_scores))
        scale, _ = self._scaled_information
        if effect_scores.ndim == 2:  # Many columns share one factorisation.
            return self._design @ (scale[:, None] * self._solve_by_factors(scale[:, None] * effect_scores))
        # Conjugate gradients factorise nothing, and so cope with any number of levels.
        steps, _ = cg(
            self._ridged_information, scale * effect_scores, rtol=_SOLVER_TOLERANCE, maxiter=_SOLVER_STEPS
        )
        return self._design @ (scale * steps)

    def _unexplained(self, values: np.ndarray) -> np.ndarray:
        """The part of some values of the cells, one column or many, that the fitted effects cannot express."""
        return values - self._explained(self._design.sums(self._informed(values)))

    @cached_property
    def refitting_step(self) -> np.ndarray:
        """How far one step of scoring would move each cell's eta, if the fitted effects had no prior."""
        return self._explained(self._design.sums(self.part.table.by_cell(self.row_score)))

    @cached_property
    def _net_row_score(self) -> np.ndarray:
        """The scores that independent rows would have if the fitted effects had no prior."""
        return self.row_score - self.row_information * self.refitting_step[self.part.table.cell]

    # One effect, in proportion to a value of each cell

    def one_effect(self, values: np.ndarray) -> TestResult:
        """A t test whose variance is the model's or the errors' own, so that wide scatter is not taken for bias.

        Its `spread` is the root mean square of the relative change in the rates, weighted by expected totals.
        """
        added = self._added(values, _LEAST_LEFT_FOR_T)
        if added is None:
            return UNTESTABLE
        variance = max(added.information, self._errors_own_variance(added))
        z = abs(added.estimate) * added.information / np.sqrt(variance)
        # Each term but the intercept has one effect that the intercept can express.
        free_effects = self._design.shape[1] - len(self._estimated_terms) + 1
        error_df = max(len(self.part.table) - free_effects, _FEWEST_FOR_T)
        spread = abs(added.estimate) * np.sqrt(self._sensitivity @ added.values**2)
        return TestResult(z**2, 1.0, 2 * special.stdtr(error_df, -z), spread, added.estimate)

    def one_effect_of_rows(self, values: np.ndarray) -> TestResult:
        """A z test with the variance of `one_effect`, for a value of each row. Its `spread` is not measured."""
        table = self.part.table
        explained = self._explained(self._design.sums(table.by_cell(self.row_information * values)))
        left = values - explained[table.cell]
        information = self.row_information @ left**2
        if information <= _LEAST_LEFT_FOR_T * (self.row_information @ values**2):
            return UNTESTABLE
        estimate = left @ self.row_score / information
        score_left = self.row_score - estimate * self.row_information * left
        variance = max(information, np.sum((left * score_left) ** 2))
        z = abs(estimate) * information / np.sqrt(variance)
        return TestResult(z**2, 1.0, 2 * special.ndtr(-z), 0.0, estimate)

    def one_effect_by_f(self, values: np.ndarray) -> TestResult:
        """An F test against the rows' Pearson residuals, as in Tukey's test of additivity.

        Its `spread` is the standard deviation of the departures in eta, net of noise.
        """
        used = self.row_information > 0
        error_df = np.count_nonzero(used) - self._inverse_root.shape[1] - 1
        added = self._added(values, _LEAST_LEFT_FOR_F)
        if added is None or error_df < 1:
            return UNTESTABLE
        squares = added.score**2 / added.information
        dispersion = max(self._pearson - squares, _TINY) / error_df
        spread = np.sqrt(max(squares - dispersion, 0) / self.cell_information.sum())
        return replace(_f_test(squares / dispersion, 1.0, error_df, spread), estimate=added.estimate)

    def _added(self, values: np.ndarray, least_left: float) -> _AddedEffect | None:
        """None if the fitted effects leave it no more than the share `least_left` of its information."""
        left = self._unexplained(values)
        weighted = self._informed(left)
        information = left @ weighted
        if information <= least_left * (self.cell_information @ values**2):
            return None
        return _AddedEffect(left, weighted, information, score=left[self.part.table.cell] @ self.row_score)

    def _errors_own_variance(self, added: _AddedEffect) -> float:
        """Of the effect's score, from what would be left of the scores of each independent set of rows."""
        cell = self.part.table.cell
        divisor = np.where(self.cell_information > 0, self.cell_information, 1.0)
        share_of_cell = self.row_information / divisor[cell]
        score_left = self.row_score - added.estimate * share_of_cell * added.weighted[cell]
        return np.sum(np.bincount(self._cluster, added.values[cell] * score_left) ** 2)

    @cached_property
    def _cluster(self) -> np.ndarray:
        """A number for each row, which it shares with the rows that it is correlated with."""
        from scipy.sparse.csgraph import connected_components

        if not self.is_correlated:
            return np.arange(len(self.part.table))
        _, cell_cluster = connected_components(self._curvature, directed=False)
        return cell_cluster[self.part.table.cell]

    @cached_property
    def _sensitivity(self) -> np.ndarray:
        """Each cell's share of the expected total, times the squared slope of its log rate in eta."""
        with np.errstate(all="ignore"):
            low = self.part.family.mean(self.eta - _STEP, self.p)
            high = self.part.family.mean(self.eta + _STEP, self.p)
            total = np.where((self.cell_information > 0) & (low > 0), self.part.table.cell_weight * low, 0.0)
            slope = np.log(high / low) / (2 * _STEP)
            weighted = np.where(total > 0, total * slope**2, 0.0)
        return weighted / max(total.sum(), _TINY)

    @cached_property
    def _pearson(self) -> float:
        used = self.row_information > 0
        return np.sum(self._net_row_score[used] ** 2 / self.row_information[used])

    # One effect for each group of cells

    def correlated_groups(self, group: np.ndarray) -> TestResult:
        """The plain chi-square test, for a few groups. Its `spread` is that of `one_effect`, net of noise."""
        left = self._unexplained(np.eye(group.max() + 1)[group])
        information, directions = np.linalg.eigh(left.T @ self._informed(left))
        kept = information > _LEAST_LEFT_IN_CONTRAST * self.cell_information.sum()
        if not kept.any():
            return UNTESTABLE
        contrasts = left @ directions[:, kept] / np.sqrt(information[kept])
        z = self.part.table.by_cell(self.row_score) @ contrasts
        noise = np.sum(self._sensitivity @ contrasts**2)
        squares = self._sensitivity @ (contrasts @ z) ** 2 - noise
        statistic = float(z @ z)
        df = float(kept.sum())
        spread = float(np.sqrt(max(squares, 0)))
        return TestResult(statistic, df, float(special.chdtrc(df, statistic)), spread)

    def independent_groups(self, group: np.ndarray) -> TestResult | None:
        """A test for any number of groups. None if their departures cannot be told from the rows' own noise.

        With each group's summed score u and information d, the statistic is

            T = sum(u**2 / (d + _THIN)).

        For well-filled groups that is Pearson's, and close to the likelihood ratio; a thin group counts for less,
        as it would in a pooled interaction. T is divided by the like sum within the groups, so that it does not
        rest on the family's dispersion, and referred to the F distribution that has its mean and variance. That
        variance includes the kurtosis of the rows, which is what makes thin groups misbehave. In an overdispersed
        robust fit, one large claim is no evidence by itself: T is found again with such rows clipped, and
        the lesser counts.

        Its `spread` is the standard deviation of the departures in eta, net of noise.
        """
        score = np.bincount(group, self._net_cell_score)
        information = np.bincount(group, self.cell_information)
        weight = 1 / (information + _THIN)
        with_effects = self._design.by_group(group, self.cell_information)
        taken = self._information_taken(with_effects)
        left = np.maximum(information - taken, 0)
        total = weight @ score**2
        mean = weight @ left
        if mean < _LEAST_LEFT_IN_GROUPS:
            return UNTESTABLE

        # The variance of total / mean: first for normal scores, and then with what their kurtosis adds.
        of_each_group = np.sum(weight**2 * information * (information - 2 * taken))
        variance = 2 * (of_each_group + self._overlap(with_effects, weight)) / mean**2
        share_left = np.divide(left, information, out=np.zeros(len(left)), where=information > 0)
        net_weight = weight * share_left / mean
        kurtosis_weight = net_weight**2 @ information

        # The dispersion: from what the rows show within the groups, or failing that the family's own.
        rows = self._single_rows
        between_weight = 1 / (information + _THIN * np.maximum(np.bincount(group, self._cell_rows), 1))
        within_mean = rows.mean - between_weight @ left
        within_df = within_mean * rows.df_per_mean
        if within_df >= _FEWEST_WITHIN:
            dispersion = max(rows.total - between_weight @ score**2, _TINY) / within_mean
            shared = net_weight @ np.bincount(group, rows.cell_means) / rows.mean
            variance += rows.kurtosis * (kurtosis_weight - 2 * shared + rows.kurtosis_weight / rows.mean**2)
        elif self._dispersion_is_known:
            dispersion = 1.0
            within_df = np.inf
            if self.part.family.counts:  # A Poisson score has a kurtosis of 1 for each unit of information.
                variance += kurtosis_weight
        else:
            return None
        if self._is_overdispersed:
            largest = np.sqrt(_MOST_FROM_ONE_ROW * dispersion / weight)
            total = min(total, weight @ self._clipped_scores(group, largest) ** 2)
        spread = np.sqrt(max(total - dispersion * mean, 0) / np.sum(weight * left * information))
        return _f_test(total / (dispersion * mean), 2 / variance, within_df, spread)

    def _clipped_scores(self, group: np.ndarray, largest: np.ndarray) -> np.ndarray:
        """Each group's net score, with no row's above the group's `largest`."""
        table = self.part.table
        of_cells = table.by_cell(np.minimum(self._net_row_score, largest[group[table.cell]]))
        shift = self._explained(self._design.sums(of_cells))
        return np.bincount(group, of_cells - self.cell_information * shift)

    @property
    def _is_overdispersed(self) -> bool:
        return self.part.information_scale() < 1

    def _information_taken(self, with_effects: Matrix) -> np.ndarray:
        """How much of each group's information the fitted effects use, from what it shares with each."""
        root = self._inverse_root
        blocks = chunks(with_effects.shape[0], len(root))
        return np.concatenate([np.sum((with_effects[block] @ root) ** 2, axis=1) for block in blocks])

    def _overlap(self, with_effects: Matrix, weight: np.ndarray) -> float:
        """The weighted sum, over all pairs of groups, of the squared covariance that the fitted effects give them."""
        root = self._inverse_root
        by_effects = root.T @ ((with_effects.T @ (with_effects * weight[:, None])) @ root)
        return np.sum(by_effects**2)

    @property
    def _dispersion_is_known(self) -> bool:
        if self._is_overdispersed:  # It was learned from these rows, and holds whatever the model misses.
            return False
        draws = self.part.scalars.get("dispersion")
        return draws is None or np.ptp(draws) == 0

    @cached_property
    def _net_cell_score(self) -> np.ndarray:
        return self.part.table.by_cell(self._net_row_score)

    @cached_property
    def _cell_rows(self) -> np.ndarray:
        """The number of rows in each cell that have any information."""
        return self.part.table.by_cell(self.row_information > 0)

    @cached_property
    def _single_rows(self) -> _SingleRows:
        table = self.part.table
        squares = self._net_row_score**2
        information = self.row_information
        weight = 1 / (information + _THIN)
        total = weight @ squares

        cell_weight = table.by_cell(information * information * weight)
        explained = self._design.crossed(cell_weight) @ self._inverse_root
        mean = information @ weight - np.sum(self._inverse_root * explained)

        dispersion = max(total, _TINY) / max(mean, _LEAST_MEAN)
        excess = (squares / dispersion) ** 2 - 3 * information**2
        kurtosis_weight = information @ weight**2
        return _SingleRows(
            total=total,
            mean=mean,
            cell_means=table.by_cell(information * weight),
            df_per_mean=(information @ weight) / np.sum((information * weight) ** 2),
            kurtosis=max(weight**2 @ excess / kurtosis_weight, 0.0),
            kurtosis_weight=kurtosis_weight,
        )


def _f_test(ratio: float, df: float, error_df: float, spread: float) -> TestResult:
    """`error_df` is infinite where the dispersion is known."""
    p_value = special.chdtrc(df, df * ratio) if np.isinf(error_df) else special.fdtrc(df, error_df, ratio)
    return TestResult(float(df * ratio), float(df), float(p_value), float(spread))


def coded_term(fitted: Fitted, part: Posterior) -> tuple[np.ndarray, sparse.csr_array]:
    """The codes of the part's cells, and the matrix from the term's effects to those codes."""
    return coded_design(fitted.encoding.design(part.table.cells), len(fitted.effects))
