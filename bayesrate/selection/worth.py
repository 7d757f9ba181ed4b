"""What each of a fit's terms is worth: how much worse new rows would be predicted without it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesrate.errors import SpecError, listing
from bayesrate.results.result import Result
from bayesrate.selection.approximation import robust_fit
from bayesrate.selection.experience import Experience
from bayesrate.terms.base import Term
from bayesrate.threads import one_thread

_COLUMNS = {
    "part": str,
    "term": str,
    "loss": float,
    "se": float,
    "share": float,
    "parameters": float,
    "goes_with": str,
}


def worth(result: Result) -> pd.DataFrame:
    """`Fit.worth` describes the columns."""
    result.require_independent("The worth of a term")
    if result.from_prior:
        raise SpecError(
            "These draws come from the priors alone. Fit the model before asking what its terms are worth."
        )
    layer_columns = [column.name for column in result.layer_columns.columns]
    rows = []
    cut: list[str] = []
    with one_thread():
        for name, plan in result.plans().items():
            scalars = {scalar: float(draws.mean()) for scalar, draws in result.parts[name].scalars.items()}
            experience = Experience.of(plan, scalars, layer_columns)
            terms = [fitted.term for fitted in result.parts[name].rating_terms]
            rows += sorted(((name, *row) for row in _of_part(experience, terms)), key=lambda row: -row[2])
            cut += experience.cut
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    if cut:
        names = listing(dict.fromkeys(cut), quote=True)
        table.attrs["note"] = (
            f"Only the largest levels of {names} were counted, so their worth is understated."
        )
    return table


def _of_part(
    experience: Experience, terms: Sequence[Term]
) -> Iterator[tuple[str, float, float, float, float, str]]:
    if not terms:
        return
    intercept, *others = experience.pieces
    judged = [term.name for term in terms]
    bare = [intercept, *(piece for piece in others if piece.name not in judged)]
    whole = robust_fit(experience.outcomes, bare, experience.pieces)
    whole_gain = whole.with_pieces(bare).held_out - whole.held_out
    row_losses = whole.outcomes.row_losses(whole.eta)
    for term in terms:
        dependents = _dependents(term, terms)
        without = whole.without([each for each in whole.pieces if each.name in (term.name, *dependents)])
        loss = without.held_out - whole.held_out
        differences = whole.outcomes.row_losses(without.eta) - row_losses
        error = float(differences.std() * np.sqrt(len(differences)))
        own = [group for piece in whole.pieces if piece.name == term.name for group in piece.groups]
        yield (
            term.name,
            experience.for_a_row(loss),
            experience.for_a_row(error),
            loss / whole_gain if whole_gain > 0 else np.nan,
            sum(whole.solution.parameters[group] for group in own),
            ", ".join(dependents),
        )


def _dependents(term: Term, terms: Sequence[Term]) -> list[str]:
    """The terms that depart from this one, and so cannot stay without it."""
    direct = [other for other in terms if term.name in other.builds_on]
    names = [name for other in direct for name in (other.name, *_dependents(other, terms))]
    return list(dict.fromkeys(names))
