"""The rules that rows must keep: how a model states them, and how they are applied."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bayesrate.data.dropping import Book, Shares, offer_to_drop
from bayesrate.data.not_recorded import NotRecorded, refused_numbers
from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import MERGED, Column, LeftOut, Table, distinct_cells
from bayesrate.data.totals import ADVICE_ON_LOOK, LOOK_OF_TOTAL, TOTAL, warn_of_doubts
from bayesrate.errors import DataError, counted, require_choice
from bayesrate.files.totals import Figures

type Values = Mapping[str, Any]
"""Number columns by role, as NumPy arrays or as the expressions of a query engine."""

Invalid = Literal["raise", "drop"]
"""What to do with faulty rows. A plain alias, so that help() shows the choices."""
CANNOT_DROP = "cannot drop"
"""In place of `invalid`, for a call that has no such argument. Its errors do not advise one."""

_WAY_TO_FILL = {
    "claims": "If a blank means no claims, as after a join, fill them with 0",
    "amount": "If a blank means no cost, as after a join, fill them with 0",
}
_FILL_WITH_RESERVES = "Give each claim its expected cost, or 0 if it cost nothing"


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
    by_outcome: bool = False
    """True if a row's own claims decide whether it breaks the rule, so that the other rows are no fair sample."""
    lacks_exposure: bool = False
    """True if these rows' exposure is not known."""
    waiver: Callable[[Values, np.ndarray], str | None] | None = None
    """From the whole columns and the rows that fail the test, the note under which they are fitted after all."""


@dataclass(frozen=True)
class Mend:
    """Values that are not as the model needs them, but can mean only one thing.

    `test` and `value` use the operators of a `Rule`.
    """

    role: str
    test: Callable[[Values], Any]
    value: Callable[[Values], Any]
    note: str

    def sentence(self, count: int) -> str:
        return f"{self.note}: {counted(count, 'row')}."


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
    mends: Sequence[Mend] = ()
    """Made in order, before any rule is tested."""

    @property
    def in_order(self) -> list[Rule]:
        """Every rule, those against missing numbers included. A row is charged with the first that it breaks."""
        against_missing = [
            self._against_missing(role) for role in self.roles if role not in self.may_be_missing
        ]
        harmless = [rule for rule in self.rules if rule.harmless]
        others = [rule for rule in self.rules if not rule.harmless]
        return [*harmless, *against_missing, *others]

    def _against_missing(self, role: str) -> Rule:
        # Where there are counts, an amount that is still blank belongs to a claim.
        is_claims_amount = role == "amount" and ("claims" in self.roles or "exposure" not in self.roles)
        return Rule(
            partial(_not_finite, role),
            "a missing or infinite value",
            (role,),
            advice=_FILL_WITH_RESERVES if is_claims_amount else _WAY_TO_FILL.get(role, "Fill them in"),
            by_outcome=role in _WAY_TO_FILL and "exposure" in self.roles,
            lacks_exposure=role == "exposure",
        )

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


def rating_faults(source: Source, columns: Sequence[Column]) -> list[Fault]:
    """Every kind of fault that some row has in these rating columns."""
    faults = []
    for column in columns:
        values = source.frame[column.name]
        if isinstance(values.dtype, pd.CategoricalDtype):
            if column.not_recorded is not NotRecorded.IF_BLANK:
                is_blank = values.array.codes < 0
                faults.append(Fault(is_blank, "a missing level", column.name, column.advice_on_blanks))
            continue
        numbers = values.to_numpy()
        if not column.may_be_blank:
            is_missing = refused_numbers(numbers, column.not_recorded)
            faults.append(Fault(is_missing, "a missing value", column.name, column.advice_on_blanks))
            faults.append(Fault(np.isinf(numbers), "an infinite value", column.name))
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
class Finding:
    """Rows that will not be fitted, for one reason."""

    rows: np.ndarray
    problem: str
    columns: Sequence[str] = ()
    advice: str = ""
    """Empty for rows that are no fault of the data."""
    by_outcome: bool = False
    lacks_exposure: bool = False
    """Both as in a `Rule`."""

    @property
    def is_fault(self) -> bool:
        return bool(self.advice)


def check_invalid(invalid: object) -> None:
    """Raise unless the argument `invalid` is one of its choices."""
    if invalid is not CANNOT_DROP:
        require_choice("invalid", invalid, get_args(Invalid))


