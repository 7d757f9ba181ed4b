"""Simulation, forecasts, bands, base premiums and layer factors all describe the same claims."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, frequency, severity
from invariants.laplace import laplace_fit
from scipy import stats

import bayesrate as br

CAP = 8000
YEARS = 4000


@pytest.fixture(scope="module")
def claims():
    shares = (np.arange(4000) + 0.5) / 4000
    amount = np.random.default_rng(1).permutation(stats.lognorm(1.5, scale=1000).ppf(shares))
    return pd.DataFrame({"a": np.arange(4000) % 2, "amount": amount, "excess": 400.0, "top": 20_000.0})


SETTINGS = {
    "gamma": {},
    "trusted gamma": {"robust": False},
    "lognormal": {"family": "lognormal"},
    "capped gamma": {"cap": CAP},
    "capped lognormal": {"cap": CAP, "family": "lognormal"},
    "layer": {"deductible": "excess", "limit": "top"},
    "capped layer": {"deductible": "excess", "limit": "top", "cap": CAP, "family": "lognormal"},
}


@pytest.fixture(scope="module", params=SETTINGS)
def case(request, claims):
    settings = SETTINGS[request.param]
    rows = claims
    if "deductible" in settings:
        rows = claims.assign(amount=(claims["amount"] - 400).clip(upper=20_000)).query("amount > 0")
    fitted = laplace_fit(severity([], **settings), rows)
    return fitted, rows, fitted.simulate(rows.head(300), draws=YEARS, seed=1).to_numpy()


def test_layer_factors_price_the_simulated_claims(case):
    fitted, _, simulated = case
    points = np.array([300, 3000, CAP, 12_000])
    table = fitted.layer_factors(deductible=points, limit=10_000)
    price = fitted.parameters().loc["base_rate", "mean"]
    for point, (_, row) in zip(points, table.iterrows(), strict=True):
        assert np.mean(simulated > point) == pytest.approx(row["claims_paid"], rel=0.03)
        assert np.clip(simulated - point, 0, 10_000).mean() == pytest.approx(row["mean"] * price, rel=0.04)


def test_the_band_is_that_of_simulated_claims_cut_as_the_data_are(case):
    fitted, rows, simulated = case
    model = fitted.model
    floor, ceiling = (400, 20_400) if model.deductible else (0, np.inf)
    count = 40
    seen = [year[year > floor][:count] for year in simulated.T]
    totals = np.sum(np.minimum(seen, min(ceiling, model.cap or np.inf)) - floor, axis=1)
    row = fitted.actual_vs_expected(data=rows.head(count)).iloc[0]
    assert row["expected"] == pytest.approx(totals.mean(), rel=0.025)
    shares = [np.mean(totals < row["expected"] * row[end]) for end in ("lower", "upper")]
    np.testing.assert_allclose(shares, [0.05, 0.95], atol=0.017)


def test_robust_claims_have_the_datas_shape_and_pass_its_largest(claims):
    fitted = laplace_fit(severity([]), claims)
    simulated = fitted.simulate(claims.head(500), draws=1000, seed=1).to_numpy()
    shares = [0.1, 0.5, 0.9, 0.99]
    np.testing.assert_allclose(np.quantile(simulated, shares), claims["amount"].quantile(shares), rtol=0.06)
    assert simulated.max() > 2 * claims["amount"].max()
    assert "shaped like the fitted ones" in fitted.forecast().attrs["note"]


@pytest.mark.parametrize("cap", [None, CAP])
def test_a_tweedies_claims_have_the_datas_shape(cap, claims):
    policies = pd.DataFrame({"exposure": 1.0, "amount": np.append(claims["amount"], np.zeros(76_000))})
    fitted = fit(br.Tweedie([], amount="amount", exposure="exposure", cap=cap), policies)
    simulated = fitted.simulate(policies.head(5000), draws=1000, seed=1).to_numpy()
    assert np.mean(simulated > 0) == pytest.approx(0.05, rel=0.06)
    shares = [0.5, 0.9, 0.99]
    np.testing.assert_allclose(
        np.quantile(simulated[simulated > 0], shares), claims["amount"].quantile(shares), 0.1
    )


@pytest.mark.parametrize("counts", [None, "claims"])
@pytest.mark.parametrize("size_power", [0.0, 0.8])
def test_a_tweedie_splits_a_higher_rate_into_more_and_larger_claims_as_the_data_do(size_power, counts):
    """The rate is 8 times as high where `a` is 1. The family alone would make those claims about 3 times as large."""
    rng = np.random.default_rng(1)
    policies = pd.DataFrame({"a": np.arange(200_000) % 2, "exposure": 1.0})
    size = 8.0 ** (size_power * policies["a"])
    policies["claims"] = rng.poisson(0.03 * 8.0 ** policies["a"] / size)
    owner = np.repeat(policies.index, policies["claims"])
    policies["amount"] = size * np.bincount(owner, rng.lognormal(7, 1.2, len(owner)), len(policies))
    fitted = fit(br.Tweedie(["a"], amount="amount", exposure="exposure", claims=counts), policies)
    for _, rows in policies.groupby("a"):
        simulated = fitted.simulate(rows.head(2000), draws=500, seed=1).to_numpy()
        seen = rows["amount"].to_numpy()
        assert np.mean(simulated > 0) == pytest.approx(np.mean(seen > 0), rel=0.06)
        assert np.median(simulated[simulated > 0]) == pytest.approx(np.median(seen[seen > 0]), rel=0.1)


def test_a_base_premiums_interval_holds_the_true_mean_of_heavy_claims(claims):
    fitted = laplace_fit(severity([]), claims)
    years = pd.DataFrame({"year": np.arange(30_000) % 300})
    years["amount"] = np.random.default_rng(1).lognormal(np.log(1000), 1.5, len(years))
    table = fitted.base_premium(years, period="year").drop("total")
    truth = 1000 * np.exp(1.5**2 / 2)
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) == pytest.approx(0.9, abs=0.05)


def test_no_band_has_no_width(portfolio):
    model = br.FrequencySeverity(frequency(["area"]), severity(["area"], claims="claims"))
    fitted = laplace_fit(model, portfolio)
    days = portfolio.head(3000).assign(exposure=0.001, group=np.arange(3000) % 30)
    for each in (fitted, fitted.frequency):
        table = each.actual_vs_expected("group", days)
        assert (table["lower"] < table["upper"]).all()


def test_a_cap_on_the_averages_of_large_cells_leaves_the_band_around_the_actual():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame({"claims": np.append(rng.integers(20, 200, 200), [1, 1])})
    cells["amount"] = rng.gamma(cells["claims"] / 2, 6000)
    cells.loc[200:, "amount"] = [9000, 12_000]
    row = laplace_fit(severity([], claims="claims", cap=CAP), cells).actual_vs_expected().iloc[0]
    assert row["lower"] < 1 < row["upper"]
