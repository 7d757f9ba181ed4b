from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import cell_model, fit, frequency, severity
from known import known, product
from scipy import stats

import bayesrate as br
from bayesrate.market import Market

ROWS = pd.DataFrame(
    {"a": list("xxyyxy"), "b": list("uvuvuu"), "exposure": [40.0, 20, 30, 10, 40, 10], "claims": 1}
).assign(amount=[500.0, 1000, 4500, 2000, 800, 1200], pure_premium=100.0, premium=lambda d: 200 * d.exposure)
DOUBLE = {"effects": {"a": [1, 2]}}
UNITS = 200
"""The rows' exposure times their relativity."""


def assert_follows(row, truth, draws=20_000):
    """Each quantile is within four standard errors of the truth's, in probability."""
    for name, share in (("lower", 0.05), ("upper", 0.95), ("value_at_risk", 0.95)):
        error = 4 * np.sqrt(share * (1 - share) / draws)
        assert truth.ppf(share - error) <= row[name] <= truth.ppf(share + error)
    assert row["expected"] == pytest.approx(truth.mean(), rel=1e-3)
    assert row["total_sd"] == pytest.approx(truth.std(), rel=2e-3)


def test_a_gamma_rate_gives_negative_binomial_claims():
    rates = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 10, scale=0.01)
    table = known(frequency(["a", "b"]), ROWS, rates, draws=4000, **DOUBLE).forecast()
    row, truth = table.loc["total"], stats.nbinom(10, 1 / 3)
    assert table.attrs["draws"] == 20_000 and "20,000" in table.attrs["note"]
    assert_follows(row, truth)
    assert (row["parameter_sd"] ** 2, row["process_sd"] ** 2) == pytest.approx((40, 20), rel=2e-3)
    worst = truth.ppf(0.95 + 0.05 * (np.arange(2000) + 0.5) / 2000).mean()
    assert row["tail_value_at_risk"] == pytest.approx(worst, rel=0.015)


def test_overdispersed_counts_add_up_across_cells_only_if_linear():
    settings = {"draws": 2000, "dispersion": 0.5, **DOUBLE}
    linear = known(frequency(["a", "b"], family="negative_binomial"), ROWS, 0.1, **settings)
    assert_follows(linear.forecast().loc["total"], stats.nbinom(40, 2 / 3))
    model = frequency(["a"], family="negative_binomial", variance="quadratic")
    alike = pd.DataFrame({"a": list("xxxy"), "exposure": [50, 50, 50, 25]})
    assert_follows(known(model, ROWS, 0.1, **settings).forecast(alike).loc["total"], stats.nbinom(8, 2 / 7))


@pytest.mark.parametrize("power", [1.0, 0.5])
def test_cell_averages_are_normal(power):
    fitted = known(cell_model(["a"], exposure_power=power), ROWS, 100, draws=2000, dispersion=0.01, **DOUBLE)
    variance = fitted.parameters().loc["dispersion", "mean"] * np.sum(ROWS.exposure ** (2 - power))
    truth = stats.norm(100 * UNITS, np.sqrt(variance))
    row = fitted.forecast(ROWS.assign(premium=ROWS.exposure * 138), premium="premium").loc["total"]
    assert_follows(row, truth)
    assert row["probability_short"] == pytest.approx(truth.sf(150 * 138), abs=0.012)
    assert row["loss_ratio"] == pytest.approx(100 * UNITS / 150 / 138)
    assert row["premium_needed"] == row["value_at_risk"]


def costs(family, **settings):
    counts = known(frequency(["a", "b"]), ROWS, 0.1, draws=2000, **DOUBLE)
    model = severity(["a"], family=family, claims="claims", **settings)
    return product(counts, known(model, ROWS, 1000, draws=2000, effects={"a": [1, 3]}, dispersion=0.5), ROWS)


@pytest.mark.parametrize(
    ("family", "claim"),
    [("gamma", stats.gamma(2, scale=0.5)), ("lognormal", stats.lognorm(0.5**0.5, scale=np.exp(-0.25)))],
)
def test_cost_matches_claims_drawn_one_by_one(family, claim):
    rng = np.random.default_rng(1)
    years = sum(
        size * np.bincount(year, claim.rvs(len(year), random_state=rng), 100_000)
        for size in (1000, 3000)
        for year in [np.repeat(np.arange(100_000), rng.poisson(10, 100_000))]
    )
    row = costs(family).forecast().loc["total"]
    assert row["expected"] == pytest.approx(40_000) and row["parameter_sd"] < 1e-6
    assert row["process_sd"] == pytest.approx(np.sqrt(1e8 * claim.moment(2)))
    assert [np.mean(years < row[name]) for name in ("lower", "upper")] == pytest.approx(
        [0.05, 0.95], abs=0.007
    )
    assert row["tail_value_at_risk"] == pytest.approx(np.sort(years)[95_000:].mean(), rel=0.015)


