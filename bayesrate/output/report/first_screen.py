"""The report's first screen: four questions about the rates, answered in plain words."""

import numpy as np
import pandas as pd

from bayesrate.errors import counted, listing
from bayesrate.output.plots.style import shorten
from bayesrate.output.report.check_names import check_title, is_about_prices
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import Content, Note, Section
from bayesrate.output.words import amount, chance, percent, rate_places, rounded, scatter_sentences, spoken
from bayesrate.results.remarks import bound_remarks
from bayesrate.results.result import Result
from bayesrate.results.timeline import trend_periods
from bayesrate.tariff.steering import Steered, strongest_first

# A card has room for a few of each. The rest are counted.
_MOST_BASE_LEVELS = 10
_MOST_THIN_FACTORS = 3
_MOST_THIN_LEVELS = 4
_MOST_FAILED_CHECKS = 3
_MOST_STEERED = 2

_VERY_UNCERTAIN = 0.5
"""The margin of the base rate, as a share of it, from which the card gives a warning and no figure."""


def charge(findings: Findings) -> Section:
    words = findings.words
    places = findings.rate_places
    base_rate = findings.base_rate["mean"]
    who = _base_risk(findings)
    need = findings.loaded_need
    if need is None:
        price = base_rate
        meaning = f"That is the expected {words.noun} of {who}."
        caveat = words.caveat
    else:
        price = need.premium_for_cost * need.base_cost
        loss_ratio = need.total["cost"] / need.total["needed"]
        meaning = (
            f"That is the premium for {who}. It covers an expected {words.noun} of "
            f"{amount(price * loss_ratio, places)} at a loss ratio of {round(loss_ratio * 100, 1):g}%."
        )
        caveat = (
            "No allowance is made for inflation."
            if need.time is None
            else "It is for the time of the new rates."
        )
    blocks: list[Content] = [meaning]
    if findings.result.is_of_payments:
        blocks.append("It is from the ground up: a deductible or limit leaves only a share of it to pay.")
    offsets = findings.result.offsets
    if offsets:
        columns = " and of ".join(repr(shorten(name)) for name in offsets)
        blocks.append(
            f"For any other risk, multiply it by the relativities and by the risk's value of {columns}."
        )
    if findings.base or offsets:
        blocks.append(_range_of_book(findings))
    blocks.append(Note(caveat))
    headline = f"{amount(price, places)} {words.unit}"
    if offsets:
        headline = (
            f"{amount(price, places)} × {' × '.join(shorten(spoken(name)) for name in offsets)}, {words.unit}"
        )
    return Section("charge", "What should we charge?", blocks, headline)


def _base_risk(findings: Findings) -> str:
    base = findings.base | dict.fromkeys(findings.result.offsets, "1")
    if findings.loaded_need is not None and (periods := trend_periods(findings.result)):
        del base[periods.column]
    if not base:
        return "every risk, as the model has no rating factor"
    levels = [f"{shorten(spoken(name))} {shorten(level)}" for name, level in base.items()]
    return f"the base risk: {listing(levels, _MOST_BASE_LEVELS)}"


def _range_of_book(findings: Findings) -> str:
    is_exposed = findings.result.first.exposure > 0
    exposure = findings.result.first.exposure[is_exposed]
    prices = findings.cell_rates[is_exposed]
    if (need := findings.loaded_need) is not None:
        prices = need.premium_for_cost * findings.rates_of(need.future)[is_exposed]
    average = np.average(prices, weights=exposure)
    low, high = np.quantile(prices, [0.05, 0.95], weights=exposure, method="inverted_cdf")
    # With an offset, the base rate is no guide to the size of a price.
    places = rate_places(float(average)) if findings.result.offsets else findings.rate_places
    book = "Under its deductibles and limits, the book" if findings.result.is_of_payments else "The book"
    return (
        f"{book} averages {amount(average, places)}, and nine-tenths of it lies "
        f"between {amount(low, places)} and {amount(high, places)}."
    )


