"""The sampler's inner loops, each with its gradient. docs/sampling.md gives the mathematics.

`unwhiten` takes the sampler's coordinates to scalars and effects, and returns the log prior with the
log Jacobian. Its data, built by `whitening.py` and `kernel_data.py`:

- `scalars`: a row for each scalar, with the columns named below.
- `mixing`: scalars by free coordinates; its extra last row is each coordinate's skew.
- `curves`: the data's precision and linear term for each coefficient, the constant of its lower bound, and
  for a level of a monotone term its share of the gap that it splits, and the two floors of `terms/steps.py`.
- `kinds`: for each coefficient, the scalar that is its spread (-1 for none) and the row of `runs` that
  moves its lower bound with the earlier coefficients (0 for no bound). The other rows are 0 but for a level of
  a monotone term: how many steps the term has, and the level's `walks.Placement`. The first level, which follows
  the term's evenness, also says how many walks share its spread.
- `runs`, `values`: matrices whose rows each hold one unbroken run of entries. A row of `runs` has the
  run's first column and its place in `values`. First come the couplings, then the rotation, then the
  map from coefficients to effects, then the bounds.
- `shape`: how many scalars shift the coefficients, and which one divides the precision (-1 for none).

The vector `x` holds the departures of the shifting scalars from their anchors, and then the rotated
coefficients. A name that starts with `by_` is a derivative of the result. The loops are written out, with few
calls, because they run in every gradient.
"""

import math

import numpy as np

from bayesrate.machine.compiling import cached_jit

# The columns of `scalars`. MEAN and SD are the prior's, and are those of the logarithm if IS_LOG.
# CENTRE is the raw value where the coordinates are zero, and ANCHOR the one where the whitening was built.
SCALAR_COLUMNS = 8
KIND, LOWER, UPPER, IS_LOG, MEAN, SD, CENTRE, ANCHOR = range(SCALAR_COLUMNS)
# The kinds of scalar. A POSITIVE one has a lower bound alone, which need not be zero.
GIVEN, REAL, POSITIVE, BOUNDED = range(4)
# The rows of `curves`.
CURVE_ROWS = 6
PRECISION, LINEAR, BOUND_CONSTANT, SHARE, LEAST_STEP, LEAST_FREEDOM = range(CURVE_ROWS)
# The rows of `kinds`.
KIND_ROWS = 7
SPREAD, BOUND_ROW, WALKS, STEPS, FIRST_STEP, OWN_STEPS, OTHER_STEPS = range(KIND_ROWS)
UNBOUNDED = 0
# The columns of `runs`.
FIRST_COLUMN, START = range(2)
# The elements of `shape`.
SHIFTING, DIVISOR = range(2)
# The rows of the tape, on which `unwhiten` leaves what its gradient needs.
_TAPE_ROWS = 8
_RAW, _X, _PULLS, _SDS, _LOG_GAPS, _LOG_OWN_GAPS, _LOG_SPLIT_GAPS, COEFFICIENTS = range(_TAPE_ROWS)

_LEAST_PRODUCT = 1e-100
"""Factors are multiplied to save logarithms, until their product is in danger of underflowing."""
_FAR_LEFT = -30.0
"""Below this, a softplus equals the exponential to rounding."""
_LEAST_WIDTH = 1e-8
"""Added to the width of a gap, in standard deviations, so that one that has underflowed can still be split."""
_DIGAMMA_SHIFT = 10
"""The digamma function's series is right to nine digits from here on."""

# These shape the map to a monotone term's gaps. Like all of the whitening, they change the speed and not the answer.
# They bring z near to a standard normal for freedoms from 0.005 to 4, with much data or none.
_SUMMED_STEPS = 0.8
"""The mean square of a sum of k steps is about 1 + (k - 1) d times this, over that of their squares."""
_STRETCH = 2.0
_BEND = 2.0
_DELAY = 4.0
"""How far `_log_gap` stretches its left tail, how sharply that sets in, and how far out the data can push it."""
_CAUTION = 1.5
"""The stretch is put off by up to this much in a gap so wide that the data sees where in it a jump lies. Without
it, the jump would cross the gap within too short a move of z."""
_NARROWING = 0.3
"""The two parts of a narrow gap each vary with z, so z is shrunk by this share, near 1 - 1/sqrt(2)."""

