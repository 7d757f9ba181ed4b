import calendar
import datetime
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import frequency
from hypothesis import given, settings
from hypothesis import strategies as st
from invariants.laplace import laplace_fit

import bayesrate as br

NAMES = {"start": "from", "end": "to"}
OF_CLAIMS = {"date": "on", "policy": "id", "amount": "cost"}


def policies_of(*rows):
    return pd.DataFrame(rows, columns=["id", "from", "to", "paid"])


def claims_of(*rows):
    return pd.DataFrame(rows, columns=["id", "on", "cost"])


def days(earned):
    years = earned["period"].astype(str).str[:4].astype(int)
    return (earned["exposure"] * (365 + years.map(calendar.isleap))).round(9).tolist()


def test_a_policy_is_split_at_the_end_of_each_period():
    policies = policies_of((1, "2023-11-15", "2024-11-14", 732.0))
    yearly = br.earn(policies, **NAMES, premium="paid")
    assert yearly["period"].tolist() == [2023, 2024]
    assert yearly["exposure"].tolist() == pytest.approx([47 / 365, 319 / 366])
    assert yearly["earned_premium"].tolist() == pytest.approx([94, 638])
    quarterly = br.earn(policies, **NAMES, period="quarter")
    assert quarterly["period"].tolist() == ["2023Q4", "2024Q1", "2024Q2", "2024Q3", "2024Q4"]
    assert days(quarterly) == [47, 91, 91, 92, 45]
    assert days(br.earn(policies, **NAMES, period="month"))[:4] == [16, 31, 31, 29]
    assert policies.equals(policies_of((1, "2023-11-15", "2024-11-14", 732.0)))


def test_a_calendar_year_is_one_however_it_is_written():
    for start, end in [
        ("2024-01-01", "2024-12-31"),
        ("2024-01-01", "2025-01-01"),
        (2024, 2024),
        ("2024Q1", "Dec 2024"),
    ]:
        earned = br.earn(policies_of((1, start, end, 0)), **NAMES)
        assert earned[["period", "exposure"]].to_numpy().tolist() == [[2024, 1]]


def test_the_notes_say_whether_the_end_day_counts():
    policies = policies_of((1, "2024-01-01", "2024-02-01", 0))
    assert (
        "Cover stops before the end day. That is as the dates suggest" in br.earn(policies, **NAMES).notes[0]
    )
    told = br.earn(policies, **NAMES, end_day_counts=True)
    assert days(told) == [32] and told.notes[0] == "The end day counts as a day of cover."


def test_a_cancellation_earns_only_its_days():
    policies = policies_of(*[(number, "2023-01-01", "2023-12-31", 365.0) for number in range(4)])
    policies["ended"] = ["2023-01-31", None, "2023-01-01", "2024-06-01"]
    earned = br.earn(policies, **NAMES, premium="paid", cancelled="ended")
    assert earned["earned_premium"].tolist() == pytest.approx([31, 365, 0, 365])
    assert "Cancellation cuts 2 rows short" in earned.notes[-1]


CHANGED = policies_of((7, "2023-01-01", "2023-12-31", 365.0), (7, "2023-03-01", "2023-12-31", 612.0))


def test_rows_that_overlap_are_asked_about():
    with pytest.raises(
        br.DataError, match=r'days in common.*\(column \'id\', rows 0, 1\).*overlap="replace"'
    ):
        br.earn(CHANGED, **NAMES, policy="id")
    assert days(br.earn(CHANGED, **NAMES, policy="id", overlap="add")) == [365, 306]


def test_a_mid_term_change_takes_over_with_its_claims():
    claims = claims_of(("007", "2023-02-28", 10.0), ("7", "2023-03-01", 20.0))
    earned = br.earn(CHANGED, **NAMES, premium="paid", claims=claims, **OF_CLAIMS, overlap="replace")
    assert days(earned) == [59, 306]
    assert earned[["earned_premium", "cost"]].to_numpy().tolist() == [[59, 10], [612, 20]]


def test_a_row_that_starts_on_the_end_day_of_another_has_that_day():
    policies = policies_of((7, "2023-01-01", "2023-03-10", 68.0), (7, "2023-03-10", "2023-12-31", 297.0))
    earned = br.earn(policies, **NAMES, premium="paid", policy="id")
    assert days(earned) == [68, 297] and earned["earned_premium"].tolist() == [68, 297]


