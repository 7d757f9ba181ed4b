"""The log likelihood of a market's quotes, with its gradient. docs/market.md gives the mathematics.

Quotes lie on a grid of companies by profiles, where `mask` is 1 for a quote and 0 for none. Missing quotes
are integrated out exactly. In loops, `c` is a company and `n` a profile. `z` holds the quotes' normal scores,
`solved` is the inverse of the correlation matrix times `z`, and `by_x` is a gradient in x.

Compiled code is cached until this file changes, so every function and constant that it uses must be here.
"""

import math

import numba
import numpy as np

type Array = np.ndarray

LEAST_POWER = -1.0
MOST_POWER = 1.5
"""These two repeat those of `parameters`."""

# Positions in `scalars`, which are in the order of `QuoteErrors.scalars`.
_POWER = 0
_DISPERSION = 1
_CORRELATION = 2
_VECTORS = 3

# A product of pivots outside this range is moved into a sum of logarithms, before it can overflow or vanish.
_LEAST_PRODUCT = 1e-100
_MOST_PRODUCT = 1e100

_SAME_EIGENVALUE = 1e-12
"""Two that are closer than this take the limit of their divided difference."""
_SERIES_LIMIT = 1e-4
"""Below this size of power * log(y), the Box-Cox transform is a series, since the closed form cancels."""

kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


@kernel
def _add(out: Array, factor: float, a: Array, b: Array) -> None:
    """out += factor * a * b."""
    for n in range(len(out)):
        out[n] += factor * a[n] * b[n]


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@kernel
def _product(a: Array, b: Array) -> Array:
    """a @ b.T."""
    out = np.empty((len(a), len(b)))
    for i in range(len(a)):
        for j in range(len(b)):
            out[i, j] = _dot(a[i], b[j])
    return out


@kernel
def _invert(matrices: Array) -> float:
    """Invert positive definite matrices, stacked on the last axis, in place. Returns their total log determinant."""
    size = len(matrices)
    count = matrices.shape[2]
    multiplier = np.empty(count)
    log_determinant = 0.0
    pivots = 1.0
    for k in range(size):  # Gauss-Jordan elimination.
        for n in range(count):
            pivots *= matrices[k, k, n]
            if not _LEAST_PRODUCT < pivots < _MOST_PRODUCT:
                log_determinant += math.log(pivots)
                pivots = 1.0
            multiplier[n] = 1 / matrices[k, k, n]
            matrices[k, k, n] = 1.0
        for j in range(size):
            for n in range(count):
                matrices[k, j, n] *= multiplier[n]
        for i in range(size):
            if i != k:
                for n in range(count):
                    multiplier[n] = matrices[i, k, n]
                    matrices[i, k, n] = 0.0
                for j in range(size):
                    _add(matrices[i, j], -1.0, multiplier, matrices[k, j])
    return log_determinant + math.log(pivots)


