"""Simulation-based calibration and interval coverage, for each family and each kind of term.

    python tests/benchmarks/calibration.py [data sets] [case ...]

Each data set is simulated from one draw of realistic priors, and fitted twice:

- under those same priors and units, with robust=False, where an exact sampler gives uniform ranks and 90% coverage;
- with the default priors and settings, as a user would.

It prints the last table of docs/calibration.md.
"""

import os
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats

import bayesrate as br
from bayesrate.models import fitting
from bayesrate.tariff.parameters import parameter_draws
from bayesrate.tariff.relativities import relativity_draws

TWO = ["a", "b"]
COUNTS = {"claims": "claims", "exposure": "exposure"}


def frequency(terms=TWO, **settings):
    return br.Frequency(terms, **COUNTS, **settings)


def severity(**settings):
    return br.Severity(TWO, amount="amount", **settings)


def cells(terms=TWO, **settings):
    return br.CellModel(terms, rate="amount", exposure="exposure", **settings)


def dispersion(median):
    return {"dispersion": br.LogNormal(median, 0.3)}


SHAPE = {"power": br.Normal(0.5, 0.3)}
CASES = {
    "Poisson, Factor": (frequency(), {}),
    "Poisson, additive": (frequency(form="additive"), {}),
    "negative binomial, linear": (frequency(family="negative_binomial"), dispersion(1)),
    "negative binomial, quadratic": (
        frequency(family="negative_binomial", variance="quadratic"),
        dispersion(0.4),
    ),
    "gamma": (severity(), dispersion(0.8)),
    "lognormal": (severity(family="lognormal"), dispersion(0.8)),
    "inverse Gaussian": (severity(family="inverse_gaussian"), dispersion(0.8)),
    "power gamma": (severity(family="power_gamma"), dispersion(0.8) | {"power": br.LogNormal(0.6, 0.5)}),
    "log gamma": (severity(family="log_gamma", threshold=10), dispersion(0.04)),
    "Pareto": (severity(family="pareto"), dispersion(0.5)),
    "Burr": (severity(family="burr"), dispersion(0.5) | {"tail_weight": br.LogNormal(0.5, 0.3)}),
    "gamma, deductible and limit": (severity(deductible="deductible", limit="limit"), dispersion(0.8)),
    "gamma, dispersion terms": (
        severity(dispersion_terms=["a"]),
        dispersion(0.5) | {"dispersion_a": br.Normal(0, 0.3)},
    ),
    "Tweedie": (
        br.Tweedie(TWO, amount="amount", exposure="exposure"),
        dispersion(1.5) | {"power": br.Normal(1.55, 0.08)},
    ),
    "Tweedie with counts": (
        br.Tweedie(TWO, amount="amount", **COUNTS),
        dispersion(1.5) | {"power": br.Normal(1.55, 0.08)},
    ),
    "cells, normal additive": (cells(form="additive"), dispersion(0.005)),
    "cells, normal inverse": (cells(form="inverse"), dispersion(0.005)),
    "cells, normal, learned powers": (
        cells(form="power", exposure_power=None),
        dispersion(0.001) | SHAPE | {"exposure_power": br.Normal(1, 0.2)},
    ),
    "cells, Poisson-like": (cells(errors="poisson"), dispersion(0.005)),
    "cells, gamma additive": (cells(errors="gamma", form="additive"), dispersion(0.02)),
    "cells, inverse Gaussian": (cells(errors="inverse_gaussian"), dispersion(0.02)),
    "cells, Tweedie": (cells(errors="tweedie", variance_power=1.5), dispersion(0.2)),
    "cells, Box-Cox": (cells(form="boxcox"), dispersion(0.002) | SHAPE),
    "Pooled": (frequency([br.Pooled("many")]), {}),
    "Pooled, nested": (frequency([br.Pooled("many", within="b")]), {}),
    "Interaction, pooled": (frequency([*TWO, br.Interaction(*TWO)]), {}),
    "Interaction, not pooled": (
        frequency([*TWO, br.Interaction(*TWO, pooled=False)]),
        {"a:b": br.Normal(0, 0.3)},
    ),
    "Interaction with a curve": (frequency(["b", br.Linear("x"), br.Interaction("b", "x")]), {}),
    "Ordered": (frequency([br.Ordered("b")]), {}),
    "Ordered, monotone": (frequency([br.Ordered("b", monotone="increasing")]), {}),
    "Linear": (frequency([br.Linear("x")]), {}),
    "Curve": (frequency([br.Curve("x", shape="log", knots=[40])]), {}),
    "Smooth": (frequency([br.Smooth("x")]), {}),
    "Smooth, monotone": (frequency([br.Smooth("x", segments=6, monotone="increasing")]), {}),
    "Smooth and Pooled": (frequency([br.Smooth("x"), br.Pooled("x")]), {}),
    "Interaction, a surface": (
        frequency([br.Linear("x"), br.Linear("many"), br.Interaction("x", "many", segments=6)]),
        {},
    ),
    "Spatial": (
        frequency([br.Spatial("many", coordinates={i: (i % 6 + i // 6 / 3, i // 6) for i in range(30)})]),
        {},
    ),
    "Fixed": (frequency(["a", br.Fixed("b", {i: 1 - i / 10 for i in range(6)})]), {}),
}


def template():
    """The rows' levels and weights. Their outcomes only set the units of the priors."""
    rng, size = np.random.default_rng(0), 240
    frame = pd.DataFrame(
        {"a": rng.integers(4, size=size), "many": np.arange(size) % 30, "x": rng.integers(20, 70, size)}
    )
    frame = frame.assign(
        b=frame["many"] // 5, exposure=rng.choice([10.0, 20, 50], size), amount=1000.0, limit=3000.0
    )
    return frame.assign(claims=frame["exposure"] // 10, deductible=rng.choice([0, 200], size))


def quantities(result):
    found = {name: values for name, values in parameter_draws(result).items() if name != "share_out_of_range"}
    for name, fitted in result.terms.items():
        levels = fitted.encoding.grid().index
        found |= {
            f"{name}[{level}]": row
            for level, row in zip(levels, relativity_draws(result, fitted), strict=True)
        }
    return found


def simulated(truth, table, rng):
    """The table with outcomes from one draw."""
    family = truth.family
    ((_, eta, p),) = truth.blocks(table.cells, table.cell)
    weight = table.weight[:, None]
    if "claims" in table.extra:
        of_claim, claim_eta, claim_p = family.single_claim(eta, p)
        claims = rng.poisson(weight * family.mean(eta, p) / of_claim.mean(claim_eta, claim_p)).astype(float)
        total = of_claim.sample_total(rng, claim_eta, claim_p, claims)
        return replace(table, total=total[:, 0], extra={"claims": claims[:, 0]})
    extra = {key: column[:, None] for key, column in table.extra.items()}
    total = family.as_recorded(eta, p, weight, extra).sample(rng)[:, 0] * table.weight
    return replace(table, total=np.rint(total) if family.counts else total)


def study(name, count):
    """For both fits, the rank of every true value among its draws: data sets by quantities.

    Then, as cells of the table, how many fits went to NUTS and how many diverged.
    """
    default, priors = CASES[name]
    rng, tables = np.random.default_rng(zlib.crc32(name.encode())), default._tables(template())
    ((part, plan),) = default._plans(tables).items()
    sd = 0.3 if plan.family.multiplicative else 0.1
    priors = {
        term: br.Normal(0, sd) for term in default.prior_table().index if term in ("a", "b", "x")
    } | priors
    model = replace(default, priors=priors | {"base_rate": br.LogNormal(plan.family.scale, sd / 2)})
    plan = replace(model._plans(tables)[part], robust=False)
    truth = fitting.from_prior(model, {part: plan}, seed=int(rng.integers(2**31)), draws=count)
    values = {key: row for key, row in quantities(truth).items() if np.ptp(row) > 1e-9 * np.abs(row).max()}
    table, ranks, diverged = plan.table, {"same": [], "default": []}, 0
    by_nuts = 0
    for i in range(count):
        rows = simulated(truth.first.take(np.array([i])), table, rng)
        settings = {"seed": int(rng.integers(2**31)), "draws": 500, "chains": 1}
        fits = {
            "same": fitting.sample(model, {part: replace(plan, table=rows)}, progress=False, **settings),
            "default": default._refit({part: rows}, **settings),
        }
        for kind, result in fits.items():
            diverged += result.diagnostics.divergences > 0
            by_nuts += result.diagnostics.sampler == "NUTS"
            draws = quantities(replace(result, base=truth.base))  # A fit moves its base off a thin level.
            # A Box-Cox dispersion is in units of each data set's own geometric mean, so it has no fixed truth.
            keys = [
                key for key in values if not (kind == "default" and "Box-Cox" in name and key == "dispersion")
            ]
            ranks[kind].append([(np.sum(draws[key] < values[key][i]) + rng.random()) / 501 for key in keys])
    return {kind: np.array(rows) for kind, rows in ranks.items()}, f"{by_nuts} | {diverged}"


def coverage(ranks):
    """The share of 90% intervals that hold the truth, and its standard error over the data sets."""
    shares = (np.abs(ranks - 0.5) < 0.45).mean(axis=1)
    return shares.mean(), shares.std(ddof=1) / len(shares) ** 0.5


def uniformity(ranks):
    """The least Kolmogorov-Smirnov p-value over the quantities, times their number."""
    return min(1.0, stats.kstest(ranks, "uniform", axis=0).pvalue.min() * ranks.shape[1])


def main(count, names):
    print(
        "| case | quantities | ranks uniform, p | coverage, same priors | default priors | by NUTS | diverged |"
    )
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:
        for name, (ranks, counts) in zip(names, pool.map(partial(study, count=count), names), strict=True):
            shares = " | ".join("{:.1%} ± {:.1%}".format(*coverage(each)) for each in ranks.values())
            print(
                f"| {name} | {ranks['same'].shape[1]} | {uniformity(ranks['same']):.2f} | {shares} | {counts} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:] or list(CASES))
