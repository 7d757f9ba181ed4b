"""Propose the quotes that would teach a fitted market the most."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bayesrate.arguments import generator, whole_number
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.data.source import Data
from bayesrate.data.table import distinct_cells
from bayesrate.errors import SpecError, counted
from bayesrate.market.prediction import read_profiles
from bayesrate.market.tariffs import family_of, model_of, tariff
from bayesrate.quotes.proposal import QuoteProposal, most_informative
from bayesrate.quotes.sheet import PROFILE, RESERVED
from bayesrate.quotes.space import ProfileSpace
from bayesrate.results.predictor import design_matrix
from bayesrate.results.result import Result

_MOST_CANDIDATES = 2000
"""The profiles that are weighed against each other, unless twice the budget is more."""
_MOST_ID_DIGITS = 15
"""A spreadsheet keeps no more, so a longer id is not one to count on from."""


def next_quotes(
    result: Result,
    budget: int,
    candidates: Data | None,
    impossible: Iterable[Mapping[str, object]],
    seed: int | None,
) -> QuoteProposal:
    budget = whole_number("budget", budget, least=1)
    rng = generator(seed)
    cells = _candidate_cells(result, candidates, list(impossible), max(_MOST_CANDIDATES, 2 * budget), rng)
    is_available = _not_yet_asked(result, cells)
    if is_available.sum() < budget:
        raise SpecError(
            f"budget={budget}, but there is a choice of only {counted(int(is_available.sum()), 'profile')} with "
            "known levels that nobody has been asked for. Lower the budget, or give more candidates."
        )
    noise = family_of(result).variances(result.first.scalars).mean(axis=1)
    picked, errors = most_informative(
        _design(result, cells), _covariances(result), noise, is_available, budget
    )
    profiles = cells.iloc[picked].reset_index(drop=True)
    profiles = profiles.astype(dict.fromkeys(profiles.select_dtypes("category"), str))
    profiles.insert(0, PROFILE, _last_profile_number(result) + np.arange(1, budget + 1))
    return QuoteProposal(profiles, pd.Series(errors, name="error").rename_axis("profiles"))


def _candidate_cells(
    result: Result,
    candidates: Data | None,
    impossible: list[Mapping[str, object]],
    most: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Up to `most` distinct profiles, all of whose levels are known."""
    names = [column.name for column in model_of(result)._term_columns()]
    if not names or set(names) & set(RESERVED):
        raise SpecError(
            f"Proposing quotes needs rating columns, and none called {' or '.join(map(repr, RESERVED))}."
        )
    if candidates is None:
        fitted_values = {name: _recorded_values(result.cells[name]) for name in names}
        space = ProfileSpace(fitted_values, impossible)
        candidates = space.frame(space.candidates(most, rng))
    elif impossible:
        raise SpecError(
            "Give candidates= or impossible=, not both: leave impossible profiles out of the candidates."
        )
    rows = read_profiles(result, candidates)
    known = rows.cells if rows.new is None else rows.cells[~rows.new]
    _, cells = distinct_cells(known[names])
    if len(cells) > most:
        return cells.iloc[np.sort(rng.choice(len(cells), most, replace=False))]
    return cells


def _recorded_values(values: pd.Series) -> list[object]:
    """Nobody can be asked to quote for a value that is not recorded."""
    return values[values != NOT_RECORDED].dropna().sort_values().unique().tolist()


def _not_yet_asked(result: Result, cells: pd.DataFrame) -> np.ndarray:
    asked = set(result.cells[list(cells)].itertuples(index=False))
    return np.array([profile not in asked for profile in cells.itertuples(index=False)], bool)


def _design(result: Result, cells: pd.DataFrame) -> np.ndarray:
    """Cells by the effects of one tariff."""
    terms = tariff(result).first.terms
    matrices = [design_matrix(fitted.encoding.design(cells), len(fitted.effects)) for fitted in terms]
    return np.hstack([matrix.toarray() for matrix in matrices])


def _covariances(result: Result) -> np.ndarray:
    """Of the posterior of each company's effects."""
    covariances = []
    for company in family_of(result).companies:
        effects = np.vstack([fitted.effects for fitted in tariff(result, company).first.terms])
        covariances.append(np.cov(effects))
    return np.array(covariances)


def _last_profile_number(result: Result) -> int:
    """The number of fitted profiles, or their highest id if that is more."""
    count = int(family_of(result).profile_codes(result.cells).max()) + 1
    if PROFILE not in result.cells:
        return count
    ids = result.cells[PROFILE].cat.categories
    numbers = [int(text) for text in ids if text.isdecimal() and len(text) <= _MOST_ID_DIGITS]
    return max([count, *numbers])
