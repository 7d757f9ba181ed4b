"""A sheet that is being read, which knows the cells that are not yet accounted for."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from bayesrate.files.sheets import Cell, Sheet, place
from bayesrate.rating.files import words
from bayesrate.rating.files.drafts import Findings

_LEAST_UNNAMED = 0.05
_MOST_UNNAMED = 20.0
"""Numbers that no heading calls relativities are taken for them only between these. Fees and exposures are not."""
_TITLE_ROWS = 2
"""How far above a table its title may be, which allows for one empty row."""
_CELLS_SAMPLED = 3
"""A column holds numbers if one of its first few cells is one. The others may be slips, to be named later."""
_MOST_TITLE_WORDS = 4
"""A longer title describes a table, and is not the name of its factor."""


class Page:
    def __init__(self, sheet: Sheet, findings: Findings) -> None:
        self.sheet = sheet
        self.findings = findings
        self.free = {row: dict(cells) for row, cells in sheet.rows.items()}
        self._row_numbers = list(sheet.rows)

    def take(self, cells: Iterable[Cell]) -> None:
        for cell in list(cells):
            self.free[cell.row].pop(cell.column, None)

    def note(self, sentence: str) -> None:
        self.findings.notes.append(sentence)

    def cell(self, row: int, column: int) -> Cell | None:
        return self.free.get(row, {}).get(column)

    def cells(self, row: int, columns: Iterable[int]) -> dict[int, Cell]:
        free = self.free.get(row, {})
        return {column: free[column] for column in columns if column in free}

    def rows_below(self, row: int, columns: Sequence[int]) -> Iterator[tuple[int, dict[int, Cell]]]:
        """Those that have something in these columns."""
        for position in range(bisect_right(self._row_numbers, row), len(self._row_numbers)):
            number = self._row_numbers[position]
            if cells := self.cells(number, columns):
                yield number, cells

    def next_cells(self, row: int, columns: Sequence[int]) -> dict[int, Cell]:
        return next((cells for _, cells in self.rows_below(row, columns)), {})

    def holds_numbers(self, row: int, column: int) -> bool:
        """Whether the column does, below this row."""
        sample = islice(self.rows_below(row, [column]), _CELLS_SAMPLED)
        return any(is_value(cells[column]) for _, cells in sample)

    def runs(self, row: int) -> list[list[int]]:
        """Groups of adjacent columns that have something in this row or the next, and so may be one table's."""
        own = self.free[row]
        runs: list[list[int]] = []
        for column in sorted({*own, *self.free.get(row + 1, {})}):
            if runs and runs[-1][-1] == column - 1:
                runs[-1].append(column)
            else:
                runs.append([column])
        return [run for run in runs if any(column in own for column in run)]

    def title(self, row: int, columns: Sequence[int]) -> Cell | None:
        """The lone text just above a table that starts on this row."""
        for above in range(row - 1, row - 1 - _TITLE_ROWS, -1):
            if cells := list(self.cells(above, columns).values()):
                return cells[0] if len(cells) == 1 and not cells[0].is_number else None
        return None

    def factor_name(self, row: int, columns: Sequence[int], first: Cell) -> str | None:
        """For a table that does not name its factor: from its title, or else from the name of the sheet."""
        title = self.title(row, columns)
        of_title = None if title is None else words.factor_in_title(title.text)
        of_sheet = words.factor_in_title(self.sheet.title or "")
        if title is not None and of_title is not None:
            is_long = len(of_title.split()) > _MOST_TITLE_WORDS
            if of_sheet is None or not (is_long or words.plain(of_sheet) == words.plain(of_title)):
                self.take([title])
                self.note(f"Named the table in {place([first])} {of_title!r}, after its title.")
                return of_title
        if of_sheet is not None:
            self.note(f"Named the table in {place([first])} {of_sheet!r}, after its sheet.")
        return of_sheet


def is_value(cell: Cell | None) -> bool:
    """Whether it holds a number, or the error that a spreadsheet shows in place of one."""
    return cell is not None and (cell.is_number or (cell.text.startswith("#") and cell.text[-1] in "!?A"))


def look_like_relativities(cells: Sequence[Cell]) -> bool:
    return len(cells) > 1 and all(_LEAST_UNNAMED <= cell.size <= _MOST_UNNAMED for cell in cells)
