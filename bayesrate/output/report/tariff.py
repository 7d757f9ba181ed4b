"""The report's account of the tariff: its relativities and its form."""

import numpy as np
import pandas as pd

from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.output.columns import table_columns
from bayesrate.output.plots.maps import map_figure, mapped_terms
from bayesrate.output.plots.overview import MOST_FACTORS, overview_figure, power_figure
from bayesrate.output.plots.pooling import nearest_evenly_spaced
from bayesrate.output.plots.relativities import relativity_figure
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, data_marks, decimals, percent, ranges, spoken
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.parameters import form_verdict, forms
from bayesrate.tariff.prediction import price_cells
from bayesrate.tariff.steering import steered_rows
from bayesrate.terms.encodings import CurveAxis, Levels, cross_grids

_MOST_LEVELS = 30
"""In a table that is shown whole."""
_LEVELS_OF_LONG_TABLE = 20
_MOST_STEERED = 10
"""The levels of one term whose steering claims are named."""
_MOST_POINTS = 12
"""In the table of a curve."""
_POINTS_FOR_EACH_LEVEL = 4
"""In the table of a term that has a curve for each level of a factor."""
_MOST_POINTS_OVER_LEVELS = 24
_SMALL_RELATIVITY = 0.05
"""A table that has one as small as this shows four decimals, not two."""
_MOST_COLUMNS = 10
"""Of the two-way table of rates, which must fit across a page."""
_MOST_HEADING_CHARACTERS = 80
"""In all the headings of those columns."""


def overview(findings: Findings) -> Section:
    levels = findings.main_levels
    can_be_drawn = (levels["exposure"] > 0) & (levels["mean"] > 0) & np.isfinite(levels["mean"])
    levels = levels[can_be_drawn]
    if levels.empty:
        return Section("overview")
    key = f"Each dot is a level, set against the base; larger dots have more {findings.words.weight}."
    if levels["thin"].any():
        key += " Hollow ones are thin."
    if (levels["steered_by"] != "").any():
        key += " Red ones are in doubt, as a few claims steer them."
    factor_count = levels["term"].nunique()
    if factor_count > MOST_FACTORS:
        key += f" These are the {MOST_FACTORS} strongest of {factor_count} factors."
    if not findings.result.multiplicative:
        key += " The other factors are at their base."
    chart = Chart(overview_figure(levels), "The range of each factor's relativities")
    return Section("overview", f"What moves the {findings.words.noun}", [chart, Note(key)])


def relativities(findings: Findings) -> Section:
    result = findings.result
    if not result.terms:
        return Section("relativities")
    blocks: list[Content] = [_how_to_read(findings)]
    for fitted in result.terms.values():
        blocks += _one_term(findings, fitted)
    blocks += _two_way_rates(findings)
    blocks += _learned_form(result)
    return Section("relativities", "Relativities", blocks)


def _how_to_read(findings: Findings) -> str:
    if findings.result.multiplicative:
        base_rate = amount(findings.base_rate["mean"], findings.rate_places)
        use = f"To rate a risk, multiply the base rate of {base_rate} by its relativity for each factor."
        if offsets := findings.result.offsets:
            use += f" Then multiply by its value of {' and of '.join(map(repr, offsets))}."
    else:
        use = (
            "This model is not multiplicative: each relativity holds with the other factors at their base, and "
            "multiplying them does not give a rate. The tables also give each difference in the rate itself."
        )
    if findings.result.is_of_payments:
        use += (
            " That gives its cost from the ground up, of which its deductible and limit leave a share to pay."
        )
    return (
        f"A relativity sets a level's expected {findings.words.noun} against the base level's: 1.20 is 20% more. "
        f"{use} There is a 90% chance that the true figure lies in the range shown."
    )


