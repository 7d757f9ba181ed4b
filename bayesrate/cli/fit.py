"""``bayesrate fit``: from a model file to a folder of results."""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from bayesrate.arguments import user_path
from bayesrate.cli.model_file import ModelFile, indication_request, open_rows, read_model_file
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
from bayesrate.cli.outputs import (
    CLAIMS_OUTSIDE,
    INDICATED_TARIFF,
    INDICATION,
    SAVED_FIT,
    Writer,
    write_outputs,
)
from bayesrate.cli.summary import show_fit, show_indication
from bayesrate.cli.terminal import say
from bayesrate.data.source import Data
from bayesrate.data.time.earned import Earned
from bayesrate.errors import DataError
from bayesrate.files import write_csv
from bayesrate.fit import Fit
from bayesrate.indication import Indication
from bayesrate.level.need import Need

type Indicator = Callable[[Fit], Indication]
"""Works out the indication of a fit, once."""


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

    Writes fit.nc, relativities.csv, report.html and rates.xlsx, and any indication with its tariff.
    Options replace the model file's settings.
    """
    job = read_model_file(model)
    reading = given(
        file=data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    rows = open_rows(job, model, reading, claims)

    folder = Path("out", model.stem) if out is None else user_path(out)
    indicated = _indicator(job, rows.data)
    writers = _writers(job, rows.data, folder, indicated)
    for path in writers:
        check_output(path, [model, *rows.files, *job.named_files])

    data_name = " and ".join(rows.files) if "file" in {**job.data, **reading} else job.data["dataset"]
    say(f"Fitting {model} to {data_name}.")
    from_options = given(seed=seed, draws=draws, chains=chains, invalid=invalid, claims=rows.claims)
    settings = {**job.fit, **from_options}
    fit = job.model.fit(rows.data, progress=sys.stderr.isatty(), **settings)

    outcome = write_outputs(fit, writers)
    try:
        if not outcome.is_interrupted:
            show_fit(fit)
            if indicated is not None and not outcome.failures:
                show_indication(indicated(fit))
    finally:
        for line in outcome.lines:
            say(line)
    if outcome.failures:
        raise DataError("\n".join(outcome.failures))
    if outcome.is_interrupted:
        raise KeyboardInterrupt


def _indicator(job: ModelFile, rows: Data) -> Indicator | None:
    """None unless the model file asks for an indication."""
    if not job.indication:
        return None
    request = indication_request(job.indication)
    return cache(lambda fit: Indication(Need.of(fit._result, rows, request)))


def _writers(job: ModelFile, rows: Data, folder: Path, indicated: Indicator | None) -> dict[Path, Writer]:
    """Each output's path, and what writes it. The fit comes first."""

    def write_report(fit: Fit, path: Path) -> None:
        settings = dict(job.report)
        if "premium" in settings:
            settings["data"] = rows
        if indicated is not None:
            settings["indication"] = indicated(fit)
        fit.report(path, **settings)

    writers: dict[Path, Writer] = {
        folder / SAVED_FIT: lambda fit, path: fit.save(path),
        folder / "relativities.csv": lambda fit, path: write_csv(fit.relativities(), path),
        folder / "report.html": write_report,
        folder / "rates.xlsx": lambda fit, path: fit.to_excel(path),
    }
    if indicated is not None:
        writers[folder / INDICATION] = lambda fit, path: write_csv(indicated(fit).table.reset_index(), path)
        writers[folder / INDICATED_TARIFF] = lambda fit, path: indicated(fit).tariff().save(path)
    if isinstance(rows, Earned) and len(rows.outside):
        outside = rows.outside.reset_index(names=rows.outside.index.name or "row")
        writers[folder / CLAIMS_OUTSIDE] = lambda fit, path: write_csv(outside, path)
    return writers
