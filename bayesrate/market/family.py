"""The family of a market's quotes: transformed premiums whose errors are correlated within a profile."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.table import Table
from bayesrate.families.base import At, Extra, Graph, Params, Statistics, Tensor, unpower
from bayesrate.families.boxcox import Transformed
from bayesrate.market.likelihood.folding import fold
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.likelihood.rivals import Rivals
from bayesrate.market.likelihood.student import HeavyTailed
from bayesrate.results.posterior import LocalParameters, Posterior, no_local_parameters

_STUDENT_INFORMATION = 5 / 7
"""About the centre of a Student-t variable of scale 1: (df + 1) / (df + 3), with 4 degrees of freedom."""
_STUDENT_VARIANCE = 7 / 5
"""Of a normal error that gives the same information."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Quoted(QuoteErrors):
    """The likelihood and the distribution of quotes.

    Methods that take `p` use the rows' own parameters where `local` has added them, and otherwise describe a
    typical company on a profile that no rival quoted.
    """

    likelihood_is_density = False
    reads_effects = True

    # Parameters

    def local(self, posterior: Posterior, cells: pd.DataFrame) -> LocalParameters:
        if not self.companies or self.company not in cells:
            return no_local_parameters
        return Rivals(posterior, cells).parameters

    def _error_variance(self, p: Params) -> np.ndarray:
        return p["own_variance"] if "own_variance" in p else self.typical_variance(p)

    def _row_power(self, p: Params) -> np.ndarray:
        return p.get("own_power", p["power"])

    def reported(self, p: Params) -> dict[str, np.ndarray]:
        shown = super().reported(p)
        shown["dispersion"] = p["dispersion"] * self.effect_unit**2
        shown["residual_sd"] = np.sqrt(self._error_variance(p)) * self.effect_unit
        if self.companies:
            shown["correlation"] = self.factors(p).average()
        return shown

    # In NumPy

    def centre(self, eta: np.ndarray, p: Params) -> np.ndarray:
        if self.link_power is None:
            return self.scale * unpower(eta, self._row_power(p))
        return super().centre(eta, p)

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> Transformed | HeavyTailed:
        sd = np.sqrt(self._error_variance(p))
        power = self._row_power(p)
        shift = p.get("shift", 0.0)
        width = p.get("width", 1.0)
        if self.student:
            return HeavyTailed(eta, sd, power, self.scale, self.ceiling, shift, width)
        return Transformed(eta + sd * shift, sd * width, power, self.scale, self.ceiling)

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        return self.outcome(eta, p).log_likelihood(y)

    def mean(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> np.ndarray:
        return self.outcome(eta, p).moment()

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        outcome = self.outcome(eta, p)
        return outcome.moment(2) - outcome.moment() ** 2

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        if_normal = np.ones_like(eta) / self._error_variance(p)
        return if_normal * _STUDENT_INFORMATION if self.student else if_normal

    def curvature(self, eta: np.ndarray, p: Params, table: Table) -> np.ndarray | sparse.csr_array:
        if not self.companies:
            return super().curvature(eta, p, table)
        variances = self.variances(p)[:, 0]
        if self.student:
            variances = variances * _STUDENT_VARIANCE
        sd = np.sqrt(variances)

        # A matrix for each profile, in which a missing quote is tied to no other.
        row_of = self.grid(table).T
        is_quoted = row_of >= 0
        both_quoted = is_quoted[:, :, None] & is_quoted[:, None]
        correlations = np.where(both_quoted, self.factors(p).matrix(), np.eye(len(sd)))
        precisions = np.linalg.inv(correlations) / np.outer(sd, sd)

        profile, company, rival = np.nonzero(both_quoted)
        cell_pairs = (table.cell[row_of[profile, company]], table.cell[row_of[profile, rival]])
        return sparse.csr_array((precisions[both_quoted], cell_pairs), shape=(len(eta), len(eta)))

    def impossible(self, eta: np.ndarray, p: Params) -> bool:
        return False

    def out_of_range(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray | None:
        return None if self.multiplicative else self.outcome(eta, p).outside()

    # In PyTensor

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        row_of = self.grid(table)
        is_quoted = row_of >= 0
        settings = [  # In the order in which the kernel reads them.
            not self.multiplicative,
            self.own_powers,
            self.student,
            self.rank is None,
            self.correlation_vector().size,
        ]
        return {
            "quotes": At(table.cell[row_of.ravel()]),
            "log_y": np.where(is_quoted, np.log(table.y / self.scale)[row_of], 0.0),
            "mask": is_quoted.astype(float),
            "settings": np.array(settings, np.int64),
            "constant": -float(np.log(table.y * np.sqrt(2 * np.pi)).sum()),
        }

    def arrange(self, data: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Replace the effects of each quote by their `fold`."""
        arrays = dict(data)
        effects_of_quotes = arrays.pop("quotes.mean")
        effect_count = len(data["offset"])
        return arrays | fold(effects_of_quotes, zero=effect_count)

    def log_likelihood(self, graph: Graph) -> Tensor:
        from bayesrate.market.likelihood.ops import quote_log_likelihood

        return quote_log_likelihood(graph)

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        from bayesrate.market.likelihood.row_level import observe

        observe(self, name, eta, p, table, dims)
