import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.quotes.proposal import most_informative

TERMS = ["age", "region", "vehicle", "bonus"]


def test_relativities_hold_the_truth(market, quotes):
    table = market.relativities()
    truth = quotes.attrs["relativities"]
    base = market.base
    assert market.diagnostics().ok and list(table["company"].unique()) == ["market", *truth]
    own = table.query("company != 'market' and upper > lower")
    true = [truth[c][t][level] / truth[c][t][base[t]] for c, t, level in own.iloc[:, :3].to_numpy()]
    assert ((own["lower"] < true) & (true < own["upper"])).mean() > 0.75
    assert np.abs(np.log(own["mean"] / true)).mean() < 0.03


def test_rivals_quotes_are_used(market, quotes):
    """Against the conditional normal, worked out by hand from the tariffs and the correlations."""
    rates = market.rates()
    companies = market.companies()
    correlation = market.correlations()
    rows = quotes.astype(dict.fromkeys(TERMS, str)).merge(rates, on=["company", *TERMS])
    sd = companies["residual_sd"][rows["company"]].to_numpy()
    rows["score"] = np.log(rows["premium"] / rows["mean"]) / sd + sd / 2
    moved = np.log(market.predict(rows)["mean"] / rows["mean"]) / sd
    wanted = []
    for _, row in rows.iterrows():
        rivals = rows[(rows["profile"] == row["profile"]) & (rows["company"] != row["company"])].dropna(
            subset="score"
        )
        weights = np.linalg.solve(
            correlation.loc[rivals["company"], rivals["company"]],
            correlation.loc[rivals["company"], row["company"]],
        )
        wanted.append(weights @ rivals["score"])
    assert moved.std() > 0.4 and np.abs(moved - wanted).max() < 0.12


def test_simulated_quotes_have_the_predicted_means_and_correlations(market, unasked):
    rows = unasked.iloc[:1].merge(market.companies().reset_index()["company"], how="cross")
    draws = market.simulate(rows, draws=4000, seed=1)
    np.testing.assert_allclose(draws.mean(axis=1), market.predict(rows)["mean"], rtol=0.006)
    np.testing.assert_allclose(np.corrcoef(np.log(draws)), market.correlations(), atol=0.07)


def test_the_market_and_a_new_company(market, unasked):
    typical = market.predict(unasked)
    new = market.predict(unasked.assign(company="Yew"))
    known = market.predict(unasked.assign(company="Elm"))
    assert new["new_level"].all() and not known["new_level"].any()
    assert (new["lower"] < typical["lower"]).all() and (new["upper"] > typical["upper"]).all()
    table = market.new_company()
    own = market.relativities(company="market")
    assert table["term"][0] == "base_rate" and (table["upper"][1:].to_numpy() >= own["upper"]).all()
    with pytest.raises(br.SpecError, match="Did you mean 'Elm'"):
        market.relativities(company="Elms")


def test_a_fully_quoted_profile_has_exact_answers(market, quotes):
    rows = quotes[quotes["profile"] == quotes.dropna().groupby("profile").size().idxmax()]
    profile = rows.iloc[:1]
    premiums = np.sort(rows["premium"])
    np.testing.assert_allclose(market.price_range(profile).iloc[0], np.repeat(premiums[::2], 3))
    assert market.cheapest(profile).iloc[0][rows["company"][rows["premium"].idxmin()]] == 1
    assert market.rank(profile, price=premiums[1] + 0.001).iloc[0].tolist() == [3, 3, 3, 0]


def test_answers_for_new_profiles_agree(market, unasked):
    chances = market.cheapest(unasked)
    prices = market.price_range(unasked)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    ranks = market.rank(unasked.assign(ours=prices["cheapest_upper"]), price="ours")
    np.testing.assert_allclose(ranks["probability_cheapest"], 0.05, atol=0.002)
    assert market.rank(unasked.iloc[:0], price=1).empty and market.cheapest(unasked.iloc[:0]).empty


