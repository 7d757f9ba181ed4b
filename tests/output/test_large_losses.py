"""What users see of robust fits, steering claims, caps and layers."""

import html
import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import fit, frequency, severity
from known import known
from scipy import stats

import bayesrate as br
from bayesrate.output.large_losses import Tail
from bayesrate.output.report import write_report
from bayesrate.output.report.page import Section

pytestmark = pytest.mark.filterwarnings("ignore:The draws are too few")

QUICK = {"draws": 200, "chains": 2}
FORMAT_1 = Path(__file__).parents[1] / "results" / "saved" / "format_1_portfolio.nc"
ODD = "<b>$x^2$"
CAP = 6000


def sections(fitted, folder):
    """The words of each section, without those that need the checks."""
    write_report(fitted._result, folder / "report.html", sections=[Section("trust"), Section("checks")])
    page = (folder / "report.html").read_text("utf-8")
    assert "<b>" not in page
    found = re.findall(r'<section id="(\w+)"[^>]*>(.*?)</section>', page, re.S)
    return {name: " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).split()) for name, text in found}


def sheets(fitted, folder):
    fitted.to_excel(folder / "rates.xlsx")
    book = openpyxl.load_workbook(folder / "rates.xlsx", data_only=True)
    return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book}


def printed(fitted):
    return " ".join(repr(fitted).split())


@pytest.fixture(scope="module")
def heavy_book():
    """Both groups' small claims are alike, and a large loss is four times as likely in the second."""
    rng = np.random.default_rng(0)
    group = np.repeat(["usual", "risky"], [2500, 1500])
    is_large = rng.random(len(group)) < np.where(group == "risky", 0.12, 0.03)
    large = CAP + stats.genpareto(0.5, scale=8000).rvs(len(group), rng)
    return pd.DataFrame(
        {"group": group, "amount": np.where(is_large, large, rng.uniform(1, CAP, len(group)))}
    )


@pytest.fixture(scope="module")
def capped(heavy_book):
    return fit(severity(["group"], cap=CAP), heavy_book, **QUICK)


@pytest.fixture(scope="module")
def steered():
    amounts = np.random.default_rng(0).exponential(1000, 900)
    amounts[800] = 300_000
    book = pd.DataFrame({"group": np.repeat(["a", "b", ODD], [500, 250, 150]), "amount": amounts})
    return fit(severity(["group"]), book, seed=1, draws=1000, chains=2)


def test_the_report_gives_no_headline_figure_for_a_steered_level(steered, tmp_path):
    text = sections(steered, tmp_path)
    assert f"Do not rely on group {ODD}. Without a cost of 300,000 at position 800" in text["thin"]
    assert "not every relativity holds" in text["certainty"]
    assert steered.relativities()["steered_by"].max() in text["relativities"]
    assert "The largest single claim is 300,000" in text["large_losses"]


def test_the_plot_the_print_and_the_workbook_name_the_claim(steered, tmp_path):
    sentence = steered.relativities()["steered_by"].max()
    figure = steered.plot.relativities()
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    axes = figure.axes[0]
    assert [text.get_text() for text in axes.texts] == [f"{ODD}: {sentence}"]
    (cross,) = (line for line in axes.lines if line.get_marker() == "x")
    assert f"About {cross.get_ydata()[0]:.3g} without" in sentence
    assert "without a cost of 300,000 at position 800" in printed(steered)
    assert "<b>$" not in steered._repr_html_()
    assert sentence in [row[-1] for row in sheets(steered, tmp_path)["group"]]


def test_a_robust_fit_shows_one_figure_for_its_overdispersion(steered, tmp_path):
    figure = steered.parameters().loc["overdispersion", "mean"]
    said = f"the overdispersion, is {figure:#.4g} for severity."
    assert figure > 2
    assert said in printed(steered)
    assert said in sections(steered, tmp_path)["certainty"]
    assert said in str(sheets(steered, tmp_path)["About"])
    assert np.unique(steered.idata["posterior"]["overdispersion"]) == pytest.approx([figure])


def test_a_fit_that_trusts_its_family_claims_nothing_of_scatter(heavy_book):
    assert "scatter" not in repr(fit(severity(["group"], robust=False), heavy_book, **QUICK))


def test_the_fitted_share_is_scipys_under_deductibles_and_limits():
    book = pd.DataFrame({"amount": 100.0, "deductible": [0.0, 500.0], "limit": [np.nan, 2000.0]})
    model = severity([], deductible="deductible", limit="limit")
    part = known(model, book, 1000.0, dispersion=0.5)._result.first
    sf = stats.gamma(2, scale=500).sf
    wanted = [(sf(300) + 1) / 2, (sf(1500) + sf(1500) / sf(500)) / 2, sf(3000) / 2]
    np.testing.assert_allclose(Tail.of(part).shares_above(np.array([300.0, 1500, 3000]))[:, 0], wanted)


def test_the_tail_plot_has_the_claims_seen_and_those_simulated(capped, heavy_book):
    shares, shapes = capped.plot.tail().axes
    fitted, *_, seen, cap = shares.lines
    assert (shares.get_xscale(), shares.get_yscale(), cap.get_xdata()[0]) == ("log", "log", CAP)
    amounts, share = seen.get_data()
    np.testing.assert_allclose(share, [(heavy_book["amount"] >= amount).mean() for amount in amounts])

    simulated = capped.simulate(heavy_book, draws=100, seed=1).to_numpy()
    amounts, share = fitted.get_data()
    common = share > 0.005
    np.testing.assert_allclose(share[common], [(simulated > x).mean() for x in amounts[common]], rtol=0.08)
    (marked,) = (line for line in shapes.lines if line.get_label() == "the fit's cap")
    assert shapes.get_xticklabels()[marked.get_xdata()[0]].get_text() == "6,000"


