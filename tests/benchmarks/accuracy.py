"""How well the search predicts new rows, beside a GLM, superglm and LightGBM. docs/search.md has the results.

    BAYESRATE_DATA=<folder> python tests/benchmarks/accuracy.py [book ...]

Every method gets the same columns as they come, and no hints. The test rows choose nothing.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from accuracy_books import BOOKS
from scipy.special import xlogy

import bayesrate as br

FOLDS = 4
TWEEDIE_POWER = 1.5
GLM_BANDS = 8
MOST_LEVELS = 12
"""The peers take a number with no more values than this as a factor."""
RIDGE = 1e-7
"""So that a level with no claims has a finite estimate."""
CLEAR = 2
"""Standard errors."""


def deviances(outcome, rows, rate):
    """Of each policy: 100 times the Poisson deviance of its claims, or the Tweedie deviance of its cost."""
    rate, exposure = np.asarray(rate, float), rows["exposure"].to_numpy()
    y = rows[outcome].to_numpy() / exposure
    if outcome == "claims":
        return 200 * exposure * (xlogy(y, y / rate) - y + rate)
    p = TWEEDIE_POWER
    unit = y ** (2 - p) / ((1 - p) * (2 - p)) - y * rate ** (1 - p) / (1 - p) + rate ** (2 - p) / (2 - p)
    return 2 * exposure * unit


def is_number(values):
    return values.dtype.kind in "fiu" and values.nunique() > MOST_LEVELS


def as_levels(train, test, columns):
    """The columns of both as categoricals with the training rows' levels. Any other takes the commonest."""
    kinds = {name: pd.CategoricalDtype(sorted(train[name].astype(str).unique())) for name in columns}
    commonest = {name: train[name].astype(str).mode()[0] for name in columns}

    def converted(rows):
        texts = {name: rows[name].astype(str) for name in columns}
        known = {
            name: text.where(text.isin(kinds[name].categories), commonest[name])
            for name, text in texts.items()
        }
        return rows.assign(**known).astype(kinds)

    return converted(train), converted(test)


def flat(outcome, train, test, columns):
    return np.full(len(test), train[outcome].sum() / train["exposure"].sum())


def glm(outcome, train, test, columns):
    """Every column as a factor, with numbers in bands of equal size."""
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    numbers = [name for name in columns if is_number(train[name])]
    cuts = {name: np.unique(train[name].quantile(np.arange(1, GLM_BANDS) / GLM_BANDS)) for name in numbers}
    banded = [
        rows.assign(**{n: np.searchsorted(cuts[n], rows[n]) for n in numbers}) for rows in (train, test)
    ]
    train, test = as_levels(*banded, columns)
    family = TweedieDistribution(1 if outcome == "claims" else TWEEDIE_POWER)
    model = GeneralizedLinearRegressor(family=family, link="log", alpha=RIDGE, l1_ratio=0, drop_first=True)
    model.fit(train[columns], train[outcome] / train["exposure"], sample_weight=train["exposure"])
    return model.predict(test[columns])


def superglm(outcome, train, test, columns):
    """A smooth of each number, by discrete REML."""
    from superglm import Categorical, Spline, SuperGLM, Tweedie

    numbers = [name for name in columns if is_number(train[name])]
    factors = [name for name in columns if name not in numbers]
    train, test = as_levels(train, test, factors)
    features = {name: Spline(kind="ps", k=14, knot_strategy="quantile") for name in numbers}
    features |= {name: Categorical(base="most_exposed") for name in factors}
    family = "poisson" if outcome == "claims" else Tweedie(TWEEDIE_POWER)
    model = SuperGLM(family=family, features=features, discrete=True)
    model.fit_reml(train, train[outcome] / train["exposure"], sample_weight=train["exposure"])
    return model.predict(test)


