"""Frequency, severity and Tweedie against statsmodels and known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import FACTORS, assert_clean, by_level, fit, frequency, sd_of, severity

import bayesrate as br

FORMULA = "C(area, Treatment('town')) + C(driver_age, Treatment('35-49')) + C(vehicle, Treatment('medium'))"


def assert_matches_glm(fitted, glm):
    table = fitted.relativities().query("lower < upper")
    assert len(table) == len(glm.params.filter(like="[T."))
    for row in table.itertuples():
        name = next(
            n for n in glm.params.index if n.startswith(f"C({row.term},") and n.endswith(f"[T.{row.level}]")
        )
        np.testing.assert_allclose(
            np.log([row.lower, row.upper]), glm.conf_int(0.1).loc[name], atol=0.2 * glm.bse[name]
        )


def assert_near(fitted, **truths):
    found = fitted.parameters()
    for name, truth in truths.items():
        assert abs(found.loc[name, "mean"] - truth) < 3 * found.loc[name, "sd"], found


def test_poisson_matches_statsmodels(portfolio):
    import statsmodels.formula.api as smf

    glm = smf.poisson(f"claims ~ {FORMULA}", portfolio, exposure=portfolio["exposure"]).fit(disp=0)
    assert_matches_glm(fit(frequency(), portfolio), glm)


def test_gamma_matches_statsmodels(portfolio):
    import statsmodels.api as sm

    rows = portfolio.query("claims > 0").eval("size = amount / claims")
    family = sm.families.Gamma(sm.families.links.Log())
    fitted = fit(severity(claims="claims"), portfolio)
    glm = sm.GLM.from_formula(f"size ~ {FORMULA}", rows, family=family, var_weights=rows["claims"])
    assert_matches_glm(fitted, glm.fit(scale=fitted.parameters().loc["dispersion", "mean"]))
    assert_near(fitted, dispersion=1 / 1.5, base_rate=2000)


def test_quadratic_negative_binomial_matches_statsmodels(portfolio):
    import statsmodels.formula.api as smf

    rng, rows = np.random.default_rng(0), portfolio[:4000]
    rows = rows.assign(
        claims=rng.poisson(10 * rows["exposure"] * rows["true_frequency"] * rng.gamma(2, 0.5, len(rows)))
    )
    glm = smf.negativebinomial(f"claims ~ {FORMULA}", rows, exposure=rows["exposure"]).fit(
        disp=0, maxiter=200
    )
    fitted = fit(frequency(family="negative_binomial", variance="quadratic"), rows)
    assert_matches_glm(fitted, glm)
    assert fitted.parameters().loc["dispersion", "mean"] == pytest.approx(
        glm.params["alpha"], abs=0.4 * glm.bse["alpha"]
    )


def test_linear_negative_binomial_is_the_same_singly_and_in_tens():
    rows = br.datasets.simulate_portfolio(30_000, seed=2, overdispersion=0.5)
    tens = rows.assign(ten=rows.groupby(FACTORS).cumcount() // 10).groupby([*FACTORS, "ten"], as_index=False)
    for data in (rows, tens[["claims", "exposure"]].sum()):
        fitted = fit(frequency(family="negative_binomial"), data)
        assert_clean(fitted)
        assert_near(fitted, dispersion=0.5)


@pytest.mark.parametrize("variance", ["linear", "quadratic"])
def test_poisson_data_fitted_as_negative_binomial_has_no_extra_variance(variance):
    rows = pd.DataFrame({"claims": np.random.default_rng(0).poisson(2.0, 5000), "exposure": 1.0})
    fitted = fit(frequency([], family="negative_binomial", variance=variance), rows)
    assert_clean(fitted)
    assert fitted.parameters().loc["dispersion", "upper"] < 0.06


@pytest.mark.parametrize(("form", "power"), [("additive", None), ("power", 0.5), ("power", None)])
def test_other_links_recover_additive_and_root_truths(form, power):
    rng = np.random.default_rng(4)
    cells = pd.DataFrame(
        [(a, b, 50_000.0) for a in range(5) for b in range(4)], columns=["a", "b", "exposure"]
    )
    truth = (0.1 + 0.05 * cells["a"] + 0.08 * cells["b"]) ** (1 if form == "additive" else 2)
    fitted = fit(
        frequency(["a", "b"], form=form, power=power),
        cells.assign(claims=rng.poisson(truth * cells["exposure"])),
    )
    assert_clean(fitted)
    predicted = fitted.predict(cells)
    assert ((predicted["mean"] - truth).abs() < 3.5 * sd_of(predicted)).all()
    if form == "power" and power is None:
        assert_near(fitted, power=0.5)


def draw_claims(family, rng, mean):
    """Claims of a given mean, from each family's textbook definition."""
    from scipy.special import gamma

    if family == "log_gamma":
        return 10 * np.exp(rng.gamma(40, 1 - (mean / 10) ** (-1 / 40)))
    return {
        "gamma": lambda: rng.gamma(1.5, mean / 1.5),
        "lognormal": lambda: rng.lognormal(np.log(mean) - 0.5, 1),
        "inverse_gaussian": lambda: rng.wald(mean, 1500),
        "power_gamma": lambda: mean * rng.gamma(2.5, size=len(mean)) ** 2 * gamma(2.5) / gamma(4.5),
    }[family]()


