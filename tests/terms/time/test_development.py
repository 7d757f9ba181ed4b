import numpy as np
import pandas as pd
import pytest
from helpers import fit, frequency, severity
from invariants.laplace import laplace_fit

import bayesrate as br

FACTORS = {2022: 1.1, 2023: 1.6}
BOOK = pd.DataFrame(
    {"year": np.repeat([2021, 2022, 2023], 2), "area": ["city", "town"] * 3, "exposure": 1.76e6}
)
FINAL = np.tile([0.15, 0.1], 3) * BOOK["exposure"]
BOOK["claims"] = np.rint(FINAL / BOOK["year"].map(FACTORS).fillna(1))
RISK = pd.DataFrame({"area": ["town"], "exposure": 1.0})


def developed(rows=BOOK, factors=FACTORS, **settings):
    return fit(frequency(["area", br.Development("year", factors, **settings)]), rows)


@pytest.fixture(scope="module")
def certain():
    return developed(sd=0)


def test_prices_are_of_final_claims_in_any_period(certain):
    assert certain.predict(RISK)["mean"].item() == pytest.approx(0.1, rel=0.001)
    assert certain.predict(BOOK)["mean"].tolist() == pytest.approx([0.15, 0.1] * 3, rel=0.001)
    assert certain.relativities()["term"].unique().tolist() == ["area"]
    assert certain.tariff().price(RISK).item() == pytest.approx(0.1, rel=0.001)
    assert certain.tariff(BOOK.tail(2)).price(RISK).item() == pytest.approx(0.1, rel=0.001)
    assert certain.rates()["observed"].tolist() == pytest.approx([0.15, 0.1])
    assert certain.base_premium(period="year")["mean"].tolist() == pytest.approx([0.15] * 4, rel=0.001)


def test_forecasts_are_final_and_checks_are_as_reported(certain):
    assert certain.forecast().loc["total", "expected"] == pytest.approx(FINAL.sum(), rel=0.001)
    assert certain.simulate(BOOK, draws=50, seed=1).mean(axis=1).tolist() == pytest.approx(FINAL, rel=0.002)
    assert certain.actual_vs_expected("year")["ratio"].tolist() == pytest.approx([1, 1, 1], rel=0.001)
    assert certain.backtest("year")["expected"].tolist() == pytest.approx([4e5, 2.75e5], rel=0.002)
    lift = certain.lift(bands=2)
    assert lift["expected"].tolist() == pytest.approx(lift["actual"], rel=0.001)


@pytest.mark.parametrize(
    ("sd", "wanted"), [(0.08, 0.08), ({2022: 0.01, 2023: 0.05}, 0.05), (None, 0.25 * 0.6 / 1.6)]
)
def test_the_doubt_in_a_factor_is_in_the_price(sd, wanted):
    row = developed(BOOK.tail(2), sd=sd).predict(RISK).iloc[0]
    assert row["mean"] == pytest.approx(0.1, rel=0.005)
    assert np.log(row["upper"] / row["lower"]) / 3.29 == pytest.approx(wanted, rel=0.06)


def test_an_immature_period_counts_for_less_than_its_developed_claims():
    """Developing a count does not make it any surer."""
    rows = pd.DataFrame({"year": [2023], "area": "town", "exposure": 1000.0, "claims": 100})
    row = developed(rows, {2023: 4.0}, sd=0).predict(RISK).iloc[0]
    assert np.log(row["upper"] / row["lower"]) / 3.29 == pytest.approx(0.1, rel=0.06)


@pytest.mark.slow
def test_the_output_of_chainladder_goes_straight_in():
    import chainladder

    triangle = chainladder.load_sample("genins")
    mack = chainladder.MackChainladder().fit(triangle)
    summary = mack.summary_.to_frame()
    young = br.Development(
        "year", mack.ultimate_ / triangle.latest_diagonal, sd=summary["Mack Std Err"] / summary["Ultimate"]
    )
    rows = pd.DataFrame({"year": summary.index.year, "exposure": 1.0, "rate": summary["Latest"].to_numpy()})
    model = br.CellModel([young], rate="rate", exposure="exposure", errors="gamma")
    factors = model.sample_prior(rows, seed=1, draws=20_000).parameters().filter(like="development", axis=0)
    assert (factors["mean"] * rows["rate"].to_numpy()[1:]).tolist() == pytest.approx(
        summary["Ultimate"][1:], rel=0.01
    )
    assert (factors["sd"] * rows["rate"].to_numpy()[1:]).tolist() == pytest.approx(
        summary["Mack Std Err"][1:], rel=0.03
    )
    with pytest.raises(br.SpecError, match="by age"):
        br.Development("year", mack.cdf_.to_frame().iloc[0])


def test_the_same_factors_in_both_parts_are_warned_of():
    young = br.Development("year", FACTORS)
    model = br.FrequencySeverity(frequency([young]), severity([young], claims="claims"))
    notes = laplace_fit(model, BOOK.assign(amount=BOOK["claims"] * np.arange(900, 906))).notes
    assert any("prices hold its square" in note for note in notes)


@pytest.mark.parametrize(
    ("factors", "sd", "message"),
    [
        ({2022: 1.1}, None, "no development factor for '2023'"),
        ({2021: 1.0, 2023: 1.6}, None, "no development factor for '2022'"),
        ({"2023Q4": 1.6}, None, "Give them for the same periods"),
        ({2023: 0}, None, "the value for 2023 must be a number above 0"),
        (FACTORS, 5, "a share such as 0.05"),
        (FACTORS, {2023: 0.1}, "sd has no value for '2022'"),
        ([1.1, 1.6], None, "one number for each period"),
    ],
)
def test_faults_are_named(factors, sd, message):
    with pytest.raises(br.BayesrateError, match=message):
        laplace_fit(frequency([br.Development("year", factors, sd=sd)]), BOOK)
