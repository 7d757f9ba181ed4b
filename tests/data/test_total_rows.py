"""Rows of totals in every kind of data that is fitted, added up or priced."""

import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from invariants.laplace import laplace_fit

import bayesrate as br
from bayesrate.files import limits

FIGURES = ["exposure", "claims", "amount"]
FREQUENCY = br.Frequency(["zone"], claims="claims", exposure="exposure")


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(1)
    count = 600
    claims = rng.poisson(0.4, count)
    return pd.DataFrame(
        {
            "policy": [f"P{i}" for i in range(count)],
            "zone": np.sort(rng.choice(["east", "north", "south"], count)),
            "credit": rng.choice(["Good", "Average", "Poor"], count),
            "cover": rng.choice(["Partial", "Total"], count),
            "value": rng.integers(1, 7, count) * 5000.0,
            "exposure": rng.uniform(0.2, 1, count).round(2),
            "claims": claims,
            "amount": (claims * rng.gamma(2, 500, count)).round(2),
        }
    )


def total_of(rows, **labels):
    return pd.DataFrame([labels | {name: rows[name].sum() for name in FIGURES if name in rows}])


def stacked(*blocks):
    return pd.concat(blocks, ignore_index=True)


def by_zone(book, subtotal):
    return stacked(*(block for zone, rows in book.groupby("zone") for block in (subtotal(zone, rows), rows)))


LAYOUTS = {
    "AutoSum": (lambda book: stacked(book, total_of(book)), 1),
    "a word in an unused column": (
        lambda book: by_zone(book, lambda zone, rows: total_of(rows, zone=zone, policy="Total")),
        3,
    ),
    "subtotals with no mark": (lambda book: by_zone(book, lambda zone, rows: total_of(rows, zone=zone)), 3),
    "AutoSum and subtotals": (
        lambda book: stacked(
            by_zone(book, lambda zone, rows: total_of(rows, zone=f"{zone} Total")), total_of(book)
        ),
        4,
    ),
}


