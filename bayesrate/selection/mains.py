"""The form of each column, chosen with all the others in the model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from bayesrate.selection.approximation import Approximation
from bayesrate.selection.forms import Form
from bayesrate.selection.pieces import Piece, groups_of

EVIDENCE_TO_ENTER = 5.0
"""Twice the log Bayes factor that a column needs, and that a form needs over a simpler one.

Noise reaches it, in one form or another, about one time in 100.
"""
_MOST_SWEEPS = 3


@dataclass(frozen=True)
class Trial:
    """What a form adds to a model that lacks its column, in deviance over dispersion."""

    form: Form
    gain: float
    evidence: float


@dataclass(frozen=True)
class Choice:
    chosen: Form | None
    trials: Sequence[Trial]

    @property
    def pieces(self) -> Sequence[Piece]:
        return () if self.chosen is None else self.chosen.pieces

    @property
    def best(self) -> Trial:
        """The trial of the chosen form, or else of the one that came nearest."""
        return max(self.trials, key=lambda trial: (trial.form is self.chosen, trial.evidence))


def choose_forms(
    fit: Approximation,
    forms: Mapping[str, Sequence[Form]],
    start: Mapping[str, Form],
    progress: Callable[[str, float], None],
) -> tuple[Approximation, dict[str, Choice]]:
    """Go over the columns until none changes. `fit` has the forms in `start`.

    Starting with every column in, and the weakest first, one that only stands in for another is left out.
    """
    choices = {name: Choice(start.get(name), ()) for name in forms}
    strength = {name: _strength(fit, choice.pieces) for name, choice in choices.items()}
    waiting = sorted(forms, key=lambda name: strength[name])
    unchanged = 0
    for turn, name in enumerate(waiting * _MOST_SWEEPS):
        if unchanged == len(waiting):
            break
        progress(f"Trying {name}", min(turn / (2 * len(waiting)), 1))
        before = choices[name]
        others = [piece for piece in fit.pieces if piece not in before.pieces]
        choices[name] = _choose(fit, others, forms[name])
        unchanged += 1
        if choices[name].chosen is not before.chosen:
            fit = fit.with_pieces([*others, *choices[name].pieces])
            unchanged = 1
    return fit, choices


def _strength(fit: Approximation, pieces: Sequence[Piece]) -> float:
    """The evidence for some of a fit's pieces."""
    kept = groups_of([piece for piece in fit.pieces if piece not in pieces])
    without = fit.solution.quadratic.only(kept).solve(fit.solution.spreads, steps=0)
    return fit.solution.evidence - without.evidence


def _choose(fit: Approximation, others: Sequence[Piece], forms: Sequence[Form]) -> Choice:
    quadratic = fit.expanded([piece for form in forms for piece in form.pieces])
    without = quadratic.only(groups_of(others)).solve(fit.solution.revived_spreads)
    trials = []
    for form in forms:
        solution = quadratic.only(groups_of([*others, *form.pieces])).solve(fit.solution.revived_spreads)
        trials.append(
            Trial(form, solution.held_out - without.held_out, max(solution.evidence - without.evidence, 0.0))
        )
    best: Trial | None = None
    for trial in trials:
        gain, evidence = (0.0, 0.0) if best is None else (best.gain, best.evidence)
        is_as_simple = best is not None and trial.form.rank == best.form.rank
        if trial.gain > gain and trial.evidence > evidence + (0 if is_as_simple else EVIDENCE_TO_ENTER):
            best = trial
    return Choice(None if best is None else best.form, trials)
