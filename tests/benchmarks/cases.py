"""One benchmark case in this process. `run.py` starts a fresh process for each and reads the JSON it prints."""

import json
import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("BAYESRATE_DATA", "."))
FACTORS = ["area", "power", "vehicle_age", "driver_age", "bonus_malus", "brand", "fuel", "region"]
COUNTS = {"claims": "claims", "exposure": "exposure"}
SMOOTHS = ["DrivAge", "VehAge", "BonusMalus", "Density"]
RAW_FACTORS = ["VehPower", "VehBrand", "VehGas", "Region"]
ROUNDS = 5
LONG = 5.0
"""In seconds. A call that takes longer is timed once."""


def french():
    return pd.read_parquet(DATA / "french_motor.parquet")


def raw_french():
    """The same policies, with their columns as they were recorded."""
    outcomes = french()[["policy", "exposure", "claims", "amount"]]
    columns = pd.read_parquet(DATA / "freMTPL2freq.parquet", columns=["IDpol", *SMOOTHS, *RAW_FACTORS])
    return outcomes.merge(columns, left_on="policy", right_on="IDpol")


def timed(work):
    start = time.perf_counter()
    value = work()
    return value, time.perf_counter() - start


def later_calls(work):
    """The median time of a call that has been made before."""
    seconds = [timed(work)[1]]
    if seconds[0] < LONG:
        seconds += [timed(work)[1] for _ in range(2)]
    return float(np.median(seconds))


class Glum:
    def __init__(self):
        self.module = __import__("glum")

    def fit(self, rows):
        self.model = self.module.GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        rate = rows["claims"] / rows["exposure"]
        self.model.fit(rows[FACTORS].astype("category"), rate, sample_weight=rows["exposure"])

    def predict(self, rows):
        return self.model.predict(rows[FACTORS].astype("category"))


class Superglm:
    """By its quickest way, discrete REML."""

    def fit(self, rows):
        from superglm import Categorical, Spline, SuperGLM

        features = {name: Spline(kind="ps", k=14, knot_strategy="quantile") for name in SMOOTHS}
        features |= {name: Categorical(base="most_exposed") for name in RAW_FACTORS}
        self.model = SuperGLM(family="poisson", features=features, discrete=True)
        self.model.fit_reml(rows, rows["claims"] / rows["exposure"], sample_weight=rows["exposure"])

    def predict(self, rows):
        return self.model.predict(rows)


def glum():
    rows = french()
    model, importing = timed(Glum)
    return {"first": timed(lambda: model.fit(rows))[1], "import": importing}


def beside(name):
    """Median times in one process, taken in turn with the peer. The first round is left out."""
    import bayesrate as br

    model, rows = build(br, "poisson" if name == "factors" else "smooth poisson")
    rival = Glum() if name == "factors" else Superglm()
    rounds = []
    for seed in range(1 + ROUNDS):
        fit, fitting = timed(partial(model.fit, rows, seed=seed, progress=False))
        seconds = {"fit": fitting, "their fit": timed(partial(rival.fit, rows))[1]}
        seconds["predict"] = timed(partial(fit.predict, rows))[1]
        seconds["their predict"] = timed(partial(rival.predict, rows))[1]
        if name == "smooths":
            seconds["report"] = timed(partial(write_report, fit))[1]
        rounds.append(seconds)
    return pd.DataFrame(rounds[1:]).median().to_dict()


