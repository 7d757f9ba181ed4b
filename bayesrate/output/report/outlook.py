"""The report's account of how the tariff will fare: next year's total, the checks, and who moves."""

import math

import numpy as np
import pandas as pd

from bayesrate.errors import counted
from bayesrate.output.plots import checks as validation_plots
from bayesrate.output.plots.overview import MOST_FACTORS, dislocation_figure
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, chance, decimals, percent, rounded, spoken
from bayesrate.results.result import Result
from bayesrate.terms.encodings import Levels

_CHECK_TITLES = {
    "balance": "Balance by level",
    "highest_rated": "The highest risks",
    "form": "How the factors combine",
    "interactions": "Interactions between factors",
    "chi_square": "The size of the errors",
    "absolute_difference": "The average error",
    "overdispersion": "The scatter of claim counts",
    "zeros": "The share with no claim",
    "even_spread": "The evenness of the errors",
    "largest_residual": "The largest error",
    "skewness": "The lean of the errors",
    "kurtosis": "Extreme errors",
    "tail": "Large losses",
    "dependence": "The link between number and size",
}


def is_about_prices(name: str) -> bool:
    """Whether a check is of the rates themselves, and not of the scatter around them."""
    return name.endswith(("balance", "highest_rated", "form", "interactions"))


def check_title(name: str, result: Result) -> str:
    part = next(
        (part for part in result.parts if len(result.parts) > 1 and name.startswith(f"{part}_")), None
    )
    own = name.removeprefix(f"{part}_")
    return _CHECK_TITLES.get(own, own.replace("_", " ").capitalize()) + f" ({part})" * (part is not None)


def forecast(found: Findings) -> Section:
    if (total := found.forecast) is None:
        return Section("forecast")
    # Digits far below the standard deviation are the noise of the simulation.
    spread = total["total_sd"]
    words, places = found.words, 1 - math.floor(math.log10(spread)) if 0 < spread < math.inf else 0

    def figure(*keys: str) -> str:
        return " to ".join(amount(round(total[key], places), max(places, 0)) for key in keys)

    def deviation(key: str) -> str:
        return amount(float(f"{total[key]:.2g}"), digits=2)

    book = "the same book" if found.data is None else "the book that was supplied"
    said = (
        f"For {book} ({words.weight} {amount(total['exposure'])}), we expect the total {words.total} to be "
        f"{rounded(total['expected'], spread)}. It is uncertain for two reasons: "
        "the rates are estimates, which more data would improve; "
        "and a year's experience varies by chance, even if the rates are exactly right."
    )
    rows = [
        (f"Expected total {words.total}", figure("expected")),
        ("Nine years in ten", figure("lower", "upper")),
        ("Passed one year in twenty (95% value at risk)", figure("value_at_risk")),
        ("Average of those bad years (95% tail value at risk)", figure("tail_value_at_risk")),
        ("Standard deviation from estimating the rates (parameter risk)", deviation("parameter_sd")),
        ("Standard deviation from chance (process risk)", deviation("process_sd")),
        ("Standard deviation from both", deviation("total_sd")),
    ]
    if "premium" in total:
        ratios = [percent(total[f"loss_ratio{end}"], 1) for end in ("", "_lower", "_upper")]
        rows += [
            ("Current premiums", amount(total["premium"])),
            ("Expected loss ratio", ratios[0]),
            ("Loss ratio nine years in ten", " to ".join(ratios[1:])),
            ("Chance that claims exceed current premiums", chance(total["probability_short"])),
            ("Premiums that cover claims nineteen years in twenty", figure("premium_needed")),
        ]
    table = HtmlTable(pd.DataFrame(rows, columns=["", "Next year"]))
    return Section("forecast", "Next year's total", [said, table, Note(total.attrs["note"])])


def checks(found: Findings) -> Section:
    if (table := found.checks) is None:
        return Section("checks")
    table = table.sort_values("passed", kind="stable")
    said = (
        "Each check compares one feature of the experience with what the model expects of it. A check fails only "
        "if the gap is more than chance would give, allowing for the number of checks, and large enough to matter."
    )
    columns = {
        "Check": [check_title(str(name), found.result) for name in table.index],
        "Verdict": np.where(table["passed"], "passes", "fails"),
        "Finding": list(table["sentence"]),
    }
    blocks: list[Content] = [
        said,
        HtmlTable(pd.DataFrame(columns), most=80, words=["Finding"], marked=list(~table["passed"])),
    ]
    if found.result.terms:
        chart = Chart(
            validation_plots.lift(found.few_draws),
            "Actual and predicted rates, from the lowest price to the highest",
        )
        blocks += [Heading("Does it tell low risks from high?"), chart]
        blocks.append(Note("This is the data that the model was fitted to. New data is a sterner test."))
    return Section("checks", "Checks", blocks)


def dislocation(found: Findings) -> Section:
    title = "Who moves"
    if found.premium is None:
        return Section("dislocation")
    if not found.is_usable:
        return Section("dislocation", title, ["These rates are not fit to be set against current premiums."])
    bands, weight = found.dislocation(), found.words.weight
    if found.loss_ratio is None:
        said = "The proposed premiums follow the model and raise the same total as the current ones."
    else:
        said = (
            f"At a loss ratio of {found.loss_ratio * 100:.4g}%, total premiums change by "
            f"{percent(bands.attrs['change'], 1, signed=True)}."
        )
    up, down = (bands["share"][bands.index.str.startswith(way)].sum() for way in ("up", "down"))
    said += f" Premiums rise by over 5% for {percent(up, 0)} of the {weight},"
    said += f" and fall by over 5% for {percent(down, 0)}."
    chart = Chart(dislocation_figure(bands, weight), f"The share of {weight} in each band of premium change")
    blocks: list[Content] = [said, chart, _moves(bands, "Change")]
    factors = [
        n
        for n, f in found.result.terms.items()
        if isinstance(f.encoding, Levels) and len(f.encoding.levels) <= 1000
    ]
    for name in factors[:MOST_FACTORS]:
        blocks += [Heading(f"By {spoken(name)}"), _moves(found.dislocation(name), "Level")]
    if len(factors) > MOST_FACTORS:
        blocks.append(Note(f"{counted(len(factors) - MOST_FACTORS, 'more factor')} not shown."))
    return Section("dislocation", title, blocks)


def _moves(table: pd.DataFrame, heading: str) -> HtmlTable:
    caption = f"The 15 of {len(table):,} levels with the most premium." * (len(table) > 25)
    rows = table[table["premium"].rank(ascending=False, method="first") <= 15] if caption else table
    places = decimals(rows["premium"].mean())
    change, lower, upper = (
        [percent(x, 1, signed=True) for x in rows[key]] for key in ("change", "lower", "upper")
    )
    columns = {
        heading: list(rows.index),
        "Share of book": [percent(share, 1) for share in rows["share"]],
        "Current": amounts(rows["premium"], places),
        "Proposed": amounts(rows["proposed"], places),
        "Move": change,
        "90% range": [f"{low} to {high}" for low, high in zip(lower, upper, strict=True)],
        "Chance underpriced": [chance(share) for share in rows["probability_underpriced"]],
    }
    return HtmlTable(pd.DataFrame(columns), caption)
