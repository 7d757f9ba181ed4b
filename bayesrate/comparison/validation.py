"""How a fit predicts rows that it has not seen: a later period, or each fold of its own data in turn."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import whole_number
from bayesrate.comparison.executors import run_all
from bayesrate.comparison.log_density import Detail, ScoredRows
from bayesrate.comparison.loo import Predictive, held_out, seeds
from bayesrate.comparison.metrics import by_band, scores
from bayesrate.data.source import Data
from bayesrate.data.table import Table
from bayesrate.errors import BayesrateWarning, DataError, SpecError, counted, listing
from bayesrate.families.base import Dispersed
from bayesrate.results.draws import chunks, in_blocks
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience, require_claims_used, without_empty_cells

MIDDLE_POWER = 1.5
"""Of the deviance, for a product of two families or for models whose families differ."""


@dataclass(frozen=True)
class Scored:
    predictive: Predictive
    figures: dict[str, float]


def rows_of_each(results: Sequence[Result], data: Data | None, claims: Data | None) -> list[ScoredRows]:
    """The fitted rows or those of `data`, as each fit reads them. `claims` goes to the fits that take it."""
    require_claims_used(claims, data, [result.model for result in results])
    found = []
    for result in results:
        experience = read_experience(result, data, claims if result.takes_claims else None)
        found.append(ScoredRows(experience.tables))
    return found


def expected_rates(result: Result, rows: ScoredRows) -> np.ndarray:
    """The mean that `predict` gives each row; under a deductible or limit, the mean of what is paid."""
    table = rows.first
    if table.is_layered:
        paid = np.empty(len(table))
        for block, eta, p in result.first.blocks(table.cells, table.cell):
            extra = {name: values[block, None] for name, values in table.extra.items()}
            mean = result.first.family.mean_as_recorded(eta, p, table.weight[block, None], extra)
            paid[block] = mean.mean(axis=1)
        return paid - table.extra["floor"]
    prices = [part.prices(table.cells) for part in result.parts.values()]

    def means(cells: slice) -> dict[str, np.ndarray]:
        return {"mean": reduce(np.multiply, (price(cells) for price in prices)).mean(axis=1)}

    return in_blocks(means, chunks(len(table.cells), result.size))["mean"][table.cell]


def deviance_power(result: Result) -> float:
    """The power of the mean that the family's variance grows with. Counts take the Poisson's."""
    family = result.first.family
    if len(result.parts) > 1:
        return MIDDLE_POWER
    if not isinstance(family, Dispersed):
        return 1.0 if family.counts else 2.0
    return round(float(np.mean(family.variance_power(result.first.scalars))), 10)


def score(result: Result, rows: ScoredRows, detail: Detail, power: float) -> Scored:
    predictive, exposure = held_out(result, rows, detail), rows.first.weight
    figures = {"rows": len(rows), "exposure": float(exposure.sum()), "elpd": float(predictive.elpd.sum())}
    return Scored(predictive, figures | scores(rows.actual, exposure, expected_rates(result, rows), power))


def validate(result: Result, data: Data, claims: Data = None) -> pd.Series:
    power = deviance_power(result)
    figures = score(result, ScoredRows(read_experience(result, data, claims).tables), "fitted", power).figures
    return pd.Series(figures | {"deviance_power": power}, dtype=float)


def require_posterior(result: Result, name: str = "This fit") -> None:
    if result.from_prior:
        raise SpecError(
            f"{name} holds draws from the priors alone, so no row can be left out of it. Use fit()."
        )


def assign_folds(rows: ScoredRows, folds: int, seed: int) -> np.ndarray:
    """Each row's fold. Rows with a loss are dealt first, so that the folds share them evenly."""
    folds, loss = whole_number("folds", folds, least=2), rows.total > 0
    if folds > loss.sum():
        which = counted(int(loss.sum()), "row") + ("" if loss.all() else " with a claim")
        raise SpecError(f"folds={folds} is too many for {which}. Each fold needs at least one.")
    shuffled = np.random.default_rng(whole_number("seed", seed, least=0)).permutation(len(rows))
    fold = np.empty(len(rows), np.int64)
    fold[shuffled[np.argsort(~loss[shuffled], kind="stable")]] = np.arange(len(rows)) % folds
    return fold


def _score_fold(
    refit: Any, tables: Mapping[str, Table], held: np.ndarray, detail: Detail, power: float, seed: int
) -> Scored:
    rows = ScoredRows(tables)
    result = refit(rows.take(~held).tables, seed=seed)
    scored = score(result, ScoredRows(without_empty_cells(rows.take(held).tables)), detail, power)
    return replace(scored, predictive=replace(scored.predictive, sound=result.diagnostics.ok))


