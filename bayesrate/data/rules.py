"""The rules that rows must keep: how a model states them, how they are applied, and those that models share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import MERGED, Column, LeftOut, Table, distinct_cells
from bayesrate.errors import DataError, counted, require_choice

type Values = Mapping[str, Any]
"""Number columns by role, as NumPy arrays or as the expressions of a query engine."""

Invalid = Literal["raise", "drop"]
"""What to do with faulty rows. A plain alias, so that help() shows the choices."""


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
        against_missing = [
            Rule(partial(_not_finite, role), "a missing or infinite value", (role,), "Fill them in")
            for role in self.roles
            if role not in self.may_be_missing
        ]
        harmless = [rule for rule in self.rules if rule.harmless]
        others = [rule for rule in self.rules if not rule.harmless]
        return [*harmless, *against_missing, *others]

    @property
    def label_names(self) -> list[str]:
        return [column.name for column in self.rating if not column.numeric]

    @property
    def columns(self) -> list[Column]:
        return [*self.rating, *(Column(name, numeric=True) for name in self.roles.values())]


def _not_finite(role: str, values: Values) -> Any:
    is_finite = (values[role] > -np.inf) & (values[role] < np.inf)
    return ~is_finite


@dataclass(frozen=True)
class Checked:
    """The rows that passed, with their cells and their numbers by role."""

    cells: pd.DataFrame
    cell: np.ndarray
    values: dict[str, np.ndarray]
    position: np.ndarray
    """Where each row stood in the user's data."""
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]
    merged: bool = False
    """True if some rows are sums and some are not. They then serve the likelihood, but are no fair sample."""

    def table(self, total: np.ndarray, weight: np.ndarray, **extra: np.ndarray) -> Table:
        if self.merged:
            extra |= {name: self.values[name] for name in ("rows", *MERGED)}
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
        numbers = values.to_numpy()
        if not column.may_be_blank:
            faults.append(Fault(~np.isfinite(numbers), "a missing or infinite value", column.name))
        if column.least is not None:
            faults.append(Fault(numbers < column.least, f"a value below {column.least:g}", column.name))
        if column.above is not None:
            problem = f"a value of {column.above:g} or less, which the model cannot take"
            faults.append(Fault(numbers <= column.above, problem, column.name))
    return [fault for fault in faults if fault.rows.any()]


def rows_have(rows: np.ndarray | int, problem: str) -> str:
    """``4 rows have claims but no exposure``, from a mask or a count."""
    count = int(np.sum(rows))
    verb = "has" if count == 1 else "have"
    return f"{counted(count, 'row')} {verb} {problem}"


def fault_sentence(
    source: Source, rows: np.ndarray, problem: str, *columns: str, advice: str = "Correct them"
) -> str:
    """``2 rows have a missing level (column 'area', rows 3, 9). Correct them.``"""
    return f"{rows_have(source.count(rows), problem)} ({source.where(rows, columns)}). {advice}."


@dataclass(frozen=True)
class _Finding:
    """Rows that will not be fitted, for one reason."""

    rows: np.ndarray
    problem: str
    columns: Sequence[str] = ()
    advice: str = ""
    """Empty for rows that are no fault of the data."""

    @property
    def is_fault(self) -> bool:
        return bool(self.advice)


def check_invalid(invalid: object) -> None:
    """Raise unless the argument `invalid` is one of its choices."""
    require_choice("invalid", invalid, get_args(Invalid))


def check_rows(data: Data | Source, schema: Schema, invalid: str = "raise") -> Checked:
    """Read and check `data`. Every fault is reported in one error, unless `invalid` is ``"drop"``."""
    check_invalid(invalid)
    source = data if isinstance(data, Source) else read(data, schema.columns)
    frame = source.frame
    totals = _Finding(source.totals(schema.label_names), "a total of other rows")
    unpriced = _unpriced(source, schema)
    findings, passed = _charge_once(chain([totals], _broken_rules(source, schema), unpriced), len(frame))
    faults = [finding for finding in findings if finding.is_fault]
    if faults and invalid == "raise":
        way_out = 'Or pass invalid="drop" to leave them out and have them listed in the report.'
        raise DataError(f"{_in_sentences(source, faults)}\n{way_out}")
    _require_some_rows(source, findings, passed)

    # A row that only lacks experience still has a cell, so that the fit knows its levels.
    has_cell = np.ones(len(frame), bool)
    for finding in (totals, *faults, *unpriced):
        has_cell[finding.rows] = False
    rating = source.rating(schema.rating)
    cell, cells = distinct_cells(rating if has_cell.all() else rating[has_cell])
    return Checked(
        cells=cells,
        cell=cell[passed[has_cell]],
        values={role: column[passed] for role, column in _by_role(source, schema).items()},
        position=np.flatnonzero(passed),
        left_out=tuple(source.left_out(each.problem, each.rows, invalid=each.is_fault) for each in findings),
        notes=source.notes,
    )


