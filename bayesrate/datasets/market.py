"""Quotes from a simulated market whose tariffs are known."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesrate.arguments import generator, number, whole_number
from bayesrate.data.labels import label, match
from bayesrate.errors import DataError, SpecError, listing

FACTORS: Mapping[str, Sequence[object]] = {
    "age": (19, 25, 35, 50, 70),
    "region": ("city", "coast", "country", "suburb"),
    "vehicle": ("large", "medium", "small"),
    "bonus": (0, 1, 2, 3),
}
_MARKET_RELATIVITIES = {
    "age": (2.2, 1.45, 1.0, 0.88, 1.1),
    "region": (1.35, 1.0, 0.8, 1.1),
    "vehicle": (1.3, 1.0, 0.85),
    "bonus": (1.4, 1.1, 0.9, 0.75),
}
_COMPANIES = ("Alder", "Birch", "Cedar", "Elm", "Fir", "Hazel", "Larch", "Maple")
_BASE_PREMIUM = 500

# Standard deviations on the log scale.
_MARKET_RELATIVITY_SD = 0.2
"""For factors that the caller gives."""
_COMPANY_LEVEL_SD = 0.15
_COMPANY_RELATIVITY_SD = 0.06
_TYPICAL_ERROR_SD = 0.08
_SPREAD_OF_ERROR_SDS = 0.25

_LOADING_RANGE = (0.45, 0.85)
"""Of each company's error on a part that all share. Two companies' correlation is the product of theirs."""
_JUST_BELOW_ZERO = -1e-9
"""A strict lower bound that lets 0 through."""
_MOST_NUMBERED = 2**62
"""Fewer combinations of levels than this can be numbered in 64-bit integers."""


def simulate_market(
    profiles: int | pd.DataFrame = 60,
    *,
    companies: int = 5,
    factors: Mapping[str, Sequence[object]] | None = None,
    declined: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Made-up quotes from several companies whose tariffs are known.

    On the log scale, companies depart from the market by 0.15 in level and 0.06 in each relativity. Their
    errors have standard deviations near 0.08 and correlations of 0.2 to 0.7.

    Parameters
    ----------
    profiles : int or pandas.DataFrame, default 60
        A number of random profiles, or a frame of them such as a design's, with a column for each factor.
    companies : int, default 5
        The number of companies, at least 2. Each is asked for every profile.
    factors : dict of str to list, optional
        Each rating column's levels, whose relativities are then drawn at random. By default the columns are
        `age` (19, 25, 35, 50, 70), `region` ("city", "coast", "country", "suburb"), `vehicle` ("large",
        "medium", "small") and `bonus` (0 to 3).
    declined : float, default 0.0
        The chance that a premium is blank, from 0 to below 1.
    seed : int, optional
        The same `seed`, `companies` and `factors` give the same market for any profiles. By default each call
        draws a new one.

    Returns
    -------
    pandas.DataFrame
        One row a quote, numbered from 0, with `profile`, the factors, `company`, `premium` (NaN if declined)
        and its true mean, `expected`. ``attrs["relativities"]`` has the truth as
        ``{company: {column: {level: relativity}}}``, and ``attrs["correlations"]`` as
        ``{company: {company: correlation}}``.

    Examples
    --------
    >>> import bayesrate as br
    >>> quotes = br.datasets.simulate_market(20, companies=3, seed=1)
    >>> len(quotes), list(quotes)
    (60, ['profile', 'age', 'region', 'vehicle', 'bonus', 'company', 'premium', 'expected'])
    """
    count = whole_number("companies", companies, least=2)
    declined = number("declined", declined, above=_JUST_BELOW_ZERO, below=1)
    names = _company_names(count)
    # The market has random numbers of its own, so that it does not depend on the profiles.
    market_rng, quote_rng = generator(seed).spawn(2)
    given = FACTORS if factors is None else factors
    levels = {column: list(values) for column, values in given.items()}
    if not levels or not all(levels.values()):
        raise SpecError("factors must map each column to its levels, such as {'age': [19, 35, 67]}.")
    frame = _profiles(profiles, levels, quote_rng)

    # Arrays run over profiles or levels (down) and companies (across).
    company_levels = market_rng.normal(0, _COMPANY_LEVEL_SD, count)
    log_tariff = np.log(_BASE_PREMIUM) + np.tile(company_levels, (len(frame), 1))
    relativities: dict[str, dict[str, dict[str, float]]] = {name: {} for name in names}
    for column, values in levels.items():
        if factors is None:
            market_effects = np.log(_MARKET_RELATIVITIES[column])
        else:
            market_effects = market_rng.normal(0, _MARKET_RELATIVITY_SD, len(values))
        departures = market_rng.normal(0, _COMPANY_RELATIVITY_SD, (len(values), count))
        effects = market_effects[:, None] + departures
        labels = [label(value) for value in values]
        log_tariff += effects[_codes(frame[column], labels)]
        for name, by_level in zip(names, np.exp(effects.T), strict=True):
            relativities[name][column] = dict(zip(labels, by_level.tolist(), strict=True))

    error_sd = _TYPICAL_ERROR_SD * np.exp(market_rng.normal(0, _SPREAD_OF_ERROR_SDS, count))
    loading = market_rng.uniform(*_LOADING_RANGE, count)
    errors = error_sd * _correlated_scores(len(frame), loading, quote_rng)
    premiums = np.exp(log_tariff + errors).round(2)
    premiums[quote_rng.random(premiums.shape) < declined] = np.nan

    quotes = frame.iloc[np.repeat(np.arange(len(frame)), count)].reset_index(drop=True)
    quotes["company"] = names * len(frame)
    quotes["premium"] = premiums.ravel()
    quotes["expected"] = np.exp(log_tariff + error_sd**2 / 2).ravel()
    correlations = pd.DataFrame(np.outer(loading, loading) + np.diag(1 - loading**2), names, names)
    quotes.attrs = {"relativities": relativities, "correlations": correlations.to_dict()}
    return quotes


