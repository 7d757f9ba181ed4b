"""Numba kernels for the series in the compound Poisson-gamma density.

With ``shape = (2 - p) / (p - 1)``, the gamma shape of one claim, the part of the density that is
free of the mean is a sum over the number of claims ``j = 1, 2, ...``::

    y a(y, dispersion, p) = sum of z**j / (j! gamma(j shape))

Its terms are largest near ``peak = y**(2 - p) / ((2 - p) dispersion)``, and
``z = peak**(1 + shape) shape**shape``. So a row enters through the log of its peak alone.

A name that starts with `by_` is a derivative.

The kernels never raise and always end: arguments out of range give NaN. They share one file because
Numba's disk cache does not notice a change to a function that is called from another file.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from bayesrate.machine.compiling import cached_jit

type Floats = NDArray[np.float64]

_kernel = cached_jit(nogil=True, error_model="numpy")
_reordering_kernel = cached_jit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})

# The rows of what `series` returns.
LOG_SUM, _BY_PEAK, _BY_SHAPE = range(3)
_PARTS = 3

_LOG_TWO_PI = math.log(2 * math.pi)
_SMALLEST_LOG_PEAK = -1e6  # Far below the logarithm of any float.
_LARGEST_LOG_PEAK = math.log(1e15)  # Floats stop counting in ones soon after.
_SMALLEST_SHAPE = 1e-17  # Every float between 1 and 2 is a power whose shape lies between these two.
_LARGEST_SHAPE = 1e17
_STIRLING_FROM = 12.0  # From here Stirling's series is exact to rounding.
_WIDE_BELL = 8.0  # Terms with this standard deviation or more are summed in strides of half of it.
_NEGLIGIBLE = -37.0  # The log of a term, over the largest, that cannot change the sum.

_REMEMBERED = 128  # Claim counts below this have their gamma functions shared between rows.
# What is remembered for a count: the shape that it holds for, the count's log, and its Stirling errors.
_FOR_SHAPE, _LOG_COUNT, _ERROR, _ERROR_SLOPE = range(4)

# The series has only real, negative zeros in z, so its log is analytic within pi of the real line in
# log z. On a piece of this width, each further Chebyshev node then cuts the error of interpolation
# more than six-fold, which leaves about 1e-13.
_WIDTH = 2.0
_NODES = 16
_OFFSETS = chebyshev.chebpts1(_NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_OFFSETS, _NODES - 1))
_TO_POWERS = np.array(  # A row for each Chebyshev polynomial, with its coefficient of each power.
    [np.pad(chebyshev.cheb2poly(row), (0, _NODES - 1 - degree)) for degree, row in enumerate(np.eye(_NODES))]
)
_MOST_PIECES = 250  # Beyond this, rows in no order are quicker summed one by one.
_REMOTE = 2**30  # A piece too far out for any table.
_BLOCK = 256  # Rows that are read from the table together.


@_kernel
def _stirling_error(x: float) -> tuple[float, float]:
    """``log gamma(x)`` less Stirling's approximation to it, and the derivative of that difference."""
    # Step up to where the series holds. The recurrence of the gamma function then leads back to x.
    far = x
    product = 1.0
    reciprocals = 0.0
    while far < _STIRLING_FROM:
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
    sums = np.empty((_PARTS, log_peak.size))
    known = np.zeros((_REMEMBERED, 4))
    for i in range(log_peak.size):
        u = log_peak[i]
        a = shape[i]
        if not (_SMALLEST_LOG_PEAK < u < _LARGEST_LOG_PEAK and _SMALLEST_SHAPE < a < _LARGEST_SHAPE):
            sums[LOG_SUM, i] = sums[_BY_PEAK, i] = sums[_BY_SHAPE, i] = np.nan
            continue
        peak = math.exp(u)
        spread = math.sqrt(peak / (1.0 + a))
        stride = 1.0 if spread < _WIDE_BELL else np.floor(spread / 2.0)
        start = max(1.0, np.floor(peak))
        claims = start
        step = stride
        log_largest = -np.inf  # The three sums are kept in units of the largest term so far.
        total = by_peak = by_shape = 0.0
        while True:
            # The two gamma functions of this term, as their departures from Stirling's approximation.
            if claims < _REMEMBERED:
                k = int(claims)
                if known[k, _FOR_SHAPE] != a:
                    error, error_slope = _stirling_error(claims * a)
                    known[k, _FOR_SHAPE] = a
                    known[k, _LOG_COUNT] = math.log(claims)
                    known[k, _ERROR] = error + _stirling_error(claims)[0]
                    known[k, _ERROR_SLOPE] = error_slope
                log_ratio = known[k, _LOG_COUNT] - u
                error = known[k, _ERROR]
                error_slope = known[k, _ERROR_SLOPE]
            else:
                error, error_slope = _stirling_error(claims * a)
                error += _stirling_error(claims)[0]
                log_ratio = math.log1p((claims - peak) / peak)

            deviance = claims * log_ratio - (claims - peak)
            log_term = -(1.0 + a) * deviance - error
            if log_term > log_largest:
                shrink = math.exp(log_largest - log_term)
                log_largest = log_term
                total *= shrink
                by_peak *= shrink
                by_shape *= shrink
            term = math.exp(log_term - log_largest)
            total += term
            by_peak += term * claims
            by_shape += term * (deviance + claims * error_slope)

            # When the upper side is done, go back to the start and walk down. A NaN ends a side too.
            if not log_term - log_largest > _NEGLIGIBLE:
                if step < 0.0:
                    break
                claims = start
                step = -stride
            claims += step
            if claims < 1.0:
                break
        sums[LOG_SUM, i] = log_largest + math.log(total * stride * math.sqrt(a)) - _LOG_TWO_PI
        sums[_BY_PEAK, i] = (1.0 + a) * by_peak / total
        sums[_BY_SHAPE, i] = peak + 0.5 / a - by_shape / total
    return sums


