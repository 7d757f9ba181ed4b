"""A model's list of terms, from the way that users write it to the terms that are fitted."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from bayesrate.errors import SpecError
from bayesrate.terms.base import Term
from bayesrate.terms.factor import Factor
from bayesrate.terms.interaction import Interaction
from bayesrate.terms.interaction.surface import Surface
from bayesrate.terms.pooled import AroundCurve, Pooled
from bayesrate.terms.shape import NumberTerm
from bayesrate.terms.time.segment_shocks import SegmentShocks

type Terms = Sequence[str | Term]


def as_term(term: str | Term) -> Term:
    """A plain column name is a `Factor`."""
    return Factor(term) if isinstance(term, str) else term


def as_written(term: Term) -> str | Term:
    """The inverse of `as_term`."""
    return term.name if term == Factor(term.name) else term


def as_terms(terms: object) -> tuple[str | Term, ...]:
    """Check a list of column names and terms. One alone stands for a list of one."""
    if isinstance(terms, str | Term):
        return (terms,)
    if isinstance(terms, Mapping | set | pd.DataFrame) or not isinstance(terms, Iterable):
        raise SpecError(
            'terms must be a list of column names and terms, such as ["area", br.Pooled("brand")].'
        )
    listed = tuple(terms)
    for term in listed:
        if not isinstance(term, str | Term):
            raise SpecError(
                f"{term!r} is not a term. Give a column's name, or a term such as br.Pooled(name)."
            )
    return listed


def complete(terms: Terms) -> list[Term]:
    """The terms as they are fitted, each preceded by any that it needs and the user left out."""
    given = [as_term(term) for term in terms]
    numbers = {term.name for term in given if isinstance(term, NumberTerm)}
    periods = {term.name for term in given if term.is_trend}
    listed = [_beside(term, numbers, periods) for term in given]
    completed: list[Term] = []
    for term in listed:
        completed += term.companions([*listed, *completed])
        completed.append(term)
    return completed


def require_one_reading_of_time(lists: Iterable[Sequence[Term]]) -> None:
    """Raise unless the trends among some lists of terms are of one column, which no ordinary term reads.

    That term would leave its part of a price in the past.
    """
    terms = [term for listed in lists for term in listed]
    for trend in [term for term in terms if term.is_trend]:
        for term in terms:
            if term.is_trend != (term.name == trend.name):
                raise SpecError(
                    f"{term!r} cannot stand beside {trend!r}, which carries rates to a future period. Give time to "
                    f"each part as br.Trend({trend.name!r}), or leave it out of one."
                )


def _beside(term: Term, numbers: Collection[str], periods: Collection[str]) -> Term:
    """The form that a term takes where some columns have curves, and some a trend."""
    if isinstance(term, Interaction) and any(name in periods for name in term.builds_on):
        return SegmentShocks.like(term)
    if isinstance(term, Interaction) and makes_surface(term, numbers):
        return Surface(*term.of, pooled=term.pooled, segments=term.segments)
    if isinstance(term, Pooled) and term.within is None and term.column in numbers:
        if term.base is not None:
            raise SpecError(f"{term!r} is stated against the curve of its column. Set base= on the curve.")
        return AroundCurve(term.column, bands=term.bands, spread=term.spread)
    return term


def makes_surface(term: Interaction, numbers: Collection[str]) -> bool:
    """Whether an interaction is fitted as a surface, where these columns have curves."""
    if term.groups is not None:
        return False
    number_count = sum(isinstance(part, NumberTerm) or part in numbers for part in term.of)
    has_slopes = number_count == 1 and len(term.of) == 2
    return term.segments is not None or (number_count > 0 and not has_slopes)
