"""The mean and a few order statistics of each cell's draws, without sorting them or holding many cells' at once.

A cell's draws are the product of one row for each term. Cells come sorted, so the product of the terms that a cell
shares with the one before it is at hand. The draw of a given rank is found by guessing its value from the mean and
the variance, counting the draws below the guess, and sorting only the few between the guess and a little past it.
"""

import math
from statistics import NormalDist

import numpy as np

from bayesrate.passes.compiled import Array, index, inlined, kernel
from bayesrate.passes.lanes import LANES, between, empty_rows, load, lowest_bit, same, store, total

_NEAR = 24
"""A guess is good enough within so many ranks."""
_MOST_GUESSES = 8
_MARGIN = 6
"""In ranks. The draws are taken this far past where the wanted one should be, and further if it is not there."""
_MOST_SORTED = 256
_MOST_WIDENINGS = 5


def padded(rows: Array) -> Array:
    """Rows of draws as the kernel reads them, with zeros up to a whole number of lanes."""
    table = empty_rows(len(rows), -(-rows.shape[1] // LANES) * LANES)
    table[:, : rows.shape[1]] = rows
    table[:, rows.shape[1] :] = 0.0
    return table


def mean_and_ranks(first: Array, table: Array, codes: Array, draws: int, ranks: Array) -> tuple[Array, Array]:
    """For each row of `codes`: the mean, and for each rank that draw and the next. Ranks count from 0.

    A cell's first code is a row of `first`, and its others are rows of `table`; both are `padded`. A draw that could
    not be found, as among draws that are all alike or not finite, is NaN.
    """
    scores = np.array([NormalDist().inv_cdf((rank + 1) / draws) for rank in ranks])
    means = np.empty(len(codes))
    found = np.empty((len(codes), len(ranks), 2))
    products = empty_rows(codes.shape[1] + 1, first.shape[1])
    _summarise(first, table, codes, draws, ranks, scores, products, np.empty(_MOST_SORTED), means, found)
    return means, found


@kernel
def _summarise(
    first: Array,
    table: Array,
    codes: Array,
    draws: int,
    ranks: Array,
    scores: Array,
    products: Array,
    scratch: Array,
    means: Array,
    found: Array,
) -> None:
    """Row t of `products` holds that of the terms up to t, for every t below `ready`. Its last row is the cell's."""
    terms = codes.shape[1]
    sets = index(first.shape[1] // LANES)
    values = products[terms]
    ready = 0
    for cell in range(len(codes)):
        shared = 0
        while cell + 1 < len(codes) and shared < terms and codes[cell + 1, shared] == codes[cell, shared]:
            shared += 1
        if ready == 0:
            for lanes in range(sets):
                store(products, lanes, load(first, codes[cell, 0] * sets + lanes))
            ready = 1
        for term in range(index(ready), index(shared)):
            row = codes[cell, term] * sets
            for lanes in range(sets):
                product = load(products, (term - index(1)) * sets + lanes) * load(table, row + lanes)
                store(products, term * sets + lanes, product)
        ready = max(ready, shared)

        sums = same(0.0)
        squares = same(0.0)
        for lanes in range(sets):
            product = load(products, index(ready - 1) * sets + lanes)
            for term in range(index(ready), index(terms)):
                product = product * load(table, codes[cell, term] * sets + lanes)
            store(values, lanes, product)
            sums = sums + product
            squares = squares + product * product
        ready = shared
        for position in range(draws, len(values)):
            values[position] = np.nan  # No comparison counts the padding.

        mean = total(sums) / draws
        means[cell] = mean
        variance = total(squares) / draws - mean * mean
        for tail in range(len(ranks)):
            guess, spacing = _guess(mean, variance, scores[tail], draws)
            found[cell, tail, 0], found[cell, tail, 1] = _find(values, ranks[tail], guess, spacing, scratch)


@inlined
def _guess(mean: float, variance: float, score: float, draws: int) -> tuple[float, float]:
    """Where a lognormal has this normal score, and how far apart its draws lie there."""
    log_variance = math.log1p(variance / (mean * mean))
    log_sd = math.sqrt(log_variance)
    guess = mean * math.exp(math.copysign(log_sd, mean) * score - log_variance / 2)
    return guess, abs(guess) * log_sd * math.sqrt(2 * math.pi) * math.exp(score * score / 2) / draws


@inlined
def _count_up_to(values: Array, limit: float) -> int:
    count = 0
    for position in range(index(len(values))):
        count += values[position] <= limit
    return count


@inlined
def _find(values: Array, rank: int, guess: float, spacing: float, scratch: Array) -> tuple[float, float]:
    """The value of a rank, and the next."""
    count = _count_up_to(values, guess)
    for _ in range(_MOST_GUESSES):
        if abs(rank + 1 - count) <= _NEAR:
            break
        step = (rank + 1 - count) * spacing
        new_count = _count_up_to(values, guess + step)
        spacing = abs(step) / max(abs(new_count - count), abs(rank + 1 - count) / 4)
        guess += step
        count = new_count

    margin = _MARGIN + abs(rank + 1 - count) / 4
    for _ in range(_MOST_WIDENINGS):
        low = min(guess, guess + (rank + 1 - count - margin) * spacing)
        high = max(guess, guess + (rank + 1 - count + margin) * spacing)
        taken = _sorted_between(values, low, high, scratch)
        place = rank - count + _count_up_to(scratch[:taken], guess)
        if place >= 0 and place + 1 < taken:
            return scratch[place], scratch[place + 1]
        margin *= 2
    return np.nan, np.nan


@inlined
def _sorted_between(values: Array, low: float, high: float, scratch: Array) -> int:
    """Sort the values above `low` and up to `high` into `scratch`. Returns how many, or 0 if it cannot hold them."""
    taken = 0
    for start in range(index(0), index(len(values) // LANES), index(4)):
        # Four sets of lanes make one word of bits, so that the loop over its bits is entered less often.
        bits = index(0)
        for offset in range(min(index(4), index(len(values) // LANES) - start)):
            bits |= between(load(values, start + offset), low, high) << (offset * index(LANES))
        while bits:
            if taken == len(scratch):
                return 0
            scratch[index(taken)] = values[start * index(LANES) + lowest_bit(bits)]
            taken += 1
            bits &= bits - index(1)
    for position in range(1, taken):
        value = scratch[index(position)]
        place = position
        while place > 0 and scratch[index(place - 1)] > value:
            scratch[index(place)] = scratch[index(place - 1)]
            place -= 1
        scratch[index(place)] = value
    return taken
