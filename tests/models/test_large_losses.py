"""Caps: the generalised Pareto above them, the chance of passing them, and their choice."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, by_level, fit, severity
from scipy import stats

import bayesrate as br

CAP = 10_000
LEVELS = pd.DataFrame({"a": [0, 1, 2]})


def lognormal(size=8000, sigma=1.5):
    """Claims with the distribution's own shape in each level, so that no test turns on one lucky claim."""
    shares = (np.arange(size // 3) + 0.5) / (size // 3)
    sizes = [stats.lognorm(sigma, scale=np.exp(7 + 0.2 * a)).ppf(shares) for a in LEVELS["a"]]
    return pd.DataFrame(
        {"a": np.repeat(LEVELS["a"], len(shares)).to_numpy(), "amount": np.concatenate(sizes)}
    )


def spliced(chances, shape=0.4, size=6000):
    """Gamma claims below the cap, alike in every level, and each level's chance of a Pareto excess above it."""
    rng = np.random.default_rng(1)
    a = rng.integers(len(chances), size=size)
    small = stats.gamma(2, scale=1000)
    below = small.ppf(rng.random(size) * small.cdf(CAP))
    above = CAP + stats.genpareto(shape, scale=6000).rvs(size, rng)
    rows = pd.DataFrame({"a": a, "amount": np.where(rng.random(size) < np.take(chances, a), above, below)})
    mean_below = small.expect(ub=CAP, conditional=True)
    return rows, mean_below + np.array(chances) * (CAP + 6000 / (1 - shape) - mean_below)


@pytest.mark.parametrize(
    ("family", "robust"),
    [
        ("gamma", True),
        ("gamma", False),
        ("lognormal", True),
        ("lognormal", False),
        *(
            pytest.param(family, True, marks=pytest.mark.slow)
            for family in ("inverse_gaussian", "power_gamma", "log_gamma", "pareto", "burr")
        ),
    ],
)
def test_a_cap_gives_the_mean_claim_with_every_family(family, robust):
    rows = lognormal(3000)
    fitted = fit(severity(["a"], family=family, cap=CAP, robust=robust), rows)
    truth = np.exp(7 + 0.2 * LEVELS["a"] + 1.5**2 / 2)
    prices = fitted.predict(LEVELS)
    assert prices["mean"].mean() == pytest.approx(truth.mean(), rel=0.04)
    assert truth.between(prices["lower"], prices["upper"]).all()
    assert fitted.diagnostics().ok


@pytest.fixture(scope="module")
def uneven():
    rows, truth = spliced([0.02, 0.04, 0.12], size=15_000)
    return fit(severity(["a"], cap=CAP), rows), rows, truth


def test_the_tail_is_recovered(uneven):
    fitted, rows, _ = uneven
    assert_clean(fitted)
    found = fitted.parameters()
    large = rows["amount"][rows["amount"] > CAP] - CAP
    shape, _, scale = stats.genpareto.fit(large, floc=0)
    assert found.loc["tail_shape", "mean"] == pytest.approx(shape, abs=0.3 * found.loc["tail_shape", "sd"])
    assert found.loc["tail_scale", "mean"] == pytest.approx(scale, abs=0.3 * found.loc["tail_scale", "sd"])
    assert found.loc["large_loss_chance", "mean"] == pytest.approx(len(large) / len(rows), rel=0.03)


def test_the_chance_of_a_large_loss_has_its_own_relativities(uneven):
    fitted, rows, truth = uneven
    np.testing.assert_allclose(fitted.predict(LEVELS)["mean"], truth, rtol=0.08)
    chance = fitted.layer_factors(deductible=CAP, data=LEVELS)["claims_paid"]
    np.testing.assert_allclose(chance, (rows["amount"] > CAP).groupby(rows["a"]).mean(), rtol=0.15)


def test_few_large_losses_leave_the_relativities_near_the_capped_ones():
    rows, _ = spliced([0.0, 0.0, 0.0], size=3000)
    rows.loc[rows.index[rows["a"] == 1][0], "amount"] = 2e6
    capped, plain = (fit(severity([br.Factor("a", base=0)], cap=cap), rows) for cap in (CAP, None))
    assert by_level(plain.relativities(), "a").loc["1", "mean"] > 1.7
    assert by_level(capped.relativities(), "a").loc["1", "mean"] < 1.15


def test_layers_are_priced_on_both_sides_of_the_cap():
    rows = lognormal(20_000)
    fitted = fit(severity([], cap=CAP), rows)
    points = np.array([0.1, 0.5, 1, 2, 5]) * CAP
    table = fitted.layer_factors(deductible=points)
    amount = rows["amount"].to_numpy()[:, None]
    np.testing.assert_allclose(table["claims_paid"], (amount > points).mean(axis=0), rtol=0.06)
    seen = np.maximum(amount - points, 0).mean(axis=0) / amount.mean()
    assert ((table["lower"] < seen) & (seen < table["upper"])).all()
    beyond = fitted.layer_factors(deductible=2 * amount.max()).iloc[0]
    assert 0 < beyond["lower"] < beyond["upper"]


def test_auto_chooses_where_the_pareto_starts_and_reads_new_rows_alike():
    rows, _ = spliced([0.02, 0.02, 0.02], size=40_000)
    fitted = fit(severity(["a"], cap="auto"), rows)
    assert 0.8 * CAP <= fitted.model.cap <= 1.3 * CAP
    assert fitted.parameters().loc["cap", "mean"] == fitted.model.cap
    assert any(f"chose {fitted.model.cap:,.0f}, the lowest" in note for note in fitted.notes)
    few = rows.head(500)
    assert fitted.actual_vs_expected(data=few)["actual"].item() == pytest.approx(
        few["amount"].clip(upper=fitted.model.cap).sum()
    )


def test_auto_sets_no_cap_on_a_few_claims_and_refuses_totals(portfolio):
    few = lognormal(24)
    fitted = fit(severity([], cap="auto"), few)
    assert any("set no cap" in note for note in fitted.notes)
    many = lognormal(3000)
    assert fitted.actual_vs_expected(data=many)["actual"].item() == pytest.approx(many["amount"].sum())
    cells = portfolio.groupby(["area", "driver_age", "vehicle"], as_index=False)[["claims", "amount"]].sum()
    with pytest.raises(br.DataError, match="sizes of single claims"):
        fit(severity(claims="claims", cap="auto"), cells)
    with pytest.raises(br.SpecError, match='above 0 or "auto"'):
        severity(cap="automatic")


def test_a_cap_above_every_claim_changes_no_price():
    rows = lognormal(900, sigma=0.5)
    capped, plain = (fit(severity(["a"], cap=cap), rows) for cap in (1e9, None))
    pd.testing.assert_frame_equal(capped.predict(LEVELS), plain.predict(LEVELS))


def test_it_says_when_the_mean_rests_on_the_bound(uneven):
    rows, _ = spliced([0.05], shape=0.95)
    assert any("rests on its bound" in note for note in fit(severity([], cap=CAP), rows).notes)
    assert not any("rests on" in note for note in uneven[0].notes)


def test_a_cap_works_with_deductibles_and_a_limit_that_bounds_the_tail():
    rows = lognormal(9000).assign(excess=np.resize([250.0, 1000.0, 12_000.0], 9000), top=60_000.0)
    rows["amount"] = (rows["amount"] - rows["excess"]).clip(0, rows["top"])
    paid = rows[rows["amount"] > 0]
    fitted = fit(severity(["a"], family="lognormal", cap=CAP, deductible="excess", limit="top"), paid)
    for a, price in fitted.predict(LEVELS)["mean"].items():
        loss = stats.lognorm(1.5, scale=np.exp(7 + 0.2 * a))
        assert price == pytest.approx(
            loss.expect(lambda x: x, ub=72_000) + 72_000 * loss.sf(72_000), rel=0.04
        )
    assert fitted.layer_factors(deductible=72_000)["mean"].item() == 0
    by_excess = fitted.actual_vs_expected("excess", paid)
    assert not by_excess["unusual"].any()


def test_the_tails_priors_can_be_replaced():
    rows, _ = spliced([0.01], size=2000)
    model = severity([], cap=CAP, priors={"tail_shape": br.Normal(0.7, 0.01)})
    assert {"tail_shape", "tail_scale", "large_loss_spread"} <= set(model.prior_table().index)
    assert fit(model, rows).parameters().loc["tail_shape", "mean"] == pytest.approx(0.7, abs=0.01)
