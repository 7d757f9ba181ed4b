"""Cell models on the Massachusetts tables, against the papers and the classical methods."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, by_level, cell_model, fit, sd_of

import bayesrate as br

TERMS = ["territory", "driver_class"]
TWINS = {
    "normal": "least_squares",
    **{name: name for name in ("poisson", "gamma", "inverse_gaussian", "tweedie")},
}


@pytest.mark.parametrize(
    ("table", "mean", "lower", "upper"),
    [("compulsory", 0.467, 0.305, 0.629), ("collision", 0.375, 0.283, 0.468)],
)
def test_boxcox_power_matches_the_flat_prior_posterior(table, mean, lower, upper, request):
    fitted = fit(cell_model(form="boxcox"), request.getfixturevalue(table))
    assert_clean(fitted)
    found = fitted.parameters().loc["power", ["mean", "lower", "upper"]]
    np.testing.assert_allclose(found, [mean, lower, upper], atol=0.02)
    assert not fitted.forms()["plausible"].any()


def cases():
    for errors in TWINS:
        for form in ("multiplicative", "additive", "inverse", "power"):
            for table in ("compulsory", "collision"):
                if (errors, form) != ("inverse_gaussian", "inverse"):
                    yield pytest.param(table, form, errors, marks=[pytest.mark.slow] * (errors == "tweedie"))


@pytest.mark.parametrize(("table", "form", "errors"), list(cases()))
def test_every_form_samples_cleanly_and_agrees_with_its_classical_twin(table, form, errors, request):
    cells = request.getfixturevalue(table)
    shared = {"form": form, "power": 0.5 if form == "power" else None}
    shared |= {"variance_power": 1.5} if errors == "tweedie" else {}
    fitted = fit(cell_model(errors=errors, **shared), cells)
    assert_clean(fitted)
    if form == "inverse":
        return  # These rates are far from inverse-linear, so the posterior is skewed and its mean is no mode.
    twin = br.classical.minimum_bias(
        cells, TERMS, rate="pure_premium", exposure="exposure", method=TWINS[errors], **shared
    )
    both = fitted.relativities().merge(twin.relativities(), on=["term", "level"])
    assert len(both) == cells[TERMS].nunique().sum()
    # The twin is a mode. A thin level's posterior leans right, so its median is nearer to that than its mean.
    median = fitted.relativities(prob=1e-9)["lower"]
    assert ((median - both["relativity"]).abs() <= 0.25 * sd_of(both) + 1e-12).all()


def test_inverse_form_agrees_with_its_twin_where_it_fits(data_dir):
    cells, terms = pd.read_csv(data_dir / "uk_own_damage.csv"), ["OwnerAge", "Model", "CarAge"]
    roles = {"rate": "AvCost", "exposure": "NClaims", "form": "inverse"}
    fitted = fit(br.CellModel(terms, errors="gamma", **roles), cells)
    both = fitted.relativities().merge(
        br.classical.minimum_bias(cells, terms, method="gamma", **roles).relativities(), on=["term", "level"]
    )
    assert ((both["mean"] - both["relativity"]).abs() <= 0.25 * sd_of(both) + 1e-12).all()
    assert fitted.left_out["count"].tolist() == [5]
    grid = fitted.rates()
    assert len(grid) == 128 and grid["observed"].isna().sum() == 5 and (grid["mean"] > 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_model_with_no_finite_answer_is_flagged(compulsory, seed):
    with pytest.warns(br.BayesrateWarning, match="does not rule out an infinite rate"):
        fitted = fit(
            cell_model(form="inverse", errors="inverse_gaussian"), compulsory, seed, draws=500, chains=2
        )
    assert not fitted.diagnostics().ok


def test_learned_powers_agree_with_maximum_likelihood(collision):
    fitted = fit(cell_model(form="boxcox", exposure_power=None), collision)
    assert_clean(fitted)
    twin = br.classical.boxcox(
        collision, TERMS, rate="pure_premium", exposure="exposure", exposure_power=None
    )
    found = fitted.parameters()
    assert found.loc["power", "lower"] < twin.power < found.loc["power", "upper"]
    assert_clean(fit(cell_model(form="power"), collision))


def test_exposure_power_is_recovered():
    rng = np.random.default_rng(1)
    exposure = np.exp(rng.uniform(2, 9, 400))
    cells = pd.DataFrame({"g": np.arange(400) % 4, "exposure": exposure})
    cells["pure_premium"] = 100 + 10 * cells["g"] + rng.normal(0, np.sqrt(900 / exposure**0.6))
    found = fit(cell_model(["g"], form="additive", exposure_power=None), cells).parameters()
    for name, truth in (("exposure_power", 0.6), ("dispersion", 900)):
        assert abs(found.loc[name, "mean"] - truth) < 3 * found.loc[name, "sd"]


def test_additive_posterior_is_weighted_least_squares(compulsory):
    import statsmodels.formula.api as smf

    formula = "pure_premium ~ C(territory, Treatment(8)) + C(driver_class)"
    classical = smf.wls(formula, compulsory, weights=compulsory["exposure"]).fit()
    table = fit(cell_model(form="additive"), compulsory).relativities()
    row, name = by_level(table, "driver_class").loc["22&42"], "C(driver_class)[T.22&42]"
    expected = classical.conf_int(0.1).loc[name]
    np.testing.assert_allclose(
        row[["difference_lower", "difference_upper"]].astype(float), expected, atol=0.15 * classical.bse[name]
    )
    assert "base levels" in table.attrs["note"]


def test_harringtons_groups_lower_the_top_cells(compulsory):
    urban = [13, 14, 15]
    groups = {
        "married": {"territory": urban, "driver_class": "50"},
        "young men": {"territory": urban, "driver_class": ["20&40", "22&42"]},
    }
    fitted = fit(
        cell_model([*TERMS, br.Interaction(*TERMS, groups=groups)], form="boxcox", power=0), compulsory
    )
    import statsmodels.formula.api as smf

    inside = compulsory["territory"].isin(urban)
    frame = compulsory.assign(
        a=inside & (compulsory["driver_class"] == "50"),
        b=inside & compulsory["driver_class"].isin(["20&40", "22&42"]),
    )
    classical = smf.wls(
        "np.log(pure_premium) ~ C(territory) + C(driver_class) + a + b", frame, weights=frame["exposure"]
    ).fit()
    found = fitted.parameters().loc["territory:driver_class[young men]"]
    assert found["upper"] < 0
    assert found["mean"] == pytest.approx(classical.params["b[T.True]"], abs=0.1 * found["sd"])


@pytest.mark.parametrize("pooled", [True, False])
def test_tables_multiply_to_the_price(pooled, compulsory):
    fitted = fit(
        cell_model([*TERMS, br.Interaction(*TERMS, pooled=pooled)], within_variance=4e5),
        compulsory.drop(index=9),
    )
    assert_clean(fitted)
    draws, risk = (
        fitted.idata.posterior,
        pd.DataFrame({"territory": [2, 14], "driver_class": ["30&31", "50"]}),
    )
    predicted = fitted.predict(risk)
    assert predicted["new_level"].tolist() == [True, False]
    for (territory, name), expected in zip(risk.to_numpy(), predicted["mean"], strict=True):
        product = (
            draws["base_rate"]
            * draws["territory"].sel(territory_level=str(territory))
            * draws["driver_class"].sel(driver_class_level=name)
        )
        product *= draws["territory:driver_class"].sel(
            {"territory:driver_class_level": f"{territory} | {name}"}
        )
        assert float(product.mean()) == pytest.approx(expected, rel=1e-9)


def test_pooled_interaction_with_a_learned_variance_samples_cleanly(collision):
    assert_clean(fit(cell_model([*TERMS, br.Interaction(*TERMS)], errors="gamma"), collision))


def test_a_negative_rate_is_reported():
    cells = pd.DataFrame(
        {"a": list("xxyy"), "b": list("uvuv"), "pure_premium": [1, 2, 3, 100], "exposure": [1, 9, 9, 9]}
    )
    with pytest.warns(br.BayesrateWarning, match="negative or infinite in 1 cell"):
        fitted = fit(cell_model(["a", "b"], form="additive", within_variance=50), cells)
    assert not fitted.diagnostics().ok
    with pytest.warns(
        br.BayesrateWarning, match=r"1 row has a rate that is zero, negative or infinite \(row 0\)"
    ):
        assert fitted.predict(cells)["mean"][0] < 0


def test_a_table_with_no_noise_is_reproduced():
    cells = pd.DataFrame(
        [(a, b, 50.0 * (1 + a) * (2 + b), 100.0) for a in range(4) for b in range(3)],
        columns=["a", "b", "pure_premium", "exposure"],
    )
    np.testing.assert_allclose(
        fit(cell_model(["a", "b"]), cells).predict(cells)["mean"], cells["pure_premium"], rtol=1e-4
    )


def test_rates_and_simulations(boxcox_fit, compulsory):
    grid = boxcox_fit.rates().merge(compulsory.astype({"territory": str}), on=TERMS)
    assert len(grid) == 105
    np.testing.assert_allclose(grid["observed"], grid["pure_premium"])
    np.testing.assert_allclose(grid["mean"], boxcox_fit.predict(grid)["mean"])
    assert np.average(grid["mean"], weights=grid["exposure_x"]) == pytest.approx(49.24, rel=0.005)
    future = boxcox_fit.simulate(compulsory, seed=1)
    inside = (future.quantile(0.05, axis=1) < compulsory["pure_premium"]) & (
        compulsory["pure_premium"] < future.quantile(0.95, axis=1)
    )
    assert 0.85 < inside.mean() <= 0.99
