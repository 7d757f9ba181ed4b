"""Minimum bias, the traditional method and Box-Cox: against other programs, invariances and bad input."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

from bayesrate import classical, datasets
from bayesrate.errors import BayesrateWarning, DataError, SpecError

TERMS = ["territory", "driver_class"]
ROLES = {"rate": "pure_premium", "exposure": "exposure"}
FITS = [classical.minimum_bias, classical.traditional, classical.boxcox]


@pytest.fixture
def cells():
    return datasets.load("massachusetts_compulsory")


def dummies(cells):
    return sm.add_constant(pd.get_dummies(cells[TERMS].astype(str), drop_first=True, dtype=float)).to_numpy()


def square(rates, exposure=1.0):
    return pd.DataFrame(
        {"territory": list("aabb"), "driver_class": list("xyxy"), "pure_premium": rates, "exposure": exposure}
    )


@pytest.mark.filterwarnings("ignore:.*link function does not respect")
@pytest.mark.parametrize("power", [0, 1, -1, 0.5])
@pytest.mark.parametrize(
    ("method", "variance", "weight"),
    [
        ("poisson", 1, lambda w, y: w),
        ("least_squares", 0, lambda w, y: w),
        ("normal", 0, lambda w, y: w**2),
        ("exponential", 2, lambda w, y: w**0),
        ("gamma", 2, lambda w, y: w),
        ("modified_chi_square", 0, lambda w, y: w / y),
        ("inverse_gaussian", 3, lambda w, y: w),
        ("tweedie", 1.6, lambda w, y: w),
    ],
)
def test_agrees_with_statsmodels(cells, method, variance, weight, power):
    extra = {"variance_power": variance} if method == "tweedie" else {}
    if power == -1:
        # On the whole table statsmodels steps to negative means, as nothing keeps its inverse link positive.
        cells = cells[cells["driver_class"].isin(["10&12", "15", "24&26", "30&31"])]
    fit = classical.minimum_bias(cells, TERMS, **ROLES, method=method, form="power", power=power, **extra)
    link = sm.families.links.Power(power) if power else sm.families.links.Log()
    y, family = cells["pure_premium"], sm.families.Tweedie(link, var_power=variance)
    peer = sm.GLM(y, dummies(cells), family, var_weights=weight(cells["exposure"] / 1e4, y))
    assert_allclose(fit.fitted, peer.fit(tol_criterion="params", atol=1e-13, rtol=1e-10).mu, rtol=1e-6)


@pytest.mark.parametrize("power", [0, 1, -1, 0.5])
def test_zero_bias_balances_and_chi_square_is_least(cells, power):
    options = {**ROLES, "form": "power", "power": power}
    y, w, x = cells["pure_premium"], cells["exposure"], dummies(cells)
    balanced = classical.minimum_bias(cells, TERMS, method="zero_bias", **options)
    assert_allclose(x.T @ (w * balanced.fitted), x.T @ (w * y), rtol=1e-9)
    f = classical.minimum_bias(cells, TERMS, method="chi_square", **options).fitted
    assert_allclose(x.T @ (w * (y / f) ** 2 * f ** (1 - power)), x.T @ (w * f ** (1 - power)), rtol=1e-9)


def test_inverse_form_near_the_edge_of_its_range(cells):
    y, w, x = cells["pure_premium"], cells["exposure"], dummies(cells)
    f = classical.minimum_bias(cells, TERMS, **ROLES, form="inverse").fitted
    assert (f > 0).all()
    assert_allclose(x.T @ (w * f * f), x.T @ (w * f * y), rtol=1e-9)
    # With inverse Gaussian errors the equations are linear in 1 / mean, and their one root is out of range.
    assert sm.WLS(1 / y, x, weights=w * y).fit().fittedvalues[104] < 0
    with pytest.raises(DataError, match=r"runs to infinity \(row 104\)"):
        classical.minimum_bias(cells, TERMS, **ROLES, form="inverse", method="inverse_gaussian")


@pytest.mark.parametrize("cover", ["compulsory", "collision"])
def test_boxcox_maximum_agrees_with_statsmodels(cover):
    cells = datasets.load(f"massachusetts_{cover}")
    y, x = cells["pure_premium"], dummies(cells)

    def loss(power):
        peer = sm.WLS(stats.boxcox(y, power), x, weights=cells["exposure"]).fit()
        return -peer.llf - (power - 1) * np.log(y).sum()

    best = optimize.minimize_scalar(loss, (0, 1)).x
    assert classical.boxcox(cells, TERMS, **ROLES).power == approx(best, abs=1e-6)


def test_exposure_is_a_weight_not_an_offset():
    data = pd.DataFrame({"pure_premium": [100, 1000], "exposure": [1, 0.1]})
    fit = classical.minimum_bias(data, [], **ROLES, method="tweedie", variance_power=1.5)
    assert fit.base_rate == approx(181.82, abs=0.005)
    assert fit.relativities().empty


@pytest.mark.parametrize(("power", "d"), [(0, 1), (1e-12, 1), (0.45, 1), (-0.5, 0.6), (1, 0)])
def test_boxcox_agrees_with_statsmodels(cells, power, d):
    fit = classical.boxcox(cells, TERMS, **ROLES, power=power, exposure_power=d)
    y = cells["pure_premium"]
    peer = sm.WLS(stats.boxcox(y, power), dummies(cells), weights=cells["exposure"] ** d).fit()
    assert fit.log_likelihood() == approx(peer.llf + (power - 1) * np.log(y).sum())
    assert_allclose(stats.boxcox(fit.fitted, power), peer.fittedvalues)


def test_boxcox_estimates_both_powers(cells):
    y, x = cells["pure_premium"], dummies(cells)

    def loss(power, d):
        peer = sm.WLS(stats.boxcox(y, power), x, weights=cells["exposure"] ** d).fit()
        return -peer.llf - (power - 1) * np.log(y).sum()

    best = optimize.minimize(lambda v: loss(*v), [0.5, 1], method="Nelder-Mead", tol=1e-6)
    fit = classical.boxcox(cells, TERMS, **ROLES, exposure_power=None)
    assert [fit.power, fit.exposure_power, fit.log_likelihood()] == approx([*best.x, -best.fun], abs=1e-4)
    statistic = 2 * (optimize.minimize_scalar(lambda power: loss(power, 1), (0, 1)).fun - best.fun)
    test = fit.tests().loc["exposure_power = 1"]
    assert [test["statistic"], test["p_value"]] == approx([statistic, stats.chi2.sf(statistic, 1)], rel=1e-5)


def test_a_given_power_is_tested_against_the_maximum(cells):
    free, given = (classical.boxcox(cells, TERMS, **ROLES, power=power) for power in (None, 0.3))
    statistic = given.tests().loc["power = 0.3", "statistic"]
    assert statistic == approx(2 * (free.log_likelihood() - given.log_likelihood()))


@pytest.mark.parametrize("method", FITS)
def test_units_order_and_base_change_no_price(cells, method):
    before = cells.copy()
    fit = method(cells, TERMS, **ROLES)
    pd.testing.assert_frame_equal(cells, before)
    other = cells.sample(frac=1, random_state=0)
    other = other.assign(pure_premium=other["pure_premium"] * 1e6, exposure=other["exposure"] / 1e9)
    moved = method(other, TERMS, **ROLES, base={"territory": 1.0})
    assert_allclose(moved.fitted.sort_index(), fit.fitted * 1e6, rtol=1e-6)
    assert moved.relativities().loc[0, "relativity"] == 1
    assert fit.relativities().query("relativity == 1")["level"].tolist() == ["8", "10&12"]


def test_relativities_hold_the_others_at_base(cells):
    fit = classical.minimum_bias(cells, TERMS, **ROLES, form="inverse")
    table = fit.relativities().query("term == 'territory'")
    rates = fit.fitted[cells["driver_class"] == "10&12"].to_numpy()
    assert_allclose(table["relativity"], rates / fit.base_rate)
    assert_allclose(table["difference"], rates - fit.base_rate, atol=1e-10)
    assert_allclose(table["exposure"], cells.groupby("territory")["exposure"].sum())
    assert "other factors at base" in repr(fit)
    assert "difference" not in classical.traditional(cells, TERMS, **ROLES).relativities()


def test_predict_matches_by_label(cells):
    fit = classical.traditional(cells, TERMS, **ROLES)
    risks = pd.DataFrame({"territory": [7, "7", 7.0], "driver_class": 15}, index=[4, 4, 1])
    assert list(fit.predict(risks).index) == [4, 4, 1]
    assert_allclose(fit.predict(risks), fit.fitted[42])
    assert fit.predict(risks.iloc[:0]).empty
    with pytest.raises(DataError, match="not fitted: '99'"):
        fit.predict(risks.assign(territory=99))
    with pytest.raises(DataError, match="a missing level"):
        fit.predict(risks.assign(territory=None))


@pytest.mark.parametrize("method", FITS)
def test_rows_with_no_exposure_are_counted(cells, method):
    empty = pd.DataFrame({"territory": [1, 99], "driver_class": "15", "exposure": 0}, index=[200, 201])
    fit = method(pd.concat([cells, empty]), TERMS, **ROLES)
    assert fit.left_out == 2
    assert "2 more left out" in repr(fit)
    assert fit.fitted[200] == fit.fitted[0] == approx(method(cells, TERMS, **ROLES).fitted[0])
    assert np.isnan(fit.fitted[201])


@pytest.mark.parametrize("method", FITS)
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("exposure", -1, "a negative exposure"),
        ("exposure", None, "a missing or infinite value"),
        ("pure_premium", -1, "a negative rate"),
        ("pure_premium", " ", "a missing or infinite value"),
        ("pure_premium", np.inf, "a missing or infinite value"),
        ("driver_class", None, "a missing level"),
    ],
)
def test_bad_values_are_named(cells, method, column, value, message):
    cells = cells.astype(object)
    cells.loc[12, column] = value
    with pytest.raises(DataError, match=rf"1 row has {message} \(column '{column}', row 12\)") as raised:
        method(cells, TERMS, **ROLES)
    assert "invalid" not in str(raised.value)


@pytest.mark.parametrize("method", FITS)
def test_text_among_numbers_is_named(cells, method):
    cells = cells.astype(object)
    cells.loc[12, "pure_premium"] = "$5"
    with pytest.raises(
        DataError, match=r"numbers are needed in 1 row \(column 'pure_premium', row 12\): '\$5'"
    ):
        method(cells, TERMS, **ROLES)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"terms": ["teritory"]}, DataError, "Did you mean 'territory'"),
        ({"terms": [*TERMS, "region"]}, DataError, "'territory', 'region' are confounded"),
        ({"terms": ["exposure"]}, SpecError, "two roles"),
        ({"terms": TERMS * 2}, SpecError, "twice"),
        ({"method": "poison"}, SpecError, "Did you mean 'poisson'"),
        ({"method": "tweedie"}, SpecError, "needs a variance_power"),
        ({"variance_power": 1.5}, SpecError, "goes with method='tweedie'"),
        ({"form": "power"}, SpecError, "needs a power"),
        ({"form": "power", "power": np.nan}, SpecError, "power must be a number, not nan"),
        ({"power": 0.5}, SpecError, "goes with form='power'"),
        ({"base": {"territory": 99}}, DataError, "Base level '99'"),
        ({"base": {"zone": 1}}, SpecError, "not a factor"),
    ],
)
def test_bad_arguments(cells, options, error, message):
    with pytest.raises(error, match=message):
        classical.minimum_bias(
            cells.assign(region=cells["territory"] // 4), **{"terms": TERMS, **ROLES, **options}
        )


def test_zero_rates(cells):
    cells.loc[3, "pure_premium"] = 0
    assert classical.minimum_bias(cells, TERMS, **ROLES).fitted[3] > 0
    with pytest.raises(DataError, match=r"rate of zero.*row 3"):
        classical.boxcox(cells, TERMS, **ROLES)
    with pytest.raises(DataError, match=r"rate of zero.*row 3"):
        classical.minimum_bias(cells, TERMS, **ROLES, method="modified_chi_square")
    cells.loc[cells["territory"] == 2, "pure_premium"] = 0
    for iterate in (True, False):
        with pytest.raises(DataError, match="'territory' is '2'"):
            classical.traditional(cells, TERMS, **ROLES, iterate=iterate)


def test_a_rate_below_zero_is_reported():
    with pytest.warns(BayesrateWarning, match=r"no positive rate for 1 row \(row 0\)"):
        fit = classical.minimum_bias(
            square([1, 1, 1, 100]), TERMS, **ROLES, method="zero_bias", form="additive"
        )
    assert fit.fitted[0] == approx(-23.75)
    assert np.isnan(fit.chi_square)


@pytest.mark.parametrize(
    ("data", "form"),
    [(square([0, 1, 1, 100]), "additive"), (square([0, 5, 5, 1], [1, 1, 1, 0]), "multiplicative")],
)
def test_no_solution_is_an_error(data, form):
    with pytest.raises(DataError, match=r"did not converge: the fitted rate runs to zero \(row 0\)"):
        classical.minimum_bias(data, TERMS, **ROLES, form=form)


def test_boxcox_refuses_what_the_data_cannot_settle(cells):
    with pytest.raises(DataError, match="as many parameters"):
        classical.boxcox(square([1, 2, 3, 4], [1, 1, 1, 0]), TERMS, **ROLES)
    with pytest.raises(DataError, match="same exposure"):
        classical.boxcox(cells.assign(exposure=2), TERMS, **ROLES, exposure_power=None)
    with pytest.raises(DataError, match="exactly"):
        classical.boxcox(cells.assign(pure_premium=5), TERMS, **ROLES)
    with pytest.raises(DataError, match="still rising"):
        classical.boxcox(cells.assign(pure_premium=cells["pure_premium"] ** 0.01), TERMS, **ROLES)


def test_public_names_and_light_import():
    assert classical.__all__ == ["boxcox", "buhlmann_straub", "minimum_bias", "sur", "traditional"]
    code = "import sys, bayesrate.classical; assert not {'pymc', 'scipy.stats'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
