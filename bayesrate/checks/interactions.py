"""Rank the two-way interactions that a model lacks, from its residuals alone."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.checks.score_tests import UNTESTABLE, ScoreTest, TestResult, coded_term
from bayesrate.data.table import distinct_values, group
from bayesrate.errors import SpecError
from bayesrate.passes.coded import CodedMatrix
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result
from bayesrate.terms.encodings import Grouped

_MOST_LEVELS = 300
"""A term with more levels is tested on its largest, with the rest as one more."""
_BANDS = 5
"""A number is tested in this many bands of equal information."""
_ALARM = 0.05
"""The p-value below which a pair is a hint; and clear, if it is still below it after allowing for all the pairs."""
_COLUMNS = ["term", "part", "statistic", "df", "p_value", "spread", "sentence"]
_TUKEY_REMARK = (
    " With about one row for each combination, only departures that grow with both effects can "
    "be tested (Tukey's test); another form may remove those."
)


@dataclass(frozen=True)
class _MainTerm:
    """A main term as the screen sees it."""

    name: str
    level: np.ndarray
    """Of each cell, in the test."""
    effect: np.ndarray
    """In each cell, at the posterior mean."""
    remark: str
    """What a reader should know about those levels."""


@dataclass(frozen=True)
class _Pair:
    part: str
    first: str
    second: str
    test: TestResult
    remarks: str


def screen_interactions(result: Result) -> pd.DataFrame:
    """One row for each pair of main terms in each part, the strongest evidence first."""
    result.require_independent("The screen")
    if result.from_prior:
        raise SpecError("These draws come from the priors alone. Fit the model before screening it.")
    pairs = [pair for name, part in result.parts.items() for pair in _screen(name, part)]
    pairs.sort(key=_strongest_first)
    tested = sum(pair.test.df > 0 for pair in pairs)
    rows = [
        {
            "term": f"{pair.first}:{pair.second}",
            "part": pair.part,
            "statistic": pair.test.statistic,
            "df": pair.test.df,
            "p_value": pair.test.p_value,
            "spread": pair.test.spread,
            "sentence": _sentence(pair, tested) + pair.remarks,
        }
        for pair in pairs
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _strongest_first(pair: _Pair) -> tuple[float, float]:
    """By p-value. Those tie at 0 and at 1, where the statistic decides and the untestable pairs come last."""
    if pair.test.df == 0:
        return pair.test.p_value, np.inf
    return pair.test.p_value, -pair.test.statistic / pair.test.df


def _screen(name: str, part: Posterior) -> list[_Pair]:
    uncrossed = _uncrossed_pairs(part)
    if not uncrossed:
        return []
    score_test, mains = _coarse_test(_without_empty_cells(part.as_fitted()))
    return [_test_pair(name, score_test, mains[first], mains[second]) for first, second in uncrossed]


def _uncrossed_pairs(part: Posterior) -> list[tuple[str, str]]:
    """The pairs of main terms that no term builds on. An interaction for named groups leaves its pair open."""
    terms = part.rating_terms
    crossed = [set(fitted.term.builds_on) for fitted in terms if not isinstance(fitted.encoding, Grouped)]
    names = [fitted.name for fitted in terms if fitted.encoding.has_base]
    return [pair for pair in combinations(names, 2) if not any(set(pair) <= done for done in crossed)]


def _without_empty_cells(part: Posterior) -> Posterior:
    has_rows = part.table.cell_rows > 0
    if has_rows.all():
        return part
    cell = (np.cumsum(has_rows) - 1)[part.table.cell]
    return replace(part, table=replace(part.table, cells=part.table.cells[has_rows], cell=cell))


def _coarse_test(part: Posterior) -> tuple[ScoreTest, dict[str, _MainTerm]]:
    """A test that allows for each term's largest levels and each number's bands, and the main terms by name."""
    score_test = ScoreTest.at_mean(part)
    cells = part.table.cells
    effects = [(np.zeros(len(cells), int), sparse.eye_array(1, format="csr"))]
    mains = {}
    for fitted in [*part.rating_terms, *part.development_terms]:
        codes, matrix = coded_term(fitted, part)
        # Chosen by weight: fitted information would favour the levels that had bad luck.
        largest = np.argsort(
            -(np.bincount(codes, part.table.cell_weight, matrix.shape[0]) @ matrix**2), kind="stable"
        )[:_MOST_LEVELS]
        effects.append(_with_columns(codes, matrix, largest))
        if not fitted.encoding.has_base:
            continue
        if fitted.encoding.is_curve:
            level, remark = _in_bands(fitted, cells, score_test.cell_information)
            # A curve that misses a band's level must not pass for an interaction.
            effects.append((level, sparse.eye_array(level.max() + 1, format="csr")))
        else:
            level, remark = _largest_levels(fitted, cells, largest)
        mains[fitted.name] = _MainTerm(
            fitted.name, level, (matrix @ fitted.effects.mean(axis=1))[codes], remark
        )
    return score_test.allowing_for(CodedMatrix.side_by_side(effects)), mains


def _with_columns(
    codes: np.ndarray, matrix: sparse.csr_array, kept: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """A coded term with only some of its effects. The codes that have none of those become one."""
    if len(kept) == matrix.shape[1]:
        return codes, matrix
    matrix = matrix[:, kept]
    code, examples = group(
        [np.where(np.diff(matrix.indptr) > 0, np.arange(matrix.shape[0]), -1)], matrix.shape[0]
    )
    return code[codes], matrix[examples]


def _in_bands(fitted: Fitted, cells: pd.DataFrame, information: np.ndarray) -> tuple[np.ndarray, str]:
    """Numbers that were not recorded are a band of their own, the last."""
    codes, numbers = distinct_values(cells[fitted.name].to_numpy(dtype=float))
    is_recorded = ~np.isnan(numbers)
    values = numbers[is_recorded]
    upper_ends = values
    if len(values) > _BANDS:
        shares = np.arange(1, _BANDS) / _BANDS
        weights = np.bincount(codes, information)[is_recorded]
        cuts = np.quantile(values, shares, weights=weights, method="inverted_cdf")
        second_largest = values[-2]  # No cut lies above it, so that the top band is never empty.
        upper_ends = np.unique(np.minimum(cuts, second_largest))
    band = np.where(is_recorded, np.searchsorted(upper_ends, numbers), len(upper_ends) + 1)
    used, band = np.unique(band, return_inverse=True)
    return band[codes], f" {fitted.name} was tested in {len(used)} bands."


def _largest_levels(fitted: Fitted, cells: pd.DataFrame, largest: np.ndarray) -> tuple[np.ndarray, str]:
    level = fitted.encoding.design(cells).codes
    if len(fitted.effects) <= _MOST_LEVELS:
        return level, ""
    remark = f" {fitted.name} was tested on its {_MOST_LEVELS} largest levels, with the rest as one."
    return np.where(np.isin(level, largest), level + 1, 0), remark


def _test_pair(part: str, score_test: ScoreTest, first: _MainTerm, second: _MainTerm) -> _Pair:
    combination, _ = group([first.level, second.level], len(first.level))
    test = score_test.independent_groups(combination)
    remarks = first.remark + second.remark
    if test is None:
        test = score_test.one_effect_by_f(first.effect * second.effect)
        remarks = "" if test is UNTESTABLE else _TUKEY_REMARK
    return _Pair(part, first.name, second.name, test, remarks)


def _sentence(pair: _Pair, tested: int) -> str:
    if pair.test is UNTESTABLE:
        return (
            f"The data cannot show whether {pair.first} and {pair.second} interact: the model already fits "
            "every combination."
        )
    claim = f"the effect of {pair.first} on {pair.part.replace('_', ' ')} depends on {pair.second}"
    size = f"combinations depart from the model by about {pair.test.spread:.1%}"
    if pair.test.p_value * tested < _ALARM:
        return f"There is clear evidence that {claim}: {size}."
    if pair.test.p_value < _ALARM:
        return f"There is a hint that {claim} ({size}), but among {tested} tests it may be chance."
    return f"There is no evidence that {claim}."
