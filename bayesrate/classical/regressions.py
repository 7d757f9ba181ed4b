"""Seemingly unrelated regressions, one a company, by feasible generalised least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name
from bayesrate.classical.design import CodedFactor, check_base
from bayesrate.classical.display import show, with_notes
from bayesrate.classical.equations import CompanyTerms, Equation, Quotes, read_responses
from bayesrate.classical.gls import CompanyRows, GlsEstimate, feasible_gls
from bayesrate.classical.rows import distinct_names, some_rows
from bayesrate.data.source import Data
from bayesrate.data.table import Column
from bayesrate.data.totals import read_risks
from bayesrate.errors import SpecError, counted

# How much of the table of correlations is printed.
_ROWS_SHOWN = 20
_COLUMNS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Regressions:
    """Each company's regression, and the correlations of their errors, from `sur`.

    Attributes
    ----------
    coefficients : pandas.DataFrame
        One row a coefficient, with `company`, `term`, `level`, `estimate` and `standard_error`. `level` is empty
        for the intercept and for slopes; a base level has no row.
    covariance : pandas.DataFrame
        Of the residuals of one profile, company by company.
    correlations : pandas.DataFrame
        The same, as correlations.
    r_squared : pandas.Series
        The share of the response's variance that is explained, by company.
    fitted : pandas.Series
        On the data's index; NaN where the response is blank. ``attrs["notes"]`` has anything that was skipped
        or assumed in reading a file.
    left_out : int
        The number of rows with a blank response.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    correlations: pd.DataFrame
    r_squared: pd.Series
    fitted: pd.Series
    left_out: int
    _title: str
    _companies: CodedFactor
    _term_columns: list[Column]
    _equations: list[Equation]
    _estimates: list[np.ndarray]

    def predict(self, data: Data) -> pd.Series:
        """Each row's regression value, on the scale of the response.

        Parameters
        ----------
        data : data frame, path or File
            The rows to predict. Each needs its company and that company's terms, with levels that were fitted.

        Returns
        -------
        pandas.Series
            `prediction`, on the data's index. ``attrs["notes"]`` has anything that was skipped or assumed in
            reading a file.
        """
        columns = [Column(self._companies.name), *self._term_columns]
        optional = [column.name for column in self._term_columns if not self._all_use(column.name)]
        levels = [level for equation in self._equations for level in equation.levels]
        risks = read_risks(data, columns, [*self._companies.levels, *levels], optional=optional)
        source = risks.source
        codes = self._companies.known_codes(source)
        values = np.empty(len(codes))
        for code in np.unique(codes):
            of_company = codes == code
            matrix = self._equations[code].matrix(some_rows(source, of_company))
            values[of_company] = matrix @ self._estimates[code]
        predictions = pd.Series(values, index=source.frame.index, name="prediction")
        return with_notes(risks.in_every_row(predictions), source.notes)

    def _all_use(self, column: str) -> bool:
        return all(equation.uses(column) for equation in self._equations)

    def __repr__(self) -> str:
        companies = counted(len(self._equations), "company")
        heading = f"{self._title}; {companies}, {counted(len(self.fitted) - self.left_out, 'row')}"
        if self.left_out:
            heading += f" ({self.left_out:,} more left out: no response)"
        file_notes = self.fitted.attrs.get("notes", [])
        coefficients = show(self.coefficients, index=False)
        correlations = self.correlations.round(2).to_string(max_rows=_ROWS_SHOWN, max_cols=_COLUMNS_SHOWN)
        return "\n".join([heading, *file_notes, "", coefficients, "", "Residual correlations", correlations])


