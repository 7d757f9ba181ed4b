"""The report's account of the rate level: the change needed and its causes, the periods, and the backtest."""

import numpy as np
import pandas as pd

from bayesrate.data.table import CAUTION
from bayesrate.errors import counted
from bayesrate.level.caveats import assumptions_of, warnings_on
from bayesrate.level.history import History
from bayesrate.level.need import Need
from bayesrate.output.level_words import answer, change_text, headline, sources_of_doubt
from bayesrate.output.plots.time import causes_figure, outlook_figure
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Alert, Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, chance, decimals, measure, percent, ranges, spoken
from bayesrate.results.draws import summarise
from bayesrate.results.timeline import trend_periods, trend_term

_CONFIDENCES = (0.25, 0.5, 0.75, 0.9)
"""Of the changes that are listed with their chance of being too little."""
_FEWEST_TESTS = 4
"""A backtest of fewer periods could hardly show that the ranges fail."""


def lead(findings: Findings) -> Section:
    need = findings.need
    if need is None:
        return Section("lead")
    warnings = warnings_on(need)
    blocks: list[Content] = [
        " ".join(answer(need)),
        " ".join(filter(None, [need.when, sources_of_doubt(need)])),
    ]
    blocks += [Alert(warning.removeprefix(CAUTION)) for warning in warnings]
    if need.time is not None:
        blocks += _outlook_chart(findings)
    tone = "caution" if warnings else ""
    if not findings.result.diagnostics.ok:
        tone = "bad"
    return Section("lead", "By how much must rates change?", blocks, headline(need), tone)


def _outlook_chart(findings: Findings) -> list[Content]:
    time = None if findings.need is None else findings.need.time
    figure = outlook_figure(History.of(findings.result, time), findings.backtest, findings.words, PROB, time)
    noun = findings.words.noun
    key = f"The band holds the underlying {noun}. The dots have chance in them too, such as large losses."
    if findings.backtest is not None:
        key += (
            " On the right, each period is forecast from those before it alone, and shown as reported so far."
        )
    return [
        Chart(figure, f"The {noun} of past and future periods, and how earlier forecasts fared"),
        Note(key),
    ]


def indication(findings: Findings) -> Section:
    need = findings.need
    if need is None:
        return Section("indication")
    blocks: list[Content] = [
        "The chart starts from the claims reported so far, adds what the new premium must also pay for, and takes "
        "off the premium that is charged today. What is left is the change.",
        Chart(causes_figure(need.causes, need.total), "The change needed, by cause"),
        *_meanings(need),
    ]
    if need.request.loadings.are_given:
        blocks += [Heading("Would a change be enough?"), _choices(need)]
    if need.is_split:
        blocks += [Heading(f"By {' and '.join(map(spoken, need.table.index.names))}"), _segments(need)]
    blocks += [Heading("What this takes as given"), " ".join(assumptions_of(need))]
    return Section(
        "indication", "Why rates must change" if need.total["change"] > 0 else "The rate level", blocks
    )


def _meanings(need: Need) -> list[Note]:
    """Of the causes that are not plain from their names."""
    meanings = {
        "development": "Development is what is still to be reported or paid.",
        "large losses": "The bar for large losses puts those that are to be expected in place of those that happened.",
        "unusual periods": "That for unusual periods puts an ordinary year in place of the good or bad ones on file.",
    }
    sentences = [text for cause, text in meanings.items() if cause in need.causes.index]
    return [Note(" ".join(sentences))] if sentences else []


def _choices(need: Need) -> HtmlTable:
    candidates = np.quantile(need.changes[-1], _CONFIDENCES).round(2)
    changes = sorted({0.0, need.request.chosen, *candidates.tolist()})
    average = need.total["premium"] / need.total["exposure"]
    columns = {
        "Change": ["none" if change == 0 else change_text(change) for change in changes],
        "Average premium": amounts([average * (1 + change) for change in changes], decimals(average, 4)),
        "Chance that it is too little": [
            chance(float(np.mean(need.changes[-1] > change))) for change in changes
        ],
    }
    return HtmlTable(pd.DataFrame(columns), marked=[change == need.request.chosen != 0 for change in changes])


def _segments(need: Need) -> HtmlTable:
    table = need.table
    names = [" | ".join(filter(None, key)) if isinstance(key, tuple) else key for key in table.index]
    ends = zip(table["lower"], table["upper"], strict=True)
    columns = {
        "Segment": names,
        "Premium today": amounts(table["premium"], decimals(table["premium"].mean())),
        "Expected loss ratio": [percent(ratio, 0) for ratio in table["loss_ratio"]],
        "Change needed": [change_text(change) for change in table["change"]],
        f"{need.request.prob * 100:g}% range": [
            f"{change_text(low)} to {change_text(high)}" for low, high in ends
        ],
    }
    return HtmlTable(pd.DataFrame(columns))


def periods(findings: Findings) -> Section:
    of_trend = trend_periods(findings.result)
    if of_trend is None or not findings.is_usable:
        return Section("periods")
    blocks: list[Content] = [" ".join(_trends(findings))]
    if findings.need is None:
        blocks += _outlook_chart(findings)
    if findings.backtest is not None:
        blocks += [
            Heading("Would it have held before?"),
            *_backtest(findings, findings.backtest, of_trend.noun),
        ]
    return Section("periods", "From past years to the next", blocks)


def _trends(findings: Findings) -> list[str]:
    """A sentence or two for each part that has one."""
    result = findings.result
    sentences = []
    for name, part in result.parts.items():
        if (trend := trend_term(part)) is None:
            continue
        fitted, encoding = trend
        noun = measure(result.only(name)).noun
        (draws,) = fitted.term.parameters(encoding, fitted.effects).values()
        change = {key: change_text(float(value)) for key, value in summarise(draws, PROB).items()}
        basis = f"90% range {change['lower']} to {change['upper']}" if np.ptp(draws) else "as selected"
        sentences.append(f"The {noun} is moving by {change['mean']} a year ({basis}).")
        spreads = part.unseen_sd(fitted)
        if spreads is not None and (spread := float(np.mean(spreads))):
            sentences.append(f"A single year lies about {percent(spread)} above or below that line.")
    return sentences


def _backtest(findings: Findings, table: pd.DataFrame, noun: str) -> list[Content]:
    text = (
        f"We fitted the model again to the {noun}s before each one, and forecast its total {findings.words.total}. "
        f"The 90% range held in {table['held'].sum()} of {counted(len(table), noun)}."
    )
    if len(table) < _FEWEST_TESTS:
        text += " That is too few to prove the ranges."
    places = decimals(table["actual"].mean())
    columns = {
        noun.capitalize(): list(table.index),
        findings.words.weight.capitalize(): [amount(value) for value in table["exposure"]],
        "Forecast": amounts(table["expected"], places),
        "90% range": ranges(table["lower"], table["upper"], places),
        "Actual": amounts(table["actual"], places),
        "Verdict": np.where(table["held"], "held", "missed"),
    }
    return [text, HtmlTable(pd.DataFrame(columns), marked=list(~table["held"]))]
