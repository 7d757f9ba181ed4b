"""Write the sheet that collectors fill in.

Its layout is all that `read_quotes` needs: the factors, then the profile's number, then one column a
company. Unlike hidden metadata, that survives any program that saves the file again, and export to CSV.
"""

from collections import Counter
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrate.data.labels import label
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.files import read_columns, write_atomically, write_csv

PROFILE = "profile"
RESERVED = (PROFILE, "company", "premium")

_INSTRUCTIONS = (
    "Each row of the Quotes sheet is one customer. Ask every company for a quote with exactly those details.",
    "Keep everything else the same for all quotes: cover, excess, start date and way of paying.",
    "Type the premium in the company's yellow column, as a number, in one currency throughout.",
    "If a company declines to quote, leave the cell blank. Do not type 0 or a remark.",
    "Do not change the details or the profile numbers, or move columns. You may sort and filter rows.",
    "To add a company, type its name at the top of the next free column. Keep remarks in another file.",
)


def company_names(companies: Any) -> list[str]:
    """`companies` as a list of distinct names."""
    if isinstance(companies, str | bytes) or not isinstance(companies, Iterable):
        raise SpecError(f"companies must be a list of names, such as ['North', 'South'], not {companies!r}.")
    names = ["" if pd.isna(name) is True else label(name) for name in companies]
    if not names or not all(names):
        raise SpecError("companies must list at least one name, and none may be blank.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise SpecError(f"companies lists {listing(twice, quote=True)} more than once. List each once.")
    return names


def _holds_quotes(path: Path) -> bool:
    try:
        table = read_columns(path, labels=[PROFILE], keep_others=True)
    except DataError:
        return False
    after = table.loc[:, PROFILE:].iloc[:, 1:]
    return bool(after.notna().to_numpy().any())


def write_sheet(profiles: pd.DataFrame, path: str | PathLike[str], companies: Any) -> Path:
    """Write `profiles` with an empty column for each company, as .xlsx or .csv."""
    target, names = Path(path).expanduser(), company_names(companies)
    if target.suffix.lower() not in (".xlsx", ".csv"):
        raise SpecError(f"{path} must end in .xlsx or .csv, which sets the sheet's format.")
    if clash := [name for name in names if name in profiles.columns]:
        raise SpecError(
            f"A company cannot share its name with a column: {listing(clash, quote=True)}. Rename it."
        )
    if target.is_file() and _holds_quotes(target):
        raise DataError(
            f"{path} already holds quotes, which would be lost. Choose another name, or delete it."
        )
    table = profiles.drop(columns=PROFILE).astype(object).map(label)
    table[PROFILE] = profiles[PROFILE]
    if target.suffix.lower() == ".csv":
        write_csv(table.reindex(columns=[*table.columns, *names]).reset_index(drop=True), target)
    else:
        with write_atomically(target) as temporary:
            _write_workbook(table, names, temporary)
    return target


def _write_workbook(table: pd.DataFrame, companies: list[str], path: Path) -> None:
    import xlsxwriter

    rows, first = table.shape
    last = first + len(companies) - 1
    with xlsxwriter.Workbook(path) as book:
        head = {"bold": True, "font_color": "white", "bg_color": "#1F3A5F", "num_format": "@"}
        grid = {"border": 1, "border_color": "#D0D0D0"}
        heading = book.add_format(head)
        text = book.add_format(grid | {"num_format": "@"})
        number = book.add_format(grid | {"bold": True, "align": "left", "bg_color": "#EEF1F5"})
        entry = book.add_format(grid | {"num_format": "0.00", "bg_color": "#FFF9DB"})

        quotes = book.add_worksheet("Quotes")
        widths = []
        for j, name in enumerate([*table.columns, *companies]):
            quotes.write_string(0, j, name, heading)
            cells = table[name].tolist() if j < first else [None] * rows
            for i, cell in enumerate(cells, 1):
                if j >= first:
                    quotes.write_blank(i, j, None, entry)
                elif name == PROFILE:
                    quotes.write_number(i, j, cell, number)
                else:
                    quotes.write_string(i, j, cell, text)
            longest = max(len(name) + 2, 10 * (j >= first), *(len(str(cell)) for cell in cells))
            widths.append(min(longest, 50) + 2)
            quotes.set_column(j, j, widths[-1])
        # Frozen columns wider than the window would leave the premiums out of reach.
        quotes.freeze_panes(1, first if sum(widths[:first]) <= 100 else 0)
        quotes.autofilter(0, 0, rows, last)
        quotes.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        rule = {
            "validate": "decimal",
            "criteria": ">",
            "value": 0,
            "error_title": "Not a premium",
            "error_message": "Type a number above zero, or leave the cell blank if the company declines.",
        }
        quotes.data_validation(1, first, rows, last, rule)
        quotes.set_selection(1, first, 1, first)
        quotes.set_landscape()
        quotes.fit_to_pages(1, 0)
        quotes.repeat_rows(0)

        notes = book.add_worksheet("Instructions")
        notes.hide_gridlines(2)
        notes.set_column(0, 0, 110)
        notes.write_string(0, 0, "How to fill in the quotes", heading)
        for i, line in enumerate(_INSTRUCTIONS, 1):
            notes.write_string(i, 0, f"{i}. {line}")
