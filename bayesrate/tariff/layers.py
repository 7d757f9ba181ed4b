"""Deductible and limit factors (Taylor 1997, section 8.1). A claim of X is paid min(X - deductible, limit)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.data.rules import fault_sentence
from bayesrate.data.source import Data, Source
from bayesrate.data.table import Column, group
from bayesrate.errors import DataError, SpecError
from bayesrate.families.base import Params
from bayesrate.results.draws import summarise
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import read_rows
from bayesrate.risk.simulation import resampled_excesses
from bayesrate.risk.widening import widened

type Amounts = float | Sequence[float | None] | np.ndarray | str | None
"""An amount, several, or the name of a column that has one for each row."""

_DRAWS_FOR_ROWS = 1000
"""The same for any number of rows, so that a row's factor never depends on its company."""


def layer_factors(
    result: Result,
    *,
    deductible: Amounts = 0.0,
    limit: Amounts = None,
    data: Data | None = None,
    prob: float = 0.9,
) -> pd.DataFrame:
    """One row for each deductible and limit, and with `data` for each of its rows, on its index."""
    check_prob(prob)
    sizes = widened(result.ultimate.only(list(result.parts)[-1]))
    if not sizes.has_claim_sizes:
        raise SpecError(
            "Deductible and limit factors need the distribution of single claims. Fit a Severity, a "
            "FrequencySeverity or a Tweedie."
        )
    named = [Column(given, numeric=True) for given in (deductible, limit) if isinstance(given, str)]
    if data is None:
        if named:
            raise SpecError(f"{named[0].name!r} names a column, so pass the data too; or give a number.")
        outside = sizes.outside_base()
        part = replace(sizes.last, terms=[t for t in sizes.last.terms if t.term.name not in outside])
        source = None
        cells = sizes.profiles()
        cell = np.zeros(1, int)
    else:
        rows = read_rows(sizes, data, named, whole=True)
        part = sizes.last.thin(_DRAWS_FOR_ROWS)
        source = rows.source
        cells = rows.cells
        cell = rows.cell

    # Every row with each of its deductibles and each of its limits.
    crossed = np.broadcast_arrays(
        np.arange(len(cell))[:, None, None],
        _deductibles(deductible, source)[:, :, None],
        _limits(limit, source)[:, None, :],
    )
    row, floor, width = (values.ravel() for values in crossed)
    table = pd.DataFrame(
        {"deductible": floor, "limit": width} | _factors(part, cells, cell[row], floor, width, prob)
    )
    return table if source is None else table.set_axis(source.frame.index[row])


def _deductibles(given: Amounts, source: Source | None) -> np.ndarray:
    """Rows by choices: one row if all share a list, and one choice if each has its own."""
    if source is not None and isinstance(given, str):
        values = source.frame[given].to_numpy()
        wrong = ~(np.isfinite(values) & (values >= 0))
        if wrong.any():
            raise DataError(fault_sentence(source, wrong, "a missing or negative deductible", given))
        return values[:, None]
    amounts = [number("Each deductible", amount) for amount in _listed(given)]
    if not amounts or min(amounts) < 0:
        raise SpecError(f"deductible must be one or more amounts of 0 or more, not {given!r}.")
    return np.array([amounts])


def _limits(given: Amounts, source: Source | None) -> np.ndarray:
    """As `_deductibles`. No limit is an infinite one."""
    if source is not None and isinstance(given, str):
        values = source.frame[given].fillna(np.inf).to_numpy()
        wrong = values <= 0
        if wrong.any():
            raise DataError(fault_sentence(source, wrong, "a limit of zero or less", given))
        return values[:, None]
    amounts = [
        np.inf if amount in (None, np.inf) else number("Each limit", amount) for amount in _listed(given)
    ]
    if not amounts or min(amounts) <= 0:
        raise SpecError(f"limit must be one or more amounts above 0, or None for no limit, not {given!r}.")
    return np.array([amounts])


def _listed(given: Amounts) -> list[object]:
    return np.ravel(np.array(given, dtype=object)).tolist()


def _factors(
    part: Posterior, cells: pd.DataFrame, cell: np.ndarray, floor: np.ndarray, width: np.ndarray, prob: float
) -> dict[str, np.ndarray]:
    """The figures of each layer in its cell. Those that repeat are worked out once."""
    distinct, example = group([cell, floor, width], len(cell))
    figures = {name: np.empty(len(example)) for name in ("mean", "lower", "upper", "claims_paid")}
    for block, eta, p in part.blocks(cells, cell[example]):
        layers = example[block]
        cost_share, claims_share = _layer(part, eta, p, floor[layers], floor[layers] + width[layers])
        for name, values in summarise(cost_share, prob).items():
            figures[name][block] = values
        figures["claims_paid"][block] = claims_share.mean(axis=1)
    return {name: values[distinct] for name, values in figures.items()}


def _layer(
    part: Posterior, eta: np.ndarray, p: Params, floor: np.ndarray, ceiling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the share of cost between `floor` and `ceiling`, and of the share of claims above `floor`."""
    if len(resampled_excesses(part)):
        return _layer_with_resampled_excesses(part, eta, p, floor, ceiling)
    law = part.law(eta, p)
    cost_share = law.share_between(floor[:, None], ceiling[:, None])
    return np.broadcast_to(cost_share, eta.shape), law.sf(floor[:, None])


def _layer_with_resampled_excesses(
    part: Posterior, eta: np.ndarray, p: Params, floor: np.ndarray, ceiling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_layer`, for a capped fit saved in format 1."""
    loading = part.loading
    assert loading is not None
    family, eta, p = part.family.single_claim(eta, p)
    mean = family.mean(eta, p)

    def cost_above(x: np.ndarray) -> np.ndarray:
        if np.any((x > 0) & (x < np.inf)):
            share = family.excess(x[:, None], eta, p) / mean
        else:  # All of the cost lies above 0, and none above no limit.
            share = np.broadcast_to(np.where(x == 0, 1.0, 0.0)[:, None], eta.shape)
        return (share + (loading - 1) * _excess_above(part, x)[:, None]) / loading

    cost_share = np.clip(cost_above(floor) - cost_above(ceiling), 0, 1)
    claims_share = family.outcome(eta, p, np.ones(())).sf(floor[:, None])
    return cost_share, claims_share


def _excess_above(part: Posterior, x: np.ndarray) -> np.ndarray:
    """Of the cost that the cap cut from the fitted claims, the share that lies above each `x`."""
    table = part.table.for_likelihood
    table = table.take(table.extra["excess"] > 0)
    claims = table.extra.get("claims", 1.0) if part.family.compound else table.weight
    excess = table.extra["excess"]
    points, position = np.unique(x, return_inverse=True)
    above = [np.clip(table.uncapped_total - point * claims, 0, excess).sum() for point in points]
    return np.array(above)[position] / excess.sum()