type Array = np.ndarray
type Four = tuple[float, float, float, float]

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
kernel = cached_jit(**_OPTIONS)
inlined = cached_jit(**_OPTIONS, forceinline=True, _nrt=False)  # With no counting of references to arrays.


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


# The levels of a monotone term. They are here because a kernel's disk cache notices no change to another file.


@kernel
def _softplus(t: float) -> tuple[float, float]:
    """log(1 + exp(t)), and its derivative."""
    small = math.exp(-abs(t))
    slope = 1 / (1 + small) if t > 0 else small / (1 + small)
    return max(t, 0.0) + math.log1p(small), slope


@kernel
def _log_gap(z: float, mean: float, freedom: float, caution: float) -> tuple[float, float, Four, Four]:
    """Near the log of the quantile at the normal score z, for the density v**(freedom - 1) exp(-(v - mean)**2 / 2).

    It is a softplus about the typical value. With little freedom much of the mass is all but at zero, so the
    left tail is stretched. Returns the value, its slope in z, and the derivatives of both in the four arguments.
    """
    root = math.sqrt(mean * mean + 4 * freedom)
    typical = (mean + root) / 2 if mean > 0 else 2 * freedom / (root - mean)
    typical_slope = -math.expm1(-typical)
    square = 1 + typical * typical
    width = math.sqrt(square / (square + freedom))
    width_by_typical = width * typical * (1 / square - 1 / (square + freedom))
    width_by_freedom = -0.5 * width / (square + freedom)

    t = typical + math.log(typical_slope) + width * z
    body = t
    body_slope = 1.0
    body_curve = 0.0
    if t > _FAR_LEFT:
        softplus, softplus_slope = _softplus(t)
        body = math.log(softplus)
        body_slope = softplus_slope / softplus
        body_curve = body_slope * (1 - softplus_slope - body_slope)
    t_by_typical = 1 / typical_slope + width_by_typical * z

    # The further the data holds the gap from zero, the further out the stretch sets in.
    stretch = _STRETCH / (freedom * (1 + freedom / 2))
    stretch_by_freedom = -stretch * (1 / freedom + 1 / (2 + freedom))
    delay = _DELAY * typical * typical / (typical + _DELAY**2)
    delay_by_typical = _DELAY * (1 - (_DELAY**2 / (typical + _DELAY**2)) ** 2)
    tail, tail_slope = _softplus(-_BEND * (caution + delay + z))
    tail_curve = _BEND * tail_slope * (1 - tail_slope)

    value = body - stretch * tail / _BEND
    slope = body_slope * width + stretch * tail_slope
    value_by_typical = body_slope * t_by_typical + stretch * tail_slope * delay_by_typical
    value_by_freedom = body_slope * width_by_freedom * z - stretch_by_freedom * tail / _BEND
    slope_by_z = body_curve * width * width - stretch * tail_curve
    slope_by_typical = body_curve * t_by_typical * width + body_slope * width_by_typical
    slope_by_typical -= stretch * tail_curve * delay_by_typical
    slope_by_freedom = (
        body_curve * z * width + body_slope
    ) * width_by_freedom + stretch_by_freedom * tail_slope
    of_value = (
        slope,
        value_by_typical * typical / root,
        value_by_freedom + value_by_typical / root,
        stretch * tail_slope,
    )
    of_slope = (
        slope_by_z,
        slope_by_typical * typical / root,
        slope_by_freedom + slope_by_typical / root,
        -stretch * tail_curve,
    )
    return value, slope, of_value, of_slope


