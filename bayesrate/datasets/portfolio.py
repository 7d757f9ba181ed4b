"""A motor portfolio drawn from a known multiplicative truth."""

import numpy as np
import pandas as pd

from bayesrate.arguments import number, whole_number

# For each level: its share of policies, and its relativities for frequency and for severity.
_FACTORS = {
    "area": {"rural": (0.3, 0.8, 1.1), "town": (0.45, 1.0, 1.0), "city": (0.25, 1.35, 0.95)},
    "driver_age": {
        "18-24": (0.08, 2.1, 1.25),
        "25-34": (0.2, 1.3, 1.1),
        "35-49": (0.35, 1.0, 1.0),
        "50-64": (0.25, 0.85, 1.0),
        "65+": (0.12, 0.95, 1.05),
    },
    "vehicle": {"small": (0.3, 0.9, 0.8), "medium": (0.5, 1.0, 1.0), "large": (0.2, 1.15, 1.4)},
}
_BRANDS = 30


def simulate_portfolio(
    policies: int = 50_000, *, seed: int | None = None, overdispersion: float = 0.0, claim_shape: float = 1.5
) -> pd.DataFrame:
    """Made-up policies with `exposure`, `claims`, `amount`, and `area`, `driver_age`, `vehicle` and `brand`.

    The truth is in the columns `true_frequency` and `true_severity`, and in ``attrs["relativities"]`` as
    ``{column: {level: (frequency, severity)}}``. The base risk (town, 35-49, medium) has 0.1 claims a year of
    2,000 each. The 30 brands differ in frequency alone, with a spread of 0.2 on the log scale, and many are
    thin. Counts are Poisson, or have (1 + `overdispersion`) times its variance. Claims are gamma with shape
    `claim_shape`. `premium` is a current tariff that ignores area and brand, at a loss ratio near 80%.
    """
    rng = np.random.default_rng(seed)
    size = whole_number("policies", policies, least=1)
    number("overdispersion", overdispersion, above=-1e-300)
    number("claim_shape", claim_shape, above=0)
    shares = 0.85 ** np.arange(_BRANDS)
    brands = zip(shares / shares.sum(), np.exp(0.2 * rng.standard_normal(_BRANDS)).tolist(), strict=True)
    factors = _FACTORS | {
        "brand": {f"B{i + 1}": (share, risk, 1.0) for i, (share, risk) in enumerate(brands)}
    }
    frame = pd.DataFrame({"policy": np.arange(1, size + 1)})
    frequency, severity, tariff = np.full(size, 0.1), np.full(size, 2000.0), np.full(size, 300.0)
    for column, levels in factors.items():
        share, by_count, by_size = np.array(list(levels.values())).T
        codes = rng.choice(len(levels), size, p=share)
        frame[column] = np.array(list(levels))[codes]
        frequency, severity = frequency * by_count[codes], severity * by_size[codes]
        tariff = tariff if column in ("area", "brand") else tariff * (by_count * by_size)[codes] ** 0.8
    exposure = np.where(rng.random(size) < 0.6, 1.0, rng.integers(1, 12, size) / 12)
    expected = exposure * frequency
    claims = rng.poisson(rng.gamma(expected / overdispersion, overdispersion) if overdispersion else expected)
    amount = rng.gamma(claims * claim_shape, severity / claim_shape)
    frame = frame.assign(
        exposure=exposure, claims=claims, amount=amount, premium=(tariff * exposure).round(2)
    )
    frame = frame.assign(true_frequency=frequency, true_severity=severity)
    frame.attrs["relativities"] = {
        c: {level: v[1:] for level, v in levels.items()} for c, levels in factors.items()
    }
    return frame
