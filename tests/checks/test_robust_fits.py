"""Checks of robust fits, caps and layers: what is claimed is tested, and the advice suits the model."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from benchmarks import check_power as study
from benchmarks import screen_false_alarms
from helpers import FACTORS, cell_model, frequency, severity
from known import at_mode
from scipy import stats

import bayesrate as br
from bayesrate.checks import residuals
from bayesrate.checks.advice import Advice
from bayesrate.families.sizes import SIZE_FAMILIES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def failed(fit):
    return set(fit.check().query("not passed").index)


@pytest.fixture(scope="module")
def heavy():
    return study.heavy_claims(np.random.default_rng(1), 3000)


@pytest.fixture(scope="module")
def heavy_book():
    return study.heavy_costs(np.random.default_rng(1))


def test_heavy_tailed_claims_pass_only_if_the_fit_is_robust(heavy, quick):
    checks = quick(severity(), heavy).check()
    assert checks["passed"].all()
    assert {"tail", "largest_residual"} <= set(checks.index)
    assert not {"skewness", "kurtosis"} & set(checks.index)
    row = quick(severity(robust=False), heavy).check().loc["tail"]
    assert not row["passed"]
    assert "robust=True" in row["sentence"]


def test_a_law_whose_tail_is_too_light_fails(heavy, quick):
    result = quick(severity(), heavy)._result
    part = result.first
    tail = part.claims.residuals.tail
    light = replace(tail, shape=tail.shape / 10, scale=tail.scale / 2)
    claims = replace(part.claims, residuals=replace(part.claims.residuals, tail=light))
    spoiled = br.Fit(replace(result, parts={"severity": replace(part, claims=claims)}))
    assert {"tail", "largest_residual"} <= failed(spoiled)


def test_the_check_shows_the_overdispersion_of_the_fit(quick):
    data = br.datasets.simulate_portfolio(30_000, seed=1, overdispersion=1.0)
    fit = quick(frequency(), data)
    checks = fit.check()
    figure = fit.parameters().loc["overdispersion", "mean"]
    assert checks["passed"].all()
    assert checks.loc["overdispersion", "observed"] == pytest.approx(figure, rel=1e-12)
    assert f"{figure:.2f} times" in checks.loc["overdispersion", "sentence"]
    trusting = quick(frequency(robust=False), data).check()
    assert trusting.loc["overdispersion", "observed"] == pytest.approx(figure, rel=0.01)


@pytest.mark.parametrize(
    "model",
    [
        severity(claims="claims"),
        severity(claims="claims", cap=20_000),
        br.Tweedie(FACTORS, amount="amount", exposure="exposure"),
        br.Tweedie(FACTORS, amount="amount", exposure="exposure", claims="claims", cap=20_000),
    ],
)
def test_percentiles_are_those_of_simulate(model, heavy_book, quick):
    fit = quick(model, heavy_book)
    part = fit._result.first
    assert part.has_own_law
    assert not failed(fit)
    pit = residuals.residuals(part)["pit"]
    for has_so_many in (heavy_book["claims"] == 1, heavy_book["claims"] > 1):
        rows = heavy_book[has_so_many].head(150)
        simulated = fit.simulate(rows, draws=4000, seed=1).lt(rows["amount"], axis=0).mean(axis=1)
        error = pit[rows.index] - simulated
        assert abs(error.mean()) < 0.01
        assert error.abs().max() < 0.1
    assert stats.kstest(residuals.quantiles(part), "uniform").statistic < 0.04
    classes = residuals.rootogram(part)
    assert classes["expected"].sum() == pytest.approx(len(part.table))
    assert (np.abs(np.sqrt(classes["observed"]) - np.sqrt(classes["expected"])) < 2).all()


def test_plots_of_overdispersed_counts_have_the_wider_distribution(quick):
    data = br.datasets.simulate_portfolio(30_000, seed=1, overdispersion=1.0)
    classes = residuals.rootogram(quick(frequency(), data)._result.first).head(4)
    assert classes["expected"].to_numpy() == pytest.approx(classes["observed"].to_numpy(), rel=0.2)


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_a_cap_and_layers_are_no_fault(family, robust, quick):
    rng = np.random.default_rng(1)
    data = study.claims(rng, lognormal=family == "lognormal", size=2000)
    data["deductible"] = rng.choice([0, 250, 1000], len(data))
    data["limit"] = rng.choice([4000, np.nan], len(data))
    paid = data.assign(amount=np.fmin(data["amount"] - data["deductible"], data["limit"])).query("amount > 0")
    capped = severity(family=family, cap=7000, robust=robust)
    assert not failed(quick(capped, data))
    assert not failed(quick(replace(capped, deductible="deductible", limit="limit"), paid))


@pytest.mark.slow
@pytest.mark.parametrize("family", SIZE_FAMILIES)
def test_heavy_tails_pass_under_a_cap_with_every_family(family, heavy, quick):
    checks = quick(severity(family=family, cap=10_000), heavy).check()
    assert checks.notna().all(axis=None)
    assert checks.loc[["tail", "largest_residual", "interactions"], "passed"].all()


def test_a_tariff_with_deductibles_and_limits_passes(quick):
    policies, claims = study.layered_book(np.random.default_rng(1))
    sizes = severity(deductible="deductible", limit="limit")
    fit = quick(br.FrequencySeverity(frequency(), sizes, policy="policy"), policies, claims=claims)
    checks = fit.check()
    assert checks["passed"].all()
    assert {"frequency_exposure", "severity_tail", "dependence"} <= set(checks.index)
    for part in fit._result.parts.values():
        assert stats.kstest(residuals.residuals(part)["pit"], "uniform").pvalue > 0.01


def test_one_large_claim_in_a_thin_combination_is_no_interaction():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"a": rng.choice(3, 5000, p=[0.6, 0.3, 0.1]), "b": rng.choice(2, 5000, p=[0.9, 0.1])})
    data["amount"] = rng.exponential(1, len(data))
    data.loc[data.query("a == 2 and b == 1").index[0], "amount"] = 300
    robust = screen_false_alarms.robust(lambda _: at_mode(severity(["a", "b"]), data, dispersion=1.0))
    assert robust(rng).screen_interactions()["p_value"].item() > 0.05


@pytest.mark.parametrize(
    ("model", "absent"),
    [
        (frequency(), r"robust|\bcap\b|variance=|dispersion_terms|exposure_power"),
        (frequency(family="negative_binomial"), r'negative binomial|"linear"|robust'),
        (frequency(family="negative_binomial", variance="quadratic"), r'negative binomial|"quadratic"'),
        (severity(), r"binomial|\bform\b|robust|CellModel|exposure"),
        (severity(cap=5000, dispersion_terms=["area"]), r"\bcap\b|dispersion_terms"),
        (study.TWEEDIE, r"binomial|\bform\b|family|robust|errors|exposure_power"),
        (cell_model(FACTORS), r"binomial|robust|family"),
        (cell_model(FACTORS, exposure_power=None), "exposure_power"),
    ],
)
def test_advice_names_nothing_that_the_model_lacks_or_has(model, absent, heavy_book):
    data = heavy_book.eval("pure_premium = amount / exposure")
    result = model.sample_prior(data, seed=1, draws=10)._result
    ((name, part),) = result.parts.items()
    if not isinstance(model, br.CellModel):
        result = replace(result, parts={name: replace(part, overdispersion=2.0)})
    advice = Advice.of(result)
    faults = [fault for fault in dir(Advice) if fault.startswith("for_")]
    if isinstance(model, br.Frequency | br.CellModel):  # They have no check of the tail.
        faults = [fault for fault in faults if not fault.endswith("_tail")]
    assert not re.search(absent, " ".join(getattr(advice, fault) for fault in faults))
