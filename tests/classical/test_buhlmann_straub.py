import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bayesrate import classical
from bayesrate.errors import BayesrateWarning, DataError


def fit(groups, rates, exposure=1.0):
    data = pd.DataFrame({"fleet": list(groups), "rate": rates, "years": exposure})
    return classical.buhlmann_straub(data, "fleet", rate="rate", exposure="years")


def test_a_case_worked_by_hand():
    # Means 5 and 9, each with variance 4 over 3 years: between = 8 - 4/3, and Z = 3 / (3 + 0.6).
    result = fit("aaabbbc", [3, 5, 7, 7, 9, 11, np.nan], [1] * 6 + [0])
    assert [result.within_variance, result.between_variance, result.collective_mean] == approx([4, 20 / 3, 7])
    assert list(result.table) == ["observed", "complement", "z", "mean", "exposure"]
    assert list(result.table["z"]) == approx([5 / 6, 5 / 6, 0])
    assert list(result.table["mean"]) == approx([16 / 3, 26 / 3, 7])
    assert "1 row left out" in repr(result)


def test_no_spread_gives_no_credibility():
    with pytest.warns(BayesrateWarning, match="every Z is 0"):
        result = fit("aabb", [1, 9, 2, 10])
    assert result.between_variance == 0
    assert list(result.table["mean"]) == [5.5, 5.5]


@pytest.mark.parametrize(("groups", "message"), [("aaa", "only one group"), ("abc", "has one row")])
def test_too_little_data(groups, message):
    with pytest.raises(DataError, match=message):
        fit(groups, [1, 2, 3])
