import numpy as np
import pytest
from helpers import fit, frequency, severity

import bayesrate as br


@pytest.fixture(scope="session")
def history(portfolio):
    """Four years, in which claims grow dearer by 5% a year. A fifth of the last year's cost is still to come."""
    year = 2020 + portfolio["policy"] % 4
    return portfolio.assign(
        year=year, amount=portfolio["amount"] * 1.05 ** (year - 2023) * np.where(year == 2023, 0.8, 1)
    )


@pytest.fixture(scope="session")
def history_fit(history):
    counts = frequency(["area", "driver_age", br.Trend("year")])
    young = br.Development("year", {2023: 1.25})
    sizes = severity(["vehicle", br.Trend("year"), young], claims="claims", cap=10_000)
    return fit(br.FrequencySeverity(counts, sizes), history)
