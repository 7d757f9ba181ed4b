"""The rate tables as a workbook: a calculator, a sheet for each term, every rate, and the fit's record."""

import os
from collections.abc import Callable

from bayesrate.output.large_losses import chance_terms
from bayesrate.output.workbook.all_rates import all_rates_sheet, can_list_all_rates
from bayesrate.output.workbook.calculator import FitCalculator
from bayesrate.output.workbook.layers import layer_sheets
from bayesrate.output.workbook.tables import about_sheet, large_losses_sheet, steps_sheet, term_sheets
from bayesrate.rating.workbook.calculator import calculator_sheet
from bayesrate.rating.workbook.sheets import Book, new_book
from bayesrate.results.result import Result


def write_workbook(
    result: Result, path: str | os.PathLike[str], *, more: Callable[[Book], None] | None = None
) -> None:
    """`more` may add sheets, which come before the one about the fit."""
    with new_book(path) as book:
        first_sheet = calculator_sheet(book)
        whole = term_sheets(book, result)
        all_rates = all_rates_sheet(book, result) if can_list_all_rates(result) else None
        parts = [] if whole is None else [whole]
        if whole is None and (all_rates is None or _takes_new_levels(result)):
            parts = [steps_sheet(book, result, name) for name in result.parts]
        layer = layer_sheets(book, result, parts)
        FitCalculator(book, first_sheet, result, parts, all_rates, layer).write()
        if chance_terms(result):
            large_losses_sheet(book, result)
        if more is not None:
            more(book)
        about_sheet(book, result)


def _takes_new_levels(result: Result) -> bool:
    """Whether some term can price a level that no list of all rates has."""
    parts = result.parts.values()
    return any(
        fitted.is_main_or_nested and part.unseen_sd(fitted) is not None
        for part in parts
        for fitted in part.rating_terms
    )
