"""`FrequencySeverity` where deductibles and limits cut the claims."""

import numpy as np
import pandas as pd
import pytest
from helpers import by_level, fit, frequency, severity
from scipy import integrate, stats

import bayesrate as br

RATES = np.array([0.2, 0.3])
MEDIANS = np.array([1000.0, 1600.0])
SIGMA = 1.3
LAYER = {"deductible": "excess", "limit": "top"}


def losses_of(a):
    return stats.lognorm(SIGMA, scale=MEDIANS[a])


def true_price(a, excess, top):
    return RATES[a] * integrate.quad(losses_of(a).sf, excess, excess + np.nan_to_num(top, nan=np.inf))[0]


@pytest.fixture(scope="module")
def book():
    rng, size = np.random.default_rng(1), 40_000
    policies = pd.DataFrame({"policy": range(size), "a": rng.integers(2, size=size), "exposure": 1.0})
    policies["excess"] = rng.choice([250.0, 1000.0, 2500.0], size)
    policies["top"] = rng.choice([5000.0, 30_000.0, np.nan], size)
    claims = policies.iloc[np.repeat(np.arange(size), rng.poisson(RATES[policies["a"]]))]
    loss = losses_of(claims["a"].to_numpy()).rvs(random_state=rng)
    claims = claims.assign(amount=np.fmin(loss - claims["excess"], claims["top"]))
    return policies, claims.loc[claims["amount"] > 0, ["policy", "amount"]]


def model(**settings):
    terms = [br.Factor("a", base=0)]
    return br.FrequencySeverity(frequency(terms), severity(terms, **LAYER, **settings), policy="policy")


@pytest.fixture(scope="module")
def fitted(book):
    return fit(model(family="lognormal"), book[0], claims=book[1])


@pytest.mark.parametrize(
    "settings",
    [
        {"family": "lognormal"},
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"cap": 8000}, marks=pytest.mark.slow),
    ],
    ids=["lognormal", "gamma", "capped gamma"],
)
def test_each_layer_is_priced_at_its_cost(settings, book):
    policies, claims = book
    fitted = fit(model(**settings), policies, claims=claims)
    assert fitted.diagnostics().ok
    risks = policies[["a", "excess", "top"]].drop_duplicates()
    prices = fitted.predict(risks)
    truth = np.array([true_price(int(a), *layer) for a, *layer in risks.to_numpy()])
    sd = (prices["upper"] - prices["lower"]) / 3.29
    assert (np.abs(prices["mean"] - truth) < 3.5 * sd).all() and (sd < 0.1 * truth).all()
    assert fitted.predict(policies)["mean"].sum() == pytest.approx(claims["amount"].sum(), rel=0.03)


def test_the_tables_are_from_the_ground_up(fitted):
    row = by_level(fitted.relativities(prob=0.999), "a").loc["1"]
    assert row["frequency_lower"] < RATES[1] / RATES[0] < row["frequency_upper"]
    base = fitted.parameters(prob=0.999).loc["base_rate"]
    assert base["lower"] < RATES[0] * losses_of(0).mean() < base["upper"]
    assert any("ground up" in note for note in fitted.notes)


def test_frequency_counts_the_paid_claims(fitted, book):
    policies, claims = book
    expected = fitted.frequency.predict(policies)["mean"].groupby(policies["excess"]).sum()
    actual = policies.loc[claims["policy"], "excess"].value_counts().sort_index()
    np.testing.assert_allclose(expected, actual, rtol=0.05)
    counted = policies.assign(claims=np.bincount(claims["policy"], minlength=len(policies)))
    np.testing.assert_allclose(fitted.frequency.actual_vs_expected("excess", counted)["ratio"], 1, rtol=0.05)
    total = fitted.frequency.forecast().iloc[0]
    assert total["parameter_sd"] == pytest.approx(np.sqrt(len(claims)), rel=0.1)


def test_simulation_and_experience_are_of_payments(fitted, book):
    policies, claims = book
    rare = pd.DataFrame({"a": [1] * 500, "excess": 250.0, "top": 300.0, "exposure": 0.05})
    outcomes = fitted.simulate(rare, draws=200, seed=1).to_numpy()
    assert np.median(outcomes[outcomes > 0]) == 300
    table = fitted.actual_vs_expected("excess", policies, claims=claims, prob=0.999)
    assert table["actual"].sum() == pytest.approx(claims["amount"].sum())
    assert not table["unusual"].any()
    assert fitted.forecast()["expected"].item() == pytest.approx(table["expected"].sum(), rel=0.005)
    premium = fitted.base_premium().iloc[0]
    assert premium["mean"] == pytest.approx(fitted.parameters().loc["base_rate", "mean"], rel=0.03)


def test_one_table_of_single_claims_gives_the_same_fit(book):
    policies, claims = book
    totals = claims.groupby("policy")["amount"].agg(claims="size", amount="sum")
    rows = policies.join(totals, on="policy").fillna({"claims": 0, "amount": 0})
    one_table = br.FrequencySeverity(
        frequency(["a"]), severity(["a"], family="lognormal", claims="claims", **LAYER)
    )
    with pytest.raises(br.DataError, match="one row for each claim"):
        fit(one_table, rows)
    rows = rows[rows["claims"] <= 1].head(5000)
    joined = fit(model(family="lognormal"), rows, claims=claims[claims["policy"].isin(rows["policy"])])
    np.testing.assert_allclose(
        fit(one_table, rows).predict(rows.head(50))["mean"], joined.predict(rows.head(50))["mean"], rtol=0.02
    )


def test_a_price_needs_a_sound_layer(fitted):
    with pytest.raises(br.DataError, match="excess"):
        fitted.predict(pd.DataFrame({"a": [0], "top": [100.0]}))
    with pytest.raises(br.DataError, match=r"(?s)below 0 \(column 'excess'.*0 or less.*'top'"):
        fitted.predict(pd.DataFrame({"a": [0, 0], "excess": [-1.0, 0.0], "top": [100.0, 0.0]}))
