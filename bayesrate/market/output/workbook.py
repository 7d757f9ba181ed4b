"""A market as a workbook: one tariff with its calculator, and the tables that compare the companies."""

import os

import pandas as pd

from bayesrate.market import tables
from bayesrate.market.tariffs import Company, company_name, family_of, tariff
from bayesrate.output.workbook import write_workbook
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.sheets import RATIO, TEXT, Book, Field
from bayesrate.results.result import Result

_PROB = 0.9
_HEADING_ROWS = 4
"""A sheet's title, its note, a blank row and the table's headings."""
_MOST_RATIO = 10
"""A column whose median is larger is shown as money."""
_WHOLE_NUMBER = "#,##0"


def write_market_workbook(result: Result, path: str | os.PathLike[str], company: Company | None) -> None:
    name = company_name(result, company)

    def add_comparisons(book: Book) -> None:
        companies = tables.companies(result, _PROB).reset_index()
        whose = f"The calculator and the sheets before this one hold the tariff of: {name}."
        _add_sheet(book, "Companies", whose, companies)

        relativities = tables.relativities(result, _PROB).drop(columns="thin")
        _add_sheet(book, "Relativities by company", f"With {_PROB:.0%} intervals.", relativities)

        correlations = tables.correlations(result).reset_index(allow_duplicates=True)
        _add_sheet(book, "Correlations", "Between companies' errors on one profile.", correlations)

        if family_of(result).steep_terms:
            note = f"Each company's multiplier on each of the market's terms, with {_PROB:.0%} intervals."
            _add_sheet(book, "Steepness", note, tables.steepness(result, _PROB))
            sisters = tables.sisters(result).reset_index(allow_duplicates=True)
            _add_sheet(
                book,
                "Sisters",
                "The probability that two companies have nearly the same relativities.",
                sisters,
            )

    write_workbook(tariff(result, name), path, more=add_comparisons)


def _add_sheet(book: Book, title: str, note: str, table: pd.DataFrame) -> None:
    sheet = book.sheet(title, note)
    fields = [Field(str(heading), str(heading), values, _format(values)) for heading, values in table.items()]
    book.table(sheet, fields)
    sheet.freeze_panes(_HEADING_ROWS, 1)


def _format(values: pd.Series) -> str:
    if values.dtype.kind not in "fi":
        return TEXT
    if (values % 1 == 0).all():
        return _WHOLE_NUMBER
    if values.median() > _MOST_RATIO:
        return number_format(values.median())
    return RATIO
