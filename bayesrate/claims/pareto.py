"""The generalised Pareto distribution of excesses over a threshold, and its posterior.

Amounts here are multiples of the threshold. An excess x is passed with probability
(1 + shape * x / scale) ** (-1 / shape), and no excess is larger than a bound.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrate.families.base import Tensor
from bayesrate.lazy import pm, pt, special
from bayesrate.priors import LogNormal, Normal, Scalar

SHAPE = Scalar(
    "tail_shape",
    Normal(0.25, 0.35),
    "weight of the tail above the cap: 0 is exponential, and from 1 only its bound gives it a mean",
    start=0.25,
    lower=-0.5,
    upper=1.5,
)
SCALE = Scalar(
    "tail_scale", LogNormal(0.5, 1.5), "typical excess over the cap, as a share of it", start=0.5, lower=0
)

BOUND_OVER_LARGEST = 10
"""With no policy limit, no excess is more than this many times the largest seen.

At a shape of 0.5, one book in a hundred of the same size would pass it. A higher bound leaves the variance of a total
to claims too rare for a simulation to show.
"""

_LEAST_SHAPE = 1e-9
"""Stands in for a shape of 0. It can be divided by, and gives the exponential to rounding."""
_LEAST_BASE = 1e-16
"""Of the power, which reaches zero where a negative shape ends the distribution."""
_PROPOSAL_DEGREES = 4
_PROPOSAL_WIDTH = 1.1
"""Proposals are Student's t around the mode, a little wider than the curvature there."""
_THINNING = 3
_CURVATURE_STEP = 1e-3
_LEAST_CURVATURE = 0.25
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Pareto:
    """Arrays of distributions. Every method broadcasts."""

    shape: np.ndarray
    scale: np.ndarray
    bound: float = np.inf

    @cached_property
    def _shape(self) -> np.ndarray:
        return np.where(np.abs(self.shape) < _LEAST_SHAPE, _LEAST_SHAPE, self.shape)

    def hazard(self, x: np.ndarray | float) -> np.ndarray:
        """Minus the logarithm of the chance of passing `x`, were there no bound."""
        shape = self._shape
        return np.log1p(np.maximum(shape * x / self.scale, _LEAST_BASE - 1)) / shape

    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x < self.bound, np.exp(-self.hazard(np.clip(x, 0, self.bound))), 0.0)

    def isf(self, share: np.ndarray) -> np.ndarray:
        shape = self._shape
        return np.minimum(self.scale * np.expm1(-shape * np.log(share)) / shape, self.bound)

    def excess(self, x: np.ndarray | float) -> np.ndarray:
        """The expected part above `x`, which is 0 or more."""
        start = self.hazard(np.minimum(x, self.bound))
        length = self.hazard(self.bound) - start
        rate = self.shape - 1
        return self.scale * np.exp(rate * start) * length * special.exprel(rate * length)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.excess(0.0)

    def take(self, at: np.ndarray) -> "Pareto":
        return Pareto(self.shape[at], self.scale[at], self.bound)


