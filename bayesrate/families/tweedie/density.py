"""The compound Poisson-gamma distribution on NumPy arrays.

The total is a Poisson number of gamma claims, and its variance is ``dispersion * mean**power``.
Arguments broadcast. The densities and `cdf` give NaN unless the mean and dispersion are positive and
finite and the power lies strictly between 1 and 2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesrate.errors import DataError, SpecError, counted, listing
from bayesrate.families.base import Value
from bayesrate.lazy import special

type Floats = NDArray[np.float64]
type Mask = NDArray[np.bool_]

LEAST_LOSS = np.finfo(float).tiny
"""The least total of one or more claims. A small shape can underflow, and zero would read as no claim."""
_MOST_CLAIMS = 1e15
"""Floats stop counting in ones soon after."""
_WIDE_BELL = 8
"""Terms whose bell has this standard deviation or more are summed in strides of half of it."""
_MOST_STRIDES = 1000
"""Strides in a standard deviation of the number of claims. With more, the sum would take too long."""
_NEGLIGIBLE = 1e-17
"""A term below this share of the sum cannot change it."""
_STIRLING_FROM = 300
"""From this many claims, two terms of Stirling's series are exact to rounding."""
_USUAL_TILT = 0.35
"""2 - power at a power of 1.65. Rows are sorted by where their series peak at that power."""


@dataclass(frozen=True)
class PoissonGamma:
    """The expected number of claims, and the gamma shape and scale of each."""

    mean_claims: Value
    shape: Value
    scale: Value


def poisson_gamma(mean: Value, dispersion: Value, power: Value) -> PoissonGamma:
    return PoissonGamma(
        mean_claims=_mean_claims(mean, dispersion, power),
        shape=(2 - power) / (power - 1),
        scale=dispersion * (power - 1) * mean ** (power - 1),
    )


def _mean_claims(mean: Value, dispersion: Value, power: Value) -> Value:
    return mean ** (2 - power) / (dispersion * (2 - power))


@dataclass(frozen=True)
class _Losses:
    """The elements with valid parameters and a positive, finite total. Only they need a series."""

    mask: Mask
    """Where they are among all the elements. The other fields are vectors."""
    y: Floats
    mean: Floats
    dispersion: Floats
    power: Floats


