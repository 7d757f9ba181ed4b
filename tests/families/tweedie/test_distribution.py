import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError

from bayesrate.errors import SpecError
from bayesrate.families.tweedie.density import cdf, logpdf, sample
from bayesrate.families.tweedie.distribution import TweedieDistribution

PYTHON = pytensor.Mode("py", "fast_compile")


def test_logp_equals_the_density():
    y, mu = np.array([-1, 0, 0.2, 30]), np.array([[1], [5]])
    value = pm.logp(TweedieDistribution.dist(mu=mu, phi=2, p=1.6, shape=(2, 4)), y).eval(mode=PYTHON)
    assert_allclose(value, logpdf(y, mu, 2, 1.6), rtol=1e-12)


def test_support_point_is_the_mean_at_full_shape():
    for shape, expected in (None, (2,)), ((3, 2), (3, 2)):
        variable = TweedieDistribution.dist(mu=4, phi=[1, 2], p=1.5, shape=shape)
        assert_allclose(support_point(variable).eval(mode=PYTHON), np.full(expected, 4.0), strict=True)


def test_parameters_out_of_range():
    with pytest.raises(SpecError, match="p must lie strictly between 1 and 2: got 2"):
        TweedieDistribution.dist(mu=1, phi=1, p=2)
    with pytest.raises(ParameterValueError):
        pm.logp(TweedieDistribution.dist(mu=1, phi=1, p=pytensor.shared(2.5)), 1.0).eval(mode=PYTHON)


@pytest.mark.parametrize(
    "mode", [PYTHON, pytest.param(None, marks=pytest.mark.slow)], ids=["python", "compiled"]
)
def test_sampling_recovers_the_truth_and_predicts(mode):
    rng = np.random.default_rng(1)
    exposure = rng.uniform(0.2, 1, 600)
    y = sample(rng, 2, 3 / exposure, 1.4)
    options = {"random_seed": 1, "progressbar": False}
    if mode:
        options["compile_kwargs"] = {"mode": mode}
    with pm.Model(), pytensor.config.change_flags(mode=mode or pytensor.config.mode):
        mu, phi, p = pm.LogNormal("mu"), pm.LogNormal("phi"), pm.Uniform("p", 1.05, 1.95)
        TweedieDistribution("y", mu=mu, phi=phi / exposure, p=p, observed=y)
        idata = pm.sample(300, tune=300, chains=1, nuts_sampler="pymc" if mode else None, **options)
        predicted = pm.sample_posterior_predictive(idata, **options)
    draws = {name: idata.posterior[name].to_numpy().reshape(-1, 1) for name in ("mu", "phi", "p")}
    for name, truth in ("mu", 2), ("phi", 3), ("p", 1.4):
        assert abs(draws[name].mean() - truth) < 4 * draws[name].std() < 0.4 * truth
    outcomes = predicted.posterior_predictive["y"].to_numpy()
    for point in 0, 1, 8:
        expected = cdf(point, draws["mu"], draws["phi"] / exposure, draws["p"]).mean()
        assert (outcomes <= point).mean() == pytest.approx(expected, abs=2 / np.sqrt(outcomes.size))
