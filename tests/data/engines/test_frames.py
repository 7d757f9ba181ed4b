import datetime

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from data.engines.sameness import assert_same

import bayesrate as br
from bayesrate.data.engines import query

TERMS = ["area", br.Factor("age", bands=[25, 40, 60.5])]
COUNTS = {"claims": "claims", "exposure": "exposure"}
POISSON = br.Frequency(TERMS, **COUNTS)
LINEAR = br.Frequency(TERMS, **COUNTS, family="negative_binomial")
QUADRATIC = br.Frequency(TERMS, **COUNTS, family="negative_binomial", variance="quadratic")
GAMMA = br.Severity(["vehicle"], amount="amount", claims="claims", cap=6000)
MODELS = {
    "poisson": POISSON,
    "linear": LINEAR,
    "quadratic": QUADRATIC,
    "gamma": GAMMA,
    "tweedie": br.Tweedie(TERMS, amount="amount", exposure="exposure", cap=6000),
    "joint tweedie": br.Tweedie(TERMS, amount="amount", **COUNTS),
    "tariff": br.FrequencySeverity(POISSON, GAMMA),
    "quadratic tariff": br.FrequencySeverity(QUADRATIC, GAMMA),
}


def small(**columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame({"claims": np.arange(size) % 3, "exposure": np.full(size, 0.5)} | columns)


def test_every_model_has_the_likelihood_of_its_rows(book, move, engine):
    data = move(book)
    for name in ("poisson", "joint tweedie", "quadratic tariff") if engine == "spark" else MODELS:
        assert_same(MODELS[name], data, book)


def test_single_claims_with_deductibles_and_blank_limits(move):
    claims = pd.DataFrame(
        {
            "paid": [100, 100, 900, 0, 2500, 300.5, 5000],
            "excess": [0, 0, 100, 100, 250, 250, 0],
            "limit": [np.nan, np.nan, 900, np.inf, np.inf, 1000, 1000],
        }
    )
    model = br.Severity(["excess"], amount="paid", deductible="excess", limit="limit", family="lognormal")
    table = assert_same(model, move(claims), claims, "drop")["severity"]
    assert sorted(table.total) == [100, 100, 550.5, 1000, 2750]


def test_only_cells_and_claim_rows_come_back(book, monkeypatch):
    sizes, fetch = [], query.fetch
    monkeypatch.setattr(query, "fetch", lambda frame: sizes.append(len(got := fetch(frame))) or got)
    book = book[book["exposure"] > 0]
    POISSON._tables(pl.from_pandas(book), summed=True)
    LINEAR._tables(pl.from_pandas(book), summed=True)
    assert sizes[0] == 12
    assert 12 < sizes[1] <= 12 + (book["claims"] > 0).sum()


def test_a_fit_holds_whole_cells_and_never_a_mixture(book):
    tables = br.FrequencySeverity(LINEAR, GAMMA)._tables(pl.from_pandas(book), summed=True)
    frequency, severity = tables.values()
    assert len(frequency) == len(frequency.cells) == 36
    assert "each cell as one observation" in frequency.notes[0]
    assert frequency.take(np.arange(10)).parts is None
    assert len(severity) == (book["amount"] > 0).sum()
    assert np.array_equal(
        frequency.cell[np.searchsorted(frequency.position, severity.position)], severity.cell
    )


def test_sums_do_not_depend_on_the_order_of_the_rows(book):
    book = book.assign(exposure=np.random.default_rng(0).uniform(0.003, 1, len(book)))
    orders = (book, book.sample(frac=1, random_state=1))
    one, other = (LINEAR._tables(duckdb.from_df(rows), summed=True)["frequency"] for rows in orders)
    assert one.weight.tobytes() == other.weight.tobytes()


def test_labels_of_every_type(move):
    day = datetime.date(2024, 1, 31)
    frame = small(
        text=["7", " 7", "7\u00a0", "007", "NA", "na", "x'; DROP TABLE t; --", "", None, "  "],
        real=[7.0, 7.5, -0.0, 0.0, 1e20, np.nan, 7, 7, 7, 7],
        code=pd.array([2**62 + 1, 2**62 + 2, None, 7, 7, 7, 7, 7, 7, 7], "Int64"),
        flag=[True, False] * 5,
        day=[day] * 10,
    )
    model = br.Frequency(["text", "real", "code", "flag", "day"], **COUNTS)
    table = assert_same(model, move(frame), frame, "drop")["frequency"]
    assert list(table.cells["text"].cat.categories) == ["007", "NA", "x'; DROP TABLE t; --"]
    assert [len(item.rows) for item in table.left_out] == [item.count for item in table.left_out] == [3, 1, 1]


def test_odd_column_names(move):
    names = ["km/year", "a.b", "q\"`u'o", "^c.*$", "*", "c1", "status", "row", "Größe; --"]
    frame = small(**{name: [f"{i}", f"{i}x", "y"] for i, name in enumerate(names)})
    model = br.Frequency(names[::-1], **COUNTS)
    assert_same(model, move(frame.rename(columns={"claims": " CLAIMS "})), frame)
    with pytest.raises(br.DataError, match=r"no column 'statu'\. Did you mean 'status'"):
        br.Frequency(["statu"], **COUNTS).fit(move(frame))


def test_enumerated_levels_keep_their_order(tmp_path, every_file_is_large):
    order = ["low", "middle", "unused", "high"]
    frame = small(band=pd.Categorical(["high", "low", "middle"], order, ordered=True))
    frame.to_parquet(tmp_path / "bands.parquet")
    polars = pl.from_pandas(frame).cast({"band": pl.String}).cast({"band": pl.Enum(order)})
    for data in (polars, duckdb.from_df(frame), tmp_path / "bands.parquet"):
        table = assert_same(br.Frequency(["band"], **COUNTS), data, frame)["frequency"]
        assert list(table.cells["band"].cat.categories) == ["low", "middle", "high"]


def test_periods_and_time_zones_of_a_parquet_file(tmp_path, every_file_is_large):
    frame = small(
        year=pd.PeriodIndex(["2023", "2024"], freq="Y"),
        start=pd.date_range("2024-01-01", periods=2, tz="Europe/Zurich"),
        term=pd.to_timedelta([182, 365], "D"),
    )
    frame.to_parquet(path := tmp_path / "times.parquet")
    model = br.Frequency(["year", "start", "term"], **COUNTS)
    assert_same(model, path, path)
    assert assert_same(model, path, frame)["frequency"].cells["year"].tolist() == ["2023", "2024"]


FAULTY = pd.DataFrame(
    [
        ("a", 30, 1, 1),
        ("a", 25, 0, 0),
        ("b", 25.5, 0, np.nan),  # No exposure, and a missing count is no claim.
        ("a", 30, 0, 1),
        ("a", 30, -0.2, 0),
        ("a", 30, np.nan, 0),
        ("a", 30, 1, np.inf),
        ("a", 30, 1, -1.5),
        ("a", 30, 1, 0.4),
        (" ", 30, 1, 0),
        ("a", np.nan, 1, 0),
        ("a", -np.inf, 1, 0),
        ("c", 70, 2, 0),
    ],
    columns=["area", "age", "exposure", "claims"],
)


def test_faults_are_dropped_and_counted_as_in_pandas(move, engine):
    ours = assert_same(POISSON, move(FAULTY), FAULTY, "drop")["frequency"].left_out
    if engine in ("polars", "parquet"):
        assert ours == POISSON._tables(FAULTY, "drop")["frequency"].left_out
    assert [len(item.rows) for item in ours] == [item.count for item in ours]


def test_errors_name_the_column_the_count_and_the_rows(move, engine):
    with pytest.raises(br.DataError) as ours:
        POISSON.fit(move(FAULTY))
    with pytest.raises(br.DataError) as theirs:
        POISSON.fit(FAULTY)
    if engine in ("polars", "parquet"):
        assert str(ours.value) == str(theirs.value)
    else:
        row = "row [area='a', age=30, claims=1, exposure=0]"
        assert f"1 row has claims but no exposure (column 'exposure', {row}). Correct" in str(ours.value)
        assert len(str(ours.value).splitlines()) == len(str(theirs.value).splitlines())


def test_nan_is_found_though_the_statistics_of_a_parquet_file_hide_it(tmp_path, every_file_is_large):
    frame = small(area=["a"] * 3, age=np.float32([30, np.nan, 31]), exposure=[1, 1, np.nan])
    path = tmp_path / "nan.parquet"
    pq.write_table(pa.table({name: column.to_numpy() for name, column in frame.items()}), path)
    for data in (path, duckdb.read_parquet(str(path)), pl.scan_parquet(path)):
        assert assert_same(POISSON, data, frame, "drop")["frequency"].weight.tolist() == [1]


def test_many_faults_are_counted_and_few_shown():
    frame = small(area=["a"] * 3000, age=[30] * 3000, exposure=-1 - np.arange(3000.0))
    with pytest.raises(br.DataError, match=r"3,000 rows have a negative exposure .*\] and 2,997 more\)"):
        POISSON.fit(duckdb.from_df(frame))


def test_numbers_held_as_text(move, engine):
    frame = small(area=list("abcd"), age=["30", " 41.5 ", "+2e1", ""])
    assert_same(POISSON, move(frame), frame, "drop")
    with pytest.raises(br.DataError, match=r"'age'.*'old'"):
        POISSON.fit(move(frame.assign(age=["30", "old", "20", "old"])))


def test_columns_that_cannot_be_numbers_or_levels():
    frame = pl.DataFrame(small(area=["a"], age=[datetime.date(2024, 1, 1)]))
    with pytest.raises(br.DataError, match="'age' holds Date values"):
        POISSON.fit(frame)
    with pytest.raises(br.DataError, match="'area' holds List"):
        POISSON.fit(frame.with_columns(area=pl.lit([1]), age=1))
    with pytest.raises(br.DataError, match="no rows to fit"):
        POISSON.fit(frame.with_columns(age=1).clear())


def test_a_total_is_left_out_and_a_cover_called_total_is_kept(book, move):
    model = br.Frequency(["area"], **COUNTS)
    rows = book[["area", "claims", "exposure"]]
    total = pd.DataFrame([("Total", rows["claims"].sum(), rows["exposure"].sum())], columns=rows.columns)
    both = pd.concat([rows, total], ignore_index=True)
    assert assert_same(model, move(both), both)["frequency"].left_out[0].reason == "a total of other rows"
    covers = small(area=["Total", "Partial"] * 3000)
    assert "Kept 'Total' as a level" in assert_same(model, move(covers), covers)["frequency"].notes[0]


@pytest.mark.parametrize(
    "name", ["poisson", *(pytest.param(n, marks=pytest.mark.slow) for n in ("linear", "tweedie"))]
)
def test_the_same_posterior_through_save_and_load(name, book, tmp_path):
    ours, theirs = (MODELS[name].fit(data, seed=1, progress=False) for data in (pl.from_pandas(book), book))
    ours.save(tmp_path / "fit.nc")
    found, wanted = br.load(tmp_path / "fit.nc").parameters(), theirs.parameters()
    assert (abs(found["mean"] - wanted["mean"]) <= 0.1 * wanted["sd"] + 1e-9).all()
    np.testing.assert_allclose(found["sd"], wanted["sd"], rtol=0.1)
    assert ours.base == theirs.base


def test_predict(tariff_fit, portfolio, move):
    rows = portfolio.head(50).rename(columns={"area": "AREA ", "policy": "a.b"})
    pd.testing.assert_frame_equal(tariff_fit.predict(move(rows)), tariff_fit.predict(rows))


def test_a_second_table_of_claims(book, move, engine):
    policies = book.drop(columns="amount")
    claims = book.loc[book["amount"] > 0, ["policy", "amount"]]
    model = br.FrequencySeverity(POISSON, br.Severity(["vehicle"], amount="amount"), policy="policy")
    listed = pl.from_pandas(claims) if engine == "parquet" else move(claims)
    ours, theirs = model._tables(move(policies), claims=listed), model._tables(policies, claims=claims)
    for name, table in theirs.items():
        np.testing.assert_allclose(ours[name].by_cell(ours[name].total), table.by_cell(table.total))
