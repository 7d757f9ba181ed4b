"""The evidence in docs/rate-level.md and docs/time.md.

python tests/benchmarks/rate_level.py coverage [books]   the indication's interval, on simulated books
python tests/benchmarks/rate_level.py backtest           the French panel, from BAYESRATE_DATA
python tests/benchmarks/rate_level.py earn [policies]    the time and memory of earning a large book
"""

import os
import resource
import sys
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrate as br

DAY = np.timedelta64(1, "D")
AREAS = {"rural": 0.8, "town": 1.0, "city": 1.4}
POLICIES_A_YEAR = 3000
YEARS_A_POLICY = 8.0
"""Each row stands for several, so that a year has about 2,500 claims."""
FREQUENCY = 0.1
SIZE = 2000.0
PREMIUM = 300.0
FACTORS = (1.05, 1.25)
FACTOR_SD = (0.02, 0.06)
"""Of the last two years."""
LOADINGS = {"claims_handling": 0.05, "fixed_expense": 20.0, "variable_expense": 0.15, "profit": 0.05}

TRUTHS = {
    "drawn from the priors": lambda rng: (rng.normal(0, 0.06), min(rng.lognormal(np.log(0.05), 0.9), 1)),
    "drift 4%, shocks 2%": lambda rng: (0.04, 0.02),
    "drift 4%, shocks 5%": lambda rng: (0.04, 0.05),
    "drift 8%, shocks 5%": lambda rng: (0.08, 0.05),
    "drift 4%, shocks 15%": lambda rng: (0.04, 0.15),
}


def simulated_book(years, drift, spread, rng):
    """Policies with their claims as reported, and the true change for rates that start after the last year."""
    year = np.repeat(np.arange(years), POLICIES_A_YEAR)
    area = rng.choice(list(AREAS), len(year))
    relativity = pd.Series(area).map(AREAS).to_numpy()
    correlated = (rng.normal() + rng.normal(size=len(FACTORS))) / np.sqrt(2)
    sd = np.array(FACTOR_SD)
    factors = np.append(np.ones(years - len(FACTORS)), FACTORS * np.exp(sd * correlated - sd**2 / 2))
    level = np.exp(drift * (np.arange(years) + 0.5 - years) + rng.normal(0, spread, years))
    claims = rng.poisson(YEARS_A_POLICY * FREQUENCY * relativity * (level / factors)[year])
    policies = pd.DataFrame({"year": 2010 + year, "area": area, "exposure": YEARS_A_POLICY, "claims": claims})
    policies["amount"] = rng.gamma(2 * claims, SIZE / 2)
    policies["premium"] = PREMIUM * YEARS_A_POLICY

    cost = FREQUENCY * SIZE * relativity.mean() * np.exp(drift + rng.normal(0, spread))
    outgo = cost * (1 + LOADINGS["claims_handling"]) + LOADINGS["fixed_expense"]
    return policies, outgo / (1 - LOADINGS["variable_expense"] - LOADINGS["profit"]) / PREMIUM - 1


def model_of(years, with_trend=True):
    last = range(2010 + years - len(FACTORS), 2010 + years)
    young = br.Development(
        "year", dict(zip(last, FACTORS, strict=True)), sd=dict(zip(last, FACTOR_SD, strict=True))
    )
    terms = ["area", young, br.Trend("year")] if with_trend else ["area", young]
    frequency = br.Frequency(terms, claims="claims", exposure="exposure")
    return br.FrequencySeverity(frequency, br.Severity([], amount="amount", claims="claims"))


def held(years, truth, books, with_trend=True):
    """For each book, whether the 90% interval holds the true change, and its width."""
    rng = np.random.default_rng(zlib.crc32(f"{years} {truth}".encode()))
    found = []
    for seed in range(books):
        policies, change = simulated_book(years, *TRUTHS[truth](rng), rng)
        fit = model_of(years, with_trend).fit(policies, seed=seed, draws=500, progress=False)
        row = fit.indication(policies, premium="premium", **LOADINGS).table.loc["total"]
        found.append(
            (row["lower"] <= change <= row["upper"], row["upper"] - row["lower"], fit.diagnostics().ok)
        )
    return np.array(found)


def coverage(books=400):
    print("| truth | 3 years | 10 years |\n|---|---|---|")
    for truth, with_trend in [*((truth, True) for truth in TRUTHS), ("drift 4%, shocks 5%", False)]:
        results = [held(years, truth, books, with_trend) for years in (3, 10)]
        cells = [f"{each[:, 0].mean():.1%} (±{np.median(each[:, 1]) / 2:.0%})" for each in results]
        name = truth if with_trend else f"{truth}, fitted with no `Trend`"
        assert all(each[:, 2].all() for each in results), "a fit did not pass its diagnostics"
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def backtest():
    panel = pd.read_parquet(Path(os.environ["BAYESRATE_DATA"]) / "fremotor_panel.parquet")
    factors = ["Usage", "VehType", "VehPower"]
    crossed = [br.Interaction(name, "Year") for name in factors]
    models = {
        "no `Trend`": [],
        "`Trend`": [br.Trend("Year")],
        "and segments' shocks": [br.Trend("Year"), *crossed],
    }
    print(f"| model | totals | cells | {' | '.join(factors)} |\n|---|---|---|---|---|---|")
    for name, of_time in models.items():
        fit = br.Frequency([*factors, *of_time], claims="NbClaim", exposure="Expo").fit(
            panel, seed=1, progress=False
        )
        totals = fit.backtest("Year", panel, first=2002)
        entries = [f"{totals['held'].sum()} of {len(totals)}, {_score(totals)}"]
        for by in [factors, *factors]:
            segments = fit.backtest("Year", panel, first=2002, by=by).drop(index="total", level=1)
            entries.append(f"{segments['held'].mean():.0%}, {_score(segments)}")
        print(f"| {name} | {' | '.join(entries)} |", flush=True)


def _score(table):
    return f"{table['score'].sum() / table['actual'].sum():.2f}"


def earn(count=5_000_000):
    """Yearly policies with text for their numbers, five factors, a premium, and a claim for one in ten."""
    rng = np.random.default_rng(1)
    start = np.datetime64("2019-01-01") + DAY * rng.integers(0, 5 * 365, count)
    policies = pd.DataFrame(
        {"policy": "P" + pd.Series(np.arange(count)).astype(str), "from": start, "to": start + 364 * DAY}
    )
    for name in "abcde":
        policies[name] = pd.Categorical.from_codes(rng.integers(0, 8, count), list("stuvwxyz"))
    policies["premium"] = rng.gamma(4, 100, count)
    owner = rng.integers(0, count, count // 10)
    claims = pd.DataFrame({"policy": policies["policy"].array[owner], "cost": rng.gamma(2, 900, len(owner))})
    claims["on"] = start[owner] + DAY * rng.integers(0, 365, len(owner))
    began = time.perf_counter()
    earned = br.earn(
        policies,
        start="from",
        end="to",
        premium="premium",
        claims=claims,
        date="on",
        policy="policy",
        amount="cost",
    )
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    assert earned["claims"].sum() == len(claims)
    print(
        f"{count:,} policies became {len(earned):,} rows in {seconds:.0f} s. The process peaked at {peak:.1f} GB."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesrateWarning)
    {"coverage": coverage, "backtest": backtest, "earn": earn}[sys.argv[1]](*map(int, sys.argv[2:]))
