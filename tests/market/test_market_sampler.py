"""The market's sampler against closed forms. tests/benchmarks/market_ranks.py has its rank test."""

from collections import namedtuple

import numba
import numpy as np
import pytest
from scipy import integrate, stats

import bayesrate as br
from bayesrate.market.fitting import _carry_on
from bayesrate.market.likelihood.slips import SLIP_CHANCE, SLIP_DENSITY
from bayesrate.market.sampler.chain import Chain
from bayesrate.market.sampler.layout import Layout
from bayesrate.market.sampler.steps.algebra import eliminate
from bayesrate.market.sampler.steps.sisters import cell_prior_by_quotes
from bayesrate.market.sampler.steps.slips import exchange, turn_about
from bayesrate.market.sampler.steps.state import GAP
from bayesrate.results.predictor import design_matrix

pytestmark = pytest.mark.filterwarnings("ignore:The draws are too few")


def test_eliminating_effects_gives_the_marginal_density():
    rng = np.random.default_rng(0)
    design, y, sd = rng.normal(size=(6, 9)), rng.normal(size=6), np.append(rng.uniform(0.1, 2, 8), 0)
    rows = np.column_stack([design, -y])
    form = rows.T @ rows
    added = numba.njit(lambda form, sd: eliminate(form, sd))(form, sd)
    marginal = stats.multivariate_normal(cov=np.eye(6) + design * sd**2 @ design.T)
    assert added + form[-1, -1] + 6 * np.log(2 * np.pi) == pytest.approx(-2 * marginal.logpdf(y))


def test_a_far_quote_is_a_slip_or_an_outlier_as_often_as_quadrature_says():
    written, error_sd, tariff_sd = 1.5, 0.06, 0.05
    fields = {"company": 0, "written": written, "meant": written, "y": written}
    fields |= {"power": 0.0, "unique": error_sd**2, "weight": 0.01}
    quote = namedtuple("Quote", fields)(*(np.array([value]) for value in fields.values()))

    @numba.njit
    def share_of_slips(quote, rng):
        slips = 0
        for _ in range(200_000):
            exchange(quote, 0, 0.0, np.sqrt(tariff_sd**2 + error_sd**2 / quote.weight[0]), rng)
            slips += quote.meant[0] != written
        return slips / 200_000

    def density(tariff):
        return stats.norm.pdf(tariff, 0, tariff_sd) * stats.t.pdf(written, 4, tariff, error_sd)

    outlier, slip = (1 - SLIP_CHANCE) * integrate.quad(density, -0.5, 0.5)[0], SLIP_CHANCE * SLIP_DENSITY
    assert share_of_slips(quote, np.random.default_rng(0)) == pytest.approx(slip / (slip + outlier), abs=0.01)


def test_a_level_turns_about_as_often_as_its_marginal_densities_say():
    # Three quotes share a wide normal effect. Either the first is a slip, or the other two are. A fourth quote, in
    # another level, is a slip throughout.
    written, error_sd, level_sd = np.array([1.5, 0.0, 0.05, 3.0]), 0.05, 0.3
    covariance = level_sd**2 + error_sd**2 * np.eye(3)
    precision, centre = np.linalg.inv(covariance), 1.4
    meant = np.array([0.0, 0.0, 0.05, 0.0])
    fields = {"start": np.array([0, 4]), "company": np.zeros(4, int), "written": written, "meant": meant}
    fields |= {"y": meant.copy(), "power": np.zeros(1), "unique": np.array([error_sd**2])}
    quotes = namedtuple("Quotes", fields)(**fields)

    @numba.njit
    def share_with_first_slip(quotes, rng):
        def log_density():
            return -(quotes.meant[:3] - centre) @ precision @ (quotes.meant[:3] - centre) / 2

        count = 0
        for _ in range(400_000):
            slips = np.flatnonzero(quotes.meant != quotes.written)
            for row in slips[slips < 3]:
                away = precision[row] @ (quotes.meant[:3] - centre) / precision[row, row]
                quotes.meant[row] += rng.standard_normal() / np.sqrt(precision[row, row]) - away
            before, log_ratio = quotes.meant.copy(), -log_density()
            log_ratio += turn_about(
                quotes, slips[int(rng.random() * len(slips))], np.array([0, 0, 0, 1]), rng
            )
            if not np.log(rng.random()) < log_ratio + log_density():
                quotes.meant[:] = before
            count += quotes.meant[0] != quotes.written[0]
        return count / 400_000

    slip = SLIP_CHANCE * SLIP_DENSITY / (1 - SLIP_CHANCE)
    first = slip * stats.multivariate_normal.pdf(written[1:3], [centre] * 2, covariance[1:, 1:])
    others = slip**2 * stats.norm.pdf(written[0], centre, np.sqrt(covariance[0, 0]))
    found = share_with_first_slip(quotes, np.random.default_rng(0))
    assert 0.2 < found < 0.8 and found == pytest.approx(first / (first + others), abs=0.01)


def test_a_chain_that_believes_a_mistyped_quote_over_two_true_ones_recovers():
    survey = br.datasets.load("colorado_quotes")
    in_level = (survey["company"] == "Berkley One") & (survey["driver"] == "C")
    quotes = survey[~in_level | survey["premium"].isin([387, 936, 1239])]
    model = br.Market(["territory", "driver", "plan"], premium="premium")
    plan = model._plans(model._tables(quotes))["premium"]
    layout = Layout(plan)
    rows = quotes.iloc[plan.table.position[layout.order]]
    is_typo = (rows["premium"] == 387).to_numpy()
    is_true = in_level[rows.index].to_numpy() & ~is_typo

    chain = Chain(layout, np.random.SeedSequence(1))
    state = chain.quotes
    for turn in range(200):
        state.meant[:] = state.y[:] = state.written - 1.28 * is_true
        chain.sweep(adaptation=(1 + turn) ** -0.5)
    for _ in range(200):
        chain.sweep()
    assert is_true.sum() == 2 and np.array_equal(state.meant != state.written, is_typo)