def usable_rows(source: Source, schema: Schema) -> np.ndarray:
    """A mask of the rows that no harmless rule leaves out, for a call that cannot drop faulty ones.

    Every fault is reported in one error. Totals of other rows are not looked for.
    """
    every_finding = chain(_broken_rules(source, schema), _unpriced(source, schema))
    findings, passed = _charge_once(every_finding, len(source.frame))
    faults = [finding for finding in findings if finding.is_fault]
    if faults:
        raise DataError(_in_sentences(source, faults))
    _require_some_rows(source, findings, passed)
    return passed


def _by_role(source: Source, schema: Schema) -> dict[str, np.ndarray]:
    # An engine's groups have no columns for the roles: their rules were tested in the engine.
    frame = source.frame
    return {role: frame[name].to_numpy() for role, name in schema.roles.items() if name in frame}


def _unpriced(source: Source, schema: Schema) -> list[_Finding]:
    faults = rating_faults(source, schema.rating)
    return [_Finding(fault.rows, fault.problem, [fault.column], fault.advice) for fault in faults]


def _broken_rules(source: Source, schema: Schema) -> Iterator[_Finding]:
    values = _by_role(source, schema)
    for number, rule in enumerate(schema.in_order):
        yield _Finding(
            rows=source.breaking(number, partial(rule.test, values)),
            problem=rule.problem,
            columns=[schema.roles[role] for role in rule.roles],
            advice="" if rule.harmless else rule.advice,
        )


def _charge_once(findings: Iterable[_Finding], rows: int) -> tuple[list[_Finding], np.ndarray]:
    """Keep each row in the first finding that has it. Returns the findings with any, and the rows in none."""
    charged = []
    passed = np.ones(rows, bool)
    for finding in findings:
        new_rows = finding.rows & passed
        if new_rows.any():
            passed[new_rows] = False
            charged.append(replace(finding, rows=new_rows))
    return charged, passed


def _in_sentences(source: Source, faults: Sequence[_Finding]) -> str:
    return "\n".join(
        fault_sentence(source, fault.rows, fault.problem, *fault.columns, advice=fault.advice)
        for fault in faults
    )


def _require_some_rows(source: Source, findings: Sequence[_Finding], passed: np.ndarray) -> None:
    if passed.any():
        return
    reasons = "".join(
        f" {counted(source.count(each.rows), 'row')} left out: {each.problem}." for each in findings
    )
    raise DataError(f"The data has no rows to fit.{reasons} Check the columns that the model names.")


def exposure_rules(*outcomes: str) -> list[Rule]:
    """For a model whose outcomes have these roles."""

    def has_no_experience(values: Values) -> object:
        is_empty = values["exposure"] == 0
        for role in outcomes:
            has_outcome = (values[role] > 0) | (values[role] < 0)  # Unlike !=, false for a missing value.
            is_empty = is_empty & ~has_outcome
        return is_empty

    if outcomes == ("rate",):
        no_experience = "no exposure and no rate"
        no_exposure = "a rate but no exposure"
    else:
        no_experience = "no exposure and no claims"
        no_exposure = "claims but no exposure"
    return [
        Rule(has_no_experience, no_experience, ("exposure",), harmless=True),
        Rule(lambda values: values["exposure"] == 0, no_exposure, ("exposure",)),
        Rule(
            lambda values: values["exposure"] < 0,
            "a negative exposure",
            ("exposure",),
            "Give the exposure itself, never its logarithm",
        ),
    ]


COUNT_RULES = [
    Rule(lambda values: values["claims"] < 0, "a negative number of claims", ("claims",)),
    Rule(
        lambda values: values["claims"] % 1 > 0,
        "a number of claims that is not whole",
        ("claims",),
        "If these are rates, multiply them by the exposure and round",
    ),
]
NEGATIVE_AMOUNT = Rule(
    lambda values: values["amount"] < 0,
    "a negative amount",
    ("amount",),
    "Net recoveries against their claims",
)
AMOUNT_WITHOUT_CLAIMS = Rule(
    lambda values: (values["claims"] == 0) & (values["amount"] > 0),
    "an amount but no claims",
    ("claims", "amount"),
)


def has_claims(values: Values) -> object:
    return values["claims"] > 0


def without_nil_claims(rows: Checked) -> Checked:
    """A claim that cost nothing is not a claim, for frequency and severity alike, so total cost balances."""
    claims = rows.values["claims"]
    is_nil = (claims > 0) & (rows.values["amount"] == 0)
    if not is_nil.any():
        return rows
    nil_claims = int(claims[is_nil].sum())
    note = f"Claims that cost nothing are not counted as claims: {counted(nil_claims, 'claim')}."
    return replace(rows.noting(note), values=rows.values | {"claims": np.where(is_nil, 0.0, claims)})
