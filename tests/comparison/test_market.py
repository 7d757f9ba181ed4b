import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.comparison.loo import held_out, leave_one_out
from bayesrate.comparison.scored_rows import ScoredRows

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def quotes():
    """Four companies that all see something in each risk that the terms do not."""
    rng = np.random.default_rng(1)
    risks = pd.DataFrame(
        {"risk": range(60), "area": np.tile(list("abc"), 20), "unseen": rng.normal(0, 0.2, 60)}
    )
    table = risks.merge(pd.DataFrame({"company": list("WXYZ"), "level": [0, 0.1, -0.1, 0.2]}), how="cross")
    log = table["area"].map({"a": 0, "b": 0.3, "c": 0.5}) + table["level"] + table["unseen"]
    return table.assign(premium=500 * np.exp(log + rng.normal(0, 0.05, len(table))), one=1.0)


@pytest.fixture(scope="module")
def market(quotes):
    model = br.Market(["area"], premium="premium", company="company", profile="risk")
    return br.fit_many({"market": model}, quotes, seed=1)["market"]


def test_a_quote_is_predicted_from_its_rivals(market, quotes):
    alone = br.CellModel(["area", "company"], rate="premium", exposure="one", form="boxcox", power=0)
    table = br.compare({"alone": alone.fit(quotes, seed=1, progress=False), "market": market}, refits=2)
    # Three rivals leave an error of 0.05 * sqrt(4 / 3), against hypot(0.2, 0.05) with none.
    gain = len(quotes) * np.log(np.hypot(quotes["unseen"].std(), 0.05) / (0.05 * np.sqrt(4 / 3)))
    assert table.loc["alone", "difference"] == pytest.approx(
        -gain, abs=3 * table.loc["alone", "difference_se"]
    )


def test_leaving_a_quote_out_matches_a_refit(market):
    result = market._result
    rows, estimate = ScoredRows(result.tables), leave_one_out(result).elpd
    for row in np.argsort(estimate)[[3, 120]]:
        alone = np.arange(len(rows)) == row
        refit = result.model._refit(rows.take(~alone).tables, seed=2)
        assert held_out(refit, rows.take(alone), "fitted").elpd[0] == pytest.approx(estimate[row], abs=0.1)


def test_scores_use_the_prices_of_predict_and_folds_do_not_leak(market, quotes):
    error = quotes["premium"] - market.predict(quotes)["mean"]
    assert market.validate(quotes)["mean_squared_error"] == pytest.approx((error**2).mean())
    folds = market.cross_validate(3)
    assert folds["elpd"].sum() < leave_one_out(market._result).elpd.sum()
    assert (error**2).mean() < folds["mean_squared_error"].mean() < 0.5 * quotes["premium"].var()
    with pytest.raises(br.DataError, match=r"'d'.*rows 0, 1"):
        market.validate(quotes.replace({"area": {"a": "d"}}))
