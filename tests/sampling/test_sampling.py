"""The whitening is an exact change of variables, and hard geometries sample cleanly."""

import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, cell_model, fit, frequency

import bayesrate as br
from bayesrate.checks.convergence import convergence

WHITENED = {
    "pooled and monotone": cell_model(
        [br.Ordered("territory", monotone="increasing"), br.Pooled("driver_class")]
    ),
    "two monotone": cell_model(
        [br.Ordered("territory", monotone="decreasing"), br.Ordered("rank", monotone="increasing")]
    ),
    "monotone and walls": cell_model(
        [br.Ordered("territory", monotone="decreasing"), "driver_class"], form="inverse", errors="gamma"
    ),
    "walls": cell_model([br.Pooled("territory"), "driver_class"], form="inverse", errors="gamma"),
    "learned power": cell_model(["territory", br.Pooled("driver_class")], form="boxcox"),
}


@pytest.mark.parametrize("name", WHITENED)
def test_whitened_density_is_the_plain_one_times_the_jacobian(name, collision):
    from scipy import stats

    from bayesrate.sampling import kernels
    from bayesrate.sampling.graph import WHITENING
    from bayesrate.sampling.layout import Layout
    from bayesrate.sampling.search import Search

    cells = collision.assign(rank=collision["driver_class"].factorize()[0])
    (plan,) = WHITENED[name]._plans(WHITENED[name]._tables(cells)).values()
    search = Search(layout := Layout(plan))
    density, table, rng = search.whitened(), plan.table, np.random.default_rng(0)
    assert density.data["kinds"][kernels.BOUND_ROW].any() == ("walls" in name)

    def natural(z):
        _, scalars, effects, tape = kernels.unwhiten(z, *(density.data[key] for key in WHITENING))
        coefficients = tape[-1, : layout.size].copy()
        for walk in layout.walks:  # As logarithms, since a step may be far too small to difference.
            spread = scalars[layout.spread[walk.steps[0]]]
            log_steps = tape[kernels._LOG_GAPS, np.argsort(search.whitener.order)[walk.steps]]
            expected = np.exp(log_steps) + 1e-6 * spread
            np.testing.assert_allclose(coefficients[walk.steps], expected, rtol=1e-7)
            coefficients[walk.steps] = log_steps
        return scalars, effects, coefficients

    def flat(z):
        scalars, _, coefficients = natural(z)
        return np.append(scalars[search.free], coefficients)

    def gap(z):
        scalars, effects, coefficients = natural(z)
        p = {scalar.name: value for scalar, value in zip(plan.scalars, scalars, strict=True)}
        eta = (layout.incidence["mean"] @ effects)[table.cell]
        total = plan.family.row_logpdf(table.y, eta, p, table.weight, {}).sum()
        spreads = np.append(scalars, 1)[layout.spread]
        total += stats.norm.logpdf(coefficients, 0, spreads)[~layout.positive].sum()
        for walk in layout.walks:
            freedom = max(0.25 / len(walk.steps), 0.01) ** stats.norm.sf(coefficients[walk.evenness])
            log_steps = coefficients[walk.steps]
            total += np.sum(
                stats.chi.logpdf(np.exp(log_steps), freedom, scale=spreads[walk.steps]) + log_steps
            )
        for scalar in (plan.scalars[k] for k in search.free):
            prior, value = scalar.prior, p[scalar.name]
            if isinstance(prior, br.Normal):
                total += stats.norm.logpdf(value, prior.mean, prior.sd)
            else:
                total += stats.lognorm.logpdf(value, prior.sd, scale=prior.median)
        jacobian = [(flat(z + step) - flat(z - step)) / 2e-5 for step in 1e-5 * np.eye(len(z))]
        return density(z)[0] - total - np.linalg.slogdet(jacobian)[1]

    points = 0.5 * rng.standard_normal((3, density.size))
    assert np.ptp([gap(z) for z in points]) < 1e-5
    numerical = [
        (density(points[0] + s)[0] - density(points[0] - s)[0]) / 2e-5 for s in 1e-5 * np.eye(density.size)
    ]
    np.testing.assert_allclose(density(points[0])[1], numerical, atol=1e-5)


