"""The sheet of every combination of levels, in which the calculator looks up the model's own estimate."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.output.columns import exact_number_columns, table_columns
from bayesrate.output.words import measure
from bayesrate.output.workbook.tables import ALL_RATES, exposure_field, interval_fields
from bayesrate.rating.table import Key, RateTable
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.placed import PlacedTable, place_table
from bayesrate.rating.workbook.sheets import Book, Field, keep_headings_in_view
from bayesrate.results.result import Result
from bayesrate.tariff.prediction import grid_terms, rates

_MOST_RATES = 10_000
"""The most combinations of levels that are each listed with their exact rate."""


@dataclass(frozen=True)
class AllRates:
    """The table of mean rates, where it is, and the rows of `rates` that it has."""

    placed: PlacedTable
    rows: pd.DataFrame


def can_list_all_rates(result: Result) -> bool:
    terms = result.terms
    count = math.prod(len(terms[name].encoding.grid()) for name in grid_terms(result))
    return exact_number_columns(result) <= set(result.offsets) and count <= _MOST_RATES


def all_rates_sheet(book: Book, result: Result) -> AllRates:
    note = f"The expected {measure(result).noun} of every combination of levels."
    if result.is_of_payments:
        note += " Rates are from the ground up; observed is what was paid."
    if result.offsets:
        note += " Rates are for an offset of 1; observed is at the offsets in the data."
    sheet = book.sheet(ALL_RATES, note)
    keep_headings_in_view(sheet)
    rows = rates(result)
    rate_format = number_format(rows["mean"].median())
    beside = [
        *interval_fields(rows, rate_format),
        Field("observed", "observed", rows["observed"], rate_format),
        exposure_field(result, rows),
    ]
    table = _as_table(result, rows)
    placed = place_table(book, sheet, table, "rate", rate_format, beside=beside)
    shown = len(table.keys) + 1 + len(beside)
    if len(placed.ranges) > shown:  # Only the formulas need the ends of the bands.
        sheet.set_column(shown, len(placed.ranges) - 1, options={"hidden": True})
    return AllRates(placed, rows)


def _as_table(result: Result, rows: pd.DataFrame) -> RateTable:
    """The first columns of `rates` have the levels, though perhaps under other names."""
    terms = result.terms
    columns = dict.fromkeys(column for name in grid_terms(result) for column in terms[name].encoding.grid())
    banded = {column.name for column in table_columns(result) if column.cuts}
    keys = []
    codes = np.zeros((len(rows), len(columns)), int)
    for position, column in enumerate(columns):
        codes[:, position], labels = pd.factorize(rows.iloc[:, position])
        keys.append(Key(column, tuple(labels), column in banded))
    return RateTable(ALL_RATES, tuple(keys), codes, rows[["mean"]].to_numpy())
