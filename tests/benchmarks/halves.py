"""The test of halves: split a real book at random, fit each half, and see whether the ranges hold.

    python tests/benchmarks/halves.py --splits 12

docs/calibration.md defines the figures. Needs BAYESRATE_DATA.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from multiprocessing import get_context

import books
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import sparse, stats

import bayesrate as br
from bayesrate.results.segments import portfolio
from bayesrate.risk.simulation import simulate_years

YEARS = 1000
BLOCK = 5000
TAIL = 0.05
Z = stats.norm.isf(TAIL)
DEVIANCE_POWER = 1.5
NOISE_LEVELS = 20
SETTINGS = {"default": {}, "robust=False": {"robust": False}, 'cap="auto"': {"cap": "auto"}}
USUAL_METHODS = ["default", "robust=False", "GLM", "noise"]
METHODS = [*USUAL_METHODS, 'cap="auto"']
MODELS = ["FrequencySeverity", "Tweedie"]

load = cache(books.load)


@dataclass
class Answer:
    """What one half says."""

    log_relativity: np.ndarray
    standard_error: np.ndarray
    price: np.ndarray
    """Of each cell of the other half."""
    totals: np.ndarray
    """Simulated costs of the other half, segments by years."""


def make_model(kind, terms, robust=True, cap=None):
    if kind == "Tweedie":
        return br.Tweedie(terms, amount="amount", exposure="exposure", robust=robust, cap=cap)
    return br.FrequencySeverity(
        br.Frequency(terms, claims="claims", exposure="exposure", robust=robust),
        br.Severity(terms, amount="amount", claims="claims", robust=robust, cap=cap),
    )


def ours(kind, settings, rows, cells, levels, seed):
    """The cells are simulated once, by the simulator of `forecast`, so that all the factors can share the years."""
    terms = [br.Factor(name, base=its[0]) for name, its in levels.items()]
    fit = make_model(kind, terms, **settings).fit(rows, seed=seed, progress=False)
    free = [(name, level) for name, its in levels.items() for level in its[1:]]
    table = fit.relativities().set_index(["term", "level"]).reindex(free)
    lower, upper = np.log(table[["lower", "upper"]].to_numpy().T)

    result = fit._result.with_draws(YEARS)
    rng = np.random.default_rng(seed)
    prices = []
    totals = 0
    for block in blocks(cells):
        risks = portfolio(result, block)
        each = np.arange(len(block))
        years = simulate_years(result, replace(risks, segment=each, labels=pd.Index(each)), rng)
        prices.append(years.expected.mean(axis=1) / risks.weight)
        totals += by_segment(block, levels) @ years.totals
    return Answer((lower + upper) / 2, (upper - lower) / (2 * Z), np.concatenate(prices), totals)


def blocks(cells):
    return [cells.iloc[start : start + BLOCK] for start in range(0, len(cells), BLOCK)]


def by_segment(cells, levels):
    """The matrix that sums cells over each level of each factor."""
    segments = [(cells[name] == level).to_numpy() for name, its in levels.items() for level in its]
    return sparse.csr_array(np.array(segments, dtype=float))


def design(rows, levels):
    columns = [np.ones(len(rows))]
    columns += [(rows[name] == level).to_numpy() for name, its in levels.items() for level in its[1:]]
    return np.column_stack(columns).astype(float)


def one_glm(rows, total, weight, levels, power):
    """Coefficients, their covariance and Pearson's dispersion of the rows. The cells give the same coefficients."""
    grouped = rows.groupby(list(levels), observed=True)
    cells = grouped[[total, weight]].sum().reset_index()
    x = design(cells, levels)
    y = cells[total] / cells[weight]
    family = sm.families.Tweedie(sm.families.links.Log(), var_power=power, eql=True)
    start = np.append(np.log(cells[total].sum() / cells[weight].sum()), np.zeros(x.shape[1] - 1))
    fit = sm.GLM(y, x, family, var_weights=cells[weight]).fit(start, scale=1.0, tol=1e-5)
    mean = fit.mu[grouped.ngroup()]
    pearson = np.sum(rows[weight] * (rows[total] / rows[weight] - mean) ** 2 / mean**power)
    dispersion = pearson / (len(rows) - x.shape[1])
    return fit.params.to_numpy(), dispersion * fit.cov_params().to_numpy(), dispersion


def glm(kind, rows, cells, levels, seed):
    """Normal coefficients, and a Poisson number of gamma claims with the GLM's mean and variance."""
    rng = np.random.default_rng(seed)
    p = DEVIANCE_POWER
    if kind == "Tweedie":
        parts = [one_glm(rows, "amount", "exposure", levels, p)]
    else:
        losses = rows[rows["claims"] > 0]
        parts = [
            one_glm(rows, "claims", "exposure", levels, 1),
            one_glm(losses, "amount", "claims", levels, 2),
        ]
    coefficients, covariances, dispersions = zip(*parts, strict=True)
    drawn = [
        rng.multivariate_normal(mean, covariance, YEARS, method="eigh").T for mean, covariance, _ in parts
    ]

    totals = 0
    for block in blocks(cells):
        exposure = block[["exposure"]].to_numpy()
        means = [np.exp(np.clip(design(block, levels) @ each, -30, 30)) for each in drawn]
        if kind == "Tweedie":
            claims = exposure * means[0] ** (2 - p) / (dispersions[0] * (2 - p))
            size = exposure * means[0] / claims
            shape = (2 - p) / (p - 1)
        else:
            beyond_poisson = max(dispersions[0] - 1, 1e-9)
            claims = rng.gamma(exposure * means[0] / beyond_poisson, beyond_poisson)
            size = means[1]
            shape = 1 / dispersions[1]
        totals += by_segment(block, levels) @ rng.gamma(rng.poisson(claims) * shape, size / shape)
    price = np.exp(design(cells, levels) @ sum(coefficients))
    return Answer(sum(coefficients)[1:], np.sqrt(sum(covariances).diagonal()[1:]), price, totals)


