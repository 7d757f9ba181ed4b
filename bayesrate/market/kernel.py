"""The log likelihood of a market's quotes, with its gradient. docs/market.md gives the mathematics.

Quotes lie on a grid of companies by profiles, where `mask` is 1 for a quote and 0 for none. Missing quotes
are integrated out exactly. `scalars` are in the order of `Quoted.scalars`.

The market's kernel as a PyTensor Op.
"""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayesrate.families.kernels import KernelOp
from bayesrate.sampling.ops import Gather

type Array = np.ndarray

LEAST_POWER, MOST_POWER = -1.0, 1.5

kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


@kernel
def _invert(matrices: Array) -> float:
    """Invert positive definite matrices, stacked on the last axis, in place. Returns their total log determinant."""
    size, count = len(matrices), matrices.shape[2]
    factor, total, product = np.empty(count), 0.0, 1.0
    for k in range(size):
        for n in range(count):
            product *= matrices[k, k, n]
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
            factor[n], matrices[k, k, n] = 1 / matrices[k, k, n], 1.0
        for j in range(size):
            for n in range(count):
                matrices[k, j, n] *= factor[n]
        for i in range(size):
            if i != k:
                for n in range(count):
                    factor[n], matrices[i, k, n] = matrices[i, k, n], 0.0
                for j in range(size):
                    _add(matrices[i, j], -1.0, factor, matrices[k, j])
    return total + math.log(product)


@kernel
def _add(out: Array, factor: float, a: Array, b: Array) -> None:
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
def _factor_density(
    z: Array, mask: Array, common: float, own: Array, by_own: Array
) -> tuple[float, Array, float]:
    """Scores that share a few factors. Returns the density, minus its gradient in z, and that in `common`."""
    (count, profiles), rank = z.shape, len(own) // len(z)
    partial, loadings, rest = np.empty((count, rank)), np.empty((count, rank)), np.ones((count, rank + 1))
    centre = math.atanh(math.sqrt(common)) - own[:count].sum() / count
    for c in range(count):
        for k in range(rank):
            partial[c, k] = math.tanh(own[k * count + c] + (centre if k == 0 else 0.0))
            loadings[c, k] = partial[c, k] * math.sqrt(rest[c, k])
            rest[c, k + 1] = rest[c, k] * (1 - partial[c, k] ** 2)
    variance, pull, factors = (
        np.zeros((rank, rank, profiles)),
        np.zeros((rank, profiles)),
        np.zeros((rank, profiles)),
    )
    for k in range(rank):
        variance[k, k, :] = 1.0
        for c in range(count):
            _add(pull[k], loadings[c, k] / rest[c, rank], z[c], mask[c])
            for j in range(rank):
                _add(variance[k, j], loadings[c, k] * loadings[c, j] / rest[c, rank], mask[c], mask[c])
    total = _invert(variance)
    for k in range(rank):
        for j in range(rank):
            _add(factors[k], 1.0, variance[k, j], pull[j])
    a, by_loadings, by_centre = np.zeros((count, profiles)), np.empty(rank), 0.0
    for c in range(count):
        unique, quotes = rest[c, rank], _dot(mask[c], mask[c])
        _add(a[c], 1 / unique, z[c], mask[c])
        for k in range(rank):
            _add(a[c], -loadings[c, k] / unique, factors[k], mask[c])
        total += _dot(a[c], z[c]) + quotes * math.log(unique)
        by_rest = 0.5 * (_dot(a[c], a[c]) - quotes / unique)
        for k in range(rank):
            leverage = 0.0
            for j in range(rank):
                leverage += _dot(variance[k, j], mask[c]) * loadings[c, j] / unique
            by_loadings[k] = _dot(a[c], factors[k]) - leverage
            by_rest += 0.5 * leverage * loadings[c, k] / unique
        for k in range(rank - 1, -1, -1):
            root, left = math.sqrt(rest[c, k]), 1 - partial[c, k] ** 2
            by_own[k * count + c] = (by_loadings[k] * root - 2 * by_rest * rest[c, k] * partial[c, k]) * left
            by_rest = by_rest * left + 0.5 * by_loadings[k] * partial[c, k] / root
        by_centre += by_own[c]
    for c in range(count):
        by_own[c] -= by_centre / count
    return -0.5 * total, a, by_centre / (2 * math.sqrt(common) * (1 - common))


