"""Numba kernels for the series in the compound Poisson-gamma density.

With ``shape = (2 - p) / (p - 1)``, the gamma shape of one claim, the part of the density that is
free of the mean is a sum over the number of claims ``j = 1, 2, ...``::

    y a(y, dispersion, p) = sum of z**j / (j! gamma(j shape))

Its terms are largest near ``peak = y**(2 - p) / ((2 - p) dispersion)``, and
``z = peak**(1 + shape) shape**shape``. So a row enters through the log of its peak alone.

The kernels never raise and always end: arguments out of range give NaN. They share one file because
Numba's disk cache does not notice a change to a function that is called from another file.
"""

import math

import numpy as np
from numba import njit
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

type Floats = NDArray[np.float64]

_kernel = njit(cache=True, nogil=True, error_model="numpy")
_reordering_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})

_LOG_TWO_PI = math.log(2 * math.pi)
_LARGEST_LOG_PEAK = math.log(1e15)  # Floats stop counting in ones soon after.
_NEGLIGIBLE = -37.0  # The log of a term, over the largest, that cannot change the sum.
_REMEMBERED = 128  # Claim counts below this have their gamma functions shared between rows.

# The series has only real, negative zeros in z, so its log is analytic within pi of the real line in
# log z. On a piece of this width, each further Chebyshev node then cuts the error of interpolation
# more than six-fold, which leaves about 1e-13.
_WIDTH = 2.0
_NODES = 16
_OFFSETS = chebyshev.chebpts1(_NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_OFFSETS, _NODES - 1))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, _NODES - 1 - k)) for k, row in enumerate(np.eye(_NODES))]
)
_MOST_PIECES = 250  # Beyond this, rows in no order are quicker summed one by one.
_REMOTE = 2**30  # A piece too far out for any table.
_BLOCK = 256  # Rows that are read from the table together.


@_kernel
def _stirling_error(x: float) -> tuple[float, float]:
    """``log gamma(x)`` less Stirling's approximation to it, and the derivative of that difference."""
    far, product, reciprocals = x, 1.0, 0.0
    while far < 12.0:
        product *= far
        reciprocals += 1.0 / far
        far += 1.0
    r = 1.0 / far
    s = r * r
    value = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s * 691 / 360360)))))
    slope = -s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132 - s * 691 / 32760)))))
    if far > x:
        log_ratio = math.log(far / x)
        value += (x - 0.5) * log_ratio + (far - x) * (math.log(far) - 1.0) - math.log(product)
        slope += log_ratio - 0.5 * r + 0.5 / x - reciprocals
    return value, slope


