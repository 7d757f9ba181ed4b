import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from bayesrate.errors import DataError, SpecError
from bayesrate.families.tweedie.density import cdf, joint_logpdf, logpdf, prepare, sample

MEAN = 100.0
GRID = list(itertools.product([0.001, 0.3, 5, 130, 10_000], [1.01, 1.3, 1.7, 1.99]))


def dispersion_for(claims, power):
    return MEAN ** (2 - power) / (claims * (2 - power))


@pytest.mark.parametrize(("claims", "power"), GRID)
def test_densities_and_cdf_equal_the_poisson_mixture_of_gammas(claims, power):
    dispersion, shape = dispersion_for(claims, power), (2 - power) / (power - 1)
    y = MEAN + np.sqrt(dispersion * MEAN**power) * np.array([-6, -2, 0, 0.5, 3, 20])
    y = np.append(y[y > 0], [0.3 * MEAN, MEAN / claims])
    n = np.arange(1, 2 * claims + 600)[:, None].round()
    total = stats.gamma(n * shape, scale=MEAN / claims / shape)
    joint = stats.poisson.logpmf(n, claims) + total.logpdf(y)
    # SciPy's gamma density cancels numbers as large as its log gamma, and keeps their rounding.
    close = {"rtol": 1e-11, "atol": 1e-12 + 1e-15 * abs(special.gammaln(claims * (1 + shape)))}
    assert_allclose(joint_logpdf(y, n, MEAN, dispersion, power), joint, **close)
    assert_allclose(logpdf(y, MEAN, dispersion, power), special.logsumexp(joint, axis=0), **close)
    below = np.exp(-claims) + (stats.poisson.pmf(n, claims) * total.cdf(y)).sum(axis=0)
    assert_allclose(cdf(y, MEAN, dispersion, power), below, rtol=1e-9, atol=1e-300)
    assert logpdf(0, MEAN, dispersion, power) == pytest.approx(-claims)
    assert cdf(0, MEAN, dispersion, power) == pytest.approx(np.exp(-claims))


def test_density_keeps_its_digits_with_many_claims():
    # The mixture of gammas, summed in 40-digit arithmetic.
    assert logpdf(100, 100, 0.01, 1.01) == pytest.approx(-0.9419731534044419, abs=1e-13)


def test_reference_table(data_dir):
    table = pd.read_csv(data_dir.parent / "reference" / "tweedie_logpdf.csv")
    assert_allclose(logpdf(table.y, table["mean"], table.dispersion, table.power), table.logpdf, rtol=1e-8)


@pytest.mark.parametrize(("claims", "power"), [(0.01, 1.5), (2, 1.2), (2, 1.8), (1e4, 1.6), (1e10, 1.4)])
def test_density_integrates_to_one_with_the_stated_moments(claims, power):
    dispersion = dispersion_for(claims, power)
    variance = dispersion * MEAN**power
    reach = 12 * np.sqrt(variance) / MEAN
    y = MEAN * np.exp(np.linspace(*((-reach, reach) if claims > 100 else (-130, 10)), 8001))
    weight = y * np.exp(logpdf(y, MEAN, dispersion, power))
    mass = np.exp(-claims)
    assert integrate.trapezoid(weight, np.log(y)) + mass == pytest.approx(1, rel=1e-9)
    spread = integrate.trapezoid(weight * (y - MEAN) ** 2, np.log(y)) + mass * MEAN**2
    assert spread == pytest.approx(variance, rel=1e-9)


def test_draws_follow_the_distribution():
    size = 200_000
    draws = sample(np.random.default_rng(1), np.full(size, 3.0), 2.0, 1.6)
    assert draws.mean() == pytest.approx(3, abs=4 * np.sqrt(2 * 3**1.6 / size))
    assert draws.var() == pytest.approx(2 * 3**1.6, rel=0.03)
    points = np.array([0, 0.1, 1, 3, 10])
    assert_allclose((draws[:, None] <= points).mean(axis=0), cdf(points, 3, 2, 1.6), atol=2 / np.sqrt(size))


def test_draws_at_the_edges():
    rng = np.random.default_rng(1)
    assert_array_equal(sample(rng, [0, 1], [1, np.inf], 1.5), [0, 0])
    assert sample(rng, 1, 1, 1.5).shape == ()
    with pytest.raises(SpecError, match="power must lie strictly between 1 and 2, but got 2"):
        sample(rng, 1, 1, [1.5, 2])


def test_arguments_broadcast():
    y, mean, power = np.array([0, 0.5, 4]), np.array([[1], [2]]), np.array([[1.2], [1.8]])
    for function in logpdf, cdf, lambda y, *rest: joint_logpdf(y, np.ceil(y), *rest):
        singly = [[function(value, mean[i, 0], 2, power[i, 0]) for value in y] for i in range(2)]
        assert_allclose(function(y, mean, 2, power), singly, rtol=1e-13)


def test_impossible_outcomes():
    assert_array_equal(logpdf([-1, np.inf, np.nan], 1, 1, 1.5), [-np.inf, -np.inf, np.nan])
    assert_array_equal(cdf([-1, np.inf, np.nan], 1, 1, 1.5), [0, 1, np.nan])
    assert_array_equal(joint_logpdf([0, 0, 1, 1], [0, 1, 0, 1.5], 1, 1, 1.5), [-2] + [-np.inf] * 3)


def test_wild_arguments_end_and_are_nan_when_out_of_range():
    sizes = [np.nan, -1, 0, 1e-300, 1e-14, 1, 1e14, 1e300, np.inf]
    powers = [np.nan, 0, 1, 1 + 1e-15, 1.5, 2 - 1e-15, 2, np.inf]
    y, mean, dispersion, power = np.meshgrid(sizes, sizes, sizes, powers)
    valid = (mean > 0) & (dispersion > 0) & np.isfinite(mean + dispersion) & (power > 1) & (power < 2)
    for function in logpdf, cdf:
        assert np.isnan(function(y, mean, dispersion, power)[~valid]).all()


def test_prepare_merges_duplicates_and_names_bad_rows():
    log_y, log_weight, count = prepare([2, 0, 2, 2, 3], [1, 0, 1, 0.5, 1])
    rows = sorted(zip(np.exp(log_y), np.exp(log_weight), count, strict=True))
    assert_allclose(rows, [(2, 0.5, 1), (2, 1, 2), (3, 1, 1)])
    with pytest.raises(DataError, match=r"3 rows \(at 0, 2, 3\)"):
        prepare([-1, 1, 1, np.nan], [1, 1, 0, 1])


def test_import_is_light():
    code = "import sys, bayesrate.families.tweedie.density\n"
    code += "print({'numba', 'pytensor', 'pymc'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
