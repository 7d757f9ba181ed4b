"""The command line. Results go to standard output; progress, notes, warnings and errors to standard error."""

import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import bayesrate as br
from bayesrate.cli.model_file import open_data, read_model_file
from bayesrate.data.source import read
from bayesrate.errors import BayesrateError, DataError, SpecError, counted
from bayesrate.files import File, file_format, read_columns, write_csv
from bayesrate.files.columns import from_grid
from bayesrate.files.text import read_text
from bayesrate.files.workbook import read_workbook
from bayesrate.results.result import takes_claims

_MOST_LEVELS = 60
_CHECK_FAILED = 3
# Control characters but the line feed, and the marks that reorder text.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_KEYWORD = re.compile(r"\b(encoding|separator|decimal|sheet|header_row|invalid|folds)=")

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


SavedFit = Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit.")]
Encoding = Annotated[str | None, _option("NAME", "The data file's encoding, such as cp1251.")]
Separator = Annotated[str | None, _option("SIGN", "The sign between its fields, or tab.")]
Decimal = Annotated[str | None, _option("MARK", "Its decimal mark: . or ,")]
Sheet = Annotated[str | None, _option("NAME", "Its sheet, if it is a workbook.")]
HeaderRow = Annotated[int | None, _option("N", "The line that holds its column names, counted from 1.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"bayesrate {br.__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Bayesian insurance ratemaking: fit a model written in TOML, then price, check and report with it."""


@app.command("fit")
def _fit(
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="A model file.")],
    data: Annotated[
        str | None, _option("FILE", "CSV, TSV, .xlsx or Parquet, in place of the model's.")
    ] = None,
    claims: Annotated[str | None, _option("FILE", "Single claims, for a model that names a policy.")] = None,
    out: Annotated[Path | None, _option("DIR", "The folder to write to. By default out/MODEL.")] = None,
    seed: Annotated[int | None, _option("N", "The same seed gives the same fit.")] = None,
    draws: Annotated[int | None, _option("N", "Draws in each chain: 1000 unless the model says.")] = None,
    chains: Annotated[int | None, _option("N", "Chains: 4 unless the model says.")] = None,
    invalid: Annotated[str | None, _option("raise|drop", "Stop at faulty rows, or leave them out.")] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
) -> None:
    """Fit a model and print its relativities.

    Writes fit.nc, relativities.csv, report.html and rates.xlsx. Options replace the model file's settings.
    """
    job = read_model_file(model)
    options = _given(
        encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    rows, losses = open_data(job.data, file=data, **options), open_data(job.claims, file=claims)
    if rows is None:
        raise SpecError(f"{model} names no data. Give --data FILE, or add a file under [data].")
    if (losses is not None) != takes_claims(job.model):
        raise SpecError(
            "A table of single claims (--claims FILE, or a file under [claims]) and a FrequencySeverity model "
            "that names its policy column go together. Give both or neither."
        )
    report = {**job.report, "data": rows} if "premium" in job.report else job.report
    writers: dict[str, Callable[[br.Fit, Path], None]] = {
        "fit.nc": lambda fit, path: fit.save(path),
        "relativities.csv": lambda fit, path: write_csv(fit.relativities(), path),
        "report.html": lambda fit, path: fit.report(path, **report),
        "rates.xlsx": lambda fit, path: fit.to_excel(path),
    }
    folder = (out or Path("out", model.stem)).expanduser()
    files = [str(source) for source in (rows, losses) if isinstance(source, File)]
    for name in writers:
        _check_output(folder / name, [model, *files, job.data.get("file"), job.claims.get("file")])
    _say(f"Fitting {model} to {' and '.join(files) if isinstance(rows, File) else job.data['dataset']}.")
    settings = {**job.fit, **_given(seed=seed, draws=draws, chains=chains, invalid=invalid, claims=losses)}
    fit = job.model.fit(rows, progress=sys.stderr.isatty(), **settings)
    folder.mkdir(parents=True, exist_ok=True)
    written, faults = [], []
    for name, write in writers.items():  # One that fails does not cost the user the others.
        try:
            write(fit, folder / name)
            written.append(folder / name)
        except BayesrateError as error:
            stale = " The file there is from an earlier run." * (folder / name).is_file()
            faults.append(f"{folder / name} was not written. {error}{stale}")
    _show_fit(fit)
    for path in written:
        _say(f"Wrote {path}")
    if faults:
        raise DataError("\n".join(faults))


@app.command("predict")
def _predict(
    saved: SavedFit,
    data: Annotated[str, typer.Argument(metavar="FILE", help="The rows to price.")],
    out: Annotated[Path | None, _option("FILE.csv", "Write here, and not to standard output.")] = None,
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
    file = File(
        data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    if out is not None:
        _check_output(out, [saved, data], (".csv", ".txt"))
    fit = br.load(saved)
    prices, columns = fit.predict(file, prob), fit._result.columns()
    names = [column.name for column in columns]
    for note in read(file, columns, optional=names).notes:
        _say(f"Note: {note}")
    own = _as_written(file, names)
    while taken := [name for name in prices if name in own]:
        prices = prices.add_prefix("price_")
        _say(f"Note: The file has a column {taken[0]!r}, so the new columns are {', '.join(prices)}.")
    table = own.loc[prices.index].join(prices).reset_index(drop=True)
    if out is not None:
        out.expanduser().parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, out)
        _say(f"Wrote {out} ({counted(len(table), 'row')})")
        return
    write_csv(table, text := io.StringIO())
    if sys.stdout.isatty():
        print(_plain(text.getvalue()), end="")
    else:
        sys.stdout.buffer.write(text.getvalue().encode())


@app.command("report")
def _report(
    saved: SavedFit,
    out: Annotated[Path | None, _option("FILE.html", "By default FIT.html, beside the fit.")] = None,
    title: Annotated[str | None, _option("TEXT", "The report's title.")] = None,
) -> None:
    """Write the HTML report of a saved fit."""
    fit = br.load(saved)
    path = out or saved.with_suffix(".html")
    _check_output(path, [saved], (".html", ".htm"))
    path.expanduser().parent.mkdir(parents=True, exist_ok=True)
    fit.report(path, title=title)
    _say(f"Wrote {path}")


@app.command("check")
def _check(saved: SavedFit) -> None:
    """Check a saved fit's sampling, and how well it fits.

    Exits with status 3 if a check fails.
    """
    fit = br.load(saved)
    checks = fit.check()[["passed", "sentence"]]
    rows = [("sampling", fit.diagnostics().ok, _sampling(fit)), *checks.itertuples()]
    verdicts = [(name, "passed" if passed else "FAILED", sentence) for name, passed, sentence in rows]
    _show_table(pd.DataFrame(verdicts, columns=["check", "result", "finding"]))
    if not all(passed for _, passed, _ in rows):
        raise typer.Exit(_CHECK_FAILED)


@app.command("compare")
def _compare(
    saved: Annotated[list[Path], typer.Argument(metavar="A.nc B.nc ...", help="Fits of the same rows.")],
    folds: Annotated[int | None, _option("N", "Refit on N folds, and do not leave out single rows.")] = None,
) -> None:
    """Rank saved fits of the same rows, best first."""
    if len({path.resolve() for path in saved}) < max(len(saved), 2):
        raise SpecError("Give two or more saved fits, each once.")
    table = br.compare({str(path): br.load(path) for path in saved}, folds=folds)
    _show_table(table[["elpd", "se", "difference", "difference_se"]].rename_axis("fit").reset_index())
    for line in [*table["sentence"], table.attrs["method"]]:
        print(_plain(line))


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _check_output(path: Path, inputs: Iterable[str | Path | None], suffixes: Sequence[str] = ()) -> None:
    """Refuse, before any work, a path that is an input under any name, or that cannot be written."""
    target = path.expanduser().resolve()
    for given in filter(None, inputs):
        source = Path(given).expanduser()
        if target.exists() and source.exists() and target.samefile(source):
            raise SpecError(f"Writing {path} would overwrite the input {given}. Choose another --out.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise SpecError(f"--out must name a {suffixes[0]} file, not {path}.")
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise DataError(f"{folder} is not a folder that can be written to. Choose another --out.")


def _as_written(file: File, wanted: list[str]) -> pd.DataFrame:
    """Every column as text under the file's own names. `wanted` finds the header and the sheet."""
    if (kind := file_format(file)) == "parquet":
        return read_columns(file, keep_others=True)
    grid = (read_text if kind == "text" else read_workbook)(file, wanted)
    return from_grid(grid, [], [], (), None, True)[0]


def _plain(text: object) -> str:
    """Text that a terminal shows and does not obey."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))


def _say(text: object) -> None:
    sys.stdout.flush()
    print(_plain(text), file=sys.stderr)


def _figure(value: float, size: float) -> str:
    """A number with the decimals that suit numbers of this size."""
    layout = ",.0f" if size >= 10_000 else ",.2f" if size >= 20 else ".3f" if size >= 0.1 else ".3g"
    return "" if pd.isna(value) else format(value, layout)


def _cells(column: pd.Series, *, aligned: bool) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if value else "" for value in column]
    if column.dtype.kind != "f":
        return [_plain(value).replace("\n", "\\n") for value in column.fillna("")]
    largest = column.abs().max()
    return [_figure(value, largest if aligned else abs(value)) for value in column]


def _show_table(frame: pd.DataFrame, *, aligned: bool = True) -> None:
    """`aligned` gives a column's numbers the same decimals."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, column in frame.items():
        number = column.dtype.kind in "fiu"
        table.add_column(Text(_plain(name)), justify="right" if number else "left", overflow="fold")
    for row in zip(*(_cells(column, aligned=aligned) for _, column in frame.items()), strict=True):
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 160).print(table, "")


def _sampling(fit: br.Fit) -> str:
    found = fit.diagnostics()
    figures = (
        f"{counted(found.divergences, 'divergence')}, R-hat at most {found.max_rhat:.3f}, "
        f"effective sample size at least {found.min_ess:,.0f} (seed {fit.seed})."
    )
    return " ".join([figures, *found.problems])


def _show_fit(fit: br.Fit) -> None:
    table = fit.relativities()
    shown = (
        table[table["company"] == table["company"].iloc[0]] if "company" in table and len(table) else table
    )
    shown = shown.groupby("term", sort=False).head(_MOST_LEVELS)
    print("\nRelativities: posterior means and 90% intervals\n")
    hidden = [name for name in shown if name.endswith(("_lower", "_upper"))]  # To fit 80 columns.
    hidden += [] if shown["thin"].any() else ["thin"]
    _show_table(shown.drop(columns=hidden))
    _show_table(fit.parameters().rename_axis("parameter").reset_index(), aligned=False)
    lines = [f"Base: {', '.join(f'{term} {level}' for term, level in fit.base.items())}."] if fit.base else []
    if len(shown) < len(table):
        lines.append(
            f"{len(shown):,} of {len(table):,} relativities are shown. relativities.csv has them all."
        )
    lines += [table.attrs["note"]] if "note" in table.attrs else []
    lines += [f"Left out for having {i.reason}: {counted(i.count, 'row')}." for i in fit._result.left_out]
    if fit._result.first.family.link_power is None:
        lines += list(fit.forms()["sentence"])
    for line in dict.fromkeys([*lines, *fit.notes, f"Sampling: {_sampling(fit)}"]):
        print(_plain(line))
    print()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: with status 1 for a fault in the input, and 2 for one in the command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
        try:
            app(arguments, prog_name="bayesrate")
        except (BayesrateError, OSError) as error:
            _say(f"Error: {error}")
            keywords = dict.fromkeys(_KEYWORD.findall(str(error)))
            if flags := [f"--{name.replace('_', '-')}" for name in keywords]:
                _say(f"On the command line, use {' or '.join(flags)}.")
            sys.exit(1)