@kernel
def _gap_precision(prior_precision: float, freedom: float, steps: int) -> tuple[float, float]:
    """The precision of the normal factor in the prior of a sum of steps, and its derivative in the freedom."""
    if steps == 0:
        return 0.0, 0.0
    growth = _SUMMED_STEPS * (steps - 1)
    precision = prior_precision / (1 + growth * freedom)
    return precision, -precision * growth / (1 + growth * freedom)


@kernel
def _open_gap(
    z: float, linear: float, precision: float, freedom: float, by_own: float, weight: float
) -> tuple[float, float, Four]:
    """The log of a gap beyond the levels placed so far, and the log Jacobian.

    Then the derivatives, in the first four arguments, of `by_own` times the one plus `weight` times the other.
    """
    sd = 1 / math.sqrt(precision)
    mean = linear * sd
    value, slope, of_value, of_slope = _log_gap(z, mean, freedom, 0.0)
    by_slope = weight / slope
    by_z = by_own * of_value[0] + by_slope * of_slope[0]
    by_mean = by_own * of_value[1] + by_slope * of_slope[1]
    by_freedom = by_own * of_value[2] + by_slope * of_slope[2]
    by_precision = -0.5 * (by_own + by_mean * mean) / precision
    return math.log(sd) + value, math.log(slope), (by_z, by_mean * sd, by_precision, by_freedom)


@kernel
def _within(mean: float, width: float) -> tuple[float, float, float]:
    """A mean beyond a gap's far end, drawn in to one that is as far above the near end in density.

    Returns its derivatives in the mean and the width too.
    """
    if mean <= width:
        return mean, 1.0, 0.0
    drawn_in = math.sqrt(width * (2 * mean - width))
    return drawn_in, width / drawn_in, (mean - width) / drawn_in


@kernel
def _split_gap(
    z: float,
    linear: float,
    precision: float,
    own_freedom: float,
    other_freedom: float,
    gap: float,
    by_odds: float,
    weight: float,
) -> tuple[float, float, tuple[float, float, float, float, float, float]]:
    """The log odds of the two parts of a gap, and the log Jacobian. Each part is placed from its own end.

    Then the derivatives, in the first six arguments, of `by_odds` times the one plus `weight` times the other.
    """
    sd = 1 / math.sqrt(precision)
    mean = linear * sd
    width = gap / sd + _LEAST_WIDTH
    squeeze = (
        own_freedom + other_freedom
    ) / width  # In a narrow gap, the parts share it as their freedoms do.
    scale = 1 - _NARROWING * squeeze / (1 + squeeze)
    own_mean, own_by_mean, own_by_width = _within(mean, width)
    other_mean, other_by_mean, other_by_width = _within(width - mean, width)
    caution = _CAUTION * width / (1 + width)
    own, own_slope, of_own, of_own_slope = _log_gap(scale * z, own_mean - squeeze, own_freedom, caution)
    other, other_slope, of_other, of_other_slope = _log_gap(
        -scale * z, other_mean - squeeze, other_freedom, caution
    )
    slope = own_slope + other_slope

    by_slope = weight / slope
    by_scaled = by_odds * slope + by_slope * (of_own_slope[0] - of_other_slope[0])
    by_scale = by_scaled * z + weight / scale
    by_own_mean = by_odds * of_own[1] + by_slope * of_own_slope[1]
    by_other_mean = -by_odds * of_other[1] + by_slope * of_other_slope[1]
    by_squeeze = -by_own_mean - by_other_mean - by_scale * _NARROWING / (1 + squeeze) ** 2
    by_own_freedom = by_odds * of_own[2] + by_slope * of_own_slope[2] + by_squeeze / width
    by_other_freedom = -by_odds * of_other[2] + by_slope * of_other_slope[2] + by_squeeze / width
    by_mean = by_own_mean * own_by_mean - by_other_mean * other_by_mean
    by_caution = by_odds * (of_own[3] - of_other[3]) + by_slope * (of_own_slope[3] + of_other_slope[3])
    by_width = by_own_mean * own_by_width + by_other_mean * (other_by_mean + other_by_width)
    by_width += by_caution * _CAUTION / (1 + width) ** 2 - by_squeeze * squeeze / width
    by_precision = 0.5 * (by_width * gap / sd - by_mean * mean) / precision
    derivatives = (
        by_scaled * scale,
        by_mean * sd,
        by_precision,
        by_own_freedom,
        by_other_freedom,
        by_width / sd,
    )
    return own - other, math.log(slope * scale), derivatives


