"""Tables that compare the companies of a market."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.errors import SpecError
from bayesrate.files.limits import MAX_GRID_CELLS
from bayesrate.market.likelihood.rivals import surprises
from bayesrate.market.structure import Structure
from bayesrate.market.tariffs import Company, company_names, family_of, tariff
from bayesrate.results.draws import summarise
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.tariff.prediction import rates as rates_of_tariff
from bayesrate.tariff.relativities import base_rate
from bayesrate.tariff.relativities import relativities as relativities_of_tariff

SUSPECT_FIGURES = ("premium", "expected", "ratio", "score")
"""The last columns of `suspects`. Those before them say which quote it is."""

_NEWCOMER = "\0a company not yet seen"
"""A name that no real company has."""
_EXPECTED_DRAWS = 200
"""A suspect's expected quote is a mean, which needs few draws."""


def relativities(result: Result, prob: float, company: Company | None = None) -> pd.DataFrame:
    names = company_names(result, company)
    return _stacked({name: relativities_of_tariff(tariff(result, name), prob) for name in names})


def rates(result: Result, prob: float, company: Company | None = None) -> pd.DataFrame:
    names = company_names(result, company)
    first = rates_of_tariff(tariff(result, names[0]), prob)
    size = len(first) * len(names)
    if size > MAX_GRID_CELLS:
        raise SpecError(
            f"The grids have {size:,} cells, and the limit is {MAX_GRID_CELLS:,}. Name one company=."
        )
    others = {name: rates_of_tariff(tariff(result, name), prob) for name in names[1:]}
    return _stacked({names[0]: first, **others})


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, with a first column of companies. A rating column of that name gives way."""
    labelled = []
    for name, table in tables.items():
        table = table.rename(columns={"company": "company_level"})
        table.insert(0, "company", name)
        labelled.append(table)
    return pd.concat(labelled, ignore_index=True)


def new_company(result: Result, prob: float) -> pd.DataFrame:
    if not family_of(result).pooled:
        raise SpecError("Only a pooled market says anything of a company not yet seen. Fit with pooled=True.")
    newcomer = tariff(result, _NEWCOMER)
    first = pd.DataFrame([base_rate(newcomer, prob)]).assign(term="base_rate", level="")
    levels = relativities_of_tariff(newcomer, prob).drop(columns=["exposure", "thin"])
    return pd.concat([first, levels], ignore_index=True)[levels.columns]


def companies(result: Result, prob: float) -> pd.DataFrame:
    check_prob(prob)
    family = family_of(result)
    company_of_cell = family.company_codes(result.cells)
    is_declined = result.first.table.cell_rows == 0
    variances = family.variances(result.first.scalars)
    levels = _price_levels(result)
    rows = {}
    for position, name in enumerate(family.companies):
        its_tariff = tariff(result, name)
        row = {
            "quotes": len(its_tariff.first.table),
            "declined": int(np.sum(is_declined & (company_of_cell == position))),
            **base_rate(its_tariff, prob, "base_rate"),
            **summarise(levels[position], prob, "level"),
            "residual_sd": np.sqrt(variances[position]).mean() * family.effect_unit,
        }
        if family.own_powers:
            row |= summarise(its_tariff.first.scalars["power"], prob, "power")
        row["correction"], row["r_squared"] = _correction_and_r_squared(its_tariff.first)
        rows[name] = row
    table = pd.DataFrame.from_dict(rows, orient="index").astype(float)
    return table.astype({"quotes": int, "declined": int}).rename_axis("company")


def _price_levels(result: Result) -> np.ndarray:
    """Companies by draws: the price at the average predictor of all the quotes, over the companies' geometric mean."""
    table = result.first.table
    weights = table.cell_rows / len(table)
    by_company = []
    for name in family_of(result).companies:
        part = tariff(result, name).first
        by_company.append(part.price(part.predictor(result.cells).total(weights)))
    prices = np.array(by_company)
    return prices / np.exp(np.log(prices).mean(axis=0))


def _correction_and_r_squared(part: Posterior) -> tuple[float, float]:
    """Of the regression through the origin of one company's quotes on its back-transformed fitted values."""
    quotes = part.table.y
    if not len(quotes):
        return np.nan, np.nan
    eta, p = part.at_mean(part.table.cells.iloc[part.table.cell])
    fitted = part.family.centre(eta, p)
    correction = quotes @ fitted / (fitted @ fitted)
    variation = np.sum((quotes - quotes.mean()) ** 2)
    if variation == 0:
        return correction, np.nan
    return correction, 1 - np.sum((quotes - correction * fitted) ** 2) / variation


def _structure(result: Result) -> Structure:
    family = family_of(result)
    if family.is_format_1:
        raise SpecError("This fit was saved before steepness and sisters were learned. Fit its model again.")
    if not family.steep_terms:
        raise SpecError("Steepness and sisters need pooled=True, and at least one term that is estimated.")
    return family.structure


def steepness(result: Result, prob: float) -> pd.DataFrame:
    structure = _structure(result)
    by_term = []
    for term in structure.terms:
        draws = structure.steepness(result.first.scalars, term)
        labels = {"company": list(family_of(result).companies), "term": term}
        steeper = (draws > 1).mean(axis=1)
        by_term.append(
            pd.DataFrame({**labels, **summarise(draws, check_prob(prob)), "probability_steeper": steeper})
        )
    return pd.concat(by_term, ignore_index=True)


def sister_draws(result: Result) -> np.ndarray:
    """Companies by companies by draws: whether they are of one family."""
    families = _structure(result).families(result.first.scalars)
    return families[:, None] == families


def sisters(result: Result) -> pd.DataFrame:
    names = pd.Index(family_of(result).companies, name="company")
    return pd.DataFrame(sister_draws(result).mean(axis=2), index=names, columns=names)


def correlation_draws(result: Result) -> np.ndarray:
    """Draws by companies by companies."""
    return family_of(result).factors(result.first.scalars).matrix()


def correlations(result: Result, quantile: float | None = None) -> pd.DataFrame:
    draws = correlation_draws(result)
    if quantile is None:
        matrix = draws.mean(axis=0)
    else:
        matrix = np.quantile(draws, number("quantile", quantile, above=0, below=1), axis=0)
    names = pd.Index(family_of(result).companies, name="company")
    return pd.DataFrame(matrix, index=names, columns=names)


def suspects(result: Result) -> pd.DataFrame:
    part = result.first.thin(_EXPECTED_DRAWS)
    scores = surprises(part)
    worst_first = np.argsort(-np.abs(scores), kind="stable")
    rows = worst_first[: np.count_nonzero(scores)]
    cells = result.cells.iloc[part.table.cell[rows]].reset_index(drop=True)
    without_suspects = replace(part, table=part.table.take(scores == 0))
    expected = without_suspects.prices(cells)(slice(None)).mean(axis=1)
    premium = part.table.y[rows]

    company = family_of(result).company
    table = cells[[company, *cells.columns.drop(company)]]
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), str))
    table = table.rename(columns={name: f"{name}_level" for name in SUSPECT_FIGURES})
    table = table.assign(premium=premium, expected=expected, ratio=premium / expected, score=scores[rows])
    return table.set_axis(pd.Index(part.table.position[rows], name="position"))
