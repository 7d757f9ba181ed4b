"""Surfaces, monotone smooths, and pooled values around a curve: what they recover, and every way out of a fit."""

from functools import cache

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import by_level, fit, frequency, severity
from invariants.laplace import laplace_fit
from scipy.optimize import isotonic_regression
from spreadsheets import ask_calculator, column, recalculate, results

import bayesrate as br
from bayesrate.cli.model_file import read_model_file
from bayesrate.terms.interaction.bands import even_cuts

BONUS = np.round(np.arange(0.5, 1.3, 0.05), 2)
JAGS = dict(zip(BONUS, 0.25 * np.sin(np.arange(len(BONUS)) * 2.3), strict=True))


def log_rate(rows):
    young, dear = (rows["age"] - 45) / 25, (rows["value"].fillna(20) - 20) / 15
    return -1.5 - 0.2 * young + 0.1 * dear + 0.4 * young * dear + rows["bonus"] + rows["bonus"].map(JAGS)


@cache
def book(count=6000):
    rng = np.random.default_rng(3)
    rows = pd.DataFrame(
        {
            "age": rng.integers(20, 71, count),
            "value": rng.uniform(5, 35, count).round(2),
            "bonus": rng.choice(BONUS, count),
            "area": rng.choice(["city", "rural", "town"], count),
            "exposure": 20.0,
        }
    )
    rows["value"] = rows["value"].mask(rng.random(count) < 0.05)
    rows["truth"] = np.exp(log_rate(rows))
    rows["claims"] = rng.poisson(rows["exposure"] * rows["truth"])
    rows["amount"] = rng.gamma(2 * rows["claims"], 500)
    return rows


AGE = br.Smooth("age", segments=4)
VALUE = br.Smooth("value", segments=4, missing="level")
JAGGED = [br.Smooth("bonus", segments=4), br.Pooled("bonus")]
PLAN = [AGE, VALUE, *JAGGED, br.Interaction("age", "value")]
SMALL_SURFACE = br.Interaction("age", "value", segments=4)
MODELS = {
    "all three": frequency(
        [AGE, VALUE, br.Smooth("bonus", segments=3, monotone="increasing"), br.Pooled("bonus"), SMALL_SURFACE]
    ),
    "three columns": frequency(
        ["area", AGE, br.Linear("bonus"), br.Interaction("area", "age", "bonus", segments=3)]
    ),
    "bands around a curve": frequency([br.Linear("age"), br.Pooled("age", bands=[30, 40, 50, 60])]),
    "blanks around a curve": frequency([VALUE, br.Pooled("value", bands=[10, 20, 30])]),
    "additive": frequency([AGE, VALUE, *JAGGED, SMALL_SURFACE], form="additive"),
    "parts that differ": br.FrequencySeverity(
        frequency([AGE, br.Pooled("age"), VALUE, *JAGGED, SMALL_SURFACE]),
        severity(
            [
                br.Ordered("age", bands=[33, 55]),
                VALUE,
                br.Linear("bonus"),
                br.Interaction("age", "value", segments=3),
            ],
            claims="claims",
        ),
    ),
}


@cache
def known(name):
    return laplace_fit(MODELS[name], book().head(1500))


def risks():
    """With values that no fitted row has."""
    rows = book().tail(12).reset_index(drop=True)
    rows.loc[0, "value"] = np.nan
    rows["age"] = rows["age"].astype(float)
    rows.loc[1, ["age", "bonus"]] = [33.5, 0.625]
    return rows[["age", "value", "bonus", "area", "exposure"]]


each_model = pytest.mark.parametrize("name", MODELS)


@pytest.fixture(scope="module")
def sampled():
    return fit(frequency(PLAN), book())


# What they recover


def test_the_surface_and_the_jags_are_found(sampled):
    assert sampled.diagnostics().ok
    prices = sampled.predict(book())
    assert np.sqrt(np.mean(np.log(prices["mean"] / book()["truth"]) ** 2)) < 0.04
    without = fit(frequency([AGE, VALUE, JAGGED[0]]), book()).predict(book())
    assert np.sqrt(np.mean(np.log(without["mean"] / book()["truth"]) ** 2)) > 0.15


