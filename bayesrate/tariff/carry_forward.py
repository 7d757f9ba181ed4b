"""Use one fit as the starting point of another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import number
from bayesrate.errors import SpecError
from bayesrate.priors import Centred, LogNormal, Prior
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import (
    base_rate_draws,
    means_of,
    relativities,
    relativity_draws,
    term_table,
)
from bayesrate.terms import Factor, Fixed


def as_priors(result: Result, sd: float, scale: float = 1.0) -> dict[str, Prior]:
    """Priors centred on the posterior medians of the base rate and of each table."""
    if not result.multiplicative:
        raise SpecError("Only a multiplicative fit has relativities that can serve as priors.")
    base_rate = float(np.median(base_rate_draws(result))) * number("scale", scale, above=0)
    tables: dict[str, Prior] = {}
    for name, fitted in result.terms.items():
        if fitted.term.is_given:
            # The next model applies the given scale as it stands, not as rebased here.
            base_rate *= _base_price(result, without=[name]) / _base_price(result, without=[])
        elif fitted.encoding.has_base or fitted.has_one_effect_a_cell(result.cells):
            medians = np.median(relativity_draws(result, fitted), axis=1)
            tables[name] = Centred(dict(zip(fitted.encoding.grid().index, medians, strict=True)), sd=sd)
    return {"base_rate": LogNormal(base_rate, sd)} | tables


def _base_price(result: Result, without: list[str]) -> float:
    """The base profile's price in the first draw."""
    prices = result.prices(result.profiles(), without)
    return prices(slice(0, 1))[0, 0]


def justified_scale(result: Result, term: str, prob: float = 0.9) -> pd.DataFrame:
    """A fixed scale beside that of a refit in which it is free, both on one base."""
    fitted = result.term(term)
    if not isinstance(fitted.term, Fixed):
        raise SpecError(f"{term!r} is estimated already; justified_scale() is for a br.Fixed term.")
    refit = result.refitter(Factor(fitted.term.column, bands=fitted.term.bands))
    free = refit(result.tables, seed=result.seed)
    given = term_table(result, means_of(result), fitted, prob).set_index("level")["mean"]

    values_with_data = free.term(term).encoding.grid()[term]
    if result.base[term] in set(values_with_data):
        free = replace(free, base={**free.base, term: result.base[term]})
    else:
        base_level = values_with_data.index[values_with_data == free.base[term]][0]
        given = given / given[base_level]
    table = relativities(free, prob)
    justified = table[table["term"] == term].set_index("level")[
        ["mean", "lower", "upper", "exposure", "thin"]
    ]
    return given.rename("given").to_frame().join(justified).fillna({"exposure": 0.0})
