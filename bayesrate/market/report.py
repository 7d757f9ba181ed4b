"""The report and the workbook of a market.

A market as a workbook: one tariff with its calculator, and the tables that compare the companies.
"""

import os
from typing import Any

import pandas as pd

from bayesrate.errors import counted, listing
from bayesrate.market import competition, plots
from bayesrate.market import tables as answers
from bayesrate.market.reading import MARKET
from bayesrate.market.tariffs import family_of, tariff
from bayesrate.output.plots.style import shorten
from bayesrate.output.report import first_screen as cards
from bayesrate.output.report import outlook as outlook_sections
from bayesrate.output.report import write_report
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, chance, percent, ranges, rate_places, spoken
from bayesrate.output.workbook import write_workbook
from bayesrate.output.workbook.sheets import RATIO, TEXT, Book, Field, number_format
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_levels

_MOST_COLUMNS = 7


def write_market_report(result: Result, path: str | os.PathLike[str], title: str | None) -> None:
    companies, found, market = answers.companies(result, PROB), Findings(result), tariff(result)
    table, base = answers.relativities(result, PROB), market.profiles()[[c.name for c in market.columns()]]
    level = Chart(plots.levels_figure(companies, PROB), "Each company's price level against the market's")
    sections = [
        _charge(result, base),
        _certainty(result, companies, table),
        _thin(companies, table),
        cards.trust(found),
        Section("overview", "", [level]),
        _companies(result, companies, base),
        _relativities(market, table),
        _correlations(result),
        _suspects(result),
        outlook_sections.checks(found),
        *(Section(name) for name in ("forecast", "credibility", "dislocation")),
    ]
    write_report(market, path, title=title or "Market report", sections=sections)


def _charge(result: Result, base: pd.DataFrame) -> Section:
    prices, chances = (
        competition.price_range(result, base, PROB, 0).iloc[0],
        competition.cheapest(result, base, 0).iloc[0],
    )
    low, middle, high = amounts(prices[["cheapest", "median", "dearest"]], rate_places(prices["median"]))
    levels = [f"{shorten(spoken(name))} {shorten(level)}" for name, level in base_levels(result).items()]
    blocks: list[Content] = [
        f"That is from the cheapest company to the dearest, for the base risk: {listing(levels, 10) or 'any'}.",
        f"The middle quote is {middle}. The likeliest to be cheapest is {chances.idxmax()} ({chance(chances.max())}).",
        Note("These are prices quoted, not costs."),
    ]
    return Section("charge", "What does the market charge?", blocks, f"{low} to {high}")


def _certainty(result: Result, companies: pd.DataFrame, table: pd.DataFrame) -> Section:
    margin = (
        (companies["base_rate_upper"] - companies["base_rate_lower"]) / 2 / companies["base_rate"]
    ).median()
    own = table[(table["company"] != MARKET) & (table["upper"] > table["lower"])]
    said = f"A typical company's base rate has a margin of {percent(margin)}, with 90% probability."
    if len(own):
        typical = ((own["upper"] - own["lower"]) / 2 / own["mean"]).median()
        said += f" A typical relativity has a margin of {percent(typical)}."
    error = companies["residual_sd"].median() / family_of(result).effect_unit
    scatter = f"Single quotes scatter around a tariff by about {percent(error)}."
    if not result.diagnostics.ok:
        return Section(
            "certainty", "How sure are we?", [said, scatter], "These ranges cannot be relied on", "bad"
        )
    return Section(
        "certainty", "How sure are we?", [said, scatter], f"A tariff is good to ±{percent(margin)}"
    )


def _thin(companies: pd.DataFrame, table: pd.DataFrame) -> Section:
    own, quotes = table[table["company"] != MARKET], companies["quotes"]
    unquoted = own[(own["exposure"] == 0) & own["thin"].astype(bool)]
    blocks: list[Content] = [
        f"There are {counted(quotes.sum(), 'quote')} from {counted(len(quotes), 'company')}, and "
        f"{companies['declined'].sum():,} declined. {quotes.idxmin()} has the fewest, {quotes.min():,}."
    ]
    if unquoted.empty:
        return Section("thin", "Where is the data thin?", blocks, "Every company quoted every level", "good")
    pairs = [
        f"{shorten(c)} for {spoken(t)} {shorten(level)}"
        for c, t, level in unquoted[["company", "term", "level"]].to_numpy()
    ]
    blocks.append(f"There is no quote from {listing(pairs, 3)}.")
    return Section(
        "thin",
        "Where is the data thin?",
        blocks,
        f"{counted(len(pairs), 'relativity')} without a quote",
        "caution",
    )


