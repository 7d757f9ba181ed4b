"""Tables that compare the companies of a market.

A market's draws as ArviZ takes them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.checks.convergence import LEAST_ESS, MOST_RHAT, convergence
from bayesrate.data.labels import label, match
from bayesrate.errors import SpecError, suggestion
from bayesrate.files.limits import MAX_GRID_CELLS
from bayesrate.market.reading import MARKET
from bayesrate.market.rivals import Rivals
from bayesrate.market.tariffs import family_of, tariff
from bayesrate.output import idata as one_tariff
from bayesrate.results.draws import chunks, summarise
from bayesrate.results.posterior import design_matrix
from bayesrate.results.result import Result
from bayesrate.tariff import prediction as tariff_prices
from bayesrate.tariff import relativities as tariff_tables
from bayesrate.tariff.relativities import base_rate_draws, relativity_draws

NO_CREDIBILITY = (
    "A market's quotes are correlated, so a level has no single credibility weight. relativities() sets each "
    "company beside the market, and parameters() has the spreads that pool them."
)
_NEWCOMER = "\0a company not yet seen"


def chosen(result: Result, company: Any) -> list[str]:
    """One company's name as the fit has it; for None, the market and every company."""
    names = [MARKET, *family_of(result).companies]
    if company is None:
        return names
    if (at := match([label(company)], names)[0]) < 0:
        raise SpecError(f"The fit has no company {label(company)!r}. {suggestion(company, names)}")
    return [names[at]]


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    for name, table in tables.items():
        if "company" in table:
            table.rename(columns={"company": "company_level"}, inplace=True)
        table.insert(0, "company", name)
    return pd.concat(tables.values(), ignore_index=True)


def relativities(result: Result, prob: float, company: Any = None) -> pd.DataFrame:
    names = chosen(result, company)
    return _stacked({name: tariff_tables.relativities(tariff(result, name), prob) for name in names})


def rates(result: Result, prob: float, company: Any = None) -> pd.DataFrame:
    first, *others = chosen(result, company)
    tables = {first: tariff_prices.rates(tariff(result, first), prob)}
    if (size := len(tables[first]) * (1 + len(others))) > MAX_GRID_CELLS:
        raise SpecError(
            f"The grids have {size:,} cells, and the limit is {MAX_GRID_CELLS:,}. Name one company=."
        )
    return _stacked(tables | {name: tariff_prices.rates(tariff(result, name), prob) for name in others})


def new_company(result: Result, prob: float) -> pd.DataFrame:
    if not family_of(result).pooled:
        raise SpecError("Only a pooled market says anything of a company not yet seen. Fit with pooled=True.")
    view = tariff(result, _NEWCOMER)
    base = pd.DataFrame(summarise(tariff_tables.base_rate_draws(view)[None], prob)).assign(
        term="base_rate", level=""
    )
    table = pd.concat([tariff_tables.relativities(view, prob).drop(columns=["exposure", "thin"]), base])
    return table.iloc[np.roll(np.arange(len(table)), 1)].reset_index(drop=True)


