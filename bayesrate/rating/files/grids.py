"""Relativities across the page: the two-way grid of an interaction, or one factor along a row."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesrate.errors import DataError, counted
from bayesrate.files.sheets import Cell, place, quoted
from bayesrate.files.totals import is_surely_total
from bayesrate.rating.files import words
from bayesrate.rating.files.drafts import Draft, Entry
from bayesrate.rating.files.page import Page, is_value, look_like_relativities
from bayesrate.rating.files.words import Claim

_LEAST_WIDTH = 3
"""A column for the side, and two levels across."""


@dataclass(frozen=True)
class _Names:
    side: str
    top: str
    cells: list[Cell]
    """Those outside the grid that gave them."""


def take_row_table(page: Page, row: int, run: Sequence[int]) -> bool:
    """Read a factor's levels along one row, above a row that is called "Relativity"."""
    top = page.cells(row, run)
    below = page.cells(row + 1, run)
    if len(run) < _LEAST_WIDTH or list(top) != list(run) or list(below) != list(run):
        return False
    name, *levels = top.values()
    heading, *values = below.values()
    if name.is_number or words.claim(heading.text) < Claim.CLEAR or not all(map(is_value, values)):
        return False
    factor = page.factor_name(row, run, heading) if words.names_level(name.text) else None
    entries = [Entry((level.text,), value) for level, value in zip(levels, values, strict=True)]
    page.findings.drafts.append(Draft((factor or name.text,), entries, heading.text))
    page.take([*top.values(), *below.values()])
    return True


def starts_grid(page: Page, row: int, run: Sequence[int]) -> bool:
    """Whether this row, under a long table, is the top of a grid and not more of that table."""
    corner = page.cell(row, run[0])
    if corner is not None:
        return "\\" in corner.text
    return (
        is_value(page.cell(row + 1, run[1]))
        and page.cell(row + 1, run[0]) is not None
        and (_names(page, row, run) is not None)
    )


def take_grid(page: Page, row: int, run: Sequence[int]) -> bool:
    """Read a grid whose top levels are on this row. False unless both of its factors are named."""
    if len(run) > _LEAST_WIDTH and not page.cells(row, run[:2]):
        run = run[1:]  # The first column has the name of the side, and the second its levels.
    top = page.cells(row, run[1:])
    if len(run) < _LEAST_WIDTH or len(top) < len(run) - 1:
        return False
    if any(words.claim(cell.text) >= Claim.CLEAR for cell in top.values()):
        return False
    names = _names(page, row, run)
    body = _body(page, row, run)
    if names is None or not body:
        return False

    entries = []
    margins = []
    for cells in body:
        side = cells[run[0]]
        for column, level in top.items():
            if is_surely_total(side.text) or is_surely_total(level.text):
                margins += [cells[column]] if column in cells else []
            elif column in cells:
                entries.append(Entry((side.text, level.text), cells[column]))
    draft = Draft((names.side, names.top), entries)
    numbers = [cell for cell in draft.cells if cell.is_number]
    if not look_like_relativities(numbers):
        raise DataError(
            f"The grid of {names.side!r} by {names.top!r} in {place(top.values())} has numbers that do not look like "
            f"relativities, among {quoted(sorted(numbers, key=lambda cell: -cell.size))}. Remove it, or any totals "
            'that it has. If they are relativities, list them under the heading "relativity".'
        )
    page.findings.drafts.append(draft)
    page.take(
        [*names.cells, *page.cells(row, run).values(), *(cell for cells in body for cell in cells.values())]
    )
    page.note(
        f"Read the grid in {place(top.values())} with {names.side!r} down the side and {names.top!r} across."
    )
    if margins:
        page.note(f"Skipped the margins of that grid, in {place(margins)}.")
    if blanks := len(body) * len(top) - len(entries) - len(margins):
        page.note(f"That grid has {counted(blanks, 'blank cell')}, for which there is no rate.")
    return True


def _body(page: Page, row: int, run: Sequence[int]) -> list[dict[int, Cell]]:
    """The rows that follow without a gap, each with a level and some number."""
    body: list[dict[int, Cell]] = []
    while True:
        cells = page.cells(row + 1 + len(body), run)
        if run[0] not in cells or not any(is_value(cells.get(column)) for column in run[1:]):
            return body
        if words.is_base_rate(cells[run[0]].text) or "\\" in cells[run[0]].text:
            return body
        body.append(cells)


def _name_at_left(page: Page, row: int, run: Sequence[int]) -> Cell | None:
    """The one text beside the levels of the side, as in a cell that is merged down their length."""
    left = [page.cell(cells[run[0]].row, run[0] - 1) for cells in _body(page, row, run)]
    names = [cell for cell in left if cell is not None]
    return names[0] if len(names) == 1 and not names[0].is_number else None


def _names(page: Page, row: int, run: Sequence[int]) -> _Names | None:
    """From the corner, from a name above the top levels, from a title, or from the name of the sheet."""
    corner = page.cell(row, run[0])
    if corner is not None and corner.is_number:
        return None
    if corner is not None and len(both := words.split_names(corner.text)) == 2:
        return _Names(both[0], both[1], [])

    side = corner or page.cell(row - 1, run[0]) or _name_at_left(page, row, run)
    above = list(page.cells(row - 1, run[1:]).values())
    if side is not None and len(above) == 1 and not above[0].is_number:
        return _Names(side.text, above[0].text, [side, *above])

    title = page.title(row, run)
    sources: list[tuple[str, list[Cell]]] = [] if title is None else [(title.text, [title])]
    for text, cells in [*sources, (page.sheet.title or "", [])]:
        both = words.split_names(words.factor_in_title(text) or "")
        if len(both) != 2:
            continue
        if corner is None or words.plain(corner.text) == words.plain(both[0]):
            return _Names(both[0] if corner is None else corner.text, both[1], cells)
        if words.plain(corner.text) == words.plain(both[1]):
            return _Names(corner.text, both[0], cells)
    return None
