"""The arguments and options that commands share, and the check of where they write."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrate.arguments import user_path
from bayesrate.errors import SpecError
from bayesrate.files.writing import require_writable


def option(metavar: str, description: str) -> object:
    return typer.Option(metavar=metavar, help=description, show_default=False)


SavedFit = Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit.")]
Encoding = Annotated[str | None, option("NAME", "The data file's encoding, such as cp1251.")]
Separator = Annotated[str | None, option("SIGN", "The sign between its fields, or tab.")]
Decimal = Annotated[str | None, option("MARK", "Its decimal mark: . or ,")]
Sheet = Annotated[str | None, option("NAME", "Its sheet, if it is a workbook.")]
HeaderRow = Annotated[int | None, option("N", "The line that holds its column names, counted from 1.")]

ModelData = Annotated[str | None, option("FILE", "Text, .xlsx, Parquet, R or SAS, in place of the model's.")]
ModelClaims = Annotated[str | None, option("FILE", "Single claims, for a model that names a policy.")]
ModelFolder = Annotated[Path | None, option("DIR", "The folder to write to. By default out/MODEL.")]
Invalid = Annotated[str | None, option("raise|drop", "Stop at faulty rows, or leave them out.")]


def given(**options: object) -> dict[str, Any]:
    """The options that were not left out, to be passed on as keywords and checked there."""
    return {name: value for name, value in options.items() if value is not None}


def check_output(path: Path, inputs: Iterable[str | Path], suffixes: Sequence[str] = ()) -> None:
    """Refuse, before any work, a path that is an input under any name, or that cannot be written."""
    require_writable(path)
    target = user_path(path).resolve()
    for name in inputs:
        source = user_path(name)
        if target.exists() and source.exists() and target.samefile(source):
            raise SpecError(f"Writing {path} would overwrite the input {name}. Choose another --out.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise SpecError(f"--out must name a {suffixes[0]} file, not {path}.")
