"""Coverage where the family is wrong: simulated books with heavy tails or overdispersed counts.

    python tests/benchmarks/heavy_tails.py [data sets]

Each book has two factors with known relativities. It prints a table of docs/calibration.md.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats

import bayesrate as br

TERMS = [br.Factor("a", base=0), br.Factor("b", base=0)]
LEVELS = {"a": 4, "b": 6}
POLICIES = 20_000
FREQUENCY = 0.1
SIZES = {
    "lognormal, sigma 1.5": stats.lognorm(1.5),
    "Pareto, index 2.5": stats.lomax(2.5),
    "Pareto, index 1.5": stats.lomax(1.5),
    "gamma": stats.gamma(1.5),
}


def two_parts(robust=True, cap=None):
    return br.FrequencySeverity(
        br.Frequency(TERMS, claims="claims", exposure="exposure", robust=robust),
        br.Severity(TERMS, amount="amount", claims="claims", robust=robust, cap=cap),
    )


MODELS = {
    "robust=False": two_parts(robust=False),
    "default": two_parts(),
    'cap="auto"': two_parts(cap="auto"),
    "Tweedie": br.Tweedie(TERMS, amount="amount", exposure="exposure"),
}
BOOKS = {name: (sizes, 1.0) for name, sizes in SIZES.items()}
BOOKS["gamma, counts of twice the Poisson's variance"] = (SIZES["gamma"], 2.0)


def book(rng, sizes, count_variance):
    """Two years of the same policies, and each level's true relativity."""
    rows = pd.DataFrame({name: rng.integers(count, size=POLICIES) for name, count in LEVELS.items()})
    rows["exposure"] = rng.uniform(0.2, 1, POLICIES)
    of_counts, of_sizes = (
        {name: rng.normal(0, 0.15, count) for name, count in LEVELS.items()} for _ in range(2)
    )
    expected = FREQUENCY * rows["exposure"] * np.exp(sum(of_counts[name][rows[name]] for name in LEVELS))
    size = 1000 * np.exp(sum(of_sizes[name][rows[name]] for name in LEVELS))

    def year():
        beyond_poisson = max(count_variance - 1, 1e-9)
        claims = rng.poisson(rng.gamma(expected / beyond_poisson, beyond_poisson))
        owner = np.repeat(np.arange(POLICIES), claims)
        amounts = size[owner] * sizes.rvs(len(owner), rng)
        return rows.assign(claims=claims, amount=np.bincount(owner, amounts, POLICIES))

    logs = [of_counts[name] + of_sizes[name] for name in LEVELS]
    return year(), year(), np.exp(np.concatenate([each - each[0] for each in logs]))


def one_book(name, seed):
    """For each model, the shares of relativities and of next year's segments that their 90% ranges hold."""
    warnings.simplefilter("ignore")
    this_year, next_year, truth = book(np.random.default_rng(seed), *BOOKS[name])
    cost = next_year.groupby("b")["amount"].sum().to_numpy()
    figures = {}
    for label, model in MODELS.items():
        fit = model.fit(this_year, seed=seed, draws=500, chains=2, progress=False)
        table = fit.relativities()
        holds = (table["lower"] <= truth) & (truth <= table["upper"])
        outlook = fit.forecast(by="b").drop("total")
        held = (outlook["lower"] <= cost) & (cost <= outlook["upper"])
        figures[label] = (holds[truth != 1].mean(), held.mean())
    return figures


def main(count):
    print(f"| claims | {' | '.join(MODELS)} |\n|---{'|---' * len(MODELS)}|")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for name in BOOKS:
            books = list(pool.map(partial(one_book, name), range(count)))
            means = [np.mean([figures[label] for figures in books], axis=0) for label in MODELS]
            print(f"| {name} | {' | '.join('{:.0%}, {:.0%}'.format(*each) for each in means)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
