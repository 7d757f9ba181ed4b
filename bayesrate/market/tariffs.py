"""One tariff of a market as an ordinary result, so that every table and plot of a tariff serves it."""

from dataclasses import replace
from typing import Protocol, cast

import numpy as np
import pandas as pd

from bayesrate.data.labels import label, match
from bayesrate.data.table import Column
from bayesrate.errors import SpecError, suggestion
from bayesrate.market.family import Quoted
from bayesrate.market.reading import MARKET
from bayesrate.market.structure import add_steepness
from bayesrate.market.terms import Average, ByCompany, Departure
from bayesrate.market.unseen import Unseen
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result

type Company = str | float
"""As the user names one: by its label, or by the number that stands for it in the data."""

_ROUNDING = 1e-9
"""Departures whose mean is no larger than this are centred already."""


class MarketOfResult(Protocol):
    """What the market's own code asks of the model that a result holds."""

    def _term_columns(self) -> list[Column]:
        """The columns that the terms read."""

    def _rating(self) -> list[Column]:
        """Those, with the columns that identify a profile, and the company."""


def model_of(result: Result) -> MarketOfResult:
    return cast(MarketOfResult, result.model)


def family_of(result: Result) -> Quoted:
    return cast(Quoted, result.first.family)


def company_name(result: Result, company: Company | None) -> str:
    """One company's name as the fit has it; for None, the market's."""
    return company_names(result, company)[0]


def company_names(result: Result, company: Company | None) -> list[str]:
    """One company's name as the fit has it; for None, the market and every company."""
    names = [MARKET, *family_of(result).companies]
    if company is None:
        return names
    position = match([label(company)], names)[0]
    if position < 0:
        raise SpecError(f"The fit has no company {label(company)!r}. {suggestion(company, names)}")
    return [names[position]]


def averaged(result: Result) -> Result:
    """Move the mean of companies' unpooled effects into the market's terms. No company's price changes."""
    part = result.first
    companies = len(family_of(result).companies)
    effects = {fitted.name: fitted.effects for fitted in part.terms}
    for name, departure in _departures(part).items():
        by_company = departure.effects.reshape(companies, -1, part.size)
        mean = by_company.mean(axis=0)
        if np.abs(mean).max() > _ROUNDING:  # A saved fit has been through this, and must stay identical.
            effects[name] = effects[name] + mean
            effects[departure.name] = (by_company - mean).reshape(-1, part.size)
    terms = [replace(fitted, effects=effects[fitted.name]) for fitted in part.terms]
    return _with_part(result, replace(part, terms=terms))


def with_steepness(part: Posterior) -> Posterior:
    """Fresh draws, whose departures are made to hold all that a company has beyond the market."""
    family = cast(Quoted, part.family)
    add_steepness(part.terms, family.company, family.structure, part.scalars, part.table)
    return part


def tariff(result: Result, company: str = MARKET) -> Result:
    """The tariff of a company, seen or not, or of the market. Its prices use no rival's quote."""
    part = result.first
    family = family_of(result)
    position = family.company_codes(pd.DataFrame({family.company: [company]}))[0]
    rows = np.ones(len(part.table), bool)
    if company != MARKET:
        rows = family.row_companies(part.table) == position
    table = part.table.take(rows)
    single = replace(
        part,
        table=table,
        family=replace(family, companies=(), own_powers=False),
        terms=_terms(part, company, position),
        scalars=_scalars(part, family, position),
        exposure=table.cell_weight,
    )
    return _with_part(result, single)


def _terms(part: Posterior, company: str, position: int) -> list[Fitted]:
    """The market's terms, each with the company's departure. `position` is -1 unless the company was seen."""
    departures = _departures(part)
    structure = cast(Quoted, part.family).structure
    terms = []
    for fitted in part.terms:
        if isinstance(fitted.term, Departure):
            continue
        effects, expected = fitted.effects, fitted.expected
        if company != MARKET and fitted.name in departures:
            departure = departures[fitted.name]
            if position >= 0:
                effects = effects + departure.effects.reshape(-1, *effects.shape)[position]
                if expected is not None and fitted.name in structure.terms:
                    expected = expected * structure.steepness(part.scalars, fitted.name)[position]
            elif structure.terms:
                effects = effects + Unseen(part).of_newcomer(departure, company)
            else:
                encoding = cast(ByCompany, departure.encoding)
                labels = [encoding.name(company, name) for name in fitted.encoding.names]
                effects = effects + part.unseen_effects(departure, labels)
        term = fitted.term.term if isinstance(fitted.term, Average) else fitted.term
        terms.append(replace(fitted, term=term, effects=effects, expected=expected))
    return terms


def _scalars(part: Posterior, family: Quoted, position: int) -> dict[str, np.ndarray]:
    """With the variance and power of the company at `position`, or for -1 of a typical one, and no vectors."""
    in_vectors = {name for vector in family.vectors() for name in vector.element_names()}
    in_vectors |= {scalar.name for scalar in family.structure.elements()}
    scalars = {name: draws for name, draws in part.scalars.items() if name not in in_vectors}
    if position >= 0:
        scalars["dispersion"] = family.variances(part.scalars)[position]
        scalars["power"] = family.powers(part.scalars)[position]
        if family.student and not family.is_format_1:
            scalars["correlation"] = 1 - family.factors(part.scalars).unique[:, position]
    else:
        scalars["dispersion"] = family.typical_variance(part.scalars)
    return scalars


def _departures(part: Posterior) -> dict[str, Fitted]:
    """By the name of the term that they depart from. The companies' levels depart from the intercept."""
    intercept = part.terms[0]
    departures = {}
    for fitted in part.terms:
        if isinstance(fitted.term, Departure):
            origin = fitted.term.term
            departures[intercept.name if origin is None else origin.name] = fitted
    return departures


def _with_part(result: Result, part: Posterior) -> Result:
    return replace(result, parts=dict.fromkeys(result.parts, part))
