"""Whether a quote is mistyped, and if so what was meant. `bayesrate.market.likelihood.slips` has the prior.

Both are judged by the normal distribution that the transformed quote has without itself. What was meant is a
`score` of that distribution. A quote that is as written draws one afresh, as a pseudo-prior.
"""

import math

import numpy as np

from bayesrate.market.likelihood.slips import LEAST_SLIP, MOST_SLIP, SLIP_CHANCE, SLIP_DENSITY
from bayesrate.market.likelihood.student import FREEDOM
from bayesrate.market.sampler.steps.algebra import Array, leaf
from bayesrate.market.sampler.steps.errors import transform
from bayesrate.market.sampler.steps.metropolis import accepts
from bayesrate.market.sampler.steps.state import Quotes

_TURN_SCATTER = 2.0
"""Of what `turn_about` proposes was meant, in standard deviations of the company's own error."""


@leaf
def _meant(power: float, transformed: float) -> float:
    """Not a number if it is out of the transform's range."""
    return transformed if power == 0 else math.log1p(power * transformed) / power


@leaf
def log_density(log_y: float, power: float, mean: float, sd: float) -> float:
    return (
        power * log_y
        - ((transform(log_y, power) - mean) / sd) ** 2 / 2
        - math.log(sd * math.sqrt(2 * math.pi))
    )


@leaf
def chances(written: float, power: float, mean: float, sd: float, score: float) -> tuple[float, float]:
    """The density of a quote if it is as written, and if it is a slip, each times its prior chance."""
    is_slip = LEAST_SLIP < abs(written - _meant(power, mean + sd * score)) < MOST_SLIP
    as_written = (1 - SLIP_CHANCE) * math.exp(log_density(written, power, mean, sd))
    return as_written, SLIP_CHANCE * SLIP_DENSITY * is_slip


@leaf
def decide(quotes: Quotes, row: int, mean: float, sd: float, score: float, rng: np.random.Generator) -> bool:
    """Draw whether a quote is a slip from this `score`. Returns whether what was meant has changed."""
    power = quotes.power[quotes.company[row]]
    before = quotes.meant[row]
    as_written, mistyped = chances(quotes.written[row], power, mean, sd, score)
    is_slip = rng.random() * (as_written + mistyped) < mistyped
    quotes.meant[row] = _meant(power, mean + sd * score) if is_slip else quotes.written[row]
    quotes.y[row] = transform(quotes.meant[row], power)
    return quotes.meant[row] != before


@leaf
def reconsider(quotes: Quotes, row: int, mean: float, sd: float, rng: np.random.Generator) -> bool:
    """`decide`, with a fresh score unless that would leave a slip too small or too large."""
    power = quotes.power[quotes.company[row]]
    score = rng.standard_normal()
    if chances(quotes.written[row], power, mean, sd, score)[1] == 0:
        if quotes.meant[row] == quotes.written[row]:
            return False
        score = (quotes.y[row] - mean) / sd
    return decide(quotes, row, mean, sd, score, rng)


@leaf
def exchange(quotes: Quotes, row: int, mean: float, sd: float, rng: np.random.Generator) -> bool:
    """Propose a slip for a Student-t outlier, or the reverse, with a new weight. Returns whether it is taken.

    A held weight would keep an outlier one for thousands of sweeps. A slip proposes its weight from the prior,
    and an outlier from the posterior that its distance from `mean` would give.
    """
    c = quotes.company[row]
    written, power, unique = quotes.written[row], quotes.power[c], quotes.unique[c]
    tariff_variance = max(sd**2 - unique / quotes.weight[row], 0.0)
    shape = FREEDOM / 2
    half_square = (transform(written, power) - mean) ** 2 / (2 * unique)

    is_slip = quotes.meant[row] != written
    if is_slip:
        weight = outlier_weight = rng.standard_gamma(shape + 0.5) / (shape + half_square)
        meant = written
    else:
        weight, outlier_weight = rng.standard_gamma(shape) / shape, quotes.weight[row]
        meant = _meant(power, mean + math.sqrt(tariff_variance + unique / weight) * rng.standard_normal())
        if not LEAST_SLIP < abs(written - meant) < MOST_SLIP:
            return False

    log_prior = shape * math.log(shape) - math.lgamma(shape)
    log_proposal = (shape + 0.5) * math.log(shape + half_square) - math.lgamma(shape + 0.5)
    log_proposal += math.log(outlier_weight) / 2 - half_square * outlier_weight
    outlier_sd = math.sqrt(tariff_variance + unique / outlier_weight)
    for_outlier = log_prior - log_proposal + log_density(written, power, mean, outlier_sd)
    for_outlier += math.log((1 - SLIP_CHANCE) / (SLIP_CHANCE * SLIP_DENSITY))
    if not accepts(for_outlier if is_slip else -for_outlier, rng):
        return False
    quotes.weight[row], quotes.meant[row], quotes.y[row] = weight, meant, transform(meant, power)
    return True


@leaf
def turn_about(quotes: Quotes, slip: int, levels: Array, rng: np.random.Generator) -> float:
    """Make a company's slips in one level true, and its true quotes there slips.

    If a company's effect follows a mistyped quote, the level's other quotes look mistyped, and none can come
    back alone. The level is that of `slip`, which must be one of the company's slips, drawn evenly. Returns the
    log of the Metropolis ratio, but for the density of what was meant. The caller undoes a refused move.
    """
    c = quotes.company[slip]
    all_slips = slips = believed = 0
    shift = 0.0
    for row in range(quotes.start[c], quotes.start[c + 1]):
        is_slip = quotes.meant[row] != quotes.written[row]
        all_slips += is_slip
        if levels[row] == levels[slip]:
            slips += is_slip
            believed += not is_slip
            shift += quotes.written[row] - quotes.meant[row]
    if believed == 0:
        return -math.inf
    shift /= slips

    log_ratio = (believed - slips) * math.log(SLIP_CHANCE * SLIP_DENSITY / (1 - SLIP_CHANCE))
    log_ratio += math.log(believed / (all_slips - slips + believed)) - math.log(slips / all_slips)
    sd = _TURN_SCATTER * math.sqrt(quotes.unique[c])
    # The way back needs the mean of the new slips, so they are drawn into `y` first.
    shift_back = 0.0
    for row in range(quotes.start[c], quotes.start[c + 1]):
        if levels[row] == levels[slip] and quotes.meant[row] == quotes.written[row]:
            change = shift + sd * rng.standard_normal()
            if not LEAST_SLIP < abs(change) < MOST_SLIP:
                return -math.inf
            log_ratio -= log_density(change, 0.0, shift, sd)
            shift_back -= change / believed
            quotes.y[row] = quotes.written[row] + change
    for row in range(quotes.start[c], quotes.start[c + 1]):
        if levels[row] == levels[slip]:
            if quotes.meant[row] == quotes.written[row]:
                quotes.meant[row] = quotes.y[row]
            else:
                log_ratio += log_density(quotes.meant[row] - quotes.written[row], 0.0, shift_back, sd)
                quotes.meant[row] = quotes.written[row]
            quotes.y[row] = transform(quotes.meant[row], quotes.power[c])
    return log_ratio
