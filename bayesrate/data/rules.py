"""Apply a model's rules to its rows, and build the table from those that pass.

The rules for exposure, claim counts and amounts that several models share.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import Column, LeftOut, Table, distinct_cells
from bayesrate.errors import DataError, counted, require_choice

type Values = Mapping[str, Any]
"""Number columns by role."""


@dataclass(frozen=True)
class Rule:
    """Rows that a model cannot fit.

    `test` uses only ``+ - * %``, ``== < <= > >=`` and ``& | ~``, so it runs on NumPy arrays and on the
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
    apart: Callable[[Values], Any] | bool | None = None
    """Which rows the likelihood needs one by one: a test like a rule's, or True for all and False for none.

    An engine sums the others by cell, so unless this is True the family must have `additive_rows`.
    None for data that is not worth reducing, and is read whole.
    """

    @property
    def in_order(self) -> list[Rule]:
        """Every rule, those against missing numbers included. A row is charged with the first that it breaks."""
        missing = [
            Rule(partial(_not_finite, role), "a missing or infinite value", (role,), "Fill them in")
            for role in self.roles
            if role not in self.may_be_missing
        ]
        harmless = [rule for rule in self.rules if rule.harmless]
        return [*harmless, *missing, *(rule for rule in self.rules if not rule.harmless)]

    @property
    def columns(self) -> list[Column]:
        return [*self.rating, *(Column(name, numeric=True) for name in self.roles.values())]


def _not_finite(role: str, values: Values) -> Any:
    return ~((values[role] > -np.inf) & (values[role] < np.inf))


@dataclass(frozen=True)
class Checked:
    """The rows that passed, with their cells and their numbers by role."""

    cells: pd.DataFrame
    cell: np.ndarray
    values: dict[str, np.ndarray]
    position: np.ndarray
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]
    merged: bool = False
    """True if some rows are sums and some are not. They then serve the likelihood, but are no fair sample."""

    def table(self, total: np.ndarray, weight: np.ndarray, **extra: np.ndarray) -> Table:
        table = Table(self.cells, self.cell, total, weight, self.position, extra, self.left_out, self.notes)
        return table.summed() if self.merged else table

    def take(self, rows: np.ndarray) -> "Checked":
        values = {role: column[rows] for role, column in self.values.items()}
        return replace(self, cell=self.cell[rows], values=values, position=self.position[rows])

    def noting(self, note: str) -> "Checked":
        return replace(self, notes=(*self.notes, note))


@dataclass(frozen=True)
class Fault:
    """Rows whose value in one rating column cannot be priced."""

    rows: np.ndarray
    problem: str
    column: str
    advice: str = "Correct them"
    """The way out when fitting."""


def rating_faults(source: Source, columns: Sequence[Column]) -> list[Fault]:
    """Every kind of fault that some row has in these rating columns."""
    faults = []
    for column in columns:
        values = source.frame[column.name]
        if isinstance(values.dtype, pd.CategoricalDtype):
            advice = 'Give them a level such as "unknown"'
            faults.append(Fault(values.array.codes < 0, "a missing level", column.name, advice))
            continue
        faults.append(Fault(~np.isfinite(values.to_numpy()), "a missing or infinite value", column.name))
        if column.above is not None:
            problem = f"a value of {column.above:g} or less, which the term cannot take"
            faults.append(Fault(values.to_numpy() <= column.above, problem, column.name))
    return [fault for fault in faults if fault.rows.any()]


def rows_have(rows: np.ndarray | int, problem: str) -> str:
    """``4 rows have claims but no exposure``, from a mask or a count."""
    count = int(np.sum(rows))
    return f"{counted(count, 'row')} {'has' if count == 1 else 'have'} {problem}"


