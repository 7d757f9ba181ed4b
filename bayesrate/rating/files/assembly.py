"""From what a file was found to hold to a schedule, with notes on all that was assumed."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.ranges import read_range
from bayesrate.errors import DataError, listing
from bayesrate.files import File
from bayesrate.files.sheets import Cell, Numbers, place, quoted, read_numbers
from bayesrate.files.totals import could_be_total
from bayesrate.rating.files import words
from bayesrate.rating.files.bands import band_labels, with_decimal_points
from bayesrate.rating.files.drafts import Band, Draft, Entry, Findings
from bayesrate.rating.files.refusals import date_notes, refuse_repeats, require_positive
from bayesrate.rating.record import Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import BETWEEN_LEVELS, NEW, RateTable
from bayesrate.rating.typed import table_of
from bayesrate.terms.pooled import VALUES_SUFFIX

_LEAST_AMOUNT = 20.0
"""A table with nothing below this holds amounts or index points, and not relativities."""
_BETWEEN_LEVELS = (BETWEEN_LEVELS, "|", ":", " x ", " × ", "*", " / ", "/")
"""What may join the levels of an interaction, likeliest first."""
_CATCH_ALL = re.compile(r"(?i)(?:all |any )?others?|default|else")


def assemble(findings: Findings, file: File, separator: str | None, base_rate: float | None) -> Record:
    if not findings.drafts:
        raise DataError(
            f'{file} has no table of relativities. Give it a header such as "factor, level, relativity", and a row '
            "for each level."
        )
    notes = findings.notes
    amounts = [*(cell for draft in findings.drafts for cell in draft.cells), *findings.base_rates]
    numbers = read_numbers([*amounts, *_band_ends(findings.drafts)], file, separator, heading="relativity")
    require_positive({cell: numbers.values[cell] for cell in amounts})
    notes += numbers.notes

    drafts = [_split_interaction(draft) for draft in findings.drafts]
    drafts = [_split_nested(draft, drafts, notes) for draft in drafts]
    _refuse_twins(drafts)
    drafts = [_around_curve(draft, drafts, notes) for draft in drafts]
    tables = tuple(_table(draft, numbers, notes) for draft in drafts)
    stated = [
        *findings.base_rates,
        *(draft.cells[0] for draft in drafts if words.is_base_rate(draft.heading)),
    ]
    schedule = Schedule(
        _base_rate(stated, numbers.values, base_rate, file, notes), tables, tuple(findings.offsets)
    )
    notes += [*date_notes(tables, in_full=separator is None), *_level_notes(tables)]
    return Record(schedule, schedule, notes=(f"Read from {file}.", *dict.fromkeys(notes)))


def _band_ends(drafts: Sequence[Draft]) -> list[Cell]:
    levels = [level for draft in drafts for entry in draft.entries for level in entry.levels]
    bands = [level for level in levels if isinstance(level, Band)]
    return [cell for band in bands for cell in (band.low, band.high) if cell is not None]


def _base_rate(
    stated: Sequence[Cell], values: Mapping[Cell, float], given: float | None, file: File, notes: list[str]
) -> float:
    if not stated:
        if given is None:
            raise DataError(
                f'{file} gives no base rate. Add a row such as "base rate, 200", or pass base_rate=.'
            )
        notes.append(f"The file has no base rate, and {label(given)} was given for it.")
        return given
    if len({values[cell] for cell in stated}) > 1:
        raise DataError(f"Found different base rates in {place(stated)}: {quoted(stated)}. Keep one.")
    rate = values[stated[0]]
    require_same_base_rate(rate, given, place(stated[:1]))
    notes.append(f"Took the base rate of {label(rate)} from {place(stated[:1])}.")
    return rate


def require_same_base_rate(stated: float, given: float | None, where: str) -> None:
    if given is not None and given != stated:
        raise DataError(
            f"The base rate in {where} is {label(stated)}, but {label(given)} was given. Leave out base_rate=, or "
            "change the file."
        )


def _split_interaction(draft: Draft) -> Draft:
    """Make two columns of "area:age", if its levels come in two parts too. If not, the sign is part of a name."""
    names = words.split_names(draft.name) if len(draft.columns) == 1 else list(draft.columns)
    widths = {len(entry.levels) for entry in draft.entries}
    if widths == {len(names)}:
        return replace(draft, columns=tuple(names))
    if widths != {1} or len(draft.columns) > 1:
        raise DataError(
            f"The table {draft.name!r} in {place(draft.cells)} must have one level for each of its factors in every "
            'row. Fill them in, and name an interaction as in "area:age".'
        )
    for sign in _BETWEEN_LEVELS:
        # A slash is common in plain names, as in "make/model", and then also in their levels.
        if ("/" not in draft.name or "|" in sign) and (split := _split_levels(draft, names, sign)):
            return split
    return draft


def _split_levels(draft: Draft, names: Sequence[str], sign: str) -> Draft | None:
    entries = []
    for entry in draft.entries:
        (level,) = entry.levels
        parts = [part.strip() for part in level.split(sign)] if isinstance(level, str) else []
        if len(parts) != len(names) or not all(parts):
            return None
        entries.append(Entry(tuple(parts), entry.value))
    return replace(draft, columns=tuple(names), entries=entries)


def _split_nested(draft: Draft, drafts: Sequence[Draft], notes: list[str]) -> Draft:
    """`Fit.relativities` writes a nested level as "parent | own", under the name of its own column alone."""
    split = _split_levels(draft, ["", draft.name], BETWEEN_LEVELS) if len(draft.columns) == 1 else None
    if split is None:
        return draft
    outer = {entry.levels[0] for entry in split.entries}
    parents = [
        other.name
        for other in drafts
        if len(other.columns) == 1 and outer <= {entry.levels[0] for entry in other.entries}
    ]
    if not parents:
        return draft
    if len(parents) > 1:
        raise DataError(
            f"The levels of {draft.name!r} in {place(draft.cells)} could be nested in any of "
            f"{listing(parents, quote=True)}. Name both factors, as in '{parents[0]}:{draft.name}'."
        )
    notes.append(f"Took the levels of {draft.name!r} to be nested in those of {parents[0]!r}.")
    return replace(split, columns=(parents[0], draft.name), nested_name=draft.name)


def _around_curve(draft: Draft, drafts: Sequence[Draft], notes: list[str]) -> Draft:
    """`Fit.relativities` writes the departures from the curve of "age" under the name "age_values"."""
    column = draft.name.removesuffix(VALUES_SUFFIX)
    if len(draft.columns) > 1 or column == draft.name or all(other.columns != (column,) for other in drafts):
        return draft
    notes.append(f"Took {draft.name!r} to be a second table of {column!r}.")
    return replace(draft, columns=(column,), nested_name=draft.name)


def _refuse_twins(drafts: Sequence[Draft]) -> None:
    """Two tables of the same columns would both be charged."""
    seen: dict[frozenset[str], Draft] = {}
    for draft in drafts:
        columns = frozenset(map(_loose_spelling, draft.columns))
        if len(columns) < len(draft.columns):
            raise DataError(
                f"The table {draft.name!r} in {place(draft.cells)} names a factor twice. Rename one."
            )
        first = seen.setdefault(columns, draft)
        if first is not draft:
            raise DataError(
                f"Found the table {first.name!r} in {place(first.cells[:1])}, and {draft.name!r} again in "
                f"{place(draft.cells[:1])}. Keep one, or join them under one spelling. In a workbook, sheet= chooses "
                "one sheet."
            )


def _loose_spelling(name: str) -> str:
    """One spelling for "Driver age", "driver_age" and "Driver Age."."""
    return re.sub(r"[\s_]|\.$", "", unicodedata.normalize("NFKC", name).casefold())


def _table(draft: Draft, numbers: Numbers, notes: list[str]) -> RateTable:
    _refuse_charges(draft)
    cells = draft.cells
    columns = {}
    for position, name in enumerate(draft.columns):
        levels = [entry.levels[position] for entry in draft.entries]
        labels = band_labels(name, levels, cells, numbers.values)
        if numbers.mark == "," and labels == levels and (changed := with_decimal_points(labels)) != labels:
            notes.append(
                f"Read the bands of {name!r} with a decimal comma, as {listing(changed, quote=True)}."
            )
            labels = changed
        columns[name] = labels
    refuse_repeats(draft.name, list(zip(*columns.values(), strict=True)), cells)
    return table_of(draft.name, pd.DataFrame(columns, dtype=object), _relativities(draft, numbers, notes))


def _refuse_charges(draft: Draft) -> None:
    named = [(str(entry.levels[0]), entry.value) for entry in draft.entries]
    if len(named) == 1:
        named.append((draft.name, draft.entries[0].value))
    for name, cell in named:
        if words.is_charge(name):
            raise DataError(
                f"Found {name!r} among the relativities, in {place([cell])}. Remove it: a tariff is a base rate times "
                "relativities, with no fees, taxes or limits."
            )


def _relativities(draft: Draft, numbers: Numbers, notes: list[str]) -> np.ndarray:
    cells = draft.cells
    values = np.array([numbers.values[cell] for cell in cells])
    if words.is_base_rate(draft.heading):
        notes.append(f"The table {draft.name!r} holds base rates, and was divided by the first.")
        return values / values[0]
    if signed := [cell for cell in cells if cell.text.startswith("+") and cell.text.endswith("%")]:
        raise DataError(
            f"Found {quoted(signed)} in {place(signed)}, which is a loading and not a relativity. Write +20% as 120%."
        )
    if values.min() < _LEAST_AMOUNT:
        if large := [cell for cell, value in zip(cells, values, strict=True) if value >= _LEAST_AMOUNT]:
            notes.append(
                f"Took {quoted(large)} in {place(large)} for relativities of {draft.name!r}, large as they are."
            )
        return values
    if "%" in draft.heading or "percent" in words.plain(draft.heading):
        notes.append(f"Read the table {draft.name!r} as percentages, since it is headed {draft.heading!r}.")
        return values / 100
    raise DataError(
        f"The table {draft.name!r} in {place(cells)} has {quoted(cells)}, which are too large for relativities. If "
        'they are percentages, head them "relativity (%)". If they are amounts, divide them by the base rate or '
        "remove them."
    )


def _level_notes(tables: Sequence[RateTable]) -> list[str]:
    """On the levels that will price fewer risks than their author may expect."""
    notes = []
    numeric = []
    for key in (key for table in tables for key in table.keys):
        labels = [key.labels[position] for position in key.listed]
        ranges = [each for text in labels if (each := read_range(text)) is not None]
        band_count = sum(each.low < each.high for each in ranges)
        if key.ranges is None and band_count > 1:
            notes.append(
                f"The levels of {key.column!r} overlap or are not all bands, so they match the same text, and no "
                f"number: {listing(labels, quote=True)}."
            )
        elif not band_count and len(ranges) == len(labels):
            numeric.append(key.column)
        if totals := [text for text in labels if could_be_total(text)]:
            notes.append(f"Kept {listing(totals, quote=True)} among the levels of {key.column!r}.")
        if others := [text for text in labels if _CATCH_ALL.fullmatch(text)]:
            notes.append(
                f"The level {others[0]!r} of {key.column!r} matches only that text. To price every level that is not "
                f"listed, call it {NEW!r}."
            )
    if numeric:
        notes.append(
            f"The numbers of {listing(dict.fromkeys(numeric), quote=True)} were read as levels, and not as points of "
            "a curve, so there is no rate between them."
        )
    return notes
