"""Read a filled sheet of quotes back as a long table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.errors import DataError, SpecError, counted, listing, suggestion, warn
from bayesrate.files import File, read_columns
from bayesrate.files.columns import read_grid
from bayesrate.files.file import TYPED_FORMATS, as_file, file_format
from bayesrate.files.grid import on_lines
from bayesrate.quotes.sheet import PROFILE, RESERVED, company_names

_PROFILE_NUMBER = r"[1-9]\d{0,14}(\.0+)?"
"""A whole number with no leading zero, and few enough digits for a float to hold it exactly."""
_REMARKS = re.compile(r"(?i)notes?|comments?|remarks?")
_MISSING_IN_R = "NA"
"""What R writes for a blank premium."""

# How many items a message lists.
_COLUMNS_SHOWN = 12
_VALUES_SHOWN = 3
_COMPANIES_SHOWN = 40


@dataclass(frozen=True)
class _FilledSheet:
    """A sheet as it was read, with one column a company."""

    name: str
    """What messages call it."""
    row_noun: str
    """What they call its rows: "row" in a frame, "line" in a file."""
    cells: pd.DataFrame
    """Every column, as it was typed."""
    factors: list[str]
    premiums: pd.DataFrame
    """The companies' columns as numbers, with NaN for anything else."""
    notes: list[str]

    def where(self, rows: np.ndarray) -> str:
        return on_lines(self.cells.index[rows].tolist(), self.row_noun)


def read_quotes(
    source: str | PathLike[str] | File | pd.DataFrame, *, companies: Sequence[str] | None = None
) -> pd.DataFrame:
    """Read a filled sheet, with one column a company, to a table with one row a quote.

    The sheet is as `QuoteDesign.write_sheet` makes it. Rows with the same profile number are merged, so
    that collectors' sheets can be stacked. A premium that is text, zero or negative is an error.

    Parameters
    ----------
    source : str, path, File or pandas.DataFrame
        The filled file, or a data frame of it.
    companies : list of str, optional
        The columns that hold premiums. By default, all those to the right of `profile`. If all that are
        named stand there, the others there are left out with a warning. Otherwise every column that is not
        named is a factor.

    Returns
    -------
    pandas.DataFrame
        One row for each profile and company, numbered from 0, with `profile` (1, 2, ... if the sheet has no
        such column), the factors (as text, from a text file or a workbook), `company` and `premium`. A blank
        premium is a declined quote, and stays as a row with NaN. ``attrs["notes"]`` counts those, and says
        what was skipped or assumed in reading a file.

    Examples
    --------
    >>> import bayesrate as br
    >>> import pandas as pd
    >>> sheet = pd.DataFrame({"age": [19, 35], "profile": [1, 2], "North": [910, 480], "South": [None, 455]})
    >>> br.read_quotes(sheet)
       profile  age company  premium
    0        1   19   North    910.0
    1        1   19   South      NaN
    2        2   35   North    480.0
    3        2   35   South    455.0
    """
    names = None if companies is None else company_names(companies)
    if names is not None and PROFILE in names:
        raise SpecError(f"{PROFILE!r} numbers the profiles, and is no company. Take it out of companies.")
    sheet = _from_frame(source, names) if isinstance(source, pd.DataFrame) else _from_file(source, names)
    for name in sheet.factors:
        if name in RESERVED:
            raise DataError(
                f"{sheet.name} has a factor called {name!r}, a name that the result needs. Rename it."
            )
    sheet.cells[PROFILE] = _profile_numbers(sheet.cells)
    _check_premiums(sheet)
    _check_no_blanks(sheet)
    _check_repeated_profiles(sheet)
    return _one_row_a_quote(sheet)


def _from_frame(frame: pd.DataFrame, companies: list[str] | None) -> _FilledSheet:
    name = "The frame"
    cells = frame.rename(columns=label)
    repeated = cells.columns[cells.columns.duplicated()].tolist()
    if repeated:
        raise DataError(f"{name} has more than one column named {listing(repeated, quote=True)}. Keep one.")
    if not len(cells):
        raise DataError(f"{name} has no rows.")
    factors, companies, remarks = _roles(cells, companies, name)
    premiums = cells[companies].astype(object).map(_as_number).astype(float)
    return _FilledSheet(name, "row", cells, factors, premiums, notes=remarks)


