"""Sums over cells in one draw, with their gradients. PyMC's graph holds these, so they call nothing in another file.

`members`, `member_starts`, `starts` and `others` are the arrays of a `Grouping`.
"""

import math

import numpy as np

from bayesrate.machine.compiling import cached_jit

type Array = np.ndarray

_CHUNK = 512
"""Cells taken together, so that the scratch arrays stay in the processor's cache."""
_SERIES_BELOW = 0.5
"""Up to here the series for log1p is exact to rounding."""

_kernel = cached_jit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


@_kernel
def gather(effects: Array, codes: Array) -> Array:
    """The predictor of each row of `codes`: the sum of the effects that it lists."""
    eta = np.empty(len(codes))
    for i in range(len(codes)):
        total = 0.0
        for t in range(codes.shape[1]):
            total += effects[codes[i, t]]
        eta[i] = total
    return eta


@_kernel
def scatter(by_eta: Array, effects: Array, codes: Array) -> Array:
    """`gather` backwards."""
    by_effects = np.zeros(len(effects))
    for i in range(len(codes)):
        for t in range(codes.shape[1]):
            by_effects[codes[i, t]] += by_eta[i]
    return by_effects


@_kernel
def _products(effects: Array, members: Array, member_starts: Array) -> Array:
    """The relativity of each combination."""
    products = np.empty(len(member_starts) - 1)
    factors = np.empty(len(effects) if len(products) else 0)
    for i in range(len(factors)):
        factors[i] = math.exp(effects[i])
    for combination in range(len(products)):
        product = 1.0
        for member in range(np.uint64(member_starts[combination]), np.uint64(member_starts[combination + 1])):
            product *= factors[members[member]]
        products[combination] = product
    return products


@_kernel
def _by_effects(by_combination: Array, effects: int, members: Array, member_starts: Array) -> Array:
    """The derivative in each effect, from those in the logarithms of the products."""
    gradient = np.zeros(effects)
    for combination in range(len(by_combination)):
        for member in range(np.uint64(member_starts[combination]), np.uint64(member_starts[combination + 1])):
            gradient[members[member]] += by_combination[combination]
    return gradient


@_kernel
def exp_sum(
    effects: Array, members: Array, member_starts: Array, starts: Array, others: Array, weights: Array
) -> tuple[Array, Array]:
    """sum(weights * exp(eta)), and its gradient."""
    products = _products(effects, members, member_starts)
    shares = np.zeros(len(products))  # The part of the total that comes from each combination.
    total = 0.0
    for run in range(len(starts) - 1):
        head = products[run]
        of_run = 0.0
        cells = range(np.uint64(starts[run]), np.uint64(starts[run + 1]))
        # The usual numbers of groups are written out, since a loop over them would take half the time.
        if others.shape[1] == 1:
            for cell in cells:
                first = others[cell, 0]
                share = head * weights[cell] * products[first]
                shares[first] += share
                of_run += share
        elif others.shape[1] == 2:
            for cell in cells:
                first = others[cell, 0]
                second = others[cell, 1]
                share = head * weights[cell] * products[first] * products[second]
                shares[first] += share
                shares[second] += share
                of_run += share
        else:
            for cell in cells:
                share = head * weights[cell]
                for group in range(others.shape[1]):
                    share *= products[others[cell, group]]
                for group in range(others.shape[1]):
                    shares[others[cell, group]] += share
                of_run += share
        shares[run] = of_run
        total += of_run
    return np.asarray(total), _by_effects(shares, len(effects), members, member_starts)


@_kernel
def _risk_terms(x: Array, size: float, rows: Array, claims: Array, logs: Array) -> tuple[float, float]:
    """sum((rows * size + claims) * log1p(x)), and its derivative in 1 / size, which `x` is in proportion to.

    `x` is overwritten by the derivatives in its logarithms. Those come from the series in s = x / (2 + x), and for
    large arguments from the library. The steps have a loop each, so that those with no call can be vectorised.
    """
    for i in range(len(x)):
        s = x[i] / (2 + x[i])
        q = s * s
        tail = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19 + q / 21))))
        logs[i] = 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * tail)))))
    for i in range(len(x)):
        if not 0 <= x[i] < _SERIES_BELOW:
            logs[i] = math.log1p(x[i])
    total = 0.0
    by_a = 0.0
    for i in range(len(x)):
        times = rows[i] * size + claims[i]
        total += times * logs[i]
        x[i] *= times / (1 + x[i])
        by_a += size * (x[i] - rows[i] * size * logs[i])
    return total, by_a


@_kernel
def risk_sum(
    effects: Array,
    dispersion: Array,
    members: Array,
    member_starts: Array,
    starts: Array,
    others: Array,
    weights: Array,
    rows: Array,
    claims: Array,
) -> tuple[Array, Array, Array]:
    """sum((rows / a + claims) * log1p(a * weights * exp(eta))), and its derivatives in the effects and in a."""
    a = dispersion.item()
    products = _products(effects, members, member_starts)
    slopes = np.zeros(len(products))
    run_of_cell = np.empty(_CHUNK, np.uint64)
    x = np.empty(_CHUNK)
    logs = np.empty(_CHUNK)
    total = 0.0
    by_a = 0.0
    run = np.uint64(0)
    for start in range(0, len(weights), _CHUNK):
        stop = min(start + _CHUNK, len(weights))
        own_weights = weights[start:stop]
        own_others = others[start:stop]
        count = len(own_weights)
        for i in range(count):
            run += np.uint64(start + i == starts[run + np.uint64(1)])  # No run is empty.
            run_of_cell[i] = run
            x[i] = a * own_weights[i] * products[run]
        for group in range(others.shape[1]):
            for i in range(count):
                x[i] *= products[own_others[i, group]]
        of_chunk, of_chunk_by_a = _risk_terms(x[:count], 1 / a, rows[start:stop], claims[start:stop], logs)
        total += of_chunk
        by_a += of_chunk_by_a
        for i in range(count):
            slopes[run_of_cell[i]] += x[i]
            for group in range(others.shape[1]):
                slopes[own_others[i, group]] += x[i]
    return np.asarray(total), _by_effects(slopes, len(effects), members, member_starts), np.asarray(by_a)
