"""Each law's survival, excess, quantiles, variance and draws describe one distribution."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayesrate.claims.laws import FamilyLaw, Paid, Scaled, Spliced
from bayesrate.claims.pareto import Pareto
from bayesrate.claims.residuals import ResidualLaw, fit_residuals
from bayesrate.families.lognormal import Lognormal

ONE = np.ones(1)
TRUE = stats.lognorm(1.2, scale=np.exp(-(1.2**2) / 2))
"""Of mean 1."""


def residuals(count=3000, draws=1, floor=0.0, ceiling=np.inf):
    rng = np.random.default_rng(1)
    sizes = TRUE.rvs(count, rng)
    floors = rng.choice([floor, 2 * floor], count)
    seen = sizes > floors
    unseen = np.full(draws, -TRUE.logsf(floor))
    return fit_residuals(
        np.minimum(sizes, ceiling)[seen], floors[seen], np.full(seen.sum(), ceiling), unseen, rng
    )


FAMILY = FamilyLaw(Lognormal(scale=1000.0), 0 * ONE, {"dispersion": 1.44 * ONE, "power": 0 * ONE})
RESIDUAL = Scaled(ResidualLaw(residuals(), np.zeros(1, int)), 1000 * ONE)
TAIL = Pareto(0.5 * ONE, 0.6 * ONE, bound=100.0)
SPLICED = Spliced.with_mean(1300 * ONE, RESIDUAL, 4000.0, 0.05 * ONE, TAIL)
LAWS = {
    "family": FAMILY,
    "residual": RESIDUAL,
    "spliced": SPLICED,
    "spliced family": Spliced.with_mean(900 * ONE, FAMILY, 4000.0, 0.02 * ONE, TAIL),
    "paid": Paid(FAMILY, 500 * ONE, 6000 * ONE),
    "paid across the cap": Paid(SPLICED, 1500 * ONE, 20_000 * ONE),
}
POINTS = np.array([0.0, 150, 900, 3900, 4100, 15_000])


def area(function, start):
    x = np.append(start, start + np.geomspace(1e-3, 1e8, 400_000))
    return integrate.trapezoid(function(x), x)


@pytest.mark.parametrize("name", LAWS)
def test_excess_and_variance_are_integrals_of_the_survival(name):
    law = LAWS[name]
    np.testing.assert_allclose(law.excess(POINTS), [area(law.sf, x) for x in POINTS], rtol=2e-4, atol=1e-9)
    assert law.mean[0] == pytest.approx(area(law.sf, 0.0), rel=2e-4)
    square = area(lambda x: 2 * x * law.sf(x), 0.0)
    assert law.variance[0] == pytest.approx(square - law.mean[0] ** 2, rel=0.02)


@pytest.mark.parametrize("name", LAWS)
def test_quantiles_and_draws_follow_the_survival(name):
    law = LAWS[name]
    shares = np.array([0.95, 0.5, 0.2, 0.04])
    np.testing.assert_allclose(law.sf(law.isf(shares)), shares, rtol=1e-6)
    count = 200_000
    draws = law.take(np.zeros(count, int)).sample(np.random.default_rng(1))
    right = law.sf(POINTS)
    error = np.sqrt(right * (1 - right) / count)
    assert (np.abs((draws[:, None] > POINTS).mean(axis=0) - right) <= 4 * error + 1e-12).all()


@pytest.mark.parametrize("name", ["residual", "spliced", "paid"])
def test_a_sum_of_many_claims_is_that_of_single_ones(name):
    rng = np.random.default_rng(1)
    years, claims = 4000, 300
    law = LAWS[name]
    singly = law.take(np.zeros(years * claims, int)).sample(rng).reshape(years, claims).sum(axis=1)
    at_once = law.take(np.zeros(years, int)).sample_sums(np.full(years, claims), rng)
    assert stats.ks_2samp(singly, at_once).pvalue > 0.001


def test_a_spliced_law_has_the_mean_and_nearly_the_chance_asked_for():
    assert SPLICED.mean[0] == pytest.approx(1300)
    assert SPLICED.sf(np.array(4000.0))[0] == pytest.approx(0.05, rel=0.02)
    means = np.array([5.0, 3500, 1e6])  # No body could give the last.
    extreme = Spliced.with_mean(means, RESIDUAL, 4000.0, 0.05 * ONE, TAIL)
    np.testing.assert_allclose(extreme.excess(np.zeros(3)), means, rtol=1e-6)


@pytest.mark.parametrize("layer", [{}, {"floor": 0.3, "ceiling": 12.0}])
def test_residuals_recover_a_known_shape_even_through_a_layer(layer):
    table = residuals(20_000, draws=400, **layer)
    law = ResidualLaw(table, np.arange(400))
    points = np.array([0.35, 1, 3, 10])[:, None]
    chance = law.sf(points)
    assert (np.abs(chance.mean(axis=1) - TRUE.sf(points[:, 0])) < 3.5 * chance.std(axis=1)).all()
    assert law.mean.mean() == pytest.approx(1, abs=3.5 * law.mean.std() + 0.01)


def test_residuals_pass_the_largest_seen():
    largest = TRUE.rvs(3000, np.random.default_rng(1)).max()
    assert ResidualLaw(residuals(draws=200), np.arange(200)).sf(np.array(2 * largest)).mean() > 0