@kernel
def _dense_density(z: Array, mask: Array, correlation: Array) -> tuple[float, Array, Array]:
    """Neighbouring profiles that the same companies quoted share one inverse."""
    count, profiles = z.shape
    a, by_correlation, total, start = np.zeros((count, profiles)), np.zeros((count, count)), 0.0, 0
    inverse = np.empty((count, count, 1))
    while start < profiles:
        end, same = start + 1, True
        while same and end < profiles:
            for c in range(count):
                same = same and mask[c, end] == mask[c, start]
            end += same
        for i in range(count):
            for j in range(count):
                inverse[i, j, 0] = 1.0 if i == j else correlation[i, j] * mask[i, start] * mask[j, start]
        total += (end - start) * _invert(inverse)
        for i in range(count):
            for j in range(count):
                weight = inverse[i, j, 0] * mask[i, start]
                by_correlation[i, j] -= 0.5 * (end - start) * weight
                for n in range(start, end):
                    a[i, n] += weight * z[j, n]
        start = end
    for i in range(count):
        total += _dot(a[i], z[i])
        for j in range(count):
            by_correlation[i, j] += 0.5 * _dot(a[i], a[j])
    return -0.5 * total, a, by_correlation


@kernel
def _full_density(
    z: Array, mask: Array, common: float, own: Array, by_own: Array
) -> tuple[float, Array, float]:
    """As `_factor_density`, for a correlation matrix that is a rescaled matrix exponential."""
    count, at = len(z), 0
    centre = math.log((1 + (count - 1) * common) / (1 - common)) / count - own.sum() / len(own)
    logarithm = np.zeros((count, count))
    for i in range(count):
        for j in range(i):
            logarithm[i, j] = logarithm[j, i] = centre + own[at]
            at += 1
    values, found = np.linalg.eigh(logarithm)
    vectors, turned, roots = np.empty((count, count)), np.empty((count, count)), np.empty((count, count))
    for i in range(count):
        for j in range(count):
            vectors[i, j] = turned[j, i] = found[i, j]
            roots[i, j] = found[i, j] * math.exp(values[j] / 2)
    correlation, sd = _product(roots, roots), np.empty(count)
    for i in range(count):
        sd[i] = math.sqrt(correlation[i, i])
    for i in range(count):
        for j in range(count):
            correlation[i, j] /= sd[i] * sd[j]
    density, a, by = _dense_density(z, mask, correlation)
    for i in range(count):
        by[i, i] -= _dot(by[i], correlation[i])
        for j in range(count):
            by[i, j] /= sd[i] * sd[j]
    by = _product(turned, _product(turned, by))
    for i in range(count):
        for j in range(count):
            gap = values[i] - values[j]
            by[i, j] *= math.exp(values[j]) * (math.expm1(gap) / gap if abs(gap) > 1e-12 else 1.0)
    by, at = _product(vectors, _product(vectors, by)), 0
    for i in range(count):
        for j in range(i):
            by_own[at] = 2 * by[i, j]
            at += 1
    by_centre = by_own.sum()
    for i in range(len(own)):
        by_own[i] -= by_centre / len(own)
    return density, a, by_centre / ((1 + (count - 1) * common) * (1 - common))


@kernel
def _density(
    full: int, z: Array, mask: Array, common: float, own: Array, by_own: Array
) -> tuple[float, Array, float]:
    if full:
        return _full_density(z, mask, common, own, by_own)
    return _factor_density(z, mask, common, own, by_own)


