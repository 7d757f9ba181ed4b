"""Telling a row that heads a list of relativities, and what each of its columns is for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from bayesrate.errors import DataError
from bayesrate.files.sheets import Cell, place, quoted
from bayesrate.rating.files import words
from bayesrate.rating.files.drafts import Ends
from bayesrate.rating.files.page import Page, is_value
from bayesrate.rating.files.words import Claim


@dataclass(frozen=True, kw_only=True)
class Header:
    row: int
    cells: dict[int, Cell]
    """By column. A column at the left may have none."""
    columns: list[int]
    value: int
    """The column of the relativities."""
    terms: list[int]
    """The columns that hold the names of factors. With none, the list is of one table."""
    levels: list[int]
    bands: dict[str, Ends]
    """By the factor that their headings name, or by ""."""
    base_rate: int | None

    def name(self, column: int) -> str:
        return self.cells[column].text if column in self.cells else ""

    @property
    def read(self) -> set[int | None]:
        """The columns that have a part in a price."""
        ends = [column for each in self.bands.values() for column in (each.low, each.high)]
        return {self.value, self.base_rate, *self.terms, *self.levels, *ends}


def looks_like_header(cells: Mapping[int, Cell]) -> bool:
    """Whether a row has no number, and a heading such as "Relativity" after its first column."""
    later = list(cells.values())[1:]
    return not any(map(is_value, cells.values())) and any(words.claim(cell.text) for cell in later)


def table_columns(page: Page, row: int) -> list[list[int]]:
    """The columns of each table that may start on this row, whether or not an empty column parts two."""
    joined: list[list[int]] = []
    for run in page.runs(row):
        if joined and _belong_together(page, row, joined[-1], run):
            joined[-1] += run
        else:
            joined.append(run)
    return [part for run in joined for part in _split(page, row, run)]


def _belong_together(page: Page, row: int, left: Sequence[int], right: Sequence[int]) -> bool:
    """Whether one of two groups of headings cannot be a table without the other."""
    on_left = [cell.text for cell in page.cells(row, left).values()]
    on_right = [cell.text for cell in page.cells(row, right).values()]
    if all(words.names_term(text) or words.names_level(text, surely=True) for text in on_left):
        return not any(page.holds_numbers(row, column) and _claim(page, row, column) for column in left)
    has_no_levels = all(words.is_aside(text) or words.claim(text) for text in on_right)
    return has_no_levels and len(on_right) == len(right) and not words.names_term(on_right[0])


def _claim(page: Page, row: int, column: int) -> Claim:
    cell = page.cell(row, column)
    claim = Claim.NONE if cell is None else words.claim(cell.text)
    return claim if claim and page.holds_numbers(row, column) else Claim.NONE


def _split(page: Page, row: int, run: list[int]) -> list[list[int]]:
    """A new table starts at the first heading of levels between two columns of relativities."""
    values = [column for column in run[1:] if _claim(page, row, column) >= Claim.CLEAR]
    if len(values) > 1:
        between = page.cells(row, range(values[0] + 1, values[1]))
        for column, cell in between.items():
            if not words.is_aside(cell.text) and _claim(page, row, column) < Claim.CLEAR:
                cut = run.index(column)
                return [run[:cut], *_split(page, row, run[cut:])]
    return [run]


def read_header(page: Page, row: int, run: Sequence[int]) -> Header | None:
    """None unless these cells head a column of relativities and some of levels."""
    cells = page.cells(row, run)
    if not cells or any(map(is_value, cells.values())) or looks_like_header(page.next_cells(row, run)):
        return None
    value = _value_column(page, row, run, cells)
    if value is None:
        return None
    columns = [column for column in run if column in cells or column < min(cells)]
    names = {column: cells[column].text if column in cells else "" for column in columns if column != value}
    base_rate = next(
        (
            c
            for c, name in names.items()
            if words.is_base_rate(name) and len(names) > 1 and page.holds_numbers(row, c)
        ),
        None,
    )
    names = {column: name for column, name in names.items() if column != base_rate}
    header = Header(
        row=row, cells=cells, columns=columns, value=value, terms=[], levels=[], bands={}, base_rate=base_rate
    )
    header = _with_labels(page, header, names)
    if header.terms and any(words.plain(name) == "difference" for name in names.values()):
        raise DataError(
            f"The column 'difference' in {place(cells.values())} shows that these relativities are of a fit that is "
            "not multiplicative, so their product is not its price. Save fit.tariff() instead."
        )
    return header if header.levels or header.bands else None


def _value_column(page: Page, row: int, run: Sequence[int], cells: Mapping[int, Cell]) -> int | None:
    claims = {column: _claim(page, row, column) for column in cells}
    if claims.get(run[0]) != Claim.EXACT or len(cells) == 1:
        claims.pop(run[0], None)  # The first column holds levels, whatever it is called.
    best = max(claims.values(), default=Claim.NONE)
    if best == Claim.NONE:
        return _unnamed_value_column(page, row, run, cells)
    rivals = [cells[column] for column, claim in claims.items() if claim == best]
    if best == Claim.VAGUE and len(rivals) > 1 and words.names_level(rivals[0].text):
        rivals = rivals[1:]
    if len(rivals) > 1:
        raise DataError(
            f"Several columns could hold the relativities in {place(rivals)}: {quoted(rivals)}. "
            'Head the one to read "relativity", and no other.'
        )
    return rivals[0].column


def _unnamed_value_column(page: Page, row: int, run: Sequence[int], cells: Mapping[int, Cell]) -> int | None:
    """The last column, if those before it hold levels and any after it have no part in a price."""
    kept = [cell for cell in cells.values() if cell.column == run[0] or not words.is_aside(cell.text)]
    if len(cells) < len(run) or len(kept) < 2:
        return None
    *labels, last = kept
    are_labels = len(labels) == 1 or all(
        words.names_term(cell.text) or words.names_level(cell.text) or words.band_end(cell.text)
        for cell in labels
    )
    is_known = words.is_adjustment(last.text) or words.band_end(last.text)
    return last.column if are_labels and not is_known and page.holds_numbers(row, last.column) else None


def _with_labels(page: Page, header: Header, names: Mapping[int, str]) -> Header:
    """Find the columns of factors, levels and bands among those that `names` has."""
    before = {column: name for column, name in names.items() if column < header.value}
    bands = _bands(before)
    ends = {column for each in bands.values() for column in (each.low, each.high)}
    others = [column for column in names if column not in ends]
    labels = [column for column in others if _may_hold_labels(page, header, column, names)]
    labels_before = [column for column in labels if column < header.value]

    terms = [c for c in labels if words.names_term(names[c]) and not _starts_with_number(page, header.row, c)]
    levels = [column for column in labels if words.names_level(names[column], surely=True)]
    if not terms and levels and labels_before and labels_before[0] < levels[0]:
        terms = [max(column for column in labels_before if column < levels[0])]
    if terms and not levels:
        levels = [column for column in labels if words.names_level(names[column])]
    if terms and not levels:
        levels = [column for column in labels_before if column > terms[-1]][:1]
    if terms and not levels and not bands and len(terms) > 1:
        levels = [terms.pop()]
    if terms and (levels or bands):
        return replace(
            header,
            terms=_first_or_numbered(terms, names),
            levels=_first_or_numbered(levels, names),
            bands=bands,
        )

    if not labels_before and not bands:
        named = [column for column in labels if names[column]]
        labels_before = list(before)[:1] or named[:1]
    return replace(header, levels=labels_before, bands=bands)


def _may_hold_labels(page: Page, header: Header, column: int, names: Mapping[int, str]) -> bool:
    """False for exposures, notes, a count of the rows, and other relativities than those that are read."""
    name = names[column]
    is_first = column == header.columns[0]
    is_rival = bool(_claim(page, header.row, column)) and not (is_first or words.names_level(name))
    is_factor = words.may_be_factor(name) and (is_first or not page.holds_numbers(header.row, column))
    is_aside = words.is_aside(name) and not is_factor
    return not (is_aside or is_rival or _counts_rows(page, header, column, names))


def _first_or_numbered(columns: list[int], names: Mapping[int, str]) -> list[int]:
    """The first column, with any such as "Level 2" that continue it."""
    return columns[:1] + [column for column in columns[1:] if words.is_numbered(names[column])]


def _starts_with_number(page: Page, row: int, column: int) -> bool:
    return is_value(page.next_cells(row, [column]).get(column))


def _counts_rows(page: Page, header: Header, column: int, names: Mapping[int, str]) -> bool:
    """Whether it is the index that pandas writes: numbers under no heading, before a column of levels."""
    precedes_levels = any(name and other < header.value for other, name in names.items())
    return not names[column] and precedes_levels and _starts_with_number(page, header.row, column)


def _bands(names: Mapping[int, str]) -> dict[str, Ends]:
    bands: dict[str, Ends] = {}
    spellings: dict[str, str] = {}
    for column, heading in names.items():
        if found := words.band_end(heading):
            factor, is_low, is_inside = found
            if not factor and not is_low and bands:
                factor = list(bands)[-1]  # As in "Age from", "to".
            factor = spellings.setdefault(words.plain(factor), factor)
            ends = bands.get(factor, Ends())
            if is_low:
                bands[factor] = replace(ends, low=column, has_low=is_inside)
            else:
                bands[factor] = replace(ends, high=column, has_high=is_inside)
    return {factor: ends for factor, ends in bands.items() if _are_ends(factor, ends, names)}


def _are_ends(factor: str, ends: Ends, names: Mapping[int, str]) -> bool:
    """Alone, a heading such as "Max speed" or "Van" is the name of a factor."""
    columns = [column for column in (ends.low, ends.high) if column is not None]
    said = set(words.plain(names[columns[0]]).split()) - set(words.plain(factor).split())
    return len(columns) > 1 or bool(said & {"from", "to", "above", "below", "ab", "bis"})