def logpdf(y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Floats:
    """The log density at ``y > 0``, and the log probability of no loss at ``y = 0``."""
    with np.errstate(all="ignore"):
        result, losses = _split_off_losses(y, mean, dispersion, power)
        if losses.y.size:
            result[losses.mask] = _loss_logpdf(losses)
    return result


def _loss_logpdf(losses: _Losses) -> Floats:
    from bayesrate.families.tweedie.series import LOG_SUM, series

    power = losses.power
    log_y = np.log(losses.y)
    log_peak = (2 - power) * log_y - np.log(losses.dispersion * (2 - power))
    log_sum = series(log_peak, (2 - power) / (power - 1))[LOG_SUM]
    # Half the unit deviance, in a form that keeps its digits when y is near the mean.
    ratio = losses.y / losses.mean
    log_ratio = np.log(ratio)
    deviance = losses.mean ** (2 - power) * (
        ratio * np.expm1((1 - power) * log_ratio) / (1 - power)
        - np.expm1((2 - power) * log_ratio) / (2 - power)
    )
    return log_sum - log_y - deviance / losses.dispersion


def joint_logpdf(
    y: ArrayLike, claims: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike
) -> Floats:
    """The log density of a total together with its number of claims; minus infinity if they conflict."""
    y, claims = np.broadcast_arrays(*_floats(y, claims))
    with np.errstate(all="ignore"):
        result, losses = _split_off_losses(y, mean, dispersion, power)
        claims = np.broadcast_to(claims, result.shape)
        result[(claims != 0) & ~np.isnan(result)] = -np.inf
        result[losses.mask] = _loss_joint_logpdf(losses, claims[losses.mask])
        result[np.isnan(claims)] = np.nan
    return result


def _loss_joint_logpdf(losses: _Losses, claims: Floats) -> Floats:
    parts = poisson_gamma(losses.mean, losses.dispersion, losses.power)
    shape = claims * parts.shape
    x = losses.y / parts.scale
    log_gamma = shape * np.log(x) - x - special.gammaln(shape) - np.log(losses.y)
    is_possible = (claims >= 1) & (claims % 1 == 0)
    return np.where(is_possible, _log_poisson(claims, parts.mean_claims) + log_gamma, -np.inf)


def cdf(y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Floats:
    """The probability of a total of at most `y`, the mass at zero included.

    NaN beyond 1e15 expected claims, or beyond a million if the power is within about 1e-4 of 1.
    """
    with np.errstate(all="ignore"):
        result, losses = _split_off_losses(y, mean, dispersion, power)
        np.exp(result, out=result)
        is_infinite = np.isposinf(np.asarray(y, dtype=float))
        result[is_infinite & ~np.isnan(result)] = 1.0
        result[losses.mask] = _loss_cdf(losses)
    return result


def _loss_cdf(losses: _Losses) -> Floats:
    """As for the density: walk down each side of the largest term, in strides where the bell is wide."""
    parts = poisson_gamma(losses.mean, losses.dispersion, losses.power)
    peak = parts.mean_claims * np.minimum(losses.y / losses.mean, 1.0) ** (2 - losses.power)
    spread = np.sqrt(peak / (1 + parts.shape))
    stride = np.where(spread < _WIDE_BELL, 1.0, np.floor(spread / 2))
    is_feasible = (parts.mean_claims < _MOST_CLAIMS) & (np.sqrt(peak) < _MOST_STRIDES * stride)
    total = np.where(is_feasible, np.exp(-parts.mean_claims), np.nan)

    def add_terms(claims: Floats, step: Floats) -> None:
        rows = np.flatnonzero((claims >= 1) & is_feasible)
        while rows.size:
            chance = stride[rows] * np.exp(_log_poisson(claims[rows], parts.mean_claims[rows]))
            shape = claims[rows] * parts.shape[rows]
            term = chance * special.gammainc(shape, losses.y[rows] / parts.scale[rows])
            total[rows] += term
            claims[rows] += step[rows]
            rows = rows[(term > _NEGLIGIBLE * total[rows]) & (claims[rows] >= 1)]

    add_terms(np.floor(peak), -stride)
    add_terms(np.floor(peak) + stride, stride)
    return np.minimum(total, 1.0)


def sample(rng: np.random.Generator, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Floats:
    """One draw for each element. A mean of zero, or the infinite dispersion of no exposure, gives zero."""
    mean, dispersion, power = _floats(mean, dispersion, power)
    _require("mean must be finite and not negative", mean, (mean >= 0) & (mean < np.inf))
    _require("dispersion must be positive", dispersion, dispersion > 0)
    _require("power must lie strictly between 1 and 2", power, (power > 1) & (power < 2))
    claims = np.asarray(rng.poisson(_mean_claims(mean, dispersion, power)))
    has_claims = claims > 0
    parts = poisson_gamma(*_select(has_claims, mean, dispersion, power))
    totals = np.zeros(claims.shape)
    totals[has_claims] = np.maximum(rng.gamma(claims[has_claims] * parts.shape, parts.scale), LEAST_LOSS)
    return totals


def _require(rule: str, values: Floats, is_valid: Mask) -> None:
    if not is_valid.all():
        raise SpecError(f"A Tweedie {rule}, but got {listing(values[~is_valid].tolist())}.")


class DistinctLosses(NamedTuple):
    """The data of `ops.summed_log_normaliser`, in the order of its arguments."""

    log_y: Floats
    log_weight: Floats
    repeats: Floats


def prepare(y: ArrayLike, weight: ArrayLike) -> DistinctLosses:
    """The distinct rows with a loss, and how often each occurs."""
    y, weight = np.broadcast_arrays(*_floats(y, weight))
    y = y.ravel()
    weight = weight.ravel()
    is_loss = (y > 0) & (y < np.inf) & (weight > 0) & (weight < np.inf)
    unusable = np.flatnonzero(~is_loss & (y != 0)).tolist()
    if unusable:
        raise DataError(
            f"Cannot use {counted(len(unusable), 'row')} (at {listing(unusable)}): an amount must be finite and "
            "not negative, and a loss needs a positive, finite weight. Correct them or leave them out."
        )
    # As a complex number, a pair is sorted and compared as one value.
    pairs, repeats = np.unique(weight[is_loss] + 1j * y[is_loss], return_counts=True)
    log_y = np.log(pairs.imag)
    log_weight = np.log(pairs.real)
    # The sum is quickest when neighbouring rows have similar peaks.
    order = np.argsort(_USUAL_TILT * log_y + log_weight, kind="stable")
    return DistinctLosses(log_y[order], log_weight[order], repeats[order].astype(float))


def _floats(*arrays: ArrayLike) -> list[Floats]:
    return [np.asarray(values, dtype=float) for values in arrays]


def _select(mask: Mask, *arrays: Floats) -> list[Floats]:
    return [np.broadcast_to(values, mask.shape)[mask] for values in arrays]


def _split_off_losses(
    y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike
) -> tuple[Floats, _Losses]:
    """The log density wherever it needs no series, and the elements that are left."""
    y, mean, dispersion, power = _floats(y, mean, dispersion, power)
    has_valid_variance = (power > 1) & (power < 2) & (dispersion > 0) & (dispersion < np.inf)
    is_valid = has_valid_variance & ~np.isnan(y) & (mean > 0) & (mean < np.inf)
    log_density = np.where(y == 0, mean ** (2 - power) / (dispersion * (power - 2)), -np.inf)
    log_density[~is_valid] = np.nan
    is_loss = np.asarray(is_valid & ((y > 0) & (y < np.inf)))
    return log_density, _Losses(is_loss, *_select(is_loss, y, mean, dispersion, power))


def _log_poisson(n: Floats, mean: Floats) -> Floats:
    """The Poisson log probability of `n`, by Stirling's series where the plain form would lose digits."""
    plain = n * np.log(mean) - mean - special.gammaln(n + 1)
    by_stirling = n - mean - n * np.log1p((n - mean) / mean) - 0.5 * np.log(2 * np.pi * n)
    by_stirling -= (1 - 1 / (30 * n * n)) / (12 * n)
    return np.where(n < _STIRLING_FROM, plain, by_stirling)
