"""How often `check()` fails right models and catches wrong ones, over simulated data sets.

    python tests/benchmarks/check_power.py [--sets 40] [--only WORD]

It prints the tables of docs/checks.md. Every data set is fitted with two chains of 200 draws.
"""

import argparse
import warnings
import zlib
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayesrate as br

FACTORS = ["area", "driver_age", "vehicle"]
COUNTS = {"claims": "claims", "exposure": "exposure"}
RATES = {"rate": "rate", "exposure": "exposure"}


def policies(rng, size=10_000, **settings):
    return br.datasets.simulate_portfolio(size, seed=int(rng.integers(2**31)), **settings)


def cells_of_policies(rng, size=100_000, overdispersion=0.0):
    """45 cells with Poisson counts, or with (1 + overdispersion) times that variance."""
    frame = policies(rng, size)
    frame = frame.assign(mean=frame["exposure"] * 0.1 * relativity(frame))
    cells = frame.groupby(FACTORS, as_index=False)[["exposure", "mean"]].sum()
    mean = cells["mean"]
    if overdispersion:
        mean = rng.gamma(mean / overdispersion, overdispersion)
    return cells.assign(claims=rng.poisson(mean))


def relativity(frame):
    """Each policy's true relativity for frequency, over the three factors."""
    by_factor = []
    for factor in FACTORS:
        levels = frame.attrs["relativities"][factor]
        by_factor.append(frame[factor].map({level: values[0] for level, values in levels.items()}))
    return np.prod(by_factor, axis=0)


def interacting(rng):
    """Young drivers of large vehicles claim three times as often as the main effects say."""
    frame = policies(rng, 20_000)
    both = (frame["driver_age"] == "18-24") & (frame["vehicle"] == "large")
    return frame.assign(
        claims=rng.poisson(frame["exposure"] * frame["true_frequency"] * np.where(both, 3, 1))
    )


def claims(rng, *, lognormal, size=1000):
    frame = policies(rng, size)
    noise = rng.lognormal(-0.5, 1, size) if lognormal else rng.gamma(1.5, 1 / 1.5, size)
    return frame.assign(amount=frame["true_severity"] * noise)


def heavy_claims(rng, size=2000, interaction=1.0):
    """Pareto claims of shape 1.8, which have no variance. Those of large vehicles in cities may cost more."""
    frame = policies(rng, size)
    both = (frame["area"] == "city") & (frame["vehicle"] == "large")
    mean = frame["true_severity"] * np.where(both, interaction, 1)
    return frame.assign(amount=mean * 0.8 * rng.pareto(1.8, size))


def uneven_claims(rng):
    """Lognormal claims with a log standard deviation of 0.6, but 1.5 in cities, where they cost more."""
    frame = policies(rng, 2000)
    mean = frame["true_severity"] * np.where(frame["area"] == "city", 5, 1)
    sigma = np.where(frame["area"] == "city", 1.5, 0.6)
    return frame.assign(amount=mean * rng.lognormal(-(sigma**2) / 2, sigma))


def heavy_costs(rng, size=10_000, short=1.0):
    """Counts with a risk of their own for each policy, and lognormal claims. Short policies may claim more."""
    frame = policies(rng, size)
    root = np.sqrt(relativity(frame))
    own_risk = rng.gamma(1, 1, size) * np.where(frame["exposure"] < 0.5, short, 1)
    count = rng.poisson(0.15 * root * frame["exposure"] * own_risk)
    owner = np.repeat(np.arange(size), count)
    amounts = 1000 * root[owner] * rng.lognormal(0, 1.5, len(owner))
    return frame.assign(claims=count, amount=np.bincount(owner, amounts, size))


