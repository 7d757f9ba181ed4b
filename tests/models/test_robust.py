"""Robust fits: ranges follow the scatter that the rows show."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assert_clean, fit, frequency, severity

import bayesrate as br
from bayesrate.sampling import kernels
from bayesrate.sampling.graph import WHITENING
from bayesrate.sampling.sampler import Sampler, _unwhiten


def log_sd(fitted):
    table = fitted.relativities().query("lower < upper")
    return np.log(table["upper"] / table["lower"]).to_numpy() / 3.29


def overdispersion(fitted):
    return fitted.parameters().loc["overdispersion", "mean"]


@pytest.fixture(scope="module")
def heavy():
    """Lognormal claims, whose Pearson dispersion is several times the gamma's likeliest."""
    rng, size = np.random.default_rng(1), 20_000
    rows = pd.DataFrame({"a": rng.integers(6, size=size), "noise": rng.integers(20, size=size)})
    return rows.assign(amount=rng.lognormal(7 + 0.1 * rows["a"], 1.6))


@pytest.fixture(scope="module")
def fleets():
    """Counts with three times the Poisson's variance, and costs."""
    rng, size = np.random.default_rng(1), 4000
    rows = pd.DataFrame({"a": rng.integers(4, size=size), "exposure": rng.choice([0.01, 1.0, 5.0], size)})
    mean = rows["exposure"] * 0.3 * 1.2 ** rows["a"]
    rows["claims"] = rng.poisson(rng.gamma(mean / 2, 2))
    return rows.assign(amount=rng.gamma(2 * rows["claims"], 500))


def test_intervals_are_as_wide_as_a_glms_with_pearsons_dispersion(heavy):
    fitted = fit(severity([br.Factor("a", base=0)]), heavy)
    assert_clean(fitted)
    glm = smf.glm("amount ~ C(a)", heavy, family=sm.families.Gamma(sm.families.links.Log())).fit()
    np.testing.assert_allclose(log_sd(fitted), glm.bse[1:], rtol=0.06)
    dispersion = fitted.parameters().loc["dispersion", "mean"]
    assert dispersion * overdispersion(fitted) == pytest.approx(glm.scale, rel=0.03)


def test_the_familys_own_parameters_keep_their_posterior(heavy):
    robust, trusting = (fit(severity(["a"], robust=each), heavy).parameters() for each in (True, False))
    assert "overdispersion" not in trusting.index
    mean, sd = trusting.loc["dispersion", ["mean", "sd"]]
    assert robust.loc["dispersion", "mean"] == pytest.approx(mean, abs=0.2 * sd)
    assert robust.loc["dispersion", "sd"] == pytest.approx(sd, rel=0.1)


def test_wider_intervals_do_not_raise_the_prices(heavy):
    rows = heavy.head(3000)
    fitted = fit(severity(["a", "noise"]), rows)
    assert overdispersion(fitted) > 2
    assert fitted.predict(rows)["mean"].sum() == pytest.approx(rows["amount"].sum(), rel=0.03)


def test_random_labels_get_little_credibility(heavy):
    z = {
        robust: fit(severity(["a", br.Pooled("noise")], robust=robust), heavy)
        .credibility("noise")["z"]
        .mean()
        for robust in (True, False)
    }
    assert z[True] < 0.4 and z[False] > 0.7


def test_thin_pooled_levels_do_not_take_up_the_large_claims(heavy):
    rows = heavy.head(4000).assign(postcode=np.arange(4000) % 500)
    fitted = fit(severity([br.Pooled("postcode")]), rows)
    assert fitted.credibility("postcode")["z"].mean() < 0.1


def test_overdispersed_counts_widen_intervals_and_forecasts(fleets):
    robust, trusting = (fit(frequency(["a"], robust=each), fleets) for each in (True, False))
    ratio = overdispersion(robust)
    assert ratio == pytest.approx(3, rel=0.15)
    np.testing.assert_allclose(log_sd(robust), np.sqrt(ratio) * log_sd(trusting), rtol=0.08)
    outlook = robust.forecast().iloc[0]
    assert outlook["process_sd"] ** 2 == pytest.approx(ratio * outlook["expected"], rel=0.01)
    totals = robust.simulate(fleets, draws=2000, seed=1).sum()
    assert totals.std() == pytest.approx(outlook["total_sd"], rel=0.06)


def test_a_day_of_cover_with_a_claim_is_no_overdispersion(portfolio):
    rows = portfolio.copy()
    rows.loc[rows.index[rows["claims"] == 1][:20], "exposure"] = 0.003
    glm = smf.glm("claims ~ area", rows, exposure=rows["exposure"], family=sm.families.Poisson()).fit()
    assert glm.pearson_chi2 / glm.df_resid > 2
    assert overdispersion(fit(frequency(), rows)) < 1.03