def companies(result: Result, prob: float) -> pd.DataFrame:
    check_prob(prob)
    family, cells, rows = family_of(result), result.cells, {}
    weights = result.first.table.cell_rows / len(result.first.table)
    codes, variances = family.company_codes(cells), family.variances(result.first.scalars)

    parts = (tariff(result, name).first for name in family.companies)
    levels = np.array([part.price(part.predictor(cells).total(weights)) for part in parts])
    levels /= np.exp(np.log(levels).mean(axis=0))
    for i, name in enumerate(family.companies):
        view = tariff(result, name)
        part, y = view.first, view.first.table.y
        fitted = part.family.centre(*part.at_mean(cells.iloc[part.table.cell]))
        correction = y @ fitted / (fitted @ fitted) if len(y) else np.nan
        variation = len(y) and np.sum((y - y.mean()) ** 2)
        rows[name] = {
            "quotes": len(y),
            "declined": int(np.sum((codes == i) & (weights == 0))),
            **summarise(tariff_tables.base_rate_draws(view), prob, "base_rate"),
            **summarise(levels[i], prob, "level"),
            "residual_sd": np.sqrt(variances[i]).mean() * family.effect_unit,
            **(summarise(part.scalars["power"], prob, "power") if family.own_powers else {}),
            "correction": correction,
            "r_squared": 1 - np.sum((y - correction * fitted) ** 2) / variation if variation else np.nan,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").astype(float)
    return table.astype({"quotes": int, "declined": int}).rename_axis("company")


def correlation_draws(result: Result) -> np.ndarray:
    return family_of(result).factors(result.first.scalars).matrix()


def correlations(result: Result, quantile: float | None = None) -> pd.DataFrame:
    draws, names = correlation_draws(result), pd.Index(family_of(result).companies, name="company")
    share = None if quantile is None else number("quantile", quantile, above=0, below=1)
    return pd.DataFrame(
        draws.mean(axis=0) if share is None else np.quantile(draws, share, axis=0), names, names
    )


def suspects(result: Result) -> pd.DataFrame:
    part, family = result.first.thin(200), family_of(result)
    surprises = Rivals(part, result.cells.iloc[:0]).surprises
    rows = np.argsort(-np.abs(surprises), kind="stable")[: np.count_nonzero(surprises)]
    cells = result.cells.iloc[part.table.cell[rows]].reset_index(drop=True)
    trusting = replace(part, table=part.table.take(surprises == 0))
    expected = trusting.prices(cells)(slice(None)).mean(axis=1)
    figures = {"premium": part.table.y[rows], "expected": expected, "ratio": part.table.y[rows] / expected}
    labels = cells.astype(dict.fromkeys(cells.select_dtypes("category"), str))
    labels = labels[[family.company, *labels.columns.drop(family.company)]]
    labels = labels.rename(columns={name: f"{name}_level" for name in (*figures, "score")})
    table = labels.assign(**figures, score=surprises[rows])
    return table.set_axis(pd.Index(part.table.position[rows], name="position"))


def _company_draws(result: Result) -> Iterator[np.ndarray]:
    """What is reported for a company or a pair, by draws. Relativities are on the scale where effects add."""
    family = family_of(result)
    pairs = correlation_draws(result)[:, *np.tril_indices(len(family.companies), -1)].T
    yield from (pairs[rows] for rows in chunks(len(pairs), result.size))
    yield from (family.variances(result.first.scalars), family.powers(result.first.scalars))
    base, terms = result.profiles(), tariff(result).first.terms
    at_base = [design_matrix(t.encoding.design(base), len(t.effects))[:, : len(t.effects)] for t in terms]
    grids = [design_matrix(t.encoding.design(t.encoding.grid()), len(t.effects)) for t in terms[1:]]
    for name in family.companies:
        effects = [fitted.effects for fitted in tariff(result, name).first.terms]
        bases = [row @ own for row, own in zip(at_base, effects, strict=True)]
        levels = zip(grids, effects[1:], bases[1:], strict=True)
        yield np.vstack([sum(bases), *(grid[:, : len(own)] @ own - first for grid, own, first in levels)])


def with_company_diagnostics(result: Result) -> Result:
    """The result, with diagnostics that cover the companies' tables and the correlations too."""
    found, before = (
        [convergence(draws, result.chains) for draws in _company_draws(result)],
        result.diagnostics,
    )
    ess = float(np.concatenate([each["ess"] for each in found]).min(initial=before.min_ess))
    rhat = float(np.concatenate([each["rhat"] for each in found]).max(initial=before.max_rhat))
    problems = before.problems
    if before.max_rhat <= MOST_RHAT and before.min_ess >= LEAST_ESS and (rhat > MOST_RHAT or ess < LEAST_ESS):
        problems += (
            f"The draws are too few or too alike to settle each company's figures (R-hat {rhat:.3f}, effective "
            f"sample size {ess:,.0f}). Ask for more draws.",
        )
    return replace(
        result, diagnostics=replace(before, ok=not problems, min_ess=ess, max_rhat=rhat, problems=problems)
    )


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
