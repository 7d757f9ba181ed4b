"""The level "not recorded", from the data to the fit's tables. tests/rating/test_not_recorded.py has tariffs."""

import re
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import by_level, fit, frequency, severity
from invariants.laplace import laplace_fit

import bayesrate as br
from bayesrate.files import limits
from bayesrate.spec import from_plain

LEVEL = "not recorded"
RATE_OF_BLANKS = 0.3
TERMS = [
    br.Factor("age"),
    br.Factor("age", bands=[25, 60]),
    br.Pooled("age", bands=[25, 60]),
    br.Ordered("age"),
    br.Ordered("age", bands=[25, 60]),
    br.Linear("age"),
    br.Curve("age", shape="log", knots=[40]),
    br.Smooth("age", segments=4),
]


def book():
    """The rate falls with age. Blanks have most of the exposure, and a higher rate than any age."""
    cells = pd.DataFrame({"age": [20, 30, 40, 50, 60, 70, np.nan], "exposure": [2e5] * 6 + [2e6]})
    rates = (0.1 * np.exp((40 - cells["age"]) / 100)).fillna(RATE_OF_BLANKS)
    return cells.assign(claims=(rates * cells["exposure"]).round())


def with_level(term):
    return replace(term, missing="level")


def with_words():
    cells = book().iloc[[0, 1, 2, 3, 4, 5, 6, 6]].reset_index(drop=True)
    return cells.assign(age=["20", "30", "40", "50", "60", "70", " Unknown", "NOT RECORDED"])


@pytest.mark.parametrize("term", TERMS, ids=repr)
def test_the_advised_term_prices_blanks_at_their_own_rate_and_moves_no_other(term):
    with pytest.raises(br.DataError, match="column 'age', row 6") as error:
        laplace_fit(frequency([term]), book())
    assert f'br.{repr(term)[:-1]}, missing="level")' in str(error.value)

    # Bands miss the true curve, and a robust fit would learn another scatter from six rows than from seven.
    fitted = laplace_fit(frequency([with_level(term)], robust=False), book())
    prices = fitted.predict(book())["mean"]
    without_blanks = laplace_fit(frequency([term], robust=False), book().dropna())
    assert prices[6] == pytest.approx(RATE_OF_BLANKS, rel=0.01)
    np.testing.assert_allclose(prices[:6], without_blanks.predict(book().dropna())["mean"], rtol=0.01)
    table = by_level(fitted.relativities(), "age")
    assert table.index[-1] == LEVEL and table.loc[LEVEL, "exposure"] == 2e6
    assert fitted.base["age"] != LEVEL
    assert fitted.actual_vs_expected("age").loc[LEVEL, "ratio"] == pytest.approx(1, abs=0.01)


def test_a_sampled_monotone_term_leaves_the_level_out_of_its_order(tmp_path):
    fitted = fit(frequency([br.Ordered("age", monotone="decreasing", missing="level")]), book())
    prices = fitted.predict(book())
    assert prices["mean"][:6].is_monotonic_decreasing
    assert prices["mean"][6] == pytest.approx(RATE_OF_BLANKS, rel=0.01)
    fitted.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "fit.nc").predict(book()), prices)


@pytest.mark.parametrize("term", [TERMS[1], TERMS[5]], ids=repr)
@pytest.mark.parametrize("kind", ["pandas", "polars", "duckdb", "csv", "parquet", "xlsx", "large csv"])
def test_the_words_have_the_level_without_the_argument_and_a_blank_does_not(
    term, kind, tmp_path, monkeypatch
):
    def stored(rows):
        if kind in ("pandas", "polars", "duckdb"):
            return {"pandas": pd.DataFrame, "polars": pl.from_pandas, "duckdb": duckdb.from_df}[kind](rows)
        path = tmp_path / f"book.{kind.split()[-1]}"
        {".csv": rows.to_csv, ".parquet": rows.to_parquet, ".xlsx": rows.to_excel}[path.suffix](
            path, index=False
        )
        return path

    def table(term, rows):
        return frequency([term])._tables(stored(rows), summed=True)["frequency"]

    if kind == "large csv":
        monkeypatch.setattr(limits, "LARGE_TEXT_BYTES", 0)
    found = table(term, with_words())
    assert found.cell_weight[found.cells["age"].isna()].tolist() == [4e6]
    one_blank = with_words().replace({"age": {"30": None}})
    with pytest.raises(br.DataError, match=r"1 row has a missing value .*missing=\"level\""):
        table(term, one_blank)
    found = table(with_level(term), one_blank)
    assert found.cell_weight[found.cells["age"].isna()].tolist() == [4.2e6]


