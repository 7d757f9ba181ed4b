"""The report's account of the tariff: its relativities, its form, and the credibility of its levels."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesrate.errors import counted
from bayesrate.output.plots.overview import MOST_FACTORS, overview_figure, power_figure
from bayesrate.output.plots.pooling import across_sizes, credibility_figure, map_figure, mapped_terms
from bayesrate.output.plots.relativities import relativity_figure
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Chart, Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, decimals, measure, percent, ranges, rate_places, spoken
from bayesrate.results.posterior import Fitted
from bayesrate.tariff.credibility import credibility, exposure_for_credibility, pooled_terms
from bayesrate.tariff.parameters import forms
from bayesrate.tariff.prediction import price_cells
from bayesrate.terms.encodings import Levels, cross_grids

_MOST_ROWS = 30


def overview(found: Findings) -> Section:
    table = found.main_levels
    table = table[(table["exposure"] > 0) & (table["mean"] > 0) & np.isfinite(table["mean"])]
    if table.empty:
        return Section("overview")
    count = table["term"].nunique()
    said = f"Each dot is a level, set against the base; larger dots have more {found.words.weight}."
    said += " Hollow ones are thin." * bool(table["thin"].any())
    said += f" These are the {MOST_FACTORS} strongest of {count} factors." * (count > MOST_FACTORS)
    said += " The other factors are at their base." * (not found.result.multiplicative)
    chart = Chart(overview_figure(table), "The range of each factor's relativities")
    return Section("overview", f"What moves the {found.words.noun}", [chart, Note(said)])


def relativities(found: Findings) -> Section:
    result, noun = found.result, found.words.noun
    if not result.terms:
        return Section("relativities")
    said = f"A relativity sets a level's expected {noun} against the base level's: 1.20 is 20% more. "
    if result.multiplicative:
        base = amount(found.base_rate["mean"], rate_places(found.base_rate["mean"]))
        said += f"To rate a risk, multiply the base rate of {base} by its relativity for each factor."
    else:
        said += (
            "This model is not multiplicative: each relativity holds with the other factors at their base, and "
            "multiplying them does not give a rate. The tables also give each difference in the rate itself."
        )
    blocks: list[Content] = [said + " There is a 90% chance that the true figure lies in the range shown."]
    for name, fitted in result.terms.items():
        rows = found.relativities[found.relativities["term"] == name]
        blocks += [Heading(f"By {spoken(name)}"), *_about(fitted, rows)]
        figure = relativity_figure(result, rows, PROB, titled=False)
        blocks.append(Chart(figure, f"Relativities and {found.words.weight} by {name}"))
        if mapped := mapped_terms(result).get(name):
            blocks.append(Chart(map_figure(mapped, rows, found.words.weight), f"A map of {name}"))
        blocks.append(_term_table(found, fitted, rows))
    return Section("relativities", "Relativities", [*blocks, *_two_way(found), *_form(found)])


def _about(fitted: Fitted, rows: pd.DataFrame) -> list[Content]:
    if fitted.term.is_given and np.allclose(rows["lower"], rows["upper"]):
        return ["This scale was given, not estimated."]
    if not fitted.term.in_base_rate:
        return [f"Each level is set against its own {spoken(fitted.term.builds_on[0])}."]
    if fitted.term.builds_on:
        return [
            "What a combination costs beyond what its factors imply one at a time. At 1 there is no difference."
        ]
    return []


def _term_table(found: Findings, fitted: Fitted, rows: pd.DataFrame) -> HtmlTable:
    result, weight, caption, total = found.result, found.words.weight, "", rows["exposure"].sum()
    curved = any(column.numeric and not column.cuts for column in fitted.encoding.columns())
    if curved and len(rows) > 12:
        points = len(getattr(fitted.encoding, "shape", fitted.encoding).grid())
        along = np.unique(np.linspace(0, points - 1, 12 if points == len(rows) else 4).round().astype(int))
        count, rows = len(rows), rows[np.isin(np.arange(len(rows)) % points, along)].head(24)
        caption = f"{len(rows)} of {count:,} points."
    elif len(rows) > _MOST_ROWS:
        caption = f"The 20 of {len(rows):,} levels with the most {weight}."
        rows = rows.nlargest(20, "exposure").sort_index()
    is_base = (rows["level"] == found.base.get(fitted.name)).to_numpy()
    places = 2 if rows["mean"].min() > 0.05 or rows["mean"].min() <= 0 else 4
    columns = {
        "Level": list(rows["level"]),
        "Relativity": amounts(rows["mean"], places),
        "90% range": np.where(is_base, "base", ranges(rows["lower"], rows["upper"], places)),
    }
    if len(result.parts) > 1:
        columns |= {name.capitalize(): amounts(rows[name], places) for name in result.parts}
    if not result.multiplicative:
        money = rate_places(found.base_rate["mean"])
        columns["Difference"] = [amount(value, money, signed=True) for value in rows["difference"]]
        columns["Its 90% range"] = ranges(rows["difference_lower"], rows["difference_upper"], money)
    if not curved:
        columns[weight.capitalize()] = amounts(rows["exposure"], decimals(rows["exposure"].mean(), 2))
        columns["Share"] = [percent(share, 1) for share in rows["exposure"] / total]
    if rows["thin"].any():
        columns["Data"] = np.where(rows["thin"], "thin", "")
    return HtmlTable(pd.DataFrame(columns), caption, marked=list(rows["thin"]))


def _two_way(found: Findings) -> list[Content]:
    """The whole tariff in one table, where it has two factors and fits on a page."""
    terms = [found.result.terms.get(column.name) for column in found.result.columns()]
    sides = [t.encoding for t in terms if t is not None and isinstance(t.encoding, Levels)]
    if len(terms) != 2 or len(sides) != 2:
        return []
    across, down = sorted(sides, key=lambda side: len(side.levels))
    if len(down.levels) > _MOST_ROWS or len(across.levels) > 10 or sum(map(len, across.levels)) > 80:
        return []
    rates = price_cells(found.result, cross_grids([down.grid(), across.grid()]), PROB)["mean"]
    cells = np.reshape(amounts(rates, rate_places(found.base_rate["mean"])), (len(down.levels), -1))
    frame = pd.DataFrame(
        np.column_stack([down.levels, cells]), columns=[spoken(down.column).capitalize(), *across.levels]
    )
    sides_said = f"{spoken(down.column)} (down) and {spoken(across.column)} (across)"
    caption = f"The expected {found.words.noun} of each {sides_said}."
    return [Heading("The rates"), HtmlTable(frame, caption)]


def _form(found: Findings) -> list[Content]:
    if found.result.first.family.link_power is not None:
        return []
    table, verdicts = forms(found.result), []
    for name, called in (
        ("multiplicative", "purely multiplicative (log-linear)"),
        ("additive", "purely additive"),
    ):
        share = table["probability"][name]
        verdict = "plausible" if table["plausible"][name] else "unlikely" if share >= 0.005 else "ruled out"
        verdicts.append(f"A {called} tariff is {verdict}.")
    power = found.result.first.scalars[found.result.first.family.link_name].mean()
    said = (
        "The model was left to learn how the factors combine, on a scale where 0 means that they multiply and "
        f"1 that they add. Its answer is {amount(power, 2)}. {' '.join(verdicts)}"
    )
    chart = Chart(power_figure(found.result, PROB), "The learned power, against the two pure forms")
    return [Heading("Do the factors multiply or add?"), said, chart]


def credibilities(found: Findings) -> Section:
    blocks = [block for part, term in pooled_terms(found.result) for block in _credibility(found, part, term)]
    said = (
        "A small level's own experience is mostly chance, so its rate is drawn from what was observed towards "
        "the complement: what we would expect with no experience of that level. Its credibility, Z, is the "
        "weight that its own experience gets."
    )
    return Section("credibility", "Credibility", [said, *blocks] if blocks else [])


def _credibility(found: Findings, name: str, term: str) -> Iterable[Content]:
    part = found.result.only(name)
    table, words = credibility(part, term, PROB), measure(part)
    half, weight = exposure_for_credibility(part, term, 0.5, PROB)["median"], found.words.weight
    yield Heading(f"By {spoken(term)}" + f": {words.noun}" * (part is not found.result))
    yield (
        f"Credibility runs from {percent(table['z'].min(), 0)} to {percent(table['z'].max(), 0)}. Own experience "
        f"has more than half the weight in {(table['z'] > 0.5).sum():,} of {counted(len(table), 'level')}; to reach "
        f"half, a level's {weight} must come to about {amount(float(f'{half:.2g}'), digits=2)}."
    )
    chart = credibility_figure(table, words.noun, weight, PROB)
    yield Chart(chart, f"Each level of {term}, moving from its observed value towards its complement")
    places = decimals(table["mean"].median())
    rows = across_sizes(table, 12)
    columns = {
        "Level": list(rows.index),
        weight.capitalize(): amounts(rows["exposure"], decimals(rows["exposure"].mean(), 2)),
        "Observed": amounts(rows["observed"], places),
        "Complement": amounts(rows["complement"], places),
        "Z": [percent(z, 0) for z in rows["z"]],
        "Weighted": amounts(rows["mean"], places),
        "90% range": ranges(rows["lower"], rows["upper"], places),
    }
    caption = f"{len(rows)} of {len(table):,} levels, from the largest to the smallest." * (
        len(rows) < len(table)
    )
    yield HtmlTable(pd.DataFrame(columns), caption)
