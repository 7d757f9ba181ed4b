import numpy as np
import pandas as pd
import pytest
from helpers import fit, frequency
from invariants.cases import Case

import bayesrate as br


@pytest.fixture(scope="module")
def counts(history):
    return fit(frequency(["area", br.Trend("year")]), history)


def test_a_period_is_forecast_as_by_a_fit_of_those_before(counts, history):
    table = counts.backtest("year")
    assert table.index.tolist() == ["2021", "2022", "2023"] and table["ok"].all()
    assert table["actual"].tolist() == history.groupby("year")["claims"].sum().tolist()[1:]
    earlier = fit(counts.model, history.query("year < 2023"), seed=2)
    wanted = earlier.forecast(history.query("year == 2023")).loc["total"]
    ends = ["expected", "lower", "upper"]
    assert table.loc["2023", ends].tolist() == pytest.approx(
        wanted[ends].tolist(), abs=0.25 * wanted["total_sd"]
    )


def test_no_period_sees_its_own_claims(counts, history):
    doubled = history.assign(claims=history["claims"] * np.where(history["year"] == 2023, 2, 1))
    usual, odd = (counts.backtest("year", rows, first=2023).iloc[0] for rows in (history, doubled))
    assert odd[["expected", "lower", "upper"]].equals(usual[["expected", "lower", "upper"]])
    assert not odd["held"]
    assert odd["score"] == pytest.approx(odd["upper"] - odd["lower"] + 20 * (odd["actual"] - odd["upper"]))


def test_segments_add_up_to_their_period(counts, history):
    table = counts.backtest("year", history, by="vehicle", first=2023).loc["2023"]
    sums = ["exposure", "actual", "expected"]
    assert table[sums].iloc[:-1].sum().tolist() == pytest.approx(table.loc["total", sums].tolist())


def test_cost_above_a_cap_is_in_the_actual_and_in_the_forecast(history_fit, history):
    row = history_fit.backtest("year", first=2023).iloc[0]
    assert row["actual"] == pytest.approx(history.query("year == 2023")["amount"].sum()) and row["held"]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["severity", "joined"])
def test_layers_are_forecast_as_they_were_paid(model):
    case = Case(model, ("trend",), ("layer",))
    row = case.sampled.backtest("year", first=2023).iloc[0]
    assert row["held"] and row["expected"] == pytest.approx(row["actual"], rel=0.2)


def test_a_base_in_the_future_does_not_stop_a_refit(history):
    assert fit(frequency([br.Trend("year", base=2025)]), history).backtest("year")["held"].all()


def test_periods_are_taken_in_the_order_of_time(counts, history):
    rows = history.assign(
        month=history["year"].map({2020: "Nov 2020", 2021: "Dec 2020", 2022: "Jan 2021", 2023: "Feb 2021"})
    )
    assert counts.backtest("month", rows, first="Jan 2021").index.tolist() == ["Jan 2021", "Feb 2021"]


def test_the_plots_show_the_tables(counts):
    (axes,) = counts.plot.backtest("year", first=2023).axes
    row = counts.backtest("year", first=2023).iloc[0]
    assert axes.lines[0].get_ydata().tolist() == [row["actual"] / row["exposure"]]
    (axes,) = counts.plot.trend().axes
    rates = axes.lines[0].get_ydata()
    assert rates / rates[4] == pytest.approx(counts.relativities().query("term == 'year'")["mean"], rel=0.005)


def test_faults_are_named(counts, history, tariff_fit):
    with pytest.raises(br.DataError, match="pass the rows as data="):
        tariff_fit.backtest("year")
    with pytest.raises(br.DataError, match="order of the periods in column 'area' is not known"):
        counts.backtest("area")
    with pytest.raises(br.SpecError, match="has others before it"):
        counts.backtest("year", first=2020)
    with pytest.raises(br.DataError, match="two periods or more"):
        counts.backtest("year", history.query("year == 2020"))
    with pytest.raises(br.SpecError, match="has no trend"):
        tariff_fit.plot.trend()


@pytest.mark.slow
def test_the_ranges_hold_on_a_real_book_and_beat_no_trend(data_dir):
    panel = pd.read_parquet(data_dir / "fremotor_panel.parquet")
    factors = ["Usage", "VehType", "VehPower"]
    scores = []
    for of_time in ([], [br.Trend("Year")]):
        fitted = fit(br.Frequency([*factors, *of_time], claims="NbClaim", exposure="Expo"), panel)
        table = fitted.backtest("Year", panel, by=factors, first=2002)
        is_total = table.index.get_level_values(1) == "total"
        scores.append(table.groupby(is_total)["score"].sum())
    assert table["held"][is_total].sum() >= 5
    assert 0.8 <= table["held"][~is_total].mean() <= 0.97
    assert (scores[1] < scores[0]).all()
