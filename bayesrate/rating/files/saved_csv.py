"""The long table that `Tariff.save` writes as CSV, and that people may have edited since."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.errors import DataError, SpecError, listing, suggestion
from bayesrate.files import File, write_csv
from bayesrate.files.header import single_spaced
from bayesrate.files.limits import HEADER_SEARCH_ROWS
from bayesrate.files.sheets import Cell, Numbers, Sheet, Sheets, place, quoted, read_numbers, read_sheets
from bayesrate.rating.files.flat import CURVE, LEVEL, FlatTable, flatten, unflatten
from bayesrate.rating.files.refusals import date_notes, refuse_repeats, require_positive
from bayesrate.rating.record import EACH_ROW, Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import RateTable

# The kinds of row.
_BASE_RATE = "base rate"
_RELATIVITY = "relativity"
_SPARE = "spare level"
_OFFSET = "offset"
_EXPOSURE = "exposure"
_STEP = "step"
_NOTE = "note"
_INDICATED = "indicated"
"""A line of an indicated table whose levels are not those of the selected one, so that it cannot stand beside it."""
_KINDS = (_BASE_RATE, _RELATIVITY, _SPARE, _OFFSET, _EXPOSURE, _STEP, _NOTE, _INDICATED)

_FIRST_NAMES = ("kind", "table")
_PART_NAMES = ("column", "level", "match")
_LAST_NAMES = ("value", "indicated", "is_base", "text")
_TELLING_NAMES = {"kind", "table", "column", "level", "match", "value"}
"""A header with all of these is taken to be of this layout."""
_YES = "yes"


def _part_names(position: int) -> tuple[str, ...]:
    """The headings for a table's first column, or for a later one: "column_2", "level_2" and "match_2"."""
    return _PART_NAMES if position == 0 else tuple(f"{name}_{position + 1}" for name in _PART_NAMES)


# Writing


def write(record: Record, path: str | os.PathLike[str]) -> None:
    tables = [*record.selected.tables, *record.indicated.tables]
    widest = max((len(table.column_names) for table in tables), default=1)
    parts = [name for position in range(widest) for name in _part_names(position)]
    write_csv(pd.DataFrame(_rows(record), columns=[*_FIRST_NAMES, *parts, *_LAST_NAMES], dtype=object), path)


def _rows(record: Record) -> Iterator[dict[str, str]]:
    yield {
        "kind": _BASE_RATE,
        "value": label(float(record.selected.base_rate)),
        "indicated": label(float(record.indicated.base_rate)),
    }
    apart = {table.name: flatten(table) for table in record.indicated.tables}
    spare_rows = []
    for table in record.selected.tables:
        flat = flatten(table)
        values = {"value": flat.relativities}
        indicated = apart.get(flat.name)
        if indicated is not None and replace(indicated, relativities=flat.relativities) == flat:
            values["indicated"] = apart.pop(flat.name).relativities
        yield from _table_rows(_RELATIVITY, flat, values)
        spare_rows += _spare_rows(flat)
    for name in record.selected.offsets:
        yield {"kind": _OFFSET, "column": name}
    if record.exposure == EACH_ROW:
        yield {"kind": _EXPOSURE, "text": "Each row counts as 1."}
    elif record.exposure is not None:
        yield {"kind": _EXPOSURE, "column": record.exposure}
    yield from ({"kind": _STEP, "text": step} for step in record.steps)
    yield from ({"kind": _NOTE, "text": note} for note in record.notes)
    yield from spare_rows
    for flat in apart.values():
        yield from _table_rows(_INDICATED, flat, {"indicated": flat.relativities})


def _table_rows(
    kind: str, flat: FlatTable, values: Mapping[str, Sequence[float]]
) -> Iterator[dict[str, str]]:
    for line, level in enumerate(flat.levels):
        row = {"kind": kind, "table": flat.name, "is_base": _YES if line == flat.base else ""}
        for position, (column, match) in enumerate(flat.columns):
            row |= zip(_part_names(position), (column, level[position], match), strict=True)
        yield row | {name: label(numbers[line]) for name, numbers in values.items()}


def _spare_rows(flat: FlatTable) -> list[dict[str, str]]:
    return [
        {"kind": _SPARE, "table": flat.name, "column": column, "level": level}
        for column, levels in flat.spare.items()
        for level in levels
    ]


# Reading


