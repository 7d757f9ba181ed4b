"""Whether a fit can be trusted: convergence of every reported quantity, and rates that make sense."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bayesrate.errors import counted
from bayesrate.results.draws import MOST_THREADS, Columns, chunks
from bayesrate.results.posterior import Local, Posterior
from bayesrate.results.result import Diagnostics, Result
from bayesrate.tariff.parameters import parameter_draws, share_out_of_range
from bayesrate.tariff.relativities import relativity_draws
from bayesrate.threads import in_threads

MOST_RHAT = 1.01
LEAST_ESS = 400

_ROUNDING = 1e-11
"""Draws whose range is below this share of their size are taken for a constant."""
_MOST_OUT_OF_RANGE = 0.01
"""The share of the error that may fall outside the range of a transform."""
_DRAWS_FOR_RANGE = 200
_HIGHEST_CELLS = 200
_MOST_MEAN_OVER_MEDIAN = 1.25
_MOST_TAIL_SHAPE = 0.7
"""Of the cells with the highest rates, one whose draws pass both of these has no mean that draws can find."""
_RATES_CANNOT_HAPPEN = "The model allows for rates that cannot happen, so its averages are unreliable."


# The problems that a fit can have


@dataclass(frozen=True)
class _Problem:
    sentence: str
    """For the analyst. It is saved with the fit, in `Diagnostics.problems`."""
    plain: str
    """For a reader who knows nothing of samplers."""


def diagnose(
    result: Result, without: Collection[str] = (), of_parts: Sequence[Diagnostics] = ()
) -> Diagnostics:
    """`without` names terms whose relativities are never reported. `of_parts` has every part's own, if known."""
    ess, rhat = _worst_convergence(result, without, with_parts=not of_parts)
    ess = float(np.min([ess, *(part.min_ess for part in of_parts)]))
    rhat = float(np.max([rhat, *(part.max_rhat for part in of_parts)]))
    divergences = int(sum(part.statistics["diverging"].sum() for part in result.parts.values()))
    problems = _sampler_problems(ess, rhat, divergences, result.size)
    for part in result.parts.values():
        problems += _impossible_rates(part)
        problems += _unbounded_rates(part)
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

    # Any other is an unbounded rate, an error out of range, or a rate that this result does not show:
    # one part of a fit, or one tariff of a market, carries the diagnostics of the whole.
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


def _unbounded_rates(part: Posterior) -> list[_Problem]:
    """Under a negative power a rate is infinite at the end of the link's range. Draws near it can swamp the mean."""
    from bayesrate.passes.mixing import pareto_k

    family = part.family
    if family.multiplicative or not family.mean_is_centre or isinstance(family, Local):
        return []
    if not np.any(part.scalars[family.link_name] < 0):
        return []
    used = np.flatnonzero(part.table.cell_rows)
    cells = part.table.cells.iloc[used]
    highest = np.argsort(part.predictor(cells).mean())[-_HIGHEST_CELLS:]
    rates = np.sort(part.prices(cells.iloc[highest])(slice(None)), axis=1)
    is_skewed = rates.mean(axis=1) > _MOST_MEAN_OVER_MEDIAN * np.median(rates, axis=1)
    count = sum(not pareto_k(draws) <= _MOST_TAIL_SHAPE for draws in rates[is_skewed])
    if not count:
        return []
    sentence = (
        f"The data does not rule out an infinite rate in {counted(count, 'cell')}, so a few draws decide the mean "
        "there, however many are taken. The multiplicative form keeps every rate finite."
    )
    return [_Problem(sentence, plain=_RATES_CANNOT_HAPPEN)]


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


def _worst_convergence(result: Result, without: Collection[str], *, with_parts: bool) -> tuple[float, float]:
    """The least effective sample size and the largest R-hat, over every parameter and relativity."""
    parameters = parameter_draws(result)
    parameters.pop("share_out_of_range", None)  # `_error_out_of_range` judges it.
    figures = [convergence(np.array(list(parameters.values())), result.chains)]
    tariffs = [result]
    if with_parts and len(result.parts) > 1:
        tariffs += [result.only(name) for name in result.parts]
    blocks = []
    for tariff in tariffs:
        for fitted in tariff.terms.values():
            if fitted.name not in without:
                grid = fitted.encoding.grid()
                blocks += [(tariff, fitted, grid.iloc[rows]) for rows in chunks(len(grid), tariff.size)]
    figures += in_threads(
        lambda block: convergence(relativity_draws(*block), result.chains), blocks, MOST_THREADS
    )
    ess = np.concatenate([each["ess"] for each in figures])
    rhat = np.concatenate([each["rhat"] for each in figures])
    return float(ess.min(initial=np.inf)), float(rhat.max(initial=0))


def convergence(draws: np.ndarray, chains: int) -> Columns:
    """Bulk `ess` and `rhat` of each row of draws that varies."""
    with np.errstate(invalid="ignore"):
        least, greatest = draws.min(axis=1), draws.max(axis=1)
        varies = greatest - least > _ROUNDING * np.maximum(greatest, -least)
    draws = np.asarray(draws if varies.all() else draws[varies], float)
    if not len(draws):
        return {"ess": np.zeros(0), "rhat": np.zeros(0)}

    from bayesrate.passes.mixing import ess_and_rhat

    # Each half of a chain counts as a chain.
    by_chain = draws.reshape(len(draws), chains, -1)
    half = by_chain.shape[2] // 2
    if by_chain.shape[2] % 2:
        by_chain = np.delete(by_chain, half, axis=2)
    ess, rhat = ess_and_rhat(by_chain.reshape(len(draws), 2 * chains, half))
    return {"ess": ess, "rhat": rhat}