def test_correction_and_r_squared_match_least_squares(market, quotes):
    rows = quotes[quotes["company"] == "Alder"].dropna()
    design = pd.get_dummies(rows[TERMS].astype(str), dtype=float).to_numpy()
    y = rows["premium"].to_numpy()
    fitted = np.exp(design @ np.linalg.lstsq(design, np.log(y))[0])
    slope = y @ fitted / (fitted @ fitted)
    found = market.companies().loc["Alder"]
    assert found["correction"] == pytest.approx(slope, abs=0.01)
    assert found["r_squared"] == pytest.approx(1 - np.mean((y - slope * fitted) ** 2) / y.var(), abs=0.01)


def test_next_quotes(market, quotes, tmp_path):
    proposal = market.next_quotes(5, impossible=[{"age": 19, "bonus": [2, 3]}])
    profiles = proposal.profiles
    assert profiles["profile"].tolist() == [61, 62, 63, 64, 65] and (np.diff(proposal.error) < 0).all()
    assert (
        profiles.merge(quotes[TERMS].astype(str)).empty
        and profiles.query("age == '19' and bonus > '1'").empty
    )
    assert len(br.read_quotes(proposal.write_sheet(tmp_path / "next.csv", companies=["A", "B"]))) == 10


def test_the_greedy_choice_is_that_of_brute_force():
    design = np.random.default_rng(0).normal(size=(30, 4))
    picked, errors = most_informative(design, np.eye(4)[None], np.array([0.5]), np.ones(30, bool), 3)

    def error(rows):
        return np.sqrt(
            np.trace(design @ np.linalg.solve(np.eye(4) + design[rows].T @ design[rows] / 0.5, design.T)) / 30
        )

    for step in range(3):
        assert errors[step + 1] == pytest.approx(
            min(error([*picked[:step], i]) for i in range(30) if i not in picked[:step])
        )


def test_the_market_is_an_insurers_prior(market, quotes, unasked):
    priors = market.as_priors(sd=0.001, scale=0.7)
    own = br.Tweedie(TERMS, amount="amount", exposure="exposure", priors=priors)
    found = own.sample_prior(quotes.assign(amount=100.0, exposure=1.0), seed=1).predict(unasked)
    np.testing.assert_allclose(found["mean"], 0.7 * market.predict(unasked)["mean"], rtol=0.02)


def test_prior_draws_ignore_the_quotes(quotes):
    prior = br.Market(TERMS, premium="premium", errors="student").sample_prior(quotes, seed=1, draws=200)
    assert np.log(prior.simulate(quotes.head(5), draws=200, seed=1)).std(axis=1).min() > 2


def test_save_and_load(market, quotes, tmp_path):
    market.save(tmp_path / "market.nc")
    loaded = br.load(tmp_path / "market.nc")
    assert loaded.predict(quotes).equals(market.predict(quotes)) and loaded.companies().equals(
        market.companies()
    )
    draws = loaded.idata.posterior["residual_correlation"].sel(company="Elm", rival="Fir")
    assert float(draws.mean()) == pytest.approx(market.correlations().loc["Elm", "Fir"])


def test_checks_pass_on_a_true_model(market):
    assert market.check()["passed"].all() and market.suspects().empty


@pytest.mark.slow
def test_report_and_workbook(quotes, tmp_path):
    named = quotes.replace({"company": {"Elm": "<b>=Elm$x$"}})
    fit = br.Market(TERMS, premium="premium").fit(named, seed=1, progress=False)
    fit.report(tmp_path / "market.html")
    page = (tmp_path / "market.html").read_text()
    assert "What does the market charge?" in page and "&lt;b&gt;=Elm$x$" in page and "<b>=Elm" not in page
    fit.to_excel(tmp_path / "market.xlsx", company="Fir")
    sheet = openpyxl.load_workbook(tmp_path / "market.xlsx")["Companies"]
    assert [row[0].value for row in sheet.iter_rows(min_row=5)] == list(fit.companies().index)
