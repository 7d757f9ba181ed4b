"""Build the change of variables under which the posterior is close to a standard normal.

Around a point the log likelihood is nearly quadratic in the coefficients. Blocks of coefficients are put
in a fixed order and rotated, so that each coefficient, given the earlier ones and the spreads, is nearly
an independent normal. Its mean and precision follow the spreads and the dispersion as they are sampled, so
a level is centred or not as its own data deserves. Errors here cost speed, never correctness.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from bayesrate.sampling import kernels
from bayesrate.sampling.kernel_data import Arrays, Runs, stack_runs
from bayesrate.sampling.layout import NO_SPREAD, Layout
from bayesrate.sampling.optimise import solve_sparse
from bayesrate.sampling.walks import Bridge, Placement, bridge, placements
from bayesrate.terms.base import Block
from bayesrate.terms.steps import LEAST_STEP, least_freedom

_SMALL = 150
"""A block of at most this many coefficients is always treated as dense."""
_MOST_DENSE = 1200
"""Coefficients in the dense matrices, whose cost in each gradient grows with the square of their number."""
_MOST_COUPLINGS = 3_000_000
"""Dense coefficients times large ones: each gradient reads a number for every pair."""
_RIDGE = 1e-13
"""The share by which a Newton step raises the diagonal, so that rounding cannot make the matrix singular."""
_NO_DIVISOR = -1
_DEGREES_OF_STEADY = 200
"""Of freedom. So many fix a dispersion to within a tenth."""


@dataclass(frozen=True)
class Walls:
    """The likelihood is zero unless ``constants + normals @ coefficients`` are all positive."""

    constants: np.ndarray
    normals: np.ndarray

    def distances(self, point: np.ndarray) -> np.ndarray:
        return self.constants + self.normals @ point


@dataclass(frozen=True)
class Quadratic:
    """The log likelihood of the coefficients near `point`."""

    point: np.ndarray
    gradient: np.ndarray
    information: sparse.csr_array
    prior: np.ndarray
    """The precision of each coefficient's prior."""
    walls: Walls | None = None


@dataclass(frozen=True)
class _Bounds:
    """The lower bounds of the coefficients: each is a constant less a row of `slopes` times the kernel's `x`."""

    constants: np.ndarray
    rows: np.ndarray
    """For each coefficient, that row's position among all the kernel's runs."""
    slopes: Runs


@dataclass(frozen=True)
class _PlacedWalk:
    """The levels of one monotone term, in the order in which the kernel places them."""

    start: int
    """The position of the first among the rotated coefficients. The evenness is just before it."""
    placements: Sequence[Placement]
    bridge: Bridge