@kernel
def _freedom(evenness: float, least: float) -> tuple[float, float]:
    """The degrees of freedom of each step, as `terms/steps.py` defines them, and their derivative."""
    log_range = -math.log(least)
    freedom = math.exp(-log_range * 0.5 * math.erfc(evenness / math.sqrt(2)))
    normal_density = math.exp(-0.5 * evenness * evenness) / math.sqrt(2 * math.pi)
    return freedom, freedom * log_range * normal_density


@kernel
def _spread_shift(evenness: float, steps: int, least_freedom: float) -> tuple[float, float]:
    """The move in the log of a monotone term's spread that keeps its whole rise as it is at an evenness of 0.

    The data fixes that rise, which would tie the two along a narrow ridge. Returns the derivative too.
    """
    freedom, freedom_slope = _freedom(evenness, least_freedom)
    at_zero = math.sqrt(least_freedom)
    # The rise, in spreads, is at least one jump. The mean step grows more slowly than its freedom does.
    rise = 1 + steps * freedom / (1 + freedom / 2)
    rise_at_zero = 1 + steps * at_zero / (1 + at_zero / 2)
    return math.log(rise_at_zero / rise), -steps * freedom_slope / (rise * (1 + freedom / 2) ** 2)


@kernel
def _digamma(value: float) -> float:
    total = 0.0
    for shift in range(_DIGAMMA_SHIFT):
        total -= 1 / (value + shift)
    value += _DIGAMMA_SHIFT
    inverse_square = 1 / (value * value)
    series = inverse_square * (1 / 12 - inverse_square * (1 / 120 - inverse_square / 252))
    return total + math.log(value) - 0.5 / value - series


@kernel
def _steps_prior(log_steps: Array, prior_precision: float, freedom: float) -> float:
    """The log density of the logarithms of one monotone term's steps."""
    constant = 0.5 * freedom * math.log(prior_precision / 2) - math.lgamma(freedom / 2)
    total = len(log_steps) * constant
    for log_step in log_steps:
        total += freedom * log_step - 0.5 * prior_precision * math.exp(2 * log_step)
    return total


@kernel
def _steps_prior_gradient(
    log_steps: Array, prior_precision: float, freedom: float, weight: float, by_log_steps: Array
) -> tuple[float, float]:
    """`_steps_prior` backwards. Fills `by_log_steps`, and returns the derivatives in the other two."""
    by_precision = len(log_steps) * 0.5 * freedom / prior_precision
    by_freedom = len(log_steps) * 0.5 * (math.log(prior_precision / 2) - _digamma(freedom / 2))
    for i in range(len(log_steps)):
        square = math.exp(2 * log_steps[i])
        by_log_steps[i] = weight * (freedom - prior_precision * square)
        by_precision -= 0.5 * square
        by_freedom += log_steps[i]
    return weight * by_precision, weight * by_freedom


