"""Read the quotes for seemingly unrelated regressions, and give each company its equation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.classical.design import CodedFactor, check_size, require_separable
from bayesrate.classical.rows import (
    distinct_names,
    read_judged,
    refuse_rows,
    require_one_role_each,
    require_values,
    some_rows,
    unconverted,
    used_rows,
    with_numbers,
)
from bayesrate.data.labels import label, match, to_labels
from bayesrate.data.rules import Rule, Schema, Values
from bayesrate.data.source import Data, Source
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, counted, listing, suggestion


class CompanyTerms:
    """The `terms` and `numeric` arguments of `sur`: one list of columns for all companies, or one for each."""

    def __init__(self, terms: object, numeric: object) -> None:
        self._for_all: list[str] | None = None
        self._by_company: dict[Hashable, list[str]] = {}
        if isinstance(terms, Mapping):
            self._by_company = {company: distinct_names("terms", names) for company, names in terms.items()}
            listed = []
            for names in self._by_company.values():
                listed += names
        else:
            listed = distinct_names("terms", terms)
            self._for_all = listed
        self.names = list(dict.fromkeys(listed))
        self.slopes = distinct_names("numeric", numeric)
        for name in self.slopes:
            if name not in self.names:
                raise SpecError(
                    f"numeric names {name!r}, which is not in terms. {suggestion(name, self.names)}"
                )
        self.factors = [name for name in self.names if name not in self.slopes]

    @property
    def columns(self) -> list[Column]:
        """A slope's values are taken as they are, and checked later in the rows of the companies that use it."""
        slopes = [unconverted(name) for name in self.slopes]
        return [Column(name) for name in self.factors] + slopes

    def for_companies(self, companies: list[str]) -> list[list[str]]:
        """The columns in each company's equation."""
        if self._for_all is not None:
            return [self._for_all] * len(companies)
        positions = match([label(key) for key in self._by_company], companies)
        by_name: dict[str, list[str]] = {}
        for (key, names), position in zip(self._by_company.items(), positions, strict=True):
            if position < 0:
                raise DataError(
                    f"terms names company {key!r}, which has no rows. {suggestion(key, companies)}"
                )
            company = companies[position]
            if company in by_name:
                raise SpecError(f"terms names company {company!r} twice. Name it once.")
            by_name[company] = names
        absent = [company for company in companies if company not in by_name]
        if absent:
            raise DataError(
                f"terms has no entry for {listing(absent, quote=True)}. Give every company its list."
            )
        return [by_name[company] for company in companies]


@dataclass(frozen=True, eq=False)
class Quotes:
    """Every row that was read, which of them have a response, and what is known of those."""

    source: Source
    used: np.ndarray
    rows: Source
    """The rows with a response."""
    response: np.ndarray
    companies: CodedFactor
    company_codes: np.ndarray
    profile_codes: np.ndarray


def read_responses(data: Data, terms: CompanyTerms, response: str, company: str, keys: list[str]) -> Quotes:
    """Read and check the data of `sur`. `keys` are the columns that together name a profile."""
    require_one_role_each([response, company, *keys])
    require_one_role_each([response, company, *terms.names])
    identifying = [Column(name, numeric=name in terms.slopes) for name in [company, *keys]]
    declined = Rule(_has_no_response, "no response", ("response",), harmless=True)
    schema = Schema(identifying, {"response": response}, [declined])
    source = read_judged(data, [unconverted(response), *identifying, *terms.columns], schema)
    source = with_numbers(source, [response])
    used = used_rows(source, schema)
    rows = some_rows(source, used)

    companies = CodedFactor.of(rows.frame[company], np.ones(len(rows.frame)), base={})
    if len(companies.levels) < 2:
        raise DataError(f"SUR needs two or more companies (column {company!r}) with values of {response!r}.")
    company_codes = companies.codes(rows)
    key_codes = np.column_stack([to_labels(rows.frame[key]).codes for key in keys])
    _, profile_codes = np.unique(key_codes, axis=0, return_inverse=True)

    pairs = pd.DataFrame({"company": company_codes, "profile": profile_codes})
    is_repeated = pairs.duplicated(keep=False).to_numpy()
    problem = f"the same company and profile ({listing(keys, quote=True)}) as another"
    refuse_rows(rows, is_repeated, problem, company, "Keep one of each, or add a column to profile")
    return Quotes(
        source, used, rows, rows.frame[response].to_numpy(), companies, company_codes, profile_codes
    )