def _company_names(count: int) -> list[str]:
    if count <= len(_COMPANIES):
        return list(_COMPANIES[:count])
    return [f"Company {i + 1}" for i in range(count)]


def _profiles(
    profiles: int | pd.DataFrame, levels: Mapping[str, list[object]], rng: np.random.Generator
) -> pd.DataFrame:
    """The profiles given or drawn, with their numbers."""
    if isinstance(profiles, pd.DataFrame):
        absent = [name for name in levels if name not in profiles]
        if absent:
            raise DataError(
                f"The profiles have no column {listing(absent, quote=True)}. Give their factors=."
            )
        columns = [name for name in ("profile", *levels) if name in profiles]
        frame = profiles[columns].reset_index(drop=True)
    else:
        frame = _random_profiles(whole_number("profiles", profiles, least=1), levels, rng)
    if "profile" not in frame:
        frame.insert(0, "profile", np.arange(1, len(frame) + 1))
    return frame


def _random_profiles(
    count: int, levels: Mapping[str, list[object]], rng: np.random.Generator
) -> pd.DataFrame:
    sizes = [len(values) for values in levels.values()]
    combinations = math.prod(sizes)
    if combinations < _MOST_NUMBERED:
        # Distinct profiles, for as long as there are any left.
        distinct = rng.choice(combinations, min(count, combinations), replace=False)
        codes = np.unravel_index(np.resize(distinct, count), sizes)
    else:
        codes = tuple(rng.integers(size, size=count) for size in sizes)
    columns = {}
    for (name, values), positions in zip(levels.items(), codes, strict=True):
        columns[name] = pd.Index(values)[positions]
    return pd.DataFrame(columns)


def _codes(column: pd.Series, labels: list[str]) -> np.ndarray:
    """Each profile's position among a factor's levels."""
    codes = match([label(value) for value in column], labels)
    if (codes < 0).any():
        unknown = column[codes < 0].unique()
        raise DataError(f"Column {column.name!r} has levels that factors lacks: {listing(unknown)}.")
    return codes


def _correlated_scores(profiles: int, loading: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normal scores by profile and company: a part that the companies share, and one each."""
    shared = rng.standard_normal((profiles, 1))
    separate = rng.standard_normal((profiles, len(loading)))
    return loading * shared + np.sqrt(1 - loading**2) * separate
