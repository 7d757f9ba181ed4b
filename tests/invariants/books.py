"""A made-up book that has a column for every kind of term, as policies, single claims and quotes."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

MONEY_COLUMNS = ["amount", "rate", "premium", "deductible", "limit"]
LEVELS = {
    "area": ["city", "rural", "town"],
    "vehicle": ["large", "medium", "small"],
    "age": ["18-24", "25-39", "40-59", "60+"],
    "brand": [f"B{i}" for i in range(8)],
    "make": [f"M{i}" for i in range(8)],
    "trim": ["base", "sport"],
    "zone": list(range(9)),
    "engine": list(range(10)),
    "years": list(range(5)),
    "distance": list(range(8)),
    "value": [10, 15, 20, 30, 40],
    "bonus": [1, 2, 3],
    "sum_insured": [20, 22, 25],
}
SPARSE_FACTORS = ["u", "v", "w", "x", "y", "z"]
"""Of seven levels each, with no effect."""
GAMMA = stats.gamma(3, scale=1 / 3)
HEAVY = stats.lognorm(1.4, scale=np.exp(-(1.4**2) / 2))
PARETO = stats.lomax(3.5, scale=2.5)
INVERSE_GAUSSIAN = stats.invgauss(0.4, scale=2.5)
MILD = stats.lognorm(0.4, scale=np.exp(-(0.4**2) / 2))
"""Claim sizes over their mean."""


@dataclass(frozen=True)
class Book:
    policies: pd.DataFrame
    claims: pd.DataFrame
    quotes: pd.DataFrame


@cache
def make_book(sizes=GAMMA, frequency=0.15, holder_sd=0.0, policy_sd=0.0):
    """1,200 policies of about 7 years each. Frequency has the spread `holder_sd` between 300 policyholders.

    Between policies it has the spread `policy_sd`, which no term describes.
    """
    rng, count = np.random.default_rng(1), 1200
    policies = pd.DataFrame({name: rng.choice(levels, count) for name, levels in LEVELS.items()})
    policies[SPARSE_FACTORS] = rng.choice(list("abcdefg"), (count, len(SPARSE_FACTORS)))
    policies["east"], policies["north"] = np.divmod(policies["zone"], 3)
    policies["policy"] = np.arange(count)
    policies["holder"] = policies["policy"] % 300
    policies["score"] = 0.9 + 0.02 * (policies["policy"] % 11)
    policies["mileage"] = policies["policy"] // 3 % 5
    policies["year"] = 2020 + policies["policy"] // 7 % 4
    policies["exposure"] = rng.uniform(2, 12, count)

    def relativity(spreads):
        logs = np.zeros(count)
        for name, sd in spreads.items():
            codes, levels = pd.factorize(policies[name], sort=True)
            logs += sd * rng.permutation(_even_draws(stats.norm, len(levels)))[codes]
        return np.exp(logs)

    rating = dict.fromkeys(["area", "vehicle", "age", "brand", "zone"], 0.1)
    rate = frequency * relativity(rating | {"make": 0.3, "holder": holder_sd})
    if policy_sd:
        rate *= relativity({"policy": policy_sd})
    size = 2000 * relativity({"area": 0.1, "brand": 0.1, "make": 0.3})
    policies["claims"] = rng.poisson(policies["exposure"] * rate)
    owner = np.repeat(np.arange(count), policies["claims"])
    amounts = size[owner] * rng.permutation(_even_draws(sizes, len(owner)))
    policies["amount"] = np.bincount(owner, amounts, count)
    shape = 5 * policies["exposure"]
    policies["rate"] = rng.gamma(shape, 300 * relativity(rating | {"make": 0.2}) / shape)

    claims = (
        policies.drop(columns=["claims", "rate"]).iloc[owner].assign(amount=amounts).reset_index(drop=True)
    )
    quotes = pd.concat([policies.head(150).assign(company=name) for name in "ABC"], ignore_index=True)
    level = quotes["company"].map({"A": 0.9, "B": 1.0, "C": 1.2})
    quotes["premium"] = quotes["rate"] * level * rng.lognormal(0, 0.05, len(quotes))
    return Book(policies, claims, quotes)


def _even_draws(distribution, count):
    """A sample with the distribution's own shape, so that no test turns on one lucky claim."""
    return distribution.ppf((np.arange(count) + 0.5) / count)


def through_a_layer(rows):
    """Policies with two deductibles and a limit, or what is paid of single claims under those."""
    rows = rows.assign(deductible=np.where(rows["policy"] % 2, 300.0, 600.0), limit=12_000.0)
    if "claims" in rows:
        return rows.drop(columns=["claims", "amount"])
    rows["amount"] = np.minimum(rows["amount"] - rows["deductible"], rows["limit"])
    return rows[rows["amount"] > 0]


def with_blanks(rows):
    """Two more numbers and a label, each not recorded for some policies."""
    policy = rows["policy"]
    return rows.assign(
        weight=(policy % 10).mask(policy % 7 == 0),
        tenure=(policy // 10 % 4).mask(policy % 11 < 2),
        job=(policy // 40 % 2).map({0: "clerk", 1: "farmer"}).mask(policy % 13 < 3),
    )


def in_currency(rows, rate):
    return rows.assign(**{name: rows[name] * rate for name in MONEY_COLUMNS if name in rows})
