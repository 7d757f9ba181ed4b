"""`combine`: one price from claim types that were modelled apart."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob
from bayesrate.data.source import Data
from bayesrate.errors import SpecError, listing
from bayesrate.fit import Fit
from bayesrate.rating.table import NEW
from bayesrate.rating.tariff import Tariff
from bayesrate.results.draws import Columns, chunks, in_blocks, summarise
from bayesrate.results.rows import read_rows
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.claim_types import Results, Summed, paired, rating_columns
from bayesrate.tariff.indicated import Book, portfolio_book
from bayesrate.tariff.parameters import parameter_table
from bayesrate.tariff.prediction import beside_cells
from bayesrate.terms.encodings import cell_labels

_RESERVED = ("mean", "lower", "upper", "new_level")
"""The columns of `Combined.predict` that are no claim type's."""


class Combined:
    """The sum of several claim types, and the multiplicative tariff nearest to it.

    `combine` makes one. `predict` gives the exact sum. `relativities`, `parameters` and `base` describe the
    nearest `tariff` at the level of the sum, and `distortion` says how far that is from the sum.
    """

    def __init__(self, results: Results, book: Book) -> None:
        self._results = results
        self._book = book

    @cached_property
    def _summed(self) -> Summed:
        return Summed(self._results, self._book)

    @property
    def base(self) -> dict[str, str]:
        """The base level of each of the tariff's main tables."""
        tables = self._summed.schedule.tables
        bases = {table.name: table.levels[table.base] for table in tables if table.base is not None}
        return {name: AVERAGE if level == NEW else level for name, level in bases.items()}

    def tariff(self, data: Data | None = None) -> Tariff:
        """The nearest multiplicative tariff, as plain tables to edit, save and charge.

        Each claim type's part of its total is scaled by the factor that balances that type's own fitted book. So
        where the portfolio is the book that they were fitted on, it adds up to the actual cost.

        Parameters
        ----------
        data : data frame or path, optional
            The portfolio that it is to be nearest on, with the rating columns and the exposure. By default, the one
            given to `combine`.

        Returns
        -------
        Tariff
            Its first step says how far it is from the sum.
        """
        if data is None:
            return self._summed.tariff()
        return Summed(self._results, portfolio_book(list(self._results.values()), data)).tariff()

    def predict(self, data: Data, prob: float = 0.9) -> pd.DataFrame:
        """The exact sum of the claim types' prices, for one unit of exposure.

        A claim type with a deductible or limit adds what is paid under each row's own.

        Parameters
        ----------
        data : data frame or path
            The rows to price, with the rating columns of every fit.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            On the index of `data`: the sum's `mean`, `lower` and `upper`, then each claim type's mean under its
            name. If some fit has pooled terms, `new_level` marks the rows with a level never seen.
        """
        check_prob(prob)
        results = list(self._results.values())
        rows = read_rows(results, data)
        prices = {name: result.prices(rows.cells) for name, result in self._results.items()}

        def block(cells: slice) -> Columns:
            draws = {name: price(cells) for name, price in prices.items()}
            summed = np.sum(list(draws.values()), axis=0)
            means = {name: values.mean(axis=1) for name, values in draws.items()}
            return summarise(summed, prob) | means

        return rows.by_row(in_blocks(block, chunks(len(rows.cells), results[0].size)))

    def parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """The base rate of the nearest multiplicative tariff.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            One row, `base_rate`, with its `mean`, `sd`, `lower` and `upper` for one unit of exposure.
        """
        table = parameter_table({"base_rate": self._summed.base_rate_draws}, prob)
        return table.assign(mean=self._summed.schedule.base_rate)

    def relativities(self, prob: float = 0.9) -> pd.DataFrame:
        """The tables of the nearest multiplicative tariff, one for each term of any fit.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            A row for each level that has exposure in the portfolio: `term`, `level`, the relativity's `mean`,
            `lower` and `upper`, and `exposure`.
        """
        check_prob(prob)
        tables = []
        summed = self._summed
        by_table = zip(
            summed.schedule.tables, summed.relativity_draws(), summed.level_exposures(), strict=True
        )
        for table, draws, exposure in by_table:
            figures = summarise(draws, prob) | {"mean": table.relativities, "exposure": exposure}
            rows = pd.DataFrame({"term": table.name, "level": table.levels, **figures})
            tables.append(rows[exposure > 0])
        if not tables:
            return pd.DataFrame(columns=["term", "level", "mean", "lower", "upper", "exposure"])
        return pd.concat(tables, ignore_index=True)

    def distortion(self, prob: float = 0.9) -> pd.DataFrame:
        """How far the nearest multiplicative tariff is from the exact sum, in each cell of the portfolio.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            A row for each cell, with the rating columns first. ``attrs["average"]`` is the mean size of the
            distortion, weighted by expected cost.

            - `exposure`: the cell's.
            - `summed`, `tariff`: the exact price, and the tariff's.
            - `distortion`, `lower`, `upper`: the tariff's over the exact, less 1, and its interval.
        """
        check_prob(prob)
        summed = self._summed
        cells = self._book.cells.copy()
        charged = summed.schedule.at(cells)
        base_rate = summed.base_rate_draws

        def interval(rows: slice) -> Columns:
            return summarise(base_rate * summed.relative_draws(rows) / summed.price_draws(rows) - 1, prob)

        gap = in_blocks(interval, chunks(len(cells), summed.draws))
        figures = pd.DataFrame(
            {
                "exposure": self._book.exposure,
                "summed": summed.means,
                "tariff": charged,
                "distortion": charged / summed.means - 1,
                "lower": gap["lower"],
                "upper": gap["upper"],
            }
        )
        for column in rating_columns(self._results):
            if column.cuts or not column.numeric:
                cells[column.name] = cell_labels(cells[column.name], column.cuts).astype(str)
        table = beside_cells(cells, figures)
        cost = self._book.exposure * figures["summed"]
        table.attrs["average"] = float(np.average(figures["distortion"].abs(), weights=cost))
        return table

    def __repr__(self) -> str:
        return f"Combined({listing(list(self._results), quote=True)}; {len(self._book.cells):,} cells)"


