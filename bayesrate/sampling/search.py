"""Find where the posterior lies, and return its density in whitened coordinates.

Fisher scoring finds the coefficients for given scalars. With the whitened coefficients held at zero, the
density of the scalars is Laplace's approximation to their marginal, so climbing it does not collapse the
spreads as the joint mode would. The two steps alternate.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesrate.errors import DataError
from bayesrate.families.base import Params
from bayesrate.plan import MEAN, Anchor, Tempering, anchored
from bayesrate.sampling import kernels
from bayesrate.sampling.backend import Density
from bayesrate.sampling.kernel_data import Arrays, centre_values, scalar_table
from bayesrate.sampling.layout import Layout
from bayesrate.sampling.metropolis.scoring import Scorer
from bayesrate.sampling.optimise import NUDGE, TINY, Climb, Objective, Visit, backtrack, climb, fit_warp
from bayesrate.sampling.whitening import Quadratic, Walls, Whitener

_MOST_ROUNDS = 30
_LEAST_GAIN = 0.1
_LEAST_GAIN_PER_SCALAR = 0.02
"""The search ends when a round gains less log density than the larger of these two."""
_POSITIVE_START = 0.1
"""Where a positive coefficient starts, in standard deviations of its prior. The others start at zero."""

_MOST_START_HALVINGS = 60
_MOST_SCORING_STEPS = 50
_LEAST_PROMISE = 0.05
"""A scoring step whose slope promises less than this in log density is not worth taking."""

_MOST_WALLS = 40
_CANDIDATE_WALLS = 300
"""Only so many cells, those nearest to the end of the range, are looked at."""
_REACH = 6.0
"""Standard deviations within which a wall is given a coordinate of its own."""
_RANK_TOLERANCE = 1e-6
"""Walls that are this near to depending on each other count as one."""

_MOST_DIFFERENCED = 150
"""The most coefficients whose true curvature is measured. That takes two gradients for each."""
_MOST_DIFFERENCING_WORK = 5e6
"""Coefficients times the cells of a gradient. In a larger book the expected curvature is near the true one."""
_DIFFERENCE_STEP = 1e-3
"""In standard deviations of a coefficient."""
_PRIOR_MARGIN = 10
"""The true curvature is used only if it would stay concave under a prior with this many times the variance."""


@dataclass(frozen=True)
class _Information:
    matrix: sparse.csr_array
    is_observed: bool
    """True if it is the likelihood's true curvature, and False if it is the expected one."""


