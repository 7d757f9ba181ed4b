import numpy as np
import pytest
import statsmodels.api as sm

from bayesrate.comparison.metrics import by_band, deviance, gini, scores


def test_gini_is_weighted_by_exposure():
    assert gini(np.array([9.0, 2]), np.array([9.0, 1]), np.array([1.0, 2])) == pytest.approx(0.0818, abs=5e-5)


def test_constant_predictions_rank_nothing_in_any_row_order():
    actual, exposure = np.arange(1.0, 51), np.linspace(2, 1, 50)
    for step in (1, -1):
        found = scores(actual[::step], exposure[::step], np.ones(50), 1)
        assert (found["gini"], found["lift"]) == pytest.approx((0, 1), abs=1e-12)


def test_gini_equals_its_definition_over_pairs_with_ties():
    rng = np.random.default_rng(0)
    actual, exposure, rate = rng.gamma(1, size=60), rng.random(60), rng.integers(1, 6, 60) * 1.0
    pairs = actual @ np.sign(rate[:, None] - rate) @ exposure / actual.sum() / exposure.sum()
    assert gini(actual, exposure, rate) == pytest.approx(pairs)


@pytest.mark.parametrize("power", [0, 1, 1.4, 2, 3])
def test_deviance_matches_statsmodels(power):
    rng = np.random.default_rng(1)
    y, exposure, rate = rng.gamma(2, size=(3, 40))
    y[:10] *= power >= 2
    f = sm.families
    family = {0: f.Gaussian(), 1: f.Poisson(), 2: f.Gamma(), 3: f.InverseGaussian()}.get(power)
    expected = (family or f.Tweedie(var_power=power)).deviance(y, rate, var_weights=exposure)
    assert deviance(y * exposure, exposure, rate, power) == pytest.approx(expected)


def test_a_negative_rate_has_infinite_deviance():
    assert deviance(np.ones(2), np.ones(2), np.array([1.0, -1]), 1) == np.inf


def test_a_row_on_an_edge_is_shared_between_bands():
    (sums,) = by_band(np.array([2.0, 1]), np.array([1.0, 3]), np.array([10.0, 6]), bands=2)
    assert sums == pytest.approx([4, 12])
