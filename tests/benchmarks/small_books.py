"""Balance and accuracy on small books: random samples of the Wasa policies that hold 150 to 200 claims.

    python tests/benchmarks/small_books.py --samples 30

docs/calibration.md has the figures. Needs BAYESRATE_DATA.
"""

import argparse
import warnings

import books
import numpy as np
import pandas as pd
import statsmodels.api as sm

import bayesrate as br

FEWEST_CLAIMS, MOST_CLAIMS = 150, 200
DEVIANCE_POWER = 1.5


def wasa():
    """Six factors, with the zones, classes and bonus classes as they come."""
    rows = pd.read_csv(books.DATA / "wasa_motorcycle.csv").query("duration > 0")
    factors = rows[["kon", "zon", "mcklass", "bonuskl"]].assign(
        age=books.banded(rows["agarald"], [24, 30, 45, 55]),
        vehicle_age=books.banded(rows["fordald"], [1, 4, 12]),
    )
    book = factors.astype(str).assign(
        exposure=rows["duration"], claims=rows["antskad"], amount=rows["skadkost"]
    )
    return book, list(factors)


def samples(book, count):
    """Each with the rest of the book."""
    rng = np.random.default_rng(0)
    share = (FEWEST_CLAIMS + MOST_CLAIMS) / 2 / book["claims"].sum()
    while count:
        chosen = rng.random(len(book)) < share
        if FEWEST_CLAIMS <= book.loc[chosen, "claims"].sum() <= MOST_CLAIMS:
            count -= 1
            yield book[chosen], book[~chosen]


def ours(model, rows, book, seed):
    return model.fit(rows, seed=seed, progress=False).predict(book)["mean"]


def two_glms(rows, book, factors):
    design = sm.add_constant(pd.get_dummies(book[factors], drop_first=True, dtype=float))
    losses = rows[rows["claims"] > 0]
    counts = sm.GLM(rows["claims"], design.loc[rows.index], sm.families.Poisson(), exposure=rows["exposure"])
    gamma = sm.families.Gamma(sm.families.links.Log())
    sizes = sm.GLM(
        losses["amount"] / losses["claims"], design.loc[losses.index], gamma, var_weights=losses["claims"]
    )
    return np.exp(design @ (counts.fit().params + sizes.fit().params))


def deviance(rows, price):
    """The mean Tweedie deviance of a policy year."""
    family = sm.families.Tweedie(var_power=DEVIANCE_POWER, eql=True)
    rate = rows["amount"] / rows["exposure"]
    return family.deviance(rate, price[rows.index], var_weights=rows["exposure"]) / rows["exposure"].sum()


def study(count):
    book, factors = wasa()
    two_parts = br.FrequencySeverity(
        br.Frequency(factors, claims="claims", exposure="exposure"),
        br.Severity(factors, amount="amount", claims="claims"),
    )
    tweedie = br.Tweedie(factors, amount="amount", exposure="exposure")
    found = []
    for seed, (rows, held_out) in enumerate(samples(book, count)):
        prices = {
            "FrequencySeverity": ours(two_parts, rows, book, seed),
            "Tweedie": ours(tweedie, rows, book, seed),
            "two GLMs": two_glms(rows, book, factors),
        }
        for method, price in prices.items():
            balance = price[rows.index] @ rows["exposure"] / rows["amount"].sum()
            found.append(
                {"sample": seed, "method": method, "balance": balance, "deviance": deviance(held_out, price)}
            )
    return pd.DataFrame(found)


def summary(found):
    table = found.groupby("method").agg(
        balance=("balance", "mean"),
        least=("balance", "min"),
        most=("balance", "max"),
        deviance=("deviance", "mean"),
        median_deviance=("deviance", "median"),
    )
    deviances = found.pivot(index="sample", columns="method", values="deviance")
    return table.assign(beats_glms=deviances.lt(deviances["two GLMs"], axis=0).sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=30)
    warnings.simplefilter("ignore")
    print(summary(study(parser.parse_args().samples)).round(3).to_string())