def test_the_tables_are_named_for_their_columns(sampled):
    table = sampled.relativities()
    assert table["term"].unique().tolist() == ["age", "value", "bonus", "bonus_values", "age:value"]
    assert by_level(table, "bonus_values").index.tolist() == [f"{value:g}" for value in BONUS]
    assert len(by_level(table, "age:value")) == 20 * 21
    assert {"bonus_values_spread", "age:value_spread"} <= set(sampled.parameters().index)
    assert (sampled.credibility("bonus_values")["z"] > 0.9).all()


def test_the_departures_and_the_base_rate_lie_within_their_intervals():
    """Where the common values are cheap, the book's average departure is far from none."""
    rows = book().assign(exposure=np.where(book()["bonus"].map(JAGS) < -0.1, 50.0, 1.0))
    rows["claims"] = np.random.default_rng(4).poisson(rows["exposure"] * rows["truth"])
    fitted = fit(frequency([AGE, *JAGGED]), rows)
    table = pd.concat(
        [by_level(fitted.relativities(), "bonus_values"), fitted.parameters().loc[["base_rate"]]]
    )
    np.testing.assert_allclose(table["mean"], np.sqrt(table["lower"] * table["upper"]), 0.03)


def test_a_number_that_the_other_part_reads_as_levels_can_be_in_a_surface():
    rows = book().head(1500)
    sizes = severity(["bonus"], claims="claims")
    counts = frequency([AGE, JAGGED[0], br.Interaction("age", "bonus", segments=4)])
    fitted = laplace_fit(br.FrequencySeverity(counts, sizes), rows)
    assert len(by_level(fitted.relativities(), "age:bonus")) == 16
    np.testing.assert_allclose(fitted.tariff().price(rows), fitted.predict(rows)["mean"], 0.02)


def test_a_new_value_is_priced_on_the_curve_with_the_spread(sampled):
    risk = pd.DataFrame({"age": 45, "value": 20.0, "bonus": [0.8, 0.825]})
    seen, new = sampled.predict(risk).itertuples()
    assert new.new_level and not seen.new_level
    assert new.upper / new.lower > 1.5 > 1.1 > seen.upper / seen.lower


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_every_draw_of_a_monotone_smooth_keeps_its_direction(direction):
    x = np.arange(40.0)
    truth = np.exp(0.6 / (1 + np.exp((20 - x) / 3)))
    dip = np.where(abs(x - 32) < 3, 0.9, 1)
    claims = np.random.default_rng(1).poisson(300 * truth * dip)
    cells = pd.DataFrame({"x": x if direction == "increasing" else -x, "claims": claims, "exposure": 3000.0})
    fitted = fit(frequency([br.Smooth("x", monotone=direction)]), cells)
    assert fitted.diagnostics().ok
    finely = pd.DataFrame({"x": np.linspace(0, 39, 400) * np.sign(cells["x"].iloc[-1])})
    assert (np.diff(fitted._result.first.eta(finely), axis=0) >= -1e-12).all()
    assert (np.diff(fitted.tariff().price(finely)) >= -1e-12).all()
    np.testing.assert_allclose(fitted.predict(cells)["mean"], truth / 10, rtol=0.08)


def test_a_monotone_smooth_is_centred_on_the_nearest_table_that_keeps_to_it():
    cells = pd.DataFrame({"x": np.arange(30.0), "claims": 10, "exposure": 100.0})
    table = 1 + np.sin(cells["x"] / 12)  # It peaks at 19, and has lost a sixth by the end.
    prior = br.Centred(table.to_dict(), sd=0.01)
    model = frequency([br.Smooth("x", base=0, monotone="increasing")], priors={"x": prior})
    centre = model.sample_prior(cells, seed=1).relativities()["mean"]
    np.testing.assert_allclose(centre, np.exp(isotonic_regression(np.log(table)).x), rtol=0.03)


