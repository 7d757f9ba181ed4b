"""The slope of a compound family's counts, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from bayesrate.claims.counts import frequency_slope
from bayesrate.data.table import Table


@pytest.mark.parametrize("is_counted", [True, False])
def test_the_slope_is_that_of_a_glm(is_counted):
    rng = np.random.default_rng(1)
    eta = np.linspace(-1, 1, 20)
    frequency = 0.5 * np.exp(0.4 * eta)
    cell = rng.integers(len(eta), size=50_000)
    exposure = rng.uniform(0.1, 2, len(cell))
    claims = rng.poisson(exposure * frequency[cell] * np.exp(0.2 + 0.3 * eta[cell])).astype(float)
    extra = {"claims": claims} if is_counted else {}
    table = Table(pd.DataFrame({"eta": eta}), cell, 100 * claims, exposure, np.arange(len(cell)), extra=extra)

    family = sm.families.Poisson() if is_counted else sm.families.Binomial(sm.families.links.CLogLog())
    outcome = claims if is_counted else (claims > 0).astype(float)
    glm = sm.GLM(outcome, sm.add_constant(eta[cell]), family, offset=np.log(exposure * frequency[cell])).fit()
    assert frequency_slope(table, frequency, eta) == pytest.approx(glm.params[1], abs=1e-3)
