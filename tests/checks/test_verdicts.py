import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from benchmarks import check_power as study
from scipy import stats

import bayesrate as br
from bayesrate.checks import verdicts
from bayesrate.checks.finding import Finding
from bayesrate.checks.p_values import total_p_value
from bayesrate.checks.score_tests import ScoreTest

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COUNTS = {"claims": "claims", "exposure": "exposure"}


def failed(fit):
    return set(fit.check().query("not passed").index)


def test_the_log_linear_model_overcharges_the_highest_rated_cells(log_linear, collision):
    row = log_linear.check().loc["highest_rated"]
    assert not row["passed"]
    assert "overcharges the highest risks" in row["sentence"]
    top = collision.assign(price=log_linear.predict(collision)["mean"]).nlargest(13, "price")
    assert log_linear.actual_vs_expected(data=top)["ratio"].item() == pytest.approx(
        row["observed"], abs=0.005
    )


def test_box_cox_passes_on_the_same_cells(collision, boxcox_fit, quick):
    assert not failed(quick(boxcox_fit.model, collision))


def test_a_right_tariff_passes_in_plain_words_and_repeats_after_loading(tariff_fit, tmp_path):
    checks = tariff_fit.check()
    assert checks["passed"].all()
    assert checks.notna().all(axis=None)
    assert {"frequency_overdispersion", "frequency_zeros", "severity_tail", "dependence"} <= set(checks.index)
    assert not {"severity_overdispersion", "severity_zeros", "frequency_tail"} & set(checks.index)
    assert not re.search(r"posterior|draw|sampl|p-value|\bnan\b", " ".join(checks["sentence"]))
    tariff_fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "fit.nc").check(), checks)


@pytest.mark.parametrize(
    ("case", "names"),
    [
        ("Poisson on 10,000", {"overdispersion", "zeros"}),
        ("Poisson on 45", {"overdispersion", "chi_square"}),
        ("Gamma on", {"skewness", "tail"}),
        ("No interaction, where 1.6%", {"interactions"}),
        ("One shape", {"even_spread"}),
        ("No interaction, where Pareto", {"interactions"}),
        ("Short policies claim twice as often: Poisson", {"frequency_exposure"}),
        ("Multiplicative on", {"form"}),
        pytest.param("No interaction, where 3", {"interactions"}, marks=pytest.mark.slow),
    ],
)
def test_each_wrong_model_of_the_study_fails_the_checks_meant_for_it(case, names, quick):
    model, make = next(value for name, value in study.WRONG.items() if name.startswith(case))
    assert names <= failed(quick(model, make(np.random.default_rng(1))))


@pytest.mark.slow
@pytest.mark.parametrize("case", study.RIGHT)
def test_each_right_model_of_the_study_passes(case, quick):
    model, make = study.RIGHT[case]
    assert not failed(quick(model, make(np.random.default_rng(1))))


def test_overdispersion_measures_the_true_variance_and_is_not_taken_for_bias(quick):
    data = br.datasets.simulate_portfolio(30_000, seed=1, overdispersion=1.0)
    checks = quick(replace(study.POISSON, robust=False), data).check()
    assert checks.loc["overdispersion", "observed"] == pytest.approx(2.0, abs=0.2)
    assert checks.loc["zeros", "observed"] == (data["claims"] == 0).mean()
    assert checks.loc[["balance", "highest_rated", "form", "interactions"], "passed"].all()


def test_a_slight_gap_in_much_data_is_detectable_but_passes(quick):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"claims": rng.poisson(rng.gamma(1 / 0.05, 0.05, 40_000)), "exposure": 1.0})
    row = quick(br.Frequency([], **COUNTS, robust=False), data).check().loc["overdispersion"]
    assert (row["detectable"], row["material"], row["passed"]) == (True, False, True)
    assert "too little to matter" in row["sentence"]


def test_a_wrong_given_scale_is_out_of_balance(portfolio, quick):
    flat = br.Fixed("driver_age", dict.fromkeys(portfolio["driver_age"].unique(), 1.0))
    row = quick(br.Frequency(["area", flat], **COUNTS), portfolio).check().loc["balance"]
    assert not row["passed"]
    assert "driver_age '18-24'" in row["sentence"]


