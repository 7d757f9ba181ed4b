"""The generalised Pareto against SciPy, and its sampler against a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrate as br
from bayesrate.claims.pareto import Excesses, Pareto


def excesses(shape, count, *, limit=np.inf, deductibles=(0.0,)):
    rng = np.random.default_rng(1)
    loss = 1 + stats.genpareto(shape, scale=0.7).rvs(count, rng)
    floor = rng.choice(deductibles, count)
    seen = loss > floor
    return Excesses.over(1.0, np.minimum(loss, limit)[seen], floor[seen], np.full(seen.sum(), limit))


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.4, 1.0, 1.3])
def test_the_distribution_is_scipys_cut_at_the_bound(shape):
    ours = Pareto(np.array(shape), np.array(0.7), bound=50.0)
    theirs = stats.genpareto(shape, scale=0.7)
    points = np.array([0.0, 0.2, 2.0, 49.0])
    np.testing.assert_allclose(ours.sf(points), theirs.sf(points), rtol=1e-5, atol=1e-20)
    assert ours.sf(np.array(50.0)) == 0 and ours.excess(60.0) == 0
    shares = np.array([0.9, 0.1, 1e-4])
    np.testing.assert_allclose(ours.isf(shares), np.minimum(theirs.isf(shares), 50), rtol=1e-6)
    areas = [integrate.quad(theirs.sf, point, 50, points=[0.7 / 0.3], limit=200)[0] for point in points[:3]]
    np.testing.assert_allclose(ours.excess(points[:3]), areas, rtol=1e-6)


def test_the_likelihood_allows_for_deductibles_and_limits():
    seen = excesses(0.5, 300, limit=6.0, deductibles=(0.0, 1.5))
    assert seen.is_censored.any() and seen.floor.any()
    theirs = stats.genpareto(0.4, scale=0.9)
    by_loss = np.where(seen.is_censored, theirs.logsf(seen.size), theirs.logpdf(seen.size))
    right = np.sum(by_loss - theirs.logsf(seen.floor))
    assert seen.log_likelihood(np.array([0.4]), np.array([0.9]))[0] == pytest.approx(right)


@pytest.mark.parametrize(("shape", "count"), [(0.6, 400), (0.3, 4), (-0.3, 60), (0.0, 1)])
def test_the_draws_are_the_posteriors(shape, count):
    seen = excesses(shape, count)
    shapes, log_scales = np.meshgrid(np.linspace(-0.4999, 1.4999, 250), np.linspace(-9, 5, 400))
    by_loss = stats.genpareto.logpdf(seen.size[:, None, None], shapes, scale=np.exp(log_scales))
    log_density = by_loss.sum(axis=0) + stats.norm(0.25, 0.35).logpdf(shapes)
    log_density += stats.norm(np.log(0.5), 1.5).logpdf(log_scales)
    weights = np.exp(log_density - log_density.max())

    drawn = seen.sample(8000, np.inf, np.random.default_rng(1))
    for grid, draws in ((shapes, drawn.shape), (log_scales, np.log(drawn.scale))):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert draws.mean() == pytest.approx(mean, abs=0.06 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.06)


def test_the_pymc_model_has_the_tails_density():
    rows = pd.DataFrame({"amount": np.random.default_rng(1).lognormal(7, 1.3, 300)})
    model = br.Severity([], amount="amount", cap=4000, robust=False).to_pymc(rows)
    assert {"tail_shape", "tail_scale"} <= {variable.name for variable in model.free_RVs}
    value = model["large_losses"].eval(
        {model["tail_shape"]: 0.4, model["tail_scale"]: 0.9}, mode="FAST_COMPILE"
    )
    over = rows["amount"][rows["amount"] > 4000] / 4000 - 1
    assert value == pytest.approx(stats.genpareto(0.4, scale=0.9).logpdf(over).sum())
