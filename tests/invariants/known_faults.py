"""The properties that do not hold yet. Each fault names its test, the cases that fail it, and its cause.

They are strict expected failures: a case that begins to pass fails until its fault is narrowed or removed.
"""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    test: str
    """Its name, without ``test_``."""
    where: Callable
    cause: str


KNOWN_FAULTS = [
    Fault(
        "a_file_with_subtotals_gives_the_same_rows_at_any_size",
        lambda case: True,
        "a large file's subtotals are summed with its rows",
    ),
    Fault(
        "an_advised_argument_exists_on_the_call",
        lambda case: True,
        'validate and lift advise invalid="drop", which they do not take',
    ),
    Fault(
        "blank_amounts_of_claim_free_rows_do_not_raise_the_price",
        lambda case: True,
        'the error advises invalid="drop", which leaves only the rows with claims',
    ),
]