def test_cost_above_a_cap_comes_in_lumps():
    result = costs("gamma", cap=2500)._result
    parts = result.parts | {"severity": replace(result.last, loading=np.full(2000, 1.05))}
    fitted = br.Fit(replace(result, parts=parts))
    table = fitted.forecast(ROWS.assign(exposure=1000 * ROWS.exposure))
    variance = 1.05**2 * 1.5e11 + 0.05 * 4e7 * 2000
    assert_follows(table.loc["total"], stats.norm(4.2e7, np.sqrt(variance)))
    assert "by more than 2,000" in table.attrs["note"]


def test_simulate_draws_the_large_losses_as_forecast_does():
    """Both ranges are near that of resampling the claims. Capped claims times the loading give half of it."""
    rng = np.random.default_rng(1)
    claims = pd.DataFrame({"amount": rng.lognormal(7, 1.5, 20_000)})
    fitted = fit(severity([], cap=12_700), claims)
    simulated = fitted.simulate(claims.head(500), draws=4000, seed=1).sum()
    row = fitted.forecast(claims.head(500)).loc["total"]
    resampled = rng.choice(claims["amount"], (4000, 500)).sum(axis=1)
    width, by_resampling = (np.ptp(np.quantile(totals, [0.05, 0.95])) for totals in (simulated, resampled))
    assert width == pytest.approx(row["upper"] - row["lower"], rel=0.1)
    assert width == pytest.approx(by_resampling, rel=0.2)
    assert simulated.mean() == pytest.approx(row["expected"], abs=4 * row["total_sd"] / np.sqrt(4000))


def test_the_note_says_when_the_family_is_too_tame():
    notes = [known(severity([]), ROWS, 1667, dispersion=d).forecast().attrs["note"] for d in (0.1, 0.7)]
    assert "understate the risk" in notes[0] and "understate" not in notes[1]


def test_segments_add_up_and_diversify(tariff_fit, portfolio):
    table = tariff_fit.forecast(portfolio, by="area", premium="premium")
    parts, total = table.iloc[:-1], table.loc["total"]
    cost = (tariff_fit.predict(portfolio)["mean"] * portfolio.exposure).groupby(portfolio.area).sum()
    np.testing.assert_allclose(parts["expected"], cost)
    assert total["value_at_risk"] < parts["value_at_risk"].sum()
    assert total["upper"] - total["lower"] == pytest.approx(3.29 * total["total_sd"], rel=0.04)
    assert parts["probability_short"].idxmax() == "city"
    pd.testing.assert_frame_equal(table, tariff_fit.forecast(portfolio, by="area", premium="premium"))


def test_any_columns_make_segments():
    fitted = known(frequency([br.Factor("amount", bands=[1000])]), ROWS, 0.1, draws=2000)
    assert list(fitted.forecast(by="amount").index) == ["<=1000", ">1000", "total"]
    rows = ROWS.assign(kind=["total", *"kkkkk"], exposure=[0, 1, 1, 1, 1, 1])
    table = fitted.forecast(rows, by=["kind", "b"])
    assert list(table.index) == [("k", "u"), ("k", "v"), ("total", "u"), ("(total)", "")]
    np.testing.assert_allclose(table["expected"], [0.3, 0.2, 0, 0.5])


def test_every_method_gives_blanks_the_same_level():
    fitted = costs("gamma")
    rows = ROWS.assign(kind=["k", None, "j", "", "k", "j"])
    tables = [
        fitted.forecast(rows, by="kind").drop("total"),
        fitted.base_premium(rows, period="kind").drop("total"),
        fitted.dislocation(rows, premium="premium", by="kind"),
        fitted.actual_vs_expected("kind", rows),
    ]
    for table in tables:
        assert list(table["exposure"].items()) == [("j", 40), ("k", 80), ("(missing)", 30)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"premium": "premium"}, "Pass the data"),
        ({"by": "colour"}, "pass the data"),
        ({"confidence": 95}, "confidence"),
        ({"data": ROWS.assign(premium=-1), "premium": "premium"}, "negative premium"),
        ({"data": ROWS.iloc[:0]}, "no row"),
    ],
)
def test_wrong_input_is_named(arguments, message):
    with pytest.raises(br.BayesrateError, match=message):
        costs("gamma").forecast(**arguments)


def test_counts_cannot_be_set_against_premiums():
    with pytest.raises(br.SpecError, match="cost of a policy"):
        costs("gamma").frequency.forecast(ROWS, premium="premium")


def test_correlated_quotes_are_not_taken_for_experience():
    model = Market(["age", "region", "vehicle", "bonus"], premium="premium", company="company")
    market = model.sample_prior(br.datasets.simulate_market(seed=1), seed=1, draws=4)
    for method in (market.forecast, market.base_premium, market.screen_interactions):
        with pytest.raises(br.SpecError, match=r"correlated|models quotes"):
            method()
