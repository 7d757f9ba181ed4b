"""Independent proposals sample the PyMC model's posterior, and give way to NUTS where they cannot."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FACTORS, assert_clean, cell_model, fit, frequency, severity
from scipy import stats

import bayesrate as br
from bayesrate import threads
from bayesrate.sampling.graph import build_model
from bayesrate.sampling.metropolis import guided, independent
from bayesrate.sampling.metropolis.marginals import KNOTS, Marginals
from bayesrate.sampling.metropolis.proposal import Proposal
from bayesrate.sampling.metropolis.scoring import Scorer
from bayesrate.sampling.metropolis.weights import Weights
from bayesrate.sampling.sampler import Sampler

TERMS = [*FACTORS, br.Pooled("brand"), br.Smooth("value")]
OFFSET = [*TERMS, br.Offset("today")]
COSTS = {"amount": "amount", "exposure": "exposure"}
SCORED = {
    "poisson": frequency(TERMS),
    "offset": frequency(OFFSET),
    "monotone": frequency(["area", br.Ordered("driver_age", monotone="decreasing")]),
    "additive": frequency(FACTORS, form="additive"),
    "linear": frequency(TERMS, family="negative_binomial"),
    "quadratic": frequency(OFFSET, family="negative_binomial", variance="quadratic"),
    "gamma": severity(TERMS, claims="claims"),
    "inverse gaussian": severity(TERMS, claims="claims", family="inverse_gaussian"),
    "dispersion terms": severity(TERMS, claims="claims", dispersion_terms=["area"]),
    "tweedie": br.Tweedie(TERMS, **COSTS),
    "tweedie with an offset": br.Tweedie(OFFSET, **COSTS),
}


@pytest.fixture(scope="module")
def book(portfolio):
    rng = np.random.default_rng(1)
    return portfolio.assign(
        value=rng.gamma(5, 40, len(portfolio)).round(), today=rng.lognormal(0, 0.2, len(portfolio))
    )


def sampler_of(model, data):
    (plan,) = model._plans(model._tables(data)).values()
    return Sampler(plan)


@pytest.mark.parametrize("name", SCORED)
def test_the_batched_density_is_the_pymc_models(name, book):
    from pytensor.compile.mode import Mode

    # Overdispersed, since near a dispersion of zero SciPy's and Numba's log gamma functions round differently.
    sampler = sampler_of(SCORED[name], book.assign(claims=book["claims"] * (1 + (book.index % 7 == 0))))
    density = sampler.density
    model, _ = build_model(sampler.plan.family, density.numbers, density.data)
    logp = model.compile_logp(mode=Mode(linker="py", optimizer=None))
    z = np.random.default_rng(1).standard_normal((19, density.size)) * np.linspace(0.1, 3, 19)[:, None]
    found, _ = Scorer(sampler.layout, density)(z)
    np.testing.assert_allclose(found, [logp({"whitened": point}) for point in z], rtol=0, atol=1e-7)


# The proposal


@pytest.fixture
def proposal():
    rng = np.random.default_rng(1)
    inner = Proposal(
        centre=rng.normal(0, 0.2, 4),
        scale=np.array([0.0, 1.2, 0.9, 1.1]),
        slopes=np.array([[1.1, 0.3, -0.2, 0.0]]),
        skew=np.array([0.0, 0.1, -0.5, 0.05]),
        tails=np.array([0.0, 0.05, -0.1, 0.3]),
    )
    marginals = Marginals.of(np.where(KNOTS > 2, -np.inf, -0.5 * KNOTS)[None])
    return replace(Proposal.standard(4, 1).corrected(inner), marginals=marginals)


def test_the_proposal_has_the_density_that_it_states(proposal):
    """Weighted by it, the draws give the whole mass of any other density, near the middle or in the tail."""
    z, log_density = proposal.draw(np.random.default_rng(2), 4_000_000)
    constant = np.log(1.1 * 1.2 * 0.9 * 1.1) + 1.5 * np.log(2 * np.pi)
    for centre in ([0, 0, 0, 0], [4, 1.1, -0.7, 0], [0, -3.5, 0, 0]):
        weights = np.exp(stats.norm.logpdf(z, centre, 0.5).sum(axis=1) - log_density + constant)
        error = weights.std() / np.sqrt(len(weights))
        assert error < 0.05
        assert weights.mean() == pytest.approx(1, abs=4 * error)


def test_the_proposals_gradient_is_that_of_its_map(proposal):
    def log_density(u):
        z = u.copy()
        log_jacobian = proposal.move(z)
        return log_jacobian + np.sin(z).sum(axis=1), z

    u = np.random.default_rng(3).normal(0, 2, (5, 4))
    numerical = [(log_density(u + step)[0] - log_density(u - step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)]
    found = proposal.excess_gradients(u, np.cos(log_density(u)[1])) - u
    np.testing.assert_allclose(found, np.transpose(numerical), atol=1e-7)


# The weights


@pytest.mark.parametrize("count", [256, 4000])
@pytest.mark.parametrize("spread", [0.1, 1.0, 4.0])
def test_pareto_k_is_arvizs(count, spread):
    from arviz_stats.base import array_stats

    log_weights = spread * np.random.default_rng(count).standard_normal(count)
    _, k = array_stats.psislw(-log_weights, r_eff=1)
    assert Weights(log_weights).pareto_k == pytest.approx(k, abs=0.02)


def test_the_weights_foretell_the_acceptance():
    rng = np.random.default_rng(1)
    log_weights = 0.8 * rng.standard_normal(200_000)
    log_weights[::10] = -np.inf
    log_weights[1::1000] = -744.0  # Its weight underflows once it is divided by their sum.
    weights = Weights(log_weights)
    assert weights.acceptance == pytest.approx(0.9 * 2 * stats.norm.cdf(-0.8 / np.sqrt(2)), abs=0.005)
    assert (
        0
        < weights.efficiency(1)
        < weights.efficiency(4)
        < weights.efficiency(100)
        == pytest.approx(1, abs=0.01)
    )


# The draws

SHARES = np.array([0.002, 0.01, 0.05, 0.5, 0.95, 0.99, 0.998])
MANY = {"draws": 10_000, "chains": 4, "progress": lambda _: None}


def batch_shares(draws, limits):
    """The share of each quantity's draws below each of its limits, and a standard error from 40 stretches."""
    shares = (draws[None] < limits[..., None]).reshape(*limits.shape, 40, -1).mean(axis=-1)
    return shares.mean(axis=-1), shares.std(axis=-1, ddof=1) / np.sqrt(40)


