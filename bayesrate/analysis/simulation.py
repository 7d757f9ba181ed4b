"""Future outcomes, with both parameter and process risk."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.analysis.prediction import Priced, read_rows
from bayesrate.data.source import Data
from bayesrate.data.table import Column
from bayesrate.data.validation import have
from bayesrate.errors import DataError, SpecError
from bayesrate.result import Result
from bayesrate.spec import whole_number

_USUAL_VALUES = 20_000_000
_MOST_VALUES = 250_000_000


def read_future(result: Result, data: Data, also: tuple[Column, ...] = ()) -> tuple[Priced, np.ndarray]:
    """New rows with their weights: exposure, or claims for a severity model; 1 if the model names none."""
    name, in_claims = result.model._weight_column()
    rows = read_rows(result, data, [*also, *([Column(name, numeric=True)] if name else [])], whole=True)
    if name is None:
        return rows, np.ones(len(rows.cell))
    weight = rows.source.frame[name].to_numpy()
    wrong = ~(np.isfinite(weight) & (weight >= 0)) | (in_claims & (weight != np.rint(weight)))
    if wrong.any():
        problem = "a missing, negative or fractional count" if in_claims else "a missing or negative exposure"
        raise DataError(f"{have(wrong, problem)} ({rows.source.where(wrong, [name])}). Correct them.")
    return rows, weight


def simulate_blocks(
    result: Result, cells: pd.DataFrame, cell: np.ndarray, weight: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[slice, Mapping[str, np.ndarray]]]:
    """Yield each part's totals, in blocks of rows by draws. A part's totals are the next part's weights."""
    for blocks in zip(*(part.blocks(cells, cell) for part in result.parts.values()), strict=True):
        rows, totals = blocks[0][0], {}
        current = weight[rows, None]
        for (name, part), (_, eta, p) in zip(result.parts.items(), blocks, strict=True):
            _refuse_impossible(part.family.impossible(eta, p))
            current = part.family.sample_total(rng, eta, p, current)
            current = np.rint(current) if part.family.counts else current
            totals[name] = current if part.loading is None else current * part.loading
        yield rows, totals


def _refuse_impossible(impossible: bool) -> None:
    if impossible:
        raise DataError(
            "Some draws give these rows a rate that is zero, negative or infinite, so their outcomes cannot be "
            "simulated. predict() shows which rows; the multiplicative form keeps every rate positive."
        )


def with_draws(result: Result, draws: int) -> Result:
    """Exactly `draws` draws, evenly spaced; repeated if there are too few."""
    chosen = np.arange(draws) * result.size // draws
    return replace(result, parts={name: part.take(chosen) for name, part in result.parts.items()})


def simulate(result: Result, data: Data, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
    rows, weight = read_future(result, data)
    count = max(len(weight), 1)
    draws = (
        min(1000, max(_USUAL_VALUES // count, 1)) if draws is None else whole_number("draws", draws, least=1)
    )
    if count * draws > _MOST_VALUES:
        raise SpecError(
            f"{count:,} rows by {draws:,} draws would take {count * draws * 8e-9:.0f} GB. Ask for fewer draws, "
            "or use forecast() for totals."
        )
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, least=0))
    values = np.empty((len(weight), draws))
    for block, totals in simulate_blocks(with_draws(result, draws), rows.cells, rows.cell, weight, rng):
        values[block] = list(totals.values())[-1]
    if result.model.outcome_is_average:
        values /= np.where(weight > 0, weight, np.nan)[:, None]
    return pd.DataFrame(values, index=rows.source.frame.index, copy=False).rename_axis(columns="draw")
