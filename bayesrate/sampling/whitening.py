"""Build the change of variables under which the posterior is close to a standard normal.

Around a point the log likelihood is nearly quadratic in the coefficients. Blocks of coefficients are put
in a fixed order and rotated, so that each coefficient, given the earlier ones and the spreads, is nearly
an independent normal. Its mean and precision follow the spreads and the dispersion as they are sampled, so
a level is centred or not as its own data deserves. Errors here cost speed, never correctness.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayesrate.priors import LogNormal, Scalar
from bayesrate.sampling import kernels
from bayesrate.sampling.layout import Layout

_SMALL = 150
"""A block of at most this many coefficients is always treated as dense."""
_MOST_DENSE = 1200
_MOST_COUPLINGS = 3_000_000


@dataclass(frozen=True)
class Quadratic:
    """The log likelihood near `point`: its gradient, its information, and how the scalars move the gradient."""

    point: np.ndarray
    gradient: np.ndarray
    information: sparse.csr_array
    prior: np.ndarray
    """The precision of each coefficient's prior."""
    shifts: np.ndarray | None = None
    walls: "Walls | None" = None


@dataclass(frozen=True)
class Walls:
    """The likelihood is zero unless ``constants + normals @ coefficients`` are all positive."""

    constants: np.ndarray
    normals: np.ndarray

    def distances(self, point: np.ndarray) -> np.ndarray:
        return self.constants + self.normals @ point


def scalar_table(scalars: Sequence[Scalar]) -> np.ndarray:
    """The kernel's table of scalars, centred on their starting values."""
    table = np.zeros((len(scalars), 8))
    for row, scalar in zip(table, scalars, strict=True):
        prior, lower, upper = scalar.prior, scalar.lower, scalar.upper
        if scalar.given is not None:
            kind, raw = kernels.GIVEN, scalar.given
        elif np.isfinite(upper):
            kind, raw = kernels.BOUNDED, np.log((scalar.start - lower) / (upper - scalar.start))
        elif np.isfinite(lower):
            kind, raw = kernels.POSITIVE, np.log(scalar.start - lower)
        else:
            kind, raw = kernels.REAL, scalar.start
        mean = np.log(prior.median) if isinstance(prior, LogNormal) else prior.mean
        row[:] = kind, lower, upper, isinstance(prior, LogNormal), mean, prior.sd, raw, raw
    return table


