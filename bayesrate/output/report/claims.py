"""The report's account of large losses: the tail, any cap, and who is likely to have one."""

import numpy as np
import pandas as pd

from bayesrate.output.large_losses import (
    TOP_SHARE,
    Tail,
    chance_meaning,
    chance_table,
    chance_terms,
    why_no_tail,
)
from bayesrate.output.plots.tail import tail_figure
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, cap_sentences, percent, ranges, spoken
from bayesrate.results.remarks import bound_remarks, describe_claims

_MOST_CHANCES = 30


def large_losses(findings: Findings) -> Section:
    """For a fit with a cap or a heavy tail."""
    result = findings.result
    if result.from_prior or not result.has_claim_sizes:
        return Section("large_losses")
    part = result.last
    tail = Tail.of(part) if why_no_tail(result) is None else None
    is_heavy = bool(bound_remarks(part)) or (tail is not None and tail.is_heavy)
    if not (part.table.is_capped or is_heavy):
        return Section("large_losses")

    blocks: list[Content] = []
    if tail is not None:
        blocks.append(_what_was_seen(tail))
    for sentences in (cap_sentences(result), describe_claims(part)):
        if sentences:
            blocks.append(" ".join(sentences))
    if tail is not None:
        blocks += [
            Chart(
                tail_figure(result, PROB),
                "The share of claims above each amount, and the tail above each cap",
            ),
            Note(
                "On the left, the claims seen should mostly lie between the dotted lines. On the right, a higher "
                "shape is a heavier tail, and a good cap is one above which a Pareto fits and its shape stays level."
            ),
        ]
    if chance_terms(result):
        blocks += [Heading("Who has large losses"), chance_meaning(result), _chances(findings)]
    return Section("large_losses", "Large losses", blocks)


def _what_was_seen(tail: Tail) -> str:
    sentence = f"The largest single claim is {amount(tail.size.max())}"
    if tail.top_cost_share:
        sentence += (
            f", and the largest {percent(TOP_SHARE, 0)} hold {percent(tail.top_cost_share)} of the cost"
        )
    return f"{sentence}."


def _chances(findings: Findings) -> HtmlTable:
    table = chance_table(findings.result, PROB)
    distance = np.abs(np.log(table["mean"]))
    rows = table.loc[distance.nlargest(_MOST_CHANCES).index].sort_index()
    caption = ""
    if len(rows) < len(table):
        caption = (
            f"The {len(rows)} of {len(table):,} levels farthest from their base. The workbook has them all."
        )
    is_base = [
        findings.base.get(term) == level for term, level in zip(rows["term"], rows["level"], strict=True)
    ]
    intervals = ranges(rows["lower"], rows["upper"], 2)
    columns = {
        "Factor": [spoken(term) for term in rows["term"]],
        "Level": list(rows["level"]),
        "Relativity": amounts(rows["mean"], 2),
        "90% range": ["base" if base else text for base, text in zip(is_base, intervals, strict=True)],
        "Large losses seen": amounts(rows["large"], 0),
    }
    return HtmlTable(pd.DataFrame(columns), caption, words=["Level"])
