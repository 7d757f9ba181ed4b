"""The named cells of a tariff's workbook. They are those that its formulas read, wherever they have moved."""

from dataclasses import dataclass
from typing import Any

from bayesrate.errors import DataError, listing, plural
from bayesrate.rating.workbook.sheets import column_letters

RECORD = "bayesrate_record"
BASE_RATE = "base_rate"


def field_name(table_position: int, field_key: str) -> str:
    return f"table_{table_position + 1}_{field_key}"


@dataclass(frozen=True)
class Cells:
    """Some rows of one column of a sheet."""

    place: str
    """The file, the sheet and the column, in words."""
    values: dict[int, Any]
    """By the row's number on the sheet. An empty cell is None."""
    neighbours: dict[int, Any]
    """The same for the rows just above and just below."""

    def fault(self, rows: list[int], problem: str, advice: str) -> DataError:
        return DataError(
            f"{self.place} has {problem} in {plural(len(rows), 'row')} {listing(rows)}. {advice}"
        )


class NamedCells:
    """Reads each sheet of an open workbook once."""

    def __init__(self, book: Any, file: str) -> None:
        """`book` is openpyxl's, which declares no types."""
        self._book = book
        self.file = file
        self._sheets: dict[str, list[tuple[Any, ...]]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._book.defined_names

    def column(self, name: str, what: str) -> Cells:
        """`what` says what the cells hold, for the error if they are gone."""
        from openpyxl.utils import range_boundaries

        defined = self._book.defined_names.get(name)
        is_lost = defined is None or "#REF" in defined.value
        places = (
            [] if is_lost else [(title.replace("''", "'"), cells) for title, cells in defined.destinations]
        )
        if len(places) != 1 or places[0][0] not in self._book.sheetnames:
            raise DataError(
                f"{self.file} has lost the cells of {what}, which were named {name!r}. Undo that, or save the "
                "tariff again. To take a table out of the price, set its relativities to 1."
            )
        ((title, cells),) = places
        column, first, _, last = range_boundaries(cells)
        rows = self.rows(title)

        def value(row: int) -> Any:
            return (
                rows[row - 1][column - 1] if 0 < row <= len(rows) and column <= len(rows[row - 1]) else None
            )

        return Cells(
            f"{self.file} (sheet {title!r}, column {column_letters(column - 1)})",
            {row: value(row) for row in range(first, last + 1)},
            {row: value(row) for row in (first - 1, last + 1)},
        )

    def rows(self, title: str) -> list[tuple[Any, ...]]:
        """The values of a whole sheet, or none if there is no such sheet."""
        if title not in self._book.sheetnames:
            return []
        if title not in self._sheets:
            sheet = self._book[title]
            sheet.reset_dimensions()  # Some programs record a sheet's size wrongly.
            self._sheets[title] = list(sheet.iter_rows(values_only=True))
        return self._sheets[title]
