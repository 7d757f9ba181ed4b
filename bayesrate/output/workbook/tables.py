"""The sheets of tables: one for each term, the steps that the calculator reads, and the fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.output.display import facts, versions
from bayesrate.output.large_losses import chance_meaning, chance_table
from bayesrate.output.words import cap_sentences, data_marks, measure, scatter_sentences
from bayesrate.output.workbook.parts import Part, Scores, part_of
from bayesrate.rating.table import NEW, RateTable
from bayesrate.rating.workbook.calculator import RATE_DIGITS
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.placed import PlacedTable, place_table
from bayesrate.rating.workbook.sheets import (
    GENERAL,
    HEAD,
    NOTE,
    RATIO,
    RULED,
    TOP_ROW,
    Book,
    Field,
    Sheet,
    keep_headings_in_view,
)
from bayesrate.results.result import Result
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.indicated import ground_up_schedule
from bayesrate.tariff.parameters import parameters
from bayesrate.tariff.relativities import base_levels
from bayesrate.tariff.steering import marked_relativities
from bayesrate.terms.encodings import Encoding, cell_labels

_PROB = 0.9
ALL_RATES = "All rates"
_ABOUT = "About"


@dataclass(frozen=True)
class PlacedPart:
    """The tables that give a rate, and where they are."""

    name: str | None
    """In words. None if the rate is that of the whole fit."""
    part: Part
    tables: list[PlacedTable]
    conversion: PlacedTable | None = None

    @property
    def takes_new_levels(self) -> bool:
        return any(NEW in key.labels for table in self.part.tables for key in table.keys)


def term_sheets(book: Book, result: Result) -> PlacedPart | None:
    """Write a sheet for each term. The calculator can read them only if the fit is multiplicative."""
    relativities = marked_relativities(result, _PROB)
    schedule = ground_up_schedule(result) if result.multiplicative else None
    placed = {}
    for name, fitted in result.terms.items():
        sheet = book.sheet(name, _term_note(result, name), reserved=(ALL_RATES, _ABOUT))
        keep_headings_in_view(sheet)
        rows = relativities[relativities["term"] == name]
        if schedule is None:
            book.table(sheet, _reported_fields(result, fitted.encoding, rows))
        else:
            placed[name] = _term_table(book, sheet, result, schedule.table(name), rows)
    if schedule is None:
        return None
    return PlacedPart(None, schedule, list(placed.values()))


def _term_table(
    book: Book, sheet: Sheet, result: Result, table: RateTable, rows: pd.DataFrame
) -> PlacedTable:
    """One table where it can be. A curve needs more points than are reported, so it has a table of its own."""
    levels = pd.Index(rows["level"])
    if table.curve is None and levels.is_unique and levels.isin(table.levels).all():
        by_line = rows.set_axis(levels).reindex(table.levels).fillna({"thin": False, "steered_by": ""})
        return place_table(
            book, sheet, table, number_format=RATIO, beside=_relativity_fields(result, by_line)
        )
    fields = _reported_fields(result, result.term(table.name).encoding, rows)
    book.table(sheet, fields)
    left = len(fields) + 1
    book.put(sheet, TOP_ROW - 1, left, "The calculator reads this.", **NOTE)
    return place_table(book, sheet, table, left=left)


def _term_note(result: Result, name: str) -> str:
    base = base_levels(result).get(name)
    if base is None:
        is_around_curve = result.term(name).term.is_around_curve
        note = "Departures from the curve." if is_around_curve else "Departures from the main factors."
    else:
        note = f"Relativities against {'the average level' if base == AVERAGE else base}."
    if not result.multiplicative:
        note += " They hold with the other factors at their base, and do not multiply."
    return note


def _reported_fields(result: Result, encoding: Encoding, rows: pd.DataFrame) -> list[Field]:
    """A term's rows of `relativities`."""
    grid = encoding.grid()
    fields = []
    for factor in encoding.level_parts:
        labels = np.asarray(cell_labels(grid[factor.column], factor.bands))
        fields.append(Field(f"level {factor.column}", factor.column, labels))
    if encoding.curve is not None:
        points = grid[encoding.curve.column].astype(object).fillna(NOT_RECORDED)
        fields.append(Field("points", encoding.curve.column, points, GENERAL))
    fields.append(Field("mean", "relativity", rows["mean"], RATIO, bold=True))
    return [*fields, *_relativity_fields(result, rows)]


