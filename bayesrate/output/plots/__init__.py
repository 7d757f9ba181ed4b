"""`fit.plot`: every figure of a fit."""

from collections.abc import Collection, Sequence
from typing import Any

from matplotlib.figure import Figure

from bayesrate.data.source import Data
from bayesrate.errors import SpecError, listing
from bayesrate.output.plots import checks, style
from bayesrate.output.plots.overview import power_figure
from bayesrate.output.plots.pooling import credibility_figure, map_figure, mapped_terms
from bayesrate.output.plots.relativities import relativity_figure
from bayesrate.output.words import measure
from bayesrate.results.result import Result
from bayesrate.tariff.credibility import credibility, pooled_terms
from bayesrate.tariff.relativities import relativities


class Plots:
    """Each method returns a Matplotlib figure. A notebook shows it; in a script, call its `savefig`."""

    def __init__(self, result: Result) -> None:
        self._result = result

    def __repr__(self) -> str:
        return f"Plots: {', '.join(f'.{name}()' for name in vars(Plots) if not name.startswith('_'))}"

    def relativities(self, term: str | None = None, *, prob: float = 0.9) -> Figure:
        """Relativities with their intervals above bars of exposure: a panel for `term`, or for every term."""
        if term is not None:
            self._result.term(term)
        elif not self._result.terms:
            raise SpecError(
                "This model has no terms, so it has no relativities. parameters() gives its rate."
            )
        table = relativities(self._result, prob)
        return relativity_figure(self._result, table if term is None else table[table["term"] == term], prob)

    def credibility(self, term: str | None = None, *, prob: float = 0.9) -> Figure:
        """Each level of a pooled term, moving from its observed value towards its complement."""
        pooled = pooled_terms(self._result)
        term = _the_only({name for _, name in pooled}, "pooled", "br.Pooled") if term is None else term
        table = credibility(self._result, term, prob)
        noun = measure(self._result.only(next(part for part, name in pooled if name == term))).noun
        return _titled(credibility_figure(table, noun, measure(self._result).weight, prob), term)

    def map(self, term: str | None = None) -> Figure:
        """The relativities of a `Spatial` term at its coordinates, or laid out by its neighbours."""
        mapped = mapped_terms(self._result)
        term = _the_only(mapped, "spatial", "br.Spatial") if term is None else term
        self._result.term(term)
        if term not in mapped:
            raise SpecError(
                f"{term!r} has no map. Fit it as br.Spatial({term!r}, coordinates=...) or with neighbours=."
            )
        table = relativities(self._result)
        return _titled(
            map_figure(mapped[term], table[table["term"] == term], measure(self._result).weight), term
        )

    def power(self, *, prob: float = 0.9) -> Figure:
        """The posterior of a learned power, against the multiplicative and additive forms."""
        return _titled(power_figure(self._result, prob), "How the factors combine")

    def pit(self) -> Figure:
        """Taylor's quantile plot: whether the rows fall where the model's distributions say."""
        return checks.pit(self._result)

    def residuals(self, against: str | None = None, data: Data = None) -> Figure:
        """Quantile residuals against the fitted values or a column. One that is not a term needs `data`."""
        return checks.residuals(self._result, against, data)

    def rootogram(self) -> Figure:
        """How many rows have each outcome, beside the number that the model expects."""
        return checks.rootogram(self._result)

    def actual_vs_expected(self, by: str | Sequence[str], data: Data = None) -> Figure:
        """Actual over expected for each level of `by`, with the band that chance allows."""
        return checks.actual_vs_expected(self._result, by, data)

    def lift(self, data: Data = None, *, bands: int = 10, claims: Data = None) -> Figure:
        """Actual and predicted rates in bands of equal exposure, from the lowest price to the highest."""
        return checks.lift(self._result, data, bands=bands, claims=claims)

    def double_lift(self, other: Any, data: Data = None, *, bands: int = 10, claims: Data = None) -> Figure:
        """The same in bands by the ratio of this fit's prices to those of `other`, another fit."""
        return checks.double_lift(self._result, other, data, bands=bands, claims=claims)


def _the_only(terms: Collection[str], kind: str, maker: str) -> str:
    if not terms:
        raise SpecError(f"This model has no {kind} term to plot. Fit a column with {maker}.")
    if len(terms) > 1:
        raise SpecError(
            f"This model has several {kind} terms. Name one of {listing(sorted(terms), quote=True)}."
        )
    return next(iter(terms))


def _titled(made: Figure, text: str) -> Figure:
    style.title(made.axes[0], style.shorten(text, 40))
    return made
