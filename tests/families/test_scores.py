"""Scores against differences of the log likelihood, and information against quadrature."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from scipy import integrate

import bayesrate as br
from bayesrate.families.boxcox import BoxCox
from bayesrate.families.gamma import Gamma
from bayesrate.families.inverse_gaussian import InverseGaussian
from bayesrate.families.log_gamma import LogGamma
from bayesrate.families.negative_binomial import LinearNegativeBinomial, QuadraticNegativeBinomial
from bayesrate.families.normal import NormalErrors
from bayesrate.families.poisson import Poisson
from bayesrate.families.scaled_poisson import ScaledPoisson
from bayesrate.families.sizes import SIZE_FAMILIES
from bayesrate.families.tweedie import CompoundPoisson, TweedieErrors, density

STEP = 1e-5
LAYERS = [(0, np.inf), (20, np.inf), (700, np.inf), (0, 900), (700, 1500), (6000, 9000), (0, 1e9)]
ANY_FORM = [
    Poisson,
    LinearNegativeBinomial,
    QuadraticNegativeBinomial,
    NormalErrors,
    ScaledPoisson,
    Gamma,
    InverseGaussian,
    TweedieErrors,
    BoxCox,
]


def starting_values(family, **changed):
    return {s.name: s.start if s.given is None else s.given for s in family.scalars()} | changed


def size_family(name):
    if name == "log_gamma":
        family = LogGamma(scale=1000.0, threshold=50.0)
        return family, starting_values(family)
    family = SIZE_FAMILIES[name](scale=1000.0)
    return family, starting_values(family, dispersion=0.7)


def differenced(family, y, eta, p, w, extra):
    below, above = (family.row_logpdf(y, eta + step, p, w, extra) for step in (-STEP, STEP))
    return (above - below) / (2 * STEP)


@pytest.mark.parametrize("link_power", [0.0, 1.0, -1.0, 0.4])
@pytest.mark.parametrize("kind", ANY_FORM)
def test_the_score_is_the_slope_of_the_log_likelihood_in_every_form(kind, link_power):
    family = kind(scale=2.0, unit=3.0, link_power=link_power)
    p = starting_values(family, dispersion=np.array([0.1, 0.6]), exposure_power=0.8)
    eta, w = np.array([[-0.3, 0.2], [0.1, 0.4], [0.0, -0.5]]), np.array([[0.5], [1.0], [4.0]])
    y = np.array([[2.0], [7.0], [0.25]])
    np.testing.assert_allclose(
        family.score_as_recorded(y, eta, p, w, {}),
        differenced(family, y, eta, p, w, {}),
        rtol=1e-6,
        atol=1e-8,
    )


@pytest.mark.parametrize("extra", [{}, {"claims": np.array([0.0, 1.0, 3.0])}])
def test_the_tweedie_score_needs_no_density(extra, monkeypatch):
    family = CompoundPoisson(scale=100.0)
    arguments = np.array([0.0, 80.0, 900.0]), np.full(3, 0.2), starting_values(family), np.full(3, 0.5), extra
    expected = differenced(family, *arguments)
    monkeypatch.delattr(density, "logpdf")
    np.testing.assert_allclose(family.score_as_recorded(*arguments), expected, rtol=1e-6)


@pytest.mark.parametrize("name", SIZE_FAMILIES)
def test_the_score_of_a_claim_in_a_layer_is_the_slope_of_its_log_likelihood(name):
    family, p = size_family(name)
    floor, ceiling = np.array(LAYERS * 2).T[:, :, None]
    y = np.minimum(floor + np.repeat([100, 4000], len(LAYERS))[:, None], ceiling)
    arguments = y, np.array([[-0.4, 0.3]]), p, np.ones_like(y), {"floor": floor, "ceiling": ceiling}
    np.testing.assert_allclose(
        family.score_as_recorded(*arguments), differenced(family, *arguments), rtol=1e-6, atol=1e-8
    )


@pytest.mark.parametrize(("floor", "ceiling"), LAYERS)
@pytest.mark.parametrize("name", SIZE_FAMILIES)
def test_the_information_of_a_claim_in_a_layer_matches_quadrature(name, floor, ceiling):
    family, p = size_family(name)
    eta, w, extra = np.array(0.3), np.ones(()), {"floor": np.array(floor), "ceiling": np.array(ceiling)}

    def weighted_square(y):
        chance = np.exp(family.row_logpdf(y, eta, p, w, extra))
        with np.errstate(invalid="ignore"):
            return np.where(chance > 0, chance * differenced(family, y, eta, p, w, extra) ** 2, 0.0)

    logs = np.linspace(np.log(max(floor, 1e-9)), np.log(min(ceiling, 1e13)) - 1e-12, 20_001)
    expected = integrate.simpson(weighted_square(np.exp(logs)) * np.exp(logs), x=logs)
    if ceiling < np.inf:
        expected += weighted_square(np.array(float(ceiling)))
    assert family.information_as_recorded(eta, p, w, extra) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", SIZE_FAMILIES)
def test_a_layer_far_from_the_claims_has_finite_information(name):
    family, p = size_family(name)
    extra = {"floor": np.array([1e7, 1e-6, 0.0]), "ceiling": np.array([2e7, np.inf, 1e-6])}
    information = family.information_as_recorded(np.zeros(3), p, np.ones(3), extra)
    whole = family.information(np.zeros(3), p, np.ones(3))
    assert np.isfinite(information).all()
    np.testing.assert_allclose(information[1:], [whole[1], 0], atol=1e-6)


def test_the_curvature_behind_a_deductible_is_that_of_the_posterior():
    """Six claims in seven fall below the deductible, so those seen tell a fifth as much as whole claims."""
    losses = np.random.default_rng(0).lognormal(7, 1, 4000)
    claims = pd.DataFrame({"paid": losses[losses > 3000] - 3000, "deductible": 3000.0})
    known = {"dispersion": br.LogNormal(1, 0.001)}
    model = br.Severity([], amount="paid", family="lognormal", deductible="deductible", priors=known)
    (plan,) = model._plans(model._tables(claims)).values()
    eta = np.log(fit(model, claims).idata.posterior["base_rate"].values / plan.family.scale)
    p = starting_values(plan.family, dispersion=1.0)
    (curvature,) = plan.family.curvature(np.array([eta.mean()]), p, plan.table)
    assert curvature == pytest.approx(1 / eta.var(), rel=0.15)
    assert curvature < len(claims) / 4
