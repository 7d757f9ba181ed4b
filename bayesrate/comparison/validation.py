"""How a fit predicts rows that it has not seen: a later period, or each fold of its own data in turn."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.comparison.executors import run_all
from bayesrate.comparison.log_density import Detail, Rows
from bayesrate.comparison.loo import Predictive, held_out, refitter, seeds
from bayesrate.comparison.metrics import by_band, scores
from bayesrate.data.source import Data, read
from bayesrate.data.table import Table, distinct_cells
from bayesrate.errors import BayesrateWarning, DataError, SpecError, counted, listing
from bayesrate.families.base import Dispersed
from bayesrate.results.draws import in_blocks
from bayesrate.results.posterior import chunks
from bayesrate.results.result import Result
from bayesrate.results.rows import check_levels
from bayesrate.spec import whole_number

MIDDLE_POWER = 1.5
"""Of the deviance, for a product of two families or for models whose families differ."""


@dataclass(frozen=True)
class Scored:
    predictive: Predictive
    figures: dict[str, float]


def takes_claims(model: Any) -> bool:
    """Whether the model reads its claims from a table of their own."""
    return getattr(model, "policy", None) is not None


def checked_tables(model: Any, data: Data, claims: Data, **options: Any) -> dict[str, Table]:
    """`claims` is used only if the model takes it."""
    return model._tables(data, **options, **({"claims": claims} if takes_claims(model) else {}))


def require_use(claims: Data, models: list[Any]) -> None:
    if claims is not None and not any(map(takes_claims, models)):
        raise SpecError("claims= is a table of single claims, for a FrequencySeverity model with policy=.")


def new_rows(result: Result, data: Data, claims: Data = None) -> Rows:
    """Check new experience by the rules of the fit, and that the fit can price it."""
    rows = Rows(checked_tables(result.model, data, claims))
    for item in dict.fromkeys(i for table in rows.tables.values() for i in table.left_out if i.caution):
        message = f"Left out for having {item.reason}: {counted(item.count, 'row')}."
        warnings.warn(message, BayesrateWarning, stacklevel=4)
    rows = _on_own_cells(rows)
    check = partial(check_levels, result, rows.first.cells, rows.first.cell, whole=True)
    with suppress(DataError):
        check(pd.Index(rows.first.position))
        return rows
    # Only now is it worth reading the data again, so that the error names rows as the user knows them.
    columns = result.columns(all_predictors=True)
    check(read(data, columns, optional=[c.name for c in columns]).frame.index[rows.first.position])
    return rows


def _on_own_cells(rows: Rows) -> Rows:
    """Without the cells that have no rows."""
    used = rows.first.cell_rows > 0
    if used.all():
        return rows
    number = np.zeros(len(used), np.int64)
    number[used], cells = distinct_cells(rows.first.cells[used])
    return Rows({name: replace(t, cells=cells, cell=number[t.cell]) for name, t in rows.tables.items()})


def expected_rates(result: Result, rows: Rows) -> np.ndarray:
    """The mean that `predict` gives each row; under a deductible or limit, the mean of what is paid."""
    table = rows.first
    if "floor" in table.extra:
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


def score(result: Result, rows: Rows, detail: Detail, power: float) -> Scored:
    predictive, exposure = held_out(result, rows, detail), rows.first.weight
    figures = {"rows": len(rows), "exposure": float(exposure.sum()), "elpd": float(predictive.elpd.sum())}
    return Scored(predictive, figures | scores(rows.actual, exposure, expected_rates(result, rows), power))


def validate(result: Result, data: Data, claims: Data = None) -> pd.Series:
    require_use(claims, [result.model])
    power = deviance_power(result)
    figures = score(result, new_rows(result, data, claims), "fitted", power).figures
    return pd.Series(figures | {"deviance_power": power}, dtype=float)


def require_posterior(result: Result, name: str = "This fit") -> None:
    if result.from_prior:
        raise SpecError(
            f"{name} holds draws from the priors alone, so no row can be left out of it. Use fit()."
        )


def assign_folds(rows: Rows, folds: int, seed: int) -> np.ndarray:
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
    rows = Rows(tables)
    result = refit(rows.take(~held).tables, seed=seed)
    scored = score(result, _on_own_cells(rows.take(held)), detail, power)
    return replace(scored, predictive=replace(scored.predictive, sound=result.diagnostics.ok))


def fold_tasks(result: Result, fold: np.ndarray, detail: Detail, power: float, seed: int) -> list[Any]:
    """For each fold, a task that fits the other rows and gives this one's `Scored`."""
    return [
        partial(_score_fold, refitter(result), result.tables, fold == number, detail, power, own)
        for number, own in enumerate(seeds(seed, int(fold.max()) + 1))
    ]


def lone_levels(result: Result, fold: np.ndarray) -> str:
    """A sentence on the levels that some refit must price with no data and no pooling, if there are any."""
    found = []
    for part in result.parts.values():
        own = fold[Rows(result.tables).owner] if part is result.last else fold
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
    fold, power = assign_folds(Rows(result.tables), folds, seed), deviance_power(result)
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


def same_experience(one: Rows, other: Rows) -> str | None:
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
    require_use(claims, [each.model for each in results])
    if data is None and claims is not None:
        raise SpecError("claims= needs the policies too, as data=.")
    seen = [Rows(each.tables) if data is None else new_rows(each, data, claims) for each in results]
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
