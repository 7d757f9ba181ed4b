"""Read quotes, one a row or one column a company, into a checked table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import to_labels
from bayesrate.data.rules import Checked, Rule, Schema, check_rows, rows_have
from bayesrate.data.source import Data, Source, locate, read
from bayesrate.data.table import Column, LeftOut, Table
from bayesrate.errors import DataError, counted, listing

MARKET = "market"
"""What tables call the market, in their column of companies."""

ROLE = "_outcome"
RULES = [
    Rule(lambda v: ~((v[ROLE] > 0) | (v[ROLE] <= 0)), "no premium (declined)", (ROLE,), harmless=True),
    Rule(
        lambda v: v[ROLE] <= 0,
        "a premium that is zero or negative",
        (ROLE,),
        "Correct them, or leave them blank where the company declined",
    ),
]


@dataclass(frozen=True)
class Stacked(Source):
    """A wide table as one row a quote. Errors name the rows and columns of the wide table."""

    companies: Sequence[str] = ()
    premium: str = ""

    def where(self, mask: np.ndarray, columns: Sequence[str]) -> str:
        cells = mask.reshape(-1, len(self.companies))
        named = [name for name, any_ in zip(self.companies, cells.any(axis=0), strict=True) if any_]
        index = self.frame.index[:: len(self.companies)]
        return locate(index, cells.any(axis=1), named if self.premium in columns else columns)


def stack(data: Data, schema: Schema, company: str, companies: Sequence[str]) -> Stacked:
    rating, premium = [column for column in schema.rating if column.name != company], schema.roles[ROLE]
    wide = read(data, [*rating, *(Column(name, numeric=True) for name in companies)])
    frame = wide.frame[[c.name for c in rating]].iloc[np.repeat(np.arange(len(wide.frame)), len(companies))]
    frame[company] = to_labels(pd.Series(list(companies) * len(wide.frame), dtype=object))
    frame[premium] = wide.frame[list(companies)].to_numpy().ravel()
    return Stacked(frame, wide.notes, companies, premium)


def read_table(source: Source, schema: Schema, company: str, profile: Sequence[str], invalid: str) -> Table:
    """`profile` names the columns that identify a risk."""
    rows = check_rows(source, schema, invalid)
    if MARKET in rows.cells[company].cat.categories:
        raise DataError(
            f"A company in column {company!r} is called {MARKET!r}, as tables call the market. Rename it."
        )
    rows = _without_duplicates(rows, source, schema.roles[ROLE], [*profile, company], invalid)
    blank = source.frame[company][source.frame[schema.roles[ROLE]].isna().to_numpy()].value_counts(sort=False)
    if declined := [f"{name} {count:,}" for name, count in blank.items() if count]:
        total = counted(int(blank.sum()), "blank premium")
        rows = rows.noting(
            f"{total} counted as declined ({listing(declined, 40)}). Every other quote is used."
        )
    if isinstance(source, Stacked):
        rows = replace(rows, position=rows.position // len(source.companies))
    return rows.table(rows.values[ROLE], np.ones(len(rows.cell)))


def _without_duplicates(
    rows: Checked, source: Source, premium: str, keys: Sequence[str], invalid: str
) -> Checked:
    twice = rows.cells[list(keys)].iloc[rows.cell].duplicated(keep=False).to_numpy()
    if not twice.any():
        return rows
    mask, problem = np.isin(np.arange(len(source.frame)), rows.position[twice]), "a duplicated premium"
    if invalid == "raise" or twice.all():
        raise DataError(
            f"{rows_have(mask, problem)} ({source.where(mask, [premium])}): they repeat the same "
            f"{listing(keys, 12, quote=True)}. Keep one of each. If they are different risks, add the column "
            "that tells them apart to the terms, or name the columns that identify a risk in profile=."
        )
    left_out = LeftOut.of(problem, source.frame.index, mask, invalid=True)
    return replace(rows.take(~twice), left_out=(*rows.left_out, left_out))
