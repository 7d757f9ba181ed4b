"""Finding the tables and the base rate on a sheet, and accounting for every other cell."""

from collections.abc import Sequence

from bayesrate.errors import DataError, listing
from bayesrate.files.limits import MAX_QUOTED_LINE
from bayesrate.files.sheets import Cell, Sheet, place, quoted
from bayesrate.rating.files import words
from bayesrate.rating.files.base_rates import take_base_rate
from bayesrate.rating.files.drafts import Findings
from bayesrate.rating.files.grids import take_grid, take_row_table
from bayesrate.rating.files.headers import read_header, table_columns
from bayesrate.rating.files.lists import take_bare_list, take_list
from bayesrate.rating.files.page import Page, is_value


def read_layout(sheet: Sheet, findings: Findings, first_row: int | None = None) -> None:
    """Add what the sheet holds to `findings`. Above `first_row`, only a base rate is looked for."""
    page = Page(sheet, findings)
    start = first_row or 1
    for row in sheet.rows:
        if row >= start and page.free[row]:
            for run in table_columns(page, row):
                _take_table(page, row, run)
        for cell in list(page.free[row].values()):
            if page.cell(row, cell.column) is not None:
                take_base_rate(page, cell)
    _account_for_the_rest(page, start)


def _take_table(page: Page, row: int, run: Sequence[int]) -> None:
    if take_row_table(page, row, run) or take_grid(page, row, run):
        return
    header = read_header(page, row, run)
    if header is None or not take_list(page, header):
        take_bare_list(page, row, run)


def _account_for_the_rest(page: Page, start: int) -> None:
    """Text is skipped with a note. A number could be part of a price, so it is an error."""
    rest = [cell for cells in page.free.values() for cell in cells.values()]
    unread = [
        cell for cell in rest if is_value(cell) and cell.row >= start and not _is_about_the_file(page, cell)
    ]
    if unread:
        raise DataError(
            f"Found numbers that belong to no table in {place(unread)}: {quoted(unread)}. {_way_out(page, unread[0])}"
        )
    if rest:
        lines = [" ".join(cell.text for cell in cells.values()) for cells in page.free.values() if cells]
        page.note(
            f"Skipped the text in {place(rest)}: {listing([line[:MAX_QUOTED_LINE] for line in lines], quote=True)}."
        )


def _is_about_the_file(page: Page, cell: Cell) -> bool:
    before = page.cell(cell.row, cell.column - 1)
    return before is not None and words.is_about_the_file(before.text)


def _way_out(page: Page, first: Cell) -> str:
    advice = [
        'If they are relativities, put them under a header such as "area, relativity", with no empty row among them, '
        'or in a grid with a corner such as "area \\ age". Otherwise remove them: a tariff is a base rate times '
        "relativities, with no fees, discounts or limits."
    ]
    if page.sheet.title is not None:
        advice.append("To leave out a whole sheet, hide it, or choose another with sheet=.")
    elif first.column - 1 in page.sheet.rows[first.row] and page.cell(first.row, first.column - 1) is None:
        advice.append("Put quotation marks round a number that holds the separator.")
    if not any(cell.row < first.row for draft in page.findings.drafts for cell in draft.cells[:1]):
        advice.append("To skip the rows above the first table, set header_row=.")
    return " ".join(advice)
