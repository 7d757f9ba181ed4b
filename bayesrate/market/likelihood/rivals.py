"""What the fitted quotes of a profile say about any company's quote for it.

In the sums over indices, `c` is a company, `d` a draw, and `k` and `l` are factors.
"""

from functools import cached_property, lru_cache
from typing import cast

import numpy as np
import pandas as pd

from bayesrate.data.labels import match
from bayesrate.data.table import group
from bayesrate.families.base import Params
from bayesrate.families.boxcox import transform
from bayesrate.lazy import special
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.likelihood.student import to_score
from bayesrate.results.posterior import Posterior
from bayesrate.results.predictor import RowIndex

FALSE_ALARM = 0.05
"""The probability that quotes which all follow the model still have a suspect among them."""
_SUSPECT_DRAWS = 100
"""Suspects are found from posterior means alone, which need few draws."""
_REMEMBERED = 10_000_000
"""Numbers kept for profiles that may be asked for again."""


class Rivals:
    """The distribution of the normal scores of `cells`, given the other companies' quotes in the fit.

    A company never seen has the average loadings, and in each draw the dispersion of one of the others. It
    comes last in each array by company, where its code of -1 finds it.
    """

    def __init__(self, posterior: Posterior, cells: pd.DataFrame) -> None:
        self._posterior = posterior
        self._table = posterior.table
        self._family = cast(QuoteErrors, posterior.family)
        self._eta = posterior.predictor(self._table.cells)

        # By company, then by draw.
        self._variances = _with_newcomer(self._family.variances(posterior.scalars))
        self._powers = _with_newcomer(self._family.powers(posterior.scalars))
        self._factors = self._family.factors(posterior.scalars).with_newcomer()
        self._loadings = self._factors.loadings.transpose(1, 0, 2).copy()
        self._unique = self._factors.unique.T
        companies, draws, rank = self._loadings.shape

        self._company = self._family.company_codes(cells)
        self._fitted_company = self._family.row_companies(self._table)
        fitted_profile, profile = _number_profiles(self._family, self._table.cells, cells)
        self.profile = profile
        """Of each of `cells`."""
        profiles = max(fitted_profile.max(), profile.max(initial=0)) + 1
        self._row_of = np.full((profiles, companies), -1)
        """The fitted row of each profile and company, or -1."""
        self._row_of[fitted_profile[self._table.cell], self._fitted_company] = np.arange(len(self._table))

        remembered = _REMEMBERED // (draws * rank * rank) + 1
        self._factors_given = lru_cache(remembered)(self._find_factors_given)
        self._factor_variance = lru_cache(remembered)(self._find_factor_variance)

    # The fitted quotes

    def _scores(self, rows: np.ndarray) -> np.ndarray:
        """Of some fitted rows, by draws."""
        company = self._fitted_company[rows]
        ratio = self._table.y[rows, None] / self._family.scale
        transformed = (
            np.log(ratio) if self._family.multiplicative else transform(ratio, self._powers[company])
        )
        errors = (transformed - self._eta[self._table.cell[rows]]) / np.sqrt(self._variances[company])
        return to_score(errors) if self._family.student else errors

    @cached_property
    def _surprises(self) -> np.ndarray:
        if self._posterior.size > _SUSPECT_DRAWS:
            return surprises(self._posterior.thin(_SUSPECT_DRAWS))
        count = len(self._table)
        limit = -special.ndtri(FALSE_ALARM / 2 / max(count, 1))
        correlation = self._factors.matrix().mean(axis=0)
        scores = self._scores(np.arange(count)).mean(axis=1)
        surprise = np.zeros(count)
        for profile_rows in self._row_of:
            rows = profile_rows[profile_rows >= 0]
            while len(rows):
                companies = self._fitted_company[rows]
                precision = np.linalg.inv(correlation[np.ix_(companies, companies)])
                given_the_others = precision @ scores[rows] / np.sqrt(precision.diagonal())
                worst = np.argmax(np.abs(given_the_others))
                if abs(given_the_others[worst]) < limit:
                    break
                surprise[rows[worst]] = given_the_others[worst]
                rows = np.delete(rows, worst)
        return surprise

    @cached_property
    def _trusted_row_of(self) -> np.ndarray:
        """`_row_of`, less the suspects if errors are Student-t."""
        if not self._family.student:
            return self._row_of
        suspects = np.flatnonzero(self._surprises)
        return np.where(np.isin(self._row_of, suspects), -1, self._row_of)

    def fitted_rows(self, rows: RowIndex) -> np.ndarray:
        """For some of the cells, the fitted row that holds that very quote and is trusted, or -1."""
        return self._trusted_row_of[self.profile[rows], self._company[rows]]

    # A profile's factors

    def _find_factor_variance(self, companies: tuple[int, ...]) -> np.ndarray:
        """Given the quotes of these companies, draws by factors by factors."""
        quoting = list(companies)
        scaled = (self._loadings[quoting] / np.sqrt(self._unique[quoting, :, None])).transpose(1, 0, 2)
        rank = scaled.shape[2]
        precision = np.eye(rank) + np.einsum("dck,dcl->dkl", scaled, scaled)
        return 1 / precision if rank == 1 else np.linalg.inv(precision)

    def _find_factors_given(self, profile: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the profile's factors in each draw."""
        rows = self._trusted_row_of[profile]
        companies = np.flatnonzero(rows >= 0)
        variance = self._factor_variance(tuple(companies))
        weighted_scores = self._scores(rows[companies]) / self._unique[companies]
        pull = np.einsum("cd,cdk->dk", weighted_scores, self._loadings[companies])
        return np.einsum("dkl,dl->dk", variance, pull), variance

    # The cells

    def parameters(self, rows: RowIndex, rng: np.random.Generator | None = None) -> Params:
        """The family's parameters for some of the cells. A fitted quote is not used to predict itself.

        With `rng`, each profile's factors are drawn, so that independent outcomes are jointly right.
        """
        company = self._company[rows]
        profile = self.profile[rows]
        shift = np.zeros((len(company), self._posterior.size))
        variance = np.ones((len(company), self._posterior.size))
        for members in _positions_by_value(profile):
            their_profile = profile[members[0]]
            if rng is not None or (self._trusted_row_of[their_profile] >= 0).any():
                shift[members], variance[members] = self._scores_given(their_profile, company[members], rng)
        local = {"own_variance": self._variances[company], "shift": shift, "width": np.sqrt(variance)}
        if self._family.own_powers:
            local["own_power"] = self._powers[company]
        return local

    def _scores_given(
        self, profile: int, companies: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of some companies' scores for one profile, each companies by draws."""
        factor_mean, factor_variance = self._factors_given(profile)
        loadings = self._loadings[companies]
        unique = self._unique[companies]
        mean = np.einsum("cdk,dk->cd", loadings, factor_mean)
        shared = np.einsum("cdk,cdk->cd", np.einsum("cdl,dkl->cdk", loadings, factor_variance), loadings)
        variance = unique + shared

        fitted_rows = self._trusted_row_of[profile, companies]
        is_fitted = fitted_rows >= 0
        if is_fitted.any():  # The factors have seen these quotes, so take each one's own part out again.
            scores = self._scores(fitted_rows[is_fitted])
            leverage = shared[is_fitted] / unique[is_fitted]
            mean[is_fitted] = scores - (scores - mean[is_fitted]) / (1 - leverage)
            variance[is_fitted] = unique[is_fitted] / (1 - leverage)

        is_new = ~is_fitted
        if rng is not None and is_new.any():
            root = np.linalg.cholesky(factor_variance)
            factor_noise = np.einsum("dkl,dl->dk", root, rng.standard_normal(factor_mean.shape))
            mean[is_new] += np.einsum("cdk,dk->cd", loadings[is_new], factor_noise)
            variance[is_new] = unique[is_new]
        return mean, variance


def surprises(posterior: Posterior) -> np.ndarray:
    """For each suspect fitted row, its score given the trusted quotes of its profile; 0 for the others.

    The worst quote of a profile is set aside first, so that it does not incriminate its rivals.
    """
    no_cells = posterior.table.cells.iloc[:0]
    return Rivals(posterior, no_cells)._surprises


def _with_newcomer(by_company: np.ndarray) -> np.ndarray:
    """One more row, which takes each company's value in turn as the draws go by."""
    companies, size = by_company.shape
    draws = np.arange(size)
    return np.vstack([by_company, by_company[draws % companies, draws]])


def _number_profiles(
    family: QuoteErrors, fitted: pd.DataFrame, cells: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Number the profiles of the `fitted` cells and of `cells` alike."""
    keys = [_joint_key(name, fitted, cells) for name in family.profile]
    codes, _ = group(keys, len(fitted) + len(cells))
    return codes[: len(fitted)], codes[len(fitted) :]


def _joint_key(name: str, fitted: pd.DataFrame, cells: pd.DataFrame) -> np.ndarray:
    """One column of the `fitted` cells and then of `cells`, as numbers that are equal where the values are."""
    if name not in cells:  # Without its id, a profile is new.
        fitted_codes, _ = pd.factorize(fitted[name])
        return np.append(fitted_codes + 1, np.zeros(len(cells), int))
    if not isinstance(fitted[name].dtype, pd.CategoricalDtype):
        return np.append(fitted[name], cells[name])
    known = fitted[name].array
    asked = cells[name].astype("category").array
    known_codes = match(list(asked.categories), list(known.categories))
    spare_codes = len(known.categories) + np.arange(len(known_codes))
    codes = np.where(known_codes < 0, spare_codes, known_codes)
    return np.append(known.codes, codes[asked.codes])


def _positions_by_value(values: np.ndarray) -> list[np.ndarray]:
    """The positions that hold each distinct value, from the least value up."""
    if not len(values):
        return []
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