class _Elimination:
    """The equations of the dense coefficients, while their groups are rotated and integrated out.

    `rows` has one equation for each. Its columns are the linear term, the scalars that shift it, and then
    the information. Without the first, they are the variables of the kernel's `x`.
    """

    def __init__(self, rows: np.ndarray) -> None:
        size, width = rows.shape
        self.rows = rows
        self.lead = width - size
        """The number of columns before the information."""
        self.turn = np.eye(width)
        """The rotation of the columns so far."""
        self.precision = np.zeros(size)
        """The data's precision for each rotated coefficient, given the earlier ones."""
        self.earlier = np.zeros(size, int)
        """How many variables of `x` come before each coefficient's group."""
        self.walks: list[_PlacedWalk] = []

    @property
    def rotation(self) -> np.ndarray:
        """The matrix from the variables of `x` to the dense coefficients."""
        return self.turn[self.lead :, 1:]

    def align_with_walls(self, normals: np.ndarray) -> None:
        """Turn the last group so that each wall bounds one coefficient, given those before it."""
        walls, size = normals.shape
        basis, triangle = np.linalg.qr(normals.T, mode="complete")
        basis[:, :walls] *= np.sign(np.diag(triangle))  # So that every bound is a lower one.
        self.turn[-size:, -size:] = basis
        self.rows = self.turn[self.lead :, self.lead :].T @ self.rows @ self.turn

    def information(self, start: int, end: int) -> np.ndarray:
        """About the coefficients of one group, with the groups after it integrated out."""
        return self.rows[start:end, self.lead + start : self.lead + end]

    def substitute(self, start: int, end: int, to_coefficients: np.ndarray) -> None:
        """Write one group's coefficients as a matrix times other variables."""
        own = slice(self.lead + start, self.lead + end)
        self.turn[:, own] = self.turn[:, own] @ to_coefficients
        self.rows[:, own] = self.rows[:, own] @ to_coefficients
        self.rows[start:end] = to_coefficients.T @ self.rows[start:end]

    def eliminate(self, start: int, end: int, prior: np.ndarray, prior_mean: float = 0.0) -> None:
        """Rotate one group until its information is diagonal, and integrate it out of the earlier equations."""
        rows = self.rows
        own = slice(self.lead + start, self.lead + end)
        before = slice(0, self.lead + start)
        values, vectors = np.linalg.eigh(self.information(start, end))
        self.turn[:, own] = self.turn[:, own] @ vectors
        self.precision[start:end] = np.maximum(values, 0)
        self.earlier[start:end] = self.lead - 1 + start
        coupling = vectors.T @ rows[start:end, before]
        rows[start:end, before] = coupling
        rows[end:, own] = rows[end:, own] @ vectors

        total_precision = self.precision[start:end] + prior
        pull = coupling.copy()
        pull[:, 0] += prior * prior_mean
        rows[:start, before] -= coupling[:, self.lead :].T @ (pull / total_precision[:, None])

    def eliminate_in_turn(self, start: int, prior: np.ndarray) -> None:
        """Integrate out the last group one coefficient at a time, the least known first. Their priors are alike.

        A thin level then keeps a coordinate of its own, whose skew a proposal can follow. A rotation would mix it
        with others.
        """
        end = len(self.rows)
        best_known_first = np.argsort(-np.diag(self.information(start, end)), kind="stable")
        self.substitute(start, end, np.eye(end - start)[:, best_known_first])
        precision = self.information(start, end) + np.diag(prior)
        try:
            root = np.linalg.cholesky(precision[::-1, ::-1])[::-1, ::-1]
        except np.linalg.LinAlgError:  # The data outweighs the prior by more than rounding allows.
            self.eliminate(start, end, prior)
            return
        total_precision = np.diag(root) ** 2
        triangle = root / np.diag(root)
        before = slice(0, self.lead + start)
        coupling = linalg.solve_triangular(triangle, self.rows[start:, before], check_finite=False)
        self.rows[start:, before] = coupling
        self.rows[start:, self.lead + start :] = total_precision[:, None] * triangle.T
        self.precision[start:] = np.maximum(total_precision - prior, 0)
        self.earlier[start:] = self.lead - 1 + np.arange(start, end)
        self.rows[:start, before] -= coupling[:, self.lead :].T @ (coupling / total_precision[:, None])

    def eliminate_walk(self, start: int, end: int, steps: np.ndarray, prior: np.ndarray) -> None:
        """Integrate out a monotone term's levels, one at a time. `steps` are their values at the mode."""
        # For the coefficients before them, the steps are normal, and held by the barrier at zero as well.
        variances = 1 / (prior + steps**-2.0)
        placed = placements(self.information(start, end))
        variables = bridge(placed, 2 / steps * variances, variances)
        self.substitute(start, end, variables.to_steps)
        for level in reversed(range(end - start)):
            self.eliminate(
                start + level, start + level + 1, variables.precision[[level]], variables.mean[level]
            )
        self.walks.append(_PlacedWalk(start, placed, variables))

    def couplings(self, large_rows: np.ndarray) -> Runs:
        """How each coefficient depends on the variables before it. A large one depends on all of these."""
        variables = self.rows.shape[1] - 1
        is_earlier = np.arange(variables) < self.earlier[:, None]
        values = np.append(self.rows[:, 1:][is_earlier], large_rows[:, 1:])
        lengths = np.append(self.earlier, np.full(len(large_rows), variables))
        return Runs(np.zeros(len(lengths), int), lengths, values)


