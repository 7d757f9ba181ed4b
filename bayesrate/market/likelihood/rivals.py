"""What the fitted quotes of a profile say about any company's quote for it.

In the sums over indices, `c` is a company, `d` a draw, and `k` and `l` are factors.
"""

from functools import cached_property, lru_cache
from typing import cast

import numpy as np
import pandas as pd

from bayesrate.data.labels import match
from bayesrate.data.table import group
from bayesrate.families.base import Params, unpower
from bayesrate.families.boxcox import transform
from bayesrate.lazy import special
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.likelihood.slips import LEAST_SLIP
from bayesrate.market.likelihood.student import FREEDOM, to_score
from bayesrate.results.posterior import Posterior
from bayesrate.results.predictor import RowIndex

FALSE_ALARM = 0.05
"""The probability that quotes which all follow the model still have a suspect among them."""
_SUSPECT_DRAWS = 100
"""Suspects are found from posterior means alone, which need few draws."""
_NEAR_SLIP = 0.8
"""A suspect is taken for a slip if it is this share of the least slip from its tariff, or further."""
_WEIGHT_SWEEPS = 8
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
        self._has_weights = self._family.student and not self._family.is_format_1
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

        remembered = _REMEMBERED // (draws * (rank * rank + self._has_weights * companies)) + 1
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
        return to_score(errors) if self._family.student and self._family.is_format_1 else errors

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
                if self._has_weights:
                    given_the_others = to_score(given_the_others)
                worst = np.argmax(np.abs(given_the_others))
                if abs(given_the_others[worst]) < limit:
                    break
                surprise[rows[worst]] = given_the_others[worst]
                rows = np.delete(rows, worst)
        return surprise

    @cached_property
    def _trusted_row_of(self) -> np.ndarray:
        """`_row_of`, less the suspects that the fit has discounted: with normal errors, only slips."""
        if self._family.is_format_1 and not self._family.student:
            return self._row_of
        suspects = np.flatnonzero(self._surprises)
        if not self._family.student:
            power = self._powers[self._fitted_company[suspects]].mean(axis=1)
            fitted = self._family.scale * unpower(self._eta[self._table.cell[suspects]].mean(axis=1), power)
            suspects = suspects[np.abs(np.log(self._table.y[suspects] / fitted)) > _NEAR_SLIP * LEAST_SLIP]
        return np.where(np.isin(self._row_of, suspects), -1, self._row_of)

    def fitted_rows(self, rows: RowIndex) -> np.ndarray:
        """For some of the cells, the fitted row that holds that very quote and is trusted, or -1."""
        return self._trusted_row_of[self.profile[rows], self._company[rows]]

    # A profile's factors

    def _find_factor_variance(self, companies: tuple[int, ...]) -> np.ndarray:
        """Given the quotes of these companies, draws by factors by factors."""
        return _factor_variance(self._loadings[list(companies)], self._unique[list(companies)])

    def _find_factors_given(self, profile: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and variance of the profile's factors in each draw, and the weight of each company's quote.

        A Student-t error is a normal one with a random weight. The fit keeps no weights, so each draw's are
        sampled here, in turn with the factors, and are the same at every call.
        """
        rows = self._trusted_row_of[profile]
        companies = np.flatnonzero(rows >= 0)
        scores = self._scores(rows[companies])
        loadings, unique = self._loadings[companies], self._unique[companies]
        variance = self._factor_variance(tuple(companies))
        mean = _factor_mean(variance, loadings, scores / unique)
        weights = np.ones((len(rows), self._posterior.size if self._has_weights else 1))
        if not self._has_weights or not len(companies):
            return mean, variance, weights
        # The seed differs between profiles, and depends on neither the order of the rows nor the currency.
        thousandths = 1000 * self._table.y[rows[companies]] / self._family.scale
        rng = np.random.default_rng(thousandths.round().astype(np.uint64))
        for _ in range(_WEIGHT_SWEEPS):
            own = scores - np.einsum("cdk,dk->cd", loadings, mean + _factor_noise(variance, rng))
            weights[companies] = rng.chisquare(FREEDOM + 1, own.shape) / (FREEDOM + own**2 / unique)
            variance = _factor_variance(loadings, unique / weights[companies])
            mean = _factor_mean(variance, loadings, scores / unique * weights[companies])
        return mean, variance, weights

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
        if self._has_weights:
            local["own_unique"] = self._unique[company]
        if self._family.own_powers:
            local["own_power"] = self._powers[company]
        return local

    def errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For cells that are fitted quotes: each error beyond what rivals' imply, and its precision, by draws.

        A quote that is not trusted has a precision of 0.
        """
        fitted_rows = self.fitted_rows(rows)
        p = self.parameters(rows)
        errors = (self._scores(fitted_rows) - p["shift"]) * np.sqrt(p["own_variance"])
        variance = p["own_variance"] * p["width"] ** 2
        weight = (FREEDOM + 1) / (FREEDOM + errors**2 / variance) if self._has_weights else 1.0
        return errors, weight / variance * (fitted_rows >= 0)[:, None]

    def _scores_given(
        self, profile: int, companies: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of some companies' scores for one profile, each companies by draws."""
        factor_mean, factor_variance, weights = self._factors_given(profile)
        loadings = self._loadings[companies]
        unique = self._unique[companies]
        mean = np.einsum("cdk,dk->cd", loadings, factor_mean)
        shared = _shared(loadings, factor_variance)
        variance = unique + shared

        fitted_rows = self._trusted_row_of[profile, companies]
        is_fitted = fitted_rows >= 0
        if is_fitted.any():  # The factors have seen these quotes, so take each one's own part out again.
            scores = self._scores(fitted_rows[is_fitted])
            leverage = shared[is_fitted] / unique[is_fitted] * weights[companies[is_fitted]]
            mean[is_fitted] = scores - (scores - mean[is_fitted]) / (1 - leverage)
            variance[is_fitted] = unique[is_fitted] + shared[is_fitted] / (1 - leverage)

        is_new = ~is_fitted
        if rng is not None and is_new.any():
            mean[is_new] += np.einsum("cdk,dk->cd", loadings[is_new], _factor_noise(factor_variance, rng))
            variance[is_new] = unique[is_new]
        return mean, variance


def _factor_variance(loadings: np.ndarray, noise: np.ndarray) -> np.ndarray:
    scaled = (loadings / np.sqrt(noise[..., None])).transpose(1, 0, 2)
    rank = scaled.shape[2]
    precision = np.eye(rank) + np.einsum("dck,dcl->dkl", scaled, scaled)
    return 1 / precision if rank == 1 else np.linalg.inv(precision)


def _factor_mean(variance: np.ndarray, loadings: np.ndarray, weighted_scores: np.ndarray) -> np.ndarray:
    return np.einsum("dkl,dl->dk", variance, np.einsum("cd,cdk->dk", weighted_scores, loadings))


def _factor_noise(variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.einsum("dkl,dl->dk", np.linalg.cholesky(variance), rng.standard_normal(variance.shape[:2]))


def _shared(loadings: np.ndarray, factor_variance: np.ndarray) -> np.ndarray:
    """The variance that the factors give each company's score."""
    return np.einsum("cdk,cdk->cd", np.einsum("cdl,dkl->cdk", loadings, factor_variance), loadings)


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
