"""Whether the figures of some rows are the sums of others, and how unlikely that is to be chance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_DECIMALS = range(6, -1, -1)
"""Figures are taken to be rounded to one of these numbers of decimals."""
_ZEROS = range(-1, -10, -1)
"""Round figures, such as 15,000, end in zeros."""
_FLOAT_ERROR = 1e-6
"""A sum made in single precision is off by about this share."""
_NOISE = 1e-12
_LEAST_NOISE = 1e-9
"""One in double precision is off by less than this share plus this amount."""
_MOST_ROUNDING = 0.05
_MOST_ROUNDING_IF_WHOLE = 0.01
"""The share of a sum that rounding may explain. Whole numbers may be counts, which are not rounded."""
_AVERAGE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Sums:
    """The figures of some groups of rows: a row for each group, and a column for each figure."""

    values: np.ndarray
    """A blank counts as 0."""
    given: np.ndarray
    """How many of the rows have the figure."""
    weighted: np.ndarray
    """The sums of each figure times the first, which weights a rate."""
    rows: np.ndarray
    """How many rows each group has, as one column."""


@dataclass(frozen=True)
class Ledger:
    """The figures of every row. Those that add up come first, and then the rates."""

    values: np.ndarray
    """NaN for a blank."""
    is_rate: np.ndarray
    size: np.ndarray
    """How many of the user's rows each row is the sum of."""

    @cached_property
    def is_given(self) -> np.ndarray:
        return np.isfinite(self.values)

    @cached_property
    def filled(self) -> np.ndarray:
        return np.where(self.is_given, self.values, 0.0)

    def by_group(self, rows: np.ndarray, group: np.ndarray, wanted: np.ndarray) -> Sums:
        """The sums of the marked `rows` in each of the `wanted` groups."""
        of_rows = group[rows]
        return self._sums(lambda column: np.bincount(of_rows, column[rows], wanted.max() + 1)[wanted])

    def between(self, rows: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Sums:
        """The sums of the marked `rows` from each start up to its stop."""

        def add(column: np.ndarray) -> np.ndarray:
            running = np.append(0, np.cumsum(column * rows))
            return running[stops] - running[starts]

        return self._sums(add)

    def _sums(self, add: Callable[[np.ndarray], np.ndarray]) -> Sums:
        return Sums(
            values=np.column_stack([add(column) for column in self.filled.T]),
            given=np.column_stack([add(column * self.size) for column in self.is_given.T]),
            weighted=np.column_stack([add(column * self.filled[:, 0]) for column in self.filled.T]),
            rows=add(self.size)[:, None],
        )


@dataclass(frozen=True)
class Comparison:
    """What some suspects state in each group, against the rows that would be their parts."""

    stated: Sums
    parts: Sums
    is_rate: np.ndarray

    @property
    def is_one_each(self) -> bool:
        """Whether each group has a single suspect."""
        return bool((self.stated.rows == 1).all())

    @property
    def parts_each(self) -> float:
        return float(self.parts.rows.sum() / self.stated.rows.sum())

    def adds_up(self, *, with_rates: bool = True) -> np.ndarray:
        """The groups in which every figure that is given is the sum, or for a rate the sum or the average."""
        is_right = self._is_sum | (self.stated.given == 0)
        can_judge_rates = with_rates and self.is_one_each
        is_right |= self.is_rate & (self._is_average if can_judge_rates else True)
        return is_right.all(axis=1) & self._is_additive.any()

    def averages(self) -> bool:
        """Whether every figure that is given is the average of its parts."""
        is_right = self._is_average | (self.stated.given == 0)
        return self.is_one_each and self.parts_each > 1 and bool(is_right.all())

    def digits(self) -> np.ndarray:
        """For each group, in how many digits its sums agree. Chance gives `d` digits once in ``10**d``.

        Trailing zeros do not count, nor do the first digits of a sum of many suspects, which any as many
        rows of the book would share.
        """
        step = _last_place(self.stated.values, [*_DECIMALS, *_ZEROS])
        # Where the parts are too small to be as round as their sum, its zeros are digits like any other.
        usual_part = np.abs(self.parts.values) / np.maximum(self.parts.rows, 1)
        step = np.where(self.stated.rows == 1, np.minimum(step, np.maximum(usual_part, 1)), step)
        scatter = np.abs(self.parts.values) / np.sqrt(self.stated.rows)
        ratio = np.maximum(scatter / np.maximum(step, 2 * self._gap), 1)
        return np.where(self._is_sum & self._is_additive, np.log10(ratio), 0).sum(axis=1)

    def share_between(self, low: float, high: float) -> float:
        """The largest share of groups in which one figure is between these multiples of its parts' sum."""
        sums = self.parts.values
        has_parts = (sums > 0) & (self.parts.rows > 1) & self._is_additive
        multiple = np.divide(self.stated.values, sums, out=np.zeros(sums.shape), where=has_parts)
        return float(((multiple >= low) & (multiple <= high)).mean(axis=0).max())

    @cached_property
    def _is_additive(self) -> np.ndarray:
        return (self.stated.given > 0) & ~self.is_rate

    @cached_property
    def _gap(self) -> np.ndarray:
        return np.abs(self.stated.values - self.parts.values)

    @cached_property
    def _is_sum(self) -> np.ndarray:
        """To within what rounding each row explains: at worst for one suspect, and by chance for many."""
        units = [_last_place(sums.values, _DECIMALS) for sums in (self.stated, self.parts)]
        rounded_rows = self.stated.rows + self.parts.rows
        errors = np.where(self.stated.rows == 1, rounded_rows / 2, np.sqrt(rounded_rows))
        size = np.abs(self.parts.values)
        most = size * np.where(np.minimum(*units) < 1, _MOST_ROUNDING, _MOST_ROUNDING_IF_WHOLE)
        return self._gap <= np.minimum(np.maximum(*units) * errors, most) + _FLOAT_ERROR * size

    @cached_property
    def _is_average(self) -> np.ndarray:
        """Plain, or weighted by the first figure."""
        stated, parts = self.stated.values, self.parts
        unit = _last_place(stated, _DECIMALS)
        rounding = np.where(self.is_rate | (unit < 1), unit / 2, 0)
        with np.errstate(all="ignore"):
            plain = parts.values / parts.given
            weighted = np.where(self.is_rate, parts.weighted / parts.values[:, :1], plain)
        tolerance = rounding + _AVERAGE_TOLERANCE * np.abs(stated)
        return (np.abs(stated - plain) <= tolerance) | (np.abs(stated - weighted) <= tolerance)


def _last_place(values: np.ndarray, decimals: Sequence[int]) -> np.ndarray:
    """The unit of each value's last digit, such as 0.01 for 2.75. `decimals` go from the most to the fewest."""
    unit = np.full(values.shape, 10.0 ** -decimals[0])
    for count in decimals:
        is_round = np.isclose(values, values.round(count), rtol=_NOISE, atol=_LEAST_NOISE)
        unit[is_round] = 10.0**-count
    return unit
