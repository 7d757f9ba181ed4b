"""Whether default fits have the tails that a long run of NUTS gives, on real books and hard terms.

    BAYESRATE_DATA=folder python tests/benchmarks/samplers_agree.py

Each model is fitted with ten seeds. The table of docs/calibration.md has the share of their draws that lie outside
NUTS's 90% and 99% intervals, over every relativity and parameter, and for the quantity furthest from it.
"""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from calibration import quantities

import bayesrate as br

DATA = Path(os.environ.get("BAYESRATE_DATA", "."))
SEEDS = range(10)


def cases():
    cells = br.datasets.load("massachusetts_collision")
    rates = {"rate": "pure_premium", "exposure": "exposure"}
    monotone = br.Ordered("territory", monotone="increasing")
    yield "Massachusetts, monotone", br.CellModel([monotone, "driver_class"], **rates), cells
    inverse = br.CellModel(["territory", "driver_class"], **rates, form="inverse", errors="gamma")
    yield "Massachusetts, inverse", inverse, cells

    wasa = pd.read_csv(DATA / "wasa_motorcycle.csv").query("duration > 0")
    terms = ["kon", "zon", "mcklass", br.Smooth("agarald"), br.Smooth("fordald")]
    counts = {"claims": "antskad", "exposure": "duration"}
    yield "Wasa, frequency with smooths", br.Frequency(terms, **counts), wasa
    yield "Wasa, severity with smooths", br.Severity(terms, claims="antskad", amount="skadkost"), wasa
    monotone = br.Ordered("bonuskl", monotone="decreasing")
    yield "Wasa, monotone on a plateau", br.Frequency(["zon", monotone], **counts), wasa

    cars = pd.read_parquet(DATA / "dataCar.parquet")
    terms = ["veh_body", br.Pooled("area"), br.Ordered("agecat")]
    yield "dataCar, Tweedie", br.Tweedie(terms, amount="claimcst0", exposure="exposure"), cars
    few = cars.iloc[::20]
    yield "dataCar, a twentieth", br.Frequency(terms, claims="numclaims", exposure="exposure"), few


def draws_of(fit, base):
    return np.array(list(quantities(replace(fit._result, base=base)).values()))


def main():
    print("| model | fits by Metropolis | outside 90% | its worst | outside 99% | its worst |")
    print("|---|---|---|---|---|---|")
    for name, model, rows in cases():
        with mock.patch("bayesrate.sampling.metropolis.independent.run", return_value=None):
            long = model.fit(rows, seed=0, draws=15_000, progress=False)
        fits = [model.fit(rows, seed=seed, progress=False) for seed in SEEDS]
        theirs = draws_of(long, long._result.base)
        varies = np.ptp(theirs, axis=1) > 1e-9 * np.abs(theirs).max(axis=1)
        ours = np.hstack([draws_of(fit, long._result.base) for fit in fits])[varies]
        figures = []
        for tail in (0.05, 0.005):
            lower, upper = np.quantile(theirs[varies], [tail, 1 - tail], axis=1)[..., None]
            outside = np.mean((ours < lower) | (ours > upper), axis=1)
            figures += [f"{outside.mean():.2%}", f"{outside[np.abs(outside - 2 * tail).argmax()]:.2%}"]
        by_metropolis = sum(fit.diagnostics().sampler == "Metropolis" for fit in fits)
        print(f"| {name} | {by_metropolis} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesrateWarning)
    main()
