"""A tariff as its workbook now has it. What the formulas would read otherwise than a `Tariff` does is refused."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.rating.record import Record
from bayesrate.rating.spelt import PLAIN_NUMBER
from bayesrate.rating.table import Key, RateTable
from bayesrate.rating.typed import table_of
from bayesrate.rating.workbook.named import BASE_RATE, Cells, NamedCells, field_name
from bayesrate.rating.workbook.placed import (
    ENDS,
    LEVEL,
    NUMBER,
    POINTS,
    VALUES,
    as_a_number,
    field_key,
    range_ends,
)

_SAME_NUMBER = 1e-14
"""In proportion. A spreadsheet keeps 15 digits, so a smaller change is no edit."""
_MOST_EDITS_LISTED = 50
_GIVE_A_NUMBER = (
    "Type a number. If it is a formula, open the workbook and save it, so that it has its result."
)


def with_edits(record: Record, named: NamedCells) -> Record:
    """The record that was written, with a step for whatever has been changed since."""
    written = record.selected
    base_cell = named.column(BASE_RATE, "the base rate")
    base_rate = float(_numbers(base_cell, list(base_cell.values), above=0)[0])
    edits = []
    if _is_same(base_rate, written.base_rate):
        base_rate = written.base_rate
    else:
        edits.append(f"the base rate from {written.base_rate:,.6g} to {base_rate:,.6g}")
    tables = []
    for position, old in enumerate(written.tables):
        new = _TableOnSheet(named, position, old).read()
        of_table = _describe_edits(old, new)
        tables.append(new if of_table else old)
        edits += of_table
    if not edits:
        return record
    edited = replace(written, base_rate=base_rate, tables=tuple(tables))
    return record.after(edited, f"Edited in the workbook: {listing(edits, _MOST_EDITS_LISTED)}.")


class _TableOnSheet:
    def __init__(self, named: NamedCells, position: int, written: RateTable) -> None:
        self._named = named
        self._position = position
        self._written = written
        self._values = self._field(VALUES)
        self._labels = [self._field(field_key(LEVEL, at)) for at in range(len(written.keys))]
        self._points = None if written.curve is None else self._field(POINTS)
        fields = [self._values, *self._labels, *([] if self._points is None else [self._points])]
        if any(cells.values.keys() != self._values.values.keys() for cells in fields):
            raise DataError(
                f"{self._values.place} is out of line with the rest of the table {written.name!r}. Insert, move "
                "and delete only whole rows."
            )
        self._rows = [
            row for row in self._values.values if any(cells.values[row] is not None for cells in fields)
        ]

    def _field(self, key: str) -> Cells:
        return self._named.column(field_name(self._position, key), f"the table {self._written.name!r}")

    def read(self) -> RateTable:
        written = self._written
        outside = [row for row, value in self._values.neighbours.items() if _is_number(value)]
        if outside:
            advice = (
                "The formulas do not read it there. Insert a row between two others, and type it in that."
            )
            raise self._values.fault(outside, f"a relativity outside the table {written.name!r}", advice)
        lines = self._lines()
        values = _numbers(self._values, self._rows, above=0)
        table = (
            written.with_relativities(values) if _has_lines(written, lines) else self._rebuilt(lines, values)
        )
        for position, key in enumerate(written.keys):
            self._check_numbers(position, lines[key.column])
        # A number that was not edited gets back the digits that the spreadsheet dropped.
        before = _by_line(written)
        exact = [
            before[line] if _is_same(value, before.get(line)) else value
            for line, value in _by_line(table).items()
        ]
        return table.with_relativities(np.array(exact))

    def _lines(self) -> pd.DataFrame:
        """As `RateTable.labels` gives them."""
        written = self._written
        lines = pd.DataFrame(
            {
                key.column: _texts(cells, self._rows, key)
                for key, cells in zip(written.keys, self._labels, strict=True)
            },
            dtype=object,
        )
        if written.curve is not None and self._points is not None:
            lines[written.curve.column] = _curve_labels(self._points, self._rows, written.curve.points)
        return lines

    def _rebuilt(self, lines: pd.DataFrame, values: np.ndarray) -> RateTable:
        """For a table whose lines were added to, removed or sorted."""
        written = self._written
        if not self._rows:
            raise DataError(f"{self._values.place} has no relativities. To take a table out, set them to 1.")
        banded = [key.column for key in written.keys if key.is_banded]
        curve = None if written.curve is None else written.curve.column
        try:
            table = table_of(written.name, lines, values, banded=banded, curve=curve)
        except SpecError as error:
            raise DataError(f"{self._values.place} cannot be read. {error}") from None
        for old, new, cells in zip(written.keys, table.keys, self._labels, strict=True):
            _check_ranges(old, new, cells)
        if table.curve is not None:
            self._check_order(table, lines)
        base = None if written.base is None else written.levels[written.base]
        return replace(table, base=table.levels.index(base) if base in table.levels else None)

    def _check_order(self, table: RateTable, lines: pd.DataFrame) -> None:
        """The formulas draw a straight line from one row to the next."""
        assert table.curve is not None and self._points is not None
        place_in_curve = np.arange(len(lines)) % len(table.curve.labels)
        is_wrong = lines[table.curve.column].to_numpy() != table.curve.labels[place_in_curve]
        levels = lines.drop(columns=table.curve.column).to_numpy()
        is_wrong |= (levels != levels[np.arange(len(lines)) - place_in_curve]).any(axis=1)
        if is_wrong.any():
            rows = np.array(self._rows)[is_wrong].tolist()
            raise self._points.fault(
                rows, "points out of order", "Keep each curve together, with its numbers rising."
            )

    def _check_numbers(self, position: int, labels: Sequence[str]) -> None:
        """The formulas find a level by the numbers beside it, and a `Tariff` by its label."""
        kinds = [
            kind
            for kind in [*ENDS, NUMBER]
            if field_name(self._position, field_key(kind, position)) in self._named
        ]
        fields = {kind: self._field(field_key(kind, position)) for kind in kinds}
        wrong = []
        for row, text in zip(self._rows, labels, strict=True):
            given = {
                kind: value for kind, cells in fields.items() if (value := cells.values.get(row)) is not None
            }
            if not fields or (NUMBER in fields and not given):
                continue
            meant = as_a_number(text) if NUMBER in fields else range_ends(text)
            if given.keys() != meant.keys() or not all(_is_same(given[kind], meant[kind]) for kind in meant):
                wrong.append(row)
        if wrong:
            problem = "a level that differs from the numbers at the end of its row"
            raise self._labels[position].fault(
                wrong, problem, "The formulas read those, so make the two agree."
            )


def _check_ranges(old: Key, new: Key, cells: Cells) -> None:
    """The formulas look among ranges only if the table had them when it was written."""
    are_single_numbers = all(PLAIN_NUMBER.fullmatch(new.labels[position]) for position in new.listed)
    if old.ranges is not None and new.ranges is None and not are_single_numbers:
        raise DataError(f"{cells.place} must hold ranges that do not overlap, as it did. Correct them.")
    if old.ranges is None and new.ranges is not None:
        raise DataError(
            f"{cells.place} now holds ranges, which its formulas cannot read. Give the table to br.Tariff(), and "
            "save that."
        )


def _is_number(value: object) -> bool:
    return type(value) in (int, float)  # Not `isinstance`, for which True is a number.


def _is_same(value: object, other: float | None) -> bool:
    return (
        other is not None
        and isinstance(value, int | float)
        and math.isclose(value, other, rel_tol=_SAME_NUMBER)
    )


def _numbers(cells: Cells, rows: Sequence[int], *, above: float = -math.inf) -> np.ndarray:
    wrong = [
        row for row in rows if not (_is_number(cells.values[row]) and above < cells.values[row] < math.inf)
    ]
    if wrong:
        problem = "no number" if above == -math.inf else f"no number above {above:g}"
        raise cells.fault(wrong, problem, _GIVE_A_NUMBER)
    return np.array([cells.values[row] for row in rows], float)


def _texts(cells: Cells, rows: Sequence[int], key: Key) -> list[str]:
    """A workbook holds a control character as ``_x000D_``, which openpyxl leaves as it is."""
    from openpyxl.utils.escape import unescape

    texts = ["" if cells.values[row] is None else label(cells.values[row]) for row in rows]
    if blank := [row for row, text in zip(rows, texts, strict=True) if not text]:
        raise cells.fault(blank, "no level", "Type one, or delete the whole row.")
    known = set(key.labels)
    return [text if text in known else unescape(text) for text in texts]


def _curve_labels(cells: Cells, rows: Sequence[int], points: np.ndarray) -> np.ndarray:
    """As `Curve.labels`: a number for each row, or the level "not recorded"."""
    is_point = np.array([cells.values[row] != NOT_RECORDED for row in rows], bool)
    labels = np.full(len(rows), NOT_RECORDED, object)
    labels[is_point] = _snapped(_numbers(cells, list(compress(rows, is_point))), points)
    return labels


def _snapped(numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each number, or the point that it was before the spreadsheet rounded it."""
    nearest = points[np.searchsorted((points[:-1] + points[1:]) / 2, numbers)]
    return np.where(np.isclose(numbers, nearest, rtol=_SAME_NUMBER, atol=0), nearest, numbers)


def _has_lines(table: RateTable, lines: pd.DataFrame) -> bool:
    return table.labels().to_numpy().tolist() == lines.to_numpy().tolist()


def _by_line(table: RateTable) -> dict[tuple[object, ...], float]:
    """Not by the names of the levels, which two combinations can share."""
    lines = table.labels().itertuples(index=False, name=None)
    return dict(zip(lines, table.relativities.tolist(), strict=True))


def _describe_edits(old: RateTable, new: RateTable) -> list[str]:
    before = _by_line(old)
    after = _by_line(new)
    edits = []
    for level, (line, value) in zip(new.levels, after.items(), strict=True):
        if line not in before:
            edits.append(f"{new.name} {level} added at {value:.6g}")
        elif value != before[line]:
            edits.append(f"{new.name} {level} from {before[line]:.4g} to {value:.6g}")
    removed = [level for level, line in zip(old.levels, before, strict=True) if line not in after]
    return edits + [f"{old.name} {level} removed" for level in removed]
