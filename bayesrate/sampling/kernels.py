"""The sampler's inner loops, each with its gradient. docs/sampling.md gives the mathematics.

`unwhiten` takes the sampler's coordinates to scalars and effects, and returns the log prior with the
log Jacobian. Its data, built by `whitening.py` and `kernel_data.py`:

- `scalars`: a row for each scalar, with the columns named below.
- `mixing`: scalars by free coordinates; its extra last row is each coordinate's skew.
- `curves`: the data's precision and linear term for each coefficient, and the constant of its lower bound.
- `kinds`: for each coefficient, the scalar that is its spread (-1 for none) and the row of `runs` that
  moves its lower bound with the earlier coefficients (0 for no bound).
- `runs`, `values`: matrices whose rows each hold one unbroken run of entries. A row of `runs` has the
  run's first column and its place in `values`. First come the couplings, then the rotation, then the
  map from coefficients to effects, then the bounds.
- `shape`: how many scalars shift the coefficients, and which one divides the precision (-1 for none).

The vector `x` holds the departures of the shifting scalars from their anchors, and then the rotated
coefficients. A name that starts with `by_` is a derivative of the result. The loops are written out, with few
calls, because they run in every gradient.
"""

import math

import numba
import numpy as np

# The columns of `scalars`. MEAN and SD are the prior's, and are those of the logarithm if IS_LOG.
# CENTRE is the raw value where the coordinates are zero, and ANCHOR the one where the whitening was built.
SCALAR_COLUMNS = 8
KIND, LOWER, UPPER, IS_LOG, MEAN, SD, CENTRE, ANCHOR = range(SCALAR_COLUMNS)
# The kinds of scalar. A POSITIVE one has a lower bound alone, which need not be zero.
GIVEN, REAL, POSITIVE, BOUNDED = range(4)
# The rows of `curves`.
CURVE_ROWS = 3
PRECISION, LINEAR, BOUND_CONSTANT = range(CURVE_ROWS)
# The rows of `kinds`.
SPREAD, BOUND_ROW = range(2)
UNBOUNDED = 0
# The columns of `runs`.
FIRST_COLUMN, START = range(2)
# The elements of `shape`.
SHIFTING, DIVISOR = range(2)
# The rows of the tape, on which `unwhiten` leaves what its gradient needs.
_TAPE_ROWS = 5
_RAW, _X, _PULLS, _SDS, COEFFICIENTS = range(_TAPE_ROWS)

_LEAST_PRODUCT = 1e-100
"""Factors are multiplied to save logarithms, until their product is in danger of underflowing."""

type Array = np.ndarray

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
kernel = numba.njit(**_OPTIONS)
inlined = numba.njit(**_OPTIONS, forceinline=True, _nrt=False)  # With no counting of references to arrays.


@inlined
def _dot(runs: Array, values: Array, row: int, x: Array) -> float:
    """One row of the matrices, times `x`."""
    # Unsigned positions spare Numba its test for negative ones, which stops the loop from vectorising.
    first = np.uint64(runs[row, FIRST_COLUMN])
    start = np.uint64(runs[row, START])
    total = 0.0
    for j in range(np.uint64(runs[row + 1, START]) - start):
        total += values[start + j] * x[first + j]
    return total


@inlined
def _add(runs: Array, values: Array, row: int, factor: float, x: Array) -> None:
    """Add `factor` times one row of the matrices to `x`. This is `_dot` backwards."""
    first = np.uint64(runs[row, FIRST_COLUMN])
    start = np.uint64(runs[row, START])
    for j in range(np.uint64(runs[row + 1, START]) - start):
        x[first + j] += factor * values[start + j]


@kernel
def _constrain(row: Array, raw: float) -> tuple[float, float, float, float]:
    """A scalar's value and its derivative; its log prior plus log Jacobian, and the derivative of that."""
    value = raw
    slope = 1.0
    density = 0.0
    density_slope = 0.0
    if row[KIND] == GIVEN:
        return value, 0.0, density, density_slope
    if row[KIND] == POSITIVE:
        slope = math.exp(raw)
        value = row[LOWER] + slope
        density = raw
        density_slope = 1.0
    elif row[KIND] == BOUNDED:
        share = 1 / (1 + math.exp(-raw))
        width = row[UPPER] - row[LOWER]
        value = row[LOWER] + width * share
        slope = width * share * (1 - share)
        density = math.log(slope)
        density_slope = 1 - 2 * share
    if row[IS_LOG]:
        error = (math.log(value) - row[MEAN]) / row[SD]
        density -= math.log(value)
        density_slope -= (1 + error / row[SD]) * slope / value
    else:
        error = (value - row[MEAN]) / row[SD]
        density_slope -= error / row[SD] * slope
    return value, slope, density - 0.5 * error * error, density_slope