def test_a_claim_finds_a_long_cover_behind_a_short_one():
    policies = policies_of((1, "2023-01-01", "2023-12-31", 0), (1, "2023-02-01", "2023-02-28", 0))
    claims = claims_of((1, "2023-02-10", 1.0), (1, "2023-08-01", 2.0))
    assert br.earn(policies, **NAMES, claims=claims, **OF_CLAIMS, overlap="add")["cost"].tolist() == [2, 1]


def test_claims_outside_any_cover_are_listed_and_reach_the_fit():
    policies = policies_of(*[(number, "2023-01-01", "2023-12-31", 0) for number in range(20)])
    claims = claims_of((1, "2023-12-31", 50.0), (1, "2024-01-01", 30.0), (99, "2023-05-05", 20.0))
    caution = r"2 claims fell outside any cover \(rows 1, 2\): 66.7% of the claims and 50.0% of the cost"
    with pytest.warns(br.BayesrateWarning, match=caution):
        earned = br.earn(policies, **NAMES, claims=claims, **OF_CLAIMS)
    assert earned.outside["reason"].to_dict() == {1: "no cover on that day", 2: "no such policy"}
    assert earned.single_claims[["cost", "cover", "period"]].to_numpy().tolist() == [[50, 1, 2023]]
    (repeated,) = laplace_fit(frequency([]), earned.query("id < 19"))._result.cautions
    assert "2 claims fell outside" in repeated


def test_exposure_that_the_claims_do_not_reach_is_warned_of():
    policies = policies_of(*[(number, "2023-07-01", "2024-06-30", 366.0) for number in range(184)])
    claims = pd.DataFrame({"id": range(184), "on": pd.date_range("2023-07-01", "2023-12-31"), "cost": 1.0})
    with pytest.warns(br.BayesrateWarning, match="49.7% of the exposure lies after the last claim.*until="):
        br.earn(policies, **NAMES, claims=claims, **OF_CLAIMS)
    with warnings.catch_warnings(action="error"):
        earned = br.earn(
            policies, **NAMES, premium="paid", claims=claims, **OF_CLAIMS, since="2023Q4", until=2023
        )
    assert set(days(earned)) == {92} and set(earned["earned_premium"].round(9)) == {92}
    assert earned["claims"].sum() == 92 and set(earned.outside["reason"]) == {"not between since and until"}


def test_a_policy_with_no_end_runs_until_the_extract():
    policies = policies_of(
        (1, "2023-12-01", None, 0), (2, "2023-12-01", "9999-12-31", 0), (3, "2025-01-01", None, 0)
    )
    with pytest.raises(br.DataError, match=r"no real end date \(column 'to', rows 0, 1, 2\).*until="):
        br.earn(policies, **NAMES)
    assert days(br.earn(policies, **NAMES, until="2024-01-10")) == [31, 10, 31, 10]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"to": "2022-12-31"}, {}, r"an end before the start \(column 'to', row 0\)"),
        ({"paid": np.nan}, {"premium": "paid"}, r"a missing or infinite value \(column 'paid'"),
        ({"exposure": 1}, {}, "have a column 'exposure' already"),
        ({"id": None}, {"policy": "id"}, "no policy identifier"),
        ({}, {"period": "week"}, "period='week' is not known"),
        ({}, {"until": "01/02/2024"}, "may be 2024-02-01 or 2024-01-02"),
        ({}, {"since": 2025}, "No policy gives cover"),
        ({}, {"date": "on"}, "pass their table as claims="),
        ({}, {"claims": claims_of((1, "2023-01-01", 1))}, "name their accident date"),
        (
            {},
            {"claims": claims_of((1, None, 1)), **OF_CLAIMS},
            "In the claims table: 1 row has no accident date",
        ),
        ({}, {"claims": claims_of(("P1", "2023-01-01", 1)), **OF_CLAIMS}, "No claim matches a policy"),
    ],
)
def test_faults_are_named(change, options, message):
    with pytest.raises(br.BayesrateError, match=message):
        br.earn(policies_of((1, "2023-01-01", "2023-12-31", 1.0)).assign(**change), **NAMES, **options)