@kernel
def _factor_density(
    z: Array, mask: Array, common: float, departures: Array, by_departures: Array
) -> tuple[float, Array, float]:
    """As `_density`, for scores that share a few factors. The loadings are those of `Factors.low_rank`."""
    companies, profiles = z.shape
    rank = len(departures) // companies

    # rest[c, k] is the variance of a company's score that the first k factors leave.
    partial = np.empty((companies, rank))
    loadings = np.empty((companies, rank))
    rest = np.ones((companies, rank + 1))
    centre = math.atanh(math.sqrt(common)) - departures[:companies].sum() / companies
    for c in range(companies):
        for k in range(rank):
            partial[c, k] = math.tanh(departures[k * companies + c] + (centre if k == 0 else 0.0))
            loadings[c, k] = partial[c, k] * math.sqrt(rest[c, k])
            rest[c, k + 1] = rest[c, k] * (1 - partial[c, k] ** 2)

    # The variance and mean of each profile's factors, given its scores. Until inverted, it is their precision.
    variance = np.zeros((rank, rank, profiles))
    pull = np.zeros((rank, profiles))
    factors = np.zeros((rank, profiles))
    for k in range(rank):
        variance[k, k, :] = 1.0
        for c in range(companies):
            _add(pull[k], loadings[c, k] / rest[c, rank], z[c], mask[c])
            for j in range(rank):
                _add(variance[k, j], loadings[c, k] * loadings[c, j] / rest[c, rank], mask[c], mask[c])
    deviance = _invert(variance)
    for k in range(rank):
        for j in range(rank):
            _add(factors[k], 1.0, variance[k, j], pull[j])

    solved = np.zeros((companies, profiles))
    by_loadings = np.empty(rank)
    by_centre = 0.0
    for c in range(companies):
        unique = rest[c, rank]
        quotes = _dot(mask[c], mask[c])
        _add(solved[c], 1 / unique, z[c], mask[c])
        for k in range(rank):
            _add(solved[c], -loadings[c, k] / unique, factors[k], mask[c])
        deviance += _dot(solved[c], z[c]) + quotes * math.log(unique)

        # The gradient in the company's loadings and unique variance, then back through the factors in turn.
        by_rest = 0.5 * (_dot(solved[c], solved[c]) - quotes / unique)
        for k in range(rank):
            leverage = 0.0
            for j in range(rank):
                leverage += _dot(variance[k, j], mask[c]) * loadings[c, j] / unique
            by_loadings[k] = _dot(solved[c], factors[k]) - leverage
            by_rest += 0.5 * leverage * loadings[c, k] / unique
        for k in range(rank - 1, -1, -1):
            root = math.sqrt(rest[c, k])
            share_left = 1 - partial[c, k] ** 2
            by_partial = by_loadings[k] * root - 2 * by_rest * rest[c, k] * partial[c, k]
            by_departures[k * companies + c] = by_partial * share_left
            by_rest = by_rest * share_left + 0.5 * by_loadings[k] * partial[c, k] / root
        by_centre += by_departures[c]
    for c in range(companies):
        by_departures[c] -= by_centre / companies
    return -0.5 * deviance, solved, by_centre / (2 * math.sqrt(common) * (1 - common))


@kernel
def _dense_density(z: Array, mask: Array, correlation: Array) -> tuple[float, Array, Array]:
    """The log density, `solved`, and the gradient in `correlation`."""
    companies, profiles = z.shape
    solved = np.zeros((companies, profiles))
    by_correlation = np.zeros((companies, companies))
    inverse = np.empty((companies, companies, 1))
    deviance = 0.0
    start = 0
    while start < profiles:
        # Neighbouring profiles that the same companies quoted share one inverse.
        end = start + 1
        same = True
        while same and end < profiles:
            for c in range(companies):
                same = same and mask[c, end] == mask[c, start]
            if same:
                end += 1
        for i in range(companies):
            for j in range(companies):
                inverse[i, j, 0] = 1.0 if i == j else correlation[i, j] * mask[i, start] * mask[j, start]
        deviance += (end - start) * _invert(inverse)
        for i in range(companies):
            for j in range(companies):
                weight = inverse[i, j, 0] * mask[i, start]
                by_correlation[i, j] -= 0.5 * (end - start) * weight
                for n in range(start, end):
                    solved[i, n] += weight * z[j, n]
        start = end
    for i in range(companies):
        deviance += _dot(solved[i], z[i])
        for j in range(companies):
            by_correlation[i, j] += 0.5 * _dot(solved[i], solved[j])
    return -0.5 * deviance, solved, by_correlation


@kernel
def _full_density(
    z: Array, mask: Array, common: float, departures: Array, by_departures: Array
) -> tuple[float, Array, float]:
    """As `_density`, for a correlation matrix that is a rescaled matrix exponential, as in `Factors.full`."""
    companies = len(z)
    common_entry = math.log((1 + (companies - 1) * common) / (1 - common)) / companies
    centre = common_entry - departures.sum() / len(departures)
    logarithm = np.zeros((companies, companies))
    pair = 0
    for i in range(companies):
        for j in range(i):
            logarithm[i, j] = logarithm[j, i] = centre + departures[pair]
            pair += 1

    # The exponential, from copies of the eigenvectors whose rows are contiguous.
    values, eigenvectors = np.linalg.eigh(logarithm)
    vectors = np.empty((companies, companies))
    transposed = np.empty((companies, companies))
    roots = np.empty((companies, companies))
    for i in range(companies):
        for j in range(companies):
            vectors[i, j] = transposed[j, i] = eigenvectors[i, j]
            roots[i, j] = eigenvectors[i, j] * math.exp(values[j] / 2)
    correlation = _product(roots, roots)
    sd = np.empty(companies)
    for i in range(companies):
        sd[i] = math.sqrt(correlation[i, i])
    for i in range(companies):
        for j in range(companies):
            correlation[i, j] /= sd[i] * sd[j]

    density, solved, by_matrix = _dense_density(z, mask, correlation)

    # Back through the rescaling, and then through the exponential in the basis of its eigenvectors.
    for i in range(companies):
        by_matrix[i, i] -= _dot(by_matrix[i], correlation[i])
        for j in range(companies):
            by_matrix[i, j] /= sd[i] * sd[j]
    by_rotated = _product(transposed, _product(transposed, by_matrix))
    for i in range(companies):
        for j in range(companies):
            gap = values[i] - values[j]
            by_rotated[i, j] *= math.exp(values[j]) * (
                math.expm1(gap) / gap if abs(gap) > _SAME_EIGENVALUE else 1.0
            )
    by_logarithm = _product(vectors, _product(vectors, by_rotated))
    pair = 0
    for i in range(companies):
        for j in range(i):
            by_departures[pair] = 2 * by_logarithm[i, j]
            pair += 1
    by_centre = by_departures.sum()
    for pair in range(len(departures)):
        by_departures[pair] -= by_centre / len(departures)
    return density, solved, by_centre / ((1 + (companies - 1) * common) * (1 - common))


