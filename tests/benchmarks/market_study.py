"""The figures of simulated markets in docs/market.md: ``python tests/benchmarks/market_study.py [study ...]``.

Each study prints its figures and fails if it misses its target. BAYESRATE_DATA names the folder of data sets.
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from run import run

import bayesrate as br

PAPER = {"gender": 2, "age": 7, "history": 21, "vehicle": 6, "vehicle_age": 13, "region": 58}
PAPER_COMPANIES = 7


def levels(sizes):
    return {name: list(range(size)) for name, size in sizes.items()}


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
            print(f"  market {seed}: {errors[seed, way]:.4f}, R-hat {fit.diagnostics().max_rhat:.3f}")
    means = errors.mean(axis=0).round(4)
    print(f"Design: log error, designed and random {means}; by market {errors.round(4).tolist()}")
    assert np.all(errors[:, 0] < errors[:, 1])


def scarce():
    """Hardly more quotes than levels, so that it stays in doubt who are sisters."""
    factors = levels({"region": 30, "history": 12, "age": 7})
    profiles = br.design_quotes(factors, budget=65, seed=0).profiles
    quotes = br.datasets.simulate_market(profiles, companies=7, factors=factors, seed=0)
    start = time.perf_counter()
    fit = br.Market(list(factors), premium="premium").fit(quotes, seed=1, progress=False)
    print(f"Scarce quotes: {time.perf_counter() - start:.0f} s, {fit.diagnostics()}")
    assert fit.diagnostics().ok


def postcode_survey(postcodes, quotes_each, drivers=1):
    """25 companies, each with its own steepness. With several drivers, each departs in single postcodes too."""
    rng = np.random.default_rng(0)
    axes = {"company": range(25), "postcode": range(postcodes), "driver": range(drivers)}
    grid = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    company, postcode, driver = (grid[name] for name in axes)
    log = (
        rng.normal(0, 0.3, 25)[company]
        + rng.normal(0, 0.15, postcodes)[postcode] * rng.normal(1, 0.3, 25)[company]
    )
    if drivers > 1:
        log += np.linspace(0.6, 0, drivers)[driver] * rng.normal(1, 0.2, 25)[company]
        log += rng.normal(0, 0.04, (25, postcodes))[company, postcode]
    grid = grid.assign(premium=500 * np.exp(log + rng.normal(0, 0.06 if drivers == 1 else 0.03, len(grid))))
    model = br.Market([br.Pooled("postcode"), *["driver"] * (drivers > 1)], premium="premium")
    return model, grid.groupby("company").sample(quotes_each, random_state=1), grid


def timed_fit(model, quotes, grid, seed=1):
    with warnings.catch_warnings(action="ignore"):  # Compile before the clock starts.
        model.fit(quotes, seed=1, draws=10, chains=1, progress=False)
    start = time.perf_counter()
    fit = model.fit(quotes, seed=seed, progress=False)
    seconds = time.perf_counter() - start
    hidden = grid.drop(quotes.index).sample(1000, random_state=0)
    lower, upper = np.quantile(fit.simulate(hidden, seed=1), [0.05, 0.95], axis=1)
    covered = hidden["premium"].between(lower, upper).mean()
    print(f"{seconds:.1f} s, log error {log_error(fit, hidden, 'premium'):.4f}, covered {covered:.3f}")
    print(f"  {fit.diagnostics()}")
    assert fit.diagnostics().ok
    return seconds


def postcodes(seeds=5):
    """Against glum's fit of the French book, as `run.py` times it. How long a fit runs differs by seed."""
    run("glum")  # This fills the disk's cache.
    glum = run("glum")["fit"]
    ratios = {}
    for drivers in (1, 4):
        survey = postcode_survey(300, 100, drivers)
        ratios[drivers] = np.array([timed_fit(*survey, seed) for seed in range(1, seeds + 1)]) / glum
        print(f"300 postcodes and {drivers} drivers: {ratios[drivers].round(1)} times glum's {glum:.2f} s")
    assert ratios[1].max() <= 40


def memory():
    """Run it alone, since the peak is that of the process."""
    timed_fit(*postcode_survey(2000, 400))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"2,000 postcodes: a peak of {peak:.2f} GB")
    assert peak < 4


if __name__ == "__main__":
    studies = {study.__name__: study for study in (recovery, coverage, design, scarce, postcodes, memory)}
    for name in sys.argv[1:] or studies:
        studies[name]()