@kernel
def _positive(mean: float, z: float) -> tuple[float, float, float]:
    """A positive value near a unit normal of this mean cut at zero: the softplus of z plus a shift.

    Returns the value, its derivative in z, and the shift's derivative in the mean.
    """
    # The value at z = 0 is the positive root of v**2 - mean v = 1, in the form that does not cancel.
    root = math.sqrt(mean * mean + 4)
    typical = (mean + root) / 2 if mean > 0 else 2 / (root - mean)
    typical_slope = -math.expm1(-typical)
    t = z + typical + math.log(typical_slope)
    softplus = max(t, 0.0) + math.log1p(math.exp(-abs(t)))
    slope = 1 / (1 + math.exp(-t))
    return softplus, slope, typical / (root * typical_slope)


@inlined
def _gain(scalars: Array, raw: Array, divisor: int) -> float:
    """The data's precision now, over what it was when the whitening was built."""
    if divisor >= 0:
        return math.exp(scalars[divisor, ANCHOR] - raw[divisor])
    return 1.0


@kernel
def unwhiten(
    z: Array,
    scalars: Array,
    mixing: Array,
    curves: Array,
    kinds: Array,
    runs: Array,
    values: Array,
    offset: Array,
    shape: Array,
) -> tuple[Array, Array, Array, Array]:
    """Returns the log prior, the scalars, the effects, and a tape whose last row holds the coefficients."""
    count = len(scalars)
    free = mixing.shape[1]
    size = curves.shape[1]
    shifting = shape[SHIFTING]
    tape = np.empty((_TAPE_ROWS, count + size))
    raw = tape[_RAW]
    x = tape[_X]
    pulls = tape[_PULLS]
    sds = tape[_SDS]
    coefficients = tape[COEFFICIENTS]
    scalar_values = np.empty(count)
    precisions = np.ones(count + 1)  # The last stays 1, for the coefficients that have no spread.
    warped = np.empty(free)
    density = 0.0

    # Skew the free coordinates, and mix them into the scalars.
    for j in range(free):
        root = math.sqrt(1 + z[j] * z[j])
        warped[j] = z[j] + mixing[count, j] * (root - 1)
        density += math.log1p(mixing[count, j] * z[j] / root)
    for k in range(count):
        raw[k] = scalars[k, CENTRE]
        for j in range(free):
            raw[k] += mixing[k, j] * warped[j]
        scalar_values[k], _, log_prior, _ = _constrain(scalars[k], raw[k])
        density += log_prior
        precisions[k] = 1 / scalar_values[k] ** 2
        if k < shifting:
            x[k] = raw[k] - scalars[k, ANCHOR]

    # Place each rotated coefficient, given the scalars and the coefficients before it.
    gain = _gain(scalars, raw, shape[DIVISOR])
    product = 1.0  # The square of the priors' normalising constants times the Jacobian.
    for i in range(size):
        prior_precision = precisions[kinds[SPREAD, i]]
        variance = 1 / (gain * curves[PRECISION, i] + prior_precision)
        sds[i] = math.sqrt(variance)
        pulls[i] = curves[LINEAR, i] - _dot(runs, values, i, x)
        standard_mean = gain * pulls[i] * sds[i]
        lower = 0.0
        standard = standard_mean + z[free + i]
        slope = 1.0
        if kinds[BOUND_ROW, i] != UNBOUNDED:
            lower = curves[BOUND_CONSTANT, i] - _dot(runs, values, kinds[BOUND_ROW, i], x)
            standard, slope, _ = _positive(standard_mean - lower / sds[i], z[free + i])
        x[shifting + i] = lower + sds[i] * standard
        density -= 0.5 * prior_precision * x[shifting + i] ** 2
        product *= prior_precision * variance * slope * slope
        if product < _LEAST_PRODUCT:
            density += 0.5 * math.log(product)
            product = 1.0
    density += 0.5 * math.log(product)

    # Rotate back to the coefficients, and map those to the effects.
    for i in range(size):
        coefficients[i] = _dot(runs, values, size + i, x)
    effects = np.empty(len(offset))
    for i in range(len(offset)):
        effects[i] = offset[i] + _dot(runs, values, 2 * size + i, coefficients)
    return np.asarray(density), scalar_values, effects, tape


