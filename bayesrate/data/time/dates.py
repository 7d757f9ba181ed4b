"""Read dates as people write them. Each distinct value is read once."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.labels import label
from bayesrate.data.periods import MONTHS
from bayesrate.data.rules import rows_have
from bayesrate.data.source import locate
from bayesrate.errors import DataError, listing

_FIRST_YEAR_OF_TWO_DIGITS = 1969
"""As in POSIX, 69 is 1969 and 68 is 2068."""
_CENTURY = 100

_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_TIME = r"(?:[ t:,]+\d\d?:\d\d.*)?"
_CLEAR_FORMS = [
    re.compile(form + _TIME)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20|99)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"{_DAY}[-/ ]?(?:de |of )?{_NAME}[-/, ]*(?:de )?{_YEAR}",
        rf"{_NAME} ?{_DAY},? {_YEAR}",
    )
]
_EITHER_WAY = re.compile(rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}{_TIME}")


@dataclass(frozen=True)
class Reading:
    """The day that a text names if the day comes first, and if the month does. None where it can name none."""

    day_first: datetime.date | None = None
    month_first: datetime.date | None = None

    @property
    def dates(self) -> list[datetime.date]:
        """Those that it may be: none, one or two."""
        return [date for date in dict.fromkeys([self.day_first, self.month_first]) if date is not None]


def whole_year(digits: str) -> int:
    """A year of four digits, or of two."""
    year = int(digits)
    if len(digits) > 2:
        return year
    return _FIRST_YEAR_OF_TWO_DIGITS + (year - _FIRST_YEAR_OF_TWO_DIGITS) % _CENTURY


def read_date(text: str) -> Reading:
    """Any time of day is left out. With points between its numbers, a date has the day first."""
    text = text.casefold()
    for form in _CLEAR_FORMS:
        if found := form.fullmatch(text):
            parts = found.groupdict()
            month = MONTHS[parts["name"]] if "name" in parts else int(parts["month"])
            date = _date(parts["year"], month, int(parts["day"]))
            return Reading(date, date)
    if found := _EITHER_WAY.fullmatch(text):
        first = int(found["first"])
        second = int(found["second"])
        return Reading(_date(found["year"], second, first), _date(found["year"], first, second))
    return Reading()


def _date(year: str, month: int, day: int) -> datetime.date | None:
    try:
        return datetime.date(whole_year(year), month, day)
    except ValueError:
        return None


@dataclass(frozen=True)
class DateColumn:
    """A column's distinct texts, and which of them each row has. A blank has the code -1."""

    name: str
    index: pd.Index
    codes: np.ndarray
    texts: Sequence[str]
    readings: Sequence[Reading]

    @classmethod
    def of(cls, name: str, values: pd.Series) -> "DateColumn":
        if values.dtype.kind == "M":  # So that times of day make no more distinct values.
            values = values.dt.tz_localize(None).dt.floor("D")
        codes, distinct = pd.factorize(values)
        texts = [label(value) for value in distinct]
        is_blank = np.array([*(text == "" for text in texts), True])
        return cls(
            name, values.index, np.where(is_blank[codes], -1, codes), texts, list(map(read_date, texts))
        )

    def refusal(self, are_faulty: Sequence[bool], problem: str, advice: str) -> DataError:
        """An error that names the rows of some of the texts."""
        rows = np.append(are_faulty, False)[self.codes]
        examples = [text for text, is_faulty in zip(self.texts, are_faulty, strict=True) if is_faulty]
        place = locate(self.index, rows, [self.name])
        return DataError(f"{rows_have(rows, problem)} ({place}): {listing(examples, quote=True)}. {advice}.")


def has_day_first(columns: Sequence[DateColumn], given: bool | None) -> bool:
    """Whether the dates of one table have the day before the month. Raises if they leave it in doubt."""
    if given is not None:
        return given
    examples: dict[bool, str] = {}
    for column in columns:
        for text, reading in zip(column.texts, column.readings, strict=True):
            if (reading.day_first is None) != (reading.month_first is None):
                examples.setdefault(reading.month_first is None, f"{text!r} in column {column.name!r}")
    if len(examples) > 1:
        raise DataError(
            f"Some dates have the day first, as {examples[True]}, and others the month, as {examples[False]}. "
            "Write them all alike, best as 2024-03-31."
        )
    if examples:
        return True in examples
    for column in columns:
        are_in_doubt = [len(reading.dates) > 1 for reading in column.readings]
        if any(are_in_doubt):
            advice = "Pass day_first=True if 01/02 is 1 February, or day_first=False if it is 2 January"
            raise column.refusal(are_in_doubt, "a date whose day and month could be either way round", advice)
    return True


def as_days(column: DateColumn, *, day_first: bool, others: Mapping[str, datetime.date]) -> np.ndarray:
    """Each row's date, with NaT for a blank. `others` has the dates of texts that are not written as dates."""
    dates = []
    for text, reading in zip(column.texts, column.readings, strict=True):
        date = reading.day_first if day_first else reading.month_first
        dates.append(date or others.get(text))
    are_faulty = [date is None and text != "" for date, text in zip(dates, column.texts, strict=True)]
    if any(are_faulty):
        advice = "Write them as 2024-03-31 or 31 March 2024"
        if all(text.isdigit() for text, is_faulty in zip(column.texts, are_faulty, strict=True) if is_faulty):
            advice += ". The day numbers of Excel and of SAS look alike, so convert them first"
        raise column.refusal(are_faulty, "a value that is not a date", advice)
    return np.array([*dates, None], "datetime64[D]")[column.codes]
