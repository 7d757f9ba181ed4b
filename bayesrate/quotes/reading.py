"""Read a filled sheet of quotes back as a long table."""

import warnings
from collections.abc import Sequence
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.errors import BayesrateWarning, DataError, SpecError, counted, listing, suggestion
from bayesrate.files import File, read_columns
from bayesrate.files.grid import on_lines
from bayesrate.quotes.sheet import PROFILE, RESERVED, company_names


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