def _one_term(findings: Findings, fitted: Fitted) -> list[Content]:
    name = fitted.name
    weight = findings.words.weight
    rows = findings.relativities[findings.relativities["term"] == name]
    blocks: list[Content] = [Heading(f"By {spoken(name)}")]
    remark = _remark(fitted, rows)
    if remark is not None:
        blocks.append(remark)
    if findings.base.get(name) == AVERAGE:
        blocks.append(
            "No one level is the base. Each is set against the average, which a new level would get."
        )
    figure = relativity_figure(findings.result, rows, PROB, titled=False)
    blocks.append(Chart(figure, f"Relativities and {weight} by {name}"))
    spatial = mapped_terms(findings.result).get(name)
    if spatial is not None:
        blocks.append(Chart(map_figure(spatial, rows, weight), f"A map of {name}"))
    blocks.append(_term_table(findings, fitted, rows))
    if (rows["level"] == NOT_RECORDED).any():
        blocks.append(_not_recorded(rows, weight))
    return blocks + _steering(steered_rows(rows, findings.base.get(name)))


def _not_recorded(rows: pd.DataFrame, weight: str) -> Note:
    (exposure,) = rows["exposure"][rows["level"] == NOT_RECORDED]
    share = percent(exposure / rows["exposure"].sum(), 1)
    return Note(f'Rows with no value have the level "{NOT_RECORDED}". They hold {share} of the {weight}.')


def _steering(steered: pd.DataFrame) -> list[Content]:
    """The claims behind a term's steered levels."""
    if steered.empty:
        return []
    columns = {
        "Steered level": list(steered["level"]),
        "Relativity": amounts(steered["mean"], 2),
        "Without a few claims": list(steered["steered_by"]),
    }
    caption = "A position counts the rows of the data from 0."
    return [HtmlTable(pd.DataFrame(columns), caption, most=_MOST_STEERED, words=["Without a few claims"])]


def _remark(fitted: Fitted, rows: pd.DataFrame) -> str | None:
    """How to read a term's relativities, if they are not plain estimates against the base."""
    term = fitted.term
    if term.is_given and np.allclose(rows["lower"], rows["upper"]):
        return "This scale was given, not estimated."
    if term.is_trend:
        return "The level of claims in each period, against the base. Those with no exposure are forecasts."
    if term.is_segment_shock:
        return "How far each level strayed from the whole book in each period. It is not carried into the future."
    if term.is_around_curve:
        return f"How far each value lies from the curve of {spoken(term.builds_on[0])}. Any other value lies on it."
    if not term.in_base_rate:
        return f"Each level is set against its own {spoken(term.builds_on[0])}."
    if term.builds_on:
        return "What a combination costs beyond what its factors imply one at a time. At 1 there is no difference."
    return None


def _term_table(findings: Findings, fitted: Fitted, every_row: pd.DataFrame) -> HtmlTable:
    result = findings.result
    weight = findings.words.weight
    rows, caption = _rows_to_show(fitted, every_row, weight)
    is_base = (rows["level"] == findings.base.get(fitted.name)).to_numpy()
    places = _relativity_places(rows["mean"])
    columns = {
        "Level": list(rows["level"]),
        "Relativity": amounts(rows["mean"], places),
        "90% range": np.where(is_base, "base", ranges(rows["lower"], rows["upper"], places)),
    }
    if len(result.parts) > 1:
        columns |= {name.capitalize(): amounts(rows[name], places) for name in result.parts}
    if not result.multiplicative:
        rate_places = findings.rate_places
        columns["Difference"] = [amount(value, rate_places, signed=True) for value in rows["difference"]]
        columns["Its 90% range"] = ranges(rows["difference_lower"], rows["difference_upper"], rate_places)
    if not fitted.encoding.is_curve:
        shares = rows["exposure"] / every_row["exposure"].sum()
        columns[weight.capitalize()] = amounts(rows["exposure"], decimals(rows["exposure"].mean(), 2))
        columns["Share"] = [percent(share, 1) for share in shares]
    marks = data_marks(rows)
    if any(marks):
        columns["Data"] = marks
    return HtmlTable(pd.DataFrame(columns), caption, marked=[bool(mark) for mark in marks])