@dataclass(frozen=True)
class _Conditional:
    """The density of the coefficients at fixed scalars, with log barriers at the walls and at zero."""

    density: Density
    """With no whitening."""
    prior: np.ndarray
    """The precision of each coefficient's prior."""
    positive: np.ndarray
    walls: Walls | None = None

    def likelihood(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood plus the walls' barriers, and the gradient of that."""
        free = self.density.free
        value, gradient = self.density(np.append(np.zeros(free), point))
        # Take out the standard normal prior that the density has when there is no whitening.
        value = value + 0.5 * point @ point
        gradient = gradient[free:] + point
        if self.walls is None or not np.isfinite(value):
            return value, gradient
        distances = np.maximum(self.walls.distances(point), TINY)
        return value + np.log(distances).sum(), gradient + self.walls.normals.T @ (1 / distances)

    def posterior(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value with the prior and every barrier. The gradient is still that of `likelihood`."""
        if np.any(point[self.positive] <= 0):
            return -np.inf, point
        value, gradient = self.likelihood(point)
        return value - 0.5 * point @ (self.prior * point) + np.log(point[self.positive]).sum(), gradient

    def possible_start(self, point: np.ndarray) -> np.ndarray:
        """The point, pulled in towards zero until the data is possible."""
        for halvings in range(_MOST_START_HALVINGS):
            start = point / 2**halvings
            value, _ = self.posterior(start)
            if np.isfinite(value):
                return start
        raise DataError(
            "The model gives this data no probability at its starting point. Look for extreme values or "
            "priors, or choose the multiplicative form."
        )


class Search:
    """Holds the current scalars, as the centres of the kernel's table, and moves them to the posterior."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.family = layout.plan.family
        self.whitener = Whitener(layout)
        self._last_information: dict[bytes, _Information] = {}
        self.numbers, self.arrays = layout.data()
        self.scalars = scalar_table(layout.plan.scalars)
        self.free = np.flatnonzero(self.scalars[:, kernels.KIND] != kernels.GIVEN)
        """The positions of the scalars that are learned."""
        self._no_mixing = np.eye(len(self.scalars) + 1)[:, self.free]
        self._no_whitening = self.whitener.plain()
        self._point: np.ndarray | None = None
        """The coefficients' mode in the last search, from which the next one starts."""
        self._root = np.eye(len(self.free))
        """A root of the covariance of the free scalars' raw values, in the last search."""
        self.temper(Tempering())
        taken = set(self.arrays) & {*self._no_whitening, *self._tempered, "scalars", "mixing", "numbers"}
        if taken:
            raise ValueError(
                f"The sampler keeps {taken} for itself. Give the family's statistics other names."
            )

    def temper(self, tempering: Tempering) -> None:
        """Set the tempering of every later search."""
        self.tempering = tempering
        self.numbers["overdispersion"] = tempering.overdispersion
        hold = tempering.hold(len(anchored(self.family)))
        tilt = np.zeros(len(self.layout.offset))
        if tempering.tilt is not None:
            tilt = self.layout.from_cells(tempering.tilt)
        self._tempered = {"tilt": tilt, "hold_centre": hold.centre, "hold_precision": hold.precision}

    def anchor(self) -> Anchor:
        """The posterior of the family's scalars that the last search found, as a normal one."""
        is_log = np.array(list(anchored(self.family).values()))

        def on_own_scale(raw_move: np.ndarray) -> np.ndarray:
            table = self.scalars.copy()
            table[self.free, kernels.CENTRE] += raw_move
            values = centre_values(table)[: len(is_log)]
            return np.log(values, out=values, where=is_log)

        centre = on_own_scale(np.zeros(len(self.free)))
        covariance = np.zeros((len(centre), len(centre)))
        for direction in self._root.T:
            step = (on_own_scale(direction) - on_own_scale(-direction)) / 2
            covariance += np.outer(step, step)
        return Anchor(centre, np.linalg.pinv(covariance, hermitian=True))

    def data(self, whitening: Arrays | None = None, mixing: np.ndarray | None = None) -> Arrays:
        """The model's data around the current scalars; with no whitening by default."""
        if whitening is None:
            whitening = self._no_whitening
        if mixing is None:
            mixing = self._no_mixing
        return {
            "scalars": self.scalars.copy(),
            "mixing": mixing,
            **whitening,
            **self._tempered,
            **self.arrays,
            "numbers": np.array(list(self.numbers.values())),
        }

    def density(self, whitening: Arrays | None = None, mixing: np.ndarray | None = None) -> Density:
        return Density(self.family, list(self.numbers), self.data(whitening, mixing))

    def values(self) -> np.ndarray:
        """The current scalars."""
        return centre_values(self.scalars)

    def whitened(self) -> Density:
        """Run the search, and return the density that is to be sampled."""
        least_gain = max(_LEAST_GAIN, _LEAST_GAIN_PER_SCALAR * len(self.free))
        point = self._point
        if point is None:
            point = np.where(self.layout.positive, _POSITIVE_START * self._prior_precision() ** -0.5, 0.0)
        self._move_anchor(np.zeros(len(self.free)))
        for _ in range(_MOST_ROUNDS):
            quadratic = self._fit_coefficients(point)
            whitening = self.whitener.around(quadratic, self._shifts(quadratic))
            density = self.density(whitening)
            ascent = climb(_of_scalars(density), len(self.free))
            if ascent.gain < least_gain:
                break
            point = quadratic.point
            self._move_anchor(ascent.move)
        else:
            self._move_anchor(-ascent.move)  # Back to where the last whitening was built.
        self._point = quadratic.point
        self._root = ascent.root
        move, mixing = self._fit_mixing(density, ascent)
        self.scalars[self.free, kernels.CENTRE] += move
        return self.density(whitening, mixing)

    def _move_anchor(self, move: np.ndarray) -> None:
        """Move the free scalars, and with them the place where the next whitening is built."""
        self.scalars[self.free, kernels.CENTRE] += move
        self.scalars[:, kernels.ANCHOR] = self.scalars[:, kernels.CENTRE]

    def _fit_mixing(self, density: Density, ascent: Climb) -> tuple[np.ndarray, np.ndarray]:
        """The move to the middle of the scalars' marginal, and the kernel's `mixing` around it."""
        scorer = Scorer(self.layout, density)

        def marginal(moves: np.ndarray) -> np.ndarray:
            values, _ = scorer(np.column_stack([moves, np.zeros((len(moves), self.layout.size))]))
            return values

        middle = ascent.move.copy()
        mixing = self._no_mixing.copy()
        for coordinate, direction in enumerate(ascent.root.T):
            warp = fit_warp(marginal, ascent.move, direction)
            middle += warp.median * direction
            mixing[self.free, coordinate] = warp.width * direction
            mixing[-1, coordinate] = warp.skew
        if not density.is_finite_at(np.append(middle, np.zeros(self.layout.size))):
            return ascent.move, mixing
        return middle, mixing

    def _prior_precision(self) -> np.ndarray:
        spreads = np.append(self.values(), 1.0)  # The last is for coefficients that have none.
        return spreads[self.layout.spread] ** -2.0

    def _fit_coefficients(self, point: np.ndarray) -> Quadratic:
        """Climb to the coefficients' mode. Log barriers keep it off the walls, and positive ones off zero."""
        prior = self._prior_precision()
        conditional = _Conditional(self.density(), prior, self.layout.positive)
        point = conditional.possible_start(point)
        for _ in range(_MOST_SCORING_STEPS):
            found = self._information(point)
            information = found.matrix
            walls = self._nearest_walls(point, information + sparse.diags_array(prior))
            if walls is not None:
                barrier_slopes = walls.normals / walls.distances(point)[:, None]
                information += sparse.csr_array(barrier_slopes.T @ barrier_slopes)
            conditional = replace(conditional, walls=walls)
            value, gradient = conditional.posterior(point)
            quadratic = Quadratic(point, gradient, information, prior, walls)
            higher = self._scoring_step(conditional, quadratic, value)
            if higher is None:
                break
            point = higher.point
        is_costly = (
            len(point) > _MOST_DIFFERENCED or len(point) * conditional.density.work > _MOST_DIFFERENCING_WORK
        )
        if found.is_observed or is_costly:
            return quadratic
        return _with_true_curvature(quadratic, conditional.likelihood)

    def _scoring_step(self, conditional: _Conditional, quadratic: Quadratic, value: float) -> Visit | None:
        """A higher point than the quadratic's, where the posterior is `value`. None if that is near the mode."""
        point = quadratic.point
        barrier_slope = np.divide(1, point, where=conditional.positive, out=np.zeros(len(point)))
        slope = quadratic.gradient - quadratic.prior * point + barrier_slope
        with_barriers = replace(quadratic, prior=quadratic.prior + barrier_slope**2)
        step = self.whitener.newton_step(with_barriers, slope)
        if step @ slope > _LEAST_PROMISE:
            return backtrack(conditional.posterior, Visit(point, value, slope), step)
        return None

    def _information(self, point: np.ndarray) -> _Information:
        """About the coefficients. A round starts where the last ended, so the last one found is kept."""
        family_values = self.values()[: len(self.layout.plan.family_scalars)]
        key = np.append(point, family_values).tobytes()
        if key not in self._last_information:
            about_cells, is_observed = self._cell_information(self.layout.effects(point))
            self._last_information = {key: _Information(self.layout.information(about_cells), is_observed)}
        found = self._last_information[key]
        return replace(found, matrix=found.matrix / self.tempering.overdispersion)

    def parameters(self, effects: np.ndarray) -> Params:
        """The family's current parameters: one for each cell, for any that has terms of its own."""
        scalars = self.layout.plan.family_scalars
        p = {scalar.name: value for scalar, value in zip(scalars, self.values(), strict=False)}
        for predictor in self.layout.codes:
            if predictor != MEAN:
                p[predictor] = p[predictor] * np.exp(self.layout.to_cells(effects, predictor))
        return p

    def _cell_information(self, effects: np.ndarray) -> tuple[dict[str, np.ndarray | sparse.csr_array], bool]:
        """The information about each predictor in each cell, and whether it is the observed and not the expected."""
        table = self.layout.plan.table
        p = self.parameters(effects)
        eta = self.layout.predictor(effects)
        with np.errstate(all="ignore"):
            observed = (
                None if self.layout.has_other_predictors else self.family.observed_curvature(eta, p, table)
            )
            if observed is not None:
                return {MEAN: observed}, True
            information = {MEAN: self.family.curvature(eta, p, table)}
        for predictor in self.layout.codes:
            if predictor != MEAN:
                information[predictor] = table.cell_rows / 2  # A log variance has information 1/2 a row.
        return information, False

    def _nearest_walls(self, point: np.ndarray, precision: sparse.csr_array) -> Walls | None:
        """The cells within reach of the end of the link's range, as far as unpooled effects move them apart."""
        if self.family.wall is None or len(self.whitener.large):
            return None
        candidates = self._candidate_walls(point, self.family.wall)
        normals = candidates.normals.T
        variances = np.sum(normals * np.linalg.solve(precision.toarray(), normals), axis=0)
        sds_away = candidates.distances(point) / np.sqrt(np.abs(variances))
        within_reach = np.argsort(sds_away)[: np.sum(sds_away < _REACH)]
        unpooled_normals = candidates.normals[:, self.whitener.groups[-1]]
        chosen: list[int] = []
        for wall in within_reach:
            rank = np.linalg.matrix_rank(unpooled_normals[[*chosen, wall]], rtol=_RANK_TOLERANCE)
            if rank > len(chosen) and len(chosen) < _MOST_WALLS:
                chosen.append(wall)
        if not chosen:
            return None
        return Walls(candidates.constants[chosen], candidates.normals[chosen])

    def _candidate_walls(self, point: np.ndarray, slope: float) -> Walls:
        """The walls of the cells with rows where 1 + slope * eta is smallest."""
        layout = self.layout
        cells = layout.incidence[MEAN][np.flatnonzero(layout.plan.table.cell_rows)]
        eta = cells @ layout.effects(point)
        nearest = cells[np.argsort(slope * eta)[:_CANDIDATE_WALLS]]
        return Walls(1 + slope * (nearest @ layout.offset), slope * (nearest @ layout.to_effects).toarray())

    def _shifts(self, quadratic: Quadratic) -> np.ndarray:
        """How the gradient of the coefficients changes with each of the family's scalars."""
        shifts = np.zeros((self.layout.size, self.whitener.shifting))
        if not self.whitener.shifting:
            return shifts
        density = self.density()
        free = len(self.free)
        _, gradient = density(np.append(np.zeros(free), quadratic.point))
        nudges = NUDGE * np.eye(free)
        for coordinate, scalar in enumerate(self.free[self.free < self.whitener.shifting]):
            value, nudged_gradient = density(np.append(nudges[coordinate], quadratic.point))
            if np.isfinite(value):
                shifts[:, scalar] = (nudged_gradient - gradient)[free:] / NUDGE
            if scalar == self.whitener.divisor:
                # The kernel rescales the whole quadratic, which covers this part.
                shifts[:, scalar] += quadratic.gradient
        return shifts


def _with_true_curvature(quadratic: Quadratic, likelihood: Objective) -> Quadratic:
    """For a small model, the likelihood's true curvature in place of the expected, if it is concave."""
    steps = _DIFFERENCE_STEP / np.sqrt(quadratic.information.diagonal() + quadratic.prior)
    rows = []
    for step, nudge in zip(steps, np.diag(steps), strict=True):
        value_below, gradient_below = likelihood(quadratic.point - nudge)
        value_above, gradient_above = likelihood(quadratic.point + nudge)
        if not np.isfinite(value_below + value_above):
            return quadratic
        rows.append((gradient_below - gradient_above) / (2 * step))
    differences = np.array(rows)
    curvature = (differences + differences.T) / 2
    least_eigenvalue = np.linalg.eigvalsh(curvature + np.diag(quadratic.prior) / _PRIOR_MARGIN)[0]
    if least_eigenvalue > 0:
        return replace(quadratic, information=sparse.csr_array(curvature))
    return quadratic


def _of_scalars(density: Density) -> Objective:
    """The density of a move of the free scalars, with the whitened coefficients at zero."""
    coefficients = np.zeros(density.size - density.free)

    def marginal(move: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.append(move, coefficients))
        return value, gradient[: density.free]

    return marginal
