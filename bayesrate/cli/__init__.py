"""The command line. Results go to standard output; progress, notes, warnings and errors to standard error."""

import inspect
import io
import re
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import Annotated

import typer

import bayesrate as br
from bayesrate.cli.fit import fit_command
from bayesrate.cli.predict import predict_command, price_command
from bayesrate.cli.saved_fits import check_command, compare_command, report_command
from bayesrate.cli.search import search_command
from bayesrate.cli.tariff import tariff_command
from bayesrate.cli.terminal import say, standard_output_checked
from bayesrate.errors import BayesrateError

_FAULT_IN_INPUT = 1
_FILE_OPTIONS = ("encoding", "separator", "decimal", "sheet", "header_row")
_ARGUMENT_WITH_FLAG = re.compile(rf"\b({'|'.join(_FILE_OPTIONS)}|invalid|folds|draws|chains)=")
"""Errors give their advice in Python's terms, as in ``set header_row=``."""
_CLAIMS_IN_MODEL_FILE = "For a file of claims, set it under [claims] in the model file."
_ADVICE_ON_CLAIMS = {
    "fit": _CLAIMS_IN_MODEL_FILE,
    "search": _CLAIMS_IN_MODEL_FILE,
    "tariff": "A file of claims takes no options: save it as a plain CSV file.",
}

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command("fit")(fit_command)
app.command("search")(search_command)
app.command("predict")(predict_command)
app.command("tariff")(tariff_command)
app.command("price")(price_command)
app.command("report")(report_command)
app.command("check")(check_command)
app.command("compare")(compare_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayesrate {br.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Bayesian insurance ratemaking: fit a model written in TOML, then price, check and report with it."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: with status 1 for a fault in the input, and 2 for one in the command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            with standard_output_checked():
                app(arguments, prog_name="bayesrate")
        except (BayesrateError, OSError, MemoryError) as error:
            _show_error(error, sys.argv[1:] if arguments is None else arguments)
            sys.exit(_FAULT_IN_INPUT)


def _show_warning(message: Warning | str, *details: object, **named_details: object) -> None:
    """Without the Python file and line that it came from."""
    say(f"Warning: {message}")


def _show_error(error: Exception, arguments: Sequence[str]) -> None:
    problem = f"The memory ran out. {error}" if isinstance(error, MemoryError) else error
    say(f"Error: {problem}")
    options = _options_of_command(arguments)
    named = [name for name in dict.fromkeys(_ARGUMENT_WITH_FLAG.findall(str(error))) if name in options]
    if not named:
        return
    joint = " and " if named == ["draws", "chains"] else " or "
    flags = joint.join(f"--{name.replace('_', '-')}" for name in named)
    say(f"On the command line, use {flags}.")
    if "claims" in options and any(name in _FILE_OPTIONS for name in named):
        say(f"That is for the data file. {_ADVICE_ON_CLAIMS[arguments[0]]}")


def _options_of_command(arguments: Sequence[str]) -> Collection[str]:
    """The names of those that the command in hand takes."""
    for command in app.registered_commands:
        if command.name in arguments[:1] and command.callback is not None:
            return inspect.signature(command.callback).parameters
    return ()
