"""The sampler's inner loops, each with its gradient. docs/sampling.md gives the mathematics.

`unwhiten` takes the sampler's coordinates to scalars and effects, and returns the log prior with the
log Jacobian. Its data, built by `whitening.py`:

- `scalars`: a row for each scalar, with the columns named below.
- `mixing`: scalars by free coordinates; its extra last row is each coordinate's skew.
- `curves`: the data's precision and linear term for each coefficient, and the constant of its lower bound.
- `kinds`: for each coefficient, the scalar that is its spread (-1 for none) and the row of `runs` that
  moves its lower bound with the earlier coefficients (0 for no bound).
- `runs`, `values`: matrices whose rows each hold one unbroken run of entries. A row of `runs` has the
  run's first column and its place in `values`. First come the couplings, then the rotation, then the
  map from coefficients to effects, then the bounds.
- `shape`: how many scalars shift the coefficients, and which one divides the precision (-1 for none).
"""

import math

import numba
import numpy as np

KIND, LOWER, UPPER, IS_LOG, MEAN, SD, CENTRE, ANCHOR = range(8)
GIVEN, REAL, POSITIVE, BOUNDED = range(4)

type Array = np.ndarray

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
kernel = numba.njit(**_OPTIONS)
inlined = numba.njit(**_OPTIONS, forceinline=True, _nrt=False)


@inlined
def _dot(runs: Array, values: Array, row: int, x: Array) -> float:
    # Unsigned positions spare Numba its test for negative ones, which stops the loop from vectorising.
    first, start = np.uint64(runs[row, 0]), np.uint64(runs[row, 1])
    total = 0.0
    for j in range(np.uint64(runs[row + 1, 1]) - start):
        total += values[start + j] * x[first + j]
    return total


@inlined
def _add(runs: Array, values: Array, row: int, factor: float, x: Array) -> None:
    first, start = np.uint64(runs[row, 0]), np.uint64(runs[row, 1])
    for j in range(np.uint64(runs[row + 1, 1]) - start):
        x[first + j] += factor * values[start + j]


@kernel
def _constrain(row: Array, raw: float) -> tuple[float, float, float, float]:
    """A scalar's value and its derivative; its log prior plus log Jacobian, and the derivative of that."""
    value, slope, density, pull = raw, 1.0, 0.0, 0.0
    if row[KIND] == GIVEN:
        return value, 0.0, density, pull
    if row[KIND] == POSITIVE:
        slope = math.exp(raw)
        value, density, pull = row[LOWER] + slope, raw, 1.0
    elif row[KIND] == BOUNDED:
        share, width = 1 / (1 + math.exp(-raw)), row[UPPER] - row[LOWER]
        value, slope = row[LOWER] + width * share, width * share * (1 - share)
        density, pull = math.log(slope), 1 - 2 * share
    if row[IS_LOG]:
        error = (math.log(value) - row[MEAN]) / row[SD]
        density -= math.log(value)
        pull -= (1 + error / row[SD]) * slope / value
    else:
        error = (value - row[MEAN]) / row[SD]
        pull -= error / row[SD] * slope
    return value, slope, density - 0.5 * error * error, pull


