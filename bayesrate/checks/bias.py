"""Checks of the rates: whether some part of the portfolio is charged too much or too little."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesrate.checks.evidence import Evidence, Totals
from bayesrate.checks.finding import Finding, gap, percent
from bayesrate.checks.interactions import screen_interactions
from bayesrate.checks.p_values import total_p_value
from bayesrate.checks.score_tests import UNTESTABLE, coded_term
from bayesrate.data.table import group
from bayesrate.errors import counted
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result

MATERIAL_BIAS = 0.05
"""For a level or a group of cells."""
_MATERIAL_SHIFT = 0.02
"""For the whole portfolio, or for the typical change in a rate."""
_CLEAR = 0.001
"""Of several gaps, a material one with a p-value below this is reported before a surer but slighter one."""
_FEWEST_TOP_CELLS = 3
"""Harrington looks at the three largest predictions."""
_MOST_TOP_SHARE = 0.5
"""Of the cells. With many ties or few cells, the top is too large to be called that."""
_FLAT = 1e-9
"""A predictor that varies less than this is the same everywhere."""
_MOST_CORRELATED_LEVELS = 12
"""Among correlated rows every combination of levels takes a dense column, so a term with more goes in fifths."""
_FIFTHS = (0.2, 0.4, 0.6, 0.8)


def balance(evidence: Evidence) -> Finding:
    """Bailey and Simon's balance: actual over expected, in all and for each level of each term."""
    whole = out_of_balance(evidence.result.only(evidence.name))
    if whole is not None:
        return whole
    places, totals = _totals_by_place(evidence)
    used = np.flatnonzero(totals.expected > 0)
    totals = totals.take(used)
    ratio = totals.actual / totals.expected
    p_values = np.minimum(total_p_value(totals.actual, totals.expected, totals.variance) * len(used), 1)
    is_whole = used == 0
    material = np.abs(ratio - 1) > np.where(is_whole, _MATERIAL_SHIFT, MATERIAL_BIAS)
    is_pressing = material & (p_values < _CLEAR)
    strength = np.abs(totals.actual - totals.expected) / np.sqrt(totals.variance)
    worst = np.lexsort([-strength, p_values, ~is_pressing])[0]  # The last key counts first.
    return Finding(
        observed=ratio[worst],
        expected=1.0,
        p_value=p_values[worst],
        material=material[worst],
        fact=f"The actual {evidence.subject} is furthest from balance {places[used[worst]]}, "
        f"at {gap(ratio[worst])} expected",
        advice=f"Rates there are out of step with experience. {evidence.advice.for_balance}",
    )


def out_of_balance(result: Result) -> Finding | None:
    """The total of all the rows, where `fit` warns of it. Those rows set the prices, so chance is no excuse."""
    if result.balance is None or not result.balance.is_off:
        return None
    return Finding(
        observed=1 / result.balance.ratio,
        expected=1.0,
        p_value=0.0,
        material=True,
        fact=result.balance.fact,
        advice=result.balance_advice,
    )


def _totals_by_place(evidence: Evidence) -> tuple[list[str], Totals]:
    """All the data first and then each level of each term, in words and in totals."""
    table = evidence.table
    places = ["over all the data"]
    pieces = [evidence.cautious_totals(np.zeros(len(table), np.int64), 1)]
    for fitted in evidence.part.rating_terms:
        levels = fitted.encoding.grid().index
        places += [f"for {fitted.name} {str(level)!r}" for level in levels]
        # A row that counts towards no level is located at -1. Such rows form a first group, which is dropped.
        row_group = fitted.encoding.locate(table.cells)[table.cell] + 1
        pieces.append(evidence.cautious_totals(row_group, len(levels) + 1).take(slice(1, None)))
    return places, Totals(
        actual=np.concatenate([piece.actual for piece in pieces]),
        expected=np.concatenate([piece.expected for piece in pieces]),
        variance=np.concatenate([piece.variance for piece in pieces]),
    )


