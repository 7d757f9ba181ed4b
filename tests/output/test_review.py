"""The review in the plot and the report, and how they speak of an offset and of the average as a base."""

import html
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from invariants.cases import TERMS, Case
from invariants.laplace import laplace_fit

import bayesrate as br
from bayesrate.comparison.validation import tariff_lift_table
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import render
from bayesrate.output.report.review import selected_tariff
from bayesrate.results.unseen import AVERAGE

CASE = Case("tweedie", ("bands",))
ROWS = CASE.rows
AREAS = {"city": 1.0, "town": 1.2, "rural": 1.5}
CURRENT = br.Tariff(300, {"area": AREAS, "engine": {"0-6": 1.0, "7+": 1.4}})
MARKUP = "<script>alert(1)</script> $x^2$"


@pytest.fixture(scope="module")
def tariff():
    return CASE.fit.tariff().select("area", {"city": 1.3}, reason=MARKUP).round(0.01)


def words(markup):
    return " ".join(
        html.unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", markup, flags=re.DOTALL)).split()
    )


def review_words(tariff, current=None, data=None):
    section = selected_tariff(Findings(CASE.fit._result, data, selected=tariff, current=current))
    places = {"cards": [], "opening": [], "body": [section], "appendix": []}
    return words(render(title="", subtitle="", banner=[], places=places))


def moves(tariff, current, rows):
    """The change in the total, and that of each row on the same total."""
    new, old = tariff.price(rows), current.price(rows)
    level = (rows["exposure"] @ new) / (rows["exposure"] @ old)
    return level - 1, new / old / level - 1


def signed(share):
    return f"{share:+.1%}".replace("-", "−")


def test_the_plot_draws_the_table(tariff):
    table = CASE.fit.review(tariff, CURRENT).query("term == 'area'")
    axes = CASE.fit.plot.review(tariff, CURRENT, term="area").axes[0]
    for line, column in zip(axes.lines, ["observed", "current", "selected", "indicated"], strict=False):
        np.testing.assert_allclose(line.get_ydata(), table[column])
    assert [text.get_text() for text in axes.get_xticklabels()] == table["level"].tolist()
    with pytest.raises(br.SpecError, match="Did you mean 'area'"):
        CASE.fit.plot.review(tariff, term="aera")


def test_every_kind_of_term_has_a_panel():
    fit = Case("frequency", tuple(TERMS)).fit
    figure = fit.plot.review(fit.tariff(), br.Tariff(0.1, {MARKUP[-5:]: {"$a": 1, "$\\b$": 2}}))
    figure.savefig(io.BytesIO(), format="svg")
    titles = [axes.get_title("left") for axes in figure.axes if axes.get_title("left")]
    assert titles == [*fit.tariff().tables(), MARKUP[-5:]]