def test_claims_that_are_larger_when_there_are_several_show_dependence(tariff_fit, portfolio, quick):
    data = portfolio.assign(amount=portfolio["amount"] * np.where(portfolio["claims"] > 1, 1.5, 1))
    row = quick(tariff_fit.model, data).check().loc["dependence"]
    assert not row["passed"]
    assert row["observed"] == pytest.approx(1.5 * tariff_fit.check().loc["dependence", "observed"], rel=0.03)


def test_a_mistyped_cell_is_named(quick):
    data = study.table(np.random.default_rng(1), "multiplicative")
    data.loc[(data["territory"] == 7) & (data["group"] == 3), "rate"] *= 1.5
    row = quick(study.cell_model("multiplicative"), data).check().loc["largest_residual"]
    assert not row["passed"]
    assert "territory '7', group '3'" in row["sentence"]


def test_errors_that_ignore_exposure_are_uneven(quick):
    rng = np.random.default_rng(1)
    data = pd.concat([study.table(rng, "multiplicative") for _ in range(3)])
    data["exposure"] = rng.lognormal(5, 1.5, len(data))
    row = quick(study.cell_model("multiplicative"), data).check().loc["even_spread"]
    assert not row["passed"]
    assert "most exposure" in row["sentence"]


def test_units_do_not_change_the_verdicts(log_linear, collision):
    cents = collision.assign(
        pure_premium=100 * collision["pure_premium"], exposure=12 * collision["exposure"]
    )
    other, checks = log_linear.model.fit(cents, seed=1, progress=False).check(), log_linear.check()
    assert other["passed"].equals(checks["passed"])
    np.testing.assert_allclose(other["observed"], checks["observed"], atol=0.05)


def test_the_score_test_matches_a_least_squares_refit(quick):
    data = study.table(np.random.default_rng(1), "additive")
    part = quick(study.cell_model("additive"), data)._result.first
    cells = part.table.cells
    extra = (cells["territory"].astype(int) * cells["group"].astype(int)).to_numpy(float)
    design = np.column_stack([pd.get_dummies(cells).to_numpy(float), extra])[part.table.cell]
    root = np.sqrt(part.table.weight)
    refit = np.linalg.lstsq(design * root[:, None], part.table.y * root)[0][-1]
    test = ScoreTest.at_mean(part).one_effect(extra)
    assert test.estimate * part.family.scale == pytest.approx(refit, rel=1e-4)


def test_totals_of_few_claims_are_judged_no_more_harshly_than_by_the_poisson():
    actual, mean = np.array([1.0, 3, 0, 40]), np.array([0.01, 0.5, 6, 20])
    exact = 2 * np.minimum(stats.poisson.sf(actual - 1, mean), stats.poisson.cdf(actual, mean))
    assert np.all(total_p_value(actual, mean, mean) >= exact * (1 - 1e-9))


def test_verdicts_allow_for_the_number_of_checks():
    def detected(*p_values):
        found = {str(i): Finding(1, 1, p, True, "Fact", "Advice.") for i, p in enumerate(p_values)}
        return list(verdicts(found)["detectable"])

    assert detected(0.02) == [True]
    assert detected(0.5, 0.02, 0.9) == [False, False, False]
    assert detected(0.02, 0.9, 0.001) == [True, False, True]


@pytest.mark.parametrize("claims", [[3], [0, 0, 0, 0]])
def test_the_least_data_gives_verdicts(claims, quick):
    checks = quick(br.Frequency([], **COUNTS), pd.DataFrame({"claims": claims, "exposure": 1.0})).check()
    assert checks["passed"].all()
    assert checks.notna().all(axis=None)


def test_a_cap_is_not_taken_for_a_light_tail(quick):
    data = study.claims(np.random.default_rng(1), lognormal=False)
    checks = quick(br.Severity(study.FACTORS, amount="amount", cap=7000, robust=False), data).check()
    assert "tail" not in checks.index
    assert checks["passed"].all()


def test_draws_from_the_priors_are_refused(log_linear, collision):
    with pytest.raises(br.SpecError, match="priors"):
        log_linear.model.sample_prior(collision, seed=1, draws=50).check()
