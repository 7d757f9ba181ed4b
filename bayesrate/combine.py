"""`combine`: one price from claim types that were modelled apart."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob
from bayesrate.data.source import Data
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.fit import Fit
from bayesrate.results.draws import chunks, in_blocks, summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import read_rows
from bayesrate.tariff import claim_types
from bayesrate.terms.encodings import cell_labels

_RESERVED = ("mean", "lower", "upper", "new_level")


class Combined:
    """The sum of several claim types, and the multiplicative tariff nearest to it. Made by `combine`."""

    def __init__(self, results: Mapping[str, Result], cells: pd.DataFrame, exposure: np.ndarray) -> None:
        self._results, self._cells, self._exposure = results, cells, exposure

    @cached_property
    def _tariff(self) -> claim_types.Tariff:
        return claim_types.nearest_tariff(self._results, self._cells, self._exposure)

    @property
    def base(self) -> dict[str, str]:
        """The base level of each of the tariff's tables."""
        return {name: a.levels[a.base] for name, a in self._tariff.axes.items() if a.base is not None}

    def predict(self, data: Data, prob: float = 0.9) -> pd.DataFrame:
        """The exact sum for one unit of exposure: `mean`, `lower`, `upper`, then each claim type's mean."""
        check_prob(prob)
        rows = read_rows(list(self._results.values()), data)
        prices = {name: result.prices(rows.cells) for name, result in self._results.items()}

        def block(cells: slice) -> dict[str, np.ndarray]:
            draws = {name: price(cells) for name, price in prices.items()}
            means = {name: values.mean(axis=1) for name, values in draws.items()}
            return summarise(np.sum(list(draws.values()), axis=0), prob) | means

        columns = in_blocks(block, chunks(len(rows.cells), next(iter(self._results.values())).size))
        columns |= {} if rows.new is None else {"new_level": rows.new}
        return pd.DataFrame({k: values[rows.cell] for k, values in columns.items()}, rows.source.frame.index)

    def parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """The nearest multiplicative tariff's `base_rate`, with `mean`, `sd`, `lower` and `upper`."""
        draws = self._tariff.base_rate[None]
        table = pd.DataFrame(summarise(draws, prob), index=pd.Index(["base_rate"], name="name"))
        table.insert(1, "sd", draws.std())
        return table

    def relativities(self, prob: float = 0.9) -> pd.DataFrame:
        """The nearest multiplicative tariff: `term`, `level`, `mean`, `lower`, `upper`, `exposure`."""
        check_prob(prob)
        tables = [
            pd.DataFrame(
                {"term": name, "level": axis.levels}
                | summarise(np.exp(self._tariff.logs[name]), prob)
                | {"exposure": axis.exposure}
            )
            for name, axis in self._tariff.axes.items()
        ]
        empty = pd.DataFrame(columns=["term", "level", "mean", "lower", "upper", "exposure"])
        return pd.concat(tables, ignore_index=True) if tables else empty

    def distortion(self, prob: float = 0.9) -> pd.DataFrame:
        """For each cell of the portfolio: the `summed` price, the `tariff`'s, and their ratio less 1.

        ``attrs["average"]`` is the mean absolute `distortion`, weighted by expected cost.
        """
        check_prob(prob)
        tariff = self._tariff

        def block(rows: slice) -> dict[str, np.ndarray]:
            summed, charged = tariff.summed(rows), tariff.prices(rows)
            gap = summarise(charged / summed - 1, prob)
            return {
                "summed": summed.mean(axis=1),
                "tariff": charged.mean(axis=1),
                "distortion": gap.pop("mean"),
            } | gap

        figures = pd.DataFrame(
            {"exposure": self._exposure} | in_blocks(block, chunks(len(self._cells), len(tariff.base_rate)))
        )
        cells = self._cells.copy()
        for column in claim_types.rating_columns(self._results):
            if column.cuts or not column.numeric:
                cells[column.name] = cell_labels(cells[column.name], column.cuts).astype(str)
        table = cells.rename(columns={name: f"{name}_level" for name in figures}).join(figures)
        cost = self._exposure * figures["summed"]
        table.attrs["average"] = float(np.average(figures["distortion"].abs(), weights=cost))
        return table

    def __repr__(self) -> str:
        return f"Combined({listing(list(self._results), quote=True)}; {len(self._cells):,} cells)"


def combine(fits: Mapping[str, Fit], data: Data) -> Combined:
    """Add up claim types that were fitted apart, such as ``{"collision": fit, "theft": fit}``.

    The fits are taken as independent, and may differ in terms and family. `data` is the portfolio to be
    charged, with the rating columns and the exposure: it weights the nearest multiplicative tariff.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(f, Fit) for f in fits.values()):
        raise SpecError('combine() takes two or more fits by name: {"collision": fit, "theft": fit}.')
    if wrong := [name for name in fits if not isinstance(name, str) or name in _RESERVED]:
        raise SpecError(
            f"A claim type cannot be called {wrong[0]!r}. Use text other than {listing(_RESERVED)}."
        )
    results = {name: fit._result for name, fit in fits.items()}
    if alone := [
        name for name, result in results.items() if result.weighs_by_claims or not result.weight_column
    ]:
        raise SpecError(
            f"Only rates for each unit of exposure add up, and {alone[0]!r} has no exposure. "
            "Fit it as a FrequencySeverity, a Tweedie or a CellModel."
        )
    if len({result.last.family.counts for result in results.values()}) > 1:
        raise SpecError("Some of these fits count claims and others measure cost, so they do not add up.")
    names = list(dict.fromkeys(result.weight_column for result in results.values()))
    if len(names) > 1:
        raise SpecError(f"The fits name different exposures, {listing(names, quote=True)}. Fit them on one.")
    rows = read_rows(list(results.values()), data, weighted=True)
    held = np.bincount(rows.cell, rows.weight)
    if not held.any():
        raise DataError(
            f"No row has any exposure (column {names[0]!r}), so there is no portfolio to weight by."
        )
    return Combined(claim_types.paired(results), rows.cells[held > 0].reset_index(drop=True), held[held > 0])