def check_rows(
    data: Data | Source, schema: Schema, invalid: str = "raise", also: Sequence[Finding] = ()
) -> Checked:
    """Read and check `data`. Every fault is reported in one error, unless `invalid` is ``"drop"``.

    `also` has what the caller has found in the rows already.
    """
    check_invalid(invalid)
    source = data if isinstance(data, Source) else read(data, schema.columns, judge=Figures.of(schema.roles))
    totals = Finding(source.totals.is_total, TOTAL)
    source, schema = waived(source, schema)
    frame = source.frame
    unpriced = _unpriced(source, schema)
    like_totals = _like_totals(source, [*also, *unpriced])
    every_finding = chain([totals, like_totals], also, _broken_rules(source, schema), unpriced)
    findings, passed = _charge_once(every_finding, len(frame))
    faults = [finding for finding in findings if finding.is_fault]
    book = Book(source, schema.roles, ~totals.rows)
    if faults and invalid != "drop":
        way_out = f"\n{_offer_to_drop(book, faults)}" if invalid == "raise" else ""
        raise DataError(_in_sentences(source, faults) + way_out)
    _require_some_rows(source, findings, passed)

    # A row that only lacks experience still has a cell, so that the fit knows its levels.
    has_cell = np.ones(len(frame), bool)
    for finding in (totals, *faults, *unpriced):
        has_cell[finding.rows] = False
    rating = source.rating(schema.rating)
    cell, cells = distinct_cells(rating if has_cell.all() else rating[has_cell], schema.rating)
    return Checked(
        cells=cells,
        cell=cell[passed[has_cell]],
        values={role: column[passed] for role, column in _by_role(source, schema).items()},
        position=np.flatnonzero(passed),
        left_out=tuple(_left_out(book, finding) for finding in findings),
        notes=(*source.notes, *warn_of_doubts(source, passed)),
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


def _like_totals(source: Source, findings: Sequence[Finding]) -> Finding:
    """Faulty rows that may be totals. To mend them as the others are advised would count the book twice."""
    rows = source.totals.is_doubtful
    if rows.any():
        rows = rows & np.any([finding.rows for finding in findings if finding.is_fault], axis=0)
    return Finding(rows, LOOK_OF_TOTAL, advice=ADVICE_ON_LOOK)


def _mended(source: Source, schema: Schema) -> Source:
    if _by_role(source, schema).keys() != schema.roles.keys():  # An engine's groups, which it has mended.
        return source
    for mend in schema.mends:
        values = _by_role(source, schema)
        with np.errstate(all="ignore"):
            rows = mend.test(values)
            if rows.any():
                mended = {schema.roles[mend.role]: np.where(rows, mend.value(values), values[mend.role])}
                notes = (*source.notes, mend.sentence(source.count(rows)))
                source = replace(source, frame=source.frame.assign(**mended), notes=notes)
    return source


def waived(source: Source, schema: Schema) -> tuple[Source, Schema]:
    """The schema without the rules that these rows need not keep, and the mended source with a note on each."""
    source = _mended(source, schema)
    values = _by_role(source, schema)
    if values.keys() != schema.roles.keys():  # An engine's groups do not have the whole columns.
        return source, schema
    kept = []
    for rule in schema.rules:
        note = None
        if rule.waiver is not None and (rows := source.breaking(0, partial(rule.test, values))).any():
            note = rule.waiver(values, rows)
        if note is None:
            kept.append(rule)
        else:
            source = replace(source, notes=(*source.notes, note))
    return source, replace(schema, rules=kept)


def _left_out(book: Book, finding: Finding) -> LeftOut:
    item = book.source.left_out(finding.problem, finding.rows, invalid=finding.is_fault)
    return (
        book.shares(finding.rows, lacks_exposure=finding.lacks_exposure).given_to(item)
        if finding.is_fault
        else item
    )


def _offer_to_drop(book: Book, faults: Sequence[Finding]) -> str:
    shares = [book.shares(fault.rows, lacks_exposure=fault.lacks_exposure) for fault in faults]
    of_outcomes = [share for share, fault in zip(shares, faults, strict=True) if fault.by_outcome]
    return offer_to_drop(sum(shares, Shares()), is_biased=sum(of_outcomes, Shares()).are_material)


def _by_role(source: Source, schema: Schema) -> dict[str, np.ndarray]:
    # An engine's groups have no columns for the roles: their rules were tested in the engine.
    frame = source.frame
    return {role: frame[name].to_numpy() for role, name in schema.roles.items() if name in frame}


def _unpriced(source: Source, schema: Schema) -> list[Finding]:
    faults = rating_faults(source, schema.rating)
    return [Finding(fault.rows, fault.problem, [fault.column], fault.advice) for fault in faults]


def _broken_rules(source: Source, schema: Schema) -> Iterator[Finding]:
    values = _by_role(source, schema)
    for number, rule in enumerate(schema.in_order):
        yield Finding(
            rows=source.breaking(number, partial(rule.test, values)),
            problem=rule.problem,
            columns=[schema.roles[role] for role in rule.roles],
            advice="" if rule.harmless else rule.advice,
            by_outcome=rule.by_outcome,
            lacks_exposure=rule.lacks_exposure,
        )


def _charge_once(findings: Iterable[Finding], rows: int) -> tuple[list[Finding], np.ndarray]:
    """Keep each row in the first finding that has it. Returns the findings with any, and the rows in none."""
    charged = []
    passed = np.ones(rows, bool)
    for finding in findings:
        new_rows = finding.rows & passed
        if new_rows.any():
            passed[new_rows] = False
            charged.append(replace(finding, rows=new_rows))
    return charged, passed


def _in_sentences(source: Source, faults: Sequence[Finding]) -> str:
    return "\n".join(
        fault_sentence(source, fault.rows, fault.problem, *fault.columns, advice=fault.advice)
        for fault in faults
    )


def _require_some_rows(source: Source, findings: Sequence[Finding], passed: np.ndarray) -> None:
    if passed.any():
        return
    reasons = "".join(
        f" {counted(source.count(each.rows), 'row')} left out: {each.problem}." for each in findings
    )
    raise DataError(f"The data has no rows to fit.{reasons} Check the columns that the model names.")
