"""``bayesrate report``, ``check`` and ``compare``: the commands that need nothing but saved fits."""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import bayesrate as br
from bayesrate.arguments import user_path
from bayesrate.cli.options import SavedFit, check_output, option
from bayesrate.cli.summary import describe_sampling
from bayesrate.cli.terminal import say, show, show_table
from bayesrate.errors import SpecError
from bayesrate.files.writing import make_folder_of

_CHECK_FAILED = 3


def report_command(
    saved: SavedFit,
    out: Annotated[Path | None, option("FILE.html", "By default FIT.html, beside the fit.")] = None,
    title: Annotated[str | None, option("TEXT", "The report's title.")] = None,
) -> None:
    """Write the HTML report of a saved fit."""
    fit = br.load(saved)
    path = saved.with_suffix(".html") if out is None else out
    check_output(path, [saved], (".html", ".htm"))
    make_folder_of(path)
    fit.report(path, title=title)
    say(f"Wrote {path}")


def check_command(saved: SavedFit) -> None:
    """Check a saved fit's sampling, and how well it fits.

    Exits with status 3 if a check fails.
    """
    fit = br.load(saved)
    checks = fit.check()
    passed = [fit.diagnostics().ok, *checks["passed"]]
    table = pd.DataFrame(
        {
            "check": ["sampling", *checks.index],
            "result": ["passed" if ok else "FAILED" for ok in passed],
            "finding": [describe_sampling(fit), *checks["sentence"]],
        }
    )
    show_table(table)
    if not all(passed):
        raise typer.Exit(_CHECK_FAILED)


def compare_command(
    saved: Annotated[list[Path], typer.Argument(metavar="A.nc B.nc ...", help="Fits of the same rows.")],
    folds: Annotated[int | None, option("N", "Refit on N folds, and do not leave out single rows.")] = None,
) -> None:
    """Rank saved fits of the same rows, best first."""
    distinct = {user_path(path).resolve() for path in saved}
    if len(saved) < 2 or len(distinct) < len(saved):
        raise SpecError("Give two or more saved fits, each once.")
    table = br.compare({str(path): br.load(path) for path in saved}, folds=folds)
    show_table(table[["elpd", "se", "difference", "difference_se"]].rename_axis("fit").reset_index())
    for sentence in table["sentence"]:
        show(sentence)
    show(table.attrs["method"])
