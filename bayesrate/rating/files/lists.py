"""Relativities down a column: a long table of many factors, or the table of one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from bayesrate.errors import DataError, listing, plural
from bayesrate.files.grid import is_remark
from bayesrate.files.sheets import Cell, place, quoted
from bayesrate.files.totals import could_be_total, is_surely_total
from bayesrate.rating.files import words
from bayesrate.rating.files.base_rates import take_base_rate
from bayesrate.rating.files.drafts import Band, Draft, Ends, Entry
from bayesrate.rating.files.grids import starts_grid
from bayesrate.rating.files.headers import Header, looks_like_header
from bayesrate.rating.files.page import Page, is_value, look_like_relativities
from bayesrate.rating.files.words import Claim

type _Cells = dict[int, Cell]

_OPEN_END = re.compile(
    r"(?i)[-+–—*∞]|[-+]?inf(?:inity)?|max|min|none|no limit|(?:and |or )?(?:over|above|more|up)"
)
_NO_LEVEL = re.compile(r"(?i)[-–—*]|all|any|n/?a|base|")
"""What may stand for the level in the row of the base rate."""
_LEAST_REMARK_WORDS = 5
"""A lone cell this long, right under a table, is a remark and not a level that lacks its relativity."""


def take_list(page: Page, header: Header) -> bool:
    """Read the rows under a header. False if they turn out not to be relativities."""
    first = page.next_cells(header.row, header.columns)
    has_sections = (
        not header.terms and _is_generic(header) and list(first) == header.levels[:1] and not header.bands
    )
    rows = list(_body(page, header, is_long=bool(header.terms) or has_sections))
    heading = header.name(header.value)
    values = [cells[header.value] for cells in rows if header.value in cells]
    if not values:
        return False
    if words.claim(heading) < Claim.CLEAR and not words.is_base_rate(heading):
        states_base_rate = any(words.is_base_rate(cell.text) for cells in rows for cell in cells.values())
        if not header.terms and (states_base_rate or not look_like_relativities(values)):
            return False
        page.note(f"Took the column {heading!r} in {place(header.cells.values())} for relativities.")

    _refuse_hidden_table(page, header)
    page.take([*header.cells.values(), *(cell for cells in rows for cell in cells.values())])
    if header.base_rate is not None:
        page.findings.base_rates.extend(
            cells[header.base_rate] for cells in rows if header.base_rate in cells
        )
    rows = [cells for cells in rows if cells.keys() & (header.read - {header.base_rate})]
    rows = _without_totals(page, header, rows)
    if header.terms or has_sections:
        _take_many(page, header, rows)
    else:
        header = _take_one(page, header, rows)
    if skipped := [cell.text for column, cell in header.cells.items() if column not in header.read]:
        page.note(
            f"Skipped the {plural(len(skipped), 'column')} {listing(skipped, len(skipped), quote=True)} of "
            f"{page.sheet.name}."
        )
    return True


def take_bare_list(page: Page, row: int, run: Sequence[int]) -> bool:
    """Read two columns that have no header, and so must be named by a title or by their sheet."""
    if len(run) != 2:
        return False
    level, value = run
    entries: list[Entry] = []
    labels = []
    while (label := page.cell(row + len(entries), level)) and (cell := page.cell(label.row, value)):
        if not cell.is_number or words.is_base_rate(label.text):
            break
        entries.append(Entry((label.text,), cell))
        labels.append(label)
    cells = [entry.value for entry in entries]
    name = page.factor_name(row, run, cells[0]) if look_like_relativities(cells) else None
    if name is not None:
        page.take([*labels, *cells])
        page.findings.drafts.append(Draft((name,), entries))
    return name is not None


def _refuse_hidden_table(page: Page, header: Header) -> None:
    """Two unknown columns after the relativities, the second of numbers, could be the table of another factor."""
    after = [
        cell for column, cell in header.cells.items() if column > header.value and column not in header.read
    ]
    for first, second in pairwise([] if header.terms else after):
        is_known = any(words.is_aside(cell.text) or words.band_end(cell.text) for cell in (first, second))
        if not is_known and not words.claim(first.text) and page.holds_numbers(header.row, second.column):
            raise DataError(
                f"The columns {quoted([first, second])} in {place([first])} could be another table. If they are, head "
                'its numbers "relativity". If not, head them "note".'
            )


def _is_generic(header: Header) -> bool:
    """Whether its one column of levels has a heading that names no factor."""
    if len(header.levels) != 1:
        return False
    name = header.name(header.levels[0])
    return not name or words.names_level(name) or words.names_term(name)


def _body(page: Page, header: Header, *, is_long: bool) -> Iterator[_Cells]:
    """The rows that are the list's. Only a long table, whose rows name their factor, goes on after an empty row."""
    headings = [cell.text for cell in header.cells.values()]
    previous = None
    for row, cells in page.rows_below(header.row, header.columns):
        follows_gap = previous is not None and row > previous + 1
        previous = row
        if header.terms and [cell.text for cell in cells.values()] == headings:
            page.take(cells.values())
        elif follows_gap and (not is_long or starts_grid(page, row, header.columns)):
            return
        elif is_value(cells.get(header.value)):
            yield cells
        elif any(take_base_rate(page, cell) for cell in cells.values() if cell.column != header.base_rate):
            continue
        elif _ends_list(page, header, cells, is_long=is_long, follows_gap=follows_gap):
            return
        else:
            yield cells