def _relativity_fields(result: Result, rows: pd.DataFrame) -> list[Field]:
    """What stands beside a relativity."""
    fields = interval_fields(rows, RATIO)
    if len(result.parts) > 1:
        fields += [Field(name, name, rows[name], RATIO) for name in result.parts]
    if not result.multiplicative:
        rate_format = number_format(result.first.family.scale)
        fields += [
            Field("difference", "difference", rows["difference"], rate_format, bold=True),
            Field("difference_lower", "difference: lower", rows["difference_lower"], rate_format),
            Field("difference_upper", "difference: upper", rows["difference_upper"], rate_format),
        ]
    fields.append(exposure_field(result, rows))
    marks = data_marks(rows)
    if any(marks):
        fields.append(Field("thin", "data", marks))
    if (rows["steered_by"] != "").any():
        fields.append(Field("steered_by", "steered by", rows["steered_by"]))
    return fields


def interval_fields(rows: pd.DataFrame, num_format: str) -> list[Field]:
    return [Field(end, f"90% interval: {end}", rows[end], num_format) for end in ("lower", "upper")]


def exposure_field(result: Result, rows: pd.DataFrame) -> Field:
    exposure = rows["exposure"]
    return Field("exposure", measure(result).weight, exposure, number_format(exposure.mean(), 3))


def large_losses_sheet(book: Book, result: Result) -> None:
    """For a fit whose chance of a large loss has relativities."""
    table = chance_table(result, _PROB)
    sheet = book.sheet("Large losses")
    fields = [
        Field("term", "term", table["term"]),
        Field("level", "level", table["level"]),
        Field("mean", "relativity", table["mean"], RATIO, bold=True),
        *interval_fields(table, RATIO),
        Field("large", "large losses seen", table["large"], "#,##0"),
    ]
    book.paragraph(sheet, TOP_ROW - 1, len(fields) - 1, chance_meaning(result), **NOTE)
    book.table(sheet, fields)
    keep_headings_in_view(sheet)


def steps_sheet(book: Book, result: Result, part_name: str) -> PlacedPart:
    """Write, side by side, the tables that the calculator reads for one part of a fit."""
    part = part_of(result.only(part_name))
    in_words = part_name.replace("_", " ")
    sheet = book.sheet(f"Steps for {in_words}", "The calculator reads these tables.")
    sheet.freeze_panes(TOP_ROW + 1, 0)
    heading = "score" if isinstance(part, Scores) else "relativity"
    tables = []
    left = 0
    for table in part.tables:
        tables.append(place_table(book, sheet, table, heading, left=left))
        left += len(tables[-1].ranges) + 1
    if not isinstance(part, Scores):
        return PlacedPart(in_words, part, tables)
    rate_format = number_format(result.parts[part_name].family.scale, RATE_DIGITS)
    conversion = place_table(book, sheet, part.conversion, "rate", rate_format, left=left)
    return PlacedPart(in_words, part, tables, conversion)


def about_sheet(book: Book, result: Result) -> None:
    sheet = book.sheet(_ABOUT, "The fit that these tables come from.")
    last_column = 3
    sheet.set_column(0, 0, 40)
    sheet.set_column(1, last_column, 19)
    paragraphs = [
        f"Model: {result.model!r}",
        *(f"{name}: {text}" for name, text in facts(result).items()),
        *result.diagnostics.problems,
        *result.cautions,
        *scatter_sentences(result),
        *dict.fromkeys([*cap_sentences(result), *result.notes]),
        f"Versions: {versions(result)}",
    ]
    for row, text in enumerate(paragraphs, TOP_ROW):
        book.paragraph(sheet, row, last_column, text)
    _parameter_table(book, sheet, parameters(result), top=TOP_ROW + len(paragraphs) + 1)


def _parameter_table(book: Book, sheet: Sheet, estimates: pd.DataFrame, top: int) -> None:
    """Each row has a number format of its own, so this is not a table of fields."""
    book.put(sheet, top, 0, "parameter", align="left", **HEAD)
    for column, heading in enumerate(("mean", "90% lower", "90% upper"), 1):
        book.put(sheet, top, column, heading, align="right", **HEAD)
    for row, (name, estimate) in enumerate(estimates.iterrows(), top + 1):
        book.put(sheet, row, 0, str(name), **RULED)
        num_format = number_format(estimate["mean"])
        for column, key in enumerate(("mean", "lower", "upper"), 1):
            book.put(sheet, row, column, estimate[key], num_format=num_format, **RULED)
