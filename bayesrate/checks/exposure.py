"""Whether claims are in proportion to exposure, as every rate for one unit of it assumes."""

from dataclasses import replace

import numpy as np

from bayesrate.checks.evidence import Evidence
from bayesrate.checks.finding import Finding, gap, percent
from bayesrate.checks.score_tests import UNTESTABLE, ScoreTest
from bayesrate.claims.description import Claims
from bayesrate.data.table import Table
from bayesrate.results.posterior import Posterior

_SHORT_SHARE = 0.5
"""A policy is short if it has less than this share of the exposure of the policy that holds the book's median."""
_MATERIAL_GAP = 0.1
_FEWEST_EXPECTED = 5
"""Claims, in the short policies and again in the rest."""
_REFITTING_STEPS = 3
"""Of Fisher scoring, from the frequencies that a compound family implies to those that its counts show."""
_LONGEST_STEP = 1.0
"""In the logarithm of a frequency."""
_ADVICE = (
    "Rates for a full term are then off, though they still balance on a book with the same mix. If short terms are "
    "chosen when a policy is sold, add the term sold as a rating column. If policies end early because of a claim, "
    "keep the model: rating on the exposure earned would misprice the book."
)


def exposure(evidence: Evidence) -> Finding | None:
    """The number of claims on short policies over the number expected, against the same for the others."""
    table = evidence.table
    is_compound = evidence.part.family.compound
    if not (evidence.of_counts or is_compound) or not _holds_policies(table):
        return None
    limit = _SHORT_SHARE * float(np.quantile(table.weight, 0.5, weights=table.weight, method="inverted_cdf"))
    is_short = table.weight < limit
    if not is_short.any():
        return None
    if is_compound:
        counts, expected, score_test = _counts_behind_costs(evidence.part.as_fitted(), evidence.score_test)
    else:
        counts, expected, score_test = table.total, evidence.moments.expected, evidence.score_test
    if (
        min(expected[is_short].sum(), expected[~is_short].sum()) < _FEWEST_EXPECTED
        or not counts[~is_short].any()
    ):
        return None
    test = score_test.one_effect_of_rows(is_short.astype(float))
    if test is UNTESTABLE:
        return None

    ratio = _against_the_rest(counts, expected, is_short)
    is_material = abs(ratio - 1) > _MATERIAL_GAP and (ratio > 1) == (test.estimate > 0)
    share = table.weight[is_short].sum() / table.weight.sum()
    fact = (
        f"Policies with an exposure under {limit:,.3g}, which hold {percent(share)} of it, claim at a rate "
        f"{gap(ratio)} that of like risks with more"
    )
    if is_compound:  # More claims that are smaller in proportion would leave its rates right.
        cost_ratio = _against_the_rest(table.total, evidence.moments.expected, is_short)
        is_material = is_material and (ratio > 1) == (cost_ratio > 1)
        fact += f", and their cost is {gap(cost_ratio)} it"
    return Finding(
        observed=ratio,
        expected=1.0,
        p_value=test.p_value,
        material=is_material,
        fact=fact,
        advice=f"Claims are not in proportion to exposure. {_ADVICE}",
    )


def _holds_policies(table: Table) -> bool:
    """False if the rows were summed: by an engine, or to one row a cell with claims in most."""
    if table.parts is not None:
        return False
    return bool(table.cell_rows.max() > 1 or np.median(table.total) == 0)


def _against_the_rest(actual: np.ndarray, expected: np.ndarray, is_short: np.ndarray) -> float:
    rest, short = np.bincount(is_short, actual, 2) / np.bincount(is_short, expected, 2)
    return float(short / rest)


def _counts_behind_costs(part: Posterior, of_costs: ScoreTest) -> tuple[np.ndarray, np.ndarray, ScoreTest]:
    """A compound family's counts, those of a Poisson model with its terms, and that model's test.

    Counts show the fault far sooner than heavy-tailed costs. Where they are not recorded, a row with a cost counts
    as 1.
    """
    table = part.table
    is_counted = "claims" in table.extra
    counts = table.extra["claims"] if is_counted else (table.total > 0).astype(float)
    eta, p = part.rows_at_mean()
    mean = table.weight * Claims().fitted_frequency(part.family, eta, p)

    def at(mean: np.ndarray) -> tuple[np.ndarray, ScoreTest]:
        if is_counted:
            return mean, replace(of_costs, row_score=counts - mean, row_information=mean)
        chance = -np.expm1(-mean)
        score = (counts - chance) * mean / chance
        return chance, replace(of_costs, row_score=score, row_information=mean**2 * (1 - chance) / chance)

    for _ in range(_REFITTING_STEPS):
        _, test = at(mean)
        mean = mean * np.exp(np.clip(test.refitting_step, -_LONGEST_STEP, _LONGEST_STEP))[table.cell]
    return counts, *at(mean)
