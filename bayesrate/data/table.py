"""The checked table: rows of experience, and the distinct cells that they fall in."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.data.not_recorded import NotRecorded

_MOST_FAULTY_LABELS = 10_000
_MOST_HARMLESS_LABELS = 100

_LARGEST_CODE = 2**31
_LARGEST_KEY = 2**63
"""Below these, a column of integers serves as its own codes, and a key made of several fits in 64 bits."""
_KEYS_A_ROW = 8
"""With up to this many possible keys a row, a table of them all is used in place of hashing and sorting."""
_MANY_VALUES = 10_000
_PAST_LAST_CUT = 1e-6
"""In proportion. The number that stands for the top band is this far up, so that no reading puts it on the cut."""


SORTED_BY_ENGINE = "The rows came sorted by cell, so their positions are not those in the data."
"""The note of a table whose positions mean nothing to the user."""

CAUTION = "Take care: "
"""Starts a note that whoever uses the fit is warned of."""

MERGED = {
    "weight_squares": ("exposure", "exposure"),
    "count_weights": ("claims", "exposure"),
    "count_squares": ("claims", "claims"),
}
"""The products of roles that an engine sums, so that the scatter of rows is known from their cells.

Only counts are needed, since rows with a cost are never merged.
"""


@dataclass(frozen=True)
class Column:
    """A rating column, and how it is read."""

    name: str
    numeric: bool = False
    cuts: tuple[float, ...] | None = None
    """Set when only the band between these cuts matters, so that rows in one band share a cell."""
    above: float | None = None
    """Set when values must exceed this, as under a logarithm."""
    least: float | None = None
    """Set when values must be at least this."""
    may_be_blank: bool = False
    """True for a limit, where a blank means that there is none."""
    as_is: bool = False
    """True for an identifier, which has too many values to be worth turning into labels."""
    not_recorded: NotRecorded = NotRecorded.NEVER
    advice_on_blanks: str = field(default="Fill them in", compare=False)
    """The way out for blanks that do not have that level."""
    keeps_declared: bool = False
    """True if the categories of an ordered categorical are levels even where no row has them."""
    apart: frozenset[str] = frozenset()
    """Spellings of one value that a fit has as levels of their own, and so are not merged."""
    edges: tuple[float, ...] = ()
    """Besides the `cuts`, the numbers at which a price steps or ends."""
    if_absent: str | None = None
    """The level that rows to be priced have if they lack the column."""

    @property
    def every_edge(self) -> tuple[float, ...]:
        """A number that storage has moved off one of these is put back on it."""
        return (*(self.cuts or ()), *self.edges)

    @property
    def takes_words(self) -> bool:
        """True for a number that may be written as "unknown" or "not recorded"."""
        return self.numeric and self.not_recorded is not NotRecorded.NEVER

    def as_fitted(self, *, has_level: bool) -> "Column":
        """As a fit or a tariff reads it, which prices blanks only if it has the level "not recorded"."""
        return replace(self, not_recorded=NotRecorded.IF_BLANK if has_level else NotRecorded.NOT_FITTED)


def merge_columns(columns: Iterable[Column]) -> list[Column]:
    """One reading of each column that serves every term that asks for it."""
    merged: dict[str, Column] = {}
    for column in columns:
        merged[column.name] = _merge(column, merged.get(column.name, column))
    return list(merged.values())


def _merge(one: Column, other: Column) -> Column:
    cuts = None
    if one.cuts and other.cuts:  # Otherwise a term needs the number itself.
        cuts = tuple(sorted({*one.cuts, *other.cuts}))
    bounds = [column.above for column in (one, other) if column.above is not None]
    defaults = {one.if_absent, other.if_absent} - {None}
    stricter = min(other, one, key=lambda column: column.not_recorded)
    return Column(
        one.name,
        numeric=one.numeric or other.numeric,
        cuts=cuts,
        above=max(bounds, default=None),
        least=other.least if one.least is None else one.least,
        may_be_blank=one.may_be_blank and other.may_be_blank,
        as_is=one.as_is and other.as_is,
        not_recorded=stricter.not_recorded,
        advice_on_blanks=stricter.advice_on_blanks,
        keeps_declared=one.keeps_declared or other.keeps_declared,
        apart=one.apart | other.apart,
        edges=tuple(sorted({*one.every_edge, *other.every_edge} - set(cuts or ()))),
        if_absent=defaults.pop() if len(defaults) == 1 and not (one.numeric or other.numeric) else None,
    )


def band_values(cuts: Sequence[float]) -> np.ndarray:
    """A number inside each band. Bands include their upper ends."""
    return np.append(cuts, cuts[-1] + _PAST_LAST_CUT * max(abs(cuts[-1]), 1))


@dataclass(frozen=True)
class LeftOut:
    """Rows that were not fitted, and why."""

    reason: str
    count: int
    rows: tuple[str, ...]
    """The labels of the rows: of the first 10,000 faulty ones, or the first 100 others."""
    invalid: bool = False
    """True for faulty rows; False for rows that hold no experience."""
    caution: bool = False
    """True for faulty rows that the user did not ask to drop, and so is warned of."""
    exposure_share: float = 0.0
    claims_share: float = 0.0
    cost_share: float = 0.0
    """How much of the data's exposure, claims and cost faulty rows hold."""

    @classmethod
    def of(cls, reason: str, index: pd.Index, mask: np.ndarray, *, invalid: bool) -> "LeftOut":
        rows = np.flatnonzero(mask)
        labels = index[rows[: most_labels(invalid=invalid)]]
        return cls(reason, len(rows), tuple(map(str, labels)), invalid)