@pytest.mark.parametrize("claims", [0, 2])
def test_a_skewed_posterior_has_the_tails_that_quadrature_gives(claims):
    model = frequency([], priors={"base_rate": br.LogNormal(1.0, 1.5)}, robust=False)
    fitted = fit(model, pd.DataFrame({"claims": [claims], "exposure": [3.0]}), draws=25_000)
    assert fitted.diagnostics().sampler == "Metropolis"
    log_rate = np.linspace(-12, 4, 100_001)
    mass = np.cumsum(stats.norm.pdf(log_rate, 0, 1.5) * stats.poisson.pmf(claims, 3 * np.exp(log_rate)))
    limits = np.exp(np.interp(SHARES, mass / mass[-1], log_rate))[:, None]
    shares, errors = batch_shares(fitted.idata.posterior["base_rate"].to_numpy().reshape(1, -1), limits)
    assert np.all(np.abs(shares[:, 0] - SHARES) < 4 * errors[:, 0])


AGREEING = {
    "thin levels": (frequency([*FACTORS, "brand"]), 3000),
    "pooled and smooth": (frequency(TERMS), 6000),
    "tempered and tilted": (severity(["area", br.Pooled("brand")], claims="claims"), 4000),
    "tweedie": (br.Tweedie(["area", br.Pooled("brand")], **COSTS), 4000),
}


@pytest.mark.parametrize("name", AGREEING)
def test_metropolis_and_nuts_agree_in_the_tails(name, book):
    model, rows = AGREEING[name]
    sampler = sampler_of(model, book.iloc[:rows])
    runs = (
        sampler.by_metropolis(least_steps=1, seed=np.random.SeedSequence(1), **MANY),
        sampler.by_nuts(care=1, thin=1, seed=np.random.SeedSequence(2), **MANY),
    )
    assert_agree(*runs)


def test_guided_metropolis_and_nuts_agree_in_the_tails(monkeypatch):
    monkeypatch.setattr(guided, "FEWEST_COORDINATES", 0)
    sampler = sampler_of(*thin_pooled_levels(80, spread=1.0))
    assert_agree(
        sampler.by_guided_metropolis(seed=np.random.SeedSequence(1), **MANY),
        sampler.by_nuts(care=1, thin=1, seed=np.random.SeedSequence(2), **MANY),
    )


def thin_pooled_levels(count, spread):
    rng = np.random.default_rng(1)
    cells = pd.DataFrame({"model": range(count), "exposure": rng.gamma(2, 5, count)})
    cells["claims"] = rng.poisson(0.1 * cells["exposure"] * rng.lognormal(0, spread, count))
    return frequency([br.Pooled("model")], robust=False), cells


def assert_agree(*runs):
    ours, theirs = (
        np.vstack([*(row for row in run.scalars.values() if np.ptp(row)), *run.coefficients.values()])
        for run in runs
    )
    limits = np.quantile(np.hstack([ours, theirs]), SHARES, axis=1)
    (our_shares, our_errors), (their_shares, their_errors) = (
        batch_shares(ours, limits),
        batch_shares(theirs, limits),
    )
    scores = (our_shares - their_shares) / np.hypot(our_errors, their_errors)
    assert np.abs(scores).max() < 4.5
    assert np.mean(scores**2) < 1.5
    # Too little mass in the tails would show in all the quantities together.
    in_tails = [shares[:2].sum() + (1 - shares[-2:]).sum() for shares in (our_shares, their_shares)]
    assert in_tails[0] == pytest.approx(in_tails[1], rel=0.06)


