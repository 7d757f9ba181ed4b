"""The compound Poisson-gamma distribution on NumPy arrays.

The total is a Poisson number of gamma claims, and its variance is ``dispersion * mean**power``.
Arguments broadcast. The densities and `cdf` give NaN unless the mean and dispersion are positive and
finite and the power lies strictly between 1 and 2.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesrate.errors import DataError, SpecError, counted, listing

type Floats = NDArray[np.float64]

_MOST_CLAIMS = 1e15


def logpdf(y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Floats:
    """The log density at ``y > 0``, and the log probability of no loss at ``y = 0``."""
    with np.errstate(all="ignore"):
        out, loss, (y, mean, dispersion, power) = _log_mass_at_zero(y, mean, dispersion, power)
        if y.size:
            from bayesrate.families.tweedie.series import series

            log_y = np.log(y)
            log_peak = (2 - power) * log_y - np.log(dispersion * (2 - power))
            # Half the unit deviance, in a form that keeps its digits when y is near the mean.
            log_ratio = np.log(y / mean)
            deviance = mean ** (2 - power) * (
                y / mean * np.expm1((1 - power) * log_ratio) / (1 - power)
                - np.expm1((2 - power) * log_ratio) / (2 - power)
            )
            out[loss] = series(log_peak, (2 - power) / (power - 1))[0] - log_y - deviance / dispersion
    return out


def joint_logpdf(
    y: ArrayLike, claims: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike
) -> Floats:
    """The log density of a total together with its number of claims; minus infinity if they conflict."""
    from scipy.special import gammaln

    y, claims = np.broadcast_arrays(*_floats(y, claims))
    with np.errstate(all="ignore"):
        out, loss, (y, mean, dispersion, power) = _log_mass_at_zero(y, mean, dispersion, power)
        claims = np.broadcast_to(claims, out.shape)
        out[(claims != 0) & ~np.isnan(out)] = -np.inf
        n = claims[loss]
        rate, shape, scale = _poisson_gamma(mean, dispersion, power)
        log_gamma = n * shape * np.log(y / scale) - y / scale - gammaln(n * shape) - np.log(y)
        out[loss] = np.where((n >= 1) & (n % 1 == 0), _log_poisson(n, rate) + log_gamma, -np.inf)
        out[np.isnan(claims)] = np.nan
    return out


def cdf(y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Floats:
    """The probability of a total of at most `y`, the mass at zero included.

    NaN beyond 1e15 expected claims, or beyond a million if the power is within about 1e-4 of 1.
    """
    from scipy.special import gammainc

    with np.errstate(all="ignore"):
        endless = np.isposinf(np.asarray(y, dtype=float))
        out, loss, (y, mean, dispersion, power) = _log_mass_at_zero(y, mean, dispersion, power)
        np.exp(out, out=out)
        out[endless & ~np.isnan(out)] = 1.0
        rate, shape, scale = _poisson_gamma(mean, dispersion, power)
        # As for the density: walk down each side of the largest term, in strides where the bell is wide.
        peak = rate * np.minimum(y / mean, 1.0) ** (2 - power)
        spread = np.sqrt(peak / (1 + shape))
        stride = np.where(spread < 8, 1.0, np.floor(spread / 2))
        feasible = (rate < _MOST_CLAIMS) & (np.sqrt(peak) < 1000 * stride)
        total = np.where(feasible, np.exp(-rate), np.nan)
        for claims, step in (np.floor(peak), -stride), (np.floor(peak) + stride, stride):
            rows = np.flatnonzero((claims >= 1) & feasible)
            while rows.size:
                n = claims[rows]
                chance = stride[rows] * np.exp(_log_poisson(n, rate[rows]))
                term = chance * gammainc(n * shape[rows], y[rows] / scale[rows])
                total[rows] += term
                claims[rows] += step[rows]
                rows = rows[(term > 1e-17 * total[rows]) & (claims[rows] >= 1)]
        out[loss] = np.minimum(total, 1.0)
    return out


def sample(rng: np.random.Generator, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Floats:
    """One draw for each element. A mean of zero, or the infinite dispersion of no exposure, gives zero."""
    mean, dispersion, power = _floats(mean, dispersion, power)
    for rule, values, valid in (
        ("mean must be finite and not negative", mean, (mean >= 0) & (mean < np.inf)),
        ("dispersion must be positive", dispersion, dispersion > 0),
        ("power must lie strictly between 1 and 2", power, (power > 1) & (power < 2)),
    ):
        if not valid.all():
            raise SpecError(f"A Tweedie {rule}, but got {listing(values[~valid].tolist())}.")
    claims = np.asarray(rng.poisson(mean ** (2 - power) / (dispersion * (2 - power))))
    loss = claims > 0
    _, shape, scale = _poisson_gamma(*_select(loss, mean, dispersion, power))
    out = np.zeros(claims.shape)
    # A small shape can underflow, and a total of zero would then read as no claim.
    out[loss] = np.maximum(rng.gamma(claims[loss] * shape, scale), np.finfo(float).tiny)
    return out


def prepare(y: ArrayLike, weight: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """``log_y, log_weight, count`` of the distinct rows with a loss, for `ops.summed_log_normaliser`."""
    y, weight = (values.ravel() for values in np.broadcast_arrays(*_floats(y, weight)))
    usable = (y == 0) | ((y > 0) & (y < np.inf) & (weight > 0) & (weight < np.inf))
    if not usable.all():
        rows = np.flatnonzero(~usable).tolist()
        raise DataError(
            f"Cannot use {counted(len(rows), 'row')} (at {listing(rows)}): an amount must be finite and "
            "not negative, and a loss needs a positive, finite weight. Correct them or leave them out."
        )
    pairs, count = np.unique(weight[y > 0] + 1j * y[y > 0], return_counts=True)
    log_y, log_weight = np.log(pairs.imag), np.log(pairs.real)
    # The sum is quickest when neighbouring rows have similar peaks. This is their order at power 1.65.
    order = np.argsort(0.35 * log_y + log_weight, kind="stable")
    return log_y[order], log_weight[order], count[order].astype(float)


def _floats(*arrays: ArrayLike) -> list[Floats]:
    return [np.asarray(values, dtype=float) for values in arrays]


def _select(mask: NDArray[np.bool_], *arrays: Floats) -> list[Floats]:
    return [np.broadcast_to(values, mask.shape)[mask] for values in arrays]


def _poisson_gamma(mean: Floats, dispersion: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """The expected number of claims, and the shape and scale of each."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def _log_mass_at_zero(*arguments: ArrayLike) -> tuple[Floats, NDArray[np.bool_], list[Floats]]:
    """The log density wherever it needs no series, a mask of the rest, and the arguments there."""
    y, mean, dispersion, power = _floats(*arguments)
    valid = (power > 1) & (power < 2) & (dispersion > 0) & (dispersion < np.inf) & ~np.isnan(y)
    valid = valid & (mean > 0) & (mean < np.inf)
    out = np.where(y == 0, mean ** (2 - power) / (dispersion * (power - 2)), -np.inf)
    out[~valid] = np.nan
    loss = np.asarray(valid & ((y > 0) & (y < np.inf)))
    return out, loss, _select(loss, y, mean, dispersion, power)


def _log_poisson(n: Floats, rate: Floats) -> Floats:
    """The Poisson log probability, by Stirling's series where the plain form would lose digits."""
    from scipy.special import gammaln

    large = n - rate - n * np.log1p((n - rate) / rate) - 0.5 * np.log(2 * np.pi * n)
    large -= (1 - 1 / (30 * n * n)) / (12 * n)
    return np.where(n < 300, n * np.log(rate) - rate - gammaln(n + 1), large)
