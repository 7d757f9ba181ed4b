"""``bayesrate predict``: a file's rows with their prices beside them."""

import io
import sys
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from bayesrate.cli.options import (
    Decimal,
    Encoding,
    HeaderRow,
    SavedFit,
    Separator,
    Sheet,
    check_output,
    given,
    option,
)
from bayesrate.cli.terminal import escaped, say
from bayesrate.data.source import read
from bayesrate.errors import counted
from bayesrate.files import File, write_csv
from bayesrate.files.columns import read_as_written
from bayesrate.fit import load


def predict_command(
    saved: SavedFit,
    data: Annotated[str, typer.Argument(metavar="FILE", help="The rows to price.")],
    out: Annotated[Path | None, option("FILE.csv", "Write here, and not to standard output.")] = None,
    prob: Annotated[float, typer.Option(metavar="P", help="The probability within the interval.")] = 0.9,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
) -> None:
    """Price the rows of a file, as CSV.

    The file's own columns are followed by mean, lower and upper, for one unit of exposure.
    """
    options = given(
        encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    file = File(data, **options)
    if out is not None:
        check_output(out, [saved, data], (".csv", ".txt"))
    fit = load(saved)
    prices = fit.predict(file, prob)

    rating_columns = fit._result.columns()
    names = [column.name for column in rating_columns]
    for note in read(file, rating_columns, optional=names).notes:
        say(f"Note: {note}")
    rows = read_as_written(file, names)
    prices = _named_apart(prices, rows.columns)
    table = rows.loc[prices.index].join(prices).reset_index(drop=True)

    if out is None:
        _print_csv(table)
    else:
        out.expanduser().parent.mkdir(parents=True, exist_ok=True)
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
