"""Scores of robust fits, and of fits with caps and layers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from benchmarks import check_power, compare_noise
from helpers import frequency, severity
from known import known
from scipy import special, stats

import bayesrate as br
from bayesrate.comparison.loo import held_out, leave_one_out
from bayesrate.comparison.scored_rows import ScoredRows

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")


def quick(model, data, **options):
    return model.fit(data, seed=1, draws=200, chains=2, progress=False, **options)


def with_overdispersion(result, *ratios):
    parts = zip(result.parts.items(), ratios, strict=True)
    return replace(result, parts={name: replace(part, overdispersion=ratio) for (name, part), ratio in parts})


@pytest.fixture(scope="module")
def heavy():
    return compare_noise.claims(np.random.default_rng(1), "lognormal", size=4000)


def test_leaving_out_matches_the_exact_tempered_posterior():
    """With a known shape and a flat prior on its logarithm, the inverse of a gamma's mean has a gamma posterior."""
    ratio = 4.0
    rng = np.random.default_rng(1)
    y = rng.lognormal(0, 1.2, 200)
    means = 1 / rng.gamma(len(y) / ratio, ratio / y.sum(), 20_000)
    fit = known(severity([]), pd.DataFrame({"amount": y}), means, draws=len(means), dispersion=1.0)
    found = leave_one_out(with_overdispersion(fit._result, ratio))

    shape, rate = (len(y) - 1) / ratio, (y.sum() - y) / ratio
    more = 1 / ratio
    log_mean = special.gammaln(shape + more) - special.gammaln(shape) + shape * np.log(rate)
    exact = ratio * (log_mean - (shape + more) * np.log(rate + y / ratio))
    assert found.elpd == pytest.approx(exact, abs=0.03)


def test_an_overdispersion_of_one_changes_nothing(costs):
    result = costs["singles"]._result
    for detail in ("fitted", "amount"):
        trusting = leave_one_out(with_overdispersion(result, None, None), detail).elpd
        assert np.array_equal(leave_one_out(with_overdispersion(result, 1.0, 1.0), detail).elpd, trusting)
        nearly = leave_one_out(with_overdispersion(result, 1.0, 1.0001), detail).elpd
        assert nearly.sum() == pytest.approx(trusting.sum(), abs=0.01)


def test_each_part_is_tempered_by_its_own_overdispersion(costs, book):
    result = with_overdispersion(costs["totals"]._result, 1.5, 6.0)
    parts = [result.only(name) for name in result.parts]
    losses = book[0].query("claims > 0")
    jacobian = np.log(losses["exposure"] / losses["claims"]).sum()
    of_parts = sum(held_out(part, ScoredRows(part.tables), "fitted").elpd.sum() for part in parts)
    together = held_out(result, ScoredRows(result.tables), "fitted").elpd.sum()
    assert together == pytest.approx(of_parts + jacobian, abs=0.05)  # The parts' draws are paired at random.
    left_out = sum(leave_one_out(part).elpd.sum() for part in parts)
    assert leave_one_out(result).elpd.sum() == pytest.approx(left_out + jacobian, abs=0.5)


def test_noise_loses_and_a_real_factor_and_the_true_family_win(heavy):
    models = compare_noise.MODELS | {"lognormal": severity(["a", "real"], family="lognormal")}
    fits = {name: quick(model, heavy) for name, model in models.items()}
    new = compare_noise.claims(np.random.default_rng(2), "lognormal", size=20_000)
    assert list(br.compare(fits, data=new).index) == ["lognormal", "right", "noise", "lacking"]
    table = br.compare(fits, refits=0)
    assert "clearly worse than 'lognormal'" in table.loc["right", "sentence"]
    assert table.index[-1] == "lacking"


def test_trusting_the_family_is_not_called_better(heavy):
    fits = {
        str(robust): quick(severity(["a", "real", "noise"], robust=robust), heavy) for robust in (True, False)
    }
    table = br.compare(fits, refits=0)
    assert "no reason to drop robust=True" in table.loc["True", "sentence"]
    assert leave_one_out(fits["True"]._result).forgone == pytest.approx(
        -table.loc["True", "difference"], rel=0.5
    )


def test_an_order_that_one_claim_settles_is_called_so(heavy):
    fits = {name: quick(compare_noise.MODELS[name], heavy) for name in ("right", "lacking")}
    new = compare_noise.claims(np.random.default_rng(2), "lognormal")
    new.loc[new["real"].idxmin(), "amount"] = 1e7
    sentence = br.compare(fits, data=new).loc["right", "sentence"]
    assert "chance could explain" in sentence
    assert "One row settles that order" in sentence


def test_a_capped_fit_is_scored_by_the_family_that_was_fitted(heavy):
    cap = 20_000
    fit = quick(severity(["a", "real"], cap=cap, robust=False), heavy)
    by_hand = quick(
        severity(["a", "real"], robust=False), heavy.assign(amount=heavy["amount"].clip(upper=cap))
    )
    assert leave_one_out(fit._result).elpd == pytest.approx(leave_one_out(by_hand._result).elpd, abs=0.1)


