"""The package's errors and warning, and the phrases that their messages share."""

import difflib
from collections.abc import Collection, Iterable, Sequence
from typing import Any


class BayesrateError(Exception):
    """Base of every error that bayesrate raises on purpose."""


class DataError(BayesrateError, ValueError):
    """The data or a file cannot be used as it stands."""


class SpecError(BayesrateError, ValueError):
    """A model, term or argument is wrong, whatever the data."""


class BayesrateWarning(UserWarning):
    """A result was produced, but should not be used before reading this."""


def listing(items: Iterable[Any], most: int = 6, *, quote: bool = False) -> str:
    """Join the first few items, and count the rest: ``12, 88, 301 and 40 more``."""
    pool = items if isinstance(items, Sequence) else list(items)
    text = ", ".join(repr(str(item)) if quote else str(item) for item in pool[:most])
    return text if len(pool) <= most else f"{text} and {len(pool) - most:,} more"


def counted(count: int, noun: str) -> str:
    """``1 row``, ``1,200 rows``."""
    if count == 1:
        return f"1 {noun}"
    consonant_y = noun.endswith("y") and noun[-2] not in "aeiou"
    return f"{count:,} {noun[:-1] + 'ies' if consonant_y else noun + 's'}"


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    folded = {str(item).casefold(): str(item) for item in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    return f"Choose from {listing(folded.values(), 12, quote=True)}." if folded else "There are none."


def require_choice(argument: str, value: Any, choices: Collection[Any]) -> None:
    """Raise a `SpecError` unless `value` is one of `choices`."""
    if value not in list(choices):
        raise SpecError(f"{argument}={value!r} is not known. {suggestion(value, choices)}")
