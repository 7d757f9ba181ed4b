import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesrate as br
from bayesrate.comparison.scored_rows import ScoredRows
from bayesrate.comparison.validation import assign_folds
from bayesrate.output.plots.lift import double_lift_figure, lift_figure


def test_scores_are_those_of_the_predicted_prices(costs, next_book):
    data, fit = next_book[0], costs["totals"].frequency
    before, found = data.copy(), fit.validate(data)
    rate, w, claims = fit.predict(data)["mean"], data["exposure"], data["claims"]
    expected = {
        "rows": 400,
        "deviance": 2 * (special.xlogy(claims, claims / (rate * w)) - claims + rate * w).sum(),
        "deviance_power": 1,
        "mean_squared_error": np.average((claims / w - rate) ** 2, weights=w),
        "mean_absolute_error": np.average(abs(claims / w - rate), weights=w),
        "balance": (rate * w).sum() / claims.sum(),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert fit.validate(data.sample(frac=1, random_state=0)).to_dict() == pytest.approx(found.to_dict())
    pd.testing.assert_frame_equal(data, before)


def test_a_claims_table_and_a_file_are_read_as_in_fitting(costs, next_book, tmp_path):
    policies, claims = next_book
    policies.drop(columns=["amount", "claims"]).to_csv(tmp_path / "next.csv", index=False)
    found = costs["singles"].validate(tmp_path / "next.csv", claims=claims)
    cost = costs["singles"].predict(policies)["mean"] @ policies["exposure"]
    assert found["balance"] == pytest.approx(cost / claims["amount"].sum())
    stray = pd.concat([claims, pd.DataFrame({"policy": [999], "amount": [5.0]})])
    with pytest.warns(br.BayesrateWarning, match="no matching policy"):
        costs["singles"].validate(policies, claims=stray)


def test_capped_fits_are_scored_on_the_whole_cost(book):
    data = book[0]
    model = br.Tweedie(["area"], amount="amount", exposure="exposure", claims="claims", cap=1500)
    fit = model.fit(data, seed=1, progress=False)
    cost = fit.predict(data)["mean"] @ data["exposure"]
    assert fit.validate(data)["balance"] == pytest.approx(cost / data["amount"].sum())
    assert "after the cap" in br.compare({"a": fit}).attrs["method"]


def test_a_new_level_is_named_with_its_rows_unless_it_has_no_exposure(costs, next_book):
    data = next_book[0].set_axis([f"p{i}" for i in range(400)])
    data.loc["p7", "area"] = "moon"
    with pytest.raises(br.DataError, match=r"'moon'.*row p7"):
        costs["tweedie"].validate(data)
    data.loc["p7", ["exposure", "claims", "amount"]] = 0
    assert costs["tweedie"].validate(data)["rows"] == 399


def test_a_fold_keeps_each_policy_with_its_claims(costs):
    rows = ScoredRows(costs["singles"]._result.tables)
    fold = assign_folds(rows, 3, seed=0)
    assert np.ptp(np.bincount(fold)) <= 1
    assert np.ptp(np.bincount(fold[rows.total > 0])) <= 1
    assert (fold != assign_folds(rows, 3, seed=1)).any()
    for number in range(3):
        part = rows.take(fold == number)
        assert np.array_equal(np.bincount(part.owner, minlength=len(part)), part.claims)
        assert part.total == pytest.approx(rows.total[fold == number])


def test_a_fold_scores_as_a_fit_of_the_other_rows_does(costs, book):
    fit, data = costs["totals"].frequency, book[0]
    table = fit.cross_validate(2, seed=3)
    held = assign_folds(ScoredRows(fit._result.tables), 2, seed=3) == 0
    by_hand = fit.model.fit(data[~held], seed=9, progress=False).validate(data[held])
    assert table.loc[1, by_hand.index].to_dict() == pytest.approx(by_hand.to_dict(), rel=0.01)
    assert table["rows"].sum() == 400
    together = br.compare({"a": fit}, folds=2, seed=3).loc["a", ["elpd", "deviance"]]
    assert together.to_list() == pytest.approx(table[["elpd", "deviance"]].sum().to_list())


def test_a_level_that_falls_in_one_fold_is_priced_and_named(frequency, book):
    data = book[0].copy()
    data.loc[0, "area"] = "island"
    fit = frequency.fit(data, seed=1, progress=False)
    with pytest.warns(br.BayesrateWarning, match="area 'island' falls in one fold"):
        assert np.isfinite(fit.cross_validate(2)["elpd"]).all()


def test_compare_on_new_data_has_the_scores_of_validate(costs, next_book):
    table = br.compare({name: costs[name] for name in ("totals", "tweedie")}, data=next_book[0])
    own = costs["tweedie"].validate(next_book[0])[["elpd", "gini", "lift", "balance"]]
    assert table.loc["tweedie", own.index].to_list() == pytest.approx(own.to_list())
    assert (table["deviance_power"] == 1.5).all()


def test_lift_tables_add_up(forms, collision):
    fit, other = forms["Box-Cox"], forms["log-linear"]
    single, double = fit.lift(), fit.lift(collision, other=other, bands=5)
    assert single["expected"].is_monotonic_increasing
    assert (double["expected"] / double["other"]).is_monotonic_increasing
    totals = {"actual": collision["pure_premium"], "other": other.predict(collision)["mean"]}
    for column, rate in totals.items():
        assert double[column] @ double["exposure"] == pytest.approx(rate @ collision["exposure"])
    assert single["actual"].iloc[-1] / single["actual"].iloc[0] == pytest.approx(
        fit.validate(collision)["lift"]
    )


def test_double_lift_needs_one_outcome(costs):
    with pytest.raises(br.DataError, match="same rows and outcome"):
        costs["totals"].lift(other=costs["totals"].frequency)
    with pytest.raises(br.SpecError, match="other must be a fit"):
        costs["totals"].lift(other="tweedie")


def test_plots_draw_the_tables(costs, next_book):
    fit, other, data = costs["totals"], costs["tweedie"], next_book[0]
    lines = lift_figure(fit._result).axes[0].lines
    assert lines[0].get_ydata() == pytest.approx(fit.lift()["expected"].to_numpy())
    lines, table = double_lift_figure(fit._result, other, data).axes[0].lines, fit.lift(data, other=other)
    for line, column in zip(lines, ("expected", "other", "actual"), strict=True):
        assert np.asarray(line.get_ydata(), float) == pytest.approx(table[column].to_numpy())


@pytest.mark.slow
def test_held_out_deviance_on_belgian_policies(data_dir):
    data = pd.read_parquet(data_dir / "beMTPL97.parquet")
    terms = ["coverage", "fuel", br.Factor("ageph", bands=[25, 30, 40, 50, 60, 70])]
    model = br.Frequency([*terms, br.Factor("bm", bands=[0, 2, 5, 9, 12])], claims="nclaims", exposure="expo")
    train = data["id"] % 5 < 2
    found = model.fit(data[train], seed=1, progress=False).validate(data[~train])
    assert found["deviance"] == pytest.approx(52_432, abs=3)


def test_a_fold_whose_claims_are_all_at_their_limit_is_fitted():
    claims = pd.DataFrame({"amount": np.linspace(500, 2000, 30)}).eval("limit = amount")
    claims.loc[5, "limit"] = np.nan
    fit = br.Severity([], amount="amount", limit="limit").fit(claims, seed=1, draws=100, progress=False)
    assert np.isfinite(fit.cross_validate(2)["elpd"]).all()
