"""Pooling in the actuary's terms."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, by_level, cell_model, fit, frequency, sd_of

import bayesrate as br

Z = [0.9847, 0.9276, 0.8985, 0.7279, 0.9588]
PREMIUMS = [2055.17, 1523.71, 1793.44, 1442.97, 1603.29]


def hachemeister(term, **settings):
    return br.CellModel([term], rate="ratio", exposure="weight", form="additive", **settings)


def test_known_variances_give_buhlmann_straub(data_dir):
    model = hachemeister(br.Pooled("state", spread=89_638.7**0.5), within_variance=139_120_026)
    fitted = fit(model, data_dir / "hachemeister.csv", draws=10_000)
    table, error = fitted.credibility("state"), 3 / fitted.diagnostics().min_ess ** 0.5
    assert table["z"].tolist() == pytest.approx(Z, abs=5e-5)
    assert ((table["mean"] - PREMIUMS).abs() < error * sd_of(table)).all()
    assert table["complement"].tolist() == pytest.approx(
        [1683.71] * 5, abs=error * 141
    )  # 141 is its posterior sd.
    rows = pd.read_csv(data_dir / "hachemeister.csv").groupby("state")
    np.testing.assert_allclose(
        table["observed"], rows.apply(lambda g: np.average(g["ratio"], weights=g["weight"]))
    )
    assert fitted.exposure_for_credibility("state", 0.5)["median"] == pytest.approx(139_120_026 / 89_638.7)


def test_learned_variances_come_near_it(data_dir):
    fitted = fit(hachemeister(br.Pooled("state")), data_dir / "hachemeister.csv")
    assert_clean(fitted)
    table = fitted.credibility("state")
    assert table["z"].tolist() == pytest.approx(Z, abs=0.04)
    assert table["mean"].tolist() == pytest.approx(PREMIUMS, rel=0.015)


def test_whole_cells_follow_the_credibility_formula(compulsory):
    terms = ["territory", "driver_class"]
    model = cell_model([*terms, br.Interaction(*terms)], form="additive", within_variance=400_000)
    table = fit(model, compulsory.drop(index=0)).credibility("territory:driver_class")
    assert len(table) == 105 and table.loc["1 | 15", "z"] == 0 and np.isnan(table.loc["1 | 15", "observed"])
    assert table.loc["8 | 10&12", "observed"] == pytest.approx(40.61)
    blend = table["z"] * table["observed"] + (1 - table["z"]) * table["complement"]
    assert ((blend - table["mean"]).abs() < 0.25 * sd_of(table)).drop("1 | 15").all()


def test_poisson_credibility_moves_thin_levels_most(tariff_fit):
    table = tariff_fit.credibility("brand")
    assert table["z"].corr(table["exposure"], method="spearman") > 0.95
    blend = table["z"] * table["observed"] + (1 - table["z"]) * table["complement"]
    assert ((blend - table["mean"]).abs() < 0.3 * sd_of(table)).all()
    needed = tariff_fit.exposure_for_credibility("brand", 0.5)["median"]
    assert (table["z"][table["exposure"] > 1.3 * needed] > 0.5).all()
    assert (table["z"][table["exposure"] < 0.7 * needed] < 0.5).all()
    with pytest.raises(br.SpecError, match=r"not pooled.*'brand'"):
        tariff_fit.credibility("area")


def test_a_new_level_is_priced_at_its_complement_with_a_wider_interval(tariff_fit):
    risks = pd.DataFrame(
        {"brand": ["C", "C", "B1", "B30"], "area": "town", "driver_age": "35-49", "vehicle": "medium"}
    )
    prices = tariff_fit.frequency.predict(risks)
    assert prices["new_level"].tolist() == [True, True, False, False]
    assert prices.iloc[0].equals(prices.iloc[1]) and prices.iloc[0].equals(
        tariff_fit.frequency.predict(risks[:1]).iloc[0]
    )
    assert sd_of(prices)[0] > 2 * sd_of(prices)[2]
    assert prices["mean"][0] == pytest.approx(tariff_fit.credibility("brand")["complement"].iloc[0], rel=0.02)


def test_nested_levels_shrink_to_their_parent():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame([(f"M{i}", f"m{j}") for i in range(8) for j in range(6)], columns=["make", "model"])
    truth = 0.1 * np.exp(np.repeat(rng.normal(0, 0.5, 8), 6) + rng.normal(0, 0.15, 48))
    cells["exposure"] = np.tile([5000, 2000, 1000, 500, 100, 5], 8)
    fitted = fit(
        frequency([br.Pooled("model", within="make")]),
        cells.assign(claims=rng.poisson(truth * cells["exposure"])),
    )
    assert_clean(fitted)
    found, table = fitted.parameters(), fitted.credibility("model")
    spread, drawn = (
        found.loc["model_spread"],
        np.sqrt(np.log(truth).reshape(8, 6)[:, :4].var(axis=1, ddof=1).mean()),
    )
    assert (
        abs(spread["mean"] - drawn) < 3 * spread["sd"] and spread["upper"] < found.loc["make_spread", "lower"]
    )
    makes = fitted.credibility("make")["mean"]
    spreads = fitted.idata.posterior["model_spread"].to_numpy()
    np.testing.assert_allclose(
        table["complement"].iloc[::6], makes * np.exp(spreads**2 / 2).mean(), rtol=1e-3
    )
    low, high = np.sort(table[["observed", "complement"]], axis=1).T
    np.testing.assert_allclose(table["mean"], np.clip(fitted.predict(cells)["mean"], low, high))
    assert len(fitted.rates()) == 48
    new = fitted.predict(pd.DataFrame({"make": ["M3"], "model": ["other"]}))
    assert new["new_level"][0] and new["mean"][0] == pytest.approx(makes["M3"], rel=0.03)


def test_a_table_prior_weighs_as_stated():
    cells = pd.DataFrame({"area": ["A", "B"], "claims": [100_000, 100], "exposure": [1e6, 1e3]})
    priors = {"area": br.Centred({"A": 1, "B": 1.2, "C": 3}, sd=0.1), "base_rate": br.LogNormal(0.1, 0.001)}
    table = by_level(fit(frequency(["area"], priors=priors), cells).relativities(), "area")
    assert table.loc["B", "mean"] == pytest.approx(
        1.2**0.5, rel=0.01
    )  # 100 claims against a prior worth 100.
    assert table.loc["C", "mean"] == pytest.approx(3, rel=0.02)


def test_an_earlier_fit_carries_over_to_thin_data(portfolio):
    rows = portfolio.assign(age=portfolio["driver_age"].str[:2].astype(int))
    terms = [
        "area",
        br.Curve("age", knots=[35]),
        br.Pooled("brand"),
        br.Fixed("vehicle", {"small": 0.5, "medium": 0.6, "large": 0.7}),
    ]
    earlier = fit(frequency(terms), rows)
    later = fit(frequency(terms, priors=earlier.as_priors(sd=0.01, scale=1.1)), rows[:150])
    np.testing.assert_allclose(later.predict(rows)["mean"], 1.1 * earlier.predict(rows)["mean"], rtol=0.03)


def test_exceedance_agrees_with_the_intervals(tariff_fit):
    table, chances = by_level(tariff_fit.relativities(), "brand"), tariff_fit.exceedance("brand")
    assert ((chances["B1"] > 0.95) == (table["lower"] > 1)).all()
    assert chances.loc["B2", "B3"] + chances.loc["B3", "B2"] == pytest.approx(1)
    assert tariff_fit.exceedance("area", ["city", "rural"]).loc["city", "rural"] == 1