@dataclass(frozen=True)
class Excesses:
    """The excesses seen over a threshold."""

    size: np.ndarray
    floor: np.ndarray
    """Each was seen only because it passed this, as under a deductible above the threshold."""
    is_censored: np.ndarray
    """Marks those that reached a limit, and so are at least as large as they say."""
    priors: tuple[Scalar, Scalar] = (SHAPE, SCALE)

    @classmethod
    def over(cls, threshold: float, loss: np.ndarray, floor: np.ndarray, ceiling: np.ndarray) -> "Excesses":
        is_large = np.flatnonzero(loss > threshold)
        is_large = is_large[
            np.argsort(loss[is_large], kind="stable")
        ]  # So that the order of rows changes no draw.
        return cls(
            size=loss[is_large] / threshold - 1,
            floor=np.maximum(floor[is_large] / threshold - 1, 0),
            is_censored=loss[is_large] >= ceiling[is_large],
        )

    def __len__(self) -> int:
        return len(self.size)

    def log_likelihood(self, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """For each pair of parameters."""
        tail = Pareto(shape[:, None], scale[:, None])
        hazard = tail.hazard(self.size)
        is_exact = ~self.is_censored
        log_survival = tail.hazard(self.floor[self.floor > 0]).sum(axis=1) - hazard.sum(axis=1)
        log_rate = -is_exact.sum() * np.log(scale) - shape * (hazard @ is_exact)
        is_possible = 1 + shape * self.size.max() / scale > 0
        return np.where(is_possible, log_survival + log_rate, -np.inf)

    def log_posterior(self, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The density of the shape and the logarithm of the scale, but for a constant."""
        of_shape, of_scale = self.priors
        log_prior = _log_prior(of_shape, shape) + _log_prior(of_scale, scale) + np.log(scale)
        is_in_range = (shape > of_shape.lower) & (shape < of_shape.upper)
        return np.where(is_in_range, self.log_likelihood(shape, scale) + log_prior, -np.inf)

    def observe(self, shape: Tensor, scale: Tensor) -> None:
        """Add `log_likelihood` to the PyMC model in context."""

        def hazard(x: np.ndarray) -> Tensor:
            return pt.log1p(pt.maximum(shape * x / scale, _LEAST_BASE - 1)) / shape

        log_rate = -pt.log(scale) - shape * hazard(self.size)
        by_loss = hazard(self.floor) - hazard(self.size) + pt.switch(self.is_censored, 0.0, log_rate)
        pm.Potential(
            "large_losses", pt.switch(1 + shape * self.size.max() / scale > 0, by_loss.sum(), -np.inf)
        )

    def mode(self) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest shape and log scale, and the covariance that the curvature there implies."""
        from scipy.optimize import minimize

        def depth(point: np.ndarray) -> float:
            return -float(self._density(point[None, :])[0])

        start = np.array([SHAPE.start, np.log(np.median(self.size - self.floor))])
        simplex = start + np.array([[0, 0], [0.2, 0], [0, 0.5]])
        mode = minimize(depth, start, method="Nelder-Mead", options={"initial_simplex": simplex}).x
        steps = _CURVATURE_STEP * np.eye(2)
        differences = [
            [
                depth(mode + a + b) - depth(mode + a - b) - depth(mode - a + b) + depth(mode - a - b)
                for a in steps
            ]
            for b in steps
        ]
        curvature = np.array(differences) / (2 * _CURVATURE_STEP) ** 2
        if not np.isfinite(curvature).all():  # The mode is at an end of the shape's range.
            curvature = len(self) * np.eye(2)
        values, vectors = np.linalg.eigh(curvature)
        return mode, (vectors / np.maximum(values, _LEAST_CURVATURE)) @ vectors.T

    def _density(self, points: np.ndarray) -> np.ndarray:
        """`log_posterior` at rows of a shape and a log scale."""
        pieces = np.array_split(points, len(points) * len(self) // _VALUES_AT_ONCE + 1)
        with np.errstate(all="ignore"):
            return np.concatenate([self.log_posterior(piece[:, 0], np.exp(piece[:, 1])) for piece in pieces])

    def sample(self, draws: int, bound: float, rng: np.random.Generator) -> Pareto:
        """Draws from the posterior, by Metropolis with independent proposals."""
        mode, covariance = self.mode()
        steps = draws * _THINNING
        stretch = np.sqrt(_PROPOSAL_DEGREES / rng.chisquare(_PROPOSAL_DEGREES, (steps + 1, 1)))
        standard = rng.standard_normal((steps + 1, 2)) * stretch
        standard[0] = 0.0  # The chain starts at the mode.
        points = mode + _PROPOSAL_WIDTH * standard @ np.linalg.cholesky(covariance).T
        log_proposal = -(_PROPOSAL_DEGREES + 2) / 2 * np.log1p((standard**2).sum(axis=1) / _PROPOSAL_DEGREES)
        log_weight = (self._density(points) - log_proposal).tolist()

        current = 0
        visited = []
        for proposed, slack in enumerate(rng.standard_exponential(steps).tolist(), start=1):
            if log_weight[proposed] + slack > log_weight[current]:
                current = proposed
            visited.append(current)
        kept = points[visited[_THINNING - 1 :: _THINNING]]
        return Pareto(kept[:, 0], np.exp(kept[:, 1]), bound)


def _log_prior(scalar: Scalar, value: np.ndarray) -> np.ndarray:
    prior = scalar.prior
    if isinstance(prior, LogNormal):
        return -0.5 * (np.log(value / prior.median) / prior.sd) ** 2 - np.log(value)
    return -0.5 * ((value - prior.mean) / prior.sd) ** 2