def test_counts_more_even_than_the_poisson_narrow_the_intervals():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"a": np.arange(2000) % 2, "exposure": 1.0, "claims": rng.binomial(4, 0.5, 2000)})
    assert overdispersion(fit(frequency(["a"]), rows)) == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize("claims", [0, 1])
def test_hardly_any_claims_do_not_narrow_the_intervals(claims):
    rows = pd.DataFrame({"exposure": 1.0, "claims": np.append(claims, np.zeros(199))})
    model = frequency([], priors={"base_rate": br.LogNormal(0.05, 0.3)})
    assert overdispersion(fit(model, rows)) == 1


def test_one_row_for_each_level_leaves_the_family_trusted():
    rows = pd.DataFrame({"a": range(6), "exposure": 1000.0, "claims": [20, 300, 90, 700, 45, 160]})
    for term in ("a", br.Pooled("a")):
        assert overdispersion(fit(frequency([term]), rows)) == 1


def test_the_differences_between_large_pooled_cells_are_not_taken_for_scatter():
    rng = np.random.default_rng(1)
    claims = rng.integers(5, 400, 40)
    amount = rng.gamma(claims, rng.lognormal(7, 0.3, 40))
    rows = pd.DataFrame({"a": range(40), "claims": claims, "amount": amount})
    model = severity([br.Pooled("a")], claims="claims", priors={"dispersion": br.LogNormal(1, 0.01)})
    assert overdispersion(fit(model, rows)) == 1


@pytest.mark.parametrize("make", [frequency, lambda **settings: severity(claims="claims", **settings)])
def test_a_right_family_gives_all_but_the_same_answer(make, portfolio):
    robust, trusting = (fit(make(robust=each), portfolio) for each in (True, False))
    assert overdispersion(robust) == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(log_sd(robust), log_sd(trusting), rtol=0.08)
    assert not robust._result.first.has_own_law


@pytest.mark.parametrize(
    "model",
    [
        frequency(["a"]),
        frequency(["a"], family="negative_binomial"),
        br.Tweedie(["a"], amount="amount", exposure="exposure"),
        br.Tweedie(["a"], amount="amount", exposure="exposure", claims="claims"),
    ],
    ids=["poisson", "negative binomial", "tweedie", "tweedie with counts"],
)
def test_an_engines_sums_give_the_overdispersion_of_the_rows(model, fleets):
    rows = fleets.assign(amount=fleets["amount"] ** 1.5)
    if model.measure == "frequency":
        rows["claims"] *= 1 + 4 * (rows["claims"] > 6)
    by_row, summed = (overdispersion(fit(model, data, draws=500)) for data in (rows, pl.from_pandas(rows)))
    assert by_row > 1.2
    assert summed == pytest.approx(by_row, rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        severity(["a"], claims="claims"),
        br.Tweedie(["a"], amount="amount", exposure="exposure", claims="claims"),
    ],
    ids=["gamma", "tweedie"],
)
def test_the_pymc_model_has_the_density_that_is_sampled(model, fleets):
    """Without the priors, which the two state in different coordinates."""
    rows = fleets.head(600).assign(amount=lambda rows: rows["amount"] ** 1.7)
    ((_, plan),) = model._plans(model._tables(rows)).items()
    sampler = Sampler(plan)
    assert sampler.tempering.overdispersion > 1.2 and sampler.tempering.tilt is not None
    plain = model.to_pymc(rows)
    free = [variable.name for variable in plain.free_RVs]
    plain_density = plain.compile_fn(plain.datalogp, inputs=plain.value_vars, mode="FAST_COMPILE")

    gaps = []
    for z in np.random.default_rng(1).standard_normal((3, sampler.density.size)):
        log_prior, *_ = kernels.unwhiten(z, *(sampler.density.data[name] for name in WHITENING))
        sampled = sampler.density(z)[0] - log_prior
        coefficients = z[:, None].copy()
        scalars = dict(
            zip([s.name for s in plan.scalars], _unwhiten(sampler.density, coefficients), strict=True)
        )
        values = {f"{each.planned.name}_z": coefficients[each.span, 0] for each in sampler.layout.blocks}
        values |= {name: draws[0] for name, draws in scalars.items()}
        point = {}
        for name in free:
            variable = plain[name]
            transform = plain.rvs_to_transforms[variable]
            value = values[name]
            if transform is not None:
                value = transform.forward(value, *variable.owner.inputs).eval(mode="FAST_COMPILE")
            point[plain.rvs_to_values[variable].name] = value
        gaps.append(plain_density(point) - sampled)
    np.testing.assert_allclose(gaps, 0, atol=1e-6)


def test_robust_must_be_true_or_false():
    with pytest.raises(br.SpecError, match="robust must be True or False"):
        frequency(robust="no")