@kernel
def _normal_score(t: float) -> tuple[float, float]:
    """The normal quantile of a Student-t error with 4 degrees of freedom, and the log of its derivative."""
    root = math.sqrt(4 + t * t)
    tail = (4 / (root * (root + abs(t)))) ** 2 * (2 + abs(t) / root) / 4
    u = math.sqrt(-2 * math.log(tail))
    z = u - (2.30753 + 0.27061 * u) / (1 + u * (0.99229 + 0.04481 * u))
    for _ in range(2):  # Halley's method, from a start that is right to 0.003.
        step = (0.5 * math.erfc(z / math.sqrt(2)) - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z += step / (1 - z * step / 2)
    return math.copysign(z, t), math.log(12 * math.sqrt(2 * math.pi) / root**5) + z * z / 2


@kernel
def log_likelihood(
    eta: Array, scalars: Array, log_y: Array, mask: Array, settings: Array
) -> tuple[Array, Array, Array]:
    """The density of log(premium / scale) less its constant, and the gradients in `eta` and `scalars`."""
    count, profiles = mask.shape
    transformed, own_powers, student, full, pairs = (
        settings[0],
        settings[1],
        settings[2],
        settings[3],
        settings[4],
    )
    by_scalars, first = np.zeros(len(scalars)), 3 + count * (1 + own_powers)
    sd, z, total = np.empty(count), np.empty((count, profiles)), 0.0
    errors = np.empty((count, profiles)) if student else z
    slopes, by_power = np.empty((count * student, profiles)), np.empty((count * transformed, profiles))
    rivals, common = _dot(mask.ravel(), mask.ravel()) / profiles - 1, scalars[2]
    typical = scalars[1] * math.exp(
        -(rivals * math.log1p(-common) + math.log1p(rivals * common)) / (1 + rivals)
    )
    # The density of one whole profile of zeros is -log det / 2, so it gives the volume and its gradient.
    span, by_volume, weight = slice(first, first + pairs), np.zeros(pairs), 2 * rivals / (count * (count - 1))
    volume, _, by_common = _density(
        full, np.zeros((count, 1)), np.ones((count, 1)), common, scalars[span], by_volume
    )
    volume += ((count - 1) * math.log1p(-common) + math.log1p((count - 1) * common)) / 2
    by_common -= count * (count - 1) * common / (2 * (1 - common) * (1 + (count - 1) * common))
    typical *= math.exp(weight * volume)
    share, shares = (scalars[0] - LEAST_POWER) / (MOST_POWER - LEAST_POWER), np.empty(count)
    for c in range(count):
        sd[c] = math.sqrt(typical * math.exp(scalars[3 + c] - scalars[3 : 3 + count].sum() / count))
        total -= _dot(mask[c], mask[c]) * math.log(sd[c])
        centre, power, inverse = eta[c * profiles : (c + 1) * profiles], scalars[0], 1 / sd[c]
        if own_powers:
            own = scalars[3 + count + c] - scalars[3 + count : first].sum() / count
            shares[c] = 1 / (1 + (1 - share) / share * math.exp(-own))
            power = LEAST_POWER + (MOST_POWER - LEAST_POWER) * shares[c]
        if transformed:
            total += power * _dot(log_y[c], mask[c])
            for n in range(profiles):
                x = power * log_y[c, n]
                ratio, bend = 1 + x / 2 + x * x / 6, 0.5 + x / 3 + x * x / 8
                if abs(x) > 1e-4:
                    ratio = math.expm1(x) / x
                    bend = (1 + x * ratio - ratio) / x
                errors[c, n] = (log_y[c, n] * ratio - centre[n]) * inverse * mask[c, n]
                by_power[c, n] = log_y[c, n] ** 2 * bend
        else:
            for n in range(profiles):
                errors[c, n] = (log_y[c, n] - centre[n]) * inverse * mask[c, n]
        for n in range(profiles * student):
            z[c, n], log_slope = _normal_score(errors[c, n]) if mask[c, n] else (0.0, 0.0)
            total, slopes[c, n] = total + log_slope, math.exp(log_slope)
    density, a, by_scalars[2] = _density(full, z, mask, common, scalars[span], by_scalars[span])
    for c in range(count):
        for n in range(profiles * student):
            a[c, n] = (a[c, n] - z[c, n]) * slopes[c, n] + 5 * errors[c, n] / (4 + errors[c, n] ** 2)
        by_scalars[3 + c] = 0.5 * (_dot(a[c], errors[c]) - _dot(mask[c], mask[c]))
        inverse = 1 / sd[c]
        for n in range(profiles):
            a[c, n] *= inverse
        slope = _dot(log_y[c], mask[c]) - _dot(a[c], by_power[c]) if transformed else 0.0
        if own_powers:
            by_scalars[3 + count + c] = slope * (MOST_POWER - LEAST_POWER) * shares[c] * (1 - shares[c])
            slope *= shares[c] * (1 - shares[c]) / (share * (1 - share))
        by_scalars[0] += slope
    by_scalars[1] = by_scalars[3 : 3 + count].sum() / scalars[1]
    by_scalars[2] += by_scalars[1] * scalars[1] * rivals * common / ((1 - common) * (1 + rivals * common))
    by_scalars[2] += by_scalars[1] * scalars[1] * weight * by_common
    for i in range(pairs):
        by_scalars[first + i] += by_scalars[1] * scalars[1] * weight * by_volume[i]
    for start in range(3, first, count):
        mean = by_scalars[start : start + count].sum() / count
        for c in range(count):
            by_scalars[start + c] -= mean
    return np.asarray(total + density), a.reshape(count * profiles), by_scalars


class QuoteLikelihood(KernelOp):
    kernel = log_likelihood
    ranks = (0, 1, 1)
    differentiable = 2

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [*(cotangents[0] * slope for slope in outputs[1:]), *(disconnected_type() for _ in inputs[2:])]


def quote_predictor(graph: Any) -> Any:
    """The predictor of every quote, from the arrays of `folding.fold`."""
    effects = pt.concatenate([graph.effects, pt.zeros(1)])
    return Gather()(Gather()(effects, graph["folds"]), graph["codes"])
