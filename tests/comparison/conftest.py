import numpy as np
import pandas as pd
import pytest

import bayesrate as br


@pytest.fixture(scope="session")
def cell_model():
    def make(**settings):
        terms = settings.pop("terms", ["territory", "driver_class"])
        return br.CellModel(terms, rate="pure_premium", exposure="exposure", **settings)

    return make


@pytest.fixture(scope="session")
def forms(cell_model, collision):
    models = {
        "additive": cell_model(form="additive"),
        "log-linear": cell_model(form="boxcox", power=0),
        "Box-Cox": cell_model(form="boxcox"),
    }
    return br.fit_many(models, collision, seed=1)


def _book(seed):
    """Policies that often have several claims, and the claims one to a row."""
    rng = np.random.default_rng(seed)
    area, exposure = rng.integers(0, 3, 400), rng.choice([0.25, 0.5, 1.0, 2.0], 400)
    count = rng.poisson(exposure * np.array([0.4, 0.8, 1.6])[area])
    owner = np.repeat(np.arange(400), count)
    amount = rng.gamma(2, np.array([900.0, 500.0, 400.0])[area[owner]])
    policies = pd.DataFrame(
        {
            "policy": np.arange(400),
            "area": np.array(["rural", "town", "city"])[area],
            "exposure": exposure,
            "claims": count,
            "amount": np.bincount(owner, amount, 400),
        }
    )
    return policies, pd.DataFrame({"policy": owner, "amount": amount}).sample(frac=1, random_state=0)


@pytest.fixture(scope="session")
def book():
    return _book(1)


@pytest.fixture(scope="session")
def next_book():
    return _book(2)


@pytest.fixture(scope="session")
def frequency():
    return br.Frequency(["area"], claims="claims", exposure="exposure")


@pytest.fixture(scope="session")
def costs(book, frequency):
    tweedie = {"amount": "amount", "exposure": "exposure"}
    models = {
        "totals": br.FrequencySeverity(frequency, br.Severity(["area"], amount="amount", claims="claims")),
        "singles": br.FrequencySeverity(frequency, br.Severity(["area"], amount="amount"), policy="policy"),
        "tweedie": br.Tweedie(["area"], **tweedie),
        "counted": br.Tweedie(["area"], claims="claims", **tweedie),
    }
    return br.fit_many(models, book[0], claims=book[1], seed=1, draws=500, chains=4)
