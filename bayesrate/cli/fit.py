"""``bayesrate fit``: from a model file to a folder of results."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bayesrate.arguments import user_path
from bayesrate.cli.model_file import ModelFile, open_rows, read_model_file
from bayesrate.cli.options import (
    Decimal,
    Encoding,
    HeaderRow,
    Invalid,
    ModelClaims,
    ModelData,
    ModelFolder,
    Separator,
    Sheet,
    check_output,
    given,
    option,
)
from bayesrate.cli.outputs import SAVED_FIT, Writer, write_outputs
from bayesrate.cli.summary import show_fit
from bayesrate.cli.terminal import say
from bayesrate.data.source import Data
from bayesrate.errors import DataError
from bayesrate.files import File, write_csv


def fit_command(
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="A model file.")],
    data: ModelData = None,
    claims: ModelClaims = None,
    out: ModelFolder = None,
    seed: Annotated[int | None, option("N", "The same seed gives the same fit.")] = None,
    draws: Annotated[int | None, option("N", "Draws in each chain: 1000 unless the model says.")] = None,
    chains: Annotated[int | None, option("N", "Chains: 4 unless the model says.")] = None,
    invalid: Invalid = None,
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
    reading = given(
        file=data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    rows, single_claims = open_rows(job, model, reading, claims)

    folder = Path("out", model.stem) if out is None else user_path(out)
    writers = _writers(job, rows, folder)
    files_read = [str(source) for source in (rows, single_claims) if isinstance(source, File)]
    for path in writers:
        check_output(path, [model, *files_read, *job.named_files])

    data_name = " and ".join(files_read) if isinstance(rows, File) else job.data["dataset"]
    say(f"Fitting {model} to {data_name}.")
    from_options = given(seed=seed, draws=draws, chains=chains, invalid=invalid, claims=single_claims)
    settings = {**job.fit, **from_options}
    fit = job.model.fit(rows, progress=sys.stderr.isatty(), **settings)

    outcome = write_outputs(fit, writers)
    try:
        if not outcome.is_interrupted:
            show_fit(fit)
    finally:
        for line in outcome.lines:
            say(line)
    if outcome.failures:
        raise DataError("\n".join(outcome.failures))
    if outcome.is_interrupted:
        raise KeyboardInterrupt


def _writers(job: ModelFile, rows: Data, folder: Path) -> dict[Path, Writer]:
    """Each output's path, and what writes it. The fit comes first."""
    report_settings = dict(job.report)
    if "premium" in report_settings:
        report_settings["data"] = rows
    return {
        folder / SAVED_FIT: lambda fit, path: fit.save(path),
        folder / "relativities.csv": lambda fit, path: write_csv(fit.relativities(), path),
        folder / "report.html": lambda fit, path: fit.report(path, **report_settings),
        folder / "rates.xlsx": lambda fit, path: fit.to_excel(path),
    }
