"""Frequency and severity read one column in different ways: as levels, in bands or along a curve."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import frequency, severity
from invariants.laplace import laplace_fit

import bayesrate as br

# Most exposure lies above the last cut, and no row between 2 and 6.
WAYS = [
    br.Factor("group"),
    br.Factor("group", bands=[2, 4]),
    br.Ordered("group", bands=[1, 3, 5]),
    br.Linear("group"),
]


def book():
    rng = np.random.default_rng(1)
    policies = pd.DataFrame({"group": rng.choice([1, 2, 6, 7, 8], 400), "exposure": 10.0})
    policies["claims"] = rng.poisson(2.0, len(policies))
    return policies.assign(amount=rng.gamma(2.0 * policies["claims"], 500))


def two_parts(counts, sizes):
    return laplace_fit(br.FrequencySeverity(frequency([counts]), severity([sizes], claims="claims")), book())


@pytest.mark.parametrize(("counts", "sizes"), list(permutations(WAYS, 2)), ids=repr)
def test_any_two_ways_give_tables_that_multiply_to_the_price(counts, sizes):
    fitted = two_parts(counts, sizes)
    policies = book()
    prices = fitted.predict(policies)["mean"]
    assert prices @ policies["exposure"] == pytest.approx(policies["amount"].sum(), rel=0.02)
    np.testing.assert_allclose(fitted.tariff().price(policies), prices, rtol=0.02)
    assert fitted.relativities()["exposure"].sum() == policies["exposure"].sum()


def test_a_curve_is_drawn_past_a_band_with_no_rows():
    curve, _ = two_parts(WAYS[1], WAYS[3]).plot.relativities().axes
    along = curve.lines[0].get_xdata()
    assert (along.min(), along.max()) == (1, 8) and not ((along > 2) & (along <= 4)).any()


def test_a_base_band_gives_a_level_in_it_or_holds_the_one_named():
    band = br.Factor("group", bands=[2], base=">2")
    assert two_parts(band, WAYS[0]).base["group"] in ("6", "7", "8")
    assert two_parts(band, br.Factor("group", base=7)).base["group"] == "7"
    with pytest.raises(br.SpecError, match="two bases"):
        two_parts(band, br.Factor("group", base=1))


def test_a_base_between_two_levels_is_refused_with_one_that_works():
    with pytest.raises(br.SpecError, match="has no rows"):
        two_parts(br.Linear("group", base=4), WAYS[0])
    assert two_parts(br.Linear("group", base=6), WAYS[0]).base["group"] == "6"