@pytest.mark.parametrize("engine", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("term", [TERMS[1], TERMS[5]], ids=repr)
def test_an_infinite_value_is_still_a_fault(term, engine):
    with pytest.raises(br.DataError, match="1 row has an infinite value"):
        frequency([with_level(term)])._tables(engine(book().replace({"age": {30: -np.inf}})), summed=True)


@pytest.mark.parametrize("term", [TERMS[0], TERMS[2], TERMS[5]], ids=repr)
def test_a_fit_without_the_level_refuses_a_blank_and_its_advice_gives_one(term):
    recorded = book().dropna()
    with pytest.raises(
        br.DataError,
        match=re.escape(f'fit again. Give the term missing="level", as in br.{type(term).__name__}'),
    ):
        laplace_fit(frequency([term]), recorded).predict(book())
    blank = laplace_fit(frequency([with_level(term)]), recorded).predict(book()).loc[6]
    assert blank["lower"] < 0.08 and blank["upper"] > 0.12


def test_a_level_with_no_rows_is_warned_of():
    fitted = laplace_fit(frequency([with_level(br.Linear("age"))]), book().dropna())
    assert any(f"No data bears on the frequency of {LEVEL!r}" in text for text in fitted._result.cautions)


@pytest.mark.parametrize("term", TERMS[3:6], ids=repr)
def test_a_column_with_nothing_recorded_is_refused(term):
    with pytest.raises(br.DataError, match="No row has a value in column 'age'"):
        laplace_fit(frequency([with_level(term)]), book().assign(age=np.nan))


@pytest.mark.parametrize("term", [TERMS[1], TERMS[4], TERMS[7]], ids=repr)
def test_the_level_is_carried_forward_in_priors(term):
    model = frequency([with_level(term)])
    priors = laplace_fit(model, book()).as_priors(sd=0.01)
    next_to_no_data = book().dropna().assign(exposure=10.0, claims=1)
    again = laplace_fit(replace(model, priors=priors), next_to_no_data)
    assert again.predict(book())["mean"][6] == pytest.approx(RATE_OF_BLANKS, rel=0.01)


def test_a_pooled_level_has_its_credibility():
    row = laplace_fit(frequency([with_level(TERMS[2])]), book()).credibility("age").loc[LEVEL]
    assert row["exposure"] == 2e6 and row["z"] > 0.99


@pytest.mark.parametrize("crossed", ["age", br.Curve("age", cap=40)], ids=repr)
def test_an_interaction_gives_the_level_a_departure(crossed):
    town = book().assign(area="town")
    town.loc[6, "claims"] /= 2
    cells = pd.concat([book().assign(area="city"), town], ignore_index=True)
    terms = ["area", with_level(br.Linear("age")), br.Interaction("area", crossed, pooled=False)]
    prices = laplace_fit(frequency(terms), cells).predict(cells)["mean"]
    np.testing.assert_allclose(prices, cells["claims"] / cells["exposure"], rtol=0.01)


def test_two_labels_that_are_blank_together_price_every_row_and_say_so():
    cells = pd.DataFrame({"job": ["a", "a", "b", "b", None], "status": ["x", "y", "x", "y", ""]})
    cells = cells.assign(exposure=1e6, claims=[1e5, 2e5, 1.5e5, 3e5, 4e5])
    fitted = laplace_fit(frequency([br.Factor(name, missing="level") for name in ("job", "status")]), cells)
    np.testing.assert_allclose(fitted.predict(cells)["mean"], cells["claims"] / 1e6, rtol=0.01)
    np.testing.assert_allclose(fitted.tariff().price(cells), cells["claims"] / 1e6, rtol=0.01)
    assert any(
        "'job' and 'status' are not recorded on the same rows" in note for note in fitted._result.notes
    )


def test_one_part_may_have_the_column_and_a_part_without_the_argument_is_named():
    cells = book().assign(amount=lambda rows: rows["claims"] * [990, 1010, 990, 1010, 990, 1010, 1000])
    counts = frequency([with_level(br.Linear("age"))])
    fitted = laplace_fit(br.FrequencySeverity(counts, severity([], claims="claims")), cells)
    assert fitted.predict(cells)["mean"][6] == pytest.approx(1000 * RATE_OF_BLANKS, rel=0.02)
    with pytest.raises(br.DataError, match=r"as in br.Factor\('age', bands"):
        laplace_fit(br.FrequencySeverity(counts, severity([TERMS[1]], claims="claims")), cells)


def test_a_plot_and_a_report_show_the_level_beside_a_curve(tmp_path):
    fitted = laplace_fit(frequency([with_level(br.Linear("age"))]), book())
    curve, bars = fitted.plot.relativities().axes
    (name,) = curve.get_xticklabels(minor=True)
    assert name.get_text() == LEVEL and name.get_position()[0] > 70
    assert bars.patches[-1].get_height() == 2e6
    fitted.report(tmp_path / "report.html")
    assert "They hold 62.5% of the exposure" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_model_file_takes_the_argument_and_only_its_choices():
    assert from_plain({"type": "Linear", "column": "age", "missing": "level"}) == with_level(br.Linear("age"))
    with pytest.raises(br.SpecError, match="missing"):
        br.Factor("age", missing="drop")
