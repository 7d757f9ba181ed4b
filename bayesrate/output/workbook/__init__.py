"""The rate tables as a workbook: a calculator, a sheet for each term, every rate, and the fit's record."""

import os
from collections.abc import Callable

from xlsxwriter import Workbook

from bayesrate.errors import SpecError
from bayesrate.files import write_atomically
from bayesrate.output.large_losses import chance_terms
from bayesrate.output.workbook.calculator import Calculator
from bayesrate.output.workbook.layers import layer_sheets
from bayesrate.output.workbook.lookups import rate_axes
from bayesrate.output.workbook.tables import (
    about_sheet,
    all_rates_sheet,
    large_losses_sheet,
    steps_sheet,
    term_sheets,
)
from bayesrate.rating.workbook.sheets import Book
from bayesrate.results.result import Result
from bayesrate.tariff.prediction import rates


def write_workbook(
    result: Result, path: str | os.PathLike[str], *, more: Callable[[Book], None] | None = None
) -> None:
    """`more` may add sheets, which come before the one about the fit."""
    if not os.fspath(path).lower().endswith(".xlsx"):
        raise SpecError(
            f"Excel opens this kind of workbook only if its name ends in .xlsx, and {path} does not."
        )
    with write_atomically(path) as temporary, Workbook(temporary, {"in_memory": True}) as workbook:
        book = Book(workbook)
        # The calculator is the first sheet, but its formulas need to know where the tables are.
        first_sheet = book.sheet("Calculator", "Choose a level, or type a number, in each yellow cell.")
        tables = term_sheets(book, result)
        calculator = Calculator(book, first_sheet, result, tables, layer_sheets(book, result))
        axes = rate_axes(result)
        if axes is not None:
            all_rates = rates(result)
            calculator.by_lookup(axes, all_rates, all_rates_sheet(book, result, all_rates))
        elif result.multiplicative:
            calculator.by_steps([tables])
        else:
            calculator.by_steps([steps_sheet(book, result, name) for name in result.parts])
        if chance_terms(result):
            large_losses_sheet(book, result)
        if more is not None:
            more(book)
        about_sheet(book, result)
