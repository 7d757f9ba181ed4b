"""What a fit indicates, as a product that can be restated in the tables of any tariff."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesrate.rating.restating import Multiplier, Product, Risks
from bayesrate.rating.table import NEW, RateTable
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import LAYER
from bayesrate.results.result import Result
from bayesrate.results.segments import mean_prices
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.indicated import fitted_book, is_product_of_tables, projection
from bayesrate.tariff.means import Means
from bayesrate.tariff.outline import Outline

_LEAST_SHARE_OF_MEAN = 0.01
"""A draw of an additive price can be negative, and has a logarithm only if it is raised to this."""


class Indication:
    """A fit's prices as a product: its own terms, or else the tables of the nearest multiplicative tariff."""

    def __init__(self, result: Result) -> None:
        self._result = result
        book = fitted_book(result)
        self._outline = Outline([result], book.cells, book.exposure)
        self.is_exact = is_product_of_tables(result)
        self.tables = [self._outline.table(name) for name in self._outline.terms]
        if not self.is_exact:
            self.tables += self._outline.layer_tables()

    def products(self, at_average: Collection[str]) -> tuple[Product, Product]:
        """The mean and the draws. A new level of the columns `at_average` is their base, and not one unknown level."""
        return self._of_terms(at_average) if self.is_exact else self._of_nearest()

    def _of_terms(self, at_average: Collection[str]) -> tuple[Product, Product]:
        result = self._result
        means = Means(result)

        def log(table: RateTable, examples: pd.DataFrame, size: int | None, risks: Risks) -> np.ndarray:
            level, _ = table.between(risks.for_table(table))
            known = np.flatnonzero(level >= 0)
            logs = np.full((len(risks), size or 1), np.nan)
            if not len(known):
                return logs
            profiles = examples.iloc[level[known]].reset_index(drop=True)
            if table.curve is not None:
                profiles[table.curve.column] = risks.numbers[table.curve.column][known]
            if size is None:
                logs[known, 0] = means.log_factor(table.name, profiles)
            else:
                logs[known] = self._effects(
                    table, _as_single_levels(profiles, table, risks.take(known), at_average)
                )
            return logs

        of_mean = []
        of_draws = []
        for table in self.tables:
            of_table = partial(log, table, self._outline.profiles(table))
            of_mean.append(Multiplier(table.scope, partial(of_table, None)))
            of_draws.append(Multiplier(table.scope, partial(of_table, result.size)))
        base = self._outline.profiles()
        without = [LAYER, *self._outline.terms]
        constants = np.log(result.prices(base, without)(slice(0, 1))[0])
        offsets = self._outline.offsets
        return Product(means.log_price(base, without), of_mean, offsets), Product(
            constants, of_draws, offsets
        )

    def _effects(self, table: RateTable, profiles: pd.DataFrame) -> np.ndarray:
        """Profiles by draws, of one term in all the parts that have it."""
        effects = np.zeros((len(profiles), self._result.size))
        for part in self._result.parts.values():
            if own := [fitted for fitted in part.rating_terms if fitted.name == table.name]:
                effects += replace(part, terms=own).eta(profiles)
        return effects

    def _of_nearest(self) -> tuple[Product, Product]:
        """Each draw's tariff is the one nearest to that draw's prices."""
        cells = self._outline.cells
        few = self._result.thin_to_budget(len(cells))
        means = mean_prices(few, cells)
        nearest = projection(self._outline, means)
        schedule = nearest.nearest()
        prices = few.prices(cells)
        sums = np.zeros((nearest.design.shape[1], few.size))
        for rows in chunks(len(cells), few.size):
            gaps = np.log(np.maximum(prices(rows) / means[rows, None], _LEAST_SHARE_OF_MEAN))
            sums += nearest.design[rows].T @ (nearest.cost[rows, None] * gaps)
        corrections = nearest.corrections(sums)
        in_tables = sum(
            (nearest.cost @ shares) @ own for shares, own in zip(nearest.shares, corrections, strict=True)
        )
        constants = np.log(schedule.base_rate) + (sums[0] - in_tables) / nearest.cost.sum()

        def log(table: RateTable, correction: np.ndarray, risks: Risks) -> np.ndarray:
            values = risks.for_table(table)
            below, way_up = table.between(values)
            above = np.where(way_up > 0, below + 1, below)
            moves = correction[below] + way_up[:, None] * (correction[above] - correction[below])
            return np.log(table.at(values))[:, None] + moves

        multipliers = [
            Multiplier(table.scope, partial(log, table, correction))
            for table, correction in zip(schedule.tables, corrections, strict=True)
        ]
        return Product.of(schedule), Product(constants, multipliers, schedule.offsets)


def _as_single_levels(
    profiles: pd.DataFrame, table: RateTable, risks: Risks, at_average: Collection[str]
) -> pd.DataFrame:
    """A level never seen has the mean of `AVERAGE`, but is as uncertain as the levels are different."""
    for key in table.keys:
        if not key.is_banded:
            texts = risks.texts[key.column]
            is_base = (texts == NEW) & (key.column in at_average)
            profiles[key.column] = np.where(
                (profiles[key.column] == AVERAGE) & ~is_base, texts, profiles[key.column]
            )
    return profiles
