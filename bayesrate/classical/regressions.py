"""Seemingly unrelated regressions, one a company, by feasible generalised least squares.

Feasible generalised least squares for equations whose errors are correlated within a profile.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.classical import columns
from bayesrate.classical.design import Factor, check_base, check_size, dependent, require_separable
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


_MOST_STEPS = 5_000
_TOLERANCE = 1e-10


def _precisions(covariance: np.ndarray, both: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """For each pattern of companies, the inverse of their covariance, with zeros for those absent."""
    if (tied := dependent(covariance)).any():
        raise DataError(
            f"The residuals of {listing(np.array(names)[tied], quote=True)} determine one "
            "another, so their covariance has no inverse. They share too few profiles for so many companies "
            "and terms, or one tariff copies another. Use fewer companies or terms, or a Market model."
        )
    return np.linalg.inv(np.where(both, covariance, np.eye(len(covariance)))) * both


def _require_overlap(seen: np.ndarray, names: Sequence[str]) -> None:
    shared = seen.T.astype(float) @ seen
    pairs = [f"{names[i]!r} and {names[j]!r}" for i, j in np.argwhere(np.triu(shared < 3, 1))]
    if pairs:
        raise DataError(
            f"Some companies share fewer than 3 profiles, too few for a correlation: {listing(pairs, 3)}. "
            "Check the profile columns, or use a Market model."
        )


def feasible_gls(
    matrices: Sequence[np.ndarray],
    responses: Sequence[np.ndarray],
    profiles: Sequence[np.ndarray],
    names: Sequence[str],
    *,
    iterate: bool,
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each equation's coefficients, all their standard errors in one array, and the residual covariance.

    The covariance is updated by an EM step, which is the plain mean of residual products when every company
    has every profile. Without `iterate` the residuals stay those of ordinary least squares.
    """
    from scipy.linalg import block_diag

    count, size = len(names), 1 + max(int(rows.max()) for rows in profiles)
    owner = np.repeat(np.arange(count), [matrix.shape[1] for matrix in matrices])
    member = owner[:, None] == np.arange(count)
    # Work on orthonormal columns and residuals of size 1, so that no unit of measure affects the solves.
    x, y, seen = np.zeros((size, len(owner))), np.zeros((size, count)), np.zeros((size, count), dtype=bool)
    spread, starts, to_units = np.empty(count), [], []
    for i, (matrix, response, rows) in enumerate(zip(matrices, responses, profiles, strict=True)):
        q, r = np.linalg.qr(matrix)
        residual = response - q @ (q.T @ response)
        spread[i] = np.sqrt(np.mean(residual**2))
        if spread[i] <= 1e-12 * np.abs(response).max():
            raise DataError(
                f"The terms fit company {names[i]!r} exactly, so it has no residuals to correlate. "
                "Leave it out; least squares gives its tariff."
            )
        x[np.ix_(rows, owner == i)], y[rows, i], seen[rows, i] = q, residual / spread[i], True
        starts.append(np.linalg.solve(r, q.T @ response))
        to_units.append(spread[i] * np.linalg.inv(r))
    _require_overlap(seen, names)
    patterns, pattern = np.unique(seen, axis=0, return_inverse=True)
    both = patterns[:, :, None] & patterns[:, None, :]

    def gls(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        information = np.vstack([x[:, owner == i].T @ (x * precision[:, i, owner]) for i in range(count)])
        score = (x * np.einsum("tij,tj->ti", precision, y)[:, owner]).sum(axis=0)
        return np.linalg.solve(information, score), information

    covariance, residuals = np.eye(count), y
    precision = _precisions(covariance, both, names)[pattern]
    for _ in range(_MOST_STEPS):
        completed = np.einsum("tij,tj->ti", precision, residuals) @ covariance
        unknown = covariance - covariance @ precision.mean(axis=0) @ covariance
        previous, covariance = covariance, completed.T @ completed / size + (unknown + unknown.T) / 2
        precision = _precisions(covariance, both, names)[pattern]
        # Measured against the covariance itself, a slide towards a singular matrix never looks converged.
        change = np.abs(np.linalg.eigvals(np.linalg.solve(covariance, previous - covariance))).max()
        if change < _TOLERANCE * max(1.0, 1e-4 * np.linalg.cond(covariance)):
            break
        if iterate:
            residuals = y - (x * gls(precision)[0]) @ member
    else:
        raise DataError(
            f"The residual covariance did not converge in {_MOST_STEPS:,} steps. The companies may share too "
            f"few profiles. Use {'iterate=False, ' if iterate else ''}fewer companies, or a Market model."
        )

    shift, information = gls(precision)
    units = block_diag(*to_units)
    estimates = np.concatenate(starts) + units @ shift
    errors = np.sqrt(np.diag(units @ np.linalg.solve(information, units.T)))
    return [estimates[owner == i] for i in range(count)], errors, covariance * np.outer(spread, spread)
