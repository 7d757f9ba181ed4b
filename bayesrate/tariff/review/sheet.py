"""The figures of one table of a review."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.rating.restating import Layout, Product
from bayesrate.rating.table import RateTable
from bayesrate.results.draws import chunks
from bayesrate.tariff.review.book_levels import BookLevels


@dataclass(frozen=True)
class Sheet:
    """One table of the review."""

    levels: BookLevels
    layout: Layout
    exposure: np.ndarray
    base: int | None
    """The position of its base level, if it is a table of one column."""

    @property
    def table(self) -> RateTable:
        return self.levels.table

    @property
    def columns(self) -> frozenset[str]:
        return self.table.scope

    @property
    def every_level(self) -> np.ndarray:
        return np.arange(self.table.values.size)

    def at(self, product: Product, positions: np.ndarray) -> np.ndarray:
        """Some levels, rising, by draws: the average over the members that have a rate. Not yet over the base."""
        level, risks, weight = self.levels.members
        members = np.flatnonzero(np.isin(level, positions))
        sums = np.zeros((len(positions), len(product.log_constant)))
        weights = np.zeros(len(positions))
        for block in chunks(len(members), sums.shape[1]):
            some = members[block]
            values = self.layout.relativities(product, self.columns, risks.take(some))
            places = np.searchsorted(positions, level[some]), np.arange(len(some))
            of_rated = weight[some] * ~np.isnan(values[:, 0])
            summing = sparse.csr_array((of_rated, places), shape=(len(positions), len(some)))
            sums += summing @ np.nan_to_num(values)
            weights += summing.sum(axis=1)
        return sums / np.where(weights > 0, weights, np.nan)[:, None]

    def reference(self, values: np.ndarray) -> np.ndarray:
        """The weight of each level in what `values` are stated against: the base, or with no value there, all."""
        if self.base is not None and values[self.base] > 0:
            return (self.every_level == self.base).astype(float)
        weights = np.nan_to_num(self.exposure) * np.isfinite(values)
        return weights if weights.any() else np.isfinite(values).astype(float)

    def restated(self, product: Product, like: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The relativities of a product with no draws, and what they were divided by to put them on the base.

        Without a rate for the base level, they are made to agree on average with those that they are `like`.
        """
        values = self.at(product, self.every_level)[:, 0]
        if self.base is None:
            return values, np.ones(1)
        divisor = self._divisor(values, np.ones(len(values)) if like is None else like)
        return values / divisor, np.array([divisor])

    def _divisor(self, values: np.ndarray, like: np.ndarray) -> float:
        weights = self.reference(values)
        if not weights.any():
            return np.nan
        return (weights @ np.nan_to_num(values)) / (weights @ np.nan_to_num(like))

    def divisor_draws(self, mean: Product, draws: Product, like: np.ndarray) -> np.ndarray:
        size = len(draws.log_constant)
        if self.base is None:
            return np.ones(size)
        at_base = self.at(draws, np.array([self.base]))[0]
        if not np.isnan(at_base).any():
            return at_base
        weights = self.reference(self.at(mean, self.every_level)[:, 0])
        used = np.flatnonzero(weights)
        if not len(used):
            return at_base
        total = sum(weights[used[rows]] @ self.at(draws, used[rows]) for rows in chunks(len(used), size))
        return total / (weights @ np.nan_to_num(like))

    def observed(self, totals: np.ndarray, weights: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The cells' `totals` over their `weights` in each level, stated as the table's relativities are."""
        total = self.levels.totals(totals)
        weight = self.levels.totals(weights)
        rates = _ratio(total, weight)
        if self.base is not None:
            return _ratio(rates, np.array(self._divisor(rates, like)))
        if self.table.is_around_curve:  # The curve's table has each value's experience.
            return np.full(len(rates), np.nan)
        if self.columns in self.layout.nested:
            parents = list(self.table.rows.T[:-1])
            sums = pd.DataFrame({"total": total, "weight": weight}).groupby(parents).transform("sum")
            return _ratio(rates, _ratio(sums["total"].to_numpy(), sums["weight"].to_numpy()))

        def rate_of(risks: pd.DataFrame) -> np.ndarray:
            return np.append(rates, np.nan)[self.levels.nearest_level(risks)]

        base = self.layout.base.take(np.zeros(len(rates), int)).for_table(self.table)
        examples = self.table.examples()
        base_rate = rate_of(base)
        observed = _ratio(rates, base_rate)
        for name in self.layout.main_columns(self.columns):
            observed = _ratio(observed, _ratio(rate_of(base.assign(**{name: examples[name]})), base_rate))
        return observed


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
