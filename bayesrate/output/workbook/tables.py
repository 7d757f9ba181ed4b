"""The sheets of tables: one for each term, every rate, the steps that the calculator reads, and the fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from xlsxwriter.worksheet import Worksheet

from bayesrate.output.display import facts, versions
from bayesrate.output.large_losses import chance_meaning, chance_table
from bayesrate.output.words import cap_sentences, data_marks, measure, scatter_sentences
from bayesrate.output.workbook.formulas import PlacedTariff
from bayesrate.output.workbook.lookups import Lookup, by_relativities, by_scores
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.sheets import (
    FOUR_PLACES,
    GENERAL,
    HEAD,
    NOTE,
    RATIO,
    RULED,
    TOP_ROW,
    Book,
    Field,
    Ranges,
)
from bayesrate.results.result import Result
from bayesrate.tariff.parameters import parameters
from bayesrate.tariff.relativities import base_levels
from bayesrate.tariff.steering import marked_relativities
from bayesrate.terms.encodings import Levels, band_labels, cell_labels

_PROB = 0.9
_ALL_RATES = "All rates"
_ABOUT = "About"
_FIGURES_OF_RATES = ["exposure", "observed", "mean", "lower", "upper"]
"""The columns of `rates` that are not levels."""


def term_sheets(book: Book, result: Result) -> PlacedTariff:
    """Write a sheet for each term of the whole fit."""
    table = marked_relativities(result, _PROB)
    tariff = by_relativities(result)
    ranges = {}
    for lookup in tariff.lookups:
        name = lookup.fitted.name
        ranges[name] = _term_sheet(book, result, lookup, table[table["term"] == name])
    return PlacedTariff(None, tariff, ranges)


def _term_sheet(book: Book, result: Result, lookup: Lookup, rows: pd.DataFrame) -> Ranges:
    name = lookup.fitted.name
    sheet = book.sheet(name, _term_note(result, name), reserved=(_ALL_RATES, _ABOUT))
    grid = lookup.fitted.encoding.grid()
    fields = _level_fields(lookup.factors, grid)
    if lookup.along is not None:
        fields.append(Field("points", lookup.column, grid[lookup.column], GENERAL))
    fields += _relativity_fields(result, rows)
    ranges = book.table(sheet, fields)
    if lookup.along is not None and result.multiplicative:
        left = len(fields) + 1
        book.put(sheet, TOP_ROW - 1, left, "The calculator interpolates here.", **NOTE)
        ranges |= book.table(sheet, _point_fields(lookup, "relativity"), left=left)
    _keep_headings_in_view(sheet)
    return ranges


def _term_note(result: Result, name: str) -> str:
    base = base_levels(result).get(name)
    note = "Departures from the main factors." if base is None else f"Relativities against {base}."
    if not result.multiplicative:
        note += " They hold with the other factors at their base, and do not multiply."
    return note


def _level_fields(factors: Sequence[Levels], grid: pd.DataFrame) -> list[Field]:
    """The columns that tell a row: each factor's level, and the ends of its band."""
    fields = []
    for factor in factors:
        name = factor.column
        labels = np.asarray(cell_labels(grid[name], factor.bands))
        fields.append(Field(f"level {name}", name, labels))
        if factor.bands:
            band = pd.Index(band_labels(factor.bands)).get_indexer(labels)
            ends = np.array([np.nan, *factor.bands, np.nan])
            fields.append(Field(f"above {name}", "above", ends[band], GENERAL))
            fields.append(Field(f"up to {name}", "up to and including", ends[band + 1], GENERAL))
    return fields


def _relativity_fields(result: Result, rows: pd.DataFrame) -> list[Field]:
    fields = [
        Field("values", "relativity", rows["mean"], RATIO, bold=True),
        *_interval_fields(rows, RATIO),
    ]
    if len(result.parts) > 1:
        fields += [Field(name, name, rows[name], RATIO) for name in result.parts]
    if not result.multiplicative:
        rate_format = number_format(result.first.family.scale)
        fields += [
            Field("difference", "difference", rows["difference"], rate_format, bold=True),
            Field("difference_lower", "difference: lower", rows["difference_lower"], rate_format),
            Field("difference_upper", "difference: upper", rows["difference_upper"], rate_format),
        ]
    fields.append(_exposure_field(result, rows))
    marks = data_marks(rows)
    if any(marks):
        fields.append(Field("thin", "data", marks))
    if (rows["steered_by"] != "").any():
        fields.append(Field("steered_by", "steered by", rows["steered_by"]))
    return fields


def _interval_fields(rows: pd.DataFrame, num_format: str) -> list[Field]:
    return [Field(end, f"90% interval: {end}", rows[end], num_format) for end in ("lower", "upper")]


