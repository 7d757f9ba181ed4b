"""Fits of the Pareto and the Burr: to their own claims, to light and to very heavy tails, and to real books."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, by_level, fit, sd_of, severity
from scipy import integrate, stats

import bayesrate as br

FAMILIES = ["pareto", "burr"]
TRUTHS = {"pareto": stats.lomax(2.5, scale=1500), "burr": stats.burr12(2, 1.25, scale=800)}
"""Each has a tail index of 2.5."""
RELATIVITY = 1.5


def draw_claims(truth, size, seed=0):
    rng = np.random.default_rng(seed)
    is_dear = np.arange(size) % 3 == 0
    amount = truth.rvs(size, random_state=rng) * np.where(is_dear, RELATIVITY, 1)
    return pd.DataFrame({"zone": np.where(is_dear, "dear", "usual"), "amount": amount})


def cautions(fitted):
    part = fitted._result.first
    return part.family.cautions(part.scalars)


def assert_recovers(fitted, **truths):
    found = fitted.parameters()
    for name, truth in truths.items():
        assert found.loc[name, "mean"] == pytest.approx(truth, abs=3 * found.loc[name, "sd"]), name
    dear = by_level(fitted.relativities(), "zone").loc["dear"]
    assert dear["mean"] == pytest.approx(RELATIVITY, abs=3 * sd_of(dear))


@pytest.fixture(scope="module", params=FAMILIES)
def layered(request):
    """The family's name, payments behind deductibles and a limit, and their fit."""
    losses = draw_claims(TRUTHS[request.param], 2500)
    deductible = np.resize([0.0, 250.0], len(losses))
    paid = np.minimum(losses["amount"] - deductible, 8000)
    claims = losses.assign(amount=paid, deductible=deductible, limit=8000.0)[paid > 0]
    model = severity(["zone"], family=request.param, deductible="deductible", limit="limit")
    return request.param, claims, fit(model, claims)


def test_payments_give_back_the_losses_from_the_ground_up(layered):
    family, _, fitted = layered
    assert_clean(fitted)
    assert_recovers(fitted, base_rate=TRUTHS[family].mean(), tail_index=2.5)
    assert cautions(fitted) == []


def test_layer_factors_are_those_of_the_reported_distribution(layered):
    draw = br.Fit(layered[2]._result.thin(1))
    shown = draw.parameters()["mean"]
    shapes = shown.get("power", 1), shown.get("shape", shown["tail_index"])
    claim = stats.burr12(*shapes, scale=shown["scale_over_mean"] * shown["base_rate"])
    found = draw.layer_factors(deductible=500, limit=20_000).iloc[0]
    assert found["mean"] == pytest.approx(integrate.quad(claim.sf, 500, 20_500)[0] / claim.mean())
    assert found["claims_paid"] == pytest.approx(claim.sf(500))


def test_a_saved_fit_answers_as_the_live_one(layered, tmp_path):
    _, claims, fitted = layered
    fitted.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.parameters(), fitted.parameters())
    pd.testing.assert_frame_equal(loaded.predict(claims), fitted.predict(claims))


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_claims_have_the_true_tail(family):
    claims = draw_claims(TRUTHS[family], 1500)
    fitted = fit(severity(["zone"], family=family), claims)
    simulated = np.asarray(fitted.simulate(claims[claims["zone"] == "usual"], draws=200, seed=1))
    for share in (0.5, 0.1, 0.01):
        noise = np.sqrt(share * (1 - share) / 1000)  # Of that share among the fitted claims of the zone.
        assert np.mean(simulated > TRUTHS[family].isf(share)) == pytest.approx(share, abs=3 * noise)


@pytest.mark.parametrize(
    ("family", "other", "ratio"),
    [("pareto", stats.lomax(1.6, scale=600), 1.4 / 0.5), ("burr", stats.burr12(1, 2.5, scale=1500), 4.0)],
)
def test_terms_of_the_dispersion_find_the_wider_claims(family, other, ratio):
    usual = draw_claims(TRUTHS[family], 1500).assign(kind="usual")
    wider = draw_claims(other, 1200, seed=1).assign(kind="wider")
    model = severity(["zone", "kind"], family=family, dispersion_terms=["kind"])
    fitted = fit(model, pd.concat([usual, wider], ignore_index=True))
    assert_clean(fitted)
    part = fitted._result.first
    ((_, _, p),) = part.blocks(part.table.cells, part.table.cell[[0, -1]])
    draws = np.log(p["dispersion"][1] / p["dispersion"][0])
    assert draws.mean() == pytest.approx(np.log(ratio), abs=3 * draws.std())


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("truth", [stats.expon(scale=900), stats.weibull_min(3, scale=900)])
def test_light_tails_are_priced_at_their_average(family, truth):
    claims = draw_claims(truth, 1000)
    fitted = fit(severity(["zone"], family=family), claims)
    assert_clean(fitted)
    assert fitted.predict(claims)["mean"].mean() == pytest.approx(claims["amount"].mean(), rel=0.02)
    assert fitted.parameters().loc["tail_index", "lower"] > 5


@pytest.mark.filterwarnings("ignore:.*rests on the bound")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("index", [0.7, 1.0])
def test_claims_with_no_mean_get_a_steady_price_and_a_caution(family, index):
    claims = draw_claims(stats.lomax(index, scale=1000), 800)
    fits = [fit(severity(["zone"], family=family), claims, seed=seed) for seed in (1, 2)]
    for fitted in fits:
        assert_clean(fitted)
        assert len(cautions(fitted)) == 1
    first, second = (fitted.parameters().loc["base_rate"] for fitted in fits)
    assert first["mean"] == pytest.approx(second["mean"], rel=0.03)
    assert first["upper"] < 3 * first["lower"]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_prior_gives_finite_claims(family):
    claims = draw_claims(TRUTHS[family], 50)
    prior = severity(["zone"], family=family).sample_prior(claims, seed=1)
    assert prior.parameters(prob=0.999).loc["tail_index", "lower"] > 1.1
    assert np.isfinite(np.asarray(prior.simulate(claims, draws=200, seed=1))).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_real_claims_are_priced_near_their_average(family, data_dir):
    claims = pd.read_csv(data_dir / "AutoClaims.csv")
    fitted = fit(br.Severity(["GENDER", br.Pooled("STATE")], amount="PAID", family=family), claims)
    assert_clean(fitted)
    assert fitted.predict(claims)["mean"].mean() == pytest.approx(claims["PAID"].mean(), rel=0.2)
    assert cautions(fitted) == []
