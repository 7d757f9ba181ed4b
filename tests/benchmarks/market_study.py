"""The figures in docs/market.md: ``python tests/benchmarks/market_study.py [study ...]``.

Each study prints its figures and fails if it misses its target. BAYESRATE_DATA names the folder of data sets.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrate as br

PAPER = {"gender": 2, "age": 7, "history": 21, "vehicle": 6, "vehicle_age": 13, "region": 58}
LARGE = {"age": 7, "region": 10, "vehicle": 6, "bonus": 5, "gender": 2}
SHORT = {"draws": 500, "chains": 2, "progress": False}


def levels(sizes):
    return {name: list(range(size)) for name, size in sizes.items()}


def short_fit(model, quotes, seed):
    with warnings.catch_warnings(action="ignore", category=br.BayesrateWarning):
        return model.fit(quotes, seed=seed, **SHORT)


def oklahoma():
    quotes = pd.read_csv(Path(os.environ["BAYESRATE_DATA"]) / "oklahoma_quotes_2026.csv")
    model = br.Market(["territory", "scenario", "gender"], premium="premium_6m", company="carrier")
    errors, covered = [], []
    for seed in range(10):
        kept = quotes.groupby("carrier").sample(12, random_state=seed)
        fit, rest = short_fit(model, kept, seed), quotes.drop(kept.index)
        errors.append(np.sqrt(np.mean(np.log(fit.predict(rest)["mean"] / rest["premium_6m"]) ** 2)))
        ends = np.quantile(fit.simulate(rest, seed=seed), [0.05, 0.95], axis=1)
        covered.append(rest["premium_6m"].between(*ends).mean())
    print(f"Oklahoma: log error {np.mean(errors):.4f} {np.round(errors, 3)}, coverage {np.mean(covered):.3f}")
    assert np.mean(errors) <= 0.105 and 0.85 <= np.mean(covered) <= 0.95


def against_truth(fit, quotes):
    """Each company's log error in each relativity, and whether its interval holds the truth."""
    table, truth = (
        fit.relativities().query("company != 'market' and upper > lower"),
        quotes.attrs["relativities"],
    )
    rows, base = table[["company", "term", "level"]].to_numpy(), fit.base
    true = np.array([truth[c][term][level] / truth[c][term][base[term]] for c, term, level in rows])
    return np.log(table["mean"] / true), (table["lower"] <= true) & (true <= table["upper"])


def recovery():
    quotes = br.datasets.simulate_market(400, companies=7, factors=levels(PAPER), seed=1)
    fit = short_fit(br.Market(list(PAPER), premium="premium"), quotes, 1)
    errors, held = against_truth(fit, quotes)
    true, pairs = pd.DataFrame(quotes.attrs["correlations"]).to_numpy(), np.tril_indices(7, -1)
    low, mean, high = (fit.correlations(quantile=q).to_numpy()[pairs] for q in (0.05, None, 0.95))
    gap, inside = (
        np.sqrt(np.mean((mean - true[pairs]) ** 2)),
        np.sum((low <= true[pairs]) & (true[pairs] <= high)),
    )
    print(
        f"Recovery: {len(held)} relativities, log error {np.sqrt(np.mean(errors**2)):.4f}, held {held.mean():.3f}"
    )
    print(f"  correlations: error {gap:.3f}, {inside} of 21 held; {fit.diagnostics()}")
    y = np.log(quotes["premium"].to_numpy().reshape(-1, 7))
    x = pd.get_dummies(quotes[list(PAPER)].iloc[::7].astype(str), dtype=float).to_numpy()
    classical = np.sqrt(np.mean((np.corrcoef((y - x @ np.linalg.lstsq(x, y)[0]).T) - true)[pairs] ** 2))
    print(f"  correlations of least-squares residuals: error {classical:.3f}")
    assert 0.8 <= held.mean() <= 0.97 and gap < 1.2 * classical


def coverage(markets=50):
    model, shares = br.Market(["age", "region", "vehicle", "bonus"], premium="premium"), []
    for seed in range(markets):
        quotes = br.datasets.simulate_market(40, declined=0.1, seed=seed)
        with warnings.catch_warnings(action="ignore", category=br.BayesrateWarning):
            fit = model.fit(quotes, seed=seed, draws=500, chains=1, progress=False)
        true, pairs = pd.DataFrame(quotes.attrs["correlations"]).to_numpy(), np.tril_indices(5, -1)
        low, high = (fit.correlations(quantile=q).to_numpy() for q in (0.05, 0.95))
        shares.append([against_truth(fit, quotes)[1].mean(), ((low <= true) & (true <= high))[pairs].mean()])
    mean, error = np.mean(shares, axis=0), np.std(shares, axis=0, ddof=1) / markets**0.5
    print(f"Coverage of relativities and correlations: {mean.round(3)}, standard errors {error.round(3)}")
    assert np.all(np.abs(mean - 0.9) < 3 * error)


def design(budget=150, markets=3):
    factors, errors = levels(PAPER), []
    model, designed = (
        br.Market(list(PAPER), premium="premium"),
        br.design_quotes(factors, budget=budget, seed=0),
    )
    for seed in range(markets):
        truth = br.datasets.simulate_market(500, companies=7, factors=factors, seed=seed)
        drawn = np.random.default_rng(seed).integers(list(PAPER.values()), size=(budget, len(PAPER)))
        for profiles in (designed.profiles, pd.DataFrame(drawn, columns=list(PAPER))):
            fit = short_fit(
                model, br.datasets.simulate_market(profiles, companies=7, factors=factors, seed=seed), seed
            )
            # Random profiles can miss a level altogether. They are not charged for it.
            rest = truth[np.all([truth[name].isin(profiles[name]) for name in PAPER], axis=0)]
            errors.append(np.sqrt(np.mean(np.log(fit.predict(rest)["mean"] / rest["expected"]) ** 2)))
            print(f"  market {seed}: {errors[-1]:.4f}, {fit.diagnostics().divergences} divergences")
    errors = np.reshape(errors, (-1, 2))
    print(
        f"Design: log error, designed and random {errors.mean(axis=0).round(4)}; by market {errors.round(4).tolist()}"
    )
    assert np.all(errors[:, 0] < errors[:, 1])


def large():
    quotes = br.datasets.simulate_market(1000, companies=30, factors=levels(LARGE), declined=0.1, seed=1)
    motor = pd.read_parquet(Path(os.environ["BAYESRATE_DATA"]) / "french_motor.parquet")
    factors = ["area", "power", "vehicle_age", "driver_age", "bonus_malus", "brand", "fuel", "region"]
    poisson, market = (
        br.Frequency(factors, claims="claims", exposure="exposure"),
        br.Market(list(LARGE), premium="premium"),
    )
    for model, data in ((poisson, motor), (market, quotes)):
        with warnings.catch_warnings(action="ignore"):  # Compile before the clock starts.
            model.fit(data.sample(3000, random_state=0), seed=1, draws=10, chains=1, progress=False)
        wall, cpu = time.perf_counter(), time.process_time()
        fit = model.fit(data, seed=1, progress=False)
        print(
            f"{type(model).__name__}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} CPU s"
        )
    errors, held = against_truth(fit, quotes)
    print(f"  {fit.diagnostics()}; log error {np.sqrt(np.mean(errors**2)):.4f}, held {held.mean():.3f}")
    assert fit.diagnostics().ok


if __name__ == "__main__":
    studies = {study.__name__: study for study in (oklahoma, recovery, coverage, design, large)}
    for name in sys.argv[1:] or studies:
        studies[name]()
