"""One tariff of a market as an ordinary result, so that every table and plot of a tariff serves it."""

from dataclasses import replace
from typing import Protocol, cast

import numpy as np
import pandas as pd

from bayesrate.data.table import Column
from bayesrate.market.family import Quoted
from bayesrate.market.reading import MARKET
from bayesrate.market.terms import Average, Departure
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result


class MarketOfResult(Protocol):
    """What the market's own code asks of the model that a result holds."""

    def _factors(self) -> list[Column]: ...

    def _rating(self) -> list[Column]: ...


def model_of(result: Result) -> MarketOfResult:
    return cast(MarketOfResult, result.model)


def family_of(result: Result) -> Quoted:
    return cast(Quoted, result.first.family)


def _departures(part: Posterior) -> dict[str, Fitted]:
    """By the name of the term that they depart from."""
    return {
        (fitted.term.builds_on or (part.terms[0].name,))[0]: fitted
        for fitted in part.terms
        if isinstance(fitted.term, Departure)
    }


def _with_part(result: Result, part: Posterior) -> Result:
    return replace(result, parts=dict.fromkeys(result.parts, part))


def averaged(result: Result) -> Result:
    """Move the mean of companies' unpooled effects into the market's terms. No company's price changes."""
    part, count = result.first, len(family_of(result).companies)
    effects = {fitted.name: fitted.effects for fitted in part.terms}
    for name, fitted in _departures(part).items():
        own = fitted.effects.reshape(count, -1, part.size)
        mean = own.mean(axis=0)
        if np.abs(mean).max() > 1e-9:  # A saved fit has been through this, and must stay identical.
            effects[name], effects[fitted.name] = effects[name] + mean, (own - mean).reshape(-1, part.size)
    return _with_part(result, replace(part, terms=[replace(t, effects=effects[t.name]) for t in part.terms]))


def tariff(result: Result, company: str = MARKET) -> Result:
    """The tariff of a company, seen or not, or of the market. Its prices use no rival's quote."""
    part, family = result.first, family_of(result)
    departures, rows, scalars = _departures(part), np.ones(len(part.table), bool), dict(part.scalars)
    at = family.company_codes(pd.DataFrame({family.company: [company]}))[0]
    if company != MARKET:
        rows = family.company_codes(part.table.cells)[part.table.cell] == at
    if at >= 0:
        scalars |= {"dispersion": family.variances(scalars)[at], "power": family.powers(scalars)[at]}
    else:
        scalars["dispersion"] = family.error_variance(scalars)
    terms = []
    for fitted in part.terms:
        if isinstance(fitted.term, Departure):
            continue
        effects, own = fitted.effects, departures.get(fitted.name)
        if own is not None and at >= 0:
            effects = effects + own.effects.reshape(-1, *effects.shape)[at]
        elif own is not None and company != MARKET:
            labels = [own.encoding.name(company, name) for name in fitted.encoding.names]  # type: ignore[attr-defined]
            effects = effects + part.unseen_effects(own, labels)
        term = fitted.term.term if isinstance(fitted.term, Average) else fitted.term
        terms.append(replace(fitted, term=term, effects=effects))
    table = part.table.take(rows)
    kept = {name: values for name, values in scalars.items() if "_departure[" not in name}
    single = replace(family, companies=(), own_powers=False)
    return _with_part(
        result,
        replace(part, table=table, family=single, terms=terms, scalars=kept, exposure=table.cell_weight),
    )
