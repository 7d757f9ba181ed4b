import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, by_level, fit, frequency, severity
from invariants.laplace import laplace_fit
from scipy import stats

import bayesrate as br

YEARS = np.arange(2015, 2023)
SHOCKS = np.array([0.05, -0.06, 0.01, 0.08, -0.04, -0.07, 0.06, -0.02])
EXPOSURE = 1e5


def book(periods, rates):
    """Two areas in each period, with so much exposure that their claims are all but certain."""
    rows = pd.DataFrame(
        {"year": np.repeat(periods, 2), "area": ["city", "town"] * len(rates), "exposure": EXPOSURE}
    )
    return rows.assign(claims=np.rint(EXPOSURE * np.repeat(rates, 2) * np.tile([1.5, 1.0], len(rates))))


BOOK = book(YEARS, 0.1 * np.exp(0.04 * (YEARS - 2015) + SHOCKS))


def town(*periods):
    return pd.DataFrame({"year": periods, "area": "town", "exposure": EXPOSURE})


@pytest.fixture(scope="module")
def trended():
    return fit(frequency(["area", br.Trend("year")], robust=False), BOOK)


def by_quadrature(rows, year, shares):
    """Quantiles of a future year's rate in the town, from a normal model of each year's log rate."""
    claims = rows.groupby("year")["claims"].sum()
    logs = np.log(claims / (2.5 * EXPOSURE))
    times = np.append(claims.index, year) - np.mean(claims.index)
    spreads = np.geomspace(1e-3, 1, 300)
    weights, means, sds = [], [], []
    for spread in spreads:
        covariance = 4 + 0.06**2 * np.outer(times, times) + np.diag(spread**2 + np.append(1 / claims, 0))
        past, across = covariance[:-1, :-1], covariance[-1, :-1]
        prior = stats.norm.pdf(np.log(spread), np.log(0.05), 0.9)
        weights.append(prior * stats.multivariate_normal.pdf(logs - logs.mean(), cov=past))
        means.append(logs.mean() + across @ np.linalg.solve(past, logs - logs.mean()))
        sds.append(np.sqrt(covariance[-1, -1] - across @ np.linalg.solve(past, across)))
    grid = np.linspace(-1, 1, 2001) + logs.mean()
    below = np.average(stats.norm.cdf(grid[:, None], means, sds), axis=1, weights=weights)
    return np.exp(np.interp(shares, below, grid))


@pytest.mark.parametrize("years", [2, 8])
def test_a_future_rate_has_the_interval_of_quadrature(years):
    rows = BOOK.head(2 * years)
    fitted = fit(frequency(["area", br.Trend("year")], robust=False), rows, draws=5000)
    assert_clean(fitted)
    for year in (2015 + years, 2018 + years):
        found = fitted.predict(town(year)).iloc[0]
        wanted = by_quadrature(rows, year, [0.05, 0.95])
        assert found[["lower", "upper"]].tolist() == pytest.approx(wanted, abs=0.03 * np.ptp(wanted))


def test_the_shock_of_a_future_year_does_not_diversify(trended):
    one, many = (trended.forecast(pd.concat([town(2023)] * copies)).loc["total"] for copies in (1, 100))
    assert many["parameter_sd"] / many["expected"] == pytest.approx(one["parameter_sd"] / one["expected"])
    assert one["parameter_sd"] / one["expected"] > SHOCKS.std()
    past = trended.forecast(town(2022)).loc["total"]
    assert past["parameter_sd"] / past["expected"] < 0.01


def test_the_next_period_is_the_base_and_the_default(trended):
    assert trended.base["year"] == "2023"
    priced = trended.predict(town(2023))
    pd.testing.assert_frame_equal(trended.predict(town(2023).drop(columns="year")), priced)
    pd.testing.assert_frame_equal(trended.predict(town("2023-01-01")), priced)
    assert priced["new_level"].item() and not trended.predict(town(2022))["new_level"].item()
    assert trended.tariff().price(town(2023)).item() == pytest.approx(priced["mean"].item(), rel=0.005)


def test_a_forecast_is_of_the_latest_year_a_year_on(trended):
    outlook = trended.forecast()
    assert "the book of 2022, written again in 2023" in outlook.attrs["note"]
    pd.testing.assert_frame_equal(outlook, trended.forecast(BOOK.tail(2).assign(year=2023)))


def ratio(fitted, later, earlier):
    return fitted.predict(town(later))["mean"].item() / fitted.predict(town(earlier))["mean"].item()


def test_a_selected_trend_is_exact_and_keeps_its_shocks():
    plain = laplace_fit(frequency(["area", br.Trend("year", selected=0.03, spread=0)]), BOOK)
    assert ratio(plain, 2030, 2015) == pytest.approx(1.03**15)
    assert plain.parameters().loc["year_trend", ["mean", "sd"]].tolist() == pytest.approx([0.03, 0])
    shocked = laplace_fit(frequency(["area", br.Trend("year", selected=0.03, spread=0.1)]), BOOK)
    row = shocked.predict(town(2023)).iloc[0]
    assert np.log(row["upper"] / row["lower"]) / 3.29 == pytest.approx(0.1 * np.sqrt(1 + 1 / 8), rel=0.1)


def test_an_index_is_followed_and_then_carried_on_with_doubt():
    index = pd.Series([100, 101, 103, 104, 105, 107, 112, 123, 130.0], range(2015, 2024))
    fitted = laplace_fit(frequency(["area", br.Trend("year", index=index, spread=0)], robust=False), BOOK)
    assert ratio(fitted, 2023, 2016) == pytest.approx(130 / 101)
    assert ratio(fitted, 2026, 2023) == pytest.approx(130 / 107, rel=0.005)
    row = fitted.predict(town(2026)).iloc[0]
    assert np.log(row["upper"] / row["lower"]) / 3.29 == pytest.approx(3 * 0.02, rel=0.1)


