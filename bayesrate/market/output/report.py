"""The report of a market: the ordinary one, with sections that compare the companies."""

import os

import numpy as np
import pandas as pd

from bayesrate.errors import counted, listing
from bayesrate.market import competition, tables
from bayesrate.market.output import figures
from bayesrate.market.reading import MARKET
from bayesrate.market.tariffs import family_of, tariff
from bayesrate.output.plots.style import shorten
from bayesrate.output.report import first_screen, outlook, write_report
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, chance, percent, ranges, rate_places, spoken
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_levels

_SEED = 0
"""Of the simulated quotes, so that the text and the chart agree, and a fit always gives the same report."""
_MOST_COLUMNS = 7
"""Companies in a table of relativities. For more, it shows the lowest and the highest."""
_MOST_COMPANY_ROWS = 60
_MOST_BASE_LEVELS_LISTED = 10
_MOST_GAPS_LISTED = 3
_LIKELY = 0.5
_SECTIONS_FOR_CLAIMS = ("forecast", "credibility", "dislocation")
"""An empty section of one of these names takes the ordinary report's out."""


def write_market_report(result: Result, path: str | os.PathLike[str], title: str | None) -> None:
    market = tariff(result)
    companies = tables.companies(result, PROB)
    relativities = tables.relativities(result, PROB)
    findings = Findings(result)
    base_risk = market.profiles()[[column.name for column in market.columns()]]
    sections = [
        _charge(result, base_risk),
        _certainty(result, companies, relativities),
        _thin(companies, relativities),
        first_screen.trust(findings),
        _overview(companies),
        _companies(result, companies, base_risk),
        _relativities(market, relativities),
        _likeness(result),
        _correlations(result),
        _suspects(result),
        outlook.checks(findings),
        *(Section(name) for name in _SECTIONS_FOR_CLAIMS),
    ]
    write_report(market, path, title=title or "Market report", sections=sections)


# The first screen


def _charge(result: Result, base_risk: pd.DataFrame) -> Section:
    prices = competition.price_range(result, base_risk, PROB, _SEED).iloc[0]
    chances = competition.cheapest(result, base_risk, _SEED).iloc[0]
    low, middle, high = amounts(prices[["cheapest", "median", "dearest"]], rate_places(prices["median"]))
    levels = [f"{shorten(spoken(name))} {shorten(level)}" for name, level in base_levels(result).items()]
    risk = listing(levels, _MOST_BASE_LEVELS_LISTED) if levels else "any"
    blocks: list[Content] = [
        f"That is from the cheapest company to the dearest, for the base risk: {risk}.",
        f"The middle quote is {middle}. The likeliest to be cheapest is {chances.idxmax()} ({chance(chances.max())}).",
        Note("These are prices quoted, not costs."),
    ]
    return Section("charge", "What does the market charge?", blocks, f"{low} to {high}")


def _certainty(result: Result, companies: pd.DataFrame, relativities: pd.DataFrame) -> Section:
    margin = _median_margin(
        companies["base_rate"], companies["base_rate_lower"], companies["base_rate_upper"]
    )
    margins = f"A typical company's base rate has a margin of {percent(margin)}, with 90% probability."
    of_companies = _of_companies(relativities)
    uncertain = of_companies[of_companies["upper"] > of_companies["lower"]]
    if len(uncertain):
        relativity_margin = _median_margin(uncertain["mean"], uncertain["lower"], uncertain["upper"])
        margins += f" A typical relativity has a margin of {percent(relativity_margin)}."
    relative_error = companies["residual_sd"].median() / family_of(result).effect_unit
    blocks = [margins, f"Single quotes scatter around a tariff by about {percent(relative_error)}."]
    title = "How sure are we?"
    if not result.diagnostics.ok:
        return Section("certainty", title, blocks, "These ranges cannot be relied on", tone="bad")
    return Section("certainty", title, blocks, f"A tariff is good to ±{percent(margin)}")


def _median_margin(mean: pd.Series, lower: pd.Series, upper: pd.Series) -> float:
    """A margin is half an interval's width, as a share of the mean."""
    return ((upper - lower) / 2 / mean).median()


def _of_companies(relativities: pd.DataFrame) -> pd.DataFrame:
    return relativities[relativities["company"] != MARKET]


def _thin(companies: pd.DataFrame, relativities: pd.DataFrame) -> Section:
    title = "Where is the data thin?"
    quotes = companies["quotes"]
    is_even = quotes.min() == quotes.max()
    fewest = (
        f"Each has {quotes.min():,}." if is_even else f"{quotes.idxmin()} has the fewest, {quotes.min():,}."
    )
    counts = (
        f"There are {counted(quotes.sum(), 'quote')} from {counted(len(quotes), 'company')}, and "
        f"{companies['declined'].sum():,} declined. {fewest}"
    )
    of_companies = _of_companies(relativities)
    unquoted = of_companies[(of_companies["exposure"] == 0) & of_companies["thin"].astype(bool)]
    if unquoted.empty:
        return Section("thin", title, [counts], "Every company quoted every level", tone="good")
    gaps = [
        f"{shorten(company)} for {spoken(term)} {shorten(level)}"
        for company, term, level in unquoted[["company", "term", "level"]].to_numpy()
    ]
    blocks = [counts, f"There is no quote from {listing(gaps, _MOST_GAPS_LISTED)}."]
    return Section(
        "thin", title, blocks, f"{counted(len(gaps), 'relativity')} without a quote", tone="caution"
    )


def _overview(companies: pd.DataFrame) -> Section:
    chart = Chart(figures.levels_figure(companies, PROB), "Each company's price level against the market's")
    return Section("overview", "", [chart])


