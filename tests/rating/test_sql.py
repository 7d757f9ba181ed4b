"""The SQL expression against `Tariff.price`, in DuckDB and SQLite."""

import datetime
import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pytest
from invariants.cases import TERMS, Case

import bayesrate as br
from bayesrate.rating.sql import to_sql

NEW = "(new level)"
BLANK = "(blank)"


def sql_of(tariff):
    return to_sql(tariff._record.selected)


def in_duckdb(sql, rows):
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("policies", rows)
        return np.array(connection.execute(f"SELECT {sql} FROM policies").fetchall(), dtype=float)[:, 0]


def in_sqlite(sql, rows):
    with closing(sqlite3.connect(":memory:")) as connection:
        rows.to_sql("policies", connection, index=False)
        return np.array(connection.execute(f"SELECT {sql} FROM policies").fetchall(), dtype=float)[:, 0]


@pytest.fixture(params=[in_duckdb, in_sqlite])
def run(request):
    return request.param


def assert_same_prices(run, tariff, rows):
    np.testing.assert_allclose(run(sql_of(tariff), rows), tariff.price(rows), rtol=1e-9)


def price_or_nan(tariff, row):
    try:
        return tariff.price(row).iloc[0]
    except br.DataError:
        return np.nan


def assert_same_or_refused(run, tariff, rows):
    """Rows that `price` refuses are NULL."""
    expected = [price_or_nan(tariff, rows.iloc[[i]]) for i in range(len(rows))]
    np.testing.assert_allclose(run(sql_of(tariff), rows), expected, rtol=1e-9)


def numbered(*levels):
    return {level: 1.01 + position / 7 for position, level in enumerate(levels)}


def curve(column, values):
    series = pd.Series(values).rename_axis(column)
    series.attrs = {"curve": column, "banded": []}
    return series


def bands(column, *labels):
    series = pd.Series(numbered(*labels)).rename_axis(column)
    series.attrs = {"curve": None, "banded": [column]}
    return series


@pytest.fixture(scope="module")
def every_term():
    case = Case("frequency", tuple(TERMS))
    return case.fit.tariff(), case.rows.head(1500)


def test_every_kind_of_term(run, every_term):
    tariff, rows = every_term
    assert_same_prices(run, tariff, rows)
    assert_same_prices(run, tariff, rows.assign(brand="unheard of"))
    assert_same_prices(run, tariff, rows.assign(trim="unheard of", zone="elsewhere"))


def test_a_plain_tariff_reads_plainly():
    sql = sql_of(br.Tariff(200, {"area": {"town": 1, "city": 1.4}}))
    assert " ".join(sql.split()) == (
        """(200e0 * CASE LOWER(TRIM(CAST("area" AS VARCHAR), ' ')) WHEN 'town' THEN 1e0 WHEN 'city' THEN 1.4e0 END)"""
    )


TEXTS = [
    *["a", " a ", "a\t", "b\r\n", "A", "abc", "", "  ", None, NEW, BLANK, "True", "true", "2020-01-01"],
    *[
        "7",
        "7.0",
        "007",
        "07",
        " 7\t",
        "7.",
        ".5",
        "0.5",
        "0.50",
        "+7",
        "-7",
        "--7",
        "-",
        ".",
        "7 7",
        "7x",
        "0",
    ],
    *["1067", "01067", "0000000000001067", "1e1", "1E+1", "2e", "e5", "1e+", "1.2.3", "1_8", "0x12", "inf"],
    *["18-24", "80-89", "18", "24", "24.5", "25", "1.9e1", "+-20", "65+", "65", "1000000", "-0.0", "1,5"],
    *[
        "TRUE",
        "1",
        "0,5",
        "1.1",
        "1.10",
        "2.10",
        "2.1",
        "1E3",
        "01E3",
        "1e3",
        "1000",
        "1.600000023841858",
        "B",
    ],
    *["ZÜRICH", "Zu\u0308rich", "st\u00a0gallen", "St  Gallen", "2020-01-01T00:00:00.000", "1E300"],
]
COLUMNS = {
    "text": pd.Series(TEXTS, dtype="str"),
    "enum": pd.Series(TEXTS, dtype="category"),
    "integer": pd.Series([7, -7, 0, 2, 1067, 18, 24, 25, 65, 10**16, 10**16 + 1, None], dtype="Int64"),
    "double": pd.Series([7, 0.5, 0.3, 0.1 + 0.2, 1067, 24, 24.5, 1e-5, 1e16, 1e20, -0.0, np.inf, np.nan]),
    "single": pd.Series([1.6, 1.1, 0.5, 1.4, 7], dtype="float32"),
    "date": pd.Series(pd.to_datetime(["2020-01-01 00:00", "2020-01-01 09:30", "2021-01-01 00:00", None])),
}
LABELS = {
    "words": ["a", "b", "True", "nan"],
    "codes": ["7", "-7", "01067", "0.5", "a", "0.30000000000000004"],
    "clashing codes": ["7", "007", "7.0", "01067", "001067", "0.5"],
    "long numbers": ["10000000000000000", "10000000000000001", "1e-05", "inf", "7"],
    "ranges": ["<0", "0", "(0, 7)", "7", "18-24", "25 to 64", "65+"],
    "twins": ["a", "A", "b", "abc", "1.1", "1.10", "2.1", "1E3", "01E3", "1E300"],
    "places": ["Zürich", "St Gallen", "1.6", "1000"],
    "litres": ["<1.4", "[1.4, 1.6]", ">1.6"],
    "dates": ["2020-01-01", "2020-01-01 09:30:00"],
}


