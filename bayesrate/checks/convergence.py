"""Whether a fit can be trusted: convergence of every reported quantity, and rates that make sense.

The estimators are those of Vehtari and others (2021), as in ArviZ, written over whole arrays because a
tariff can have tens of thousands of relativities.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesrate.errors import counted
from bayesrate.lazy import special
from bayesrate.results.draws import Columns, chunks, in_blocks
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Diagnostics, Result
from bayesrate.tariff.parameters import parameter_draws, share_out_of_range
from bayesrate.tariff.relativities import relativity_draws

MOST_RHAT = 1.01
LEAST_ESS = 400

_ROUNDING = 1e-11
"""Draws whose range is below this share of their size are taken for a constant."""
_BLOM_OFFSET = 3 / 8
"""Blom's, for turning ranks into probabilities."""
_MOST_OUT_OF_RANGE = 0.01
"""The share of the error that may fall outside the range of a transform."""
_DRAWS_FOR_RANGE = 200
_RATES_CANNOT_HAPPEN = "The model allows for rates that cannot happen, so its averages are unreliable."


# The problems that a fit can have


@dataclass(frozen=True)
class _Problem:
    sentence: str
    """For the analyst. It is saved with the fit, in `Diagnostics.problems`."""
    plain: str
    """For a reader who knows nothing of samplers."""


def diagnose(result: Result, without: Collection[str] = ()) -> Diagnostics:
    """`without` names terms whose relativities are never reported."""
    ess, rhat = _worst_convergence(result, without)
    divergences = int(sum(part.statistics["diverging"].sum() for part in result.parts.values()))
    problems = _sampler_problems(ess, rhat, divergences, result.size)
    for part in result.parts.values():
        problems += _impossible_rates(part)
        problems += _error_out_of_range(part)
    return Diagnostics(not problems, ess, rhat, divergences, tuple(problem.sentence for problem in problems))


def plain_problems(result: Result) -> list[str]:
    """The problems in the result's diagnostics, for a reader who knows nothing of samplers.

    Only their sentences are saved, so they are found again from the diagnostics' figures and the rates.
    """
    diagnostics = result.diagnostics
    if diagnostics.ok:
        return []
    # A market's figures cover its companies too, and it words that problem itself. There is still only one.
    problems = _sampler_problems(
        diagnostics.min_ess, diagnostics.max_rhat, diagnostics.divergences, result.size
    )
    for part in result.parts.values():
        for problem in _impossible_rates(part):
            if problem.sentence in diagnostics.problems:
                problems.append(problem)
    wordings = [problem.plain for problem in problems]

    # Any other is an error out of range, or a rate that this result does not show: one part of a fit, or one
    # tariff of a market, carries the diagnostics of the whole.
    if len(problems) < len(diagnostics.problems):
        wordings.append(_RATES_CANNOT_HAPPEN)
    return wordings


def _sampler_problems(ess: float, rhat: float, divergences: int, draws: int) -> list[_Problem]:
    problems = []
    if divergences:
        problems.append(
            _Problem(
                sentence=f"The sampler lost its way in {divergences:,} of {draws:,} draws (divergences), so the "
                "intervals may be wrong. A simpler model, or the multiplicative form, may fit better.",
                plain="The calculation ran into trouble, so the ranges may be wrong.",
            )
        )
    if not (rhat <= MOST_RHAT and ess >= LEAST_ESS):
        problems.append(
            _Problem(
                sentence=f"The draws are too few or too alike to settle the answer (R-hat {rhat:.3f}, effective "
                f"sample size {ess:,.0f}; these should be at most {MOST_RHAT} and at least {LEAST_ESS}). "
                "Ask for more draws.",
                plain="The calculation has not settled: running it again could give other figures.",
            )
        )
    return problems


def _impossible_rates(part: Posterior) -> list[_Problem]:
    if part.family.multiplicative:
        return []
    rate = part.family.centre(*part.at_mean(part.table.cells))
    is_possible = (rate > 0) & (rate < np.inf)
    if is_possible.all():
        return []
    fact = f"The fitted rate is zero, negative or infinite in {counted(int(np.sum(~is_possible)), 'cell')}"
    advice = "The multiplicative form keeps every rate positive."
    return [_Problem(sentence=f"{fact}; rates() shows which. {advice}", plain=f"{fact}. {advice}")]


