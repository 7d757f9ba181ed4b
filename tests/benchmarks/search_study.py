"""What a search takes and misses on real books, and whether its intervals hold. docs/search.md has the results.

    python tests/benchmarks/search_study.py noise | planted | halves | memory

Needs BAYESRATE_DATA.
"""

import argparse
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd
from accuracy_books import BOOKS
from scipy import stats

import bayesrate as br

Z = stats.norm.isf(0.05)
SEGMENTS = 5
MOST_LEVELS = 25
PROFILES = 300

COUNTS = br.Frequency([], claims="claims", exposure="exposure")
MODELS = {
    "Frequency": COUNTS,
    "Severity": br.Severity([], amount="amount", claims="claims"),
    "Tweedie": br.Tweedie([], amount="amount", exposure="exposure"),
}
# In each book, the rows whose frequency is raised by half: two conditions, or three.
PLANTED = {
    "French": [
        "VehPower >= 9 and VehGas == 'Diesel'",
        "VehAge >= 10 and DrivAge >= 55 and VehGas == 'Diesel'",
    ],
    "Belgian": ["agec >= 9 and coverage == 'TPL+'", "power >= 60 and ageph >= 45 and fuel == 'diesel'"],
    "dataCar": ["veh_value >= 1.5 and gender == 'M'"],
}
RAISED_BY = 0.5


@cache
def load(name):
    return BOOKS[name]()


def added(found):
    return found.steps.query("action == 'added'")["term"].tolist()


def noise(book, model, run):
    """Ten columns of every kind that has a form of its own."""
    rng, rows = np.random.default_rng(run), load(book).rows
    count = len(rows)
    columns = {
        "normal": rng.normal(size=count),
        "skewed": rng.lognormal(0, 2, count).round(1),
        "whole": rng.integers(0, 80, count),
        "few numbers": rng.poisson(2, count),
        "with blanks": np.where(rng.random(count) < 0.2, np.nan, rng.integers(0, 20, count)),
        "flag": rng.random(count) < 0.5,
        "rare flag": rng.random(count) < 0.005,
        "labels": rng.choice(list("abcdefgh"), count),
        "ranks": pd.Categorical.from_codes(rng.integers(0, 10, count), list("abcdefghij"), ordered=True),
        "many labels": pd.Categorical(rng.zipf(1.3, count) % 300),
    }
    columns = {f"noise {name}": values for name, values in columns.items()}
    found = MODELS[model].search(rows.assign(**columns), [*load(book).columns, *columns], progress=False)
    return {"book": book, "model": model, "taken": np.mean([name in added(found) for name in columns])}


def planted(book, condition, run):
    """Claims are added to the real ones, at half of the rate that a search of the real ones gives those rows."""
    rows = load(book).rows
    extra = RAISED_BY * rows.eval(condition) * expected_claims(book)
    rows = rows.assign(claims=rows["claims"] + np.random.default_rng(run).poisson(extra))
    found = [set(term.split(":")) for term in added(COUNTS.search(rows, load(book).columns, progress=False))]
    return {"book": book, "planted": condition, "found": set(condition.split()[::4]) in found}


@cache
def expected_claims(book):
    rows = load(book).rows
    model = COUNTS.search(rows, load(book).columns, progress=False).model
    return model.fit(rows, seed=1, progress=False).predict(rows)["mean"] * rows["exposure"]


def segments(book):
    """The levels of each column, with numbers in fifths."""
    rows = load(book).rows
    bands = {}
    for name in load(book).columns:
        is_fine = rows[name].nunique() > MOST_LEVELS
        bands[f"{name} band"] = pd.qcut(rows[name], SEGMENTS, duplicates="drop") if is_fine else rows[name]
    return pd.DataFrame(bands).astype(str)


def halves(book, model, run):
    """Each half's own search, beside a term for every column, which no data chose.

    A search gives the halves different terms, so `agree` is of the prices of random policies and not of relativities.
    """
    rows = load(book).rows.join(bands := segments(book))
    in_first = np.random.default_rng(run).permutation(len(rows)) % 2 == 0
    parts = [rows[in_first], rows[~in_first]]
    start = COUNTS if model == "Frequency" else br.FrequencySeverity(COUNTS, MODELS["Severity"])
    outcome = "claims" if model == "Frequency" else "amount"
    found = [start.search(part, load(book).columns, progress=False).model for part in parts]
    every_column = [
        br.Smooth(name) if rows[name].nunique() > MOST_LEVELS else br.Pooled(name)
        for name in load(book).columns
    ]
    unsearched = start._with_more_terms(dict.fromkeys(["frequency", "severity"], tuple(every_column)))
    profiles = rows.sample(PROFILES, random_state=run, weights="exposure")
    figures = {"book": book, "model": model}
    for name, models in (("searched", found), ("not searched", [unsearched] * 2)):
        fits = [own.fit(part, seed=run, progress=False) for own, part in zip(models, parts, strict=True)]
        ends = np.log([fit.predict(profiles)[["lower", "upper"]].to_numpy() for fit in fits])
        middles, half_widths = ends.mean(axis=2), np.ptp(ends, axis=2) / 2
        figures[f"agree, {name}"] = np.mean(np.abs(middles[0] - middles[1]) < np.hypot(*half_widths))
        pairs = zip(fits, reversed(parts), strict=True)
        held = [is_held(fit, other, column, outcome) for fit, other in pairs for column in bands]
        figures[f"held, {name}"] = np.concatenate(held).mean()
    return figures


def is_held(fit, rows, by, outcome):
    forecast = fit.forecast(rows, by=by).drop(index="total", errors="ignore")
    return rows.groupby(by)[outcome].sum()[forecast.index].between(forecast["lower"], forecast["upper"])


def memory():
    ((train, _),) = load("French").splits(1)
    found = COUNTS.search(train, load("French").columns, progress=False)
    print(f"Peak after the French search: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    found.model.fit(train, seed=1, progress=False)
    print(f"And after its fit: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def quietly(study, *arguments):
    warnings.simplefilter("ignore")
    return study(*arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["noise", "planted", "halves", "memory"])
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--books", nargs="+", default=list(BOOKS), choices=list(BOOKS))
    asked = parser.parse_args()
    if asked.study == "memory":
        memory()
        return
    study, kinds = {
        "noise": (noise, lambda book: MODELS),
        "planted": (planted, lambda book: PLANTED.get(book, [])),
        "halves": (halves, lambda book: ["Frequency", "FrequencySeverity"]),
    }[asked.study]
    tasks = [
        (study, book, kind, run) for book in asked.books for kind in kinds(book) for run in range(asked.runs)
    ]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(quietly, *zip(*tasks, strict=True)))
    by_case = table.groupby(list(table.columns[:2]), sort=False)
    print(by_case.agg(["mean", "sem"]).round(3).to_string())
    print(table.iloc[:, 2:].agg(["mean", "sem"]).round(3).to_string())


if __name__ == "__main__":
    main()