@pytest.mark.parametrize("extra", [(), (NEW,), (BLANK,), (NEW, BLANK)], ids=str)
@pytest.mark.parametrize("labels", LABELS)
def test_a_value_of_any_type_finds_the_level_that_price_finds(run, labels, extra):
    tariff = br.Tariff(100, {"level": numbered(*LABELS[labels], *extra)})
    sql = sql_of(tariff)
    for values in COLUMNS.values():
        rows = pd.DataFrame({"level": values})
        differs = ~np.isclose(run(sql, rows), tariff._record.selected.at(rows), rtol=1e-9, equal_nan=True)
        assert values[differs].tolist() == []


@pytest.mark.parametrize("extra", [(), (NEW,), (BLANK,)], ids=str)
def test_truth_values(run, extra):
    rows = pd.DataFrame({"flag": pd.array([True, False, None], dtype="boolean")})
    assert_same_or_refused(run, br.Tariff(100, {"flag": numbered(True, False, *extra)}), rows)
    assert_same_or_refused(run, br.Tariff(100, {"flag": curve("flag", {0: 1.0, 1: 1.3})}), rows)


def test_types_that_only_duckdb_has():
    def price(levels, value):
        sql = sql_of(br.Tariff(100, {"x": levels}))
        return duckdb.sql(f"SELECT {sql} FROM (SELECT {value} AS x)").fetchall()[0][0]

    assert price({datetime.date(2020, 1, 1): 2, "7": 3}, "DATE '2020-01-01'") == 200
    assert price({7: 2}, "7.00::DECIMAL(5, 2)") == 200
    assert price({"true": 2, "1": 3}, "true") is None
    assert price({"a": 2, NEW: 3}, "'NaN'::DOUBLE") is None
    assert price({"a": 2, NEW: 3, BLANK: 4}, "'NaN'::DOUBLE") == 400
    assert price(bands("x", "<=1", ">1"), "'NaN'::DOUBLE") is None


NUMBER_TARIFFS = {
    "bands": br.Tariff(100, {"x": bands("x", "<=-1", "(-1, 2.5]", ">10")}),
    "curve": br.Tariff(100, {"x": curve("x", {-2: 3.0, 0: 1.0, 2.5: 1.1, 2.5 + 1e-9: 2.0, 12: 0.5})}),
    "litres": br.Tariff(100, {"x": bands("x", "<1.4", "[1.4, 1.6]", ">1.6")}),
    "a step": br.Tariff(100, {"x": curve("x", {1.4: 3.0, 1.6: 1.0, 1.6 + 1e-9: 2.0, 2.2: 0.5})}),
    "offset": br.Tariff(100, {}, offsets=["x", "x"]),
}


@pytest.mark.parametrize("name", NUMBER_TARIFFS)
def test_numbers(run, name):
    numbers = [-3, -2, -1, 0, 1e-7, 2.5, np.nextafter(2.5, 3), 3, 10, 12, 12.01, np.inf, -np.inf, np.nan]
    assert_same_or_refused(run, NUMBER_TARIFFS[name], pd.DataFrame({"x": numbers}))
    assert_same_or_refused(run, NUMBER_TARIFFS[name], pd.DataFrame({"x": [-2, 0, 1, 11, 13]}))
    for kind in ("float32", "float64"):
        litres = pd.DataFrame({"x": np.float32([1.4, 1.6, 2.2])}).astype(kind)
        assert_same_or_refused(run, NUMBER_TARIFFS[name], litres)
    texts = pd.DataFrame({"x": ["2", " 11 ", "1e0", "-1.5", "inf", "nan", None]})
    assert_same_or_refused(run, NUMBER_TARIFFS[name], texts)
    assert_same_or_refused(run, NUMBER_TARIFFS[name], texts.astype("category"))