def _from_file(file: str | PathLike[str] | File, companies: list[str] | None) -> _FilledSheet:
    """Read once as text, to learn which columns hold premiums, and again with those as numbers."""
    name = str(file)
    expected = [PROFILE] if companies is None else [PROFILE, *companies]
    cells = read_columns(file, labels=expected, optional=[PROFILE], keep_others=True)
    unnamed = _unnamed_columns(cells, as_file(file), expected)
    cells = cells.drop(columns=unnamed)
    factors, companies, remarks = _roles(cells, companies, name)
    cells[companies] = cells[companies].mask(cells[companies] == _MISSING_IN_R)
    parsed = read_columns(file, labels=[PROFILE, *factors], numbers=companies, optional=[PROFILE])
    notes = [*parsed.attrs["notes"], *remarks]
    if unnamed:
        notes.append("Left out the first column, which has no name and only numbers the rows.")
    return _FilledSheet(name, "line", cells.reindex(parsed.index), factors, parsed[companies], notes)


def _unnamed_columns(cells: pd.DataFrame, file: File, expected: list[str]) -> list[str]:
    """A first column in which R or pandas has numbered the rows. Any other that has no name is an error."""
    if file_format(file) in TYPED_FORMATS:
        return []
    grid = read_grid(file, expected)
    unnamed = [i for i, name in enumerate(grid.names) if not name and not grid.is_blank(i)]
    if not unnamed:
        return []
    first = cells.iloc[:, 0]
    numbers_the_rows = unnamed[0] == 0 and first.is_unique and first.str.fullmatch(r"\d+").all()
    others = unnamed[1:] if numbers_the_rows else unnamed
    if others:
        raise DataError(
            f"Column {others[0] + 1} of {grid.name} has values, but no name on line {grid.header_line}. "
            "Name it after its factor or company, or remove it."
        )
    return [str(first.name)]


def _roles(
    cells: pd.DataFrame, named: list[str] | None, sheet_name: str
) -> tuple[list[str], list[str], list[str]]:
    """The factors, the companies, and a note on any column of remarks among the companies."""
    factors, companies = _factors_and_companies(list(cells.columns), named, sheet_name)
    if named is not None:
        return factors, companies, []
    remarks = [name for name in companies if _REMARKS.fullmatch(name)]
    companies = [name for name in companies if name not in remarks]
    worded = [name for name in companies if _has_only_words(cells[name])]
    if worded or not companies:
        raise DataError(
            f"{sheet_name} has no premiums in {listing(worded or remarks, quote=True)}, though companies stand to "
            f"the right of {PROFILE!r}. Name the companies with companies=[...], or leave a cell blank where "
            "the company declined."
        )
    notes = [f"Left out {listing(remarks, quote=True)} as remarks."] if remarks else []
    return factors, companies, notes


def _has_only_words(column: pd.Series) -> bool:
    texts = column[~_is_blank(column)].astype("str")
    texts = texts[texts != _MISSING_IN_R]
    return len(texts) > 0 and not texts.str.contains(r"\d").any()


def _factors_and_companies(
    columns: list[str], companies: list[str] | None, sheet_name: str
) -> tuple[list[str], list[str]]:
    if "company" in columns and "premium" in columns:
        raise DataError(
            f"{sheet_name} already has one row a quote, so it needs no reshaping. Use it as it is."
        )
    before_profile: list[str] = []
    after_profile: list[str] = []
    if PROFILE in columns:
        before_profile = columns[: columns.index(PROFILE)]
        after_profile = columns[columns.index(PROFILE) + 1 :]

    if companies is None:
        if not before_profile or not after_profile:
            raise DataError(
                f"{sheet_name} is not in write_sheet's order (factors, {PROFILE!r}, companies), so name the "
                f"companies with companies=[...]. It has {listing(columns, _COLUMNS_SHOWN, quote=True)}."
            )
        return before_profile, after_profile

    for name in companies:
        if name not in columns:
            raise DataError(f"{sheet_name} has no column {name!r}. {suggestion(name, columns)}")
    is_in_written_order = bool(before_profile) and set(companies) <= set(after_profile)
    if not is_in_written_order:
        factors = [name for name in columns if name != PROFILE and name not in companies]
        return factors, companies
    unused = [name for name in after_profile if name not in companies]
    if unused:
        warn(
            f"Left out {listing(unused, quote=True)} of {sheet_name}: after {PROFILE!r}, but not in companies."
        )
    return before_profile, companies


