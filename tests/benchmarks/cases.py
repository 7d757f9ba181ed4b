"""One benchmark case in this process. `run.py` starts a fresh process for each and reads the JSON it prints."""

import json
import os
import resource
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("BAYESRATE_DATA", "."))
FACTORS = ["area", "power", "vehicle_age", "driver_age", "bonus_malus", "brand", "fuel", "region"]
COUNTS = {"claims": "claims", "exposure": "exposure"}
ROUNDS = 5


def french():
    return pd.read_parquet(DATA / "french_motor.parquet")


def timed(work):
    start = time.perf_counter()
    value = work()
    return value, time.perf_counter() - start


def glum():
    rows = french()
    module, importing = timed(lambda: __import__("glum"))

    def fit():
        model = module.GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        model.fit(
            rows[FACTORS].astype("category"),
            rows["claims"] / rows["exposure"],
            sample_weight=rows["exposure"],
        )

    return {"fit": timed(fit)[1], "import": importing, "again": timed(fit)[1]}


def peer(sample):
    """A peer on the cells, with the least bulk ESS over its coefficients."""
    import arviz as az

    rows = french()
    idata, seconds = timed(
        lambda: sample(rows.groupby(FACTORS, as_index=False)[["claims", "exposure"]].sum())
    )
    ess = az.ess(idata.posterior.to_dataset())
    return {"fit": seconds, "ess": min(float(ess[name].min()) for name in ess)}


def by_hand():
    import pymc as pm
    import pytensor.tensor as pt

    def sample(cells):
        with pm.Model():
            eta = pm.Normal("intercept", np.log(cells["claims"].sum() / cells["exposure"].sum()), 2)
            for name in FACTORS:
                order = cells.groupby(name)["exposure"].sum().sort_values(ascending=False).index
                effects = pm.Normal(name, 0, 1, shape=len(order) - 1)
                eta += pt.concatenate([[0.0], effects])[order.get_indexer(cells[name])]
            pm.Poisson(
                "claims", cells["exposure"].to_numpy() * pt.exp(eta), observed=cells["claims"].to_numpy()
            )
            return pm.sample(
                1000, tune=400, chains=2, cores=2, nuts_sampler="nutpie", random_seed=1, progressbar=False
            )

    return peer(sample)


def bambi():
    import bambi as bmb

    def sample(cells):
        formula = f"claims ~ {' + '.join(FACTORS)} + offset(log_exposure)"
        model = bmb.Model(formula, cells.assign(log_exposure=np.log(cells["exposure"])), family="poisson")
        settings = {"chains": 2, "cores": 2, "random_seed": 1, "progressbar": False}
        return model.fit(draws=200, tune=200, inference_method="nutpie", **settings)

    return peer(sample)


def ours(name):
    """The time of `fit` includes importing PyMC and compiling, since a user waits for both."""
    br, importing = timed(lambda: __import__("bayesrate"))
    model, rows = build(br, name)
    fit, seconds = timed(lambda: model.fit(rows, seed=1, progress=False))
    found = fit.diagnostics()
    result = {"fit": seconds, "import": importing, "ess": found.min_ess, "rhat": found.max_rhat}
    result |= {"divergences": found.divergences, "predict": timed(lambda: fit.predict(rows))[1]}
    if name == "poisson":
        result["again"] = timed(lambda: model.fit(rows, seed=2, progress=False))[1]
    return result


def reporting(name):
    import tempfile

    import bayesrate as br

    model, rows = build(br, name)
    fit, seconds = timed(lambda: model.fit(rows, seed=1, progress=False))
    with tempfile.TemporaryDirectory() as folder:
        return {
            "fit": seconds,
            "report": timed(lambda: fit.report(Path(folder) / "a.html"))[1],
            "check": timed(fit.check)[1],
        }