def test_a_run_that_is_made_longer_keeps_its_distribution(book, monkeypatch):
    sampler = sampler_of(frequency(FACTORS), book.iloc[:2000])
    settings = {"least_steps": 1, "draws": 5001, "chains": 4, "progress": lambda _: None}
    plain = sampler.by_metropolis(seed=np.random.SeedSequence(1), **settings)
    verdicts = iter([False, False, True, True])
    monkeypatch.setattr(independent, "_is_trusted", lambda *_: next(verdicts))
    longer = sampler.by_metropolis(seed=np.random.SeedSequence(1), **settings)
    assert np.all(longer.statistics["n_steps"] == 4 * plain.statistics["n_steps"])
    for key, draws in longer.coefficients.items():
        assert stats.ks_2samp(draws[0], plain.coefficients[key][0]).statistic < 0.02
    assert longer.statistics["acceptance_rate"].mean() == pytest.approx(longer.acceptance, abs=0.01)


# Which sampler


def test_a_fit_says_which_sampler_ran(tariff_fit, tmp_path):
    found = tariff_fit.diagnostics()
    assert found.sampler == "Metropolis" and 0.5 < found.acceptance < 1 and found.pareto_k <= 0.7
    tariff_fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").diagnostics() == found
    assert {"diverging", "energy", "n_steps", "step_size", "depth", "lp"} <= set(
        tariff_fit.idata.sample_stats
    )


def test_a_released_fit_was_sampled_by_nuts():
    found = br.load(Path(__file__).parents[1] / "results" / "saved" / "format_1_portfolio.nc").diagnostics()
    assert (found.sampler, found.acceptance, found.pareto_k) == ("NUTS", None, None)


@pytest.mark.parametrize("seed", range(3))
def test_a_spread_that_the_data_says_little_of_needs_no_nuts(book, seed):
    model = br.Tweedie(["vehicle", br.Pooled("area"), br.Ordered("driver_age")], **COSTS)
    assert fit(model, book.iloc[:8000], seed).diagnostics().sampler == "Metropolis"


def test_poor_proposals_give_way_to_nuts():
    """Each of many levels without a claim is as skewed as its wide prior allows."""
    cells = pd.DataFrame({"zone": range(120), "claims": [500] + [0] * 119, "exposure": 1000.0})
    fitted = fit(frequency(["zone"], priors={"zone": br.Normal(0, 5)}, robust=False), cells)
    found = fitted.diagnostics()
    assert (found.sampler, found.acceptance, found.pareto_k) == ("NUTS", None, None)


def test_a_heavy_tail_of_weights_gives_way_to_nuts_though_most_are_accepted(compulsory, monkeypatch):
    monkeypatch.setattr(Weights, "pareto_k", 0.8)
    fitted = fit(cell_model(), compulsory)
    assert fitted.diagnostics().sampler == "NUTS"
    assert_clean(fitted)


@pytest.mark.parametrize(("spread", "sampler"), [(0.4, "Metropolis"), (1.3, "guided Metropolis")])
def test_thousands_of_pooled_levels_need_no_nuts(spread, sampler):
    fitted = fit(*thin_pooled_levels(3000, spread))
    assert fitted.diagnostics().sampler == sampler
    assert_clean(fitted)
    found = fitted.parameters().loc["model_spread"]
    assert abs(found["mean"] - spread) < 3 * found["sd"]


def test_guided_proposals_give_the_same_draws_on_any_number_of_cores(monkeypatch):
    runs = []
    for cores in (1, 5):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        sampler = sampler_of(*thin_pooled_levels(1200, spread=1.3))
        runs.append(sampler.by_guided_metropolis(seed=np.random.SeedSequence(1), **MANY | {"draws": 40}))
    np.testing.assert_array_equal(*(run.coefficients["model", 0] for run in runs))


@pytest.mark.parametrize("name", ["poisson", "tweedie"])
def test_a_seed_gives_the_same_fit_on_any_number_of_cores(name, book, monkeypatch):
    from threadpoolctl import threadpool_limits

    copies = pd.concat([book.assign(value=book["value"] + copy / 8) for copy in range(6)])
    fits = []
    for cores in (1, 5):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        with threadpool_limits(cores):
            fits.append(fit(SCORED[name], copies, draws=500)._result.first)
    assert len(fits[0].table.cells) > 100_000
    for one, several in zip(fits[0].terms, fits[1].terms, strict=True):
        np.testing.assert_array_equal(one.effects, several.effects)


@pytest.mark.parametrize("seed", range(1, 5))
def test_balancing_a_few_heavy_cells_makes_no_far_mode(portfolio, seed):
    cells = portfolio.groupby(["area", "vehicle"], as_index=False)[["exposure", "claims", "amount"]].sum()
    model = br.FrequencySeverity(frequency(["area"]), severity(["vehicle"], claims="claims"))
    prices = fit(model, cells, seed).predict(cells)["mean"]
    assert prices @ cells["exposure"] == pytest.approx(cells["amount"].sum(), rel=0.05)