@kernel
def unwhiten_gradient(
    by_density: Array,
    by_scalars: Array,
    by_effects: Array,
    scalar_values: Array,
    tape: Array,
    z: Array,
    scalars: Array,
    mixing: Array,
    curves: Array,
    kinds: Array,
    runs: Array,
    values: Array,
    offset: Array,
    shape: Array,
) -> Array:
    """`unwhiten` backwards: from the derivatives in its first three results to the derivative in `z`."""
    count = len(scalars)
    free = mixing.shape[1]
    size = curves.shape[1]
    shifting = shape[SHIFTING]
    raw = tape[_RAW]
    x = tape[_X]
    pulls = tape[_PULLS]
    sds = tape[_SDS]
    weight = by_density.item()
    by_z = np.zeros(len(z))
    by_coefficients = np.zeros(size)
    by_x = np.zeros(shifting + size)
    precisions = np.ones(count + 1)
    by_precisions = np.zeros(count + 1)
    for k in range(count):
        precisions[k] = 1 / scalar_values[k] ** 2

    # Back through the map to the effects, and the rotation.
    for i in range(len(offset)):
        _add(runs, values, 2 * size + i, by_effects[i], by_coefficients)
    for i in range(size):
        _add(runs, values, size + i, by_coefficients[i], by_x)

    # Back through the rotated coefficients, each of which passes its derivative to those before it.
    gain = _gain(scalars, raw, shape[DIVISOR])
    by_gain = 0.0
    for i in range(size - 1, -1, -1):
        prior_precision = precisions[kinds[SPREAD, i]]
        sd = sds[i]
        value = x[shifting + i]
        by_value = by_x[shifting + i] - weight * prior_precision * value
        by_mean = by_value * sd
        by_z[free + i] = by_mean
        lower = 0.0
        if kinds[BOUND_ROW, i] != UNBOUNDED:
            lower = curves[BOUND_CONSTANT, i] - _dot(runs, values, kinds[BOUND_ROW, i], x)
            _, slope, shift_slope = _positive(gain * pulls[i] * sd - lower / sd, z[free + i])
            by_z[free + i] = by_value * sd * slope + weight * (1 - slope)
            by_mean = by_z[free + i] * shift_slope
            _add(runs, values, kinds[BOUND_ROW, i], by_mean / sd - by_value, by_x)
        by_log_sd = by_value * (value - lower) + by_mean * (gain * pulls[i] * sd + lower / sd) + weight
        by_total_precision = -0.5 * sd * sd * by_log_sd
        by_precisions[kinds[SPREAD, i]] += by_total_precision + 0.5 * weight * (
            1 / prior_precision - value * value
        )
        by_gain += by_total_precision * curves[PRECISION, i] + by_mean * sd * pulls[i]
        _add(runs, values, i, -by_mean * sd * gain, by_x)

    # Back through the scalars, their mixing and the skew.
    for k in range(count):
        if scalars[k, KIND] == GIVEN:
            continue
        _, slope, _, density_slope = _constrain(scalars[k], raw[k])
        by_raw = by_scalars[k] * slope + weight * density_slope
        if by_precisions[k] != 0:  # A scalar that is no spread may be zero.
            by_raw -= 2 * by_precisions[k] * precisions[k] * slope / scalar_values[k]
        if k < shifting:
            by_raw += by_x[k]
        if k == shape[DIVISOR]:
            by_raw -= by_gain * gain
        for j in range(free):
            by_z[j] += by_raw * mixing[k, j]
    for j in range(free):
        skew = mixing[count, j]
        root = math.sqrt(1 + z[j] * z[j])
        slope = 1 + skew * z[j] / root
        by_z[j] = by_z[j] * slope + weight * skew / (slope * root**3)
    return by_z


@kernel
def gather(effects: Array, codes: Array) -> Array:
    """The predictor of each row of `codes`: the sum of the effects that it lists."""
    eta = np.empty(len(codes))
    for i in range(len(codes)):
        total = 0.0
        for t in range(codes.shape[1]):
            total += effects[codes[i, t]]
        eta[i] = total
    return eta


@kernel
def scatter(by_eta: Array, effects: Array, codes: Array) -> Array:
    """`gather` backwards."""
    by_effects = np.zeros(len(effects))
    for i in range(len(codes)):
        for t in range(codes.shape[1]):
            by_effects[codes[i, t]] += by_eta[i]
    return by_effects


@kernel
def _products(factors: Array, codes: Array) -> Array:
    """For each row of `codes`, the product of the factors that it lists."""
    products = np.empty(len(codes))
    for i in range(len(codes)):
        product = 1.0
        for t in range(codes.shape[1]):
            product *= factors[codes[i, t]]
        products[i] = product
    return products


@kernel
def exp_sum(
    effects: Array, left: Array, right: Array, starts: Array, columns: Array, weights: Array
) -> tuple[Array, Array]:
    """sum(weights * exp(eta)) as a' M b, and its gradient.

    a and b are the relativities of the level combinations in `left` and `right`; the rest is M, by rows.
    """
    factors = np.empty(len(effects))
    for i in range(len(effects)):
        factors[i] = math.exp(effects[i])
    a = _products(factors, left)
    b = _products(factors, right)
    by_b = np.zeros(len(b))
    gradient = np.zeros(len(effects))
    total = 0.0
    # The derivative in an effect is the part of the total that comes from the combinations that hold it.
    for i in range(len(a)):
        row_total = 0.0
        relativity = a[i]
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            weight = weights[entry]
            row_total += weight * b[j]
            by_b[j] += weight * relativity
        row_total *= relativity
        total += row_total
        for t in range(left.shape[1]):
            gradient[left[i, t]] += row_total
    for j in range(len(b)):
        column_total = by_b[j] * b[j]
        for t in range(right.shape[1]):
            gradient[right[j, t]] += column_total
    return np.asarray(total), gradient