@pytest.fixture(params=["pandas", "csv", "xlsx", "parquet", "large csv", "large parquet", "polars", "duckdb"])
def hold(request, tmp_path, monkeypatch):
    """Puts a frame in one kind of data."""
    if request.param.startswith("large"):
        monkeypatch.setattr(limits, "LARGE_TEXT_BYTES", 0)
        monkeypatch.setattr(limits, "LARGE_PARQUET_ROWS", 0)

    def held(frame, name="book"):
        kind = request.param.removeprefix("large ")
        engines = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "duckdb": duckdb.from_df}
        if kind in engines:
            return engines[kind](frame)
        path = tmp_path / f"{name}.{kind}"
        {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[kind](path, index=False)
        return path

    return held


def frequency_table(data, model=FREQUENCY):
    return model._tables(data, summed=True)["frequency"]


@pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_totals_are_left_out_and_counted(book, hold, layout):
    with_totals, count = LAYOUTS[layout]
    table = frequency_table(hold(with_totals(book)))
    assert [(item.reason, item.count) for item in table.left_out] == [("a total of other rows", count)]
    np.testing.assert_allclose(table.cell_weight, book.groupby("zone")["exposure"].sum())
    assert not any("loaded whole" in note or "collected" in note or "Kept" in note for note in table.notes)


@pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")
def test_real_levels_stay_whatever_their_names(book, hold):
    book = book.assign(zone=book["zone"].replace({"east": "Grand total", "north": "All"}))
    model = br.Frequency(["zone", "credit", "cover"], claims="claims", exposure="exposure")
    table = frequency_table(hold(stacked(book, total_of(book, zone="Total"))), model)
    assert table.left_out[0].count == 1 and len(table.cells) == 18
    assert table.weight.sum() == pytest.approx(book["exposure"].sum())


def test_subtotals_that_only_their_place_gives_away(book, hold):
    blocks = [book[:150], book[150:400], book[400:]]
    rows = stacked(
        blocks[0], total_of(blocks[0], zone="Total"), blocks[1], total_of(blocks[1], zone="Total"), blocks[2]
    )
    assert frequency_table(hold(rows)).weight.sum() == pytest.approx(book["exposure"].sum())


def test_totals_in_both_tables_of_a_join(book, hold):
    policies = book.drop(columns=["claims", "amount"])
    claims = book.loc[book["claims"] > 0, ["policy", "amount"]]
    model = br.FrequencySeverity(FREQUENCY, br.Severity(["zone"], amount="amount"), policy="policy")
    with_totals = hold(stacked(policies, total_of(policies, policy="Total")))
    tables = model._tables(with_totals, claims=hold(stacked(claims, total_of(claims)), "claims"))
    assert tables["frequency"].weight.sum() == pytest.approx(book["exposure"].sum())
    assert tables["severity"].total.sum() == pytest.approx(book["amount"].sum())
    assert not any(item.invalid for table in tables.values() for item in table.left_out)


def test_the_advice_on_a_total_that_does_not_add_up_does_no_harm(book, hold):
    stale = stacked(book[10:], total_of(book))
    with pytest.raises(br.DataError, match=r"look of a total.*If they are totals, remove them") as refusal:
        frequency_table(hold(stale))
    assert "unknown" not in str(refusal.value)
    with pytest.warns(br.BayesrateWarning, match="look of a total.*counts twice"):
        frequency_table(hold(stale.fillna({"zone": "Total"})))
    assert frequency_table(hold(stale[:-1])).weight.sum() == pytest.approx(book["exposure"][10:].sum())


def test_quotes_lose_a_row_of_averages():
    quotes = pd.DataFrame(
        {"zone": [*"aabb"], "age": ["young", "old"] * 2, "A": [900, 400, 700, 350], "B": [850, 450, 640, 300]}
    )
    quotes = stacked(quotes, pd.DataFrame([{"zone": "Average", **quotes[["A", "B"]].mean()}]))
    (table,) = br.Market(["zone", "age"], premium=["A", "B"])._tables(quotes).values()
    assert len(table) == 8


@pytest.fixture(scope="module")
def fit(book):
    model = br.Frequency(["credit", "cover", br.Linear("value")], claims="claims", exposure="exposure")
    return laplace_fit(model, book, draws=100)


def answers(fit):
    return [fit.predict, fit.tariff().price, lambda data: fit.simulate(data, draws=3, seed=1)]


RISKS = "id,credit,cover,value,exposure\n"


@pytest.mark.parametrize(
    "rows",
    [
        "Q1,Average,Total,5000,1\n",
        "Q1,Good,Partial,5000,1\nQ2,Poor,Partial,10000,1\nTotal,AVERAGE,Total,15000,2\n",
    ],
)
def test_every_policy_is_priced(fit, rows, tmp_path):
    path = tmp_path / "risks.csv"
    path.write_text(RISKS + rows)
    for answer in answers(fit):
        with warnings.catch_warnings(action="error", category=br.BayesrateWarning):
            prices = answer(path)
        assert len(prices) == rows.count("\n") and prices.notna().to_numpy().all()


@pytest.mark.parametrize(
    "total", ["Total,,,15000,2", ",,,Total,2", ",Sum,Sum,15000,2", ",Good,Subtotal,5000,2"]
)
def test_a_total_among_policies_keeps_its_row_and_has_no_price(fit, total, tmp_path):
    path = tmp_path / "risks.csv"
    path.write_text(f"{RISKS}Q1,Good,Total,5000,1\n{total}\nQ2,Poor,Partial,10000,1\n")
    for answer in answers(fit):
        with pytest.warns(br.BayesrateWarning, match=r"no price to 1 row of totals \(line 3\)") as caught:
            prices = pd.DataFrame(answer(path)).select_dtypes("number")
        assert len(caught) == 1
        assert prices.isna().all(axis=1).to_dict() == {2: False, 3: True, 4: False}


def test_a_book_is_added_up_without_its_totals(fit, book, tmp_path):
    path = tmp_path / "book.csv"
    stacked(total_of(book, value="Total"), book).to_csv(path, index=False)
    tariff = fit.tariff().round(0.1)
    calls = [
        lambda data: fit.forecast(data, seed=1).to_numpy(),
        lambda data: fit.dislocation(data, premium=tariff).to_numpy(),
        lambda data: tariff.rebalance(data).base_rate,
        lambda data: fit.tariff(data).base_rate,
        lambda data: fit.actual_vs_expected("zone", data=data).select_dtypes("number").to_numpy(),
    ]
    with warnings.catch_warnings(action="ignore", category=br.BayesrateWarning):
        for call in calls:
            np.testing.assert_allclose(call(path), call(book))
