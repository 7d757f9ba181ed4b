"""A quick fit of some terms: the mode of a penalised quasi-likelihood, with the spreads that have most evidence."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.passes.coded import CodedMatrix
from bayesrate.selection.outcomes import Outcomes, Slopes
from bayesrate.selection.pieces import Group, Piece, design_of, groups_of
from bayesrate.selection.quadratic import Quadratic, Solution, spans

_MOST_STEPS = 25
_SETTLED = 3.0
"""Newton's method stops after a step that gains less than this, in deviance over dispersion. Little is then left."""
_HARMLESS = 0.5
"""A step that loses more than this is halved."""
_MOST_HALVINGS = 12
_STEPS_FOR_SPREADS = 3
"""In each of Newton's steps."""
_SMALL_SHIFT = 0.2
"""In root mean square, of the predictor. The error of one step is of its fourth order."""
_ROUNDS = 6
"""The most times that the cap and the dispersion are set."""
_SAME_DISPERSION = 0.03
"""In proportion."""


@dataclass(frozen=True)
class Estimate:
    outcomes: Outcomes
    dispersion: float
    eta: np.ndarray
    solution: Solution
    """That of the last step, which has the spreads and the covariance."""

    @property
    def parameters(self) -> float:
        """The effective number."""
        return sum(self.solution.parameters.values())

    @cached_property
    def deviance(self) -> float:
        return self.outcomes.deviance(self.eta)

    @property
    def held_out(self) -> float:
        """The deviance that is expected of as many new rows. Each parameter flatters the fit as much as it harms it."""
        return self.deviance + 2 * self.dispersion * self.parameters


@dataclass(frozen=True)
class Approximation(Estimate):
    pieces: Sequence[Piece]
    design: CodedMatrix
    coefficients: Mapping[Group, np.ndarray]

    @classmethod
    def fit(
        cls,
        outcomes: Outcomes,
        dispersion: float,
        pieces: Sequence[Piece],
        start: "Approximation | None" = None,
    ) -> Self:
        """By Newton's method, from the coefficients and spreads of any groups that `start` has too."""
        groups = groups_of(pieces)
        design = design_of(pieces)
        centre = _centre(pieces, outcomes.cells)
        known = {} if start is None else start.coefficients
        spreads = {} if start is None else start.solution.spreads
        values = np.concatenate([known.get(group, np.zeros(group.size)) for group in groups])
        eta = centre + design @ values
        loss = outcomes.deviance(eta) / dispersion
        for _ in range(_MOST_STEPS):
            quadratic = _expanded(groups, design, outcomes.slopes(eta), eta - centre, dispersion)
            solution = quadratic.solve(spreads, _STEPS_FOR_SPREADS)
            spreads = solution.spreads
            before = loss + np.sum((values / solution.sd) ** 2)
            step = solution.mean - values
            shift = design @ step
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                loss = outcomes.deviance(eta + share * shift) / dispersion
                gain = before - loss - np.sum(((values + share * step) / solution.sd) ** 2)
                if gain > -_HARMLESS:
                    break
            values = values + share * step
            eta = eta + share * shift
            if gain < _SETTLED:
                break
        coefficients = {group: values[span] for group, span in spans(groups).items()}
        return cls(outcomes, dispersion, eta, solution, pieces, design, coefficients)

    def with_pieces(self, pieces: Sequence[Piece]) -> Self:
        return self.fit(self.outcomes, self.dispersion, pieces, self)

    def without(self, dropped: Collection[Piece]) -> Estimate:
        """The fit of the other pieces. Where the rates move little, one step at this fit's curvature finds it."""
        kept = [piece for piece in self.pieces if piece not in dropped]
        if any(piece.centre is not None for piece in dropped):
            return self.with_pieces(kept)
        whole = self.solution.quadratic
        solution = whole.only(groups_of(kept)).solve(self.solution.spreads, steps=1)
        step = -np.concatenate(list(self.coefficients.values()))
        for group, span in solution.quadratic.spans.items():
            step[whole.spans[group]] += solution.mean[span]
        shift = self.design @ step
        if np.average(shift**2, weights=self.slopes.information) > _SMALL_SHIFT**2:
            return self.with_pieces(kept)
        return Estimate(self.outcomes, self.dispersion, self.eta + shift, solution)

    def with_own_dispersion(self) -> Self:
        """Fitted again with the dispersion around it, unless that is much as it was."""
        dispersion = self.outcomes.robust_dispersion(self.eta, self.parameters)
        if abs(dispersion / self.dispersion - 1) < _SAME_DISPERSION:
            return self
        return self.fit(self.outcomes, dispersion, self.pieces, self)

    @cached_property
    def slopes(self) -> Slopes:
        return self.outcomes.slopes(self.eta)

    def expanded(self, others: Sequence[Piece]) -> Quadratic:
        """The likelihood near this fit, in its own coefficients and those of other pieces, which have no centre."""
        pieces = list(dict.fromkeys([*self.pieces, *others]))
        from_centre = self.eta - _centre(self.pieces, len(self.eta))
        return _expanded(groups_of(pieces), design_of(pieces), self.slopes, from_centre, self.dispersion)


def _centre(pieces: Sequence[Piece], cells: int) -> np.ndarray:
    return sum((piece.centre[piece.codes] for piece in pieces if piece.centre is not None), np.zeros(cells))


def _expanded(
    groups: Sequence[Group], design: CodedMatrix, slopes: Slopes, from_centre: np.ndarray, dispersion: float
) -> Quadratic:
    linear = design.sums(slopes.score + slopes.information * from_centre)
    return Quadratic(groups, design.crossed(slopes.information) / dispersion, linear / dispersion)


def robust_fit(outcomes: Outcomes, given: Sequence[Piece], pieces: Sequence[Piece]) -> Approximation:
    """A fit of `pieces` with the dispersion that the rows show, and with the largest rows capped.

    The first cap is set by the `given` pieces alone, since a thin level could hide a large claim by fitting it.
    """
    dispersion = outcomes.count_dispersion or outcomes.dispersion(_centre(given, outcomes.cells), 0)
    fit = Approximation.fit(outcomes, dispersion, given)
    capped = outcomes.capped(fit.eta, outcomes.dispersion(fit.eta, fit.parameters))
    dispersion = capped.count_dispersion or capped.dispersion(fit.eta, fit.parameters)
    for done in range(_ROUNDS):
        fit = Approximation.fit(capped, dispersion, pieces, fit)
        capped = outcomes.capped(fit.eta, dispersion)
        dispersion = capped.robust_dispersion(fit.eta, fit.parameters)
        if done and abs(dispersion / fit.dispersion - 1) < _SAME_DISPERSION:
            break
    return fit
