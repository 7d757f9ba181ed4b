"""The kernel and the conditional distributions, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import bayesrate as br
from bayesrate.market.likelihood import kernel, parameters
from bayesrate.market.likelihood.folding import fold
from bayesrate.market.likelihood.student import from_score, to_score
from bayesrate.market.patterns import leading_pattern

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


def by_scipy(table, family, p, eta):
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


@pytest.mark.parametrize(("settings", "companies"), [*((each, 4) for each in SETTINGS), ({}, 2), ({}, 40)])
def test_density_and_gradient(settings, companies):
    table, family, p, eta = set_up(settings, companies)
    data = family.statistics(table)
    size = family.grid(table).size
    point = np.append(eta[family.grid(table).ravel()], list(p.values()))

    def density(x):
        return kernel.log_likelihood(x[:size], x[size:], data["log_y"], data["mask"], data["settings"])

    assert density(point)[0] + data["constant"] == pytest.approx(by_scipy(table, family, p, eta), rel=1e-9)
    slopes = [(density(point + h)[0] - density(point - h)[0]) / 2e-7 for h in 1e-7 * np.eye(len(point))]
    np.testing.assert_allclose(np.append(*density(point)[1:]), slopes, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_rows_density_is_the_joint_over_that_of_the_others(settings, monkeypatch):
    monkeypatch.setattr("bayesrate.market.likelihood.rivals.FALSE_ALARM", 0.0)
    quotes = br.datasets.simulate_market(12, companies=4, declined=0.25, seed=2)
    priors = {name: br.Normal(0, 0.05) for name in TERMS} | {"dispersion": br.LogNormal(0.3, 0.1)}
    model = br.Market(
        TERMS, premium="premium", priors=priors | {"base_rate": br.LogNormal(600, 0.1)}, **settings
    )
    part = model.sample_prior(quotes, seed=1, draws=1)._result.first
    table = part.table
    family = part.family
    p = part.scalars
    ((_, eta, local),) = part.blocks(table.cells, table.cell)
    found = family.row_logpdf(table.y[:, None], eta, local, table.weight[:, None], {})[:, 0]
    for row in range(0, len(table), 5):
        others = np.arange(len(table)) != row
        rest = by_scipy(table.take(others), family, p, eta[others, 0])
        assert found[row] == pytest.approx(by_scipy(table, family, p, eta[:, 0]) - rest, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [SETTINGS[0], SETTINGS[2]])
def test_plain_pymc_has_the_same_likelihood(settings):
    import pymc as pm
    import pytensor.tensor as pt

    table, family, p, eta = set_up(settings)
    tensors = {name: pt.constant(value, dtype="float64") for name, value in p.items() if "[" not in name}
    for vector in family.vectors():
        tensors[vector.scalar.name] = pt.as_tensor(np.array([p[name] for name in vector.element_names()]))
    with pm.Model(coords={"row": range(len(table))}) as model:
        family.observe("premium", pt.as_tensor(eta), tensors, table, "row")
    assert model.logp().eval(mode="FAST_COMPILE") == pytest.approx(by_scipy(table, family, p, eta), rel=1e-8)
    whole = br.Market(TERMS, premium="premium", **settings).to_pymc(br.datasets.simulate_market(12, seed=2))
    assert pm.draw(whole["premium"], random_seed=1, mode="FAST_COMPILE").shape == (60,)
    assert whole.named_vars_to_dims["residual_correlation"] == ("company", "rival")


def test_the_kernel_has_the_familys_range_of_powers():
    assert (kernel.LEAST_POWER, kernel.MOST_POWER) == (parameters.LEAST_POWER, parameters.MOST_POWER)


def test_student_scores():
    t = np.array([-300, -4, -0.1, 0, 1, 50.0])
    np.testing.assert_allclose(to_score(t), stats.norm.isf(stats.t.sf(t, 4)), atol=1e-6)
    np.testing.assert_allclose(from_score(to_score(t)), t, atol=1e-7)


def test_folding_keeps_the_sums():
    rng = np.random.default_rng(0)
    a = rng.integers(3, size=50)
    b = rng.integers(4, size=50)
    effects = np.append(rng.normal(size=24), 0)
    codes = np.column_stack([a, 3 + b, 7 + 4 * a + b, 19 + rng.integers(5, size=50)]).astype(np.uint32)
    folded = fold(codes, 24)
    assert folded["codes"].shape[1] == 2
    np.testing.assert_allclose(effects[folded["folds"]].sum(1)[folded["codes"]].sum(1), effects[codes].sum(1))


def test_a_shared_pattern_is_found_only_where_there_is_one():
    noise = np.random.default_rng(0).normal(0, 0.1, (100, 20, 5))
    shape = np.array([-2, 0, 1, 1, 0]) / 6**0.5
    assert sum(leading_pattern(each) is not None for each in noise) <= 5
    found = leading_pattern(noise[0] + np.outer(np.arange(20) < 2, shape))
    assert abs(found @ shape) > 0.95 * np.linalg.norm(found)
