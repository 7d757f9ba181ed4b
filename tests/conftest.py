import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets that may not be shipped with the project."""
    folder = os.environ.get("BAYESRATE_DATA")
    if not folder:
        pytest.skip("needs the public data sets: set BAYESRATE_DATA to their folder (docs/development.md)")
    return Path(folder).resolve()
