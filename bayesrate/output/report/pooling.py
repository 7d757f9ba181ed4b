"""The report's account of credibility: how far the levels of each pooled term lean on the others."""

import pandas as pd

from bayesrate.errors import counted
from bayesrate.output.plots.pooling import across_sizes, credibility_figure
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Section
from bayesrate.output.words import amount, amounts, decimals, measure, percent, ranges, spoken
from bayesrate.tariff.credibility import credibility, exposure_for_credibility, pooled_terms

_MOST_ROWS = 12
_HALF = 0.5
"""The credibility at which a level's own experience counts as much as its complement."""


def credibilities(findings: Findings) -> Section:
    pooled = pooled_terms(findings.result)
    if not pooled:
        return Section("credibility")
    blocks: list[Content] = [
        "A small level's own experience is mostly chance, so its rate is drawn from what was observed towards "
        "the complement: what we would expect with no experience of that level. Its credibility, Z, is the "
        "weight that its own experience gets."
    ]
    for part_name, term in pooled:
        blocks += _one_term(findings, part_name, term)
    return Section("credibility", "Credibility", blocks)


def _one_term(findings: Findings, part_name: str, term: str) -> list[Content]:
    part = findings.result.only(part_name)
    noun = measure(part).noun
    weight = findings.words.weight
    table = credibility(part, term, PROB)
    heading = f"By {spoken(term)}"
    if len(findings.result.parts) > 1:
        heading += f": {noun}"

    z = table["z"]
    exposure_for_half = exposure_for_credibility(part, term, _HALF, PROB)["median"]
    to_two_figures = amount(float(f"{exposure_for_half:.2g}"), digits=2)
    summary = (
        f"Credibility runs from {percent(z.min(), 0)} to {percent(z.max(), 0)}. Own experience "
        f"has more than half the weight in {(z > _HALF).sum():,} of {counted(len(table), 'level')}; to reach "
        f"half, a level's {weight} must come to about {to_two_figures}."
    )
    chart = Chart(
        credibility_figure(table, noun, weight, PROB),
        f"Each level of {term}, moving from its observed value towards its complement",
    )
    return [Heading(heading), summary, chart, _levels_table(table, weight)]


def _levels_table(table: pd.DataFrame, weight: str) -> HtmlTable:
    places = decimals(table["mean"].median())
    rows = across_sizes(table, _MOST_ROWS)
    columns = {
        "Level": list(rows.index),
        weight.capitalize(): amounts(rows["exposure"], decimals(rows["exposure"].mean(), 2)),
        "Observed": amounts(rows["observed"], places),
        "Complement": amounts(rows["complement"], places),
        "Z": [percent(z, 0) for z in rows["z"]],
        "Weighted": amounts(rows["mean"], places),
        "90% range": ranges(rows["lower"], rows["upper"], places),
    }
    caption = ""
    if len(rows) < len(table):
        caption = f"{len(rows)} of {len(table):,} levels, from the largest to the smallest."
    return HtmlTable(pd.DataFrame(columns), caption)
