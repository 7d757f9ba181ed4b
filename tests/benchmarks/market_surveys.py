"""The figures of real surveys in docs/market.md and docs/quote-design.md.

``python tests/benchmarks/market_surveys.py [accuracy] [choosing]``. Each study prints its table, and fails if it
misses a target. `choosing` also draws docs/images/quotes-bought.png.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV

import bayesrate as br
from bayesrate.output.plots import style

TERMS = {"oklahoma": ["territory", "scenario", "gender"], "colorado": ["territory", "driver", "plan"]}
SIZES = (4, 6, 12, 25)
SPLITS = 20
MOST_ERROR = {("oklahoma", 12): 0.090, ("colorado", 12): 0.034, ("oklahoma", 6): 0.20}
BUDGETS = (6, 8, 10, 12, 16, 20)
REPEATS = 10
FIRST_ROUND = 5
"""Designed profiles, enough to show every level, before `next_quotes` chooses the others."""
PICTURE = Path(__file__).parents[2] / "docs" / "images" / "quotes-bought.png"


def survey(name):
    return br.datasets.load(f"{name}_quotes")[["company", *TERMS[name], "premium"]]


def is_true(quotes):
    """Colorado's 387 is mistyped. The market must cope with it, but it is not scored, and the peers are spared it."""
    return quotes["premium"] != 387


def at_random(quotes, size, seed):
    return quotes.sample(frac=1, random_state=seed).groupby("company").head(size)


def hidden_by(quotes, bought):
    return quotes[is_true(quotes)].drop(bought.index, errors="ignore")


def log_error(predicted, hidden):
    return np.sqrt(np.mean(np.log(predicted / hidden["premium"].to_numpy()) ** 2))


def dummies(quotes, columns):
    return pd.get_dummies(quotes[columns].astype(str), dtype=float)


def least_squares(quotes, terms, bought, hidden):
    """Each company alone. Where its quotes leave a choice, it takes the smallest effects."""
    design = dummies(quotes, terms)
    predicted = pd.Series(np.nan, hidden.index)
    for company, own in bought.groupby("company"):
        centre, log_premium = design.loc[own.index].mean(), np.log(own["premium"])
        effects = np.linalg.lstsq(design.loc[own.index] - centre, log_premium - log_premium.mean())[0]
        rows = hidden.index[hidden["company"] == company]
        predicted[rows] = np.exp(log_premium.mean() + (design.loc[rows] - centre) @ effects)
    return predicted.to_numpy()


def ridge(quotes, terms, bought, hidden):
    """Shared effects and each company's own. Leaving one out chooses the penalty, and how much more own ones get."""
    shared = dummies(quotes, ["company", *terms])
    own = dummies(quotes[terms].apply(lambda column: quotes["company"] + "|" + column.astype(str)), terms)
    fits = []
    for scale in (0.03, 0.1, 0.3, 1.0):
        design = pd.concat([shared, own * scale], axis=1)
        fit = RidgeCV(np.logspace(-5, 2, 29)).fit(design.loc[bought.index], np.log(bought["premium"]))
        fits.append((fit.best_score_, np.exp(fit.predict(design.loc[hidden.index]))))
    return max(fits, key=lambda pair: pair[0])[1]


def fitted(name, bought, seed, **settings):
    with warnings.catch_warnings(action="ignore", category=br.BayesrateWarning):
        return br.Market(TERMS[name], premium="premium").fit(bought, seed=seed, progress=False, **settings)


def one_split(name, size, seed):
    quotes = survey(name)
    bought = at_random(quotes, size, seed)
    hidden = hidden_by(quotes, bought)
    start = time.perf_counter()
    fit = fitted(name, bought, seed)
    seconds = time.perf_counter() - start
    predicted = fit.predict(hidden)
    lower, upper = np.quantile(fit.simulate(hidden, seed=seed), [0.05, 0.95], axis=1)
    peers = (quotes, TERMS[name], bought[is_true(bought)], hidden)
    return {
        "clean": fit.diagnostics().ok and np.isfinite(predicted[["mean", "lower", "upper"]]).all(axis=None),
        "error": log_error(predicted["mean"].to_numpy(), hidden),
        "ridge": log_error(ridge(*peers), hidden),
        "least_squares": log_error(least_squares(*peers), hidden),
        "covered": hidden["premium"].between(lower, upper).mean(),
        "seconds": seconds,
    }