def layered_book(rng, size=10_000):
    """Policies with deductibles and limits, and a table of what was paid on their lognormal losses."""
    frame = policies(rng, size)
    frame["deductible"] = rng.choice([0.0, 500.0, 1500.0], size)
    frame["limit"] = rng.choice([5000.0, 20_000.0], size)
    losses = frame.loc[frame.index.repeat(rng.poisson(0.4 * relativity(frame) * frame["exposure"]))]
    loss = losses["true_severity"] * rng.lognormal(-0.5, 1, len(losses))
    paid = losses[["policy"]].assign(amount=np.minimum(loss - losses["deductible"], losses["limit"]))
    paid = paid[paid["amount"] > 0].reset_index(drop=True)
    totals = (
        paid.groupby("policy")["amount"]
        .agg(claims="size", amount="sum")
        .reindex(frame["policy"], fill_value=0)
    )
    return frame.assign(claims=totals["claims"].to_numpy(), amount=totals["amount"].to_numpy()), paid


def compound(rng):
    """Tweedie with power 1.5: both the number and the size of claims go as the root of the rate."""
    frame = policies(rng, 5000)
    root = np.sqrt(relativity(frame))
    return frame.assign(amount=rng.gamma(rng.poisson(0.15 * root * frame["exposure"]), 1000 * root))


def table(rng, truth):
    """15 territories by 7 classes, with relativities up to 3 and 4, and errors of 4% in a typical cell."""
    territory, group = (codes.ravel() for codes in np.indices((15, 7)))
    of_territory = np.linspace(1, 3, 15)[territory]
    of_group = np.linspace(1, 4, 7)[group]
    exposure = 1000 * rng.lognormal(0, 0.7, len(territory))
    noise = 0.04 * np.sqrt(1000 / exposure) * rng.standard_normal(len(territory))
    rate = {
        "multiplicative": of_territory * of_group + 3 * noise,
        "additive": of_territory + of_group - 1 + 3 * noise,
        "boxcox": (np.sqrt(of_territory) + np.sqrt(of_group) - 1 + noise) ** 2,
    }[truth]
    return pd.DataFrame({"territory": territory, "group": group, "exposure": exposure, "rate": 50 * rate})


def quotes(rng, interaction=0.0):
    """5 companies quote 60 profiles, with errors that have a correlation of 0.6."""
    company, zone, age, car = (codes.ravel() for codes in np.indices((5, 5, 4, 3)))
    log_premium = 6 + 0.2 * rng.standard_normal(5)[company]
    for level in (zone, age, car):
        effects = 0.15 * np.arange(5) + 0.05 * rng.standard_normal((5, 5))
        log_premium += effects[company, level]
    log_premium[(zone == 0) & (age == 0)] += interaction
    shared_noise = np.tile(rng.standard_normal(60), 5)
    noise = np.sqrt(0.6) * shared_noise + np.sqrt(0.4) * rng.standard_normal(300)
    columns = {"company": company, "zone": zone, "age": age, "car": car}
    return pd.DataFrame(columns | {"premium": np.exp(log_premium + 0.06 * noise)})


def cell_model(form):
    return br.CellModel(["territory", "group"], **RATES, form=form)


