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


@pytest.mark.parametrize("term", [name for name in TERMS if name not in ("spatial", "smooth")])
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


def test_a_band_that_spans_two_typed_ranges_is_refused():
    model = frequency([br.Factor("age", bands=[25, 40])], priors=BY_RANGE.as_priors(sd=0.1))
    with pytest.raises(br.SpecError, match=r"'\(25, 40\]' of 'age' spans '26-35', '36-50'"):
        laplace_fit(model, AGES)
