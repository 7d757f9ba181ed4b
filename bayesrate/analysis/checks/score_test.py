"""Score tests of whether an added effect would explain a fit's errors, with no refit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrate.lazy import special
from bayesrate.plan import MEAN
from bayesrate.posterior import Posterior, design_matrix


@dataclass(frozen=True)
class Score:
    estimate: float
    """The added effect's coefficient, after one step of scoring."""
    p_value: float
    shift: float
    """The root mean square of the relative change in the rates, weighted by their expected totals."""


class WorkingErrors:
    """The rows' errors on the scale of the predictor, at the posterior mean, with their information."""

    def __init__(self, part: Posterior) -> None:
        table, family, step = part.table, part.family, 1e-4
        self.eta, p = part.at_mean(table.cells)
        p = {name: value[table.cell] if np.ndim(value) else value for name, value in p.items()}
        eta = self.eta[table.cell]
        low, mean, high = (
            family.mean_as_recorded(eta + d, p, table.weight, table.extra) for d in (-step, 0, step)
        )
        slope, information = (high - low) / (2 * step), family.information(eta, p, table.weight)
        usable = np.isfinite(information) & (slope > 0) & (mean > 0)
        slope, mean = np.where(usable, slope, 1.0), np.where(usable, mean, 1.0)
        self._cell, self._information = table.cell, np.where(usable, information, 0.0)
        self._errors = np.where(usable, (table.y - mean) / slope, 0.0)
        self._sensitivity = table.by_cell(usable * table.weight * slope**2 / mean) / (
            usable * table.weight @ mean
        )
        self.cell_information = table.by_cell(self._information)
        terms = [t for t in part.terms if t.predictor == MEAN and not t.term.is_given]
        designs = [design_matrix(t.encoding.design(table.cells), len(t.effects)) for t in terms]
        design = sparse.hstack(designs, format="csr")
        norms = np.sqrt(self.cell_information @ design.power(2))
        self._design = design @ sparse.diags_array(1 / np.where(norms > 0, norms, 1.0))
        self._freedom = max(len(table) - design.shape[1] + len(terms) - 1, 3)

    def test(self, values: np.ndarray) -> Score | None:
        """For an effect in proportion to these values of the cells. None if the terms could express it already.

        The variance is the model's or the errors' own, whichever is more, so wide scatter is not taken for bias.
        """
        from scipy.sparse.linalg import lsmr

        root = np.sqrt(self.cell_information)
        weighted = sparse.diags_array(root) @ self._design
        new = values - self._design @ lsmr(weighted, root * values, atol=1e-8, btol=1e-8, maxiter=500)[0]
        if (size := self.cell_information @ new**2) <= 1e-6 * (self.cell_information @ values**2):
            return None
        x = new[self._cell]
        estimate = (self._information * x) @ self._errors / size
        scatter = np.sum((self._information * x * (self._errors - estimate * x)) ** 2)
        z = abs(estimate) * size / np.sqrt(max(size, scatter))
        shift = abs(estimate) * np.sqrt(self._sensitivity @ new**2)
        return Score(estimate, 2 * special.stdtr(self._freedom, -z), shift)
