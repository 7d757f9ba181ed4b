"""The report's account of how the tariff will fare: its future total, the checks, and who moves."""

import math

import numpy as np
import pandas as pd

from bayesrate.errors import counted
from bayesrate.output.plots.lift import lift_figure
from bayesrate.output.plots.overview import MOST_FACTORS, band_directions, dislocation_figure
from bayesrate.output.report.check_names import check_title
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, chance, decimals, percent, rounded, spoken

_MOST_CHECKS = 80
_MOST_LEVELS_TO_SPLIT = 1000
"""A factor with more gets no table of its moves."""
_MOST_MOVES = 25
"""In a table that is shown whole."""
_MOVES_OF_LONG_TABLE = 15


def forecast(findings: Findings) -> Section:
    total = findings.forecast
    if total is None:
        return Section("forecast")
    words = findings.words
    outlook = findings.outlook
    size = f"{words.weight} {amount(total['exposure'])}"
    introduction = (
        f"For {outlook.subject} ({size}), we expect the total {words.total} to be "
        f"{rounded(total['expected'], total['total_sd'])}. It is uncertain for two reasons: "
        "the rates are estimates, which more data would improve; "
        "and experience varies by chance, even if the rates are exactly right."
    )
    lines = _lines_about_total(total, words.total)
    if "premium" in total:
        lines |= _lines_about_premiums(total)
    heading = "Next year" if outlook.is_next_year else f"On {size}"
    table = HtmlTable(pd.DataFrame(list(lines.items()), columns=["", heading]))
    title = "Next year's total" if outlook.is_next_year else "The book's total"
    return Section("forecast", title, [introduction, table, Note(total.attrs["note"])])


def _lines_about_total(total: pd.Series, noun: str) -> dict[str, str]:
    return {
        f"Expected total {noun}": _simulated(total, "expected"),
        "Nine times in ten": f"{_simulated(total, 'lower')} to {_simulated(total, 'upper')}",
        "Passed one time in twenty (95% value at risk)": _simulated(total, "value_at_risk"),
        "Average of those bad outcomes (95% tail value at risk)": _simulated(total, "tail_value_at_risk"),
        "Standard deviation from estimating the rates (parameter risk)": _two_figures(total["parameter_sd"]),
        "Standard deviation from chance (process risk)": _two_figures(total["process_sd"]),
        "Standard deviation from both": _two_figures(total["total_sd"]),
    }


def _lines_about_premiums(total: pd.Series) -> dict[str, str]:
    lowest_ratio = percent(total["loss_ratio_lower"], 1)
    highest_ratio = percent(total["loss_ratio_upper"], 1)
    return {
        "Current premiums": amount(total["premium"]),
        "Expected loss ratio": percent(total["loss_ratio"], 1),
        "Loss ratio nine times in ten": f"{lowest_ratio} to {highest_ratio}",
        "Chance that claims exceed current premiums": chance(total["probability_short"]),
        "Premiums that cover claims nineteen times in twenty": _simulated(total, "premium_needed"),
    }


def _simulated(total: pd.Series, name: str) -> str:
    """A figure as far as the second digit of the standard deviation. Later ones are the simulation's noise."""
    sd = total["total_sd"]
    places = 1 - math.floor(math.log10(sd)) if 0 < sd < math.inf else 0
    return amount(round(total[name], places), max(places, 0))


def _two_figures(value: float) -> str:
    return amount(float(f"{value:.2g}"), digits=2)


def checks(findings: Findings) -> Section:
    if findings.checks is None:
        return Section("checks")
    failures_first = findings.checks.sort_values("passed", kind="stable")
    passed = failures_first["passed"]
    columns = {
        "Check": [check_title(str(name), findings.result) for name in failures_first.index],
        "Verdict": np.where(passed, "passes", "fails"),
        "Finding": list(failures_first["sentence"]),
    }
    blocks: list[Content] = [
        "Each check compares one feature of the experience with what the model expects of it. A check fails only "
        "if the gap is more than chance would give, allowing for the number of checks, and large enough to matter.",
        HtmlTable(pd.DataFrame(columns), most=_MOST_CHECKS, words=["Finding"], marked=list(~passed)),
    ]
    if findings.result.terms:
        figure = lift_figure(findings.few_draws)
        blocks += [
            Heading("Does it tell low risks from high?"),
            Chart(figure, "Actual and predicted rates, from the lowest price to the highest"),
            Note("This is the data that the model was fitted to. New data is a sterner test."),
        ]
    return Section("checks", "Checks", blocks)


def dislocation(findings: Findings) -> Section:
    title = "Who moves"
    if findings.premium is None:
        return Section("dislocation")
    if not findings.is_usable:
        return Section("dislocation", title, ["These rates are not fit to be set against current premiums."])
    bands = findings.dislocation()
    weight = findings.words.weight
    blocks: list[Content] = [
        _overall_move(findings, bands),
        Chart(dislocation_figure(bands, weight), f"The share of {weight} in each band of premium change"),
        _moves_table(bands, "Change"),
    ]
    names = [name for name, factor in findings.factors.items() if len(factor.levels) <= _MOST_LEVELS_TO_SPLIT]
    for name in names[:MOST_FACTORS]:
        blocks += [Heading(f"By {spoken(name)}"), _moves_table(findings.dislocation(name), "Level")]
    if len(names) > MOST_FACTORS:
        blocks.append(Note(f"{counted(len(names) - MOST_FACTORS, 'more factor')} not shown."))
    return Section("dislocation", title, blocks)


def _overall_move(findings: Findings, bands: pd.DataFrame) -> str:
    about_total = "The proposed premiums follow the model and raise the same total as the current ones."
    if (need := findings.loaded_need) is not None:
        loss_ratio = need.total["cost"] / need.total["needed"]
        about_total = (
            f"At a loss ratio of {round(loss_ratio * 100, 1):g}%, total premiums change by "
            f"{_change(need.total['change'])}."
        )
    direction = band_directions(bands)
    share_up = bands["share"][direction == "up"].sum()
    share_down = bands["share"][direction == "down"].sum()
    return (
        f"{about_total} Premiums rise by over 5% for {percent(share_up, 0)} of the {findings.words.weight}, "
        f"and fall by over 5% for {percent(share_down, 0)}."
    )


def _moves_table(table: pd.DataFrame, first_heading: str) -> HtmlTable:
    rows = table
    caption = ""
    if len(table) > _MOST_MOVES:
        rank = table["premium"].rank(ascending=False, method="first")
        rows = table[rank <= _MOVES_OF_LONG_TABLE]
        caption = f"The {_MOVES_OF_LONG_TABLE} of {len(table):,} levels with the most premium."
    places = decimals(rows["premium"].mean())
    ends = zip(rows["lower"], rows["upper"], strict=True)
    columns = {
        first_heading: list(rows.index),
        "Share of book": [percent(share, 1) for share in rows["share"]],
        "Current": amounts(rows["premium"], places),
        "Proposed": amounts(rows["proposed"], places),
        "Move": [_change(move) for move in rows["change"]],
        "90% range": [f"{_change(lower)} to {_change(upper)}" for lower, upper in ends],
        "Chance underpriced": [chance(share) for share in rows["probability_underpriced"]],
    }
    return HtmlTable(pd.DataFrame(columns), caption)


def _change(share: float) -> str:
    return percent(share, 1, signed=True)
