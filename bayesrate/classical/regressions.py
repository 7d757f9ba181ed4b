"""Seemingly unrelated regressions, one a company, by feasible generalised least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.classical import columns
from bayesrate.classical.design import Factor, check_base, check_size, require_separable
from bayesrate.classical.gls import feasible_gls
from bayesrate.classical.tariff import show
from bayesrate.data.labels import label, match, to_labels
from bayesrate.errors import DataError, SpecError, counted, listing, suggestion


@dataclass(frozen=True)
class _Equation:
    """One company's terms: factors, and the names of numeric columns."""

    terms: list[Factor | str]

    def names(self) -> list[tuple[str, str]]:
        """The term and level of each coefficient."""
        names = [("intercept", "")]
        for term in self.terms:
            names += (
                [(term, "")] if isinstance(term, str) else [(term.name, term.levels[i]) for i in term.others]
            )
        return names

    def matrix(self, rows: pd.DataFrame) -> np.ndarray:
        blocks = [np.ones(len(rows))]
        for term in self.terms:
            columns.require_columns(rows, [term if isinstance(term, str) else term.name])
            if isinstance(term, str):
                blocks.append(columns.numbers(rows, term))
            else:
                blocks.append(term.require(rows)[:, None] == term.others)
        return np.column_stack(blocks)


@dataclass(frozen=True, eq=False, repr=False)
class Regressions:
    """The result of `sur`.

    Attributes:
        coefficients: `company`, `term`, `level`, `estimate` and `standard_error`. `level` is empty for the
            intercept and for slopes; a base level has no row.
        covariance: Of the residuals of one profile, company by company.
        correlations: The same, as correlations.
        r_squared: By company.
        fitted: On the data's index; NaN where the response is blank.
        left_out: The number of rows with a blank response.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    correlations: pd.DataFrame
    r_squared: pd.Series
    fitted: pd.Series
    left_out: int
    _title: str
    _company: Factor
    _equations: list[_Equation]
    _estimates: list[np.ndarray]

    def predict(self, data: pd.DataFrame) -> pd.Series:
        """Each row's regression value, on the scale of the response. Needs the company and its terms."""
        columns.require_columns(data, [self._company.name])
        codes, values = self._company.require(data), np.empty(len(data))
        for i in np.unique(codes):
            values[codes == i] = self._equations[i].matrix(data[codes == i]) @ self._estimates[i]
        return pd.Series(values, index=data.index, name="prediction")

    def __repr__(self) -> str:
        rows = counted(len(self.fitted) - self.left_out, "row")
        if self.left_out:
            rows += f" ({self.left_out:,} more left out: no response)"
        return (
            f"{self._title}; {counted(len(self._equations), 'company')}, {rows}\n\n"
            f"{show(self.coefficients, index=False)}\n\nResidual correlations\n"
            + self.correlations.round(2).to_string(max_rows=20, max_cols=8)
        )


def _terms_by_company(terms: Any, companies: list[str]) -> list[list[str]]:
    if not isinstance(terms, Mapping):
        return [columns.column_names("terms", terms)] * len(companies)
    found: dict[int, list[str]] = {}
    for key, position in zip(terms, match([label(key) for key in terms], companies), strict=True):
        if position < 0:
            raise DataError(f"terms names company {key!r}, which has no rows. {suggestion(key, companies)}")
        if position in found:
            raise SpecError(f"terms names company {companies[position]!r} twice. Name it once.")
        found[int(position)] = columns.column_names("terms", terms[key])
    if absent := [name for i, name in enumerate(companies) if i not in found]:
        raise DataError(f"terms has no entry for {listing(absent, quote=True)}. Give every company its list.")
    return [found[i] for i in range(len(companies))]


def _profiles(rows: pd.DataFrame, keys: list[str], company: str, codes: np.ndarray) -> np.ndarray:
    """Number the profiles, and check that no company has one twice."""
    parts = np.column_stack([columns.levels(rows, key).codes for key in keys])
    profiles = np.unique(parts, axis=0, return_inverse=True)[1]
    repeated = pd.DataFrame({"company": codes, "profile": profiles}).duplicated(keep=False).to_numpy()
    fault = f"the same company and profile ({listing(keys, quote=True)}) as another"
    columns.reject(rows, repeated, company, fault, "Keep one of each, or add a column to profile.")
    return profiles


