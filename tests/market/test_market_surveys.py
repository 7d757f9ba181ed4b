"""What real surveys bring: few quotes, sisters, slips, gaps and many postcodes.

tests/benchmarks/market_surveys.py has the whole study.
"""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.market.tariffs import tariff

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")

COLORADO = ["territory", "driver", "plan"]
SHORT = {"seed": 1, "draws": 200, "chains": 2, "progress": False}


def some_of(quotes, size, seed=0):
    return quotes.sample(frac=1, random_state=seed).groupby("company").head(size)


def log_error(fit, rows, column="premium"):
    return np.sqrt(np.mean(np.log(fit.predict(rows)["mean"] / rows[column]) ** 2))


def share_covered(fit, rows):
    lower, upper = np.quantile(fit.simulate(rows, seed=1), [0.05, 0.95], axis=1)
    return rows["premium"].between(lower, upper).mean()


@pytest.fixture(scope="module")
def colorado():
    return br.datasets.load("colorado_quotes").query("premium != 387").reset_index(drop=True)


@pytest.fixture(scope="module")
def known():
    """Ten companies. A and B are sisters, C is steep in age and D flat, and J has no plan 2."""
    rng = np.random.default_rng(0)
    levels = {"company": list("ABCDEFGHIJ"), "age": range(8), "zone": range(8), "plan": range(3)}
    quotes = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    company = quotes["company"].map("ABCDEFGHIJ".index)
    family = company.clip(lower=1)
    steepness = np.array([1, 1, 1.6, 0.4, 1, 1, 1, 1, 1, 1])
    log = rng.normal(6, 0.2, 10)[company] + np.linspace(1, 0, 8)[quotes["age"]] * steepness[company]
    for term, market in {"age": np.zeros(8), "zone": rng.normal(0, 0.2, 8), "plan": [0, 0.15, 0.3]}.items():
        log += (market + rng.normal(0, 0.05, (10, len(market))))[family, quotes[term]]
    quotes = quotes.assign(expected=np.exp(log), premium=np.exp(log + rng.normal(0, 0.01, len(log))))
    is_offered = (quotes["company"] != "J") | (quotes["plan"] != 2)
    bought = some_of(quotes[is_offered], 30)
    return quotes, bought, br.Market(["age", "zone", "plan"], premium="premium").fit(bought, **SHORT)


def test_the_surveys_are_bundled_as_published(data_dir):
    oklahoma = pd.read_csv(data_dir / "oklahoma_quotes_2026.csv")
    renamed = oklahoma.rename(columns={"carrier": "company", "premium_6m": "premium"})
    assert br.datasets.load("oklahoma_quotes").equals(renamed)
    assert br.datasets.load("colorado_quotes").equals(pd.read_csv(data_dir / "colorado_quotes_2023.csv"))


# Few quotes


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"pooled": False},
        {"form": "boxcox", "shared_power": False},
        {"form": "additive", "rank": 2},
        {"errors": "student", "rank": "full"},
    ],
    ids=str,
)
def test_one_quote_a_company_is_wide_and_not_wrong(settings):
    quotes = br.datasets.simulate_market(60, companies=6, seed=1)
    terms = ["age", "region", "vehicle", "bonus"]
    bought = some_of(quotes, 1)
    fit = br.Market(terms, premium="premium", **settings).fit(bought, **SHORT)
    rest = quotes[np.all([quotes[term].isin(bought[term]) for term in terms], axis=0)].drop(bought.index)
    prices = fit.predict(rest)
    assert np.isfinite(prices[["mean", "lower", "upper"]]).all(axis=None)
    assert share_covered(fit, rest) > 0.85
    assert prices["mean"].between(prices["lower"], 1.5 * prices["upper"]).all()


def test_terms_confounded_by_few_quotes_are_kept_with_a_note():
    quotes = br.datasets.load("oklahoma_quotes")
    model = br.Market(
        ["territory", "scenario", "marital"], premium="premium", profile=["territory", "scenario", "gender"]
    )
    assert any("may be chance" in note for note in model.sample_prior(some_of(quotes, 4), draws=10).notes)
    with pytest.raises(br.DataError, match="cannot be told apart"):
        model.sample_prior(quotes)


