"""Forecast each period from those before it, and set the forecast beside what happened."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, column_name, column_names, generator, whole_number
from bayesrate.comparison.executors import task_seeds
from bayesrate.comparison.scored_rows import NEEDS_ITS_SEVERITY, ScoredRows, can_be_refitted
from bayesrate.comparison.validation import require_posterior
from bayesrate.data.labels import label, match
from bayesrate.data.source import Data
from bayesrate.data.time.spans import HOW_TO_WRITE, length_of, start_of
from bayesrate.errors import DataError, SpecError, listing, suggestion, warn
from bayesrate.results.draws import summarise
from bayesrate.results.layer import Layer
from bayesrate.results.result import Result
from bayesrate.results.rows import read_experience
from bayesrate.results.segments import By, Portfolio, and_total, as_levels, split, with_total
from bayesrate.risk.forecast import simulated_years
from bayesrate.risk.simulation import merged_risks, simulate_recorded

_MOST_PERIODS = 240
"""Each takes a refit. A column with more values is hardly one of periods."""
_YEARS_OF_LAYERS = 2000


def backtest(
    result: Result,
    period: str,
    data: Data | None = None,
    *,
    by: By = None,
    first: object = None,
    prob: float = 0.9,
    claims: Data | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """`Fit.backtest` describes the columns."""
    check_prob(prob)
    require_posterior(result)
    result.require_independent("A backtest")
    if not can_be_refitted(result):
        raise SpecError(NEEDS_ITS_SEVERITY)
    names = column_names("by", by)
    if column_name("period", period) in names:
        raise SpecError(f"The table is by {period!r} already. Leave it out of by=.")
    experience = read_experience(result, data, claims, columns=[period, *names])
    rows = ScoredRows(experience.tables)
    place, labels = in_time_order(experience.columns[period], period)
    tested = range(_first_tested(labels, first, period), len(labels))

    refit = result.refitter()
    tables = {}
    for position, own_seed in zip(
        tested, task_seeds(whole_number("seed", seed, least=0), len(tested)), strict=True
    ):
        earlier = rows.take(place < position)
        if not earlier.actual.any():
            raise DataError(f"No period before {labels[position]!r} has a claim. Start later, with first=.")
        is_tested = place == position
        columns = {name: experience.columns[name][is_tested] for name in names}
        fitted = refit(earlier.tables, seed=own_seed)
        table = _one_period(fitted, rows.take(is_tested), columns, prob, generator(own_seed))
        tables[labels[position]] = table.assign(ok=fitted.diagnostics.ok)
    if unsound := [name for name, table in tables.items() if not table["ok"].all()]:
        warn(f"The refits for {listing(unsound)} did not pass their diagnostics, so those ranges may be off.")
    joined = pd.concat(tables, names=[period])
    return joined if names else joined.droplevel(1)


def in_time_order(values: pd.Series, column: str) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the periods that occur, and their labels."""
    levels = as_levels(values).remove_unused_categories()
    labels = list(levels.categories)
    if len(labels) > _MOST_PERIODS:
        raise SpecError(f"Column {column!r} has {len(labels):,} values. Name a year, quarter or month.")
    months = length_of(labels)
    if months is not None:
        starts = [start_of(text, months) or 0 for text in labels]
        _, examples, place = np.unique(starts, return_index=True, return_inverse=True)
        return place[levels.codes], [labels[example] for example in examples]
    if not levels.ordered:
        raise DataError(
            f"The order of the periods in column {column!r} is not known: {listing(labels, quote=True)}. "
            f"{HOW_TO_WRITE}, or give them as an ordered categorical."
        )
    return np.asarray(levels.codes), labels


def _first_tested(labels: Sequence[str], first: object, column: str) -> int:
    if len(labels) < 2:
        raise DataError(
            f"A backtest needs two periods or more, and column {column!r} has only {labels[0]!r}."
        )
    if first is None:
        return 1
    (position,) = match([label(first)], labels)
    if position < 1:
        raise SpecError(
            f"first={first!r} is not a period that has others before it. {suggestion('', labels[1:])}"
        )
    return int(position)


def _one_period(
    result: Result, rows: ScoredRows, columns: dict[str, pd.Series], prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    table = rows.first
    segment, labels = split(columns, table.weight, whole=pd.Index(["total"]))
    book = Portfolio(table.cells, table.cell, table.weight, segment, labels)

    def shown(values: np.ndarray) -> np.ndarray:
        return and_total(values) if columns else values

    expected, totals = map(shown, _forecast(result, rows, book, rng))
    actual = shown(book.by_segment(rows.actual))
    interval = summarise(totals, prob)
    miss = np.maximum(interval["lower"] - actual, 0) + np.maximum(actual - interval["upper"], 0)
    figures = {
        "exposure": shown(book.by_segment(table.weight)),
        "actual": actual,
        "expected": expected.mean(axis=1),
        "lower": interval["lower"],
        "upper": interval["upper"],
        "held": miss == 0,
        "score": interval["upper"] - interval["lower"] + 2 / (1 - prob) * miss,
    }
    return pd.DataFrame(figures, index=with_total(labels) if columns else labels)


def _forecast(
    result: Result, rows: ScoredRows, book: Portfolio, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of each segment's expected total and of its total, as the rows record them."""
    table = rows.first
    if not table.has_policy_layers:
        years = simulated_years(result, merged_risks(result, book), rng)
        return years.expected, years.totals
    each = replace(book, cells=table.cells.iloc[table.cell], cell=np.arange(len(table)))
    totals = simulate_recorded(result.with_draws(_YEARS_OF_LAYERS), each, Layer(*table.policy_layer), rng)
    return totals, totals
