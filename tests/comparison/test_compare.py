import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrate as br
from bayesrate.comparison import log_density
from bayesrate.comparison.log_density import log_densities
from bayesrate.comparison.loo import held_out, leave_one_out
from bayesrate.comparison.scored_rows import ScoredRows


@pytest.mark.slow
def test_box_cox_comes_first_on_massachusetts_collision(forms):
    table = br.compare(forms)
    assert list(table.index) == ["Box-Cox", "log-linear", "additive"]
    assert table["difference"].to_numpy() == pytest.approx(table["elpd"] - table["elpd"].iloc[0])
    assert (table["unreliable"] == 0).all()
    assert table.loc["Box-Cox", "sentence"].startswith("Predicts best")
    assert "worse than 'Box-Cox'" in table.loc["additive", "sentence"]


@pytest.mark.filterwarnings("ignore")
def test_it_agrees_with_arviz(forms):
    import arviz as az

    trees = {}
    for name, fit in forms.items():
        rows = ScoredRows(fit._result.tables)
        (block,) = log_densities(fit._result, rows, np.arange(len(rows)), "fitted")
        likelihood = {"rate": block.fitted.T.reshape(4, 1000, -1)}
        trees[name] = az.from_dict({"posterior": {"x": np.zeros((4, 1000))}, "log_likelihood": likelihood})
    table = br.compare(forms, refits=0)
    assert list(table.index) == ["Box-Cox", "log-linear", "additive"]
    efficiency = {name: min(fit.diagnostics().min_ess / 4000, 1) for name, fit in forms.items()}
    theirs = {name: az.loo(tree, pointwise=True, reff=efficiency[name]) for name, tree in trees.items()}
    for name, loo in theirs.items():
        ours = table.loc[name, ["elpd", "se", "effective_parameters"]].to_list()
        assert ours == pytest.approx([loo.elpd, loo.se, loo.p], abs=0.05)
        assert table.loc[name, "unreliable"] == int((loo.pareto_k > 0.7).sum())
    ranked = az.compare(theirs, round_to="none")
    assert table["difference_se"].to_numpy() == pytest.approx(ranked["dse"].to_numpy(float), abs=0.05)


def test_refits_match_the_exact_answer_where_weighting_fails(cell_model, collision):
    """With a known variance and wide priors, a left-out cell of an additive model is normal in closed form."""
    data = collision[collision["territory"].isin(collision["territory"].unique()[:4])].copy()
    data.loc[data.index[0], "exposure"] *= 300
    variance = 2e6
    fit = cell_model(form="additive", within_variance=variance).fit(data, seed=1, progress=False)
    x = pd.get_dummies(data[["territory", "driver_class"]].astype(str)).to_numpy(float)
    y, w = data["pure_premium"].to_numpy(), data["exposure"].to_numpy()
    hat = x @ np.linalg.pinv(x.T @ (x * w[:, None])) @ x.T * w
    free = 1 - np.diag(hat)
    exact = stats.norm(0, np.sqrt(variance / w / free)).logpdf((y - hat @ y) / free)

    rough = leave_one_out(fit._result)
    assert len(rough.unreliable)
    with pytest.warns(br.BayesrateWarning, match=r"probably too high.*at position.*refits="):
        assert br.compare({"a": fit}, refits=0).loc["a", "unreliable"] == len(rough.unreliable)
    better = leave_one_out(fit._result, refits=10)
    assert better.refitted >= len(rough.unreliable) > len(better.unreliable) == 0
    assert rough.elpd[0] > exact[0] + 0.5
    assert better.elpd == pytest.approx(exact, abs=0.3)


def test_units_shift_every_score_alike(cell_model, collision, forms):
    cents = collision.assign(pure_premium=collision["pure_premium"] * 100)
    fit = cell_model(form="boxcox").fit(cents, seed=1, progress=False)
    dollars, found = (leave_one_out(each._result) for each in (forms["Box-Cox"], fit))
    error = 4 * np.hypot(dollars.mcse, found.mcse)
    assert found.elpd.sum() + len(cents) * np.log(100) == pytest.approx(dollars.elpd.sum(), abs=error)


def test_tweedie_and_frequency_severity_meet_on_what_both_describe(costs):
    every = br.compare(costs)
    assert "on the amount of each of 400 rows" in every.attrs["method"]
    assert every.loc["totals", "elpd"] == pytest.approx(every.loc["singles", "elpd"], abs=1.5)
    assert set(every.index[:2]) == {"totals", "singles"}
    joint = br.compare({name: costs[name] for name in ("totals", "singles", "counted")})
    assert "claim count and amount" in joint.attrs["method"]
    assert (joint["elpd"] < every["elpd"][joint.index]).all()
    # The truth has large claims where they are rare, which a Tweedie cannot have.
    assert joint.index[-1] == "counted"
    assert "clearly worse" in joint.loc["counted", "sentence"]