@_kernel
def series(log_peak: Floats, shape: Floats) -> Floats:
    """Sum the series for each element of two vectors.

    Returns three rows. The first is the log of the sum less its leading part, ``(1 + shape) peak``,
    which a caller can cancel exactly against the rest of the density. The others are the derivatives
    of the whole log of the sum in `log_peak` and in `shape`.

    The terms are log-concave, so the sum walks down each side of the peak until they stop mattering.
    Where they form a wide bell, every few terms give the same sum to rounding (the trapezoid rule
    converges geometrically), so no element takes more than about 150 terms.
    """
    out = np.empty((3, log_peak.size))
    known = np.zeros((_REMEMBERED, 4))
    for i in range(log_peak.size):
        u, a = log_peak[i], shape[i]
        if not (-1e6 < u < _LARGEST_LOG_PEAK and 1e-17 < a < 1e17):
            out[0, i] = out[1, i] = out[2, i] = np.nan
            continue
        peak = math.exp(u)
        spread = math.sqrt(peak / (1.0 + a))
        stride = 1.0 if spread < 8.0 else np.floor(spread / 2.0)
        start = max(1.0, np.floor(peak))
        j, step = start, stride
        top, total, by_peak, by_shape = -np.inf, 0.0, 0.0, 0.0
        while True:
            if j < _REMEMBERED:
                k = int(j)
                if known[k, 0] != a:
                    error, slope = _stirling_error(j * a)
                    known[k, 0], known[k, 1] = a, math.log(j)
                    known[k, 2], known[k, 3] = error + _stirling_error(j)[0], slope
                log_ratio, error, slope = known[k, 1] - u, known[k, 2], known[k, 3]
            else:
                error, slope = _stirling_error(j * a)
                error += _stirling_error(j)[0]
                log_ratio = math.log1p((j - peak) / peak)
            deviance = j * log_ratio - (j - peak)
            log_term = -(1.0 + a) * deviance - error
            if log_term > top:
                shrink = math.exp(top - log_term)
                top, total = log_term, total * shrink
                by_peak, by_shape = by_peak * shrink, by_shape * shrink
            term = math.exp(log_term - top)
            total += term
            by_peak += term * j
            by_shape += term * (deviance + j * slope)
            if not log_term - top > _NEGLIGIBLE:
                if step < 0.0:
                    break
                j, step = start, -stride
            j += step
            if j < 1.0:
                break
        out[0, i] = top + math.log(total * stride * math.sqrt(a)) - _LOG_TWO_PI
        out[1, i] = (1.0 + a) * by_peak / total
        out[2, i] = peak + 0.5 / a - by_shape / total
    return out