def _rows_to_show(fitted: Fitted, rows: pd.DataFrame, weight: str) -> tuple[pd.DataFrame, str]:
    """A term's table cut to fit a page, and the caption that says how it was cut."""
    curve = fitted.encoding.curve
    if curve is not None and len(rows) > _MOST_POINTS:
        shown = _some_points(curve, rows)
        return shown, f"{len(shown)} of {len(rows):,} points."
    if len(rows) > _MOST_LEVELS:
        shown = rows.nlargest(_LEVELS_OF_LONG_TABLE, "exposure").sort_index()
        return shown, f"The {_LEVELS_OF_LONG_TABLE} of {len(rows):,} levels with the most {weight}."
    return rows, ""


def _some_points(curve: CurveAxis, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows at a few evenly spaced points. The table has one curve, or several one after another."""
    point_count = len(curve.points)
    has_one_curve = len(rows) == curve.rows
    wanted = nearest_evenly_spaced(point_count, _MOST_POINTS if has_one_curve else _POINTS_FOR_EACH_LEVEL)
    point_of_row = np.arange(len(rows)) % curve.rows
    is_apart = point_of_row == point_count
    return rows[np.isin(point_of_row, wanted) | is_apart].head(_MOST_POINTS_OVER_LEVELS)


def _relativity_places(means: pd.Series) -> int:
    smallest = means.min()
    two_are_enough = smallest > _SMALL_RELATIVITY or smallest <= 0
    return 2 if two_are_enough else 4


def _two_way_rates(findings: Findings) -> list[Content]:
    """The whole tariff in one table, where it has two factors and fits on a page."""
    result = findings.result
    names = [column.name for column in table_columns(result) if column.name not in result.offsets]
    if len(names) != 2 or any(name not in findings.factors for name in names):
        return []
    sides = [findings.factors[name] for name in names]
    across, down = sorted(sides, key=lambda side: len(side.levels))
    if not _fits_a_page(down, across):
        return []
    grid = cross_grids([down.grid(), across.grid()])
    rates = price_cells(result, result.profiles(grid), PROB, ground_up=True)["mean"]
    cells = np.reshape(amounts(rates, findings.rate_places), (len(down.levels), -1))
    headings = [spoken(down.column).capitalize(), *across.levels]
    frame = pd.DataFrame(np.column_stack([down.levels, cells]), columns=headings)
    caption = (
        f"The expected {findings.words.noun} of each {spoken(down.column)} (down) and "
        f"{spoken(across.column)} (across)."
    )
    if findings.result.is_of_payments:
        caption += " It is from the ground up."
    if result.offsets:
        caption += f" Multiply it by the risk's value of {' and of '.join(map(repr, result.offsets))}."
    return [Heading("The rates"), HtmlTable(frame, caption)]


def _fits_a_page(down: Levels, across: Levels) -> bool:
    return (
        len(down.levels) <= _MOST_LEVELS
        and len(across.levels) <= _MOST_COLUMNS
        and sum(len(level) for level in across.levels) <= _MOST_HEADING_CHARACTERS
    )


def _learned_form(result: Result) -> list[Content]:
    family = result.first.family
    if family.link_power is not None:
        return []
    probability = forms(result)["probability"]
    power = result.first.scalars[family.link_name].mean()
    finding = (
        "The model was left to learn how the factors combine, on a scale where 0 means that they multiply and "
        f"1 that they add. Its answer is {amount(power, 2)}. "
        f"A purely multiplicative (log-linear) tariff is {form_verdict(probability['multiplicative'])}. "
        f"A purely additive tariff is {form_verdict(probability['additive'])}."
    )
    chart = Chart(power_figure(result, PROB), "The learned power, against the two pure forms")
    return [Heading("Do the factors multiply or add?"), finding, chart]
