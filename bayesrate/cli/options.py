"""The arguments and options that commands share, and the check of where they write."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrate.errors import DataError, SpecError


def option(metavar: str, description: str) -> object:
    return typer.Option(metavar=metavar, help=description, show_default=False)


SavedFit = Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit.")]
Encoding = Annotated[str | None, option("NAME", "The data file's encoding, such as cp1251.")]
Separator = Annotated[str | None, option("SIGN", "The sign between its fields, or tab.")]
Decimal = Annotated[str | None, option("MARK", "Its decimal mark: . or ,")]
Sheet = Annotated[str | None, option("NAME", "Its sheet, if it is a workbook.")]
HeaderRow = Annotated[int | None, option("N", "The line that holds its column names, counted from 1.")]


def given(**options: object) -> dict[str, Any]:
    """The options that were not left out, to be passed on as keywords and checked there."""
    return {name: value for name, value in options.items() if value is not None}


def check_output(path: Path, inputs: Iterable[str | Path], suffixes: Sequence[str] = ()) -> None:
    """Refuse, before any work, a path that is an input under any name, or that cannot be written."""
    target = path.expanduser().resolve()
    for name in inputs:
        source = Path(name).expanduser()
        if target.exists() and source.exists() and target.samefile(source):
            raise SpecError(f"Writing {path} would overwrite the input {name}. Choose another --out.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise SpecError(f"--out must name a {suffixes[0]} file, not {path}.")
    nearest_existing = next(parent for parent in target.parents if parent.exists())
    if not nearest_existing.is_dir() or not os.access(nearest_existing, os.W_OK):
        raise DataError(f"{nearest_existing} is not a folder that can be written to. Choose another --out.")