@dataclass(frozen=True)
class _Row:
    cells: dict[str, Cell]
    """Those that are not blank, by their heading."""

    @property
    def first(self) -> Cell:
        return next(iter(self.cells.values()))

    @property
    def kind(self) -> str:
        return single_spaced(self.text("kind")).casefold()

    def text(self, name: str) -> str:
        return self.cells[name].text if name in self.cells else ""

    def required(self, name: str) -> Cell:
        if name not in self.cells:
            raise DataError(
                f"Column {name!r} is blank in {place([self.first])}. Fill it in, or remove the row."
            )
        return self.cells[name]

    def parts(self) -> list[tuple[str, Cell, str]]:
        """The name, the level and the match of each column of its table."""
        parts: list[tuple[str, Cell, str]] = []
        while True:
            column, level, match = _part_names(len(parts))
            if parts and not (self.text(column) or self.text(level).strip()):
                return parts
            way = self.text(match).strip().casefold() or LEVEL
            parts.append((self.required(column).text, self.required(level), way))


def _header_row(sheet: Sheet) -> int | None:
    for row, cells in sheet.rows.items():
        if row <= HEADER_SEARCH_ROWS and {_heading(cell) for cell in cells.values()} >= _TELLING_NAMES:
            return row
    return None


def _heading(cell: Cell) -> str:
    return "_".join(cell.text.casefold().split())


def read(file: File, found: Sheets) -> Record | None:
    """None if no sheet has this layout."""
    headers = [(sheet, row) for sheet in found.sheets if (row := _header_row(sheet)) is not None]
    if not headers:
        return None
    if len(headers) > 1:
        titles = listing([sheet.title for sheet, _ in headers], quote=True)
        raise DataError(f"{file} has a tariff on each of the sheets {titles}. Choose one with sheet=.")
    ((sheet, header_row),) = headers
    notes = list(found.notes)
    if others := [other.title for other in found.sheets if other is not sheet and other.rows]:
        notes.append(f"Read the sheet {sheet.title!r}, and skipped {listing(others, quote=True)}.")
    if found.separator is not None:
        sheet = _as_written(file, found.separator, sheet, header_row)
    if found.separator == "," and file.decimal is None:
        file = replace(file, decimal=".")  # As it was written, so that 1.125 needs no note.
    rows, skipped = _body(sheet, header_row)
    try:
        return _record(rows, file, found.separator, [*notes, *skipped])
    except SpecError as error:
        raise DataError(f"{sheet.name} cannot be read as a tariff. {error}") from None


def _as_written(file: File, separator: str, tidied: Sheet, header_row: int) -> Sheet:
    """Every character of a name or a label counts, unless the header shows that the file has been padded."""
    (exact,) = read_sheets(replace(file, separator=separator), as_written=True).sheets
    is_padded = any(cell.text != cell.text.strip() for cell in exact.rows[header_row].values())
    return tidied if is_padded else exact


def _body(sheet: Sheet, header_row: int) -> tuple[list[_Row], list[str]]:
    """The rows below the header, and notes on what else the sheet has."""
    headings = {column: _heading(cell) for column, cell in sheet.rows[header_row].items()}
    known = {*_FIRST_NAMES, *_LAST_NAMES, *(name for i in range(len(headings)) for name in _part_names(i))}
    names = list(headings.values())
    if twice := [name for name in dict.fromkeys(names) if name in known and names.count(name) > 1]:
        raise DataError(f"{sheet.name} has more than one column named {twice[0]!r}. Rename all but one.")
    rows = []
    titles: list[Cell] = []
    for number, cells in sheet.rows.items():
        filled = {column: cell for column, cell in cells.items() if cell.text.strip()}
        if number < header_row:
            titles += filled.values()
        elif stray := [cell for column, cell in filled.items() if column not in headings]:
            raise DataError(
                f"Found {quoted(stray)} under no heading in {place(stray)}. Put quotation marks round a number or "
                "text that holds the separator, or give the column a name."
            )
        elif [_heading(cell) for cell in filled.values()] != names:
            own = {headings[column]: cell for column, cell in filled.items() if headings[column] in known}
            rows += [_Row(own)] if own else []
    notes = [f"Skipped the text above the header: {quoted(titles)}."] if titles else []
    if unknown := [name for name in names if name not in known]:
        notes.append(f"Skipped the columns that are no part of a tariff: {listing(unknown, quote=True)}.")
    return rows, notes


def _read_figures(
    amounts: Sequence[Cell], points: Sequence[Cell], file: File, separator: str | None
) -> Numbers:
    """A curve's points stand among the levels, which a spreadsheet may keep as text, with their decimal point."""
    try:
        return read_numbers([*amounts, *points], file, separator, heading="value")
    except DataError:
        of_amounts = read_numbers(amounts, file, separator, heading="value")
        of_points = read_numbers(points, replace(file, decimal="."), separator, heading="level")
        return replace(of_amounts, values=of_amounts.values | of_points.values)