def _ends_list(page: Page, header: Header, cells: _Cells, *, is_long: bool, follows_gap: bool) -> bool:
    """Whether a row with no relativity starts something else. If not, it names a factor or is at fault."""
    first = next(iter(cells.values()))
    if len(cells) > 1:
        return follows_gap or looks_like_header(cells)
    following = page.next_cells(first.row, header.columns)
    if is_long and first.column == (header.terms or header.levels)[0]:
        return not is_value(following.get(header.value)) or starts_grid(page, first.row + 1, header.columns)
    is_sentence = len(first.text.split()) >= _LEAST_REMARK_WORDS and not is_value(following.get(header.value))
    return (
        follows_gap or is_sentence or is_remark(first.text, follows_gap=False) or looks_like_header(following)
    )


def _without_totals(page: Page, header: Header, rows: Sequence[_Cells]) -> list[_Cells]:
    """Without the rows that total the exposure. "Total" with a relativity is a level, as of a kind of cover."""
    kept = []
    totals = []
    for cells in rows:
        labels = [cells[column] for column in [*header.terms, *header.levels] if column in cells]
        is_level = header.value in cells and any(column in cells for column in header.levels)
        is_named_so = any(could_be_total(cell.text) for cell in labels) and len(cells) > 1
        is_base_rate = any(words.may_be_base_rate(cell.text) for cell in labels)
        is_band = _band(cells, next(iter(header.bands.values()), Ends())) is not None
        is_total = is_named_so and not (is_level or is_band or is_base_rate)
        if is_total or any(is_surely_total(cell.text) for cell in labels):
            totals.append(labels[0])
        else:
            kept.append(cells)
    if totals:
        page.note(f"Skipped the totals in {place(totals)}.")
    return kept


def _band(cells: _Cells, ends: Ends) -> Band | None:
    """None if the row gives neither end."""
    given = [None if column is None else cells.get(column) for column in (ends.low, ends.high)]
    low, high = (None if cell is None or _OPEN_END.fullmatch(cell.text) else cell for cell in given)
    is_last_of_lookup = ends.low is None and ends.high is not None and given[1] is not None
    return Band(low, high, ends) if low or high or is_last_of_lookup else None


def _blank(what: str, cells: _Cells, advice: str = "Fill it in, or remove the row.") -> DataError:
    return DataError(
        f"There is no {what} beside {quoted(cells.values())} in {place(cells.values())}. {advice}"
    )


def _value(header: Header, cells: _Cells) -> Cell:
    if header.value not in cells:
        raise _blank("relativity", cells, "Give each level its own, with 1 for the base, or remove the row.")
    return cells[header.value]


# A long table


def _take_many(page: Page, header: Header, rows: Sequence[_Cells]) -> None:
    by_factor: dict[tuple[str, ...], list[_Cells]] = {}
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}  # A factor's name keeps its first letter case.
    factor: tuple[str, ...] = ()
    for cells in rows:
        named = tuple(cells[column].text for column in header.terms if column in cells)
        levels = [cells[column].text for column in header.levels if column in cells]
        if not header.terms and header.value not in cells:
            named = (words.factor_in_title(levels[0]) or levels[0],) if levels else ()
            levels = []
        if len(levels) == 1 and words.is_base_rate(levels[0]) and not (named and named == factor):
            page.findings.base_rates.append(_value(header, cells))
            continue
        if named:
            factor = spellings.setdefault(tuple(name.casefold() for name in named), named)
        if not factor:
            raise _blank("factor", cells)
        is_heading = (
            bool(named) and not levels and not cells.keys() & (header.read - {*header.terms, *header.levels})
        )
        if not is_heading:
            by_factor.setdefault(factor, []).append(cells)

    for factor, own in by_factor.items():
        if _is_base_rate(header, factor, own):
            _refuse_logarithms(header, factor[0], own[0])
            page.findings.base_rates.append(_value(header, own[0]))
        else:
            entries = [Entry(_levels_in_long(header, cells), _value(header, cells)) for cells in own]
            page.findings.drafts.append(Draft(factor, entries, header.name(header.value)))
    if not header.terms:
        names = listing([factor[0] for factor in by_factor], quote=True)
        page.note(f"Took the rows with no relativity in {page.sheet.name} for the names of factors: {names}.")


