"""Real fits of the market's options. tests/benchmarks/market_study.py has the longer studies."""

import numpy as np
import pytest

import bayesrate as br

TERMS = ["age", "region", "vehicle", "bonus"]
GRUNFELD = {
    "General Motors": [(0.1220, 0.0202), (0.3895, 0.0319)],
    "Chrysler": [(0.0675, 0.0171), (0.3051, 0.0261)],
    "General Electric": [(0.0370, 0.0118), (0.1170, 0.0217)],
    "Westinghouse": [(0.0539, 0.0103), (0.0265, 0.0370)],
    "US Steel": [(0.0886, 0.0453), (0.3093, 0.1178)],
}
pytestmark = pytest.mark.slow

SHORT = {"seed": 1, "draws": 240, "chains": 2, "progress": False}
is_short = pytest.mark.filterwarnings("ignore:.*too few or too alike:bayesrate.BayesrateWarning")


def test_unpooled_agrees_with_classical_sur_on_grunfeld(data_dir):
    terms = [br.Linear("value"), br.Linear("capital")]
    model = br.Market(terms, premium="invest", company="firm", profile="year", pooled=False, form="additive")
    fit = model.fit(data_dir / "grunfeld5.csv", seed=1, progress=False)
    gaps = []
    for firm, printed in GRUNFELD.items():
        for name, (slope, error) in zip(("value_slope", "capital_slope"), printed, strict=True):
            found = fit.parameters(company=firm).loc[name]
            gaps.append(abs(found["mean"] - slope) / found["sd"])
            assert 0.8 * error < found["sd"] < 1.6 * error
    print(np.round(gaps, 2), fit.diagnostics())
    assert max(gaps) < 1


@is_short
def test_companies_may_have_different_terms(quotes, tmp_path):
    model = br.Market(TERMS, premium="premium", pooled=False, company_terms={"Elm": TERMS[:3]})
    fit = model.fit(quotes, **SHORT)
    table = fit.relativities().query("term == 'bonus'").groupby("company")["mean"].std()
    assert table["Elm"] < 1e-12 and (table.drop("Elm") > 0.1).all()
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").predict(quotes).equals(fit.predict(quotes))
    with pytest.raises(br.DataError, match="Only a pooled market"):
        fit.predict(quotes.assign(company="Yew"))


@is_short
def test_student_errors_discount_mistyped_quotes(quotes, market):
    typed = quotes.copy()
    wrong = quotes.dropna().index[[7, 100, 203]]
    typed.loc[wrong, "premium"] *= [10, 0.1, 10]
    student = br.Market(TERMS, premium="premium", errors="student").fit(typed, **SHORT)
    assert set(student.suspects().index) == set(wrong)
    moved = np.log(student.rates()["mean"] / market.rates()["mean"]).abs()
    print(moved.mean(), moved.max())
    assert moved.mean() < 0.025 and moved.max() < 0.15


def test_box_cox_finds_the_power():
    quotes = br.datasets.simulate_market(150, companies=3, seed=3)
    quotes["premium"] = 500 * (1 + 0.5 * np.log(quotes["premium"] / 500)) ** 2
    model = br.Market(TERMS, premium="premium", form="boxcox", shared_power=False)
    powers = model.fit(quotes, seed=1, progress=False).companies(0.99)
    assert (
        (powers["power_lower"] > 0.2) & (powers["power_lower"] < 0.5) & (powers["power_upper"] > 0.5)
    ).all()


def test_two_companies_with_curves_and_ids():
    quotes = br.datasets.simulate_market(80, companies=2, seed=3)
    terms = [br.Curve("age", knots=[25, 35, 50]), br.Pooled("region"), "vehicle", br.Ordered("bonus")]
    fit = br.Market(terms, premium="premium", profile="profile").fit(quotes, seed=1, progress=False)
    alone = fit.predict(quotes.drop(columns="profile"))["mean"]
    assert np.log(alone / quotes["expected"]).std() < 0.04
    assert (
        np.log(fit.predict(quotes)["mean"] / quotes["premium"]).std()
        < np.log(alone / quotes["premium"]).std()
    )
    assert fit.predict(quotes.assign(profile=quotes["profile"] + 100))["mean"].equals(alone)
    assert fit.predict(quotes.head(1).assign(region="moon", company="Yew"))["new_level"].all()
    assert len(fit.plot.relativities().axes) == 4


@is_short
def test_compare_prefers_the_true_terms(quotes, market):
    poorer = br.Market(TERMS[1:], premium="premium", profile=TERMS).fit(quotes, **SHORT)
    assert list(br.compare({"poorer": poorer, "true": market}, refits=0).index) == ["true", "poorer"]