TRUTHS = {
    "gamma": {"dispersion": 1 / 1.5},
    "lognormal": {"dispersion": 1, "bias_correction": np.exp(0.5)},
    "inverse_gaussian": {"dispersion": 1 / 1500},
    "power_gamma": {"power": 0.5, "shape": 2.5, "bias_correction": 1.4},
    "log_gamma": {"shape": 40},
}


@pytest.mark.parametrize("layered", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", TRUTHS)
def test_severity_predicts_means_in_money(family, layered):
    rng = np.random.default_rng(5)
    rows = pd.DataFrame({"kind": rng.choice(["a", "b"], 2000)})
    loss = draw_claims(family, rng, np.where(rows["kind"] == "a", 1000.0, 1800.0))
    settings = {"threshold": 10} if family == "log_gamma" else {}
    rows["amount"] = loss
    if layered:
        rows["excess"], rows["most"] = rng.choice([0, 300], len(rows)), rng.choice([2500, np.nan], len(rows))
        rows = rows.assign(amount=np.fmin(loss - rows["excess"], rows["most"])).query("amount > 0")
        settings |= {"deductible": "excess", "limit": "most"}
    fitted = fit(severity(["kind"], family=family, **settings), rows)
    assert_clean(fitted)
    assert_near(fitted, **TRUTHS[family])
    predicted = fitted.predict(pd.DataFrame({"kind": ["a", "b"]}))
    assert ((predicted["mean"] - [1000, 1800]).abs() < 3 * sd_of(predicted)).all()


@pytest.mark.slow
def test_dispersion_terms_and_share_of_sum_insured():
    rng = np.random.default_rng(6)
    rows = pd.DataFrame({"kind": rng.choice(["a", "b"], 3000), "insured": rng.choice([1e4, 5e4, 2e5], 3000)})
    shape = np.where(rows["kind"] == "a", 4.0, 1.0)
    rows["amount"] = rng.gamma(shape, 0.02 * rows["insured"] / shape)
    fitted = fit(severity([], dispersion_terms=["kind"], sum_insured="insured"), rows)
    assert_clean(fitted)
    assert_near(fitted, dispersion=0.5)
    risks = pd.DataFrame({"kind": ["a", "b"], "insured": 1e5})
    assert fitted.predict(risks[["insured"]])["mean"].tolist() == pytest.approx([2000, 2000], rel=0.04)
    assert fitted.simulate(risks, draws=20_000, seed=1).std(axis=1).tolist() == pytest.approx(
        [1000, 2000], rel=0.08
    )


def test_tweedie_weights_divide_the_dispersion():
    from bayesrate.sampling.layout import Layout
    from bayesrate.sampling.search import Search

    model = br.Tweedie([], amount="amount", exposure="exposure", power=1.5)
    (plan,) = model._plans(model._tables(pd.DataFrame({"exposure": [1, 0.1], "amount": [100, 100]}))).values()
    density, coefficients = Search(Layout(plan)).density(), np.linspace(-0.5, 0.5, 2001)
    likelihood = [density(np.array([0.0, u]))[0] + u**2 / 2 for u in coefficients]
    assert plan.family.scale * np.exp(2 * coefficients[np.argmax(likelihood)]) == pytest.approx(
        181.82, abs=0.01
    )


@pytest.mark.parametrize("claims", [None, "claims"])
def test_tweedie_recovers_its_own_truth(claims):
    rng, size = np.random.default_rng(7), 20_000
    rows = pd.DataFrame({"kind": rng.choice(["a", "b"], size), "exposure": rng.choice([0.25, 1.0], size)})
    mean, dispersion, power = np.where(rows["kind"] == "a", 100.0, 250.0), 150.0, 1.6
    rows["claims"] = rng.poisson(rows["exposure"] * mean ** (2 - power) / (dispersion * (2 - power)))
    rows["amount"] = rng.gamma(
        rows["claims"] * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    )
    fitted = fit(
        br.Tweedie([br.Factor("kind", base="a")], amount="amount", exposure="exposure", claims=claims), rows
    )
    assert_clean(fitted)
    assert_near(fitted, power=power, dispersion=dispersion, base_rate=100)


def test_tweedie_reproduces_datacar(data_dir):
    rows = pd.read_parquet(data_dir / "dataCar.parquet")
    terms = [br.Factor("agecat", base=1), "area", "veh_age", "gender"]
    fitted = fit(br.Tweedie(terms, amount="claimcst0", exposure="exposure"), rows)
    assert_clean(fitted)
    found, ages = fitted.parameters(), by_level(fitted.relativities(prob=1e-6), "agecat")
    # The likelihood peaks at 1.5696. Its mean is 1.5700, by quadrature over the power and the dispersion, with
    # statsmodels' effects integrated out by Laplace's method.
    assert found.loc["power", ["mean", "sd"]].tolist() == pytest.approx([1.5700, 0.0045], abs=0.0005)
    assert found.loc["dispersion", "mean"] == pytest.approx(174.9, abs=0.25 * found.loc["dispersion", "sd"])
    assert ages["lower"].tolist() == pytest.approx([1, 0.686, 0.594, 0.581, 0.422, 0.457], abs=0.008)
    assert (fitted.simulate(rows, draws=50, seed=1) == 0).to_numpy().mean() == pytest.approx(
        0.9324, abs=0.0005
    )


def test_frequency_and_severity_multiply_on_one_base(tariff_fit, portfolio):
    assert_clean(tariff_fit)
    table = tariff_fit.relativities()
    for term in FACTORS:
        rows = by_level(table, term)
        truth = pd.DataFrame(portfolio.attrs["relativities"][term]).prod()[rows.index]
        assert ((rows["mean"] - truth).abs() <= 3 * sd_of(rows)).all()
    np.testing.assert_allclose(table["mean"], table["frequency"] * table["severity"], rtol=0.002)
    np.testing.assert_allclose(
        by_level(tariff_fit.severity.relativities(), "area")["mean"], by_level(table, "area")["severity"]
    )
    assert tariff_fit.predict(portfolio)["mean"] @ portfolio["exposure"] == pytest.approx(
        portfolio["amount"].sum(), rel=0.005
    )


def test_parts_may_treat_one_column_differently(portfolio):
    rows = portfolio.assign(age=portfolio["driver_age"].str[:2].astype(int))
    bands = (
        frequency([br.Factor("age", bands=[20, 40])]),
        severity([br.Factor("age", bands=[30])], claims="claims"),
    )
    fitted = fit(br.FrequencySeverity(*bands), rows)
    table = by_level(fitted.relativities(), "age")
    assert list(table.index) == ["<=20", "(20, 30]", "(30, 40]", ">40"]
    prices = fitted.predict(pd.DataFrame({"age": [18, 25, 35, 65]}))["mean"]
    np.testing.assert_allclose(
        prices / prices[table.index.get_loc(fitted.base["age"])], table["mean"], rtol=0.005
    )


def test_simulated_totals_follow_exposure(tariff_fit, portfolio):
    risk = portfolio.iloc[[0, 0, 0]].assign(exposure=[500.0, 1000.0, 2000.0])
    assert tariff_fit.predict(risk)["mean"].nunique() == 1
    for fitted in (tariff_fit, tariff_fit.frequency):
        totals = fitted.simulate(risk, draws=4000, seed=1).mean(axis=1)
        np.testing.assert_allclose(totals, risk["exposure"] * fitted.predict(risk)["mean"], rtol=0.015)


def test_an_average_of_one_claim_varies_ten_times_as_much_as_one_of_a_hundred(tariff_fit, portfolio):
    rows = portfolio.iloc[[0, 0]].assign(claims=[1, 100])
    variance = tariff_fit.severity.simulate(rows, draws=20_000, seed=1).var(axis=1) / [1, 100**2]
    process = np.sqrt(variance - sd_of(tariff_fit.severity.predict(rows)) ** 2).to_numpy()
    assert process[0] / process[1] == pytest.approx(10, rel=0.05)


def test_nil_claims_count_in_neither_part_so_cost_balances(portfolio):
    rows = portfolio.copy()
    rows.loc[rows.query("claims == 1").index[:500], "amount"] = 0.0
    fitted = fit(br.FrequencySeverity(frequency(["area"]), severity(["area"])), rows)
    assert "500 claims" in fitted.notes[0]
    assert fitted.predict(rows)["mean"] @ rows["exposure"] == pytest.approx(rows["amount"].sum(), rel=0.003)


def test_claims_in_a_second_table_are_joined_and_strays_reported(portfolio):
    rng = np.random.default_rng(8)
    owners = portfolio.loc[portfolio.index.repeat(portfolio["claims"])]
    claims = pd.DataFrame(
        {"policy": owners["policy"].astype(str), "amount": rng.lognormal(7, 1, len(owners))}
    )
    strays = pd.DataFrame({"policy": ["0", "x"], "amount": 1e9}, index=["s1", "s2"])
    model = br.FrequencySeverity(frequency(["area"]), severity(["area"], family="lognormal"), policy="policy")
    with pytest.warns(br.BayesrateWarning, match="no matching policy.*2 rows"):
        fitted = fit(model, portfolio.drop(columns=["claims", "amount"]), claims=pd.concat([claims, strays]))
    assert fitted.left_out["rows"].tolist() == [["s1", "s2"]]
    assert_near(fitted, severity_base_rate=np.exp(7.5))
    assert fitted.frequency.predict(portfolio)["mean"] @ portfolio["exposure"] == pytest.approx(
        len(claims), rel=0.003
    )
    totals = fitted.simulate(portfolio, draws=200, seed=1).sum()
    assert totals.mean() == pytest.approx(len(claims) * np.exp(7.5), rel=0.05)


def test_wasa_raises_by_default_and_records_what_is_dropped(data_dir):
    model = br.Frequency(["kon", "zon", "mcklass"], claims="antskad", exposure="duration")
    with pytest.raises(br.DataError, match=r"4 rows have claims but no exposure \(column 'duration', lines"):
        fit(model, data_dir / "wasa_motorcycle.csv")
    fitted = fit(model, data_dir / "wasa_motorcycle.csv", invalid="drop")
    assert_clean(fitted)
    assert fitted.left_out["count"].tolist() == [2070, 4]


@pytest.mark.parametrize(
    "model",
    [frequency(["area"]), br.FrequencySeverity(frequency(["area"]), severity(["area"]))],
    ids=["one part", "two parts"],
)
def test_a_bad_fit_warns_once_at_the_callers_line(model, portfolio):
    with pytest.warns(br.BayesrateWarning) as caught:
        model.fit(portfolio, seed=1, draws=20, progress=False)
    assert [warning.filename for warning in caught] == [__file__]
