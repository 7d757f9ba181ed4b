"""The report's account of what could be simpler: the worth of each term, and the levels that could be merged."""

import pandas as pd

from bayesrate.errors import listing
from bayesrate.output.plots.worth import worth_figure
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amounts, percent, spoken
from bayesrate.results.posterior import Local
from bayesrate.selection.merges import mergeable_terms, merges
from bayesrate.selection.worth import worth

_MOST_LEVELS = 40
"""Of a term whose merges are shown."""
_MOST_MERGES = 15
_MOST_NAMED = 8


def simplicity(findings: Findings) -> Section:
    if not findings.is_usable or isinstance(findings.result.first.family, Local):
        return Section("worth")
    blocks = [*_terms(findings), *_merges(findings)]
    return Section("worth", "Could it be simpler?", blocks) if blocks else Section("worth")


def _terms(findings: Findings) -> list[Content]:
    if len(findings.result.terms) < 2:
        return []
    table = worth(findings.result)
    text = (
        "Each bar is how much of the model's power to predict new business would be lost without that term."
    )
    # A term of time is there for the future's sake, which these rows cannot show.
    terms = findings.result.terms.items()
    of_time = [name for name, fitted in terms if fitted.term.is_trend or fitted.term.is_segment_shock]
    needless = table[(table["loss"] <= 0) & ~table["term"].isin(of_time)]
    names = [spoken(term) for term in needless["term"]]
    if len(findings.result.parts) > 1:
        names = [f"{name} in {part}" for name, part in zip(names, needless["part"], strict=True)]
    if names:
        text += f" It would predict as well without any one of these: {listing(names, _MOST_NAMED)}."
    note = (
        "A term takes with it any that depart from it, such as its interactions. Terms that overlap stand in for "
        "each other, so the shares need not add up to 100%. A pale bar is within chance of zero."
    )
    if "note" in table.attrs:
        note += f" {table.attrs['note']}"
    chart = Chart(worth_figure(table, titled=False), "What each term is worth")
    return [Heading("What each term is worth"), text, chart, Note(note)]


def _merges(findings: Findings) -> list[Content]:
    result = findings.result
    tables = [merges(result, name, PROB) for name in mergeable_terms(result, _MOST_LEVELS)]
    if not any(map(len, tables)):
        return []
    table = pd.concat(tables).sort_values("exposure", ascending=False, kind="stable")
    columns = {
        "Factor": [spoken(term) for term in table["term"]],
        "Levels": ["; ".join(levels) for levels in table["levels"]],
        "Relativity together": amounts(table["mean"], 2),
        "Highest over lowest": [f"+{percent(gap, 0)}" for gap in table["gap"]],
    }
    text = (
        "The data cannot tell the levels in each row apart, so they could share a relativity. That does not show "
        "that they are the same: thin levels may differ by much and still be listed."
    )
    shown = HtmlTable(pd.DataFrame(columns), most=_MOST_MERGES, words=["Levels"])
    return [Heading("Levels that could be merged"), text, shown]