def test_quotes_that_follow_their_tariffs_exactly_are_captured_exactly():
    quotes = br.datasets.simulate_market(60, seed=1).assign(premium=lambda rows: rows["expected"])
    bought = some_of(quotes, 30)
    fit = br.Market(["age", "region", "vehicle", "bonus"], premium="premium").fit(bought, **SHORT)
    assert log_error(fit, quotes.drop(bought.index)) < 1e-4
    assert fit.parameters().loc["correlation", "upper"] < 0.99


@pytest.mark.slow
def test_colorado_from_twelve_quotes_a_company(colorado):
    bought = some_of(colorado, 12, seed=4)
    fit = br.Market(COLORADO, premium="premium").fit(bought, seed=1, progress=False)
    assert fit.diagnostics().ok
    assert log_error(fit, colorado.drop(bought.index)) < 0.04


# Steepness and sisters


def test_steepness_and_sisters_are_found(known):
    _, _, fit = known
    age = fit.steepness().query("term == 'age'").set_index("company")
    assert age.loc["D", "lower"] < 0.4 < age.loc["D", "upper"] < 1
    assert 1 < age.loc["C", "lower"] < 1.6 < age.loc["C", "upper"]
    assert age.loc["C", "probability_steeper"] > 0.99 and age.drop(["C", "D"])["mean"].between(0.8, 1.2).all()
    sisters = fit.sisters()
    assert sisters.loc["A", "B"] > 0.95 and (np.diag(sisters) == 1).all()
    assert np.triu(sisters > 0.5, 1).sum() == 1


def test_with_many_levels_the_market_is_still_as_steep_as_its_companies():
    factors = {"region": range(24), "history": range(12)}
    quotes = br.datasets.simulate_market(120, companies=4, factors=factors, seed=0)
    fit = br.Market(list(factors), premium="premium").fit(quotes, **SHORT)
    np.testing.assert_allclose(fit.steepness().groupby("term")["mean"].mean(), 1, atol=0.15)
    log = np.log(fit.relativities().query("term == 'region'").set_index("company")["mean"])
    assert log["market"].std() == pytest.approx(log.drop("market").std(), rel=0.2)


def test_the_whole_market_is_never_one_family():
    quotes = br.datasets.simulate_market(100, companies=3, seed=1)
    fit = br.Market(["age", "region", "vehicle", "bonus"], premium="premium").fit(quotes, **SHORT)
    assert not fit.idata.posterior["sisters"].all(["company", "rival"]).any()


def test_the_sisters_of_oklahoma_are_found():
    bought = some_of(br.datasets.load("oklahoma_quotes"), 25)
    sisters = br.Market(["territory", "scenario", "gender"], premium="premium").fit(bought, **SHORT).sisters()
    assert sisters.filter(like="STATE FARM").filter(like="STATE FARM", axis=0).min(axis=None) > 0.9
    assert sisters.filter(like="STATE FARM").filter(like="USAA", axis=0).max(axis=None) < 0.01


def test_they_are_in_every_output_and_in_a_saved_fit(known, tmp_path):
    quotes, _, fit = known
    fit.save(tmp_path / "fit.nc")
    saved = br.load(tmp_path / "fit.nc")
    rows = pd.concat([quotes[::50], quotes[:3].assign(company="New")])
    assert saved.predict(rows).equals(fit.predict(rows))
    assert saved.steepness().equals(fit.steepness()) and saved.sisters().equals(fit.sisters())
    assert len(fit.plot.steepness().axes) == 3 and "sisters" in fit.plot.sisters().axes[0].get_title("left")
    np.testing.assert_allclose(fit.idata.posterior["sisters"].mean(["chain", "draw"]), fit.sisters())
    assert fit.idata.posterior["age_steepness"].sizes["company"] == 10
    fit.to_excel(tmp_path / "market.xlsx")
    assert {"Steepness", "Sisters"} <= set(openpyxl.load_workbook(tmp_path / "market.xlsx").sheetnames)
    fit.report(tmp_path / "market.html")
    words = re.sub(r"(<[^>]*>|\s)+", " ", (tmp_path / "market.html").read_text(encoding="utf-8"))
    assert "Likely sister Probability A B " in words and "Each has 30." in words


