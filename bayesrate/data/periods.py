"""The order of labels that name periods: dates, months, quarters and financial years."""

import re
from collections.abc import Sequence
from itertools import pairwise

type _Time = tuple[int, int, int, str]
"""A year, a month, a day and the time of day. A part that a label lacks is 0, or empty."""

_MONTH_NAMES = (
    "january jan januar janvier janv enero ene",
    "february feb februar février févr febrero",
    "march mar märz mär mrz mars marzo",
    "april apr avril avr abril abr",
    "may mai mayo",
    "june jun juni juin junio",
    "july jul juli juillet juil julio",
    "august aug août agosto",
    "september sep sept septembre septiembre",
    "october oct oktober okt octobre octubre",
    "november nov novembre noviembre",
    "december dec dezember dez décembre déc diciembre dic",
)
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
"""In English, German, French and Spanish."""

_PARTS = {
    "year": r"(?P<year>(?:19|20)\d\d)",
    "any_year": r"(?:fy ?)?'?(?P<year>(?:19|20)?\d\d)",
    "month": r"(?P<month>0?[1-9]|1[0-2])",
    "padded_month": r"(?P<month>0[1-9]|1[0-2])",
    "name": rf"(?P<name>{'|'.join(MONTHS)})\.?",
    "day": r"(?P<day>0?[1-9]|[12]\d|3[01])",
    "padded_day": r"(?P<day>0[1-9]|[12]\d|3[01])",
    "quarter": r"(?P<month>[1-4])",
    "gap": r"[-/_ ]?",
}
_FORMS = [
    re.compile(form.format(**_PARTS))
    for form in (
        r"{year}[-/.]{month}[-/.]{day}(?P<time>[ t]\d\d:[\d:.]+)?",
        r"{day}[-/.]{month}[-/.]{year}",
        r"{month}[-/]{day}[-/]{year}",
        r"{day}\.?{gap}{name}{gap}{any_year}",
        r"{padded_day}{padded_month}{year}",
        r"{padded_month}{padded_day}{year}",
        r"{year}{padded_month}{padded_day}",
        r"{year}-?w(?P<day>\d\d?)",
        r"{name} {day},? {year}",
        r"{year}[-/_m]{month}",
        r"{month}[-/]{year}",
        r"{padded_month}\.?{year}",
        r"{name},?{gap}{any_year}",
        r"{year}{gap}{name}",
        r"{name}",
        *(rf"{letter}{{quarter}}{{gap}}{{any_year}}" for letter in "qths"),  # Quarters and halves.
        *(rf"{{any_year}}{{gap}}{letter}{{quarter}}" for letter in "qths"),
        *(rf"{{quarter}}{letter}{{gap}}{{any_year}}" for letter in "qh"),
        r"(?:fy ?)?{year}[-/](?:19|20)?\d\d",
    )
]
_CENTURY = 100
_MOST_YEARS_OF_TWO_DIGITS = 50
"""Years such as 98 and 02 that lie further apart than this are of two centuries."""


def readings_as_periods(labels: Sequence[str]) -> list[list[_Time] | None]:
    """For each form that all the labels have, when each is; or None if that form leaves it in doubt.

    The labels are in lower case. There are two forms where 01/02/2024 may be in January or in February.
    """
    found = []
    for form in _FORMS:
        if all(map(form.fullmatch, labels)):
            times = [_time(parts.groupdict("")) for text in labels if (parts := form.fullmatch(text))]
            found.append(None if _is_in_doubt(sorted(times), named="name" in form.groupindex) else times)
    return found


def _time(parts: dict[str, str]) -> _Time:
    month = MONTHS[parts["name"]] if "name" in parts else int(parts.get("month", 0))
    return int(parts.get("year", 0)), month, int(parts.get("day", 0)), parts.get("time", "")


def _is_in_doubt(times: Sequence[_Time], *, named: bool) -> bool:
    """The `times` rise. `named` says whether their months are written in words."""
    years = [year for year, _, _, _ in times]
    steps = [later - earlier for earlier, later in pairwise(12 * year + month for year, month, _, _ in times)]
    if years[-1] == 0:  # After November and December, January may be the first month or the last.
        _, first, _, _ = times[0]
        return max(steps) > first + 12 - times[-1][1]
    if years[0] < _CENTURY:  # "Oct-14" may be the band 10-14, or a day.
        return years[-1] - years[0] > _MOST_YEARS_OF_TWO_DIGITS or (named and max(steps) > 12)
    return _seem_to_be_bands(times)


def _seem_to_be_bands(times: Sequence[_Time]) -> bool:
    """A spreadsheet makes 1-5 and 6-10 days of this year, and 11-20 the first of November 2020."""
    days = {day for _, _, day, _ in times}
    years = [year for year, _, _, _ in times]
    has_lone_first = any(day == 1 and years.count(year) == 1 for year, _, day, _ in times)
    return len(days) > 1 and max(days) <= 12 and len(set(years)) == 2 and has_lone_first
