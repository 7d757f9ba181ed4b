"""Claim types modelled apart and summed, and draws of the multiplicative tariff nearest to their sum."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesrate.data.table import Column, merge_columns
from bayesrate.rating.tariff import Tariff
from bayesrate.results.draws import chunks
from bayesrate.results.result import Result
from bayesrate.results.segments import mean_prices
from bayesrate.tariff.indicated import (
    Book,
    balancing_factor,
    describe_balance,
    describe_gap,
    projection,
    tariff_of,
)
from bayesrate.tariff.nearest import require_positive
from bayesrate.tariff.outline import Outline

type Results = Mapping[str, Result]


def paired(results: Results) -> dict[str, Result]:
    """As many draws of each fit, in unrelated orders: fits that share a seed may have correlated draws."""
    size = min(result.size for result in results.values())
    rng = np.random.default_rng(0)
    shuffled = {}
    for name, result in results.items():
        parts = {
            measure: replace(part, stream=f"{name}\0{part.stream}") for measure, part in result.parts.items()
        }
        shuffled[name] = replace(result, parts=parts).take(rng.permutation(size) * result.size // size)
    return shuffled


def rating_columns(results: Results) -> list[Column]:
    return merge_columns(column for result in results.values() for column in result.columns())


class Summed:
    """The sum of some fits' prices on a book, and the tariff nearest to it, in the mean and in each draw."""

    def __init__(self, results: Results, book: Book) -> None:
        self._results = list(results.values())
        self._book = book
        few = [result.thin_to_budget(len(book.cells)) for result in self._results]
        self.draws = few[0].size
        self._prices = [result.prices(book.cells) for result in few]
        self._of_types = [mean_prices(result, book.cells) for result in few]
        self.means = np.sum(self._of_types, axis=0)
        self._projection = projection(Outline(self._results, book.cells, book.exposure), self.means)
        self.schedule = self._projection.nearest()
        """It has the same total as the sum."""

    def tariff(self) -> Tariff:
        """Each claim type's part of the total is scaled as balances its own fitted book."""
        book = self._book
        totals = [book.exposure @ prices for prices in self._of_types]
        factor = float(np.average([balancing_factor(result) for result in self._results], weights=totals))
        gap = describe_gap(self.schedule.at(book.cells), self.means, book.exposure)
        return tariff_of(
            self.schedule.scaled(factor),
            self._results[0].weight_column,
            [f"Took the nearest multiplicative tariff, whose prices differ from the sum's by {gap}."],
            [describe_balance(book, factor, factor * sum(totals), is_to_experience=True)],
        )

    def level_exposures(self) -> list[np.ndarray]:
        """For each table."""
        return [self._book.exposure @ shares for shares in self._projection.shares]

    def price_draws(self, rows: slice) -> np.ndarray:
        first, *others = self._prices
        return sum((prices(rows) for prices in others), first(rows))

    @cached_property
    def _solved(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Draws of each table's corrections, and of the sum's total."""
        design, cost = self._projection.design, self._projection.cost
        sums = np.zeros((design.shape[1], self.draws))
        total = np.zeros(self.draws)
        for rows in chunks(len(cost), self.draws):
            prices = self.price_draws(rows)
            require_positive(prices)
            total += self._book.exposure[rows] @ prices
            sums += design[rows].T @ (cost[rows, None] * np.log(prices / self._charged[rows, None]))
        return self._projection.corrections(sums), total

    @cached_property
    def _charged(self) -> np.ndarray:
        return self.schedule.at(self._book.cells)

    def relativity_draws(self) -> list[np.ndarray]:
        """For each table, levels by draws."""
        pairs = zip(self.schedule.tables, self._solved[0], strict=True)
        return [table.relativities[:, None] * np.exp(corrections) for table, corrections in pairs]

    def relative_draws(self, rows: slice) -> np.ndarray:
        """Of some cells' prices under the tariff, over its base rate."""
        logs = np.zeros((rows.stop - rows.start, self.draws))
        for shares, corrections in zip(self._projection.shares, self._solved[0], strict=True):
            logs += shares[rows] @ corrections
        return self._charged[rows, None] / self.schedule.base_rate * np.exp(logs)

    @cached_property
    def base_rate_draws(self) -> np.ndarray:
        blocks = chunks(len(self.means), self.draws)
        return self._solved[1] / sum(self._book.exposure[rows] @ self.relative_draws(rows) for rows in blocks)
