"""The model of the losses above a cap: their size, their chance, and what they add to the tariff.

The chance is a Poisson model with the terms of the capped cost, as departures from it with learned spreads. A price
is the capped cost plus chance times size. That sum is not a product of tables, so each draw takes the tariff that
matches it to first order in the departures, and balances to its total.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.claims.capping import Losses, claim_counts
from bayesrate.claims.description import LARGE_LOSS, LargeLosses, base_chance
from bayesrate.claims.pareto import BOUND_OVER_LARGEST, SCALE, SHAPE, Excesses, Pareto
from bayesrate.data.table import Table
from bayesrate.families.poisson import Poisson
from bayesrate.plan import MEAN, Plan, Planned, make_plan, prefix
from bayesrate.priors import Centred, Normal, Scalar
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.terms.base import Effects

_DEPARTURES = Scalar(
    f"{LARGE_LOSS}_spread",
    Normal(0, 0.3),
    "for each term, how far the chance of a large loss departs from the capped cost",
    start=0.1,
    lower=0,
)
LARGE_LOSS_SCALARS = (SHAPE, SCALE, _DEPARTURES)
"""The priors of a model with a cap."""

_SAMPLED_CELLS = 500
"""They stand for the book in the ratios of its totals, which differ little from cell to cell."""
_DRAWS_FOR_BASE = 50
_TINY = 1e-300


def fitted_excesses(plan: Plan) -> tuple[Excesses, float, bool]:
    """The excesses over a capped table's cap, the bound on a loss, and whether that is a policy limit."""
    table = plan.table.for_likelihood
    assert table.cap is not None
    losses = Losses.of(table, claim_counts(table, are_weights=not plan.family.compound))
    priors = (plan.later_scalars[SHAPE.name], plan.later_scalars[SCALE.name])
    excesses = replace(losses.over(table.cap), priors=priors)
    if np.isfinite(losses.ceiling).all():
        return excesses, float(losses.ceiling.max()), True
    return excesses, table.cap * (1 + BOUND_OVER_LARGEST * excesses.size.max(initial=0)), False


def with_large_losses(
    part: Posterior,
    plan: Plan,
    sample: Callable[[Plan], Posterior],
    rng: np.random.Generator,
    like: LargeLosses | None = None,
) -> Posterior:
    """The posterior of a capped table with its large losses. `sample` draws the posterior of another plan.

    Their mean loading is that of `like`, if given. A prior that moves the capped cost then moves them with it.
    """
    cap = part.table.cap
    assert cap is not None and part.claims is not None
    excesses, bound, is_policy_limit = fitted_excesses(plan)
    if len(excesses) == 0:
        return part if part.loading is not None else replace(part, loading=np.ones(part.size))
    tail = excesses.sample(part.size, bound / cap - 1, rng)
    chance = sample(_plan_of_chance(part, plan, cap))

    book = _Book.of(part, cap)
    multiplier = chance.family.scale * np.exp(chance.terms[0].effects[0]) * book.steadying
    departure = chance.eta(book.cells) - chance.terms[0].effects
    large_claims = np.minimum(multiplier * np.exp(departure) * book.base_chance, 1) * book.claims
    large_cost = large_claims.sum(axis=0) * cap * tail.mean
    if like is not None:
        moved = (like.loading.mean() - 1) / max(np.mean(large_cost / book.capped_cost), _TINY)
        multiplier, large_claims, large_cost = moved * multiplier, moved * large_claims, moved * large_cost
    total = book.capped_cost + large_cost
    share = large_cost / total
    large = LargeLosses(
        cap=cap,
        bound=bound,
        is_policy_limit=is_policy_limit,
        is_censored=part.table.is_layered,
        base=multiplier,
        share=share,
        chance=large_claims.sum(axis=0) / book.claims.sum(axis=0),
        loading=total / book.capped_cost,
    )
    return replace(
        part,
        terms=_terms(part, chance, share),
        scalars={**part.scalars, **_scalars(chance, tail), LARGE_LOSS: multiplier},
        loading=total / np.sum(book.family_cost * np.exp(share * departure), axis=0),
        claims=replace(part.claims, large=large),
        statistics=_statistics(part, chance),
    )


