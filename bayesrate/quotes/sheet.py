"""Write the sheet that collectors fill in.

Its layout is all that `read_quotes` needs: the factors, then the profile's number, then one column a
company. Unlike hidden metadata, that survives any program that saves the file again, and export to CSV.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesrate.arguments import user_path
from bayesrate.data.labels import label
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.files import read_columns, write_csv
from bayesrate.files.writing import new_workbook

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

PROFILE = "profile"
RESERVED = (PROFILE, "company", "premium")
"""The columns that a table of quotes has beside its factors."""

_INSTRUCTIONS = (
    "Each row of the Quotes sheet is one customer. Ask every company for a quote with exactly those details.",
    "Keep everything else the same for all quotes: cover, excess, start date and way of paying.",
    "Type the premium in the company's yellow column, as a number, in one currency throughout.",
    "If a company declines to quote, leave the cell blank. Do not type 0 or a remark.",
    "Do not change the details or the profile numbers, or move columns. You may sort and filter rows.",
    "To add a company, type its name at the top of the next free column. Keep remarks in another file.",
)

_AS_TEXT = {"num_format": "@"}
_GRID = {"border": 1, "border_color": "#D0D0D0"}
_HEADING_STYLE = _AS_TEXT | {"bold": True, "font_color": "white", "bg_color": "#1F3A5F"}
_LEVEL_STYLE = _GRID | _AS_TEXT
_PROFILE_STYLE = _GRID | {"bold": True, "align": "left", "bg_color": "#EEF1F5"}
_PREMIUM_STYLE = _GRID | {"num_format": "0.00", "bg_color": "#FFF9DB"}
_PREMIUM_RULE = {
    "validate": "decimal",
    "criteria": ">",
    "value": 0,
    "error_title": "Not a premium",
    "error_message": "Type a number above zero, or leave the cell blank if the company declines.",
}
_EVERY_CELL = "A1:XFD1048576"
_ON_SCREEN_AND_PAPER = 2
"""XlsxWriter's code for where to hide gridlines."""

# Widths, in characters.
_MARGIN = 2
_PREMIUM_WIDTH = 10
_WIDEST_TEXT = 50
_WIDEST_FROZEN = 100
"""Frozen columns wider than the window would leave the premiums out of reach."""
_INSTRUCTIONS_WIDTH = 110


def company_names(companies: object) -> list[str]:
    """`companies` as a list of distinct names."""
    if isinstance(companies, str | bytes) or not isinstance(companies, Iterable):
        raise SpecError(f"companies must be a list of names, such as ['North', 'South'], not {companies!r}.")
    # For a list in place of a name, isna gives an array.
    names = ["" if pd.isna(name) is True else label(name) for name in companies]
    if not names or not all(names):
        raise SpecError("companies must list at least one name, and none may be blank.")
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise SpecError(f"companies lists {listing(repeated, quote=True)} more than once. List each once.")
    return names


def write_sheet(profiles: pd.DataFrame, path: str | PathLike[str], companies: Sequence[str]) -> Path:
    """Write `profiles` with an empty column for each company, as .xlsx or .csv."""
    target = user_path(path)
    names = company_names(companies)
    suffix = target.suffix.lower()
    if suffix not in (".xlsx", ".csv"):
        raise SpecError(f"{path} must end in .xlsx or .csv, which sets the sheet's format.")
    clashing = [name for name in names if name in profiles.columns]
    if clashing:
        raise SpecError(
            f"A company cannot share its name with a column: {listing(clashing, quote=True)}. Rename it."
        )
    if target.is_file() and _holds_quotes(target):
        raise DataError(
            f"{path} already holds quotes, which would be lost. Choose another name, or delete it."
        )

    table = profiles.drop(columns=PROFILE).astype(object).map(label)
    table[PROFILE] = profiles[PROFILE]
    if suffix == ".csv":
        with_companies = table.reindex(columns=[*table.columns, *names])
        write_csv(with_companies.reset_index(drop=True), target)
    else:
        _write_workbook(table, names, target)
    return target


def _holds_quotes(path: Path) -> bool:
    try:
        table = read_columns(path, labels=[PROFILE], keep_others=True)
    except DataError:
        return False
    premiums = table.loc[:, PROFILE:].iloc[:, 1:]
    return bool(premiums.notna().to_numpy().any())


def _write_workbook(table: pd.DataFrame, companies: list[str], path: Path) -> None:
    with new_workbook(path) as book:
        heading_style = book.add_format(_HEADING_STYLE)
        quotes = book.add_worksheet("Quotes")
        for column, name in enumerate([*table.columns, *companies]):
            quotes.write_string(0, column, name, heading_style)
        _write_profiles(book, quotes, table)
        _write_premium_cells(book, quotes, table, companies)
        quotes.set_landscape()
        quotes.fit_to_pages(1, 0)  # One page wide, and as long as it takes.
        quotes.repeat_rows(0)
        _write_instructions(book.add_worksheet("Instructions"), heading_style)


def _write_profiles(book: "Workbook", sheet: "Worksheet", table: pd.DataFrame) -> None:
    """The factors and the profile's number, kept in view if they leave room."""
    level_style = book.add_format(_LEVEL_STYLE)
    profile_style = book.add_format(_PROFILE_STYLE)
    total_width = 0
    for column, name in enumerate(table.columns):
        cells = table[name].tolist()
        for row, cell in enumerate(cells, start=1):
            if name == PROFILE:
                sheet.write_number(row, column, cell, profile_style)
            else:
                sheet.write_string(row, column, cell, level_style)
        width = _column_width(name, max((len(str(cell)) for cell in cells), default=0))
        sheet.set_column(column, column, width)
        total_width += width
    frozen_columns = len(table.columns) if total_width <= _WIDEST_FROZEN else 0
    sheet.freeze_panes(1, frozen_columns)
    sheet.ignore_errors({"number_stored_as_text": _EVERY_CELL})


def _write_premium_cells(
    book: "Workbook", sheet: "Worksheet", table: pd.DataFrame, companies: list[str]
) -> None:
    """An empty column for each company, to the right of `table`."""
    premium_style = book.add_format(_PREMIUM_STYLE)
    last_row = len(table)
    first_column = len(table.columns)
    last_column = first_column + len(companies) - 1
    for column, name in enumerate(companies, start=first_column):
        for row in range(1, last_row + 1):
            sheet.write_blank(row, column, None, premium_style)
        sheet.set_column(column, column, _column_width(name, _PREMIUM_WIDTH))
    sheet.autofilter(0, 0, last_row, last_column)
    sheet.data_validation(1, first_column, last_row, last_column, dict(_PREMIUM_RULE))
    sheet.set_selection(1, first_column, 1, first_column)


def _column_width(heading: str, longest_cell: int) -> int:
    longest = max(len(heading) + _MARGIN, longest_cell)
    return min(longest, _WIDEST_TEXT) + _MARGIN


def _write_instructions(sheet: "Worksheet", heading_style: "Format") -> None:
    sheet.hide_gridlines(_ON_SCREEN_AND_PAPER)
    sheet.set_column(0, 0, _INSTRUCTIONS_WIDTH)
    sheet.write_string(0, 0, "How to fill in the quotes", heading_style)
    for number, instruction in enumerate(_INSTRUCTIONS, start=1):
        sheet.write_string(number, 0, f"{number}. {instruction}")
