"""Propose the quotes that would teach a fitted market the most."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import generator, whole_number
from bayesrate.data.source import Data
from bayesrate.data.table import distinct_cells
from bayesrate.errors import SpecError, counted
from bayesrate.market.prediction import market_rows
from bayesrate.market.tariffs import family_of, model_of, tariff
from bayesrate.quotes.proposal import QuoteProposal, most_informative
from bayesrate.quotes.sheet import PROFILE, RESERVED
from bayesrate.quotes.space import ProfileSpace
from bayesrate.results.posterior import design_matrix
from bayesrate.results.result import Result

_CANDIDATES = 2000


def next_quotes(
    result: Result, budget: int, candidates: Data, impossible: Iterable[Mapping[str, Any]], seed: int | None
) -> QuoteProposal:
    budget, rng, family = whole_number("budget", budget, least=1), generator(seed), family_of(result)
    names, impossible = [column.name for column in model_of(result)._factors()], list(impossible)
    if not names or set(names) & set(RESERVED):
        raise SpecError(
            f"Proposing quotes needs rating columns, and none called {' or '.join(map(repr, RESERVED))}."
        )
    if candidates is not None and impossible:
        raise SpecError(
            "Give candidates= or impossible=, not both: leave impossible profiles out of the candidates."
        )
    if candidates is None:
        space = ProfileSpace(
            {name: result.cells[name].sort_values().unique().tolist() for name in names}, impossible
        )
        candidates = space.frame(space.candidates(max(_CANDIDATES, 2 * budget), rng))
    rows = market_rows(result, candidates, company=False)[1]
    cells = distinct_cells(rows.cells[names] if rows.new is None else rows.cells.loc[~rows.new, names])[1]
    if len(cells) > (most := max(_CANDIDATES, 2 * budget)):
        cells = cells.iloc[np.sort(rng.choice(len(cells), most, replace=False))]
    asked = set(result.cells[names].itertuples(index=False))
    available = np.array([row not in asked for row in cells.itertuples(index=False)], bool)
    if available.sum() < budget:
        raise SpecError(
            f"budget={budget}, but there is a choice of only {counted(int(available.sum()), 'profile')} with known "
            "levels that nobody has been asked for. Lower the budget, or give more candidates."
        )
    terms = tariff(result).first.terms
    design = np.hstack([design_matrix(t.encoding.design(cells), len(t.effects)).toarray() for t in terms])
    effects = (np.vstack([t.effects for t in tariff(result, name).first.terms]) for name in family.companies)
    covariances = np.array([np.cov(own) for own in effects])
    noise = family.variances(result.first.scalars).mean(axis=1)
    picked, errors = most_informative(design, covariances, noise, available, budget)
    profiles = cells.iloc[picked].reset_index(drop=True)
    profiles = profiles.astype(dict.fromkeys(profiles.select_dtypes("category"), str))
    profiles.insert(0, PROFILE, _last_number(result) + np.arange(1, budget + 1))
    return QuoteProposal(profiles, pd.Series(errors, name="error").rename_axis("profiles"))


def _last_number(result: Result) -> int:
    count = int(family_of(result).profile_codes(result.cells).max()) + 1
    ids = result.cells[PROFILE].cat.categories if PROFILE in result.cells else []
    return max([count, *(int(text) for text in ids if text.isdecimal() and len(text) < 16)])
