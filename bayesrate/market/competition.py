"""What every company would quote for a profile, taken together: the range, the cheapest, and a price's rank."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, generator, number
from bayesrate.data.rules import rows_have
from bayesrate.data.source import Data
from bayesrate.data.table import Column
from bayesrate.errors import DataError
from bayesrate.market.prediction import joint_quotes, market_rows
from bayesrate.market.tariffs import family_of
from bayesrate.results.draws import chunks, summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import NewRows


def market_quotes(
    result: Result, profiles: pd.DataFrame, seed: int | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield blocks of profiles by companies by draws. A quote that is in the fit is taken as it stands."""
    family, rng = family_of(result), generator(seed)
    count = len(family.companies)
    for block in chunks(len(profiles), result.size * count // 8):
        cells = profiles.iloc[np.repeat(np.arange(block.start, block.stop), count)].reset_index(drop=True)
        cells[family.company] = pd.Categorical.from_codes(np.arange(len(cells)) % count, family.companies)
        quotes = np.empty((len(cells), result.size))
        for rows, values in joint_quotes(result, cells, rng, known=True):
            quotes[rows] = values
        yield block, quotes.reshape(-1, count, result.size)


def _by_row(
    result: Result, rows: NewRows, seed: int | None, work: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> pd.DataFrame:
    blocks = [work(quotes) for _, quotes in market_quotes(result, rows.cells, seed)]
    blocks = blocks or [work(np.zeros((0, len(family_of(result).companies), 1)))]
    columns = {name: np.concatenate([block[name] for block in blocks])[rows.cell] for name in blocks[0]}
    return pd.DataFrame(columns, index=rows.source.frame.index)


def price_range(result: Result, data: Data, prob: float, seed: int | None) -> pd.DataFrame:
    def work(quotes: np.ndarray) -> dict[str, np.ndarray]:
        return (
            summarise(quotes.min(axis=1), prob, "cheapest")
            | summarise(np.median(quotes, axis=1), prob, "median")
            | summarise(quotes.max(axis=1), prob, "dearest")
        )

    return _by_row(result, market_rows(result, data, company=False)[1], seed, work)


def chance_cheapest(quotes: np.ndarray) -> np.ndarray:
    """Profiles by companies. A tie is shared."""
    lowest = quotes == quotes.min(axis=1, keepdims=True)
    return (lowest / lowest.sum(axis=1, keepdims=True)).mean(axis=2)


def cheapest(result: Result, data: Data, seed: int | None) -> pd.DataFrame:
    def work(quotes: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(family_of(result).companies, chance_cheapest(quotes).T, strict=True))

    return _by_row(result, market_rows(result, data, company=False)[1], seed, work).rename_axis(
        columns="company"
    )


def rank(result: Result, data: Data, price: str | float, prob: float, seed: int | None) -> pd.DataFrame:
    tail, also = (1 - check_prob(prob)) / 2, [Column(price, numeric=True)] if isinstance(price, str) else []
    rows = market_rows(result, data, also, company=False)[1]
    if isinstance(price, str):
        prices = rows.source.frame[price].to_numpy()
    else:
        prices = np.full(len(rows.cell), number("price, unless it names a column,", price, above=0))
    if (wrong := ~(np.isfinite(prices) & (prices > 0))).any():
        problem = "a price that is missing, zero or negative"
        raise DataError(
            f"{rows_have(wrong, problem)} ({rows.source.where(wrong, [str(price)])}). Correct them."
        )
    figures = np.empty((len(prices), 4))
    for block, quotes in market_quotes(result, rows.cells, seed):
        for row in np.flatnonzero((rows.cell >= block.start) & (rows.cell < block.stop)):
            ranks = 1 + (quotes[rows.cell[row] - block.start] < prices[row]).sum(axis=0)
            ends = np.quantile(ranks, [tail, 1 - tail], method="inverted_cdf")
            figures[row] = ranks.mean(), *ends, np.mean(ranks == 1)
    table = pd.DataFrame(figures, rows.source.frame.index, ["rank", "lower", "upper", "probability_cheapest"])
    return table.astype({"lower": int, "upper": int})