def test_two_straight_lines_cross_as_their_product():
    product = br.Interaction(br.Linear("age"), br.Linear("value"), pooled=False)
    fitted = laplace_fit(frequency([AGE, VALUE, *JAGGED, product]), book())
    table = by_level(fitted.relativities(), "age:value")
    logs = np.log(table["mean"].to_numpy()).reshape(20, 21)[:, :-1]
    sizes = np.linalg.svd(logs, compute_uv=False)
    assert sizes[1] < 0.01 * sizes[0] and logs[-1, -1] - logs[0, -1] == pytest.approx(0.75, abs=0.1)


def test_a_surface_keeps_the_bands_of_its_prior():
    first = known("all three")
    model = frequency(MODELS["all three"].terms, priors=first.as_priors(sd=0.002))
    again = laplace_fit(model, book().query("age > 30").tail(1000))
    assert by_level(again.relativities(), "age:value").index.equals(
        by_level(first.relativities(), "age:value").index
    )
    np.testing.assert_allclose(again.predict(risks())["mean"], first.predict(risks())["mean"], rtol=0.05)


def test_bands_are_even_and_short_and_a_common_value_takes_one():
    values = np.arange(50.0, 151)
    cuts = even_cuts(values, np.where(values == 50, 1000.0, 1.0), 10)
    assert cuts[0] == 50 and len(cuts) == 9 and np.ptp(np.diff(cuts)) <= 4
    fine = np.random.default_rng(0).lognormal(9, 1, 5000)
    cuts = even_cuts(np.sort(fine), np.ones(5000), 10)
    assert all(cut == float(f"{cut:.2g}") for cut in cuts)
    np.testing.assert_allclose(np.bincount(np.searchsorted(cuts, fine)), 500, rtol=0.5)


def test_single_precision_puts_no_value_just_beside_a_cut():
    values = np.float32([0.1, 0.2, 0.3, 0.4, 0.6, 0.7]).astype(float)
    cuts = even_cuts(values, np.ones(6), 3)
    assert np.bincount(np.searchsorted(cuts, values)).tolist() == [2, 2, 2]
    assert np.bincount(np.searchsorted(cuts, values.round(1))).tolist() == [2, 2, 2]


# Every way out


@each_model
def test_the_tariff_and_its_exports_give_the_price(name, tmp_path):
    tariff = known(name).tariff()
    price = tariff.price(risks())
    np.testing.assert_allclose(
        price, known(name).predict(risks())["mean"], 0.25 if name == "additive" else 0.03
    )
    for suffix in ("csv", "json", "xlsx"):
        tariff.save(tmp_path / f"tariff.{suffix}")
        np.testing.assert_allclose(br.read_tariff(tmp_path / f"tariff.{suffix}").price(risks()), price, 1e-9)
    np.testing.assert_allclose(br.Tariff(tariff.base_rate, tariff.tables()).price(risks()), price, 1e-12)
    with duckdb.connect() as connection:
        connection.register("risks", risks())
        in_sql = connection.execute(f"SELECT {tariff.to_sql()} FROM risks").fetchall()
    np.testing.assert_allclose(np.ravel(in_sql), price, 1e-9)


@pytest.mark.slow
def test_the_workbooks_formulas_give_the_price(tmp_path):
    books, titles = [], None
    for name in MODELS:
        known(name).to_excel(tmp_path / "rates.xlsx")
        known(name).tariff().save(tmp_path / "tariff.xlsx")
        for path in ("rates.xlsx", "tariff.xlsx"):
            books.append(openpyxl.load_workbook(tmp_path / path))
            titles = ask_calculator(books[-1], risks().head(4))
    done = iter(recalculate(books, tmp_path))
    for name in MODELS:
        of_fit, of_tariff = (
            column(list(map(results(next(done)).__getitem__, titles)), "Quote") for _ in range(2)
        )
        np.testing.assert_allclose(of_fit, known(name).predict(risks().head(4))["mean"], 0.02, err_msg=name)
        np.testing.assert_allclose(of_tariff, known(name).tariff().price(risks().head(4)), 1e-9, err_msg=name)


