"""``bayesrate predict`` and ``price``: a file's rows with their prices beside them."""

import io
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from bayesrate.arguments import user_path
from bayesrate.cli.options import (
    Decimal,
    Encoding,
    HeaderRow,
    Separator,
    Sheet,
    check_output,
    given,
    option,
)
from bayesrate.cli.terminal import escaped, say
from bayesrate.data.source import read
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, counted
from bayesrate.files import File, write_csv
from bayesrate.files.columns import read_as_written
from bayesrate.files.totals import Risks
from bayesrate.files.writing import make_folder_of
from bayesrate.fit import load
from bayesrate.rating.files.reading import read_tariff
from bayesrate.rating.tariff import Tariff

_TARIFF_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".xlsm")
_SAVED_FIT_SIGNATURE = b"\x89HDF"
_PRICE_SUFFIXES = (".csv", ".txt")
_USUAL_PROB = 0.9
_FILE_ARGUMENT = re.compile(r"\b(encoding|separator|decimal|sheet|header_row|base_rate)=(\"?)")
"""Errors give their advice in Python's terms, as in ``set decimal=","``."""

_Rows = Annotated[str, typer.Argument(metavar="FILE", help="The rows to price.")]
_Out = Annotated[Path | None, option("FILE.csv", "Write here, and not to standard output.")]


def predict_command(
    saved: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit, or a tariff's file.")],
    data: _Rows,
    out: _Out = None,
    prob: Annotated[float | None, option("P", "The probability within the interval. By default 0.9.")] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
) -> None:
    """Price the rows of a file, as CSV.

    The file's own columns are followed by mean, lower and upper, for one unit of exposure. Given a tariff in place
    of a fit, it does what price does.
    """
    options = given(
        encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    file = File(data, **options)
    if out is not None:
        check_output(out, [saved, data], _PRICE_SUFFIXES)
    if not _could_be_tariff(saved):
        fit = load(saved)
        _write_prices(
            fit.predict(file, _USUAL_PROB if prob is None else prob), file, fit._result.columns(), out
        )
        return
    try:
        tariff = read_tariff(saved)
    except DataError as error:
        raise DataError(
            f"{saved} is not a fit saved by bayesrate, and cannot be read as a tariff. "
            f"{_with_tariff_flags(error)} The command 'bayesrate price' has the options for a tariff's file."
        ) from None
    if prob is not None:
        raise SpecError(f"{saved} is a tariff, whose prices have no interval. Leave out --prob.")
    _price(tariff, file, out)


def price_command(
    tariff_file: Annotated[Path, typer.Argument(metavar="TARIFF", help="A tariff: CSV, JSON or .xlsx.")],
    data: _Rows,
    out: _Out = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    base_rate: Annotated[float | None, option("RATE", "For a tariff whose file has none.")] = None,
    tariff_encoding: Annotated[str | None, option("NAME", "The encoding of the tariff's file.")] = None,
    tariff_separator: Annotated[str | None, option("SIGN", "The sign between its fields.")] = None,
    tariff_decimal: Annotated[str | None, option("MARK", "Its decimal mark.")] = None,
    tariff_sheet: Annotated[str | None, option("NAME", "The one sheet of it to read.")] = None,
    tariff_header_row: Annotated[int | None, option("N", "The row on which its first table starts.")] = None,
) -> None:
    """Price the rows of a file with a tariff, as CSV.

    The file's own columns are followed by price, for one unit of exposure.
    """
    options = given(
        encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    file = File(data, **options)
    tariff_options = given(
        encoding=tariff_encoding,
        separator=tariff_separator,
        decimal=tariff_decimal,
        sheet=tariff_sheet,
        header_row=tariff_header_row,
    )
    if out is not None:
        check_output(out, [tariff_file, data], _PRICE_SUFFIXES)
    if _is_saved_fit(tariff_file):
        raise SpecError(
            f"{tariff_file} is a saved fit. Make a tariff of it with 'bayesrate tariff', or use 'bayesrate predict'."
        )
    try:
        tariff = read_tariff(File(tariff_file, **tariff_options), base_rate=base_rate)
    except (DataError, SpecError) as error:
        raise DataError(_with_tariff_flags(error)) from None
    _price(tariff, file, out)


def _is_saved_fit(path: Path) -> bool:
    path = user_path(path)
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(_SAVED_FIT_SIGNATURE)) == _SAVED_FIT_SIGNATURE


def _could_be_tariff(path: Path) -> bool:
    return path.suffix.lower() in _TARIFF_SUFFIXES and not _is_saved_fit(path)


def _with_tariff_flags(error: Exception) -> str:
    """The advice on a tariff's file names its own options, since --sheet and the like are for the rows."""

    def flag(found: re.Match[str]) -> str:
        name, quote = found.groups()
        written = "--base-rate" if name == "base_rate" else f"--tariff-{name.replace('_', '-')}"
        has_value = bool(quote) or found.string[found.end() :].startswith("'")
        return f"{written} {quote}" if has_value else written

    return _FILE_ARGUMENT.sub(flag, str(error))


def _price(tariff: Tariff, file: File, out: Path | None) -> None:
    for note in tariff.notes:
        say(f"Tariff: {note}")
    _write_prices(tariff.price(file).to_frame(), file, tariff._record.selected.columns(), out)


def _write_prices(
    prices: pd.DataFrame, file: File, rating_columns: Sequence[Column], out: Path | None
) -> None:
    """Write the file's own columns, and the prices after them."""
    names = [column.name for column in rating_columns]
    for note in read(file, rating_columns, optional=names, judge=Risks(levels=())).notes:
        say(f"Note: {note}")
    rows = read_as_written(file, names)
    prices = _named_apart(prices, rows.columns)
    table = rows.loc[prices.index].join(prices).reset_index(drop=True)

    if out is None:
        _print_csv(table)
    else:
        make_folder_of(out)
        write_csv(table, out)
        say(f"Wrote {out} ({counted(len(table), 'row')})")


def _named_apart(prices: pd.DataFrame, taken: pd.Index) -> pd.DataFrame:
    """The prices, with a prefix on every column for as long as the file has one of their names."""
    clashes = [name for name in prices if name in taken]
    if not clashes:
        return prices
    renamed = prices.add_prefix("price_")
    say(f"Note: The file has a column {clashes[0]!r}, so the new columns are {', '.join(renamed)}.")
    return _named_apart(renamed, taken)


def _print_csv(table: pd.DataFrame) -> None:
    """A terminal gets no control characters. A file or a pipe gets every cell as it is, in UTF-8."""
    buffer = io.StringIO()
    write_csv(table, buffer)
    if sys.stdout.isatty():
        print(escaped(buffer.getvalue()), end="")
    else:
        sys.stdout.buffer.write(buffer.getvalue().encode())
