"""Add the market's effects to each company's once, and not again for every quote."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class _Group:
    """Columns of codes that the first of them determines."""

    columns: list[int]
    examples: np.ndarray
    """A row for each distinct value of the first column."""
    value_of_row: np.ndarray
    """Which of those values each row has."""

    def determines(self, column: np.ndarray) -> bool:
        return np.array_equal(column[self.examples][self.value_of_row], column)


def fold(codes: np.ndarray, zero: int) -> dict[str, np.ndarray]:
    """Two rounds of sums that give the same totals as summing the effects in each row of `codes`.

    Each row of "folds" names effects to add up, and each row of "codes" names some of those sums. `zero` is the
    position of an effect that is 0, which pads the shorter folds.
    """
    groups = _groups(codes)
    width = max(len(group.columns) for group in groups)
    folds = []
    fold_of_row = []
    start = 0
    for group in groups:
        effects = codes[group.examples][:, group.columns]
        padding = [(0, 0), (0, width - len(group.columns))]
        folds.append(np.pad(effects, padding, constant_values=zero))
        fold_of_row.append(start + group.value_of_row)
        start += len(effects)
    return {"folds": np.vstack(folds), "codes": np.column_stack(fold_of_row).astype(np.uint32)}


def _groups(codes: np.ndarray) -> list[_Group]:
    """A column that another determines joins that one, so those with the most values are placed first."""
    singles = []
    for position, column in enumerate(codes.T):
        _, examples, value_of_row = np.unique(column, return_index=True, return_inverse=True)
        singles.append(_Group([position], examples, value_of_row))

    groups: list[_Group] = []
    for single in sorted(singles, key=lambda single: -len(single.examples)):
        position = single.columns[0]
        host = next((group for group in groups if group.determines(codes[:, position])), None)
        if host is None:
            groups.append(single)
        else:
            host.columns.append(position)
    return groups