def test_refusals_give_the_true_reason(heavy):
    data = heavy.assign(deductible=100.0)

    def compared(one, other):
        fits = {
            name: severity([], **settings).sample_prior(data, seed=1, draws=20)
            for name, settings in (("a", one), ("b", other))
        }
        with np.errstate(all="ignore"):
            return br.compare(fits, data=data)

    lognormal = {"family": "lognormal", "cap": 20_000}
    for other, reason in (
        ({"cap": 20_000}, "probability of passing the cap"),
        ({"family": "lognormal"}, "cap claims differently"),
        ({"family": "lognormal", "cap": 30_000}, "cap claims differently"),
        (lognormal | {"deductible": "deductible"}, "deductibles or limits differently"),
    ):
        with pytest.raises(br.DataError, match=reason):
            compared(lognormal, other)
    assert "after the cap" in compared(lognormal, lognormal | {"family": "power_gamma"}).attrs["method"]
    assert "cap" not in compared(lognormal | {"cap": 1e12}, {}).attrs["method"]


def test_a_censored_family_is_scored_on_the_whole_cost(heavy):
    fit = quick(severity(["a", "real"], family="lognormal", cap=20_000), heavy)
    assert fit.validate(heavy)["balance"] == pytest.approx(
        fit.predict(heavy)["mean"].sum() / heavy["amount"].sum()
    )


@pytest.fixture(scope="module")
def layered():
    policies, claims = check_power.layered_book(np.random.default_rng(1), 4000)
    sizes = severity(["area"], deductible="deductible", limit="limit")
    fit = quick(br.FrequencySeverity(frequency(["area"]), sizes, policy="policy"), policies, claims=claims)
    return fit, policies, claims


def test_a_layered_tariff_has_the_truncated_and_censored_density(layered):
    fit, policies, claims = layered
    counts, sizes = fit._result.thin(1).parts.values()
    result = replace(fit._result, parts={"frequency": counts, "severity": sizes})
    cell = counts.table.cell
    mean_count = counts.prices(counts.table.cells)(cell)[:, 0] * policies["exposure"]
    owner = policies.set_index("policy").index.get_indexer(claims["policy"])
    shape = 1 / sizes.scalars["dispersion"][0]
    loss = stats.gamma(
        shape, scale=sizes.family.scale * np.exp(sizes.eta(sizes.table.cells)[cell[owner], 0]) / shape
    )
    deductible, limit = policies[["deductible", "limit"]].to_numpy()[owner].T
    size = claims["amount"].to_numpy() + deductible
    each = np.where(claims["amount"] >= limit, loss.logsf(size), loss.logpdf(size)) - loss.logsf(deductible)
    expected = stats.poisson(mean_count).logpmf(policies["claims"]) + np.bincount(owner, each, len(policies))
    expected += (policies["claims"] > 0).to_numpy() * np.log(policies["exposure"].to_numpy())
    assert held_out(result, ScoredRows(result.tables), "fitted").elpd == pytest.approx(expected)


def test_a_layered_tariff_is_scored_on_what_is_paid(layered):
    fit, policies, claims = layered
    paid = claims["amount"].sum()
    scores = fit.validate(policies, claims=claims)
    assert scores["balance"] == pytest.approx(fit.predict(policies)["mean"] @ policies["exposure"] / paid)
    assert scores["balance"] == pytest.approx(1, abs=0.05)
    bands = fit.lift()
    assert bands["actual"] @ bands["exposure"] == pytest.approx(paid)
    of_sizes = fit.severity.lift()
    assert of_sizes["expected"] @ of_sizes["exposure"] == pytest.approx(paid, rel=0.05)
    folds = fit.cross_validate(2)
    assert folds["elpd"].sum() == pytest.approx(br.compare({"a": fit}, refits=0)["elpd"].item(), rel=0.005)
    tweedie = br.Tweedie([], amount="amount", exposure="exposure").sample_prior(policies, seed=1, draws=20)
    with pytest.raises(br.DataError, match=r"deductibles or limits differently\. Set their validate"):
        br.compare({"a": fit, "b": tweedie}, data=policies, claims=claims)


def test_a_frequency_under_deductibles_is_not_refitted_without_its_severity(layered):
    fit, policies, _ = layered
    counts = fit.frequency
    bands = counts.lift()
    assert bands["expected"] @ bands["exposure"] == pytest.approx(policies["claims"].sum(), rel=0.02)
    assert counts.validate(policies)["elpd"] == pytest.approx(
        br.compare({"a": counts, "b": counts})["elpd"].iloc[0], rel=0.01
    )
    with pytest.raises(br.SpecError, match="whole FrequencySeverity"):
        counts.cross_validate()
