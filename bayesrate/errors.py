"""The package's errors and warning, and the phrases that their messages share."""

import difflib
import warnings
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

MOST_LISTED = 6
"""The rows or values that a message names before it counts the rest."""
MOST_CHOICES = 12
"""The names that a message offers to choose from."""


class BayesrateError(Exception):
    """The base of every error that bayesrate raises on purpose.

    Catch it to handle both a `DataError` and a `SpecError`. The message says what is wrong and what to do.
    """


class DataError(BayesrateError, ValueError):
    """The data or a file cannot be used as it stands.

    Examples are a missing column, a negative exposure, and a file that cannot be read or written. Where rows
    are at fault, the message names the column and the first rows: by their index labels in a pandas frame, or
    by their lines in a text file or a workbook. It is also a `ValueError`.

    Examples
    --------
    >>> import bayesrate as br
    >>> import pandas as pd
    >>> policies = pd.DataFrame({"area": ["city", "town"], "claims": [1, 2], "years": [1.0, 0.0]})
    >>> try:
    ...     br.Frequency(["area"], claims="claims", exposure="years").fit(policies)
    ... except br.DataError as error:
    ...     print(error)
    1 row has claims but no exposure (column 'years', row 1). Correct them.
    They hold 66.7% of the claims. Only if the rest is a fair sample, pass invalid="drop" to leave them out.
    """


class NoSuchColumn(DataError):
    """The data lacks a column. A caller that knows the column's role can add to the advice."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


class SpecError(BayesrateError, ValueError):
    """A model, term or argument is wrong, whatever the data.

    Examples are an unknown family, bands that do not rise, and a fault in a model file. For a misspelt
    choice, the message offers the nearest one. It is also a `ValueError`.

    Examples
    --------
    >>> import bayesrate as br
    >>> try:
    ...     br.Frequency(["area"], claims="claims", exposure="years", family="poison")
    ... except br.SpecError as error:
    ...     print(error)
    family='poison' is not known. Did you mean 'poisson'?
    """


class BayesrateWarning(UserWarning):
    """A result was produced, but should not be used before reading this.

    An example is a fit whose chains have not converged. To stop a script at any such warning, make it an
    error with ``warnings.simplefilter("error", br.BayesrateWarning)``.
    """


def warn(message: str) -> None:
    """Give a `BayesrateWarning`, at the line of the user's that led to it."""
    warnings.warn(message, BayesrateWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def listing(
    items: Iterable[object], most: int = MOST_LISTED, *, quote: bool = False, total: int | None = None
) -> str:
    """Join the first few items, and count the rest: ``12, 88, 301 and 40 more``.

    `total` is how many there are in all, where `items` are only the first of them.
    """
    if not isinstance(items, Sequence):
        items = list(items)
    if total is None:
        total = len(items)
    shown = [str(item) for item in items[:most]]
    if quote:
        shown = [repr(text) for text in shown]
    joined = ", ".join(shown)
    if total > len(shown):
        return f"{joined} and {total - len(shown):,} more"
    return joined


def plural(count: int, noun: str) -> str:
    """The noun as it is written for that many: ``policy``, ``policies``."""
    if count == 1:
        return noun
    if noun.endswith("y") and noun[-2] not in "aeiou":
        return noun[:-1] + "ies"
    return noun + "s"


def counted(count: int, noun: str) -> str:
    """``1 row``, ``1,200 rows``."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural(count, noun)}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    spellings = {str(item).casefold(): str(item) for item in known}
    if not spellings:
        return "There are none."
    nearest = difflib.get_close_matches(str(name).casefold(), spellings, n=1)
    if nearest:
        return f"Did you mean {spellings[nearest[0]]!r}?"
    return f"Choose from {listing(spellings.values(), MOST_CHOICES, quote=True)}."


def require_choice(argument: str, value: object, choices: Collection[object]) -> None:
    """Raise a `SpecError` unless `value` is one of `choices`."""
    if value not in list(choices):  # A list, since `value` may not be hashable.
        raise SpecError(f"{argument}={value!r} is not known. {suggestion(value, choices)}")
