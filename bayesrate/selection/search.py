"""The search for one part's terms: each column's form, and then the interactions that pay."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bayesrate.errors import counted
from bayesrate.plan import MEAN, Plan
from bayesrate.selection.approximation import Approximation, robust_fit
from bayesrate.selection.crossing import Crossing, Round, Tried
from bayesrate.selection.experience import Experience
from bayesrate.selection.forms import PLAIN, POOLED, Form, Offered, share_out_levels
from bayesrate.selection.interactions import Main
from bayesrate.selection.mains import EVIDENCE_TO_ENTER, Choice, choose_forms
from bayesrate.selection.steps import ADDED, LEFT_OUT, START, STOPPED, Step
from bayesrate.terms import Factor
from bayesrate.terms.base import Context, Term
from bayesrate.terms.confounding import are_confounded
from bayesrate.terms.encodings import Levels
from bayesrate.terms.shape import Shape

type Progress = Callable[[str, float], None]

MOST_INTERACTIONS = 15
_SHARE_OF_FORMS = 0.35
"""Of the progress bar."""
_LEAST_CREDIBILITY = 0.8
"""A pooled term is written as a plain one if every level has this much."""


class PartSearch:
    """Running it fills in `terms`, those to add to the plan's own, and `steps`."""

    def __init__(
        self,
        part: str,
        plan: Plan,
        columns: Sequence[str],
        layer_columns: Sequence[str],
        progress: Progress,
        *,
        is_one_of_two: bool,
    ) -> None:
        """The plan's cells have the `columns`, whether or not its terms read them.

        Two parts share each column's table. Were one to read a number as levels, it would have no other numbers.
        """
        self.terms: list[Term] = []
        self.steps: list[Step] = []
        self.large_loss_cost = 1.0
        """How many times the largest rows multiply the variance of every estimate."""
        self._is_one_of_two = is_one_of_two
        self._part = part
        self._cells = plan.table.cells
        self._progress = progress
        self._scale = plan.prior_scale
        self._experience = Experience.of(plan, {}, layer_columns)
        self._own = {each.name: each for each in plan.terms[1:] if each.predictor == MEAN}
        self._own_mains = [
            name
            for name, each in self._own.items()
            if each.encoding.has_base and not (each.term.is_given or each.term.is_trend)
        ]
        self._open_mains = [name for name in self._own_mains if not self._own[name].term.is_monotone]
        """Those that other terms may depart from. A departure could break the order of a monotone one."""
        context = Context(cells=plan.table.cells, exposure=plan.exposure, scale=plan.prior_scale)
        rows = self._experience.cell_rows
        self._offered = {
            name: Offered(name, context, self._experience.cells, rows)
            for name in dict.fromkeys([*self._own_mains, *columns])
        }
        own_sizes = [piece.level_count for piece in self._experience.pieces]
        share_out_levels([self._offered[name] for name in columns], own_sizes)
        self._forms = {name: forms for name in columns if (forms := self._forms_of(name))}
        self._without_forms = [name for name in columns if name not in self._forms and name not in self._own]
        self._chosen: dict[str, Form] = {}
        """By column, the strongest first."""
        self._interactions: list[Term] = []
        self._held_out = np.nan

    def _forms_of(self, name: str) -> list[Form]:
        """A curve of the model's own can gain a departure for each value. Any other term stays as it is."""
        offered = self._offered[name]
        if name not in self._own:
            return offered.forms(keeps_numbers=self._is_one_of_two)
        has_departures = any(each.term.builds_on == (name,) for each in self._own.values())
        is_curve = name in self._open_mains and self._own[name].encoding.is_curve
        return [offered.around_curve] if is_curve and offered.around_curve and not has_departures else []

    def run(self) -> None:
        self._progress("Fitting every column", 0.0)
        given = self._experience.pieces
        start = {name: forms[0] for name, forms in self._forms.items() if name not in self._own}
        pieces = [*given, *(piece for form in start.values() for piece in form.pieces)]
        fit = robust_fit(self._experience.outcomes, given, pieces)
        fit, choices = choose_forms(
            fit, self._forms, start, lambda stage, share: self._progress(stage, share * _SHARE_OF_FORMS)
        )
        fit = self._record_forms(fit, choices)
        fit, last_step = self._add_interactions(fit)
        self._name_forms(fit, choices)
        self.steps.append(last_step)

    # Each column's form

    def _record_forms(self, fit: Approximation, choices: dict[str, Choice]) -> Approximation:
        """Add the chosen columns one at a time, the strongest first, to tell what each gains."""
        chosen = {name: choice for name, choice in choices.items() if choice.chosen is not None}
        so_far = fit.with_pieces(self._experience.pieces)
        self._held_out = self._experience.for_a_row(so_far.held_out)
        about = f"The model's own terms: {', '.join(self._own)}." if self._own else "One rate for every row."
        self.large_loss_cost = fit.outcomes.cost_of_large_rows(fit.eta, fit.parameters)
        self.steps.append(Step(self._part, START, held_out=self._held_out, reason=about))
        for name in sorted(chosen, key=lambda name: -chosen[name].best.gain):
            trial = chosen[name].best
            self._chosen[name] = trial.form
            following = so_far.with_pieces([*so_far.pieces, *trial.form.pieces])
            self._added(name, trial.form.name, so_far, following, trial.evidence, _comparison(chosen[name]))
            so_far = following
        return so_far

    def _added(
        self, term: str, form: str, before: Approximation, after: Approximation, evidence: float, reason: str
    ) -> None:
        gain = self._experience.for_a_row(before.held_out - after.held_out)
        self._held_out -= gain
        self.steps.append(Step(self._part, ADDED, term, form, gain, self._held_out, evidence, reason))

    def _name_forms(self, fit: Approximation, choices: dict[str, Choice]) -> None:
        """Write out the terms, with plain ones where pooling does little, and say what was left out."""
        dispersion = self._experience.outcomes.dispersion(fit.eta, fit.parameters)
        plain = self._apart_from_others(
            [name for name in self._chosen if self._pools_little(name, fit, dispersion)]
        )
        for name, form in self._chosen.items():
            self.terms += [Factor(name, missing=self._offered[name].missing)] if name in plain else form.terms
        self.terms += self._interactions
        self.steps = [replace(step, form=PLAIN) if step.term in plain else step for step in self.steps]
        for name, choice in choices.items():
            if name not in self._chosen:
                trial = choice.best
                reason = f"It needs evidence of {EVIDENCE_TO_ENTER:g} and a gain. {_comparison(choice)}"
                gain = self._experience.for_a_row(trial.gain * fit.dispersion)
                step = Step(self._part, LEFT_OUT, name, trial.form.name, gain, np.nan, trial.evidence, reason)
                self.steps.append(step)
        self.steps += [
            Step(self._part, LEFT_OUT, name, reason="It has one value.") for name in self._without_forms
        ]

    def _apart_from_others(self, names: Sequence[str]) -> list[str]:
        """Those of some columns that could be plain terms: one that fixes another unpooled term must stay pooled."""
        own = [self._own[name] for name in self._own_mains]
        unpooled = [each.encoding for each in own if all(block.spread is None for block in each.prior.blocks)]
        apart = []
        for name in names:
            encoding = self._chosen[name].encoding
            if not any(are_confounded(encoding, other, self._cells) for other in unpooled):
                unpooled.append(encoding)
                apart.append(name)
        return apart

    def _pools_little(self, name: str, fit: Approximation, dispersion: float) -> bool:
        """`dispersion` is that of the rows with none capped, which is what the exact fit will see."""
        form, offered = self._chosen[name], self._offered[name]
        if form.name != POOLED or name in self._own or not offered.has_no_rare_level:
            return False
        ((levels,),) = (piece.groups for piece in form.pieces)
        if levels.size == 2:
            return True
        information = np.bincount(form.pieces[0].codes, fit.slopes.information, levels.size) / dispersion
        odds = information.min() * fit.solution.spreads.get(levels, 0.0) ** 2
        return bool(odds / (1 + odds) >= _LEAST_CREDIBILITY)

    # Interactions

    def _crossable(self) -> dict[str, Main]:
        encodings = {name: self._own[name].encoding for name in self._open_mains}
        for name, forms in self._forms.items():
            encodings.setdefault(name, self._chosen.get(name, forms[0]).encoding)
        return {
            name: Main(name, encodings[name], self._offered[name].values)
            for name in self._cells  # In the order that both parts share, so that they name a pair alike.
            if isinstance(encodings.get(name), Levels | Shape) and self._offered[name].value_count > 1
        }

    def _add_interactions(self, fit: Approximation) -> tuple[Approximation, Step]:
        crossing = Crossing(self._crossable(), self._scale / 2)
        done = {frozenset(each.term.builds_on) for each in self._own.values()}
        while len(self._interactions) < MOST_INTERACTIONS:
            share = len(self._interactions) / MOST_INTERACTIONS
            self._progress("Trying interactions", _SHARE_OF_FORMS + (1 - _SHARE_OF_FORMS) * share)
            found = crossing.look(fit, list(dict.fromkeys([*self._own_mains, *self._chosen])), done)
            if found.best is None or not found.pays:
                return fit, self._stopped(found, fit)
            done.add(frozenset(found.best.candidate.columns))
            fit = self._with_interaction(fit, found.best)
        reason = (
            f"It has {MOST_INTERACTIONS} interactions, the most that one search adds. Search again for more."
        )
        return fit, Step(self._part, STOPPED, held_out=self._held_out, reason=reason)

    def _with_interaction(self, fit: Approximation, tried: Tried) -> Approximation:
        """The fit as it was, if the gain turns out to be none."""
        candidate = tried.candidate
        lacking = {
            name: self._forms[name][0]
            for name in candidate.columns
            if name not in self._own and name not in self._chosen
        }
        of_mains = [piece for form in lacking.values() for piece in form.pieces]
        following = fit.with_pieces([*fit.pieces, *of_mains, candidate.piece(tried.worth.spread)])
        if following.held_out >= fit.held_out:
            return fit
        for name, form in lacking.items():
            self._chosen[name] = form
            reason = "It matters only through the interaction that follows."
            self._added(name, form.name, fit, fit, np.nan, reason)
        self._interactions.append(candidate.term)
        form_name = "surface" if candidate.is_surface else POOLED
        reason = f"It needed evidence of {tried.bar:.1f}."
        self._added(candidate.term.name, form_name, fit, following, tried.worth.evidence, reason)
        return following.with_own_dispersion()

    def _stopped(self, found: Round, fit: Approximation) -> Step:
        if found.best is None:
            return Step(self._part, STOPPED, held_out=self._held_out, reason="No interaction is left to try.")
        worth = found.best.worth
        name = found.best.candidate.term.name
        lack = (
            f"needed evidence of {found.best.bar:.1f}"
            if found.best.margin <= 0
            else "moves the rates too little"
        )
        reason = (
            f"No other interaction pays, of {counted(found.pairs, 'pair')} and {counted(found.threes, 'set')} of "
            f"three. The nearest, {name}, {lack}."
        )
        gain = self._experience.for_a_row(worth.gain * fit.dispersion)
        return Step(self._part, STOPPED, name, "", gain, self._held_out, worth.evidence, reason)


def _comparison(choice: Choice) -> str:
    listed = ", ".join(f"{trial.form.name} {trial.evidence:,.1f}" for trial in choice.trials)
    return f"Evidence of each form: {listed}."