def combine(fits: Mapping[str, Fit], data: Data) -> Combined:
    """The sum of claim types that were fitted apart, and the multiplicative tariff nearest to it.

    Nearest means least squares on the log of the price, weighted by expected cost, then scaled to the same total.

    Parameters
    ----------
    fits : dict of str to Fit
        Two or more fits by name, such as ``{"collision": fit, "theft": other}``. They are taken as independent,
        and may differ in terms and family. All must measure cost, or all claims, over one exposure column.
    data : data frame or path
        The portfolio to be charged, with the rating columns and the exposure. It weights the nearest tariff.

    Returns
    -------
    Combined
        With `predict` for the sum, `tariff`, and its `relativities`, `parameters`, `base` and `distortion`.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(f, Fit) for f in fits.values()):
        raise SpecError('combine() takes two or more fits by name: {"collision": fit, "theft": fit}.')
    for name in fits:
        if not isinstance(name, str) or name in _RESERVED:
            raise SpecError(
                f"A claim type cannot be called {name!r}. Use text other than {listing(_RESERVED)}."
            )
    results = {name: fit._result for name, fit in fits.items()}
    _require_one_exposure(results)
    return Combined(paired(results), portfolio_book(list(results.values()), data))


def _require_one_exposure(results: Results) -> None:
    """Raise unless the fits' rates add up."""
    columns = []
    for name, result in results.items():
        if result.weighs_by_claims or result.weight_column is None:
            raise SpecError(
                f"Only rates for each unit of exposure add up, and {name!r} has no exposure. "
                "Fit it as a FrequencySeverity, a Tweedie or a CellModel."
            )
        if result.weight_column not in columns:
            columns.append(result.weight_column)
    if len({result.measures_cost for result in results.values()}) > 1:
        raise SpecError("Some of these fits count claims and others measure cost, so they do not add up.")
    if len(columns) > 1:
        raise SpecError(
            f"The fits name different exposures, {listing(columns, quote=True)}. Fit them on one."
        )