@_kernel
def log_normaliser(y: Floats, dispersion: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """``log a`` and its derivatives in dispersion and power, for three vectors of one length."""
    value = np.empty(y.size)
    by_dispersion = np.empty(y.size)
    by_power = np.empty(y.size)
    # The first elements of these three will describe the rows with a loss.
    loss_rows = np.empty(y.size, np.int64)
    log_peak = np.empty(y.size)
    shape = np.empty(y.size)
    losses = 0
    lengths_agree = dispersion.size == power.size == y.size
    for i in range(y.size):
        p = power[i] if lengths_agree else np.nan
        is_valid = 1.0 < p < 2.0 and y[i] >= 0.0 and 0.0 < dispersion[i] < np.inf
        value[i] = by_dispersion[i] = by_power[i] = 0.0 if is_valid else np.nan
        if is_valid and y[i] > 0.0:
            loss_rows[losses] = i
            log_peak[losses] = (2.0 - p) * math.log(y[i]) - math.log(dispersion[i] * (2.0 - p))
            shape[losses] = (2.0 - p) / (p - 1.0)
            losses += 1
    sums = series(log_peak[:losses], shape[:losses])
    for k in range(losses):
        i = loss_rows[k]
        p = power[i]
        log_y = math.log(y[i])
        by_peak = sums[_BY_PEAK, k]
        value[i] = sums[LOG_SUM, k] + math.exp(log_peak[k]) / (p - 1.0) - log_y
        by_dispersion[i] = -by_peak / dispersion[i]
        by_power[i] = by_peak * (1.0 / (2.0 - p) - log_y) - sums[_BY_SHAPE, k] / ((p - 1.0) * (p - 1.0))
    return value, by_dispersion, by_power


@_kernel
def _log_sums(log_peak: Floats, shape: float) -> Floats:
    """`series` at one shape, with the leading part put back."""
    shapes = np.empty(log_peak.size)
    for i in range(shapes.size):
        shapes[i] = shape
    sums = series(log_peak, shapes)
    for i in range(shapes.size):
        sums[LOG_SUM, i] += (1.0 + shape) * math.exp(log_peak[i])
    return sums


@_kernel
def _tabulate(first: int, pieces: int, width: float, shape: float) -> Floats:
    """Polynomials for `_log_sums` on equal pieces of the log peak, each in a variable from -1 to 1."""
    nodes = np.empty(pieces * _NODES)
    for piece in range(pieces):
        for node in range(_NODES):
            nodes[piece * _NODES + node] = width * (first + piece + 0.5 + 0.5 * _OFFSETS[node])
    sums = _log_sums(nodes, shape)
    table = np.zeros((pieces, _PARTS, _NODES))
    for piece in range(pieces):
        for part in range(_PARTS):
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
    """`_sum_from_table` for the rows that lie on one piece. The rest are masked, so that the loop is vectorised."""
    value = by_peak = by_peak_log_y = by_shape = 0.0
    for i in range(place.size):
        is_inside = np.floor(place[i]) == piece
        x = 2.0 * (place[i] - piece) - 1.0 if is_inside else 0.0
        times = count[i] * is_inside
        row_value = row_by_peak = row_by_shape = 0.0
        for k in range(_NODES - 1, -1, -1):  # Horner's rule.
            row_value = row_value * x + polynomials[LOG_SUM, k]
            row_by_peak = row_by_peak * x + polynomials[_BY_PEAK, k]
            row_by_shape = row_by_shape * x + polynomials[_BY_SHAPE, k]
        value += times * (row_value - log_y[i])
        by_peak += times * row_by_peak
        by_peak_log_y += times * row_by_peak * log_y[i]
        by_shape += times * row_by_shape
    return value, by_peak, by_peak_log_y, by_shape


@_kernel
def _span(place: Floats) -> tuple[int, int]:
    """The first and last piece that hold a row. A row that is NaN or absurd lies on a remote piece."""
    first = _REMOTE
    last = -_REMOTE
    for i in range(place.size):
        piece = math.floor(place[i] if abs(place[i]) < _REMOTE else _REMOTE)
        first = min(first, piece)
        last = max(last, piece)
    return first, last


@_kernel
def _sum_from_table(
    table: Floats, first: int, place: Floats, log_y: Floats, count: Floats
) -> tuple[float, float, float, float]:
    """Four sums over the rows: ``log a``, its derivative in the log peak, that times `log_y`, and that in shape.

    `place` is each row's log peak in widths of a piece, and `first` is the piece that the table starts with.
    """
    value = by_peak = by_peak_log_y = by_shape = 0.0
    for start in range(0, place.size, _BLOCK):
        end = start + _BLOCK
        low, high = _span(place[start:end])
        for piece in range(low, high + 1):
            piece_value, piece_by_peak, piece_by_peak_log_y, piece_by_shape = _read_piece(
                table[piece - first], piece, place[start:end], log_y[start:end], count[start:end]
            )
            value += piece_value
            by_peak += piece_by_peak
            by_peak_log_y += piece_by_peak_log_y
            by_shape += piece_by_shape
    return value, by_peak, by_peak_log_y, by_shape


@_kernel
def _sum_by_row(
    log_peak: Floats, shape: float, log_y: Floats, count: Floats
) -> tuple[float, float, float, float]:
    """The sums of `_sum_from_table`, with a series for each row."""
    sums = _log_sums(log_peak, shape)
    value = by_peak = by_peak_log_y = by_shape = 0.0
    for i in range(log_peak.size):
        value += count[i] * (sums[LOG_SUM, i] - log_y[i])
        by_peak += count[i] * sums[_BY_PEAK, i]
        by_peak_log_y += count[i] * sums[_BY_PEAK, i] * log_y[i]
        by_shape += count[i] * sums[_BY_SHAPE, i]
    return value, by_peak, by_peak_log_y, by_shape


@_kernel
def summed_log_normaliser(
    log_y: Floats, log_weight: Floats, count: Floats, dispersion: Floats, power: Floats
) -> tuple[Floats, Floats, Floats]:
    """The sum of ``count log a(y, dispersion / weight, power)``, and its derivatives in the last two.

    Those two and the results are single numbers, as arrays with no dimensions.

    All rows lie on one smooth curve, which is tabulated in pieces and then read for each row.
    Any order of rows gives the same sum, but it is quickest when neighbours have similar peaks.
    """
    phi = dispersion.item()
    p = power.item()
    rows = log_y.size
    if not (0.0 < phi < np.inf and 1.0 < p < 2.0 and log_weight.size == count.size == rows):
        return np.asarray(np.nan), np.asarray(np.nan), np.asarray(np.nan)
    tilt = 2.0 - p
    shape = tilt / (p - 1.0)
    shift = -math.log(phi * tilt)
    width = _WIDTH / (1.0 + shape)
    per_width = 1.0 / width
    place = np.empty(rows)
    for i in range(rows):
        place[i] = (tilt * log_y[i] + log_weight[i] + shift) * per_width
    first, last = _span(place)
    pieces = last - first + 1
    table_saves_work = 0 < pieces < min(_MOST_PIECES, rows // _NODES)
    table_is_in_range = last < min(_REMOTE, _LARGEST_LOG_PEAK * per_width - 1)
    if table_saves_work and table_is_in_range:
        table = _tabulate(first, pieces, width, shape)
        value, by_peak, by_peak_log_y, by_shape = _sum_from_table(table, first, place, log_y, count)
    else:
        log_peak = np.empty(rows)
        for i in range(rows):
            log_peak[i] = tilt * log_y[i] + log_weight[i] + shift
        value, by_peak, by_peak_log_y, by_shape = _sum_by_row(log_peak, shape, log_y, count)
    by_power = by_peak / tilt - by_peak_log_y - by_shape / ((p - 1.0) * (p - 1.0))
    by_dispersion = -by_peak / phi
    return np.asarray(value), np.asarray(by_dispersion), np.asarray(by_power)