@kernel
def _positive(mean: float, z: float) -> tuple[float, float, float]:
    """A positive value near a unit normal of this mean cut at zero; its derivative in z; and the shift's in mean."""
    root = math.sqrt(mean * mean + 4)
    typical = (mean + root) / 2 if mean > 0 else 2 / (root - mean)
    rest = -math.expm1(-typical)
    t = z + typical + math.log(rest)
    return max(t, 0.0) + math.log1p(math.exp(-abs(t))), 1 / (1 + math.exp(-t)), typical / (root * rest)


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
    count, free, size, shifts = len(scalars), mixing.shape[1], curves.shape[1], shape[0]
    tape = np.empty((5, count + size))
    raw, x, pulls, sds, coefficients = tape[0], tape[1], tape[2], tape[3], tape[4]
    scalar_values, precisions, warped = np.empty(count), np.ones(count + 1), np.empty(free)
    density = 0.0
    for j in range(free):
        root = math.sqrt(1 + z[j] * z[j])
        warped[j] = z[j] + mixing[count, j] * (root - 1)
        density += math.log1p(mixing[count, j] * z[j] / root)
    for k in range(count):
        raw[k] = scalars[k, CENTRE]
        for j in range(free):
            raw[k] += mixing[k, j] * warped[j]
        scalar_values[k], _, prior, _ = _constrain(scalars[k], raw[k])
        density += prior
        precisions[k] = 1 / scalar_values[k] ** 2
        if k < shifts:
            x[k] = raw[k] - scalars[k, ANCHOR]
    gain = math.exp(scalars[shape[1], ANCHOR] - raw[shape[1]]) if shape[1] >= 0 else 1.0
    product = 1.0
    for i in range(size):
        prior = precisions[kinds[0, i]]
        variance = 1 / (gain * curves[0, i] + prior)
        sds[i] = math.sqrt(variance)
        pulls[i] = curves[1, i] - _dot(runs, values, i, x)
        mean = gain * pulls[i] * sds[i]
        lower, standard, slope = 0.0, mean + z[free + i], 1.0
        if kinds[1, i]:
            lower = curves[2, i] - _dot(runs, values, kinds[1, i], x)
            standard, slope, _ = _positive(mean - lower / sds[i], z[free + i])
        x[shifts + i] = lower + sds[i] * standard
        density -= 0.5 * prior * x[shifts + i] ** 2
        product *= prior * variance * slope * slope
        if product < 1e-100:
            density += 0.5 * math.log(product)
            product = 1.0
    density += 0.5 * math.log(product)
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
    """`unwhiten` backwards."""
    count, free, size, shifts = len(scalars), mixing.shape[1], curves.shape[1], shape[0]
    raw, x, pulls, sds, weight = tape[0], tape[1], tape[2], tape[3], by_density.item()
    by_z, by_coefficients, by_x = np.zeros(len(z)), np.zeros(size), np.zeros(shifts + size)
    precisions, by_precisions = np.ones(count + 1), np.zeros(count + 1)
    for k in range(count):
        precisions[k] = 1 / scalar_values[k] ** 2
    for i in range(len(offset)):
        _add(runs, values, 2 * size + i, by_effects[i], by_coefficients)
    for i in range(size):
        _add(runs, values, size + i, by_coefficients[i], by_x)
    gain = math.exp(scalars[shape[1], ANCHOR] - raw[shape[1]]) if shape[1] >= 0 else 1.0
    by_gain = 0.0
    for i in range(size - 1, -1, -1):
        prior, sd, value = precisions[kinds[0, i]], sds[i], x[shifts + i]
        by_value = by_x[shifts + i] - weight * prior * value
        by_mean = by_z[free + i] = by_value * sd
        lower = 0.0
        if kinds[1, i]:
            lower = curves[2, i] - _dot(runs, values, kinds[1, i], x)
            _, slope, shift = _positive(gain * pulls[i] * sd - lower / sd, z[free + i])
            by_z[free + i] = by_value * sd * slope + weight * (1 - slope)
            by_mean = by_z[free + i] * shift
            _add(runs, values, kinds[1, i], by_mean / sd - by_value, by_x)
        by_log_sd = by_value * (value - lower) + by_mean * (gain * pulls[i] * sd + lower / sd) + weight
        by_total = -0.5 * sd * sd * by_log_sd
        by_precisions[kinds[0, i]] += by_total + 0.5 * weight * (1 / prior - value * value)
        by_gain += by_total * curves[0, i] + by_mean * sd * pulls[i]
        _add(runs, values, i, -by_mean * sd * gain, by_x)
    for k in range(count):
        if scalars[k, KIND] == GIVEN:
            continue
        _, slope, _, pull = _constrain(scalars[k], raw[k])
        by_raw = by_scalars[k] * slope + weight * pull
        if by_precisions[k] != 0:
            by_raw -= 2 * by_precisions[k] * precisions[k] * slope / scalar_values[k]
        if k < shifts:
            by_raw += by_x[k]
        if k == shape[1]:
            by_raw -= by_gain * gain
        for j in range(free):
            by_z[j] += by_raw * mixing[k, j]
    for j in range(free):
        skew, root = mixing[count, j], math.sqrt(1 + z[j] * z[j])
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
    a, b = _products(factors, left), _products(factors, right)
    by_b, gradient, total = np.zeros(len(b)), np.zeros(len(effects)), 0.0
    for i in range(len(a)):
        row, own = 0.0, a[i]
        for entry in range(starts[i], starts[i + 1]):
            j, weight = columns[entry], weights[entry]
            row += weight * b[j]
            by_b[j] += weight * own
        row *= own
        total += row
        for t in range(left.shape[1]):
            gradient[left[i, t]] += row
    for j in range(len(b)):
        share = by_b[j] * b[j]
        for t in range(right.shape[1]):
            gradient[right[j, t]] += share
    return np.asarray(total), gradient
