import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from benchmarks import screen_false_alarms
from helpers import cell_model, frequency, severity
from known import at_mode
from scipy import stats

import bayesrate as br

DEPARTURES = 0.1 * np.random.default_rng(0).standard_normal((5, 4))


@pytest.fixture(scope="module")
def table():
    """Well-filled cells, with departures of 10% between a and b and none elsewhere."""
    rng = np.random.default_rng(1)
    frame = pd.MultiIndex.from_product(
        [range(5), range(4), range(3), range(20)], names=list("abcr")
    ).to_frame(index=False)
    eta = 0.1 * frame.a - 0.2 * frame.b + 0.1 * frame.c + DEPARTURES[frame.a, frame.b]
    frame["exposure"] = rng.uniform(100, 400, len(frame))
    return frame.assign(
        claims=rng.poisson(0.1 * frame.exposure * np.exp(eta)),
        pure_premium=rng.normal(1 + 0.3 * eta, 0.5 / np.sqrt(frame.exposure)),
    )


def test_agrees_with_the_likelihood_ratio(table):
    found = at_mode(frequency(list("abc")), table).screen_interactions().set_index("term")
    settings = {"data": table, "family": sm.families.Poisson(), "exposure": table.exposure}
    main = smf.glm("claims ~ C(a) + C(b) + C(c)", **settings).fit()
    for a, b in ("ab", "ac", "bc"):
        full = smf.glm(f"claims ~ C(a) + C(b) + C(c) + C({a}):C({b})", **settings).fit()
        ratio = (main.deviance - full.deviance) / (full.pearson_chi2 / full.df_resid)
        assert found.loc[f"{a}:{b}", "statistic"] == pytest.approx(ratio, rel=0.03)
        assert found.loc[f"{a}:{b}", "df"] == pytest.approx(main.df_resid - full.df_resid, rel=0.01)
    assert found.index[0] == "a:b" and "clear evidence" in found["sentence"].iloc[0]
    # Main effects absorb the departures' row and column means. Noise of 0.025 a combination blurs the rest.
    left = DEPARTURES - DEPARTURES.mean(axis=0) - DEPARTURES.mean(axis=1, keepdims=True) + DEPARTURES.mean()
    assert found["spread"].iloc[0] == pytest.approx(np.sqrt(np.sum(left**2) / 12), abs=2 * 0.025 / 12**0.5)
    assert all("clear" not in text for text in found["sentence"].iloc[1:])


def test_one_row_a_combination_gives_tukeys_test(compulsory):
    found = at_mode(cell_model(), compulsory, dispersion=1e-3).screen_interactions().iloc[0]
    settings = {"family": sm.families.Gaussian(sm.families.links.Log()), "var_weights": compulsory.exposure}
    formula = "pure_premium ~ C(territory) + C(driver_class)"
    main = smf.glm(formula, compulsory, **settings).fit()
    squared = compulsory.assign(z=np.log(main.fittedvalues) ** 2)
    full = smf.glm(formula + " + z", squared, **settings).fit()
    assert found["df"] == 1 and "Tukey" in found["sentence"]
    assert found["statistic"] == pytest.approx((main.deviance - full.deviance) / full.scale, rel=0.1)


def test_counts_need_no_replication(table):
    cells = table.groupby(["a", "b"], as_index=False)[["exposure", "claims"]].sum()
    found = at_mode(frequency(["a", "b"]), cells).screen_interactions().iloc[0]
    glm = smf.glm("claims ~ C(a) + C(b)", cells, family=sm.families.Poisson(), exposure=cells.exposure).fit()
    assert found["statistic"] == pytest.approx(glm.pearson_chi2, rel=0.01)
    assert found["p_value"] == pytest.approx(stats.chi2.sf(found["statistic"], found["df"]))


@pytest.mark.slow
@pytest.mark.parametrize("case", [screen_false_alarms.counts, screen_false_alarms.sizes])
def test_thin_cells_raise_no_more_alarms_than_they_should(case):
    found = screen_false_alarms.p_values(case, 50)
    assert np.sum(found < 0.05) <= stats.binom.ppf(0.995, len(found), 0.05)
    assert 0.35 < np.mean(found < 0.5) < 0.65


def test_pairs_in_the_model_are_skipped(table):
    found = at_mode(frequency([*"abc", br.Interaction("b", "a")]), table).screen_interactions()
    assert set(found["term"]) == {"a:c", "b:c"}
    alone = at_mode(frequency(["a"]), table).screen_interactions()
    assert alone.empty and list(alone) == list(found)


def test_a_wrong_curve_or_scale_is_no_interaction_but_a_slope_by_level_is():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": rng.uniform(-1, 1, 3000)} | {name: rng.integers(3, size=3000) for name in "abc"}
    )
    eta = 0.3 * frame.x**2 + 0.2 * frame.c + 0.2 * frame.x * (frame.a - 1)
    frame["amount"] = rng.gamma(4, np.exp(eta) / 4)
    terms = [br.Linear("x"), "a", "b", br.Fixed("c", {0: 1, 1: 1, 2: 1})]
    found = at_mode(severity(terms), frame, dispersion=0.25).screen_interactions()
    assert list(found["term"][found["sentence"].str.contains("clear")]) == ["x:a"]
    assert "5 bands" in found["sentence"][0]


def test_a_factor_within_another_cannot_be_tested(table):
    nested = table.assign(fine=table.a * 20 + table.r)
    found = at_mode(frequency(["a", br.Pooled("fine")]), nested).screen_interactions().iloc[0]
    assert (found["df"], found["p_value"]) == (0, 1) and "cannot show" in found["sentence"]


def test_a_huge_factor_is_tested_on_its_largest_levels():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": rng.zipf(1.2, 20_000) % 5000, "b": rng.integers(2, size=20_000), "exposure": 1.0}
    )
    frame["claims"] = rng.poisson(0.3 * np.exp(0.5 * rng.standard_normal((5000, 2))[frame.a, frame.b]))
    found = at_mode(frequency([br.Pooled("a"), "b"]), frame).screen_interactions().iloc[0]
    assert found["p_value"] < 1e-6 and "300 largest" in found["sentence"]


def test_frequency_and_severity_are_screened_apart(tariff_fit):
    found = tariff_fit.screen_interactions()
    assert found["part"].value_counts().to_dict() == {"frequency": 6, "severity": 3}
    assert found["p_value"].is_monotonic_increasing and not found["sentence"].str.contains("clear").any()


def test_numbers_that_were_not_recorded_are_screened_as_a_band(table):
    is_blank = table["r"] == 0
    rate = np.where(is_blank & (table["c"] == 0), 0.2, 0.1)
    claims = np.random.default_rng(2).poisson(rate * table["exposure"])
    rows = table.assign(r=table["r"].mask(is_blank), claims=claims)
    found = at_mode(frequency(["c", br.Linear("r", missing="level")]), rows).screen_interactions()
    assert "clear evidence" in found["sentence"].item()
