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


KNOWN_FAULTS: list[Fault] = []
