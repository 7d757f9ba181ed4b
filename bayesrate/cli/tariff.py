"""``bayesrate tariff``: from a saved fit to a file of tables that can be charged."""

from pathlib import Path
from typing import Annotated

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
from bayesrate.cli.terminal import say, show
from bayesrate.errors import SpecError
from bayesrate.files import File, write_atomically
from bayesrate.files.writing import make_folder_of
from bayesrate.fit import Fit, load
from bayesrate.market import MarketFit
from bayesrate.rating.files.saving import SUFFIXES
from bayesrate.rating.tariff import Tariff
from bayesrate.tariff.indicated import fitted_book

_SQL = ".sql"


def tariff_command(
    saved: SavedFit,
    out: Annotated[
        Path | None, option("FILE", "A .csv, .json, .xlsx or .sql file. By default FIT-tariff.csv.")
    ] = None,
    company: Annotated[
        str | None, option("NAME", "For a market: this company's, and not the market's.")
    ] = None,
    data: Annotated[str | None, option("FILE", "The book to balance on. By default the fitted one.")] = None,
    claims: Annotated[
        str | None, option("FILE", "Its single claims, for a model that names a policy.")
    ] = None,
    step: Annotated[
        float | None,
        typer.Option(
            "--round",
            metavar="STEP",
            help="Round the relativities, as to 0.01, and rebalance.",
            show_default=False,
        ),
    ] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
) -> None:
    """Write the tariff of a saved fit.

    It is a base rate and tables of relativities, balanced to the actual cost.
    """
    options = given(
        encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    if data is None and (options or claims is not None):
        raise SpecError(
            "--claims and the options of a file go with --data FILE. Give that too, or leave them out."
        )
    book = None if data is None else File(data, **options)
    path = saved.with_name(f"{saved.stem}-tariff.csv") if out is None else out
    check_output(path, [name for name in (saved, data, claims) if name is not None])
    if path.suffix.lower() not in (*SUFFIXES, _SQL):
        raise SpecError(
            f"--out must end in {', '.join(SUFFIXES)} or {_SQL}, which chooses the format, not {path}."
        )

    fit = load(saved)
    if isinstance(fit, MarketFit):
        tariff = fit.tariff(book, claims=claims, company=company)
    elif company is None:
        tariff = fit.tariff(book, claims=claims)
    else:
        raise SpecError(f"{saved} is not the fit of a market, so it has no companies. Leave out --company.")
    if step is not None:
        rounded = tariff.round(step)
        tariff = (
            _rebalanced_on_fitted_book(rounded, fit, company) if book is None else rounded.rebalance(book)
        )

    make_folder_of(path)
    if path.suffix.lower() == _SQL:
        with write_atomically(path) as temporary:
            temporary.write_text(tariff.to_sql() + "\n", "utf-8", newline="")
    else:
        tariff.save(path)
    show(tariff)
    say(f"Wrote {path}")


def _rebalanced_on_fitted_book(tariff: Tariff, fit: Fit, company: str | None) -> Tariff:
    """A saved fit has the cells of its book, which give the same total as the rows."""
    book = fitted_book((fit._tariff(company) if isinstance(fit, MarketFit) else fit)._result)
    exposure = "exposure"
    while exposure in book.cells:
        exposure += "_"
    return tariff.rebalance(book.cells.assign(**{exposure: book.exposure}), exposure=exposure)