def _companies(result: Result, companies: pd.DataFrame, base: pd.DataFrame) -> Section:
    table, places = companies.sort_values("level"), rate_places(companies["base_rate"].median())
    shown = {
        "Company": table.index,
        "Quotes": amounts(table["quotes"], 0),
        "Declined": amounts(table["declined"], 0),
        "Level": amounts(table["level"], 2),
        "Base rate": amounts(table["base_rate"], places),
        "90% range": ranges(table["base_rate_lower"], table["base_rate_upper"], places),
        "Correction": amounts(table["correction"], 3),
        "R-squared": amounts(table["r_squared"], 3),
    }
    blocks: list[Content] = [
        HtmlTable(pd.DataFrame(shown), most=60),
        Note(
            "Level compares a company with the average one over the profiles asked for. Correction is the factor that "
            "best scales its back-transformed fitted values to its quotes; base rates are means and need none."
        ),
        Heading("Quotes for the base risk"),
        Chart(plots.prices_figure(result, base, None, PROB, 0), "Each company's quote for the base risk"),
    ]
    return Section("companies", "The companies", blocks, after="relativities")


def _relativities(market: Result, table: pd.DataFrame) -> Section:
    blocks: list[Content] = ["Each company's price for a level, over its own price for the base level."]
    for name, rows in table.groupby("term", sort=False):
        own, others = rows[rows["company"] == MARKET], rows[rows["company"] != MARKET]
        means = pd.DataFrame(
            {company: each["mean"].to_numpy() for company, each in others.groupby("company", sort=False)}
        )
        if means.shape[1] > _MOST_COLUMNS:
            means = pd.DataFrame({"Lowest company": means.min(axis=1), "Highest company": means.max(axis=1)})
        shown = {
            "Level": list(own["level"]),
            "Market": amounts(own["mean"], 2),
            "90% range": ranges(own["lower"], own["upper"], 2),
        }
        theirs = means.map(lambda value: amount(value, 2)).rename(columns=lambda text: shorten(text, 16))
        blocks += [
            Chart(plots.tariffs_figure(market, rows, PROB), f"Relativities of {name} by company"),
            HtmlTable(pd.concat([pd.DataFrame(shown), theirs], axis=1)),
        ]
    return Section("relativities", "The tariffs", blocks if len(table) else [])


def _correlations(result: Result) -> Section:
    said = (
        "Where one company quotes above its own tariff, others tend to as well if their correlation is high. "
        "Such companies price something that the rating factors miss, and one's quote helps to predict another's."
    )
    chart = Chart(plots.MarketPlots(result).correlations(), "Correlations between companies' errors")
    return Section("correlations", "Who moves together", [said, chart], after="companies")


def _suspects(result: Result) -> Section:
    table, title = answers.suspects(result), "Suspect quotes"
    if result.from_prior or table.empty:
        said = ["No quote is too far from its company's tariff and its rivals' quotes."] * (
            not result.from_prior
        )
        return Section("suspects", title, said, after="correlations")
    labels, figures = table.iloc[:, :-4].astype(str), table.iloc[:, -4:]
    places = rate_places(figures["expected"].median())
    shown = {"Quoted": amounts(figures["premium"], places), "Expected": amounts(figures["expected"], places)}
    done = (
        "The fit discounts them."
        if family_of(result).student
        else 'They count in full; errors="student" discounts them.'
    )
    frame = pd.concat([labels.reset_index(drop=True), pd.DataFrame(shown)], axis=1)
    blocks: list[Content] = [
        f"These may be mistyped, or priced by a rule that the model lacks. {done}",
        HtmlTable(frame, words=list(labels)),
    ]
    return Section("suspects", title, blocks, after="correlations")


def write_market_workbook(result: Result, path: str | os.PathLike[str], company: Any) -> None:
    name = answers.chosen(result, company)[0]

    def compare(book: Book) -> None:
        tables = [
            (
                "Companies",
                f"The calculator and the sheets before this one hold the tariff of: {name}.",
                answers.companies(result, 0.9).reset_index(),
            ),
            (
                "Relativities by company",
                "With 90% intervals.",
                answers.relativities(result, 0.9).drop(columns="thin"),
            ),
            (
                "Correlations",
                "Between companies' errors on one profile.",
                answers.correlations(result).reset_index(allow_duplicates=True),
            ),
        ]
        for title, note, table in tables:
            sheet = book.sheet(title, note)
            book.table(sheet, [_field(str(heading), values) for heading, values in table.items()])
            sheet.freeze_panes(4, 1)

    write_workbook(tariff(result, name), path, more=compare)


def _field(heading: str, values: pd.Series) -> Field:
    if values.dtype.kind not in "fi":
        return Field(heading, heading, values, TEXT)
    if (values % 1 == 0).all():
        return Field(heading, heading, values, "#,##0")
    return Field(heading, heading, values, number_format(values.median()) if values.median() > 10 else RATIO)
