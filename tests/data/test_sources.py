"""A book has the same levels and bands whichever program wrote it, and wherever a user names them."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import frequency
from invariants.laplace import laplace_fit

import bayesrate as br
from bayesrate.data.edges import as_meant, onto_edges

BOOK = pd.MultiIndex.from_product(
    [
        ["01", "02"],
        [False, True],
        [1.2, 1.4, 1.6, 2.0],
        [1.1, 2.0],
        pd.to_datetime(["2024-01-31", "2024-02-29"]),
    ],
    names=["zone", "flag", "litres", "size", "month"],
).to_frame(index=False)
BOOK = BOOK.assign(exposure=1000.0, claims=50 + 7 * np.arange(len(BOOK)))
NARROW = BOOK.astype({"zone": "float32", "litres": "float32", "size": "float32"})
MODEL = frequency(["zone", "flag", "size", "month", br.Factor("litres", bands=[1.2, 1.4, 1.6])])


def written(name, write):
    def save(folder):
        write(folder / name)
        return folder / name

    return save


SOURCES = {
    "pandas": lambda _: NARROW,
    "widened": lambda _: NARROW.astype({"litres": float, "size": float, "flag": int}),
    "off by rounding": lambda _: BOOK.assign(litres=BOOK["litres"] + 4e-16, size=BOOK["size"] - 4e-16),
    "polars": lambda _: pl.from_pandas(NARROW).cast({"month": pl.Date}),
    "duckdb": lambda _: duckdb.sql("SELECT * REPLACE (size::DECIMAL(4, 2) AS size) FROM NARROW"),
    "parquet": written("book.parquet", NARROW.to_parquet),
    "polars csv": written("book.csv", lambda path: pl.from_pandas(NARROW).write_csv(path)),
    "duckdb csv": written("book.csv", lambda path: duckdb.from_df(NARROW).write_csv(str(path))),
    "comma csv": written("book.csv", lambda path: NARROW.to_csv(path, sep=";", decimal=",", index=False)),
    "xlsx": written("book.xlsx", lambda path: NARROW.to_excel(path, index=False)),
}


@pytest.fixture(scope="module")
def clean():
    return laplace_fit(MODEL, BOOK)


@pytest.mark.parametrize("name", SOURCES)
def test_every_program_gives_the_same_prices(clean, name, tmp_path):
    data = SOURCES[name](tmp_path)
    expected = clean.predict(BOOK)["mean"].to_numpy()
    np.testing.assert_allclose(clean.predict(data)["mean"], expected)
    np.testing.assert_allclose(clean.tariff().price(data), clean.tariff().price(BOOK))
    np.testing.assert_allclose(
        laplace_fit(MODEL, data, like=clean).predict(BOOK)["mean"], expected, rtol=1e-6
    )


@pytest.mark.parametrize("move", [lambda rows: rows, pl.from_pandas, duckdb.from_df])
def test_two_extracts_stacked_are_summed_into_one_set_of_levels(move):
    rows = pd.DataFrame(
        {"fuel": ["diesel", "diesel", "DIESEL"], "x": np.float32([1.6, 1.6, 2]), "claims": 1, "exposure": 9.0}
    )
    model = frequency(["fuel", br.Factor("x", bands=[1.6])])
    table = model._tables(move(rows), summed=True)["frequency"]
    assert table.cells["fuel"].tolist() == ["diesel", "diesel"]
    assert table.cell_weight.tolist() == [18, 9]
    assert "Read 'DIESEL' as 'diesel'" in table.notes[0]


def test_a_column_that_one_part_bands_and_another_reads_whole_keeps_its_edges():
    rows = NARROW.assign(amount=NARROW["claims"] * 100.0)
    sizes = br.Severity([br.Linear("litres")], amount="amount", claims="claims")
    model = br.FrequencySeverity(frequency([br.Factor("litres", bands=[1.6])]), sizes)
    for data in (rows, pl.from_pandas(rows)):
        assert 1.6 in model._tables(data, summed=True)["frequency"].cells["litres"].tolist()


def test_only_what_storage_moved_is_put_back():
    cuts = [0.1 + 0.7, float(np.float32(1.4)), 25, 20_000_003]
    moved = np.array([0.8, 1.4, 25.000000000000004])
    assert onto_edges(moved, cuts).tolist() == cuts[:3]
    others = np.array([0.80001, 1.400001, 25.000001, 20_000_004, np.inf])
    assert onto_edges(others, cuts).tolist() == others.tolist()
    assert [as_meant(x) for x in (1.00390625, np.pi, 1e15 + 0.5)] == [1.00390625, np.pi, 1e15 + 0.5]


ZONES = pd.DataFrame({"zone": ["01", "02", "03"], "claims": [100, 200, 400], "exposure": 1000.0})


@pytest.mark.parametrize(
    "model_with",
    [
        lambda one, two, three: frequency([br.Factor("zone", base=two)]),
        lambda one, two, three: frequency([br.Ordered("zone", order=[two, one, three])]),
        lambda one, two, three: frequency([br.Fixed("zone", {one: 1, two: 2, three: 3})]),
        lambda one, two, three: frequency(["zone"], priors={"zone": br.Centred({one: 1, two: 5}, sd=0.01)}),
        lambda one, two, three: frequency(
            [br.Spatial("zone", neighbours={"01": [two, "4"], three: [two, 4.0]})]
        ),
    ],
)
def test_a_model_may_name_levels_in_any_spelling(model_with):
    plain, other = (laplace_fit(model_with(*names), ZONES) for names in (ZONES["zone"], [True, 2.0, "3"]))
    pd.testing.assert_frame_equal(*(fit.relativities().drop(columns="level") for fit in (plain, other)))


def test_a_tariff_selects_a_level_in_any_spelling():
    tariff = br.Tariff(100, {"fuel": {"Diesel": 1.0, "Petrol": 1.2}}).select(
        "fuel", {"DIESEL": 2}, reason="test"
    )
    assert tariff.price(pd.DataFrame({"fuel": ["diesel\r"]})).tolist() == [200]


def test_a_scale_that_lists_two_spellings_keeps_them_apart(tmp_path):
    rows = ZONES.assign(zone=["01", "1", "2"])
    laplace_fit(frequency([br.Fixed("zone", {"01": 1, "1": 2, "2": 4})]), rows).save(tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    assert fit.predict(rows)["mean"].tolist() == pytest.approx([0.1, 0.2, 0.4], rel=0.02)
    assert fit.tariff().price(rows).tolist() == pytest.approx([0.1, 0.2, 0.4], rel=0.02)


def test_a_fit_from_before_spellings_were_merged_keeps_its_levels_on_new_rows(monkeypatch, tmp_path):
    rows = ZONES.assign(zone=["01", "1", "2"])
    with monkeypatch.context() as before:
        before.setattr("bayesrate.data.labels.level_key", str)
        fit = laplace_fit(frequency(["zone"]), rows)
        fit.save(tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    assert fit.predict(rows)["mean"].tolist() == pytest.approx([0.1, 0.2, 0.4], rel=0.03)
    assert fit.tariff().price(rows).tolist() == pytest.approx([0.1, 0.2, 0.4], rel=0.03)
    table = fit.actual_vs_expected("zone", data=rows)
    assert table["expected"].tolist() == pytest.approx(table["actual"].tolist(), rel=0.03)
    assert len(table) == 3


def test_a_market_has_one_company_however_it_is_spelled():
    quotes = br.datasets.load("colorado_quotes").astype({"company": str})
    shouted = quotes.assign(
        company=quotes["company"].mask(quotes.index % 5 == 0, quotes["company"].str.upper())
    )
    market = br.Market(["territory", "driver", "plan"], company="company", premium="premium")
    (plain,), (other,) = (market._tables(rows).values() for rows in (quotes, shouted))
    pd.testing.assert_frame_equal(plain.cells, other.cells)


def test_a_market_puts_a_number_at_an_edge_in_its_band():
    quotes = NARROW.assign(premium=NARROW["claims"], profile=NARROW.index % (len(NARROW) // 2))
    term = br.Factor("litres", bands=[1.6])
    (table,) = (
        br.Market([term], company="zone", premium="premium", profile="profile")._tables(quotes).values()
    )
    assert 1.6 in table.cells["litres"].tolist()
