"""The family of a market's quotes: transformed premiums whose errors are correlated within a profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.table import Table
from bayesrate.families.base import Extra, Params, unpower
from bayesrate.families.boxcox import Transformed
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.likelihood.rivals import Rivals
from bayesrate.market.likelihood.slips import SLIP_CHANCE, slip_density
from bayesrate.market.likelihood.student import HeavyTailed, PartlyHeavyTailed
from bayesrate.market.terms import Departure
from bayesrate.market.unseen import Unseen
from bayesrate.results.posterior import Fitted, LocalParameters, Posterior, no_local_parameters
from bayesrate.results.unseen import Piece, unseen_pieces

_STUDENT_INFORMATION = 5 / 7
"""About the centre of a Student-t variable of scale 1: (df + 1) / (df + 3), with 4 degrees of freedom."""
_STUDENT_VARIANCE = 7 / 5
"""Of a normal error that gives the same information."""
_MOST_LOG_SD = 2.0
"""Of an error, in means. Very few quotes leave the prior's long tail of variances, where the mean is infinite."""
_MOST_OVER_HIGH_DRAW = 10.0
"""A draw of a mean quote is held at so many times the 95th percentile of its draws, for the same reason."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Quoted(QuoteErrors):
    """The likelihood and the distribution of quotes.

    Methods that take `p` use the rows' own parameters where `local` has added them, and otherwise describe a
    typical company on a profile that no rival quoted.
    """

    likelihood_is_density = False
    is_of_prices = True

    # Parameters

    @property
    def has_several_tariffs(self) -> bool:
        return bool(self.companies)

    def local(self, posterior: Posterior, cells: pd.DataFrame) -> LocalParameters:
        if not self.companies or self.company not in cells:
            return no_local_parameters
        return Rivals(posterior, cells).parameters

    def unseen_pieces(
        self,
        posterior: Posterior,
        fitted: Fitted,
        labels: Sequence[str],
        to_cells: sparse.csr_array,
        cells: pd.DataFrame,
    ) -> list[Piece]:
        if self.steep_terms and isinstance(fitted.term, Departure):
            return Unseen(posterior).pieces(fitted, labels, to_cells, cells)
        return unseen_pieces(posterior, fitted, labels, to_cells, cells)

    def _error_variance(self, p: Params) -> np.ndarray:
        return p["own_variance"] if "own_variance" in p else self.typical_variance(p)

    def _unique(self, p: Params) -> np.ndarray:
        """The share of an error's variance that is the company's own."""
        return p["own_unique"] if "own_unique" in p else 1 - np.maximum(p["correlation"], 0.0)

    def _row_power(self, p: Params) -> np.ndarray:
        return p.get("own_power", p["power"])

    def reported(self, p: Params) -> dict[str, np.ndarray]:
        shown = super().reported(p)
        shown["dispersion"] = p["dispersion"] * self.effect_unit**2
        shown["residual_sd"] = np.sqrt(self._error_variance(p)) * self.effect_unit
        if self.companies:
            shown["correlation"] = self.factors(p).average()
        shown |= {scalar.name: p[scalar.name] for scalar in self.structure.priors()}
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
        if self.student and self.is_format_1:
            return HeavyTailed(eta, sd, power, self.scale, self.ceiling, shift, width)
        if self.student:
            return PartlyHeavyTailed(eta, sd, power, self.scale, self.ceiling, shift, width, self._unique(p))
        return Transformed(eta + sd * shift, sd * width, power, self.scale, self.ceiling)

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        outcome = self.outcome(eta, p)
        as_written = outcome.log_likelihood(y)
        if self.is_format_1:
            return as_written
        slip = np.maximum(slip_density(y, outcome.cdf), 0.0)
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log1p(-SLIP_CHANCE) + as_written, np.log(SLIP_CHANCE * slip))

    def mean(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> np.ndarray:
        means = self._for_moments(eta, p).moment()
        is_by_draws = np.ndim(eta) == 2
        return _without_wild_draws(means) if is_by_draws and not self.is_format_1 else means

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        outcome = self._for_moments(eta, p)
        return outcome.moment(2) - outcome.moment() ** 2

    def _for_moments(self, eta: np.ndarray, p: Params) -> Transformed | HeavyTailed:
        if self.multiplicative and not self.student:  # The others are held by the ceiling.
            p = {**p, "own_variance": np.minimum(self._error_variance(p), _MOST_LOG_SD**2)}
        return self.outcome(eta, p)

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


def _without_wild_draws(means: np.ndarray) -> np.ndarray:
    """`means` is cells by draws, and is changed in place."""
    is_wide = means.max(axis=1) > _MOST_OVER_HIGH_DRAW * means.min(axis=1)
    high = np.quantile(means[is_wide], 0.95, axis=1, keepdims=True)
    means[is_wide] = np.minimum(means[is_wide], _MOST_OVER_HIGH_DRAW * high)
    return means
