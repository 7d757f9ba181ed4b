"""Three statements of each likelihood must agree: compressed, plain PyMC by row, and SciPy by row."""

import numpy as np
import pandas as pd
import pytest
from helpers import frequency, severity
from scipy import integrate, special

import bayesrate as br
from bayesrate.families.boxcox import BoxCox
from bayesrate.families.lognormal import Lognormal
from bayesrate.results.posterior import Posterior
from bayesrate.sampling.layout import Layout
from bayesrate.sampling.row_level import draw_prior

TERMS = ["a", br.Pooled("b"), br.Linear("x")]
SIZES = ["gamma", "lognormal", "inverse_gaussian", "power_gamma", "log_gamma", "pareto", "burr"]


def cells(**settings):
    return br.CellModel(TERMS, rate="rate", exposure="exposure", **settings)


MODELS = {
    "poisson": frequency(TERMS),
    "poisson additive": frequency(TERMS, form="additive"),
    "linear": frequency(TERMS, family="negative_binomial"),
    "linear power": frequency(TERMS, family="negative_binomial", form="power"),
    "quadratic": frequency(TERMS, family="negative_binomial", variance="quadratic"),
    "quadratic additive": frequency(TERMS, family="negative_binomial", variance="quadratic", form="additive"),
    "gamma totals": severity(TERMS, claims="claims"),
    "inverse gaussian totals": severity(TERMS, claims="claims", family="inverse_gaussian"),
    **{name: severity(TERMS, family=name) for name in SIZES},
    **{f"{name} by dispersion": severity(TERMS, family=name, dispersion_terms=["a"]) for name in SIZES},
    **{
        f"{name} layer": br.Severity(TERMS, amount="paid", family=name, deductible="d", limit="l")
        for name in SIZES
    },
    "share of sum insured": severity(["a"], sum_insured="x"),
    "tweedie": br.Tweedie(TERMS, amount="amount", exposure="exposure"),
    "tweedie with counts": br.Tweedie(TERMS, amount="amount", exposure="exposure", claims="claims"),
    "boxcox": cells(form="boxcox", exposure_power=None),
    "normal inverse": cells(form="inverse"),
    **{
        f"cells {name}": cells(form="power", errors=name, exposure_power=None)
        for name in ["normal", "poisson", "gamma", "inverse_gaussian", "tweedie"]
    },
}


@pytest.fixture(scope="module")
def rows():
    rng, size = np.random.default_rng(0), 90
    claims = rng.poisson(1.0, size)
    frame = pd.DataFrame(
        {"a": rng.choice(["p", "q"], size), "b": rng.integers(3, size=size), "claims": claims}
    )
    frame = frame.assign(x=rng.integers(1, 4, size), exposure=rng.choice([0.5, 1, 7], size), l=900.0)
    frame = frame.assign(
        amount=rng.gamma(claims * 2.0, 300), rate=rng.gamma(9, 10, size), d=rng.choice([0, 200], size)
    )
    return frame.assign(paid=np.minimum(frame["amount"], 900))


def interpret(inputs, outputs):
    import pytensor
    from pytensor.compile.mode import Mode

    return pytensor.function(
        inputs, outputs, mode=Mode(linker="py", optimizer=None), on_unused_input="ignore"
    )


@pytest.mark.parametrize("name", MODELS)
def test_compressed_likelihood_equals_the_row_level_ones(name, rows):
    import pytensor

    from bayesrate.sampling import kernels
    from bayesrate.sampling.graph import build_model
    from bayesrate.sampling.search import Search

    model, rng = MODELS[name], np.random.default_rng(1)
    (plan,) = model._plans(model._tables(rows)).values()
    search = Search(layout := Layout(plan))
    search.scalars[search.free, kernels.CENTRE] += rng.normal(0, 0.3, len(search.free))
    coefficients = rng.normal(0, 0.02, layout.size)
    z = np.append(np.zeros(len(search.free)), coefficients)
    sampled, _ = build_model(plan.family, list(search.numbers), search.data())
    (likelihood,) = sampled.replace_rvs_by_values([sampled["likelihood"]])
    compressed = interpret(sampled.value_vars, [likelihood, pytensor.grad(likelihood, sampled.value_vars[0])])
    value, gradient = compressed(z)

    scalars = {s.name: np.array([v]) for s, v in zip(plan.scalars, search.values(), strict=True)}
    blocks = {(placed.planned.name, 0): coefficients[placed.span, None].copy() for placed in layout.blocks}
    part, table = Posterior.from_draws(plan, scalars, blocks), plan.table
    ((_, eta, p),) = part.blocks(table.cells, table.cell)
    extra = {key: values[:, None] for key, values in table.extra.items()}
    assert value == pytest.approx(
        plan.family.row_logpdf(table.y[:, None], eta, p, table.weight[:, None], extra).sum(), rel=1e-10
    )

    plain = model.to_pymc(rows)
    point = {key: values[0] for key, values in scalars.items()}
    for placed in layout.blocks:
        spread = point[placed.block.spread.name] if placed.block.spread else 1
        point[f"{placed.planned.name}_z"] = coefficients[placed.span] / spread
    import pymc as pm

    by_row = sum(pm.logp(rv, plain.rvs_to_values[rv]).sum() for rv in plain.observed_RVs)
    assert value == pytest.approx(
        interpret(plain.free_RVs, by_row)(*(point[rv.name] for rv in plain.free_RVs)), rel=1e-7
    )

    step = rng.normal(0, 1e-6, len(z))
    assert gradient @ step == pytest.approx((compressed(z + step)[0] - compressed(z - step)[0]) / 2, rel=1e-5)


