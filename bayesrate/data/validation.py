"""Apply a model's rules to its rows, and build the table from those that pass."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import Column, LeftOut, Table, distinct_cells
from bayesrate.errors import DataError, counted, require_choice
from bayesrate.files import total_rows

type Values = Mapping[str, Any]
"""Number columns by role."""


@dataclass(frozen=True)
class Rule:
    """Rows that a model cannot fit.

    `test` uses only arithmetic, comparisons, ``&``, ``|`` and ``~``, so it runs on NumPy arrays and on the
    expressions of a query engine alike. A comparison with a missing value counts as false.
    """

    test: Callable[[Values], Any]
    problem: str
    """Completes "These rows have ..."."""
    roles: tuple[str, ...]
    advice: str = "Correct them"
    harmless: bool = False
    """True for rows that hold no experience: they are left out and counted, never an error."""


@dataclass(frozen=True)
class Schema:
    """What a model reads from its data."""

    rating: Sequence[Column]
    roles: Mapping[str, str]
    """The number column that plays each role."""
    rules: Sequence[Rule]
    """Harmless rules run first, so a row with no experience may have missing values."""
    may_be_missing: tuple[str, ...] = ()

    @property
    def columns(self) -> list[Column]:
        return [*self.rating, *(Column(name, numeric=True) for name in self.roles.values())]


@dataclass(frozen=True)
class Checked:
    """The rows that passed, with their cells and their numbers by role."""

    cells: pd.DataFrame
    cell: np.ndarray
    values: dict[str, np.ndarray]
    position: np.ndarray
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]

    def table(self, total: np.ndarray, weight: np.ndarray, **extra: np.ndarray) -> Table:
        return Table(self.cells, self.cell, total, weight, self.position, extra, self.left_out, self.notes)

    def take(self, rows: np.ndarray) -> "Checked":
        values = {role: column[rows] for role, column in self.values.items()}
        return replace(self, cell=self.cell[rows], values=values, position=self.position[rows])

    def noting(self, note: str) -> "Checked":
        return replace(self, notes=(*self.notes, note))


def rating_faults(source: Source, columns: Sequence[Column]) -> list[tuple[np.ndarray, str, str]]:
    """The rows whose rating columns cannot be priced, as (mask, problem, column)."""
    faults = []
    for column in columns:
        values = source.frame[column.name]
        if isinstance(values.dtype, pd.CategoricalDtype):
            faults.append((values.array.codes < 0, "a missing level", column.name))
            continue
        faults.append((~np.isfinite(values.to_numpy()), "a missing or infinite value", column.name))
        if column.above is not None:
            problem = f"a value of {column.above:g} or less, which the term cannot take"
            faults.append((values.to_numpy() <= column.above, problem, column.name))
    return [fault for fault in faults if fault[0].any()]


def have(mask: np.ndarray, problem: str) -> str:
    """``4 rows have claims but no exposure``."""
    count = int(mask.sum())
    return f"{counted(count, 'row')} {'has' if count == 1 else 'have'} {problem}"


def check_rows(data: Data | Source, schema: Schema, invalid: str = "raise") -> Checked:
    """Read and check `data`. Every fault is reported in one error, unless `invalid` is ``"drop"``."""
    require_choice("invalid", invalid, ("raise", "drop"))
    source = data if isinstance(data, Source) else read(data, schema.columns)
    frame = source.frame
    values = {role: frame[name].to_numpy() for role, name in schema.roles.items()}
    keep, priced = np.ones(len(frame), bool), np.ones(len(frame), bool)
    left_out: list[LeftOut] = []
    errors: list[str] = []

    def leave(mask: np.ndarray, problem: str, columns: Sequence[str], advice: str | None) -> None:
        mask = mask & keep
        if not mask.any():
            return
        keep[mask] = False
        left_out.append(LeftOut.of(problem, frame.index, mask, invalid=advice is not None))
        if advice is not None:
            priced[mask] = False
            errors.append(f"{have(mask, problem)} ({source.where(mask, columns)}). {advice}.")

    def apply(rules: Sequence[Rule]) -> None:
        for rule in rules:
            with np.errstate(all="ignore"):
                mask = np.asarray(rule.test(values))
            columns = [schema.roles[role] for role in rule.roles]
            leave(mask, rule.problem, columns, None if rule.harmless else rule.advice)

    totals = total_rows(frame, [column.name for column in schema.rating if not column.numeric])
    leave(totals, "a total of other rows", (), None)
    priced[totals] = False
    apply([rule for rule in schema.rules if rule.harmless])
    for role, name in schema.roles.items():
        if role not in schema.may_be_missing:
            leave(~np.isfinite(values[role]), "a missing or infinite value", [name], "Fill them in")
    apply([rule for rule in schema.rules if not rule.harmless])
    for mask, problem, name in rating_faults(source, schema.rating):
        advice = 'Give them a level such as "unknown"' if "level" in problem else "Correct them"
        leave(mask, problem, [name], advice)
        priced[mask] = False

    if errors and invalid == "raise":
        way_out = 'Or pass invalid="drop" to leave them out and have them listed in the report.'
        raise DataError("\n".join([*errors, way_out]))
    if not keep.any():
        reasons = "".join(f" {counted(item.count, 'row')} left out: {item.reason}." for item in left_out)
        raise DataError(f"The data has no rows to fit.{reasons} Check the columns that the model names.")
    rating = source.rating(schema.rating)
    cell, cells = distinct_cells(rating if priced.all() else rating[priced])
    kept = {role: column[keep] for role, column in values.items()}
    return Checked(cells, cell[keep[priced]], kept, np.flatnonzero(keep), tuple(left_out), source.notes)
