import gc
import os
from pathlib import Path

import matplotlib
import pytest

import bayesrate as br

matplotlib.use("Agg")
# Fits that many tests share stay in memory, and the collector would walk through them again and again.
gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets that may not be shipped with the project."""
    folder = os.environ.get("BAYESRATE_DATA")
    if not folder:
        pytest.skip("needs the public data sets: set BAYESRATE_DATA to their folder (docs/development.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def compulsory():
    return br.datasets.load("massachusetts_compulsory")


@pytest.fixture(scope="session")
def collision():
    return br.datasets.load("massachusetts_collision")


@pytest.fixture(scope="session")
def portfolio():
    return br.datasets.simulate_portfolio(30_000, seed=1)


@pytest.fixture(scope="session")
def boxcox_fit(compulsory):
    model = br.CellModel(
        ["territory", "driver_class"], rate="pure_premium", exposure="exposure", form="boxcox"
    )
    return model.fit(compulsory, seed=1, progress=False)


@pytest.fixture(scope="session")
def tariff_fit(portfolio):
    """Poisson frequency with a pooled brand, times gamma severity."""
    factors = ["area", "driver_age", "vehicle"]
    frequency = br.Frequency([*factors, br.Pooled("brand")], claims="claims", exposure="exposure")
    severity = br.Severity(factors, amount="amount", claims="claims")
    return br.FrequencySeverity(frequency, severity).fit(portfolio, seed=1, progress=False)
