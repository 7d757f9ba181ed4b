"""Expected and simulated quotes for new rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, generator
from bayesrate.data.rules import rows_have
from bayesrate.data.source import Data
from bayesrate.data.table import Column
from bayesrate.errors import DataError, listing, suggestion
from bayesrate.market.rivals import Rivals
from bayesrate.market.tariffs import family_of, model_of, tariff
from bayesrate.results.draws import CHUNK, chunks, draws_to_simulate, in_blocks, summarise
from bayesrate.results.result import Result
from bayesrate.results.rows import NewRows, read_rows


def market_rows(
    result: Result, data: Data, also: Sequence[Column] = (), *, company: bool = True
) -> tuple[Result, NewRows]:
    """What prices the rows, and the rows: the market's tariff if they name no company. Ids are optional."""
    family = family_of(result)
    market = tariff(result)
    needed = {column.name for column in [*model_of(result)._factors(), *also]}
    identifying = [
        column for column in model_of(result)._rating() if company or column.name != family.company
    ]
    optional = [column.name for column in identifying if column.name not in needed]
    rows = read_rows(market, data, also, identifying=identifying, optional=optional)
    source, cells, cell, new = rows.source, rows.cells, rows.cell, rows.new
    if family.company not in cells:
        return market, rows
    unseen = family.company_codes(cells) < 0
    if unseen.any() and not family.pooled:
        names = list(cells[family.company][unseen].unique())
        raise DataError(
            f"{rows_have(unseen[cell], 'a company that was not in the fitted data')}: {listing(names, quote=True)} "
            f"({source.where(unseen[cell], [family.company])}). {suggestion(names[0], family.companies)} "
            "Only a pooled market can price a new company."
        )
    return result, replace(rows, new=(unseen if family.pooled else None) if new is None else new | unseen)


def predict(result: Result, data: Data, prob: float) -> pd.DataFrame:
    check_prob(prob)
    result, rows = market_rows(result, data)
    prices = result.first.prices(rows.cells)
    columns = in_blocks(lambda block: summarise(prices(block), prob), chunks(len(rows.cells), result.size))
    columns |= {} if rows.new is None else {"new_level": rows.new}
    return pd.DataFrame(
        {name: values[rows.cell] for name, values in columns.items()}, rows.source.frame.index
    )


def joint_quotes(
    result: Result, cells: pd.DataFrame, rng: np.random.Generator, *, known: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some cells and draws of their quotes, whole profiles at a time. `known` keeps the fitted quotes."""
    part = result.first
    if result.from_prior:
        part = replace(part, table=part.table.take(np.arange(0)))
    rivals, eta = Rivals(part, cells), part.predictor(cells)
    order = np.argsort(rivals.profile, kind="stable")
    starts = np.flatnonzero(np.diff(rivals.profile[order], prepend=-1))
    cuts = starts[np.unique(starts // max(CHUNK // part.size, 1), return_index=True)[1]]
    for rows in np.split(order, cuts[1:]):
        p = {**part.scalars, **rivals.parameters(rows, rng)}
        quotes = family_of(result).outcome(eta[rows], p).sample(rng)
        if known:
            fitted = rivals.trusted[rivals.profile[rows], rivals.company[rows]]
            quotes[fitted >= 0] = part.table.y[fitted[fitted >= 0], None]
        yield rows, quotes


def simulate(result: Result, data: Data, draws: int | None, seed: int | None) -> pd.DataFrame:
    pricing, rows = market_rows(result, data)
    draws = draws_to_simulate(len(rows.cell), draws)
    rng = generator(seed)
    some, values = pricing.with_draws(draws), np.empty((len(rows.cells), draws))
    if pricing is result:
        for block, quotes in joint_quotes(some, rows.cells, rng):
            values[block] = quotes
    else:
        for span, eta, p in some.first.blocks(rows.cells):
            values[span] = family_of(some).outcome(eta, p).sample(rng)
    return pd.DataFrame(values[rows.cell], index=rows.source.frame.index, copy=False).rename_axis(
        columns="draw"
    )
