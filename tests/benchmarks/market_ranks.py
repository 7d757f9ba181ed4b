"""The rank test of a market's sampler: ``python tests/benchmarks/market_ranks.py [case ...]``.

A market is drawn from the model's own priors, and then fitted. If the sampler is right, the rank of each true
value among the fit's draws is uniform. Tariffs and scalars come from `sample_prior`, and the errors from the
plain formulas here, so that no code of the sampler has a part in the truth.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import bayesrate as br
from bayesrate.market.likelihood.slips import LEAST_SLIP, MOST_SLIP, SLIP_CHANCE
from bayesrate.market.sampler.run import Chains

MARKETS = 200
DRAWS = 39
THIN = 20
BINS = 5
FALSE_ALARM = 0.01
"""Of one case, over all its quantities."""

# Narrow enough that a Box-Cox premium is seldom out of range. Such a market is drawn again, which favours no rank.
PRIORS = {
    "base_rate": br.LogNormal(500, 0.2),
    "dispersion": br.LogNormal(0.002, 1),
    "company_spread": br.Normal(0, 0.2),
    "company:age_spread": br.Normal(0, 0.08),
    "company:area_spread": br.Normal(0, 0.08),
    "age": br.Normal(0, 0.3),
    "area_spread": br.Normal(0, 0.2),
}
TERMS = ["age", br.Pooled("area")]


def market(terms=TERMS, priors=PRIORS, **options):
    return br.Market(terms, premium="premium", priors=priors, **options)


def without(priors, *names):
    return {name: prior for name, prior in priors.items() if name not in names}


MONOTONE = [br.Ordered("age", monotone="increasing"), br.Pooled("area")]
UNPOOLED = {name: prior for name, prior in PRIORS.items() if not name.startswith("company")}

# A model, and the numbers of companies, of areas and of quotes for each company.
CASES = {
    "normal": (market(), 9, 4, 8),
    "student": (market(errors="student"), 9, 4, 8),
    "boxcox": (market(form="boxcox"), 9, 4, 8),
    "one_quote": (market(), 9, 4, 1),
    "full_own_powers": (market(form="boxcox", shared_power=False, errors="student"), 4, 4, 10),
    "postcodes": (market(rank=2), 5, 30, 30),
    "lone_postcodes": (market(TERMS[1:], without(PRIORS, "age", "company:age_spread")), 5, 30, 18),
    "monotone": (market(MONOTONE, without(PRIORS, "age"), rank=1), 4, 4, 8),
    "unpooled": (market(MONOTONE, without(UNPOOLED, "age"), pooled=False), 3, 4, 8),
}


def survey(companies, areas, quotes, ages):
    """The premiums only set the units."""
    grid = pd.MultiIndex.from_product(
        [range(companies), range(ages), range(areas)], names=["company", "age", "area"]
    )
    rows = grid.to_frame(index=False).groupby("company").sample(quotes, random_state=1)
    return rows.assign(premium=np.linspace(400, 600, len(rows)))


def drawn_quotes(truth, rng):
    """The premium of each row of a posterior of one draw. Not a number where it is out of range."""
    family, table, p = truth.family, truth.table, truth.scalars
    company = family.row_companies(table)
    profile = family.profile_codes(table.cells)[table.cell]
    loadings = family.factors(p).loadings[0][company]
    shared = (loadings * rng.standard_normal((profile.max() + 1, loadings.shape[1]))[profile]).sum(axis=1)
    own = rng.standard_t(4, len(table)) if family.student else rng.standard_normal(len(table))
    errors = np.sqrt(family.variances(p)[company, 0]) * (
        shared + np.sqrt(1 - (loadings**2).sum(axis=1)) * own
    )
    transformed = truth.eta(table.cells)[table.cell, 0] + errors
    power = family.powers(p)[company, 0]
    with np.errstate(invalid="ignore"):
        log_ratio = transformed if family.multiplicative else np.log1p(power * transformed) / power
    slips = rng.choice([-1, 1], len(table)) * rng.uniform(LEAST_SLIP, MOST_SLIP, len(table))
    return family.scale * np.exp(log_ratio + slips * (rng.random(len(table)) < SLIP_CHANCE))


def quantities(part, unquoted):
    """Draws by name: every market-wide scalar, the first company's own, some effects, and two prices."""
    family, p = part.family, part.scalars
    named = {name: draws for name, draws in p.items() if "[" not in name}
    named |= {name: draws for name, draws in p.items() if name.endswith(("steepness[0]", "individuality[0]"))}
    named["own variance"] = family.variances(p)[0]
    named["own power"] = family.powers(p)[0]
    named["one pair's correlation"] = family.factors(p).matrix()[:, 0, 1]
    named |= {f"{fitted.name} effect": fitted.effects[0] for fitted in part.terms}
    named["quoted price"] = part.eta(part.table.cells.iloc[:1])[0]
    named["unquoted price"] = part.eta(unquoted)[0]
    if family.structure.terms:
        families = family.structure.families(p)
        named["pairs of sisters"] = (families[:, None] == families).sum(axis=(0, 1))
    return named


def ranks_of_one_market(case, seed):
    model, *sizes = CASES[case]
    rows = survey(*sizes, ages=4 if len(model.terms) > 1 else 1)
    plan = model._plans(model._tables(rows), refit=True)["premium"]
    rng = np.random.default_rng(seed)
    premiums = np.array([np.nan])
    while not np.isfinite(premiums).all():
        truth = model._from_prior({"premium": plan}, seed=int(rng.integers(2**31)), draws=1).first
        premiums = drawn_quotes(truth, rng)

    # The plan keeps its units, which a fit would take from the premiums.
    chains = Chains(replace(plan, table=replace(plan.table, total=premiums)), 1, np.random.SeedSequence(seed))
    chains.warm_up(lambda _: None)
    cells = plan.table.cells
    unquoted = cells.iloc[:1].assign(area=cells["area"].iloc[-1:].array)
    fitted = quantities(chains.sample(DRAWS, THIN, lambda _: None), unquoted)
    true = quantities(truth, unquoted)
    ties = {name: rng.integers(1 + np.sum(fitted[name] == true[name])) for name in true}
    return {name: np.sum(fitted[name] < true[name]) + ties[name] for name in true}


def rank_test(case, markets=MARKETS):
    """The p-value of each quantity, by a chi-squared test of its ranks."""
    with ProcessPoolExecutor() as pool:
        ranks = pd.DataFrame(pool.map(ranks_of_one_market, [case] * markets, range(markets)))
    bins = ranks * BINS // (DRAWS + 1)
    return bins.apply(lambda column: stats.chisquare(np.bincount(column, minlength=BINS)).pvalue)


if __name__ == "__main__":
    failed = []
    for name in sys.argv[1:] or CASES:
        p_values = rank_test(name)
        limit = FALSE_ALARM / len(p_values)
        print(f"{name}: {len(p_values)} quantities, least p-value {p_values.min():.4f}, limit {limit:.4f}")
        print(f"  below 0.05: {p_values[p_values < 0.05].round(4).to_dict()}", flush=True)
        failed += [name] * bool(p_values.min() < limit)
    assert not failed, failed
