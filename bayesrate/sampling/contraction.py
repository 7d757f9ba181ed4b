"""A family's sums over cells, as the arrays that the kernels in `passes/` read."""

import numpy as np

from bayesrate.data.table import group
from bayesrate.families.base import ExpSum, RiskSum

_GROUPING = ("members", "member_starts", "starts", "others")
EXP_SUM = (*_GROUPING, "weights")
RISK_SUM = (*EXP_SUM, "rows", "claims")
"""The names of the arrays, in the order in which the kernels take them."""
_CELLS_TRIED = 50_000
_WORTH_MERGING = 0.9
"""Cells are merged if that would leave less than this share of the first so many."""
_ROUNDING = 1e-12
"""In proportion: about what rounding costs a sum over a large book."""
_WORK_OF_EXP = 8
"""About as many cells as take the time of one exponential."""


def contract(codes: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The kernel's arrays, for cells that each have a row of `codes` and a weight."""
    if not weights.all():
        used = np.flatnonzero(weights)
        codes, weights = _rows(codes, used), weights[used]
    arrays = _grouped(codes, weights=weights)

    # Cells that only other columns tell apart, such as an offset or another part's, become one.
    run = np.repeat(np.arange(len(arrays["starts"]) - 1, dtype=np.uint32), np.diff(arrays["starts"]))
    keys = [run, *arrays["others"].T]
    tried = min(len(run), _CELLS_TRIED)
    _, example = group([key[:tried] for key in keys], tried)
    if len(example) >= _WORTH_MERGING * tried:
        return arrays
    merged, example = group(keys, len(run))
    return arrays | {
        "starts": np.append(0, np.cumsum(np.bincount(run[example]))).astype(np.uint32),
        "others": arrays["others"][example],
        "weights": np.bincount(merged, arrays["weights"]),
    }


def contract_risk(codes: np.ndarray, wanted: RiskSum, known: np.ndarray | None) -> dict[str, np.ndarray]:
    """The kernel's arrays, for cells whose predictors may also hold a `known` number."""
    weights = wanted.weights if known is None else wanted.weights * np.exp(known[wanted.cells])
    return _grouped(_rows(codes, wanted.cells), weights=weights, rows=wanted.rows, claims=wanted.claims)


def _rows(codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Some rows of the codes, which stay stored by columns."""
    return codes.T.take(cells, axis=1).T


def _grouped(codes: np.ndarray, **of_cells: np.ndarray) -> dict[str, np.ndarray]:
    from bayesrate.passes.grouping import grouping

    cells, order = grouping(codes)
    return cells._asdict() | {name: values.take(order) for name, values in of_cells.items()}


def contract_with_known(
    codes: np.ndarray, wanted: ExpSum, known: np.ndarray, *, effects: int
) -> dict[str, np.ndarray]:
    """As `contract`, for cells whose predictors also hold a `known` number, which may differ in every one.

    For one power k, exp(k * known) is part of the weight. For a range of powers it is a weighted sum of
    exp(k * node) over a few "nodes", which follow the `effects` and are one more column of the codes.
    """
    least, most = wanted.powers
    if least == most:
        return contract(codes, wanted.weights * np.exp(least * known))
    used = np.flatnonzero(wanted.weights)
    codes, weights, known = codes[used], wanted.weights[used], known[used]
    combination, examples = group(codes.T, len(codes))
    nodes, node = np.unique(known, return_inverse=True)
    count = _node_count((most - least) / 2 * np.ptp(known) / 2)
    work_with_own_values = min(len(nodes) * len(examples), len(codes)) + _WORK_OF_EXP * len(nodes)
    if work_with_own_values > count * len(examples):
        nodes = _chebyshev_nodes(known.min(), known.max(), count)
        middle = (least + most) / 2
        sums = [
            np.bincount(
                combination, weights * _lagrange(nodes, i, known) * np.exp(middle * (known - nodes[i]))
            )
            for i in range(count)
        ]
        codes = np.tile(codes[examples], (count, 1))
        node = np.repeat(np.arange(count), len(examples))
        weights = np.concatenate(sums)
    return contract(np.column_stack([codes, effects + node]).astype(np.uint32), weights) | {"nodes": nodes}


def _node_count(reach: float) -> int:
    """Enough for a polynomial through them to follow exp(x) from -`reach` to `reach`, to rounding."""
    count = 1
    error = reach * np.exp(2 * reach)
    while error > _ROUNDING:
        count += 1
        error *= reach / (2 * count)
    return count


def _chebyshev_nodes(low: float, high: float, count: int) -> np.ndarray:
    return (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _lagrange(nodes: np.ndarray, own: int, x: np.ndarray) -> np.ndarray:
    """The polynomial that is 1 at one node and 0 at the others."""
    value = np.ones(len(x))
    for other in np.delete(nodes, own):
        value *= (x - other) / (nodes[own] - other)
    return value
