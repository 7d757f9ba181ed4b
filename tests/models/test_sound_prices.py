"""Prices and tables where the data hardly fixes an effect. These are real fits: their posteriors are skewed."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import by_level, fit, frequency, severity

import bayesrate as br


def two_parts(terms):
    return br.FrequencySeverity(frequency(terms), severity(terms, claims="claims"))


def flat_book(size, rate, rng, shape=2.0, **columns):
    """Every risk costs 2,000 times `rate`."""
    rows = pd.DataFrame(columns).assign(exposure=1.0, claims=rng.poisson(rate, size))
    return rows.assign(amount=rng.gamma(shape * rows["claims"], 2000 / shape))


def by_tables(fitted, rows, **base):
    table = fitted.relativities(base=base)
    price = np.ones(len(rows))
    for term in table["term"].unique():
        levels = rows[term.split(":")].astype(str).agg(" | ".join, axis=1)
        price = price * by_level(table, term)["mean"][levels].to_numpy()
    return price if base else price * fitted.parameters().loc["base_rate", "mean"]


def balance(fitted, rows, outcome="amount"):
    return fitted.predict(rows)["mean"] @ rows["exposure"] / rows[outcome].sum()


# Balance


def test_a_thin_gamma_level_is_priced_at_its_own_average():
    """Under a prior that is flat in the log, 8 claims of dispersion 1 would be priced at 8/7 of it."""
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"kind": ["common"] * 2000 + ["rare"] * 8, "amount": rng.exponential(1000, 2008)})
    rows.loc[rows["kind"] == "rare", "amount"] *= 1000 / rows["amount"].tail(8).mean()
    assert fit(severity(["kind"]), rows).predict(rows.tail(1))["mean"].item() == pytest.approx(1000, rel=0.04)


def test_a_stated_prior_is_sampled_as_it_stands():
    amounts = np.random.default_rng(1).exponential(1000, 6)
    priors = {"base_rate": br.LogNormal(800, 1.0), "dispersion": br.LogNormal(1, 1e-3)}
    fitted = fit(severity([], priors=priors, robust=False), pd.DataFrame({"amount": amounts}), draws=4000)
    mean = np.geomspace(10, 1e6, 20_000)
    log_density = -0.5 * np.log(mean / 800) ** 2 - len(amounts) * np.log(mean) - amounts.sum() / mean
    by_quadrature = np.average(mean, weights=np.exp(log_density - log_density.max()))
    assert fitted.parameters().loc["base_rate", "mean"] == pytest.approx(by_quadrature, rel=0.02)


@pytest.fixture(scope="module")
def small_book():
    rng = np.random.default_rng(1)
    return flat_book(4000, 0.05, rng, 0.6, **{name: rng.choice(list("abcdefg"), 4000) for name in "uvwxyz"})


@pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")
@pytest.mark.parametrize(
    "model",
    [
        two_parts(list("uvwxyz")),
        br.Tweedie(list("uvwxyz"), amount="amount", exposure="exposure"),
        br.Tweedie(list("uvwxyz"), amount="amount", exposure="exposure", power=1.8, robust=False),
    ],
    ids=["two parts", "tweedie", "a high power"],
)
def test_a_small_book_balances(model, small_book):
    assert balance(fit(model, small_book), small_book) == pytest.approx(1, abs=0.03)


def test_penny_claims_do_not_raise_inverse_gaussian_prices():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"use": rng.choice(["private", "trade"], 2000)})
    rows["amount"] = rng.wald(np.where(rows["use"] == "trade", 1800, 1200), 2000)
    rows.loc[:2, "amount"] = 0.01
    # The pennies make the posterior so wide that chance moves the mean of the default draws by about 1%.
    prices = fit(severity(["use"], family="inverse_gaussian"), rows, draws=20_000).predict(rows)["mean"]
    np.testing.assert_allclose(prices, rows.groupby("use")["amount"].transform("mean"), rtol=0.05)


def test_a_family_that_cannot_balance_says_so():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        {"use": rng.choice(["private", "trade"], 3000), "amount": rng.exponential(1000, 3000)}
    )
    with pytest.warns(br.BayesrateWarning, match="do not balance") as caught:
        fitted = fit(severity(["use"], family="lognormal"), rows)
    # The log of a standard exponential has mean -0.577 and variance pi ** 2 / 6.
    ratio = fitted.predict(rows)["mean"].sum() / rows["amount"].sum()
    assert ratio == pytest.approx(np.exp(-0.5772 + np.pi**2 / 12), rel=0.06)
    assert f"{ratio:.2f} times" in str(caught[0].message)
    assert not fitted.check().loc["balance", "passed"]
    assert fitted.tariff().price(rows).sum() == pytest.approx(rows["amount"].sum())
    assert fit(severity(["use"]), rows).check().loc["balance", "passed"]


@pytest.mark.slow
def test_samples_of_the_wasa_book_balance_and_beat_two_glms(data_dir, monkeypatch):
    monkeypatch.syspath_prepend("tests/benchmarks")
    import small_books

    with warnings.catch_warnings(action="ignore"):
        found = small_books.summary(small_books.study(3))
    ours = found.drop("two GLMs")
    assert ours[["least", "most"]].stack().between(0.95, 1.05).all() and (ours["beats_glms"] == 3).all()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_heavy_tailed_claims_above_a_deductible_are_priced_at_what_they_paid(seed):
    rng = np.random.default_rng(seed)
    losses = 800 * rng.pareto(1.2, 12_000) * (rng.random(12_000) < 0.1)
    rows = pd.DataFrame({"kind": rng.choice(list("ab"), 12_000), "exposure": 1.0, "excess": 500.0})
    rows = rows.assign(amount=np.maximum(losses - 500, 0), claims=(losses > 500).astype(int))
    model = br.FrequencySeverity(
        frequency(["kind"]), severity(["kind"], claims="claims", deductible="excess")
    )
    assert balance(fit(model, rows), rows) == pytest.approx(1, abs=0.05)


# What the data hardly fixes


@pytest.mark.parametrize("flagged", [2, 40])
def test_a_rare_flag_is_priced_as_a_level_would_be(flagged):
    rows = flat_book(20_000, 0.1, np.random.default_rng(1), flag=np.arange(20_000) < flagged)
    rows["flag"] = rows["flag"].astype(int)
    with warnings.catch_warnings(action="ignore"):
        as_number, as_level = (fit(two_parts([term]), rows) for term in (br.Linear("flag"), "flag"))
    price, price_as_level = (each.predict(rows.head(1)).iloc[0] for each in (as_number, as_level))
    low, high = sorted([rows["amount"].mean(), rows["amount"].head(flagged).mean()])
    assert low < price["mean"] < high and price["lower"] < 200 < price["upper"]
    assert price["mean"] == pytest.approx(price_as_level["mean"], rel=0.3)
    assert as_number.relativities()["thin"].tolist() == [False, True]


def test_a_placeholder_does_not_tighten_the_prior_of_a_slope():
    rng = np.random.default_rng(1)
    age = np.append(rng.integers(18, 80, 5000), 9999)
    rows = pd.DataFrame({"age": age, "exposure": 1.0, "claims": rng.poisson(0.4 * np.exp(-0.03 * age))})
    slope = fit(frequency([br.Linear("age")]), rows).parameters().loc["age_slope"]
    assert slope["mean"] == pytest.approx(-0.03, abs=2 * slope["sd"])


def test_a_knot_beyond_the_last_claim_gives_a_level_price_marked_thin():
    rng = np.random.default_rng(1)
    age = np.append(rng.integers(18, 70, 20_000), np.arange(71, 91))
    rows = flat_book(len(age), np.where(age < 70, 0.1, 0), rng, age=age)
    sizes = fit(severity([br.Curve("age", knots=[40, 70])], claims="claims"), rows)
    np.testing.assert_allclose(sizes.predict(rows.tail(20))["mean"], 2000, rtol=0.25)
    thin = by_level(sizes.relativities(), "age")["thin"]
    assert thin["90"] and not thin["60"]


def test_an_empty_cell_of_an_interaction_follows_its_main_effects():
    cells = pd.DataFrame([(a, b) for a in ("young", "mid", "old") for b in "xyz"], columns=["age", "free"])
    cells["exposure"] = [3000.0, 3000, 0, 4000, 5000, 9000, 1000, 2000, 12000]
    truth = 0.1 * cells["age"].map({"young": 2, "mid": 1, "old": 0.9}) * np.tile([1.5, 1.2, 1], 3)
    cells["claims"] = np.random.default_rng(1).poisson(cells["exposure"] * truth)
    model = frequency(["age", "free", br.Interaction("age", "free", pooled=False)])
    for rows in (cells, cells.query("exposure > 0")):
        fitted = fit(model, rows)
        prices = fitted.predict(cells)["mean"]
        np.testing.assert_allclose(prices, truth, rtol=0.2)
        np.testing.assert_allclose(by_tables(fitted, cells), prices, rtol=0.005)
        assert by_level(fitted.relativities(), "age")["thin"].to_dict() == {
            "mid": False,
            "old": False,
            "young": True,
        }


def test_one_number_in_two_units_gives_rising_tables_that_multiply_to_the_price():
    rng = np.random.default_rng(1)
    power = np.append(rng.integers(30, 100, 10_000), [160, 225])
    rows = flat_book(len(power), 0.1 * np.exp(0.01 * (power - 60)), rng, kw=power)
    rows["hp"] = 1.36 * power + rng.normal(0, 0.01, len(power))
    fitted = fit(frequency([br.Linear("kw"), br.Linear("hp")]), rows)
    tariff = fitted.tariff()
    gaps = np.abs(tariff.price(rows) / fitted.predict(rows)["mean"] - 1)
    assert gaps.max() < 0.03
    assert all(table.is_monotonic_increasing for table in tariff.tables().values())
    stated = float(re.search(r"([\d.]+)% at most", tariff.notes[1])[1]) / 100
    assert stated == pytest.approx(gaps.max(), abs=0.003)


def test_levels_that_always_go_together_are_thin_and_multiply_to_their_price():
    rng = np.random.default_rng(1)
    is_lost = rng.random(30_000) < 0.15
    columns = {name: np.where(is_lost, "unknown", rng.choice(list("abc"), 30_000)) for name in "xyz"}
    rows = flat_book(30_000, 0.1, rng, **columns)
    fitted = fit(two_parts(list("xyz")), rows)
    risks = rows.drop_duplicates(list("xyz"))
    np.testing.assert_allclose(by_tables(fitted, risks), fitted.predict(risks)["mean"], rtol=0.03)
    table = fitted.relativities()
    assert table["thin"].equals(table["level"] == "unknown")
    rebased = by_tables(fitted, risks, x="unknown", y="b") / by_tables(fitted, risks)
    np.testing.assert_allclose(rebased, rebased[0], rtol=1e-12)


def test_overlapping_interactions_count_once():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame(np.indices([2, 3, 2]).reshape(3, -1).T, columns=list("abc")).assign(exposure=1e5)
    cells["claims"] = rng.poisson(1e4 * rng.lognormal(0, 0.3, 12))
    terms = [*"abc", br.Interaction("a", "b", pooled=False), br.Interaction("a", "b", "c", pooled=False)]
    fitted = fit(frequency(terms), cells)
    np.testing.assert_allclose(by_tables(fitted, cells), cells["claims"] / 1e5, rtol=0.005)
    np.testing.assert_allclose(fitted.tariff().price(cells), cells["claims"] / 1e5, rtol=0.005)


# The base, credibility and new levels


@pytest.fixture(scope="module")
def holders():
    rng = np.random.default_rng(2)
    holder = np.repeat(np.arange(400), 4)
    claims = rng.poisson(0.3 * np.exp(rng.normal(0, 1.0, 400))[holder].clip(max=10))
    rows = pd.DataFrame({"holder": holder.astype(str), "exposure": 1.0, "claims": claims})
    return rows, fit(frequency([br.Pooled("holder")]), rows)


def test_thin_pooled_levels_are_stated_against_their_average(holders):
    rows, fitted = holders
    assert fitted.base == {"holder": "(average)"}
    np.testing.assert_allclose(by_tables(fitted, rows), fitted.predict(rows)["mean"], rtol=1e-9)
    relativities = by_level(fitted.relativities(), "holder")["mean"][rows["holder"]]
    assert fitted.base_premium().loc["total", "mean"] * relativities.sum() == pytest.approx(
        rows["claims"].sum()
    )
    new = fitted.predict(pd.DataFrame({"holder": ["new"]}))["mean"].item()
    assert fitted.parameters().loc["base_rate", "mean"] == pytest.approx(new, rel=0.02)


def test_the_default_base_passes_over_a_thin_level():
    cells = pd.DataFrame({"use": list("abc"), "exposure": [9000.0, 5000, 3000], "claims": [5, 400, 900]})
    assert fit(frequency(["use"]), cells).base == {"use": "b"}
    assert fit(frequency([br.Factor("use", base="a")]), cells).base == {"use": "a"}


def test_the_complement_is_the_collective_mean(holders):
    rows, fitted = holders
    table = fitted.credibility("holder")
    np.testing.assert_allclose(table["complement"], rows["claims"].mean(), rtol=0.08)
    assert (table.query("observed == 0").eval("mean < 0.7 * complement")).all()
    blend = table.eval("z * observed + (1 - z) * complement")
    np.testing.assert_allclose(table["mean"], blend, rtol=0.25)


def test_a_number_far_outside_the_range_is_marked():
    cells = pd.DataFrame({"age": range(18, 81), "exposure": 1000.0, "claims": 100})
    marks = fit(frequency([br.Linear("age")]), cells).predict(pd.DataFrame({"age": [0, 17, 50, 90, 999]}))
    assert marks["new_level"].tolist() == [True, False, False, False, True]