@dataclass(frozen=True)
class _Book:
    """Some cells that stand for the fitted book, by draws."""

    cells: pd.DataFrame
    claims: np.ndarray
    family_cost: np.ndarray
    """At the family's own mean."""
    capped_cost: np.ndarray
    """Summed over the cells."""
    base_chance: np.ndarray
    steadying: np.ndarray | float
    """Undoes what a draw's own chance adds to the number of large losses, since their count fixes that."""

    @classmethod
    def of(cls, part: Posterior, cap: float) -> "_Book":
        claims = part.future_claims
        table = part.table
        mean_eta = part.predictor(table.cells).mean()
        cost = table.cell_weight * np.exp(mean_eta)
        chosen, stands_for = _in_proportion(cost, order=np.argsort(mean_eta, kind="stable"))
        cells = table.cells.iloc[chosen]
        weight = (table.cell_weight[chosen] * stands_for)[:, None]

        eta, p = part.evaluator(cells)(slice(None))
        family_cost = weight * part.family.mean(eta, p)
        usual = claims.usual_claim(part.family, eta, p)
        body = claims.body(part.family, eta, p, np.arange(part.size))
        count = family_cost / usual
        chance = base_chance(body, usual, cap, is_censored=table.is_layered)
        if not table.is_layered:
            return cls(cells, count, family_cost, family_cost.sum(axis=0), chance, 1.0)
        capped_cost = np.sum(count * (body.mean - body.excess(np.array(cap))), axis=0)
        passing = np.sum(count * chance, axis=0) / _claims_seen(part, count, body.sf, chosen)
        return cls(
            cells, count, family_cost, capped_cost, chance, passing.mean() / np.maximum(passing, _TINY)
        )


def _claims_seen(
    part: Posterior, count: np.ndarray, sf: Callable[[np.ndarray], np.ndarray], chosen: np.ndarray
) -> np.ndarray:
    """Draws of how many of these claims pass their cell's average deductible."""
    table = part.table
    floor = table.by_cell(table.extra["floor"])[chosen] / table.cell_rows[chosen]
    return np.maximum(np.sum(count * sf(floor[:, None]), axis=0), _TINY)


