from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import frequency, severity
from known import known
from scipy import integrate, special, stats

import bayesrate as br

CLAIMS = pd.DataFrame({"a": list("xxy"), "amount": [500.0, 1000.0, 4500.0], "claims": 1, "exposure": 1.0})
SIZES = {"effects": {"a": [1, 3]}}


def log_gamma(mean):
    log = stats.gamma(20, scale=1 - (mean / 100) ** -0.05)
    return lambda x: log.sf(np.log(max(x, 100) / 100))


# Settings, unit-free parameters, and the survival function of a claim with a given mean.
FAMILIES = {
    "gamma": ({}, {"dispersion": 2.0}, lambda m: stats.gamma(0.5, scale=2 * m).sf),
    "lognormal": ({}, {"dispersion": 1.44}, lambda m: stats.lognorm(1.2, scale=m * np.exp(-0.72)).sf),
    "inverse_gaussian": ({}, {"dispersion": 2.0}, lambda m: stats.invgauss(m / 1000, scale=1000).sf),
    "power_gamma": (
        {"power": 0.5},
        {"dispersion": 1.6},
        lambda m: lambda x: special.gammaincc(2.5, np.sqrt(x * 2.5 * 3.5 / m)),
    ),
    "log_gamma": ({"threshold": 100}, {"dispersion": 0.05}, log_gamma),
}


def sizes(family="gamma", **more):
    settings, scalars, _ = FAMILIES[family]
    return known(severity(["a"], family=family, **settings, **more), CLAIMS, 1500, **SIZES, **scalars)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_agrees_with_quadrature(family):
    found = sizes(family).layer_factors(deductible=[0, 50, 700], limit=[2000, 50_000, None], data=CLAIMS[1:])
    assert list(found.index) == [1] * 9 + [2] * 9
    for row in found.itertuples():
        mean = 1500 if row.Index == 1 else 4500
        survival = FAMILIES[family][2](mean)

        def area(low, high, survival=survival):
            ends = np.unique(np.clip([low, 100, 5000, high], low, high))
            return sum(map(lambda a, b: integrate.quad(survival, a, b)[0], ends[:-1], ends[1:]))

        paid = (
            mean - area(0, row.deductible)
            if np.isinf(row.limit)
            else area(row.deductible, row.deductible + row.limit)
        )
        assert row.mean == pytest.approx(paid / mean, rel=1e-6)
        assert row.claims_paid == pytest.approx(survival(row.deductible))


def test_taylors_power_gamma_example():
    fitted = sizes("power_gamma")
    assert fitted.parameters().loc[["shape", "bias_correction"], "mean"].tolist() == pytest.approx([2.5, 1.4])
    found = fitted.layer_factors(deductible=150 * np.arange(8))
    reductions = [0, 9.33, 17.42, 24.49, 30.73, 36.27, 41.23, 45.68]
    np.testing.assert_allclose(100 * (1 - found["mean"]), reductions, atol=0.005)


def test_a_tweedie_has_gamma_claims():
    model = br.Tweedie(["a"], amount="amount", exposure="exposure", power=1.4)
    fitted = known(model, CLAIMS.assign(exposure=[2, 3, 0.5]), 1500, **SIZES, dispersion=3.0)
    dispersion = fitted.parameters().loc["dispersion", "mean"]
    claim = stats.gamma(1.5, scale=dispersion * 0.4 * 4500**0.4)
    found = fitted.layer_factors(deductible=800, limit=3000, data=CLAIMS[2:])
    assert found["mean"].item() == pytest.approx(integrate.quad(claim.sf, 800, 3800)[0] / claim.mean())


def test_cost_above_a_cap_stays_above_it():
    result = sizes(cap=2500)._result
    fitted = br.Fit(replace(result, parts={"severity": replace(result.last, loading=np.full(4, 1.25))}))
    for deductible, limit, share in ((0, 1000, 0), (500, None, 1), (3000, 500, 0.25), (5000, None, 0)):
        capped, plain = (
            f.layer_factors(deductible=deductible, limit=limit)["mean"].item() for f in (fitted, sizes())
        )
        assert capped == pytest.approx((plain + 0.25 * share) / 1.25)


def test_each_row_may_have_its_own_terms():
    rows = CLAIMS.assign(excess=[0, 250, 250], top=[np.nan, 1000, np.nan]).set_axis(["p", "p", "q"])
    found = sizes().layer_factors(deductible="excess", limit="top", data=rows)
    assert list(found.index) == ["p", "p", "q"] and found["mean"].iloc[0] == 1
    assert found["mean"].iloc[1] == pytest.approx(
        sizes().layer_factors(deductible=250, limit=1000)["mean"].item()
    )
    with pytest.raises(br.DataError, match=r"negative deductible .*'excess', row q"):
        sizes().layer_factors(deductible="excess", data=rows.assign(excess=[0, 0, -1]))


def test_a_pure_premium_takes_its_severitys_factors(tariff_fit, portfolio):
    found = tariff_fit.layer_factors(deductible=500).iloc[0]
    truth = 1 - integrate.quad(stats.gamma(1.5, scale=2000 / 1.5).sf, 0, 500)[0] / 2000
    assert abs(found["mean"] - truth) < found["upper"] - found["lower"] < 0.03
    assert len(tariff_fit.layer_factors(deductible=500, data=portfolio.drop(columns="brand"))) == len(
        portfolio
    )


@pytest.mark.parametrize(
    "wrong", [{"deductible": -1}, {"deductible": []}, {"deductible": np.nan}, {"limit": 0}, {"limit": "top"}]
)
def test_wrong_amounts_are_refused(wrong):
    with pytest.raises(br.SpecError):
        sizes().layer_factors(**wrong)


def test_counts_have_no_layers():
    with pytest.raises(br.SpecError, match="single claims"):
        known(frequency(["a"]), CLAIMS, 0.1).layer_factors(deductible=100)
