"""`Fit.review`, against the fitted rows, the draws and the tariffs' own prices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from invariants.cases import TERMS, Case
from invariants.laplace import laplace_fit

import bayesrate as br
from bayesrate.results.unseen import AVERAGE

NEW = "(new level)"
PLAIN = Case("frequency", ("pooled", "bands", "linear"))
ROWS = PLAIN.rows
AREAS = {"city": 1.0, "town": 1.2, "rural": 1.5}


@pytest.fixture(scope="module")
def fit():
    return PLAIN.fit


def of_term(table, term):
    return table[table["term"] == term].set_index("level")


def one_way(rows, by, exposure="exposure"):
    sums = rows.groupby(by, observed=True)[["claims", exposure]].sum()
    return sums["claims"] / sums[exposure]


def draws_of(fit, term):
    """Draws by levels."""
    draws = fit.idata.posterior[term]
    levels = draws[draws.dims[-1]].to_numpy()
    return pd.DataFrame(draws.to_numpy().reshape(-1, len(levels)), columns=levels)


def risk(**values):
    return ROWS.head(1).assign(**values)


@pytest.mark.parametrize(
    "case", [Case("frequency", tuple(TERMS)), Case("two-part", ("nested", "slopes"))], ids=str
)
def test_a_fits_own_tariff_shows_its_relativities(case):
    tariff = case.fit.tariff()
    table = case.fit.review(tariff, tariff)
    expected = case.fit.relativities().set_index(["term", "level"])
    shown = table.set_index(["term", "level"])
    assert all(NEW in level for _, level in shown.index.difference(expected.index))
    np.testing.assert_allclose(
        shown.loc[expected.index, ["indicated", "lower", "upper", "exposure"]],
        expected[["mean", "lower", "upper", "exposure"]],
        rtol=1e-9,
    )
    assert shown.loc[expected.index, "thin"].equals(expected["thin"])
    np.testing.assert_allclose(table["selected"], table["indicated"], rtol=1e-9)
    assert (table["change"] == 0).all()
    base_rate = table.attrs["base_rate"]
    np.testing.assert_allclose(
        [base_rate[name] for name in ("indicated", "lower", "upper", "selected")],
        [*case.fit.parameters().loc["base_rate", ["mean", "lower", "upper"]], tariff.base_rate],
        rtol=1e-9,
    )
    assert table.attrs["base"] == case.fit.base
    assert len(table.attrs["notes"]) == len(case.fit._result.offsets) + case.has("trend")


def test_everything_is_on_the_tariffs_base(fit):
    current = br.Tariff(0.1, {"area": {"city": 0.8, "town": 1.0, "rural": 1.1}})
    table = fit.review(br.Tariff(0.1, {"area": AREAS}), current, prob=0.8)
    areas = of_term(table, "area")
    rates = one_way(ROWS, "area")[areas.index]
    draws = draws_of(fit, "area")[areas.index]
    draws = draws.div(draws["city"], axis=0)
    np.testing.assert_allclose(areas["observed"], rates / rates["city"])
    np.testing.assert_allclose(areas["exposure"], ROWS.groupby("area")["exposure"].sum()[areas.index])
    np.testing.assert_allclose(areas["current"], [1, 1.25, 1.375])
    np.testing.assert_allclose(areas["change"], [0, 1.2 / 1.25 - 1, 1.5 / 1.375 - 1])
    np.testing.assert_allclose(areas[["lower", "upper"]], draws.quantile([0.1, 0.9]).T)
    too_low = [np.nan, (draws["town"] > 1.2).mean(), (draws["rural"] > 1.5).mean()]
    np.testing.assert_allclose(areas["probability_too_low"], too_low)
    rebased = of_term(fit.relativities(base={"area": "city"}), "area")
    np.testing.assert_allclose(areas["indicated"], rebased["mean"][areas.index])
    assert table.attrs["base_rate"]["current"] == pytest.approx(0.08)


def test_a_base_level_that_was_selected_away_from_one(fit):
    base = fit.base["area"]
    tariff = fit.tariff().select("area", {base: 0.8}, reason="to grow")
    table = fit.review(tariff)
    areas = of_term(table, "area").drop(base)
    np.testing.assert_allclose(areas["selected"], areas["indicated"] / 0.8)
    draws = draws_of(fit, "area")[areas.index]
    np.testing.assert_allclose(areas["probability_too_low"], (draws > areas["selected"]).mean())
    assert table.attrs["base_rate"]["selected"] == pytest.approx(0.8 * tariff.base_rate)
    assert "restated" in table.attrs["notes"][0]
    assert table[["current", "change"]].isna().all(axis=None)


def test_each_column_multiplies_to_its_own_price_whatever_the_interactions():
    fit = Case("frequency", ("interaction",)).fit
    current = fit.tariff().select("area:engine", {("town", "(3, 6]"): 2.0}, reason="made up")
    engines = {"<=3": 0.5, "(3, 6]": 1.0, ">6": 1.1}
    table = fit.review(
        br.Tariff(0.1, {"area": {"town": 1, "city": 2, "rural": 3}, "engine": engines}), current
    )
    assert table.attrs["base"] == {"area": "town", "engine": "(3, 6]"}
    figures = table.set_index("level").loc[["city", ">6", "city | >6"]]
    prices = figures[["current", "indicated", "selected"]].prod() * pd.Series(table.attrs["base_rate"])
    city = risk(area="city", engine=8)
    assert prices["current"] == pytest.approx(current.price(city).iloc[0])
    assert prices["selected"] == pytest.approx(0.1 * 2 * 1.1)
    assert prices["indicated"] == pytest.approx(fit.predict(city)["mean"].iloc[0], rel=0.01)


def test_a_two_way_table_holds_the_main_effects(fit):
    cells = {(area, engine): AREAS[area] * by for area in AREAS for engine, by in (("0-3", 1), ("4+", 1.3))}
    table = fit.review(br.Tariff(0.1, {("area", "engine"): cells}))
    assert {"area", "engine"}.isdisjoint(table["term"])
    row = of_term(table, "area:engine").loc["town | 0-3"]
    rates = one_way(ROWS[ROWS["engine"] <= 3], "area")
    areas = of_term(fit.relativities(base={"area": "city"}), "area")
    assert row["observed"] == pytest.approx(rates["town"] / rates["city"])
    assert (row["indicated"], row["selected"]) == pytest.approx((areas.loc["town", "mean"], 1.2))


def test_bands_over_a_curve_average_it_by_exposure(fit):
    years = of_term(fit.review(br.Tariff(0.1, {"years": {"0-1": 1.0, "2+": 1.1}})), "years")
    band = np.where(ROWS["years"] <= 1, "0-1", "2+")
    curve = of_term(fit.relativities(), "years")["mean"]
    weighted = ROWS["exposure"] * curve[ROWS["years"].astype(int).astype(str)].to_numpy()
    means = weighted.groupby(band).sum() / ROWS["exposure"].groupby(band).sum()
    rates = one_way(ROWS, band)
    np.testing.assert_allclose(years["indicated"], means / means["0-1"])
    np.testing.assert_allclose(years["observed"], rates / rates["0-1"])


def test_bands_that_cut_through_the_fits_have_no_exposure(fit):
    table = fit.review(br.Tariff(0.1, {"engine": {"0-3": 1.0, "4": 1.1, "5+": 1.2}}))
    engines = of_term(table, "engine")
    fitted = of_term(fit.relativities(base={"engine": "<=3"}), "engine")
    np.testing.assert_allclose(engines["exposure"], [fitted.loc["<=3", "exposure"], np.nan, np.nan])
    assert engines.loc["4", "indicated"] == pytest.approx(fitted.loc["(3, 6]", "mean"])
    low, high = sorted(fitted.loc[["(3, 6]", ">6"], "mean"])
    assert low < engines.loc["5+", "indicated"] < high
    assert any("does not keep 'engine'" in note for note in table.attrs["notes"])


def test_missing_and_extra_factors_and_levels(fit):
    tariff = br.Tariff(0.1, {"area": AREAS | {"moon": 2.0}, "colour": {"red": 1.0, "blue": 0.9}})
    current = br.Tariff(0.1, {"area": {"city": 1, "town": 1}, "garage": {"yes": 1.0, "no": 1.25}})
    table = fit.review(tariff, current)
    assert table["term"].unique().tolist() == ["area", "colour", "brand", "engine", "years", "garage"]
    assert of_term(table, "area")[["current", "indicated"]].isna().sum().tolist() == [2, 1]
    blue = of_term(table, "colour").loc["blue"]
    assert blue[["exposure", "observed", "indicated", "lower", "probability_too_low"]].isna().all()
    assert blue["change"] == pytest.approx(-0.1)
    assert of_term(table, "garage").loc["no", "change"] == pytest.approx(-0.2)
    assert (of_term(table, "brand")["selected"] == 1).all()
    notes = " ".join(table.attrs["notes"])
    for said in ("no rate for 'moon'", "no term of 'colour'", "no table of 'brand'", "'rural', 'moon'"):
        assert said in notes


def test_a_row_for_new_levels_holds_those_that_are_not_listed(fit):
    brands = of_term(fit.review(br.Tariff(0.1, {"brand": {"B1": 1.0, "B99": 1.1, NEW: 1.2}})), "brand")
    rates = one_way(ROWS, ROWS["brand"] == "B1")
    assert brands.loc[NEW, "observed"] == pytest.approx(rates[False] / rates[True])
    widths = brands["upper"] - brands["lower"]
    assert widths["B99"] > 1.5 * widths[NEW]


def test_a_curve_shows_the_fits_points_and_the_selected_ones():
    distance = np.random.default_rng(0).uniform(0, 8, len(ROWS))
    rows = ROWS.assign(distance=distance, exposure=ROWS["exposure"] * np.exp(np.sin(distance)))
    fit = Case("frequency", ("smooth",)).refit(rows=rows)
    tariff = fit.tariff().select("distance", {2.375: 3.0}, reason="made up")
    shown = of_term(fit.review(tariff), "distance")
    own = of_term(fit.relativities(), "distance")
    assert shown.loc["2.375", ["selected", "probability_too_low"]].tolist() == [3, 0]
    assert set(own.index) < set(shown.index)
    assert len(shown) <= len(own) + 3 < len(tariff.tables()["distance"])


def test_a_nested_level_is_observed_against_its_parent():
    fit = Case("frequency", ("nested",)).fit
    observed = of_term(fit.review(fit.tariff()), "trim").loc["B1 | sport", "observed"]
    expected = one_way(ROWS, ["brand", "trim"])["B1", "sport"] / one_way(ROWS, "brand")["B1"]
    assert observed == pytest.approx(expected)


def test_the_average_as_a_base(fit):
    fit = br.Fit(replace(fit._result, base={**fit._result.base, "brand": AVERAGE}))
    current = br.Tariff(0.1, {"brand": {f"B{i}": 1 + i for i in range(8)}})
    table = fit.review(fit.tariff(), current)
    brands = of_term(table, "brand").drop(NEW)
    expected = of_term(fit.relativities(), "brand")
    np.testing.assert_allclose(brands[["indicated", "lower", "upper"]], expected[["mean", "lower", "upper"]])
    averages = brands["exposure"] @ brands[["observed", "current", "indicated", "selected"]]
    np.testing.assert_allclose(averages, averages["selected"])
    assert (brands["observed"] / one_way(ROWS, "brand")).std() == pytest.approx(0, abs=1e-9)


def test_an_offset():
    rows = ROWS.assign(today=1 + ROWS["years"]).eval("charged = today * exposure")
    fit = laplace_fit(br.Frequency(["area", br.Offset("today")], claims="claims", exposure="exposure"), rows)
    table = fit.review(fit.tariff(), br.Tariff(0.1, {"area": AREAS}))
    areas = of_term(table, "area")
    rates = one_way(rows, "area", "charged")[areas.index]
    np.testing.assert_allclose(areas["observed"], rates / rates[fit.base["area"]])
    assert table.attrs["base_rate"]["indicated"] == pytest.approx(fit.parameters().loc["base_rate", "mean"])
    assert table["change"].isna().all()
    assert "no change is given" in table.attrs["notes"][1]
    assert fit.review(br.Tariff(0.1, {"area": AREAS}))["probability_too_low"].isna().all()


@pytest.mark.parametrize(
    "case",
    [Case("frequency", ("pooled", "linear"), ("additive",)), Case("joined", ("pooled",), ("layer",))],
    ids=str,
)
def test_other_forms_indicate_their_nearest_tariff(case):
    table = case.fit.review(case.fit.tariff())
    np.testing.assert_allclose(table["indicated"], table["selected"], rtol=1e-9)
    assert table["probability_too_low"].dropna().between(0.3, 0.7).all()
    areas = of_term(table, "area")
    at_base = of_term(case.fit.relativities(), "area")
    np.testing.assert_allclose(
        areas["upper"] / areas["lower"], at_base["upper"] / at_base["lower"], rtol=0.05
    )
    assert "nearest" in table.attrs["notes"][0]


def test_one_company_of_a_market():
    case = Case("market", ("pooled",))
    company = case.rows["company"].iloc[0]
    areas = of_term(case.fit.review(case.fit.tariff(), company=company), "area")
    expected = of_term(case.fit.relativities(company=company), "area")
    quotes = case.rows[case.rows["company"] == company].groupby("area")["premium"].mean()[areas.index]
    np.testing.assert_allclose(areas[["indicated", "lower"]], expected[["mean", "lower"]])
    np.testing.assert_allclose(areas["observed"], quotes / quotes[case.fit.base["area"]])


def test_a_fit_with_no_terms_has_only_its_base_rate():
    fit = laplace_fit(br.Frequency([], claims="claims", exposure="exposure"), ROWS)
    table = fit.review(br.Tariff(0.01, {}))
    assert table.empty
    assert table.attrs["base_rate"]["probability_too_low"] == 1


def test_bad_arguments(fit):
    tariff = fit.tariff()
    with pytest.raises(br.SpecError, match=r"tariff must be a br\.Tariff"):
        fit.review({"area": AREAS})
    with pytest.raises(br.SpecError, match=r"current must be a br\.Tariff"):
        fit.review(tariff, 0.9)
    with pytest.raises(br.SpecError, match="prob"):
        fit.review(tariff, prob=90)
    with pytest.raises(br.SpecError, match="no level of 'area' in common"):
        fit.review(tariff, br.Tariff(1, {"area": {"C": 1, "T": 2}}))
