"""How a fit predicts rows that it has not seen: a later period, or each fold of its own data in turn."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayesrate.arguments import generator, whole_number
from bayesrate.comparison.executors import Task, run_all, task_seeds
from bayesrate.comparison.loo import Predictive, held_out
from bayesrate.comparison.metrics import by_band, scores
from bayesrate.comparison.scored_rows import (
    NEEDS_ITS_SEVERITY,
    Detail,
    ScoredRows,
    can_be_refitted,
    difference_in_experience,
    rows_of_each,
)
from bayesrate.data.source import Data
from bayesrate.data.table import Table
from bayesrate.errors import BayesrateWarning, DataError, SpecError, counted, listing
from bayesrate.families.base import Dispersed
from bayesrate.results.draws import Columns
from bayesrate.results.layer import Layer
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Refit, Result
from bayesrate.results.rows import without_empty_cells
from bayesrate.results.segments import mean_prices

MIDDLE_POWER = 1.5
"""Of the deviance, for a product of two families or for models whose families differ."""
_POISSON_POWER = 1.0
_GAMMA_POWER = 2.0
_POWER_DECIMALS = 10
"""A given power must come out of the mean over its draws as itself."""
_RATIO_DECIMALS = 10
"""Two tariffs' tables that agree must leave ties in the ratio of their prices, and not rank rows by rounding."""
_TARIFF_BANDS = 10


# Scores on given rows


@dataclass(frozen=True)
class Scored:
    predictive: Predictive
    exposure: float
    metrics: dict[str, float]
    """The scores of the prices, by name."""

    @property
    def figures(self) -> dict[str, float]:
        """As `validate` lists them."""
        elpd = self.predictive.elpd
        return {"rows": len(elpd), "exposure": self.exposure, "elpd": float(elpd.sum()), **self.metrics}


def validate(result: Result, data: Data, claims: Data | None = None) -> pd.Series:
    power = deviance_power(result)
    (rows,) = rows_of_each([result], data, claims)
    figures = score(result, rows, "fitted", power).figures
    return pd.Series(figures | {"deviance_power": power}, dtype=float)


def score(result: Result, rows: ScoredRows, detail: Detail, power: float) -> Scored:
    exposure = rows.first.weight
    return Scored(
        predictive=held_out(result, rows, detail),
        exposure=float(exposure.sum()),
        metrics=scores(rows.actual, exposure, _expected_rates(result, rows.first), power),
    )


def deviance_power(result: Result) -> float:
    """The power of the mean that the family's variance grows with. Counts take the Poisson's."""
    if len(result.parts) > 1:
        return MIDDLE_POWER
    family = result.first.family
    if isinstance(family, Dispersed):
        return round(float(np.mean(family.variance_power(result.first.scalars))), _POWER_DECIMALS)
    return _POISSON_POWER if family.counts else _GAMMA_POWER


def _expected_rates(result: Result, table: Table) -> np.ndarray:
    """The mean of each row's claims as reported so far; under a deductible or limit, of what is paid."""
    if table.has_policy_layers:
        return _expected_payments(result.first, table)
    return (mean_prices(result, table.cells) / result.development(table.cells))[table.cell]


def _expected_payments(part: Posterior, table: Table) -> np.ndarray:
    """Of one claim in each row's own layer, whatever the cap."""
    layer = Layer(*table.policy_layer)
    paid = np.empty(len(table))
    for rows, eta, p in part.blocks(table.cells, table.cell):
        paid[rows] = layer.paid(part.law(eta, p), rows).mean.mean(axis=1)
    return paid


# Folds


def cross_validate(
    result: Result, folds: int = 5, *, seed: int = 0, executor: Executor | None = None
) -> pd.DataFrame:
    require_posterior(result)
    fold = assign_folds(ScoredRows(result.tables), folds, seed)
    power = deviance_power(result)
    scored = run_all(fold_tasks(result, fold, "fitted", power, seed), executor)
    table = pd.DataFrame([each.figures for each in scored], pd.RangeIndex(1, folds + 1, name="fold"))
    table["deviance_power"] = power
    table["ok"] = [each.predictive.sound for each in scored]

    cautions = lone_level_cautions(result, fold)
    unsound = list(table.index[~table["ok"]])
    if unsound:
        cautions.append(
            f"The refits without fold {listing(unsound)} did not pass their diagnostics, "
            "so those scores may be off. Fit with more draws."
        )
    if cautions:
        warnings.warn(" ".join(cautions), BayesrateWarning, stacklevel=3)
    return table


def require_posterior(result: Result, name: str = "This fit") -> None:
    if result.from_prior:
        raise SpecError(
            f"{name} holds draws from the priors alone, so no row can be left out of it. Use fit()."
        )


def assign_folds(rows: ScoredRows, folds: int, seed: int) -> np.ndarray:
    """Each row's fold. Rows with a loss are dealt first, so that the folds share them evenly."""
    folds = whole_number("folds", folds, least=2)
    has_loss = rows.total > 0
    if folds > has_loss.sum():
        available = counted(int(has_loss.sum()), "row")
        if not has_loss.all():
            available += " with a claim"
        raise SpecError(f"folds={folds} is too many for {available}. Each fold needs at least one.")
    shuffled = generator(whole_number("seed", seed, least=0)).permutation(len(rows))
    losses_first = shuffled[np.argsort(~has_loss[shuffled], kind="stable")]
    fold = np.empty(len(rows), np.int64)
    fold[losses_first] = np.arange(len(rows)) % folds
    return fold