@kernel
def _place_walk(
    start: int,
    z: Array,
    gain: float,
    prior_precision: float,
    curves: Array,
    kinds: Array,
    runs: Array,
    values: Array,
    shifting: int,
    tape: Array,
) -> float:
    """Place the levels of the monotone term that begins at `start`. Returns their log prior and log Jacobian.

    Gaps are kept as logarithms, each at its first step, so that the smallest lose no digits.
    """
    x = tape[_X]
    log_gaps = tape[_LOG_GAPS]
    end = start + kinds[STEPS, start]
    freedom, _ = _freedom(x[shifting + start - 1], curves[LEAST_FREEDOM, start])
    least_step = curves[LEAST_STEP, start] / math.sqrt(prior_precision)
    density = 0.0
    for i in range(start, end):
        first = kinds[FIRST_STEP, i]
        own = kinds[OWN_STEPS, i]
        other = kinds[OTHER_STEPS, i]
        own_precision, _ = _gap_precision(prior_precision, freedom, own)
        other_precision, _ = _gap_precision(prior_precision, freedom, other)
        precision = gain * curves[PRECISION, i] + own_precision + other_precision
        pull = curves[LINEAR, i] - _dot(runs, values, i, x)
        tape[_PULLS, i] = pull
        gap = 0.0
        if other == 0:
            log_gaps[first], log_jacobian = _open_gap(z[i], gain * pull, precision, own * freedom, 0.0, 0.0)[
                :2
            ]
        else:
            log_gap = log_gaps[first]
            tape[_LOG_SPLIT_GAPS, i] = log_gap
            gap = math.exp(log_gap)
            linear = gain * (pull + curves[PRECISION, i] * curves[SHARE, i] * gap) + other_precision * gap
            log_odds, log_jacobian = _split_gap(
                z[i], linear, precision, own * freedom, other * freedom, gap, 0.0, 0.0
            )[:2]
            log_gaps[first] = log_gap - _softplus(-log_odds)[0]
            log_gaps[first + own] = log_gaps[first] - log_odds
        density += log_jacobian
        tape[_LOG_OWN_GAPS, i] = log_gaps[first]
        least_steps = own - curves[SHARE, i] * (own + other)
        x[shifting + i] = math.exp(log_gaps[first]) - curves[SHARE, i] * gap + least_steps * least_step
    return density + _steps_prior(log_gaps[start:end], prior_precision, freedom)


@kernel
def _place_walk_gradient(
    start: int,
    z: Array,
    gain: float,
    prior_precision: float,
    curves: Array,
    kinds: Array,
    runs: Array,
    values: Array,
    shifting: int,
    tape: Array,
    weight: float,
    by_x: Array,
    by_z: Array,
) -> tuple[float, float]:
    """`_place_walk` backwards, into `by_x` and `by_z`. Returns the derivatives in the gain and the precision."""
    steps = kinds[STEPS, start]
    freedom, freedom_slope = _freedom(tape[_X, shifting + start - 1], curves[LEAST_FREEDOM, start])
    least_step = curves[LEAST_STEP, start] / math.sqrt(prior_precision)
    by_log_gaps = np.empty(steps)
    by_prior_precision, by_freedom = _steps_prior_gradient(
        tape[_LOG_GAPS, start : start + steps], prior_precision, freedom, weight, by_log_gaps
    )
    by_gain = 0.0
    for i in range(start + steps - 1, start - 1, -1):
        first = kinds[FIRST_STEP, i] - start
        own = kinds[OWN_STEPS, i]
        other = kinds[OTHER_STEPS, i]
        share = curves[SHARE, i]
        own_precision, own_precision_slope = _gap_precision(prior_precision, freedom, own)
        other_precision, other_precision_slope = _gap_precision(prior_precision, freedom, other)
        precision = gain * curves[PRECISION, i] + own_precision + other_precision
        pull = tape[_PULLS, i]
        by_value = by_x[shifting + i]
        by_prior_precision -= 0.5 * by_value * (own - share * (own + other)) * least_step / prior_precision
        by_own = by_log_gaps[first] + by_value * math.exp(tape[_LOG_OWN_GAPS, i])
        gap = 0.0
        by_other_freedom = 0.0
        if other == 0:
            by_z[i], by_linear, by_precision, by_own_freedom = _open_gap(
                z[i], gain * pull, precision, own * freedom, by_own, weight
            )[2]
        else:
            gap = math.exp(tape[_LOG_SPLIT_GAPS, i])
            own_part = math.exp(tape[_LOG_OWN_GAPS, i] - tape[_LOG_SPLIT_GAPS, i])
            by_other = by_log_gaps[first + own]
            by_odds = by_own * (1 - own_part) - by_other * own_part
            pull += curves[PRECISION, i] * share * gap
            linear = gain * pull + other_precision * gap
            by_z[i], by_linear, by_precision, by_own_freedom, by_other_freedom, by_gap = _split_gap(
                z[i], linear, precision, own * freedom, other * freedom, gap, by_odds, weight
            )[2]
            by_gap += by_linear * (gain * curves[PRECISION, i] * share + other_precision) - by_value * share
            by_log_gaps[first] = by_own + by_other + by_gap * gap
        by_other_precision = by_precision + by_linear * gap
        by_prior_precision += (
            by_precision * own_precision + by_other_precision * other_precision
        ) / prior_precision
        by_freedom += by_precision * own_precision_slope + by_other_precision * other_precision_slope
        by_freedom += by_own_freedom * own + by_other_freedom * other
        by_gain += by_precision * curves[PRECISION, i] + by_linear * pull
        _add(runs, values, i, -by_linear * gain, by_x)
    by_x[shifting + start - 1] += by_freedom * freedom_slope
    return by_gain, by_prior_precision


