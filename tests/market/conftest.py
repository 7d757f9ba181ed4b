import pandas as pd
import pytest

import bayesrate as br


@pytest.fixture(scope="session")
def quotes():
    return br.datasets.simulate_market(60, declined=0.1, seed=1)


@pytest.fixture(scope="session")
def market(quotes):
    return br.Market(["age", "region", "vehicle", "bonus"], premium="premium").fit(
        quotes, seed=1, progress=False
    )


@pytest.fixture(scope="session")
def unasked(quotes):
    """Profiles that no company was asked for."""
    terms = ["age", "region", "vehicle", "bonus"]
    every = br.datasets.simulate_market(240, seed=1)[terms].drop_duplicates()
    return every[~pd.MultiIndex.from_frame(every).isin(pd.MultiIndex.from_frame(quotes[terms]))].head(4)
