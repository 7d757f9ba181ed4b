"""The rate tables as a workbook: a calculator, a sheet for each term, every rate, and the fit's record."""

import os
from collections.abc import Callable

import numpy as np
import pandas as pd
from xlsxwriter import Workbook

from bayesrate.errors import SpecError
from bayesrate.files import write_atomically
from bayesrate.output.display import facts
from bayesrate.output.words import measure
from bayesrate.output.workbook.calculator import CONVERSION, Calculator, Placed
from bayesrate.output.workbook.lookups import Lookup, by_relativities, by_scores, rate_axes
from bayesrate.output.workbook.sheets import HEAD, NOTE, RATIO, RULED, Book, Field, number_format
from bayesrate.results.result import Result
from bayesrate.tariff.parameters import parameters
from bayesrate.tariff.prediction import rates
from bayesrate.tariff.relativities import base_levels, relativities
from bayesrate.terms.encodings import Levels, band_labels, cell_labels

_OWN_SHEETS = ("All rates", "About")


def write_workbook(
    result: Result, path: str | os.PathLike[str], *, more: Callable[[Book], None] | None = None
) -> None:
    """`more` may add sheets, which come before the one about the fit."""
    if not os.fspath(path).lower().endswith(".xlsx"):
        raise SpecError(
            f"Excel opens this kind of workbook only if its name ends in .xlsx, and {path} does not."
        )
    table, whole, axes = relativities(result), by_relativities(result), rate_axes(result)
    with write_atomically(path) as temporary, Workbook(temporary, {"in_memory": True}) as workbook:
        book = Book(workbook)
        front = book.sheet("Calculator", "Choose a level, or type a number, in each yellow cell.")
        tables = Placed(
            "", whole, {each.fitted.name: _term_sheet(book, result, each, table) for each in whole.lookups}
        )
        calculator = Calculator(book, front, result, tables)
        if axes is not None:
            every = rates(result)
            calculator.by_lookup(axes, every, _rates_sheet(book, result, every))
        elif result.multiplicative:
            calculator.by_steps([tables])
        else:
            calculator.by_steps([_steps_sheet(book, result.only(name), name) for name in result.parts])
        if more:
            more(book)
        _about_sheet(book, result)


def _keys(parts: list[Levels], grid: pd.DataFrame) -> list[Field]:
    """The columns that tell a row: each part's level, and the ends of its band."""
    fields = []
    for part in parts:
        name, labels = part.column, np.asarray(cell_labels(grid[part.column], part.bands))
        fields.append(Field(f"level {name}", name, labels))
        if part.bands:
            at, ends = (
                pd.Index(band_labels(part.bands)).get_indexer(labels),
                np.array([np.nan, *part.bands, np.nan]),
            )
            fields.append(Field(f"above {name}", "above", ends[at], "General"))
            fields.append(Field(f"up to {name}", "up to and including", ends[at + 1], "General"))
    return fields


def _term_sheet(book: Book, result: Result, lookup: Lookup, table: pd.DataFrame) -> dict[str, str]:
    fitted, weight = lookup.fitted, measure(result).weight
    rows, grid = table[table["term"] == fitted.name], fitted.encoding.grid()
    base = base_levels(result).get(fitted.name)
    note = f"Relativities against {base}." if base is not None else "Departures from the main factors."
    if not result.multiplicative:
        note += " They hold with the other factors at their base, and do not multiply."
    sheet = book.sheet(fitted.name, note, reserved=_OWN_SHEETS)
    fields = _keys(lookup.parts, grid)
    if lookup.column:
        fields.append(Field("points", lookup.column, grid[lookup.column], "General"))
    fields += [
        Field("values", "relativity", rows["mean"], RATIO, bold=True),
        Field("lower", "90% interval: lower", rows["lower"], RATIO),
        Field("upper", "90% interval: upper", rows["upper"], RATIO),
    ]
    if len(result.parts) > 1:
        fields += [Field(name, name, rows[name], RATIO) for name in result.parts]
    if not result.multiplicative:
        money = number_format(result.first.family.scale)
        for suffix in ("", "_lower", "_upper"):
            heading = "difference" + suffix.replace("_", ": ")
            fields.append(Field(heading, heading, rows[f"difference{suffix}"], money, bold=not suffix))
    fields.append(Field("exposure", weight, rows["exposure"], number_format(rows["exposure"].mean(), 3)))
    if rows["thin"].any():
        fields.append(Field("thin", "data", np.where(rows["thin"], "thin", "")))
    ranges = book.table(sheet, fields)
    if lookup.along is not None and result.multiplicative:
        book.put(sheet, 2, len(fields) + 1, "The calculator interpolates here.", **NOTE)
        ranges |= book.table(sheet, _point_values(lookup, "relativity"), left=len(fields) + 1)
    sheet.freeze_panes(4, 0)
    sheet.repeat_rows(3)
    return ranges


