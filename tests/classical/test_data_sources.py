"""The classical methods read files and engines' frames as the models do, and account for every row."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesrate as br
from bayesrate import classical

TERMS = ["territory", "driver_class"]
ROLES = {"rate": "pure_premium", "exposure": "exposure"}
QUOTE_ROLES = {"response": "premium", "company": "company", "profile": "profile"}
FITS = [classical.minimum_bias, classical.traditional, classical.boxcox]


@pytest.fixture
def cells():
    return br.datasets.load("massachusetts_compulsory")


@pytest.fixture
def quotes():
    return br.datasets.simulate_market(40, companies=3, declined=0.05, seed=1)


@pytest.fixture(params=["csv", "xlsx", "parquet", "File", "polars", "lazy polars", "duckdb", "loose names"])
def convert(request, tmp_path):
    """A function from a pandas frame to the same rows in another form."""

    def converted(frame):
        form = request.param
        path = tmp_path / f"data.{form}"
        if form == "csv":
            frame.to_csv(path, index=False)
            return str(path)
        if form == "xlsx":
            frame.to_excel(path, index=False)
            return path
        if form == "parquet":
            frame.to_parquet(path)
            return path
        if form == "File":
            frame.to_csv(path, index=False, sep=";", decimal=",")
            return br.File(path, separator=";", decimal=",")
        if form == "polars":
            return pytest.importorskip("polars").from_pandas(frame)
        if form == "lazy polars":
            return pytest.importorskip("polars").from_pandas(frame).lazy()
        if form == "duckdb":
            return pytest.importorskip("duckdb").from_df(
                frame.astype(dict.fromkeys(frame.select_dtypes("str"), object))
            )
        return frame.rename(columns=lambda name: f" {name.upper()} ")

    return converted


def with_total(cells):
    total = {
        "territory": "Total",
        "driver_class": "Total",
        "exposure": cells["exposure"].sum(),
        "pure_premium": 50,
    }
    return pd.concat([cells, pd.DataFrame([total])], ignore_index=True)


@pytest.mark.parametrize("method", FITS)
def test_tariffs_from_any_source(cells, convert, method):
    expected = method(cells, TERMS, **ROLES)
    fit = method(convert(cells), TERMS, **ROLES)
    pd.testing.assert_frame_equal(fit.relativities(), expected.relativities())
    assert_allclose(fit.fitted, expected.fitted)
    assert_allclose(expected.predict(convert(cells[TERMS])), expected.fitted)


def test_credibility_from_any_source(cells, convert):
    expected = classical.buhlmann_straub(cells, "driver_class", **ROLES)
    fit = classical.buhlmann_straub(convert(cells), "driver_class", **ROLES)
    pd.testing.assert_frame_equal(fit.table, expected.table)


def test_regressions_from_any_source(quotes, convert):
    expected = classical.sur(quotes, ["region", "age"], numeric="age", **QUOTE_ROLES)
    fit = classical.sur(convert(quotes), ["region", "age"], numeric="age", **QUOTE_ROLES)
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients)
    assert fit.left_out == expected.left_out > 0
    assert_allclose(fit.fitted, expected.fitted)
    assert_allclose(expected.predict(convert(quotes)), expected.predict(quotes))


def test_real_files(data_dir):
    uk = data_dir / "uk_own_damage.csv"
    fit = classical.minimum_bias(uk, ["ownerage", "model", "carage"], rate="avcost", exposure="nclaims")
    assert fit.left_out == 5
    assert fit.chi_square / 1e4 == pytest.approx(3.10, abs=0.02)
    assert list(fit.fitted.index) == list(range(2, 130))
    assert_allclose(fit.predict(uk), fit.fitted)

    credibility = classical.buhlmann_straub(
        data_dir / "hachemeister.csv", "State", rate="Ratio", exposure="Weight"
    )
    assert credibility.collective_mean == pytest.approx(1_683.71, abs=0.005)

    terms = ["value", "capital"]
    firms = classical.sur(
        data_dir / "grunfeld5.csv", terms, response="invest", company="firm", profile="year", numeric=terms
    )
    slopes = firms.coefficients.set_index(["company", "term"])["estimate"]
    assert slopes["General Motors", "value"] == pytest.approx(0.1220, abs=5e-5)


def assert_blank_last_row(fit, path, line):
    with pytest.warns(br.BayesrateWarning, match="no price"):
        prices = fit.predict(path)
    assert prices.index[prices.isna()].tolist() == [line]
    assert f"Gave no price to 1 row of totals (line {line})." in prices.attrs["notes"]


def test_a_file_loses_its_totals_and_says_so(cells, tmp_path):
    path = tmp_path / "cells.csv"
    with_total(cells).to_csv(path, index=False)
    note = "Left out 1 row of totals (line 107)."
    fit = classical.minimum_bias(path, TERMS, **ROLES)
    assert_allclose(fit.fitted, classical.minimum_bias(cells, TERMS, **ROLES).fitted)
    assert note in repr(fit)
    assert note in fit.fitted.attrs["notes"]
    assert_blank_last_row(fit, path, 107)
    assert note in repr(classical.buhlmann_straub(path, "driver_class", **ROLES))


def test_regressions_pass_on_a_files_notes(quotes, tmp_path):
    path = tmp_path / "quotes.csv"
    total = pd.DataFrame([{"company": "Grand total", "premium": quotes["premium"].sum()}])
    pd.concat([quotes, total]).to_csv(path, index=False)
    fit = classical.sur(path, "region", **QUOTE_ROLES)
    note = "Left out 1 row of totals (line 122)."
    assert note in repr(fit)
    assert_blank_last_row(fit, path, 122)


def test_a_frame_keeps_what_looks_like_a_total_and_warns(cells):
    with pytest.warns(br.BayesrateWarning, match=r"total of other rows \(row 105\)"):
        fit = classical.minimum_bias(with_total(cells), "territory", **ROLES)
    assert fit.left_out == 0
    assert fit.fitted[105] == pytest.approx(50)


def test_a_real_level_called_total_is_no_cause_for_warning(cells):
    cells["driver_class"] = cells["driver_class"].replace("15", "Total")
    with warnings.catch_warnings(action="error"):
        assert classical.minimum_bias(cells, TERMS, **ROLES).fitted.notna().all()


def test_a_row_with_no_exposure_may_have_a_rate_and_lack_a_level(cells):
    empty = pd.DataFrame({"territory": [1, None], "driver_class": "15", "exposure": 0, "pure_premium": 900})
    fit = classical.minimum_bias(pd.concat([cells, empty]), TERMS, **ROLES)
    assert fit.left_out == 2
    assert fit.squared_error == classical.minimum_bias(cells, TERMS, **ROLES).squared_error


def test_true_and_false_are_numbers_beside_a_blank():
    rows = pd.DataFrame({"claimed": [True, False, False, False, None], "years": [1, 1, 1, 1, 0]})
    assert classical.minimum_bias(rows, [], rate="claimed", exposure="years").base_rate == pytest.approx(0.25)
    assert rows["claimed"].dtype == object


def test_ordered_levels_keep_their_order(cells):
    order = list(cells["driver_class"].unique())[::-1]
    cells["driver_class"] = pd.Categorical(cells["driver_class"], [*order, "unused"], ordered=True)
    assert list(classical.traditional(cells, "driver_class", **ROLES).relativities()["level"]) == order
    assert list(classical.buhlmann_straub(cells, "driver_class", **ROLES).table.index) == order


def test_terms_may_be_any_collection_of_names(cells):
    expected = classical.traditional(cells, TERMS, **ROLES)
    for terms in (cells.columns[:2], np.array(TERMS), dict.fromkeys(TERMS).keys()):
        assert classical.traditional(cells, terms, **ROLES).base_rate == expected.base_rate


def test_one_error_names_every_fault_by_line(cells, tmp_path):
    cells.loc[3, "exposure"] = -1
    cells.loc[7, "driver_class"] = None
    cells.to_csv(tmp_path / "cells.csv", index=False)
    with pytest.raises(br.DataError) as raised:
        classical.minimum_bias(tmp_path / "cells.csv", TERMS, **ROLES)
    assert str(raised.value).splitlines() == [
        "1 row has a negative exposure (column 'exposure', line 5). Correct them.",
        "1 row has a missing level (column 'driver_class', line 9). Fill them in.",
    ]


def test_no_exposure_at_all(cells):
    with pytest.raises(br.DataError, match=r"no rows to fit\. 105 rows left out: no exposure"):
        classical.minimum_bias(cells.assign(exposure=0), TERMS, **ROLES)


def test_a_company_needs_only_its_own_terms(quotes):
    terms = {"Alder": ["is_young"], "Birch": ["region"], "Cedar": ["region"]}
    is_alder = quotes["company"] == "Alder"
    quotes["is_young"] = quotes["age"] < 30
    expected = classical.sur(quotes, terms, numeric="is_young", **QUOTE_ROLES)
    quotes["is_young"] = quotes["is_young"].astype(object).where(is_alder, "n/a")
    quotes["region"] = quotes["region"].mask(is_alder)
    fit = classical.sur(quotes, terms, numeric="is_young", **QUOTE_ROLES)
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients)

    without_region = quotes.drop(columns="region")
    assert_allclose(fit.predict(without_region[is_alder]), fit.predict(quotes)[is_alder])
    with pytest.raises(br.DataError, match="no column 'region', which company 'Birch' needs"):
        fit.predict(without_region)


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("premium", np.inf, "a missing or infinite value"),
        ("age", np.nan, "a missing value"),
        ("region", None, "a missing level"),
        ("company", None, "a missing level"),
        ("profile", None, "a missing level"),
    ],
)
def test_bad_quotes_are_named(quotes, column, value, problem):
    quotes = quotes.dropna().reset_index(drop=True)
    quotes.loc[4, column] = value
    with pytest.raises(br.DataError, match=rf"1 row has {problem} \(column '{column}', row 4\)") as raised:
        classical.sur(quotes, ["region", "age"], numeric="age", **QUOTE_ROLES)
    assert "invalid" not in str(raised.value)