def robustness(name):
    """The median times with and without it, taken in turn. The first round is left out, as it imports and compiles."""
    import bayesrate as br

    rows = french()
    seconds = {"robust": [], "trusting": []}
    for seed in range(1 + ROUNDS):
        for kind, times in seconds.items():
            model = portfolio_models(br, robust=kind == "robust")[name]
            times.append(timed(partial(model.fit, rows, seed=seed, progress=False))[1])
    return {kind: float(np.median(times[1:])) for kind, times in seconds.items()}


def portfolio_models(br, robust=True):
    counts = br.Frequency(FACTORS, **COUNTS, robust=robust)
    sizes = br.Severity(FACTORS, amount="amount", claims="claims", robust=robust)
    return {
        "poisson": counts,
        "gamma": sizes,
        "frequency-severity": br.FrequencySeverity(counts, sizes),
        "frequency-severity, capped": br.FrequencySeverity(counts, replace(sizes, cap="auto")),
        "tweedie": br.Tweedie(FACTORS, amount="amount", exposure="exposure", robust=robust),
    }


def build(br, name):
    if name.startswith("postcode"):
        rows = pd.read_parquet(DATA / "beMTPL97.parquet").query("id % 5 < 2")
        bands = [br.Factor("ageph", bands=[25, 30, 40, 50, 60, 70]), br.Factor("bm", bands=[0, 2, 5, 9, 12])]
        term = (
            br.Pooled("postcode") if "pooled" in name else br.Spatial("postcode", coordinates=("long", "lat"))
        )
        return br.Frequency(["coverage", "fuel", *bands, term], claims="nclaims", exposure="expo"), rows
    if name == "30,000 levels":
        rng, rows = np.random.default_rng(1), br.datasets.simulate_portfolio(200_000, seed=1)
        rows["model"] = rng.permutation(len(rows)) % 30_000
        risk = rows["true_frequency"] * np.exp(rng.normal(0, 0.3, 30_000))[rows["model"]]
        rows["claims"] = rng.poisson(risk * rows["exposure"])
        return br.Frequency(["area", "driver_age", "vehicle", br.Pooled("model")], **COUNTS), rows
    if name == "market":
        sizes = {"age": 7, "region": 10, "vehicle": 6, "bonus": 5, "gender": 2}
        factors = {factor: list(range(size)) for factor, size in sizes.items()}
        quotes = br.datasets.simulate_market(1000, companies=30, factors=factors, declined=0.1, seed=1)
        return br.Market(list(sizes), premium="premium"), quotes
    rows = french()
    if name == "smooth density":
        density = pd.read_parquet(DATA / "freMTPL2freq.parquet").set_index("IDpol")["Density"]
        return br.Frequency([*FACTORS[1:], br.Smooth("density")], **COUNTS), rows.assign(
            density=rows["policy"].map(density)
        )
    if name.endswith("offset"):
        rows["today"] = np.random.default_rng(1).lognormal(0, 0.3, len(rows))
        model = portfolio_models(br)[name.removesuffix(", offset")]
        return replace(model, terms=[*FACTORS, br.Offset("today")]), rows
    if name == "ten times the rows":
        rows = pd.concat([rows.astype(dict.fromkeys(FACTORS, "category"))] * 10, ignore_index=True)
        return br.Frequency(FACTORS, **COUNTS), rows
    pooled = [br.Pooled(factor) if factor in ("brand", "region") else factor for factor in FACTORS]
    models = {
        "pooled": br.Frequency(pooled, **COUNTS),
        "linear negative binomial": br.Frequency(FACTORS, family="negative_binomial", **COUNTS),
        "quadratic negative binomial": br.Frequency(
            FACTORS, family="negative_binomial", variance="quadratic", **COUNTS
        ),
    }
    return (models | portfolio_models(br))[name], rows


if __name__ == "__main__":
    name, *model = sys.argv[1:]
    special = {
        "glum": glum,
        "pymc by hand": by_hand,
        "bambi": bambi,
        "check and report": reporting,
        "robustness": robustness,
    }
    result = special[name](*model) if name in special else ours(name)
    unit = 1e9 if sys.platform == "darwin" else 1e6
    print(json.dumps(result | {"memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit}))