def certainty(findings: Findings) -> Section:
    title = "How sure are we?"
    base_rate = findings.base_rate["mean"]
    lower = findings.base_rate["lower"]
    upper = findings.base_rate["upper"]
    places = findings.rate_places
    periods = trend_periods(findings.result)
    when = "" if periods is None else f" in {shorten(findings.base[periods.column])}"
    about_rates = (
        f"There is a 90% chance that the base risk's true {findings.words.noun}{when} is between "
        f"{amount(lower, places)} and {amount(upper, places)}."
    )
    estimated = _with_a_range(findings.main_levels)
    if not estimated.empty:
        about_rates += f" A typical relativity has a margin of {percent(_margins(estimated).median())}."
    blocks: list[Content] = [about_rates]
    if findings.forecast is not None:
        blocks.append(_future_total(findings, findings.forecast))
    rests_on_bound = bool(bound_remarks(findings.result.last))
    if rests_on_bound:
        blocks.append("These figures rest on how large one claim can be, which the data cannot settle.")
    blocks += [Note(sentence) for sentence in scatter_sentences(findings.result)]

    if not findings.result.diagnostics.ok:
        return Section("certainty", title, blocks, "These ranges cannot be relied on", "bad")
    margin = (upper - lower) / 2 / abs(base_rate)
    if margin < _VERY_UNCERTAIN and lower <= base_rate <= upper:
        headline = f"The base rate is good to ±{percent(margin)}"
        if findings.steered:
            return Section(
                "certainty", title, blocks, f"{headline}, but not every relativity holds", "caution"
            )
        return Section("certainty", title, blocks, headline, "caution" if rests_on_bound else "")
    return Section("certainty", title, blocks, "The base rate is very uncertain", "caution")


def _with_a_range(levels: pd.DataFrame) -> pd.DataFrame:
    """The relativities that are in some doubt, as that of a base level is not."""
    return levels[levels["upper"] > levels["lower"]]


def _margins(levels: pd.DataFrame) -> pd.Series:
    """Half of each relativity's range, as a share of it."""
    return (levels["upper"] - levels["lower"]) / 2 / levels["mean"].abs()


def _future_total(findings: Findings, forecast: pd.Series) -> str:
    sd = forecast["total_sd"]
    words = findings.words
    book = f"{findings.outlook.subject} ({words.weight} {amount(forecast['exposure'])})"
    total = (
        f"next year's total {words.total}" if findings.outlook.is_next_year else f"the total {words.total}"
    )
    return (
        f"For {book}, {total} should be about {rounded(forecast['expected'], sd)}, and nine times out of "
        f"ten between {rounded(forecast['lower'], sd)} and {rounded(forecast['upper'], sd)}."
    )


def thin(findings: Findings) -> Section:
    title = "Where is the data thin?"
    if findings.result.from_prior:
        explanation = "The data gave only the levels and the units."
        return Section("thin", title, [explanation], "No data was used", "caution")

    levels = findings.levels_with_own_rate
    thin_levels = levels[levels["thin"]]
    estimated = _with_a_range(levels)
    blocks: list[Content] = [*_steering(findings)]
    if not thin_levels.empty:
        blocks += _thin_factors(findings, thin_levels)
    elif not estimated.empty and not findings.steered:
        blocks.append(f"Every level has enough experience of its own. {_least_certain(estimated)}")
    faulty_rows = sum(item.count for item in findings.result.left_out if item.invalid)
    if faulty_rows:
        blocks.append(f"The fit leaves out {counted(faulty_rows, 'faulty row')}; the appendix lists them.")

    if levels.empty and not findings.steered:
        blocks.append("No rate here rests on one level's data alone.")
        return Section("thin", title, blocks, "No level stands alone")
    blocks.append(
        Note("A level is thin if its own data cannot fix its rate to 20%, as with under 25 ordinary claims.")
    )
    worries = []
    if not thin_levels.empty:
        verb = "is" if len(thin_levels) == 1 else "are"
        worries.append(f"{len(thin_levels):,} of {counted(len(levels), 'level')} {verb} thin")
    if findings.steered:
        worries.append(f"a few claims steer {counted(len(findings.steered), 'level')}")
    if not worries:
        return Section("thin", title, blocks, "No level is thin", "good")
    headline = ", and ".join(worries)
    return Section("thin", title, blocks, headline[0].upper() + headline[1:], "caution")


