"""Checks of the rates: whether some part of the portfolio is charged too much or too little."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesrate.checks.evidence import Evidence, Finding, gap, percent, total_p_value
from bayesrate.checks.interactions import screen_interactions
from bayesrate.data.table import group
from bayesrate.errors import counted
from bayesrate.results.posterior import design_matrix

MATERIAL_BIAS = 0.05
"""For a level or a group of cells."""
MATERIAL_SHIFT = 0.02
"""For the whole portfolio, or for the typical change in a rate."""
_CLEAR = 0.001
"""Of several gaps, a material one with a p-value below this is reported before a surer but slighter one."""


def _totals(evidence: Evidence, groups: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Actual, expected and variance by group. One large loss is no proof of bias, so it widens the variance."""
    rows = evidence.table.total, evidence.moments.expected, evidence.variance
    actual, expected, variance = (np.bincount(groups, values, size) for values in rows)
    largest = np.zeros(size)
    np.maximum.at(largest, groups, rows[0] - rows[1])
    return actual, expected, np.where(actual > expected, np.maximum(variance, largest**2), variance)


def balance(evidence: Evidence) -> Finding:
    """Bailey and Simon's balance: actual over expected, in all and for each level of each term."""
    table = evidence.table
    found, places = [_totals(evidence, np.zeros(len(table), np.int64), 1)], ["over all the data"]
    for fitted in evidence.part.rating_terms:
        levels = fitted.encoding.grid().index
        totals = _totals(evidence, fitted.encoding.locate(table.cells)[table.cell] + 1, len(levels) + 1)
        found.append(tuple(values[1:] for values in totals))  # type: ignore[arg-type]
        places += [f"for {fitted.name} {str(level)!r}" for level in levels]
    actual, expected, variance = np.concatenate(found, axis=1)
    used = np.flatnonzero(expected > 0)
    ratio = actual[used] / expected[used]
    p_values = np.minimum(total_p_value(actual[used], expected[used], variance[used]) * len(used), 1)
    material = np.abs(ratio - 1) > np.where(used == 0, MATERIAL_SHIFT, MATERIAL_BIAS)
    strength = np.abs(actual - expected)[used] / np.sqrt(variance[used])
    worst = np.lexsort([-strength, p_values, ~(material & (p_values < _CLEAR))])[0]
    return Finding(
        ratio[worst],
        1.0,
        p_values[worst],
        material[worst],
        f"The actual {evidence.subject} is furthest from balance {places[used[worst]]}, "
        f"at {gap(ratio[worst])} expected",
        "Rates there are out of step with experience. Free that term's shape or scale, or try another family.",
    )


def highest_rated(evidence: Evidence) -> Finding | None:
    """Harrington's bias in the cells with the highest rates: the top tenth, and at least three."""
    table, added = evidence.table, evidence.added
    used = np.flatnonzero(table.cell_rows)
    least = np.sort(added.eta[used])[-min(max(round(len(used) / 10), 3), len(used))]
    top = added.eta >= least
    if top[used].mean() > 0.5 or (test := added.test(top.astype(float))) is None:
        return None
    rows = top[table.cell]
    ratio = table.total[rows].sum() / evidence.moments.expected[rows].sum()
    cells = counted(int(top[used].sum()), "highest-rated cell")
    return Finding(
        ratio,
        1.0,
        test.p_value,
        abs(ratio - 1) > MATERIAL_BIAS and (ratio > 1) == (test.estimate > 0),
        f"In the {cells}, the actual {evidence.subject} is {gap(ratio)} expected",
        f"The model {'overcharges' if ratio < 1 else 'undercharges'} the highest risks. "
        "Try another form, or an interaction.",
    )


def form(evidence: Evidence) -> Finding | None:
    """Tukey's and Pregibon's test: whether the square of the predictor explains what is left."""
    added = evidence.added
    centred = added.eta - np.average(added.eta, weights=added.weight)
    if np.ptp(centred) < 1e-9 or (test := added.test(centred**2)) is None:
        return None
    return Finding(
        test.shift,
        0.0,
        test.p_value,
        test.shift > MATERIAL_SHIFT,
        f"Letting the factors combine in another way would move the expected {evidence.subject} "
        f"by about {percent(test.shift)}",
        f"The highest and lowest risks are {'over' if test.estimate < 0 else 'under'}charged. "
        "Try another form, an interaction, or a freer curve.",
    )


def interactions(evidence: Evidence) -> Finding | None:
    """The pair of terms with the strongest evidence of an interaction that the model lacks."""
    if evidence.added.correlated:
        pairs = _correlated_pairs(evidence)
    else:
        pairs = screen_interactions(evidence.result.only(evidence.name)).query("df > 0")
    if pairs.empty:
        return None
    pairs = pairs.assign(p_value=np.minimum(pairs["p_value"] * len(pairs), 1))
    pressing = pairs[(pairs["spread"] > MATERIAL_SHIFT) & (pairs["p_value"] < _CLEAR)]
    worst = (pairs if pressing.empty else pressing).iloc[0]
    return Finding(
        worst["spread"],
        0.0,
        worst["p_value"],
        worst["spread"] > MATERIAL_SHIFT,
        f"The likeliest missing interaction is {worst['term']}, which would move the expected "
        f"{evidence.subject} by about {percent(worst['spread'])}",
        "The effect of one factor depends on the other. Add an Interaction of the two, or try another form.",
    )


def _correlated_pairs(evidence: Evidence) -> pd.DataFrame:
    """What the screen gives for independent rows. A term with many values is taken in fifths of its effect."""
    cells, codes, rows = evidence.table.cells, {}, []
    for fitted in evidence.part.rating_terms:
        if fitted.encoding.has_base:
            effect = design_matrix(fitted.encoding.design(cells), len(fitted.effects)) @ fitted.effects.mean(
                axis=1
            )
            levels = fitted.encoding.locate(cells)
            fifths = np.searchsorted(np.quantile(effect, [0.2, 0.4, 0.6, 0.8]), effect)
            codes[fitted.name] = levels if len(np.unique(levels)) <= 12 else fifths
    for a, b in combinations(codes, 2):
        if found := evidence.added.test_groups(group([codes[a], codes[b]], len(cells))[0]):
            rows.append((f"{a}:{b}", *found))
    return pd.DataFrame(rows, columns=["term", "p_value", "spread"]).sort_values("p_value", kind="stable")
