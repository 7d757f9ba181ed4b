"""A refit under `as_priors`, on rows too few to move it. tests/invariants tries every term on the same rows."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import fit, frequency, severity
from invariants.books import HEAVY, make_book
from invariants.cases import TERMS, Case
from invariants.laplace import laplace_fit

import bayesrate as br


@pytest.mark.parametrize("term", [name for name in TERMS if name != "spatial"])
def test_other_rows_keep_the_prices(term):
    """They have other averages, and lack some levels and combinations."""
    case = Case("frequency", (term,))
    few = case.rows.query("years > 1 and brand != 'B0' and score > 1 and not (area == 'city' and engine > 6)")
    again = case.refit(replace(case.model, priors=case.fit.as_priors(sd=0.001)), few.head(40))
    np.testing.assert_allclose(
        again.predict(case.risks)["mean"], case.fit.predict(case.risks)["mean"], rtol=0.01
    )


def test_a_sum_insured_keeps_its_share_among_larger_risks():
    case = Case("severity", ("factor",), ("sum insured",))
    larger = case.rows.head(30).eval("sum_insured = 3 * sum_insured").eval("amount = 3 * amount")
    again = case.refit(replace(case.model, priors=case.fit.as_priors(sd=0.001)), larger)
    np.testing.assert_allclose(
        again.predict(case.risks)["mean"], case.fit.predict(case.risks)["mean"], rtol=0.01
    )


def test_a_new_level_keeps_its_price_and_interval_and_then_learns():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"brand": np.arange(60), "exposure": 400.0})
    rows["claims"] = rng.poisson(120 * rng.lognormal(0, 0.5, 60))
    new = pd.DataFrame({"brand": [99], "exposure": 400.0, "claims": 300})
    model = frequency([br.Pooled("brand", base=rows["claims"].idxmin())])
    first = fit(model, rows)
    carried = replace(model, priors=first.as_priors(sd=0.02))
    figures = ["mean", "lower", "upper"]
    np.testing.assert_allclose(
        fit(carried, rows).predict(new)[figures], first.predict(new)[figures], rtol=0.03
    )

    seen = fit(carried, pd.concat([rows, new], ignore_index=True))
    assert seen.predict(new)["mean"].item() == pytest.approx(0.75, rel=0.03)
    credibility = seen.credibility("brand")
    assert credibility.loc["99", "z"] > 0.9 and credibility.loc["0", "z"] < 0.2


def test_a_cap_is_not_loaded_twice():
    claims = make_book(sizes=HEAVY).claims
    model = severity(["area"], cap=5000.0)
    first = fit(model, claims)
    assert first.parameters().loc["large_loss_loading", "mean"] > 1.3
    again = fit(replace(model, priors=first.as_priors(sd=0.01)), claims)
    np.testing.assert_allclose(again.predict(claims)["mean"], first.predict(claims)["mean"], rtol=0.03)


def test_one_huge_claim_among_few_does_not_move_a_firm_prior_under_a_cap():
    claims = make_book(sizes=HEAVY).claims
    model = severity(["area"], cap=5000.0)
    first = fit(model, claims)
    few = pd.concat([claims.head(60), claims.nlargest(3, "amount")], ignore_index=True)
    again = fit(replace(model, priors=first.as_priors(sd=0.001)), few)
    np.testing.assert_allclose(again.predict(claims)["mean"], first.predict(claims)["mean"], rtol=0.01)


def wavy_book(x):
    return pd.DataFrame({"x": x, "exposure": 1e5, "claims": np.round(1e4 * np.exp(0.4 * np.sin(x / 8)))})


@pytest.mark.parametrize("step", [1, 0.1], ids=["few values", "many values"])
@pytest.mark.parametrize("term", [br.Smooth("x"), br.Curve("x", shape="log", knots=[30, 70])], ids=repr)
def test_a_curve_is_kept_whole_by_rows_from_a_part_of_its_range(term, step):
    rows = wavy_book(np.arange(18, 90, step))
    first = laplace_fit(frequency([term]), rows)
    few = rows.query("40 <= x <= 50").assign(exposure=1.0, claims=1)
    again = laplace_fit(frequency([term], priors=first.as_priors(sd=0.001)), few)
    prices = again.predict(rows)["mean"]
    np.testing.assert_allclose(prices, first.predict(rows)["mean"], rtol=0.005)
    np.testing.assert_allclose(
        again.tariff().price(rows) / prices, again.tariff().price(rows)[0] / prices[0], 0.005
    )


@pytest.mark.parametrize("oldest", [71, 90])
def test_a_smooth_is_centred_flat_beyond_its_table(oldest):
    first = laplace_fit(frequency([br.Smooth("x")]), wavy_book(np.arange(18, 71)))
    wider = wavy_book(np.arange(18, oldest + 1)).assign(exposure=1.0, claims=1)
    again = laplace_fit(frequency([br.Smooth("x")], priors=first.as_priors(sd=0.001)), wider)
    np.testing.assert_allclose(again.predict(wider)["mean"], first.predict(wider)["mean"], rtol=0.02)


def test_a_table_where_a_curve_has_no_value_is_refused():
    model = frequency([br.Curve("x", shape="log")], priors={"x": br.priors.Centred({0: 1, 50: 2}, sd=0.1)})
    with pytest.raises(br.SpecError, match="relativity at 0, where Curve"):
        laplace_fit(model, wavy_book(np.arange(18, 71)))


def test_a_monotone_term_keeps_its_table_and_its_order():
    cells = pd.DataFrame({"step": range(6), "exposure": 1e-3, "claims": 0})
    table = {0: 1.0, 1: 1.0, 2: 1.3, 3: 1.2, 4: 1.6, 5: 2.0}
    priors = {"step": br.Centred(table, sd=0.05), "base_rate": br.LogNormal(0.1, 0.05)}
    with warnings.catch_warnings(action="ignore"):
        fitted = fit(frequency([br.Ordered("step", monotone="increasing", base=0)], priors=priors), cells)
    nearest = [1, 1, np.sqrt(1.3 * 1.2), np.sqrt(1.3 * 1.2), 1.6, 2]
    np.testing.assert_allclose(fitted.relativities()["mean"], nearest, rtol=0.04)
    assert (fitted.exceedance("step").to_numpy()[np.triu_indices(6, 1)] == 0).all()


def test_a_column_may_share_its_name_with_a_parameter():
    rows = make_book().policies.rename(columns={"trim": "power"})
    model = br.Tweedie(["power"], amount="amount", exposure="exposure")
    first = laplace_fit(model, rows)
    again = laplace_fit(replace(model, priors=first.as_priors(sd=0.001, scale=2)), rows.head(50))
    np.testing.assert_allclose(again.predict(rows)["mean"], 2 * first.predict(rows)["mean"], rtol=0.005)


def test_a_tariff_serves_as_priors():
    case = Case("frequency", ("pooled", "interaction", "linear"))
    tariff = case.fit.tariff()
    again = case.refit(replace(case.model, priors=tariff.as_priors(sd=0.001, scale=0.7)), case.rows.head(30))
    np.testing.assert_allclose(again.predict(case.risks)["mean"], 0.7 * tariff.price(case.risks), rtol=0.01)


AGES = pd.DataFrame({"age": range(18, 80), "exposure": 1.0, "claims": [1, 0] * 31})
BY_RANGE = br.Tariff(0.1, {"age": {"<26": 3, "26-35": 1.5, "36-50": 1, "51+": 0.9}})


@pytest.mark.parametrize(
    "term",
    ["age", br.Pooled("age"), br.Ordered("age"), br.Factor("age", bands=[20, 25, 35, 50, 65])],
    ids=repr,
)
def test_typed_ranges_are_the_prior_of_the_numbers_in_them(term):
    fitted = laplace_fit(frequency([term], priors=BY_RANGE.as_priors(sd=0.001)), AGES)
    np.testing.assert_allclose(fitted.predict(AGES)["mean"], BY_RANGE.price(AGES), rtol=0.01)


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("age", ["age", br.Factor("age", bands=[18, 25, 35, 50, 65])], ids=repr)
def test_typed_ranges_are_the_prior_of_an_interaction(age, pooled):
    rows = pd.concat([AGES.assign(use="work"), AGES.assign(use="home")], ignore_index=True)
    crossed = {(use, ages): 1 for use in ("work", "home") for ages in ("18", "19-25", "26+")}
    tables = {"use": {"work": 1.2, "home": 1}, "age": {"<26": 3, "26+": 1}}
    typed = br.Tariff(0.1, tables | {("use", "age"): crossed | {("work", "18"): 2, ("work", "19-25"): 1.5}})
    terms = ["use", age, br.Interaction("use", "age", pooled=pooled)]
    fitted = laplace_fit(frequency(terms, priors=typed.as_priors(sd=0.001)), rows)
    np.testing.assert_allclose(fitted.predict(rows)["mean"], typed.price(rows), rtol=0.01)


def test_a_band_that_spans_two_typed_ranges_is_refused():
    model = frequency([br.Factor("age", bands=[25, 40])], priors=BY_RANGE.as_priors(sd=0.1))
    with pytest.raises(br.SpecError, match=r"'\(25, 40\]' of 'age' spans '26-35', '36-50'"):
        laplace_fit(model, AGES)
