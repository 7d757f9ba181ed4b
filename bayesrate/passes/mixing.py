"""Rank-normalised R-hat and bulk effective sample size, as in Vehtari and others (2021), and the Pareto k of a tail.

The tests hold them to ArviZ's, which takes longer to import than a fit does. The first two are compiled, because a
tariff can have tens of thousands of relativities.
"""

import math
from functools import lru_cache

import numpy as np

from bayesrate.lazy import special
from bayesrate.passes.compiled import Array, index, inlined, kernel

_BLOM_OFFSET = 3 / 8
"""Blom's, for turning ranks into probabilities."""
_FEWEST_IN_TAIL = 5
_PRIOR_VALUES = 10
"""The Pareto k is drawn towards a half, as if so many more values had shown that."""


def pareto_k(ordered: Array) -> float:
    """The shape of the largest of some sorted values, by the method of Zhang and Stephens (2009).

    Infinite if too few are positive to tell, and -1, as of a tail that ends abruptly, if the largest are alike.
    """
    size = int(min(len(ordered) / 5, 3 * len(ordered) ** 0.5))
    if size < _FEWEST_IN_TAIL or not ordered[-size] > 0:
        return np.inf
    excess = ordered[-size:] - ordered[-size - 1]
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not quartile > 0:
        return -1.0
    points = 30 + int(size**0.5)
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    log_likelihood = size * (np.log(-rates / shapes) - shapes - 1)
    rate = np.sum(special.softmax(log_likelihood) * rates)
    shape = np.log1p(-rate * excess).mean()
    return float((size * shape + _PRIOR_VALUES / 2) / (size + _PRIOR_VALUES))


def ess_and_rhat(halves: Array) -> tuple[Array, Array]:
    """Of finite draws, as quantities by half chains by draws."""
    quantities, chains, length = halves.shape
    count = chains * length
    # Each draw's position takes the place of its last bits. Sorting then shows where the draws came from, in a
    # third of the time of sorting their positions. Draws that differ by less than those bits are ties.
    position_mask = np.uint64(2 ** count.bit_length() - 1)
    keys = (halves - halves[:, :1, :1]).reshape(quantities, count)
    keys += 0.0  # No negative zeros.
    bits = keys.view(np.uint64)
    bits &= ~position_mask
    bits |= np.arange(count, dtype=np.uint64)
    keys.sort(axis=1)
    positions = (bits & position_mask).astype(np.uint32)
    bits &= ~position_mask

    ess = np.empty(quantities)
    rhat = np.empty(quantities)
    _measure(keys, positions, _normal_scores(count), np.empty((chains, length)), ess, rhat)
    return ess, rhat


@lru_cache(maxsize=4)
def _normal_scores(count: int) -> Array:
    """For the ranks 1, 1.5, 2 and so on."""
    ranks = 1 + np.arange(2 * count - 1) / 2
    return special.ndtri((ranks - _BLOM_OFFSET) / (count + 1 - 2 * _BLOM_OFFSET))


@kernel
def _measure(
    ordered: Array, positions: Array, of_ranks: Array, scores: Array, ess: Array, rhat: Array
) -> None:
    count = ordered.shape[1]
    flat_scores = scores.reshape(count)
    distances = np.empty(count)
    their_positions = np.empty(count, np.uint32)
    for quantity in range(len(ordered)):
        _score(ordered[quantity], positions[quantity], of_ranks, flat_scores)
        within, between = _centre(scores)
        of_bulk = _rhat(within, between, scores.shape[1])
        ess[quantity] = _ess(scores, within, between)

        _fold(ordered[quantity], positions[quantity], distances, their_positions)
        _score(distances, their_positions, of_ranks, flat_scores)
        within, between = _centre(scores)
        of_tails = _rhat(within, between, scores.shape[1])
        rhat[quantity] = of_tails if of_tails > of_bulk else of_bulk


@inlined
def _score(ordered: Array, positions: Array, of_ranks: Array, scores: Array) -> None:
    """Give each draw the normal score of its rank. Ties share their average rank."""
    first = index(0)
    for last in range(index(len(ordered))):
        if last + index(1) == len(ordered) or ordered[last + index(1)] != ordered[last]:
            for tied in range(first, last + index(1)):
                scores[positions[tied]] = of_ranks[first + last]
            first = last + index(1)


@inlined
def _fold(ordered: Array, positions: Array, distances: Array, their_positions: Array) -> None:
    """Sort the distances from the median, by merging inwards from both ends."""
    count = len(ordered)
    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    low = index(0)
    high = index(count - 1)
    for place in range(count - 1, -1, -1):
        below = median - ordered[low]
        above = ordered[high] - median
        takes_low = below > above
        distances[index(place)] = max(below, above)
        their_positions[index(place)] = positions[low if takes_low else high]
        low += index(takes_low)
        high -= index(not takes_low)


@inlined
def _centre(scores: Array) -> tuple[float, float]:
    """Take each chain's mean from it. Returns the variances within the chains and between their means."""
    chains, length = scores.shape
    squares = 0.0
    sum_of_means = 0.0
    squares_of_means = 0.0
    for chain in range(index(chains)):
        mean = 0.0
        for draw in range(index(length)):
            mean += scores[chain, draw] / length
        for draw in range(index(length)):
            scores[chain, draw] -= mean
            squares += scores[chain, draw] ** 2
        sum_of_means += mean
        squares_of_means += mean * mean
    return squares / (chains * (length - 1)), (squares_of_means - sum_of_means**2 / chains) / (chains - 1)


@inlined
def _rhat(within: float, between: float, length: int) -> float:
    return math.sqrt((length - 1) / length + between / within)


@inlined
def _correlation(scores: Array, lag: int, within: float, between: float) -> float:
    """Over all the chains together."""
    if lag == 0:
        return 1.0
    chains, length = scores.shape
    products = 0.0
    for chain in range(index(chains)):
        for draw in range(index(length - lag)):
            products += scores[chain, draw] * scores[chain, draw + index(lag)]
    return 1 - (within - products / (chains * length)) / (within * (length - 1) / length + between)


@inlined
def _ess(scores: Array, within: float, between: float) -> float:
    """By Geyer's rule: correlations are summed in pairs of lags while those are positive, and never rise."""
    draws_per_effective = -1.0
    least_pair = np.inf
    even = 0.0
    for lag in range(0, scores.shape[1] - 1, 2):
        even = _correlation(scores, lag, within, between)
        pair = even + _correlation(scores, lag + 1, within, between)
        if not pair > 0:
            break
        least_pair = min(least_pair, pair)
        draws_per_effective += 2 * least_pair
    draws_per_effective += max(even, 0.0)
    return scores.size / max(draws_per_effective, 1 / math.log10(scores.size))