def lightgbm(outcome, train, test, columns):
    """Its default trees at a learning rate of 0.05, stopped early on a tenth of the training rows."""
    import lightgbm as lgb

    train, test = as_levels(train, test, [name for name in columns if train[name].dtype.kind not in "fiu"])
    is_checked = np.random.default_rng(0).random(len(train)) < 0.1
    fitted, checked = (
        lgb.Dataset(rows[columns], rows[outcome] / rows["exposure"], weight=rows["exposure"])
        for rows in (train[~is_checked], train[is_checked])
    )
    settings = {"objective": "poisson"}
    if outcome == "amount":
        settings = {"objective": "tweedie", "tweedie_variance_power": TWEEDIE_POWER}
    settings |= {"learning_rate": 0.05, "verbose": -1, "seed": 0}
    stopping = lgb.early_stopping(50, verbose=False)
    return lgb.train(settings, fitted, 5000, valid_sets=[checked], callbacks=[stopping]).predict(
        test[columns]
    )


class Searched:
    """Keeps the prices of the tariff and the time of the search, from its last call."""

    def __init__(self, start):
        self.start = start

    def __call__(self, outcome, train, test, columns):
        began = time.perf_counter()
        found = self.start.search(train, columns, seed=1, progress=False)
        self.searching = time.perf_counter() - began
        self.fit = found.model.fit(train, seed=1, progress=False)
        return self.fit.predict(test)["mean"]

    def tariff(self, outcome, train, test, columns):
        """Made for the test rows' risks, without their outcomes, so that its curves reach their numbers."""
        return self.fit.tariff(test[[*columns, "exposure"]]).price(test)


def methods(outcome):
    counts = br.Frequency([], claims="claims", exposure="exposure")
    peers = {"one rate": flat, "GLM": glm, "superglm": superglm, "LightGBM": lightgbm}
    if outcome == "claims":
        searched = Searched(counts)
        return peers | {"search": searched, "its tariff": searched.tariff}
    two_parts = Searched(br.FrequencySeverity(counts, br.Severity([], amount="amount", claims="claims")))
    tweedie = Searched(br.Tweedie([], amount="amount", exposure="exposure"))
    return peers | {
        "search, two parts": two_parts,
        "its tariff": two_parts.tariff,
        "search, Tweedie": tweedie,
    }


def measure(book, outcome):
    """Each method's deviance of every test row, and its seconds for one split."""
    losses, seconds = {}, {}
    for train, test in book.splits(FOLDS):
        for name, method in methods(outcome).items():
            began = time.perf_counter()
            rate = method(outcome, train, test, book.columns)
            seconds[name] = f"{time.perf_counter() - began:.1f}"
            if isinstance(method, Searched):
                seconds[name] += f" ({method.searching:.1f} searching)"
            losses.setdefault(name, []).append(deviances(outcome, test, rate))
    return {name: np.concatenate(of_splits) for name, of_splits in losses.items()}, seconds


def paired(losses, name, other):
    differences = losses[other] - losses[name]
    return differences.mean(), differences.std() / np.sqrt(len(differences))


def show(title, losses, seconds):
    boosting, error = paired(losses, "LightGBM", "GLM")
    print(f"\n{title}\n\n| method | score | gain on the GLM | on LightGBM | of LightGBM's gain | seconds |")
    print("|---|---|---|---|---|---|")
    for name, own in losses.items():
        gains = [
            f"{gain:.3f} ± {se:.3f}"
            for gain, se in (paired(losses, name, peer) for peer in ("GLM", "LightGBM"))
        ]
        share = (
            f"{paired(losses, name, 'GLM')[0] / boosting:.0%}" if boosting > CLEAR * error else "not clear"
        )
        print(f"| {name} | {own.mean():.3f} | {' | '.join(gains)} | {share} | {seconds[name]} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for book_name in sys.argv[1:] or BOOKS:
        for column, measured in (("claims", "frequency"), ("amount", "pure premium")):
            show(f"{book_name}, {measured}", *measure(BOOKS[book_name](), column))
