"""The sheets of a tariff's workbook."""

import os
import textwrap

from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.rating.record import EACH_ROW, Record
from bayesrate.rating.table import BLANK, NEW, RateTable
from bayesrate.rating.workbook import named, stored
from bayesrate.rating.workbook.calculator import RATE_DIGITS, Calculator, calculator_sheet
from bayesrate.rating.workbook.digits import number_format
from bayesrate.rating.workbook.many import ManyRisks, many_risks_sheet
from bayesrate.rating.workbook.placed import PlacedTable, place_table
from bayesrate.rating.workbook.sheets import (
    HEAD,
    TOP_ROW,
    Book,
    Field,
    keep_headings_in_view,
    new_book,
    on_sheet,
)

_STEPS = "Steps and notes"
_RECORD = "Record"
_TEXT_WIDTHS = (12, 80)
"""Of the two columns that a paragraph spans, in characters."""
_LONGEST_PARAGRAPH = 2000
"""In characters. The tallest row shows little more."""
_ABOUT_EDITS = (
    "The formulas read the base rate from this sheet, and each relativity from the sheet of its table, so an edit "
    "changes the quote. To add a level, insert a row between two others of its table. read_tariff() reads the edits "
    "back, and records them as a step."
)


def write_tariff(record: Record, path: str | os.PathLike[str]) -> None:
    """Write a calculator, a sheet that prices many risks, a sheet for each table, and the steps and notes."""
    schedule = record.selected
    with new_book(path) as book:
        first_sheet = calculator_sheet(book)
        second_sheet = many_risks_sheet(book)
        tables = [_table_sheet(book, position, table) for position, table in enumerate(schedule.tables)]

        calculator = Calculator(book, first_sheet, tables, schedule.offsets)
        calculator.heading("From the tables")
        base_rate = calculator.base_rate(schedule.base_rate, "edit it here")
        price = calculator.multiply(base_rate, tables, schedule.offsets)
        calculator.heading("The price")
        rate_format = number_format(schedule.base_rate, RATE_DIGITS)
        calculator.quote(
            price, rate_format, "per row" if record.exposure == EACH_ROW else "per unit of exposure"
        )
        calculator.finish([_ABOUT_EDITS])

        base_rate = base_rate._replace(formula=on_sheet(first_sheet, base_rate.formula))
        book.name(named.BASE_RATE, base_rate.formula)
        ManyRisks(book, second_sheet, calculator.example).write(
            base_rate, tables, schedule.offsets, rate_format
        )
        _steps_sheet(book, record)
        _record_sheet(book, record)


def _table_sheet(book: Book, position: int, table: RateTable) -> PlacedTable:
    sheet = book.sheet(table.name, _table_note(table), reserved=(_STEPS, _RECORD))
    keep_headings_in_view(sheet)
    placed = place_table(book, sheet, table)
    for key, cells in placed.ranges.items():
        book.name(named.field_name(position, key), cells)
    return placed


def _table_note(table: RateTable) -> str:
    sentences = ["Relativities." if table.base is None else f"The base is {table.levels[table.base]}."]
    if table.curve is not None:
        sentences.append("Straight lines join the points, and there is no rate beyond the ends.")
    if any(NEW in key.labels for key in table.keys):
        sentences.append(f'"{NEW}" is for any that is not listed.')
    if any(BLANK in key.labels for key in table.keys):
        sentences.append(f'"{BLANK}" is for an empty cell.')
    elif (table.labels() == NOT_RECORDED).any(axis=None):
        sentences.append(f'"{NOT_RECORDED}" is for an empty cell.')
    return " ".join(sentences)


def _steps_sheet(book: Book, record: Record) -> None:
    sheet = book.sheet(
        _STEPS, "As they were when the tariff was saved. Changes to this sheet are not read back."
    )
    for column, width in enumerate(_TEXT_WIDTHS):
        sheet.set_column(column, column, width)
    last_column = len(_TEXT_WIDTHS) - 1
    notes = list(record.notes)
    if record.exposure:
        notes.append(f"A price is for one unit of the column {record.exposure!r}.")
    steps = [f"{position}. {step}" for position, step in enumerate(record.steps, 1)]
    row = TOP_ROW
    for heading, texts in (("Steps", steps), ("Notes", notes)):
        book.paragraph(
            sheet, row, last_column, heading, bold=True, font_color="white", bg_color=HEAD["bg_color"]
        )
        paragraphs = [piece for text in texts for piece in textwrap.wrap(text, _LONGEST_PARAGRAPH)] or [
            "None."
        ]
        for below, text in enumerate(paragraphs, row + 1):
            book.paragraph(sheet, below, last_column, text)
        row += len(paragraphs) + 2


def _record_sheet(book: Book, record: Record) -> None:
    sheet = book.sheet(_RECORD, "The tariff as it was saved, which read_tariff() needs. Do not change it.")
    ranges = book.table(sheet, [Field(named.RECORD, "record", stored.to_pieces(record))])
    book.name(named.RECORD, ranges[named.RECORD])
    sheet.hide()
