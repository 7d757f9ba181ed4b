"""Match the proposal to the posterior, by gradients at pairs of opposite points.

The whitening is built at a mode. The posterior's mass lies a little to one side of that, and a level with few claims
is skewed. Where the proposal is right, the gradient in u is a standard normal's, so each round fits what is left over
and corrects it. Errors here cost speed, never correctness.
"""

from dataclasses import replace
from itertools import batched, product

import numpy as np

from bayesrate.sampling.backend import Density
from bayesrate.sampling.metropolis.marginals import KNOTS, Marginals
from bayesrate.sampling.metropolis.proposal import Proposal, gradients_of_bends
from bayesrate.sampling.metropolis.scoring import Scorer
from bayesrate.threads import in_threads

_PAIRS_A_NUMBER = 6
"""Pairs for each number that is fitted to a coordinate. Noise then adds about a sixth to the misfit that is left."""
_OWN_NUMBERS = 4
"""A coefficient's centre, scale, skew and tails. It also has a slope in each scalar."""
_MOST_PAIRS = 256
_SPARE_WORK = 1e7
"""In cells of a gradient. A round takes more pairs than it needs, if they cost no more than this."""
_MOST_ROUNDS = 6
_SETTLED = 0.5
"""The rounds end when the squared moves of the centres, in standard deviations, add up to less than this."""
_LONGEST_MOVE = 5.0
_PRECISIONS = (0.25, 4.0)
"""The least and the greatest that one round may find in any direction, in units of the last."""
_LARGEST_BEND = 0.2
_PAIRS_AT_ONCE = 4
_PAIRS_FOR_MARGINALS = 4
_WIDE = 5000
"""Numbers for a point. With more, the knots of one point are enough to score at once."""


def match(scorer: Scorer, rng: np.random.Generator) -> Proposal:
    proposal = _by_gradients(scorer.density, rng)
    return replace(proposal, marginals=_marginals(scorer, proposal, rng))


