"""The report's review of a selected tariff: beside the indicated and the current one, and what it would change."""

import numpy as np
import pandas as pd

from bayesrate.output.plots.review import is_one_curve, review_figure, worth_showing
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.report.replacement import replacement
from bayesrate.output.words import amount, amounts, chance, decimals, percent, ranges, rate_places, spoken
from bayesrate.rating.table import NEW
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.review import Review

_MOST_CHANGES = 10
_MOST_POINTS = 20
_PLACES = 3
"""Of a relativity. A tariff is often rounded to two, and the third shows what that did."""
_LIKELY = 0.95
"""A selected value that is this likely to be too low, or too high, lies outside the 90% range."""
_TITLE = "The selected tariff"


def selected_tariff(findings: Findings) -> Section:
    if findings.selected is None:
        return Section("review")
    if not findings.is_usable:
        return Section("review", _TITLE, ["These rates are not fit to be set against a tariff."])
    review = findings.review
    blocks: list[Content] = [_how_to_read(review), _base_rate_table(review), *map(Note, review.notes)]
    blocks += _steps(review)
    if review.current is not None:
        blocks += _largest_changes(review, findings.words.weight)
        blocks += replacement(findings)
    for name in review.tables:
        blocks += _one_term(review, name, findings.words.weight)
    return Section("review", _TITLE, blocks)


def _how_to_read(review: Review) -> str:
    about_current = "" if review.current is None else " Current is what is charged today."
    return (
        "Observed is each level's own experience, with no allowance for the other factors. Indicated is what the "
        f"model finds, and selected is what the tariff charges.{about_current} All are stated against the tariff's "
        "base levels. A row is shaded where the selected value is very likely too low or too high."
    )


def _base_rate_table(review: Review) -> HtmlTable:
    rate = review.base_rate
    row = pd.DataFrame([rate])
    columns = {"": ["Base rate"], **_figures(review, row, rate_places(rate["selected"]))}
    # A new level is priced at the average, so where that is the base, the reader is told so.
    levels = {name: AVERAGE if level == NEW else level for name, level in review.base.items()}
    base_risk = ", ".join(f"{spoken(name)} {level}" for name, level in levels.items())
    return HtmlTable(pd.DataFrame(columns), f"The base risk: {base_risk or 'any'}.", marked=_is_far(row))


def _figures(review: Review, rows: pd.DataFrame, places: int) -> dict[str, list[str]]:
    columns = {
        "Current": amounts(rows["current"], places),
        "Indicated": amounts(rows["indicated"], places),
        "90% range": list(np.where(rows["lower"].isna(), "", ranges(rows["lower"], rows["upper"], places))),
        "Selected": amounts(rows["selected"], places),
        "Change": [percent(change, 1, signed=True) for change in rows["change"]],
        "Chance too low": ["" if np.isnan(share) else chance(share) for share in rows["probability_too_low"]],
    }
    if review.current is None:
        del columns["Current"], columns["Change"]
    return columns


def _is_far(rows: pd.DataFrame) -> list[bool]:
    too_low = rows["probability_too_low"]
    return list((too_low > _LIKELY) | (too_low < 1 - _LIKELY))


def _steps(review: Review) -> list[Content]:
    record = review.record
    steps = [f"{position}. {step}" for position, step in enumerate(record.steps, 1)]
    return [
        Heading("How it was made"),
        *map(Note, record.notes),
        *(steps or ["No step of judgement is recorded."]),
    ]


def _largest_changes(review: Review, weight: str) -> list[Content]:
    """A curve is listed once, at the point that moves most, since its neighbours would fill the table."""
    table = review.table
    moved = table[(table["change"].abs() > 0) & (table["exposure"] != 0)]
    moved = moved.loc[np.log1p(moved["change"]).abs().sort_values(ascending=False, kind="stable").index]
    curves = [name for name, each in review.tables.items() if each.curve is not None]
    rows = moved[~(moved["term"].isin(curves) & moved["term"].duplicated())].head(_MOST_CHANGES)
    if rows.empty:
        return []
    shares = rows["exposure"] / review.result.first.exposure.sum()
    columns = {
        "Factor": [spoken(name) for name in rows["term"]],
        "Level": list(rows["level"]),
        f"Share of {weight}": [percent(share, 1) for share in shares],
        **_figures(review, rows, _PLACES),
    }
    return [
        Heading("The largest changes in a relativity"),
        HtmlTable(pd.DataFrame(columns), words=["Level"], marked=_is_far(rows)),
    ]


def _one_term(review: Review, name: str, weight: str) -> list[Content]:
    every_row = review.table[review.table["term"] == name]
    if is_one_curve(review.tables[name]):
        rows = worth_showing(every_row, _MOST_POINTS, spread=True)
        which = "points: some along the curve"
    else:
        rows = worth_showing(every_row)
        which = "levels: the largest"
    caption = ""
    if len(rows) < len(every_row):
        caption = f"{len(rows)} of {len(every_row):,} {which}, and those that judgement moved most."
    places = decimals(rows["exposure"].mean(), 2)
    columns = {
        "Level": list(rows["level"]),
        weight.capitalize(): [amount(value, places) for value in rows["exposure"]],
        "Observed": amounts(rows["observed"], _PLACES),
        **_figures(review, rows, _PLACES),
    }
    if rows["thin"].any():
        columns["Data"] = ["thin" if is_thin else "" for is_thin in rows["thin"]]
    return [
        Heading(f"By {spoken(name)}"),
        Chart(review_figure(review, [name], titled=False), f"Indicated and selected relativities by {name}"),
        HtmlTable(pd.DataFrame(columns), caption, most=len(rows), marked=_is_far(rows)),
    ]
