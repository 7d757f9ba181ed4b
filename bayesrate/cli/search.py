"""``bayesrate search``: from a model file and some columns to a model file with the terms that pay."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrate.arguments import user_path
from bayesrate.cli.model_file import Settings, open_rows, read_model_file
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
from bayesrate.cli.terminal import say
from bayesrate.files import write_atomically, write_csv
from bayesrate.files.writing import make_folder_of
from bayesrate.models.writing import write_model


def search_command(
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="A model file. Its terms are kept.")],
    columns: Annotated[list[str], typer.Argument(metavar="COLUMN...", help="The columns to choose from.")],
    data: ModelData = None,
    claims: ModelClaims = None,
    out: ModelFolder = None,
    seed: Annotated[int | None, option("N", "Fixes the sample, if there are over 2 million rows.")] = None,
    invalid: Invalid = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
) -> None:
    """Choose a model's terms and interactions from some columns.

    Writes found.toml, which is ready for the command fit, with steps.csv and steps.png.
    """
    job = read_model_file(model)
    reading = given(
        file=data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, header_row=header_row
    )
    rows = open_rows(job, model, reading, claims)
    folder = Path("out", model.stem) if out is None else user_path(out)
    model_path, table_path, plot_path = (folder / name for name in ("found.toml", "steps.csv", "steps.png"))
    for path in (model_path, table_path, plot_path):
        check_output(path, [model, *rows.files, *job.named_files])

    of_fit = {**job.fit, **given(seed=seed, invalid=invalid)}
    settings = given(seed=of_fit.get("seed"), invalid=of_fit.get("invalid"), claims=rows.claims)
    found = job.model.search(rows.data, columns, progress=sys.stderr.isatty(), **settings)

    make_folder_of(model_path)
    write_model(
        found.model,
        model_path,
        data=_seen_from(folder, {**job.data, **reading}),
        claims=_seen_from(folder, {**job.claims, **given(file=claims)}),
        fit=of_fit,
        report=job.report,
        earn=job.earn,
        indication=_seen_from(folder, job.indication, "tariff"),
    )
    write_csv(found.steps, table_path)
    with write_atomically(plot_path) as temporary:
        found.plot().savefig(temporary, format="png")
    print(found)
    say(f"Wrote {model_path}, {table_path} and {plot_path}. Next: bayesrate fit {model_path}")


def _seen_from(folder: Path, table: Settings, file_key: str = "file") -> dict[str, Any]:
    """The table of a file, with its path starting from the folder of the new model file."""
    if file_key not in table:
        return dict(table)
    path = user_path(table[file_key]).resolve()
    is_on_one_drive = path.drive == folder.resolve().drive
    shown = Path(os.path.relpath(path, folder.resolve())) if is_on_one_drive else path
    return {key: value for key, value in table.items() if key != "dataset"} | {file_key: shown.as_posix()}