def _record(rows: Sequence[_Row], file: File, separator: str | None, notes: Sequence[str]) -> Record:
    by_kind = _by_kind(rows)
    if len(by_kind[_BASE_RATE]) != 1 or len(by_kind[_EXPOSURE]) > 1:
        found = place(row.first for row in [*by_kind[_BASE_RATE], *by_kind[_EXPOSURE]]) or file
        raise DataError(
            f"A tariff has one row of the kind {_BASE_RATE!r}, and at most one of the kind {_EXPOSURE!r}, but {found} "
            f"has {len(by_kind[_BASE_RATE])} and {len(by_kind[_EXPOSURE])}. Add or remove rows."
        )
    (base,) = by_kind[_BASE_RATE]
    lines = [*by_kind[_RELATIVITY], *by_kind[_INDICATED]]
    amounts = [
        row.cells[name] for row in [base, *lines] for name in ("value", "indicated") if name in row.cells
    ]
    points = [level for row in lines for _, level, match in row.parts() if _is_point(level, match)]
    numbers = _read_figures(amounts, points, file, separator)
    values = numbers.values
    require_positive({cell: values[cell] for cell in amounts})

    offsets = tuple(row.required("column").text for row in by_kind[_OFFSET])
    base_rate = values[base.required("value")]
    selected = _tables(by_kind[_RELATIVITY], "value", by_kind[_SPARE], values)
    indicated_lines = [row for row in lines if "indicated" in row.cells]
    if "indicated" in base.cells or indicated_lines:
        tables = _tables(indicated_lines, "indicated", by_kind[_SPARE], values)
        order = {table.name: position for position, table in enumerate(selected)}
        tables = tuple(sorted(tables, key=lambda table: order.get(table.name, len(order))))
        indicated = Schedule(values[base.required("indicated")], tables, offsets)
    else:
        indicated = Schedule(base_rate, selected, offsets)
    own_notes = [row.required("text").text for row in by_kind[_NOTE]]
    return Record(
        selected=Schedule(base_rate, selected, offsets),
        indicated=indicated,
        exposure=next((row.text("column") for row in by_kind[_EXPOSURE]), None),
        steps=tuple(row.required("text").text for row in by_kind[_STEP]),
        notes=(*own_notes, *notes, *numbers.notes, *date_notes(selected, in_full=False)),
    )


def _is_point(level: Cell, match: str) -> bool:
    return match == CURVE and level.text.strip() != NOT_RECORDED


def _by_kind(rows: Sequence[_Row]) -> dict[str, list[_Row]]:
    if unknown := [row for row in rows if row.kind not in _KINDS]:
        raise DataError(
            f"Column 'kind' has {listing(dict.fromkeys(row.kind for row in unknown), quote=True)} in "
            f"{place(row.first for row in unknown)}. {suggestion(unknown[0].kind, _KINDS)}"
        )
    unread = [row for row in rows if "value" in row.cells and row.kind not in (_BASE_RATE, _RELATIVITY)]
    if unread:
        raise DataError(
            f"Only a row of the kind {_BASE_RATE!r} or {_RELATIVITY!r} has a value, but there is one in "
            f"{place(row.first for row in unread)}. Remove it, or change the kind."
        )
    return {kind: [row for row in rows if row.kind == kind] for kind in _KINDS}


def _tables(
    lines: Sequence[_Row], heading: str, spare: Sequence[_Row], values: Mapping[Cell, float]
) -> tuple[RateTable, ...]:
    """With the relativities that are in the column `heading`."""
    by_table: dict[str, list[_Row]] = {}
    for row in lines:
        by_table.setdefault(row.required("table").text, []).append(row)
    tables = []
    for name, rows in by_table.items():
        labels: dict[str, list[str]] = {}
        for row in spare:
            if row.text("table") == name:
                labels.setdefault(row.required("column").text, []).append(row.required("level").text.strip())
        tables.append(unflatten(replace(_flat_table(name, rows, heading, values), spare=labels)))
    return tuple(tables)


def _flat_table(name: str, rows: Sequence[_Row], heading: str, values: Mapping[Cell, float]) -> FlatTable:
    parts = [row.parts() for row in rows]
    columns = [tuple((column, match) for column, _, match in each) for each in parts]
    if odd := [row.first for row, own in zip(rows, columns, strict=True) if own != columns[0]]:
        raise DataError(
            f"The table {name!r} has other columns or matches in {place(odd)} than in row {rows[0].first.row}. "
            "Make them agree."
        )
    levels = [
        tuple(label(values[cell] if _is_point(cell, match) else cell.text) for _, cell, match in each)
        for each in parts
    ]
    cells = [row.required(heading) for row in rows]
    refuse_repeats(name, levels, cells)
    bases = [
        line for line, row in enumerate(rows) if row.text("is_base").strip().casefold() not in ("", "no")
    ]
    if len(bases) > 1:
        raise DataError(
            f"The table {name!r} has several bases, in {place(cells[line] for line in bases)}. Leave 'is_base' blank "
            "in all but one."
        )
    return FlatTable(name, columns[0], levels, [values[cell] for cell in cells], bases[0] if bases else None)
