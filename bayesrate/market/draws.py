"""A market's draws as ArviZ takes them."""

from typing import Any

import numpy as np

from bayesrate.analysis import inference_data as one_tariff
from bayesrate.analysis.relativities import base_rate_draws, relativity_draws
from bayesrate.market.answers import correlation_draws
from bayesrate.market.views import family_of, tariff
from bayesrate.result import Result


def inference_data(result: Result) -> Any:
    """The market's parameters and relativities, and under ``company_...`` those of each company."""
    family, market, scalars = family_of(result), tariff(result), result.first.scalars
    tree, group = one_tariff.inference_data(market), "prior" if result.from_prior else "posterior"
    draws, views = tree[group].to_dataset(), [tariff(result, name) for name in family.companies]
    levels = [name for name in draws.data_vars if f"{name}_level" in draws[name].dims]

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in draws.variables else name

    company, rival = unused("company"), unused("rival")
    draws = draws.assign_coords({company: list(family.companies), rival: list(family.companies)})

    def add(name: str, values: Any, *dims: str) -> None:
        by_draw = np.moveaxis(np.asarray(values), -1, 0)
        draws[unused(name)] = ("chain", "draw", *dims), by_draw.reshape(result.chains, -1, *by_draw.shape[1:])

    del draws["residual_sd"]
    draws["dispersion"].values = family.reported(scalars)["dispersion"].reshape(result.chains, -1)
    add("correlation", family.reported(scalars)["correlation"])
    add("residual_correlation", np.moveaxis(correlation_draws(result), 0, -1), company, rival)
    add("residual_sd", np.sqrt(family.variances(scalars)) * family.effect_unit, company)
    add("company_base_rate", [base_rate_draws(view) for view in views], company)
    if family.own_powers:
        add("company_power", family.powers(scalars), company)
    for term, name in zip(market.terms, levels, strict=True):
        add(f"company_{name}", [relativity_draws(v, v.term(term)) for v in views], company, f"{name}_level")
    tree[group] = draws
    return tree