@pytest.mark.slow
def test_posterior_matches_pymc_on_the_plain_model(portfolio):
    import pymc as pm

    cells = portfolio.groupby(["area", "brand"], as_index=False)[["claims", "exposure"]].sum()
    model = frequency(["area", br.Pooled("brand")])
    ours = fit(model, cells).idata.posterior
    theirs = pm.sample(
        model=model.to_pymc(cells), random_seed=1, progressbar=False, target_accept=0.9
    ).posterior
    city = np.exp(theirs["area_effect"].sel(area_level="city") - theirs["area_effect"].sel(area_level="town"))
    for a, b in ((ours["brand_spread"], theirs["brand_spread"]), (ours["area"].sel(area_level="city"), city)):
        assert float(a.mean()) == pytest.approx(float(b.mean()), abs=0.15 * float(b.std()))
        assert float(a.std()) == pytest.approx(float(b.std()), rel=0.1)


@pytest.mark.parametrize(
    "change",
    [lambda draws: draws, np.rint, lambda draws: 7 + 1e-9 * draws[..., 1:]],
    ids=["plain", "ties", "odd and narrow"],
)
def test_convergence_measures_match_arviz(change):
    from arviz_stats.base import array_stats

    rng = np.random.default_rng(0)
    draws = rng.standard_t(4, (5, 4, 500))
    for step in range(1, 500):
        draws[..., step] += np.array([-0.4, 0.0, 0.5, 0.9, 0.5])[:, None] * draws[..., step - 1]
    draws[4, 0] *= 2
    draws = change(draws)
    found = convergence(draws.reshape(5, -1), 4)
    np.testing.assert_allclose(found["ess"], array_stats.ess(draws), rtol=0.02)
    np.testing.assert_allclose(found["rhat"], array_stats.rhat(draws), atol=1e-4)


@pytest.mark.parametrize(("spread", "claims"), [(0.0, 20), (0.0, 10_000), (0.3, 10_000), (0.3, 1)])
def test_pooled_levels_sample_cleanly_however_much_data_they_have(spread, claims):
    rng = np.random.default_rng(3)
    counts = rng.poisson(claims * np.exp(spread * rng.standard_normal(30)))
    fitted = fit(
        frequency([br.Pooled("g")]),
        pd.DataFrame({"g": range(30), "claims": counts, "exposure": 10.0 * claims}),
    )
    assert_clean(fitted)
    found = fitted.parameters().loc["g_spread"]
    assert abs(found["mean"] - spread) < 3 * found["sd"]


def test_other_terms_and_data_do_not_compile_again(boxcox_fit, collision, monkeypatch):
    from bayesrate.sampling import backend

    def refuse(*arguments):
        raise AssertionError("compiled again")

    monkeypatch.setattr(backend, "_compile", refuse)
    assert_clean(fit(cell_model([br.Pooled("territory"), "driver_class"], form="boxcox", power=0), collision))


def test_the_same_seed_gives_the_same_fit(boxcox_fit, compulsory):
    assert fit(boxcox_fit.model, compulsory, seed=1).relativities().equals(boxcox_fit.relativities())
    unseeded = fit(boxcox_fit.model, compulsory, seed=None)
    assert not unseeded.relativities().equals(boxcox_fit.relativities())
    assert fit(boxcox_fit.model, compulsory, seed=unseeded.seed).parameters().equals(unseeded.parameters())


def test_a_bad_fit_says_so_once(compulsory):
    with pytest.warns(br.BayesrateWarning, match="more draws") as caught:
        fitted = fit(cell_model(), compulsory, draws=20)
    assert len(caught) == 1 and caught[0].filename.endswith("helpers.py")
    assert not fitted.diagnostics().ok


def test_progress_is_shown_unless_switched_off(compulsory, capsys, monkeypatch):
    monkeypatch.delitem(
        sys.modules, "ipykernel", raising=False
    )  # A test of the notebooks may have imported it.
    cell_model().fit(compulsory, seed=1)
    assert "Sampling" in capsys.readouterr().err
    fit(cell_model(), compulsory)
    assert capsys.readouterr().err == ""
