"""A monotone term can stay flat, jump or climb, and is one model however it is drawn."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, fit, frequency
from scipy import special, stats

import bayesrate as br

RISING = frequency([br.Ordered("band", monotone="increasing")])


def bands(rate, exposure, seed=0):
    claims = np.random.default_rng(seed).poisson(rate * exposure)
    return pd.DataFrame({"band": range(len(rate)), "exposure": exposure, "claims": claims})


def share_held(price, rate):
    return ((price["lower"] <= rate) & (rate <= price["upper"])).mean()


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_a_thin_plateau_after_a_jump_stays_flat(direction):
    """The claims are those expected, so any miss is the prior's."""
    exposure = np.geomspace(8000, 40, 16)
    rate = np.where(np.arange(16) < 2, 0.1, 0.25 if direction == "increasing" else 0.04)
    cells = pd.DataFrame({"band": range(16), "exposure": exposure, "claims": np.rint(rate * exposure)})
    fitted = fit(frequency([br.Ordered("band", monotone=direction)]), cells)
    assert_clean(fitted)
    price = fitted.predict(cells)
    assert share_held(price, rate) == 1
    assert price["mean"].to_numpy() == pytest.approx(rate, rel=0.2)
    assert list(fitted.parameters().index) == ["base_rate", "overdispersion", "band_spread"]


def test_a_steady_climb_is_found_as_well_as_by_the_free_walk():
    rate = 0.1 * np.exp(np.linspace(0, 1, 20))
    cells = bands(rate, 1000.0)
    models = [frequency([br.Ordered("band", monotone=each)], robust=False) for each in ("increasing", None)]
    monotone, free = (fit(model, cells).predict(cells) for model in models)
    assert share_held(monotone, rate) >= 0.8
    assert np.std(np.log(monotone["mean"] / rate)) <= np.std(np.log(free["mean"] / rate))


@pytest.mark.parametrize(("levels", "claims"), [(2, 50), (3, 100_000), (30, 3), (120, 1000)])
def test_every_draw_is_monotone_and_none_diverges(levels, claims):
    rate = np.where(np.arange(levels) < levels // 2, 0.1, 0.2)
    model = frequency([br.Ordered("band", monotone="increasing")])
    with pytest.warns(br.BayesrateWarning, match="more draws"):
        fitted = fit(model, bands(rate, 10.0 * claims), draws=100, chains=2)
    assert fitted.diagnostics().divergences == 0
    assert (fitted.idata.posterior["band"].diff("band_level") > 0).all()


def prior_steps(steps, spread, rng):
    """The prior as docs/priors.md states it, draws by steps."""
    freedom = np.exp(rng.uniform(np.log(0.25 / steps), 0, (len(spread), 1)))
    return spread[:, None] * (stats.chi.rvs(freedom, size=(len(spread), steps), random_state=rng) + 1e-6)


def test_the_posterior_is_the_prior_weighted_by_the_likelihood():
    """By importance sampling. The base rate's wide prior is all but flat, so it is integrated out."""
    cells = pd.DataFrame({"band": range(5), "exposure": [400, 30, 200, 60, 5], "claims": [40, 2, 41, 11, 1]})
    rng = np.random.default_rng(0)
    spread = np.abs(rng.normal(0, 0.2, 400_000))
    effects = np.column_stack([0 * spread, prior_steps(4, spread, rng).cumsum(axis=1)])
    log_shares = special.log_softmax(effects + np.log(cells["exposure"].to_numpy()), axis=1)
    weights = special.softmax(log_shares @ cells["claims"].to_numpy())

    model = frequency(RISING.terms, priors={"band_spread": br.Normal(0, 0.2)})
    posterior = fit(model, cells, draws=4000).idata.posterior
    drawn = np.log(posterior["band"].transpose(..., "band_level").to_numpy().reshape(-1, 5))
    np.testing.assert_allclose(drawn.mean(axis=0), weights @ effects, atol=0.015)
    np.testing.assert_allclose(
        (np.diff(drawn) < 0.01).mean(axis=0), weights @ (np.diff(effects) < 0.01), atol=0.025
    )
    assert float(posterior["band_spread"].mean()) == pytest.approx(weights @ spread, abs=0.005)


def test_sample_prior_and_to_pymc_have_that_prior():
    import pymc as pm

    cells = bands(np.full(9, 0.1), 100.0)
    rng = np.random.default_rng(0)
    stated = prior_steps(8, np.abs(rng.normal(0, 0.5, 4000)), rng)
    relativities = RISING.sample_prior(cells, seed=1, draws=4000).idata.prior["band"]
    sampled = np.log(relativities.transpose(..., "band_level").to_numpy().reshape(-1, 9))
    plain = pm.draw(RISING.to_pymc(cells)["band_effect"], 4000, random_seed=1)
    for steps in (np.diff(sampled), np.diff(plain)):
        for summary in (lambda x: x[:, 3], lambda x: x.sum(axis=1), lambda x: x.max(axis=1) / x.sum(axis=1)):
            assert stats.ks_2samp(summary(steps), summary(stated)).pvalue > 0.001


def test_each_company_of_an_unpooled_market_has_a_walk_of_its_own():
    truth = {"flat": [0, 0, 0, 0, 0], "jump": [0, 0, 0.5, 0.5, 0.5], "climb": [0, 0.1, 0.2, 0.3, 0.4]}
    rows = [
        (name, band, risk, effects[band])
        for name, effects in truth.items()
        for band in range(5)
        for risk in range(8)
    ]
    quotes = pd.DataFrame(rows, columns=["company", "band", "risk", "effect"])
    quotes["premium"] = 500 * np.exp(quotes["effect"] + np.random.default_rng(0).normal(0, 0.02, len(quotes)))
    term = br.Ordered("band", monotone="increasing", base=0)
    fitted = fit(br.Market([term], premium="premium", profile=["band", "risk"], pooled=False), quotes)
    assert fitted.diagnostics().divergences == 0
    for name, effects in truth.items():
        found = fitted.relativities(company=name)["mean"]
        np.testing.assert_allclose(np.log(found), effects, atol=0.04)


@pytest.mark.slow
def test_the_belgian_bonus_scale_samples_cleanly(data_dir):
    rows = pd.read_parquet(data_dir / "beMTPL97.parquet")
    terms = ["coverage", br.Ordered("bm", monotone="increasing")]
    assert_clean(fit(br.Frequency(terms, claims="nclaims", exposure="expo"), rows))