@_kernel
def log_normaliser(y: Floats, dispersion: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """``log a`` and its derivatives in dispersion and power, for three vectors of one length."""
    value, by_dispersion, by_power = np.empty(y.size), np.empty(y.size), np.empty(y.size)
    log_peak, shape = np.empty(y.size), np.empty(y.size)
    rows = np.empty(y.size, np.int64)
    losses = 0
    for i in range(y.size):
        p = power[i] if dispersion.size == power.size == y.size else np.nan
        valid = 1.0 < p < 2.0 and y[i] >= 0.0 and 0.0 < dispersion[i] < np.inf
        value[i] = by_dispersion[i] = by_power[i] = 0.0 if valid else np.nan
        if valid and y[i] > 0.0:
            rows[losses] = i
            log_peak[losses] = (2.0 - p) * math.log(y[i]) - math.log(dispersion[i] * (2.0 - p))
            shape[losses] = (2.0 - p) / (p - 1.0)
            losses += 1
    sums = series(log_peak[:losses], shape[:losses])
    for k in range(losses):
        i = rows[k]
        p, log_y = power[i], math.log(y[i])
        value[i] = sums[0, k] + math.exp(log_peak[k]) / (p - 1.0) - log_y
        by_dispersion[i] = -sums[1, k] / dispersion[i]
        by_power[i] = sums[1, k] * (1.0 / (2.0 - p) - log_y) - sums[2, k] / ((p - 1.0) * (p - 1.0))
    return value, by_dispersion, by_power


@_kernel
def _log_sums(log_peak: Floats, shape: float) -> Floats:
    """`series` at one shape, with the leading part put back."""
    shapes = np.empty(log_peak.size)
    for i in range(shapes.size):
        shapes[i] = shape
    sums = series(log_peak, shapes)
    for i in range(shapes.size):
        sums[0, i] += (1.0 + shape) * math.exp(log_peak[i])
    return sums


@_kernel
def _tabulate(first: int, pieces: int, width: float, shape: float) -> Floats:
    """Polynomials for `_log_sums` on equal pieces of the log peak, each in a variable from -1 to 1."""
    nodes = np.empty(pieces * _NODES)
    for piece in range(pieces):
        for node in range(_NODES):
            nodes[piece * _NODES + node] = width * (first + piece + 0.5 + 0.5 * _OFFSETS[node])
    sums = _log_sums(nodes, shape)
    table = np.zeros((pieces, 3, _NODES))
    for piece in range(pieces):
        for part in range(3):
            # One matrix from values to powers would be ill-conditioned. These two steps are not.
            for degree in range(_NODES):
                coefficient = 0.0
                for node in range(_NODES):
                    coefficient += _TO_CHEBYSHEV[degree, node] * sums[part, piece * _NODES + node]
                for k in range(_NODES):
                    table[piece, part, k] += coefficient * _TO_POWERS[degree, k]
    return table


@_reordering_kernel
def _read_piece(
    polynomials: Floats, piece: int, place: Floats, log_y: Floats, count: Floats
) -> tuple[float, float, float, float]:
    """Sums over the rows that lie on one piece. The rest are masked, so that the loop is vectorised."""
    value = by_peak = by_peak_log_y = by_shape = 0.0
    for i in range(place.size):
        inside = np.floor(place[i]) == piece
        x = 2.0 * (place[i] - piece) - 1.0 if inside else 0.0
        times = count[i] * inside
        f = g = h = 0.0
        for k in range(_NODES - 1, -1, -1):
            f, g, h = f * x + polynomials[0, k], g * x + polynomials[1, k], h * x + polynomials[2, k]
        value += times * (f - log_y[i])
        by_peak += times * g
        by_peak_log_y += times * g * log_y[i]
        by_shape += times * h
    return value, by_peak, by_peak_log_y, by_shape


@_kernel
def _span(place: Floats) -> tuple[int, int]:
    """The first and last piece that hold a row. A row that is NaN or absurd lies on a remote piece."""
    first, last = _REMOTE, -_REMOTE
    for i in range(place.size):
        piece = math.floor(place[i] if abs(place[i]) < _REMOTE else _REMOTE)
        first, last = min(first, piece), max(last, piece)
    return first, last


@_kernel
def summed_log_normaliser(
    log_y: Floats, log_weight: Floats, count: Floats, dispersion: float, power: float
) -> tuple[float, float, float]:
    """The sum of ``count log a(y, dispersion / weight, power)``, and its derivatives in the last two.

    All rows lie on one smooth curve, which is tabulated in pieces and then read for each row.
    Any order of rows gives the same sum, but it is quickest when neighbours have similar peaks.
    """
    rows = log_y.size
    if not (0.0 < dispersion < np.inf and 1.0 < power < 2.0 and log_weight.size == count.size == rows):
        return np.nan, np.nan, np.nan
    tilt = 2.0 - power
    shape, shift = tilt / (power - 1.0), -math.log(dispersion * tilt)
    width = _WIDTH / (1.0 + shape)
    scale = 1.0 / width
    place = np.empty(rows)
    for i in range(rows):
        place[i] = (tilt * log_y[i] + log_weight[i] + shift) * scale
    first, last = _span(place)
    pieces = last - first + 1
    value = by_peak = by_peak_log_y = by_shape = 0.0
    if 0 < pieces < min(_MOST_PIECES, rows // _NODES) and last < min(_REMOTE, _LARGEST_LOG_PEAK * scale - 1):
        table = _tabulate(first, pieces, width, shape)
        for start in range(0, rows, _BLOCK):
            end = start + _BLOCK
            low, high = _span(place[start:end])
            for piece in range(low, high + 1):
                part = _read_piece(
                    table[piece - first], piece, place[start:end], log_y[start:end], count[start:end]
                )
                value += part[0]
                by_peak += part[1]
                by_peak_log_y += part[2]
                by_shape += part[3]
    else:
        for i in range(rows):
            place[i] = tilt * log_y[i] + log_weight[i] + shift
        sums = _log_sums(place, shape)
        for i in range(rows):
            value += count[i] * (sums[0, i] - log_y[i])
            by_peak += count[i] * sums[1, i]
            by_peak_log_y += count[i] * sums[1, i] * log_y[i]
            by_shape += count[i] * sums[2, i]
    by_power = by_peak / tilt - by_peak_log_y - by_shape / ((power - 1.0) * (power - 1.0))
    return value, -by_peak / dispersion, by_power
