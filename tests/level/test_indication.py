import numpy as np
import pandas as pd
import pytest
from benchmarks import rate_level
from helpers import fit, frequency, severity
from invariants.cases import MODELS, Case
from invariants.laplace import laplace_fit

import bayesrate as br
from bayesrate.level.on_level import checked_changes, on_level_factors

LOADINGS = {
    "claims_handling": 0.1,
    "fixed_expense": 20,
    "reinsurance": 5,
    "variable_expense": 0.2,
    "profit": 0.05,
}


@pytest.fixture(scope="module")
def needed(history_fit, history):
    return history_fit.indication(history, premium="premium", by="area", chosen=0.1, **LOADINGS)


# The Casualty Actuarial Society's Exam 5, autumn 2018, questions 5 and 7.


def test_the_exams_trend_in_two_steps():
    rows = pd.DataFrame(
        {"year": 2015, "exposure": 1.0, "claims": [10, 20], "amount": [5_500.0, 9_500.0], "premium": 1.0}
    )
    counts = frequency([br.Trend("year", selected={"2015": 0.06, "2017-07-01": -0.07}, spread=0)])
    sizes = severity([br.Trend("year", selected=0.05, spread=0)], claims="claims")
    fitted = laplace_fit(br.FrequencySeverity(counts, sizes), rows)
    found = fitted.indication(rows, premium="premium", effective="2019-04-01")
    assert "average date, 1 April 2020" in " ".join(found.notes)
    assert found.table.loc["total", "cost"] == pytest.approx(
        15_000 * 1.05**4.75 * 1.06**2 * 0.93**2.75, rel=1e-9
    )
    assert found.table.loc["total", "cost"] == pytest.approx(17_405.25, abs=0.01)


EXAM = pd.DataFrame(
    {"year": [2015, 2016, 2017], "exposure": [14_000, 15_000, 17_000], "one": 1.0, "today": 950.0}
)
EXAM["rate"] = [8_850_600, 9_978_830, 11_238_473] / EXAM["exposure"]
OF_EXAM = {
    "claims_handling": 0.05,
    "fixed_expense": 21,
    "reinsurance": 12.2,
    "variable_expense": 0.15,
    "profit": 0.12,
}


@pytest.mark.parametrize("factors", [(1, 1, 1), (1.05, 1.2, 1.6)])
def test_the_exams_indication(factors):
    young = br.Development("year", dict(zip(EXAM["year"], factors, strict=True)), sd=0)
    model = br.CellModel(
        [br.Trend("year", selected=0.03, spread=0), young], rate="rate", exposure="one", errors="gamma"
    )
    rows = EXAM.assign(rate=EXAM["rate"] / np.array(factors))
    row = (
        fit(model, rows)
        .indication(rows, premium="today", effective="2019-04-01", **OF_EXAM)
        .table.loc["total"]
    )
    assert round(row["needed"] / row["exposure"], 1) == 1094.4
    assert round(row["change"], 3) == 0.152


CHANGES = {"2015-07-01": 0.05, "2016-04-01": 0.1, "2017-10-01": -0.02}


@pytest.mark.slow
@pytest.mark.parametrize(("grain", "months"), [("Y", 12), ("Y", 6), ("Y", 24), ("Q", 12), ("M", 12)])
def test_on_levelling_agrees_with_chainladder(grain, months):
    """It counts days, where we count months."""
    import chainladder

    wanted = chainladder.parallelogram_olf(
        list(CHANGES.values()),
        pd.to_datetime(list(CHANGES)),
        start_date="2014-01-01",
        end_date="2019-12-31",
        grain=grain,
        policy_length=months,
        approximation_grain="D",
    )["OLF"]
    found = on_level_factors(list(map(str, wanted.index)), checked_changes(CHANGES), months / 12, "year")
    assert found == pytest.approx(wanted.to_numpy(), abs=1e-3)


def test_a_change_in_july_is_an_eighth_earned_that_year():
    factors = on_level_factors(
        ["2014", "2015", "2016", "2017"], checked_changes({"2015-07-01": 0.08}), 1, "year"
    )
    assert 1.08 / factors == pytest.approx([1, 1.01, 1.07, 1.08])


