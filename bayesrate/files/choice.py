"""Choosing among the tables of one file: a workbook's sheets, R's data frames or SAS's data sets."""

from collections.abc import Collection, Mapping

from bayesrate.errors import MOST_CHOICES, DataError, listing, suggestion
from bayesrate.files.file import File


def named(titles: Collection[str], file: File, name: str, noun: str) -> str:
    """The title that is `name` exactly, or else despite outer spaces and letter case."""
    if name in titles:
        return name
    by_loose_title = {title.strip().casefold(): title for title in titles}
    loose_name = name.strip().casefold()
    if loose_name not in by_loose_title:
        raise DataError(f"{file} has no {noun} {name!r}. {suggestion(name, titles)}")
    return by_loose_title[loose_name]


def best(matches: Mapping[str, int], file: File, noun: str) -> tuple[str, list[str]]:
    """The title with most `matches` among the wanted columns, and a note if there was a choice."""
    most = max(matches.values())
    titles = [title for title, count in matches.items() if count == most]
    if len(titles) > 1:
        raise DataError(
            f"{file} has several {noun}s that could hold the table: {listing(titles, MOST_CHOICES, quote=True)}. "
            f'Choose one, as in sheet="{titles[0]}".'
        )
    notes = [f"Read the {noun} {titles[0]!r}, whose columns match best."] if len(matches) > 1 else []
    return titles[0], notes


def choose(matches: Mapping[str, int], file: File, noun: str) -> tuple[str, list[str]]:
    """The title that `file` names, or else the `best`."""
    if file.sheet is None:
        return best(matches, file, noun)
    return named(matches, file, file.sheet, noun), []
