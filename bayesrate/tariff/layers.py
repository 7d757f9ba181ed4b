"""Deductible and limit factors (Taylor 1997, section 8.1). A claim of X is paid min(X - deductible, limit)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.data.rules import rows_have
from bayesrate.data.source import Data, Source
from bayesrate.data.table import Column, group
from bayesrate.errors import DataError, SpecError
from bayesrate.families.base import Params
from bayesrate.results.draws import summarise
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import read_rows

_DRAWS_FOR_ROWS = 1000
"""The same for any number of rows, so that a row's factor never depends on its company."""


def layer_factors(
    result: Result, *, deductible: Any = 0.0, limit: Any = None, data: Data = None, prob: float = 0.9
) -> pd.DataFrame:
    """One row for each deductible and limit, and with `data` for each of its rows, on its index.

    `mean`, `lower` and `upper` are the expected payment over the expected loss. `claims_paid` is the share of
    losses that exceed the deductible. Either argument may name a column of `data`.
    """
    check_prob(prob)
    sizes = result.only(list(result.parts)[-1])
    if not (sizes.weighs_by_claims or sizes.last.family.compound):
        raise SpecError(
            "Deductible and limit factors need the distribution of single claims. Fit a Severity, a "
            "FrequencySeverity or a Tweedie."
        )
    named = tuple(Column(x, numeric=True) for x in (deductible, limit) if isinstance(x, str))
    if data is None:
        if named:
            raise SpecError(f"{named[0].name!r} names a column, so pass the data too; or give a number.")
        outside = sizes.outside_base()
        part = replace(sizes.last, terms=[t for t in sizes.last.terms if t.term.name not in outside])
        cells, cell, source = sizes.profiles(), np.zeros(1, int), None
    else:
        rows = read_rows(sizes, data, named, whole=True)
        part, cells, cell, source = sizes.last.thin(_DRAWS_FOR_ROWS), rows.cells, rows.cell, rows.source
    floors, limits = _amounts("deductible", deductible, source), _amounts("limit", limit, source)
    row, floor, width = np.broadcast_arrays(
        np.arange(len(cell))[:, None, None], floors[..., None], limits[:, None]
    )
    row, floor, width = row.ravel(), floor.ravel(), width.ravel()
    which, example = group([cell[row], floor, width], len(row))
    figures = {name: np.empty(len(example)) for name in ("mean", "lower", "upper", "claims_paid")}
    for block, eta, p in part.blocks(cells, cell[row[example]]):
        own = example[block]
        factors, paid = _layer(part, eta, p, floor[own], floor[own] + width[own])
        for name, values in (summarise(factors, prob) | {"claims_paid": paid.mean(axis=1)}).items():
            figures[name][block] = values
    return pd.DataFrame(
        {"deductible": floor, "limit": width} | {name: values[which] for name, values in figures.items()},
        index=None if source is None else source.frame.index[row],
    )


def _amounts(name: str, given: Any, source: Source | None) -> np.ndarray:
    """Rows by choices: one row if all share a list, and one choice if each has its own. No limit is infinite."""
    is_limit = name == "limit"
    if source is not None and isinstance(given, str):
        values = source.frame[given].to_numpy()
        values = np.where(np.isnan(values), np.inf, values) if is_limit else values
        if (wrong := values <= 0 if is_limit else ~(np.isfinite(values) & (values >= 0))).any():
            problem = "a limit of zero or less" if is_limit else "a missing or negative deductible"
            raise DataError(f"{rows_have(wrong, problem)} ({source.where(wrong, [given])}). Correct them.")
        return values[:, None]
    listed = np.ravel(np.array(given, dtype=object)).tolist()
    amounts = [np.inf if is_limit and x in (None, np.inf) else number(f"Each {name}", x) for x in listed]
    if not amounts or min(amounts) < 0 or (is_limit and min(amounts) == 0):
        bound = "above 0, or None for no limit" if is_limit else "of 0 or more"
        raise SpecError(f"{name} must be one or more amounts {bound}, not {given!r}.")
    return np.array([amounts])


def _layer(
    part: Posterior, eta: np.ndarray, p: Params, floor: np.ndarray, ceiling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the share of cost between `floor` and `ceiling`, and of the share of claims above `floor`."""
    family, eta, p = part.family.single_claim(eta, p)
    mean = family.mean(eta, p)

    def above(x: np.ndarray) -> np.ndarray:
        share = np.zeros(eta.shape) + (x == 0)[:, None]
        if np.any((x > 0) & (x < np.inf)):
            share = family.excess(x[:, None], eta, p) / mean
        if part.loading is None:
            return share
        return (share + (part.loading - 1) * _excess_above(part, x)[:, None]) / part.loading

    paid = family.outcome(eta, p, np.ones(())).sf(floor[:, None])
    return np.clip(above(floor) - above(ceiling), 0, 1), paid


def _excess_above(part: Posterior, x: np.ndarray) -> np.ndarray:
    """Of the cost that the cap cut from the fitted claims, the share that lies above each `x`."""
    table = part.table.for_likelihood
    table = table.take(table.extra["excess"] > 0)
    if not len(table):
        return np.zeros(len(x))
    claims = table.extra.get("claims", 1.0) if part.family.compound else table.weight
    points, at = np.unique(x, return_inverse=True)
    excess = table.extra["excess"]
    above = [np.clip(table.total + excess - point * claims, 0, excess).sum() for point in points]
    return np.array(above)[at] / excess.sum()
