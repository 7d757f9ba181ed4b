"""Find pairs of unpooled main effects that the data cannot tell apart."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from bayesrate.data.table import group
from bayesrate.errors import DataError
from bayesrate.terms.encodings import Design, Encoding

_MOST_LEVELS_TESTED = 50
"""A curve is tried against only the first levels of a factor, so that the dense matrix of them stays narrow."""
_SAMPLED_CELLS = 2000
"""So many are enough to clear most pairs."""
_TOLERANCE = 1e-8
"""A least-squares fit this close is exact but for rounding."""


def refuse_confounded(encodings: Mapping[str, Encoding], cells: pd.DataFrame) -> None:
    """Raise a `DataError` that names each pair in which one term adds nothing to the other."""
    designs = {name: encoding.design(cells) for name, encoding in encodings.items()}
    varying = [name for name, design in designs.items() if np.ptp(design.codes) > 0]
    sample = slice(None, None, max(len(cells) // _SAMPLED_CELLS, 1))
    problems = []
    for first, second in combinations(varying, 2):
        if _vary_apart(designs[first].codes[sample], designs[second].codes[sample]):
            continue
        _, pairs = group([designs[first].codes, designs[second].codes], len(cells))
        first_fixes_second = _spans(designs[first], designs[second], pairs)
        second_fixes_first = _spans(designs[second], designs[first], pairs)
        if first_fixes_second and second_fixes_first:
            problems.append(
                f"Columns {first!r} and {second!r} are copies of each other in this data. Keep one of them."
            )
        elif first_fixes_second:
            problems.append(_nested_message(fine=first, coarse=second))
        elif second_fixes_first:
            problems.append(_nested_message(fine=second, coarse=first))
    if problems:
        raise DataError("\n".join(problems))


def are_confounded(one: Encoding, other: Encoding, cells: pd.DataFrame) -> bool:
    try:
        refuse_confounded({"one": one, "other": other}, cells)
    except DataError:
        return True
    return False


def _vary_apart(codes: np.ndarray, other_codes: np.ndarray) -> bool:
    """Whether each has a value that occurs with two of the other's."""
    _, pairs = group([codes, other_codes], len(codes))
    return all(len(pd.unique(each[pairs])) < len(pairs) for each in (codes, other_codes))


def _nested_message(*, fine: str, coarse: str) -> str:
    return (
        f"Column {coarse!r} is fixed by column {fine!r} in this data, so their effects cannot be told "
        f"apart. Keep one of them, or pool the finer: br.Pooled({fine!r})."
    )


def _spans(one: Design, other: Design, pairs: np.ndarray) -> bool:
    """Whether `one` can produce every effect of `other`. `pairs` has a cell for each pair of their codes."""
    codes = one.codes[pairs]
    other_codes = other.codes[pairs]
    if len(np.unique(codes)) < len(pairs):  # Some value of `one` occurs with two values of `other`.
        return False
    if one.matrix is None:  # A factor can give each of its levels any effect.
        return True

    if other.matrix is None:
        tested_levels = np.unique(other_codes)[:_MOST_LEVELS_TESTED]
        targets = (other_codes[:, None] == tested_levels).astype(float)
    else:
        targets = other.matrix[other_codes].toarray()
    basis = np.column_stack([np.ones(len(pairs)), one.matrix[codes].toarray()])
    coefficients, *_ = np.linalg.lstsq(basis, targets)
    return bool(np.allclose(basis @ coefficients, targets, atol=_TOLERANCE))