def test_what_sisters_quotes_say_of_a_postcode_is_the_conditional_normal():
    factors = {"age": range(3), "area": range(30)}
    survey = br.datasets.simulate_market(60, companies=4, factors=factors, declined=0.4, seed=1)
    model = br.Market(["age", br.Pooled("area")], premium="premium", rank=1, errors="student")
    chain = Chain(Layout(model._plans(model._tables(survey))["premium"]), np.random.SeedSequence(1))
    for _ in range(5):
        chain.sweep()
    quotes, tariffs, wide, scalars = chain.quotes, chain.tariffs, chain.wide[0], chain.scalars
    tariffs.family[:] = [0, 0, 0, 1]
    numba.njit(lambda q, t, w, s: cell_prior_by_quotes(q, t, w, s, 0))(quotes, tariffs, wide, scalars)

    effects = (tariffs.market + tariffs.own)[quotes.company[:, None], tariffs.columns]
    shared = (quotes.loadings[quotes.company] * quotes.factors[quotes.profile]).sum(axis=1)
    left = quotes.y - tariffs.rest - (tariffs.entries * effects).sum(axis=1) - shared + wide.own[wide.cell]
    sd, gap = wide.sd[wide.company, wide.level] * scalars.values[wide.spread], scalars.values[GAP]
    family = tariffs.family[wide.company]
    is_alike = (wide.level[:, None] == wide.level) & (family[:, None] == family)
    prior = np.outer(sd, sd) * ((1 - gap**2) * is_alike + gap**2 * np.eye(len(sd)))

    rows, own = quotes.company != 0, wide.company == 0
    seen = wide.cell[rows]
    noise = np.diag((quotes.unique[quotes.company] / quotes.weight)[rows])
    gain = np.linalg.solve(prior[np.ix_(seen, seen)] + noise, prior[np.ix_(seen, own)]).T
    np.testing.assert_allclose(wide.prior_mean[own], gain @ left[rows], atol=1e-12)
    np.testing.assert_allclose(
        wide.prior_variance[own], sd[own] ** 2 - np.diag(gain @ prior[np.ix_(seen, own)])
    )
    assert np.count_nonzero(wide.prior_mean[own]) > 10 and np.bincount(seen).max() > 1


@pytest.mark.parametrize("areas", [5, 30])
def test_with_known_variances_the_tariffs_are_those_of_generalised_least_squares(areas):
    factors = {"age": range(3), "area": range(areas)}
    quotes = br.datasets.simulate_market(2 * areas, companies=3, factors=factors, declined=0.3, seed=1)
    known = {
        "dispersion": br.LogNormal(0.01, 1e-4),
        "dispersion_departure": br.Normal(0, 1e-4),
        "correlation": br.Normal(0.7, 1e-4),
        "correlation_departure": br.Normal(0, 1e-4),
    }
    model = br.Market(list(factors), premium="premium", pooled=False, rank=1, priors=known)
    part = model.fit(quotes, seed=1, chains=2, progress=False)._result.first

    table = part.table
    prior = np.zeros((len(table.cells), len(table.cells)))
    for planned in model._plans({"premium": table})["premium"].terms:
        design = design_matrix(planned.encoding.design(table.cells), len(planned.encoding.names)).toarray()
        prior += sum(design * block.sd**2 @ design.T for block in planned.prior.blocks)
    profile = part.family.profile_codes(table.cells)[table.cell]
    noise = 0.01 * (0.7 * (profile[:, None] == profile) + 0.3 * np.eye(len(table)))
    gain = np.linalg.solve(prior[np.ix_(table.cell, table.cell)] + noise, prior[table.cell]).T
    mean = gain @ np.log(table.y / part.family.scale)
    sd = np.sqrt(np.diag(prior - gain @ prior[table.cell]))

    drawn = part.eta(table.cells)
    assert np.abs((drawn.mean(axis=1) - mean) / sd).max() < 0.2
    # Quantiles, since the rare draws that take a level's only quote for a slip are far out.
    lower, upper = np.quantile(drawn, [0.1587, 0.8413], axis=1)
    np.testing.assert_allclose((upper - lower) / 2, sd, rtol=0.12)


def test_a_seed_gives_one_fit_on_any_number_of_cores(quotes, monkeypatch):
    model = br.Market(["age", "region"], premium="premium", profile="profile")
    first = model.fit(quotes, seed=3, draws=20, chains=2, progress=False)
    monkeypatch.setattr("bayesrate.market.sampler.run.usable_cores", lambda: 1)
    assert model.fit(quotes, seed=3, draws=20, chains=2, progress=False).rates().equals(first.rates())


@pytest.mark.parametrize("draws", [10, 11])
def test_a_longer_run_keeps_every_other_draw_of_each_chain(quotes, draws):
    model = br.Market(["age"], premium="premium", profile="profile")
    part = model.sample_prior(quotes, seed=1, draws=2 * draws)._result.first
    more = model.sample_prior(quotes, seed=2, draws=10)._result.first
    order = np.arange(4 * draws).reshape(2, 2, draws)
    kept = np.hstack([order[0, :, 1 - draws % 2 :: 2], 2 * draws + np.arange(10).reshape(2, 5)]).ravel()
    expected = np.hstack([part.eta(part.table.cells), more.eta(part.table.cells)])[:, kept]
    _carry_on(part, more, chains=2)
    np.testing.assert_array_equal(part.eta(part.table.cells), expected)
