"""The Pareto and the Burr against SciPy's distributions and quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from bayesrate.families.burr import Burr, Pareto
from bayesrate.families.gamma import Gamma

MEAN, ETA, ONE = 1500.0, np.log(1.5), np.ones(())
CLAIMS = np.array([0.01, 30.0, 900.0, 25_000.0, 4e6])
INDICES_AND_POWERS = [
    (1.15, None),
    (2.0, None),
    (4.5, None),
    (1.15, 3.0),
    (1.9, 0.6),
    (2.6, 1.7),
    (30.0, 0.4),
]


def pareto(index):
    return Pareto(scale=1000.0), {"dispersion": 1 / (index - 1.1)}


def burr(index, power):
    return Burr(scale=1000.0), {"dispersion": power**-2.0, "tail_weight": 1 / (index - 1.1)}


@pytest.fixture(params=INDICES_AND_POWERS, ids=str)
def case(request):
    """A family, its parameters, and SciPy's distribution with the same mean. No power means the Pareto."""
    index, power = request.param
    if power is None:
        return *pareto(index), stats.lomax(index, scale=MEAN * (index - 1))
    shapes = power, index / power
    return *burr(index, power), stats.burr12(*shapes, scale=MEAN / stats.burr12(*shapes).mean())


def test_the_distribution_is_scipys(case):
    family, p, theirs = case
    ours, shares = family.outcome(ETA, p, ONE), np.array([1e-12, 0.01, 0.5, 0.999])
    np.testing.assert_allclose(ours.logpdf(CLAIMS), theirs.logpdf(CLAIMS), rtol=1e-10)
    np.testing.assert_allclose(ours.cdf(CLAIMS), theirs.cdf(CLAIMS), rtol=1e-10)
    np.testing.assert_allclose(ours.sf(CLAIMS), theirs.sf(CLAIMS), rtol=1e-10)
    np.testing.assert_allclose(theirs.sf(ours.isf(shares)), shares, rtol=1e-10)
    assert ours.sf(np.array([0, np.inf])).tolist() == [1, 0]


def test_the_variance_is_scipys_or_infinite(case):
    family, p, theirs = case
    expected = theirs.var() if family.tail_index(p) > 2 else np.inf
    assert family.variance(ETA, p, ONE) == pytest.approx(expected, rel=1e-10)


def test_the_excess_is_the_mean_less_the_area_under_the_survival_function(case):
    family, p, theirs = case

    def area(x):
        return integrate.quad(lambda t: theirs.sf(np.exp(t)) * np.exp(t), -40, np.log(x), limit=200)[0]

    np.testing.assert_allclose(family.excess(CLAIMS, ETA, p), [MEAN - area(x) for x in CLAIMS], atol=1e-5)
    assert family.excess(np.array([0, np.inf]), ETA, p).tolist() == pytest.approx([MEAN, 0])


def test_the_information_is_the_mean_square_of_scipys_score(case):
    family, p, theirs = case

    def squared_score(share):
        y, step = theirs.ppf(share), 1e-5
        return ((theirs.logpdf(y * np.exp(-step)) - theirs.logpdf(y * np.exp(step))) / (2 * step) - 1) ** 2

    assert family.information(ETA, p, ONE) == pytest.approx(integrate.quad(squared_score, 0, 1)[0], rel=1e-6)


def test_the_reported_parameters_rebuild_the_distribution(case):
    family, p, theirs = case
    shown = family.reported(p)
    shapes = shown.get("power", 1), shown.get("shape", shown["tail_index"])
    rebuilt = stats.burr12(*shapes, scale=shown["scale_over_mean"] * MEAN)
    np.testing.assert_allclose(rebuilt.sf(CLAIMS), theirs.sf(CLAIMS), rtol=1e-10)


def test_light_tails_end_in_the_exponential_and_the_weibull():
    claims = CLAIMS[:3]
    weibull = stats.weibull_min(2, scale=MEAN / special.gamma(1.5))
    for (family, p), limit in ((pareto(1e6), stats.expon(scale=MEAN)), (burr(1e6, 2), weibull)):
        np.testing.assert_allclose(
            family.outcome(ETA, p, ONE).logpdf(claims), limit.logpdf(claims), atol=1e-5
        )
        assert family.variance(ETA, p, ONE) == pytest.approx(limit.var(), rel=1e-4)
        assert family.excess(claims, ETA, p)[2] == pytest.approx(
            integrate.quad(limit.sf, claims[2], np.inf)[0], rel=1e-5
        )


def test_a_large_power_ends_in_the_pareto_above_a_threshold():
    """(claim / s) ** power overflows here."""
    family, p = burr(1.5, 1e4)
    limit, claims = stats.pareto(1.5, scale=MEAN / 3), CLAIMS[2:]
    np.testing.assert_allclose(family.outcome(ETA, p, ONE).logpdf(claims), limit.logpdf(claims), rtol=1e-6)
    np.testing.assert_allclose(family.excess(claims, ETA, p), 2 * claims * limit.sf(claims), rtol=1e-6)


def test_only_a_tail_near_the_bound_earns_a_caution():
    for build in (pareto, lambda index: burr(index, 2.0)):
        family, near = build(np.array([1.11, 1.15, 1.19, 1.6]))
        (sentence,) = family.cautions(near)
        assert "75% of the draws" in sentence and "cap=" in sentence and "limit" in sentence
        assert family.cautions(build(np.linspace(1.19, 2, 100))[1]) == []
    assert Gamma().cautions({"dispersion": np.array([50.0])}) == []
