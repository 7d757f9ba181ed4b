"""Rank the two-way interactions that a model lacks, from its residuals alone."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.checks.score_tests import UNTESTABLE, Evidence, ScoreTest, row_scores
from bayesrate.data.table import group
from bayesrate.errors import SpecError
from bayesrate.results.posterior import Fitted, Posterior, design_matrix
from bayesrate.results.result import Result
from bayesrate.terms.encodings import Grouped, Levels

MOST_LEVELS = 300
"""A term with more levels is tested on its largest, with the rest as one more."""
_BANDS = 5
"""A number is tested in this many bands of equal information."""
_ALARM = 0.05
_COLUMNS = ["term", "part", "statistic", "df", "p_value", "spread", "sentence"]


@dataclass(frozen=True)
class _Main:
    """A main term as the screen sees it."""

    name: str
    codes: np.ndarray
    effect: np.ndarray
    remark: str


def screen_interactions(result: Result) -> pd.DataFrame:
    """One row for each pair of main terms in each part, the strongest evidence first."""
    result.require_independent("The screen")
    if result.from_prior:
        raise SpecError("These draws come from the priors alone. Fit the model before screening it.")
    found = [(name, *pair) for name, part in result.parts.items() for pair in _screen(part)]
    found.sort(key=lambda item: (item[3].p_value, not item[3].df, -item[3].statistic / (item[3].df or 1)))
    tested = sum(evidence.df > 0 for _, _, _, evidence, _ in found)
    rows = [
        {"term": f"{a}:{b}", "part": name, **asdict(evidence)}
        | {"sentence": _sentence(name, a, b, evidence, tested) + remarks}
        for name, a, b, evidence, remarks in found
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _screen(part: Posterior) -> Iterator[tuple[str, str, Evidence, str]]:
    terms = part.rating_terms
    crossed = [set(t.term.builds_on) for t in terms if not isinstance(t.encoding, Grouped)]
    names = [fitted.name for fitted in terms if fitted.encoding.has_base]
    pairs = [pair for pair in combinations(names, 2) if not any(set(pair) <= done for done in crossed)]
    if not pairs:
        return
    used, cell = np.unique(part.table.cell, return_inverse=True)
    part = replace(part, table=replace(part.table, cells=part.table.cells.iloc[used], cell=cell))
    score, w = row_scores(part)
    information, mains = part.table.by_cell(w), {}
    columns = [sparse.csr_array(np.ones((len(used), 1)))]
    for fitted in terms:
        matrix = design_matrix(fitted.encoding.design(part.table.cells), len(fitted.effects))
        # Chosen by weight: fitted information would favour the levels that had bad luck.
        best = np.argsort(-(part.table.cell_weight @ matrix**2), kind="stable")[:MOST_LEVELS]
        columns.append(matrix if len(best) == matrix.shape[1] else matrix[:, best])
        if fitted.encoding.has_base:
            codes, remark = _codes(fitted, part.table.cells, information, best)
            mains[fitted.name] = _Main(fitted.name, codes, matrix @ fitted.effects.mean(axis=1), remark)
            if not isinstance(fitted.encoding, Levels):
                # A curve that misses a band's level must not pass for an interaction.
                columns.append(sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes))))
    test = ScoreTest(part, score, w, sparse.hstack(columns, format="csr"))
    for a, b in ((mains[first], mains[second]) for first, second in pairs):
        evidence, remarks = test.groups(group([a.codes, b.codes], len(used))[0]), a.remark + b.remark
        if evidence is None:
            evidence = test.direction(a.effect * b.effect)
            remarks = (
                " With about one row for each combination, only departures that grow with both effects can "
                "be tested (Tukey's test); another form may remove those."
            ) * bool(evidence.df)
        yield a.name, b.name, evidence, remarks


def _codes(
    fitted: Fitted, cells: pd.DataFrame, information: np.ndarray, best: np.ndarray
) -> tuple[np.ndarray, str]:
    """The level of each cell in the test, and what a reader should know about those levels."""
    if not isinstance(fitted.encoding, Levels):
        x = cells[fitted.name].to_numpy(dtype=float)
        edges = np.unique(x)
        if len(edges) > _BANDS:
            edges = np.quantile(x, np.arange(1, _BANDS) / _BANDS, weights=information, method="inverted_cdf")
            edges = np.unique(np.minimum(edges, x[x < x.max()].max()))
        codes = np.searchsorted(edges, x)
        return codes, f" {fitted.name} was tested in {len(np.unique(codes))} bands."
    codes = fitted.encoding.design(cells).codes
    if len(fitted.effects) <= MOST_LEVELS:
        return codes, ""
    remark = f" {fitted.name} was tested on its {MOST_LEVELS} largest levels, with the rest as one."
    return np.where(np.isin(codes, best), codes + 1, 0), remark


def _sentence(part: str, a: str, b: str, evidence: Evidence, tested: int) -> str:
    if evidence == UNTESTABLE:
        return f"The data cannot show whether {a} and {b} interact: the model already fits every combination."
    claim = f"the effect of {a} on {part.replace('_', ' ')} depends on {b}"
    size = f"combinations depart from the model by about {evidence.spread:.1%}"
    if evidence.p_value * tested < _ALARM:
        return f"There is clear evidence that {claim}: {size}."
    if evidence.p_value < _ALARM:
        return f"There is a hint that {claim} ({size}), but among {tested} tests it may be chance."
    return f"There is no evidence that {claim}."
