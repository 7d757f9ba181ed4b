"""A market's draws as ArviZ takes them."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayesrate.market.tables import correlation_draws, sister_draws
from bayesrate.market.tariffs import family_of, tariff
from bayesrate.output.idata import inference_data as inference_data_of_tariff
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_rate_draws, relativity_draws

if TYPE_CHECKING:
    from xarray import Dataset, DataTree


def inference_data(result: Result) -> "DataTree":
    """The market's parameters and relativities, and under ``company_...`` those of each company."""
    tree = inference_data_of_tariff(tariff(result))
    group = "prior" if result.from_prior else "posterior"
    draws = tree[group].to_dataset()
    term_variables = [name for name in draws.data_vars if f"{name}_level" in draws[name].dims]

    family = family_of(result)
    company = _unused(draws, "company")
    rival = _unused(draws, "rival")
    draws = draws.assign_coords({company: list(family.companies), rival: list(family.companies)})

    # The market's one tariff has errors of its own, which give way to those of the whole model.
    scalars = result.first.scalars
    reported = family.reported(scalars)
    del draws["residual_sd"]
    draws["dispersion"].values = reported["dispersion"].reshape(result.chains, -1)
    _add(draws, "correlation", reported["correlation"])
    _add(draws, "residual_correlation", np.moveaxis(correlation_draws(result), 0, -1), company, rival)
    _add(draws, "residual_sd", np.sqrt(family.variances(scalars)) * family.effect_unit, company)

    tariffs = [tariff(result, name) for name in family.companies]
    _add(draws, "company_base_rate", [base_rate_draws(each) for each in tariffs], company)
    if family.own_powers:
        _add(draws, "company_power", family.powers(scalars), company)
    for term, variable in zip(tariffs[0].terms, term_variables, strict=True):
        relativities = [relativity_draws(each, each.term(term)) for each in tariffs]
        _add(draws, f"company_{variable}", relativities, company, f"{variable}_level")
        if term in family.steep_terms:
            _add(draws, f"{variable}_steepness", family.structure.steepness(scalars, term), company)
    if family.steep_terms:
        _add(draws, "sisters", sister_draws(result), company, rival)
    tree[group] = draws
    return tree


def _add(draws: "Dataset", name: str, values: ArrayLike, *dims: str) -> None:
    """Add a variable whose axes are `dims` and then the draws of all the chains."""
    by_draw = np.moveaxis(np.asarray(values), -1, 0)
    by_chain = by_draw.reshape(draws.sizes["chain"], -1, *by_draw.shape[1:])
    draws[_unused(draws, name)] = (("chain", "draw", *dims), by_chain)


def _unused(draws: "Dataset", name: str) -> str:
    """`name`, with underscores added if a term has taken it."""
    while name in draws.variables:
        name += "_"
    return name
