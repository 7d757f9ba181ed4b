"""Whether a fit can be trusted: convergence of every reported quantity, and rates that make sense.

The estimators are those of Vehtari and others (2021), as in ArviZ, written over whole arrays because a
tariff can have tens of thousands of relativities.
"""

from functools import partial

import numpy as np
import pandas as pd

from bayesrate.errors import counted
from bayesrate.lazy import special
from bayesrate.results.draws import chunks, in_blocks
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Diagnostics, Result
from bayesrate.tariff.parameters import parameter_draws, share_out_of_range
from bayesrate.tariff.relativities import relativity_draws

MOST_RHAT = 1.01
LEAST_ESS = 400


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Replace each quantity's draws by the normal quantiles of their ranks."""
    flat = draws.reshape(len(draws), -1)
    scores = np.empty(flat.shape)
    quantiles = special.ndtri((np.arange(flat.shape[1]) + 0.625) / (flat.shape[1] + 0.25))
    np.put_along_axis(scores, np.argsort(flat, axis=1), quantiles[None], axis=1)
    return scores.reshape(draws.shape)


def _rhat(scores: np.ndarray) -> np.ndarray:
    within, length = scores.var(axis=2, ddof=1).mean(axis=1), scores.shape[2]
    return np.sqrt((length - 1) / length + scores.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(scores: np.ndarray) -> np.ndarray:
    from scipy import fft

    _, chains, length = scores.shape
    means, size = scores.mean(axis=2, keepdims=True), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(scores - means, size)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :length] / length
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / total
    correlation[:, 0] = 1
    even, odd = correlation[:, 0 : length - 1 : 2], correlation[:, 1:length:2]
    kept = np.logical_and.accumulate(even + odd > 0, axis=1)
    pairs = np.minimum.accumulate(even + odd, axis=1)
    following = np.take_along_axis(even, np.minimum(kept.sum(axis=1), even.shape[1] - 1)[:, None], axis=1)[
        :, 0
    ]
    time = -1 + 2 * (pairs * kept).sum(axis=1) + np.maximum(following, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def convergence(draws: np.ndarray, chains: int) -> dict[str, np.ndarray]:
    """Bulk `ess` and `rhat` of each row of draws that varies."""
    with np.errstate(invalid="ignore"):
        draws = draws[np.ptp(draws, axis=1) > 1e-11 * np.abs(draws).max(axis=1)]
    if not len(draws):
        return {"ess": np.zeros(0), "rhat": np.zeros(0)}
    by_chain = draws.reshape(len(draws), chains, -1)
    half = by_chain.shape[2] // 2
    halves = np.concatenate([by_chain[..., :half], by_chain[..., -half:]], axis=1)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(all="ignore"):
        return {"ess": _ess(scores), "rhat": np.maximum(_rhat(scores), _rhat(folded))}


def _of_levels(result: Result, fitted: Fitted, grid: pd.DataFrame, rows: slice) -> dict[str, np.ndarray]:
    return convergence(relativity_draws(result, fitted, grid.iloc[rows]), result.chains)


def diagnose(result: Result) -> Diagnostics:
    named = parameter_draws(result)
    varying = [values for name, values in named.items() if not name.endswith("share_out_of_range")]
    found = [convergence(np.array(varying), result.chains)]
    for view in [result] if len(result.parts) == 1 else [result, *map(result.only, result.parts)]:
        for fitted in view.terms.values():
            grid = fitted.encoding.grid()
            found.append(in_blocks(partial(_of_levels, view, fitted, grid), chunks(len(grid), view.size)))
    ess = float(np.concatenate([each["ess"] for each in found]).min(initial=np.inf))
    rhat = float(np.concatenate([each["rhat"] for each in found]).max(initial=0))
    divergences = int(sum(part.statistics["diverging"].sum() for part in result.parts.values()))
    problems = []
    if divergences:
        problems.append(
            f"The sampler lost its way in {divergences:,} of {result.size:,} draws (divergences), so the "
            "intervals may be wrong. A simpler model, or the multiplicative form, may fit better."
        )
    if not (rhat <= MOST_RHAT and ess >= LEAST_ESS):
        problems.append(
            f"The draws are too few or too alike to settle the answer (R-hat {rhat:.3f}, effective sample "
            f"size {ess:,.0f}; these should be at most {MOST_RHAT} and at least {LEAST_ESS}). Ask for more draws."
        )
    problems += _impossible_rates(result)
    return Diagnostics(not problems, ess, rhat, divergences, tuple(problems))


def _impossible_rates(result: Result) -> list[str]:
    problems = []
    for part in result.parts.values():
        if not part.family.multiplicative:
            centre = part.family.centre(*part.at_mean(result.cells))
            if count := int(np.sum(~((centre > 0) & (centre < np.inf)))):
                problems.append(
                    f"The fitted rate is zero, negative or infinite in {counted(count, 'cell')}; rates() shows "
                    "which. The multiplicative form keeps every rate positive."
                )
        outside = share_out_of_range(part.thin(200))
        if outside is not None and outside.mean() > 0.01:
            problems.append(
                f"{outside.mean():.1%} of the error falls outside the range of the transform, and means leave "
                "that part out. A power nearer 0 avoids this."
            )
    return problems