def test_the_markets_base_rate_leaves_out_the_companies_levels(known):
    _, _, fit = known
    whole, market = (fit.parameters(company=company).loc["base_rate", "mean"] for company in (None, "market"))
    assert whole == pytest.approx(market, rel=0.005)


def test_a_new_company_may_be_as_steep_or_as_flat_as_the_known(known):
    quotes, _, fit = known
    risk = quotes[:1].assign(company="New", age=7)
    oldest = fit.new_company(0.99).query("term == 'age' and level in ['0', '7']")
    assert (oldest["upper"] / oldest["lower"]).max() > 2
    by_its_tariff = br.Fit(tariff(fit._result, "New")).predict(risk).iloc[0]
    priced = fit.predict(risk).iloc[0]
    assert priced["new_level"] and priced["lower"] == pytest.approx(by_its_tariff["lower"], rel=0.01)


def test_an_unpooled_market_has_neither(quotes):
    fit = br.Market(["age"], premium="premium", profile="profile", pooled=False).sample_prior(
        quotes, draws=10
    )
    for ask in (fit.steepness, fit.sisters, lambda: fit.credibility("age")):
        with pytest.raises(br.SpecError, match="pooled=True"):
            ask()


# Slips and gaps


@pytest.mark.parametrize(("factor", "errors"), [(10, "normal"), (387 / 1387, "normal"), (0.1, "student")])
def test_a_mistyped_quote_moves_neither_tariffs_nor_structure(known, factor, errors):
    _, bought, _ = known
    model = br.Market(["age", "zone", "plan"], premium="premium", errors=errors)
    wrong = int(np.flatnonzero(bought["company"] == "A")[0])
    typed = bought.assign(premium=bought["premium"] * np.where(np.arange(len(bought)) == wrong, factor, 1))
    fit, without = model.fit(typed, **SHORT), model.fit(bought.drop(bought.index[wrong]), **SHORT)
    assert fit.suspects().index[0] == wrong and any(f"from 0: {wrong}." in note for note in fit.notes)
    rates, clean = fit.rates(), without.rates()
    assert ((rates["mean"] - clean["mean"]).abs() / (clean["upper"] - clean["lower"])).max() < 0.2
    assert (fit.steepness()["mean"] - without.steepness()["mean"]).abs().max() < 0.1
    assert fit.sisters().loc["A", "B"] > 0.95
    rivals = typed.iloc[[wrong]].assign(company="E")
    assert fit.predict(rivals)["mean"].item() == pytest.approx(
        without.predict(rivals)["mean"].item(), rel=0.01
    )


def test_a_level_that_a_company_does_not_offer_is_wide_and_marked(known):
    quotes, _, fit = known
    rows = quotes.query("company == 'J' and age == 3 and zone == 3").set_index("plan", drop=False)
    priced = fit.predict(rows)
    width = np.log(priced["upper"] / priced["lower"])
    assert list(priced["new_level"]) == [False, False, True] and width[2] > 3 * width[1]
    assert priced.loc[2, "lower"] < rows.loc[2, "expected"] < priced.loc[2, "upper"]


# Credibility


def test_credibility_of_a_companys_levels(known):
    _, _, fit = known
    table = fit.credibility("plan", company="J")
    assert list(table) == ["observed", "complement", "z", "mean", "lower", "upper", "exposure"]
    assert (
        table.loc["2", "z"] == 0 and np.isnan(table.loc["2", "observed"]) and table.loc["2", "exposure"] == 0
    )
    assert (table["z"][:2] > 0.95).all() and table["exposure"].sum() == 30
    priced = fit.rates(company="J").query("age == @fit.base['age'] and zone == @fit.base['zone']")
    np.testing.assert_allclose(table["mean"], priced["mean"], rtol=0.01)

    whole = fit.credibility("zone")
    assert whole.loc["J"].equals(fit.credibility("zone", company="J"))
    quoted = whole.dropna()
    weighted = quoted["z"] * quoted["observed"] + (1 - quoted["z"]) * quoted["complement"]
    np.testing.assert_allclose(quoted["mean"], weighted, rtol=0.01)
    # A sister's quotes are in the complement, so it is nearer and a company's own count for less.
    gaps = np.log(quoted["observed"] / quoted["complement"]).abs().groupby("company").mean()
    assert (
        set(gaps.nsmallest(2).index)
        == set(whole["z"].groupby("company").median().nsmallest(2).index)
        == {"A", "B"}
    )

    needed = fit.exposure_for_credibility("zone", 0.99, company="E")
    assert needed["lower"] < 99 * (0.01 / 0.05) ** 2 < needed["upper"]
    assert fit.plot.credibility("zone", company="E").get_suptitle() == "E"
    with pytest.raises(br.SpecError, match="Name one of the companies"):
        fit.credibility("zone", company="market")


