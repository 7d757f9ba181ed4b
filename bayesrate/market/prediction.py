"""Expected and simulated quotes for new rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, generator
from bayesrate.data.labels import match
from bayesrate.data.rules import rows_have
from bayesrate.data.source import Data
from bayesrate.data.table import Column
from bayesrate.errors import DataError, listing, suggestion
from bayesrate.market.family import Quoted
from bayesrate.market.likelihood.rivals import Rivals
from bayesrate.market.tariffs import family_of, model_of, tariff
from bayesrate.market.terms import ByCompany, Departure
from bayesrate.results.draws import CHUNK, draws_to_simulate
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.results.rows import NewRows, read_rows
from bayesrate.tariff.prediction import price_cells


def predict(result: Result, data: Data, prob: float) -> pd.DataFrame:
    check_prob(prob)
    rows = _read_with_companies(result, data)
    if family_of(result).company not in rows.cells:
        result = tariff(result)
    return rows.by_row(price_cells(result, rows.cells, prob))


def simulate(result: Result, data: Data, draws: int | None, seed: int | None) -> pd.DataFrame:
    rows = _read_with_companies(result, data)
    draws = draws_to_simulate(len(rows.cell), draws)
    rng = generator(seed)
    quotes = np.empty((len(rows.cells), draws))
    if family_of(result).company in rows.cells:
        for positions, drawn in joint_quotes(result.with_draws(draws), rows.cells, rng):
            quotes[positions] = drawn
    else:
        market = tariff(result).with_draws(draws)
        for block, eta, p in market.first.blocks(rows.cells):
            quotes[block] = family_of(market).outcome(eta, p).sample(rng)
    table = pd.DataFrame(quotes[rows.cell], index=rows.index, copy=False).rename_axis(columns="draw")
    return rows.sifted.in_every_row(table)


def joint_quotes(
    result: Result, cells: pd.DataFrame, rng: np.random.Generator, *, keep_fitted: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the positions of some cells and draws of their quotes, whole profiles at a time.

    With `keep_fitted`, a quote that is in the fit is taken as it stands.
    """
    part = result.first
    if result.from_prior:  # The priors have seen no quote.
        part = replace(part, table=part.table.take(np.arange(0)))
    rivals = Rivals(part, cells)
    eta = part.predictor(cells)
    for positions in _whole_profiles(rivals.profile, part.size):
        p = {**part.scalars, **rivals.parameters(positions, rng)}
        quotes = family_of(result).outcome(eta[positions], p).sample(rng)
        if keep_fitted:
            fitted_rows = rivals.fitted_rows(positions)
            is_fitted = fitted_rows >= 0
            quotes[is_fitted] = part.table.y[fitted_rows[is_fitted], None]
        yield positions, quotes


def _whole_profiles(profile: np.ndarray, draws: int) -> list[np.ndarray]:
    """Split the cells' positions into blocks of about `CHUNK` numbers, never within a profile."""
    order = np.argsort(profile, kind="stable")
    profile_starts = np.flatnonzero(np.diff(profile[order], prepend=-1))
    block_of_profile = profile_starts // max(CHUNK // draws, 1)
    _, first_profiles = np.unique(block_of_profile, return_index=True)
    return np.split(order, profile_starts[first_profiles[1:]])


def read_profiles(result: Result, data: Data, also: Sequence[Column] = ()) -> NewRows:
    """Rows for every company to quote. A column of companies is ignored, and the columns `also` are read too."""
    company = family_of(result).company
    identifying = [column for column in model_of(result)._rating() if column.name != company]
    return _read(result, data, identifying, also)


def _read_with_companies(result: Result, data: Data) -> NewRows:
    """Rows for their own company to quote, if they name one. A company never seen counts as a new level,
    and so does a level that the row's company never quoted.
    """
    family = family_of(result)
    rows = _read(result, data, model_of(result)._rating())
    if family.company not in rows.cells:
        return rows
    is_unseen = family.company_codes(rows.cells) < 0
    if is_unseen.any() and not family.pooled:
        raise _unseen_company_error(family, rows, is_unseen)
    marks = [is_unseen] if family.pooled else []
    marks += [] if rows.new is None else [rows.new]
    marks += _unquoted_levels(result.first, family, rows.cells)
    return replace(rows, new=np.any(marks, axis=0)) if marks else rows


def _unquoted_levels(part: Posterior, family: Quoted, cells: pd.DataFrame) -> list[np.ndarray]:
    """For each factor in which some company has a gap, the cells whose company never quoted their level."""
    company = family.company_codes(cells)
    marks = []
    for fitted in part.terms:
        if not (isinstance(fitted.term, Departure) and fitted.term.term):
            continue
        for levels in cast(ByCompany, fitted.encoding).inner.level_parts:
            is_quoted = np.zeros((len(family.companies), len(levels.names)), bool)
            is_quoted[family.row_companies(part.table), levels.locate(part.table.cells)[part.table.cell]] = (
                True
            )
            is_quoted[match(fitted.term.lacking, family.companies)] = True
            if not is_quoted.all():
                level = levels.locate(cells)
                marks.append((level < 0) | ~is_quoted[company, level])
    return marks


def _read(result: Result, data: Data, identifying: Sequence[Column], also: Sequence[Column] = ()) -> NewRows:
    """Of the `identifying` columns, only those that a term reads are required."""
    required = {column.name for column in [*model_of(result)._term_columns(), *also]}
    optional = [column.name for column in identifying if column.name not in required]
    return read_rows(tariff(result), data, also, identifying=identifying, optional=optional)


def _unseen_company_error(family: Quoted, rows: NewRows, is_unseen: np.ndarray) -> DataError:
    names = list(rows.cells[family.company][is_unseen].unique())
    faulty = is_unseen[rows.cell]
    return DataError(
        f"{rows_have(faulty, 'a company that was not in the fitted data')}: {listing(names, quote=True)} "
        f"({rows.source.where(faulty, [family.company])}). {suggestion(names[0], family.companies)} "
        "Only a pooled market can price a new company."
    )
