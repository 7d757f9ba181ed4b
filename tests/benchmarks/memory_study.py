"""The estimates of memory against measured peaks, on Linux: ``python tests/benchmarks/memory_study.py [case ...]``.

Each case runs in a process of its own. It fails if an estimate is far from what the fit added to the process.
"""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from market_study import postcode_survey

import bayesrate as br
from bayesrate.market.sampler.memory import need_of_market
from bayesrate.sampling.memory import need_of_nuts

COUNTS = {"claims": "claims", "exposure": "exposure"}


def book(rows, levels):
    rng = np.random.default_rng(0)
    zone = rng.permutation(rows) % levels
    x, y = rng.random((2, levels))[:, zone]
    columns = {"zone": zone, "x": x, "y": y, "exposure": 1.0, "claims": rng.poisson(0.3, rows)}
    columns |= {f"factor_{number}": rng.integers(0, 5, rows) for number in range(8)}
    return pd.DataFrame(columns | {"amount": 1000 * rng.lognormal(size=rows)})


def many_companies():
    quotes = pd.MultiIndex.from_product([range(200), range(6)], names=["company", "driver"]).to_frame(
        index=False
    )
    premium = 500 * np.random.default_rng(0).lognormal(0.1 * quotes["driver"], 0.1)
    return br.Market(["driver"], premium="premium"), quotes.assign(premium=premium)


CASES = {  # The model, its data and the draws of each of four chains.
    "levels": lambda: (br.Frequency(["zone"], **COUNTS), book(20_000, 5000), 1000),
    "cells": lambda: (
        br.Frequency(["zone", *(f"factor_{n}" for n in range(8))], **COUNTS),
        book(10**6, 50),
        50,
    ),
    "map": lambda: (
        br.Frequency([br.Spatial("zone", coordinates=("x", "y"))], **COUNTS),
        book(20_000, 5000),
        10,
    ),
    "capped": lambda: (br.Severity(["zone"], amount="amount", cap=10_000), book(15_000, 3000), 1000),
    "postcodes": lambda: (*postcode_survey(500, 100)[:2], 1000),
    "companies": lambda: (*many_companies(), 100),
}


def status(name):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def measure(name):
    model, data, draws = CASES[name]()
    plans = list(model._plans(model._tables(data, summed=True)).values())
    if isinstance(model, br.Market):
        need = need_of_market(plans[0], draws=draws, chains=4)
    else:
        need = need_of_nuts(plans, draws=draws, chains=4)
    resident, addresses = status("VmRSS"), status("VmSize")
    model.fit(data, seed=1, draws=draws, progress=False)
    used, asked = status("VmHWM") - resident, status("VmPeak") - addresses
    print(
        f"{name}: {need.used / 1e9:.2f} GB estimated and {used / 1e9:.2f} measured; "
        f"of addresses, {(need.used + need.reserved) / 1e9:.2f} and {asked / 1e9:.2f}"
    )
    assert 0.5 < need.used / used < 1.25


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesrateWarning)
    if len(sys.argv) == 2:
        measure(sys.argv[1])
    else:
        for case in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