def test_premium_is_brought_to_todays_level_either_way(history_fit, history):
    today = br.Tariff(300, {"area": {"city": 1.3, "town": 1, "rural": 0.8}})
    earned_level = history["year"].map({2020: 1, 2021: 1.01, 2022: 1.07, 2023: 1.08}) / 1.08
    rows = history.assign(premium=today.price(history) * history["exposure"] * earned_level)
    rerated = history_fit.indication(rows, premium=today)
    levelled = history_fit.indication(rows, premium="premium", rate_changes={"2021-07-01": 0.08})
    pd.testing.assert_frame_equal(rerated.table, levelled.table)
    made = levelled.causes.loc["rate changes already made", "change"]
    assert made == pytest.approx(rows["premium"].sum() / rerated.table["premium"].item() - 1)


def test_the_table_follows_the_formula(needed, history):
    table = needed.table
    assert table.index.tolist() == ["city", "rural", "town", "total"]
    assert table["premium"].iloc[:3].tolist() == pytest.approx(
        history.groupby("area")["premium"].sum().sort_index(key=lambda areas: areas.astype(str))
    )
    assert table["needed"].tolist() == pytest.approx((table["cost"] * 1.1 + 25 * table["exposure"]) / 0.75)
    assert table["change"].tolist() == pytest.approx(table["needed"] / table["premium"] - 1)
    total = table.loc["total"]
    assert needed.probability_too_little(total["lower"]) == pytest.approx(0.95, abs=0.001)
    assert needed.probability_too_little(0.1) == total["probability_too_little"]


def test_the_causes_add_up_to_the_change(needed, history, history_fit):
    causes = needed.causes
    assert causes["change"].sum() == pytest.approx(needed.change)
    per_unit = history[["amount"]].div(history["exposure"].sum())["amount"]
    assert causes.loc["claims as reported", "amount"] == pytest.approx(per_unit.sum())
    factor = history_fit.parameters().loc["severity_year_development[2023]", "mean"]
    assert causes.loc["development", "amount"] == pytest.approx(
        per_unit[history["year"] == 2023].sum() * (factor - 1)
    )
    assert causes.index[2:6].tolist() == [
        "large losses",
        "frequency trend",
        "severity trend",
        "unusual periods",
    ]


def test_the_cost_is_that_of_a_forecast_at_the_same_time(history_fit, history):
    found = history_fit.indication(history, premium="premium", effective="2024-07-01").table.loc["total"]
    outlook = history_fit.forecast(history.assign(year=2025)).loc["total"]
    assert found["cost"] == pytest.approx(outlook["expected"], rel=0.005)


def test_the_doubt_is_split_as_its_sources_are_known_to_be():
    """One year of very many claims, so that only the factor and the shocks are in doubt."""
    rows = pd.DataFrame(
        {"year": 2023, "exposure": 1e6, "claims": [100_000, 100_100], "amount": [1e8, 1.0e8], "paid": 2e8}
    )
    terms = [br.Trend("year", selected=0.03, spread=0.04), br.Development("year", {2023: 1.3}, sd=0.08)]
    model = br.FrequencySeverity(frequency(terms), severity([], claims="claims"))
    shares = laplace_fit(model, rows, draws=8000).indication(rows, premium="paid").uncertainty
    of_trend = 2 * 0.04**2 / (2 * 0.04**2 + 0.08**2)
    assert shares.to_dict() == pytest.approx(
        {"rates": 0, "trend": of_trend, "development": 1 - of_trend, "large losses": 0}, abs=0.03
    )


def test_every_source_has_a_share(needed):
    assert needed.uncertainty.sum() == pytest.approx(1) and (needed.uncertainty > 0).all()


def test_a_tariff_is_set_to_the_level(needed, history_fit, history):
    book = history.drop(columns="year")

    def raised(tariff):
        return tariff.price(book) @ book["exposure"] / book["premium"].sum() - 1

    assert raised(needed.tariff()) == pytest.approx(needed.change)
    selected = history_fit.tariff().select("area", {"city": 1.1}, reason="competition")
    chosen = needed.tariff(selected, change=0.04)
    assert raised(chosen) == pytest.approx(0.04) and chosen.tables()["area"]["city"] == 1.1
    assert len(chosen.steps) == 2 and "+4.0% on today's" in chosen.steps[-1]
    assert raised(chosen.round(0.05).rebalance(book)) == pytest.approx(0.04)