# The whole change of variables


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
    for i in range(size):
        if kinds[WALKS, i] > 0:  # The evenness is its own coordinate, as the data says nothing of it alone.
            shift, _ = _spread_shift(z[free + i - 1], kinds[STEPS, i], curves[LEAST_FREEDOM, i])
            raw[kinds[SPREAD, i]] += shift / kinds[WALKS, i]
    for k in range(count):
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
        if kinds[STEPS, i] > 0:
            if kinds[WALKS, i] > 0:
                density += _place_walk(
                    i, z[free:], gain, prior_precision, curves, kinds, runs, values, shifting, tape
                )
            continue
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
        if kinds[STEPS, i] > 0:
            if kinds[WALKS, i] > 0:
                by_walks_gain, by_walks_precision = _place_walk_gradient(
                    i,
                    z[free:],
                    gain,
                    prior_precision,
                    curves,
                    kinds,
                    runs,
                    values,
                    shifting,
                    tape,
                    weight,
                    by_x,
                    by_z[free:],
                )
                by_gain += by_walks_gain
                by_precisions[kinds[SPREAD, i]] += by_walks_precision
            continue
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
    by_raws = np.zeros(count)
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
        by_raws[k] = by_raw
    for i in range(size):
        if kinds[WALKS, i] > 0:
            _, shift_slope = _spread_shift(z[free + i - 1], kinds[STEPS, i], curves[LEAST_FREEDOM, i])
            by_z[free + i - 1] += by_raws[kinds[SPREAD, i]] * shift_slope / kinds[WALKS, i]
    for j in range(free):
        skew = mixing[count, j]
        root = math.sqrt(1 + z[j] * z[j])
        slope = 1 + skew * z[j] / root
        by_z[j] = by_z[j] * slope + weight * skew / (slope * root**3)
    return by_z


@kernel
def unwhiten_each(
    z: Array,
    scalars: Array,
    mixing: Array,
    curves: Array,
    kinds: Array,
    runs: Array,
    values: Array,
    offset: Array,
    shape: Array,
) -> tuple[Array, Array, Array]:
    """For each row of `z`: the log prior, the scalars followed by the coefficients, and the effects."""
    count = len(scalars)
    each_prior = np.empty(len(z))
    each_values = np.empty((len(z), count + curves.shape[1]))
    each_effects = np.empty((len(z), len(offset)))
    for row in range(len(z)):
        prior, own, effects, tape = unwhiten(
            z[row], scalars, mixing, curves, kinds, runs, values, offset, shape
        )
        each_prior[row] = prior.item()
        for i in range(count):
            each_values[row, i] = own[i]
        coefficients = each_values[row, count:]
        for i in range(len(coefficients)):
            coefficients[i] = tape[COEFFICIENTS, i]
        for i in range(len(effects)):
            each_effects[row, i] = effects[i]
    return each_prior, each_values, each_effects
