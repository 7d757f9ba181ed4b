"""A given course of the rate through time: a selected trend, or an index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesrate.data.time.spans import HOW_TO_WRITE, YEAR, length_of, moment_given, start_of
from bayesrate.errors import SpecError, listing
from bayesrate.spec import Spec

_RECENT_YEARS = 3
"""An index goes on at its average growth over so many of its last years."""


@dataclass(frozen=True, repr=False)
class Course(Spec):
    """The logarithm of the rate, in straight lines between some times in years, and beyond them."""

    times: Sequence[float] = (0.0,)
    logs: Sequence[float] = (0.0,)
    slope_before: float = 0.0
    slope_after: float = 0.0

    @classmethod
    def of_rates(cls, selected: float | Mapping[str, float]) -> Self:
        """From one yearly rate, or from the rate that holds from each date on. The first also holds before it."""
        if not isinstance(selected, Mapping):
            slope = float(np.log1p(selected))
            return cls(slope_before=slope, slope_after=slope)
        by_time = {moment_given("Each date of selected", date): rate for date, rate in selected.items()}
        if len(by_time) < len(selected):
            raise SpecError("selected names a date twice. Give each once.")
        times = sorted(by_time)
        slopes = np.log1p([by_time[time] for time in times])
        logs = np.append(0.0, np.cumsum(slopes[:-1] * np.diff(times)))
        return cls(tuple(times), tuple(logs.tolist()), float(slopes[0]), float(slopes[-1]))

    @classmethod
    def of_index(cls, index: Mapping[str, float], name: str) -> Self:
        """From a value for each of some periods, which holds at its middle."""
        months = length_of(list(index))
        if months is None:
            raise SpecError(
                f"{name} must be by periods of one length, unlike {listing(index, quote=True)}. {HOW_TO_WRITE}."
            )
        by_time = {
            ((start_of(period, months) or 0) + months / 2) / YEAR: value for period, value in index.items()
        }
        if len(by_time) < max(len(index), 2):
            raise SpecError(f"{name} needs two periods or more, and each once.")
        times = np.array(sorted(by_time))
        logs = np.log([by_time[time] for time in times])
        recent = max(times[-1] - _RECENT_YEARS, times[0])
        slope_after = (logs[-1] - np.interp(recent, times, logs)) / (times[-1] - recent)
        slope_before = (logs[1] - logs[0]) / (times[1] - times[0])
        return cls(tuple(times.tolist()), tuple(logs.tolist()), float(slope_before), float(slope_after))

    def at(self, times: np.ndarray) -> np.ndarray:
        before = np.minimum(times - self.times[0], 0)
        after = np.maximum(times - self.times[-1], 0)
        return np.interp(times, self.times, self.logs) + self.slope_before * before + self.slope_after * after
