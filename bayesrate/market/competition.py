"""What every company would quote for a profile, taken together: the range, the cheapest, and a price's rank."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, generator, number
from bayesrate.data.rules import fault_sentence
from bayesrate.data.source import Data
from bayesrate.data.table import Column
from bayesrate.errors import DataError
from bayesrate.market.prediction import joint_quotes, read_profiles
from bayesrate.market.tariffs import family_of
from bayesrate.results.draws import Columns, chunks, summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import NewRows

_CHUNKS_IN_BLOCK = 8
"""A block of quotes holds this many times `CHUNK` numbers, since each block sets up its `Rivals` anew."""


def market_quotes(
    result: Result, profiles: pd.DataFrame, seed: int | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield blocks of profiles by companies by draws. A quote that is in the fit is taken as it stands."""
    family = family_of(result)
    companies = len(family.companies)
    rng = generator(seed)
    for block in chunks(len(profiles), result.size * companies // _CHUNKS_IN_BLOCK):
        profile_of_cell = np.repeat(np.arange(block.start, block.stop), companies)
        cells = profiles.iloc[profile_of_cell].reset_index(drop=True)
        cells[family.company] = pd.Categorical.from_codes(np.arange(len(cells)) % companies, family.companies)
        quotes = np.empty((len(cells), result.size))
        for positions, drawn in joint_quotes(result, cells, rng, keep_fitted=True):
            quotes[positions] = drawn
        yield block, quotes.reshape(-1, companies, result.size)


def _summarised(
    result: Result, data: Data, seed: int | None, summary: Callable[[np.ndarray], Columns]
) -> pd.DataFrame:
    """For each row, the `summary` of its profile's quotes."""
    rows = read_profiles(result, data)
    blocks = [summary(quotes) for _, quotes in market_quotes(result, rows.cells, seed)]
    if not blocks:  # A table with no rows still has its columns.
        blocks = [summary(np.zeros((0, len(family_of(result).companies), 1)))]
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return replace(rows, new=None).by_row(columns)  # These tables have no `new_level`.


def price_range(result: Result, data: Data, prob: float, seed: int | None) -> pd.DataFrame:
    def summary(quotes: np.ndarray) -> Columns:
        return (
            summarise(quotes.min(axis=1), prob, "cheapest")
            | summarise(np.median(quotes, axis=1), prob, "median")
            | summarise(quotes.max(axis=1), prob, "dearest")
        )

    return _summarised(result, data, seed, summary)


def chance_cheapest(quotes: np.ndarray) -> np.ndarray:
    """Profiles by companies. A tie is shared."""
    is_lowest = quotes == quotes.min(axis=1, keepdims=True)
    return (is_lowest / is_lowest.sum(axis=1, keepdims=True)).mean(axis=2)


def cheapest(result: Result, data: Data, seed: int | None) -> pd.DataFrame:
    def summary(quotes: np.ndarray) -> Columns:
        return dict(zip(family_of(result).companies, chance_cheapest(quotes).T, strict=True))

    return _summarised(result, data, seed, summary).rename_axis(columns="company")


def rank(result: Result, data: Data, price: str | float, prob: float, seed: int | None) -> pd.DataFrame:
    tail = (1 - check_prob(prob)) / 2
    rows, prices = _read_prices(result, data, price)
    columns = ["rank", "lower", "upper", "probability_cheapest"]
    figures = np.empty((len(prices), len(columns)))
    for block, quotes in market_quotes(result, rows.cells, seed):
        in_block = (rows.cell >= block.start) & (rows.cell < block.stop)
        for row in np.flatnonzero(in_block):
            rival_quotes = quotes[rows.cell[row] - block.start]
            ranks = 1 + (rival_quotes < prices[row]).sum(axis=0)
            lower, upper = np.quantile(ranks, [tail, 1 - tail], method="inverted_cdf")
            figures[row] = (ranks.mean(), lower, upper, np.mean(ranks == 1))
    table = pd.DataFrame(figures, index=rows.index, columns=columns).astype({"lower": int, "upper": int})
    return rows.sifted.in_every_row(table)


def _read_prices(result: Result, data: Data, price: str | float) -> tuple[NewRows, np.ndarray]:
    """The rows, and the price of each: from the column that `price` names, or else that number."""
    if not isinstance(price, str):
        rows = read_profiles(result, data)
        return rows, np.full(len(rows.cell), number("price, unless it names a column,", price, above=0))
    rows = read_profiles(result, data, [Column(price, numeric=True)])
    prices = rows.source.frame[price].to_numpy()
    is_wrong = ~(np.isfinite(prices) & (prices > 0))
    if is_wrong.any():
        raise DataError(
            fault_sentence(rows.source, is_wrong, "a price that is missing, zero or negative", price)
        )
    return rows, prices
