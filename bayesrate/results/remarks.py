"""What a fit says in words of its claims' shape, of a bound that sets their mean, and of its periods."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bayesrate.claims.pareto import BOUND_OVER_LARGEST
from bayesrate.data.time.spans import HOW_TO_WRITE
from bayesrate.plan import MEAN
from bayesrate.results.posterior import Posterior
from bayesrate.terms import Trend
from bayesrate.terms.time.periods import Periods

OF_PAYMENTS = (
    "The base rate and the tables are of losses from the ground up. A row's price is their product times the share "
    "that its deductible and limit leave, which layer_factors() gives."
)

_OTHER_BOUND = 10
"""The mean rests on the bound if one this many times as high would raise the price by `_MATERIAL_RISE`."""
_MATERIAL_RISE = 0.03


def describe_claims(part: Posterior) -> list[str]:
    """Where simulated claims come from, if not simply from the family."""
    sentences = []
    if part.future_claims.residuals is not None:
        beyond = (
            ", with a generalised Pareto tail that passes the largest of them" if part.large is None else ""
        )
        sentences.append(f"Claims are shaped like the fitted ones{beyond}.")
    if part.large is not None:
        sentences.append(
            f"Above the cap of {part.large.cap:,.10g} they follow a generalised Pareto, up to "
            f"{_rounded(part.large.bound)}."
        )
    return [*sentences, *bound_remarks(part)]


def bound_remarks(part: Posterior) -> list[str]:
    """A sentence if the tail is so heavy that the mean claim depends on where it is taken to end."""
    large = part.large
    if large is None:
        return _without_cap(part)
    tail = large.tail(part.scalars)
    further = replace(tail, bound=_OTHER_BOUND * large.bound / large.cap - 1)
    rise = float(np.mean(large.share * (further.mean / tail.mean - 1)))
    if rise < _MATERIAL_RISE:
        return []
    bound = "the highest policy limit"
    if not large.is_policy_limit:
        bound = f"{BOUND_OVER_LARGEST} times the largest excess seen"
    return [
        f"The tail of large losses is so heavy (shape {tail.shape.mean():.2f}) that their mean rests on its bound, "
        f"{_rounded(large.bound)}, which is {bound}. A bound {_OTHER_BOUND} times as high would add {rise:.0%} to "
        "prices, and the intervals leave that out."
    ]


def _without_cap(part: Posterior) -> list[str]:
    residuals = None if part.claims is None else part.claims.residuals
    if residuals is None:
        return []
    tail = residuals.tail
    further = replace(residuals, tail=replace(tail, bound=_OTHER_BOUND * tail.bound))
    if np.mean(further.mean / residuals.mean - 1) < _MATERIAL_RISE:
        return []
    return [
        f"The tail of the claims is so heavy (shape {tail.shape.mean():.2f}) that their mean rests on how large a "
        'claim can be. Prices are likelier too low than too high; cap="auto" models the large losses apart.'
    ]


def _rounded(amount: float) -> str:
    return f"{float(f'{amount:.3g}'):,.10g}"


def given_twice_in_time(parts: Sequence[Posterior]) -> list[str]:
    """A caution for each set of development factors, and each index, that both of two parts have."""
    if len(parts) == 1:
        return []
    first, last = ([fitted.term for fitted in part.terms if fitted.predictor == MEAN] for part in parts)
    return [
        f"Both parts have {term!r}, so prices hold its square. If it is of the whole cost, give it to one of them."
        for term in first
        if term in last and (term.is_development or (isinstance(term, Trend) and term.index is not None))
    ]


def numbered_periods(parts: Iterable[Posterior], *, seem_shorter: bool) -> list[str]:
    """That periods which are only counted are taken for years: of those that seem shorter, or of the others."""
    encodings = [fitted.encoding for part in parts for fitted in part.terms]
    columns = [
        each.column
        for each in encodings
        if isinstance(each, Periods) and each.are_numbered and each.seem_shorter == seem_shorter
    ]
    return [
        f"Each number in column {column!r} is taken for a year. If its periods are shorter, the trend for a year and "
        f"any indication are wrong. {HOW_TO_WRITE}."
        for column in dict.fromkeys(columns)
    ]