def _point_values(lookup: Lookup, heading: str) -> list[Field]:
    values = Field("values", heading, lookup.values, "0.0000")
    if lookup.along is None:
        return [*_keys(lookup.parts, lookup.fitted.encoding.grid()), values]
    rows = np.arange(len(lookup.values)) // len(lookup.along)
    keys = _keys(lookup.parts, lookup.parts[0].grid().iloc[rows]) if lookup.parts else []
    return [*keys, Field("along", str(lookup.column), np.resize(lookup.along, len(rows)), "General"), values]


def _rates_sheet(book: Book, result: Result, every: pd.DataFrame) -> dict[str, str]:
    words, money = measure(result), number_format(every["mean"].median())
    sheet = book.sheet("All rates", f"The expected {words.noun} of every combination of levels.")
    fields = [Field(f"level {name}", name, every[name].astype(str)) for name in every.columns[:-5]]
    fields += [
        Field("mean", "rate", every["mean"], money, bold=True),
        Field("lower", "90% interval: lower", every["lower"], money),
        Field("upper", "90% interval: upper", every["upper"], money),
        Field("observed", "observed", every["observed"], money),
        Field("exposure", words.weight, every["exposure"], number_format(every["exposure"].mean(), 3)),
    ]
    sheet.freeze_panes(4, 0)
    sheet.repeat_rows(3)
    return book.table(sheet, fields)


def _steps_sheet(book: Book, part: Result, name: str) -> Placed:
    """The tables that the calculator reads for one part of a fit that is not multiplicative."""
    sheet = book.sheet(f"Steps for {name.replace('_', ' ')}", "The calculator reads these tables.")
    tariff = by_relativities(part) if part.multiplicative else by_scores(part)
    heading = "relativity" if part.multiplicative else "score"
    tables = {lookup.fitted.name: _point_values(lookup, heading) for lookup in tariff.lookups}
    if tariff.conversion is not None:
        scores, converted = tariff.conversion
        money = number_format(part.first.family.scale, 5)
        tables[CONVERSION] = [
            Field("along", "total score", scores, "0.0000"),
            Field("values", "rate", converted, money),
        ]
    ranges, left = {}, 0
    for key, fields in tables.items():
        ranges[key] = book.table(sheet, fields, left=left)
        left += len(fields) + 1
    sheet.freeze_panes(4, 0)
    return Placed(name.replace("_", " "), tariff, ranges)


def _about_sheet(book: Book, result: Result) -> None:
    sheet = book.sheet("About", "The fit that these tables come from.")
    sheet.set_column(0, 0, 40)
    sheet.set_column(1, 3, 19)
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    lines = [f"Model: {result.model!r}", *(f"{name}: {text}" for name, text in facts(result).items())]
    lines += [*result.diagnostics.problems, *result.cautions, *result.notes, f"Versions: {versions}"]
    for row, line in enumerate(lines, 3):
        book.paragraph(sheet, row, 3, line)
    top = len(lines) + 4
    for column, heading in enumerate(("parameter", "mean", "90% lower", "90% upper")):
        book.put(sheet, top, column, heading, align="right" if column else "left", **HEAD)
    for row, (name, figures) in enumerate(parameters(result).iterrows(), top + 1):
        book.put(sheet, row, 0, str(name), **RULED)
        for column, key in enumerate(("mean", "lower", "upper"), 1):
            book.put(sheet, row, column, figures[key], num_format=number_format(figures["mean"]), **RULED)