def _is_base_rate(header: Header, factor: tuple[str, ...], rows: Sequence[_Cells]) -> bool:
    """A factor that is called so, but has several levels, is a factor."""
    if len(rows) > 1 or not words.may_be_base_rate(factor[0]):
        return False
    level = "".join(rows[0][column].text for column in header.levels if column in rows[0])
    return words.is_base_rate(factor[0]) or words.may_be_base_rate(level) or bool(_NO_LEVEL.fullmatch(level))


def _refuse_logarithms(header: Header, factor: str, cells: _Cells) -> None:
    heading = header.name(header.value)
    if words.plain(factor) == "intercept" and (
        words.claim(heading) < Claim.CLEAR or "coef" in words.plain(heading)
    ):
        raise DataError(
            f"The intercept in {place(cells.values())} suggests that the column {heading!r} holds logarithms. Give "
            'their exponentials, or if they are relativities already, head them "relativity".'
        )


def _levels_in_long(header: Header, cells: _Cells) -> tuple[str | Band, ...]:
    """Where a row has both the ends of a band and a level, the level only describes the band."""
    bands = tuple(band for ends in header.bands.values() if (band := _band(cells, ends)) is not None)
    levels = tuple(cells[column].text for column in header.levels if column in cells)
    if not bands and not levels:
        advice = 'Fill it in, with "(blank)" for a missing value, or remove the row: a tariff has no fees or limits.'
        raise _blank("level", cells, advice)
    return bands or levels


# The table of one factor, or of one interaction


def _take_one(page: Page, header: Header, rows: Sequence[_Cells]) -> Header:
    """Returns the header without any column that only describes the bands."""
    last_label = max([header.value - 1, *header.levels])
    kept = []
    for cells in rows:
        if any(words.is_base_rate(cell.text) for column, cell in cells.items() if column <= last_label):
            page.findings.base_rates.append(_value(header, cells))
        else:
            kept.append(cells)
    if not kept:
        return header
    header, names = _factor_names(page, header, _value(header, kept[0]))

    entries = []
    above: dict[int, Cell] = {}
    for cells in kept:
        # All but the last column of levels may be filled only where they change.
        carried = header.levels if header.bands else header.levels[:-1]
        filled = {column: above[column] for column in carried if column in above} | cells
        above = filled
        bands = [_band(cells, ends) for ends in header.bands.values()]
        if None in bands or any(column not in filled for column in header.levels):
            raise _blank("level", cells, 'Fill it in, with "(blank)" for a missing value, or remove the row.')
        levels = [filled[column].text for column in header.levels]
        entries.append(Entry((*levels, *filter(None, bands)), _value(header, cells)))
    draft = Draft(tuple(names), entries, header.name(header.value))
    _refuse_doubtful_interaction(header, draft)
    page.findings.drafts.append(draft)
    return header


def _factor_names(page: Page, header: Header, first: Cell) -> tuple[Header, list[str]]:
    headings = {column: header.name(column) for column in header.levels}
    if not header.bands:
        names = list(headings.values())
        if _is_generic(header):
            names = [_name_from_outside(page, header, first, names[0])]
        return header, [name or _name_from_outside(page, header, first, name) for name in names]

    keys = {column: name for column, name in headings.items() if not _describes_band(name, header.bands)}
    band_names = list(header.bands)
    if "" in band_names:
        own = keys.popitem()[1] if keys else _name_from_outside(page, header, first, "")
        band_names[band_names.index("")] = own
    return replace(header, levels=list(keys)), [*keys.values(), *band_names]


def _describes_band(heading: str, bands: Mapping[str, Ends]) -> bool:
    shares_name = any(name and words.plain(heading).startswith(words.plain(name)) for name in bands)
    return not heading or words.names_level(heading) or shares_name


def _name_from_outside(page: Page, header: Header, first: Cell, heading: str) -> str:
    value_heading = header.name(header.value)
    name = page.factor_name(header.row, header.columns, first)
    if name is None and words.claim(value_heading) == Claim.CLEAR:
        name = words.factor_in_title(value_heading)
    if name is None and heading and not words.names_level(heading, surely=True):
        name = heading
    if name is None:
        raise DataError(
            f"The table in {place(header.cells.values())} does not name its factor. Head its levels with the name of "
            'the column that they rate, as in "area", or "age from" and "age to".'
        )
    return name


def _refuse_doubtful_interaction(header: Header, draft: Draft) -> None:
    """If no level of the first column comes twice, the others may only describe it."""
    first_levels = {entry.levels[0] for entry in draft.entries}
    if len(header.levels) > 1 and len(first_levels) == len(draft.entries):
        first, *others = draft.columns
        raise DataError(
            f"The table in {place(header.cells.values())} could rate {first!r} alone, or together with "
            f'{listing(others, quote=True)}. Head a column that is not rated "note". For an interaction, head one '
            f'column {draft.name!r}, and join its levels with " | ".'
        )
