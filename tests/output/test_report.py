import base64
import html
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest

import bayesrate as br
from bayesrate.output.report import write_report
from bayesrate.output.report.page import HtmlTable, Section
from bayesrate.results.result import Diagnostics

JARGON = re.compile(
    r"r-hat|divergen|posterior|sampler|effective sample|\bdraws\b|\bchains?\b|\bpriors?\b|mcmc", re.I
)
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
NO_CHARTS = [Section(name) for name in ("overview", "relativities", "credibility", "worth", "checks")]


def page_of(fit, folder, **options):
    write_report(fit._result, folder / "report.html", **options)
    return (folder / "report.html").read_text("utf-8")


def words(markup):
    markup = re.sub(r"<style>.*?</style>", "", markup, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def section(page, name):
    return words(re.search(rf'<section id="{name}".*?</section>', page, re.S)[0])


def names(page):
    return re.findall(r'<section id="(\w+)"', page)


@pytest.fixture(scope="module")
def cell_page(boxcox_fit, tmp_path_factory):
    return page_of(boxcox_fit, tmp_path_factory.mktemp("cell"))


@pytest.fixture(scope="module")
def tariff_page(tariff_fit, portfolio, tmp_path_factory):
    path = tmp_path_factory.mktemp("tariff") / "report.html"
    tariff_fit.report(path, data=portfolio, premium="premium", loss_ratio=0.7)
    return path.read_text("utf-8")


@pytest.fixture(scope="module")
def awkward_page(awkward_fit, tmp_path_factory):
    return page_of(awkward_fit, tmp_path_factory.mktemp("awkward"), title="<b>Rates</b> & more")


def test_the_first_screen_gives_the_fits_own_figures(cell_page, boxcox_fit):
    base = boxcox_fit.parameters().loc["base_rate"]
    assert names(cell_page)[:4] == ["charge", "certainty", "thin", "trust"]
    assert f"{base['mean']:.2f} per unit of exposure" in section(cell_page, "charge")
    assert "territory 8, driver class 10&12" in section(cell_page, "charge")
    assert f"between {base['lower']:.2f} and {base['upper']:.2f}" in section(cell_page, "certainty")
    assert f"passes all {len(boxcox_fit.check())} checks" in section(cell_page, "trust")
    assert 'role="alert"' not in cell_page


def test_a_form_that_does_not_multiply_is_explained(cell_page, boxcox_fit):
    text = section(cell_page, "relativities")
    assert "not multiplicative" in text
    assert f"+{boxcox_fit.relativities()['difference'].max():.2f}" in text
    assert f"{boxcox_fit.rates()['mean'].max():.2f}" in text
    assert "A purely additive tariff is ruled out." in text


def test_premiums_add_a_loss_ratio_and_dislocation(tariff_page, tariff_fit, portfolio):
    assert f"{tariff_fit.parameters()['mean']['base_rate'] / 0.7:.1f} per unit" in section(
        tariff_page, "charge"
    )
    assert f"{tariff_fit.relativities()['thin'].sum()} of 41 levels are thin" in section(tariff_page, "thin")
    ratio = tariff_fit.forecast(portfolio, premium="premium")["loss_ratio"].iloc[0]
    assert f"Expected loss ratio {ratio:.1%}" in section(tariff_page, "forecast")
    city = tariff_fit.dislocation(portfolio, premium="premium", by="area", loss_ratio=0.7).loc["city"]
    assert f"{city['proposed']:,.0f} {city['change']:+.1%}" in section(tariff_page, "dislocation")
    assert "The 15 of 30 levels" in section(tariff_page, "dislocation")
    assert "By brand: claim frequency" in section(tariff_page, "credibility")


@pytest.mark.parametrize("which", ["cell_page", "tariff_page", "awkward_page"])
def test_pages_are_offline_and_keep_jargon_to_the_appendix(which, request):
    page = request.getfixturevalue(which)
    assert all(address.startswith(("data:", "#")) for address in re.findall(r'(?:src|href)="([^"]*)"', page))
    front, appendix = map(words, page.split("<aside"))
    assert not JARGON.findall(front)
    assert not re.findall(r"\b(nan|inf|None)\b|[£€]|\$\d", front)
    assert all(text in appendix for text in ("R-hat", "Seed 1", "Priors", "pymc"))


def test_a_bad_fit_has_a_banner(awkward_page):
    assert "Do not set prices from this report. The calculation has not settled" in words(awkward_page)
    assert "Not as it stands" in section(awkward_page, "trust")


def test_divergences_are_reworded(boxcox_fit, tmp_path):
    diagnostics = Diagnostics(False, 900, 1.0, 7, ("The sampler lost its way in 7 draws (divergences).",))
    page = page_of(br.Fit(replace(boxcox_fit._result, diagnostics=diagnostics)), tmp_path, sections=NO_CHARTS)
    assert "ran into trouble" in page
    assert not JARGON.findall(words(page.split("<aside")[0]))


def test_a_negative_rate_still_gives_a_report(tmp_path):
    cells = pd.DataFrame(
        {"a": list("xxyy"), "b": list("pqpq"), "rate": [100, 10, 10, 1], "n": [1000, 1000, 1000, 1]}
    )
    model = br.CellModel(["a", "b"], rate="rate", exposure="n", form="additive", within_variance=100)
    with pytest.warns(br.BayesrateWarning):
        fit = model.fit(cells, seed=1, progress=False)
    page = page_of(fit, tmp_path)
    assert "zero, negative or infinite in 1 cell." in words(page.split("<section")[0])
    assert "forecast" not in names(page)


@pytest.mark.slow
def test_a_failed_check_reaches_the_first_screen(collision, tmp_path):
    model = br.CellModel(
        ["territory", "driver_class"], rate="pure_premium", exposure="exposure", form="boxcox", power=0
    )
    page = page_of(model.fit(collision, seed=1, progress=False), tmp_path, sections=NO_CHARTS)
    assert "With care" in section(page, "trust")
    assert "priced too high or too low" in section(page, "trust")


def test_a_prior_fit_has_a_banner_and_no_checks(boxcox_fit, compulsory, tmp_path):
    page = page_of(boxcox_fit.model.sample_prior(compulsory, 1, 100), tmp_path)
    assert "only what was assumed beforehand" in page
    assert not {"checks", "forecast"} & set(names(page))


def test_a_model_with_no_terms_and_rows_left_out(awkward_book, tmp_path):
    book = awkward_book.copy()
    book.loc[book.index[:12], "exposure"] = -1.0
    fit = br.Frequency([], claims="claims", exposure="exposure").fit(
        book, seed=1, progress=False, invalid="drop"
    )
    page = page_of(fit, tmp_path)
    assert "12 faulty rows" in section(page, "thin")
    assert "and 2 more" in section(page, "data")
    assert "relativities" not in names(page)


def test_levels_stay_text(awkward_page):
    assert "<script" not in awkward_page
    assert "<b>" not in awkward_page
    assert all(text in words(awkward_page) for text in ("<script>alert(1)</script>", "$x^2$", "=1+1"))
    charts = [
        ElementTree.fromstring(base64.b64decode(data))
        for data in re.findall(r';base64,([^"]*)', awkward_page)
    ]
    assert {"<script>alert(1)</script>", "$x^2$", "=1+1"} <= {
        text for chart in charts for text in chart.itertext()
    }


def test_sections_can_be_added_replaced_and_removed(boxcox_fit, tmp_path):
    table = HtmlTable(pd.DataFrame({"company": [f"<i>{i}" for i in range(50)]}), most=3)
    extra = [Section("market", "Market", [table]), Section("rank", "Rank", headline="First", after="thin")]
    page = page_of(
        boxcox_fit, tmp_path, sections=[*NO_CHARTS, Section("trust", "Trust", ["Ours."], "Yes"), *extra]
    )
    assert names(page)[:8] == ["charge", "certainty", "thin", "rank", "trust", "forecast", "market", "model"]
    assert section(page, "trust") == "Trust Yes Ours."
    assert section(page, "market") == "Market company <i>0 <i>1 <i>2 3 of 50 rows are shown."


def test_a_failure_leaves_the_old_report(boxcox_fit, compulsory, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(br.SpecError, match="data="):
        boxcox_fit.report(path, premium="premium")
    with pytest.raises(br.SpecError, match="premium="):
        boxcox_fit.report(path, loss_ratio=0.7)
    with pytest.raises(br.DataError, match="current"):
        boxcox_fit.report(path, data=compulsory, premium="current")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_a_loaded_fit_reports_without_pymc(boxcox_fit, tmp_path):
    boxcox_fit.save(tmp_path / "fit.nc")
    code = (
        "import sys, bayesrate as br; fit = br.load('fit.nc'); fit.report('r.html'); fit.to_excel('r.xlsx');"
        "assert not {'pymc', 'pytensor', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert "What should we charge?" in (tmp_path / "r.html").read_text("utf-8")


PROBE = """<iframe src="report.html" width="1100" height="800" onload="
  const page = this.contentDocument, cards = [...page.querySelectorAll('.card')];
  document.body.textContent = [
    'scripts', page.scripts.length,
    'pictures', [...page.images].filter(image => image.naturalWidth > 0).length,
    'cards', cards.filter(card => card.getBoundingClientRect().bottom <= 800).length,
    'overflow', page.documentElement.scrollWidth > 1100, page.body.innerText].join(' ');
"></iframe>"""


@pytest.mark.skipif(not BROWSER, reason="needs Chromium or Chrome on PATH")
def test_the_report_opens_in_a_browser(awkward_page, tmp_path):
    (tmp_path / "report.html").write_text(awkward_page, "utf-8")
    (tmp_path / "probe.html").write_text(PROBE)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    if os.name == "posix" and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, timeout=300, check=True
    )
    seen = words(done.stdout.decode())
    assert seen.startswith(
        f"scripts 0 pictures {awkward_page.count('<img')} cards 4 overflow false <b>Rates</b>"
    )
    assert "<script>alert(1)</script>" in seen