def check_rows(data: Data | Source, schema: Schema, invalid: str = "raise") -> Checked:
    """Read and check `data`. Every fault is reported in one error, unless `invalid` is ``"drop"``."""
    require_choice("invalid", invalid, ("raise", "drop"))
    source = data if isinstance(data, Source) else read(data, schema.columns)
    frame = source.frame
    # An engine's groups have no columns for the roles: their rules were tested in the engine.
    values = {role: frame[name].to_numpy() for role, name in schema.roles.items() if name in frame}
    keep, priced = np.ones(len(frame), bool), np.ones(len(frame), bool)
    found: list[tuple[np.ndarray, str, Sequence[str], str | None]] = []

    def leave(mask: np.ndarray, problem: str, columns: Sequence[str], advice: str | None) -> None:
        mask = mask & keep
        if mask.any():
            keep[mask] = False
            found.append((mask, problem, columns, advice))
            if advice is not None:
                priced[mask] = False

    totals = source.totals([column.name for column in schema.rating if not column.numeric])
    leave(totals, "a total of other rows", (), None)
    priced[totals] = False
    for number, rule in enumerate(schema.in_order):
        mask = source.breaking(number, partial(rule.test, values))
        columns = [schema.roles[role] for role in rule.roles]
        leave(mask, rule.problem, columns, None if rule.harmless else rule.advice)
    for fault in rating_faults(source, schema.rating):
        leave(fault.rows, fault.problem, [fault.column], fault.advice)
        priced[fault.rows] = False

    if invalid == "raise" and any(way for *_, way in found):
        errors = [
            f"{rows_have(source.count(mask), problem)} ({source.where(mask, named)}). {way}."
            for mask, problem, named, way in found
            if way
        ]
        way_out = 'Or pass invalid="drop" to leave them out and have them listed in the report.'
        raise DataError("\n".join([*errors, way_out]))
    left_out = [source.left_out(problem, mask, invalid=bool(way)) for mask, problem, _, way in found]
    if not keep.any():
        reasons = "".join(f" {counted(item.count, 'row')} left out: {item.reason}." for item in left_out)
        raise DataError(f"The data has no rows to fit.{reasons} Check the columns that the model names.")
    rating = source.rating(schema.rating)
    cell, cells = distinct_cells(rating if priced.all() else rating[priced])
    kept = {role: column[keep] for role, column in values.items()}
    return Checked(cells, cell[keep[priced]], kept, np.flatnonzero(keep), tuple(left_out), source.notes)


def exposure_rules(*outcomes: str) -> list[Rule]:
    """For a model whose outcomes have these roles."""

    def nothing(v: Values) -> object:
        empty = v["exposure"] == 0
        for role in outcomes:
            empty = empty & ~((v[role] > 0) | (v[role] < 0))
        return empty

    what = "a rate" if outcomes == ("rate",) else "claims"
    return [
        Rule(nothing, f"no exposure and no {what.removeprefix('a ')}", ("exposure",), harmless=True),
        Rule(lambda v: v["exposure"] == 0, f"{what} but no exposure", ("exposure",)),
        Rule(
            lambda v: v["exposure"] < 0,
            "a negative exposure",
            ("exposure",),
            "Give the exposure itself, never its logarithm",
        ),
    ]


COUNT_RULES = [
    Rule(lambda v: v["claims"] < 0, "a negative number of claims", ("claims",)),
    Rule(
        lambda v: v["claims"] % 1 > 0,
        "a number of claims that is not whole",
        ("claims",),
        "If these are rates, multiply them by the exposure and round",
    ),
]
NEGATIVE_AMOUNT = Rule(
    lambda v: v["amount"] < 0, "a negative amount", ("amount",), "Net recoveries against their claims"
)
AMOUNT_WITHOUT_CLAIMS = Rule(
    lambda v: (v["claims"] == 0) & (v["amount"] > 0), "an amount but no claims", ("claims", "amount")
)


def has_claims(v: Values) -> object:
    return v["claims"] > 0


def without_nil_claims(rows: Checked) -> Checked:
    """A claim that cost nothing is not a claim, for frequency and severity alike, so total cost balances."""
    claims = rows.values["claims"]
    nil = (claims > 0) & (rows.values["amount"] == 0)
    if not nil.any():
        return rows
    rows = rows.noting(
        f"Claims that cost nothing are not counted as claims: {counted(int(claims[nil].sum()), 'claim')}."
    )
    return replace(rows, values=rows.values | {"claims": np.where(nil, 0.0, claims)})


def capped(
    rows: Checked, claims: np.ndarray | float, cap: float | None
) -> tuple[Checked, dict[str, np.ndarray]]:
    """Cap each row's average claim. Returns the rows, and what was cut off as the extra ``excess``."""
    if cap is None:
        return rows, {}
    amount = rows.values["amount"]
    excess = np.maximum(amount - cap * claims, 0)
    note = (
        f"Claims are capped at {cap:,.10g}, which cuts {counted(int((excess > 0).sum()), 'row')} and "
        f"{excess.sum() / max(amount.sum(), 1e-300):.1%} of the cost. Prices load that cost back in proportion."
    )
    return replace(rows.noting(note), values=rows.values | {"amount": amount - excess}), {"excess": excess}
