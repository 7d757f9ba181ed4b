"""A large book is priced by compiled passes. They give what the plain arithmetic on a small one does."""

import numpy as np
import pandas as pd
import pytest
from helpers import FACTORS, fit, frequency, severity

import bayesrate as br
from bayesrate import threads
from bayesrate.results import posterior, predictor
from bayesrate.results.segments import mean_prices, portfolio, priced_totals
from bayesrate.tariff import prediction

TERMS = [*FACTORS, br.Pooled("brand"), br.Smooth("value"), br.Interaction("area", "vehicle")]
MODELS = {
    "counts with an offset": frequency([*TERMS, br.Offset("today")]),
    "two parts, capped": br.FrequencySeverity(
        frequency(TERMS), severity(["area", br.Linear("value")], claims="claims", cap="auto")
    ),
    "additive": frequency([*FACTORS, br.Linear("value")], form="additive"),
}


@pytest.fixture(scope="module")
def book():
    rows = br.datasets.simulate_portfolio(12_000, seed=2)
    rng = np.random.default_rng(1)
    return rows.assign(value=rng.gamma(5, 4, len(rows)).round(2), today=rng.lognormal(0, 0.2, len(rows)))


@pytest.fixture(scope="module", params=MODELS)
def fitted(request, book):
    return fit(MODELS[request.param], book, draws=251)


@pytest.fixture(scope="module")
def risks(book):
    return book.assign(brand=book["brand"].astype(str).mask(book.index % 50 == 0, "new"))


def figures(fitted, risks):
    result = fitted._result
    rows = portfolio(result, risks, by="driver_age")
    prices = fitted.predict(risks)[["mean", "lower", "upper"]].to_numpy()
    return prices, mean_prices(result, rows.cells), priced_totals(result, rows)


@pytest.mark.parametrize("table_values", [predictor.TABLE_VALUES, 20_000], ids=["narrow", "wide"])
def test_the_passes_give_the_plain_figures(fitted, risks, table_values, monkeypatch):
    monkeypatch.setattr(predictor, "TABLE_VALUES", table_values)
    assert (fitted._result.products(fitted._result.cells) is not None) == fitted._result.multiplicative
    compiled = figures(fitted, risks)
    for module in (posterior, prediction):
        monkeypatch.setattr(module, "COMPILED_VALUES", np.inf)
    for found, plain in zip(compiled, figures(fitted, risks), strict=True):
        np.testing.assert_allclose(found, plain, rtol=1e-11)


def test_the_cores_change_no_price_and_no_forecast(fitted, risks, monkeypatch):
    answers = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        answers.append((fitted.predict(risks), fitted.forecast(risks, by="area")))
    for one, several in zip(*answers, strict=True):
        pd.testing.assert_frame_equal(one, several, check_exact=True)


def test_a_forecast_in_one_pass_has_the_exact_moments(book):
    fitted = fit(frequency([*FACTORS, br.Smooth("value")], robust=False), book)
    table = fitted.forecast(by="area")
    expected = (fitted.predict(book)["mean"] * book["exposure"]).groupby(book["area"].astype(str)).sum()
    np.testing.assert_allclose(table.loc[expected.index, "expected"], expected, rtol=1e-10)
    np.testing.assert_allclose((table["upper"] - table["lower"]) / 3.29, table["total_sd"], rtol=0.04)
