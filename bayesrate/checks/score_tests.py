"""Score tests for departures from a fit, allowing for the effects that it estimated.

Row i has a score r (the slope of its log likelihood in eta) with variance w. Every fitted effect is projected
out of the scores as if it had no prior, so shrinkage is never mistaken for a departure. For groups of cells with
summed score u and information d, the statistic is

    T = sum(u**2 / (d + THIN)).

For well-filled groups that is Pearson's, and close to the likelihood ratio; a thin group counts for less, as it
would in a pooled interaction. T is divided by the like sum within the groups, so that it does not rest on the
family's dispersion, and referred to the F distribution that has its mean and variance. That variance includes the
kurtosis of the rows, which is what makes thin groups misbehave.

Score tests of whether an added effect would explain a fit's errors, with no refit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrate.lazy import special
from bayesrate.plan import MEAN
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Posterior, design_matrix

THIN = 5.0
"""The information at which a group counts for half: five Poisson claims."""
_STEP = 1e-4
_FEWEST_WITHIN = 5
"""Degrees of freedom needed within the groups to estimate a dispersion there."""


@dataclass(frozen=True)
class Evidence:
    statistic: float
    df: float
    p_value: float
    spread: float
    """The standard deviation of the departures in eta, net of noise."""


UNTESTABLE = Evidence(0.0, 0.0, 1.0, 0.0)


def row_scores(part: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Each row's score and information at the posterior mean; both 0 for a row with an impossible mean."""
    table, family = part.table, part.family
    eta, p = part.rows_at_mean()
    with np.errstate(all="ignore"):
        low, high = (
            family.row_logpdf(table.y, eta + h, p, table.weight, table.extra) for h in (-_STEP, _STEP)
        )
        score, information = (high - low) / (2 * _STEP), family.information(eta, p, table.weight)
    usable = np.isfinite(score) & np.isfinite(information) & (information > 0)
    return np.where(usable, score, 0.0), np.where(usable, information, 0.0)


class ScoreTest:
    """Tests on one posterior. `design` has a row for each of its cells and a column for each fitted effect."""

    def __init__(self, part: Posterior, score: np.ndarray, w: np.ndarray, design: sparse.csr_array) -> None:
        table, dispersion = part.table, part.scalars.get("dispersion")
        self._known_dispersion = dispersion is None or np.ptp(dispersion) == 0
        self._counts = part.family.counts
        self._information = table.by_cell(w)
        self._weighted = sparse.csr_array(design * self._information[:, None])
        self._root = _inverse_root((design.T @ self._weighted).toarray())
        shift = design @ (self._root @ (self._root.T @ (design.T @ table.by_cell(score))))
        score = score - w * shift[table.cell]
        self._score, self._rows = table.by_cell(score), table.by_cell(1.0 * (w > 0))
        self._pearson = np.sum(score[w > 0] ** 2 / w[w > 0])

        # The statistic with every row as a group of its own, and its mean when the dispersion is right.
        q = 1 / (w + THIN)
        self._shares = table.by_cell(w * q)
        explained = (design.T @ (design * table.by_cell(w * w * q)[:, None])) @ self._root
        self._squares, self._mean = q @ score**2, w @ q - np.sum(self._root * explained)
        self._row_df = (w @ q) / np.sum((w * q) ** 2)
        self._row_kurtosis = w @ q**2
        scale = max(self._squares, 1e-300) / max(self._mean, 1e-9)
        self._kurtosis = max(q**2 @ ((score**2 / scale) ** 2 - 3 * w**2) / self._row_kurtosis, 0.0)

    def groups(self, group: np.ndarray) -> Evidence | None:
        """Test one departure for each group of cells. None if they cannot be told from the rows' own noise."""
        u, d, rows = (np.bincount(group, x) for x in (self._score, self._information, self._rows))
        cross = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group))))) @ self._weighted
        blocks = chunks(len(d), len(self._root))
        fitted = np.concatenate([np.sum((cross[block] @ self._root) ** 2, axis=1) for block in blocks])
        c, v = 1 / (d + THIN), np.maximum(d - fitted, 0)
        total, mean = c @ u**2, c @ v
        if mean < 1e-6:
            return UNTESTABLE
        overlap = self._root.T @ ((cross.T @ (cross * c[:, None])) @ self._root)
        variance = 2 * (np.sum(c**2 * d * (d - 2 * fitted)) + np.sum(overlap**2)) / mean**2
        own = c * np.divide(v, d, out=np.zeros(len(d)), where=d > 0) / mean
        between = 1 / (d + THIN * np.maximum(rows, 1))
        within = self._mean - between @ v
        if (within_df := within * self._row_df) >= _FEWEST_WITHIN:
            scale = max(self._squares - between @ u**2, 1e-300) / within
            shared = own @ np.bincount(group, self._shares) / self._mean
            variance += self._kurtosis * (own**2 @ d - 2 * shared + self._row_kurtosis / self._mean**2)
        elif self._known_dispersion:
            scale, within_df = 1.0, np.inf
            variance += self._counts * (own**2 @ d)
        else:
            return None
        spread = np.sqrt(max(total - scale * mean, 0) / np.sum(c * v * d))
        return _evidence(total / (scale * mean), 2 / variance, within_df, spread)

    def direction(self, z: np.ndarray) -> Evidence:
        """Test one departure, in proportion to `z` in each cell."""
        whole = self._information @ z**2
        v = whole - np.sum(((z @ self._weighted) @ self._root) ** 2)
        left = self._rows.sum() - self._root.shape[1] - 1
        if left < 1 or v <= 1e-9 * whole:
            return UNTESTABLE
        total = (z @ self._score) ** 2 / v
        scale = max(self._pearson - total, 1e-300) / left
        return _evidence(total / scale, 1.0, left, np.sqrt(max(total - scale, 0) / self._information.sum()))