def _as_number(value: object) -> float:
    """A frame's cell as a number, or NaN."""
    if isinstance(value, bool | np.bool_):
        return np.nan
    try:
        return float(value if isinstance(value, Real) else str(value))
    except ValueError:
        return np.nan


def _is_blank(column: pd.Series) -> np.ndarray:
    return np.array([pd.isna(value) or not label(value) for value in column], dtype=bool)


def _profile_numbers(cells: pd.DataFrame) -> np.ndarray | pd.Series:
    """The sheet's own, as integers if they all are. A sheet that has none is numbered from 1."""
    if PROFILE not in cells:
        return np.arange(1, len(cells) + 1)
    texts = cells[PROFILE].map(label).astype("str")
    if texts.str.fullmatch(_PROFILE_NUMBER).all():
        return cells[PROFILE].astype(float).astype("int64")
    return cells[PROFILE]


def _check_premiums(sheet: _FilledSheet) -> None:
    faults = []
    for company in sheet.premiums:
        values = sheet.premiums[company].to_numpy()
        typed = sheet.cells[company].astype("str")
        is_percentage = typed.str.endswith("%").to_numpy(bool)
        is_text = ~_is_blank(sheet.cells[company]) & (~np.isfinite(values) | is_percentage)
        is_too_low = ~is_text & (values <= 0)
        for rows, problem in ((is_text, "not a number"), (is_too_low, "zero or negative")):
            if rows.any():
                shown = listing(typed[rows].unique().tolist(), _VALUES_SHOWN, quote=True)
                faults.append(f"{company!r} on {sheet.where(rows)} ({problem}: {shown})")
    if faults:
        raise DataError(
            f"{sheet.name} has premiums that cannot be used: {'; '.join(faults)}. "
            "Correct them, or leave the cell blank where the company declined."
        )


def _check_no_blanks(sheet: _FilledSheet) -> None:
    for name in [PROFILE, *sheet.factors]:
        is_blank = _is_blank(sheet.cells[name])
        if is_blank.any():
            raise DataError(
                f"Column {name!r} of {sheet.name} is blank on {sheet.where(is_blank)}. "
                "Every quote needs its whole profile: fill it in, or remove the column if it is no factor."
            )


def _check_repeated_profiles(sheet: _FilledSheet) -> None:
    """Rows that share a profile number must have the same levels, and premiums from different companies."""
    numbers = sheet.cells[PROFILE].to_numpy()
    is_repeat = sheet.cells[PROFILE].duplicated().to_numpy()
    for profile in pd.unique(numbers[is_repeat]):
        rows = numbers == profile
        quoted_twice = [name for name in sheet.premiums if sheet.premiums.loc[rows, name].count() > 1]
        if quoted_twice:
            raise DataError(
                f"{sheet.name} has duplicated premiums from {listing(quoted_twice, quote=True)} for profile "
                f"{profile} ({sheet.where(rows)}). Keep one of them, or give each row its own profile number."
            )
        differing = [name for name in sheet.factors if sheet.cells.loc[rows, name].nunique() > 1]
        if differing:
            raise DataError(
                f"Profile {profile} of {sheet.name} has more than one level of {listing(differing, quote=True)} "
                f"({sheet.where(rows)}). Correct the levels, or give each row its own profile number."
            )


def _one_row_a_quote(sheet: _FilledSheet) -> pd.DataFrame:
    # Two collectors' sheets may be stacked, each with its own companies filled in.
    profiles = sheet.cells[[PROFILE, *sheet.factors]].drop_duplicates(PROFILE)
    premiums = sheet.premiums.groupby(sheet.cells[PROFILE].to_numpy(), sort=False).first()
    companies = list(premiums.columns)

    profile_of_quote = np.repeat(np.arange(len(profiles)), len(companies))
    quotes = profiles.iloc[profile_of_quote].reset_index(drop=True)
    quotes["company"] = companies * len(profiles)
    quotes["premium"] = premiums.to_numpy(float).ravel()

    notes = list(sheet.notes)
    blanks = premiums.isna().sum()
    if blanks.any():
        total = counted(int(blanks.sum()), "blank premium")
        by_company = [f"{name} {count:,}" for name, count in blanks.items() if count]
        notes.append(f"Kept {total} as declined ({listing(by_company, _COMPANIES_SHOWN)}).")
    quotes.attrs = {"notes": notes}
    return quotes