def most_labels(*, invalid: bool) -> int:
    """How many of its rows a `LeftOut` names."""
    return _MOST_FAULTY_LABELS if invalid else _MOST_HARMLESS_LABELS


@dataclass(frozen=True)
class Table:
    """Rows ready to fit.

    Each row is a `total` over a `weight`: claims or cost over exposure, or cost over claims.
    `cells` has one row for each distinct combination of the rating columns (labels as categoricals, numbers
    as floats). A cell may have no rows: its levels are known to the fit but it carries no experience.
    """

    cells: pd.DataFrame
    cell: np.ndarray
    """Each row's position in `cells`."""
    total: np.ndarray
    weight: np.ndarray
    position: np.ndarray
    """Where each row stood in the user's data."""
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)
    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[str, ...] = ()
    cap: float | None = None
    """The amount at which claims were capped. A table saved in format 1 does not record it."""
    parts: "Table | None" = field(default=None, init=False, repr=False)
    """Set by `summed`: the rows that these totals were made from."""

    @property
    def for_likelihood(self) -> "Table":
        """The finest rows known. Some may be sums and some not, so they are no sample to check or to split."""
        return self if self.parts is None else self.parts

    def summed(self) -> "Table":
        """One row for each cell that has any, at the cell's position. Only for families with `additive_rows`."""
        used = np.flatnonzero(self.cell_rows)
        of_cells = {name: values for name, values in self.extra.items() if name not in ("rows", *MERGED)}
        table = replace(
            self,
            cell=used,
            total=self.by_cell(self.total)[used],
            weight=self.cell_weight[used],
            position=used,
            extra={name: self.by_cell(values)[used] for name, values in of_cells.items()},
        )
        # Not an argument, so that `replace` and `take` do not carry it over to other rows.
        object.__setattr__(table, "parts", self)
        return table

    @property
    def has_merged_rows(self) -> bool:
        """True if some rows are an engine's sums, and the extras in `MERGED` describe the rows behind each."""
        return "rows" in self.extra

    @property
    def rows_merged(self) -> np.ndarray:
        """How many of the user's rows each row stands for."""
        return self.extra["rows"] if self.has_merged_rows else np.ones(len(self))

    def squares_within(self, mean: np.ndarray) -> np.ndarray:
        """For each merged row, the sum of squares of its own rows' errors around their average error."""
        extra = self.extra
        squares = (
            extra["count_squares"] - 2 * mean * extra["count_weights"] + mean**2 * extra["weight_squares"]
        )
        within = squares - (self.total - mean * self.weight) ** 2 / extra["rows"]
        return np.where(extra["rows"] > 1, np.maximum(within, 0), 0.0)

    @property
    def is_layered(self) -> bool:
        """True if the rows are losses from the ground up, each seen between its extras `floor` and `ceiling`."""
        return "floor" in self.extra

    @property
    def has_policy_layers(self) -> bool:
        """True if deductibles or limits cut the losses. A table that `is_layered` by its cap alone has none."""
        return "policy_ceiling" in self.extra or (self.is_layered and not self.is_capped)

    @property
    def policy_layer(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's deductible, and that plus its limit, whatever the cap."""
        if not self.has_policy_layers:
            return np.zeros(len(self)), np.full(len(self), np.inf)
        return self.extra["floor"], self.extra.get("policy_ceiling", self.extra["ceiling"])

    @property
    def paid(self) -> np.ndarray:
        """Each row's total as the user gave it: less any deductible, and with any cost above a cap."""
        return self.uncapped_total - self.extra["floor"] if self.is_layered else self.uncapped_total

    @property
    def is_capped(self) -> bool:
        """True if the totals are capped, and the extra `excess` has what was cut off."""
        return "excess" in self.extra

    @property
    def uncapped_total(self) -> np.ndarray:
        """Each row's total, with any cost above a cap put back."""
        return self.total + self.extra["excess"] if self.is_capped else self.total

    def __len__(self) -> int:
        return len(self.cell)

    @cached_property
    def y(self) -> np.ndarray:
        """Each row's average: the quantity that families describe."""
        return self.total / self.weight

    @cached_property
    def cell_weight(self) -> np.ndarray:
        return self.by_cell(self.weight)

    @cached_property
    def cell_total(self) -> np.ndarray:
        return self.by_cell(self.total)

    @cached_property
    def cell_rows(self) -> np.ndarray:
        return np.bincount(self.cell, minlength=len(self.cells))

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each row over each cell."""
        return np.bincount(self.cell, values, len(self.cells))

    def take(self, rows: np.ndarray | slice) -> "Table":
        """Some of the rows, over the same cells."""
        return replace(
            self,
            cell=self.cell[rows],
            total=self.total[rows],
            weight=self.weight[rows],
            position=self.position[rows],
            extra={name: values[rows] for name, values in self.extra.items()},
        )


def group(columns: Iterable[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations of some columns in sorted order.

    Returns each row's number, and one row that stands for each combination.
    """
    key = np.zeros(rows, np.int64)  # Each column is one digit of it.
    possible_keys = 1
    most_keys = _LARGEST_KEY >> rows.bit_length()
    for values in columns:
        codes = _as_codes(values)
        possible_codes = int(codes.max(initial=0)) + 1
        if possible_keys * possible_codes > most_keys:
            key = _rank(key, possible_keys)
            possible_keys = int(key.max(initial=0)) + 1
        key *= possible_codes
        key += codes
        possible_keys *= possible_codes
    number = _rank(key, possible_keys)
    example = np.empty(int(number.max(initial=-1)) + 1, np.int64)
    example[number] = np.arange(rows)
    return number, example


def _as_codes(values: np.ndarray) -> np.ndarray:
    """Integers from 0 up that sort as the values do."""
    is_integer = values.dtype.kind in "iu"
    if is_integer and values.min(initial=0) >= 0 and values.max(initial=0) < _LARGEST_CODE:
        return values
    codes, _ = distinct_values(values)
    return codes


def distinct_values(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's position among the distinct ones, and those in rising order with any NaN last."""
    if values.dtype.kind == "f" and len(values) >= _MANY_VALUES:
        least = float(values.min())
        span = float(values.max()) - least
        if span < len(values) and least == np.rint(least):
            steps = (values - least).astype(np.intp)
            if np.array_equal(steps + least, values):  # Whole numbers, such as ages, need no hashing.
                occurs = np.zeros(int(span) + 1, bool)
                occurs[steps] = True
                return (np.cumsum(occurs) - 1)[steps], (np.flatnonzero(occurs) + least).astype(values.dtype)
    return pd.factorize(values, sort=True, use_na_sentinel=False)


def _rank(key: np.ndarray, possible_keys: int) -> np.ndarray:
    """Each key's position among those that occur."""
    if possible_keys > _KEYS_A_ROW * len(key):
        return _rank_by_sorting(key, possible_keys)
    occurs = np.zeros(possible_keys, bool)
    occurs[key] = True
    keys = np.flatnonzero(occurs)
    rank_of_key = np.empty(possible_keys, np.int64)  # Most of it is never touched.
    rank_of_key[keys] = np.arange(len(keys))
    return rank_of_key[key]


def _rank_by_sorting(key: np.ndarray, possible_keys: int) -> np.ndarray:
    row_bits = len(key).bit_length()
    if possible_keys << row_bits > _LARGEST_KEY:
        ranks, _ = pd.factorize(key, sort=True)
        return ranks
    # Sorting keys that end in their rows' numbers is several times as quick as sorting the rows by their keys.
    ordered = np.sort((key << row_bits) | np.arange(len(key)))
    ranks = np.empty(len(key), np.int64)
    ranks[ordered & (2**row_bits - 1)] = np.cumsum(np.diff(ordered >> row_bits, prepend=-1) != 0) - 1
    return ranks


def without_unused(labels: pd.Categorical) -> pd.Categorical:
    """As pandas' `remove_unused_categories`, which sorts every row to find them."""
    is_used = np.zeros(len(labels.categories) + 1, bool)  # The last is for blanks.
    is_used[labels.codes] = True
    is_used = is_used[:-1]
    if is_used.all():
        return labels
    codes = np.append(np.cumsum(is_used) - 1, -1)[labels.codes]
    return pd.Categorical.from_codes(codes, labels.categories[is_used], labels.ordered, validate=False)


def distinct_cells(frame: pd.DataFrame, columns: Collection[Column] = ()) -> tuple[np.ndarray, pd.DataFrame]:
    """The cell of each row of read rating columns, and the cells.

    They have only the levels that occur, but for those of the `columns` that keep what was declared.
    """
    arrays = [frame[name].array for name in frame]
    keys = [array.codes if isinstance(array, pd.Categorical) else np.asarray(array) for array in arrays]
    cell, example = group(keys, len(frame))
    cells = frame.iloc[example].reset_index(drop=True)
    keeping = {column.name for column in columns if column.keeps_declared}
    for name in cells.select_dtypes("category"):
        if not (name in keeping and cells[name].cat.ordered):
            cells[name] = without_unused(cells[name].array)
    return cell, cells