@kernel
def _density(
    full: int, z: Array, mask: Array, common: float, departures: Array, by_departures: Array
) -> tuple[float, Array, float]:
    """The scores' log density less its constant, `solved`, and the gradient in the `common` correlation.

    `solved` is minus the gradient in `z`. That in the correlations' `departures` is put in `by_departures`.
    """
    if full:
        return _full_density(z, mask, common, departures, by_departures)
    return _factor_density(z, mask, common, departures, by_departures)


@kernel
def _normal_score(t: float) -> tuple[float, float]:
    """The normal quantile of a Student-t error with 4 degrees of freedom, and the log of its derivative."""
    root = math.sqrt(4 + t * t)
    tail = (4 / (root * (root + abs(t)))) ** 2 * (2 + abs(t) / root) / 4
    # Halley's method, from a rational approximation that is right to 0.003.
    u = math.sqrt(-2 * math.log(tail))
    z = u - (2.30753 + 0.27061 * u) / (1 + u * (0.99229 + 0.04481 * u))
    for _ in range(2):
        step = (0.5 * math.erfc(z / math.sqrt(2)) - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z += step / (1 - z * step / 2)
    return math.copysign(z, t), math.log(12 * math.sqrt(2 * math.pi) / root**5) + z * z / 2


@kernel
def log_likelihood(
    eta: Array, scalars: Array, log_y: Array, mask: Array, settings: Array
) -> tuple[Array, Array, Array]:
    """The density of log(premium / scale) less its constant, and the gradients in `eta` and `scalars`."""
    companies, profiles = mask.shape
    transformed = settings[0]
    own_powers = settings[1]
    student = settings[2]
    full = settings[3]
    correlation_count = settings[4]

    # Where each vector of departures lies in `scalars`.
    first_power = _VECTORS + companies
    first_correlation = first_power + companies if own_powers else first_power
    dispersions = slice(_VECTORS, first_power)
    powers = slice(first_power, first_correlation)
    correlations = slice(first_correlation, first_correlation + correlation_count)

    # A typical company's variance, as `QuoteErrors.inflation` gives it. The density of one whole profile of
    # zeros is -log det / 2, so it gives the volume and its gradient.
    rivals = _dot(mask.ravel(), mask.ravel()) / profiles - 1
    common = scalars[_CORRELATION]
    typical = scalars[_DISPERSION] * math.exp(
        -(rivals * math.log1p(-common) + math.log1p(rivals * common)) / (1 + rivals)
    )
    volume_weight = 2 * rivals / (companies * (companies - 1))
    volume_by_departures = np.zeros(correlation_count)
    volume, _, volume_by_common = _density(
        full,
        np.zeros((companies, 1)),
        np.ones((companies, 1)),
        common,
        scalars[correlations],
        volume_by_departures,
    )
    volume += ((companies - 1) * math.log1p(-common) + math.log1p((companies - 1) * common)) / 2
    volume_by_common -= (
        companies * (companies - 1) * common / (2 * (1 - common) * (1 + (companies - 1) * common))
    )
    typical *= math.exp(volume_weight * volume)

    # Each quote's standardised error and normal score, with the Jacobians of both. Unused arrays are empty.
    sd = np.empty(companies)
    z = np.empty((companies, profiles))
    errors = np.empty((companies, profiles)) if student else z
    score_slopes = np.empty((companies if student else 0, profiles))
    transform_by_power = np.empty((companies if transformed else 0, profiles))
    # A power's share is its place in the range of powers, from 0 to 1.
    share = (scalars[_POWER] - LEAST_POWER) / (MOST_POWER - LEAST_POWER)
    shares = np.empty(companies)
    total = 0.0
    for c in range(companies):
        sd[c] = math.sqrt(typical * math.exp(scalars[_VECTORS + c] - scalars[dispersions].sum() / companies))
        total -= _dot(mask[c], mask[c]) * math.log(sd[c])
        centre = eta[c * profiles : (c + 1) * profiles]
        power = scalars[_POWER]
        inverse_sd = 1 / sd[c]
        if own_powers:
            departure = scalars[first_power + c] - scalars[powers].sum() / companies
            shares[c] = 1 / (1 + (1 - share) / share * math.exp(-departure))
            power = LEAST_POWER + (MOST_POWER - LEAST_POWER) * shares[c]
        if transformed:
            total += power * _dot(log_y[c], mask[c])
            for n in range(profiles):
                x = power * log_y[c, n]
                ratio = 1 + x / 2 + x * x / 6  # expm1(x) / x
                ratio_slope = 0.5 + x / 3 + x * x / 8
                if abs(x) > _SERIES_LIMIT:
                    ratio = math.expm1(x) / x
                    ratio_slope = (1 + x * ratio - ratio) / x
                errors[c, n] = (log_y[c, n] * ratio - centre[n]) * inverse_sd * mask[c, n]
                transform_by_power[c, n] = log_y[c, n] ** 2 * ratio_slope
        else:
            for n in range(profiles):
                errors[c, n] = (log_y[c, n] - centre[n]) * inverse_sd * mask[c, n]
        if student:
            for n in range(profiles):
                z[c, n], log_slope = _normal_score(errors[c, n]) if mask[c, n] else (0.0, 0.0)
                total += log_slope
                score_slopes[c, n] = math.exp(log_slope)

    by_scalars = np.zeros(len(scalars))
    density, by_eta, by_scalars[_CORRELATION] = _density(
        full, z, mask, common, scalars[correlations], by_scalars[correlations]
    )

    # `by_eta` starts as minus the gradient in the scores, and is taken back through the errors in place.
    for c in range(companies):
        if student:
            for n in range(profiles):
                through_score = (by_eta[c, n] - z[c, n]) * score_slopes[c, n]
                by_eta[c, n] = through_score + 5 * errors[c, n] / (4 + errors[c, n] ** 2)
        by_scalars[_VECTORS + c] = 0.5 * (_dot(by_eta[c], errors[c]) - _dot(mask[c], mask[c]))
        inverse_sd = 1 / sd[c]
        for n in range(profiles):
            by_eta[c, n] *= inverse_sd
        by_power = _dot(log_y[c], mask[c]) - _dot(by_eta[c], transform_by_power[c]) if transformed else 0.0
        if own_powers:
            by_scalars[first_power + c] = by_power * (MOST_POWER - LEAST_POWER) * shares[c] * (1 - shares[c])
            by_power *= shares[c] * (1 - shares[c]) / (share * (1 - share))
        by_scalars[_POWER] += by_power

    # The typical variance moves with the dispersion and with the correlations. The gradient in its logarithm
    # is the dispersion times the gradient in the dispersion.
    by_scalars[_DISPERSION] = by_scalars[dispersions].sum() / scalars[_DISPERSION]
    by_scalars[_CORRELATION] += (
        by_scalars[_DISPERSION]
        * scalars[_DISPERSION]
        * rivals
        * common
        / ((1 - common) * (1 + rivals * common))
    )
    by_scalars[_CORRELATION] += (
        by_scalars[_DISPERSION] * scalars[_DISPERSION] * volume_weight * volume_by_common
    )
    for i in range(correlation_count):
        by_scalars[first_correlation + i] += (
            by_scalars[_DISPERSION] * scalars[_DISPERSION] * volume_weight * volume_by_departures[i]
        )

    # Departures in dispersion and in power count only against their mean.
    for start in range(_VECTORS, first_correlation, companies):
        mean = by_scalars[start : start + companies].sum() / companies
        for c in range(companies):
            by_scalars[start + c] -= mean
    return np.asarray(total + density), by_eta.reshape(companies * profiles), by_scalars