def _marginals(scorer: Scorer, proposal: Proposal, rng: np.random.Generator) -> Marginals:
    """Move one scalar at a time along the knots, from each of a few points, and average the change in the weight."""
    pairs = rng.standard_normal((_PAIRS_FOR_MARGINALS, scorer.density.size))
    points = np.vstack([pairs, -pairs])

    def along(task: tuple[int, np.ndarray]) -> np.ndarray:
        scalar, some = task
        u = np.repeat(some, len(KNOTS), axis=0)
        u[:, scalar] = np.tile(KNOTS, len(some))
        proposal.move(u)  # The scalars are not bent, so its Jacobian is the same at every knot.
        log_density, _ = scorer(u)
        return log_density.reshape(len(some), len(KNOTS)) + KNOTS**2 / 2

    lots = np.array_split(points, 2 if scorer.width < _WIDE else len(points))
    excess = np.zeros((proposal.free, len(KNOTS)))
    found = in_threads(along, product(range(proposal.free), lots))
    for scalar, of_lots in enumerate(batched(found, len(lots))):
        log_weights = np.vstack(of_lots)
        at_middle = log_weights[:, [len(KNOTS) // 2]]
        is_possible = np.isfinite(at_middle[:, 0])
        if is_possible.any():
            excess[scalar] = np.logaddexp.reduce(log_weights[is_possible] - at_middle[is_possible], axis=0)
    return Marginals.of(excess)


def _by_gradients(density: Density, rng: np.random.Generator) -> Proposal:
    spare_pairs = min(int(_SPARE_WORK / density.work / 2), _MOST_PAIRS)
    pairs = max(_PAIRS_A_NUMBER * (_OWN_NUMBERS + density.free), spare_pairs)
    proposal = Proposal.standard(density.size, density.free)
    for _ in range(_MOST_ROUNDS):
        u = rng.standard_normal((pairs, density.size))
        even, odd = _excess_gradients(density, proposal, u)
        is_usable = np.isfinite(even.sum(axis=1) + odd.sum(axis=1))
        if is_usable.sum() < pairs / 2:
            break
        with np.errstate(all="ignore"):
            correction = _correction(u[is_usable], even[is_usable], odd[is_usable], density.free)
        if correction is None:
            break
        proposal = proposal.corrected(correction)
        if correction.centre @ correction.centre < _SETTLED:
            break
    return proposal


def _excess_gradients(density: Density, proposal: Proposal, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradients at u and -u less a standard normal's, as their even and odd parts. NaN with no density."""

    def of_pairs(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = np.vstack([some, -some])
        z = both.copy()
        proposal.move(z)
        values, gradients = density.at_each(z)
        gradients[~np.isfinite(values)] = np.nan
        with np.errstate(all="ignore"):
            ahead, behind = np.split(proposal.excess_gradients(both, gradients), 2)
            return (ahead + behind) / 2, (ahead - behind) / 2

    is_cheap = density.work * len(u) < _SPARE_WORK
    lots = np.array_split(u, 2 if is_cheap else len(u) // _PAIRS_AT_ONCE)
    even, odd = zip(*in_threads(of_pairs, lots), strict=True)
    return np.concatenate(even), np.concatenate(odd)


def _correction(u: np.ndarray, even: np.ndarray, odd: np.ndarray, free: int) -> Proposal | None:
    """The small map that would explain these gradients. None if they are too large to work with.

    The `even` parts show the centre and the skew, and the `odd` ones the precision and the tails.
    """
    by_square, by_cube = gradients_of_bends(u)
    pull, skew = _two_slopes(even, np.ones_like(u), by_square, free)
    by_scalars = _slopes_in_scalars(u, odd, free)
    by_own, tails = _two_slopes(odd - u[:, :free] @ by_scalars, u, by_cube, free)
    if not np.isfinite(sum(part.sum() for part in (pull, skew, by_scalars, by_own, tails))):
        return None

    # Given the scalars, each coefficient is an independent normal. Integrate those out to find the scalars' own.
    precision = np.clip(1 - by_own[free:], *_PRECISIONS)
    following = by_scalars[:, free:] / precision
    among_scalars = by_scalars[:, :free]
    marginal = np.eye(free) - (among_scalars + among_scalars.T) / 2 - following @ by_scalars[:, free:].T
    values, vectors = np.linalg.eigh(marginal)
    root = (vectors / np.sqrt(np.clip(values, *_PRECISIONS))) @ vectors.T
    move = np.clip(root @ root @ (pull[:free] + following @ pull[free:]), -_LONGEST_MOVE, _LONGEST_MOVE)
    centre = np.clip(pull[free:] / precision + move @ following, -_LONGEST_MOVE, _LONGEST_MOVE)
    return Proposal(
        centre=np.append(move, centre),
        scale=np.append(np.zeros(free), precision**-0.5),
        slopes=np.hstack([root, root @ following]),
        skew=skew,
        tails=tails,
    )


def _two_slopes(
    y: np.ndarray, plain: np.ndarray, bend: np.ndarray, free: int
) -> tuple[np.ndarray, np.ndarray]:
    """Least squares of each column of `y` on the same column of the other two.

    The scalars get no bend, since they are drawn from tables.
    """
    plain_squares = _column_products(plain, plain)
    overlap = _column_products(plain, bend) / plain_squares
    apart = bend - overlap * plain
    apart_squares = _column_products(apart, apart)
    by_plain = _column_products(plain, y) / plain_squares
    by_bend = _column_products(apart, y) / apart_squares
    explained = by_plain**2 * plain_squares + by_bend**2 * apart_squares
    noise = np.maximum(_column_products(y, y) - explained, 0) / (len(y) - 2)
    by_bend = np.clip(_shrunk(by_bend, noise / apart_squares, free), -_LARGEST_BEND, _LARGEST_BEND)
    by_bend[:free] = 0.0
    return _shrunk(by_plain, noise / plain_squares, free) - overlap * by_bend, by_bend


def _slopes_in_scalars(u: np.ndarray, odd: np.ndarray, free: int) -> np.ndarray:
    """Scalars by coordinates: how each gradient changes with each scalar."""
    own = _column_products(u, odd) / _column_products(u, u)
    own[:free] = 0.0
    others = odd - own * u
    weights = np.linalg.pinv(u[:, :free])
    slopes = weights @ others
    noise = np.sum((others - u[:, :free] @ slopes) ** 2, axis=0) / (len(u) - free)
    for row, its_weights in zip(slopes, weights, strict=True):
        row[:] = _shrunk(row, noise * (its_weights @ its_weights), free)
    return slopes


def _column_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)


def _shrunk(estimates: np.ndarray, variances: np.ndarray, free: int) -> np.ndarray:
    """The coefficients' estimates, drawn in by the share of them that is noise, which adds up over thousands.

    The scalars' stay as they are, and so does any that is larger than chance would make the largest.
    """
    own = estimates[free:]
    squared_scores = own**2 / (variances[free:] + np.finfo(float).tiny)
    stands_out = squared_scores > 4 * np.log(len(own) + 1)
    signal = max(np.mean(np.where(stands_out, 0.0, squared_scores - 1)), 0.0)
    return np.append(estimates[:free], np.where(stands_out, own, own * signal / (1 + signal)))
