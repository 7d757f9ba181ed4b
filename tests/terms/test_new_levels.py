"""A level that a fit has never seen has an effect of its own in each part, and in each claim type."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, frequency, severity

import bayesrate as br

SPREAD = 0.5
NEW = pd.DataFrame({"brand": ["new"], "exposure": 1.0})


@pytest.fixture(scope="module")
def two_parts():
    """So much data that only the new level's own effects are in doubt."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"brand": np.tile(np.arange(100), 2), "exposure": 5000.0})
    rows["claims"] = rng.poisson(500 * rng.lognormal(0, SPREAD, 100)[rows["brand"]])
    rows["amount"] = rng.gamma(rows["claims"], 1000 * rng.lognormal(0, SPREAD, 100)[rows["brand"]])
    brand = [br.Pooled("brand", spread=SPREAD)]
    return fit(br.FrequencySeverity(frequency(brand), severity(brand, claims="claims")), rows)


def log_width(price):
    return np.log(price["upper"] / price["lower"])


def test_its_effects_on_frequency_and_severity_are_independent(two_parts):
    both, count, size = (
        each.predict(NEW).iloc[0] for each in (two_parts, two_parts.frequency, two_parts.severity)
    )
    assert both["mean"] == pytest.approx(count["mean"] * size["mean"], rel=0.02)
    assert log_width(both) == pytest.approx(np.hypot(log_width(count), log_width(size)), rel=0.04)


def test_its_effects_on_claim_types_are_independent(two_parts):
    counts = two_parts.frequency
    summed = br.combine({"fire": counts, "theft": counts}, NEW).predict(NEW).iloc[0]
    lower, upper = np.quantile(
        np.random.default_rng(0).lognormal(0, SPREAD, (2, 10**5)).sum(axis=0), [0.05, 0.95]
    )
    assert log_width(summed) == pytest.approx(np.log(upper / lower), rel=0.05)


def test_its_price_does_not_depend_on_the_other_rows(two_parts):
    among_others = two_parts.predict(pd.DataFrame({"brand": ["another", 3, "new", "yet another"]}))
    figures = ["mean", "lower", "upper"]
    np.testing.assert_allclose(among_others.loc[[2], figures], two_parts.predict(NEW)[figures], rtol=1e-12)
