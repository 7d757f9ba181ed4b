"""The report's first screen: four questions, answered in plain words."""

import numpy as np

from bayesrate.errors import counted, listing
from bayesrate.output.plots.style import shorten
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.outlook import check_title, is_about_prices
from bayesrate.output.report.page import Content, Note, Section
from bayesrate.output.words import amount, chance, percent, rate_places, rounded, spoken


def charge(found: Findings) -> Section:
    words, base, exposure = found.words, found.base_rate["mean"], found.result.first.exposure
    places, who = rate_places(base), "every risk, as the model has no rating factor"
    if found.base:
        levels = [f"{shorten(spoken(name))} {shorten(level)}" for name, level in found.base.items()]
        who = f"the base risk: {listing(levels, 10)}"
    if found.loss_ratio is None:
        figure, said, caveat = base, f"That is the expected {words.noun} of {who}.", words.caveat
    else:
        figure, caveat = base / found.loss_ratio, "No allowance is made for inflation."
        said = (
            f"That is the premium for {who}. It covers an expected {words.noun} of {amount(base, places)} at a "
            f"loss ratio of {found.loss_ratio * 100:.4g}%."
        )
    blocks: list[Content] = [said]
    if found.base:
        rates, exposure = found.cell_rates[exposure > 0] / (found.loss_ratio or 1), exposure[exposure > 0]
        low, high = np.quantile(rates, [0.05, 0.95], weights=exposure, method="inverted_cdf")
        blocks.append(
            f"The book averages {amount(np.average(rates, weights=exposure), places)}, and nine-tenths of it lies "
            f"between {amount(low, places)} and {amount(high, places)}."
        )
    return Section(
        "charge", "What should we charge?", [*blocks, Note(caveat)], f"{amount(figure, places)} {words.unit}"
    )


def certainty(found: Findings) -> Section:
    base, lower, upper = (found.base_rate[key] for key in ("mean", "lower", "upper"))
    places, margin = rate_places(base), (upper - lower) / 2 / abs(base)
    said = (
        f"There is a 90% chance that the base risk's true {found.words.noun} is between "
        f"{amount(lower, places)} and {amount(upper, places)}."
    )
    levels = found.main_levels[found.main_levels["upper"] > found.main_levels["lower"]]
    if len(levels):
        typical = float(((levels["upper"] - levels["lower"]) / 2 / levels["mean"].abs()).median())
        said += f" A typical relativity has a margin of {percent(typical)}."
    blocks: list[Content] = [said]
    if (total := found.forecast) is not None:
        expected, low, high = (
            rounded(total[key], total["total_sd"]) for key in ("expected", "lower", "upper")
        )
        blocks.append(
            f"Next year's total {found.words.total} should be about {expected}, and in nine years out of ten "
            f"between {low} and {high}."
        )
    narrow = margin < 0.5 and lower <= base <= upper
    headline = f"The base rate is good to ±{percent(margin)}" if narrow else "The base rate is very uncertain"
    if not found.result.diagnostics.ok:
        return Section("certainty", "How sure are we?", blocks, "These ranges cannot be relied on", "bad")
    return Section("certainty", "How sure are we?", blocks, headline, "" if narrow else "caution")


def thin(found: Findings) -> Section:
    title, weight = "Where is the data thin?", found.words.weight
    if found.result.from_prior:
        return Section(
            "thin", title, ["The data gave only the levels and the units."], "No data was used", "caution"
        )
    levels = found.levels_with_own_rate
    sparse, blocks = levels[levels["thin"]], list[Content]()
    for term, rows in list(sparse.groupby("term", sort=False))[:3]:
        share = rows["exposure"].sum() / found.result.first.exposure.sum()
        names = listing([shorten(level) for level in rows.nlargest(len(rows), "exposure")["level"]], 4)
        pooled = found.result.term(str(term)).term.credibility_spread
        advice = "Such rates lean on the other levels." if pooled else "Treat such rates with caution."
        blocks.append(f"In {shorten(spoken(term))}: {names}, with {chance(share)} of the {weight}. {advice}")
    if (others := sparse["term"].nunique() - 3) > 0:
        blocks.append(f"Thin levels are marked in the tables of {counted(others, 'more factor')}.")
    estimated = levels[levels["upper"] > levels["lower"]]
    if sparse.empty and len(estimated):
        row = estimated.loc[((estimated["upper"] - estimated["lower"]) / estimated["mean"].abs()).idxmax()]
        blocks.append(
            f"Every level has enough experience of its own. The least certain is {shorten(spoken(row['term']))} "
            f"{shorten(row['level'])}, whose relativity lies between "
            f"{amount(row['lower'], 2)} and {amount(row['upper'], 2)}."
        )
    if left_out := sum(item.count for item in found.result.left_out if item.invalid):
        blocks.append(f"The fit leaves out {counted(left_out, 'faulty row')}; the appendix lists them.")
    if levels.empty:
        return Section(
            "thin", title, [*blocks, "No rate here rests on one level's data alone."], "No level stands alone"
        )
    blocks.append(
        Note("A level is thin if its own data cannot fix its rate to 20%, as with under 25 claims.")
    )
    if sparse.empty:
        return Section("thin", title, blocks, "No level is thin", "good")
    headline = (
        f"{len(sparse):,} of {counted(len(levels), 'level')} {'is' if len(sparse) == 1 else 'are'} thin"
    )
    return Section("thin", title, blocks, headline, "caution")


def trust(found: Findings) -> Section:
    title, result = "Can this model be trusted?", found.result
    if found.checks is None or not result.diagnostics.ok:
        why = (
            "It has not been fitted to any experience."
            if result.from_prior
            else "The warning above says why."
        )
        return Section(
            "trust", title, [f"{why} An actuary should review the model."], "Not as it stands", "bad"
        )
    failed, count = found.checks[~found.checks["passed"]], len(found.checks)
    blocks: list[Content] = []
    if failed.empty:
        headline = f"Yes: it passes all {counted(count, 'check')}"
        blocks.append(
            "We compared the experience with what the model expects of it: the totals, the highest risks, the "
            "scatter and the extremes. No gap is both beyond chance and large enough to matter."
        )
    else:
        headline = f"With care: it fails {len(failed)} of {counted(count, 'check')}"
        names = [check_title(str(name), result).lower() for name in failed.index]
        prices = [is_about_prices(str(name)) for name in failed.index]
        meaning = ["Some risks are priced too high or too low."] * any(prices)
        meaning += ["Experience does not vary as the model expects, so its ranges may be off."] * (
            not all(prices)
        )
        blocks.append(" ".join(meaning))
        blocks.append(f"See the checks of {listing(names, 3)}.")
    if result.cautions:
        blocks.append(f"The appendix has {counted(len(result.cautions), 'caution')} about the data.")
    blocks.append(
        Note("The checks look back at the data. They cannot tell whether the future will be like it.")
    )
    return Section(
        "trust", title, blocks, headline, "good" if failed.empty and not result.cautions else "caution"
    )
