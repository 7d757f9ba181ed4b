import warnings

import pytest

import bayesrate as br


@pytest.fixture(scope="session")
def quick():
    """Fit with chains too short to pass the sampler's own diagnostics."""

    def fit(model, data, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.BayesrateWarning)
            return model.fit(data, seed=1, draws=200, chains=2, progress=False, **options)

    return fit


@pytest.fixture(scope="session")
def log_linear(collision):
    model = br.CellModel(
        ["territory", "driver_class"], rate="pure_premium", exposure="exposure", form="boxcox", power=0
    )
    return model.fit(collision, seed=1, progress=False)
