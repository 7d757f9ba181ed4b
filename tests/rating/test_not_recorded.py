"""The level "not recorded" in a tariff, and in everything that a tariff is written to."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
import spreadsheets
from helpers import frequency
from invariants.books import make_book, with_blanks
from invariants.cases import WITH_BLANKS
from invariants.laplace import laplace_fit

import bayesrate as br

LEVEL = "not recorded"
COLUMNS = ["weight", "tenure", "job"]
RISKS = pd.DataFrame(
    {
        "weight": [2, None, 5, 8, None, "Unknown"],
        "tenure": [1.5, 3, None, 0, None, "not recorded"],
        "job": ["clerk", "farmer", "clerk", None, None, LEVEL],
    }
)


@pytest.fixture(scope="module")
def fitted():
    terms = [*WITH_BLANKS, br.Interaction("job", "tenure"), br.Interaction("job", "weight")]
    return laplace_fit(frequency(terms), with_blanks(make_book().policies))


@pytest.fixture(scope="module")
def tariff(fitted):
    """With relativities for the level that no other is near."""
    chosen = fitted.tariff()
    for name, relativity in zip(COLUMNS, (2.0, 3.0, 5.0), strict=True):
        chosen = chosen.select(name, {LEVEL: relativity}, reason="a test")
    return chosen


def test_a_tariff_prices_blanks_as_its_fit_does(fitted):
    np.testing.assert_allclose(fitted.tariff().price(RISKS), fitted.predict(RISKS)["mean"], rtol=0.005)


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_the_level_is_saved_and_read_back(tariff, suffix, tmp_path):
    tariff.save(tmp_path / f"tariff.{suffix}")
    again = br.read_tariff(tmp_path / f"tariff.{suffix}")
    np.testing.assert_allclose(again.price(RISKS), tariff.price(RISKS), rtol=1e-12)
    assert again.steps == tariff.steps


def test_the_tables_give_the_tariff_again(tariff):
    pd.testing.assert_series_equal(
        br.Tariff(tariff.base_rate, tariff.tables()).price(RISKS), tariff.price(RISKS)
    )


@pytest.mark.parametrize("as_text", [False, True])
def test_sql_prices_null_and_the_words(tariff, as_text):
    rows = RISKS.astype("str") if as_text else RISKS[:5].astype({"weight": float, "tenure": float})
    query = f"SELECT {tariff.to_sql()} FROM policies"
    with duckdb.connect() as duck, closing(sqlite3.connect(":memory:")) as lite:
        duck.register("policies", rows)
        rows.to_sql("policies", lite, index=False)
        for connection in (duck, lite):
            np.testing.assert_allclose(
                np.ravel(connection.execute(query).fetchall()), tariff.price(rows), rtol=1e-9
            )


def test_the_calculators_price_an_empty_cell(fitted, tariff, tmp_path):
    tariff.save(tmp_path / "tariff.xlsx")
    fitted.to_excel(tmp_path / "fit.xlsx")
    books = [openpyxl.load_workbook(tmp_path / name) for name in ("tariff.xlsx", "fit.xlsx")]
    titles, _ = (spreadsheets.ask_calculator(book, RISKS) for book in books)
    of_tariff, of_fit = (
        spreadsheets.column([book[title] for title in titles], "Quote")
        for book in map(spreadsheets.results, spreadsheets.recalculate(books, tmp_path))
    )
    np.testing.assert_allclose(of_tariff, tariff.price(RISKS), rtol=1e-9)
    np.testing.assert_allclose(of_fit, fitted.predict(RISKS)["mean"], rtol=0.005)


def test_the_level_is_rounded_limited_and_reviewed_like_any_other(fitted, tariff):
    current = fitted.tariff()
    limited = tariff.limit(current, change=0.1).round(0.0001)
    rows = fitted.review(limited, current).query("level == @LEVEL").set_index("term").loc[COLUMNS]
    np.testing.assert_allclose(rows["change"], 0.1, atol=0.001)
    np.testing.assert_allclose(rows["indicated"], rows["current"])
    policies = with_blanks(make_book().policies)
    np.testing.assert_allclose(
        rows["exposure"], policies["exposure"] @ policies[COLUMNS].isna().astype(float)
    )


@pytest.mark.parametrize(
    "term", [br.Factor("years"), br.Factor("years", bands=[2]), br.Linear("years")], ids=repr
)
def test_a_tariff_without_the_level_is_given_one_as_advised(term):
    plain = laplace_fit(frequency([term]), make_book().policies).tariff()
    risks = pd.DataFrame({"years": [1, np.nan]})
    with pytest.raises(br.DataError, match=r"row 1.*select\('years', \{'not recorded': 1.1\}, reason="):
        plain.price(risks)
    prices = plain.select("years", {LEVEL: 1.1}, reason="a test").price(risks)
    np.testing.assert_allclose(prices, [plain.price(risks[:1])[0], 1.1 * plain.base_rate])