def _has_no_response(values: Values) -> object:
    """A missing value is the only one that fails both comparisons."""
    return ~((values["response"] >= 0) | (values["response"] < 0))


@dataclass(frozen=True)
class Slope:
    """A column of numbers with one coefficient."""

    name: str

    def values(self, rows: Source) -> np.ndarray:
        numbers = with_numbers(rows, [self.name])
        require_values(numbers, [Column(self.name, numeric=True)])
        return numbers.frame[self.name].to_numpy()


@dataclass(frozen=True)
class Equation:
    """One company's terms."""

    company: str
    terms: list[CodedFactor | Slope]

    @classmethod
    def of(
        cls,
        company: str,
        names: Sequence[str],
        rows: Source,
        market: Source,
        slopes: Sequence[str],
        base: Mapping[str, object],
    ) -> "Equation":
        """The equation in these columns for a company's `rows`, which are some of those of the `market`."""
        terms: list[CodedFactor | Slope] = []
        for name in names:
            if name in slopes:
                terms.append(Slope(name))
            else:
                require_values(rows, [Column(name)])
                terms.append(_company_factor(company, rows.frame[name], market.frame[name], base))
        check_size([term for term in terms if isinstance(term, CodedFactor)])
        return cls(company, terms)

    @property
    def levels(self) -> list[str]:
        return [level for term in self.terms if isinstance(term, CodedFactor) for level in term.levels]

    def uses(self, column: str) -> bool:
        return any(term.name == column for term in self.terms)

    def coefficient_names(self) -> list[tuple[str, str]]:
        """The term and level of each coefficient."""
        names = [("intercept", "")]
        for term in self.terms:
            if isinstance(term, Slope):
                names.append((term.name, ""))
            else:
                names += [(term.name, term.levels[code]) for code in term.others]
        return names

    def matrix(self, rows: Source) -> np.ndarray:
        """A column for each coefficient."""
        blocks = [np.ones(len(rows.frame))]
        for term in self.terms:
            if term.name not in rows.frame:
                raise DataError(
                    f"The data has no column {term.name!r}, which company {self.company!r} needs."
                )
            if isinstance(term, Slope):
                blocks.append(term.values(rows))
            else:
                blocks.append(term.known_codes(rows)[:, None] == term.others)
        return np.column_stack(blocks)

    def estimable_matrix(self, rows: Source) -> np.ndarray:
        """As `matrix`, for rows that must fix every coefficient and leave some residual."""
        term_of_column = [term for term, _ in self.coefficient_names()]
        if len(rows.frame) <= len(term_of_column):
            raise DataError(
                f"Company {self.company!r} has {counted(len(rows.frame), 'row')} for {len(term_of_column)} "
                "coefficients, and needs more rows than that. Use fewer terms, or list columns of numbers in numeric."
            )
        matrix = self.matrix(rows)
        require_separable(matrix.T @ matrix, term_of_column[1:], f" for {self.company!r}")
        return matrix


def _company_factor(
    company: str, column: pd.Series, market_column: pd.Series, base: Mapping[str, object]
) -> CodedFactor:
    """A company's levels, on the base that the whole market shares if the company has that level."""
    name = str(column.name)
    if name not in base:
        market_counts = market_column.value_counts(sort=False)
        company_has_level = market_counts.index.isin(column.unique())
        base = {name: market_counts[company_has_level].idxmax()}
    try:
        return CodedFactor.of(column, np.ones(len(column)), base)
    except DataError as error:
        raise DataError(f"Company {company!r}: {error}") from None
