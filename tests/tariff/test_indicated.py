"""A fit as a tariff. tests/invariants holds every model's to its balance and its prices."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import by_level, frequency, severity
from invariants.cases import TERMS, Case
from invariants.laplace import laplace_fit

import bayesrate as br

EVERY_TERM = Case("two-part", tuple(TERMS))


def total(tariff, rows):
    return tariff.price(rows) @ rows["exposure"]


def assert_proportional(tariff, fitted, risks, within):
    ratios = tariff.price(risks) / fitted.predict(risks)["mean"]
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=within)


def test_its_tables_are_the_relativities():
    tables = EVERY_TERM.fit.tariff()._record.selected.tables
    printed = EVERY_TERM.fit.relativities()
    assert [table.name for table in tables] == printed["term"].unique().tolist()
    for table in tables:
        expected = by_level(printed, table.name)["mean"]
        np.testing.assert_allclose(
            pd.Series(table.relativities, table.levels)[expected.index], expected, rtol=1e-9
        )


def test_it_follows_curves_between_their_points_and_prices_new_levels():
    rng = np.random.default_rng(1)
    rows = EVERY_TERM.rows.assign(value=rng.lognormal(3, 0.8, len(EVERY_TERM.rows)))
    fitted = EVERY_TERM.refit(rows=rows)
    risks = rows.head(300).assign(value=rng.uniform(rows["value"].min(), rows["value"].max() / 2, 300))
    risks.loc[:50, "brand"] = "new"
    risks.loc[40:90, "trim"] = "new"
    risks.loc[80:120, "zone"] = 99
    assert_proportional(fitted.tariff(), fitted, risks.drop(columns=["east", "north"]), 0.04)
    with pytest.raises(br.DataError, match="outside the tariff's range"):
        fitted.tariff().price(risks.assign(value=999_999))


def test_a_curve_alone_is_followed_closely_and_can_be_extended():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"x": rng.lognormal(5, 2, 3000), "exposure": 10.0})
    rows["claims"] = rng.poisson(0.3 * rows["x"] ** 0.3)
    fitted = laplace_fit(frequency([br.Curve("x", shape="log")]), rows)
    tariff = fitted.tariff()
    assert_proportional(tariff, fitted, rows, 5e-4)
    far = pd.DataFrame({"x": [1e9]})
    assert tariff.select("x", {1e9: 7}, reason="a ceiling").price(far).item() == pytest.approx(
        7 * tariff.base_rate
    )


def test_one_part_may_band_a_number_that_the_other_curves():
    model = br.FrequencySeverity(
        frequency([br.Smooth("engine")]), severity([br.Factor("engine", bands=[2.5, 6])], claims="claims")
    )
    fitted = laplace_fit(model, EVERY_TERM.rows)
    assert_proportional(
        fitted.tariff(), fitted, pd.DataFrame({"engine": [0, 2, 2.5, 2.51, 6, 6.01, 9]}), 0.005
    )


def test_too_many_combinations_are_listed_as_they_occur():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"a": np.arange(330) % 110, "b": rng.permutation(330) % 110, "exposure": 500.0})
    rows["claims"] = rng.poisson(100 * rng.lognormal(0, 0.2, 330))
    fitted = laplace_fit(frequency([br.Pooled("a"), br.Pooled("b"), br.Interaction("a", "b")]), rows)
    tariff = fitted.tariff()
    assert len(tariff.tables()["a:b"]) <= 331
    assert_proportional(tariff, fitted, pd.concat([rows, rows.assign(b=rows["b"].to_numpy()[::-1])]), 0.02)


def test_it_balances_on_other_rows_if_they_have_outcomes():
    case = Case("two-part", ("pooled",))
    later = case.rows.tail(400).eval("amount = 1.3 * amount")
    assert total(case.fit.tariff(later), later) == pytest.approx(later["amount"].sum())
    planned = later.drop(columns=["amount", "claims"])
    assert total(case.fit.tariff(planned), later) == pytest.approx(total(case.fit.tariff(), later), rel=0.002)

    joined = Case("joined", ("pooled",))
    claims = joined.claims[joined.claims["policy"].isin(later["policy"])]
    assert total(joined.fit.tariff(planned, claims=claims), later) == pytest.approx(claims["amount"].sum())


def test_a_new_area_of_the_book_is_priced_from_its_neighbours():
    cells = pd.DataFrame(np.indices([6, 6]).reshape(2, -1).T, columns=["east", "north"]).assign(exposure=1e4)
    cells = cells.assign(zone=range(36), claims=np.rint(500 * np.exp(0.3 * cells["east"])))
    fitted = laplace_fit(frequency([br.Spatial("zone", coordinates=("east", "north"))]), cells.drop([7, 28]))
    assert_proportional(fitted.tariff(cells.drop(columns="claims")), fitted, cells, 0.01)


def test_another_form_gives_the_least_squares_tariff_and_its_gap():
    case = Case("frequency", ("bands",), ("additive",))
    rows, tariff = case.rows, case.fit.tariff()
    prices = case.fit.predict(rows)["mean"]
    bands = pd.cut(rows["engine"], [-1, 3, 6, 99])
    design = pd.get_dummies(rows[["area"]].assign(band=bands), dtype=float).to_numpy()
    root = np.sqrt(rows["exposure"] * prices).to_numpy()
    nearest = np.exp(design @ np.linalg.lstsq(design * root[:, None], np.log(prices) * root)[0])
    np.testing.assert_allclose(
        tariff.price(rows), nearest * rows["claims"].sum() / (nearest @ rows["exposure"])
    )
    gaps = np.abs(nearest * (prices @ rows["exposure"]) / (nearest @ rows["exposure"]) / prices - 1)
    assert f"{gaps.max():.2%} at most" in tariff.steps[0]


def test_claim_types_balance_to_their_summed_cost():
    one = Case("tweedie", ("interaction",))
    thefts = one.rows.assign(amount=one.rows["amount"].to_numpy()[::-1])
    other = Case("tweedie", ("linear", "offset")).refit(rows=thefts)
    both = br.combine({"damage": one.fit, "theft": other}, one.rows)
    tariff = both.tariff()
    assert total(tariff, one.rows) == pytest.approx(2 * one.rows["amount"].sum())
    assert list(tariff.tables()) == ["area", "engine", "area:engine", "years", "score"]
    assert_proportional(tariff, both, one.rows, 0.03)


def test_a_company_balances_to_its_quotes():
    case = Case("market", ("pooled",))
    own = case.rows.query("company == 'C'")
    assert case.fit.tariff(company="C").price(own).sum() == pytest.approx(own["premium"].sum())


def test_the_priors_alone_have_no_tariff():
    with pytest.raises(br.SpecError, match="draws from the priors"):
        EVERY_TERM.model.sample_prior(EVERY_TERM.rows, draws=10).tariff()


@pytest.mark.slow
@pytest.mark.parametrize("book", ["Wasa", "AutoClaims", "Swedish", "UK", "Massachusetts compulsory"])
def test_real_books(book, data_dir, monkeypatch):
    monkeypatch.syspath_prepend("tests/benchmarks")
    import tariffs

    with warnings.catch_warnings(action="ignore"):
        found = tariffs.measure(book)
    assert found["tariff"] == pytest.approx(1) and found["edited"] == pytest.approx(1)
    assert (
        found["predict"] == pytest.approx(1, abs=0.02)
        and found["within 2%"] > 0.98
        and found["exports"] < 1e-9
    )
