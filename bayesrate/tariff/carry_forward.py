"""Use one fit as the starting point of another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import number
from bayesrate.errors import SpecError
from bayesrate.priors import Centred, LogNormal, Prior
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_rate_draws, relativities, relativity_draws, term_table
from bayesrate.terms import Factor, Fixed


def as_priors(result: Result, sd: float, scale: float = 1.0) -> dict[str, Prior]:
    if not result.multiplicative:
        raise SpecError("Only a multiplicative fit has relativities that can serve as priors.")
    base_rate = float(np.median(base_rate_draws(result))) * number("scale", scale, above=0)
    priors: dict[str, Prior] = {}
    for name, fitted in result.terms.items():
        if fitted.term.is_given:
            # The next model applies the given scale as it stands, not as rebased here.
            with_it, without = (
                result.prices(result.profiles(), left)(slice(0, 1))[0, 0] for left in ([], [name])
            )
            base_rate *= without / with_it
        elif fitted.encoding.has_base or fitted.encoding.design(result.cells.iloc[:1]).matrix is None:
            medians = np.median(relativity_draws(result, fitted), axis=1)
            priors[name] = Centred(dict(zip(fitted.encoding.grid().index, medians, strict=True)), sd=sd)
    return {"base_rate": LogNormal(base_rate, sd)} | priors


def justified_scale(result: Result, term: str, prob: float = 0.9) -> pd.DataFrame:
    fixed = result.term(term).term
    if not isinstance(fixed, Fixed):
        raise SpecError(f"{term!r} is estimated already; justified_scale() is for a br.Fixed term.")
    refit = result.refitter(Factor(fixed.column, bands=fixed.bands))(result.tables, seed=result.seed)
    given = term_table(result, result.term(term), prob).set_index("level")["mean"]
    base = dict(refit.base)
    if len(seen := refit.term(term).encoding.grid()) and result.base[term] in set(seen[term]):
        base[term] = result.base[term]
    else:
        given = given / given[seen.index[seen[term] == base[term]][0]]
    table = relativities(replace(refit, base=base), prob)
    table = table[table["term"] == term].set_index("level")[["mean", "lower", "upper", "exposure", "thin"]]
    return given.rename("given").to_frame().join(table).fillna({"exposure": 0.0})
