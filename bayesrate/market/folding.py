"""Add the market's effects to each company's once, and not again for every quote."""

import numpy as np


def fold(codes: np.ndarray, zero: int) -> dict[str, np.ndarray]:
    """Two rounds of sums that give the same totals as summing the effects in each row of `codes`.

    A column that another determines joins that one. `zero` is the position of an effect that is 0.
    """
    columns = [np.unique(column, return_index=True, return_inverse=True)[1:] for column in codes.T]
    groups: dict[int, list[int]] = {}
    for j in sorted(range(len(columns)), key=lambda j: -len(columns[j][0])):
        hosts = (k for k in groups if np.array_equal(codes[columns[k][0], j][columns[k][1]], codes[:, j]))
        groups.setdefault(next(hosts, j), []).append(j)
    width = max(map(len, groups.values()))
    folds = [
        np.pad(codes[columns[k][0]][:, members], [(0, 0), (0, width - len(members))], constant_values=zero)
        for k, members in groups.items()
    ]
    starts = np.cumsum([0, *map(len, folds)])
    kept = np.column_stack([columns[k][1] + start for k, start in zip(groups, starts, strict=False)])
    return {"folds": np.vstack(folds), "codes": kept.astype(np.uint32)}