def accuracy():
    missed = []
    for name in TERMS:
        for size in SIZES:
            splits = pd.DataFrame([one_split(name, size, seed) for seed in range(SPLITS)])
            mean = splits.mean()
            worst = splits[["error", "seconds"]].max().round(3).to_dict()
            unclean = list(splits.index[~splits["clean"]])
            print(name, size, mean.round(4).to_dict(), "worst", worst, "unclean", unclean, flush=True)
            is_accurate = mean["error"] <= min(mean["ridge"], MOST_ERROR.get((name, size), np.inf))
            if unclean or not is_accurate or not 0.86 <= mean["covered"] <= 0.95:
                missed.append((name, size))
    assert not missed, missed


def quotes_for(quotes, terms, profiles):
    """Every company's, where it has one."""
    wanted = pd.MultiIndex.from_frame(profiles[terms].astype(str))
    return quotes[pd.MultiIndex.from_frame(quotes[terms].astype(str)).isin(wanted)]


def levels_of(quotes, terms):
    return {term: list(quotes[term].unique()) for term in terms}


def random_list(quotes, terms, budget, seed):
    """It is drawn again until it shows every level, since a level that nobody quoted has no price."""
    profiles, rng = quotes[terms].drop_duplicates(), np.random.default_rng(seed)
    while True:
        drawn = profiles.sample(budget, random_state=rng)
        if drawn.nunique().equals(profiles.nunique()):
            return quotes_for(quotes, terms, drawn)


def designed(quotes, terms, budget, seed):
    design = br.design_quotes(levels_of(quotes, terms), budget=budget, seed=seed)
    return quotes_for(quotes, terms, design.profiles)


def designed_for_each(quotes, terms, budget, seed):
    bought = []
    for number, company in enumerate(sorted(quotes["company"].unique())):
        everyones = designed(quotes, terms, budget, 100 * seed + number)
        bought.append(everyones[everyones["company"] == company])
    return pd.concat(bought)


def errors_by_budget(name, seed):
    """Of each way to choose. The fits are short, since only their means are used."""
    quotes, terms = survey(name), TERMS[name]
    short = {"draws": 200, "chains": 2}
    so_far = designed(quotes, terms, FIRST_ROUND, seed)
    fit, spent = fitted(name, so_far, seed, **short), FIRST_ROUND
    for budget in BUDGETS:
        proposed = fit.next_quotes(budget - spent).profiles
        so_far = pd.concat([so_far, quotes_for(quotes, terms, proposed)])
        fit, spent = fitted(name, so_far, seed, **short), budget
        ways = {
            "random": random_list(quotes, terms, budget, seed),
            "design_quotes": designed(quotes, terms, budget, seed),
            "next_quotes": so_far,
            "random for each company": at_random(quotes, budget, seed),
            "design_quotes for each company": designed_for_each(quotes, terms, budget, seed),
        }
        for way, bought in ways.items():
            its_fit = fit if bought is so_far else fitted(name, bought, seed, **short)
            hidden = hidden_by(quotes, bought)
            yield name, way, budget, log_error(its_fit.predict(hidden)["mean"].to_numpy(), hidden)


def choosing():
    rows = [row for name in TERMS for seed in range(REPEATS) for row in errors_by_budget(name, seed)]
    errors = pd.DataFrame(rows, columns=["survey", "way", "budget", "error"])
    table = errors.pivot_table("error", ["survey", "budget"], "way", sort=False)
    cuts = 1 - table.div(table["random"], axis=0)
    print(table.round(4).to_string(), cuts.round(2).to_string(), sep="\n")

    figure, panels = style.figure(1, len(TERMS), height=3.2)
    for axes, name in zip(panels, TERMS, strict=True):
        for way, curve in table.loc[name].items():
            axes.plot(curve, "o-", label=way, markersize=4)
        axes.set(xlabel="quotes bought from each company", xticks=BUDGETS, ylim=(0, None))
        style.title(axes, name.title())
    panels[0].set_ylabel("log error on the quotes not bought")
    style.legend(panels[-1])
    figure.savefig(PICTURE)
    at_twelve = table.xs(12, level="budget")
    assert (at_twelve.drop(columns="random").max(axis=1) < at_twelve["random"]).all()


if __name__ == "__main__":
    studies = {study.__name__: study for study in (accuracy, choosing)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
