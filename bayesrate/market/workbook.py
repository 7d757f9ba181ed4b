"""A market as a workbook: one tariff with its calculator, and the tables that compare the companies."""

import os
from typing import Any

import pandas as pd

from bayesrate.market import answers
from bayesrate.market.views import tariff
from bayesrate.output.sheets import RATIO, TEXT, Book, Field, number_format
from bayesrate.output.workbook import write_workbook
from bayesrate.result import Result


def write_market_workbook(result: Result, path: str | os.PathLike[str], company: Any) -> None:
    name = answers.chosen(result, company)[0]

    def compare(book: Book) -> None:
        tables = [
            (
                "Companies",
                f"The calculator and the sheets before this one hold the tariff of: {name}.",
                answers.companies(result, 0.9).reset_index(),
            ),
            (
                "Relativities by company",
                "With 90% intervals.",
                answers.relativities(result, 0.9).drop(columns="thin"),
            ),
            (
                "Correlations",
                "Between companies' errors on one profile.",
                answers.correlations(result).reset_index(allow_duplicates=True),
            ),
        ]
        for title, note, table in tables:
            sheet = book.sheet(title, note)
            book.table(sheet, [_field(str(heading), values) for heading, values in table.items()])
            sheet.freeze_panes(4, 1)

    write_workbook(tariff(result, name), path, more=compare)


def _field(heading: str, values: pd.Series) -> Field:
    if values.dtype.kind not in "fi":
        return Field(heading, heading, values, TEXT)
    if (values % 1 == 0).all():
        return Field(heading, heading, values, "#,##0")
    return Field(heading, heading, values, number_format(values.median()) if values.median() > 10 else RATIO)
