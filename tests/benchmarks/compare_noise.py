"""Whether `compare` prefers a column of noise, or misses a real factor, when a gamma is fitted to heavy-tailed claims.

Run it in tests/: ``python -m benchmarks.compare_noise``. It prints the table of docs/comparison.md.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from helpers import severity

import bayesrate as br

SETS = 16
MODELS = {
    "right": severity(["a", "real"]),
    "noise": severity(["a", "real", "noise"]),
    "lacking": severity(["a"]),
}


def claims(rng, tail, size=2000):
    """`real` doubles the cost, and the ten levels of `noise` do nothing."""
    levels = {"a": 3, "real": 2, "noise": 10}
    frame = pd.DataFrame({name: rng.integers(count, size=size) for name, count in levels.items()})
    error = rng.lognormal(0, 1.5, size) if tail == "lognormal" else rng.pareto(1.5, size)
    return frame.assign(amount=1000 * np.exp(0.3 * frame["a"] + 0.7 * frame["real"]) * error)


def untempered(fit):
    """The same draws, to be scored by the plain average of their densities."""
    result = fit._result
    return br.Fit(replace(result, parts={"severity": replace(result.first, overdispersion=None)}))


def wins(tail, seed):
    """For each way of scoring, whether each wrong model is ahead of the right one."""
    rng = np.random.default_rng(seed)
    data = claims(rng, tail)
    new = claims(rng, tail)
    fits = br.fit_many(MODELS, data, seed=seed, draws=200, chains=2)
    tables = {
        "leave-one-out": br.compare(fits, refits=2),
        "new claims": br.compare(fits, data=new),
        "new claims, untempered": br.compare({name: untempered(fit) for name, fit in fits.items()}, data=new),
    }
    elpd = pd.DataFrame({how: table["elpd"] for how, table in tables.items()})
    return elpd.loc[["noise", "lacking"]] > elpd.loc["right"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesrateWarning)  # Chains this short are reported as such.
    for tail in ("lognormal", "Pareto"):
        print(
            f"{tail} claims: wins in {SETS}",
            sum(wins(tail, seed) for seed in range(SETS)),
            sep="\n",
            flush=True,
        )