def fold_tasks(result: Result, fold: np.ndarray, detail: Detail, power: float, seed: int) -> list[Any]:
    """For each fold, a task that fits the other rows and gives this one's `Scored`."""
    return [
        partial(_score_fold, result.refitter(), result.tables, fold == number, detail, power, own)
        for number, own in enumerate(seeds(seed, int(fold.max()) + 1))
    ]


def lone_levels(result: Result, fold: np.ndarray) -> str:
    """A sentence on the levels that some refit must price with no data and no pooling, if there are any."""
    found = []
    for part in result.parts.values():
        own = fold[ScoredRows(result.tables).owner] if part is result.last else fold
        for fitted in part.rating_terms:
            if fitted.term.is_free and fitted.encoding.has_base and part.unseen_sd(fitted) is None:
                if any(column.numeric and not column.cuts for column in fitted.encoding.columns()):
                    continue
                level = fitted.encoding.locate(result.cells)[part.table.cell]
                spread = pd.Series(own[level >= 0]).groupby(level[level >= 0]).nunique()
                labels = fitted.encoding.grid().index[spread.index[spread == 1]]
                found += [f"{fitted.name} {str(label)!r}" for label in labels]
    if not found:
        return ""
    return (
        f"All the data on {listing(list(dict.fromkeys(found)))} falls in one fold, where a wide prior prices it "
        "and worsens the scores. Merge such levels, or use br.Pooled."
    )


def cross_validate(
    result: Result, folds: int = 5, *, seed: int = 0, executor: Executor | None = None
) -> pd.DataFrame:
    require_posterior(result)
    fold, power = assign_folds(ScoredRows(result.tables), folds, seed), deviance_power(result)
    done = run_all(fold_tasks(result, fold, "fitted", power, seed), executor)
    table = pd.DataFrame([each.figures for each in done], pd.RangeIndex(1, folds + 1, name="fold"))
    table = table.assign(deviance_power=power, ok=[each.predictive.sound for each in done])
    cautions = [lone_levels(result, fold)]
    if not table["ok"].all():
        cautions.append(
            f"The refits without fold {listing(list(table.index[~table['ok']]))} did not pass their diagnostics, "
            "so those scores may be off. Fit with more draws."
        )
    if any(cautions):
        warnings.warn(" ".join(filter(None, cautions)), BayesrateWarning, stacklevel=3)
    return table


def same_experience(one: ScoredRows, other: ScoredRows) -> str | None:
    """None if both have the same rows and outcomes; else how they differ."""
    if len(one) != len(other):
        return f"one has {counted(len(one), 'row')} and the other {len(other):,}"
    for what, a, b in (
        ("outcome", one.actual, other.actual),
        ("exposure", one.first.weight, other.first.weight),
    ):
        differ = np.flatnonzero(~np.isclose(a, b, rtol=1e-6, atol=1e-12 * np.abs(a).max()))
        if len(differ):
            at = differ[0]
            return (
                f"the {what} differs in {counted(len(differ), 'row')}, first at position "
                f"{one.first.position[at]:,} ({a[at]:,.8g} against {b[at]:,.8g})"
            )
    return None


def lift_table(
    result: Result, data: Data = None, *, other: Result | None = None, bands: int = 10, claims: Data = None
) -> pd.DataFrame:
    """Rates in bands of equal exposure, by rising price, or with `other` by rising ratio of the two prices."""
    bands, results = whole_number("bands", bands, least=2), [result] if other is None else [result, other]
    if not all(isinstance(each, Result) for each in results):
        raise SpecError(f"other must be a fit, not a {type(other).__name__}.")
    seen = rows_of_each(results, data, claims)
    if difference := same_experience(seen[0], seen[-1]):
        raise DataError(
            f"A double lift needs the same rows and outcome from both fits, but {difference}. "
            "Use fits of one outcome, and pass data= if they were fitted to different rows."
        )
    actual, exposure = seen[0].actual, seen[0].first.weight
    rates = [expected_rates(each, rows) for each, rows in zip(results, seen, strict=True)]
    if other is not None and not all(np.all(rate > 0) for rate in rates):
        raise DataError("A double lift ranks rows by a ratio of prices, and some are zero or negative.")
    key = rates[0] if other is None else rates[0] / rates[1]
    totals = [actual, (actual - exposure * rates[0]) ** 2, *(exposure * rate for rate in rates)]
    observed, squares, *expected = by_band(key, exposure, *totals, bands=bands)
    each = exposure.sum() / bands
    table = pd.DataFrame(
        {"exposure": each, "actual": observed / each, "actual_se": np.sqrt(np.maximum(squares, 0)) / each},
        pd.RangeIndex(1, bands + 1, name="band"),
    )
    return table.assign(
        **{name: sums / each for name, sums in zip(("expected", "other"), expected, strict=False)}
    )
