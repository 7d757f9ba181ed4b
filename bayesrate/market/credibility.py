"""How far a company's own quotes for a level are believed, against what the rest of the market implies."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.errors import SpecError, listing
from bayesrate.market.family import Quoted
from bayesrate.market.likelihood.rivals import Rivals
from bayesrate.market.reading import MARKET
from bayesrate.market.structure import GAP, wide_terms
from bayesrate.market.tariffs import Company, company_names, family_of, tariff
from bayesrate.results.draws import Columns, chunks, in_blocks, summarise
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result, level_totals

_DRAWS = 400
"""All but the credibility-weighted premium and its interval are means, which need few draws."""


class _Quotes(NamedTuple):
    """What each company's own quotes say of its effect in each level. Companies by levels by draws."""

    information: np.ndarray
    residual: np.ndarray
    """How far they are from the fit, on the scale of effects. Not a number where there are none."""


def credibility(result: Result, term: str, prob: float, company: Company | None) -> pd.DataFrame:
    check_prob(prob)
    names = _companies(result, company)
    few = result.with_draws(min(_DRAWS, result.size))
    levels = _Levels(few.first, _term_with_levels(result, term))
    tables = {name: _table(result, few, name, levels, prob) for name in names}
    return pd.concat(tables, names=["company"]) if company is None else tables[names[0]]


def exposure_for_credibility(
    result: Result, term: str, z: float, prob: float, company: Company | None
) -> pd.Series:
    z = number("z", z, above=0, below=1)
    part, family = result.first, family_of(result)
    fitted = _term_with_levels(result, term)
    noise = family.variances(part.scalars) * family.factors(part.scalars).unique.T
    needed = z / (1 - z) * noise / _spreads(part, fitted) ** 2
    positions = [family.companies.index(name) for name in _companies(result, company)]
    needed = np.median(needed[positions], axis=0)
    interval = summarise(needed, prob)
    figures = {"median": np.median(needed), "lower": interval["lower"], "upper": interval["upper"]}
    return pd.Series(figures, name="exposure", dtype=float)


def terms_with_levels(result: Result) -> list[str]:
    """The terms that have a credibility table."""
    terms = tariff(result).terms
    return [
        name
        for name, fitted in terms.items()
        if fitted.has_one_effect_a_cell(result.cells) and not fitted.term.is_given
    ]


def _companies(result: Result, company: Company | None) -> list[str]:
    names = [name for name in company_names(result, company) if name != MARKET]
    if not names:
        raise SpecError(
            "The market is the complement, and has no credibility of its own. Name one of the companies."
        )
    return names


def _term_with_levels(result: Result, term: str) -> Fitted:
    if not family_of(result).pooled:
        raise SpecError(
            "The companies are not pooled, so their levels have no credibility. Fit with pooled=True."
        )
    fitted = tariff(result).term(term)
    names = terms_with_levels(result)
    if fitted.name not in names:
        way_out = f"These have: {listing(names, quote=True)}." if names else "Fit it in bands."
        raise SpecError(f"{term!r} has no estimated levels, so it has no credibility. {way_out}")
    return fitted


def _spreads(part: Posterior, fitted: Fitted) -> np.ndarray:
    """The prior sd of a departure, companies by draws."""
    family = cast(Quoted, part.family)
    structure = family.structure
    departure = next(each for each in part.terms if each.name == f"{family.company}:{fitted.name}")
    spread = np.broadcast_to(cast(np.ndarray, part.unseen_sd(departure)), (structure.companies, part.size))
    if not structure.terms or fitted.name in wide_terms(part.terms, structure.terms, part.table):
        return spread
    return spread * structure.individuality(part.scalars)