@pytest.mark.parametrize("text", ["abc", "2x", "", "1_1", "1,1", "0x1"])
@pytest.mark.parametrize("name", NUMBER_TARIFFS)
def test_text_in_a_column_of_numbers_has_no_price(run, name, text):
    rows = pd.DataFrame({"x": [text]})
    assert np.isnan(price_or_nan(NUMBER_TARIFFS[name], rows))
    try:
        price = run(sql_of(NUMBER_TARIFFS[name]), rows)[0]
    except duckdb.ConversionException:
        price = np.nan
    assert np.isnan(price)


@pytest.mark.parametrize(
    "extra", [[], [("a", NEW)], [(NEW, "1")], [("a", NEW), (NEW, NEW), ("b", BLANK)]], ids=str
)
def test_combinations(run, extra):
    tariff = br.Tariff(100, {("make", "trim"): numbered(("a", "1"), ("b", "1"), ("b", "2"), *extra)})
    pairs = pd.MultiIndex.from_product([["a", "b", "c", "", None], ["1", "2.0", "3", "", None]])
    assert_same_or_refused(run, tariff, pairs.to_frame(index=False, name=["make", "trim"]))


@pytest.mark.parametrize(
    "tariff",
    [
        br.Tariff(100, {"make": numbered("a", NEW)}),
        br.Tariff(100, {" make ": numbered("a", NEW, BLANK)}),
        br.Tariff(100, {"make": numbered("make", "other")}),
        br.Tariff(100, {"20": numbered("18-24", "25+")}),
        br.Tariff(100, {}, offsets="2020"),
        *NUMBER_TARIFFS.values(),
    ],
)
def test_a_missing_column_has_no_price_in_sqlite(tariff):
    assert np.isnan(in_sqlite(sql_of(tariff), pd.DataFrame({"other": [1]}))).all()


def test_a_level_may_have_the_name_of_its_column(run):
    tariff = br.Tariff(100, {"young": numbered("young", "old")})
    assert_same_prices(run, tariff, pd.DataFrame({"young": ["young", "old"]}))


def test_rare_padding_is_not_taken_for_a_new_level(run):
    tariff = br.Tariff(100, {"make": numbered("a", "7", NEW)})
    assert np.isnan(run(sql_of(tariff), pd.DataFrame({"make": ["a\xa0", "\u30007"]}))).all()


def test_labels_and_names_stay_text(run):
    awkward = [
        "O'Neil",
        'a "b"',
        "back\\",
        "x'; SELECT 1; --",
        "/* c",
        "d */",
        "two\nlines",
        "=1+1",
        "?",
        "é$1",
    ]
    names = [f"{text} column" for text in awkward]
    tariff = br.Tariff(100, {name: numbered(*awkward, NEW) for name in names})
    rows = pd.DataFrame({name: np.roll([*awkward, "other"], shift) for shift, name in enumerate(names)})
    assert_same_prices(run, tariff, rows)


def test_a_nul_is_refused():
    with pytest.raises(br.SpecError, match="NUL character"):
        sql_of(br.Tariff(100, {"make": {"a\0b": 1}}))


def test_a_long_product_is_of_doubles(run):
    names = [f"x{i}" for i in range(40)]
    tariff = br.Tariff(123.456, {name: {"a": 1.23456789, "b": 3} for name in names})
    assert_same_prices(run, tariff, pd.DataFrame({name: ["a", "b"] for name in names}))


@pytest.mark.parametrize("pattern", ["{:05d}", "zone {}"])
@pytest.mark.parametrize("count", [2000, pytest.param(30_000, marks=pytest.mark.slow)])
def test_many_levels(run, pattern, count):
    rng = np.random.default_rng(0)
    levels = [*map(pattern.format, range(count)), NEW]
    tariff = br.Tariff(100, {"zone": dict(zip(levels, rng.uniform(0.5, 2, len(levels)), strict=True))})
    rows = pd.DataFrame({"zone": list(map(pattern.format, rng.integers(0, 1.1 * count, 5000)))})
    assert_same_prices(run, tariff, rows)
