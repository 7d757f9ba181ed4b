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
PAPER_COMPANIES = 7
LARGE = {"age": 7, "region": 10, "vehicle": 6, "bonus": 5, "gender": 2}


def levels(sizes):
    return {name: list(range(size)) for name, size in sizes.items()}


def data_file(name):
    return Path(os.environ["BAYESRATE_DATA"]) / name


def paper_market(profiles, seed):
    return br.datasets.simulate_market(profiles, companies=PAPER_COMPANIES, factors=levels(PAPER), seed=seed)


def short_fit(model, quotes, seed, chains=2):
    with warnings.catch_warnings(action="ignore", category=br.BayesrateWarning):
        return model.fit(quotes, seed=seed, draws=500, chains=chains, progress=False)


def root_mean_square(errors):
    return np.sqrt(np.mean(errors**2))


def log_error(fit, rows, column):
    return root_mean_square(np.log(fit.predict(rows)["mean"] / rows[column]))


def relativities_against_truth(fit, quotes):
    """Each company's log error in each relativity, and whether its interval holds the truth."""
    table = fit.relativities().query("company != 'market' and upper > lower")
    base = fit.base
    true = []
    for company, term, level in table[["company", "term", "level"]].to_numpy():
        scale = quotes.attrs["relativities"][company][term]
        true.append(scale[level] / scale[base[term]])
    true = np.array(true)
    return np.log(table["mean"] / true), (table["lower"] <= true) & (true <= table["upper"])


def pairs_of(matrix):
    return np.asarray(matrix)[np.tril_indices(len(matrix), -1)]


def true_correlations(quotes):
    return pairs_of(pd.DataFrame(quotes.attrs["correlations"]))


def correlations_held(fit, quotes):
    """Whether each pair's 90% interval holds the truth."""
    true = true_correlations(quotes)
    lower = pairs_of(fit.correlations(quantile=0.05))
    upper = pairs_of(fit.correlations(quantile=0.95))
    return (lower <= true) & (true <= upper)


def least_squares_correlations(quotes):
    """Of the residuals, where every company quoted every one of the paper's profiles."""
    log_premiums = np.log(quotes["premium"].to_numpy().reshape(-1, PAPER_COMPANIES))
    profiles = quotes[list(PAPER)].iloc[::PAPER_COMPANIES]
    design = pd.get_dummies(profiles.astype(str), dtype=float).to_numpy()
    residuals = log_premiums - design @ np.linalg.lstsq(design, log_premiums)[0]
    return pairs_of(np.corrcoef(residuals.T))


def oklahoma():
    quotes = pd.read_csv(data_file("oklahoma_quotes_2026.csv"))
    model = br.Market(["territory", "scenario", "gender"], premium="premium_6m", company="carrier")
    errors = []
    covered = []
    for seed in range(10):
        kept = quotes.groupby("carrier").sample(12, random_state=seed)
        rest = quotes.drop(kept.index)
        fit = short_fit(model, kept, seed)
        errors.append(log_error(fit, rest, "premium_6m"))
        lower, upper = np.quantile(fit.simulate(rest, seed=seed), [0.05, 0.95], axis=1)
        covered.append(rest["premium_6m"].between(lower, upper).mean())
    print(f"Oklahoma: log error {np.mean(errors):.4f} {np.round(errors, 3)}, coverage {np.mean(covered):.3f}")
    assert np.mean(errors) <= 0.105
    assert 0.85 <= np.mean(covered) <= 0.95


def recovery():
    quotes = paper_market(400, seed=1)
    fit = short_fit(br.Market(list(PAPER), premium="premium"), quotes, seed=1)
    errors, held = relativities_against_truth(fit, quotes)
    print(
        f"Recovery: {len(held)} relativities, log error {root_mean_square(errors):.4f}, held {held.mean():.3f}"
    )

    true = true_correlations(quotes)
    error = root_mean_square(pairs_of(fit.correlations()) - true)
    pairs_held = correlations_held(fit, quotes).sum()
    classical_error = root_mean_square(least_squares_correlations(quotes) - true)
    print(f"  correlations: error {error:.3f}, {pairs_held} of {len(true)} held; {fit.diagnostics()}")
    print(f"  correlations of least-squares residuals: error {classical_error:.3f}")
    assert 0.8 <= held.mean() <= 0.97
    assert error < 1.2 * classical_error


def coverage(markets=50):
    model = br.Market(["age", "region", "vehicle", "bonus"], premium="premium")
    shares = []
    for seed in range(markets):
        quotes = br.datasets.simulate_market(40, declined=0.1, seed=seed)
        fit = short_fit(model, quotes, seed, chains=1)
        _, held = relativities_against_truth(fit, quotes)
        shares.append([held.mean(), correlations_held(fit, quotes).mean()])
    mean = np.mean(shares, axis=0)
    error = np.std(shares, axis=0, ddof=1) / markets**0.5
    print(f"Coverage of relativities and correlations: {mean.round(3)}, standard errors {error.round(3)}")
    assert np.all(np.abs(mean - 0.9) < 3 * error)


def design(budget=150, markets=3):
    model = br.Market(list(PAPER), premium="premium")
    designed = br.design_quotes(levels(PAPER), budget=budget, seed=0).profiles
    errors = np.empty((markets, 2))
    for seed in range(markets):
        truth = paper_market(500, seed)
        drawn = np.random.default_rng(seed).integers(list(PAPER.values()), size=(budget, len(PAPER)))
        for way, profiles in enumerate([designed, pd.DataFrame(drawn, columns=list(PAPER))]):
            fit = short_fit(model, paper_market(profiles, seed), seed)
            # Random profiles can miss a level altogether. They are not charged for it.
            is_priced = np.all([truth[name].isin(profiles[name]) for name in PAPER], axis=0)
            errors[seed, way] = log_error(fit, truth[is_priced], "expected")
            print(f"  market {seed}: {errors[seed, way]:.4f}, {fit.diagnostics().divergences} divergences")
    means = errors.mean(axis=0).round(4)
    print(f"Design: log error, designed and random {means}; by market {errors.round(4).tolist()}")
    assert np.all(errors[:, 0] < errors[:, 1])


def timed_fit(model, data):
    with warnings.catch_warnings(action="ignore"):  # Compile before the clock starts.
        model.fit(data.sample(3000, random_state=0), seed=1, draws=10, chains=1, progress=False)
    wall_start = time.perf_counter()
    cpu_start = time.process_time()
    fit = model.fit(data, seed=1, progress=False)
    wall = time.perf_counter() - wall_start
    cpu = time.process_time() - cpu_start
    print(f"{type(model).__name__}: {wall:.1f} s, {cpu:.1f} CPU s")
    return fit


def large():
    """A Poisson fit is timed first, as a measure of the machine."""
    factors = ["area", "power", "vehicle_age", "driver_age", "bonus_malus", "brand", "fuel", "region"]
    motor = pd.read_parquet(data_file("french_motor.parquet"))
    timed_fit(br.Frequency(factors, claims="claims", exposure="exposure"), motor)

    quotes = br.datasets.simulate_market(1000, companies=30, factors=levels(LARGE), declined=0.1, seed=1)
    fit = timed_fit(br.Market(list(LARGE), premium="premium"), quotes)
    errors, held = relativities_against_truth(fit, quotes)
    print(f"  {fit.diagnostics()}; log error {root_mean_square(errors):.4f}, held {held.mean():.3f}")
    assert fit.diagnostics().ok


if __name__ == "__main__":
    studies = {study.__name__: study for study in (oklahoma, recovery, coverage, design, large)}
    for name in sys.argv[1:] or studies:
        studies[name]()