class _Levels:
    """Each company's departure in each level of a term, its prior, and its quotes."""

    def __init__(self, part: Posterior, fitted: Fitted) -> None:
        self.name = fitted.name
        self._part = part
        self._family = cast(Quoted, part.family)
        structure = self._family.structure
        terms = {each.name: each for each in part.terms}
        self._market = terms[fitted.name].effects
        self._departures = terms[f"{self._family.company}:{fitted.name}"].effects.reshape(
            -1, *self._market.shape
        )
        self._spreads = _spreads(part, fitted)
        self._has_sisters = bool(structure.terms) and (
            fitted.name not in wide_terms(part.terms, structure.terms, part.table)[1:]
        )
        self.quotes = self._summarise_quotes(fitted)

    def _summarise_quotes(self, fitted: Fitted) -> _Quotes:
        """Each quote is taken beside its rivals' for the same profile. One that the fit discounts is left out."""
        table = self._part.table
        cells = table.cells.iloc[table.cell]
        rivals = Rivals(self._part, cells)
        place = np.column_stack([self._family.row_companies(table), fitted.encoding.design(cells).codes])
        information, pull = np.zeros(self._departures.shape), np.zeros(self._departures.shape)
        for rows in chunks(len(table), self._part.size):
            errors, precision = rivals.errors(np.arange(rows.start, rows.stop))
            np.add.at(information, tuple(place[rows].T), precision)
            np.add.at(pull, tuple(place[rows].T), precision * errors)
        return _Quotes(
            information, np.divide(pull, information, out=np.full_like(pull, np.nan), where=information > 0)
        )

    def departure(self, company: int) -> np.ndarray:
        """Beyond what the company's steepness gives, levels by draws."""
        structure = self._family.structure
        if not structure.terms:
            return self._departures[company]
        extra = structure.steepness(self._part.scalars, self.name)[company] - 1
        return self._departures[company] - extra * self._market

    def prior(self, company: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of `departure`, given those of the sisters that have quotes in the level."""
        count, total = np.zeros(self._market.shape), np.zeros(self._market.shape)
        if not self._has_sisters:
            return total, count + self._spreads[company] ** 2
        families = self._family.structure.families(self._part.scalars)
        for other, is_sister in enumerate(families == families[company]):
            if other != company and is_sister.any():
                counts = is_sister & (self.quotes.information[other] > 0)
                count += counts
                total += counts * self.departure(other)
        own = self._part.scalars[GAP] ** 2
        pull = (1 - own) / (own + count * (1 - own))
        return pull * total, own * (1 + pull) * self._spreads[company] ** 2


def _table(result: Result, few: Result, company: str, levels: _Levels, prob: float) -> pd.DataFrame:
    position = family_of(result).companies.index(company)
    whole, part = tariff(result, company), tariff(few, company).first
    fitted = whole.term(levels.name)
    grid = fitted.encoding.grid()
    code = fitted.encoding.design(grid).codes
    departures = [name for name, other in whole.terms.items() if levels.name in other.term.builds_on]
    outside = [*whole.outside_base(levels.name), *departures]
    mean, variance = levels.prior(position)
    without_own = mean - levels.departure(position) + (variance / 2 if part.is_multiplicative else 0.0)
    odds = variance * levels.quotes.information[position]

    def block(rows: slice) -> Columns:
        profiles = whole.profiles(grid.iloc[rows])
        eta = part.eta(profiles, outside)
        residual = levels.quotes.residual[position, code[rows]]
        observed = np.where(np.isnan(residual), np.nan, part.price(eta + np.nan_to_num(residual))).mean(
            axis=1
        )
        complement = part.price(eta + without_own[code[rows]]).mean(axis=1)
        premium = summarise(whole.first.price(whole.first.eta(profiles, outside)), prob)
        # A posterior mean is not quite linear in the quotes, so where the two ends are near it can pass one.
        premium["mean"] = np.clip(
            premium["mean"], np.fmin(observed, complement), np.fmax(observed, complement)
        )
        z = (odds[code[rows]] / (1 + odds[code[rows]])).mean(axis=1)
        return {"observed": observed, "complement": complement, "z": z, **premium}

    figures = in_blocks(block, chunks(len(grid), result.size))
    figures["exposure"] = level_totals(fitted, whole.cells, whole.first.exposure)
    return pd.DataFrame(figures, index=grid.index.astype(str).rename("level"))
