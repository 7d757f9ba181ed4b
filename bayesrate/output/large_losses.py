"""The figures that show a fit's large losses: its tail beside the one seen, and the relativities of their chance."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.claims.capping import Losses, claim_counts
from bayesrate.claims.description import LARGE_LOSS
from bayesrate.results.draws import chunks, summarise
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result
from bayesrate.risk.widening import widened_part

TOP_SHARE = 0.01
_HEAVY = 0.15
"""A tail is heavy if the `TOP_SHARE` of claims hold more of the cost than this. An exponential's hold under 6%."""
_SAMPLED_CLAIMS = 200
_SAMPLED_DRAWS = 400
_LEAST_CHANCE = 1e-300


def fitted_losses(part: Posterior) -> Losses:
    """The rows with a cost, before any cap, of a part that describes claims."""
    table = part.table.for_likelihood
    return Losses.of(table, claim_counts(table, are_weights=not part.family.compound))


def why_no_tail(result: Result) -> str | None:
    """Why a fit's tail cannot be set against its claims, or None if it can."""
    if not result.has_claim_sizes:
        return "A tail needs the sizes of claims. Fit a Severity, a FrequencySeverity or a Tweedie."
    part = result.last
    if part.table.is_capped and part.claims is None:
        return (
            "This fit has a cap but no model of the losses above it, as it holds draws from the priors or was "
            "saved by an earlier release. Fit the model to see its tail."
        )
    claims = fitted_losses(part).claims
    if claims[claims == 1].sum() < claims.sum() / 2:
        return (
            "A tail needs the sizes of single claims, and most of these claims come summed with others. Give one "
            "row for each claim or policy."
        )
    return None


@dataclass(frozen=True)
class Tail:
    """The single claims that a part was fitted to. Each is a loss from the ground up, as far as its limit."""

    part: Posterior
    cell: np.ndarray
    size: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, part: Posterior) -> "Tail":
        losses = fitted_losses(part)
        single = losses.claims == 1
        cell = part.table.for_likelihood.cell[losses.rows[single]]
        return cls(part, cell, losses.average[single], losses.floor[single], losses.ceiling[single])

    @property
    def top_cost_share(self) -> float:
        """Of the cost, held by the largest `TOP_SHARE` of the claims. 0 if they are too few to have one."""
        count = int(TOP_SHARE * len(self.size))
        return float(np.sort(self.size)[::-1][:count].sum() / self.size.sum())

    @property
    def is_heavy(self) -> bool:
        return self.top_cost_share > _HEAVY

    def shares_above(self, amounts: np.ndarray) -> np.ndarray:
        """The share of such claims that the fit puts above each amount: amounts by draws."""
        part = widened_part(self.part).thin(_SAMPLED_DRAWS)
        if part.family.compound:
            cell = _cells_of_expected_claims(part)
            floor = np.zeros((len(cell), 1))
            ceiling = floor + np.inf
        else:
            eta = part.predictor(part.table.cells).mean()[self.cell]
            sampled = _systematic_sample(np.lexsort([eta, self.floor, self.ceiling]), np.ones(len(eta)))
            cell = self.cell[sampled]
            floor = self.floor[sampled, None]
            ceiling = self.ceiling[sampled, None]
        law = part.law(*part.evaluator(part.table.cells)(cell))
        chance_seen = np.maximum(law.sf(floor), _LEAST_CHANCE)
        return np.array(
            [np.mean(law.sf(np.maximum(x, floor)) / chance_seen * (x < ceiling), axis=0) for x in amounts]
        )


def _cells_of_expected_claims(part: Posterior) -> np.ndarray:
    """A compound family splits cost into counts and sizes in its own way, so its claims fall where it expects."""
    eta, p = part.at_mean(part.table.cells)
    frequency = part.future_claims.frequency(part.family, eta, p, np.zeros((), int))
    return _systematic_sample(np.argsort(eta, kind="stable"), part.table.cell_weight * frequency)


def _systematic_sample(order: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Positions at equal steps of `weight` along `order`."""
    shares = (np.arange(_SAMPLED_CLAIMS) + 0.5) / _SAMPLED_CLAIMS
    return order[np.searchsorted(np.cumsum(weight[order]), shares * weight.sum())]


def chance_terms(result: Result) -> list[Fitted]:
    """The terms by which the chance of a large loss has relativities of its own."""
    names = {fitted.term.name for fitted in result.last.terms if fitted.predictor == LARGE_LOSS}
    return [fitted for fitted in result.last.rating_terms if fitted.name in names]


def chance_draws(result: Result, fitted: Fitted) -> np.ndarray:
    """The relativities of the chance of a loss above the cap, levels by draws.

    The chance is that of one claim, or under a compound family that of one unit of exposure.
    """
    outside = result.outside_base(fitted.name)

    def log_chance(profiles: pd.DataFrame, without: str | None = None) -> np.ndarray:
        terms = [each for each in result.last.terms if each.term.name not in (*outside, without)]
        return _log_chance(replace(result.last, terms=terms), profiles)

    grid = fitted.encoding.grid()
    draws = np.empty((len(grid), result.size))
    for block in chunks(len(grid), result.size):
        rows = result.profiles(grid.iloc[block])
        draws[block] = np.exp(log_chance(rows) - fitted.term.reference(rows, result.profiles(), log_chance))
    return draws


def _log_chance(part: Posterior, cells: pd.DataFrame) -> np.ndarray:
    assert part.claims is not None and part.large is not None
    eta, p = part.evaluator(cells)(slice(None))
    chance = part.law(eta, p).sf(np.array(part.large.cap))
    if part.family.compound:
        chance = chance * part.claims.frequency(part.family, eta, p, np.arange(part.size))
    return np.log(np.maximum(chance, _LEAST_CHANCE))


def chance_table(result: Result, prob: float) -> pd.DataFrame:
    """For a fit with `chance_terms`: each `term` and `level`, the chance's relativity, and its `large` losses."""
    table = result.last.table.for_likelihood
    is_large = table.extra["excess"] > 0
    tables = []
    for fitted in chance_terms(result):
        levels = fitted.encoding.grid().index
        level_of_loss = fitted.encoding.locate(table.cells)[table.cell[is_large]]
        large = np.bincount(level_of_loss[level_of_loss >= 0], minlength=len(levels))
        figures = summarise(chance_draws(result, fitted), prob)
        tables.append(pd.DataFrame({"term": fitted.name, "level": list(levels), **figures, "large": large}))
    return pd.concat(tables, ignore_index=True)


def chance_meaning(result: Result) -> str:
    """What `chance_table` holds, in a sentence."""
    whose = "a unit of exposure has" if result.last.family.compound else "a claim is"
    return (
        f"The chance that {whose} a loss above the cap, against the base level's. It follows the smaller claims "
        "unless a level's own large losses say otherwise. The rate tables include it already."
    )