class Whitener:
    """Orders a layout's coefficients, and builds the kernel's data for them.

    The `dense` coefficients come first, in `groups` that are each rotated or taken in turn. The `large` ones come
    last, and are not rotated.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        is_large = _choose_large(layout)
        self.groups = _dense_groups(layout, is_large)
        self.dense = np.concatenate(self.groups)
        self.large = np.flatnonzero(is_large)
        self.order = np.append(self.dense, self.large)
        self.divisor = _divisor(layout)
        """The position of the scalar that divides the information."""
        self.shifting = _count_shifting(layout)
        """How many of the first scalars shift the coefficients."""
        self._effects = Runs.from_sparse(layout.to_effects)

    def _eliminate_large(self, quadratic: Quadratic, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Integrate the large blocks out of [columns, information].

        Returns its dense rows, and the large coefficients' response to each of its columns.
        """
        information = quadratic.information
        whole = np.hstack([columns, information[:, self.dense].toarray()])
        if len(self.large) == 0:
            return whole[self.dense], whole[self.large]
        precision = information[self.large][:, self.large] + sparse.diags_array(quadratic.prior[self.large])
        response = solve_sparse(precision.tocsr(), whole[self.large])
        coupling = whole[self.large, columns.shape[1] :]
        return whole[self.dense] - coupling.T @ response, response

    def newton_step(self, quadratic: Quadratic, gradient: np.ndarray) -> np.ndarray:
        """Solve (information + prior) @ step = gradient."""
        rows, response = self._eliminate_large(quadratic, gradient[:, None])
        dense_gradient = rows[:, 0]
        information = rows[:, 1:]
        ridge = _RIDGE * np.abs(np.diag(information))
        precision = information + np.diag(quadratic.prior[self.dense] + ridge)
        step = np.empty(len(gradient))
        step[self.dense] = linalg.lu_solve(linalg.lu_factor(precision, check_finite=False), dense_gradient)
        step[self.large] = response[:, 0] - response[:, 1:] @ step[self.dense]
        return step

    def plain(self) -> Arrays:
        """No whitening: the coordinates are the coefficients, under a standard normal prior."""
        size = self.layout.size
        curves = np.zeros((kernels.CURVE_ROWS, size))
        kinds = np.zeros((kernels.KIND_ROWS, size), int)
        kinds[kernels.SPREAD] = NO_SPREAD
        rotation = Runs.from_sparse(sparse.eye_array(size, format="csr"))
        matrices = [Runs.empty(size), rotation, self._effects]
        return self._pack(curves, kinds, matrices, shifting=0, divisor=_NO_DIVISOR)

    def around(self, quadratic: Quadratic, shifts: np.ndarray) -> Arrays:
        """The whitening for a quadratic. `shifts` says how each of the first scalars moves its gradient."""
        linear_term = quadratic.gradient + quadratic.information @ quadratic.point
        rows, response = self._eliminate_large(quadratic, np.column_stack([linear_term, -shifts]))
        dense = self._eliminate_dense(quadratic, rows)
        large_precision = quadratic.information.diagonal()[self.large]
        large_rows = (response @ dense.turn) * (large_precision + quadratic.prior[self.large])[:, None]

        curves = np.zeros((kernels.CURVE_ROWS, self.layout.size))
        curves[kernels.PRECISION] = np.append(dense.precision, large_precision)
        curves[kernels.LINEAR] = np.append(dense.rows[:, 0], large_rows[:, 0])
        bounds = self._bounds(quadratic.walls, dense)
        curves[kernels.BOUND_CONSTANT] = bounds.constants
        kinds = np.zeros((kernels.KIND_ROWS, self.layout.size), int)
        kinds[kernels.SPREAD] = self.layout.spread[self.order]
        kinds[kernels.BOUND_ROW] = bounds.rows
        spreads_of_walks = kinds[kernels.SPREAD, [walk.start for walk in dense.walks]]
        for walk in dense.walks:
            _describe_walk(walk, spreads_of_walks, curves, kinds)
        matrices = [dense.couplings(large_rows), self._rotation(dense), self._effects, bounds.slopes]
        return self._pack(curves, kinds, matrices, shifting=self.shifting, divisor=self.divisor)

    def _eliminate_dense(self, quadratic: Quadratic, rows: np.ndarray) -> _Elimination:
        """Work through the groups from the last to the first."""
        elimination = _Elimination(rows)
        groups = self.groups
        if quadratic.walls is not None:
            elimination.align_with_walls(quadratic.walls.normals[:, groups[-1]])
            groups = _single_out(groups, len(quadratic.walls.constants))
        end = len(self.dense)
        for members in reversed(groups):
            start = end - len(members)
            if self.layout.positive[members[0]]:
                elimination.eliminate_walk(start, end, quadratic.point[members], quadratic.prior[members])
            elif end == len(self.dense) and quadratic.walls is None and self._is_precision_steady:
                elimination.eliminate_in_turn(start, quadratic.prior[members])
            else:
                elimination.eliminate(start, end, quadratic.prior[members])
            end = start
        return elimination

    @property
    def _is_precision_steady(self) -> bool:
        """False if the dispersion is so unsure that only a rotation keeps the data's part apart from the prior's."""
        degrees = len(self.layout.plan.table.for_likelihood) - len(self.dense)
        return self.divisor == _NO_DIVISOR or degrees >= _DEGREES_OF_STEADY

    def _rotation(self, dense: _Elimination) -> Runs:
        """The matrix from the kernel's `x` to the coefficients, in the layout's order."""
        blocks = [sparse.csr_array(dense.rotation), sparse.eye_array(len(self.large))]
        in_own_order = sparse.block_diag(blocks, format="csr")
        return Runs.from_sparse(in_own_order[np.argsort(self.order)])

    def _bounds(self, walls: Walls | None, dense: _Elimination) -> _Bounds:
        """A wall for each of the first coefficients in the last group."""
        # The kernel's runs have the couplings, the rotation and the effects first.
        first_row = 2 * self.layout.size + len(self.layout.offset)
        rows = np.full(self.layout.size, kernels.UNBOUNDED)
        constants = np.zeros(self.layout.size)
        count = 0 if walls is None else len(walls.constants)
        slopes = np.zeros((count, dense.rotation.shape[1]))
        if walls is not None:
            last_group_start = len(self.dense) - len(self.groups[-1])
            for wall, normal in enumerate(walls.normals[:, self.dense] @ dense.rotation):
                coefficient = last_group_start + wall
                variable = self.shifting + coefficient
                slopes[wall, :variable] = normal[:variable] / normal[variable]
                constants[coefficient] = -walls.constants[wall] / normal[variable]
                rows[coefficient] = first_row + wall
        return _Bounds(constants, rows, Runs.from_sparse(sparse.csr_array(slopes)))

    def _pack(
        self, curves: np.ndarray, kinds: np.ndarray, matrices: Sequence[Runs], *, shifting: int, divisor: int
    ) -> Arrays:
        return {
            "curves": curves,
            "kinds": kinds.astype(np.int64),
            **stack_runs(matrices),
            "offset": self.layout.offset,
            "shape": np.array([shifting, divisor], np.int64),
        }


