"""Bring earned premium to today's rates from a history of changes, by the parallelogram method."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesrate.data.time.spans import HOW_TO_WRITE, YEAR, length_of, moment_given, start_of
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.terms.time.by_period import by_period
from bayesrate.terms.time.periods import FURTHEST_YEARS

_LARGEST_CHANGE = 2.0
"""A larger one must have been meant as a percentage."""


def checked_changes(rate_changes: object) -> list[tuple[float, float]]:
    """The time in years and the size of each change, in order."""
    by_date: Mapping[str, float] = by_period("rate_changes", rate_changes, above=-1, below=_LARGEST_CHANGE)
    return sorted(
        (moment_given("Each date of rate_changes", date), change) for date, change in by_date.items()
    )


def on_level_factors(
    periods: Sequence[str], changes: Sequence[tuple[float, float]], term: float, column: str
) -> np.ndarray:
    """Today's rate level over the average one earned in each calendar period.

    Policies of `term` years are taken as written evenly through time, each at the rates of its first day.
    """
    months = length_of(periods)
    if months is None:
        raise DataError(
            f"rate_changes needs periods of one length in column {column!r}, which has "
            f"{listing(periods, quote=True)}. {HOW_TO_WRITE}."
        )
    start = np.array([start_of(text, months) for text in periods]) / YEAR
    end = start + months / YEAR
    level = 1.0
    average = np.ones(len(periods))
    for time, change in changes:
        if abs(time - start.max()) > FURTHEST_YEARS:
            raise SpecError(
                f"rate_changes has a date far from the periods of column {column!r}. Use one calendar."
            )
        average += level * change * _share_written_after(time, start, end, term)
        level *= 1 + change
    return level / average


def _share_written_after(time: float, start: np.ndarray, end: np.ndarray, term: float) -> np.ndarray:
    """Of the exposure earned in each period. At any moment it grows evenly from 0 to 1 over the term."""

    def area_up_to(moment: np.ndarray) -> np.ndarray:
        since = np.maximum(moment - time, 0)
        rising = np.minimum(since, term)
        return rising**2 / (2 * term) + since - rising

    return (area_up_to(end) - area_up_to(start)) / (end - start)
