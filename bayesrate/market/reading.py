"""Read quotes, one a row or one column a company, into a checked table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import to_labels
from bayesrate.data.rules import Checked, Rule, Schema, Values, check_rows, rows_have
from bayesrate.data.source import Data, Source, locate, read
from bayesrate.data.table import Column, LeftOut, Table
from bayesrate.errors import DataError, counted, listing
from bayesrate.files.totals import Figures

MARKET = "market"
"""What tables call the market, in their column of companies."""

PREMIUM_ROLE = "_outcome"
"""The attribute of a `Market` that names its column of premiums."""

_MOST_COMPANIES_LISTED = 40
_MOST_COLUMNS_LISTED = 12


def _is_blank(values: Values) -> np.ndarray:
    """A `Rule` may only compare, and a missing value fails every comparison."""
    premium = values[PREMIUM_ROLE]
    return ~((premium > 0) | (premium <= 0))


RULES = [
    Rule(_is_blank, "no premium (declined)", (PREMIUM_ROLE,), harmless=True),
    Rule(
        lambda values: values[PREMIUM_ROLE] <= 0,
        "a premium that is zero or negative",
        (PREMIUM_ROLE,),
        "Correct them, or leave them blank where the company declined",
    ),
]


@dataclass(frozen=True)
class Stacked(Source):
    """A wide table as one row a quote. Errors name the rows and columns of the wide table."""

    companies: Sequence[str] = ()
    """The wide table's columns of premiums."""
    premium: str = ""
    """The one column that now holds them."""

    def where(self, mask: np.ndarray, columns: Sequence[str]) -> str:
        wide_mask = mask.reshape(-1, len(self.companies))
        wide_index = self.frame.index[:: len(self.companies)]
        if self.premium in columns:
            columns = [
                self.companies[position] for position in np.flatnonzero(wide_mask.any(axis=0)).tolist()
            ]
        return locate(wide_index, wide_mask.any(axis=1), columns)


def stack(data: Data, schema: Schema, company: str, companies: Sequence[str]) -> Stacked:
    """Read a table that has a column of premiums for each of `companies`. `company` names a new column."""
    rating = [column for column in schema.rating if column.name != company]
    premium = schema.roles[PREMIUM_ROLE]
    wide = read(
        data, [*rating, *(Column(name, numeric=True) for name in companies)], judge=Figures(companies)
    )
    wide_row = np.repeat(np.arange(len(wide.frame)), len(companies))
    frame = wide.frame[[column.name for column in rating]].iloc[wide_row]
    frame[company] = to_labels(pd.Series(list(companies) * len(wide.frame), dtype=object))
    frame[premium] = wide.frame[list(companies)].to_numpy().ravel()
    return Stacked(frame, wide.notes, companies, premium, found_totals=wide.totals.take(wide_row))


def read_table(source: Source, schema: Schema, company: str, profile: Sequence[str], invalid: str) -> Table:
    """The checked quotes. `profile` names the columns that identify a risk."""
    premium = schema.roles[PREMIUM_ROLE]
    rows = check_rows(source, schema, invalid)
    if MARKET in rows.cells[company].cat.categories:
        raise DataError(
            f"A company in column {company!r} is called {MARKET!r}, as tables call the market. Rename it."
        )
    rows = _without_duplicates(rows, source, premium, [*profile, company], invalid)
    rows = _noting_declines(rows, source, premium, company)
    if isinstance(source, Stacked):
        rows = replace(rows, position=rows.position // len(source.companies))
    return rows.table(rows.values[PREMIUM_ROLE], np.ones(len(rows.cell)))


def _without_duplicates(
    rows: Checked, source: Source, premium: str, keys: Sequence[str], invalid: str
) -> Checked:
    is_repeated = rows.cells[list(keys)].iloc[rows.cell].duplicated(keep=False).to_numpy()
    if not is_repeated.any():
        return rows
    in_source = np.isin(np.arange(len(source.frame)), rows.position[is_repeated])
    problem = "a duplicated premium"
    if invalid != "drop" or is_repeated.all():
        raise DataError(
            f"{rows_have(in_source, problem)} ({source.where(in_source, [premium])}): they repeat the same "
            f"{listing(keys, _MOST_COLUMNS_LISTED, quote=True)}. Keep one of each. If they are different risks, "
            "add the column that tells them apart to the terms, or name the columns that identify a risk in "
            "profile=."
        )
    left_out = LeftOut.of(problem, source.frame.index, in_source, invalid=True)
    return replace(rows.take(~is_repeated), left_out=(*rows.left_out, left_out))


def _noting_declines(rows: Checked, source: Source, premium: str, company: str) -> Checked:
    is_declined = source.frame[premium].isna().to_numpy()
    declines = source.frame[company][is_declined].value_counts(sort=False)
    by_company = [f"{name} {count:,}" for name, count in declines.items() if count]
    if not by_company:
        return rows
    total = counted(int(declines.sum()), "blank premium")
    return rows.noting(
        f"{total} counted as declined ({listing(by_company, _MOST_COMPANIES_LISTED)}). Every other quote is used."
    )