def _exposure_field(result: Result, rows: pd.DataFrame) -> Field:
    exposure = rows["exposure"]
    return Field("exposure", measure(result).weight, exposure, number_format(exposure.mean(), 3))


def _point_fields(lookup: Lookup, heading: str) -> list[Field]:
    """The table of a term's point values. Its curves, if it has several, follow one another."""
    values = Field("values", heading, lookup.values, FOUR_PLACES)
    if lookup.along is None:
        return [*_level_fields(lookup.factors, lookup.fitted.encoding.grid()), values]
    row_count = len(lookup.values)
    along = Field("along", lookup.column, np.resize(lookup.along, row_count), GENERAL)
    if not lookup.factors:
        return [along, values]
    level_of_row = np.arange(row_count) // len(lookup.along)
    levels = lookup.factors[0].grid().iloc[level_of_row]
    return [*_level_fields(lookup.factors, levels), along, values]


def _keep_headings_in_view(sheet: Worksheet) -> None:
    """On the screen, and on every printed page."""
    sheet.freeze_panes(TOP_ROW + 1, 0)
    sheet.repeat_rows(TOP_ROW)


def all_rates_sheet(book: Book, result: Result, all_rates: pd.DataFrame) -> Ranges:
    """`all_rates` is from `rates`."""
    note = f"The expected {measure(result).noun} of every combination of levels."
    if result.is_of_payments:
        note += " Rates are from the ground up; observed is what was paid."
    sheet = book.sheet(_ALL_RATES, note)
    rate_format = number_format(all_rates["mean"].median())
    levels = all_rates.drop(columns=_FIGURES_OF_RATES)
    fields = [
        *(Field(f"level {name}", name, levels[name].astype(str)) for name in levels.columns),
        Field("mean", "rate", all_rates["mean"], rate_format, bold=True),
        *_interval_fields(all_rates, rate_format),
        Field("observed", "observed", all_rates["observed"], rate_format),
        _exposure_field(result, all_rates),
    ]
    _keep_headings_in_view(sheet)
    return book.table(sheet, fields)


def large_losses_sheet(book: Book, result: Result) -> None:
    """For a fit whose chance of a large loss has relativities."""
    table = chance_table(result, _PROB)
    sheet = book.sheet("Large losses")
    fields = [
        Field("term", "term", table["term"]),
        Field("level", "level", table["level"]),
        Field("mean", "relativity", table["mean"], RATIO, bold=True),
        *_interval_fields(table, RATIO),
        Field("large", "large losses seen", table["large"], "#,##0"),
    ]
    book.paragraph(sheet, TOP_ROW - 1, len(fields) - 1, chance_meaning(result), **NOTE)
    book.table(sheet, fields)
    _keep_headings_in_view(sheet)


def steps_sheet(book: Book, result: Result, part_name: str) -> PlacedTariff:
    """Write, side by side, the tables that the calculator reads for one part of a fit that does not multiply."""
    part = result.only(part_name)
    in_words = part_name.replace("_", " ")
    sheet = book.sheet(f"Steps for {in_words}", "The calculator reads these tables.")
    sheet.freeze_panes(TOP_ROW + 1, 0)
    if part.multiplicative:
        tariff = by_relativities(part)
        heading = "relativity"
    else:
        tariff = by_scores(part)
        heading = "score"

    term_ranges = {}
    left = 0
    for lookup in tariff.lookups:
        fields = _point_fields(lookup, heading)
        term_ranges[lookup.fitted.name] = book.table(sheet, fields, left=left)
        left += len(fields) + 1
    if tariff.conversion is None:
        return PlacedTariff(in_words, tariff, term_ranges)
    fields = [
        Field("along", "total score", tariff.conversion.scores, FOUR_PLACES),
        Field("values", "rate", tariff.conversion.rates, number_format(part.first.family.scale, 5)),
    ]
    return PlacedTariff(in_words, tariff, term_ranges, book.table(sheet, fields, left=left))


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


def _parameter_table(book: Book, sheet: Worksheet, estimates: pd.DataFrame, top: int) -> None:
    """Each row has a number format of its own, so this is not a table of fields."""
    book.put(sheet, top, 0, "parameter", align="left", **HEAD)
    for column, heading in enumerate(("mean", "90% lower", "90% upper"), 1):
        book.put(sheet, top, column, heading, align="right", **HEAD)
    for row, (name, estimate) in enumerate(estimates.iterrows(), top + 1):
        book.put(sheet, row, 0, str(name), **RULED)
        num_format = number_format(estimate["mean"])
        for column, key in enumerate(("mean", "lower", "upper"), 1):
            book.put(sheet, row, column, estimate[key], num_format=num_format, **RULED)
