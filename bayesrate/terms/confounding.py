"""Find pairs of unpooled main effects that the data cannot tell apart."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from bayesrate.data.table import group
from bayesrate.errors import DataError
from bayesrate.terms.encodings import Design, Encoding


def refuse_confounded(encodings: Mapping[str, Encoding], cells: pd.DataFrame) -> None:
    """Raise a `DataError` that names each pair in which one term adds nothing to the other."""
    designs = {name: encoding.design(cells) for name, encoding in encodings.items()}
    designs = {name: design for name, design in designs.items() if np.ptp(design.codes) > 0}
    found = []
    for (a, first), (b, second) in combinations(designs.items(), 2):
        pairs = group([first.codes, second.codes], len(cells))[1]
        fixes_b, fixes_a = _spans(first, second, pairs), _spans(second, first, pairs)
        if fixes_a and fixes_b:
            found.append(f"Columns {a!r} and {b!r} are copies of each other in this data. Keep one of them.")
        elif fixes_a or fixes_b:
            fine, coarse = (a, b) if fixes_b else (b, a)
            found.append(
                f"Column {coarse!r} is fixed by column {fine!r} in this data, so their effects cannot be told "
                f"apart. Keep one of them, or pool the finer: br.Pooled({fine!r})."
            )
    if found:
        raise DataError("\n".join(found))


def _spans(one: Design, other: Design, pairs: np.ndarray) -> bool:
    """Whether `one` can produce every effect of `other`. `pairs` has a cell for each pair of their codes."""
    if len(np.unique(one.codes[pairs])) < len(pairs):
        return False
    if one.matrix is None:
        return True
    if other.matrix is None:
        values = other.codes[pairs, None] == np.unique(other.codes[pairs])[:50]
    else:
        values = other.matrix[other.codes[pairs]].toarray()
    basis = np.column_stack([np.ones(len(pairs)), one.matrix[one.codes[pairs]].toarray()])
    return bool(np.allclose(basis @ np.linalg.lstsq(basis, values.astype(float))[0], values, atol=1e-8))
