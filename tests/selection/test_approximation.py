"""The search's quick fits, against statsmodels and against dense linear algebra."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, sparse, stats

from bayesrate.selection import quadratic as quadratics
from bayesrate.selection.approximation import Approximation
from bayesrate.selection.outcomes import Outcomes
from bayesrate.selection.pieces import Group, Piece, within_limits
from bayesrate.selection.quadratic import Quadratic


def levels(count, sd, prior_scale=None):
    return Group(sparse.eye_array(count, format="csr"), sd, prior_scale, is_of_levels=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("power", "link_power"), [(1, 0), (1.5, 0), (2, 0), (3, 0), (0, 1), (2, -1), (1, 0.5)]
)
def test_with_flat_priors_it_is_the_glm(power, link_power):
    rng, count = np.random.default_rng(1), 400
    codes = rng.integers(0, 4, (2, count))
    weight = rng.uniform(1, 3, count)
    y = rng.gamma(5, (1 + 0.2 * codes[0]) * (1 - 0.1 * codes[1]) / 5)
    if 1 <= power < 2:
        y[::7] = 0
    outcomes = Outcomes(np.arange(count), y, weight, count, power, link_power, 1.0, None)
    found = Approximation.fit(
        outcomes, 1e-3, [Piece(str(i), own, [levels(4, 10.0)]) for i, own in enumerate(codes)]
    )

    link = sm.families.links.Power(link_power) if link_power else sm.families.links.Log()
    design = np.column_stack([np.eye(4)[codes[0]], np.eye(4)[codes[1]][:, 1:]])
    family = sm.families.Tweedie(link, power, check_link=False)
    glm = sm.GLM(y, design, family, var_weights=weight).fit()
    np.testing.assert_allclose(np.exp(outcomes._log_mean(found.eta)), glm.fittedvalues, rtol=1e-3)
    assert found.parameters == pytest.approx(7, abs=0.01)
    assert found.deviance == pytest.approx(glm.deviance, rel=1e-4)


@pytest.mark.parametrize("dispersion", [0.01, 30.0])
def test_the_dispersion_is_that_of_heavy_rows_and_of_light_ones(dispersion):
    rng, count = np.random.default_rng(4), 200_000
    weight = rng.uniform(0.5, 3, count)
    y = rng.gamma(weight / dispersion, dispersion / weight)
    outcomes = Outcomes(np.zeros(count, int), y, weight, 1, 2.0, 0.0, 1.0, None)
    assert outcomes.dispersion(np.zeros(1), 1) == pytest.approx(dispersion, rel=0.1)


def test_a_cap_leaves_normal_scatter_alone_and_brings_down_an_outlier():
    y = np.random.default_rng(5).normal(1, 0.1, 1000)
    y[3] = 50
    outcomes = Outcomes(np.zeros(1000, int), y, np.ones(1000), 1, 0.0, 1.0, 1.0, None)
    capped = outcomes.capped(np.zeros(1), 0.01).y
    assert np.flatnonzero(capped != y).tolist() == [3] and capped[3] == pytest.approx(1.4, abs=0.02)


@pytest.mark.parametrize("most_dense", [10**7, 0])
def test_evidence_and_parameters_are_those_of_the_normal_model(most_dense, monkeypatch):
    monkeypatch.setattr(quadratics, "_MOST_DENSE", most_dense)
    rng, count = np.random.default_rng(2), 500
    designs = [np.eye(size)[rng.integers(0, size, count)] for size in (3, 150, 8)]
    y = sum(design @ rng.normal(0, 0.7, design.shape[1]) for design in designs) + rng.normal(size=count)
    groups = [levels(3, 1.0), levels(150, 0.1, 1.0), levels(8, 0.1, 1.0)]
    design = np.hstack(designs)
    solution = Quadratic(groups, sparse.csr_array(design.T @ design), design.T @ y).solve({})
    assert len(solution.quadratic.wide) == 150

    def covariance(spreads):
        return np.eye(count) + sum(
            sd**2 * own @ own.T for sd, own in zip([1, *spreads], designs, strict=True)
        )

    def evidence(spreads):
        against_none = (
            stats.multivariate_normal.logpdf(y, cov=covariance(spreads)) - stats.norm.logpdf(y).sum()
        )
        return 2 * against_none - np.sum(np.square(spreads))

    spreads = [solution.spreads[group] for group in groups[1:]]
    assert solution.evidence == pytest.approx(evidence(spreads))
    assert -optimize.minimize(lambda sd: -evidence(sd), spreads).fun - solution.evidence < 0.02
    hat = np.eye(count) - np.linalg.inv(covariance(spreads))
    assert sum(solution.parameters.values()) == pytest.approx(np.trace(hat))
    np.testing.assert_allclose(design @ solution.mean, hat @ y, atol=1e-8)
    other = rng.normal(size=(count, 2))
    np.testing.assert_allclose(solution.explained(design.T @ other), other.T @ hat @ other, atol=1e-7)


def test_only_the_widest_term_keeps_thousands_of_levels():
    codes = np.random.default_rng(3).integers(0, 5000, 20_000)
    pieces = [Piece(str(size), codes % size, [levels(size, 0.1, 1.0)]) for size in (4000, 5000, 30)]
    assert [piece.level_count for piece in within_limits(pieces)] == [750, 5000, 30]