def _error_out_of_range(part: Posterior) -> list[_Problem]:
    outside = share_out_of_range(part.thin(_DRAWS_FOR_RANGE))
    if outside is None or not outside.mean() > _MOST_OUT_OF_RANGE:
        return []
    sentence = (
        f"{outside.mean():.1%} of the error falls outside the range of the transform, and means leave "
        "that part out. A power nearer 0 avoids this."
    )
    return [_Problem(sentence, plain=_RATES_CANNOT_HAPPEN)]


# Effective sample size and R-hat


def _worst_convergence(result: Result, without: Collection[str]) -> tuple[float, float]:
    """The least effective sample size and the largest R-hat, over every parameter and relativity."""
    parameters = parameter_draws(result)
    parameters.pop("share_out_of_range", None)  # `_error_out_of_range` judges it.
    figures = [convergence(np.array(list(parameters.values())), result.chains)]
    tariffs = [result]
    if len(result.parts) > 1:
        tariffs += [result.only(name) for name in result.parts]
    for tariff in tariffs:
        for fitted in tariff.terms.values():
            if fitted.name in without:
                continue
            grid = fitted.encoding.grid()
            figures.append(
                in_blocks(partial(_of_levels, tariff, fitted, grid), chunks(len(grid), tariff.size))
            )
    ess = np.concatenate([each["ess"] for each in figures])
    rhat = np.concatenate([each["rhat"] for each in figures])
    return float(ess.min(initial=np.inf)), float(rhat.max(initial=0))


def _of_levels(result: Result, fitted: Fitted, grid: pd.DataFrame, rows: slice) -> Columns:
    return convergence(relativity_draws(result, fitted, grid.iloc[rows]), result.chains)


def convergence(draws: np.ndarray, chains: int) -> Columns:
    """Bulk `ess` and `rhat` of each row of draws that varies."""
    with np.errstate(invalid="ignore"):
        varies = np.ptp(draws, axis=1) > _ROUNDING * np.abs(draws).max(axis=1)
    draws = draws[varies]
    if not len(draws):
        return {"ess": np.zeros(0), "rhat": np.zeros(0)}

    # From here on, arrays are quantities by chains by draws, and each half of a chain counts as a chain.
    by_chain = draws.reshape(len(draws), chains, -1)
    half = by_chain.shape[2] // 2
    halves = np.concatenate([by_chain[..., :half], by_chain[..., -half:]], axis=1)
    scores = _normal_scores(halves)
    folded_scores = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(all="ignore"):
        return {"ess": _ess(scores), "rhat": np.maximum(_rhat(scores), _rhat(folded_scores))}


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Replace each quantity's draws by the normal quantiles of their ranks."""
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    ranks = np.arange(1, count + 1)
    quantiles = special.ndtri((ranks - _BLOM_OFFSET) / (count + 1 - 2 * _BLOM_OFFSET))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, np.argsort(flat, axis=1), quantiles[None], axis=1)
    return scores.reshape(draws.shape)


def _rhat(scores: np.ndarray) -> np.ndarray:
    length = scores.shape[2]
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    between = scores.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt((length - 1) / length + between / within)


def _ess(scores: np.ndarray) -> np.ndarray:
    """By Geyer's rule: correlations are summed in pairs of lags while those are positive, and never rise."""
    _, chains, length = scores.shape
    correlation = _autocorrelation(scores)
    even = correlation[:, 0 : length - 1 : 2]
    odd = correlation[:, 1:length:2]
    pairs = even + odd
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    falling = np.minimum.accumulate(pairs, axis=1)
    next_pair = np.minimum(kept.sum(axis=1), even.shape[1] - 1)
    next_even = even[np.arange(len(even)), next_pair]
    draws_per_effective = -1 + 2 * (falling * kept).sum(axis=1) + np.maximum(next_even, 0)
    draws = chains * length
    return draws / np.maximum(draws_per_effective, 1 / np.log10(draws))


def _autocorrelation(scores: np.ndarray) -> np.ndarray:
    """Quantities by lags, over all the chains together."""
    from scipy import fft

    length = scores.shape[2]
    means = scores.mean(axis=2, keepdims=True)
    padded_length = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(scores - means, padded_length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded_length)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (within - covariance) / total
    correlation[:, 0] = 1
    return correlation