def judge(answer, other, cells, levels, usual_cost):
    """One half's answer against the other half's."""
    cost = by_segment(cells, levels) @ cells["amount"].to_numpy()
    lower, upper = np.quantile(answer.totals, [TAIL, 1 - TAIL], axis=1)
    miss = np.maximum(lower - cost, 0) + np.maximum(cost - upper, 0)
    allowed = Z * np.hypot(answer.standard_error, other.standard_error)
    exposure = cells["exposure"].to_numpy()
    return {
        "agree": np.mean(np.abs(answer.log_relativity - other.log_relativity) < allowed),
        "held": np.mean(miss == 0),
        "above": np.mean(cost > upper),
        "score": np.mean((upper - lower + miss / TAIL) / usual_cost),
        "deviance": deviance(cells["at_zero"].sum(), cells["amount"].to_numpy(), exposure, answer.price),
        "balance": exposure @ answer.price / cells["amount"].sum(),
    }


def deviance(saturated, amount, exposure, price):
    """Tweedie's, of the policies, for each unit of exposure. `saturated` is its part that is free of the price."""
    p = DEVIANCE_POWER
    of_price = np.sum(exposure * price ** (2 - p) / (2 - p) - amount * price ** (1 - p) / (1 - p))
    return 2 * (saturated + of_price) / exposure.sum()


def as_cells(rows, factors):
    p = DEVIANCE_POWER
    at_zero = rows["exposure"] * (rows["amount"] / rows["exposure"]) ** (2 - p) / ((1 - p) * (2 - p))
    summed = rows.assign(at_zero=at_zero).groupby(factors, observed=True)
    return summed[["exposure", "amount", "at_zero"]].sum().reset_index()


def noise_credibility(kind, rows, factors, rng):
    """The mean Z of a pooled column of random labels. Of two parts, `z` is the severity's."""
    rows = rows.assign(noise=rng.integers(NOISE_LEVELS, size=len(rows)))
    fit = make_model(kind, [*factors, br.Pooled("noise")]).fit(rows, seed=1, progress=False)
    if kind == "Tweedie":
        return {"z": fit.credibility("noise")["z"].mean()}
    return {
        "z": fit.severity.credibility("noise")["z"].mean(),
        "frequency_z": fit.frequency.credibility("noise")["z"].mean(),
    }


def one_split(book, split, kind, method):
    """Each half is forecast from the other."""
    warnings.simplefilter("ignore")
    rows, factors = load(book)
    rng = np.random.default_rng(split)
    in_first = rng.permutation(len(rows)) % 2 == 0
    halves = [rows[in_first], rows[~in_first]]
    names = {"book": book, "model": kind, "method": method, "split": split}
    if method == "noise":
        return names | noise_credibility(kind, halves[0], factors, rng)

    sums = {name: rows.groupby(name)[["exposure", "amount"]].sum() for name in factors}
    sums = {name: table.sort_values("exposure", ascending=False) for name, table in sums.items()}
    levels = {name: list(table.index) for name, table in sums.items()}
    usual_cost = np.concatenate([table["amount"] for table in sums.values()]) / 2
    unseen = [as_cells(half, factors) for half in reversed(halves)]
    answers = []
    for half, cells in zip(halves, unseen, strict=True):
        if method == "GLM":
            answers.append(glm(kind, half, cells, levels, split))
        else:
            answers.append(ours(kind, SETTINGS[method], half, cells, levels, split))
    judged = [judge(answers[i], answers[1 - i], unseen[i], levels, usual_cost) for i in (0, 1)]
    return names | pd.DataFrame(judged).mean().to_dict()


def summary(table):
    """Means over the splits, and the standard errors of the differences from the default."""
    keys = ["model", "book", "method"]
    means = table.drop(columns="split").groupby(keys, sort=False).mean()
    by_split = table.set_index([*keys, "split"])
    if "default" in set(table["method"]):
        for figure in ("score", "deviance"):
            differences = by_split[figure] - by_split[figure].xs("default", level="method")
            means[f"{figure}_se"] = differences.groupby(keys).sem()
    return means.sort_index(level="model", sort_remaining=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--splits", type=int, default=12)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first split")
    parser.add_argument("--books", nargs="+", default=list(books.BOOKS), choices=list(books.BOOKS))
    parser.add_argument("--models", nargs="+", default=MODELS, choices=MODELS)
    parser.add_argument("--methods", nargs="+", default=USUAL_METHODS, choices=METHODS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="a CSV file for the figures of each split")
    asked = parser.parse_args()
    tasks = [
        (book, split, kind, method)
        for book in asked.books
        for split in range(asked.first, asked.first + asked.splits)
        for kind in asked.models
        for method in asked.methods
    ]
    with ProcessPoolExecutor(asked.workers, get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(one_split, *zip(*tasks, strict=True)))
    if asked.out:
        table.to_csv(asked.out, index=False)
    print(summary(table).round(3).to_string())


if __name__ == "__main__":
    main()
