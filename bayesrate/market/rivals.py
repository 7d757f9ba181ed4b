"""What the fitted quotes of a profile say about any company's quote for it."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.labels import match
from bayesrate.data.table import group
from bayesrate.families.base import Params
from bayesrate.families.boxcox import transform
from bayesrate.lazy import special
from bayesrate.market.quote_errors import to_score
from bayesrate.results.posterior import Posterior, RowIndex

FALSE_ALARM = 0.05
"""The probability that quotes which all follow the model still have a suspect among them."""
_REMEMBERED = 10_000_000
"""Numbers kept for profiles that may be asked for again."""


class Rivals:
    """The distribution of the normal scores of `cells`, given the other companies' quotes in the fit.

    A company never seen has the average loadings, and in each draw the dispersion of one of the others.
    """

    def __init__(self, posterior: Posterior, cells: pd.DataFrame) -> None:
        self.posterior, self.table = posterior, posterior.table
        family: Any = posterior.family
        self.family, p, draws = family, posterior.scalars, np.arange(posterior.size)
        self.variances, self.powers = (
            np.vstack([own, own[draws % len(own), draws]]) for own in (family.variances(p), family.powers(p))
        )
        self.factors = family.factors(p).with_newcomer()
        self.loadings, self.unique = self.factors.loadings.transpose(1, 0, 2).copy(), self.factors.unique.T
        self.company, self.quoter = (
            family.company_codes(cells),
            family.company_codes(self.table.cells)[self.table.cell],
        )
        fitted, self.profile = self._profiles(cells)
        self.grid = np.full((max(fitted.max(), self.profile.max(initial=0)) + 1, len(self.loadings)), -1)
        """The fitted row of each profile and company, or -1."""
        self.grid[fitted[self.table.cell], self.quoter] = np.arange(len(self.table))
        self._eta = posterior.predictor(self.table.cells)
        kept = _REMEMBERED // (self.loadings[0].size * self.loadings.shape[2]) + 1
        self._given, self._variance = (
            lru_cache(kept)(self._factors_given),
            lru_cache(kept)(self._factor_variance),
        )

    def _profiles(self, cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Number the profiles of the fitted cells and of `cells` alike. Without its id, a profile is new."""
        known, keys = self.table.cells, []
        for name in self.family.profile:
            if name not in cells:
                keys.append(np.append(pd.factorize(known[name])[0] + 1, np.zeros(len(cells), int)))
            elif isinstance(known[name].dtype, pd.CategoricalDtype):
                old, new = known[name].array, cells[name].astype("category").array
                found = match(list(new.categories), list(old.categories))
                found = np.where(found < 0, len(old.categories) + np.arange(len(found)), found)
                keys.append(np.append(old.codes, found[new.codes]))
            else:
                keys.append(np.append(known[name], cells[name]))
        codes = group(keys, len(known) + len(cells))[0]
        return codes[: len(known)], codes[len(known) :]

    def scores(self, rows: np.ndarray) -> np.ndarray:
        """Of some fitted rows, by draws."""
        company, ratio = self.quoter[rows], self.table.y[rows, None] / self.family.scale
        values = np.log(ratio) if self.family.multiplicative else transform(ratio, self.powers[company])
        errors = (values - self._eta[self.table.cell[rows]]) / np.sqrt(self.variances[company])
        return to_score(errors) if self.family.student else errors

    @cached_property
    def surprises(self) -> np.ndarray:
        """For each suspect fitted row, its score given the trusted quotes of its profile; 0 for the others.

        The worst quote of a profile is set aside first, so that it does not incriminate its rivals.
        """
        if self.posterior.size > 100:
            return Rivals(self.posterior.thin(100), self.table.cells.iloc[:0]).surprises
        found, correlation = np.zeros(len(self.table)), self.factors.matrix().mean(axis=0)
        limit, scores = (
            -special.ndtri(FALSE_ALARM / 2 / max(len(found), 1)),
            self.scores(np.arange(len(found))).mean(axis=1),
        )
        for rows in self.grid:
            rows = rows[rows >= 0]
            while len(rows):
                precision = np.linalg.inv(correlation[np.ix_(self.quoter[rows], self.quoter[rows])])
                given = precision @ scores[rows] / np.sqrt(precision.diagonal())
                worst = np.argmax(np.abs(given))
                if abs(given[worst]) < limit:
                    break
                found[rows[worst]], rows = given[worst], np.delete(rows, worst)
        return found

    @cached_property
    def trusted(self) -> np.ndarray:
        """`grid`, less the suspects if errors are Student-t."""
        return (
            np.where(np.append(self.surprises, 0)[self.grid] == 0, self.grid, -1)
            if self.family.student
            else self.grid
        )

    def _factor_variance(self, companies: tuple[int, ...]) -> np.ndarray:
        scaled = (self.loadings[list(companies)] / np.sqrt(self.unique[list(companies), :, None])).transpose(
            1, 0, 2
        )
        precision = np.eye(scaled.shape[2]) + np.einsum("dck,dcl->dkl", scaled, scaled)
        return 1 / precision if scaled.shape[2] == 1 else np.linalg.inv(precision)

    def _factors_given(self, profile: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the profile's factors in each draw."""
        companies = np.flatnonzero(self.trusted[profile] >= 0)
        variance = self._variance(tuple(companies))
        weighted = self.scores(self.trusted[profile, companies]) / self.unique[companies]
        pull = np.einsum("cd,cdk->dk", weighted, self.loadings[companies])
        return np.einsum("dkl,dl->dk", variance, pull), variance

    def parameters(self, rows: RowIndex, rng: np.random.Generator | None = None) -> Params:
        """The family's parameters for some of the cells. A fitted quote is not used to predict itself.

        With `rng`, each profile's factors are drawn, so that independent outcomes are jointly right.
        """
        company, profile = self.company[rows], self.profile[rows]
        shift, variance = (
            np.zeros((len(company), self.posterior.size)),
            np.ones((len(company), self.posterior.size)),
        )
        order = np.argsort(profile, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(profile[order])) + 1) if len(order) else ():
            quoted = self.trusted[profile[members[0]]]
            if rng is None and (quoted < 0).all():
                continue
            mean, spread = self._given(profile[members[0]])
            loadings, unique = self.loadings[company[members]], self.unique[company[members]]
            centre = np.einsum("cdk,dk->cd", loadings, mean)
            shared = np.einsum("cdk,cdk->cd", np.einsum("cdl,dkl->cdk", loadings, spread), loadings)
            shift[members], variance[members] = centre, unique + shared
            own = quoted[company[members]] >= 0
            if own.any():
                z, left = self.scores(quoted[company[members[own]]]), 1 - shared[own] / unique[own]
                shift[members[own]], variance[members[own]] = z - (z - centre[own]) / left, unique[own] / left
            if rng is not None and not own.all():
                noise = np.einsum("dkl,dl->dk", np.linalg.cholesky(spread), rng.standard_normal(mean.shape))
                shift[members[~own]] += np.einsum("cdk,dk->cd", loadings[~own], noise)
                variance[members[~own]] = unique[~own]
        found = {"own_variance": self.variances[company], "shift": shift, "width": np.sqrt(variance)}
        return found | ({"own_power": self.powers[company]} if self.family.own_powers else {})
