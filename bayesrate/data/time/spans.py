"""The months that a period covers, from its label: 2024, "2024Q1", "Mar 2024", or the date of its first or last day.

Months are counted from January of the year 0, and a moment is a number of years: 2024.25 is 1 April 2024.
"""

import calendar
import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from bayesrate.data.labels import label
from bayesrate.data.periods import MONTHS
from bayesrate.data.time.dates import read_date, whole_year
from bayesrate.errors import SpecError

YEAR = 12
"""In months."""
LENGTHS = {"year": YEAR, "half-year": 6, "quarter": 3, "month": 1}
HOW_TO_WRITE = 'Write periods as 2024, "2024Q1" or "2024-01", or as the dates of their first days'

_FIRST_CALENDAR_YEAR = 1900
"""A smaller number only counts periods."""
_JULY = 6
"""Where a year such as 2023/24 is taken to start, counted from 0."""
_LENGTH_OF_LETTER = {"q": 3, "t": 3, "h": 6, "s": 6}
_MOST_REMEMBERED = 4096

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"(?:[facup]y ?)?'?(?P<year>(?:19|20)?\d\d)"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_LETTER = r"(?P<letter>[qths])"
_PART = r"(?P<part>[1-4])"
_GAP = r"[-/_ ]?"
_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<count>\d{1,4})",
        rf"[facup]y ?{_ANY_YEAR}",
        rf"{_YEAR}[-/_m]{_MONTH}",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])",
        rf"{_MONTH}[-/.]{_YEAR}",
        rf"{_NAME},?{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}",
        rf"{_LETTER}{_PART}{_GAP}{_ANY_YEAR}",
        rf"{_PART}{_LETTER}{_GAP}{_ANY_YEAR}",
        rf"{_ANY_YEAR}{_GAP}{_LETTER}{_PART}",
        rf"{_YEAR}{_PART}",
    )
]
_TWO_YEARS = re.compile(rf"(?:[facup]y ?)?{_YEAR}[-/](?P<next>(?:19|20)?\d\d)")
_YEAR_DIGITS = re.compile(r"(?:19|20)\d\d")


@dataclass(frozen=True)
class _Span:
    edge: int
    """The month at whose start the period begins; or ends, if `is_end`."""
    months: int | None
    """None for a date, which does not say how long its period is."""
    is_end: bool = False


@lru_cache(_MOST_REMEMBERED)
def _spans(text: str) -> tuple[_Span, ...]:
    """What a label may mean. 2010-11 may be a month or a year."""
    text = text.casefold()
    spans = [_span(found.groupdict()) for form in _FORMS if (found := form.fullmatch(text))]
    if (found := _TWO_YEARS.fullmatch(text)) and str(int(found["year"]) + 1).endswith(found["next"]):
        spans.append(_Span(YEAR * int(found["year"]) + _JULY, YEAR))
    for date in read_date(text).dates:
        month = YEAR * date.year + date.month - 1
        if date.day == 1:
            spans.append(_Span(month, None))
        elif date.day == _days_in(date):
            spans.append(_Span(month + 1, None, is_end=True))
    return tuple(span for span in spans if span is not None)


def _span(parts: dict[str, str]) -> _Span | None:
    if "count" in parts:
        return _Span(YEAR * int(parts["count"]), YEAR)
    january = YEAR * whole_year(parts["year"])
    if "name" in parts:
        return _Span(january + MONTHS[parts["name"]] - 1, 1)
    if "month" in parts:
        return _Span(january + int(parts["month"]) - 1, 1)
    if "part" not in parts:
        return _Span(january, YEAR)
    months = _LENGTH_OF_LETTER[parts.get("letter", "q")]
    within = (int(parts["part"]) - 1) * months
    return _Span(january + within, months) if within < YEAR else None


def _days_in(date: datetime.date) -> int:
    return calendar.monthrange(date.year, date.month)[1]