def test_a_saved_fit_gives_the_same(needed, history_fit, history, tmp_path):
    history_fit.save(tmp_path / "fit.nc")
    history.to_csv(tmp_path / "book.csv", index=False)
    again = br.load(tmp_path / "fit.nc").indication(
        tmp_path / "book.csv", premium="premium", by="area", chosen=0.1, **LOADINGS
    )
    pd.testing.assert_frame_equal(again.table, needed.table, check_like=True)


def test_it_says_its_answer_and_what_it_leaves_out(needed, tariff_fit, portfolio):
    text = " ".join(repr(needed).split())
    assert f"{abs(needed.change):.1%}" in text and "good and bad years together" in text
    assert "<table" in needed._repr_html_()
    assert [label.get_text() for label in needed.plot().axes[0].get_yticklabels()][:-1] == list(
        needed.causes.index
    )
    bare = " ".join(repr(tariff_fit.indication(portfolio, premium="premium")).split())
    assert (
        bare.startswith("Claims alone will take") and "no trend" in bare and "No expenses or profit" in bare
    )


COSTS = [name for name in MODELS if name not in ("frequency", "severity", "market")]
OF_TIME = ("pooled", "segment shocks", "development")


@pytest.mark.parametrize(
    "case",
    [
        *(Case(name, OF_TIME) for name in COSTS),
        *(Case("joined", OF_TIME, (option,)) for option in ("layer", "cap", "lognormal")),
        Case("two-part", ("offset",)),
        Case("cells", ("pooled",), ("additive",)),
    ],
    ids=str,
)
def test_any_model_of_cost_gives_the_cost_of_its_prices(case):
    rows = case.rows.assign(paid=400 * case.rows["exposure"])
    found = case.fit.indication(rows, premium="paid", term=6, in_force=6)
    priced = case.fit.predict(rows.assign(year=2024))["mean"] @ rows["exposure"]
    assert found.table["cost"].item() == pytest.approx(priced, rel=0.03)
    assert found.causes["change"].sum() == pytest.approx(found.change)
    assert found.tariff().price(rows.drop(columns="year")) @ rows["exposure"] == pytest.approx(
        found.table["needed"].item()
    )


@pytest.mark.slow
@pytest.mark.parametrize("years", [3, 10])
def test_the_interval_holds_the_truth(years):
    """tests/benchmarks/rate_level.py has more books, and other truths."""
    books = 40
    share = rate_level.held(years, "drawn from the priors", books)[:, 0].mean()
    assert share >= 0.9 - 3 * np.sqrt(0.9 * 0.1 / books)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"profit": 5}, "a share such as 0.1"),
        ({"profit": 0.5, "variable_expense": 0.5}, "take the whole premium"),
        ({"fixed_expense": -1}, "at least 0"),
        ({"effective": "01/04/2024"}, "may be 2024-04-01 or 2024-01-04"),
        ({"effective": 3}, "far from the fitted periods"),
        ({"term": 0}, "in months"),
        ({"rate_changes": {"2021-01-01": 5}}, "below 2"),
        ({"rate_changes": {"2021-01-01": 0.05}, "period": "area"}, "periods of one length in column 'area'"),
        ({"rate_changes": {"2021-01-01": 0.05}, "premium": br.Tariff(1, {})}, "at today's level already"),
        ({"premium": "paid"}, "no column 'paid'"),
    ],
)
def test_faults_are_named(history_fit, history, arguments, message):
    with pytest.raises(br.BayesrateError, match=message):
        history_fit.indication(history, **{"premium": "premium"} | arguments)


def test_a_fit_must_have_what_is_asked_of_it(tariff_fit, portfolio):
    with pytest.raises(br.SpecError, match="needs the cost of a policy"):
        tariff_fit.frequency.indication(portfolio, premium="premium")
    with pytest.raises(br.SpecError, match=r"has no br\.Trend"):
        tariff_fit.indication(portfolio, premium="premium", effective="2025-01-01")
    with pytest.raises(br.SpecError, match="period="):
        tariff_fit.indication(portfolio, premium="premium", rate_changes={"2021-01-01": 0.05})
