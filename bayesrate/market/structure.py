"""How pooled companies differ: each one's steepness in each term, and the families that sisters form.

A company's effects in a term are the market's, turned about their average by its *steepness*, plus departures.
Sisters share most of both. A family's *individuality* multiplies their spreads, so that one odd tariff does not
widen every other. A company's level is its own. docs/market.md has the model.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import Params
from bayesrate.plan import Planned
from bayesrate.priors import LogNormal, Normal, Scalar
from bayesrate.results.posterior import Fitted
from bayesrate.results.predictor import design_matrix
from bayesrate.terms.encodings import Encoding

type EncodedTerm = Planned | Fitted

GAP = "sister_gap"
INDIVIDUALITY_SD = 0.5
"""Of its logarithm."""
FAMILIES_PER_COMPANY = 2
"""Each company takes one of so many labels for each company, at random. Those with one label are sisters.

They never all take the same: what the whole market shares is the market's."""
MOST_NARROW_LEVELS = 24


@dataclass(frozen=True)
class Structure:
    """The names, priors and draws of a market's steepness and families. They are among its family's scalars."""

    companies: int
    terms: Sequence[str]
    """Those in which companies have a steepness."""

    @staticmethod
    def spread_name(term: str) -> str:
        return f"{term}_steepness_spread"

    def priors(self) -> list[Scalar]:
        if not self.terms:
            return []
        about = "a company's departure from its sisters, as a share of that from the market"
        gap = Scalar(GAP, LogNormal(0.15, 0.35), about, start=0.15, lower=0.0, upper=0.4)
        about = "standard deviation of companies' steepness, where the market's is 1"
        spreads = [
            Scalar(self.spread_name(term), Normal(0, 0.3), about, 0.15, lower=0) for term in self.terms
        ]
        return [*spreads, gap]

    def elements(self) -> list[Scalar]:
        """What is kept of each company. Their prior is the joint one of this module, and not their own."""
        if not self.terms:
            return []
        ones = [
            *self.names("individuality"),
            *(name for term in self.terms for name in self.steepness_names(term)),
        ]
        starts = dict.fromkeys(ones, 1.0) | {name: float(c) for c, name in enumerate(self.names("family"))}
        return [Scalar(name, Normal(start, 1), "", start) for name, start in starts.items()]

    def names(self, vector: str) -> list[str]:
        return [f"{vector}[{c}]" for c in range(self.companies)]

    def steepness_names(self, term: str) -> list[str]:
        return self.names(f"{term}_steepness")

    def steepness(self, p: Params, term: str) -> np.ndarray:
        """Companies by draws."""
        return np.array([p[name] for name in self.steepness_names(term)])

    def families(self, p: Params) -> np.ndarray:
        """Labels, companies by draws."""
        return np.array([p[name] for name in self.names("family")])

    def individuality(self, p: Params) -> np.ndarray:
        """Companies by draws."""
        return np.array([p[name] for name in self.names("individuality")])

    def as_scalars(
        self, steepness: Mapping[str, np.ndarray], families: np.ndarray, individuality: np.ndarray
    ) -> dict[str, np.ndarray]:
        """From arrays of companies by draws."""
        scalars = dict(zip(self.names("family"), families.astype(float), strict=True))
        scalars |= dict(zip(self.names("individuality"), individuality, strict=True))
        for term in self.terms:
            scalars |= dict(zip(self.steepness_names(term), steepness[term], strict=True))
        return scalars


def wide_terms(terms: Iterable[EncodedTerm], names: Collection[str], table: Table) -> list[str]:
    """Of the terms with these `names`, those that have many levels, with each quote in one. Main effects are first.

    Their departures have no individuality, sisters share those of the first alone, and steepness turns them about
    0. That keeps each level apart from the others, so that the work of a fit grows no faster than their number.
    """
    wide = [
        each
        for each in terms
        if each.name in names
        and len(each.encoding.names) > MOST_NARROW_LEVELS
        and not each.term.is_monotone
        and each.encoding.design(table.cells.iloc[:1]).matrix is None
    ]
    wide.sort(key=lambda each: (not each.encoding.has_base, -len(each.encoding.names)))
    return [each.name for each in wide]


def average_design(encoding: Encoding, table: Table) -> np.ndarray:
    """The weights of a term's effects in its average over the quotes, about which steepness turns it."""
    return table.cell_rows @ design_matrix(encoding.design(table.cells), len(encoding.names)) / len(table)


def add_steepness(
    terms: Sequence[Fitted], company: str, structure: Structure, scalars: Params, table: Table
) -> None:
    """Add to the draws of the departures, in place, what each company's steepness makes of the market's terms."""
    by_name = {fitted.name: fitted for fitted in terms}
    wide = wide_terms(terms, structure.terms, table)
    for name in structure.terms:
        market = by_name[name]
        extra = structure.steepness(scalars, name) - 1
        departures = by_name[f"{company}:{name}"].effects.reshape(len(extra), *market.effects.shape)
        for its_departures, its_extra in zip(departures, extra, strict=True):
            its_departures += its_extra * market.effects
        if name not in wide:
            levels = by_name[company].effects
            levels -= extra * (average_design(market.encoding, table) @ market.effects)