def fold_tasks(
    result: Result, fold: np.ndarray, detail: Detail, power: float, seed: int
) -> list[Task[Scored]]:
    """For each fold, a task that fits the other rows and scores this one's."""
    if not can_be_refitted(result):
        raise SpecError(NEEDS_ITS_SEVERITY)
    return [
        partial(_score_fold, result.refitter(), result.tables, fold == number, detail, power, task_seed)
        for number, task_seed in enumerate(task_seeds(seed, int(fold.max()) + 1))
    ]


def _score_fold(
    refit: Refit, tables: Mapping[str, Table], in_fold: np.ndarray, detail: Detail, power: float, seed: int
) -> Scored:
    rows = ScoredRows(tables)
    result = refit(rows.take(~in_fold).tables, seed=seed)
    unseen = ScoredRows(without_empty_cells(rows.take(in_fold).tables))
    scored = score(result, unseen, detail, power)
    return replace(scored, predictive=replace(scored.predictive, sound=result.diagnostics.ok))


def lone_level_cautions(result: Result, fold: np.ndarray) -> list[str]:
    """A sentence on the levels that some refit must price with no data and no pooling, if there are any."""
    rows = ScoredRows(result.tables)
    lone = []
    for part in result.parts.values():
        part_fold = fold[rows.owners(part.table)]
        for fitted in part.rating_terms:
            if _has_unpooled_levels(part, fitted):
                levels = _levels_in_one_fold(fitted, part.table, part_fold)
                lone += [f"{fitted.name} {str(level)!r}" for level in levels]
    if not lone:
        return []
    return [
        f"All the data on {listing(list(dict.fromkeys(lone)))} falls in one fold, where a wide prior prices it "
        "and worsens the scores. Merge such levels, or use br.Pooled."
    ]


def _has_unpooled_levels(part: Posterior, fitted: Fitted) -> bool:
    is_main_factor = fitted.encoding.has_base and not fitted.encoding.is_curve
    return is_main_factor and fitted.term.is_free and part.unseen_sd(fitted) is None


def _levels_in_one_fold(fitted: Fitted, table: Table, fold: np.ndarray) -> pd.Index:
    level = fitted.encoding.locate(table.cells)[table.cell]
    has_level = level >= 0
    folds_of_level = pd.Series(fold[has_level]).groupby(level[has_level]).nunique()
    return fitted.encoding.grid().index[folds_of_level.index[folds_of_level == 1]]


# Lift


def lift_table(
    result: Result,
    data: Data | None = None,
    *,
    other: Result | None = None,
    bands: int = 10,
    claims: Data | None = None,
) -> pd.DataFrame:
    """Rates in bands of equal exposure, by rising price, or with `other` by rising ratio of the two prices."""
    bands = whole_number("bands", bands, least=2)
    if other is None:
        (rows,) = rows_of_each([result], data, claims)
        rate = _expected_rates(result, rows.first)
        return _in_bands(rows, {"expected": rate}, key=rate, bands=bands)

    if not isinstance(other, Result):
        raise SpecError(f"other must be a fit, not a {type(other).__name__}.")
    rows, other_rows = rows_of_each([result, other], data, claims)
    difference = difference_in_experience(rows, other_rows)
    if difference is not None:
        raise DataError(
            f"A double lift needs the same rows and outcome from both fits, but {difference}. "
            "Use fits of one outcome, and pass data= if they were fitted to different rows."
        )
    rate = _expected_rates(result, rows.first)
    other_rate = _expected_rates(other, other_rows.first)
    if not (np.all(rate > 0) and np.all(other_rate > 0)):
        raise DataError("A double lift ranks rows by a ratio of prices, and some are zero or negative.")
    return _in_bands(rows, {"expected": rate, "other": other_rate}, key=rate / other_rate, bands=bands)


def tariff_lift_table(
    result: Result, new: np.ndarray, old: np.ndarray, data: Data | None = None
) -> pd.DataFrame:
    """A double lift of two tariffs, as "selected" and "current". Each is scaled to the actual total.

    Their prices are of the fitted cells, or of the rows of `data`. Rows that either cannot price are left out.
    """
    (rows,) = rows_of_each([result], data, None)
    place = rows.first.cell if data is None else rows.first.position
    is_priced = (new[place] > 0) & (old[place] > 0)
    rows = rows.take(is_priced)
    actual = rows.actual.sum()
    if not actual > 0:
        raise DataError("No row that both tariffs can price has a claim.")
    rates = {"expected": new[place[is_priced]], "other": old[place[is_priced]]}
    rates = {name: rate * actual / (rows.first.weight @ rate) for name, rate in rates.items()}
    ratio = np.round(rates["expected"] / rates["other"], _RATIO_DECIMALS)
    table = _in_bands(rows, rates, key=ratio, bands=_TARIFF_BANDS)
    return table.rename(columns={"expected": "selected", "other": "current"})


def _in_bands(rows: ScoredRows, rates: Columns, *, key: np.ndarray, bands: int) -> pd.DataFrame:
    """The actual rate and each of `rates`. The standard error comes from the errors around "expected"."""
    exposure = rows.first.weight
    totals = {name: exposure * rate for name, rate in rates.items()}
    squared_errors = (rows.actual - totals["expected"]) ** 2
    actual, variance, *sums = by_band(
        key, exposure, rows.actual, squared_errors, *totals.values(), bands=bands
    )
    band_exposure = exposure.sum() / bands
    columns = {
        "exposure": band_exposure,
        "actual": actual / band_exposure,
        "actual_se": np.sqrt(np.maximum(variance, 0)) / band_exposure,
    }
    for name, total in zip(totals, sums, strict=True):
        columns[name] = total / band_exposure
    return pd.DataFrame(columns, pd.RangeIndex(1, bands + 1, name="band"))
