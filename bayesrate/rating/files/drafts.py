"""What a file in someone's own layout holds, before its numbers are read and its tables checked."""

from dataclasses import dataclass, field

from bayesrate.files.sheets import Cell


@dataclass(frozen=True)
class Ends:
    """The columns that hold the two ends of some bands. Either may be absent."""

    low: int | None = None
    high: int | None = None
    has_low: bool = True
    has_high: bool = True


@dataclass(frozen=True)
class Band:
    """A level that is given by its ends. One that is None is open."""

    low: Cell | None
    high: Cell | None
    ends: Ends


@dataclass(frozen=True)
class Entry:
    """A relativity, with a level for each column of its table."""

    levels: tuple[str | Band, ...]
    value: Cell


@dataclass(frozen=True)
class Draft:
    """One table."""

    columns: tuple[str, ...]
    entries: list[Entry]
    heading: str = ""
    """Of its numbers."""
    nested_name: str | None = None
    """Its name, if that is not its columns': a factor that is nested in its other one, or the values of a curve."""

    @property
    def name(self) -> str:
        return self.nested_name or ":".join(self.columns)

    @property
    def cells(self) -> list[Cell]:
        return [entry.value for entry in self.entries]


@dataclass(frozen=True)
class Findings:
    """Filled as the file is read."""

    drafts: list[Draft] = field(default_factory=list)
    base_rates: list[Cell] = field(default_factory=list)
    """Each cell that states it."""
    offsets: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