def _describe_walk(walk: _PlacedWalk, spreads: np.ndarray, curves: np.ndarray, kinds: np.ndarray) -> None:
    """Write what the kernel needs to place a monotone term's levels. `spreads` has that of every walk."""
    steps = len(walk.placements)
    levels = slice(walk.start, walk.start + steps)
    curves[kernels.SHARE, levels] = walk.bridge.share
    curves[kernels.LEAST_STEP, levels] = LEAST_STEP
    curves[kernels.LEAST_FREEDOM, levels] = least_freedom(steps)
    kinds[kernels.WALKS, walk.start] = np.sum(spreads == kinds[kernels.SPREAD, walk.start])
    kinds[kernels.STEPS, levels] = steps
    kinds[kernels.FIRST_STEP, levels] = [walk.start + placement.first for placement in walk.placements]
    kinds[kernels.OWN_STEPS, levels] = [placement.own for placement in walk.placements]
    kinds[kernels.OTHER_STEPS, levels] = [placement.other for placement in walk.placements]


def large_blocks(blocks: Sequence[Block]) -> list[int]:
    """The positions of the blocks that stay out of the dense matrices.

    Of the blocks that may, the biggest does. Others follow it while those matrices would be too big.
    """
    chosen = []
    large = 0
    dense = sum(block.size for block in blocks)
    for position, block in sorted(enumerate(blocks), key=lambda numbered: -numbered[1].size):
        if block.basis is not None or block.size <= _SMALL:
            continue
        if large == 0 or dense > _MOST_DENSE or dense * large > _MOST_COUPLINGS:
            chosen.append(position)
            large += block.size
            dense -= block.size
    return chosen


def _choose_large(layout: Layout) -> np.ndarray:
    """Which coefficients are in the `large_blocks`."""
    is_large = np.zeros(layout.size, bool)
    for position in large_blocks([placed.block for placed in layout.blocks]):
        is_large[layout.blocks[position].span] = True
    return is_large


def _dense_groups(layout: Layout, is_large: np.ndarray) -> list[np.ndarray]:
    """Each walk's evenness and its steps; then those of each spread, fewest first; then those with no spread."""
    of_walks = [members for walk in layout.walks for members in (np.array([walk.evenness]), walk.steps)]
    can_rotate = ~is_large
    for members in of_walks:
        can_rotate[members] = False
    spreads = [spread for spread in np.unique(layout.spread) if spread != NO_SPREAD]
    pooled = [np.flatnonzero(can_rotate & (layout.spread == spread)) for spread in spreads]
    unpooled = np.flatnonzero(can_rotate & (layout.spread == NO_SPREAD))
    groups = [*of_walks, *sorted(pooled, key=len), unpooled]
    return [members for members in groups if len(members)]


def _single_out(groups: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    """Give each of the first `count` coefficients of the last group a group of its own."""
    *earlier, last = groups
    split = [*earlier, *last[:count, None]]
    if len(last) > count:
        split.append(last[count:])
    return split


def _divisor(layout: Layout) -> int:
    """The position of the learned scalar that divides all the information, if there is one."""
    if layout.has_other_predictors:
        return _NO_DIVISOR
    for position, scalar in enumerate(layout.plan.family_scalars):
        if scalar.divides_information and scalar.given is None:
            return position
    return _NO_DIVISOR


def _count_shifting(layout: Layout) -> int:
    """The number of the family's scalars, up to the last one that is learned."""
    scalars = layout.plan.family_scalars
    learned = [position for position, scalar in enumerate(scalars) if scalar.given is None]
    return learned[-1] + 1 if learned else 0