def highest_rated(evidence: Evidence) -> Finding | None:
    """Harrington's bias in the cells with the highest rates: the top tenth, and at least three."""
    table = evidence.table
    eta = evidence.score_test.eta
    used = np.flatnonzero(table.cell_rows)
    count = min(max(round(len(used) / 10), _FEWEST_TOP_CELLS), len(used))
    is_top = eta >= np.sort(eta[used])[-count]
    if is_top[used].mean() > _MOST_TOP_SHARE:
        return None
    test = evidence.score_test.one_effect(is_top.astype(float))
    if test is UNTESTABLE:
        return None
    rows = is_top[table.cell]
    ratio = table.total[rows].sum() / evidence.moments.expected[rows].sum()
    agrees_with_test = (ratio > 1) == (test.estimate > 0)
    cells = counted(int(is_top[used].sum()), "highest-rated cell")
    fault = "overcharges" if ratio < 1 else "undercharges"
    return Finding(
        observed=ratio,
        expected=1.0,
        p_value=test.p_value,
        material=abs(ratio - 1) > MATERIAL_BIAS and agrees_with_test,
        fact=f"In the {cells}, the actual {evidence.subject} is {gap(ratio)} expected",
        advice=f"The model {fault} the highest risks. {evidence.advice.for_combination}",
    )


def form(evidence: Evidence) -> Finding | None:
    """Tukey's and Pregibon's test: whether the square of the predictor explains what is left."""
    score_test = evidence.score_test
    centred = score_test.eta - np.average(score_test.eta, weights=score_test.cell_information)
    if np.ptp(centred) < _FLAT:
        return None
    test = score_test.one_effect(centred**2)
    if test is UNTESTABLE:
        return None
    fault = "overcharged" if test.estimate < 0 else "undercharged"
    return Finding(
        observed=test.spread,
        expected=0.0,
        p_value=test.p_value,
        material=test.spread > _MATERIAL_SHIFT,
        fact=f"Letting the factors combine in another way would move the expected {evidence.subject} "
        f"by about {percent(test.spread)}",
        advice=f"The highest and lowest risks are {fault}. {evidence.advice.for_combination}",
    )


def interactions(evidence: Evidence) -> Finding | None:
    """The pair of terms with the strongest evidence of an interaction that the model lacks."""
    if evidence.score_test.is_correlated:
        pairs = _correlated_pairs(evidence)
    else:
        pairs = screen_interactions(evidence.result.only(evidence.name)).query("df > 0")
    if pairs.empty:
        return None
    pairs = pairs.assign(p_value=np.minimum(pairs["p_value"] * len(pairs), 1))
    pressing = pairs[(pairs["spread"] > _MATERIAL_SHIFT) & (pairs["p_value"] < _CLEAR)]
    worst = pairs.iloc[0] if pressing.empty else pressing.iloc[0]
    return Finding(
        observed=worst["spread"],
        expected=0.0,
        p_value=worst["p_value"],
        material=worst["spread"] > _MATERIAL_SHIFT,
        fact=f"The likeliest missing interaction is {worst['term']}, which would move the expected "
        f"{evidence.subject} by about {percent(worst['spread'])}",
        advice=f"The effect of one factor depends on the other. {evidence.advice.for_interaction}",
    )


def _correlated_pairs(evidence: Evidence) -> pd.DataFrame:
    """What the screen gives for independent rows."""
    part = evidence.part
    levels = {
        fitted.name: _few_levels(fitted, part) for fitted in part.rating_terms if fitted.encoding.has_base
    }
    rows = []
    for first, second in combinations(levels, 2):
        combination, _ = group([levels[first], levels[second]], len(part.table.cells))
        test = evidence.score_test.correlated_groups(combination)
        if test is not UNTESTABLE:
            rows.append({"term": f"{first}:{second}", "p_value": test.p_value, "spread": test.spread})
    return pd.DataFrame(rows, columns=["term", "p_value", "spread"]).sort_values("p_value", kind="stable")


def _few_levels(fitted: Fitted, part: Posterior) -> np.ndarray:
    """Each cell's level, or for a term with many values the fifth in which its effect lies."""
    level = fitted.encoding.locate(part.table.cells)
    if len(np.unique(level)) <= _MOST_CORRELATED_LEVELS:
        return level
    codes, matrix = coded_term(fitted, part)
    effect = (matrix @ fitted.effects.mean(axis=1))[codes]
    return np.searchsorted(np.quantile(effect, _FIFTHS), effect)