def sur(
    data: pd.DataFrame,
    terms: str | Sequence[str] | Mapping[Any, Sequence[str]],
    *,
    response: str,
    company: str,
    profile: str | Sequence[str],
    numeric: str | Sequence[str] = (),
    iterate: bool = True,
    base: Mapping[str, Any] | None = None,
) -> Regressions:
    """One linear regression a company, with the errors of one profile correlated across companies.

    Args:
        data: One row for each company and profile. Companies need not share every profile.
        terms: The explanatory columns, or a list of them for each company.
        response: The column to explain, as it stands: take the logarithm of premiums first.
            Blanks are declined quotes, left out and counted.
        company: The column that names the equations.
        profile: The column, or columns, that say which rows describe the same risk (or year).
        numeric: The terms that get a slope. The rest are factors.
        iterate: Repeat to the maximum likelihood estimate. False gives Zellner's two-step estimate.
        base: Base levels by column. The default is the level with the most rows over all companies.
    """
    keys, slopes = columns.column_names("profile", profile), columns.column_names("numeric", numeric)
    if not keys:
        raise SpecError("profile needs at least one column.")
    columns.require_columns(data, [response, company, *keys])
    values = columns.numbers(data, response, needed=False)
    used = ~np.isnan(values)
    rows, values = data[used], values[used]
    if len(columns.levels(rows, company).categories) < 2:
        raise DataError(f"SUR needs two or more companies (column {company!r}) with values of {response!r}.")
    companies = Factor.of(rows[company], np.ones(len(rows)), {})
    codes = companies.find(rows)
    lists = _terms_by_company(terms, companies.levels)
    every = list(dict.fromkeys(name for names in lists for name in names))
    columns.require_columns(data, [response, company, *every])
    for name in slopes:
        if name not in every:
            raise SpecError(f"numeric names {name!r}, which is not in terms. {suggestion(name, every)}")
    base = check_base(base, [name for name in every if name not in slopes])
    profiles = _profiles(rows, keys, company, codes)

    equations, matrices = [], []
    for i, name in enumerate(companies.levels):
        own = rows[codes == i]
        equation = _Equation([t if t in slopes else _factor(own, rows[t], base, name) for t in lists[i]])
        check_size([term for term in equation.terms if isinstance(term, Factor)])
        if len(own) <= len(equation.names()):
            raise DataError(
                f"Company {name!r} has {counted(len(own), 'row')} for {len(equation.names())} coefficients, "
                "and needs more rows than that. Use fewer terms, or list columns of numbers in numeric."
            )
        matrix = equation.matrix(own)
        require_separable(matrix.T @ matrix, [term for term, _ in equation.names()[1:]], f" for {name!r}")
        equations.append(equation)
        matrices.append(matrix)

    masks = [codes == i for i in range(len(equations))]
    estimates, errors, covariance = feasible_gls(
        matrices, [values[m] for m in masks], [profiles[m] for m in masks], companies.levels, iterate=iterate
    )
    fitted = np.full(len(data), np.nan)
    for mask, matrix, estimate in zip(masks, matrices, estimates, strict=True):
        fitted[np.flatnonzero(used)[mask]] = matrix @ estimate
    residuals = values - fitted[used]
    index = pd.Index(companies.levels, name="company")
    names = [(c, *name) for c, equation in zip(index, equations, strict=True) for name in equation.names()]
    spread = np.sqrt(np.diag(covariance))
    return Regressions(
        pd.DataFrame(names, columns=["company", "term", "level"]).assign(
            estimate=np.concatenate(estimates), standard_error=errors
        ),
        pd.DataFrame(covariance, index, index),
        pd.DataFrame(covariance / np.outer(spread, spread), index, index),
        pd.Series([1 - np.mean(residuals[m] ** 2) / values[m].var() for m in masks], index, name="r_squared"),
        pd.Series(fitted, data.index, name="fitted"),
        int((~used).sum()),
        f"Seemingly unrelated regressions of {response}, {'iterated' if iterate else 'two-step'} GLS",
        companies,
        equations,
        estimates,
    )


def _factor(own: pd.DataFrame, market: pd.Series, base: Mapping[str, Any], company: str) -> Factor:
    """A company's levels, on the base that the whole market shares if the company has that level."""
    name = str(market.name)
    present = set(columns.levels(own, name).categories)
    if name not in base:
        counts = pd.Series(to_labels(market)).value_counts(sort=False)
        base = {name: counts[counts.index.isin(present)].idxmax()}
    try:
        return Factor.of(own[name], np.ones(len(own)), base)
    except DataError as error:
        raise DataError(f"Company {company!r}: {error}") from None
