"""Cells arranged so that a sum of their relativities takes few multiplications.

A cell's relativity is a product with a factor for each term. The terms are put in a few groups, each with few
combinations of levels, and the product of each combination is found once. The cells are then sorted into runs that
share their combination of one group. A cell costs a look-up and a multiplication for each of the other groups.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesrate.passes.compiled import Array, index, kernel

_MOST_COMBINATIONS = 8192
"""Of one group, so that their products in all the lanes stay in the processor's cache."""
_CELLS_A_COMBINATION = 16
"""With fewer, making the products and starting the runs would cost as much as the cells do."""
_FEWEST_COMBINATIONS = 16
"""A group may always have so many."""
_MOST_PAIRS = 4_000_000
"""A group's combinations times a column's levels. Beyond this the column does not try to join it."""


class Grouping(NamedTuple):
    """The arrays that the kernels read, in the order in which they take them."""

    members: Array
    """The effects of each combination, end to end. The combinations that head the runs come first."""
    member_starts: Array
    """Where each combination's begin, and where the last one's end."""
    starts: Array
    """Where each run of cells begins, and where the last one ends."""
    others: Array
    """Cells by the other groups, of which there is one at least: the cell's combination in each."""

    @classmethod
    def of_nothing(cls) -> Self:
        start = np.zeros(1, np.uint32)
        return cls(np.zeros(0, np.uint32), start, start, np.zeros((0, 1), np.uint32))


@dataclass(frozen=True)
class _Group:
    """Some columns of the codes, and the combinations of their levels that occur."""

    columns: tuple[int, ...]
    combination: Array
    """For each cell, the number of its combination."""
    examples: Array
    """For each combination, a cell that has it."""

    @classmethod
    def empty(cls, cells: int) -> Self:
        return cls((), np.zeros(cells, np.uint32), np.zeros(1, np.uint32))

    @classmethod
    def of_column(cls, column: int, codes: Array, levels: range) -> Self:
        alone = cls.empty(len(codes)).joined(column, codes, levels, len(levels))
        assert alone is not None
        return alone

    @property
    def size(self) -> int:
        return len(self.examples)

    def joined(self, column: int, codes: Array, levels: range, most: int) -> Self | None:
        """With one more column. None if that would make more than `most` combinations."""
        if len(levels) == 1:
            return type(self)((*self.columns, column), self.combination, self.examples)
        if self.size > 1 and self.size * len(levels) > _MOST_PAIRS:
            return None
        combination = np.empty(len(codes), np.uint32)
        examples = np.empty(most, np.uint32)
        numbers = np.zeros((self.size, len(levels)), np.uint32)
        count = _number_pairs(self.combination, codes, levels.start, numbers, combination, examples)
        return None if count > most else type(self)((*self.columns, column), combination, examples[:count])


@kernel
def _number_pairs(old: Array, codes: Array, least: int, numbers: Array, new: Array, examples: Array) -> int:
    """Number the pairs of an `old` combination and a code. Returns their count, or stops if `examples` is full."""
    count = 0
    for cell in range(len(codes)):
        level = index(codes[cell] - least)
        if numbers[old[cell], level] == 0:
            if count == len(examples):
                return count + 1
            examples[count] = cell
            count += 1
            numbers[old[cell], level] = count
        new[cell] = numbers[old[cell], level] - 1
    return count


@kernel
def _sort_into_runs(run: Array, next_place: Array, order: Array) -> None:
    for cell in range(len(run)):
        order[next_place[run[cell]]] = cell
        next_place[run[cell]] += 1


def grouping(codes: Array, segment: Array | None = None) -> tuple[Grouping, Array]:
    """Arrange cells that each have a row of `codes`, the positions of their effects. Returns their new order too.

    No run has cells of more than one `segment`.
    """
    cells = len(codes)
    if cells == 0:
        return Grouping.of_nothing(), np.zeros(0, np.uint32)
    columns = np.ascontiguousarray(codes.T, np.uint32)
    if segment is None or not segment.any():
        head, *others = _in_order_of_use(_groups(columns, []), cells)
    else:
        by_segment = _Group.of_column(0, segment.astype(np.uint32), range(int(segment.max()) + 1))
        head, *others = _groups(columns, [replace(by_segment, columns=())])
    others = others or [_Group.empty(cells)]

    starts = _starts(np.bincount(head.combination, minlength=head.size))
    order = np.empty(cells, np.uint32)
    _sort_into_runs(head.combination, starts.copy(), order)
    of_others = np.empty((cells, len(others)), np.uint32)
    first_combination = head.size
    for position, group in enumerate(others):
        of_others[:, position] = group.combination.take(order) + np.uint32(first_combination)
        first_combination += group.size

    groups = [head, *others]
    members = [columns[np.ix_(group.columns, group.examples)].T.ravel() for group in groups]
    widths = np.repeat([len(group.columns) for group in groups], [group.size for group in groups])
    return Grouping(np.concatenate(members), _starts(widths), starts, of_others), order


def _starts(lengths: Array) -> Array:
    return np.append(0, np.cumsum(lengths)).astype(np.uint32)


def _groups(columns: Array, groups: list[_Group]) -> list[_Group]:
    """From the widest column down, each joins the group that it enlarges least, if any has room. `groups` grows."""
    cells = columns.shape[1]
    room = int(np.clip(cells // _CELLS_A_COMBINATION, _FEWEST_COMBINATIONS, _MOST_COMBINATIONS))
    levels = [range(int(codes.min()), int(codes.max()) + 1) for codes in columns]
    for column in sorted(range(len(columns)), key=lambda column: -len(levels[column])):
        options = []
        for position, group in enumerate(groups):
            # A column that adds no combination, as a region does to its postcodes, may join a group of any size.
            joined = group.joined(column, columns[column], levels[column], max(room, group.size))
            if joined is not None:
                options.append((joined.size / group.size, position, joined))
        if options:
            _, position, groups[position] = min(options)
        else:
            groups.append(_Group.of_column(column, columns[column], levels[column]))
    return groups


def _in_order_of_use(groups: list[_Group], cells: int) -> list[_Group]:
    """First the one that heads the runs, whose products are then read in order: the largest that gives long runs."""
    if len(groups) == 1:
        groups = [*groups, _Group.empty(cells)]
    by_size = sorted(groups, key=lambda group: group.size)
    with_long_runs = [group for group in by_size if group.size * _CELLS_A_COMBINATION <= cells]
    head = with_long_runs[-1] if with_long_runs else by_size[0]
    return [head, *(group for group in by_size if group is not head)]