def _runs(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first column and the length of each row's run of entries, and the runs end to end."""
    matrix.sum_duplicates()
    filled = np.flatnonzero(np.diff(matrix.indptr))
    first, length = np.zeros((2, matrix.shape[0]), np.int64)
    first[filled] = matrix.indices[matrix.indptr[filled]]
    length[filled] = matrix.indices[matrix.indptr[filled + 1] - 1] + 1 - first[filled]
    values = np.zeros(length.sum())
    values[np.repeat(np.cumsum(length) - length - first, np.diff(matrix.indptr)) + matrix.indices] = (
        matrix.data
    )
    return first, length, values


def _solve_sparse(matrix: sparse.csr_array, targets: np.ndarray) -> np.ndarray:
    """Conjugate gradients on every column at once. One step is exact for a diagonal matrix."""
    inverse = 1 / matrix.diagonal()[:, None]
    solution, residual, direction = np.zeros_like(targets), targets.copy(), targets * inverse
    size = first = np.einsum("ij,ij->j", residual, direction) + 1e-300
    for _ in range(500):
        image = matrix @ direction
        step = size / (np.einsum("ij,ij->j", direction, image) + 1e-300)
        solution += step * direction
        residual -= step * image
        previous, size = size, np.einsum("ij,ij->j", residual, residual * inverse) + 1e-300
        if np.all(size <= 1e-20 * first + 1e-290):
            break
        direction = residual * inverse + size / previous * direction
    return solution


class Whitener:
    """Orders a layout's coefficients, and builds the kernel's data for them."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        every = np.arange(layout.size)
        large = np.zeros(layout.size, bool)
        for placed in sorted(layout.blocks, key=lambda each: -each.block.size):
            dense = layout.size - large.sum()
            crowded = not large.any() or dense > _MOST_DENSE or dense * large.sum() > _MOST_COUPLINGS
            large[placed.span] = placed.block.basis is None and placed.block.size > _SMALL and crowded
        free = ~large & ~layout.positive
        pooled = [
            every[free & (layout.spread == spread)] for spread in np.unique(layout.spread) if spread >= 0
        ]
        groups = [*every[layout.positive, None], *sorted(pooled, key=len), every[free & (layout.spread < 0)]]
        self.groups = [each for each in groups if len(each)]
        self.dense, self.large = np.concatenate(self.groups), every[large]
        self._effects = _runs(layout.to_effects)
        scalars = layout.plan.family_scalars
        dividing = [
            i for i, scalar in enumerate(scalars) if scalar.divides_information and scalar.given is None
        ]
        self.divisor = dividing[0] if dividing and len(layout.codes) == 1 else -1
        self.shifting = max((i + 1 for i, scalar in enumerate(scalars) if scalar.given is None), default=0)

    def _eliminate_large(self, q: Quadratic, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Integrate the large blocks out of [columns, information].

        Returns its dense rows, and the large coefficients' response to each of its columns.
        """
        whole = np.hstack([columns, q.information[:, self.dense].toarray()])
        if not len(self.large):
            return whole[self.dense], whole[self.large]
        own = q.information[self.large][:, self.large] + sparse.diags_array(q.prior[self.large])
        response = _solve_sparse(own.tocsr(), whole[self.large])
        return whole[self.dense] - whole[self.large, columns.shape[1] :].T @ response, response

    def newton_step(self, q: Quadratic, gradient: np.ndarray) -> np.ndarray:
        """Solve (information + prior) @ step = gradient."""
        rows, response = self._eliminate_large(q, gradient[:, None])
        matrix = rows[:, 1:] + np.diag(q.prior[self.dense] + 1e-13 * np.abs(np.diag(rows[:, 1:])))
        step = np.empty(len(gradient))
        step[self.dense] = linalg.lu_solve(linalg.lu_factor(matrix, check_finite=False), rows[:, 0])
        step[self.large] = response[:, 0] - response[:, 1:] @ step[self.dense]
        return step

    def plain(self) -> dict[str, np.ndarray]:
        """No whitening: the coordinates are the coefficients, under a standard normal prior."""
        size = self.layout.size
        kinds = np.array([np.full(size, -1), np.zeros(size, int)])
        nothing = np.zeros(size, int), np.zeros(size, int), np.zeros(0)
        matrices = nothing, _runs(sparse.eye_array(size, format="csr")), self._effects
        return self._pack(np.zeros((3, size)), kinds, matrices, (0, -1))

    def around(self, q: Quadratic) -> dict[str, np.ndarray]:
        """The whitening for a quadratic with its `shifts`."""
        assert q.shifts is not None
        layout, lead = self.layout, 1 + self.shifting
        columns = np.column_stack([q.gradient + q.information @ q.point, -q.shifts])
        rows, response = self._eliminate_large(q, columns)
        turn = np.eye(lead + len(self.dense))
        precision, lengths = np.zeros(len(self.dense)), np.zeros(len(self.dense), int)
        groups, end = self.groups, len(self.dense)
        count = 0 if q.walls is None else len(q.walls.constants)
        if q.walls is not None:
            # Turn the last group so that each wall bounds one coefficient, given those before it.
            last = len(groups[-1])
            basis, triangle = np.linalg.qr(q.walls.normals[:, groups[-1]].T, mode="complete")
            basis[:, :count] *= np.sign(np.diag(triangle))
            turn[-last:, -last:] = basis
            rows = turn[lead:, lead:].T @ rows @ turn
            groups = [*groups[:-1], *groups[-1][:count, None], *[groups[-1][count:]] * (last > count)]
        for members in reversed(groups):
            start = end - len(members)
            own, before = slice(lead + start, lead + end), slice(0, lead + start)
            values, vectors = np.linalg.eigh(rows[start:end, own])
            turn[:, own] = turn[:, own] @ vectors
            precision[start:end], lengths[start:end] = np.maximum(values, 0), lead - 1 + start
            coupling = rows[start:end, before] = vectors.T @ rows[start:end, before]
            rows[end:, own] = rows[end:, own] @ vectors
            total, pull = precision[start:end] + q.prior[members], coupling.copy()
            if layout.positive[members[0]]:
                # For the coefficients before it, a positive one is held by the barrier at zero as well.
                total += q.point[members] ** -2.0
                pull[:, 0] += 2 / q.point[members]
            rows[:start, before] -= coupling[:, lead:].T @ (pull / total[:, None])
            end = start
        own_precision = q.information.diagonal()[self.large]
        response = response @ turn * (own_precision + q.prior[self.large])[:, None]
        curves = np.array(
            [
                np.append(precision, own_precision),
                np.append(rows[:, 0], response[:, 0]),
                np.zeros(layout.size),
            ]
        )
        entries = np.append(rows[:, 1:][np.arange(rows.shape[1] - 1) < lengths[:, None]], response[:, 1:])
        lengths = np.append(lengths, np.full(len(self.large), rows.shape[1] - 1))
        order = np.append(self.dense, self.large)
        blocks: list[Any] = [sparse.csr_array(turn[lead:, 1:]), sparse.eye_array(len(self.large))]
        rotation = sparse.block_diag(blocks, format="csr")[np.argsort(order)]
        first_bound = 2 * layout.size + len(layout.offset)
        kinds = np.array([layout.spread[order], layout.positive[order] * first_bound])
        bounds = np.zeros((1 + count, len(turn) - 1))  # The first row is empty: it bounds at zero.
        if q.walls is not None:
            for j, normal in enumerate(q.walls.normals[:, self.dense] @ turn[lead:, 1:]):
                at = len(self.dense) - len(self.groups[-1]) + j
                bounds[1 + j, : lead - 1 + at] = normal[: lead - 1 + at] / normal[lead - 1 + at]
                curves[2, at], kinds[1, at] = (
                    -q.walls.constants[j] / normal[lead - 1 + at],
                    first_bound + 1 + j,
                )
        couplings = np.zeros(layout.size, int), lengths, entries
        matrices = couplings, _runs(rotation), self._effects, _runs(sparse.csr_array(bounds))
        return self._pack(curves, kinds, matrices, (self.shifting, self.divisor))

    def _pack(
        self,
        curves: np.ndarray,
        kinds: np.ndarray,
        matrices: Sequence[tuple[np.ndarray, ...]],
        shape: tuple[int, int],
    ) -> dict[str, np.ndarray]:
        first, length, values = map(np.concatenate, zip(*matrices, strict=True))
        return {
            "curves": curves,
            "kinds": kinds.astype(np.int64),
            "runs": np.column_stack([np.append(first, 0), np.append(0, np.cumsum(length))]).astype(np.int64),
            "values": values,
            "offset": self.layout.offset,
            "shape": np.array(shape, np.int64),
        }
