"""Expected and simulated quotes for new rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.data.rules import have, rating_faults
from bayesrate.data.source import Data, read
from bayesrate.data.table import Column, distinct_cells
from bayesrate.errors import DataError, SpecError, listing, suggestion
from bayesrate.market.rivals import Rivals
from bayesrate.market.tariffs import family_of, tariff
from bayesrate.results.draws import check_prob, in_blocks, summarise
from bayesrate.results.posterior import CHUNK, chunks
from bayesrate.results.result import Result
from bayesrate.results.rows import Priced, check_levels
from bayesrate.risk.simulation import with_draws
from bayesrate.spec import whole_number

_USUAL_VALUES, _MOST_VALUES = 20_000_000, 250_000_000


def read_profiles(
    result: Result, data: Data, also: Sequence[Column] = (), *, company: bool = True
) -> tuple[Result, Priced]:
    """The rows, and what prices them: the market's tariff if they name no company. Ids are optional."""
    family, needed = family_of(result), {column.name for column in result.model._factors()}
    columns = [column for column in result.model._rating() if company or column.name != family.company]
    needed |= {column.name for column in also}
    source = read(data, [*columns, *also], optional=[c.name for c in columns if c.name not in needed])
    columns = [column for column in columns if column.name in source.frame]
    if faults := rating_faults(source, columns):
        raise DataError(
            "\n".join(
                f"{have(mask, what)} ({source.where(mask, [name])}). Correct them."
                for mask, what, name in faults
            )
        )
    cell, cells = distinct_cells(source.rating(columns))
    market = tariff(result)
    new = check_levels(market, cells, cell, source.frame.index)
    if family.company not in cells:
        return market, Priced(source, cells, cell, new)
    unseen = family.company_codes(cells) < 0
    if unseen.any() and not family.pooled:
        names = list(cells[family.company][unseen].unique())
        raise DataError(
            f"{have(unseen[cell], 'a company that was not in the fitted data')}: {listing(names, quote=True)} "
            f"({source.where(unseen[cell], [family.company])}). {suggestion(names[0], family.companies)} "
            "Only a pooled market can price a new company."
        )
    return result, Priced(
        source, cells, cell, (unseen if family.pooled else None) if new is None else new | unseen
    )


def predict(result: Result, data: Data, prob: float) -> pd.DataFrame:
    check_prob(prob)
    result, rows = read_profiles(result, data)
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


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, least=0))


def simulate(result: Result, data: Data, draws: int | None, seed: int | None) -> pd.DataFrame:
    pricing, rows = read_profiles(result, data)
    count, rng = max(len(rows.cell), 1), generator(seed)
    draws = (
        min(1000, max(_USUAL_VALUES // count, 1)) if draws is None else whole_number("draws", draws, least=1)
    )
    if count * draws > _MOST_VALUES:
        raise SpecError(
            f"{count:,} rows by {draws:,} draws would take {count * draws * 8e-9:.0f} GB. Ask for fewer draws."
        )
    some, values = with_draws(pricing, draws), np.empty((len(rows.cells), draws))
    if pricing is result:
        for block, quotes in joint_quotes(some, rows.cells, rng):
            values[block] = quotes
    else:
        for span, eta, p in some.first.blocks(rows.cells):
            values[span] = family_of(some).outcome(eta, p).sample(rng)
    return pd.DataFrame(values[rows.cell], index=rows.source.frame.index, copy=False).rename_axis(
        columns="draw"
    )
