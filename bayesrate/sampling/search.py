"""Find where the posterior lies, and return its density in whitened coordinates.

Fisher scoring finds the coefficients for given scalars. With the whitened coefficients held at zero, the
density of the scalars is Laplace's approximation to their marginal, so climbing it does not collapse the
spreads as the joint mode would. The two steps alternate.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from bayesrate.errors import DataError
from bayesrate.plan import MEAN
from bayesrate.sampling import kernels
from bayesrate.sampling.backend import Density
from bayesrate.sampling.layout import Layout
from bayesrate.sampling.whitening import Quadratic, Walls, Whitener, scalar_table

type Arrays = dict[str, np.ndarray]
type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_MOST_ROUNDS = 30
_MOST_SKEW = 0.8
_MOST_WALLS = 40
_REACH = 6.0
"""Standard deviations within which a wall is given a coordinate of its own."""
_MOST_DIFFERENCED = 150


class Search:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.family = layout, layout.plan.family
        self.whitener = Whitener(layout)
        self.numbers, self.arrays = layout.data()
        self.scalars = scalar_table(layout.plan.scalars)
        self.free = np.flatnonzero(self.scalars[:, kernels.KIND] != kernels.GIVEN)
        self.identity = np.eye(len(self.scalars) + 1)[:, self.free]
        self._plain = self.whitener.plain()
        if taken := set(self.arrays) & {*self._plain, "scalars", "mixing", "numbers"}:
            raise ValueError(
                f"The sampler keeps {taken} for itself. Give the family's statistics other names."
            )

    def data(self, whitening: Arrays | None = None, mixing: np.ndarray | None = None) -> Arrays:
        """The model's data around the current scalars; with no whitening by default."""
        data = {"scalars": self.scalars.copy(), "mixing": self.identity if mixing is None else mixing}
        return (
            data
            | (whitening or self._plain)
            | self.arrays
            | {"numbers": np.array(list(self.numbers.values()))}
        )

    def density(self, whitening: Arrays | None = None, mixing: np.ndarray | None = None) -> Density:
        return Density(self.family, list(self.numbers), self.data(whitening, mixing))

    def values(self) -> np.ndarray:
        """The current scalars."""
        raw = self.scalars[:, kernels.CENTRE]
        kind, lower, upper = self.scalars[:, [kernels.KIND, kernels.LOWER, kernels.UPPER]].T
        with np.errstate(all="ignore"):
            options = [lower + np.exp(raw), lower + (upper - lower) * special.expit(raw)]
        return np.select([kind == kernels.POSITIVE, kind == kernels.BOUNDED], options, raw)

    def whitened(self) -> Density:
        point = np.where(self.layout.positive, 0.1 * self._prior_precision() ** -0.5, 0.0)
        for _ in range(_MOST_ROUNDS):
            quadratic = self._fit_coefficients(point)
            whitening = self.whitener.around(replace(quadratic, shifts=self._shifts(quadratic)))
            marginal = _of_scalars(self.density(whitening))
            move, gain, root = _climb(marginal, len(self.free))
            if gain < 0.02 * max(len(self.free), 5):
                break
            point = quadratic.point
            self.scalars[self.free, kernels.CENTRE] += move
            self.scalars[:, kernels.ANCHOR] = self.scalars[:, kernels.CENTRE]
        else:
            self.scalars[self.free, kernels.CENTRE] -= move
            self.scalars[:, kernels.ANCHOR] = self.scalars[:, kernels.CENTRE]
        centre, mixing = move.copy(), self.identity.copy()
        for j, direction in enumerate(root.T):
            median, width, mixing[-1, j] = _fit_skew(marginal, move, direction)
            centre += median * direction
            mixing[self.free, j] = width * direction
        if np.isfinite(marginal(centre)[0]):
            move = centre
        self.scalars[self.free, kernels.CENTRE] += move
        return self.density(whitening, mixing)

    def _prior_precision(self) -> np.ndarray:
        return np.append(self.values(), 1.0)[self.layout.spread] ** -2.0

    def _information(self, point: np.ndarray) -> sparse.csr_array:
        layout, table = self.layout, self.layout.plan.table
        effects = layout.offset + layout.to_effects @ point
        p = {
            scalar.name: value
            for scalar, value in zip(layout.plan.family_scalars, self.values(), strict=False)
        }
        others = [name for name in layout.codes if name != MEAN]
        p |= {name: p[name] * np.exp(layout.incidence[name] @ effects) for name in others}
        with np.errstate(all="ignore"):
            weights = {MEAN: self.family.curvature(layout.incidence[MEAN] @ effects, p, table)}
        weights |= dict.fromkeys(others, table.cell_rows / 2)  # A log variance has information 1/2 a row.
        total = sparse.csr_array((len(effects), len(effects)))
        for name, weight in weights.items():
            cells = layout.incidence[name]
            total += cells.T @ ((weight if sparse.issparse(weight) else sparse.diags_array(weight)) @ cells)
        return (layout.to_effects.T @ total @ layout.to_effects).tocsr()

    def _nearest_walls(self, point: np.ndarray, precision: sparse.csr_array) -> Walls | None:
        """The cells within reach of the end of the link's range, as far as unpooled effects move them apart."""
        layout, slope = self.layout, self.family.wall
        if slope is None or len(self.whitener.large):
            return None
        cells = layout.incidence[MEAN][np.flatnonzero(layout.plan.table.cell_rows)]
        lowest = cells[np.argsort(slope * (cells @ (layout.offset + layout.to_effects @ point)))[:300]]
        near = Walls(1 + slope * (lowest @ layout.offset), slope * (lowest @ layout.to_effects).toarray())
        sd = np.sqrt(
            np.abs(np.sum(near.normals.T * np.linalg.solve(precision.toarray(), near.normals.T), axis=0))
        )
        reach, chosen = near.distances(point) / sd, list[int]()
        for i in np.argsort(reach)[: np.sum(reach < _REACH)]:
            rank = np.linalg.matrix_rank(near.normals[[*chosen, i]][:, self.whitener.groups[-1]], rtol=1e-6)
            if len(chosen) < min(rank, _MOST_WALLS):
                chosen.append(i)
        return Walls(near.constants[chosen], near.normals[chosen]) if chosen else None

    def _fit_coefficients(self, point: np.ndarray) -> Quadratic:
        """Climb to the coefficients' mode. Log barriers keep it off the walls, and positive ones off zero."""
        density, prior, positive = self.density(), self._prior_precision(), self.layout.positive
        still, walls = np.zeros(len(self.free)), None

        def likelihood(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(np.append(still, u))
            value, gradient = value + 0.5 * u @ u, gradient[len(still) :] + u
            if walls is None or not np.isfinite(value):
                return value, gradient
            distances = np.maximum(walls.distances(u), 1e-300)
            return value + np.log(distances).sum(), gradient + walls.normals.T @ (1 / distances)

        def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
            if np.any(u[positive] <= 0):
                return -np.inf, u
            value, gradient = likelihood(u)
            return value - 0.5 * u @ (prior * u) + np.log(u[positive]).sum(), gradient

        starts = (u for u in (point / 2**i for i in range(60)) if np.isfinite(objective(u)[0]))
        if (start := next(starts, None)) is None:
            raise DataError(
                "The model gives this data no probability at its starting point. Look for extreme values or "
                "priors, or choose the multiplicative form."
            )
        point = start
        for _ in range(50):
            information = self._information(point)
            walls = self._nearest_walls(point, information + sparse.diags_array(prior))
            value, gradient = objective(point)
            if walls is not None:
                steep = walls.normals / walls.distances(point)[:, None]
                information += sparse.csr_array(steep.T @ steep)
            quadratic = Quadratic(point, gradient, information, prior, walls=walls)
            barrier = np.divide(1, point, where=positive, out=np.zeros(len(point)))
            slope = gradient - prior * point + barrier
            step = self.whitener.newton_step(replace(quadratic, prior=prior + barrier**2), slope)
            found = _backtrack(objective, point, value, step, slope) if step @ slope > 0.05 else None
            if found is None:
                break
            point = found[0]
        return _observed(quadratic, likelihood)

    def _shifts(self, q: Quadratic) -> np.ndarray:
        """How the gradient of the coefficients changes with each of the family's scalars."""
        density, count = self.density(), len(self.free)
        shifts = np.zeros((self.layout.size, self.whitener.shifting))
        here = density(np.append(np.zeros(count), q.point))[1]
        for j, k in enumerate(self.free[self.free < self.whitener.shifting]):
            value, gradient = density(np.append(1e-5 * np.eye(count)[j], q.point))
            if np.isfinite(value):
                shifts[:, k] = (gradient - here)[count:] / 1e-5
            if k == self.whitener.divisor:
                shifts[:, k] += q.gradient  # The kernel rescales the whole quadratic, which covers this part.
        return shifts


def _observed(q: Quadratic, likelihood: Objective) -> Quadratic:
    """For a small model, the likelihood's true curvature in place of the expected, if it is concave."""
    if len(q.point) > _MOST_DIFFERENCED:
        return q
    rows = []
    for nudge in np.diag(1e-3 / np.sqrt(q.information.diagonal() + q.prior)):
        (low, below), (high, above) = likelihood(q.point - nudge), likelihood(q.point + nudge)
        if not np.isfinite(low + high):
            return q
        rows.append((below - above) / (2 * nudge.max()))
    observed = (np.array(rows) + np.array(rows).T) / 2
    concave = np.linalg.eigvalsh(observed + np.diag(q.prior) / 10)[0] > 0
    return replace(q, information=sparse.csr_array(observed)) if concave else q


def _of_scalars(density: Density) -> Objective:
    def marginal(move: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.append(move, np.zeros(density.size - len(move))))
        return value, gradient[: len(move)]

    return marginal


def _backtrack(
    objective: Objective, point: np.ndarray, value: float, step: np.ndarray, slope: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray] | None:
    for share in 0.5 ** np.arange(30):
        new_value, gradient = objective(point + share * step)
        if new_value > value + 0.1 * share * (step @ slope):
            return point + share * step, new_value, gradient
    return None


def _climb(objective: Objective, count: int) -> tuple[np.ndarray, float, np.ndarray]:
    """A few Newton steps from zero. Returns the move, its gain, and a triangular root of the covariance."""
    move = np.zeros(count)
    value, gradient = objective(move)
    if not count or not np.isfinite(value):
        return move, 0.0, 0.1 * np.eye(count)
    start = value
    for _ in range(3):
        hessian = np.array([gradient - objective(move + nudge)[1] for nudge in 1e-5 * np.eye(count)]) / 1e-5
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
        covariance = vectors / np.maximum(np.abs(values), max(0.05, 1e-12 * np.abs(values).max())) @ vectors.T
        step = covariance @ gradient
        step /= max(1.0, np.abs(step).max())
        found = _backtrack(objective, move, value, step, gradient) if step @ gradient > 0.01 else None
        if found is None:
            break
        move, value, gradient = found
    return move, value - start, np.linalg.cholesky(covariance)


def _fit_skew(objective: Objective, start: np.ndarray, direction: np.ndarray) -> tuple[float, float, float]:
    """The median, width and skew of the kernel's warp that match the density along one direction."""
    steps = np.sinh(np.linspace(-3, 3, 31))
    values = np.array([objective(start + step * direction)[0] for step in steps])
    if np.isfinite(values).sum() < 8:
        return 0.0, 1.0, 0.0
    fine = np.linspace(steps[0], steps[-1], 1000)
    mass = np.cumsum(np.exp(np.interp(fine, steps, np.maximum(values - values.max(), -1e3))))
    low, median, high = np.interp(special.ndtr([-2.5, 0, 2.5]), mass / mass[-1], fine)
    width = (high - low) / 5
    skew = ((high + low) / 2 - median) / (width * (np.hypot(1, 2.5) - 1))
    return median, width, float(np.clip(skew, -_MOST_SKEW, _MOST_SKEW))
