"""Everything that a tariff knows, as data."""

from dataclasses import dataclass, replace

from bayesrate.rating.schedule import Schedule

EACH_ROW = ""
"""In place of the name of a column of exposure, where each row counts as 1. No column can have this name."""


@dataclass(frozen=True, eq=False)
class Record:
    """A schedule, with where it came from and what was done to it."""

    selected: Schedule
    """What is charged."""
    indicated: Schedule
    """What was charged before any judgement."""
    exposure: str | None = None
    """The column that a rate is for one unit of, or `EACH_ROW`. None if that is not known."""
    steps: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def after(self, selected: Schedule, step: str) -> "Record":
        return replace(self, selected=selected, steps=(*self.steps, step))
