"""Score tests of whether an added effect would explain a fit's errors, with no refit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrate.analysis.score import row_scores
from bayesrate.lazy import special
from bayesrate.plan import MEAN
from bayesrate.posterior import Posterior, design_matrix

_STEP = 1e-4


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
            low, high = (family.mean(self.eta + step, p) for step in (-_STEP, _STEP))
            total = np.where((self.weight > 0) & (low > 0), table.cell_weight * low, 0.0)
            self._sensitivity = np.where(total > 0, total * (np.log(high / low) / (2 * _STEP)) ** 2, 0.0)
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