def sur(
    data: Data,
    terms: str | Sequence[str] | Mapping[Any, Sequence[str]],
    *,
    response: str,
    company: str,
    profile: str | Sequence[str],
    numeric: str | Sequence[str] = (),
    iterate: bool = True,
    base: Mapping[str, object] | None = None,
) -> Regressions:
    """Fit one linear regression a company, with the errors of one profile correlated across companies.

    Parameters
    ----------
    data : data frame, path or File
        One row for each company and profile. Companies need not share every profile, but each pair needs 3.
    terms : str, list of str, or dict of company to list of str
        The explanatory columns, or a list of them for each company.
    response : str
        The column to explain, as it stands: take the logarithm of premiums first. Blanks are declined quotes,
        left out and counted.
    company : str
        The column that names the equations.
    profile : str or list of str
        The column, or columns, that say which rows describe the same risk (or year).
    numeric : str or list of str, optional
        The terms that get a slope. The rest, and by default all, are factors.
    iterate : bool, default True
        Repeat to the maximum likelihood estimate. False gives Zellner's two-step estimate.
    base : dict of str to level, optional
        Base levels by column. By default each is the level with the most rows over all companies, among those
        that the company has.

    Returns
    -------
    Regressions
        The `coefficients` with their standard errors, the residuals' `covariance` and `correlations`,
        `r_squared`, the `fitted` values and `predict(data)`.

    Examples
    --------
    >>> import bayesrate as br
    >>> import numpy as np
    >>> quotes = br.datasets.simulate_market(60, companies=3, seed=1)
    >>> quotes["log_premium"] = np.log(quotes["premium"])
    >>> terms = ["age", "region", "vehicle", "bonus"]
    >>> market = br.classical.sur(quotes, terms, response="log_premium", company="company", profile="profile")
    >>> list(market.correlations)
    ['Alder', 'Birch', 'Cedar']
    """
    response = column_name("response", response)
    company = column_name("company", company)
    keys = distinct_names("profile", profile)
    if not keys:
        raise SpecError("profile needs at least one column.")
    company_terms = CompanyTerms(terms, numeric)
    base = check_base(base, company_terms.factors)
    quotes = read_responses(data, company_terms, response, company, keys)

    equations = []
    companies = []
    names = quotes.companies.levels
    for code, columns in enumerate(company_terms.for_companies(names)):
        of_company = quotes.company_codes == code
        rows = some_rows(quotes.rows, of_company)
        equation = Equation.of(names[code], columns, rows, quotes.rows, company_terms.slopes, base)
        equations.append(equation)
        companies.append(
            CompanyRows(
                name=names[code],
                matrix=equation.estimable_matrix(rows),
                response=quotes.response[of_company],
                profiles=quotes.profile_codes[of_company],
            )
        )
    estimate = feasible_gls(companies, iterate=iterate)

    fitted = [
        rows.matrix @ coefficients
        for rows, coefficients in zip(companies, estimate.coefficients, strict=True)
    ]
    r_squared = [_r_squared(rows.response, values) for rows, values in zip(companies, fitted, strict=True)]
    residual_sd = np.sqrt(np.diag(estimate.covariance))
    index = pd.Index(names, name="company")
    method = "iterated" if iterate else "two-step"
    return Regressions(
        coefficients=_coefficient_table(equations, estimate),
        covariance=pd.DataFrame(estimate.covariance, index, index),
        correlations=pd.DataFrame(estimate.covariance / np.outer(residual_sd, residual_sd), index, index),
        r_squared=pd.Series(r_squared, index, name="r_squared"),
        fitted=_in_data_order(quotes, fitted),
        left_out=int((~quotes.used).sum()),
        _title=f"Seemingly unrelated regressions of {response}, {method} GLS",
        _companies=quotes.companies,
        _term_columns=company_terms.columns,
        _equations=equations,
        _estimates=estimate.coefficients,
    )


def _r_squared(response: np.ndarray, fitted: np.ndarray) -> float:
    return 1 - np.mean((response - fitted) ** 2) / response.var()


def _coefficient_table(equations: Sequence[Equation], estimate: GlsEstimate) -> pd.DataFrame:
    names = []
    for equation in equations:
        for term, level in equation.coefficient_names():
            names.append({"company": equation.company, "term": term, "level": level})
    estimates = np.concatenate(estimate.coefficients)
    return pd.DataFrame(names).assign(estimate=estimates, standard_error=estimate.standard_errors)


def _in_data_order(quotes: Quotes, fitted_by_company: Sequence[np.ndarray]) -> pd.Series:
    fitted = np.full(len(quotes.used), np.nan)
    positions = np.flatnonzero(quotes.used)
    for code, values in enumerate(fitted_by_company):
        fitted[positions[quotes.company_codes == code]] = values
    return with_notes(pd.Series(fitted, quotes.source.frame.index, name="fitted"), quotes.source.notes)