def start_of(text: str, months: int) -> int | None:
    """The first month of the period of this length that a label names. None if it names none."""
    for span in _spans(text):
        if span.months in (months, None):
            return span.edge - months if span.is_end else span.edge
    return None


def length_of(labels: Sequence[str]) -> int | None:
    """The months in each of some periods: the most that suit them all. None unless they are periods of one length."""
    for months in LENGTHS.values():
        starts = [start_of(text, months) for text in labels]
        if None not in starts and len({start % months for start in starts if start is not None}) == 1:
            return months
    return None


def is_period(text: str) -> bool:
    return bool(_spans(text))


def days_of(text: str) -> tuple[datetime.date, datetime.date] | None:
    """The first and last day of a calendar year, quarter or month. None for any other text, a date included."""
    for span in _spans(text):
        if span.months is not None and is_on_calendar(span.edge / YEAR):
            return first_day(span.edge), first_day(span.edge + span.months) - datetime.timedelta(1)
    return None


def first_day(month: int) -> datetime.date:
    return datetime.date(month // YEAR, month % YEAR + 1, 1)


def is_on_calendar(time: float) -> bool:
    """False for periods that are only counted, as 1, 2 and 3 are."""
    return time >= _FIRST_CALENDAR_YEAR


def plain_label(start: int, months: int) -> str:
    """``2024``, ``2024H1``, ``2024Q1`` or ``2024-01``; or the first day of a period that has no such name."""
    year, month = divmod(start, YEAR)
    if month % months:
        return first_day(start).isoformat()
    names = {YEAR: "", 6: f"H{month // 6 + 1}", 3: f"Q{month // 3 + 1}", 1: f"-{month + 1:02d}"}
    return f"{year}{names[months]}"


def label_like(start: int, months: int, examples: Sequence[str]) -> str:
    """The label of a period, written as the examples are if one of them differs from it only in the year."""
    for example in reversed(examples):
        years, left_over = divmod(start - (start_of(example, months) or 0), YEAR)
        for moved in () if left_over else _years_later(example, years):
            if start_of(moved, months) == start:
                return moved
    return plain_label(start, months)


def _years_later(text: str, years: int) -> list[str]:
    """The text with its years of four digits moved; with one of two digits at its end moved; and with both."""

    def with_end_moved(whole: str) -> str:
        return re.sub(r"(?<!\d)\d\d$", lambda found: f"{(int(found[0]) + years) % 100:02d}", whole)

    moved = _YEAR_DIGITS.sub(lambda found: str(int(found[0]) + years), text)
    return [moved, with_end_moved(text), with_end_moved(moved)]


def day_given(argument: str, value: object, *, last: bool = False) -> datetime.date:
    """Check that an argument is a date, or a period, which stands for its first day or its `last`."""
    text = label(value)
    dates = read_date(text).dates
    if len(dates) > 1:
        raise SpecError(
            f"{argument} is {text!r}, which may be {dates[0]} or {dates[1]}. Write it in that way."
        )
    if dates:
        return dates[0]
    if days := days_of(text):
        return days[last]
    raise SpecError(f'{argument} must be a date such as "2025-04-01", not {value!r}.')


def moment_given(argument: str, value: object) -> float:
    """Check that an argument is a date or a period, and give its start in years. Every month is a twelfth."""
    if re.fullmatch(r"\d{1,4}", label(value)):
        return float(label(value))
    date = day_given(argument, value)
    return date.year + (date.month - 1 + (date.day - 1) / _days_in(date)) / YEAR


def in_words(time: float) -> str:
    """``1 April 2025``; or ``period 4.5`` where periods are only counted, and period 4 runs from 4 to 5."""
    if not is_on_calendar(time):
        return f"period {time:.4g}"
    months = round(time * YEAR, 6)
    first = first_day(math.floor(months))
    day = min(round(months % 1 * _days_in(first)) + 1, _days_in(first))
    return f"{day} {first:%B %Y}"
