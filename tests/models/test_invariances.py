"""What must not change an answer. Hypothesis is seeded, so every run tries the same cases."""

import numpy as np
import pandas as pd
import pytest
from helpers import FACTORS, cell_model, fit, frequency, sd_of, severity
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrate as br

seeded = settings(max_examples=4, derandomize=True, deadline=None, database=None)
ROWS = br.datasets.simulate_portfolio(4000, seed=3).eval("pure_premium = amount / exposure + 1")
MODELS = [
    frequency(),
    severity(claims="claims"),
    br.Tweedie(FACTORS, amount="amount", exposure="exposure", claims="claims"),
    cell_model(FACTORS, form="boxcox"),
    cell_model(FACTORS, form="additive"),
]


def search_for(model, rows):
    from bayesrate.sampling.layout import Layout
    from bayesrate.sampling.search import Search

    (plan,) = model._plans(model._tables(rows)).values()
    return Search(Layout(plan))


def assert_same_posterior(model, one, other):
    """The two log densities differ by a constant, so the posteriors are the same whatever the sampler does."""
    densities = search_for(model, one).density(), search_for(model, other).density()
    for z in np.random.default_rng(0).normal(0, 0.1, (3, densities[0].size)):
        np.testing.assert_allclose(densities[0](z)[1], densities[1](z)[1], rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@seeded
@given(money=st.floats(1e-3, 1e6), time=st.floats(1e-2, 365), order=st.integers(0, 2**31))
def test_units_and_row_order(model, money, time, order):
    other = ROWS.assign(amount=ROWS["amount"] * money, pure_premium=ROWS["pure_premium"] * money)
    assert_same_posterior(
        model, ROWS, other.assign(exposure=ROWS["exposure"] * time).sample(frac=1, random_state=order)
    )


@seeded
@given(pieces=st.integers(1, 50))
def test_policies_against_cells(pieces):
    cells = ROWS.groupby([*FACTORS, ROWS["policy"] % pieces], as_index=False)[["claims", "exposure"]].sum()
    assert_same_posterior(frequency(), ROWS, cells)


def test_amounts_in_millions_give_the_same_relativities(boxcox_fit, compulsory):
    one = boxcox_fit.relativities()
    other = fit(boxcox_fit.model, compulsory.eval("pure_premium = pure_premium * 1e6")).relativities()
    for column in ("mean", "lower", "upper"):
        assert ((one[column] - other[column]).abs() <= 0.15 * sd_of(one)).all()


@seeded
@given(territory=st.integers(1, 15))
def test_the_base_level_changes_no_price(territory, boxcox_fit, compulsory):
    rebased = fit(
        cell_model([br.Factor("territory", base=territory), "driver_class"], form="boxcox"), compulsory
    )
    assert rebased.predict(compulsory).equals(boxcox_fit.predict(compulsory))
    assert rebased.relativities().equals(boxcox_fit.relativities(base={"territory": territory}))


@seeded
@given(rows=st.lists(st.integers(0, 104), min_size=1, max_size=30))
def test_prices_are_matched_by_label(rows, boxcox_fit, compulsory):
    expected, chosen = boxcox_fit.predict(compulsory).iloc[rows], compulsory.iloc[rows]
    backwards = pd.CategoricalDtype(range(15, 0, -1), ordered=True)
    for kind in (int, float, str, backwards):
        pd.testing.assert_frame_equal(boxcox_fit.predict(chosen.astype({"territory": kind})), expected)
    spelt = chosen.assign(territory=chosen["territory"].map("{:.1f} ".format))
    pd.testing.assert_frame_equal(boxcox_fit.predict(spelt), expected)


def test_the_callers_data_is_not_changed(portfolio):
    rows = portfolio[:2000].assign(amount=lambda d: d["amount"].where(d.index % 2 == 0, 0.0))
    before = rows.copy(deep=True)
    prior = br.FrequencySeverity(
        frequency([br.Factor("exposure", bands=[0.5])]), severity(cap=3000)
    ).sample_prior(rows)
    prior.predict(rows)
    pd.testing.assert_frame_equal(rows, before)