def write_report(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.report(Path(folder) / "report.html")


def peer(sample):
    """A peer on the cells, with the least bulk ESS over its coefficients."""
    import arviz as az

    rows = french()
    idata, seconds = timed(
        lambda: sample(rows.groupby(FACTORS, as_index=False)[["claims", "exposure"]].sum())
    )
    ess = az.ess(idata.posterior.to_dataset())
    return {"first": seconds, "ess": min(float(ess[name].min()) for name in ess)}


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
    """The `first` fit includes importing PyMC and any compiling. The diagnostics are the worst of the later ones."""
    br, importing = timed(lambda: __import__("bayesrate"))
    model, rows = build(br, name)
    first = timed(lambda: model.fit(rows, seed=1, progress=False))[1]
    last = []
    found = []

    def fit_again():
        last.clear()  # So that the peak is of one fit.
        last.append(model.fit(rows, seed=2 + len(found), progress=False))
        found.append(last[0].diagnostics())

    fitting = later_calls(fit_again)
    (fit,) = last
    fit.predict(rows)
    return {
        "import": importing,
        "first": first,
        "fit": fitting,
        "predict": later_calls(lambda: fit.predict(rows)),
        "cells": len(fit._result.cells),
        "sampler": " or ".join(sorted({each.sampler for each in found})),
        "ess": min(each.min_ess for each in found),
        "rhat": max(each.max_rhat for each in found),
    }


def reporting(name):
    """Second calls. The peak memory is of the fit and all of these."""
    import bayesrate as br

    model, rows = build(br, name)
    fit = model.fit(rows, seed=1, progress=False)
    write_report(fit)
    steps = {
        "report": partial(write_report, fit),
        "forecast": fit.forecast,
        "check": fit.check,
        "validate": partial(fit.validate, rows),
    }
    return {step: timed(work)[1] for step, work in steps.items()}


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


def portfolio_models(br, terms=FACTORS, robust=True):
    counts = br.Frequency(terms, **COUNTS, robust=robust)
    sizes = br.Severity(terms, amount="amount", claims="claims", robust=robust)
    return {
        "poisson": counts,
        "linear negative binomial": replace(counts, family="negative_binomial"),
        "quadratic negative binomial": replace(counts, family="negative_binomial", variance="quadratic"),
        "gamma": sizes,
        "frequency-severity": br.FrequencySeverity(counts, sizes),
        "frequency-severity, capped": br.FrequencySeverity(counts, replace(sizes, cap="auto")),
        "tweedie": br.Tweedie(terms, amount="amount", exposure="exposure", robust=robust),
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
    smooth_terms = [*map(br.Smooth, SMOOTHS), *RAW_FACTORS]
    if name.startswith("smooth"):
        return portfolio_models(br, smooth_terms)[name.removeprefix("smooth ")], raw_french()
    if name == "a tenth of the cells":
        rows = raw_french()
        cell = rows.groupby([*SMOOTHS, *RAW_FACTORS], observed=True).ngroup()
        return br.Frequency(smooth_terms, **COUNTS), rows[cell % 10 == 0]
    if name == "ten times the cells":
        rows = pd.concat([raw_french()] * 10, keys=range(10), names=["year", None]).reset_index("year")
        return br.Frequency([*smooth_terms, "year"], **COUNTS), rows.reset_index(drop=True)
    rows = french()
    if name.endswith("offset"):
        rows["today"] = np.random.default_rng(1).lognormal(0, 0.3, len(rows))
        model = portfolio_models(br)[name.removesuffix(", offset")]
        return replace(model, terms=[*FACTORS, br.Offset("today")]), rows
    if name == "ten times the rows":
        rows = pd.concat([rows.astype(dict.fromkeys(FACTORS, "category"))] * 10, ignore_index=True)
        return br.Frequency(FACTORS, **COUNTS), rows
    if name == "pooled":
        pooled = [br.Pooled(factor) if factor in ("brand", "region") else factor for factor in FACTORS]
        return br.Frequency(pooled, **COUNTS), rows
    return portfolio_models(br)[name], rows


if __name__ == "__main__":
    name, *model = sys.argv[1:]
    special = {
        "glum": glum,
        "pymc by hand": by_hand,
        "bambi": bambi,
        "beside": beside,
        "reporting": reporting,
        "robustness": robustness,
    }
    result = special[name](*model) if name in special else ours(name)
    unit = 1e9 if sys.platform == "darwin" else 1e6
    print(json.dumps(result | {"memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit}))
