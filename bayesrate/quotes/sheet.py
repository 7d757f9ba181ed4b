"""Write the sheet that collectors fill in.

Its layout is all that `read_quotes` needs: the factors, then the profile's number, then one column a
company. Unlike hidden metadata, that survives any program that saves the file again, and export to CSV.

Read a filled sheet of quotes back as a long table.
"""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.errors import BayesrateWarning, DataError, SpecError, counted, listing, suggestion
from bayesrate.files import File, read_columns, write_atomically, write_csv
from bayesrate.files.grid import on_lines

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


def _blank(column: pd.Series) -> np.ndarray:
    return np.array([pd.isna(value) or not label(value) for value in column], dtype=bool)


def _split(columns: list[str], companies: list[str] | None, where: str) -> tuple[list[str], list[str]]:
    """The factors and the companies."""
    divide = columns.index(PROFILE) if PROFILE in columns else 0
    if "company" in columns and "premium" in columns:
        raise DataError(f"{where} already has one row a quote, so it needs no reshaping. Use it as it is.")
    if companies is None:
        if not 0 < divide < len(columns) - 1:
            raise DataError(
                f"{where} is not in write_sheet's order (factors, {PROFILE!r}, companies), "
                f"so name the companies with companies=[...]. It has {listing(columns, 12, quote=True)}."
            )
        return columns[:divide], columns[divide + 1 :]
    for name in companies:
        if name not in columns:
            raise DataError(f"{where} has no column {name!r}. {suggestion(name, columns)}")
    others = [name for name in columns if name != PROFILE and name not in companies]
    if not divide or not set(companies) <= set(columns[divide + 1 :]):
        return others, companies
    if unused := others[divide:]:
        message = (
            f"Left out {listing(unused, quote=True)} of {where}: after {PROFILE!r}, but not in companies."
        )
        warnings.warn(message, BayesrateWarning, stacklevel=3)
    return others[:divide], companies


def _number(value: object) -> float:
    """A frame's cell as a number, or NaN."""
    if isinstance(value, bool | np.bool_):
        return np.nan
    try:
        return float(value if isinstance(value, Real) else str(value))
    except ValueError:
        return np.nan


def _check_premiums(cells: pd.DataFrame, premiums: pd.DataFrame, where: str, noun: str) -> None:
    faults = []
    for company in premiums:
        values, typed = premiums[company].to_numpy(), cells[company].astype("str")
        text = ~_blank(cells[company]) & (~np.isfinite(values) | typed.str.endswith("%").to_numpy(bool))
        for bad, what in ((text, "not a number"), (~text & (values <= 0), "zero or negative")):
            if bad.any():
                shown = listing(typed[bad].unique().tolist(), 3, quote=True)
                faults.append(f"{company!r} on {on_lines(cells.index[bad].tolist(), noun)} ({what}: {shown})")
    if faults:
        raise DataError(
            f"{where} has premiums that cannot be used: {'; '.join(faults)}. "
            "Correct them, or leave the cell blank where the company declined."
        )


def _check_profiles(
    cells: pd.DataFrame, premiums: pd.DataFrame, factors: list[str], where: str, noun: str
) -> None:
    for name in [PROFILE, *factors]:
        if (blank := _blank(cells[name])).any():
            raise DataError(
                f"Column {name!r} of {where} is blank on {on_lines(cells.index[blank].tolist(), noun)}. "
                "Every quote needs its whole profile: fill it in, or remove the column if it is no factor."
            )
    ids = cells[PROFILE].to_numpy()
    for profile in pd.unique(ids[cells[PROFILE].duplicated().to_numpy()]):
        rows = ids == profile
        places = on_lines(cells.index[rows].tolist(), noun)
        if twice := [name for name in premiums if premiums.loc[rows, name].count() > 1]:
            raise DataError(
                f"{where} has duplicated premiums from {listing(twice, quote=True)} for profile {profile} "
                f"({places}). Keep one of them, or give each row its own profile number."
            )
        if differing := [name for name in factors if cells.loc[rows, name].nunique() > 1]:
            raise DataError(
                f"Profile {profile} of {where} has more than one level of {listing(differing, quote=True)} "
                f"({places}). Correct the levels, or give each row its own profile number."
            )


def read_quotes(
    source: str | PathLike[str] | File | pd.DataFrame, *, companies: Sequence[str] | None = None
) -> pd.DataFrame:
    """Read a sheet with one column a company, as `QuoteDesign.write_sheet` makes, to one row a quote.

    Parameters
    ----------
    source
        The filled file, or a data frame of it.
    companies
        The columns that hold premiums. By default, all those to the right of ``profile``.

    Returns
    -------
    The columns ``profile``, the factors (as text, from a file), ``company`` and ``premium``. A blank
    premium is a declined quote, and stays as a row with NaN. ``attrs["notes"]`` counts those.
    """
    named = None if companies is None else company_names(companies)
    if named and PROFILE in named:
        raise SpecError(f"{PROFILE!r} numbers the profiles, and is no company. Take it out of companies.")
    if isinstance(source, pd.DataFrame):
        where, noun, notes = "The frame", "row", []
        cells = source.rename(columns=label)
        if twice := cells.columns[cells.columns.duplicated()].tolist():
            raise DataError(f"{where} has more than one column named {listing(twice, quote=True)}. Keep one.")
        if not len(cells):
            raise DataError(f"{where} has no rows.")
        factors, names = _split(list(cells.columns), named, where)
        premiums = cells[names].astype(object).map(_number).astype(float)
    else:
        where, noun = str(source), "line"
        cells = read_columns(source, labels=[PROFILE, *(named or [])], optional=[PROFILE], keep_others=True)
        factors, names = _split(list(cells.columns), named, where)
        read = read_columns(source, labels=[PROFILE, *factors], numbers=names, optional=[PROFILE])
        cells, premiums, notes = cells.reindex(read.index), read[names], list(read.attrs["notes"])
    if taken := [name for name in factors if name in RESERVED]:
        raise DataError(f"{where} has a factor called {taken[0]!r}, a name that the result needs. Rename it.")
    if PROFILE not in cells:
        cells[PROFILE] = np.arange(1, len(cells) + 1)
    elif cells[PROFILE].map(label).astype("str").str.fullmatch(r"[1-9]\d{0,14}(\.0+)?").all():
        cells[PROFILE] = cells[PROFILE].astype(float).astype("int64")
    _check_premiums(cells, premiums, where, noun)
    _check_profiles(cells, premiums, factors, where, noun)

    # Two collectors' sheets may be stacked, each with its own companies filled in.
    profiles = cells[[PROFILE, *factors]].drop_duplicates(PROFILE)
    premiums = premiums.groupby(cells[PROFILE].to_numpy(), sort=False).first()
    quotes = profiles.iloc[np.repeat(np.arange(len(profiles)), len(names))].reset_index(drop=True)
    quotes["company"] = names * len(profiles)
    quotes["premium"] = premiums.to_numpy(float).ravel()
    if declined := [f"{name} {count:,}" for name, count in premiums.isna().sum().items() if count]:
        total = counted(int(quotes["premium"].isna().sum()), "blank premium")
        notes.append(f"Kept {total} as declined ({listing(declined, 40)}).")
    quotes.attrs = {"notes": notes}
    return quotes