POISSON = br.Frequency([*FACTORS, br.Pooled("brand")], **COUNTS)
GAMMA = br.Severity(FACTORS, amount="amount")
TARIFF = br.FrequencySeverity(br.Frequency(FACTORS, **COUNTS), replace(GAMMA, claims="claims"))
TWEEDIE = br.Tweedie(FACTORS, amount="amount", exposure="exposure")
MARKET = br.Market(["zone", "age", "car"], premium="premium")
RIGHT = {
    "Poisson, 45 cells": (br.Frequency(FACTORS, **COUNTS), cells_of_policies),
    "Negative binomial, 10,000 policies": (
        br.Frequency(POISSON.terms, **COUNTS, family="negative_binomial"),
        partial(policies, overdispersion=0.3),
    ),
    "Gamma, 1,000 claims": (GAMMA, partial(claims, lognormal=False)),
    "Lognormal, 1,000 claims": (
        br.Severity(FACTORS, amount="amount", family="lognormal"),
        partial(claims, lognormal=True),
    ),
    "Poisson times gamma, 10,000 policies": (
        br.FrequencySeverity(POISSON, br.Severity(FACTORS, amount="amount", claims="claims")),
        policies,
    ),
    "Tweedie, 5,000 policies": (TWEEDIE, compound),
    "Robust Poisson, 10,000 policies with twice its variance": (
        POISSON,
        partial(policies, overdispersion=1.0),
    ),
    "Robust gamma, 2,000 Pareto claims": (GAMMA, heavy_claims),
    "Robust gamma with a cap, 2,000 Pareto claims": (replace(GAMMA, cap=10_000), heavy_claims),
    "Robust Poisson times gamma, 10,000 heavy-tailed policies": (TARIFF, heavy_costs),
    "Robust Tweedie, 10,000 heavy-tailed policies": (TWEEDIE, heavy_costs),
    "Multiplicative, 105 cells": (cell_model("multiplicative"), partial(table, truth="multiplicative")),
    "Additive, 105 cells": (cell_model("additive"), partial(table, truth="additive")),
    "Box-Cox, 105 cells": (cell_model("boxcox"), partial(table, truth="boxcox")),
    "Market, 300 quotes": (MARKET, quotes),
}
WRONG = {
    "Poisson on 10,000 policies with 1.3 times its variance, not robust": (
        replace(POISSON, robust=False),
        partial(policies, overdispersion=0.3),
    ),
    "Poisson on 45 cells with 4 times its variance, not robust": (
        br.Frequency(FACTORS, **COUNTS, robust=False),
        partial(cells_of_policies, overdispersion=3.0),
    ),
    "Gamma on 1,000 lognormal claims, not robust": (
        replace(GAMMA, robust=False),
        partial(claims, lognormal=True),
    ),
    "One shape for 2,000 claims that are far more skewed in cities": (GAMMA, uneven_claims),
    "No interaction, where Pareto claims in one of nine combinations cost four times as much": (
        GAMMA,
        partial(heavy_claims, size=5000, interaction=4.0),
    ),
    "Short policies claim twice as often: Poisson times gamma": (TARIFF, partial(heavy_costs, short=2.0)),
    "Short policies claim twice as often: Tweedie": (TWEEDIE, partial(heavy_costs, short=2.0)),
    "No interaction, where 1.6% of 20,000 policies have triple the rate": (POISSON, interacting),
    "No interaction, where 3 of a market's 60 profiles cost 65% more": (
        MARKET,
        partial(quotes, interaction=0.5),
    ),
    "Multiplicative on 105 additive cells": (cell_model("multiplicative"), partial(table, truth="additive")),
}


def failures(name, model, make, sets):
    """The names of the failed checks, for each data set."""
    failed_checks = []
    for number in range(sets):
        data = make(np.random.default_rng([zlib.crc32(name.encode()), number]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.BayesrateWarning)  # Chains this short are reported as such.
            checks = model.fit(data, seed=number, draws=200, chains=2, progress=False).check()
        failed_checks.append(list(checks.index[~checks["passed"]]))
    return failed_checks


def line(name, failed_checks):
    """A line of the Markdown table."""
    sets = len(failed_checks)
    failed = sum(1 for checks in failed_checks if checks)
    low, high = stats.binomtest(failed, sets).proportion_ci()
    common = Counter(check for checks in failed_checks for check in checks).most_common(3)
    names = ", ".join(f"`{check}` {count}" for check, count in common)
    return f"| {name} | {failed} of {sets} | {low:.1%} to {high:.1%} | {names} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=40, help="data sets for each row")
    parser.add_argument("--only", default="", help="run the rows whose name has this text")
    arguments = parser.parse_args()
    for title, cases in (("right model", RIGHT), ("wrong model", WRONG)):
        print(f"\n| {title} | any check failed | 95% interval | commonest failures |\n|---|---|---|---|")
        everything = []
        for name, (model, make) in cases.items():
            if arguments.only in name:
                failed_checks = failures(name, model, make, arguments.sets)
                everything += failed_checks
                print(line(name, failed_checks), flush=True)
        if everything and cases is RIGHT:
            print(line("All", everything))


if __name__ == "__main__":
    main()