@pytest.mark.parametrize("name", [name for name in MODELS if "dispersion" not in name])
def test_draws_have_the_stated_mean_variance_and_distribution(name, rows):
    (plan,) = MODELS[name]._plans(MODELS[name]._tables(rows)).values()
    family, rng, size = plan.family, np.random.default_rng(2), 100_000
    p = {s.name: s.start if s.given is None else s.given for s in plan.family_scalars}
    p["dispersion"] = 0.005 if name == "log_gamma layer" or name == "log_gamma" else 0.1
    p["tail_weight"] = 0.1  # A light tail, so that the variance of the draws settles.
    eta, w = np.full(size, 0.2), np.full(size, 1.0 if name.split()[0] in SIZES else 2 * family.unit)
    extra = {"floor": np.full(size, 500.0), "ceiling": np.full(size, 1200.0)} if "layer" in name else {}
    outcome = family.as_recorded(eta, p, w, extra)
    y = outcome.sample(rng)
    assert y.mean() == pytest.approx(
        family.mean_as_recorded(eta, p, w, extra)[0], abs=4 * y.std() / size**0.5
    )
    if not extra:
        assert y.var() == pytest.approx(family.variance(eta, p, w)[0], rel=0.03)
    if name != "cells poisson":  # Its draws lie on a lattice, which its distribution function smooths.
        uniform = rng.uniform(outcome.below(y), outcome.cdf(y))
        assert np.abs(np.sort(uniform) - np.arange(size) / size).max() < 2 / size**0.5


def test_lognormal_and_boxcox_at_power_zero_agree_on_the_money_scale():
    y, eta, w = np.array([3.0, 250.0, 9000.0]), np.array([-1.0, 0.0, 2.0]), np.ones(3)
    p = {"power": 0.0, "dispersion": 0.8, "exposure_power": 1.0}
    lognormal, boxcox = Lognormal(scale=100.0), BoxCox(scale=100.0)
    np.testing.assert_allclose(
        lognormal.outcome(eta + 0.4, p, w).logpdf(y), boxcox.outcome(eta, p, w).logpdf(y)
    )
    np.testing.assert_allclose(lognormal.mean(eta + 0.4, p), boxcox.mean(eta, p))


@pytest.mark.parametrize(
    ("power", "eta", "sd"), [(0.5, 0.3, 0.1), (0.5, -1.5, 0.6), (1, -0.8, 0.5), (-0.5, 0, 0.3)]
)
def test_boxcox_mean_matches_quadrature(power, eta, sd):
    family, p = BoxCox(scale=50.0, ceiling=2e4), {"power": power, "dispersion": sd**2, "exposure_power": 1.0}
    density = family.outcome(np.array([eta]), p, np.ones(1)).logpdf
    moments = [
        integrate.quad(lambda y, k=k: y**k * np.exp(density(y)[0]), 0, 2e4, points=[50, 500])[0]
        for k in (0, 1)
    ]
    assert family.mean(np.array([eta]), p)[0] == pytest.approx(moments[1] / moments[0], rel=1e-5)


def test_boxcox_stays_finite_out_of_range_and_is_continuous_at_zero():
    family, eta, w = BoxCox(scale=50.0, ceiling=2e4), np.array([0.0, 1.9, 2.5, 40.0]), np.ones(4)
    p = {"power": -0.5, "dispersion": 0.04, "exposure_power": 1.0}
    means = family.mean(eta, p)
    assert np.isfinite(means).all() and (np.diff(means) > 0).all()
    assert np.isfinite(family.outcome(eta, p, w).sample(np.random.default_rng(0))).all()
    assert family.out_of_range(eta, p, w)[1] == pytest.approx(0.5)  # The ceiling is at 2 (1 - 1/20) = 1.9.
    for power in (1e-12, -1e-12):
        np.testing.assert_allclose(
            family.mean(eta[:3], p | {"power": power}), 50 * np.exp(eta[:3] + 0.02), rtol=1e-9
        )


def test_incomplete_gamma_and_its_derivatives_match_scipy():
    from bayesrate.families.kernels.incomplete_gamma import log_upper_gamma

    a, ratio = (
        grid.ravel() for grid in np.meshgrid([0.05, 0.7, 3.0, 40.0, 2500.0], [0.01, 0.5, 0.98, 1.1, 1.5])
    )
    x = a * ratio + (a < 5) * 30 * (ratio == 1.5)

    def reference(a, x):
        return np.log(special.gammaincc(a, x))

    value, by_shape, by_point = log_upper_gamma(a, x)
    np.testing.assert_allclose(value, reference(a, x), rtol=1e-9, atol=1e-12)
    for found, (da, dx) in ((by_shape, (1e-6 * a, 0)), (by_point, (0, 1e-6 * x))):
        expected = (reference(a + da, x + dx) - reference(a - da, x - dx)) / (2 * (da + dx))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8)


def test_prior_draws_match_the_plain_model(rows):
    import pymc as pm
    from scipy import stats

    model = br.Tweedie(
        TERMS, amount="amount", exposure="exposure", priors={"b_spread": br.LogNormal(0.2, 0.5)}
    )
    (plan,) = model._plans(model._tables(rows)).values()
    scalars, _ = draw_prior(plan, 2000, np.random.default_rng(0))
    plain = model.to_pymc(rows)
    for name in ("power", "dispersion", "b_spread"):
        theirs = pm.draw(plain[name], 2000, random_seed=1, mode="FAST_COMPILE")
        assert stats.ks_2samp(scalars[name], theirs).pvalue > 0.001
