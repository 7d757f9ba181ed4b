"""Pack scalars and matrices into the arrays that `kernels.unwhiten` reads. `kernels.py` describes each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse, special

from bayesrate.priors import LogNormal, Scalar
from bayesrate.sampling import kernels

type Arrays = dict[str, np.ndarray]


def scalar_table(scalars: Sequence[Scalar]) -> np.ndarray:
    """The kernel's table of scalars, centred on their starting values."""
    table = np.zeros((len(scalars), kernels.SCALAR_COLUMNS))
    for row, scalar in zip(table, scalars, strict=True):
        kind, raw_start = _unconstrain(scalar)
        row[kernels.KIND] = kind
        row[kernels.LOWER] = scalar.lower
        row[kernels.UPPER] = scalar.upper
        if isinstance(scalar.prior, LogNormal):
            row[kernels.IS_LOG] = True
            row[kernels.MEAN] = np.log(scalar.prior.median)
        else:
            row[kernels.MEAN] = scalar.prior.mean
        row[kernels.SD] = scalar.prior.sd
        row[kernels.CENTRE] = raw_start
        row[kernels.ANCHOR] = raw_start
    return table


def _unconstrain(scalar: Scalar) -> tuple[int, float]:
    """A scalar's kind, and the raw value that the kernel maps to its start."""
    if scalar.given is not None:
        return kernels.GIVEN, scalar.given
    if np.isfinite(scalar.upper):
        return kernels.BOUNDED, np.log((scalar.start - scalar.lower) / (scalar.upper - scalar.start))
    if np.isfinite(scalar.lower):
        return kernels.POSITIVE, np.log(scalar.start - scalar.lower)
    return kernels.REAL, scalar.start


def centre_values(table: np.ndarray) -> np.ndarray:
    """The values of the scalars at the centres of a `scalar_table`."""
    raw = table[:, kernels.CENTRE]
    kind = table[:, kernels.KIND]
    lower = table[:, kernels.LOWER]
    upper = table[:, kernels.UPPER]
    with np.errstate(all="ignore"):
        if_positive = lower + np.exp(raw)
        if_bounded = lower + (upper - lower) * special.expit(raw)
    return np.select([kind == kernels.POSITIVE, kind == kernels.BOUNDED], [if_positive, if_bounded], raw)


@dataclass(frozen=True)
class Runs:
    """A matrix whose rows each hold one unbroken run of entries."""

    first_columns: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    """The runs, end to end."""

    @classmethod
    def empty(cls, rows: int) -> Self:
        return cls(np.zeros(rows, int), np.zeros(rows, int), np.zeros(0))

    @classmethod
    def from_sparse(cls, matrix: sparse.csr_array) -> Self:
        """Each row from its first entry to its last, with zeros in the gaps."""
        matrix.sum_duplicates()  # This also sorts the columns of each row.
        entries_in_row = np.diff(matrix.indptr)
        filled = np.flatnonzero(entries_in_row)
        first_columns = np.zeros(matrix.shape[0], np.int64)
        first_columns[filled] = matrix.indices[matrix.indptr[filled]]
        last_columns = matrix.indices[matrix.indptr[filled + 1] - 1]
        lengths = np.zeros(matrix.shape[0], np.int64)
        lengths[filled] = last_columns + 1 - first_columns[filled]
        starts = np.cumsum(lengths) - lengths
        places = np.repeat(starts - first_columns, entries_in_row) + matrix.indices
        values = np.zeros(lengths.sum())
        values[places] = matrix.data
        return cls(first_columns, lengths, values)


def stack_runs(matrices: Sequence[Runs]) -> Arrays:
    """The kernel's `runs` and `values`, for matrices one above the other."""
    first_columns = np.concatenate([matrix.first_columns for matrix in matrices])
    lengths = np.concatenate([matrix.lengths for matrix in matrices])
    runs = np.zeros((len(lengths) + 1, 2), np.int64)  # The extra row says where the last run ends.
    runs[:-1, kernels.FIRST_COLUMN] = first_columns
    runs[1:, kernels.START] = np.cumsum(lengths)
    return {"runs": runs, "values": np.concatenate([matrix.values for matrix in matrices])}
