import numpy as np
import pandas as pd
import pytest
from helpers import by_level, cell_model, fit, frequency, severity
from known import known
from scipy import stats

import bayesrate as br

# Taylor (1997), Table 3.1: exposure, claims in millions, average relativity, base premium.
QUARTERS = [
    (52347, 22.68, 1.0251, 422.6),
    (52579, 22.95, 1.0223, 426.9),
    (53333, 23.23, 1.0233, 425.6),
    (53012, 22.31, 1.0099, 416.7),
    (52549, 22.56, 1.0253, 418.7),
    (52552, 23.16, 1.0397, 423.9),
    (53341, 23.11, 1.0336, 419.2),
    (53994, 23.57, 1.0336, 422.3),
    (54501, 23.65, 1.0305, 421.1),
    (54763, 23.24, 1.0120, 419.4),
    (54788, 23.16, 0.9997, 422.9),
    (55002, 22.95, 0.9853, 423.5),
]


def test_taylors_table():
    history = pd.DataFrame(QUARTERS, columns=["exposure", "cost", "relativity", "printed"])
    history = history.assign(quarter=range(12), pure_premium=1e6 * history.cost / history.exposure)
    mix = br.Fixed("quarter", dict(history.relativity) | {"base": 1.0})
    found = fit(cell_model([mix]), history).base_premium(period="quarter")
    assert found.loc["total", "mean"] == pytest.approx(421.902, abs=5e-4)
    # Costs are printed to four figures, which moves a premium by up to 0.1.
    np.testing.assert_allclose(found["mean"][:12], history.printed, atol=0.15)
    np.testing.assert_allclose(found["average_relativity"][:12], history.relativity)
    assert 419 < found.loc["total", "lower"] < 421 and 423 < found.loc["total", "upper"] < 425


def test_a_changing_mix_leaves_the_base_alone():
    rows = pd.DataFrame({"year": [1, 1, 2, 2, 3], "a": list("xyxyx"), "exposure": [900, 100, 200, 800, 1]})
    rows["claims"] = [90, 20, 20, 160, 0]
    fitted = known(frequency(["a"]), rows, 0.5, effects={"a": [1, 2]}, draws=4000)
    found = fitted.base_premium(rows, period="year")
    np.testing.assert_allclose(found["mean"], [0.1, 0.1, 0, 290 / 2901])
    np.testing.assert_allclose(
        found.loc["1", ["lower", "upper"]], stats.gamma.ppf([0.05, 0.95], 110) / 1100, rtol=0.01
    )
    assert found.loc["3", "lower"] == 0 and found.loc["3", "upper"] > 1
    with pytest.raises(br.DataError, match="year"):
        fitted.base_premium(period="year")


def test_on_the_fitted_rows_it_is_near_the_base_rate(tariff_fit, portfolio):
    found, rate = tariff_fit.base_premium().loc["total"], tariff_fit.parameters().loc["base_rate"]
    assert found["actual"] == pytest.approx(portfolio["amount"].sum())
    np.testing.assert_allclose(found[["mean", "lower", "upper"]], rate[["mean", "lower", "upper"]], rtol=0.01)


def assert_pays_for(fitted, cost):
    """Large losses are priced at the mean of their tail, which is near their average but not equal to it."""
    total = fitted.forecast().loc["total"]
    assert total["expected"] == pytest.approx(cost, abs=0.3 * total["parameter_sd"])


def test_a_cap_loads_back_all_the_cost():
    rng = np.random.default_rng(0)
    claims = pd.DataFrame({"a": rng.choice(["x", "y"], 3000), "amount": rng.lognormal(7, 1.2, 3000)})
    fitted = fit(severity(["a"], cap=8000), claims)
    assert claims.amount.clip(upper=8000).sum() < 0.9 * claims.amount.sum()
    assert_pays_for(fitted, claims.amount.sum())
    assert fitted.base_premium().loc["total", "actual"] == pytest.approx(claims.amount.sum())


@pytest.mark.slow
def test_a_tweedie_cap_loads_back_all_the_cost(portfolio):
    model = br.Tweedie(["area"], amount="amount", exposure="exposure", claims="claims", cap=3000)
    assert_pays_for(fit(model, portfolio), portfolio["amount"].sum())


def test_the_justified_scale_is_the_fit_without_the_fixed_one(portfolio):
    scale = {"rural": 0.95, "town": 1.0, "city": 1.05}
    found = fit(frequency(["vehicle", br.Fixed("area", scale)]), portfolio).justified_scale("area")
    free = by_level(fit(frequency(["vehicle", "area"]), portfolio, seed=2).relativities(), "area")
    assert found["given"].to_dict() == pytest.approx(scale)
    np.testing.assert_allclose(found["mean"], free["mean"][found.index], rtol=0.005)
    assert found.loc["city", "lower"] > 1.05
