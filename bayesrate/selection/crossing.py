"""Add the interactions that pay, the best first."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import batched

from bayesrate.selection.approximation import Approximation
from bayesrate.selection.interactions import Candidate, Main, Worth, crossings
from bayesrate.selection.mains import EVIDENCE_TO_ENTER
from bayesrate.threads import in_threads

_MOST_COLUMNS_IN_THREES = 12
"""Only the strongest columns are tried three at a time."""
_ROUGH_SHARE = 0.3
"""A rough figure understates the evidence. A candidate is worked out in full if it has this share of its bar."""
_TOGETHER = 6
"""So many of the most promising are worked out in full, before the best of them is taken."""
_LEAST_SHIFT = 0.01
"""An interaction must be worth as much as a root mean square change of this size in the rates."""


@dataclass(frozen=True)
class Tried:
    candidate: Candidate
    worth: Worth
    bar: float
    """The evidence that it needs."""

    @property
    def margin(self) -> float:
        return self.worth.evidence - self.bar


@dataclass(frozen=True)
class Round:
    """One look at every interaction that a fit lacks."""

    pairs: int
    threes: int
    best: Tried | None
    """The one to add, or if none pays, the one that came nearest."""
    pays: bool


class Crossing:
    def __init__(self, mains: Mapping[str, Main], prior_scale: float) -> None:
        """`mains` has every column that can be crossed, in the model or not."""
        self._mains = mains
        self._prior_scale = prior_scale

    def look(self, fit: Approximation, in_model: Sequence[str], done: Collection[frozenset[str]]) -> Round:
        """`in_model` lists the columns that have a term, the strongest first. Those `done` are not crossed again."""
        strongest = in_model[:_MOST_COLUMNS_IN_THREES]
        of_threes = {name: main for name, main in self._mains.items() if name in strongest}
        every = [*crossings(self._mains, 2, self._prior_scale), *crossings(of_threes, 3, self._prior_scale)]
        candidates = [each for each in every if frozenset(each.columns) not in done]
        bars = _bars(candidates, in_model)
        threes = sum(len(each.columns) > 2 for each in candidates)
        pairs = len(candidates) - threes

        least_gain = _LEAST_SHIFT**2 * fit.slopes.information.sum() / fit.dispersion

        def tried(candidate: Candidate, *, roughly: bool = False) -> Tried:
            return Tried(candidate, candidate.worth(fit, roughly=roughly), bars[candidate])

        rough = sorted(
            in_threads(lambda each: tried(each, roughly=True), candidates), key=lambda each: -each.margin
        )
        promising = [each.candidate for each in rough if each.worth.evidence > _ROUGH_SHARE * each.bar]
        failed = []
        for some in batched(promising or [each.candidate for each in rough[:1]], _TOGETHER):
            in_full = list(in_threads(tried, some))
            paying = [each for each in in_full if each.margin > 0 and each.worth.gain > least_gain]
            if paying:
                return Round(
                    pairs, threes, max(paying, key=lambda each: each.worth.gain - each.bar), pays=True
                )
            failed += in_full
        return Round(pairs, threes, max(failed, key=lambda each: each.margin, default=None), pays=False)


def _bars(candidates: Sequence[Candidate], in_model: Collection[str]) -> dict[Candidate, float]:
    """The more candidates of a kind there are, the more evidence each needs, since one would have some by chance.

    Two columns that each matter are likelier to interact than three, or than one that does not matter by itself.
    """
    kinds = {each: (len(each.columns), all(name in in_model for name in each.columns)) for each in candidates}
    counts = Counter(kinds.values())
    return {
        each: EVIDENCE_TO_ENTER + (1 if kind == (2, True) else 2) * math.log(counts[kind])
        for each, kind in kinds.items()
    }