# The sections below it


def _relativities(market: Result, relativities: pd.DataFrame) -> Section:
    title = "The tariffs"
    if relativities.empty:
        return Section("relativities", title, [])
    blocks: list[Content] = ["Each company's price for a level, over its own price for the base level."]
    for name, rows in relativities.groupby("term", sort=False):
        blocks.append(Chart(figures.tariffs_figure(market, rows, PROB), f"Relativities of {name} by company"))
        blocks.append(_term_table(rows))
    return Section("relativities", title, blocks)


def _term_table(relativities: pd.DataFrame) -> HtmlTable:
    """One term's levels, with the market's relativity and then the companies'."""
    market = relativities[relativities["company"] == MARKET]
    market_columns = {
        "Level": list(market["level"]),
        "Market": amounts(market["mean"], 2),
        "90% range": ranges(market["lower"], market["upper"], 2),
    }
    by_company = _of_companies(relativities).groupby("company", sort=False)
    means = pd.DataFrame({company: rows["mean"].to_numpy() for company, rows in by_company})
    if len(means.columns) > _MOST_COLUMNS:
        means = pd.DataFrame({"Lowest company": means.min(axis=1), "Highest company": means.max(axis=1)})
    company_columns = means.map(lambda value: amount(value, 2)).rename(columns=lambda name: shorten(name, 16))
    return HtmlTable(pd.concat([pd.DataFrame(market_columns), company_columns], axis=1))


def _companies(result: Result, companies: pd.DataFrame, base_risk: pd.DataFrame) -> Section:
    table = companies.sort_values("level")
    places = rate_places(companies["base_rate"].median())
    columns = {
        "Company": table.index,
        "Quotes": amounts(table["quotes"], 0),
        "Declined": amounts(table["declined"], 0),
        "Level": amounts(table["level"], 2),
        "Base rate": amounts(table["base_rate"], places),
        "90% range": ranges(table["base_rate_lower"], table["base_rate_upper"], places),
        "Correction": amounts(table["correction"], 3),
        "R-squared": amounts(table["r_squared"], 3),
    }
    prices = figures.prices_figure(result, base_risk, price=None, prob=PROB, seed=_SEED)
    blocks: list[Content] = [
        HtmlTable(pd.DataFrame(columns), most=_MOST_COMPANY_ROWS),
        Note(
            "Level compares a company with the average one over the profiles asked for. Correction is the factor that "
            "best scales its back-transformed fitted values to its quotes; base rates are means and need none."
        ),
        Heading("Quotes for the base risk"),
        Chart(prices, "Each company's quote for the base risk"),
    ]
    return Section("companies", "The companies", blocks, after="relativities")


def _likeness(result: Result) -> Section:
    title = "Who is steeper, and who prices like whom"
    if not family_of(result).steep_terms:
        return Section("likeness", title, [], after="companies")
    sisters = tables.sisters(result)
    blocks: list[Content] = [
        "A company with a steepness above 1 makes more of a rating factor than the market does.",
        Chart(
            figures.steepness_figure(tables.steepness(result, PROB), PROB),
            "Each company's steepness in each term",
        ),
        "Sisters have nearly the same relativities, each at its own price level. They need not have one owner.",
        _likely_pairs(sisters),
        Chart(figures.sisters_figure(sisters), "The probability that two companies are sisters"),
    ]
    return Section("likeness", title, blocks, after="companies")


def _likely_pairs(sisters: pd.DataFrame) -> Content:
    first, second = np.nonzero(np.triu(sisters > _LIKELY, 1))
    if len(first) == 0:
        return "No pair is likely."
    probability = sisters.to_numpy()[first, second]
    columns = {
        "Company": sisters.index[first],
        "Likely sister": sisters.index[second],
        "Probability": [chance(each) for each in probability],
    }
    likeliest_first = np.argsort(-probability.round(2), kind="stable")
    return HtmlTable(pd.DataFrame(columns).iloc[likeliest_first], words=["Likely sister"])


def _correlations(result: Result) -> Section:
    if family_of(result).independent:
        return Section("correlations", "Who moves together", ["The quotes cannot tell."], after="likeness")
    blocks: list[Content] = [
        "Where one company quotes above its own tariff, others tend to as well if their correlation is high. "
        "Such companies price something that the rating factors miss, and one's quote helps to predict another's.",
        Chart(
            figures.correlations_figure(tables.correlations(result)), "Correlations between companies' errors"
        ),
    ]
    return Section("correlations", "Who moves together", blocks, after="likeness")


def _suspects(result: Result) -> Section:
    blocks = [] if result.from_prior else _suspect_blocks(result)
    return Section("suspects", "Suspect quotes", blocks, after="correlations")


def _suspect_blocks(result: Result) -> list[Content]:
    suspects = tables.suspects(result)
    if suspects.empty:
        return ["No quote is too far from its company's tariff and its rivals' quotes."]
    if family_of(result).student:
        treatment = "The fit discounts them."
    elif family_of(result).is_format_1:
        treatment = 'They count in full; errors="student" discounts them.'
    else:
        treatment = 'The fit sets aside any that is out by a factor of 2 or more; errors="student" discounts the rest.'
    labels = suspects.drop(columns=list(tables.SUSPECT_FIGURES)).astype(str).reset_index(drop=True)
    places = rate_places(suspects["expected"].median())
    premiums = {
        "Quoted": amounts(suspects["premium"], places),
        "Expected": amounts(suspects["expected"], places),
    }
    return [
        f"These may be mistyped, or priced by a rule that the model lacks. {treatment}",
        HtmlTable(pd.concat([labels, pd.DataFrame(premiums)], axis=1), words=list(labels)),
    ]
