"""A motor portfolio drawn from a known multiplicative truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrate.arguments import number, whole_number


class _Level(NamedTuple):
    """A level's share of policies, and its relativities."""

    share: float
    frequency: float
    severity: float


_FACTORS = {
    "area": {
        "rural": _Level(share=0.3, frequency=0.8, severity=1.1),
        "town": _Level(share=0.45, frequency=1.0, severity=1.0),
        "city": _Level(share=0.25, frequency=1.35, severity=0.95),
    },
    "driver_age": {
        "18-24": _Level(share=0.08, frequency=2.1, severity=1.25),
        "25-34": _Level(share=0.2, frequency=1.3, severity=1.1),
        "35-49": _Level(share=0.35, frequency=1.0, severity=1.0),
        "50-64": _Level(share=0.25, frequency=0.85, severity=1.0),
        "65+": _Level(share=0.12, frequency=0.95, severity=1.05),
    },
    "vehicle": {
        "small": _Level(share=0.3, frequency=0.9, severity=0.8),
        "medium": _Level(share=0.5, frequency=1.0, severity=1.0),
        "large": _Level(share=0.2, frequency=1.15, severity=1.4),
    },
}
_BASE_FREQUENCY = 0.1
_BASE_SEVERITY = 2000.0

_BRANDS = 30
_BRAND_SHARE_RATIO = 0.85
"""Each brand's share over that of the one before, so that many are thin."""
_BRAND_SD = 0.2
"""Of the brands' log frequencies."""

_BASE_PREMIUM = 300.0
_TARIFF_FACTORS = ("driver_age", "vehicle")
_TARIFF_POWER = 0.8
"""The current tariff has the true relativities to this power, so it is flatter than the risk."""

_WHOLE_YEAR_SHARE = 0.6
"""The other policies are in force for 1 to 11 months."""
_MONTHS = 12
_JUST_BELOW_ZERO = -1e-300
"""A strict lower bound that lets 0 through."""


def simulate_portfolio(
    policies: int = 50_000, *, seed: int | None = None, overdispersion: float = 0.0, claim_shape: float = 1.5
) -> pd.DataFrame:
    """Made-up motor policies with their claims, drawn from a known multiplicative truth.

    The base risk (town, 35-49, medium) has 0.1 claims a year of 2,000 each. The 30 brands differ in frequency
    alone, with a spread of 0.2 on the log scale, and many are thin.

    Parameters
    ----------
    policies : int, default 50000
        The number of policies.
    seed : int, optional
        The same seed gives the same portfolio. By default each call draws a new one.
    overdispersion : float, default 0.0
        Claim counts have 1 + `overdispersion` times the Poisson variance. At 0 they are Poisson.
    claim_shape : float, default 1.5
        The shape of the gamma distribution of single claims. A smaller shape gives more varied claims.

    Returns
    -------
    pandas.DataFrame
        One row a policy, numbered from 0.

        - `policy`: its number, from 1.
        - `area`, `driver_age`, `vehicle`, `brand`: the rating factors.
        - `exposure`: years in force.
        - `claims`, `amount`: the number of claims, and their total cost.
        - `premium`: for that exposure, under a current tariff that ignores area and brand, at a loss ratio
          near 80%.
        - `true_frequency`, `true_severity`: the expected claims a year, and the expected cost of one.

        ``attrs["relativities"]`` has the truth as ``{column: {level: (frequency, severity)}}``.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(1000, seed=1)
    >>> policies.attrs["relativities"]["area"]["city"]
    (1.35, 0.95)
    """
    rng = np.random.default_rng(seed)
    count = whole_number("policies", policies, least=1)
    number("overdispersion", overdispersion, above=_JUST_BELOW_ZERO)
    number("claim_shape", claim_shape, above=0)
    factors = _FACTORS | {"brand": _draw_brands(rng)}

    frame = pd.DataFrame({"policy": np.arange(1, count + 1)})
    frequency = np.full(count, _BASE_FREQUENCY)
    severity = np.full(count, _BASE_SEVERITY)
    annual_premium = np.full(count, _BASE_PREMIUM)
    for column, levels in factors.items():
        shares, frequency_relativities, severity_relativities = np.array(list(levels.values())).T
        codes = rng.choice(len(levels), count, p=shares)
        frame[column] = np.array(list(levels))[codes]
        frequency *= frequency_relativities[codes]
        severity *= severity_relativities[codes]
        if column in _TARIFF_FACTORS:
            cost_relativities = frequency_relativities * severity_relativities
            annual_premium *= cost_relativities[codes] ** _TARIFF_POWER

    exposure = _draw_exposure(count, rng)
    claims = _draw_claims(exposure * frequency, overdispersion, rng)
    frame = frame.assign(
        exposure=exposure,
        claims=claims,
        amount=rng.gamma(claims * claim_shape, severity / claim_shape),
        premium=(annual_premium * exposure).round(2),
        true_frequency=frequency,
        true_severity=severity,
    )
    frame.attrs["relativities"] = {column: _relativities(levels) for column, levels in factors.items()}
    return frame


def _draw_brands(rng: np.random.Generator) -> dict[str, _Level]:
    sizes = _BRAND_SHARE_RATIO ** np.arange(_BRANDS)
    shares = sizes / sizes.sum()
    frequencies = np.exp(_BRAND_SD * rng.standard_normal(_BRANDS)).tolist()
    return {f"B{i + 1}": _Level(shares[i], frequencies[i], severity=1.0) for i in range(_BRANDS)}


def _draw_exposure(count: int, rng: np.random.Generator) -> np.ndarray:
    is_whole_year = rng.random(count) < _WHOLE_YEAR_SHARE
    months = rng.integers(1, _MONTHS, count)
    return np.where(is_whole_year, 1.0, months / _MONTHS)


def _draw_claims(expected: np.ndarray, overdispersion: float, rng: np.random.Generator) -> np.ndarray:
    if overdispersion:
        expected = rng.gamma(expected / overdispersion, overdispersion)
    return rng.poisson(expected)


def _relativities(levels: dict[str, _Level]) -> dict[str, tuple[float, float]]:
    return {name: (level.frequency, level.severity) for name, level in levels.items()}