def _in_proportion(size: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A systematic sample with chances in proportion to `size`, and how many of its like each stands for."""
    if np.count_nonzero(size) <= _SAMPLED_CELLS:
        chosen = np.flatnonzero(size)
        return chosen, np.ones(len(chosen))
    step = size.sum() / _SAMPLED_CELLS
    hits = order[np.searchsorted(np.cumsum(size[order]), (np.arange(_SAMPLED_CELLS) + 0.5) * step)]
    chosen, times = np.unique(hits, return_counts=True)
    return chosen, times * step / size[chosen]


def _plan_of_chance(part: Posterior, plan: Plan, cap: float) -> Plan:
    """A Poisson model of the large losses in each cell, whose exposure is what the capped cost expects."""
    table = part.table.for_likelihood
    floor, ceiling = table.policy_layer
    could_show = (floor < cap) & (ceiling > cap)
    large = table.by_cell((table.extra["excess"] > 0) & could_show)
    expected = table.by_cell(_expected_large(part, cap) * could_show)
    used = np.flatnonzero(expected > 0)
    counts = Table(table.cells, used, large[used], expected[used], used)
    family = Poisson(scale=float(max(large.sum(), 1) / max(expected.sum(), _TINY)))
    intercept = make_plan(counts, family, {MEAN: []}, {}, exposure=plan.exposure)
    spread = plan.later_scalars[_DEPARTURES.name]
    departures = [_departures(planned, spread) for planned in plan.terms[1:] if _may_depart(planned)]
    return replace(intercept, terms=[*intercept.terms, *departures])


def _expected_large(part: Posterior, cap: float) -> np.ndarray:
    """For each row, what its number of large losses is in proportion to."""
    table = part.table.for_likelihood
    if not table.is_layered:
        eta, p = part.at_mean(table.cells)
        return table.weight * part.family.mean(eta, p)[table.cell] / cap
    part = part.thin(_DRAWS_FOR_BASE)
    evaluate = part.evaluator(table.cells)
    expected = np.empty(len(table))
    for rows in chunks(len(table), part.size):
        body = part.future_claims.body(part.family, *evaluate(table.cell[rows]), np.arange(part.size))
        seen = np.maximum(body.sf(table.extra["floor"][rows, None]), _TINY)
        expected[rows] = np.mean(body.sf(np.array(cap)) / seen, axis=1)
    return np.maximum(expected, _TINY)


def _may_depart(planned: Planned) -> bool:
    """A given scale stays as it is, and a departure from a monotone one could break its order."""
    is_passing = planned.term.is_development or planned.term.is_segment_shock
    is_learned = any(block.size for block in planned.prior.blocks) and not is_passing
    if planned.term.is_trend:
        is_learned = planned.term.is_free
    return planned.predictor == MEAN and is_learned and not planned.prior.is_monotone


def _departures(planned: Planned, spread: Scalar) -> Planned:
    """The term's own patterns, each under a spread that is learned.

    A table that centres the term is of whole prices, so it holds the departures as closely as the capped cost.
    Inflation carries claims over a fixed cap, so a trend departs in its drift, by as much as its own prior allows.
    """
    if planned.term.is_trend:
        return replace(
            planned, prior=Effects([block for block in planned.prior.blocks if block.spread is None])
        )
    if isinstance(planned.stated, Centred) and spread.prior == _DEPARTURES.prior:
        share = min(planned.stated.sd / spread.prior.sd, 1.0)
        spread = replace(spread, prior=Normal(0, share * spread.prior.sd), start=share * spread.start)
    has_spread = any(block.spread is not None for block in planned.prior.blocks)
    blocks = []
    for block in planned.prior.blocks:
        if block.of_new_levels:
            continue
        if block.spread is None:
            name = f"{planned.name}_trend_spread" if has_spread else f"{planned.name}_spread"
            block = replace(block, sd=1.0)
        else:
            name = block.spread.name
        blocks.append(replace(block, spread=replace(spread, name=prefix(LARGE_LOSS) + name)))
    return replace(planned, prior=Effects(blocks))


def _terms(part: Posterior, chance: Posterior, share: np.ndarray) -> list[Fitted]:
    """The terms of the price, which take `share` of each departure, and then the departures."""
    departures = {fitted.name: fitted for fitted in chance.rating_terms}
    terms = []
    for fitted in part.terms:
        departure = departures.get(fitted.name)
        if departure is not None and fitted.predictor == MEAN:
            expected = fitted.expected
            if expected is not None and departure.expected is not None:
                expected = expected + share * departure.expected
            fitted = replace(fitted, effects=fitted.effects + share * departure.effects, expected=expected)
        terms.append(fitted)
    return [*terms, *(replace(fitted, predictor=LARGE_LOSS) for fitted in departures.values())]


def _scalars(chance: Posterior, tail: Pareto) -> dict[str, np.ndarray]:
    spreads = {name: draws for name, draws in chance.scalars.items() if name.startswith(prefix(LARGE_LOSS))}
    return {SHAPE.name: tail.shape, SCALE.name: tail.scale, **spreads}


def _statistics(part: Posterior, chance: Posterior) -> dict[str, np.ndarray]:
    """The sampler's statistics for the capped cost. A draw has diverged if it did in either model."""
    statistics = dict(part.statistics)
    if statistics:
        statistics["diverging"] = statistics["diverging"] | chance.statistics["diverging"]
    return statistics