def test_files_and_engines_give_the_rows_of_a_frame(tmp_path):
    import polars as pl

    (tmp_path / "policies.csv").write_text(
        "id;From;to;paid;area;value;code\n007;01.07.2023;30.06.2024;1.098,00;city;1,5;01\n"
    )
    (tmp_path / "claims.csv").write_text("id,on,cost\n7,02/29/2024,900.5\n")
    frame = pl.DataFrame(
        {
            "id": [7],
            "from": [datetime.date(2023, 7, 1)],
            "to": [datetime.date(2024, 6, 30)],
            "paid": [1098],
            "area": ["city"],
        }
    )
    for policies in (tmp_path / "policies.csv", frame):
        earned = br.earn(policies, **NAMES, premium="paid", claims=tmp_path / "claims.csv", **OF_CLAIMS)
        assert earned[["area", "earned_premium", "cost"]].to_numpy().tolist() == [
            ["city", 552, 0],
            ["city", 546, 900.5],
        ]
    kept = br.earn(tmp_path / "policies.csv", **NAMES)
    assert kept.loc[0, ["paid", "value", "code"]].tolist() == [1098, 1.5, "01"]


DATES = st.dates(datetime.date(1968, 6, 1), datetime.date(1973, 6, 1))
"""Across two leap years, and the day from which NumPy counts."""


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    covers=st.lists(
        st.tuples(st.integers(0, 3), DATES, st.integers(0, 800), st.integers(-50, 900)),
        min_size=1,
        max_size=6,
    ),
    losses=st.lists(st.tuples(st.integers(0, 4), DATES, st.integers(0, 900)), max_size=12),
    period=st.sampled_from(["year", "quarter", "month"]),
    end_day_counts=st.booleans(),
)
def test_exposure_premium_and_claims_are_conserved(covers, losses, period, end_day_counts):
    """Against a count of the days, one at a time."""
    policies = policies_of(
        *[(key, start, start + datetime.timedelta(span), paid) for key, start, span, paid in covers]
    )
    claims = claims_of((covers[0][0], covers[0][1], 5), *losses)
    with warnings.catch_warnings(action="ignore", category=br.BayesrateWarning):
        earned = br.earn(
            policies.assign(row=range(len(policies))),
            **NAMES,
            period=period,
            premium="paid",
            claims=claims,
            **OF_CLAIMS,
            end_day_counts=end_day_counts,
            overlap="add",
        )

    def period_of(day):
        return {
            "year": f"{day.year}",
            "quarter": f"{day.year}Q{(day.month + 2) // 3}",
            "month": f"{day:%Y-%m}",
        }[period]

    exposure, covered = Counter(), set()
    for row, (key, start, span, _) in enumerate(covers):
        for day in (start + datetime.timedelta(step) for step in range(span + end_day_counts)):
            exposure[row, period_of(day)] += 1 / (365 + calendar.isleap(day.year))
            covered.add((key, day))
    exposed = earned[earned["exposure"] > 0].astype({"period": str})
    assert exposed.set_index(["row", "period"])["exposure"].to_dict() == pytest.approx(dict(exposure))
    assert earned.groupby("row")["earned_premium"].sum().tolist() == pytest.approx(policies["paid"].tolist())

    is_covered = np.array([pair in covered for pair in zip(claims["id"], claims["on"], strict=True)])
    assert earned.outside.index.tolist() == claims.index[~is_covered].tolist()
    placed = Counter((key, period_of(day)) for key, day in claims.loc[is_covered, ["id", "on"]].to_numpy())
    assert +Counter(exposed.groupby(["id", "period"])["claims"].sum().to_dict()) == placed
    assert earned["cost"].sum() + earned.outside["cost"].sum() == claims["cost"].sum()


def test_the_exposure_of_a_real_book_is_reproduced(data_dir):
    earned = br.earn(data_dir / "pg16_policies.parquet", start="BeginDate", end="EndDate")
    assert len(earned) == 87_228 and earned["period"].equals(earned["Year"])
    assert np.sum(np.abs(earned["exposure"] - earned["Exposure"]) > 0.011) == 2
