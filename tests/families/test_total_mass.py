"""Every density that `compare` scores integrates to 1: a probability at zero or a limit, plus an area."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from scipy import integrate, special

import bayesrate as br
from bayesrate.comparison.loo import held_out
from bayesrate.comparison.scored_rows import ScoredRows
from bayesrate.families.boxcox import BoxCox
from bayesrate.families.gamma import Gamma
from bayesrate.families.inverse_gaussian import InverseGaussian
from bayesrate.families.log_gamma import LogGamma
from bayesrate.families.negative_binomial import LinearNegativeBinomial, QuadraticNegativeBinomial
from bayesrate.families.normal import NormalErrors
from bayesrate.families.poisson import Poisson
from bayesrate.families.scaled_poisson import ScaledPoisson
from bayesrate.families.sizes import SIZE_FAMILIES
from bayesrate.families.tweedie import CompoundPoisson, TweedieErrors
from bayesrate.market.family import Quoted

ETA, ONE, ZERO = np.array([0.2]), np.ones(1), np.zeros(1)
FORMS = [0.0, 1.0, -1.0, 0.4]


def scored(family, weight=1.0, extra=None, **changed):
    """The density of a row, as a function of its average."""
    p = {s.name: s.start if s.given is None else s.given for s in family.scalars()} | changed
    extra = extra or {}

    def density(y):
        if family.likelihood_is_density:
            return np.exp(family.row_logpdf(y, ETA, p, weight * ONE, extra))
        return np.exp(family.as_recorded(ETA, p, weight * ONE, extra).logpdf(y))

    return density


def area(density, low=1e-25, high=1e25):
    logs = np.linspace(np.log(low), np.log(high) - 1e-12, 20_001)
    return integrate.simpson(density(np.exp(logs)) * np.exp(logs), x=logs)


@pytest.mark.parametrize("link_power", FORMS)
@pytest.mark.parametrize("kind", [Poisson, LinearNegativeBinomial, QuadraticNegativeBinomial])
def test_counts(kind, link_power):
    density = scored(kind(scale=2.0, link_power=link_power), weight=0.7)
    assert density(np.arange(200) / 0.7).sum() == pytest.approx(1)


@pytest.mark.parametrize("dispersion", [0.03, 0.6])
@pytest.mark.parametrize("link_power", FORMS)
@pytest.mark.parametrize("kind", [NormalErrors, ScaledPoisson, TweedieErrors, Gamma, InverseGaussian, BoxCox])
def test_cells(kind, link_power, dispersion):
    density = scored(kind(scale=80.0, link_power=link_power), weight=0.7, dispersion=dispersion)
    mass = area(density, high=1e5 if kind is TweedieErrors else 1e25)
    if kind in (ScaledPoisson, TweedieErrors):
        mass += density(ZERO).item()
    if kind is NormalErrors:
        mass += area(lambda y: density(-y))
    assert mass == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("mean_count", [1e-40, 1e-6, 0.01, 0.3, 1.0, 4.0, 45.0, 300.0])
def test_poisson_like_errors_share_out_the_chance_of_a_loss(mean_count):
    density = scored(ScaledPoisson(scale=80.0), dispersion=np.exp(ETA) / mean_count)
    step = 80 * np.exp(ETA[0]) / mean_count
    assert density(ZERO).item() == pytest.approx(np.exp(-mean_count))
    assert area(density, 1e-14 * step, 1e3 * step) / -np.expm1(-mean_count) == pytest.approx(1, rel=1e-8)


def test_tweedie_with_counts():
    def given(claims):
        return scored(CompoundPoisson(scale=80.0), extra={"claims": np.array([float(claims)])})

    mass = given(0)(ZERO).item() + sum(area(given(claims)) for claims in range(1, 25))
    assert mass == pytest.approx(1)


@pytest.mark.parametrize("name", SIZE_FAMILIES)
def test_claims_whole_and_in_a_layer(name):
    family = LogGamma(scale=80.0, threshold=5.0) if name == "log_gamma" else SIZE_FAMILIES[name](scale=80.0)
    assert area(scored(family)) == pytest.approx(1)
    in_layer = scored(family, extra={"floor": 30 * ONE, "ceiling": 200 * ONE})
    assert area(in_layer, 30, 200) + in_layer(200 * ONE).item() == pytest.approx(1)


@pytest.mark.parametrize("student", [False, True])
@pytest.mark.parametrize("link_power", [0.0, 1.0, -0.5])
def test_quotes(link_power, student):
    family = Quoted(scale=80.0, link_power=link_power, student=student)
    density = scored(family, own_variance=0.16, shift=0.3, width=0.8)
    assert area(density) == pytest.approx(1)


@pytest.fixture(scope="module")
def thin_cells():
    """Each row is the cost of about one exponential claim, so its errors are Tweedie."""
    rng = np.random.default_rng(0)
    zone = rng.integers(3, size=500)
    claims = rng.poisson(np.array([0.6, 0.9, 1.3])[zone])
    return pd.DataFrame({"zone": zone, "exposure": 1.0, "cost": rng.gamma(claims, 250)})


def cell_fit(data, errors):
    return fit(br.CellModel(["zone"], rate="cost", exposure="exposure", errors=errors), data)


def test_a_poisson_like_fit_is_scored_by_its_density(thin_cells):
    result = cell_fit(thin_cells, "poisson")._result.thin(1)
    draw = br.Fit(result)
    step = draw.parameters().loc["dispersion", "mean"]
    mean_counts = draw.predict(thin_cells)["mean"].to_numpy() / step

    def extended(count, mean):
        return np.exp(count * np.log(mean) - mean - special.gammaln(count + 1))

    areas = {mean: integrate.quad(extended, 0, np.inf, args=(mean,))[0] for mean in set(mean_counts)}
    expected = [
        extended(cost / step, mean) / step * -np.expm1(-mean) / areas[mean] if cost else np.exp(-mean)
        for cost, mean in zip(thin_cells["cost"], mean_counts, strict=True)
    ]
    found = held_out(result, ScoredRows(result.tables), "fitted").elpd
    np.testing.assert_allclose(found, np.log(expected), rtol=1e-7)


def test_compare_prefers_the_true_errors_in_thin_cells(thin_cells):
    fits = {errors: cell_fit(thin_cells, errors) for errors in ("poisson", "tweedie")}
    assert list(br.compare(fits, refits=0).index) == ["tweedie", "poisson"]
