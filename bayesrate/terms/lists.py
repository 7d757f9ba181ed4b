"""A model's list of terms, from the way that users write it to the terms that are fitted."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from bayesrate.errors import SpecError
from bayesrate.terms.base import Term
from bayesrate.terms.factor import Factor

type Terms = Sequence[str | Term]


def as_term(term: str | Term) -> Term:
    """A plain column name is a `Factor`."""
    return Factor(term) if isinstance(term, str) else term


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
    """The terms, each preceded by any that it needs and the user left out."""
    listed = [as_term(term) for term in terms]
    completed: list[Term] = []
    for term in listed:
        completed += term.companions([*listed, *completed])
        completed.append(term)
    return completed
