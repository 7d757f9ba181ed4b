"""What a pooled market expects of a company never seen, and of a company in a level never seen.

The company's steepness applies to the market's effect there. What else it departs by is drawn as for any new
level, with nothing shared between sisters.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import match
from bayesrate.data.table import group
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.structure import INDIVIDUALITY_SD, average_design, wide_terms
from bayesrate.market.terms import ByCompany, Departure
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.unseen import Piece, normal_draws, unseen_effects


class Unseen:
    """Draws of the departures that a posterior does not hold."""

    def __init__(self, part: Posterior) -> None:
        self._part = part
        self._family = cast(QuoteErrors, part.family)
        self._structure = self._family.structure
        self._terms = {fitted.name: fitted for fitted in part.terms}
        self._wide = wide_terms(part.terms, self._structure.terms, part.table)

    def of_newcomer(self, departure: Fitted, company: str) -> np.ndarray:
        """A new company's departures in the levels that the market has."""
        encoding = cast(ByCompany, departure.encoding)
        labels = [encoding.name(company, name) for name in encoding.inner.names]
        own = self._own(departure, company, labels)
        term = cast(Departure, departure.term).term
        if term is None:
            return own
        return own + self._extra_steepness(term.name, company) * self._terms[term.name].effects

    def pieces(
        self, departure: Fitted, labels: Sequence[str], to_cells: sparse.csr_array, cells: pd.DataFrame
    ) -> list[Piece]:
        """What the pairs in `labels` add to the predictor of `cells`. `to_cells` is the matrix from their effects."""
        term = cast(Departure, departure.term).term
        entries = to_cells.tocoo()
        cell, label = entries.coords
        places = [] if term is None else [name for name in term.coordinate_columns if name in cells]
        keys = [label, *(pd.factorize(cells[name], use_na_sentinel=False)[0][cell] for name in places)]
        pair, examples = group(keys, len(label))
        companies = cells[self._family.company].to_numpy()[cell[examples]]

        effects = np.empty((len(examples), self._part.size))
        for company in dict.fromkeys(companies):
            is_its = companies == company
            its_labels = [labels[position] for position in label[examples[is_its]]]
            name = self._fitted_name(str(company))
            effects[is_its] = self._own(departure, name, its_labels)
            if term is not None:
                market = self._market_effects(departure, name, its_labels, cells.iloc[cell[examples[is_its]]])
                effects[is_its] += self._extra_steepness(term.name, name) * market
        return [(sparse.csr_array((entries.data, (cell, pair)), shape=(len(cells), len(examples))), effects)]

    def _position(self, company: str) -> int:
        return int(match([company], self._family.companies)[0])

    def _fitted_name(self, company: str) -> str:
        position = self._position(company)
        return company if position < 0 else self._family.companies[position]

    def _normal(self, company: str, purpose: str) -> np.ndarray:
        return normal_draws(self._part, self._terms[self._family.company], [f"{company}\0{purpose}"])[0]

    def _individuality(self, company: str) -> np.ndarray:
        position = self._position(company)
        if position >= 0:
            return self._structure.individuality(self._part.scalars)[position]
        return np.exp(INDIVIDUALITY_SD * self._normal(company, "individuality"))

    def _extra_steepness(self, term: str, company: str) -> np.ndarray:
        position = self._position(company)
        if position >= 0:
            return self._structure.steepness(self._part.scalars, term)[position] - 1
        spread = self._part.scalars[self._structure.spread_name(term)]
        return spread * self._individuality(company) * self._normal(company, f"steepness in {term}")

    def _own(self, departure: Fitted, company: str, labels: Sequence[str]) -> np.ndarray:
        """Without steepness, except that a level allows for the averages about which it turns the terms."""
        own = unseen_effects(self._part, departure, labels)
        term = cast(Departure, departure.term).term
        if term is not None:
            return own if term.name in self._wide else own * self._individuality(company)
        for name in self._structure.terms:
            if name not in self._wide:
                market = self._terms[name]
                average = average_design(market.encoding, self._part.table) @ market.effects
                own -= self._extra_steepness(name, company) * average
        return own

    def _market_effects(
        self, departure: Fitted, company: str, labels: Sequence[str], cells: pd.DataFrame
    ) -> np.ndarray:
        """The market's effect for each of a company's `labels`. `cells` has one that takes each."""
        market = self._terms[departure.term.builds_on[0]]
        if market.has_one_effect_a_cell(cells):
            others = [fitted.term.name for fitted in self._part.terms if fitted is not market]
            return self._part.eta(cells, without=others)
        prefix = cast(ByCompany, departure.encoding).name(company, "")
        names = [label.removeprefix(prefix) for label in labels]
        known = {name: position for position, name in enumerate(market.encoding.names)}
        return np.array(
            [
                market.effects[known[name]]
                if name in known
                else unseen_effects(self._part, market, [name])[0]
                for name in names
            ]
        )