def test_a_tweedie_tail_is_that_of_the_claims_that_it_expects():
    """At a power of 1.5, four times the rate is twice the claims, each exponential with twice the mean."""
    book = pd.DataFrame({"group": ["a", "b"], "amount": 100.0, "exposure": [2.0, 1.0]})
    model = br.Tweedie(["group"], amount="amount", exposure="exposure", power=1.5)
    part = known(model, book, 100.0, effects={"group": [1, 4]}, dispersion=2.0)._result.first
    mean_claim = part.law(*part.evaluator(part.table.cells)(slice(0, 1))).mean[0, 0]
    share = Tail.of(part).shares_above(np.array([mean_claim]))
    np.testing.assert_allclose(share, (np.exp(-1) + np.exp(-0.5)) / 2)


def test_a_tail_needs_single_claims_and_a_model_of_them(boxcox_fit, heavy_book):
    summed = severity([], claims="claims").sample_prior(heavy_book.assign(claims=9), 1, 20)
    prior = severity([], cap=CAP).sample_prior(heavy_book, 1, 20)
    for refused, why in ((boxcox_fit, "sizes of claims"), (summed, "come summed"), (prior, "no model of")):
        with pytest.raises(br.SpecError, match=why):
            refused.plot.tail()


def test_the_chance_of_a_large_loss_has_its_relativities(capped, heavy_book, tmp_path):
    is_large = (heavy_book["amount"] > CAP).groupby(heavy_book["group"])
    seen = is_large.mean()["risky"] / is_large.mean()["usual"]
    draws = capped.idata["posterior"]["large_loss_group"].sel(large_loss_group_level="risky").to_numpy()
    assert np.quantile(draws, 0.05) < seen < np.quantile(draws, 0.95)
    assert np.quantile(draws, 0.05) > 2
    (row,) = (row for row in sheets(capped, tmp_path)["Large losses"] if row[1] == "risky")
    assert (row[2], row[-1]) == (pytest.approx(draws.mean()), is_large.sum()["risky"])
    text = sections(capped, tmp_path)["large_losses"]
    assert f"group risky {draws.mean():.2f}" in text
    assert f"adds {capped.parameters().loc['large_loss_loading', 'mean'] - 1:.0%} to the capped cost" in text
    assert "in proportion" not in text


def test_replicates_are_capped_as_the_observed_rows_are(capped):
    observed = capped.idata["observed_data"]["claim_size"].to_numpy()
    replicates = capped.idata["posterior_predictive"]["claim_size"].to_numpy()
    assert replicates.max() == observed.max() == CAP
    assert replicates.mean() == pytest.approx(observed.mean(), rel=0.02)
    assert (replicates == CAP).mean() == pytest.approx((observed == CAP).mean(), rel=0.1)


def test_replicated_counts_have_the_scatter_seen():
    counts = np.random.default_rng(0).negative_binomial(1, 1 / 3, 1000)
    fitted = fit(frequency([]), pd.DataFrame({"claims": counts, "exposure": 1.0}), **QUICK)
    replicates = fitted.idata["posterior_predictive"]["claims"]
    assert float(replicates.var()) == pytest.approx(counts.var(), rel=0.1)


def test_prior_draws_and_an_old_fit_claim_no_model_of_large_losses(heavy_book, tmp_path):
    prior = severity(["group"], cap="auto").sample_prior(heavy_book, 1, 50)
    assert "These draws leave out the model of the losses above the cap" in printed(prior)
    assert "large_losses" not in sections(prior, tmp_path)
    old = printed(br.load(FORMAT_1))
    assert "modelled apart" not in old and "overdispersion" not in old


def test_the_rates_of_a_layered_fit_are_from_the_ground_up(layered_fit, layered_book, tmp_path):
    rates = layered_fit.rates()
    assert "from the ground up" in rates.attrs["note"]
    whole = layered_fit.predict(rates.assign(deductible=0.0, limit=np.nan))
    np.testing.assert_allclose(rates["mean"], whole["mean"])
    text = sections(layered_fit, tmp_path)
    assert "It is from the ground up" in text["charge"]
    assert f"{rates['mean'].max():.1f}" in text["relativities"]
    assert "large_losses" not in text


def test_a_deductible_that_is_a_factor_too_leaves_the_quote_from_the_ground_up(layered_book, tmp_path):
    terms = ["area", "deductible"]
    model = br.FrequencySeverity(frequency(terms), severity(terms, claims="claims", deductible="deductible"))
    fitted = fit(model, layered_book, **QUICK)
    calculator = {row[0]: row[1] for row in sheets(fitted, tmp_path)["Calculator"]}
    assert calculator["Quote"] == pytest.approx(fitted.parameters().loc["base_rate", "mean"])
    assert "multiply it by the risk's factor from layer_factors" in " ".join(map(str, calculator))


def test_a_layered_claim_type_adds_what_it_pays(layered_fit, layered_book):
    risks = layered_book.head(200)
    both = br.combine({"one": layered_fit, "two": layered_fit}, risks)
    np.testing.assert_allclose(both.predict(risks)["mean"], 2 * layered_fit.predict(risks)["mean"])
    table = both.distortion()
    assert table["tariff"] @ table["exposure"] == pytest.approx(table["summed"] @ table["exposure"])