# Many levels, and every kind of term


def postcode_market(areas, drivers):
    """Eight companies, from 0.5 to 1.5 times as steep as the market on a smooth map."""
    rng = np.random.default_rng(1)
    axes = {"company": range(8), "postcode": range(areas), "driver": range(drivers)}
    quotes = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    x, y = rng.uniform(0, 1, (2, areas))[:, quotes["postcode"]]
    log = (
        (0.6 * x + 0.3 * np.sin(5 * y)) * np.linspace(0.5, 1.5, 8)[quotes["company"]]
        + 0.2 * quotes["driver"]
        + 6
    )
    return quotes.assign(x=x, y=y, expected=np.exp(log), premium=np.exp(log + rng.normal(0, 0.03, len(log))))


def test_with_one_profile_a_postcode_the_tariffs_keep_the_postcode():
    quotes = postcode_market(150, 1)
    fit = br.Market([br.Pooled("postcode")], premium="premium").fit(some_of(quotes, 60), **SHORT)
    assert any("errors have no correlation" in note for note in fit.notes)
    assert (fit.correlations().to_numpy() == np.eye(8)).all()
    assert np.corrcoef(fit.steepness()["mean"], range(8))[0, 1] > 0.98
    assert log_error(fit, quotes, "expected") < 0.06
    new = fit.predict(pd.DataFrame({"company": [0, 7], "postcode": "elsewhere"}))
    flat, steep = np.log(new["upper"] / new["lower"])
    assert new["new_level"].all() and steep > 2 * flat


def test_a_new_area_takes_the_map_at_each_companys_steepness():
    quotes = postcode_market(150, 3)
    is_new = quotes["postcode"] >= 130
    model = br.Market([br.Spatial("postcode", coordinates=("x", "y")), "driver"], premium="premium")
    fit = model.fit(some_of(quotes[~is_new], 100), **SHORT)
    new = quotes[is_new]
    assert log_error(fit, new, "expected") < 0.1
    predicted = np.log(fit.predict(new)["mean"])[new["driver"] == 0].groupby(new["company"]).std()
    assert predicted[7] == pytest.approx(3 * predicted[0], rel=0.2)
    assert fit.predict(new[::7])["mean"].equals(fit.predict(new)["mean"][::7])


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize(
    "terms",
    [
        [
            br.Smooth("x"),
            br.Curve("y", knots=[0.2, 0.4, 0.6, 0.8]),
            br.Ordered("driver", monotone="increasing"),
        ],
        [br.Pooled("postcode"), "driver", br.Interaction("postcode", "driver")],
        [br.Ordered("postcode"), br.Linear("x"), "driver", br.Interaction("driver", br.Linear("x"))],
    ],
    ids=["curves", "crossed", "slopes"],
)
def test_every_kind_of_term(terms, pooled):
    quotes = postcode_market(30, 3).query("company in (1, 3, 5, 7)")
    bought = some_of(quotes, 75)
    model = br.Market(terms, premium="premium", profile=["postcode", "driver"], pooled=pooled)
    fit = model.fit(bought, **SHORT | {"draws": 100})
    assert log_error(fit, bought, "expected") < 0.04
    assert share_covered(fit, quotes.drop(bought.index)) > 0.75
    if pooled:
        assert np.isfinite(fit.predict(quotes[:5].assign(company="New"))["upper"]).all()