def _evidence(ratio: float, df: float, within_df: float, spread: float) -> Evidence:
    tail = special.chdtrc(df, df * ratio) if np.isinf(within_df) else special.fdtrc(df, within_df, ratio)
    return Evidence(float(df * ratio), float(df), float(tail), float(spread))


def _inverse_root(information: np.ndarray) -> np.ndarray:
    """R such that R R' is a generalised inverse of the matrix, with one column for each unit of its rank."""
    diagonal = information.diagonal()
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    kept = values > 1e-10 * values[-1]
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


_CURVATURE_STEP = 1e-4


@dataclass(frozen=True)
class Score:
    estimate: float
    """The added effect's coefficient, after one step of scoring."""
    p_value: float
    shift: float
    """The root mean square of the relative change in the rates, weighted by their expected totals."""


class AddedEffects:
    """Tests at the posterior mean. The terms may have any number of levels, and cells may be correlated."""

    def __init__(self, part: Posterior) -> None:
        from scipy.sparse.csgraph import connected_components

        table, family = part.table, part.family
        self.eta, p = part.at_mean(table.cells)
        self._cell, (self._score, information) = table.cell, row_scores(part)
        self.weight = table.by_cell(information)
        with np.errstate(all="ignore"):
            curvature = family.curvature(self.eta, p, table)
            low, high = (family.mean(self.eta + step, p) for step in (-_CURVATURE_STEP, _CURVATURE_STEP))
            total = np.where((self.weight > 0) & (low > 0), table.cell_weight * low, 0.0)
            self._sensitivity = np.where(
                total > 0, total * (np.log(high / low) / (2 * _CURVATURE_STEP)) ** 2, 0.0
            )
        self._sensitivity /= max(total.sum(), 1e-300)
        self._share = information / np.where(self.weight > 0, self.weight, 1.0)[table.cell]
        self.correlated = sparse.issparse(curvature)
        if self.correlated:
            self._information = curvature
            self._cluster = connected_components(curvature, directed=False)[1][table.cell]
        else:
            self._information, self._cluster = sparse.diags_array(self.weight), np.arange(len(table))
        terms = [t for t in part.terms if t.predictor == MEAN and not t.term.is_given]
        designs = [design_matrix(t.encoding.design(table.cells), len(t.effects)) for t in terms]
        design = sparse.hstack(designs, format="csr")
        norms = np.sqrt(self.weight @ design.power(2))
        self._design = design @ sparse.diags_array(1 / np.where(norms > 0, norms, 1.0))
        self._weighted = self._information @ self._design
        # The terms overlap, so without the ridge this would be singular.
        self._normal = self._design.T @ self._weighted + 1e-10 * sparse.eye_array(design.shape[1])
        self._freedom = max(len(table) - design.shape[1] + len(terms) - 1, 3)

    def test(self, values: np.ndarray) -> Score | None:
        """For an effect in proportion to these values of the cells. None if the terms could express it already.

        The variance is the model's or the errors' own, whichever is more, so wide scatter is not taken for bias.
        """
        from scipy.sparse.linalg import cg

        new = values - self._design @ cg(self._normal, self._weighted.T @ values, rtol=1e-8, maxiter=2000)[0]
        pull = self._information @ new
        if (size := new @ pull) <= 1e-6 * (self.weight @ values**2):
            return None
        estimate = new[self._cell] @ self._score / size
        left = new[self._cell] * (self._score - estimate * self._share * pull[self._cell])
        z = abs(estimate) * size / np.sqrt(max(size, np.sum(np.bincount(self._cluster, left) ** 2)))
        shift = abs(estimate) * np.sqrt(self._sensitivity @ new**2)
        return Score(estimate, 2 * special.stdtr(self._freedom, -z), shift)

    def test_groups(self, groups: np.ndarray) -> tuple[float, float] | None:
        """For one effect in each of a few groups of cells: the p-value, and the effects' spread net of noise."""
        from scipy.sparse.linalg import splu

        values = np.eye(groups.max() + 1)[groups]
        new = values - self._design @ splu(self._normal.tocsc()).solve(self._weighted.T @ values)
        sizes, directions = np.linalg.eigh(new.T @ (self._information @ new))
        kept = sizes > 1e-7 * self.weight.sum()
        if not kept.any():
            return None
        new = new @ directions[:, kept] / np.sqrt(sizes[kept])
        z = np.bincount(self._cell, self._score, len(new)) @ new
        squares = self._sensitivity @ (new @ z) ** 2 - np.sum(self._sensitivity @ new**2)
        return float(special.chdtrc(kept.sum(), z @ z)), float(np.sqrt(max(squares, 0)))