def test_of_many_levels_a_selected_one_is_shown():
    rows = ROWS.assign(make=np.minimum(np.arange(len(ROWS)) // 10, 60))
    fit = laplace_fit(br.Frequency([br.Pooled("make")], claims="claims", exposure="exposure"), rows)
    smallest = str(rows.groupby("make")["exposure"].sum().idxmin())
    axes = fit.plot.review(fit.tariff().select("make", {smallest: 2}, reason="made up")).axes[0]
    assert smallest in [text.get_text() for text in axes.get_xticklabels()]
    assert axes.get_xlabel().startswith("30 of 62 levels")
    unjudged = [int(text.get_text()) for text in fit.plot.review(fit.tariff()).axes[0].get_xticklabels()]
    assert unjudged == sorted(unjudged)


def test_a_markets_plot_is_of_the_markets_tariff():
    fit = Case("market", ("pooled",)).fit
    axes = fit.plot.review(fit.tariff(), term="area").axes[0]
    table = fit.review(fit.tariff()).query("term == 'area'")
    for line, column in zip(axes.lines, ["observed", "selected", "indicated"], strict=False):
        np.testing.assert_allclose(line.get_ydata(), table[column])


def test_the_report_has_the_steps_the_tables_and_the_moves(tariff, tmp_path):
    CASE.fit.report(tmp_path / "report.html", tariff=tariff, current=CURRENT, data=ROWS, premium=CURRENT)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    text = words(page)
    assert "<script>" not in page
    assert all(sentence in text for sentence in [*tariff.steps, *tariff.notes])
    city = CASE.fit.review(tariff, CURRENT).set_index("level").loc["city"]
    assert (
        f"{city['current']:.3f} {city['indicated']:.3f} {city['lower']:.3f} to {city['upper']:.3f} 1.300"
        in text
    )
    assert f"Current premiums {ROWS['exposure'] @ CURRENT.price(ROWS):,.0f}" in text
    assert "Here the fitted book is ranked" in text


def test_single_risks_move_as_the_tariffs_price_them(tariff):
    level, change = moves(tariff, CURRENT, ROWS)
    text = review_words(tariff, CURRENT)
    assert f"on the fitted book differs from the current one's by {signed(level)}" in text
    assert f"single risks by between {signed(change.min())} and {signed(change.max())}" in text
    assert f"area {ROWS['area'][change.idxmax()]}, engine" in text


def test_a_tariff_that_the_fitted_cells_cannot_price_needs_data(tariff):
    current = br.Tariff(
        300, {"vehicle": {"small": 1, "medium": 1.1, "large": 1.3}, "engine": {"<2": 1, "2+": 2}}
    )
    assert "does not keep 'vehicle', 'engine' in the detail" in review_words(tariff, current)
    text = review_words(tariff, current, ROWS)
    assert f"and {signed(moves(tariff, current, ROWS)[1].max())}." in text
    assert "Here the book that was supplied is ranked" in text
    assert "There is no double lift" in review_words(tariff, current, ROWS.drop(columns="amount"))


def test_risks_with_no_current_rate_are_counted(tariff):
    share = ROWS["exposure"][ROWS["area"] == "town"].sum() / ROWS["exposure"].sum()
    text = review_words(tariff, br.Tariff(300, {"area": {"city": 1, "rural": 1}}))
    assert f"no rate for {share:.0%} of the exposure" in text


def test_without_a_current_tariff_there_are_no_changes(tariff):
    text = review_words(tariff)
    assert "Chance too low" in text
    assert "Current" not in text


def test_the_double_lift_puts_both_on_the_actual_total(tariff):
    new, old = tariff.price(ROWS), CURRENT.price(ROWS)
    table = tariff_lift_table(CASE.fit._result, new.to_numpy(), old.to_numpy(), ROWS)
    totals = table["exposure"] @ table[["actual", "selected", "current"]]
    np.testing.assert_allclose(totals, ROWS["amount"].sum())
    lowest = ROWS[np.isclose(new / old, (new / old).min())]
    assert lowest["exposure"].sum() > table["exposure"].iloc[0]
    assert table["actual"].iloc[0] == pytest.approx(lowest["amount"].sum() / lowest["exposure"].sum())


def test_the_reports_arguments(tariff, tmp_path):
    path = tmp_path / "report.html"
    with pytest.raises(br.SpecError, match="give tariff= too"):
        CASE.fit.report(path, current=CURRENT)
    with pytest.raises(br.SpecError, match=r"tariff must be a br\.Tariff"):
        CASE.fit.report(path, tariff="tariff.csv")
    with pytest.raises(br.SpecError, match="pass the policies"):
        CASE.fit.report(path, premium=CURRENT)
    with pytest.raises(br.SpecError, match="company="):
        Case("market", ("factor",)).fit.report(path, tariff=tariff)


@pytest.fixture(scope="module")
def offset_rows():
    return ROWS.assign(today=200 + 50 * ROWS["years"])


@pytest.fixture(scope="module")
def offset_fit(offset_rows):
    """With an offset, and with the average brand as the base."""
    model = br.Tweedie(["area", br.Pooled("brand"), br.Offset("today")], amount="amount", exposure="exposure")
    result = laplace_fit(model, offset_rows)._result
    return br.Fit(replace(result, base={**result.base, "brand": AVERAGE}))


def test_rates_are_for_an_offset_of_one(offset_fit, offset_rows):
    rates = offset_fit.rates()
    sums = (
        offset_rows.eval("charged = today * exposure").groupby(["area", "brand"])[["amount", "charged"]].sum()
    )
    observed = (sums["amount"] / sums["charged"])[pd.MultiIndex.from_frame(rates[["area", "brand"]])]
    np.testing.assert_allclose(rates["observed"], observed)
    np.testing.assert_allclose(250 * rates["mean"], offset_fit.predict(rates.assign(today=250))["mean"])
    assert "Multiply them by a row's 'today'" in rates.attrs["note"]
    assert "times the row's 'today'" in repr(offset_fit)


def test_the_report_speaks_of_an_offset_and_the_average(offset_fit, tmp_path):
    offset_fit.report(tmp_path / "report.html", tariff=offset_fit.tariff())
    text = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f"{offset_fit.parameters().loc['base_rate', 'mean']:.3f} × today" in text
    for said in ("2 rating factors", "Then multiply by its value of 'today'", "set against the average"):
        assert said in text


@pytest.mark.parametrize(
    "name", ["relativities", "credibility", "pit", "residuals", "rootogram", "lift", "tail"]
)
def test_the_other_plots_draw_with_an_offset_and_the_average(offset_fit, name):
    picture = io.BytesIO()
    getattr(offset_fit.plot, name)().savefig(picture, format="svg")
    assert b"<path" in picture.getvalue()