def test_the_amount_of_a_policy_left_out_matches_a_refit(costs):
    result = costs["singles"]._result
    rows = ScoredRows(result.tables)
    alone = np.arange(len(rows)) == np.argmax(rows.total)
    refit = held_out(result.model._refit(rows.take(~alone).tables, seed=2), rows.take(alone), "amount")
    estimate = leave_one_out(result, "amount").elpd[alone]
    assert estimate == pytest.approx(refit.elpd, abs=0.1)
    assert held_out(result, rows.take(alone), "amount").elpd > estimate + 0.1


def test_thinned_draws_are_labelled_and_within_their_error(costs, monkeypatch):
    fits = {"a": costs["totals"]}
    whole = br.compare(fits).loc["a"]
    monkeypatch.setattr(log_density, "PASS_VALUES", 1000)
    few = br.compare(fits).loc["a"]
    assert "250 of its 2,000 draws" in few["sentence"]
    assert "draws" not in whole["sentence"]
    assert abs(few["elpd"] - whole["elpd"]) < 4 * few["mcse"] < 2


def test_a_fit_cannot_be_told_from_itself_after_saving(costs, tmp_path):
    costs["singles"].save(tmp_path / "fit.nc")
    table = br.compare({"a": costs["singles"], "b": br.load(tmp_path / "fit.nc")})
    assert table.loc["b", ["difference", "difference_se"]].to_list() == [0, 0]
    assert "cannot tell it from 'b'" in table.loc["a", "sentence"]


def prior(model, data, **options):
    return model.sample_prior(data, seed=1, draws=20, **options)


def test_other_rows_or_outcomes_are_refused(cell_model, collision, forms, costs, book, frequency):
    def refused(a, b, message, **options):
        with pytest.raises(br.DataError, match=f"'a' and 'b' cannot be compared: .*{message}"):
            br.compare({"a": a, "b": b}, **options)

    for data, message in (
        (collision.iloc[1:], "126 rows and the other 125"),
        (collision[::-1], "same order"),
    ):
        refused(forms["additive"], cell_model(form="boxcox").fit(data, seed=1, progress=False), message)
    data = book[0].eval("rate = amount / exposure").eval("often = claims / exposure")
    refused(costs["totals"], costs["totals"].frequency, "outcome differs")
    capped = br.Tweedie([], amount="amount", exposure="exposure", cap=2000)
    refused(costs["tweedie"], prior(capped, data), "cap claims differently", data=data)
    normal = br.CellModel([], rate="rate", exposure="exposure")
    refused(costs["tweedie"], prior(normal, data), "zero a probability", data=data)
    often = br.CellModel([], rate="often", exposure="exposure")
    refused(prior(frequency, data), prior(often, data), "whole counts", data=data)


def test_a_severity_with_no_closed_sum_meets_only_the_same_claims(costs, book, frequency):
    policies, claims = book
    severity = br.Severity(["area"], amount="amount", family="lognormal")
    fit = prior(br.FrequencySeverity(frequency, severity, policy="policy"), policies, claims=claims)
    with pytest.raises(br.DataError, match=r"'log' cannot be compared.*sum of several claims"):
        br.compare({"log": fit, "tweedie": costs["tweedie"]}, data=policies, claims=claims)
    table = br.compare({"log": fit, "gamma": costs["singles"]}, data=policies, claims=claims)
    assert "single claims" in table.attrs["method"]
    assert list(table.index) == ["gamma", "log"]


def test_wrong_arguments_say_what_to_do(forms, cell_model, collision):
    for fits, options, message in (
        (list(forms.values()), {}, "dictionary of fits"),
        ({}, {}, "dictionary of fits"),
        ({"a": cell_model()}, {}, "Fit it first"),
        ({"a": prior(cell_model(), collision)}, {}, "priors alone"),
        (forms, {"folds": 3, "data": collision}, "not both"),
        (forms, {"folds": 1}, "at least 2"),
        (forms, {"folds": 127}, "too many for 126 rows"),
        (forms, {"refits": -1}, "refits must"),
        (forms, {"executor": 2}, "get_executor"),
        (forms, {"claims": collision}, "needs the policies"),
        (forms, {"data": collision, "claims": collision}, "policy="),
    ):
        with pytest.raises(br.SpecError, match=message):
            br.compare(fits, **options)