def _steering(findings: Findings) -> list[str]:
    """A paragraph that names the claims which lift a level most, and then the other steered levels."""
    if not findings.steered:
        return []
    first, *others = strongest_first(findings.steered)
    paragraph = _steered_level(first)
    if others:
        paragraph += f" Also in doubt: {listing([_name(level) for level in others], _MOST_STEERED)}."
    return [paragraph]


def _name(level: Steered) -> str:
    return f"{shorten(spoken(level.term))} {shorten(level.level)}"


def _steered_level(level: Steered) -> str:
    name = _name(level)
    if level.is_base:
        return (
            f"Do not rely on {name}, the base. Without {level.named}, the other levels' relativities are about "
            f"{percent(level.lift - 1)} higher."
        )
    return f"Do not rely on {name}. Without {level.named}, it is about {percent(level.fall)} lower."


def _thin_factors(findings: Findings, thin_levels: pd.DataFrame) -> list[str]:
    """A paragraph for each of the first factors that have thin levels, and one that counts the others."""
    result = findings.result
    by_term = list(thin_levels.groupby("term", sort=False))
    paragraphs = []
    for term, rows in by_term[:_MOST_THIN_FACTORS]:
        largest_first = rows.nlargest(len(rows), "exposure")["level"]
        names = listing([shorten(level) for level in largest_first], _MOST_THIN_LEVELS)
        share = chance(rows["exposure"].sum() / result.first.exposure.sum())
        is_pooled = result.term(str(term)).term.credibility_spread is not None
        advice = "Such rates lean on the other levels." if is_pooled else "Treat such rates with caution."
        paragraphs.append(
            f"In {shorten(spoken(term))}: {names}, with {share} of the {findings.words.weight}. {advice}"
        )
    not_shown = len(by_term) - _MOST_THIN_FACTORS
    if not_shown > 0:
        paragraphs.append(f"Thin levels are marked in the tables of {counted(not_shown, 'more factor')}.")
    return paragraphs


def _least_certain(estimated: pd.DataFrame) -> str:
    row = estimated.loc[_margins(estimated).idxmax()]
    return (
        f"The least certain is {shorten(spoken(row['term']))} {shorten(row['level'])}, whose relativity lies "
        f"between {amount(row['lower'], 2)} and {amount(row['upper'], 2)}."
    )


def trust(findings: Findings) -> Section:
    title = "Can this model be trusted?"
    result = findings.result
    checks = findings.checks
    if checks is None or not result.diagnostics.ok:
        why = "The warning above says why."
        if result.from_prior:
            why = "It has not been fitted to any experience."
        advice = f"{why} An actuary should review the model."
        return Section("trust", title, [advice], "Not as it stands", "bad")

    failed = [str(name) for name in checks.index[~checks["passed"]]]
    blocks: list[Content] = []
    if failed:
        headline = f"With care: it fails {len(failed)} of {counted(len(checks), 'check')}"
        titles = [check_title(name, result).lower() for name in failed]
        blocks.append(_meaning_of_failures(failed, result))
        blocks.append(f"See the checks of {listing(titles, _MOST_FAILED_CHECKS)}.")
    else:
        headline = f"Yes: it passes all {counted(len(checks), 'check')}"
        blocks.append(
            "We compared the experience with what the model expects of it: the totals, the highest risks, the "
            "scatter and the extremes. No gap is both beyond chance and large enough to matter."
        )
    cautions = result.cautions
    if cautions:
        blocks.append(f"The appendix has {counted(len(cautions), 'caution')} about the data.")
    blocks.append(
        Note("The checks look back at the data. They cannot tell whether the future will be like it.")
    )
    tone = "caution" if failed or cautions else "good"
    return Section("trust", title, blocks, headline, tone)


def _meaning_of_failures(failed: list[str], result: Result) -> str:
    about_prices = [is_about_prices(name, result) for name in failed]
    sentences = []
    if any(about_prices):
        sentences.append("Some risks are priced too high or too low.")
    if not all(about_prices):
        sentences.append("Experience does not vary as the model expects, so its ranges may be off.")
    return " ".join(sentences)
