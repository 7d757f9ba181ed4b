"""The distribution of quotes, in NumPy and in PyMC, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesrate as br
from bayesrate.market.likelihood.slips import SLIP_CHANCE, slip_density
from bayesrate.market.likelihood.student import PartlyHeavyTailed, from_score, to_score

TERMS = ["age", "region", "vehicle", "bonus"]
SETTINGS = [
    {},
    {"rank": 1, "form": "boxcox"},
    {"rank": 2, "errors": "student", "form": "boxcox", "shared_power": False},
]


def set_up(settings, companies=4):
    quotes = br.datasets.simulate_market(12, companies=companies, declined=0.25, seed=2)
    model = br.Market(TERMS, premium="premium", **settings)
    rng = np.random.default_rng(0)
    table = model._tables(quotes)["premium"]
    family = model._family(table)
    p = {s.name: rng.normal(0, 0.3) for s in family.scalars()}
    p |= {"power": 0.0 if family.multiplicative else -0.4, "dispersion": 0.02, "correlation": 0.45}
    return table, family, p, np.log(table.y / family.scale) + rng.normal(0, 0.15, len(table))


def prior_draw(settings):
    quotes = br.datasets.simulate_market(12, companies=4, declined=0.25, seed=2)
    priors = {name: br.Normal(0, 0.05) for name in TERMS} | {"dispersion": br.LogNormal(0.3, 0.1)}
    model = br.Market(
        TERMS, premium="premium", priors=priors | {"base_rate": br.LogNormal(600, 0.1)}, **settings
    )
    return model.sample_prior(quotes, seed=1, draws=1)._result.first


def by_scipy(table, family, p, eta):
    """With no slips. Student-t errors are those of a fit saved in format 1."""
    company = family.company_codes(table.cells)[table.cell]
    sd = np.sqrt(family.variances(p))[company, 0]
    power = family.powers(p)[company, 0]
    total = 0.0
    z = (special.boxcox(table.y / family.scale, power) - eta) / sd
    if family.student:
        t = z
        z = stats.norm.ppf(stats.t.cdf(t, 4))
        total += np.sum(stats.t.logpdf(t, 4) - stats.norm.logpdf(z))
    for rows in family.grid(table).T:
        block = family.factors(p).matrix()[0][np.ix_(rows >= 0, rows >= 0)]
        total += stats.multivariate_normal(cov=block).logpdf(z[rows[rows >= 0]])
    return total + np.sum(power * np.log(table.y / family.scale) - np.log(table.y * sd))


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_rows_density_is_the_joint_over_that_of_the_others(settings, monkeypatch):
    monkeypatch.setattr("bayesrate.market.likelihood.rivals.FALSE_ALARM", 0.0)
    part = prior_draw(settings)
    part = replace(part, family=replace(part.family, is_format_1=True))
    table = part.table
    family = part.family
    p = part.scalars
    ((_, eta, local),) = part.blocks(table.cells, table.cell)
    found = family.row_logpdf(table.y[:, None], eta, local, table.weight[:, None], {})[:, 0]
    for row in range(0, len(table), 5):
        others = np.arange(len(table)) != row
        rest = by_scipy(table.take(others), family, p, eta[others, 0])
        assert found[row] == pytest.approx(by_scipy(table, family, p, eta[:, 0]) - rest, abs=1e-7)


def test_a_student_quote_given_its_rivals_is_that_by_quadrature(monkeypatch):
    monkeypatch.setattr("bayesrate.market.likelihood.rivals.FALSE_ALARM", 0.0)
    part = prior_draw({"rank": 1, "errors": "student"})
    table, family, p = part.table, part.family, part.scalars
    company, profile = family.row_companies(table), family.profile_codes(table.cells)[table.cell]
    loadings = family.factors(p).loadings[0, company]
    unique = np.sqrt(1 - loadings**2)
    rng = np.random.default_rng(0)
    errors = loadings * rng.standard_normal((12, 1))[profile] + unique * rng.standard_t(4, unique.shape)
    logs = part.eta(table.cells)[table.cell] + errors * np.sqrt(family.variances(p)[company])
    y = family.scale * np.exp(logs)

    # The rivals' weights are drawn given every quote. Dividing by a quote's density takes that quote out again.
    part = replace(part, table=replace(table, total=y[:, 0])).take(np.zeros(4000, int))
    ((_, eta, local),) = part.blocks(table.cells, table.cell)
    outcome = family.outcome(eta, local)
    found = np.average(outcome.cdf(y), weights=np.exp(-outcome.log_likelihood(y)), axis=1)

    factor = np.linspace(-8, 8, 1601)
    own = stats.t(4, loadings * factor, unique)
    density, below = own.pdf(errors), own.cdf(errors)
    exact = []
    for row in range(len(table)):
        is_rival = (profile == profile[row]) & (np.arange(len(table)) != row)
        weights = stats.norm.pdf(factor) * density[is_rival].prod(axis=0)
        exact.append(np.average(below[row], weights=weights))
    np.testing.assert_allclose(found, exact, atol=0.015)


def test_a_partly_heavy_tailed_quote_is_a_normal_plus_a_student():
    quote = PartlyHeavyTailed(np.array(0.1), np.array(0.2), 0.0, 500.0, 1e9, 0.3, 0.9, 0.5)
    shared = stats.norm(0.1 + 0.2 * 0.3, 0.2 * np.sqrt(0.9**2 - 0.5))
    for premium in (50, 450, 700, 5000):
        own = stats.t(4, np.log(premium / 500), 0.2 * np.sqrt(0.5))
        density = integrate.quad(lambda x, own=own: shared.pdf(x) * own.pdf(x), -2, 2)[0] / premium
        below = integrate.quad(lambda x, own=own: shared.pdf(x) * own.sf(x), -2, 2)[0]
        assert np.exp(quote.log_likelihood(np.array(premium))) == pytest.approx(density, rel=1e-4)
        assert quote.cdf(np.array(premium)) == pytest.approx(below, rel=1e-4)
    drawn = replace(quote, eta=np.full(100_000, 0.1)).sample(np.random.default_rng(0))
    assert stats.kstest(drawn, quote.cdf).pvalue > 0.001
    assert quote.moment() == pytest.approx(drawn.mean(), rel=0.01)


def test_the_density_of_a_slip_has_a_mass_of_one():
    meant = stats.lognorm(0.1, scale=500)
    y = np.exp(np.linspace(-10, 22, 200_001))
    assert np.trapezoid(slip_density(y, meant.cdf), y) == pytest.approx(1, abs=1e-6)
    assert slip_density(np.array(550.0), meant.cdf) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("settings", [SETTINGS[0], SETTINGS[2]])
def test_plain_pymc_has_the_same_likelihood(settings):
    import pymc as pm
    import pytensor.tensor as pt

    from bayesrate.market.likelihood.row_level import observe

    table, family, p, eta = set_up(settings)
    eta[0] += 2  # A slip.
    tensors = {name: pt.constant(value, dtype="float64") for name, value in p.items() if "[" not in name}
    for vector in family.vectors():
        tensors[vector.scalar.name] = pt.as_tensor(np.array([p[name] for name in vector.element_names()]))
    with pm.Model(coords={"company": family.companies, "rival": family.companies}) as model:
        observe(family, "premium", pt.as_tensor(eta), tensors, table)
    factors = family.factors(p)
    np.testing.assert_allclose(
        model["residual_correlation"].eval(mode="FAST_COMPILE"), factors.matrix()[0], atol=1e-8
    )

    company = family.row_companies(table)
    sd = np.sqrt(family.variances(p)[company, 0] * factors.unique[0, company])
    power = family.powers(p)[company, 0]
    own = stats.t(4, eta, sd) if family.student else stats.norm(eta, sd)
    as_written = (
        own.pdf(special.boxcox(table.y / family.scale, power)) * (table.y / family.scale) ** power / table.y
    )
    slip = slip_density(table.y, lambda y: own.cdf(special.boxcox(y / family.scale, power)))
    found = model.compile_logp(model["premium"], sum=False, mode="FAST_COMPILE")(model.initial_point())[0]
    np.testing.assert_allclose(found, np.log((1 - SLIP_CHANCE) * as_written + SLIP_CHANCE * slip), rtol=1e-5)


@pytest.mark.slow
def test_plain_pymc_has_the_priors_that_are_sampled():
    import pymc as pm

    quotes = br.datasets.simulate_market(
        40, companies=6, factors={"age": range(3), "area": range(30)}, seed=2
    )
    model = br.Market(["age", br.Pooled("area")], premium="premium")
    ours = {
        fitted.name: fitted.effects
        for fitted in model.sample_prior(quotes, seed=1, draws=3000)._result.first.terms
    }
    whole = model.to_pymc(quotes)
    assert whole.named_vars_to_dims["residual_correlation"] == ("company", "rival")
    names = ["company", "company:age", "company:area"]
    variables = [whole[f"{name}_effect"] for name in names]
    *theirs, premiums = pm.draw([*variables, whole["premium"]], 3000, random_seed=1, mode="FAST_COMPILE")
    assert premiums.shape == (3000, len(quotes))
    for name, drawn in zip(names, theirs, strict=True):
        # One company's first effect, and its distance from the other's, which shows the sisters.
        for contrast in (lambda effects: effects[0], lambda effects: effects[0] - effects[len(effects) // 2]):
            assert stats.ks_2samp(contrast(ours[name]), contrast(drawn.T)).pvalue > 0.001


def test_student_scores():
    t = np.array([-300, -4, -0.1, 0, 1, 50.0])
    np.testing.assert_allclose(to_score(t), stats.norm.isf(stats.t.sf(t, 4)), atol=1e-6)
    np.testing.assert_allclose(from_score(to_score(t)), t, atol=1e-7)
