"""The report of an indication, from Python and from a model file."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import fit, frequency
from invariants.laplace import laplace_fit

import bayesrate as br
from bayesrate.cli import main
from bayesrate.cli.model_file import read_model_file
from bayesrate.output.report import write_report
from bayesrate.output.report.page import Section

OTHERS = [Section(name) for name in ("overview", "relativities", "large_losses", "worth", "trust", "checks")]
"""Slow sections, which tests/output has."""


def sections(path):
    found = re.findall(r'<section id="(\w+)"(.*?)</section>', Path(path).read_text("utf-8"), re.S)
    return {
        name: " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).replace("−", "-").split())
        for name, text in found
    }


def test_the_report_leads_with_the_indication(history_fit, history, tmp_path):
    rows = history.assign(kind=np.where(history["policy"] % 2, "<b>fleet</b>", "private"))
    needed = history_fit.indication(rows, premium="premium", by="kind", rate_changes={2022: 0.05}, profit=0.3)
    write_report(history_fit._result, tmp_path / "report.html", need=needed._need, sections=OTHERS)
    page = sections(tmp_path / "report.html")
    total = needed.table.loc["total"]
    assert next(iter(page)) == "lead"
    assert f"between {total['lower']:+.1%} and {total['upper']:+.1%}" in page["lead"]
    assert f"total premiums change by {total['change']:+.1%}" in page["dislocation"]
    assert "<b>fleet</b>" in page["indication"]
    assert "of 3 years" in page["periods"]
    base_premium = float(re.search(r"([\d.]+) per unit", page["charge"])[1])
    assert base_premium == pytest.approx(needed.tariff().base_rate, rel=0.005)

    latest = history.query("year == 2023")
    assert (
        f"book of 2023, written again in 2024 (exposure {latest['exposure'].sum():,.0f})" in page["certainty"]
    )
    assert page["forecast"].startswith("> Next year's total")
    premiums = re.search(r"Current premiums ([\d,]+)", page["forecast"])[1]
    assert int(premiums.replace(",", "")) == pytest.approx(latest["premium"].sum(), abs=1)


def test_a_total_of_unknown_years_is_not_called_next_years(tariff_fit, portfolio, tmp_path):
    write_report(
        tariff_fit._result, tmp_path / "report.html", data=portfolio, premium="premium", sections=OTHERS
    )
    page = sections(tmp_path / "report.html")
    assert not any("next year" in text.lower() for text in page.values())
    assert "For all the rows given" in page["certainty"]
    assert "Claims alone will take" in page["lead"] and "no trend" in page["lead"]


def test_two_future_years_are_not_next_years(history_fit, history, tmp_path):
    rows = history.assign(year=2024 + history["policy"] % 2)
    write_report(
        history_fit._result, tmp_path / "report.html", data=rows, sections=[*OTHERS, Section("periods")]
    )
    assert "the rows given, at the rates of 2024 to 2025" in sections(tmp_path / "report.html")["forecast"]
    assert "ext year" not in sections(tmp_path / "report.html")["certainty"]


def test_a_numbered_quarter_is_not_next_year(history, tmp_path):
    rows = history.head(4000).assign(quarter=lambda rows: rows["year"] - 2019)
    model = br.Tweedie([br.Trend("quarter")], amount="amount", exposure="exposure")
    with pytest.warns(br.BayesrateWarning, match="taken for a year"):
        fitted = fit(model, rows)
    needed = fitted.indication(rows, premium="premium")
    write_report(
        fitted._result, tmp_path / "report.html", need=needed._need, sections=[*OTHERS, Section("periods")]
    )
    page = sections(tmp_path / "report.html")
    assert "Each number in column 'quarter' is taken for a year" in page["lead"]
    assert "ext year" not in page["certainty"]


def test_a_part_of_a_year_is_not_next_year(portfolio, tmp_path):
    policies = portfolio.head(2000).drop(columns="exposure").assign(first="2023-01-01", last="2023-12-31")
    earned = br.earn(policies, start="first", end="last", until="2023-06-30")
    write_report(
        laplace_fit(frequency([br.Trend("period")]), earned)._result,
        tmp_path / "report.html",
        sections=OTHERS,
    )
    text = sections(tmp_path / "report.html")["certainty"]
    assert "only a part of a year" in text and "ext year" not in text


def test_an_indication_is_of_its_own_fit_and_data(history_fit, tariff_fit, history, tmp_path):
    needed = history_fit.indication(history, premium="premium")
    with pytest.raises(br.SpecError, match="comes from another fit"):
        tariff_fit.report(tmp_path / "report.html", indication=needed)
    with pytest.raises(br.SpecError, match="has its own data"):
        history_fit.report(tmp_path / "report.html", indication=needed, data=history)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


REVIEW = """
[model]
type = "Tweedie"
amount = "cost"
exposure = "exposure"
terms = ["area", { type = "Linear", column = "value" }, { type = "Trend", column = "period", selected = 0.03 }]
[data]
file = "policies.csv"
[claims]
file = "claims.csv"
[earn]
start = "from"
end = "to"
policy = "policy"
date = "on"
amount = "cost"
until = 2023-12-31
[indication]
tariff = "today.csv"
effective = 2024-04-01
variable_expense = 0.25
[fit]
seed = 1
"""


@pytest.mark.slow
def test_one_command_goes_from_dated_files_to_a_tariff(portfolio, tmp_path, capsys):
    rows = portfolio.head(6000)
    start = pd.Timestamp("2022-01-01") + pd.to_timedelta(rows["policy"] % 730, "D")
    policies = rows[["policy", "area"]].assign(
        value=1.5 + rows["policy"] % 7, to=start + pd.Timedelta(days=364)
    )
    policies.assign(**{"from": start}).to_csv(
        tmp_path / "policies.csv", sep=";", decimal=",", date_format="%d.%m.%Y", index=False
    )
    claims = pd.DataFrame(
        {"policy": rows["policy"], "on": start + pd.to_timedelta(rows["policy"] % 365, "D")}
    )
    claims.assign(cost=rows["amount"]).query("cost > 0").to_csv(tmp_path / "claims.csv", index=False)
    br.Tariff(300, {}).save(tmp_path / "today.csv")
    (tmp_path / "review.toml").write_text(REVIEW)

    assert run("fit", tmp_path / "review.toml", "--out", tmp_path / "out") == 0
    row = pd.read_csv(tmp_path / "out" / "indication.csv").iloc[0]
    assert row["premium"] == pytest.approx(300 * row["exposure"]) and row["needed"] == pytest.approx(
        row["cost"] / 0.75
    )
    assert f"{abs(row['change']):.1%}" in capsys.readouterr().out
    assert "from 1 April 2024" in sections(tmp_path / "out" / "report.html")["lead"]
    assert list(br.read_tariff(tmp_path / "out" / "indicated-tariff.csv").tables()) == ["area", "value"]


@pytest.mark.slow
def test_the_review_of_a_real_book(data_dir, tmp_path):
    model = Path(__file__).parents[2] / "models" / "rate_review.toml"
    policies, claims = (data_dir / f"fremotor1_{name}.parquet" for name in ("policies", "claims"))
    assert run("fit", model, "--data", policies, "--claims", claims, "--out", tmp_path) == 0
    assert len(pd.read_csv(tmp_path / "claims-outside-cover.csv")) == 1314
    assert "1,314 claims fell outside any cover" in sections(tmp_path / "report.html")["lead"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('start = "from"\n', "", r"\[earn\] needs start"),
        ("2023-12-31", '"soon"', "until must be a date"),
        ('tariff = "today.csv"\n', "", "either premium, a column, or tariff"),
        ("0.25", "25", "a share such as 0.1"),
        ("[fit]", "rate_changes = { 2023-01-01 = 0.05 }\n[fit]", "at today's level already"),
        ("[fit]", '[report]\npremium = "paid"\n[fit]', "Leave out report.premium"),
        ('"Tweedie"\namount', '"Frequency"\nclaims', "needs the cost of a policy"),
    ],
)
def test_a_faulty_model_file_is_refused_before_any_work(old, new, message, tmp_path):
    (tmp_path / "review.toml").write_text(REVIEW.replace(old, new))
    with pytest.raises(br.SpecError, match=message):
        read_model_file(tmp_path / "review.toml")