@each_model
def test_a_selected_tariff_is_reviewed_in_the_report(name, tmp_path):
    fitted = known(name)
    indicated = fitted.tariff()
    term = list(indicated.tables())[-1]
    level = fitted.review(indicated).query("term == @term and selected != 1")["level"].iloc[0]
    selected = indicated.select(term, {level: 1.5}, reason="a test").round(0.01).rebalance(book().head(1500))
    assert by_level(fitted.review(selected, indicated), term).loc[level, "selected"] == pytest.approx(
        1.5, 0.01
    )
    fitted.report(tmp_path / "report.html", tariff=selected, current=indicated)
    assert "a test" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["all three", "bands around a curve", "parts that differ"])
def test_a_review_and_a_limit_keep_a_curve_apart_from_its_departures(name):
    tariff = known(name).tariff()
    review = known(name).review(tariff, tariff)
    np.testing.assert_allclose(review["indicated"], review["selected"], 0.01)
    assert review.attrs["base_rate"]["selected"] == pytest.approx(tariff.base_rate)
    assert (review["change"].dropna() == 0).all()

    term = next(name for name in tariff.tables() if name.endswith("_values"))
    level = tariff.tables()[term].index[1]
    raised = tariff.select(term, {level: 2 * tariff.tables()[term][level]}, reason="a test")
    limited = raised.limit(tariff, change=0.1).tables()
    for other, table in tariff.tables().items():
        expected = (
            np.where((table.index == level) & (other == term), 1.1, 1) if table.index.nlevels == 1 else 1
        )
        np.testing.assert_allclose(limited[other] / table, expected)


@each_model
def test_the_model_and_its_fit_are_saved(name, tmp_path):
    MODELS[name].save(tmp_path / "model.toml")
    assert read_model_file(tmp_path / "model.toml").model == MODELS[name]
    known(name).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "fit.nc").relativities(), known(name).relativities())


def test_they_are_cross_validated():
    scores = fit(frequency([AGE, VALUE, *JAGGED, SMALL_SURFACE]), book().head(1500)).cross_validate(2, seed=1)
    assert np.isfinite(scores["deviance"]).all()


def test_the_grid_of_rates_has_each_column_once():
    assert known("bands around a curve").rates().columns[0] == "age"
    assert len(known("bands around a curve").rates()) == 51


def test_the_screen_and_a_surface_agree_on_what_is_missing(sampled):
    lacking = fit(frequency(PLAN[:-1]), book())
    assert lacking.screen_interactions()["term"].iloc[0] == "age:value"
    assert "age:value" not in sampled.screen_interactions()["term"].tolist()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda: [AGE, br.Pooled("age", base=40)], "Set base= on the curve"),
        (lambda: [AGE, br.Factor("age")], "or as a curve and a br.Pooled"),
        (lambda: [br.Smooth("age", monotone="up")], "monotone='up' is not known"),
        (
            lambda: [AGE, "area", br.Interaction("area", br.Smooth("age", monotone="increasing"))],
            "either way",
        ),
        (lambda: ["area", "bonus", br.Interaction("area", "bonus", segments=4)], "Leave out segments="),
        (lambda: [AGE, VALUE, br.Interaction("age", "value", segments=1)], "at least 2"),
        (lambda: [AGE, VALUE, br.Interaction("age", "value", segments=200)], "fewer segments="),
        (
            lambda: [AGE, VALUE, br.Interaction("age", "value", groups={"a": {"age": 20, "value": 5}})],
            "bands=",
        ),
    ],
)
def test_a_refusal_says_the_way_out(terms, message):
    with pytest.raises(br.BayesrateError, match=message):
        frequency(terms()).sample_prior(book(), draws=2)