def test_quarters_share_their_years_shock():
    quarters = pd.period_range("2015Q1", "2022Q4", freq="Q")
    fitted = fit(frequency(["area", br.Trend("year")]), book(quarters, 0.1 * np.exp(np.repeat(SHOCKS, 4))))
    spreads = fitted.parameters()["mean"]
    assert spreads["year_spread_within_year"] < 0.015 and spreads["year_spread"] > 0.04
    year = fitted.forecast().loc["total"]
    assert year["exposure"] == 8 * EXPOSURE and year["parameter_sd"] / year["expected"] > SHOCKS.std()


def test_the_years_may_be_written_in_any_way():
    model = frequency(["area", br.Trend("year")])
    wanted = by_level(laplace_fit(model, BOOK).relativities(), "year")["mean"].tolist()
    for years in (pd.to_datetime(BOOK["year"].astype(str), format="%Y"), "AY" + BOOK["year"].astype(str)):
        found = by_level(laplace_fit(model, BOOK.assign(year=years)).relativities(), "year")["mean"]
        assert found.tolist() == pytest.approx(wanted)


def test_numbered_periods_are_said_to_be_taken_for_years():
    rows = BOOK.assign(period=BOOK["year"] - 2014, AccQtr=BOOK["year"] - 2014)
    said = "Each number in column {!r} is taken for a year"
    assert "taken for a year" not in " ".join(fit(frequency([br.Trend("year")]), rows).notes)
    assert said.format("period") in " ".join(fit(frequency([br.Trend("period")]), rows).notes)
    with pytest.warns(br.BayesrateWarning, match=said.format("AccQtr")):
        frequency([br.Trend("AccQtr")]).fit(rows, seed=1, progress=False)


def test_segments_that_stray_get_shocks_of_their_own():
    strays = np.column_stack([SHOCKS, -SHOCKS]).ravel()
    rows = BOOK.assign(claims=np.rint(BOOK["claims"] * np.exp(3 * strays)))
    fitted = fit(frequency(["area", br.Trend("year"), br.Interaction("area", "year")]), rows)
    assert fitted.parameters().loc["area:year_spread", "mean"] > 0.1
    city = by_level(fitted.relativities(base={"area": "town"}), "area").loc["city"]
    assert city["lower"] < 1.5 / 1.25 and city["upper"] > 1.5 * 1.25
    assert fitted.predict(town(2023).drop(columns="year")).equals(fitted.predict(town(2023)))


def test_a_model_file_gives_the_same_terms(tmp_path):
    from bayesrate.cli.model_file import read_model_file

    young = br.Development("year", {2022: 1.2}, sd={2022: 0.03})
    counts = frequency([br.Trend("year", selected={"2015": 0.06, "2017-07-01": -0.07}), young])
    model = br.FrequencySeverity(counts, severity([br.Trend("year", index={2015: 1, 2016: 1.1}, spread=0)]))
    model.save(tmp_path / "model.toml")
    assert read_model_file(tmp_path / "model.toml").model == model


@pytest.mark.parametrize(
    ("terms", "rows", "message"),
    [
        (lambda: [br.Trend("year", selected=3)], BOOK, "a share such as 0.03"),
        (lambda: [br.Trend("year", selected={"soon": 0.03})], BOOK, "must be a date"),
        (
            lambda: [br.Trend("year", selected=0.03, index={2015: 1, 2016: 2})],
            BOOK,
            "either selected= or index=",
        ),
        (lambda: [br.Trend("year", index={2020: 1, 2021: 2})], BOOK, "starts after the period 2015"),
        (lambda: [br.Trend("year", base=2030)], BOOK, "not among the periods"),
        (lambda: [br.Trend("year"), br.Trend("area")], BOOK, "has one Trend"),
        (lambda: [br.Trend("year"), br.Pooled("area", within="year")], BOOK, "cannot be nested"),
        (
            lambda: ["area", br.Trend("year"), br.Interaction("area", "year", pooled=False)],
            BOOK,
            "no rate for a future",
        ),
        (lambda: [br.Trend("area")], BOOK, "'city', 'town', which name no year"),
        (lambda: [br.Trend("year")], BOOK.assign(year=[2015, "2015Q1"] * 8), "different lengths"),
        (lambda: [br.Trend("year")], BOOK.assign(year=[98, 2] * 8), "give years four digits"),
    ],
)
def test_faults_are_named(terms, rows, message):
    with pytest.raises(br.BayesrateError, match=message):
        laplace_fit(frequency(terms()), rows)


def test_it_is_refused_where_it_has_no_meaning():
    with pytest.raises(br.SpecError, match="needs a multiplicative model"):
        laplace_fit(frequency([br.Trend("year")], form="additive"), BOOK)
    with pytest.raises(br.SpecError, match="is for claims"):
        br.Market(["area", br.Trend("year")], premium="premium")
    for other in (br.Linear("year"), br.Factor("year"), br.Trend("month")):
        with pytest.raises(br.SpecError, match="cannot stand beside"):
            br.FrequencySeverity(frequency([br.Trend("year")]), severity([other]))
    with pytest.raises(br.SpecError, match="acts on the mean"):
        severity([], dispersion_terms=[br.Trend("year")])


def test_a_row_in_no_period_is_named(trended):
    with pytest.raises(br.DataError, match=r"cannot reach: .*\(column 'year', rows 1, 2\).*such as '2022'"):
        trended.predict(town("2023", "2023Q1", "202"))
